"""L1 errors of a result against the exact solution, on a rule of their own."""

from typing import NamedTuple

import numpy as np

from ipm_cli.arrays import Floats, chunks, distinct_runs
from ipm_cli.exact.solution import exact_averages, may_be_exact, values_per_point
from ipm_cli.problem.profiles import profile
from ipm_cli.random_space import rules, sampling
from ipm_cli.random_space.discrete import Discrete
from ipm_cli.results.result import Snapshots

_MOST_VALUES = 2**27  # cells × points; beyond this the first rule is thinned
_MOST_REFINED = 2**25  # for each finer one
_MOST_POINTS = 2**17
_CHARACTERISTICS = 1024  # as many cells cost what a nonlinear flux adds for each point
AGREEMENT = 0.02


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


class UnsettledError(Exception):
    """Two rules in a row did not agree on the errors, and a finer one would take too long."""


def _reference_rule(result: Snapshots, count: int, margin: float, seed: int = 0) -> rules.Rule:
    """About `count` points over the variables in use; the others stay at their medians.

    A tail is followed `margin` farther than the data need. Several variables get Sobol points
    if there is a seed, since those place a jump better than a tensor rule does.
    """
    model, axes = result.model, result.header.rule.axes
    laws = [model.variables.laws[axis] for axis in model.used]
    dense = sum(law.capacity > count ** (1 / len(laws)) for law in laws)
    if dense > 3 or (dense > 1 and seed):
        rule = sampling.sobol(laws, count, seed)
    else:
        atoms = np.prod(sorted(law.capacity for law in laws)[: len(laws) - dense])
        lines, each = [], round(max(count / atoms, count**0.5) ** (1 / max(dense, 1)))
        for axis, law in zip(model.used, laws, strict=True):
            if isinstance(law, Discrete) or (law.bounded and not (axes and axes[axis].scored)):
                lines.append(rules.fine(law, each))
            else:
                low, high = profile(model, result.config.time.span, axis).reach
                lines.append(
                    rules.scored_trapezoid(law, max(each, 9), (low - margin, high + margin))
                )
        rule = rules.tensor(lines) if lines else rules.Rule(np.zeros((1, 0)), np.ones(1))
    points = np.tile(model.variables.medians, (len(rule), 1))
    points[:, list(model.used)] = rule.points
    return rules.Rule(points, rule.weights)


def _first_count(result: Snapshots) -> int:
    nodes = len(result.header.rule)
    wanted = int(np.clip(8 * nodes, 512 if len(result.model.used) == 1 else 4096, 2**14))
    affordable = max(_MOST_VALUES // len(result.x), min(2 * nodes, wanted), 64)
    return 2 ** int(np.log2(min(wanted, affordable)))


def may_be_compared(result: Snapshots) -> bool:
    """Whether there may be a formula for its snapshots. Those of a steady run have no time."""
    return not result.config.time.steady and may_be_exact(result.model)


def compare_with_exact(result: Snapshots, snapshot: int = -1) -> Comparison | None:
    """At a snapshot, on a rule much finer than the run's; None if no formula applies."""
    if not may_be_compared(result):
        return None
    return _compare(result, snapshot, _reference_rule(result, _first_count(result), 1.25))


def settled_errors(result: Snapshots) -> Errors | None:
    """The errors at the last time, once two rules agree on them; None if no formula applies."""
    count, model = _first_count(result), result.model
    if not may_be_compared(result):
        return None
    rows = len(result.x) + _CHARACTERISTICS * (model.bounded and "u" in model.equation.slope.names)
    noise = 1e-10 * max(map(abs, result.header.bounds)) * model.grid.length
    earlier = _compare(result, -1, _reference_rule(result, 15 * count // 32, 0.75))
    later = earlier and compare_with_exact(result)
    while earlier and later:
        found = np.array(later.errors)
        allowed = AGREEMENT * np.maximum(found, found.max() / 10) + noise
        if (np.abs(found - earlier.errors) <= allowed).all():
            return later.errors
        if 4 * count > min(_MOST_POINTS, _MOST_REFINED / rows):
            raise UnsettledError(f"rules of up to {count:,} points differ by over {AGREEMENT:.0%}")
        count *= 4
        # Panels that divide the earlier ones could misplace a jump by just as much.
        size = count + 12 * (len(model.used) == 1)
        earlier, later = later, _compare(result, -1, _reference_rule(result, size, 1.25, count))
    return None


def _compare(result: Snapshots, snapshot: int, rule: rules.Rule) -> Comparison | None:
    model, time = result.model, float(result.times[snapshot])
    mean, std, states = (
        result.field("mean", snapshot),
        result.field("std", snapshot),
        result.states(snapshot),
    )
    firsts, runs = distinct_runs(states)
    states = states[firsts]
    # Sums of ū − mean, not of ū, so that a small variance does not cancel.
    offset, squares, distance = np.zeros((3, len(mean)))
    rows = len(mean) + values_per_point(model, rule.points)
    for part in chunks(len(rule), rows):
        points, weights = rule.points[part], rule.weights[part]
        exact = exact_averages(model, time, points, quantity=result.quantity.name)
        if exact is None:
            return None
        distance += np.abs(result.ansatz.at(points)(states)[runs] - exact) @ weights
        exact -= mean[:, None]
        offset += exact @ weights
        squares += exact**2 @ weights
    exact_std = np.sqrt(np.maximum(squares - offset**2, 0))
    sums = (np.abs(offset).sum(), np.abs(std - exact_std).sum(), distance.sum())
    return Comparison(mean + offset, exact_std, Errors(*(float(s) * model.grid.dx for s in sums)))
