"""Sums over the nodes of a tensor rule, taken one variable at a time.

Λ = λᵀφ, the moments ⟨vφ⟩ and the Hessian ⟨v′φφᵀ⟩ all apply one small matrix per variable to a
tensor of values. For 25 moments on 9 × 9 nodes that is an eighth of the work of the plain sums.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import shared
from ipm_cli.base.compiled.lanes import Rows, fma, rows, splat
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Axis

_BLOCK = 5  # matrix rows per pass; each keeps its sum in a register
TO_NODES, TO_MOMENTS, TO_HESSIAN = range(3)


class Transforms(NamedTuple):
    """The three transforms, and where each mode and each pair of modes lies in their tensors."""

    entries: Floats  # every matrix: by block of rows, then by column
    layout: Ints  # [transform, variable] = first entry, rows, columns, size of the other axes
    mode_slots: Ints
    pair_slots: Ints  # of the lower triangle, row by row


@shared
def apply(table: Floats, layout: Ints, which: int, source: Rows, result: Rows, spare: Rows) -> None:
    """Contract the last axis and put the new axis first, once per variable."""
    entries = rows(table)
    for variable in range(layout.shape[1] - 1, -1, -1):
        first, height = layout[which, variable, 0], layout[which, variable, 1]
        width, others = layout[which, variable, 2], layout[which, variable, 3]
        target = spare if variable & 1 else result
        for row in range(0, height, _BLOCK):
            for other in range(others):
                line, at = source + other * width, first + row * width
                a = b = c = d = e = splat(0.0)
                for column in range(width):
                    value = line[column]
                    a = fma(value, entries[0, at], a)
                    b = fma(value, entries[0, at + 1], b)
                    c = fma(value, entries[0, at + 2], c)
                    d = fma(value, entries[0, at + 3], d)
                    e = fma(value, entries[0, at + 4], e)
                    at += _BLOCK
                out = target + (row * others + other)
                out[0], out[others], out[2 * others] = a, b, c
                out[3 * others], out[4 * others] = d, e
        source = target


def _whole_blocks(height: int) -> int:
    return -(-height // _BLOCK) * _BLOCK


def _pairs(count: Any) -> Any:
    return count * (count + 1) // 2


def plan(degrees: Sequence[int], points: Sequence[int]) -> Ints:
    """The `layout` of the transforms for these degrees and node counts, one per variable."""
    layout = np.zeros((3, len(points), 4), dtype=np.int64)
    first = 0
    for which in (TO_NODES, TO_MOMENTS, TO_HESSIAN):
        heights = [_pairs(d + 1) if which == TO_HESSIAN else d + 1 for d in degrees]
        each = zip(heights, points, strict=True)
        shapes = [(n, height) if which == TO_NODES else (height, n) for height, n in each]
        for variable, (lines, columns) in enumerate(shapes):
            sizes = [c for _, c in shapes[:variable]] + [r for r, _ in shapes[variable + 1 :]]
            layout[which, variable] = first, lines, columns, min(np.prod(sizes, dtype=float), 1e15)
            first += _whole_blocks(lines) * columns
    return layout


def tensor_size(layout: Ints) -> int:
    """The most vectors that any transform reads or writes."""
    return max(max(_whole_blocks(r), c) * n for _, r, c, n in layout.reshape(-1, 4).tolist())


def build_transforms(basis: Basis, axes: Sequence[Axis]) -> Transforms:
    """The transforms of a basis on a tensor rule."""
    each = zip(basis.recurrences, axes, basis.degrees, strict=True)
    phis = [recurrence.values(axis.z, degree) for recurrence, axis, degree in each]
    weighted = [phi.T * axis.weights for phi, axis in zip(phis, axes, strict=True)]
    products = [
        (w_phi[:, None] * phi.T)[np.tril_indices(len(w_phi))]
        for w_phi, phi in zip(weighted, phis, strict=True)
    ]
    blocks = []
    for matrix in phis + weighted + products:
        whole = np.pad(matrix, [(0, _whole_blocks(len(matrix)) - len(matrix)), (0, 0)])
        blocks.append(whole.reshape(-1, _BLOCK, whole.shape[1]).transpose(0, 2, 1).ravel())

    first, second = (basis.multi_index[i] for i in np.tril_indices(len(basis)))
    pairs = _pairs(np.maximum(first, second)) + np.minimum(first, second)
    return Transforms(
        np.concatenate(blocks),
        plan(basis.degrees, [len(axis.z) for axis in axes]),
        np.ravel_multi_index(tuple(basis.multi_index.T), [len(matrix) for matrix in weighted]),
        np.ravel_multi_index(tuple(pairs.T), [len(matrix) for matrix in products]),
    )
