"""Values between the nodes of a tensor rule, one variable at a time.

A polynomial through all nodes would overshoot at every shock. Here a cubic through the nearest
four is held between the two on either side. Beyond the last node a straight line goes on with the
smaller of the last two slopes. Both are the median of three sums over the same nodes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    aligned_zeros,
    fma,
    maximum,
    minimum,
    pad_columns,
    rows,
    splat,
)
from ipm_cli.probability.rules import Axis, grid_points

_WIDEST = 4


@kernel
def _medians(
    table: Floats,
    firsts: Ints,
    offsets: Ints,
    widths: Ints,
    weights: Floats,
    scratch: Floats,
    result: Floats,
) -> None:
    """One row of `table` per node and of `result` per point; the lanes are cells."""
    row, held = table.shape[1] // LANES, rows(scratch)
    for column in range(row):
        for point in range(len(firsts)):
            size = len(offsets)
            for i in range(size):
                held[i] = rows(table)[(firsts[point] + offsets[i]) * row + column]
            for axis in range(len(widths) - 1, -1, -1):
                size //= widths[axis]
                for i in range(size):
                    a = b = c = splat(0.0)
                    for k in range(widths[axis]):
                        value = held[i * widths[axis] + k]
                        a = fma(value, weights[point, axis, 0, k], a)
                        b = fma(value, weights[point, axis, 1, k], b)
                        c = fma(value, weights[point, axis, 2, k], c)
                    held[i] = minimum(maximum(a, minimum(b, c)), maximum(b, c))
            rows(result)[point * row + column] = held[0]


def _lagrange(places: Floats, z: Floats) -> Floats:
    """The weights of the polynomial through each row of `places`, at the z of that row."""
    weights = np.ones(places.shape)
    for k, other in np.argwhere(~np.eye(places.shape[1], dtype=bool)):
        weights[:, k] *= (z - places[:, other]) / (places[:, k] - places[:, other])
    return weights


def _stencils(line: Floats, z: Floats, width: int) -> tuple[Ints, Floats]:
    """For each z its first node, and the three rows of weights."""
    left = np.clip(np.searchsorted(line, z, side="right") - 1, 0, max(len(line) - 2, 0))
    first = np.clip(left - (width - 1) // 2, 0, len(line) - width)
    places = line[first[:, None] + np.arange(width)]
    weights, unit = np.zeros((len(z), 3, _WIDEST)), np.eye(_WIDEST)
    weights[:, :, :width] = _lagrange(places, z)[:, None]
    if width > 2:
        weights[:, 1], weights[:, 2] = unit[left - first], unit[left - first + 1]
        for beyond, order in ((z < line[0], [0, 1, 2]), (z > line[-1], width - 1 - np.arange(3))):
            ends, units = places[beyond][:, order], unit[order]
            runs = (z[beyond, None] - ends[:, :1]) / np.diff(ends)
            rises = runs[:, :, None] * np.diff(units, axis=0)
            weights[beyond] = units[0] + np.pad(rises, [(0, 0), (0, 1), (0, 0)])
    return first, weights


def _line(axis: Axis) -> Floats:
    return axis.z if axis.scored else axis.nodes


def _smoother_in_logarithms(values: Floats, axes: Sequence[Axis], weights: Floats) -> np.ndarray:
    """The rows that span over a decade, and whose logarithms foretell each node well."""
    chosen = (values.min(axis=1) > 0) & (values.max(axis=1) > 10 * values.min(axis=1))
    u = values[chosen].reshape(-1, *(len(axis.z) for axis in axes))
    plain, in_logs = np.zeros((2, len(u)))
    for index, axis in enumerate(axes if len(u) else (), 1):
        count, width = len(axis.z), min(len(axis.z) - 1, _WIDEST)
        if width < 2 or axis.counted:
            continue
        own = np.arange(count)[:, None]
        others = np.clip(own - width // 2, 0, count - 1 - width) + np.arange(width)
        others += others >= own
        shares = _lagrange(_line(axis)[others], _line(axis))
        shares[[0, -1]], others[[0, -1]] = (
            np.eye(width)[0],
            own[[0, -1]],
        )  # the ends are not foretold
        last = np.moveaxis(u, index, -1)
        with np.errstate(over="ignore"):
            guesses = (
                (last[..., others] * shares).sum(-1),
                np.exp((np.log(last)[..., others] * shares).sum(-1)),
            )
        for error, guess in zip((plain, in_logs), guesses, strict=True):
            error += np.moveaxis(np.abs(guess - last), -1, index).reshape(len(u), -1) @ weights
    flat = values[chosen]
    spread = np.abs(flat - (flat @ weights)[:, None]) @ weights
    # Where both do well, logarithms keep the digits of the small values too.
    chosen[chosen] = in_logs < np.clip(1e-2 * spread, plain, 100 * plain)
    return chosen


def interpolation(
    axes: Sequence[Axis], weights: Floats, points: Floats, straight: bool = False
) -> Callable[[Floats], Floats]:
    """The map from values at the nodes to values at the points, with one row per cell.

    It works in each axis's own coordinate, and on log u where u spans decades. With `straight`,
    it joins the nodes by straight lines.
    """
    counts = [len(axis.z) for axis in axes]
    widest = 2 if straight or len(axes) > 7 else 3 if len(axes) > 4 else _WIDEST  # cost: widthᵈ
    widths = [min(len(axis.z), 2 if axis.counted else widest) for axis in axes]
    stencils = [
        _stencils(_line(axis), axis.scored.score(values) if axis.scored else values, width)
        for axis, values, width in zip(axes, points.T, widths, strict=True)
    ]
    firsts = np.ravel_multi_index([first for first, _ in stencils], counts)
    offsets = np.ravel_multi_index(tuple(grid_points([np.arange(w) for w in widths]).T), counts)
    shares = np.stack([share for _, share in stencils], axis=1)

    def evaluate(values: Floats) -> Floats:
        logs = (
            np.zeros(len(values), dtype=bool)
            if straight
            else _smoother_in_logarithms(values, axes, weights)
        )
        table = pad_columns(np.log(values, out=values.copy(), where=logs[:, None]).T)
        result, scratch = (
            aligned_zeros(len(points), table.shape[1]),
            aligned_zeros(math.prod(widths), LANES),
        )
        _medians(table, firsts, offsets, np.array(widths), shares, scratch, result)
        result = np.ascontiguousarray(result.T[: len(values)])
        result[logs] = np.exp(np.minimum(result[logs], 700))
        return result

    return evaluate
