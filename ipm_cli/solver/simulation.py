"""A run in progress: the clock, the steps between output times, and the running totals."""

from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ipm_cli import limits
from ipm_cli.closure.closures import Unsolved
from ipm_cli.errors import refuse
from ipm_cli.problem.problem import fewest_steps
from ipm_cli.solver.stepper import Stepper

_RUNAWAY = 1000  # times the wave speed of the data, and so times the expected steps


@dataclass
class Clock:
    """`equal_steps` of the `planned` steps of size `dt` have been taken since the time `origin`."""

    time: float = 0.0
    steps: int = 0
    origin: float = 0.0
    dt: float = 0.0
    planned: int = 0
    equal_steps: int = 0
    solver_seconds: float = 0.0


class Simulation:
    """Carries a stepper through time."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.problem = stepper, stepper.problem
        self.clock = Clock()
        self._ranks = stepper.subdomain.ranks

    def start(self) -> Unsolved | None:
        """Close the initial data."""
        began = perf_counter()
        unsolved = self.stepper.start()
        self.clock.solver_seconds += perf_counter() - began
        return unsolved

    def step_toward(self, until: float) -> Unsolved | None:
        """Take one step toward an output time, which the last step meets exactly."""
        began, clock = perf_counter(), self.clock
        if clock.equal_steps == clock.planned or not self.problem.method.keeps_bounds:
            self._plan(until)
        unsolved = self.stepper.step(clock.steps + 1, clock.origin, clock.dt, clock.equal_steps)
        if not unsolved:
            clock.steps += 1
            clock.equal_steps += 1
            last = clock.equal_steps == clock.planned
            clock.time = until if last else clock.origin + clock.equal_steps * clock.dt
        clock.solver_seconds += perf_counter() - began
        return unsolved

    def _plan(self, until: float) -> None:
        clock, speed = self.clock, self.stepper.transport.speed
        needed = fewest_steps(until - clock.time, self.problem.step_limit(speed))
        if speed > _RUNAWAY * self.problem.speed > 0 or clock.steps + needed > limits.STEPS:
            raise refuse(
                "entropy.kind",
                "quadratic",
                f"the Galerkin solution overshoots so far that its wave speed is {speed:.3g}, "
                f"against {self.problem.speed:.3g} for the data",
                'Use "bounded_barrier", or fewer moments.points, which reach less far into a tail.',
            )
        if needed != clock.planned - clock.equal_steps:
            clock.origin, clock.dt = clock.time, (until - clock.time) / needed
            clock.planned, clock.equal_steps = needed, 0

    def extremes(self) -> tuple[float, float]:
        """The least and greatest value at any node of any cell, in any stage so far."""
        seen, inner = (
            self.stepper.transport.extremes,
            self.stepper.closure.nodes[self.stepper.subdomain.inner],
        )
        low, high = min(seen[:, 0].min(), inner.min()), max(seen[:, 1].max(), inner.max())
        lows, highs = zip(*self._ranks.everyones((float(low), float(high))), strict=True)
        return min(lows), max(highs)

    def newton_iterations(self) -> int:
        """The Newton steps on all ranks so far."""
        return self._ranks.sums(self.stepper.closure.iterations)[0]

    def at_the_ends(self, array: np.ndarray) -> np.ndarray:
        """An array whose last axis is (left, right), with each side from the rank at that end."""
        each = self._ranks.everyones(array)
        return np.stack([each[0][..., 0], each[-1][..., 1]], axis=-1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array with a row per cell that later steps depend on."""
        history = {
            f"history_{slot}": past for slot, past in enumerate(self.stepper.transport.history)
        }
        return self.stepper.closure.state() | history

    def totals(self) -> dict[str, Any]:
        """The rest of the state, as plain numbers."""
        return {
            "clock": asdict(self.clock),
            "extremes": self.extremes(),
            "newton_iterations": self.newton_iterations(),
            "end_fluxes": self.at_the_ends(self.stepper.transport.end_fluxes).tolist(),
            "passed": self.at_the_ends(self.stepper.transport.passed).tolist(),
        }

    def restore(self, totals: dict[str, Any]) -> None:
        """Continue from `totals`, once `arrays` are filled."""
        stepper = self.stepper
        self.clock = Clock(**totals["clock"])
        stepper.transport.extremes[:] = np.array(totals["extremes"])[:, None]
        stepper.closure.iterations = totals["newton_iterations"] if self._ranks.leads else 0
        stepper.transport.end_fluxes[:], stepper.transport.passed[:] = (
            totals["end_fluxes"],
            totals["passed"],
        )
        stepper.transport.follow_solution()
