"""L1 errors of a result against the exact solution, on a rule of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks, distinct_runs
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.profiles import profile
from ipm_cli.probability import rules, sampling
from ipm_cli.probability.discrete import Discrete
from ipm_cli.results.stored import Snapshots
from ipm_cli.studies.exact.solution import exact_averages, may_be_exact, values_per_point

_MOST_VALUES = 2**27  # cells × points; beyond this the first rule is thinned
_MOST_REFINED = 3 * 2**24  # for each finer one
_MOST_POINTS = 2**17
_CHARACTERISTICS = 1024  # as many cells cost what a nonlinear flux adds for each point
AGREEMENT = 0.02
_MOST_CELLS = 4096  # beyond this, errors may be estimated on half as many
_OUTLINE_CELLS = 512  # a formula's data are then first taken as on so many
_FEWEST_POINTS = 24**2
_QUICK_VALUES = 2**19  # points × values of those data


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


class Estimate(NamedTuple):
    """The errors, and the number of cells in which they were measured."""

    errors: Errors
    cells: int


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


def _first_count(result: Snapshots, cells: int) -> int:
    nodes = len(result.header.rule)
    wanted = int(np.clip(8 * nodes, 512 if len(result.model.used) == 1 else 4096, 2**14))
    affordable = max(_MOST_VALUES // cells, min(2 * nodes, wanted), 64)
    return 2 ** int(np.log2(min(wanted, affordable)))


def may_be_compared(result: Snapshots) -> bool:
    """Whether there may be a formula for its snapshots. Those of a steady run have no time."""
    return not result.config.time.steady and may_be_exact(result.model)


def compare_with_exact(result: Snapshots, snapshot: int = -1) -> Comparison | None:
    """At a snapshot, on a rule much finer than the run's; None if no formula applies."""
    if not may_be_compared(result):
        return None
    rule = _reference_rule(result, _first_count(result, len(result.x)), 1.25)
    return _compare(result, snapshot, rule, result.model, _chosen_cells(result, len(result.x)))


def estimated_errors(result: Snapshots, quick: bool) -> Estimate | None:
    """The errors at the last time, once two estimates agree on them; None if no formula applies.

    The two differ in their rules. If `quick`, they begin with less, and differ in that too: in
    their choice among many cells, and in how finely they follow the initial data.
    """
    if not may_be_compared(result):
        return None
    model, total = result.model, len(result.x)
    cells = _MOST_CELLS // 2 if quick and total > _MOST_CELLS else total
    count, detail = _first_count(result, cells), _OUTLINE_CELLS if quick else total
    if quick:
        values = values_per_point(_coarsened(model, detail), model.variables.medians[None])
        count = min(count, max(2 ** int(np.log2(_QUICK_VALUES / values)), _FEWEST_POINTS))

    def estimate(rule: rules.Rule, cells: int, detail: int) -> Comparison | None:
        return _compare(result, -1, rule, _coarsened(model, detail), _chosen_cells(result, cells))

    noise = 1e-10 * max(map(abs, result.header.bounds)) * model.grid.length
    fewer = (n if n >= total else 3 * n // 4 for n in (cells, detail))
    earlier = estimate(_reference_rule(result, 15 * count // 32, 0.75), *fewer)
    later = earlier and estimate(_reference_rule(result, count, 1.25), cells, detail)
    rows = cells + _CHARACTERISTICS * (model.is_paper_case and "u" in model.equation.slope.names)
    while earlier and later:
        found = np.array(later.errors)
        allowed = AGREEMENT * np.maximum(found, found.max() / 10) + noise
        if (np.abs(found - earlier.errors) <= allowed).all():
            return Estimate(later.errors, len(later.mean))
        if 4 * count > min(_MOST_POINTS, _MOST_REFINED / rows):
            raise UnsettledError(f"rules of up to {count:,} points differ by over {AGREEMENT:.0%}")
        count, cells, detail = 4 * count, 3 * cells // 2, 3 * detail // 2
        # Panels that divide the earlier ones could misplace a jump by just as much.
        rule = _reference_rule(result, count + 12 * (len(model.used) == 1), 1.25, count)
        earlier, later = later, estimate(rule, cells, detail)
    return None


def _coarsened(model: Model, cells: int) -> Model:
    """With initial data whose outline is that for at most so many cells."""
    if cells >= model.grid.cells or not model.is_paper_case:
        return model
    grid = replace(model.grid, cells=cells)
    return replace(model, given={"u": replace(model.initial, grid=grid)})


def _chosen_cells(result: Snapshots, count: int) -> tuple[Ints, Floats]:
    """At most so many, crowded where the result is uncertain or steep; and their weights."""
    total = len(result.x)
    if count >= total:
        return np.arange(total), np.ones(total)
    mean, std = result.field("mean"), result.field("std")
    signs = np.array([std, *(np.abs(np.gradient(values)) for values in (mean, std))])
    shares = (signs / (signs.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    # An exact front may lie beside the result's, where that shows nothing.
    sums, reach = np.r_[0, np.cumsum(shares)], total // 64
    ends = np.clip(np.arange(total) + np.array([[-reach], [reach]]), 0, total)
    shares += np.diff(sums[ends], axis=0)[0] / reach + 2 / total
    chances = shares
    for _ in range(8):  # what a certain cell cannot take goes to the others
        chances = np.minimum(chances * count / chances.sum(), 1.0)
    cells = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))
    return cells, 1 / chances[cells]


def _compare(
    result: Snapshots,
    snapshot: int,
    rule: rules.Rule,
    model: Model,
    chosen: tuple[Ints, Floats],
) -> Comparison | None:
    time, (cells, shares) = float(result.times[snapshot]), chosen
    mean, std, states = (
        result.field(name, snapshot)[cells] for name in ("mean", "std", result.ansatz.field)
    )
    firsts, runs = distinct_runs(states)
    states = states[firsts]
    # Sums of ū − mean, not of ū, so that a small variance does not cancel.
    offset, squares, distance = np.zeros((3, len(mean)))
    rows = len(mean) + values_per_point(model, rule.points)
    for part in chunks(len(rule), rows):
        points, weights = rule.points[part], rule.weights[part]
        exact = exact_averages(model, time, points, None, result.quantity.name, cells)
        if exact is None:
            return None
        distance += np.abs(result.ansatz.at(points)(states)[runs] - exact) @ weights
        exact -= mean[:, None]
        offset += exact @ weights
        squares += exact**2 @ weights
    exact_std = np.sqrt(np.maximum(squares - offset**2, 0))
    sums = np.sum(np.abs([offset, std - exact_std, distance]) * shares, axis=1) * model.grid.dx
    return Comparison(mean + offset, exact_std, Errors(*sums.tolist()))
