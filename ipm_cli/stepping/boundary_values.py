"""What a system's boundaries are given during a step, in the form that the schemes read."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.data.boundaries import Boundary
from ipm_cli.equations.system import OUTFLOW, STATE, WALL
from ipm_cli.finite_volume.nodal import INNER
from ipm_cli.formulas.operations import Call
from ipm_cli.problem.free import FreeProblem
from ipm_cli.stepping.step_samples import StepSamples
from ipm_cli.stepping.stepper import Step

Initial = Callable[[], dict[str, Floats]]  # the quantities that its cells begin with


class BoundaryValues:
    """One boundary's `rule`, and its table: (sides or 1, samples, values and weight, nodes)."""

    def __init__(
        self, problem: FreeProblem, boundary: Boundary, initial: Initial, lengths: Floats | None
    ) -> None:
        """In the plane, an inflow is spread over sides of these `lengths`."""
        self._problem, self._boundary, equation = problem, boundary, problem.model.equation
        self.rule = {"periodic": INNER, "outflow": OUTFLOW, "wall": WALL}.get(boundary.kind, STATE)
        self._fixed: Floats | None = None
        self._shares: Callable[[Floats], Floats] | None = None
        if not boundary.values:
            ones, held = pad_columns(np.ones((1, len(problem.points)))), self.rule == STATE
            state = initial() if held else dict.fromkeys(equation.state, ones)
            rows = np.broadcast_arrays(*(state[name] for name in equation.state), ones)
            self._fixed = np.stack(rows, axis=1)[:, None]
            return
        self.rule, names = equation.rule(set(boundary.values))
        self._names = [*names, *[None] * (equation.components - len(names))]
        self._placed = any(f.names & boundary.at.keys() for f in boundary.values.values())
        if lengths is not None and "inflow" in names:
            self._shares = lambda _: np.array(1 / lengths.sum())
            if not self._placed:
                xi = {name: pad_columns(values) for name, values in problem.xi.items()}
                self._shares = equation.shares(lengths[:, None], initial(), xi)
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
        if self._shares:  # as a discharge, with the step's mean as the only sample
            inflow = (table[:, :, 0] * table[:, :, -1]).sum(axis=1)
            inflow = inflow * self._shares(inflow[0])
            table = np.zeros((len(inflow), 1, *table.shape[2:]))
            table[:, 0, 0], table[:, 0, -1] = inflow, 1.0
        return table
