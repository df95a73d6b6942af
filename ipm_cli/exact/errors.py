"""L1 errors of a result against the exact solution."""

from typing import NamedTuple

import numpy as np

from ipm_cli.arrays import Floats, chunks, distinct_runs
from ipm_cli.exact.solution import exact_averages
from ipm_cli.random_space.rules import Rule, fine_rule
from ipm_cli.results.result import Snapshots

_MOST_VALUES = 2**27  # cells × points; beyond this the rule is thinned


class Errors(NamedTuple):
    """Σ|mean − E ū|Δx, the same for the standard deviation, and Σ E|u − ū|Δx."""

    mean_l1: float
    std_l1: float
    solution_l1: float


class Comparison(NamedTuple):
    """The exact mean and standard deviation in each cell, and the result's errors."""

    mean: Floats
    std: Floats
    errors: Errors


def _reference_rule(result: Snapshots) -> Rule:
    laws, nodes = result.model.variables.laws, len(result.header.rule)
    wanted = int(np.clip(8 * nodes, 512 if len(laws) == 1 else 4096, 2**14))
    affordable = max(_MOST_VALUES // len(result.x), min(2 * nodes, wanted), 64)
    return fine_rule(laws, 2 ** int(np.log2(min(wanted, affordable))))


def compare_with_exact(result: Snapshots, snapshot: int = -1) -> Comparison | None:
    """The errors at a snapshot, on a rule much finer than the run's; None without a formula."""
    model, rule, time = result.model, _reference_rule(result), float(result.times[snapshot])
    mean, std, states = (
        result.field("mean", snapshot),
        result.field("std", snapshot),
        result.states(snapshot),
    )
    firsts, runs = distinct_runs(states)
    states = states[firsts]
    # Sums of ū − mean, not of ū, so that a small variance does not cancel.
    offset, squares, distance = np.zeros((3, len(mean)))
    rows = len(mean) + len(model.initial.outline(model.variables.at(rule.points[:1])).x)
    for part in chunks(len(rule), rows):
        points, weights = rule.points[part], rule.weights[part]
        exact = exact_averages(model, time, points)
        if exact is None:
            return None
        distance += np.abs(result.ansatz.at(points)(states)[runs] - exact) @ weights
        exact -= mean[:, None]
        offset += exact @ weights
        squares += exact**2 @ weights
    exact_std = np.sqrt(np.maximum(squares - offset**2, 0))
    sums = (np.abs(offset).sum(), np.abs(std - exact_std).sum(), distance.sum())
    return Comparison(mean + offset, exact_std, Errors(*(float(s) * model.grid.dx for s in sums)))
