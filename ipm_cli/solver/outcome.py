"""What a run reports: its progress on the way, and how it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ipm_cli.closure.closures import Unsolved
from ipm_cli.closure.realizability import distance_outside
from ipm_cli.problem.problem import Problem
from ipm_cli.solver.simulation import Simulation

OnPhase = Callable[[str, float | None], None]  # work besides the steps, and how far it has come


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    time: float
    end: float
    steps: int
    newton_iterations: int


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

    @property
    def status(self) -> str:
        """Whether the moments or the optimizer are at fault."""
        return "realizability_lost" if self.excess > 0 else "optimizer_failed"


def diagnose(simulation: Simulation, unsolved: Unsolved, step: int) -> Failure:
    """Decide by a linear program why a dual problem went unsolved in a step."""
    problem, clock = simulation.problem, simulation.clock
    projector = simulation.stepper.closure.projector
    return Failure(
        step,
        clock.time + clock.dt,
        unsolved.cell,
        float(problem.model.grid.centres[unsolved.cell]),
        unsolved.moments.tolist(),
        unsolved.residual,
        distance_outside(unsolved.moments, projector, *problem.bounds),
    )


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `output` is None if there was no state to save, or no wish to."""

    problem: Problem
    status: str
    steps: int
    time: float
    extremes: tuple[float, float]
    newton_iterations: int
    mass_drift: float
    solver_seconds: float
    output: Path | None
    failure: Failure | None
    notes: list[str]
    warnings: list[str]  # reasons to doubt the numbers
    xi_error: float | None
    domain_mean: float | None  # of the mean, at the last snapshot
    largest_std: float | None
