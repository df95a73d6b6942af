"""A raster on other pixels: by its exact means over them, or by its values at their centres."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice


class Resampled(NamedTuple):
    """For each new pixel."""

    means: Floats  # over the part that has data; NaN if none has
    covered: Floats  # the share of that part
    central: Floats  # the value at its centre


def _overlaps(new: Grid, old: Grid) -> Any:
    """The share of each new cell that each old one covers, as a sparse matrix."""
    from scipy.sparse import csc_array

    edges = (old.edges() - new.x_min) / new.dx
    edges = np.where(np.abs(edges - edges.round()) < 1e-6, edges.round(), edges)
    cuts = np.union1d(edges, np.arange(new.cells + 1.0))
    cuts = cuts[(cuts >= max(edges[0], 0)) & (cuts <= min(edges[-1], new.cells))]
    pairs = cuts[:-1].astype(int), np.searchsorted(edges, cuts[:-1], "right") - 1
    return csc_array((np.diff(cuts), pairs), (new.cells, old.cells))


def averaged(strips: Iterable[Floats], old: Lattice, new: Lattice) -> Resampled:
    """From the rows of the old pixels, of which only one strip is held at a time."""
    along_x, along_y = _overlaps(new.x, old.x), _overlaps(new.y, old.y)
    sums, covered, central = np.zeros(new.shape), np.zeros(new.shape), np.full(new.shape, np.nan)
    (columns, in_x), (rows, in_y) = (
        a.locate(b.centres[:, None]) for a, b in ((old.x, new.x), (old.y, new.y))
    )
    start = 0
    for values in strips:
        weights, known = along_y[:, start : start + len(values)], ~np.isnan(values)
        if weights.nnz:
            band = slice(weights.indices.min(), weights.indices.max() + 1)
            for total, terms in ((sums, np.where(known, values, 0)), (covered, known * 1.0)):
                total[band] += (along_x @ (weights[band] @ terms).T).T
        own = np.flatnonzero(in_y & (rows >= start) & (rows < start + len(values)))
        central[own] = np.where(in_x, values[np.ix_(rows[own] - start, columns)], np.nan)
        start += len(values)
    with np.errstate(invalid="ignore"):
        sums /= covered
    return Resampled(sums, covered, central)


def sampled(values: Callable[[Any, Any], Floats], new: Lattice) -> Resampled:
    """From a function of x and y."""
    found = np.empty(new.shape)
    for part in chunks(*new.shape):
        found[part] = values(*np.meshgrid(new.x.centres, new.y.centres[part]))
    return Resampled(found, ~np.isnan(found) * 1.0, found)


def in_blocks(fine: Resampled, parts: int) -> tuple[Floats, np.ndarray]:
    """The fine pixels, so filled that each block of parts × parts has the mean of its data.

    Also returns which blocks are at least half covered. The others are NaN.
    """
    rows, columns = fine.means.shape
    means, covered = (
        each.reshape(rows // parts, parts, columns // parts, parts) for each in fine[:2]
    )
    shares = covered.mean(axis=(1, 3))
    row, column = np.nonzero((shares > 0) & (shares < 1 - 1e-9))
    own, weights = means[row, :, column], covered[row, :, column]
    whole = (np.nansum(own * weights, axis=(1, 2)) / weights.sum(axis=(1, 2)))[:, None, None]
    means[row, :, column] = whole + np.nan_to_num(own - whole) * weights
    inside = shares > 0.5 - 1e-9
    np.copyto(means, np.nan, where=~inside[:, None, :, None])
    return means.reshape(rows, columns), inside
