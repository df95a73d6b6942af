"""One time step of every method and equation: Algorithm 2 of the paper, and its relatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.closure.closures import EntropyClosure, Unsolved
from ipm_cli.config.problem.problem import Problem
from ipm_cli.fv.integrators import Stage
from ipm_cli.solver.probes import Probe, Rows
from ipm_cli.solver.subdomain import Arrays, Subdomain

RESIDUAL_EVERY = 10  # steps of a steady run, from the first on
Ranges = dict[str, tuple[float, float]]


class Step(NamedTuple):
    """Step `number`, which follows `equal_steps` steps of size `dt` since time `origin`."""

    number: int
    origin: float
    dt: float
    equal_steps: int
    residual: float = 1.0  # the latest of a steady run
    span: int = 1  # the steps that are taken at once
    last: bool = False  # whether it ends a run of equal steps

    def time(self, fraction: float) -> float:
        """The time after a fraction of the step."""
        return self.origin + (self.equal_steps + fraction) * self.dt

    def interval(self, end: float) -> tuple[float, float]:
        """Its start and its end, which round-off may not put after that of the run."""
        return min(self.time(0.0), end), min(self.time(1.0), end)


class Stepper(ABC):
    """One rank's state, and the maps that carry it through a step."""

    speed: float  # for which the next step is to be planned
    follows_speed: bool  # whether that can change
    watched: Any = None  # the probe that must see every step, also within a `span`
    residual_every = RESIDUAL_EVERY
    flows: Any = None  # through the boundaries, if it keeps them

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.problem, self.subdomain = problem, subdomain
        self.node_updates, self._integrator = 0, problem.settings.integrator

    def step(self, step: Step) -> Unsolved | Literal["too long"] | None:
        """Algorithm 2. A step starts and ends closed, so its two loops come in the other order.

        `_advance`, by `fv/scalar_update.py`, with gⱼ₊½ = g(u_ME(Λ̄ⱼ), u_ME(Λ̄ⱼ₊₁)):

            uⱼ ← ūⱼ − Δt/Δx (⟨gⱼ₊½ φ⟩ − ⟨gⱼ₋½ φ⟩)

        `_close`, by `closure/dual_solver.py`:

            λ̄ⱼ ≈ argmin ⟨s*(λᵀφ)⟩ − λᵀuⱼ,   to within τ
            Λ̄ⱼ ← λ̄ⱼᵀφ
            ūⱼ ← ⟨u_ME(Λ̄ⱼ) φ⟩

        Algorithm 1 starts the first line from uⱼ instead of ūⱼ. A step that fails, or that proves
        too long for the waves that it makes, is undone.
        """
        for index, stage in enumerate(self._integrator.stages_after(step.equal_steps)):
            if stop := self._advance(step, index, stage) or self._close(step, index, stage):
                self._undo(step)
                return stop
            if self.flows:
                self.flows.take(index, stage)
        if self.flows:
            self.flows.accept(step.dt)
        return None

    def steps_at_once(self, number: int, equal_steps: int, most: int) -> int:
        """The `span` that a `Step` can have, unless the stepper `follows_speed`."""
        return 1

    @property
    def wet_rows(self) -> Ints | None:
        """Those that have ever changed, if it skips dry ground. It is a new array as it grows."""
        return None

    @property
    def idle_seconds(self) -> float:
        """The part of `start` that only reads the initial data."""
        return 0.0

    @abstractmethod
    def _advance(
        self, step: Step, index: int, stage: Stage
    ) -> Unsolved | Literal["too long"] | None:
        """Take a finite-volume stage at every node."""

    @abstractmethod
    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        """Set the node values of all cells and ghost cells from their moments."""

    @abstractmethod
    def _undo(self, step: Step) -> None:
        """Go back to the start of the step."""

    @abstractmethod
    def load_kernels(self) -> None:
        """Compile or load every kernel that the steps will call, by calling it on no cells."""

    @abstractmethod
    def start(self) -> Unsolved | None:
        """Project the initial node values, and close the moments."""

    @abstractmethod
    def fields(self) -> Arrays:
        """What `states` needs of each cell."""

    @abstractmethod
    def states(self, fields: Arrays) -> dict[str, Arrays]:
        """For some cells of any rank: what a result stores of each saved quantity."""

    @abstractmethod
    def masses(self, fields: Arrays) -> Floats:
        """For those cells: the mean of the first component, less what is booked to them."""

    @abstractmethod
    def probe(self, rows: Rows, names: list[str]) -> Probe:
        """For these quantities in some of this rank's cells."""

    def effort(self, fields: Arrays) -> Arrays:
        """For those cells: the nodes that they use, where that differs between cells."""
        return {}

    def needed_finest(self) -> bool:
        """Whether a cell on any rank has ever needed all the nodes of some variable."""
        return True

    def seen(self) -> Ranges:
        """Like `ranges`, for all quantities that are followed."""
        return self.ranges()

    def entered(self) -> list[float] | None:
        """The mean mass that has come in through each boundary."""
        return self.flows.entered()

    def added(self) -> tuple[float, dict[str, float]]:
        """The mass that is booked to cells, and that which each source term has brought."""
        return 0.0, {}

    def source_rates(self) -> list[float]:
        """The mass per time that the source terms bring at the end, and that which they take."""
        return [0.0, 0.0]

    def passed(self) -> float:
        """The mass that has come in through the ends, unless it is booked to cells."""
        return 0.0

    @abstractmethod
    def ranges(self) -> Ranges:
        """Each saved quantity's least and greatest value at any node, cell and stage so far."""

    @property
    @abstractmethod
    def iterations(self) -> int:
        """This rank's Newton steps so far."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """Every array with a row per cell that later steps depend on."""

    def load(self, loader: Callable[[str, Any], None], totals: dict[str, Any]) -> None:
        """Have each of the `arrays` filled, by its name."""
        for name, array in self.arrays().items():
            loader(name, array)

    @abstractmethod
    def totals(self) -> dict[str, Any]:
        """The rest of the state, over all ranks, as plain numbers."""

    @abstractmethod
    def restore(self, totals: dict[str, Any]) -> None:
        """Continue from `totals`, once `arrays` are filled."""

    def excess(self, unsolved: Unsolved) -> float:
        """How far the state of a failure is proven to lie outside those that are possible."""
        return max(abs(unsolved.value), 1e-300)

    def residual(self, dt: float) -> float:
        """How fast the last step has changed the state, against its size."""
        raise TypeError("a steady run is that of a system")

    def adapt(self, residual: float) -> None:
        """Take note of that, as a share of the first."""
        return

    @property
    def may_pause(self) -> bool:
        """Whether its `arrays` and `totals` now hold all that a steady run needs to go on."""
        return True

    def release(self) -> None:
        """Free what only further steps would need."""
        return

    def notes(self) -> list[str]:
        """On the steps so far."""
        return []

    def warnings(self) -> list[str]:
        """Likewise."""
        return []

    def fallback_share(self) -> float | None:
        """Of the closures of uncertain, wet cells: those that left the node values as they were."""
        return 0.0 if self.problem.quadrature.modes else None

    def dual_closures(self) -> list[EntropyClosure]:
        """Those that solve its dual problems, one for each element."""
        return []

    def scalar_bounds(self) -> tuple[float, float]:
        """u₋ and u₊ of a scalar. Where none are fixed, they follow the values so far."""
        return self.problem.bounds or (0.0, 0.0)

    def _first_on_any_rank(self, unsolved: Unsolved | None) -> Unsolved | None:
        """The first failure, with its cell counted over the whole domain."""
        subdomain = self.subdomain
        if not subdomain.ranks.sums(unsolved is not None)[0]:
            return None
        if unsolved:
            cell = int(subdomain.places[unsolved.cell])
            unsolved = replace(unsolved, cell=min(max(cell, 0), subdomain.total - 1))
        return next(filter(None, subdomain.ranks.everyones(unsolved)))
