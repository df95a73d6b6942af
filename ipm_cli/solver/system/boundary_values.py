"""What a system's boundaries are given during a step, in the form that the schemes read."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas.operations import Call
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv.system_line import INNER
from ipm_cli.physics.system import OUTFLOW, STATE, WALL
from ipm_cli.solver.step_samples import StepSamples
from ipm_cli.solver.stepper import Step


class BoundaryValues:
    """One boundary's `rule`, and its table: (sides or 1, samples, values and weight, nodes)."""

    def __init__(self, problem: SystemProblem, number: int) -> None:
        """For the boundary of this number. In the plane, an inflow is spread over its sides."""
        boundary, equation, rim = (
            problem.model.boundaries[number],
            problem.model.equation,
            problem.rim(number),
        )
        self._problem, self._boundary = problem, boundary
        self.rule = {"periodic": INNER, "outflow": OUTFLOW, "wall": WALL}.get(boundary.kind, STATE)
        self._fixed: Floats | None = None
        self._shares: Callable[[Floats], Floats] | None = None
        self._conveyance: Callable[[Floats], Floats] | None = None
        if not boundary.values:
            ones, held = pad_columns(np.ones((1, len(problem.points)))), self.rule == STATE
            state = rim.initial(rim.cells) if held else dict.fromkeys(equation.state, ones)
            rows = [state[name] for name in equation.state] + [ones] * equation.extra_given
            if self.rule == OUTFLOW and (outside := equation.outside(rim, problem.xi)) is not None:
                rows = list(pad_columns(outside).swapaxes(0, 1))
            self._fixed = np.stack(np.broadcast_arrays(*rows, ones), axis=1)[:, None]
            return
        self.rule, names = equation.rule(set(boundary.values))
        self._names = [*names, *[None] * (equation.components + equation.extra_given - len(names))]
        self._placed = any(f.names & boundary.at.keys() for f in boundary.values.values())
        if "slope" in names:
            self._conveyance = equation.conveyance(boundary.values["slope"], rim, problem.xi)
        if boundary.at and "inflow" in names:
            self._shares = lambda _: np.array(1 / rim.lengths.sum())
            if not self._placed:
                xi = {name: pad_columns(values) for name, values in problem.xi.items()}
                self._shares = equation.shares(rim.lengths[:, None], rim.initial(rim.cells), xi)
        # One formula with the jumps and pulses of all. Unlike factors keep them from cancelling.
        each = enumerate(boundary.values.items())
        terms = (Call("*", (0.9**k / problem.size_of(n), f.tree)) for k, (n, f) in each)
        guide = next(iter(boundary.values.values()))
        guide = replace(guide, tree=reduce(lambda *two: Call("+", two), terms))
        self._samples = StepSamples(
            problem,
            guide.at(**boundary.middle),
            1.0,
            (lambda times: [times]) if self._placed else lambda times: self._values({"t": times}),
        )
        if not boundary.varies:
            self._fixed = self.during(Step(0, 0.0, 0.0, 0))

    def _values(self, at: dict[str, Floats]) -> list[Floats]:
        problem, given = self._problem, self._boundary.values
        return [
            problem.boundary_values(name, given[name], at | problem.xi) if name else 0 * at["t"]
            for name in self._names
        ]

    def during(self, step: Step) -> Floats:
        """The table for a step."""
        if self._fixed is not None:
            return self._fixed
        table = self._samples.during(step)[None]
        if self._placed:
            times, weights = np.moveaxis(table[..., : len(self._problem.points)], 2, 0)
            at = {name: values[:, None] for name, values in self._boundary.at.items()}
            rows = np.broadcast_arrays(*self._values(at | {"t": times}), weights)
            table = pad_columns(np.stack(rows, axis=2))
        if self._conveyance:
            values = self._conveyance(table[:, :, 0])
            table = pad_columns(np.broadcast_to(table, (len(values), *table.shape[1:])))
            table[:, :, 0] = values
        if self._shares:  # as a discharge, with the step's mean as the only sample
            inflow = (table[:, :, 0] * table[:, :, -1]).sum(axis=1)
            inflow = inflow * self._shares(inflow[0])
            table = np.zeros((len(inflow), 1, *table.shape[2:]))
            table[:, 0, 0], table[:, 0, -1] = inflow, 1.0
        return table
