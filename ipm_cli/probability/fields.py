"""Gaussian random fields of mean 0 on an interval or a box: whole samples, or a few modes.

Both are tables on a lattice with straight lines between, so they can be read on any grid.
"""

import math
import threading
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.probability.rules import grid_points

MEAN_SEED = 0.5  # the median of a seed stands for the field's mean

_KEPT_BYTES = 2**27  # of one thread's samples, unless it needs more at once
_MOST_POINTS = 2**24  # of a lattice
_NYSTROEM_POINTS = 1600


class Kernel(NamedTuple):
    """A correlation, and its Fourier transform in d dimensions; both in units of the length."""

    correlation: Callable[[Floats], Floats]
    spectrum: Callable[[Floats, int], Floats]  # of |k|²
    reach: float  # beyond which the correlation is below 4e-4
    detail: float  # a lattice of this spacing loses under 1 % of the variance


KERNELS = {
    "exponential": Kernel(
        lambda r: np.exp(-r),
        lambda k2, d: 2 * np.pi ** (d - 1) / (1 + k2) ** ((d + 1) / 2),
        8.0,
        1 / 64,
    ),
    "gaussian": Kernel(
        lambda r: np.exp(-(r**2)), lambda k2, d: np.pi ** (d / 2) * np.exp(-k2 / 4), 3.0, 1 / 16
    ),
}


@dataclass(frozen=True)
class Covariance:
    """std² · correlation(r/length), within a `box`: the ends of each coordinate."""

    kernel: str
    std: float
    length: float
    box: tuple[tuple[float, float], ...]

    @property
    def widths(self) -> Floats:
        """Those of the box."""
        return np.diff(self.box)[:, 0]

    def corners(
        self, at: Sequence[Any], spacings: Sequence[float], shape: Sequence[int]
    ) -> list[tuple[Any, Any]]:
        """The lattice's points around some places, and their weights. It starts at the corner."""
        each = []
        for axis, ((low, high), spacing, count) in enumerate(
            zip(self.box, spacings, shape, strict=True)
        ):
            place = (np.clip(np.nan_to_num(at[axis]), low, high) - low) / spacing
            index, stride = np.minimum(place.astype(int), count - 2), math.prod(shape[axis + 1 :])
            share = place - index
            each.append([(index * stride, 1 - share), ((index + 1) * stride, share)])
        return [
            (sum(index for index, _ in ends), math.prod(weight for _, weight in ends))
            for ends in product(*each)
        ]


class Modes:
    """The first terms of the Karhunen–Loève series Σ √λₖ φₖ ξₖ, by Nyström's midpoint rule."""

    def __init__(self, covariance: Covariance, count: int) -> None:
        from scipy.interpolate import make_interp_spline
        from scipy.linalg import eigh

        self._covariance, widths = covariance, covariance.widths
        spacing = (widths.prod() / _NYSTROEM_POINTS) ** (1 / len(widths))
        shape = np.clip(np.round(widths / spacing), 4, _NYSTROEM_POINTS // 4 ** (len(widths) - 1))
        middles = [(np.arange(n) + 0.5) / n for n in shape.astype(int)]
        # On a square, modes come in equal pairs. The slight stretch decides their order.
        points = grid_points(middles) * widths * (1 + 1e-6 * np.arange(len(widths)))
        distances = np.linalg.norm(points[:, None] - points, axis=2) / covariance.length
        matrix, total = KERNELS[covariance.kernel].correlation(distances), len(points)
        values, vectors = eigh(matrix, subset_by_index=[total - count, total - 1])
        values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
        self.share = min(float(values.sum() / total), 1.0)  # of the variance
        leading = (np.abs(vectors) > 0.1 * np.abs(vectors).max(axis=0)).argmax(axis=0)
        table = vectors * np.sign(vectors[leading, range(count)]) * covariance.std * np.sqrt(values)
        table = table.T.reshape(count, *map(len, middles))
        for axis, line in enumerate(middles, 1):
            table = make_interp_spline(line, table, axis=axis)(np.linspace(0, 1, 4 * len(line) + 1))
        self._shape, self._table = table.shape[1:], table.reshape(count, -1)
        # The rule for the means on a line resolves half a wave, and that in the plane far less.
        self.pixel = float((widths.prod() / count) ** (1 / len(widths)) / (2 * len(widths) ** 2))

    def __call__(self, at: Sequence[Any], weights: Sequence[Any]) -> Floats:
        """At places, for values of the ξₖ; all broadcast."""
        spacings = self._covariance.widths / (np.array(self._shape) - 1)
        corners = self._covariance.corners(at, spacings.tolist(), self._shape)
        modes = (sum(mode[index] * share for index, share in corners) for mode in self._table)
        return np.asarray(sum(mode * xi for mode, xi in zip(modes, weights, strict=True)))


modes_of = lru_cache(8)(Modes)


class Samples:
    """By the spectral method: a Fourier series of normal coefficients, on a larger periodic box.

    A seed draws the coefficients in the order of their wave numbers, and a grid takes those that
    its cells resolve. So a sample is one function, of which a coarser grid lacks only the ripples.
    """

    def __init__(self, covariance: Covariance, name: str, cell: float) -> None:
        """`cell` is the width of the usual one."""
        self._covariance, self._salt = covariance, zlib.crc32(name.encode())
        kernel, dimensions = KERNELS[covariance.kernel], len(covariance.box)
        self._periods = covariance.widths + kernel.reach * covariance.length
        # A line can afford a finer lattice.
        self.pixel = max(cell / 2, kernel.detail * covariance.length) / (3 - dimensions)
        self.pixel = max(self.pixel, (self._periods.prod() / _MOST_POINTS) ** (1 / dimensions))
        self._own = threading.local()

    @cached_property
    def _series(self) -> tuple[Ints, Floats]:
        """Where each coefficient stands in the transform, and its standard deviation."""
        covariance, periods = self._covariance, self._periods
        highest = np.floor(periods / self.pixel / 2).astype(int)
        numbers = grid_points([np.arange(-n, n + 1) for n in highest])
        waves = 2 * np.pi * numbers / periods
        order = np.abs(waves).max(axis=1).argsort(kind="stable")
        scaled = ((waves[order] * covariance.length) ** 2).sum(axis=1)
        density = KERNELS[covariance.kernel].spectrum(scaled, len(periods))
        stds = covariance.std * np.sqrt(density * (covariance.length / periods).prod())
        return np.ravel_multi_index(numbers[order].T, self._counts, "wrap"), stds

    @cached_property
    def _counts(self) -> tuple[int, ...]:
        from scipy.fft import next_fast_len

        return tuple(next_fast_len(max(int(p / self.pixel) + 1, 4), True) for p in self._periods)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """That of the lattice's part which covers the box."""
        covered = np.floor(self._covariance.widths / self._periods * self._counts) + 2
        return tuple(covered.astype(int).tolist())

    @cached_property
    def _amplitudes(self) -> Floats:
        """Straight lines between the lattice's points damp a wave by sinc², which this undoes."""
        places, stds = self._series
        each = zip(np.unravel_index(places, self._counts), self._counts, strict=True)
        damping = math.prod(np.sinc(np.minimum(k, n - k) / n) ** 2 for k, n in each)
        return (stds / damping).astype(np.float32)

    @property
    def share(self) -> float:
        """Of the variance, that the lattice resolves."""
        return min(float((self._series[1] ** 2).sum()) / (self._covariance.std**2 or 1), 1.0)

    def _drawn(self, seed: float) -> Floats:
        """By Hartley's transform, whose terms cos + sin each have one real coefficient."""
        from scipy.fft import fftn

        random = np.random.default_rng([self._salt, int(np.float64(seed).view(np.uint64))])
        coefficients = np.zeros(self._counts, np.float32)
        normals = random.standard_normal(len(self._amplitudes), np.float32)
        coefficients.reshape(-1)[self._series[0]] = normals * self._amplitudes * (seed != MEAN_SEED)
        found = fftn(coefficients)
        for axis, count in enumerate(self._shape):
            found = found.take(np.arange(count), axis, mode="wrap")
        return (found.real - found.imag).ravel()

    def _kept(self, seeds: list[float]) -> tuple[Floats, Ints]:
        """A table with these samples among its rows, and the row of each."""
        own, size = vars(self._own), math.prod(self._shape)
        if len(own.get("table", ())) < len(seeds):
            count = max(len(seeds), min(_KEPT_BYTES // (4 * size), 2048))
            own.update(table=np.empty((count, size), np.float32), rows={})
        table, rows = own["table"], own["rows"]
        rows.update({seed: rows.pop(seed) for seed in seeds if seed in rows})  # the newest last
        for seed in (seed for seed in seeds if seed not in rows):
            rows[seed] = len(rows) if len(rows) < len(table) else rows.pop(next(iter(rows)))
            table[rows[seed]] = self._drawn(seed)
        return table, np.array([rows[seed] for seed in seeds], dtype=int)

    def __call__(self, at: Sequence[Any], seeds: Sequence[Any]) -> Floats:
        """At places, for the values of one seed; all broadcast."""
        distinct, which = np.unique(seeds[0], return_inverse=True)
        table, rows = self._kept(distinct.tolist())
        first = rows[which].reshape(np.shape(seeds[0])) * table.shape[1]
        corners = self._covariance.corners(at, (self._periods / self._counts).tolist(), self._shape)
        return np.asarray(sum(table.take(first + index) * share for index, share in corners))
