"""Implicit steps toward a steady state of gas or water in the plane.

They come in cycles. Each begins with a new matrix, so a run pauses only between two of them. Each
ends with an explicit step, whose residual tells whether the cycle stands or is taken again with
shorter steps. If even those fail or stall, as while a flood's front moves one cell in any step,
explicit steps take over for a while.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv.integrators import INTEGRATORS
from ipm_cli.fv.stage import squared_changes
from ipm_cli.methods.cell_closure import Limits
from ipm_cli.solver.stepper import RESIDUAL_EVERY, Step
from ipm_cli.solver.subdomain import PlanePart
from ipm_cli.solver.system.linear_solver import LinearSolver
from ipm_cli.solver.system.schemes import ByFaces
from ipm_cli.solver.system.stepper import SystemStepper

_LEAST, _FIRST, _MOST, _GROWTH = 3.0, 10.0, 100.0, 3.0  # of σ
_REGAINED = 1.25  # in each cycle, after one that has failed
_SHORTEST, _LONGEST = 4, 20  # steps of a cycle
_ASTRAY, _WORSE = 20, 5  # times the best residual, within a cycle and at its end
_PATIENCE, _LEAST_PAUSE = 150, 1000  # steps without halving the residual; explicit ones after that
_RECOVERY = 100  # how much sooner a limiter that has flickered recovers than in explicit steps


@dataclass
class Course:
    """How the implicit steps stand."""

    explicit_until: int = 0  # the last step of a pause
    sigma: float = _FIRST
    most: float = _MOST  # to which σ may grow
    length: int = _SHORTEST  # of the cycle
    left: int = 0  # of its steps
    best: float = 1.0  # the residual when it last halved
    since: int = 0  # the steps since that
    has_flickered: bool = False


class ImplicitStepper(SystemStepper):
    """Between the stage and the closure it solves for a far longer step."""

    _scheme: ByFaces

    def __init__(
        self, problem: SystemProblem, nodes: Floats, subdomain: PlanePart, team: Team
    ) -> None:
        super().__init__(problem, nodes, subdomain, team)
        self._solver = LinearSolver(problem, subdomain, team, self._own_physics, 1 / self._units)
        self._squares, self._saved = np.zeros(subdomain.count), list[np.ndarray]()
        self._course, self._steps = Course(), 0
        self._follow_course()

    def _follow_course(self) -> None:
        self._is_implicit = not self._course.explicit_until
        usual = self.problem.settings.integrator
        self._integrator = INTEGRATORS["euler"] if self._is_implicit else usual
        self._stages = self._integrator.stages
        self.residual_every = 1 if self._is_implicit else RESIDUAL_EVERY

    @property
    def may_pause(self) -> bool:
        return not self._course.left

    def step(self, step: Step) -> Unsolved | Literal["too long"] | None:
        course, self._steps = self._course, step.number
        if not self._is_implicit:
            return super().step(step)
        if not course.left:
            course.left = course.length
            self._saved = [array.copy() for array in self._memory()]
        stop = super().step(step._replace(residual=self._recovery(step.residual)))
        if isinstance(stop, Unsolved):
            self._go_back()
            return "too long"
        return stop

    def _recovery(self, residual: float) -> float:
        """That of the limiter. A full one leaves no trace of the way, but may flicker."""
        course = self._course
        if course.since >= _LONGEST:
            course.has_flickered |= course.best < 1 / _RECOVERY
            return 0.0
        return _RECOVERY * residual if course.has_flickered else 1.0

    def _memory(self) -> list[np.ndarray]:
        return [*self.arrays().values(), self._seen_before]

    def _pause(self) -> None:
        self._course.explicit_until = 2 * self._steps + _LEAST_PAUSE

    def _go_back(self) -> None:
        course = self._course
        for array, saved in zip(self._memory(), self._saved, strict=True):
            array[:] = saved
        course.sigma, course.length, course.left = course.sigma / _GROWTH, _SHORTEST, 0
        course.most = course.sigma
        if course.sigma < _LEAST:
            self._pause()
        self._accepted, self._retries = False, 0
        self._follow_course()

    def adapt(self, residual: float) -> None:
        course = self._course
        if not self._is_implicit:
            if self._steps >= course.explicit_until:
                self._course = Course(best=residual)
        elif not residual <= (_ASTRAY if course.left > 1 else _WORSE) * course.best:
            self._go_back()
        else:
            course.left, course.since = course.left - 1, course.since + 1
            if residual < course.best / 2:
                course.best, course.since = residual, 0
            if not course.left:
                course.most = min(_REGAINED * course.most, _MOST)
                course.sigma = min(_GROWTH * course.sigma, course.most)
                if course.since >= _PATIENCE:
                    self._pause()
                course.length = min(2 * course.length, _LONGEST)
        self._follow_course()

    def _settle(self, step: Step, index: int) -> Unsolved | None:
        cells, inner = self._projection, self.subdomain.inner
        if step.number and self._is_implicit:
            cells.project_change(self._scheme.cells)
            squared_changes(cells.new[inner], cells.nodes[inner], self._units, self._squares)
            if self._course.left > 1:
                self._lengthen(step)
        return super()._settle(step, index)

    def _lengthen(self, step: Step) -> None:
        cells, tiles, course, solver = (
            self._projection,
            self._scheme.tiles,
            self._course,
            self._solver,
        )
        begins = course.left == course.length
        if len(stale := tiles if begins else solver.stale(cells.nodes, tiles)):
            stage = self._stage_of(step, 0, 0.0)
            advance, rates = self._scheme.at_first_order(self._physics, stage, step)
            solver.linearize(advance, cells.nodes, rates, stale, course.sigma)
        if begins:
            solver.begin_cycle()
        solver.solve(cells.nodes, self._data, cells.new, tiles)

    def _limits(self, step: Step, index: int) -> Limits:
        """Over so long a step, the last ansatz will not do."""
        limits = super()._limits(step, index)
        return limits._replace(lagging=limits.lagging and not self._is_implicit)

    def load_kernels(self) -> None:
        super().load_kernels()
        cells, none = self._projection, self._cells[:0]
        cells.project_change(none)
        squared_changes(cells.new[:0], cells.nodes[:0], self._units, self._squares)
        self._solver.linearize(
            lambda *_: None,
            cells.nodes,
            self._squares,
            self._solver.stale(cells.nodes, none),
            _FIRST,
        )
        self._solver.solve(cells.nodes, self._data, cells.new, none)

    def release(self) -> None:
        super().release()
        self._saved.clear()
        vars(self).pop("_solver", None)

    def _squared_changes(self) -> Floats:
        if not self._is_implicit:
            return super()._squared_changes()
        return self._squares / self._data.shape[2]

    def totals(self) -> dict[str, Any]:
        return super().totals() | {"implicit": asdict(self._course) | {"left": 0}}

    def restore(self, totals: dict[str, Any]) -> None:
        super().restore(totals)
        self._course = Course(**totals.get("implicit", {}))
        self._follow_course()
