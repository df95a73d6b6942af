"""What the scheme's own fluxes carry through the boundaries, and the cells on sections."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, rows, splat, total
from ipm_cli.config.problem.problem import Problem
from ipm_cli.fv.integrators import Stage
from ipm_cli.solver.subdomain import Subdomain


@kernel
def _blend(latest: Floats, step: Floats, share: float, length: float, is_first: bool) -> None:
    for i in range(step.size // LANES):
        new = (share * length) * rows(latest)[i]
        rows(step)[i] = new if is_first else new + share * rows(step)[i]


@kernel
def _integrate(step: Floats, weights: Floats, dt: float, passed: Floats) -> None:
    for side in range(len(step)):
        mean = splat(0.0)
        for i in range(len(weights) // LANES):
            mean += rows(step[side])[i] * rows(weights)[i]
        passed[side] += dt * total(mean)


class Flows:
    """Of the first component, per length and outward. Each rank fills the rows of its own sides."""

    def __init__(self, problem: Problem, subdomain: Subdomain, weights: Floats) -> None:
        grid, self._weights, self._ranks = problem.model.grid, weights, subdomain.ranks
        cells, _, _, lengths = zip(*map(grid.border, grid.names), strict=True)
        self.starts = np.cumsum([0, *map(len, cells)]).tolist()  # of each boundary's rows
        self._lengths = np.concatenate(lengths)
        self._crossed, self._sides = problem.model.cells_on_sections, 2 * len(grid.axes)
        cells += (self._crossed.repeat(self._sides),)
        self._own = np.isin(np.concatenate(cells), own := subdomain.places[subdomain.inner])
        found = np.flatnonzero(np.isin(own, self._crossed))
        # This rank's cells on sections: the row of each, and the first of those of its sides
        self.on_sections = np.c_[found + subdomain.inner.start, self.sides_of(own[found])[:, 0]]
        self.latest = aligned_zeros(len(self._own), len(weights))  # which each stage writes
        self._step = self.latest.copy()
        # The means over the last steps, the newest first, and the integral of their mean over ξ
        self.past = [self.latest.copy() for _ in range(problem.settings.integrator.history)]
        self._passed: Floats | None = np.zeros(len(self._own))
        self._measured = any(measure.reads_flow for measure in problem.model.measures)

    def sides_of(self, cells: Ints) -> Ints:
        """Their rows, for some cells on sections. They follow those of the boundaries."""
        first = self.starts[-1] + self._sides * np.searchsorted(self._crossed, cells)
        return first[:, None] + np.arange(self._sides)

    def load_kernels(self) -> None:
        """Compile or load those of a step."""
        nothing = self.latest[:0]
        _blend(nothing, nothing, 1.0, 1.0, True)
        _integrate(nothing, self._weights, 0.0, np.zeros(0))

    def take(self, index: int, stage: Stage) -> None:
        """Blend in a stage, as the state does. An older state lacks what has crossed since."""
        _blend(self.latest, self._step, 1 - stage.keep, stage.length, index == 0)
        for older in self.past[: stage.lag]:
            self._step -= stage.keep * older

    def accept(self, dt: float) -> None:
        """Note that the step stands."""
        if self._passed is not None:
            _integrate(self._step, self._weights, dt, self._passed)
        self.past.insert(0, self._step)
        self._step = self.past.pop()

    def _on_all_ranks(self, values: Floats) -> Floats:
        return np.sum(self._ranks.everyones((values.T * self._own).T), axis=0)

    def entered(self) -> list[float] | None:
        """The total through each boundary, unless the run began in a release that kept none."""
        if self._passed is None:
            return None
        totals = self._on_all_ranks(self._passed)[: self.starts[-1]] * self._lengths
        return [0.0 - math.fsum(totals[a:b]) for a, b in pairwise(self.starts)]

    def mean_and_last(self, time: float) -> Floats:
        """Two columns: the flow through each side so far, and the present one."""
        mean = last = self.past[0] @ self._weights
        if self._passed is not None and 0 < time < math.inf:
            mean = self._passed / time
        return self._on_all_ranks(np.c_[mean, last])[: self.starts[-1]]

    def totals(self) -> dict[str, Any]:
        """For a checkpoint."""
        passed = self._passed if self._passed is None else self._on_all_ranks(self._passed).tolist()
        past = [self._on_all_ranks(step).tolist() for step in self.past * self._measured]
        latest = (
            self._on_all_ranks(self.latest).tolist() if past else 0.0
        )  # a resting cell keeps it
        return {"flows": {"passed": passed, "past": past, "latest": latest}}

    def restore(self, totals: dict[str, Any]) -> None:
        """The inverse."""
        stored = totals.get("flows", {"passed": None, "past": []})
        self._passed = None if stored["passed"] is None else np.array(stored["passed"], dtype=float)
        self.past = [np.reshape(step, self.latest.shape) for step in stored["past"]] or self.past
        self.latest[:] = stored.get("latest", 0.0)
