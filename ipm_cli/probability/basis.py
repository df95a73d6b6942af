"""The orthonormal basis φ: products of one polynomial per variable."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.probability.law import Law
from ipm_cli.probability.polynomials import Recurrence, lanczos, tabulated
from ipm_cli.probability.rules import Axis, grid_points


@dataclass(frozen=True)
class Basis:
    """Mode i is the product over variables v of polynomial `multi_index[i, v]` of that variable."""

    recurrences: tuple[Recurrence, ...]
    frames: Floats  # centre and spread, one row per variable
    multi_index: Ints
    scored: tuple[Law | None, ...] = ()  # where there is a law, z is its normal score instead

    def __len__(self) -> int:
        return len(self.multi_index)

    @property
    def degrees(self) -> list[int]:
        """The highest degree in each variable."""
        return self.multi_index.max(axis=0).tolist()

    def coordinates(self, points: Floats) -> Floats:
        """z at the points."""
        z = (points - self.frames[:, 0]) / self.frames[:, 1]
        for axis, law in enumerate(self.scored):
            if law:
                z[:, axis] = law.score(points[:, axis])
        return z

    def __call__(self, points: Floats) -> Floats:
        """φ at the points: one row per point, one column per mode."""
        return self.at_coordinates(self.coordinates(points))

    def on_grid(self, axes: Sequence[Axis]) -> Floats:
        """φ at the points of a tensor rule."""
        return self.at_coordinates(grid_points([axis.z for axis in axes]))

    def at_coordinates(self, z: Floats) -> Floats:
        """φ at points that are given by z."""
        phi = np.ones((len(z), len(self)))
        for recurrence, line, degrees in zip(
            self.recurrences, z.T, self.multi_index.T, strict=True
        ):
            phi *= recurrence.values(line, degrees.max())[:, degrees]
        return phi


def polynomials(law: Law, axis: Axis, degree: int) -> Recurrence:
    """One variable's polynomials. In the normal score they are orthonormal on the rule itself."""
    if axis.counted or axis.scored:
        return (tabulated if axis.counted else lanczos)(degree + 1, axis.z, axis.weights)
    return law.recurrence(degree + 1, degree)


def mode_count(
    variables: int, degree: int, tensor: bool, caps: Sequence[int] = (), whole: Collection[int] = ()
) -> int:
    """The size of `multi_indices`, without building it."""
    by_total, factor = np.ones(1, dtype=object), 1
    for axis, cap in enumerate(caps or [degree] * variables):
        if tensor or axis in whole:
            factor *= cap + 1
        else:
            by_total = np.convolve(by_total, np.ones(cap + 1, dtype=object))[: degree + 1]
    return factor * int(by_total.sum())


def multi_indices(
    variables: int, degree: int, tensor: bool, caps: Sequence[int] = (), whole: Collection[int] = ()
) -> Ints:
    """The modes by rising total degree, and within a degree with the first variable leading.

    `caps` gives each variable's own highest degree. Unless the basis is a `tensor` one, the degrees
    of the variables that are not listed as `whole` add up to at most `degree`.
    """
    modes: list[tuple[tuple[int, ...], int]] = [((), 0)]
    for axis, cap in enumerate(caps or [degree] * variables):
        counts = not (tensor or axis in whole)
        modes = [
            ((*mode, own), used + own * counts)
            for mode, used in modes
            for own in range(cap, -1, -1)
            if used + own * counts <= degree
        ]
    return np.array(sorted((mode for mode, _ in modes), key=sum), dtype=np.int64)


def orthonormality_error(recurrence: Recurrence, axis: Axis, degree: int) -> float:
    """The largest entry of ⟨φ φᵀ⟩ − I for one variable; infinite if it cannot be computed."""
    with np.errstate(all="ignore"):
        scaled = recurrence.values(axis.z, degree) * np.sqrt(axis.weights)[:, None]
        error = float(np.abs(scaled.T @ scaled - np.eye(degree + 1)).max())
    return error if math.isfinite(error) else math.inf
