"""The part of a grid that a figure shows: all of it, or in the plane a cut or a window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.errors import refuse
from ipm_cli.base.text import interval, spelled
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.plane import SIDES, Plane, cross
from ipm_cli.post.plots.naming import place_label

_FARTHEST = 1e6  # lengths of the domain; from farther away, round-off would hide its cells
_CROWDED = 0.1  # of the domain's length, within which half of the cells lie


def extent_label(grid: Plane) -> str:
    """Where the domain is, for a message."""
    return "which lies within x in [{:.10g}, {:.10g}] and y in [{:.10g}, {:.10g}]".format(
        *grid.extent
    )


def _check_four(grid: Plane, option: str, numbers: Sequence[float], form: str) -> None:
    if len(numbers) != 4 or not np.isfinite(numbers).all():
        raise refuse(option, list(numbers), "these are not four finite numbers", f"Give {form}.")
    if np.abs(numbers).max() > np.abs(grid.extent).max() + _FARTHEST * grid.length:
        problem = f"this reaches too far beyond the domain, {extent_label(grid)}"
        raise refuse(option, list(numbers), problem, f"Give {form} nearer to it.")


def _slack(grid: Plane) -> float:
    """The distance within which round-off cannot tell two points apart."""
    return 1e-7 * grid.dx + 1e-15 * float(np.abs(grid.extent).max())


def _crossings(corners: Floats, ends: Floats, slack: float) -> tuple[Floats, Floats]:
    """Where a segment enters and leaves convex outlines, as shares of its length."""
    sides = np.roll(corners, -1, axis=1) - corners
    # How far each end lies on the inner side of each side, times that side's length.
    first, last = depths = np.array([cross(sides, end - corners) for end in ends])
    depths[np.abs(depths) <= slack * np.hypot(sides[..., 0], sides[..., 1])] = 0
    meets = np.divide(first, first - last, out=np.ones_like(first), where=first != last)
    enters, leaves = np.where(first < 0, meets, 0), np.where(last < 0, meets, 1)
    return enters.max(axis=1), leaves.min(axis=1)


def _profile(enters: Floats, leaves: Floats, gaps: Ints) -> tuple[Floats, Ints]:
    """The positions and rows of a `Cut`. Each piece between the gaps runs on to its ends."""
    positions, rows = [], []
    for piece in np.split(np.arange(len(enters)), gaps):
        first, last = enters[piece], leaves[piece]
        positions.append(np.r_[np.nan, first[0], (first + last) / 2, last[-1]])
        rows.append(np.r_[0, piece[0], piece, piece[-1]])
    return np.concatenate(positions)[1:], np.concatenate(rows)[1:]


@dataclass(frozen=True, eq=False)
class Cut:
    """The cells along a segment or a boundary, in order, and a point of it in each.

    A profile has the value of cell `rows` at each of the `positions`, where NaN parts its pieces.
    Those are values of a `coordinate`, or else distances.
    """

    label: str
    cells: Ints
    places: Floats
    positions: Floats
    rows: Ints
    span: tuple[float, float]
    coordinate: str = ""

    @staticmethod
    def on_boundary(grid: Plane, typed: str) -> "Cut":
        """Over x or y, whichever it spans more of. A wing gives its upper and its lower side."""
        names = [name for index, name in enumerate(grid.names) if len(grid.sides_of(index))]
        if (name := typed if typed in names else spelled(typed, names)) not in names:
            problem = "this is neither a boundary nor a list of numbers"
            raise refuse(
                "--cut", typed, problem, f"Give x0,y0,x1,y1, or one of: {', '.join(names)}."
            )
        chains = grid.traced(name)
        sides = np.concatenate(chains)
        ends = grid.side_ends(sides)
        axis = int(np.ptp(ends, axis=(0, 1)).argmax())
        enters, leaves = ends[..., axis].T
        turns = 1 + np.flatnonzero(np.diff(leaves > enters))
        gaps = np.union1d(turns, np.cumsum([len(chain) for chain in chains])[:-1])
        span = ends[..., axis].min(), ends[..., axis].max()
        profile = _profile(enters, leaves, gaps)
        return Cut(
            f"along {name}", sides // SIDES, ends.mean(axis=1), *profile, span, grid.axes[axis]
        )

    @staticmethod
    def through(grid: Plane, numbers: Sequence[float]) -> "Cut":
        """From --cut. Along a face, it takes one of the two cells."""
        _check_four(grid, "--cut", numbers, "x0,y0,x1,y1")
        start, end, slack = numbers[:2], numbers[2:], _slack(grid)
        if (length := math.dist(start, end)) <= slack:
            remedy = "Give two points as x0,y0,x1,y1, or one with --x and --y."
            raise refuse("--cut", list(numbers), "its two ends are the same", remedy)
        ends, shares = np.array([start, end]), np.empty((2, grid.cells))
        for part in chunks(grid.cells, 16):
            shares[:, part] = _crossings(grid.outlines(np.r_[part]), ends, slack)
        enters, leaves = length * shares
        cells = np.flatnonzero(leaves - enters > slack)
        if not len(cells):
            problem = f"this line crosses no cell of the domain, {extent_label(grid)}"
            raise refuse("--cut", list(numbers), problem, "Give its ends as x0,y0,x1,y1.")
        cells = cells[np.argsort(enters[cells], kind="stable")]
        reached = np.r_[-np.inf, np.maximum.accumulate(leaves[cells])[:-1]]
        cells = cells[leaves[cells] > reached + slack]
        enters, leaves = enters[cells], leaves[cells]
        gaps = 1 + np.flatnonzero(enters[1:] > leaves[:-1] + 10 * slack)
        label = f"from {place_label(start)} to {place_label(end)}"
        places = ends[0] + np.outer((enters + leaves) / (2 * length), ends[1] - ends[0])
        return Cut(label, cells, places, *_profile(enters, leaves, gaps), (0.0, length))

    def along(self, values: Floats) -> tuple[Floats, Floats]:
        """The points of a profile through the values of its cells."""
        profile = values[self.rows]
        profile[np.isnan(self.positions)] = np.nan
        return self.positions, profile


@dataclass(frozen=True, eq=False)
class Window:
    """A rectangle, as the least and greatest x and then y, and the cells that reach into it."""

    extent: tuple[float, ...]
    cells: Ints

    @staticmethod
    def onto(grid: Plane, numbers: Sequence[float]) -> "Window":
        """From --zoom."""
        _check_four(grid, "--zoom", numbers, "x0,x1,y0,y1")
        (x0, x1, y0, y1), slack = numbers, _slack(grid)
        if min(x1 - x0, y1 - y0) <= 2 * slack:
            remedy = "Give x0,x1,y0,y1 with x0 < x1 and y0 < y1."
            raise refuse("--zoom", list(numbers), "this rectangle has no area", remedy)
        low, high = np.array([x0, y0]) + slack, np.array([x1, y1]) - slack
        frame, seen = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]), []
        for part in chunks(grid.cells, 16):
            corners = grid.outlines(np.r_[part])
            near = ((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)
            corners = corners[near]
            sides = np.roll(corners, -1, axis=1) - corners
            # A slanting side may still have the whole window beyond it.
            apart = np.all([cross(sides, point - corners) < 0 for point in frame], axis=0)
            seen.append(np.r_[part][near][~apart.any(axis=1)])
        if not len(cells := np.concatenate(seen)):
            problem = f"this shows no cell of the domain, {extent_label(grid)}"
            raise refuse("--zoom", list(numbers), problem, "Give the limits as x0,x1,y0,y1.")
        return Window(tuple(numbers), cells)


def close_up(grid: Grid | Plane) -> Window | None:
    """Where a mesh's cells crowd, as about a wing, if that would be lost on a map of it all."""
    if not isinstance(grid, Mesh):
        return None
    low, high = np.quantile(grid.centres, [0.25, 0.75], axis=0)
    middle, length = (low + high) / 2, float((high - low).max())
    if not 0 < length < _CROWDED * grid.length:
        return None
    reach = length * np.array([1.0, 0.7])
    ends = np.c_[middle - reach, middle + reach]
    ends = ends.clip(np.array(grid.extent[::2])[:, None], np.array(grid.extent[1::2])[:, None])
    return Window.onto(grid, ends.ravel().tolist())


def is_map(grid: Grid | Plane, region: Cut | Window | None) -> bool:
    """Whether the cells that are shown spread over two coordinates."""
    return isinstance(grid, Plane) and not isinstance(region, Cut)


def region_of(
    grid: Grid | Plane,
    y: float | None,
    cut: Sequence[float] | str | None,
    zoom: Sequence[float] | None,
) -> Cut | Window | None:
    """From the options. A line has none, since `zoom_in` narrows its finished figure."""
    if isinstance(grid, Grid):
        for option, value in {"--y": y, "--cut": cut}.items():
            if value is not None:
                raise refuse(option, value, "this result is on a line", "Leave it out.")
        if zoom is not None and not (
            len(zoom) == 2
            and max(zoom[0], grid.x_min) < min(zoom[1], grid.x_max)
            and np.isfinite(zoom).all()
        ):
            problem = f"this is no part of the line {interval(grid.x_min, grid.x_max)}"
            raise refuse("--zoom", list(zoom), problem, "Give its ends as x0,x1, with x0 < x1.")
        return None
    if cut is not None:
        return Cut.on_boundary(grid, cut) if isinstance(cut, str) else Cut.through(grid, cut)
    return None if zoom is None else Window.onto(grid, zoom)
