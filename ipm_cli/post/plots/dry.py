"""Where a result has no water."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.config.validation.equations import INFILTRATED
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.post.plots.bed import bed_heights
from ipm_cli.post.plots.views import View

_FILM = 1e-6  # of the greatest depth or motion; less counts as none
_ROUND_OFF = 1e-13  # of a level


def _level(view: View) -> str | None:
    """A saved quantity that gives the depth."""
    return next((name for name in ("depth", "surface") if name in view.result.quantities), None)


def _values(view: View, quantity: str, points: Floats | None) -> Floats:
    """In every cell, at the points or else at the nodes."""
    other = replace(view, result=view.result.of(quantity), region=None)
    if points is not None:
        return other.values(points)
    return other.result.ansatz.on_rule(other.result.header.rule)(other.states())


def _deepest(view: View, level: str, values: Floats, points: Floats) -> Floats:
    """Each cell's greatest depth, from the values of depth or surface at the points."""
    if level == "depth":
        return values.max(axis=1)
    parts = chunks(len(values), len(points))
    depths = ((values[part] - bed_heights(view, np.r_[part], points)).max(axis=1) for part in parts)
    return np.concatenate(list(depths)) - _ROUND_OFF * np.abs(values).max(axis=1)


def _some(sizes: Floats) -> np.ndarray:
    return sizes > _FILM * max(sizes.max(), 0)


def _seems_wet(view: View) -> np.ndarray:
    """Without a level, a cell is taken for wet if it began so or if its water moves."""
    model, nodes = view.result.model, view.result.header.rule.points
    motions = view.result.quantities
    # Rain may lie still where there was no water.
    if any(term.adds_mass for term in model.equation.sources):
        return np.ones(view.grid.cells, bool)
    level = "depth" if "depth" in model.given else "surface"
    cells, xi = np.arange(view.grid.cells), view.variables.at(nodes)
    began = _deepest(view, level, cell_averages(model.given[level], view.grid, cells, xi), nodes)
    moves = (_some(np.abs(_values(view, name, None)).max(axis=1)) for name in motions)
    return np.any([_some(began), *moves], axis=0)


def dry_cells(view: View, point: Floats | None = None) -> np.ndarray:
    """Whether each cell that is shown is dry at every node, or else at one point ξ."""
    if not view.result.config.equation.on_a_bed or view.reads == INFILTRATED:
        return np.zeros(len(view.cells), bool)
    if view.meaning:  # a measure covers the whole run, so the last state says nothing of it
        if view.reads != "depth":
            return np.zeros(len(view.cells), bool)
        depths = view.field("node_values") if point is None else view.values(point[None])
        return depths.max(axis=1) <= _FILM * view.seen[1]
    if not (level := _level(view)):
        return ~_seems_wet(view)[view.cells]
    nodes = view.result.header.rule.points
    wet = _some(_deepest(view, level, _values(view, level, None), nodes))
    if point is not None:
        wet &= _some(_deepest(view, level, _values(view, level, point[None]), point[None]))
    return ~wet[view.cells]


def dry_note(views: Sequence[View], where: str = "at every ξ") -> str:
    """What `dry_cells` has found, in words."""
    if all(_level(view) or view.meaning for view in views if view.result.config.equation.on_a_bed):
        return f"dry {where}"
    return "dry at the start and still now (neither depth nor surface is saved)"
