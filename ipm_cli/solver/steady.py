"""A run in pseudo-time, which goes on until the solution has settled or plainly will not."""

import math
from dataclasses import InitVar, asdict, dataclass, field
from typing import Any

from ipm_cli.closure.closures import Unsolved
from ipm_cli.grids.data.means import cells_across
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.stepper import Step, Stepper

_LEAST_FIRST = 1e-8  # the first residual of data that are steady already is only round-off
_GAIN = 0.9


@dataclass
class Residuals(Observer):
    """Those so far, and the last step at which they have made progress."""

    stepper: InitVar[Stepper]
    steps: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # as shares of `first`
    first: float = 0.0
    peak: float = 0.0
    best: float = 0.0
    best_at: int = 0

    def __post_init__(self, stepper: Stepper) -> None:
        self._stepper = stepper

    def after_step(self, step: Step, time: float) -> None:
        """A rise to a new height is progress too: a wave has reached something."""
        if (step.number - 1) % self._stepper.residual_every:
            return
        residual = self._stepper.residual(step.dt)
        self.first = self.first or max(residual, _LEAST_FIRST)
        self.steps.append(step.number)
        self.values.append(value := residual / self.first)
        self._stepper.adapt(value)
        if value < _GAIN * self.best or value > 2 * self.peak:
            self.peak, self.best, self.best_at = max(self.peak, value), value, step.number

    def totals(self) -> dict[str, Any]:
        return {"residuals": asdict(self)}

    def restore(self, totals: dict[str, Any]) -> None:
        vars(self).update(totals["residuals"])


class SteadySimulation(Simulation):
    """Its time counts the steps."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.residuals, self._time = Residuals(self.stepper), self.problem.config.time
        self.observers.append(self.residuals)
        across = cells_across(self.problem.model.grid)
        self._patience = 1000 + 20 * across  # waves may cross the domain so often without progress

    @property
    def residual(self) -> float:
        return self.residuals.values[-1] if self.residuals.values else 1.0

    @property
    def progress(self) -> float:
        least = max(min(self.residuals.values, default=1.0), self._time.residual)
        return abs(math.log(min(least, 1.0)) / math.log(min(self._time.residual, 0.5)))

    @property
    def shortfall(self) -> str:
        if self.residual <= self._time.residual:
            return ""
        steps, least = self.clock.steps, min(self.residuals.values, default=1.0)
        text = f"After {steps:,} steps the residual is {self.residual:.2g} of the first, and "
        if steps >= self._time.max_steps:
            return f"{text}time.max_steps is reached. Raise that, or time.residual."
        milder = f"try scheme.order = {2 if self.problem.settings.order == 1 else 1}, "
        return (
            f"{text}has not fallen below {least:.2g}. The flow may not be steady at every ξ: give "
            f"time.end a number to see. Otherwise {milder}lower time.cfl, or raise time.residual."
        )

    def reached(self, until: float) -> bool:
        steps, found = self.clock.steps, self.residuals
        stalled = steps - found.best_at > max(self._patience, found.best_at / 2)
        settled = steps > 0 and self.residual <= self._time.residual
        return settled or stalled or steps >= self._time.max_steps

    def _step_toward(self, until: float) -> Unsolved | None:
        while not ((unsolved := self._step()) or self.stepper.may_pause or self.reached(until)):
            pass
        return unsolved

    def _step(self) -> Unsolved | None:
        clock, stepper = self.clock, self.stepper
        while True:
            dt = self.problem.step_limit(stepper.speed or 1.0)
            step = Step(clock.steps + 1, 0.0, dt, 0, self.residual)
            if (unsolved := stepper.step(step)) != "too long":
                break
        if not unsolved:
            clock.steps += 1
            clock.time = float(clock.steps)
            self._observe(step)
        return unsolved

    def history(self) -> dict[str, list[Any]]:
        return {"step": self.residuals.steps, "residual": self.residuals.values}


def simulation_of(problem: Any, *arguments: Any) -> Simulation:
    """In time, or in pseudo-time."""
    return (SteadySimulation if problem.settings.steady else Simulation)(problem, *arguments)
