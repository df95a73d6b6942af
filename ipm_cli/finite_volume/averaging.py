"""Cell averages of a formula, accurate across kinks and jumps."""

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.formulas import Formula
from ipm_cli.random_space.space import Values

# The four-point Lobatto rule and its seven-point Kronrod extension (Gander and Gautschi, 2000).
# Both hold the end points, so a jump anywhere in a panel makes them disagree.
_OUTER, _INNER = np.sqrt(2 / 3), np.sqrt(1 / 5)
_PLACES = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1]))[:, None] / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12

_MOST_HALVINGS = 48
_MOST_PANELS = 2**20


def cell_averages(
    formula: Formula, left: Floats, right: Floats, xi: Values, size: Floats, halvings: int
) -> Floats:
    """Averages over [left, right], one column per node, to about 1e-12 of that node's `size`.

    A panel is halved at least `halvings` times, and then until the two rules agree and no
    condition in the formula changes within it. The second test finds pulses between the samples.
    """
    xi = {name: values for name, values in xi.items() if name in formula.names}
    shape = np.broadcast_shapes(left.shape, right.shape, size.shape)
    start, end = (np.broadcast_to(edge, shape).ravel() for edge in (left, right))
    owner = np.arange(start.size)
    branches = [branch for branch in formula.branches() if "x" in branch.names]
    result = np.zeros(start.size)

    for level in range(_MOST_HALVINGS + 1):
        if level >= halvings:
            node = owner % shape[1]
            at = {name: values[node] for name, values in xi.items()}
            at["x"] = np.minimum(start + (end - start) * _PLACES, end)
            samples = formula(at)
            # Summing differences from the middle sample keeps a constant exact.
            offsets = samples - samples[3]
            error = np.abs(
                sum(w * row for w, row in zip(_KRONROD - _LOBATTO, offsets, strict=True))
            )
            done = error <= 1e-12 * 2**level * np.maximum(size[node], np.abs(samples[3]))
            for branch in branches if level < 40 else ():
                taken = branch.unchecked(at)
                done &= (taken == taken[0]).all(axis=0)
            done |= level == _MOST_HALVINGS
            mean = samples[3] + sum(w * row for w, row in zip(_KRONROD, offsets, strict=True))
            result += np.bincount(owner[done], mean[done], len(result)) / 2**level
            start, end, owner = start[~done], end[~done], owner[~done]
        if not len(owner):
            break
        if len(owner) > _MOST_PANELS:
            raise formula.fault(
                f"the formula varies too quickly near x = {np.median(start):.6g} to be averaged",
                "Use more cells, or smoother data.",
            )
        middle = (start + end) / 2
        start, end, owner = np.r_[start, middle], np.r_[middle, end], np.r_[owner, owner]
    return result.reshape(shape)
