"""A few samples of a problem's uncertain inputs, before it is solved."""

from collections.abc import Iterator
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import sample_points
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.post.plots.cells import fill_cells
from ipm_cli.post.plots.naming import variable_label
from ipm_cli.post.plots.style import check_output, house_style, save_figure

_MOST_ROWS, _MOST_PANELS, _POINTS = 6, 12, 512


def _varying(problem: Problem) -> Iterator[tuple[str, Any]]:
    """Each uncertain formula or initial datum that varies in place or time, by its key.

    A formula that also reads the state shows its random fields instead.
    """
    model, axes = problem.model, {"t", *problem.model.grid.axes}
    known = axes | set(model.variables.symbols)
    each: dict[str, Any] = {f"initial {name}": data for name, data in model.given.items()}
    for formula in (*model.equation.formulas, *model.at_the_ends):
        if formula.names <= known:
            each[formula.key] = formula
        else:
            each |= {f"field.{sheet.name}": call for sheet, call in formula.fields()}
    return ((key, data) for key, data in each.items() if data.names & axes and data.names - axes)


def _draw_samples(row: SubFigure, problem: Problem, key: str, data: Any, xi: Values) -> None:
    """Over time in the middle of the domain, or else over the cells."""
    grid, labels = problem.model.grid, problem.config.labels
    if isinstance(data, Formula) and "t" in data.names:
        times = np.linspace(0, problem.config.time.span, 4 * _POINTS)[:, None]
        axes = row.add_subplot(xlabel=labels.t, ylabel=key)
        axes.plot(times, data(xi | problem.model.middle | {"t": times}), linewidth=1)
        return
    cells = np.arange(grid.cells)
    values = cell_averages(data, grid, cells, xi)
    if not problem.config.planar:
        row.add_subplot(xlabel=labels.x, ylabel=key).plot(grid.centres, values, linewidth=1)
        return
    if np.ptp(values, axis=1).max() < 0.1 * np.ptp(values):  # as survey errors are on a terrain
        middle = problem.model.variables.at(problem.model.variables.medians[None])
        values, key = values - cell_averages(data, grid, cells, middle), f"{key}, less its median"
    colours = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
    panels = row.subplots(1, values.shape[1], sharex=True, sharey=True, squeeze=False)[0]
    for axes, sample in zip(panels, values.T, strict=True):
        fill_cells(axes, grid, cells, sample, colours)
        axes.set(xlim=grid.extent[:2], ylim=grid.extent[2:], aspect="equal", xticks=[], yticks=[])
    row.colorbar(colours, ax=panels, label=key)


def _draw_variables(row: SubFigure, panels: list[dict[str, Floats]]) -> None:
    for axes, own in zip(row.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        if len(own) == 1:
            axes.hist(*own.values(), 20, histtype="stepfilled")
            axes.set_yticks([])
        else:
            axes.plot(*own.values(), ".", markersize=2)
        axes.set(**dict(zip(("xlabel", "ylabel"), map(variable_label, own), strict=False)))


@house_style()
def save_samples(problem: Problem, count: int, path: Path) -> None:
    """The first samples of a sampling method, and the laws of the plain variables."""
    check_output(path)
    model, variables = problem.model, problem.model.variables
    points = sample_points(problem.config, model, _POINTS).points
    values = dict(zip(variables.names, variables.physical(points).T, strict=True))
    groups = (axes for name, axes in variables.groups.items() if name not in variables.fields)
    used = (axes for axes in groups if set(axes) & set(model.used))
    shown = (some for axes in used for some in combinations(axes, min(len(axes), 2)))
    panels = [
        {variables.names[a]: values[variables.names[a]] for a in some}
        for some in islice(shown, _MOST_PANELS)
    ]
    lines = [panels[first : first + 4] for first in range(0, len(panels), 4)]
    varying = list(islice(_varying(problem), _MOST_ROWS))
    if not (total := len(varying) + len(lines)):
        raise refuse("--plot", str(path), "no input is uncertain", "Leave it out.")
    figure = Figure((9.6, 0.4 + 2.4 * total), layout="constrained")
    rows = figure.subfigures(total, squeeze=False)[:, 0]
    xi = variables.at(points[:count])
    for row, (key, data) in zip(rows, varying, strict=False):
        _draw_samples(row, problem, key, data, xi)
    for row, line in zip(rows[len(varying) :], lines, strict=True):
        _draw_variables(row, line)
    figure.suptitle(f"{problem.config.labels.title or problem.config.name}: samples of the inputs")
    save_figure(figure, path)
