"""What an equation says of itself in Python. A system's compiled half is in `system`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.algebra import without_squared_roots
from ipm_cli.grids.data.means import is_too_fine
from ipm_cli.physics.boundaries import rules_of
from ipm_cli.physics.sources import Inlet, SourceTerm, terms_of

Spans = Mapping[str, tuple[float, float]]
Least = dict[str, tuple[float, bool]]  # for data: a lower limit, and whether it may be met
Average = Callable[..., Floats]  # of the named initial data over each cell, raised to any `least`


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
    def sources(self) -> list[SourceTerm]:
        """The terms of its right-hand side, in the order in which they act."""
        return []

    @property
    def fields(self) -> list[Formula]:
        """Those of all source terms."""
        return [formula for term in self.sources for formula in term.fields]

    @property
    def accounts(self) -> int:
        """One for each term that adds to the first component, and one for the boundaries."""
        return 1 + sum(term.adds_mass for term in self.sources)

    @property
    def keeps_bounds(self) -> bool:
        """Whether a maximum principle holds."""
        return False

    @property
    def courses(self) -> list[Formula]:
        """The data that vary in time, and that the steps must follow."""
        return []


class Setup(NamedTuple):
    """Where and how an equation is about to be solved."""

    grid: Any
    places: Ints  # of each row: its cell, or on a line how many cells it lies from the left end
    periodic: bool
    xi: Values
    numerical_flux: str
    order: int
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


class History(NamedTuple):
    """What a run has been through."""

    times: list[float]  # some at which its data are worth a look
    seen: Spans  # the ranges of the quantities
    means: Callable[[], Floats]  # of the first in each cell: the greater of its first and last


@dataclass(frozen=True)
class Formulas:
    """A system in formulas of its conserved `unknowns`, whose names are as formulas spell them."""

    unknowns: tuple[str, ...]
    fluxes: list[list[Formula]]  # along each axis
    positive: dict[str, Formula]
    source: Sequence[Formula] = ()
    wave_speed: Formula | None = None
    entropy: Formula | None = None


@dataclass(frozen=True)
class System(ConservationLaw):
    """Conserved components, and the quantities that users see, of which the first is conserved."""

    parameters: Mapping[str, Formula]
    entropy: Formula | None = field(default=None, kw_only=True)  # that the user has typed
    inlets: tuple[Inlet, ...] = field(default=(), kw_only=True)  # their rates are parameters too

    # In the order of `to_primitive`: those with a slope, then the other components, then the rest
    quantities: ClassVar[tuple[str, ...]]
    state: ClassVar[tuple[str, ...]]  # those that make a state, one for each component
    conserved_names: ClassVar[tuple[str, ...]]  # the components, as quantities
    reconstructed: ClassVar[int]  # how many of the first quantities get a slope at second order
    physics: ClassVar[Any]  # the class of its compiled half
    own_least: ClassVar[Least] = {}
    own_entropy: ClassVar[str] = ""  # whose ansatz its kernels have, as a formula of its quantities
    physics_has_rows: ClassVar[bool] = False  # whether it holds values for each cell
    remembers: ClassVar[bool] = True  # whether a steady state may depend on the way to it
    is_typed: ClassVar[bool] = False  # whether the user has given it as formulas
    is_a_gas_tube: ClassVar[bool] = False  # whether the exact solution of one applies to it
    overrun: ClassVar[float] = 1.05  # a stage's waves may be this much faster than planned

    @property
    def formulas(self) -> list[Formula]:
        return [*self.parameters.values(), *filter(None, [self.entropy])]

    @property
    def basic(self) -> int:
        """As in compiled code."""
        return self.reconstructed + self.components - 1

    def definitions(self) -> dict[str, str]:
        """Its other quantities, each as a formula of the components and of those before it."""
        return {}

    def flux_along(self, axis: str) -> list[str]:
        """As formulas of the quantities; `axis` is the ending of a vector's name."""
        raise NotImplementedError

    def as_formulas(self) -> Formulas:
        """What a typed entropy needs to know of it."""
        known = dict(self.parameters)

        def parsed(text: str) -> Formula:
            return Formula.parse(text, "equation.kind").substitute(known)

        for name, text in self.definitions().items():
            known[name] = parsed(text)
        ends = ("_x", "_y") if self.conserved_names[1].endswith("_x") else ("",)
        fluxes = [list(map(parsed, self.flux_along(end))) for end in ends]
        positive = {name: parsed(name) for name in self.state if name in self.least}
        # A random variable may have the name of a parameter, so those are not put in again.
        own = {name: known[name] for name in self.definitions()}
        entropy = self.entropy and self.entropy.substitute(own)
        entropy = entropy and replace(entropy, tree=without_squared_roots(entropy.tree))
        return Formulas(self.conserved_names, fluxes, positive, entropy=entropy)

    @cached_property
    def sources(self) -> list[SourceTerm]:
        each = (term(self.parameters) for term in terms_of(self.physics))
        return [term for term in each if term.is_active]

    @property
    def soil(self) -> Any:
        """The source term by which water soaks away, if it has one."""
        return None

    @cached_property
    def least(self) -> Least:
        """The limits of its own data, and of those of its rules and terms."""
        parts: Any = *rules_of(self.physics), *terms_of(self.physics)
        return self.own_least | {n: limit for part in parts for n, limit in part.least.items()}

    @property
    def additions(self) -> list[Formula]:
        return [*self.fields, *(inlet.rate for inlet in self.inlets)]

    @property
    def courses(self) -> list[Formula]:
        each = *self.fields, *(inlet.rate for inlet in self.inlets)
        return [formula for formula in each if "t" in formula.names]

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

    @abstractmethod
    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        """The initial components, from the quantities that are `given`."""

    def notes(self, spans: Spans) -> list[str]:
        """What a user should know before the run."""
        return []

    def carried(self, place: dict[str, float]) -> dict[str, Formula]:
        """Quantities at a place, from the state of a cell on another grid, where those differ."""
        return {}

    def needs_slopes(self, grid: Any) -> bool:
        """Whether it has a use for slopes on this grid even at first order."""
        return False

    def warnings(self, setup: Setup, history: History) -> list[str]:
        """Those after a run."""
        return [
            f"{formula.key} has detail that is too fine to be averaged over these cells, so "
            "the volume that it brings may be off. Use finer cells, or a simpler shape."
            for formula in self.fields
            if is_too_fine(formula, setup.grid, setup.xi, setup.span)
        ]

    def offset(self, data: Floats) -> Floats | None:
        """What makes the first component smooth in ξ when it is added, as the bed does a depth."""
        return None
