"""Dikes and walls that a bed loses when it is averaged over cells."""

import math
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.fields import cell_averages

_OF_THE_DEPTH = 0.1  # a smaller loss holds back no water to speak of
_OF_THE_RIDGE = 0.2  # a smooth hill loses less of its height over the ground beside it
_SAMPLES, _MOST_EACH = 2**21, 1024
# Four directions and their opposites: (axes, 2, 4)
_WAYS = np.array([f(np.arange(8) * np.pi / 4) for f in (np.cos, np.sin)]).reshape(2, 2, 4)
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square


def _tops(bed: Formula, grid: Any, cells: Ints, most: int, widths: Floats) -> Floats:
    """The greatest height at points that are spread evenly over each cell.

    Also by how much the ground is lower on both sides of that point, two cells away.
    """
    count, tops = min(max(_SAMPLES // max(len(cells), 1), 16), most), np.empty((2, len(cells)))
    s, t = (0.5 + np.arange(count)[:, None] * _PLASTIC ** -np.arange(1.0, 3.0)).T % 1
    weights = np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
    for part in chunks(len(cells), 4 * count):
        corners = grid.corner_places(cells[part])
        # The two ends of a cell on a line count as a flat quadrilateral.
        at = {
            axis: np.c_[places, places[:, ::-1]][:, :4] @ weights
            for axis, places in corners.items()
        }
        heights = np.nan_to_num(bed.unchecked(at), nan=-math.inf)
        best = np.arange(len(heights)), heights.argmax(axis=1)
        each = zip(at.items(), 2 * widths[cells[part], None] * _WAYS[:, :, None], strict=False)
        beside = bed.unchecked({axis: (p[best][:, None] + way) for (axis, p), way in each})
        tops[:, part] = heights[best], heights[best] - np.fmin.reduce(beside.max(axis=0), axis=1)
    return tops


def lost_crests(
    bed: Formula, grid: Any, xi: Values, surface: float, depth: float
) -> list[tuple[int, float, float]]:
    """The cell, the top and the mean of each that water so high and deep can reach, worst first."""
    bed = bed.at(**{name: float(np.median(values)) for name, values in xi.items()})
    pixel = min((sheet.pixel for sheet, _ in bed.rasters()), default=0.0)
    cells, plain = np.arange(grid.cells), bed.branches() or bed.centres()
    if not bed.names or (not plain and math.sqrt(grid.sizes.max()) <= 1.001 * pixel):
        return []
    means = cell_averages(bed, grid, cells, {"": np.zeros(1)})[:, 0]
    around = np.c_[means, means[grid.neighbours(cells)]]
    high, low = around.max(axis=1), around.min(axis=1)
    least = np.where(means < surface, _OF_THE_DEPTH * np.minimum(surface - low, depth), math.inf)
    suspects, (tops, ridges) = cells[least < math.inf], np.array([means, 0 * means])
    if not (pixel or bed.lookups()):  # intervals then bound it, and rule most cells out
        corners = grid.corner_places(suspects).items()
        spread = bed.spread(
            *({a: end(at, axis=1) for a, at in corners} for end in (np.min, np.max))
        )
        suspects = suspects[means[suspects] + spread > (high + least)[suspects]]
    most = _MOST_EACH if plain or not pixel else 4 * math.ceil(grid.sizes.max() / pixel**2)
    widths = grid.sizes ** (1 / len(grid.axes))
    tops[suspects], ridges[suspects] = _tops(bed, grid, suspects, most, widths)
    loss = np.minimum(tops - high, ridges)
    lost = np.flatnonzero((loss > least) & (loss > _OF_THE_RIDGE * ridges) & (depth > 0))
    return [
        (int(c), float(tops[c]), float(means[c]))
        for c in lost[np.argsort(-loss[lost], kind="stable")]
    ]
