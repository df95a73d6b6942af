"""What a system's boundaries are given during a step, in the form that the schemes read."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas.operations import Call
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.physics.boundaries import INNER, SPARE_SLOTS, rules_of
from ipm_cli.solver.step_samples import StepSamples
from ipm_cli.solver.stepper import Step

_POINTS, _VARYING_POINTS = 1024, 64  # on a side, for a mean that is taken once or in every step


class BoundaryValues:
    """One boundary's `rule`, and its table: (sides or 1, samples, values and weight, nodes)."""

    def __init__(self, problem: SystemProblem, number: int) -> None:
        """For the boundary of this number."""
        self._problem, self._rule = problem, problem.boundary_rules[number]
        boundary, equation = self._rule.boundary, problem.model.equation
        joined, count = boundary.kind == "periodic", equation.components + SPARE_SLOTS
        self.rule = INNER if joined else rules_of(equation.physics).index(type(self._rule))
        self._boundary = boundary
        self._fixed: Floats | None = None
        if not boundary.values:
            given = self._rule.fixed()[..., : len(problem.points)]
            table = np.zeros((len(given), 1, count + 1, len(problem.points)))
            table[:, 0, : given.shape[1]], table[:, 0, -1] = given, 1.0
            self._fixed = pad_columns(table)
            return
        self._slots = [*self._rule.slots(), *[0.0] * count][:count]
        # One formula with the jumps and pulses of all. Unlike factors keep them from cancelling.
        each = enumerate(boundary.values.items())
        terms = (Call("*", (0.9**k / problem.size_of(n), f.tree)) for k, (n, f) in each)
        guide = next(iter(boundary.values.values()))
        guide = replace(guide, tree=reduce(lambda *two: Call("+", two), terms))
        self._samples = StepSamples(
            problem,
            guide.at(**boundary.middle),
            1.0,
            (lambda times: [times])
            if boundary.varies_along
            else lambda times: self._values({"t": times}),
        )
        if not boundary.varies:
            self._fixed = self.during(Step(0, 0.0, 0.0, 0))

    def _values(self, at: dict[str, Floats]) -> list[Floats]:
        problem, given = self._problem, self._boundary.values
        return [
            problem.boundary_values(slot, given[slot], at | problem.xi)
            if isinstance(slot, str)
            else slot + 0 * at["t"]
            for slot in self._slots
        ]

    def during(self, step: Step) -> Floats:
        """The table for a step."""
        if self._fixed is not None:
            return self._fixed
        table = self._samples.during(step)[None]
        if self._boundary.varies_along:
            times, weights = np.moveaxis(table[..., : len(self._problem.points)], 2, 0)
            table = pad_columns(np.stack(np.broadcast_arrays(*self._along(times), weights), axis=2))
        return self._rule.adjusted(table)

    def _along(self, times: Floats) -> list[Floats]:
        """The values in the middle of each side; but the mean over it, for a total."""
        sides, sums = self._rule.sides, [np.zeros((1, 1, 1))] * len(self._slots)
        count = (
            (_VARYING_POINTS if self._boundary.varies else _POINTS) if self._rule.is_total else 1
        )
        offsets = ((np.arange(count) + 0.5) / count - 0.5)[:, None, None, None]
        tangents = (sides.normals[:, ::-1] * [-1, 1] * sides.lengths[:, None]).T[..., None, None]
        middles = self._boundary.at
        for part in chunks(count, len(sides.lengths) * times.size):
            at = {
                n: middles[n][:, None] + offsets[part] * way
                for n, way in zip("xy", tangents, strict=True)
            }
            found = (v * np.ones_like(offsets[part]) for v in self._values(at | {"t": times}))
            sums = [so_far + values.sum(axis=0) for so_far, values in zip(sums, found, strict=True)]
        return [each / count for each in sums]
