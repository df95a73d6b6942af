"""Boundaries, what a rule for one consists of, and the three rules that every equation has."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.compiled.jit import inlined, switch
from ipm_cli.base.compiled.lanes import Rows
from ipm_cli.base.discovery import beside, classes_in
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system

WALL, OUTFLOW = range(2)  # the first numbers in `rules_of`
INNER = -1  # in place of a rule's number, at an end that has a neighbour
SPARE_SLOTS = 2  # that a rule may be given after those of a state


@dataclass(frozen=True)
class Boundary:
    """An end, or a part of the outline. A Dirichlet one holds `values` or the initial state."""

    kind: str  # "dirichlet", "periodic", "outflow" or "wall"
    values: Mapping[str, Formula] = field(default_factory=dict)
    # In the plane:
    name: str = ""
    own: bool = False  # whether the config gives it a rule of its own
    at: Mapping[str, Floats] = field(default_factory=dict)  # the middles of its sides

    @property
    def middle(self) -> dict[str, float]:
        """The coordinates of one side."""
        return {axis: float(places[len(places) // 2, 0]) for axis, places in self.at.items()}

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The range of each coordinate."""
        return {
            axis: (float(places.min()), float(places.max())) for axis, places in self.at.items()
        }

    @property
    def value(self) -> Formula | None:
        """That of a scalar."""
        return self.values.get("u")

    @cached_property
    def varies_along(self) -> bool:
        """Whether a value depends on the place."""
        return any(formula.names & self.at.keys() for formula in self.values.values())

    @cached_property
    def varies(self) -> bool:
        """Whether a value depends on time."""
        return any("t" in formula.names for formula in self.values.values())


class Sides(NamedTuple):
    """The sides of one boundary, and what a rule may need to know of the problem."""

    name: str
    grid: Any
    cells: Ints
    middles: Floats
    normals: Floats  # outward
    lengths: Floats
    initial: Callable[[Ints], Mapping[str, Floats]]  # the quantities that any cells begin with
    parameters: Mapping[str, Formula]
    state: tuple[str, ...]  # the quantities that make one
    xi: Values


class Side(NamedTuple):
    """One vector of nodes at one side. In the plane all vectors are turned to its normal."""

    outward: float  # the sign of a velocity that leaves
    given: Rows  # the rule's `slots`
    inner: Rows  # the quantities at the side
    outer: Rows  # and those beyond it, which are the ghost cell's until the rule sets them
    flux: Rows
    column: int
    nx: float  # for an equation whose vectors are not turned
    ny: float


class BoundaryRule:
    """A rule gives the state beyond a side, from which the numerical flux follows as at any face.

    An equation's own rules are the subclasses in its folder `boundaries`.
    """

    name: ClassVar[str]  # it replaces a general rule of the same name
    keys: ClassVar[tuple[set[str], ...]] = ()  # each set of keys that asks for it
    least: ClassVar[dict[str, tuple[float, bool]]] = {}  # as for the equation's own data
    is_total: ClassVar[bool] = False  # whether its value is an integral along the boundary
    fixes_flow: ClassVar[bool] = False  # whether the same mass crosses it, whatever the state

    def __init__(self, boundary: Boundary, sides: Sides) -> None:
        self.boundary, self.sides = boundary, sides

    @staticmethod
    @inlined
    def outer_state(physics: Any, side: Side) -> None:
        """Set the quantities beyond a side."""

    @staticmethod
    @inlined
    def impose_flux(physics: Any, side: Side) -> None:
        """Change the flux that follows from those, for a rule that knows it better."""

    def slots(self) -> list[str | float]:
        """The key or the number that each place of `Side.given` holds. The rest are 0."""
        return list(self.boundary.values)

    def fixed(self) -> Floats:
        """What it is given if the boundary has no values: (sides or 1, slots, nodes or more)."""
        return np.zeros((1, 0, 1))

    def adjusted(self, table: Floats) -> Floats:
        """The values of a step, as the kernel needs them: (sides or 1, samples, slots, nodes).

        The last slot has the weight of each sample.
        """
        return table

    def reads(self, initial: list[Formula]) -> list[Formula]:
        """The formulas on which `adjusted` depends, given those of the initial data."""
        return []

    def notes(self, spans: Mapping[str, tuple[float, float]], number: int) -> Iterable[str]:
        """What a user should know before the run, from the ranges of the data."""
        return []

    def notes_on_flow(self, mean: Floats, last: Floats) -> Iterable[str]:
        """The same after a run, from each side's flow outward over all of it and at its end."""
        return []

    def misuse(self, steady: bool) -> tuple[str, str] | None:
        """A measure whose mean along the boundary should end near 0, and the warning if not."""
        return None


class Wall(BoundaryRule):
    """The mirror image of the flow."""

    name, fixes_flow = "wall", True

    @staticmethod
    @inlined
    def outer_state(physics: Any, side: Side) -> None:
        system.reflect(physics, side.inner, side.outer, side.nx, side.ny)


class Outflow(BoundaryRule):
    """The flow goes on as it is, so a wave meets nothing that could send it back."""

    name = "outflow"


class GivenState(BoundaryRule):
    """A whole state: that which is given, or else the initial one."""

    name = "dirichlet"

    def slots(self) -> list[str | float]:
        return [name if name in self.boundary.values else 0.0 for name in self.sides.state]

    def fixed(self) -> Floats:
        initial = self.sides.initial(self.sides.cells)
        return np.stack([initial[name] for name in self.sides.state], axis=1)

    @staticmethod
    @inlined
    def outer_state(physics: Any, side: Side) -> None:
        for k in range(components(physics)):
            side.outer[k] = side.given[k]


@cache
def rules_of(physics: type) -> tuple[type[BoundaryRule], ...]:
    """Those of a class of physics. A rule's place here is its number in compiled code."""
    own = classes_in(beside(physics, "boundaries"), BoundaryRule)
    return tuple({rule.name: rule for rule in (Wall, Outflow, GivenState, *own)}.values())


def rule_for(physics: type, boundary: Boundary) -> type[BoundaryRule]:
    """That which a boundary asks for, by its keys or else by its kind. A periodic one has none."""
    rules = rules_of(physics)
    by_kind = next((rule for rule in rules if rule.name == boundary.kind), BoundaryRule)
    return next((rule for rule in rules if set(boundary.values) in rule.keys), by_kind)


@inlined
def slot_count(physics: Any) -> int:
    """The length of `Side.given`."""
    return components(physics) + SPARE_SLOTS


outer_state = switch(lambda physics: [rule.outer_state for rule in rules_of(physics)])
impose_flux = switch(lambda physics: [rule.impose_flux for rule in rules_of(physics)])
