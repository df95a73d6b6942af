"""The orthonormal basis φ: products of one polynomial per variable."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.random_space.polynomials import Recurrence
from ipm_cli.random_space.rules import Axis, grid_points


@dataclass(frozen=True)
class Basis:
    """Mode i is the product over variables v of polynomial `multi_index[i, v]` of that variable."""

    recurrences: tuple[Recurrence, ...]
    frames: Floats  # centre and spread, one row per variable
    multi_index: Ints

    def __len__(self) -> int:
        return len(self.multi_index)

    @property
    def degree(self) -> int:
        """The highest degree in any one variable."""
        return int(self.multi_index.max())

    def __call__(self, points: Floats) -> Floats:
        """φ at the points: one row per point, one column per mode."""
        return self._products((points - self.frames[:, 0]) / self.frames[:, 1])

    def on_grid(self, axes: Sequence[Axis]) -> Floats:
        """φ at the points of a tensor rule."""
        return self._products(grid_points([axis.z for axis in axes]))

    def _products(self, z: Floats) -> Floats:
        phi = np.ones((len(z), len(self)))
        for recurrence, line, degrees in zip(
            self.recurrences, z.T, self.multi_index.T, strict=True
        ):
            phi *= recurrence.values(line, self.degree)[:, degrees]
        return phi


def mode_count(variables: int, degree: int, tensor: bool) -> int:
    """The size of the basis, without building it."""
    return (degree + 1) ** variables if tensor else math.comb(degree + variables, variables)


def multi_indices(variables: int, degree: int, tensor: bool) -> Ints:
    """The modes by rising total degree, and within a degree with the first variable leading."""

    def summing_to(total: int, length: int) -> Iterator[tuple[int, ...]]:
        if length == 0:
            yield ()
            return
        for first in range(min(total, degree), max(0, total - degree * (length - 1)) - 1, -1):
            yield from ((first, *rest) for rest in summing_to(total - first, length - 1))

    totals = range((degree * variables if tensor else degree) + 1)
    modes = itertools.chain.from_iterable(summing_to(total, variables) for total in totals)
    return np.array(list(modes), dtype=np.int64)


def orthonormality_error(recurrence: Recurrence, axis: Axis, degree: int) -> float:
    """The largest entry of ⟨φ φᵀ⟩ − I for one variable; infinite if it cannot be computed."""
    with np.errstate(all="ignore"):
        scaled = recurrence.values(axis.z, degree) * np.sqrt(axis.weights)[:, None]
        error = float(np.abs(scaled.T @ scaled - np.eye(degree + 1)).max())
    return error if math.isfinite(error) else math.inf
