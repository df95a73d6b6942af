"""The entropy solution for a convex or concave flux, by the Hopf–Lax formula.

For convex f, U(x, t) = ∫u dx is the least of U₀(y) + t (u f′(u) − f(u)) over the characteristics
y + t f′(u) = x, where u = u₀(y), or any value across a jump at y. For concave f it is the
greatest (Evans, Partial Differential Equations, Section 3.3).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.config.problem.model import Model
from ipm_cli.grids.line import Grid

_LEVELS = 512  # characteristics across the range of u
_MOST_ADDED = 8 * _LEVELS  # for data that oscillate


@kernel
def _lower_envelope(
    x: Floats, height: Floats, slope: Floats, rise: Floats, edges: Ints, ranks: Ints, least: Floats
) -> None:
    """least[r, k] ← the lowest point of curve r above the integer `edges[k]`.

    `ranks[j]` counts the edges below j, and its last j is the grid's last edge. Each piece of a
    curve is the cubic through its end heights and slopes. With `rise` given, the curve repeats
    with the period of the grid, and climbs by `rise[r]` in each.
    """
    cells = len(ranks) - 1
    for r in range(len(x)):
        for i in range(x.shape[1] - 1):
            start, run = x[r, i], x[r, i + 1] - x[r, i]
            if run == 0:
                continue
            first, last = math.ceil(min(start, x[r, i + 1])), math.floor(max(start, x[r, i + 1]))
            chord = (height[r, i + 1] - height[r, i]) / run
            early, late = slope[r, i] - chord, slope[r, i + 1] - chord
            periods = range((first - 1) // cells, last // cells + 1) if len(rise) else range(0, 1)
            for period in periods:
                shift = period * cells
                for k in range(ranks[min(max(first - shift, 0), cells)], len(edges)):
                    j = edges[k] + shift
                    if not first <= j <= last:
                        break
                    s = (j - start) / run
                    bend = (1 - s) * (early * (1 - s) - late * s)
                    value = height[r, i] + (j - start) * (chord + bend)
                    least[r, k] = min(least[r, k], value - period * rise[r] if period else value)


@lru_cache(maxsize=1)  # the same for every batch of points
def _ranks(edges: bytes, cells: int) -> Ints:
    return np.searchsorted(np.frombuffer(edges, dtype=np.int64), np.arange(cells + 1))


@dataclass(frozen=True)
class Characteristics:
    """Lines that start at y with the value u, where U₀ is `primitive`. One column per ξ."""

    y: Floats
    u: Floats
    primitive: Floats
    flux: Floats
    speed: Floats

    @property
    def curvature(self) -> Floats:
        """+1 where f is convex over the data, −1 where it is concave, 0 where it is neither."""
        speeds = np.take_along_axis(self.speed, self.u.argsort(axis=0), axis=0)
        slack = 1e-10 * np.abs(speeds).max(axis=0)
        rising = (np.maximum.accumulate(speeds) - speeds <= slack).all(axis=0)
        falling = (speeds - np.minimum.accumulate(speeds) <= slack).all(axis=0)
        return np.where(rising, 1.0, np.where(falling, -1.0, 0.0))

    def primitive_at(
        self, grid: Grid, time: float, curvature: Floats, periodic: bool, edges: Ints
    ) -> Floats:
        """U at some edges of a grid, in rising order."""
        y, primitive = self.y.copy(), self.primitive.copy()
        if not periodic:  # the two outer lines start far away, in the constant states
            reach = (grid.length + time * np.abs(self.speed).max()) * np.array([[-1], [1]])
            y[[0, -1]] += reach
            primitive[[0, -1]] += reach * self.u[[0, -1]]
        curves = (
            (y + time * self.speed - grid.x_min) / grid.dx,
            curvature * (primitive + time * (self.u * self.speed - self.flux)),
            curvature * self.u * grid.dx,
        )
        rise = curvature * primitive[-1] if periodic else np.zeros(0)
        least = np.full((y.shape[1], len(edges)), np.inf)
        wanted = edges, _ranks(edges.tobytes(), grid.cells)
        _lower_envelope(*(np.ascontiguousarray(curve.T) for curve in curves), rise, *wanted, least)
        return curvature * least.T


def _filled_in(y: Floats, u: Floats) -> tuple[Floats, Floats]:
    """More points along each column's ramps and jumps. A short column repeats its last point."""
    rises = np.abs(np.diff(u, axis=0))
    spacing = np.maximum(np.ptp(u, axis=0) / _LEVELS, rises.sum(axis=0) / _MOST_ADDED)
    counts = np.maximum(1, np.ceil(rises / np.where(spacing > 0, spacing, 1)))
    places = np.vstack([np.zeros(u.shape[1]), np.cumsum(counts, axis=0)]).T
    wanted = np.arange(places.max() + 1)
    y, u = (
        np.transpose([np.interp(wanted, *pair) for pair in zip(places, v.T, strict=True)])
        for v in (y, u)
    )
    return y, u


def characteristics(model: Model, xi: Values, outside: Floats) -> Characteristics:
    """The characteristics of the initial data, with the two rows of `outside` beyond the ends."""
    outline = model.initial.outline(xi)
    y = np.broadcast_to(outline.x, (len(outline.x), outside.shape[1]))
    y = np.vstack([y[[0, 0]], y, y[[-1, -1]]])
    u = np.vstack([outside[[0, 0]], np.broadcast_to(outline.u, y[4:].shape), outside[[1, 1]]])

    slope = model.equation.slope
    if slope.branches() or "u" in slope.derivative("u").names:  # else the cubics are exact
        y, u = _filled_in(y, u)

    areas = np.diff(y, axis=0) * model.initial.averages(y[:-1], y[1:], xi)
    primitive = np.vstack([np.zeros_like(areas[:1]), np.cumsum(areas, axis=0)])
    at = xi | {"u": u}
    return Characteristics(y, u, primitive, model.equation.flux(at), model.equation.slope(at))
