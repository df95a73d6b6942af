"""Given values at the ends of the line, in the paper's case."""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.closure.closures import (
    Closure,
)
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.solver.step_samples import StepSamples
from ipm_cli.solver.subdomain import LinePart


def samples_at(problem: ScalarProblem, side: int) -> StepSamples | None:
    """A boundary value that varies, with its flux."""
    boundary = problem.model.boundaries[side]
    if not (formula := boundary.value) or not boundary.varies:
        return None

    def rows(times: Floats) -> list[Floats]:
        values = problem.within_bounds(side, times, formula(problem.xi | {"t": times}))
        return [values, problem.waves.equation.flux(problem.xi | {"u": values})]

    return StepSamples(problem, formula, max(map(abs, problem.bounds)), rows)


class GhostValues:
    """Dirichlet values. Ghost cells are closed too, or a constant state would send waves."""

    def __init__(self, problem: ScalarProblem, closure: Closure, subdomain: LinePart) -> None:
        self._problem, self._closure = problem, closure
        self._rows = [subdomain.prescribed_rows(side) for side in (0, 1)]
        self._nothing = self._rows[0][:0]

    def update(self, step: int, time: float) -> Ints:
        """Set the values at `time`; returns the rows that now need closing."""
        problem, closure, changed = self._problem, self._closure, self._nothing
        for side, boundary in enumerate(problem.model.boundaries):
            if boundary.kind != "dirichlet" or (step and not boundary.varies):
                continue
            rows = self._rows[side]
            closure.changed_at[rows] = step
            if step and problem.settings.reconstruction.ghosts == 1:
                continue  # only slopes read them: the flux through the end has data of its own
            # Every rank evaluates the formula, so that a fault in it stops them all alike.
            time = min(time, problem.settings.end)
            inside = problem.within_bounds(
                side, time, problem.model.boundary_values(side, time, problem.xi)
            )
            closed = closure.nodes[rows]
            closure.nodes[rows] = pad_columns(inside)
            closure.project(rows)
            closure.nodes[rows] = closed  # stands if the moments have moved by less than τ
            changed = np.concatenate([changed, rows])
        return changed
