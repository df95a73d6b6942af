"""What a system's boundaries are given during a step, in the form that the schemes read."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Call
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.data.averaging import segment_averages
from ipm_cli.grids.data.means import TOLERANCE
from ipm_cli.physics.boundaries import INNER, SPARE_SLOTS, rules_of
from ipm_cli.solver.step_samples import StepSamples
from ipm_cli.solver.stepper import Step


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
        each = ((n, part) for n, f in boundary.values.items() for part in self._courses(f))
        terms = (Call("*", (0.9**k / problem.size_of(n), f.tree)) for k, (n, f) in enumerate(each))
        guide = next(iter(boundary.values.values()))
        self._samples = StepSamples(
            problem,
            replace(guide, tree=reduce(lambda *two: Call("+", two), terms)),
            1.0,
            (lambda times: [times])
            if boundary.varies_along
            else lambda times: self._values({"t": times}),
        )
        if not boundary.varies:
            self._fixed = self.during(Step(0, 0.0, 0.0, 0))

    def _courses(self, formula: Formula) -> Iterator[Formula]:
        """Formulas of t and ξ with the pulses of one that may be 0 on most sides."""
        middles, problem = self._boundary.at, self._problem
        terms = formula.separated({"t"}, middles.keys()) if "t" in formula.names else []
        if not (terms and formula.names & middles.keys()):
            yield formula.at(**self._boundary.middle)
            return
        at = {name: np.median(values) for name, values in problem.xi.items()}
        at |= {**middles, "t": np.linspace(0, problem.config.time.span, 65)}
        for in_time, shape in terms:
            if "t" in shape.names:
                side = np.nan_to_num(np.abs(shape.unchecked(at))).sum(axis=1).argmax()
                in_time = in_time.times(shape.at(**{n: v.item(side) for n, v in middles.items()}))
            yield in_time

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
        at = {"t": times}
        values = self._values({n: v[:, None] for n, v in self._boundary.at.items()} | at)
        if self._rule.is_total:
            values[0] = np.zeros(1)
            for in_time, shape, fixed in self._terms:
                mean = self._side_means(shape, at) if fixed is None else fixed
                values[0] = values[0] + in_time(self._problem.xi | at) * mean
        return values

    @cached_property
    def _terms(self) -> list[tuple[Formula, Formula, Floats | None]]:
        """A total as Σ a(t) · b(x, y), with the means of each b that does not move."""
        (total,) = self._boundary.values.values()
        return [
            (a, b, None if "t" in b.names else self._side_means(b, {}))
            for a, b in total.separated({"t"}, {"x", "y"})
        ]

    def _side_means(self, formula: Formula, at: dict[str, Floats]) -> Floats:
        sides, at = self._rule.sides, self._problem.xi | at
        at |= {axis: middles[:, None] for axis, middles in self._boundary.at.items()}
        tangents = (sides.normals[:, ::-1] * [-1, 1]).T[..., None, None]
        return segment_averages(formula, at, tangents, sides.lengths[:, None, None], TOLERANCE)
