"""The tables [measure.NAME]."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.validation.containers import list_of, point_faults
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.settings import THRESHOLDS
from ipm_cli.config.validation.values import (
    Reader,
    Variables,
    bad,
    choice,
    count,
    flag,
    formula_of_the_flow,
    number,
    text,
)

NORMALS, FLOW = ("nx", "ny"), "flow"
LONGEST_NAME = 64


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
        return formula_of_the_flow(*own).read(value, variables)

    return Reader(read, "a formula of the quantities, x, y, t", {"type": ["number", "string"]})


def _section() -> Reader:
    """Points in the plane, the name of a line there, or one x."""
    points = list_of(list_of(number(), 2, least=1), limits.BREAKPOINTS, least=1)
    wanted = "a list of points, the name of a line, or on a line one x"

    def read(value: Any, variables: Variables) -> Any:
        planar = "y" not in variables.lacking
        if planar and isinstance(value, str):
            return value.strip()
        found = points.read(value, variables)
        if not planar and list(map(len, found)) != [1]:
            raise bad("a section of a line is one place", "Give only x.")
        if planar and (min(map(len, found)) < 2 or found.count(found[0]) == len(found)):
            raise bad("a section needs two different points", "Write [[x1, y1], [x2, y2]].")
        return found

    return Reader(read, wanted, {"type": ["array", "string", "number"]})


def _gauge() -> Reader:
    """A point, or the name of many."""
    point = list_of(number(), 2, least=1)

    def read(value: Any, variables: Variables) -> Any:
        return value.strip() if is_a_name(value) else point.read(value, variables)

    schema = {"anyOf": [point.schema, {"type": "string"}]}
    return Reader(read, f"{point.wanted}; or the name of points", schema)


def is_a_name(at: Any) -> bool:
    """Whether a gauge's place is typed as the name of a file's points."""
    return isinstance(at, str) and bool(re.match(r"\s*[^\W\d]", at))


class Measure(Section):
    """[An answer to decide on](measures.md), taken at every step and at every ξ."""

    value: Annotated[float | str, _of_quantities()] = Field(
        description="What is measured. On a boundary or a section it may use the normal `nx`, "
        "`ny`, and the `flow` along that."
    )
    at: Annotated[Any, _gauge()] = Field(
        None,
        description="A gauge: x, or `[x, y]`. The name of points in `data` gives "
        "[a measure for each](measures.md#many-gauges).",
    )
    over: Annotated[str | None, text()] = Field(
        None,
        description="`domain` or a boundary's name, for the integral over it. Without `at`, "
        "`over` or `across`, every cell is measured.",
    )
    across: Annotated[list[list[float]] | str | None, _section()] = Field(
        None,
        description="A [section](measures.md#sections), for the integral along it. Its normal "
        "points to its right hand.",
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
    observed: Annotated[bool, flag()] = Field(
        False,
        description="For many gauges: whether their file's `attribute` is an observation of this "
        "measure, with which each mean is compared.",
    )
    label: Annotated[str | None, text()] = Field(None, description="Its name and unit in figures.")

    unwritten = ("observed",)

    @property
    def is_an_integral(self) -> bool:
        """Whether it is taken over the domain, a boundary or a section."""
        return self.over is not None or self.across is not None

    @property
    def shape(self) -> str:
        """Whether it is one `number`, a `series`, or a `field` over the cells."""
        if self.at is None and not self.is_an_integral:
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
        region = self.over if self.across is None else _in_words(self.across)
        if region is not None and self.kind.is_a_time:
            return f"{self.kind.words.format(what)} anywhere on {region}"
        if region is not None:
            return self.kind.words.format(f"∫ {what} {'over' if self.over else 'across'} {region}")
        if isinstance(self.at, str):
            return self.kind.words.format(f"{what} at each point of {self.at}")
        place = ", ".join(f"{a} = {v:.10g}" for a, v in zip("xy", self.at or (), strict=False))
        return self.kind.words.format(f"{what} at {place}" if place else f"{what} in each cell")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        match valid:
            case {"at": [*_] | str(), "over": str(over)}:
                yield Fault("at is given too", "Keep one of the two.", "over", over)
            case {"across": [*_] | str()} if valid.get("at") or valid.get("over"):
                problem = f"{'at' if valid.get('at') else 'over'} is given too"
                yield Fault(problem, "Keep one of the two.", "across", valid["across"])
            case {"observed": True, "at": None | [*_]}:
                yield Fault(
                    "only a file of gauges has observations", "Remove it.", "observed", True
                )
            case {"at": None, "over": None, "across": None, "in_time": "series"}:
                remedy = "Add at, over or across. For whole fields at more times, use output.times."
                yield Fault("a series needs a place", remedy, "in_time", "series")

    def settings(self) -> dict[str, Any]:
        return {
            k: v for k, v in super().settings().items() if k != "samples" or self.shape == "series"
        }


def _in_words(section: list[list[float]] | str) -> str:
    if isinstance(section, str):
        return section
    first, last = (", ".join(f"{value:.10g}" for value in section[k]) for k in (0, -1))
    if section[1:] and first == last:
        return f"the closed section through ({first})"
    return f"the section from ({first}) to ({last})" if section[1:] else f"x = {first}"


def measure_faults(name: str, valid: Valid, names: Variables) -> Iterator[Fault]:
    """All in one measure that does not suit the rest of the config."""
    key, planar = f"measure.{name}", "y" not in names.lacking
    if not re.fullmatch(r"[^\W\d][\w-]*", name) or len(name) > LONGEST_NAME:
        remedy = f"Use up to {LONGEST_NAME} letters, digits, _ and -, and begin with a letter."
        yield Fault("this cannot name the variables of a result", remedy, key)
    elif name in ("u", *names.quantities):
        yield Fault("a quantity has this name", f'Try "{name}_gauge" or "peak_{name}".', key)
    yield from point_faults(valid.get("at"), planar, f"{key}.at")
    if "t" in names.lacking and (kind := valid.get("in_time", "final")) != "final":
        yield Fault("a steady run has no course in time", "Leave it out.", f"{key}.in_time", kind)
