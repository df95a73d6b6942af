"""The error of a run's grid, from plain solves at the same points on other grids.

    grid_error = Σ w |u − u_exact| / Σ w |u − ū|

The sums are those of `xi_error`. Maps are compared as averages over the coarser grid's cells.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.levels import AT_THE_POINT, CARRIED
from ipm_cli.config.problem.problem import Problem
from ipm_cli.grids.data.means import cells_across
from ipm_cli.grids.levels import Transfer
from ipm_cli.solver.checks.richardson import LEAST_ORDER, SAFETY, Convergence
from ipm_cli.solver.ensemble.solutions import Solutions
from ipm_cli.solver.ensemble.subjects import Subject
from ipm_cli.solver.findings import Findings

_FEWEST_ACROSS = 40  # cells, for a grid four times as coarse to tell anything
_LONG, _STEP = 3e8, 3000  # updates of a node that take seconds, and as many as a step's overhead
_COARSE_SHARE = 0.5  # of the coarse difference, scaled by the order, that the fine one counts as
_LEAST_LEFT = 0.4  # of the larger of two errors with opposite signs
_LEFT_IN_THE_MEAN = 0.1  # of the mean distance, since few points may cancel by chance


def factors_for(problem: Problem, found: Findings) -> list[float]:
    """Of the cells along each direction, for the three levels from the finest on. The run has 1."""
    grid, is_long = problem.model.grid, found.node_updates + _STEP * found.steps > _LONG
    if cells_across(grid) < _FEWEST_ACROSS and not is_long:
        return [2.0, 1.0, 0.5]
    # On a line, half the cells cost at least a quarter as much.
    ratio = 4 if is_long and cells_across(grid) == grid.cells >= 4 * _FEWEST_ACROSS else 2
    return [1.0, 1 / ratio, 1 / ratio**2]


class Level(NamedTuple):
    """The run's own has no `solutions`."""

    factor: float
    problem: Problem
    solutions: Solutions | None = None


class Estimate(NamedTuple):
    """For one subject."""

    of_the_mean: Floats  # for each row
    distance: float  # Σ w |u − u_exact|, as a mean over the rows
    order: float
    is_sure: bool


class _Difference(NamedTuple):
    """The coarser level less the finer, in each row of the coarser."""

    of_the_mean: Floats  # its size
    distance: float
    mean_distance: float  # the first, as a mean over the rows
    signs: Floats  # at each point, unless the rows are cells


def _less(size: Floats, offset: Floats) -> Floats:
    """The size of a difference, which is not known well enough for its parts to cancel."""
    return np.maximum(np.abs(size - offset), _LEAST_LEFT * np.maximum(np.abs(size), np.abs(offset)))


class Levels:
    """Two or three, from the finest on. `weights` are those of their points."""

    def __init__(self, levels: Sequence[Level], weights: Floats) -> None:
        self._levels, self._weights = levels, weights
        self._own = [level.factor for level in levels].index(1)
        self._still_to_come = 0.0  # the most of any quantity
        self._others = [level.solutions for level in levels if level.solutions]
        self._ratio = levels[0].factor / levels[1].factor
        self._grids = [level.problem.model.grid for level in levels]
        self._transfers = [Transfer(*pair) for pair in pairwise(self._grids)]

    def has_value(self, subject: Subject) -> bool:
        """Whether a measure has one on every level."""
        reports = (report for other in self._others for report in other.reports.values())
        names = {subject.quantity.name + variant for variant in ("", AT_THE_POINT, CARRIED)}
        return not any(names & report.findings.undefined_at.keys() for report in reports)

    def estimate(self, subject: Subject, own: Floats) -> Estimate:
        """`own` has its values on the run's grid at each point. Quantities must come first."""
        other = self._others[0]
        variants = (
            v for v in ("", CARRIED) if any(subject.key(v) in each for each in self._others)
        )
        each = min(
            (self._differences(subject, own, v) for v in variants), key=lambda d: d[0].distance
        )
        found = self._extrapolated(subject, each[0], each[-1])
        if subject.key(AT_THE_POINT) not in other:
            return found
        # A gauge has the value of its cell, and so also the error of not being at its centre.
        point, centre = (subject.finite(other.read(subject.key(v))) for v in (AT_THE_POINT, ""))
        offsets, signs = point - centre, each[0].signs
        along = float(subject.weights @ (offsets * signs) @ self._weights)
        size = float(subject.weights @ np.abs(offsets) @ self._weights)
        signed = found.of_the_mean * np.where(signs @ self._weights < 0, -1, 1)
        distance = _less(np.array(found.distance), np.array(along)) + size - abs(along)
        return found._replace(
            of_the_mean=_less(signed, offsets @ self._weights), distance=float(distance)
        )

    def _extrapolated(self, subject: Subject, fine: _Difference, coarse: _Difference) -> Estimate:
        # A few numbers show their order poorly, and in them it is seldom under 1.
        orders = LEAST_ORDER if subject.is_map else 1.0, subject.record.problem.settings.order
        pooled = of_means = Convergence(self._ratio, *orders, fine.distance, coarse.distance)
        if len(subject.weights) > 1:
            of_means = pooled._replace(fine=fine.mean_distance, coarse=coarse.mean_distance)
        rows = _COARSE_SHARE / of_means.gain * self._prolonged(subject, coarse.of_the_mean, 1)
        rows = np.maximum(fine.of_the_mean, rows)
        distance = max(fine.distance, _COARSE_SHARE / pooled.gain * coarse.distance)
        rows = (
            SAFETY
            * self._factor(of_means)
            * (rows if self._own else self._prolonged(subject, rows, 0))
        )
        is_noise, error = distance <= subject.quantity.noise, self._factor(pooled) * distance
        # In a single number a difference may be small by chance, so a quantity must stall too.
        has_stalled = pooled.has_stalled and not is_noise and fine is not coarse  # it takes three
        if has_stalled and not subject.measure:
            self._still_to_come = max(self._still_to_come, pooled.still_to_come)
        if has_stalled:
            further = min(pooled.still_to_come, self._still_to_come) * distance
            more = max(min(further, subject.largest_error) / error, 1)
            rows, error = more * rows, more * error
        return Estimate(rows, error, pooled.order, pooled.is_regular or is_noise)

    def _factor(self, convergence: Convergence) -> float:
        """From the fine difference to the error of the run's own level."""
        return convergence.gain**self._own / (convergence.gain - 1)

    def _prolonged(self, subject: Subject, rows: Floats, step: int) -> Floats:
        """From the level after this one, if there is such a level."""
        return (
            self._transfers[step].prolong(rows)
            if subject.is_map and self._transfers[step:]
            else rows
        )

    @cached_property
    def _neighbours(self) -> list[Floats]:
        return [grid.neighbours(np.arange(grid.cells)) for grid in self._grids[1:]]

    def _differences(self, subject: Subject, own: Floats, variant: str) -> list[_Difference]:
        def read(solutions: Solutions) -> Floats:
            key = subject.key(variant)
            return subject.finite(solutions.read(key if key in solutions else subject.key()))

        values = (read(level.solutions) if level.solutions else own for level in self._levels)
        return [
            self._difference(subject, step, *pair) for step, pair in enumerate(pairwise(values))
        ]

    def _difference(self, subject: Subject, step: int, fine: Floats, coarse: Floats) -> _Difference:
        """A difference vanishes by chance where its sign changes, so nearby rows count too."""
        sizes = subject.weights
        around = (np.arange(len(coarse))[:, None] + [-1, 1]).clip(0, len(coarse) - 1)
        if subject.is_map:
            fine, sizes = self._transfers[step].restrict(fine), self._grids[step + 1].sizes
            around = self._neighbours[step]
        apart = coarse - fine
        distances = np.abs(apart) @ self._weights
        means = np.maximum(np.abs(apart @ self._weights), _LEFT_IN_THE_MEAN * distances)
        distance, mean = (float(np.average(each, weights=sizes)) for each in (distances, means))
        signs = np.sign(apart[: 0 if subject.is_map else None])
        return _Difference((means + means[around].mean(axis=1)) / 2, distance, mean, signs)
