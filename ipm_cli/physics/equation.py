"""What an equation says of itself in Python. A system's compiled half is in `system`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.means import is_too_fine
from ipm_cli.physics.system import STATE

Spans = Mapping[str, tuple[float, float]]
Average = Callable[..., Floats]  # of a function of the named initial data, over each cell


class ConservationLaw(ABC):
    """What every equation has, with fixed bounds or without."""

    components: ClassVar[int] = 1
    in_data: ClassVar[tuple[str, ...]] = ()  # the parameters that act only through a cell's data

    @property
    @abstractmethod
    def formulas(self) -> list[Formula]:
        """All that the user has put in."""

    @property
    def additions(self) -> list[Formula]:
        """The formulas whose size goes into the answer, as that of the initial data does."""
        return []

    @property
    def source_names(self) -> list[str]:
        """The parameters that add to the first component."""
        return []

    @property
    def keeps_bounds(self) -> bool:
        """Whether a maximum principle holds."""
        return False

    @property
    def courses(self) -> list[Formula]:
        """The data that vary in time, and that the steps must follow."""
        return []

    def misuse(self, given: Mapping[str, Formula], steady: bool) -> tuple[str, str] | None:
        """For an end with these values: a measure that should be near 0 there, and a warning."""
        return None


class Setup(NamedTuple):
    """Where and how an equation is about to be solved."""

    grid: Any
    places: Ints  # of each row: its cell, or on a line how many cells it lies from the left end
    periodic: bool
    xi: Values
    numerical_flux: str
    stages: int  # of a time step
    spans: Spans
    sizes: Mapping[str, float]
    end: float  # infinite for a steady run
    bounds: tuple[float, float] = (-math.inf, math.inf)  # that the scheme must keep
    dt: float = 0.0  # of the step over which data are averaged

    @property
    def steady(self) -> bool:
        """Whether the run goes on until nothing changes."""
        return self.end == math.inf

    @property
    def span(self) -> float:
        """The time over which data are surveyed."""
        return 1.0 if self.steady else self.end

    @property
    def cells(self) -> Ints:
        """The cell of each row; beyond the ends, the cell that it copies."""
        return self._within(self.grid.cells - 1)

    @property
    def faces(self) -> Ints:
        """The west face of each row."""
        return self._within(self.grid.cells)

    def _within(self, last: int) -> Ints:
        return self.places % self.grid.cells if self.periodic else self.places.clip(0, last)


class Rim(NamedTuple):
    """The sides of one boundary, and the quantities that any cells begin with."""

    grid: Any
    cells: Ints
    middles: Floats
    normals: Floats  # outward
    lengths: Floats
    initial: Callable[[Ints], Mapping[str, Floats]]


@dataclass(frozen=True)
class System(ConservationLaw):
    """Conserved components, and the quantities that users see, of which the first is conserved."""

    parameters: Mapping[str, Formula]

    # In the order of `to_primitive`: those with a slope, then the other components, then the rest
    quantities: ClassVar[tuple[str, ...]]
    state: ClassVar[tuple[str, ...]]  # those that make a state, one for each component
    conserved_names: ClassVar[tuple[str, ...]]  # the components, as quantities
    reconstructed: ClassVar[int]  # how many of the first quantities get a slope at second order
    least: ClassVar[dict[str, tuple[float, bool]]] = {}  # for data: a limit, and if it may be met
    physics_has_rows: ClassVar[bool] = False  # whether it holds values for each cell
    remembers: ClassVar[bool] = True  # whether a steady state may depend on the way to it
    is_a_gas_tube: ClassVar[bool] = False  # whether the exact solution of one applies to it
    in_shares: ClassVar[tuple[str, ...]] = ()  # the parameters that `shares` depends on
    extra_given: ClassVar[int] = 0  # values of a boundary after those of a state
    overrun: ClassVar[float] = 1.05  # a stage's waves may be this much faster than planned

    @property
    def formulas(self) -> list[Formula]:
        return list(self.parameters.values())

    @property
    def supply(self) -> Formula | None:
        """The part of the first component's source that does not depend on the state."""
        return None

    @property
    def additions(self) -> list[Formula]:
        return [self.supply] if self.supply else []

    @property
    def source_names(self) -> list[str]:
        return [f.key.rpartition(".")[2] for f in (self.supply, self.split_source) if f]

    @property
    def split_source(self) -> Formula | None:
        """A source of the state, which a run in time solves apart from the fluxes."""
        return None

    @property
    def courses(self) -> list[Formula]:
        return [self.supply] if self.supply and "t" in self.supply.names else []

    @property
    def linear_in_data(self) -> bool:
        """Whether their means over a step have their whole effect, wherever the step ends."""
        return True

    @property
    def varies(self) -> bool:
        """Whether `prepared` depends on the time. The quantities of a state must not."""
        return False

    @abstractmethod
    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        """A typical size of each quantity and of the `speed`, from the ranges of the data."""

    def with_ranges_found(self, spans: Spans, grid: Any, xi: Values, end: float) -> Spans:
        """The ranges of the data, with any that samples at points cannot tell."""
        return spans

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        """A guess from the data, for the number of steps."""
        return setup.sizes["speed"]

    @abstractmethod
    def prepared(self, setup: Setup, time: float) -> tuple[Any, Floats]:
        """The physics, and each cell's data for a step from `time`: (rows, kinds, nodes)."""

    def for_threads(self, physics: Any, count: int) -> list[Any]:
        """The physics for each thread, with scratch space of its own if it has any."""
        return [physics] * count

    @abstractmethod
    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        """The initial components, from the quantities that are `given`."""

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        """The rule for an end with these values, and their order; None stands for 0."""
        return STATE, [name if name in given else None for name in self.state]

    def outside(self, rim: Rim, xi: Values) -> Floats | None:
        """What an `outflow` boundary is given, if anything: (sides, values, nodes)."""
        return None

    def conveyance(self, slope: Formula, rim: Rim, xi: Values) -> Callable[[Floats], Floats]:
        """What each side is given for the values of a `slope`."""
        raise TypeError("only water has a slope")

    def guesses(self, key: str, rim: Rim, xi: Values, flow: Floats) -> Iterable[str]:
        """Notes on an `outflow` boundary through whose sides about this `flow` has left."""
        return []

    def shares(
        self, lengths: Floats, quantities: Mapping[str, Floats], xi: Values
    ) -> Callable[[Floats], Floats]:
        """How an `inflow` is spread along a boundary whose cells begin with these quantities."""
        raise TypeError("only water has an inflow")

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        """What a user should know before the run, given the values at the ends."""
        return []

    def warnings(self, setup: Setup, times: list[float], seen: Spans) -> list[str]:
        """Warnings after a run that has `seen` these ranges, from its data at some times."""
        if not (self.supply and is_too_fine(self.supply, setup.grid, setup.xi, setup.span)):
            return []
        return [
            f"{self.supply.key} has detail that is too fine to be averaged over these cells, so "
            "the volume that it brings may be off. Use finer cells, or a simpler shape."
        ]

    def offset(self, data: Floats) -> Floats | None:
        """What makes the first component smooth in ξ when it is added, as the bed does a depth."""
        return None
