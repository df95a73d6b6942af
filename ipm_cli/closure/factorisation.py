"""H + shift = L D Lᵀ for eight Hessians H = ⟨c φ φᵀ⟩ at once, and the solution of H d = r.

The factors are one packed lower triangle: L below the diagonal, 1/D on it. On the edge of the
realizable set H is singular in floating point, and both methods keep D positive even there.
"""

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Rows, fma, maximum, splat

_ROUND_OFF = 1e-14


@inlined
def triangle(row: int) -> int:
    """Where a row starts in a packed lower triangle."""
    return row * (row + 1) >> 1


@inlined
def cholesky(matrix: Rows, size: int, shift: Lanes, pivots: Rows, row: Rows) -> None:
    """Factorise H in place. Curvature below 1e-14 of the largest is lost."""
    for j in range(size):
        own = matrix + triangle(j)
        floor = fma(own[j], _ROUND_OFF, shift)
        pivot = own[j] + floor
        for k in range(j):
            row[k] = -own[k] * pivots[k]
            pivot = fma(row[k], own[k], pivot)
        pivots[j] = pivot = maximum(pivot, floor)
        own[j] = inverse = 1.0 / pivot
        rest = j + 1 + (size - j - 1) % 4
        for i in range(j + 1, rest):
            below = matrix + triangle(i)
            value = below[j]
            for k in range(j):
                value = fma(row[k], below[k], value)
            below[j] = value * inverse
        for i in range(rest, size, 4):  # four sums at once, so that none waits on itself
            a, b = matrix + triangle(i), matrix + triangle(i + 1)
            c, d = matrix + triangle(i + 2), matrix + triangle(i + 3)
            p, q, r, s = a[j], b[j], c[j], d[j]
            for k in range(j):
                p, q = fma(row[k], a[k], p), fma(row[k], b[k], q)
                r, s = fma(row[k], c[k], r), fma(row[k], d[k], s)
            a[j], b[j], c[j], d[j] = p * inverse, q * inverse, r * inverse, s * inverse


@inlined
def rotations(
    matrix: Rows, projector: Floats, nodes: int, c: Rows, pivots: Rows, row: Rows
) -> None:
    """Factorise without forming H, adding one node at a time to the shifts in `pivots`.

    This QR factorisation (Gentleman, 1973) is slower, and resolves twice the digits of curvature.
    """
    size = len(projector)
    for entry in range(triangle(size)):
        matrix[entry] = splat(0.0)
    for k in range(nodes):
        weight = c[k] * projector[0, k]
        for j in range(size):
            row[j] = splat(projector[j, k] / projector[0, k])
        for j in range(size):
            pivot = fma(weight * row[j], row[j], pivots[j])
            kept, added = pivots[j] / pivot, weight * row[j] / pivot
            pivots[j], weight = pivot, weight * kept
            for i in range(j + 1, size):
                entry, value = triangle(i) + j, row[i]
                row[i] = fma(-row[j], matrix[entry], value)
                matrix[entry] = fma(kept, matrix[entry], added * value)
    for j in range(size):
        matrix[triangle(j) + j] = 1.0 / pivots[j]


@inlined
def substitute(matrix: Rows, size: int, vector: Rows) -> None:
    """vector ← (L D Lᵀ)⁻¹ vector."""
    for i in range(size):
        own, value = matrix + triangle(i), vector[i]
        for k in range(i):
            value = fma(-own[k], vector[k], value)
        vector[i] = value
    for i in range(size - 1, -1, -1):
        value = vector[i] * matrix[triangle(i) + i]
        for k in range(size - 1, i, -1):
            value = fma(-matrix[triangle(k) + i], vector[k], value)
        vector[i] = value
