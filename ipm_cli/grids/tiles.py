"""A rank's cells as the compiled scheme reads them: tile by tile, with numbers of their own.

    slot   0 … own−1 | … inner−1  | … members−1 | members + 2k, and the one after
           own cells | first ring | second ring | beyond, and before, the k-th side on a boundary

A side is 4 · slot + s. A face between two tiles is in both, the same way round.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.grids.partition import Share
from ipm_cli.grids.plane import SIDES, Plane, cross

# A cell's shape has a row for each side, with these vectors in it, and then the row `WHOLE`.
NORMAL, TO_SIDE, TO_NEIGHBOUR, GRADIENT = 0, 2, 4, 6
WHOLE, PER_AREA, PER_WIDTH = 4, 4, 5  # that begins with the sides' lengths
MEMBERS, FACES, RIM = range(3)  # the columns of `Tiles.starts`
OWN, WITH_SLOPES = range(2)  # of `counts`
SIDE, BOUNDARY, ALONG = range(3)  # of `rim`
_TILES_AT_ONCE = 256


class Tiles(NamedTuple):
    """The lists of all tiles, one after another."""

    starts: Ints  # (tiles + 1, 3): of each tile's members, faces and rim
    counts: Ints  # (tiles, 2): its own cells, and those with the inner ring, which need slopes
    members: Ints  # the row of each slot
    around: Ints  # (members, 4): the slot beyond each side of those
    faces: Ints  # the two sides of each inner face of an own cell
    rim: Ints  # their sides on boundaries: side, boundary, and place along it
    backward: Floats  # for those: weights of the four differences, for one step away from there
    shapes: Floats  # (rows, 5, 8); a single one if all cells are alike
    places: Ints  # of each slot's values, in vectors per component; empty if rows are equally wide
    alike: bool  # whether they are, and then their sides are in opposite pairs


def _offsets(plane: Plane, cells: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """For each side: its normal and length, and the way to it and to the centre beyond it."""
    middles, normals, lengths = (
        found.reshape(len(cells), SIDES, -1)
        for found in plane.measure_sides((SIDES * cells[:, None] + np.arange(SIDES)).ravel())
    )
    met, centres = plane.across[cells], plane.centres[cells, None]
    to_side = (middles - centres) * (lengths > 0)
    mirrored = 2 * normals * (normals * to_side).sum(axis=2, keepdims=True)
    beyond = plane.centres[np.maximum(met, 0) // SIDES] - centres
    return normals, lengths, to_side, np.where((met < 0)[..., None] | plane.alike, mirrored, beyond)


def _least_squares(ways: Floats) -> Floats:
    """The gradient is Σ this · (the difference along each way), weighted by 1/distance²."""
    weighted = ways / np.maximum((ways**2).sum(axis=2, keepdims=True), 1e-300)
    (a, b), (_, c) = np.einsum("nsi,nsj->ijn", weighted, ways)[..., None]
    x, y = np.moveaxis(weighted, 2, 0)
    return np.stack([c * x - b * y, a * y - b * x], axis=2) / (a * c - b * b)[..., None]


def _shapes(plane: Plane, cells: Ints) -> Floats:
    found = np.zeros((len(cells), SIDES + 1, 8))
    for part in chunks(len(cells), 64):
        normals, lengths, to_side, beyond = _offsets(plane, cells[part])
        found[part, :SIDES] = np.concatenate([normals, to_side, beyond, _least_squares(beyond)], 2)
        found[part, WHOLE, :SIDES] = lengths[..., 0]
        found[part, WHOLE, PER_AREA] = 1 / plane.sizes[cells[part]]
        found[part, WHOLE, PER_WIDTH] = lengths.max(axis=(1, 2)) / plane.sizes[cells[part]]
    return found


def _backward(plane: Plane, sides: Ints) -> Floats:
    """From the inner neighbours. Where those do not tell, nothing changes along the boundary."""
    if not len(sides):
        return np.zeros((0, SIDES))
    cells, ways = sides // SIDES, _offsets(plane, sides // SIDES)[3]
    outward = ways[np.arange(len(sides)), sides % SIDES]
    inner = ways * (plane.across[cells] >= 0)[..., None]
    unit = inner / np.maximum(np.hypot(*inner.T).T, 1e-300)[..., None]
    blind = (cross(unit[:, :, None], unit[:, None]) ** 2).max(axis=(1, 2)) < 0.05
    along = blind[:, None] * outward[:, ::-1] * [1, -1]
    sideways = ((unit @ outward[..., None]) ** 2).max(axis=(1, 2)) < 0.05 * (outward**2).sum(axis=1)
    across = sideways[:, None] * outward
    gradient = _least_squares(np.concatenate([inner, along[:, None], across[:, None]], axis=1))
    return -np.einsum("nsi,ni->ns", gradient[:, :SIDES], outward)


def _lists(plane: Plane, cells: Ints, sizes: Ints) -> tuple[Ints, ...]:
    """For consecutive tiles of these sizes: their counts, then their lists, by cell and side."""
    count, total = len(sizes), plane.cells
    rings = [np.arange(count).repeat(sizes) * total + cells]  # a member is tile · total + cell
    for _ in range(2):
        met = plane.across[rings[-1] % total]
        near = ((rings[-1] // total * total)[:, None] + met // SIDES)[met >= 0]
        near = near[~np.isin(near, np.concatenate(rings), kind="sort")]
        rings.append(np.unique(near))
    keys, ring = np.concatenate(rings), np.arange(3).repeat([len(keys) for keys in rings])
    order = (keys // total).argsort(kind="stable")
    keys, ring = keys[order], ring[order, None]
    tile, cells = np.divmod(keys, total)
    members = np.bincount(tile, minlength=count)
    slots = np.arange(len(keys)) - (np.cumsum(members) - members)[tile]

    met, by_key = plane.across[cells], keys.argsort()
    found = np.searchsorted(keys[by_key], (tile * total)[:, None] + met // SIDES)
    around = slots[by_key[found.clip(max=len(keys) - 1)]]
    own, theirs = SIDES * slots[:, None] + np.arange(SIDES), SIDES * around + met % SIDES
    sides = SIDES * cells[:, None] + np.arange(SIDES)
    listed = (ring == 0) & (met >= 0) & ((sides < met) | (around >= sizes[tile, None]))
    faces = np.where(sides < met, [own, theirs], [theirs, own])[:, listed].T

    outer = (ring < 2) & (met < 0)
    rim = np.bincount(tile, outer.sum(axis=1), count).astype(int)
    around[outer] = (members - 2 * (np.cumsum(rim) - rim)).repeat(rim) + 2 * np.arange(rim.sum())
    more = (np.bincount(tile, mask.sum(axis=1), count).astype(int) for mask in (listed, ring < 2))
    counts = np.c_[members, next(more), rim, sizes, next(more)]
    return counts, cells, around.astype(np.int32), faces.astype(np.int32), own[outer], sides[outer]


@lru_cache(maxsize=1)  # a run and its check have the same
def tiles_of(plane: Plane, share: Share) -> Tiles:
    """Those of one rank."""
    edges = share.tiles
    batches = (edges[n : n + _TILES_AT_ONCE + 1] for n in range(0, len(edges) - 1, _TILES_AT_ONCE))
    parts = [_lists(plane, share.cells[some[0] : some[-1]], np.diff(some)) for some in batches]
    counts, cells, around, faces, own, sides = map(np.concatenate, zip(*parts, strict=True))
    rows = np.empty(plane.cells, dtype=np.int64)
    rows[share.cells] = np.arange(len(share.cells))
    lists = (
        np.cumsum(np.pad(counts[:, :3], [(1, 0), (0, 0)]), axis=0),
        counts[:, 3:],
        rows[cells],
        around,
        faces,
        np.c_[own, *plane.on_boundaries(sides)],
        _backward(plane, sides),
        _shapes(plane, np.arange(1) if plane.alike else share.cells),
        rows[:0],
    )
    return Tiles._make([*map(np.ascontiguousarray, lists), plane.alike])
