"""The tables [inflow.NAME]."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from ipm_cli.base.errors import Fault
from ipm_cli.config.validation.containers import list_of, point_faults
from ipm_cli.config.validation.equations import EquationTable
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.values import formula, number, text


class Inflow(Section):
    """[Water that enters or is drawn off](floods.md#inflows) within the domain."""

    rate: Annotated[float | str, formula("t")] = Field(
        description="Volume per time; on a line, per width too. A negative one draws water off."
    )
    at: Annotated[list[float] | None, list_of(number(), 2, least=1)] = Field(
        None, description="Its place: x, or `[x, y]`."
    )
    radius: Annotated[float | None, number(above=0)] = Field(
        None, description="That of a circle around `at`. Left out: one cell."
    )
    over: Annotated[str | None, text()] = Field(
        None, description="The name of polygons in `data`, in place of `at`."
    )

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        match valid:
            case {"at": None, "over": None}:
                yield Fault("this key is missing", "Add at, or over with polygons.", "at")
            case {"at": [*_], "over": str(over)}:
                yield Fault("at is given too", "Keep one of the two.", "over", over)
            case {"over": str(), "radius": float(radius)}:
                yield Fault("polygons have no radius", "Remove it.", "radius", radius)


def inflow_faults(
    name: str, valid: Valid, equation: type[EquationTable] | None, planar: bool
) -> Iterator[Fault]:
    """All in one inflow that does not suit the rest of the config."""
    key = f"inflow.{name}"
    if equation and not equation.on_a_bed:
        remedy = 'Use equation.kind = "shallow_water", or give this equation a source.'
        yield Fault("only water has inflows", remedy, key)
    if not name.replace("-", "_").isidentifier():
        remedy = "Use letters, digits, _ and -, and begin with a letter."
        yield Fault("this cannot name a line of the balance", remedy, key)
    elif name in ("rain", "infiltration", "source"):
        yield Fault("the balance has another line of this name", f'Try "{name}_inlet".', key)
    yield from point_faults(valid.get("at"), planar, f"{key}.at")
    if valid.get("over") and not planar:
        yield Fault("a line has no polygons", "Use at and radius.", f"{key}.over", valid["over"])
