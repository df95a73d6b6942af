"""What a run reports: its progress on the way, and how it ended."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.problem import Problem
from ipm_cli.solver.simulation import Simulation

OnPhase = Callable[[str, float | None], None]  # work besides the steps, and how far it has come


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    time: float
    end: float
    steps: int
    newton_iterations: int
    fraction: float = 0.0
    residual: float | None = None
    samples: tuple[int, int] | None = None  # that are solved, and in all


@dataclass(frozen=True)
class Failure:
    """An unsolved dual problem. `excess` is proven: no realizable moments are nearer than that."""

    step: int
    time: float
    cell: int
    x: float
    moments: list[float]
    residual: float
    excess: float
    quantity: str | None = None  # for a state that is inadmissible at the node `xi`
    xi: dict[str, float] | None = None
    y: float | None = None

    @property
    def status(self) -> str:
        """Whether the moments or the optimizer are at fault."""
        return "realizability_lost" if self.excess > 0 or self.quantity else "optimizer_failed"


def diagnose(simulation: Simulation, unsolved: Unsolved, step: int) -> Failure:
    """Where and why a step failed."""
    problem, clock = simulation.problem, simulation.clock
    node = unsolved.node
    place = {
        n: float(at[0, 0]) for n, at in problem.model.grid.places(np.array([unsolved.cell])).items()
    }
    return Failure(
        step,
        clock.time + clock.dt,
        unsolved.cell,
        place["x"],
        unsolved.moments.tolist(),
        unsolved.residual,
        simulation.stepper.excess(unsolved),
        unsolved.quantity or None,
        None if node is None else problem.model.variables.named(problem.points[node]),
        place.get("y"),
    )


Stop = Failure | Literal["interrupted"] | None


def run_to_the_end(simulation: Simulation) -> Stop:
    """Take all steps that remain. Returns what has stopped them, if anything."""
    ending = simulation.run()
    if isinstance(ending, Unsolved):
        return diagnose(simulation, ending, simulation.clock.steps + 1)
    return ending


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `output` is None if there was no state to save, or no wish to."""

    problem: Problem
    status: str
    steps: int
    time: float
    ranges: dict[str, tuple[float, float]]
    newton_iterations: int
    node_updates: int
    mass_drift: float
    solver_seconds: float
    output: Path | None
    failure: Failure | None
    notes: list[str]
    warnings: list[str]  # reasons to doubt the numbers
    xi_error: float | None
    domain_mean: float | None  # of the mean, at the last snapshot
    largest_std: float | None
    residual: float | None = None  # of a steady run
    measures: dict[str, dict[str, Any]] = field(default_factory=dict)  # that are one number
    balance: dict[str, Any] | None = None  # of the first conserved quantity
    fallback_share: float | None = None
    grid_error: float | None = None
    multilevel: dict[str, Any] | None = None  # what that method has spent and gained

    @property
    def extremes(self) -> tuple[float, float]:
        """The range of the first quantity."""
        return next(iter(self.ranges.values()))
