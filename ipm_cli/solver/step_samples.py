"""Data that vary in time, sampled so that each step takes in all that they bring."""

from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.problem import Problem
from ipm_cli.fv.integrators import Stage
from ipm_cli.grids.data.averaging import KRONROD, panels
from ipm_cli.grids.data.means import TOLERANCE
from ipm_cli.solver.stepper import Step

_BATCH_VALUES = 2**13  # steps × nodes that are sampled at once


class StepSamples:
    """A quadrature in time for each step and node, which follows every jump and pulse of `guide`.

    A step's table is (samples, rows, padded nodes): those of `rows` at its times, then the weights.
    Every rank must ask for it, so that all meet a fault in it alike.
    """

    def __init__(
        self, problem: Problem, guide: Formula, size: float, rows: Callable[[Floats], list[Floats]]
    ) -> None:
        self._problem, self._guide, self._size, self._rows = problem, guide, size, rows
        self._batch: dict[tuple[float, float, int], Floats] = {}

    def during(self, step: Step, stage: Stage | None = None) -> Floats:
        """The table for a stage of a step."""
        if step[1:4] not in self._batch:
            self._sample_from(step)
        if not (stage and stage.lag):
            return self._batch[step[1:4]]
        # Blending in an older state takes back part of what has entered since; it enters again.
        shares = np.array([1.0] + [stage.keep] * stage.lag) / ((1 - stage.keep) * stage.length)
        tables = [
            self._batch[step.origin, step.dt, step.equal_steps - lag] for lag in range(len(shares))
        ]
        table = np.concatenate(tables)
        table[:, -1] *= shares.repeat([len(part) for part in tables])[:, None]
        return table

    def _sample_from(self, step: Step) -> None:
        settings, first = self._problem.settings, step.equal_steps
        # A batch starts small, since Δt may soon be chosen anew.
        ahead = max(1, min(4 * first + 16, _BATCH_VALUES // len(self._problem.points)))
        steps = range(max(0, first + 1 - settings.integrator.history), first + ahead)
        edges = np.minimum(
            step.origin + np.arange(steps.start, steps.stop + 1) * step.dt, settings.end
        )
        each = zip(steps, self._tables(edges[:, None]), strict=True)
        self._batch = {(step.origin, step.dt, k): table for k, table in each}

    def _tables(self, edges: Floats) -> list[Floats]:
        xi, nodes = self._problem.xi, len(self._problem.points)
        columns = nodes if self._guide.names - {"t"} else 1
        parts, size = [], np.full(columns, self._size)
        for found in panels(self._guide, "t", edges[:-1], edges[1:], xi, size, 0, TOLERANCE):
            flat = (found.samples == found.samples[3]).all(axis=0)
            weights = np.where(flat, np.eye(7)[3, :, None], KRONROD[:, None]) * found.share
            kept = weights > 0
            parts.append(
                (np.broadcast_to(found.owner, kept.shape)[kept], found.places[kept], weights[kept])
            )
        owner, times, weights = map(np.concatenate, zip(*parts, strict=True))

        # Each step gets as many rows as its busiest node needs. The others repeat a time for free.
        order = np.argsort(owner, kind="stable")
        counts = np.bincount(owner).reshape(-1, columns)
        firsts = np.cumsum(counts).reshape(counts.shape) - counts
        heights = counts.max(axis=1)
        starts, step = np.cumsum(heights) - heights, np.arange(len(heights)).repeat(heights)
        rank = (np.arange(len(step)) - starts[step])[:, None]
        picked = order[firsts[step] + np.minimum(rank, counts[step] - 1)]
        rows = *self._rows(times[picked]), weights[picked] * (rank < counts[step])
        table = np.stack([np.broadcast_to(row, (len(step), nodes)) for row in rows], axis=1)
        return np.split(pad_columns(table), starts[1:])
