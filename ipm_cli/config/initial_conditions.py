"""The table [initial_condition], one class per kind."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ipm_cli import limits
from ipm_cli.config.section import Section, Valid
from ipm_cli.config.values import formula, list_of, number, text
from ipm_cli.errors import Fault, refuse
from ipm_cli.readers.tables import DataFiles

_Points = Annotated[list[float | str], list_of(formula(), limits.BREAKPOINTS, least=1)]
_Data = Annotated[list[float], list_of(number(), limits.TABLE_ROWS, least=1)]
_SORT = "List the points from left to right; repeat an x for a jump."


def _unpaired(valid: Valid, x: str, u: str) -> Iterator[Fault]:
    if valid.get(x) and valid.get(u) and len(valid[x]) != len(valid[u]):
        problem = f"its length is {len(valid[u])}, but that of {x} is {len(valid[x])}"
        yield Fault(problem, "Give one value for each position.", u)


class PiecewiseLinear(Section):
    """Straight lines between points, constant beyond the ends. A repeated `x` is a jump."""

    kind: Literal["piecewise_linear"] = "piecewise_linear"
    x: _Points = Field(description="The positions, from left to right.")
    u: _Points = Field(description="The value at each position.")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from _unpaired(valid, "x", "u")
        fixed = [(i, x) for i, x in enumerate(valid.get("x", [])) if isinstance(x, float)]
        for (_, before), (index, x) in pairwise(fixed):
            if x < before:
                yield Fault(f"this lies left of the earlier {before}", _SORT, f"x[{index}]", x)
                return


class Expression(Section):
    """One formula, which may have kinks and jumps."""

    kind: Literal["expression"] = "expression"
    u: Annotated[float | str, formula("x")] = Field(description="The initial value at x.")


class Profile(Section):
    """Straight lines between measured points: u₀(x) = scale · table(x − shift)."""

    columns: ClassVar[dict[str, str]] = {"x_values": "x_column", "u_values": "u_column"}

    kind: Literal["table"] = "table"
    file: Annotated[str | None, text(path=True)] = Field(
        None, description="A CSV file, relative to the config, sorted by x in either direction."
    )
    x_column: Annotated[str, text()] = Field("x", description="The column of positions.")
    u_column: Annotated[str, text()] = Field("u", description="The column of values.")
    x_values: _Data = Field([], description="The positions themselves, in place of `file`.")
    u_values: _Data = Field([], description="The values themselves, in place of `file`.")
    shift: Annotated[float | str, formula()] = Field(
        0.0, description="How far the profile is moved to the right."
    )
    scale: Annotated[float | str, formula()] = Field(1.0, description="A factor on its values.")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from _unpaired(valid, "x_values", "u_values")

    @classmethod
    def data(cls, valid: Valid, files: DataFiles) -> dict[str, list[float]]:
        data = super().data(valid, files)
        x = data["x_values"]
        steps = [b - a for a, b in pairwise(x)]
        if min(steps, default=0) >= 0:
            return data
        if max(steps) <= 0:
            return {key: values[::-1] for key, values in data.items()}
        direction = 1 if sum(step > 0 for step in steps) >= sum(step < 0 for step in steps) else -1
        row = next(row for row, step in enumerate(steps, 1) if step * direction < 0)
        problem = f"x turns back from {x[row - 1]} to {x[row]}"
        if valid["file"] is None:
            raise refuse(f"x_values[{row}]", x[row], problem, _SORT)
        line = cls._table(valid, files).lines[row]
        raise refuse("file", valid["file"], f"line {line}: {problem}", _SORT)


InitialCondition = PiecewiseLinear | Expression | Profile
