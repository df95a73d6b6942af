"""Boundary values that vary in time, sampled so that each step lets in all that they bring."""

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.compiled.lanes import pad_columns, padded
from ipm_cli.data.averaging import KRONROD, panels
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.formulas import Formula
from ipm_cli.problem.problem import Problem
from ipm_cli.solver.subdomain import Subdomain

# For the left and the right end: (samples, 3, padded nodes), with the rows value, f(value), weight.
Ends = list[Floats]

_BATCH_VALUES = 2**13  # steps × nodes that are sampled at once
_TOLERANCE = 1e-8  # of the four-point rule; the seven-point one in use is far better


def within_bounds(problem: Problem, side: int, times: Floats | float, values: Floats) -> Floats:
    """Boundary values less their round-off. Any that really leave the bounds are refused."""
    inside, formula = np.clip(values, *problem.bounds), problem.model.boundaries[side].value
    outside = np.abs(values - inside) > 64 * problem.round_off
    if formula and outside.any():
        raise formula.fault(
            f"at t = {np.broadcast_to(times, values.shape)[outside].min():.6g} the value leaves "
            f"the bounds [{problem.bounds[0]:g}, {problem.bounds[1]:g}], in a peak too narrow to "
            "be found beforehand",
            "Set entropy.lower and entropy.upper so that they hold it.",
        )
    return inside


class BoundaryData:
    """A quadrature in time for each step and node, which follows every jump and pulse."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self._problem, self._at_end = problem, subdomain.at_end
        self._nodes = len(problem.points)
        self.none: Ends = [np.zeros((0, 3, padded(self._nodes)))] * 2
        each = enumerate(problem.model.boundaries)
        self._formulas = {side: end.value for side, end in each if end.value and end.varies}
        self._batch: dict[tuple[float, float, int], Ends] = {}

    def during(self, origin: float, dt: float, step: int, stage: Stage) -> Ends:
        """The samples for a stage of the step that begins at origin + step · dt."""
        if not self._formulas:
            return self.none
        if (origin, dt, step) not in self._batch:
            self._sample_from(origin, dt, step)
        if not stage.lag:
            return self._batch[origin, dt, step]
        # Blending in an older state takes back part of what has entered since; it enters again.
        shares = np.array([1.0] + [stage.keep] * stage.lag) / ((1 - stage.keep) * stage.length)
        ends = []
        for side in (0, 1):
            tables = [self._batch[origin, dt, step - lag][side] for lag in range(len(shares))]
            ends.append(np.concatenate(tables))
            ends[-1][:, 2] *= shares.repeat([len(table) for table in tables])[:, None]
        return ends

    def _sample_from(self, origin: float, dt: float, step: int) -> None:
        # A batch starts small, since stochastic Galerkin may soon choose another Δt.
        ahead = max(1, min(4 * step + 16, _BATCH_VALUES // self._nodes))
        steps = range(max(0, step + 1 - self._problem.settings.integrator.history), step + ahead)
        edges = origin + np.arange(steps.start, steps.stop + 1) * dt
        edges = np.minimum(edges, self._problem.settings.end)[:, None]
        self._batch = {(origin, dt, k): list(self.none) for k in steps}
        for side, formula in self._formulas.items():
            tables = self._tables(side, formula, edges)  # on every rank, so that all meet a fault
            for k, table in zip(steps, tables if self._at_end[side] else (), strict=False):
                self._batch[origin, dt, k][side] = table

    def _tables(self, side: int, formula: Formula, edges: Floats) -> list[Floats]:
        problem, nodes = self._problem, self._nodes
        columns = nodes if formula.names - {"t"} else 1
        size = np.full(columns, max(map(abs, problem.bounds)))
        parts = []
        for found in panels(formula, "t", edges[:-1], edges[1:], problem.xi, size, 0, _TOLERANCE):
            samples = within_bounds(problem, side, found.places, found.samples)
            flat = (samples == samples[3]).all(axis=0)
            weights = np.where(flat, np.eye(7)[3, :, None], KRONROD[:, None]) * found.share
            kept = weights > 0
            parts.append(
                (np.broadcast_to(found.owner, kept.shape)[kept], samples[kept], weights[kept])
            )
        owner, values, weights = map(np.concatenate, zip(*parts, strict=True))

        # Each step gets as many rows as its busiest node needs. The others repeat a value for free.
        order = np.argsort(owner, kind="stable")
        counts = np.bincount(owner).reshape(-1, columns)
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        heights = counts.max(axis=1)
        starts, step = np.cumsum(heights) - heights, np.arange(len(heights)).repeat(heights)
        rank = (np.arange(len(step)) - starts[step])[:, None]
        picked = order[firsts[step] + np.minimum(rank, counts[step] - 1)]
        flux = problem.waves.equation.flux(problem.xi | {"u": values[picked]})
        rows = np.broadcast_arrays(values[picked], flux, weights[picked] * (rank < counts[step]))
        return np.split(pad_columns(np.stack(rows, axis=1)), starts[1:])
