"""Dikes and walls that a bed loses when it is averaged over cells."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.data.overlay import Cellwise
from ipm_cli.grids.shapes import Shapes

_OF_THE_DEPTH = 0.1  # a smaller loss holds back no water to speak of
_OF_THE_POOL = 0.02  # of the depth behind a crest, for a loss that matters beside the head over it
_OF_THE_FALL = 0.15  # over three cells; behind a lower wall, a pond is only a part of a cell long
# Of a crest's height over the ground two cells away: a smooth hill loses less than the first, and
# a levee with sloping sides more.
_KINKED, _SHARP = 0.1, 0.2
_WALL_CELLS = 4  # along a narrow polygon; water flows round a shorter one anyway
_SAMPLES, _MOST_EACH = 2**21, 1024
# Four directions and their opposites: (axes, 2, 1, 4)
_WAYS = np.array([f(np.arange(8) * np.pi / 4) for f in (np.cos, np.sin)]).reshape(2, 2, 1, 4)
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


class _Tops(NamedTuple):
    """Of each cell."""

    height: Floats  # the greatest
    ridge: Floats  # by how much the ground is lower on both sides of that, two cells away
    saddle: Floats  # the ground there along the ridge, which water would have to go round
    wall: Floats  # the height of a narrow feature over the cell's slope
    wall_top: Floats


def _sampled(bed: Formula, corners: Values, widths: Floats, count: int) -> _Tops:
    """From points that are spread evenly over each cell."""
    s, t = (0.5 + np.arange(count)[:, None] * _PLASTIC ** -np.arange(1.0, 3.0)).T % 1
    weights = np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
    # The two ends of a cell on a line count as a flat quadrilateral.
    at = {axis: np.c_[ends, ends[:, ::-1]][:, :4] @ weights for axis, ends in corners.items()}
    heights, each = bed.unchecked(at), np.arange(len(widths))
    known = np.isfinite(heights)
    heights = np.where(known, heights, heights.min(axis=1, where=known, initial=1e30)[:, None])

    def beside(best: Ints, cells: float) -> Floats:
        ways = zip(at.items(), cells * widths[:, None] * _WAYS, strict=False)
        return bed.unchecked({axis: p[each, best, None] + way for (axis, p), way in ways})

    highest = heights.argmax(axis=1)
    sides = np.nan_to_num(beside(highest, 2), nan=math.inf)
    across = sides.max(axis=0).argmin(axis=1)
    ridge = heights[each, highest] - sides.max(axis=0)[each, across]
    saddle = sides.min(axis=0)[each, across - 2] if "y" in at else np.full(len(each), math.inf)

    # On a slope, a wall need not be the highest ground of its cell.
    centred = (places - places.mean(axis=1, keepdims=True) for places in at.values())
    planes = np.linalg.qr(np.stack([np.ones_like(heights), *centred], axis=2))[0]
    rest = heights - np.einsum("csk,ck->cs", planes, np.einsum("csk,cs->ck", planes, heights))
    top = heights[each, best := rest.argmax(axis=1)]
    near = np.fmin.reduce(np.hstack([beside(best, d).max(axis=0) for d in (1 / 8, 1 / 2)]), axis=1)
    wall = np.fmin(rest[each, best], top - near)
    hill = top - np.fmin.reduce(beside(best, 2).mean(axis=0), axis=1)
    return _Tops(
        heights[each, highest], ridge, saddle, np.where(wall < _SHARP * hill, 0, wall), top
    )


def _suspects(bed: Formula, grid: Any, cells: Ints, least: Floats) -> Ints:
    """Those in which the bed may rise so far above its mean. Intervals rule most out."""
    if bed.rasters() or bed.lookups():
        return cells
    corners = grid.corner_places(cells).items()
    spread = bed.spread(*({a: end(at, axis=1) for a, at in corners} for end in (np.min, np.max)))
    return cells[np.broadcast_to(spread > least, cells.shape)]


def _polygons_in(bed: Formula) -> Iterator[tuple[str, Floats, Shapes]]:
    """The name of each layer, its value in each cell, and its polygons."""
    for name, values in {sheet.name: sheet.values for sheet, _ in bed.rasters()}.items():
        if isinstance(values, Cellwise) and values.drawn:
            yield name, values.means, values.drawn


def lost_crests(
    bed: Formula, grid: Any, xi: Values, deepest: float, depths: Callable[[], Floats]
) -> list[tuple[int, float, float]]:
    """The cell, the top and the mean of each that the water has reached, the worst first.

    `depths` gives a depth that each cell has had.
    """
    bed = bed.naming({"field": [call for _, call in bed.fields()]}).at(field=0.0)
    bed = bed.at(**{name: float(np.median(values)) for name, values in xi.items()})
    # Polygons take whole cells. Beside their walls, any rough ground would pass for a crest.
    for name, _, drawn in _polygons_in(bed):
        calls = [call for sheet, call in bed.rasters() if sheet.name == name]
        bed = bed.naming({"polygons": calls}).at(polygons=drawn.outside)
    pixel = bed.pixel if bed.pixel < math.inf else 0.0
    cells, plain = np.arange(grid.cells), bed.branches() or bed.centres()
    if not bed.names or (not plain and math.sqrt(grid.sizes.max()) <= 1.001 * pixel):
        return []
    means, depth = cell_averages(bed, grid, cells, {"": np.zeros(1)})[:, 0], depths()
    around = np.c_[cells, grid.neighbours(cells)]
    pool, fall = depth[around].max(axis=1), np.ptp(means[around], axis=1)
    least = _OF_THE_DEPTH * np.minimum(fall + pool, deepest)
    cells = _suspects(bed, grid, cells[pool > 0], np.minimum(least, _OF_THE_POOL * pool)[pool > 0])
    most = _MOST_EACH if plain or not pixel else 4 * math.ceil(grid.sizes.max() / pixel**2)
    count, widths = min(max(_SAMPLES // max(len(cells), 1), 16), most), grid.sizes[cells]
    found = np.empty((len(_Tops._fields), len(cells)))
    for part in chunks(len(cells), 8 * count):
        corners = grid.corner_places(cells[part])
        found[:, part] = _sampled(bed, corners, widths[part] ** (1 / len(corners)), count)
    tops, around, least, pool = _Tops(*found), around[cells], least[cells], pool[cells]

    high = means[around].max(axis=1)
    loss = np.minimum(tops.height - high, tops.ridge)
    # Ground that rises to a boundary has its top there, and is no crest.
    on_the_rim = np.isin(cells, np.concatenate([grid.border(name)[0] for name in grid.names]))
    # A ridge may fall along its length, and a triangle's neighbours do not reach its corners.
    farther = means[grid.neighbours(around.ravel())].max(axis=1).reshape(around.shape).max(axis=1)
    lost = np.minimum(loss, tops.height - farther)
    sharp = (lost > least) & (lost > _SHARP * tops.ridge) & ~on_the_rim
    # What counts for water that stands behind a levee is the head over it, or the freeboard.
    behind = (means[around] < means[cells, None]) & (depth[around] > 0)
    level = (means + depth)[around].max(axis=1, where=behind, initial=-math.inf)
    overtopped = (level > high) & (loss > _OF_THE_DEPTH * (level - high)) & (tops.saddle > high)
    overtopped &= (pool > loss) & (loss > _OF_THE_POOL * pool) & (loss > _KINKED * tops.ridge)
    loss, wall = (
        np.where(sharp | overtopped, loss, 0),
        np.where(tops.wall > np.maximum(least, _OF_THE_FALL * fall[cells]), tops.wall, 0),
    )
    top, loss = np.where(wall > loss, tops.wall_top, tops.height), np.maximum(loss, wall)
    worst = np.argsort(-loss, kind="stable")[: np.count_nonzero(loss > 0)]
    return [(int(cells[i]), float(top[i]), float(means[cells[i]])) for i in worst]


def thin_walls(
    bed: Formula, grid: Any, depths: Callable[[], Floats]
) -> Iterator[tuple[str, int, Floats]]:
    """For polygons in the bed: their name, how many long parts in the water leak, and a place."""
    for name, values, drawn in _polygons_in(bed):
        width = math.sqrt(np.median(grid.sizes))
        points, parts = drawn.slivers(width, _WALL_CELLS * width)
        cells, holds = grid.locate(points)
        leaks = holds & (values[cells] == drawn.outside) & (depths()[cells] > 0)
        if leaks.any():
            yield name, len(np.unique(parts[leaks])), points[leaks.argmax()]
