"""Averages of a formula of x and y over cells, by Gauss's rule on ever smaller panels."""

import math

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.overlay import overlaid
from ipm_cli.grids.plane import Plane, cross, within

_LEAST_PANELS = 64  # across the domain, so that a coarse grid misses no narrow bump
_CUTS = 4  # halvings of a panel that a jump or a kink crosses
_MOST_CUTS, _MOST_PANELS = 24, 4096  # the same in a thorough search, and its panels in a cell
_TOLERANCE = 0.02  # of a cell's integral, for the bound on its error; errors along a curve cancel
_AT_ONCE = 64  # nodes
_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
_GAUSS = 0.5 + (_SQUARE - 0.5) / math.sqrt(3)
_PROBES = np.vstack([_GAUSS, 0.5 + (_SQUARE - 0.5) * 0.998])  # a jump along a side cuts no cell
_QUARTERS = (_SQUARE[:, None] + _SQUARE).reshape(-1, 2) / 2


def _at(panels: Floats, places: Floats) -> Floats:
    """(panels, places, 2), for places in the unit square."""
    corners = np.ascontiguousarray(panels.T)  # NumPy is slow along a short last axis
    return within(corners[:, None], places[:, :1], places[:, 1:]).T


def _read_at(panels: Floats, places: Floats, xi: Values) -> Values:
    x, y = np.moveaxis(_at(panels, places), 2, 0)[..., None]
    return xi | {"x": x, "y": y}


def _weights(panels: Floats) -> Floats:
    """The map's Jacobian at the Gauss points, which is bilinear between the corners."""
    ahead = np.roll(panels, -1, axis=1) - panels
    return _at(cross(np.roll(ahead, 1, axis=1), ahead)[..., None], _GAUSS)


def _error_estimates(
    formula: Formula, panels: Floats, cut: np.ndarray, xi: Values
) -> tuple[Floats, Floats]:
    """For each panel and node: how far off its mean may be, and the mean of the formula's size."""
    values = formula(_read_at(panels, _PROBES, xi))
    ends = (end(panels, axis=1).T[..., None, None] for end in (np.min, np.max))
    spread = formula.spread(*(xi | {"x": x, "y": y} for x, y in ends))
    spread = np.broadcast_to(spread, values[:, :1].shape)[:, 0]
    hidden = cut[:, None] | (spread > 4 * np.ptp(values, axis=1))
    curved = np.abs(values[:, :4].mean(axis=1) - values[:, 4:].mean(axis=1))
    return np.where(hidden, spread, curved), np.abs(values[:, :4]).mean(axis=1)


def _averages(
    formula: Formula,
    branches: list[Formula],
    panels: Floats,
    halvings: Ints,
    xi: Values,
    held: Values,
    floor: Floats | None,
) -> tuple[Floats, Floats]:
    """With a `floor`, panels are halved until every feature above that is found and resolved.

    The names in `held` have one value in each panel. Also returns by how much each mean may be off
    where the search has given up.
    """

    def of(owners: Ints) -> Values:
        return {name: values[owners, None, None] for name, values in held.items()}

    owner, cuts = np.arange(len(panels)), _CUTS if floor is None else _MOST_CUTS
    # Taken out, so that a constant is exact
    first = formula(_read_at(panels, _GAUSS[:1], xi | of(owner)))[:, 0]
    sums, areas = np.zeros(first.shape), np.zeros((len(first), 1))
    sizes, left = np.zeros((2, *first.shape))
    for level in range(halvings.max() + cuts + 1):
        split, cut = level < halvings[owner], np.zeros(len(owner), dtype=bool)
        probes = _read_at(panels, _PROBES, of(owner)) if branches and not split.all() else {}
        for branch in branches if probes else ():
            taken = branch.unchecked(probes | {n: xi[n][:1] for n in branch.names & xi.keys()})
            cut |= (taken != taken[:, :1]).any(axis=(1, 2))
        if floor is not None and not split.all():
            error, size = _error_estimates(formula, panels, cut, xi | of(owner))
            error, size = np.where(error > floor, error, 0.0) / 4**level, size / 4**level
            whole, missed = sizes.copy(), np.zeros(sizes.shape)
            np.add.at(whole, owner, size)
            np.add.at(missed, owner, error)
            count = np.bincount(owner)[owner, None]
            wanted = (missed > _TOLERANCE * whole)[owner] & (error * count > 0.1 * missed[owner])
            cut = (wanted & (count < _MOST_PANELS)).any(axis=1)
            np.add.at(left, owner, error * (wanted & ~cut[:, None]))
            np.add.at(sizes, owner, size * ~(split | cut)[:, None])
        split |= cut & (level < halvings[owner] + cuts)
        if not split.all():
            done, weights = owner[~split], _weights(panels[~split])
            values = formula(_read_at(panels[~split], _GAUSS, xi | of(done))) - first[done, None]
            starts = np.flatnonzero(np.diff(done, prepend=-1))
            for total, terms in ((sums, weights * values), (areas, weights)):
                each = (terms[:, 0] + terms[:, 2]) + (terms[:, 1] + terms[:, 3])
                total[done[starts]] += np.add.reduceat(each, starts)
        if not split.any():
            break
        panels, owner = _at(panels[split], _QUARTERS).reshape(-1, 4, 2), owner[split].repeat(4)
    return first + sums / areas, left


def _groups(branches: list[Formula], xi: Values, nodes: int) -> list[Ints]:
    """Nodes that can share their panels, since each jump lies at the same place for them."""
    moving = [values for name, values in xi.items() if any(name in b.names for b in branches)]
    kinds = np.unique([np.zeros(nodes), *moving], axis=1, return_inverse=True)[1].ravel()
    alike = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    return [group[n : n + _AT_ONCE] for group in alike for n in range(0, len(group), _AT_ONCE)]


def fill_averages(
    result: Floats,
    formula: Formula,
    plane: Plane,
    cells: Ints,
    xi: Values,
    thorough: bool = False,
    least: Floats | None = None,
) -> float:
    """result ← a row per listed cell and a column per node. Returns the integral left unresolved.

    The mean of each piece of a cell is raised to any `least`, which has the result's shape.
    """
    whole = ({"x": plane.extent[k], "y": plane.extent[k + 2]} for k in (0, 1))
    spreads = formula.spread(*(xi | corner for corner in whole)) + np.zeros(result.shape[1])
    floors = 1e-10 * np.where(spreads < 1e300, spreads, 0.0)
    formula, pieces = overlaid(formula, plane, cells)
    branches = [branch for branch in formula.branches() if branch.names & set(plane.axes)]
    widths = np.sqrt(plane.sizes[cells])
    branches += [
        c for s, c in formula.rasters() if s.jumps and 2 * s.pixel >= widths.max(initial=0)
    ]
    across = np.maximum(
        widths * _LEAST_PANELS / math.sqrt(plane.sizes.sum()),
        np.minimum(widths / formula.pixel / 2, 8),
    )
    halvings = np.ceil(np.log2(np.maximum(0.999 * across, 1))).astype(int)
    groups = _groups(branches, xi, result.shape[1])
    cost = 4 * (max(map(len, groups)) + 2) * int(4 ** min(halvings.max(initial=0), 2))
    error = 0.0
    for part in chunks(len(cells), cost):
        own = slice(*np.searchsorted(pieces.rows, [part.start, part.stop]))
        rows, shares = pieces.rows[own], pieces.shares[own]
        panels, starts = plane.outlines(cells[rows]), np.searchsorted(rows, np.r_[part])
        held = {name: values[own] for name, values in pieces.values.items()}
        for group in groups:
            some = {name: values[group] for name, values in xi.items()}
            floor = floors[group] if thorough else None
            means, left = _averages(formula, branches, panels, halvings[rows], some, held, floor)
            means = means if least is None else np.maximum(means, least[rows][:, group])
            result[part, group] = (
                np.add.reduceat(means * shares[:, None], starts) if held else means
            )
            error += float((plane.sizes[cells[rows]] * shares) @ left.max(axis=1))
    return error
