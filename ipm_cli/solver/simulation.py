"""The one time loop, with its clock and the steps between output times."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any, Literal

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.ranks import Ranks
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.problem import Problem, fewest_steps
from ipm_cli.solver.measures.observer import Measures
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.scalar.stepper import ScalarStepper
from ipm_cli.solver.stepper import Step, Stepper
from ipm_cli.solver.subdomain import Arrays, subdomain_of
from ipm_cli.solver.system.stepper import SystemStepper

_MOST_PLANS = 10_000  # that are kept for another run to follow


def _stepper_for(problem: Problem) -> Any:
    if problem.is_implicit:
        from ipm_cli.solver.system.implicit import ImplicitStepper  # which loads SciPy's solvers

        return ImplicitStepper
    if not problem.quadrature.adaptive:
        return ScalarStepper if problem.model.is_paper_case else SystemStepper
    from ipm_cli.solver.adaptive import scalar, system  # so that they slow no other method's start

    return scalar.AdaptiveScalar if problem.model.is_paper_case else system.AdaptiveSystem


@dataclass
class Clock:
    """`equal_steps` of the `planned` steps of size `dt` have been taken since the time `origin`."""

    time: float = 0.0
    steps: int = 0
    origin: float = 0.0
    dt: float = 0.0
    planned: int = 0
    equal_steps: int = 0
    speed: float = 0.0  # for which they were last found to be the fewest
    solver_seconds: float = 0.0
    plans: list[list[float]] = field(default_factory=list)  # each speed so far, after its origin


class Simulation:
    """Carries a problem through time; on the `plans` of another run, as far as its waves allow."""

    def __init__(
        self,
        problem: Problem,
        nodes: Floats,
        ranks: Ranks,
        team: Team,
        plans: Sequence[list[float]] = (),
    ) -> None:
        self.problem, self.clock, self._ranks, self._plans = problem, Clock(), ranks, plans
        self.stepper: Stepper = _stepper_for(problem)(
            problem, nodes, subdomain_of(problem, ranks), team
        )
        self.measures, self._team = Measures(self.stepper), team
        self.observers: list[Observer] = [self.measures]
        self._replans = self.stepper.follows_speed or len(plans) > 1
        self._next_stop = problem.timeline.next_stop

    def load_kernels(self) -> None:
        """Compile or load all that the steps will call."""
        self._team.load_kernels()
        self.stepper.load_kernels()
        if self.stepper.flows:
            self.stepper.flows.load_kernels()
        for observer in self.observers:
            observer.load_kernels()

    def start(self) -> Unsolved | None:
        """Close the initial data."""
        began = perf_counter()
        unsolved = self.stepper.start()
        self.clock.solver_seconds += perf_counter() - began - self.stepper.idle_seconds
        for observer in () if unsolved else self.observers:
            observer.start()
        return unsolved

    def run(self) -> Unsolved | Literal["interrupted"] | None:
        """Step from the present state through all output times that remain."""
        for until in [t for t in self.problem.settings.output_times[1:] if not self.reached(t)]:
            while not self.reached(until):
                for observer in self.observers:
                    if not observer.may_go_on():
                        return "interrupted"
                if unsolved := self.step_toward(until):
                    return unsolved
            for observer in self.observers:
                observer.at_output_time()
        return None

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return self.clock.time / self.problem.settings.end

    @property
    def residual(self) -> float | None:
        """That of a steady run, as a share of its first."""
        return None

    @property
    def shortfall(self) -> str:
        """Why a run that has `reached` its end has no answer, if so."""
        return ""

    def history(self) -> dict[str, list[Any]]:
        """Columns with a row for some of the steps."""
        return {}

    def reached(self, until: float) -> bool:
        """Whether no step is left before an output time."""
        return self.clock.time >= until

    def step_toward(self, until: float) -> Unsolved | None:
        """Take a step, or several at once, toward an output time, which the last meets exactly."""
        began = perf_counter()
        unsolved = self._step_toward(until)
        self.clock.solver_seconds += perf_counter() - began
        return unsolved

    def _step_toward(self, until: float) -> Unsolved | None:
        clock, stepper = self.clock, self.stepper
        speed = (self._plans and self._followed_speed()) or stepper.speed
        stop = self._plan(until, speed) if self._replans else until
        if clock.equal_steps == clock.planned:
            self._plan(until, speed)
        while (unsolved := stepper.step(step := self._next())) == "too long":
            stop = self._plan(until, stepper.speed)
        taken = unsolved.after if unsolved else step.span
        clock.steps += taken
        clock.equal_steps += taken
        for observer in self.observers if step.span > 1 else ():
            observer.passed(map(step.time, range(1, min(taken + 1, step.span))))
        if not unsolved:
            clock.time = stop if step.last else step.time(taken)
            self._observe(step)
        elif taken:
            clock.time = step.time(taken)
        return unsolved

    def _observe(self, step: Step) -> None:
        for observer in self.observers:
            observer.after_step(step, self.clock.time)

    def _next(self) -> Step:
        clock, stepper = self.clock, self.stepper
        left, span = clock.planned - clock.equal_steps, 1
        if not self._replans:
            most = min(left, *(observer.room for observer in self.observers))
            span = stepper.steps_at_once(clock.steps + 1, clock.equal_steps, most)
        return Step(
            clock.steps + 1, clock.origin, clock.dt, clock.equal_steps, 1.0, span, span == left
        )

    def _followed_speed(self) -> float:
        if len(self._plans) == _MOST_PLANS:
            return 0.0
        speed = self._plans[bisect_right(self._plans, [self.clock.time, float("inf")]) - 1][1]
        # A stepper with a fixed speed would not notice a step that is too long.
        return speed if self.stepper.follows_speed else max(speed, self.stepper.speed)

    def _plan(self, until: float, speed: float) -> float:
        """The fewest equal steps to the next time at which one must end. Returns that time."""
        clock, limit = self.clock, self.problem.step_limit(speed)
        stop, left = self._next_stop(clock.time, until, limit), clock.planned - clock.equal_steps
        goes_on = left and abs(clock.origin + clock.planned * clock.dt - stop) <= 1e-14 * stop
        if goes_on and speed == clock.speed:
            return stop
        clock.speed, needed = speed, fewest_steps(stop - clock.time, limit)
        if needed != left or not goes_on:
            self.problem.refuse_steps(speed, clock.steps + needed)
            clock.origin, clock.dt = clock.time, (stop - clock.time) / needed
            clock.planned, clock.equal_steps = needed, 0
            if len(clock.plans) < _MOST_PLANS and not (clock.plans and clock.plans[-1][1] == speed):
                clock.plans.append([clock.time, speed])
        return stop

    def totals(self) -> dict[str, Any]:
        """The state besides all arrays, as plain numbers."""
        updates = self._ranks.sums(self.stepper.node_updates)[0]
        own = {"clock": asdict(self.clock), "node_updates": updates}
        for observer in self.observers:
            own |= observer.totals()
        return own | self.stepper.totals()

    def arrays(self, per_cell: bool) -> Arrays:
        """Those of the observers."""
        return {n: a for observer in self.observers for n, a in observer.arrays(per_cell).items()}

    def restore(self, totals: dict[str, Any]) -> None:
        """Continue from `totals`, once all arrays are filled."""
        self.clock = Clock(**totals["clock"])
        self.stepper.node_updates = totals.get("node_updates", 0) * self._ranks.leads
        self.stepper.restore(totals)
        for observer in self.observers:
            observer.restore(totals)
