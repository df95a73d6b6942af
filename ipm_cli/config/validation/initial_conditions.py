"""The table [initial_condition], one class per kind."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, refuse
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.readers.tables import Table
from ipm_cli.config.validation.containers import list_of
from ipm_cli.config.validation.equations import GIVEN
from ipm_cli.config.validation.section import OPEN, PerQuantity, Section, Valid
from ipm_cli.config.validation.values import formula, number, text

_OWN = "[Your own system](your-own-system.md) takes the names of its unknowns."
_VALUES = list_of(formula(), limits.BREAKPOINTS, least=1)
Numbers = Annotated[list[float], list_of(number(), limits.TABLE_ROWS, least=1)]
_SORT = "List the points from left to right; repeat an x for a jump."


def unpaired(valid: Valid, x: str, u: str) -> Iterator[Fault]:
    """The fault, if any, in two lists that belong together."""
    if valid.get(x) and valid.get(u) and len(valid[x]) != len(valid[u]):
        problem = f"its length is {len(valid[u])}, but that of {x} is {len(valid[x])}"
        yield Fault(problem, "Give one value for each position.", u)


def in_rising_order(
    data: dict[str, list[float]], file: str | None, table: Table | None
) -> dict[str, list[float]]:
    """Lists by the first of them, which must be sorted one way or the other."""
    key, x = next(iter(data.items()))
    steps = [b - a for a, b in pairwise(x)]
    if min(steps, default=0) >= 0:
        return data
    if max(steps) <= 0:
        return {key: values[::-1] for key, values in data.items()}
    direction = 1 if sum(step > 0 for step in steps) >= sum(step < 0 for step in steps) else -1
    row = next(row for row, step in enumerate(steps, 1) if step * direction < 0)
    problem = f"{key.removesuffix('_values').rstrip('s')} turns back from {x[row - 1]} to {x[row]}"
    if table is None:
        raise refuse(f"{key}[{row}]", x[row], problem, _SORT)
    remedy = _SORT
    if getattr(table, "dates", None):
        problem = "the time turns back"
        remedy = 'Sort the rows. If summer time ends here, add a time_zone such as "Europe/Berlin".'
    raise refuse("file", file, f"line {table.lines[row]}: {problem}", remedy)


class PiecewiseLinear(Section):
    """Straight lines between points, constant beyond the ends. A repeated `x` is a jump."""

    model_config = OPEN
    per_quantity = PerQuantity(GIVEN, _VALUES, f"Its value at each position. {_OWN}")

    kind: Literal["piecewise_linear"] = "piecewise_linear"
    x: Annotated[list[float | str], _VALUES] = Field(
        description="The positions, from left to right."
    )

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        for name in (name for name in valid if name not in cls.model_fields):
            if name == "u" or len(valid[name] or ()) > 1:  # a system's one value stands for all
                yield from unpaired(valid, "x", name)
        fixed = [(i, x) for i, x in enumerate(valid.get("x", [])) if isinstance(x, float)]
        for (_, before), (index, x) in pairwise(fixed):
            if x < before:
                yield Fault(f"this lies left of the earlier {before}", _SORT, f"x[{index}]", x)
                return


class Expression(Section):
    """One formula, which may have kinks and jumps."""

    model_config = OPEN
    per_quantity = PerQuantity(GIVEN, formula("x", "y"), f"Its initial value. {_OWN}")

    kind: Literal["expression"] = "expression"


class Profile(Section):
    """Straight lines between measured points: u₀(x) = scale · table(x − shift)."""

    lists: ClassVar[dict[str, str]] = {"x_values": "x_column", "u_values": "u_column"}

    kind: Literal["table"] = "table"
    file: Annotated[str | None, text(path=True)] = Field(
        None, description="A CSV file, relative to the config, sorted by x in either direction."
    )
    x_column: Annotated[str, text()] = Field("x", description="The column of positions.")
    u_column: Annotated[str, text()] = Field("u", description="The column of values.")
    x_values: Numbers = Field([], description="The positions themselves, in place of `file`.")
    u_values: Numbers = Field([], description="The values themselves, in place of `file`.")
    shift: Annotated[float | str, formula()] = Field(
        0.0, description="How far the profile is moved to the right."
    )
    scale: Annotated[float | str, formula()] = Field(1.0, description="A factor on its values.")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from unpaired(valid, "x_values", "u_values")

    @classmethod
    def data(cls, valid: Valid, files: DataFiles) -> dict[str, list[float]]:
        found = super().data(valid, files)
        return in_rising_order(
            found, valid["file"], cls._table(valid, files) if valid["file"] else None
        )


InitialCondition = PiecewiseLinear | Expression | Profile
