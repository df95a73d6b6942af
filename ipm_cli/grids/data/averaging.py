"""Averages of a formula over cells or time steps, accurate across kinks and jumps."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Call, substitute

# The four-point Lobatto rule and its seven-point Kronrod extension (Gander and Gautschi, 2000).
# Both hold the end points, so a jump anywhere in a panel makes them disagree.
_OUTER, _INNER = np.sqrt(2 / 3), np.sqrt(1 / 5)
_PLACES = (1 + np.array([-1, -_OUTER, -_INNER, 0, _INNER, _OUTER, 1]))[:, None] / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12

_TOLERANCE = 1e-12
_MOST_HALVINGS = 48
_MOST_PANELS = 2**20
_ALONG = "the distance from an edge's middle"


class Panels(NamedTuple):
    """Pieces of intervals, one column each, on which the seven-point rule is accurate."""

    owner: Ints  # the flat index of each one's interval and node
    share: float | Floats  # of its interval
    places: Floats
    samples: Floats


def _weighted(weights: Floats, samples: Floats) -> Floats:
    """A sum of differences from the middle sample, which keeps a constant exact."""
    return reduce(np.add, weights[:, None] * (samples - samples[3]))


def sampled(
    formula: Formula, along: str, start: Floats, end: Floats, at: Values
) -> tuple[Floats, Floats]:
    """The rule's places in some panels, and the formula there."""
    places = np.minimum(start + (end - start) * _PLACES, end)
    return places, formula(at | {along: places})


def panels(
    formula: Formula,
    along: str,
    left: Floats,
    right: Floats,
    xi: Values,
    size: Floats,
    halvings: int = 0,
    tolerance: float = _TOLERANCE,
) -> Iterator[Panels]:
    """Divide each [left, right] at each node, for an average within `tolerance` of `size`.

    A panel is halved at least `halvings` times, and then until the two rules agree and no
    condition in the formula changes within it. The second test finds pulses between the samples.
    """
    xi = {name: values for name, values in xi.items() if name in formula.names}
    shape = np.broadcast_shapes(left.shape, right.shape, size.shape)
    start, end = (np.broadcast_to(edge, shape).ravel() for edge in (left, right))
    owner = np.arange(start.size)
    branches, detail = _branches(formula, along), formula.detail(along)

    for level in range(_MOST_HALVINGS + 1):
        if level >= halvings:
            node = owner % shape[1]
            at = {name: values[node] for name, values in xi.items()}
            at[along], samples = sampled(formula, along, start, end, at)
            error = np.abs(_weighted(KRONROD - _LOBATTO, samples))
            done = error <= tolerance * 2**level * np.maximum(size[node], np.abs(samples[3]))
            done |= end - start <= 2 * detail  # a random field is rough on every scale
            for branch in branches if level < 40 else ():
                taken = branch.unchecked(at)
                done &= (taken == taken[0]).all(axis=0)
            done |= level == _MOST_HALVINGS
            yield Panels(owner[done], 0.5**level, at[along][:, done], samples[:, done])
            start, end, owner = start[~done], end[~done], owner[~done]
        if not len(owner):
            break
        if len(owner) > _MOST_PANELS:
            raise formula.fault(
                f"the formula varies too quickly near {along} = {np.median(start):.6g} "
                "to be averaged",
                "Use a shorter time, or smoother data."
                if along == "t"
                else "Use more cells, or smoother data.",
            )
        middle = (start + end) / 2
        start, end, owner = np.r_[start, middle], np.r_[middle, end], np.r_[owner, owner]


def between_samples(
    formula: Formula, along: str, at: Values, size: Floats
) -> tuple[Floats, Floats]:
    """Averages between equally spaced rows of `at`, but for two at each end; and which are sure.

    The cubic through four samples has the average (f₀ + f₁)/2 − (δ²f₀ + δ²f₁)/24, with an error of
    11/1440 (δ⁴f₀ + δ⁴f₁). One sample then serves for each interval, where `panels` takes seven.
    """
    samples = formula.unchecked(at)
    with np.errstate(all="ignore"):
        second = np.diff(samples, 2, axis=0)
        smooth = np.abs(np.diff(second, 2, axis=0)) <= _TOLERANCE * size
        found = (samples[2:-3] + samples[3:-2]) / 2 - (second[1:-2] + second[2:-1]) / 24
    for branch in _branches(formula, along):
        taken = branch.unchecked(at)
        same = taken[1:] == taken[:-1]
        smooth &= same[:-3] & same[1:-2] & same[2:-1] & same[3:]
    return found, smooth[:-1] & smooth[1:]


def _branches(formula: Formula, along: str) -> list[Formula]:
    # A rough field crosses any level so often that no search could follow it.
    each = formula.branches() + formula.centres()
    found = [branch for branch in each if along in branch.names and not branch.detail(along)]
    return found + [turn for branch in found for turn in _turns(branch, along)]


def _turns(branch: Formula, along: str) -> list[Formula]:
    """Where the two sides of a comparison are nearest, as in sin(t) > 0.999, a pulse may hide."""
    if not (isinstance(branch.tree, Call) and branch.tree.operation in ("<", "<=")):
        return []
    slope = replace(branch, tree=Call("-", branch.tree.arguments)).derivative(along)
    return [replace(slope, tree=Call("<", (slope.tree, 0.0)))] if along in slope.names else []


def averages(found: Iterable[Panels], *shape: int) -> Floats:
    """The average over each interval, one column per node."""
    result = np.zeros(math.prod(shape))
    for owner, share, _, samples in found:
        result += np.bincount(
            owner, (samples[3] + _weighted(KRONROD, samples)) * share, len(result)
        )
    return result.reshape(shape)


@dataclass(frozen=True)
class _OnSegments(Formula):
    """Its tree is of the distance along each, but its errors name x and y."""

    given: Formula

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        axes = self.given.names & {"x", "y"}
        moved = {a: values[a] + values[_ALONG] * values[f"tangent {a}"] for a in axes}
        return self.given({**values, **moved})


def segment_averages(
    formula: Formula, at: Values, tangents: Floats, lengths: Floats, tolerance: float
) -> Floats:
    """Along straight segments with their middles `at` x and y. All arrays broadcast."""
    round_off = 16 * np.spacing(max(np.abs(each).max() for each in (at["x"], at["y"], lengths)))
    at = {name: values for name, values in at.items() if name in formula.names}
    at |= {f"tangent {axis}": way for axis, way in zip("xy", tangents, strict=True)}
    shape = np.broadcast_shapes(*map(np.shape, at.values()))
    at = {name: np.broadcast_to(values, shape).ravel() for name, values in at.items()}
    # The very ends are left out, since √(y (1 − y)) may have no value there.
    reach = np.broadcast_to(lengths / 2 - round_off, shape).reshape(1, -1)
    size = np.full(reach.size, np.abs(formula(at)).max())
    moved = {a: Call("+", (a, Call("*", (_ALONG, f"tangent {a}")))) for a in "xy"}
    formula = _OnSegments(substitute(formula.tree, moved), formula.key, formula.source, formula)
    found = panels(formula, _ALONG, -reach, reach, at, size, 2, tolerance)
    return averages(found, *shape)
