"""What acts on a system from outside during a step: its two ends, and rain or another supply."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ipm_cli.arrays import Floats, chunks
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.data.averaging import averages, panels
from ipm_cli.data.initial_data import cell_averages
from ipm_cli.equations.system import OUTFLOW, STATE, WALL
from ipm_cli.finite_volume.nodal import INNER, End
from ipm_cli.formulas import Formula
from ipm_cli.formulas.operations import Call
from ipm_cli.problem.free import FreeProblem
from ipm_cli.problem.survey import admissible
from ipm_cli.solver.step_samples import TOLERANCE, StepSamples
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain


class Forcing:
    """`initial` holds the quantities of the two outermost cells, which a plain far field keeps."""

    def __init__(self, problem: FreeProblem, subdomain: Subdomain, initial: Floats) -> None:
        self._problem, self._subdomain = problem, subdomain
        self._left, self._right = (self._end(side, initial[side]) for side in (0, 1))
        self._supply = self._supplier(problem.model.equation.supply)

    def during(self, step: Step) -> tuple[End, End, Floats]:
        """The two ends, and the supply as the rows of a `nodal.Stage`."""
        return self._left(step), self._right(step), self._supply(step)

    def _size(self, name: str) -> float:
        return max(map(abs, self._problem.spans.get(name, [0.0]))) or 1.0

    def _end(self, side: int, initial: Floats) -> Callable[[Step], End]:
        problem, model = self._problem, self._problem.model
        boundary, ones = model.boundaries[side], np.ones_like(initial[:1])
        rule = {"periodic": INNER, "outflow": OUTFLOW, "wall": WALL}.get(boundary.kind, STATE)
        names: list[str | None] = []
        if boundary.values:
            rule, names = model.equation.rule(set(boundary.values))
        rule = rule if self._subdomain.at_end[side] else INNER
        if not names:
            fixed = End(rule, np.vstack([initial[: model.equation.components], ones])[None])
            return lambda _: fixed

        def rows(times: Floats) -> list[Floats]:
            at, values = {"t": times} | problem.xi, boundary.values
            return [
                admissible(model, n, values[n], values[n](at), at) if n else 0 * times
                for n in names
            ]

        # One formula with the jumps and pulses of all. Unlike factors keep them from cancelling.
        terms = (
            Call("*", (0.9**k / self._size(n), f.tree))
            for k, (n, f) in enumerate(boundary.values.items())
        )
        guide = replace(
            next(iter(boundary.values.values())), tree=reduce(lambda *two: Call("+", two), terms)
        )
        samples = StepSamples(problem, guide, 1.0, rows)
        if boundary.varies:
            return lambda step: End(rule, samples.during(step))
        fixed = End(rule, samples.during(Step(0, 0.0, 0.0, 0)))
        return lambda _: fixed

    def _supplier(self, formula: Formula | None) -> Callable[[Step], Floats]:
        problem, subdomain, grid = self._problem, self._subdomain, self._problem.model.grid
        cells = subdomain.places.clip(0, grid.cells - 1)
        if formula is None:
            return lambda _: pad_columns(np.zeros((0, len(problem.points))))
        in_time, in_space = formula.factors("t")
        if "x" in in_time.names:
            centres = grid.position(cells + 0.5)
            return lambda step: subdomain.ranks.together(
                lambda: self._cell_by_cell(formula, centres, step)
            )
        shape = pad_columns(
            subdomain.ranks.together(
                lambda: cell_averages(
                    in_space, grid, cells if "x" in in_space.names else cells[:1], problem.xi
                )
            )
        )
        if "t" not in in_time.names:
            return lambda _: shape
        size = np.abs(
            in_time(problem.xi | {"t": np.linspace(0, problem.settings.end, 33)[:, None]})
        ).max()
        samples = StepSamples(
            problem, in_time, size, lambda times: [in_time(problem.xi | {"t": times})]
        )
        return lambda step: shape * samples.during(step).prod(axis=1).sum(axis=0)

    def _cell_by_cell(self, formula: Formula, centres: Floats, step: Step) -> Floats:
        """A supply that is no product of a shape and a course in time, at the cell centres."""
        problem, name = self._problem, formula.key.rpartition(".")[2]
        nodes = len(problem.points) if formula.names - {"x", "t"} else 1
        start, end = (np.array([[min(step.time(f), problem.settings.end)]]) for f in (0.0, 1.0))
        result = np.empty((len(centres), len(problem.points)))
        for part in chunks(len(centres), 8 * nodes):
            count = len(centres[part])
            at = {key: np.tile(values[:nodes], count) for key, values in problem.xi.items()}
            at["x"], size = centres[part].repeat(nodes), np.full(count * nodes, self._size(name))
            result[part] = averages(
                panels(formula, "t", start, end, at, size, 0, TOLERANCE), count, nodes
            )
        return pad_columns(result)
