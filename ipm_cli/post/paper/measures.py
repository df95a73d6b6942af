"""The numbers by which the claims are judged."""

from collections.abc import Sequence

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.post.paper.lab import Run
from ipm_cli.post.plots.views import View
from ipm_cli.probability.rules import fine, grid_points, tensor
from ipm_cli.studies.exact.errors import Errors, compare_with_exact

DEFINITIONS = {
    "overshoot": "how far any node value, in any cell and step, leaves the range of the data",
    "oscillation": "the sum of all falls of u as ξ rises between the outermost nodes, where the "
    "exact solution never falls, as a share of the range of the data; with two variables, on "
    "the worst line",
    "error at x": "the expected distance of u from the exact average over the cell at x",
    "error": "the same distance, integrated over the domain",
}

_ERROR_POINTS = 1024
_LINE_POINTS = 401


def overshoot(run: Run) -> float:
    """See `DEFINITIONS`."""
    data, (least, greatest) = run.data, run.outcome.extremes
    return max(0.0, data.low - least, greatest - data.high)


def between_nodes(view: View, x: float) -> Floats:
    """u in one cell on a fine grid, one axis per variable. No moment sees past the last node."""
    lines = [np.linspace(v.min(), v.max(), _LINE_POINTS) for v in view.result.header.rule.points.T]
    return view.values(grid_points(lines), view.cell_at(x)).reshape([_LINE_POINTS] * len(lines))


def oscillation(run: Run, x: float) -> float:
    """See `DEFINITIONS`."""
    values, data = between_nodes(run.view, x), run.data
    falls = (np.maximum(-np.diff(values, axis=a), 0).sum(axis=a) for a in range(values.ndim))
    return max(float(np.max(fall)) for fall in falls) / (data.high - data.low)


def errors_at(runs: Sequence[Run], x: float) -> list[float]:
    """The error at x of several runs of one problem on one grid."""
    first = runs[0].view
    laws, cell = first.variables.laws, first.cell_at(x)
    rule = tensor([fine(law, round(_ERROR_POINTS ** (1 / len(laws)))) for law in laws])
    exact = first.exact(rule.points, cell)
    assert exact is not None, "every problem of the paper has an exact solution"
    return [float(abs(run.view.values(rule.points, cell) - exact) @ rule.weights) for run in runs]


def errors(run: Run) -> Errors:
    """The errors that `ipm run` reports."""
    comparison = compare_with_exact(run.view.result)
    assert comparison, "every problem of the paper has an exact solution"
    return comparison.errors
