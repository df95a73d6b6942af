"""Outer edges that are not on the outside: hanging nodes, unmerged points, stacked surfaces.

Beyond a true outer edge there is no cell. How many cells cover a point is the winding number of
the outer edges around it, so the cells themselves need not be searched.
"""

from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.grids.mesh import UNNAMED, Mesh
from ipm_cli.grids.plane import SIDES, cross

_GAP = 1e-4  # of an edge's length: anything narrower is a seam, not a gap in the domain
_ALONG = 0.4142  # of an edge; hanging nodes favour the middle
_CROSSINGS = 5_000_000  # of rays with edges, which bounds time and memory


def check_seams(mesh: Mesh, label: Callable[[int], str]) -> list[str]:
    """Refuse overlaps, and seams without a name. A named seam is a thin wall, and gets a note."""
    start, end = (mesh.points[points] for points in mesh.ends_of(mesh.rim))
    places, outward = start + _ALONG * (end - start), _GAP * (end - start)[:, ::-1] * [1, -1]
    # Rays along x or along y, whichever cross fewer edges. Swapping the axes reverses the edges.
    costs = [_spans(start[:, k], end[:, k], np.sort(places[:, k]))[1].sum() for k in (1, 0)]
    stride = 1 + int(min(costs)) // _CROSSINGS

    def covers(points: Floats) -> Ints:
        if costs[0] <= costs[1]:
            return _winding(start, end, points[::stride])
        return _winding(end[:, ::-1], start[:, ::-1], points[::stride, ::-1])

    def cell(index: int) -> str:
        x, y = places[index * stride]
        return f"{label(mesh.rim[index * stride] // SIDES)}, at ({x:.10g}, {y:.10g}),"

    for index in np.flatnonzero(covers(places - outward) > 1)[:1]:
        remedy = "Cut one surface out of the other, for example with BooleanFragments in Gmsh."
        raise InputError(Fault(f"{cell(index)} overlaps another cell", remedy))
    is_seam, boundaries = covers(places + outward) > 0, -1 - mesh.across.flat[mesh.rim[::stride]]
    for index in np.flatnonzero(is_seam & (boundaries == mesh.names.index(UNNAMED)))[:1]:
        problem = f"{cell(index)} touches a cell without sharing an edge with it"
        remedy = (
            "Remove hanging nodes and merge coincident points (Coherence in Gmsh), "
            "or name both sides if this is a thin wall."
        )
        raise InputError(Fault(problem, remedy))
    notes = [
        f'The boundary "{mesh.names[boundary]}" has cells on both sides, which are not joined.'
        for boundary in np.unique(boundaries[is_seam])
    ]
    if stride > 1:
        notes.append(f"Only one outer edge in {stride} is checked for hanging nodes and overlaps.")
    return notes


def _spans(start: Floats, end: Floats, levels: Floats) -> tuple[Ints, Ints]:
    """For each edge, the first of the sorted levels that it crosses, and how many it does."""
    first, last = np.searchsorted(levels, start), np.searchsorted(levels, end)
    return np.minimum(first, last), np.abs(last - first)


def _winding(start: Floats, end: Floats, points: Floats) -> Ints:
    """The edges that rise to the right of each point, less those that fall there."""
    order = np.argsort(points[:, 1])
    first, counts = _spans(start[:, 1], end[:, 1], points[order, 1])
    edge = np.repeat(np.arange(len(start)), counts)
    point = order[np.arange(len(edge)) + (first + counts - np.cumsum(counts))[edge]]
    along = (end - start)[edge]
    rises = np.sign(along[:, 1])
    is_right = rises * cross(along, points[point] - start[edge]) > 0
    return np.bincount(point, rises * is_right, len(points)).astype(int)
