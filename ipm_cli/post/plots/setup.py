"""The set-up of a run as one map: its terrain, boundaries, shapes and gauges."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ipm_cli.base.arrays import Floats
from ipm_cli.base.extras import gis_library
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.readers.projections import name_of
from ipm_cli.config.validation.measures import NORMALS
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.shapes import Shapes
from ipm_cli.post.plots.cells import draw_segments, fill_cells
from ipm_cli.post.plots.inputs import save_samples
from ipm_cli.post.plots.style import Look, check_output, finish, house_style, save_figure

_SIDE_COLOURS = ("#0072B2", "#009E73", "#56B4E9", "#CC79A7", "#5D3A9B")
_SHAPE_COLOURS = ("#D55E00", "#882255", "#E69F00", "#117733", "#332288")
_GROUND = LinearSegmentedColormap.from_list("ground", ["#F4F7F0", "#C5D3B4", "#9C8B72", "#5F564E"])
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def _ground(problem: Problem) -> tuple[str, Floats]:
    """The bed as the cells have it, or else the first initial data; at the medians of ξ."""
    model = problem.model
    name, data = next(iter(model.given.items()))
    name = f"initial {name}"
    if problem.config.equation.on_a_bed and model.equation.parameters["bed"].names & {"x", "y"}:
        name, data = "bed", model.equation.parameters["bed"]
    xi = model.variables.at(model.variables.medians[None])
    return name, cell_averages(data, model.grid, np.arange(model.grid.cells), xi)[:, 0]


def _draw_boundaries(axes: Axes, problem: Problem) -> None:
    grid, rules = problem.model.grid, dict[str, list[int]]()
    for number, boundary in enumerate(problem.model.boundaries):
        if len(grid.sides_of(number)):
            rules.setdefault(", ".join(boundary.values) or boundary.kind, []).append(number)
    for index, (rule, numbers) in enumerate(rules.items()):
        names = ", ".join(grid.names[number] or "unnamed" for number in numbers)
        colour = "black" if rule == "wall" else _SIDE_COLOURS[index % len(_SIDE_COLOURS)]
        ends = grid.side_ends(np.concatenate([grid.sides_of(number) for number in numbers]))
        draw_segments(axes, ends, color=colour, linewidth=2.2, label=f"{rule}: {names}")


def _draw_shapes(axes: Axes, maps: dict[str, Any]) -> None:
    layers = {
        name: each for name, each in maps.items() if isinstance(each, Shapes) and not each.names
    }
    for index, (name, shapes) in enumerate(layers.items()):
        style: Look = {"color": _SHAPE_COLOURS[index % len(_SHAPE_COLOURS)], "label": name}
        if shapes.kind == "points":
            points = gis_library("shapely").get_coordinates(shapes.geometries)
            axes.plot(*points.T, "o", markersize=4, **style)
        else:
            draw_segments(axes, shapes.segments, linewidth=0.9, **style)


def _draw_places(axes: Axes, problem: Problem) -> None:
    """Gauges, sections with the way of a positive flow, and the cells of inflows."""
    config, model, words = problem.config, problem.model, dict[tuple[float, ...], list[str]]()
    points = {each.measure: each.name for own in config.gauges.values() for each in own.each}
    for measure in model.measures:
        if place := measure.table.at:
            axes.plot(*place, "^", color="white", markeredgecolor="black", label="gauge")
        elif measure.table.across:
            at, lengths = measure.terms.at, measure.terms.weights[:, None]
            middles, normals = (np.c_[at[a], at[b]] for a, b in (("x", "y"), NORMALS))
            half = normals[:, ::-1] * [-0.5, 0.5] * lengths
            ends = np.stack([middles - half, middles + half], axis=1)
            draw_segments(axes, ends, color="#AA0000", linewidth=1.6, label="section")
            gaps = np.hypot(*(ends[1:, 0] - ends[:-1, 1]).T) > 1e-3 * lengths.max()
            for line in np.split(np.arange(len(ends)), np.flatnonzero(gaps) + 1):
                middle, arrow = line[len(line) // 2], {"arrowstyle": "<-", "color": "#AA0000"}
                place, tip = middles[middle].tolist(), 22 * normals[middle]
                axes.annotate("", place, tip, textcoords="offset points", arrowprops=arrow)
        if place:
            words.setdefault(tuple(place), []).append(points.get(measure.name, measure.name))
    for inlet in model.equation.inlets:
        centres = model.grid.centres[inlet.cells]
        axes.plot(*centres.T, "s", color="#0050D0", markersize=3, label="inflow")
        middle = centres[np.hypot(*(centres - centres.mean(axis=0)).T).argmin()]
        words.setdefault(tuple(middle), []).append(inlet.name)
    places, room = np.array(list(words)), model.grid.length * np.array([0.1, 0.02])
    for index, ((x, y), names) in enumerate(words.items()):
        crowd = (
            (np.abs(places[:index] - (x, y)) < room).all(axis=1).sum()
        )  # each goes a line higher
        style: Look = {"textcoords": "offset points", "size": 8, "path_effects": _HALO}
        style |= {"arrowprops": {"arrowstyle": "-", "lw": 0.5, "relpos": (0, 0)}} if crowd else {}
        axes.annotate(", ".join(dict.fromkeys(names)), (x, y), (5, 4 + 11 * crowd), **style)


@house_style()
def setup_figure(problem: Problem) -> Figure:
    """Draw it."""
    config, grid = problem.config, problem.model.grid
    limits = np.reshape(grid.extent, (2, 2))
    lengths = np.ptp(limits, axis=1)
    size = np.maximum(lengths * min(np.array([8.0, 6.5]) / lengths), 1.5)
    figure = Figure((max(size[0] + 2.2, 6), size[1] + 1.2), layout="compressed")
    axes, (label, values) = figure.add_subplot(), _ground(problem)
    colours = ScalarMappable(Normalize(values.min(), values.max()), _GROUND)
    fill_cells(axes, grid, np.arange(grid.cells), values, colours)
    figure.colorbar(colours, ax=axes, label=label, aspect=4 * size[1])
    _draw_shapes(axes, config.placed.maps)
    _draw_boundaries(axes, problem)
    _draw_places(axes, problem)
    x_limits, y_limits = limits + 0.02 * lengths.max() * np.array([-1, 1])
    axes.set(xlim=x_limits, ylim=y_limits, xlabel=config.labels.x, ylabel=config.labels.y or "y")
    axes.set_aspect("equal")
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    axes.locator_params(axis="x", nbins=max(2, int(size[0])))
    system = name_of(config.placed.crs) if config.placed.crs else ""
    return finish(figure, [config.labels.title or config.name, f"{grid.cells:,} cells", system])


@house_style()
def save_setup(problem: Problem, path: Path, samples: int | None) -> None:
    """Draw it into a file; or else `samples` of the inputs, which is all that a line can show."""
    if samples or not problem.config.planar:
        save_samples(problem, samples or 4, path)
        return
    check_output(path)
    save_figure(setup_figure(problem), path)
