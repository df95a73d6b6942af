"""The tables [measure.NAME]."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, refuse
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.config.validation.containers import list_of
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.settings import THRESHOLDS
from ipm_cli.config.validation.values import Reader, Variables, choice, count, formula, number, text

NORMALS, FLOW = ("nx", "ny"), "flow"


class InTime(NamedTuple):
    """A value of `in_time`. Its accumulator is the class of that name in solver/measures/kinds."""

    words: str
    keeps_unit: bool = False  # whether it is one of the values that the measure takes
    is_a_time: bool = False  # of a condition, which it reads as a margin that is positive if met


IN_TIME = {
    "final": InTime("{} at the end", keeps_unit=True),
    "series": InTime("the course of {}", keeps_unit=True),
    "max": InTime("the greatest {}", keeps_unit=True),
    "min": InTime("the least {}", keeps_unit=True),
    "integral": InTime("the time integral of {}"),
    "first": InTime("the time at which {} first holds", is_a_time=True),
}


def _of_quantities() -> Reader:
    """Like any formula, but the names that it may use depend on the equation."""

    def read(value: Any, variables: Variables) -> float | str:
        own = (
            *map(canonical_name, variables.quantities),
            *NORMALS[: 2 - ("y" in variables.lacking)],
        )
        own += (FLOW,) * (FLOW not in map(canonical_name, variables))
        found = formula("x", "y", "t", plain=own).read(value, variables)
        for name in Formula.parse(found, tables=variables.tables, plain=own).names:
            if name in own and name in map(canonical_name, variables):
                problem = f"{name} could be the random variable, or what the flow has"
                raise refuse("", None, problem, f"Rename random.{name}.")
        return found

    return Reader(read, "a formula of the quantities, x, y, t", {"type": ["number", "string"]})


class Measure(Section):
    """[An answer to decide on](measures.md), taken at every step and at every ξ."""

    value: Annotated[float | str, _of_quantities()] = Field(
        description="What is measured. On a boundary it may use the outward normal `nx`, `ny`, "
        "and the `flow` outward."
    )
    at: Annotated[list[float] | None, list_of(number(), 2, least=1)] = Field(
        None, description="A gauge: x, or `[x, y]`."
    )
    over: Annotated[str | None, text()] = Field(
        None,
        description="`domain` or a boundary's name, for the integral over it. With neither this "
        "nor `at`, every cell is measured.",
    )
    in_time: Annotated[str, choice(*IN_TIME, maximum="max", minimum="min")] = Field(
        "final", description="What is kept of its course. `first` is the time when it first holds."
    )
    thresholds: Annotated[list[float], THRESHOLDS] = Field(
        [], description="The values c for which P(measure > c) is saved."
    )
    samples: Annotated[int, count(2, limits.SERIES)] = Field(
        501, description="The evenly spaced times of a `series`."
    )
    label: Annotated[str | None, text()] = Field(None, description="Its name and unit in figures.")

    @property
    def shape(self) -> str:
        """Whether it is one `number`, a `series`, or a `field` over the cells."""
        if self.at is None and self.over is None:
            return "field"
        return "series" if self.in_time == "series" else "number"

    @property
    def kind(self) -> InTime:
        """What is kept of its course."""
        return IN_TIME[self.in_time]

    @property
    def meaning(self) -> str:
        """In words."""
        what = str(self.value) if str(self.value).isidentifier() else f"({self.value})"
        if self.over is not None and self.kind.is_a_time:
            return f"{self.kind.words.format(what)} anywhere on {self.over}"
        if self.over is not None:
            return self.kind.words.format(f"∫ {what} over {self.over}")
        place = ", ".join(f"{a} = {v:.10g}" for a, v in zip("xy", self.at or (), strict=False))
        return self.kind.words.format(f"{what} at {place}" if place else f"{what} in each cell")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        match valid:
            case {"at": [*_], "over": str(over)}:
                yield Fault("at is given too", "Keep one of the two.", "over", over)
            case {"at": None, "over": None, "in_time": "series"}:
                remedy = "Add at or over. For whole fields at more times, use output.times."
                yield Fault("a series needs a place", remedy, "in_time", "series")

    def settings(self) -> dict[str, Any]:
        return {
            k: v for k, v in super().settings().items() if k != "samples" or self.shape == "series"
        }


def measure_faults(name: str, valid: Valid, names: Variables) -> Iterator[Fault]:
    """All in one measure that does not suit the rest of the config."""
    key, planar = f"measure.{name}", "y" not in names.lacking
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", name):
        remedy = "Use up to 64 letters, digits, _ and -, and begin with a letter."
        yield Fault("this cannot name the variables of a result", remedy, key)
    elif name in ("u", *names.quantities):
        yield Fault("a quantity has this name", f'Try "{name}_gauge" or "peak_{name}".', key)
    if (at := valid.get("at")) and len(at) != 1 + planar:
        problem = "a point in the plane needs two values" if planar else "a line takes one value"
        yield Fault(problem, "Write [x, y]." if planar else "Give only x.", f"{key}.at", at)
    if "t" in names.lacking and (kind := valid.get("in_time", "final")) != "final":
        yield Fault("a steady run has no course in time", "Leave it out.", f"{key}.in_time", kind)
