"""Exact values and averages of piecewise linear functions, one function per column."""

import math
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Polylines:
    """Vertices (x, u), one row each; constant beyond the ends. A repeated x is a jump."""

    x: Floats
    u: Floats

    def _vertices_before(self, y: Floats, inclusive: bool) -> Ints:
        if self.x.shape[1] == 1:
            return np.searchsorted(self.x[:, 0], y, side="right" if inclusive else "left")
        count = np.zeros(np.broadcast_shapes(y.shape, self.x[:1].shape), dtype=np.int64)
        for bit in reversed(range(len(self.x).bit_length())):
            trial = np.minimum(count + (1 << bit), len(self.x))
            vertex = np.take_along_axis(self.x, trial - 1, axis=0)
            count = np.where(vertex <= y if inclusive else vertex < y, trial, count)
        return count

    def _on_segment(self, y: Floats, segment: Ints, column: Ints) -> Floats:
        start, end = np.maximum(segment - 1, 0), np.minimum(segment, len(self.x) - 1)
        x, u = self.x[start, column], self.u[start, column]
        run = self.x[end, column] - x
        return u + (self.u[end, column] - u) * np.clip((y - x) / np.where(run > 0, run, 1), 0, 1)

    def values(self, y: Floats, from_right: bool) -> Floats:
        """The one-sided limits at y."""
        return self._on_segment(y, self._vertices_before(y, from_right), np.arange(self.x.shape[1]))

    def averages(self, left: Floats, right: Floats, *factors: "Polylines") -> Floats:
        """The averages over [left, right]; of the product with up to two others on the same x."""

        def mean(a: Floats, b: Floats, segment: Ints, column: Ints) -> Floats:
            if not factors:
                return self._on_segment((a + b) / 2, segment, column)
            places = ((a + b) / 2 + side * (b - a) / math.sqrt(12) for side in (-1, 1))  # Gauss's
            lines = self, *factors
            west, east = (
                np.prod([f._on_segment(y, segment, column) for f in lines], 0) for y in places
            )
            return (west + east) / 2

        first, last = self._vertices_before(left, True), self._vertices_before(right, False)
        columns = np.arange(self.x.shape[1])
        result = mean(left, right, first, columns)

        # An interval that holds vertices: the piece up to the first, whole segments, the rest.
        split = last > first
        a, b, column = (np.broadcast_to(v, split.shape)[split] for v in (left, right, columns))
        first, last = first[split], last[split]
        heights = (self.u[1:] + self.u[:-1]) / 2
        if factors:
            heights = mean(self.x[:-1], self.x[1:], np.arange(1, len(self.x))[:, None], columns)
        trapezoids = np.diff(self.x, axis=0) * heights
        area = np.vstack([np.zeros(len(columns)), np.cumsum(trapezoids, axis=0)])
        start, end = self.x[first, column], self.x[last - 1, column]
        result[split] = (
            (start - a) * mean(a, start, first, column)
            + (area[last - 1, column] - area[first, column])
            + (b - end) * mean(end, b, last, column)
        ) / (b - a)
        return result

    def within(self, start: Floats, end: Floats) -> "Polylines":
        """The same functions on [start, end], held at their end values outside it."""
        x, u = np.broadcast_arrays(self.x, self.u, start[None])[:2]
        at_start, at_end = self.values(start[None], False), self.values(end[None], True)
        u = np.where(x < start, at_start, np.where(x > end, at_end, u))
        ends = (np.broadcast_to(v, x[:1].shape) for v in (start, at_start, end, at_end))
        first_x, first_u, last_x, last_u = ends
        return Polylines(
            np.vstack([first_x, np.clip(x, start, end), last_x]), np.vstack([first_u, u, last_u])
        )
