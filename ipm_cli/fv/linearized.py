"""The linear system of an implicit step in pseudo-time, at each node on its own.

    (I/σ − ∂G₁/∂U) δ = G(U),     U ← U + δ

G is the change in a forward Euler step, G₁ the same at first order, and σ the implicit step over
the explicit one. This is defect correction: the matrix sets how fast G falls to 0, but not where.
So it is taken by differences and kept in single precision. It is solved roughly: first for
aggregates of cells, and then by a few Gauss–Seidel sweeps. Nearly dry nodes are left out of it.
"""

from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    bits,
    copy,
    fma,
    item,
    load_singles,
    local_rows,
    rows,
    select,
    splat,
    store_singles,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv.stage import read_data, read_state, write_state
from ipm_cli.physics import system

_HALVINGS = 8


class Matrix(NamedTuple):
    """Once it is factored, a cell's first block is D⁻¹, and the others are multiplied by that."""

    blocks: np.ndarray  # (vectors of nodes, own rows, cells of a stencil, components², lanes)
    stencils: Ints  # the rows of a cell and its neighbours, and then −1
    starts: Ints  # the first row of each tile
    state: Floats  # at which each row was linearized
    thin: float  # the first component up to which a node is left out
    diffusion: float  # between neighbours, without which sweeps diverge near stagnation points
    weights: Floats  # area/Δt, with which the rows of an aggregate add up to its balance
    aggregates: Ints  # of each row
    pairs: Ints  # of aggregates, for each cell of a stencil
    last: Floats  # the first component of the last δ
    coarse: Floats  # (pairs, vectors of nodes, components², lanes)


@kernel
def colour_cells(neighbours: Ints, colours: Ints) -> None:
    """Greedily, so that no stencil has two cells of one colour. They all begin as −1."""
    for cell in range(len(colours)):
        taken = 0
        for near in neighbours[cell]:
            for other in neighbours[near]:
                taken |= 2 << colours[near] if colours[near] >= 0 else 0
                taken |= 2 << colours[other] if colours[other] >= 0 else 0
        colours[cell] = 0
        while taken >> colours[cell] & 2:
            colours[cell] += 1


@kernel
def aggregate(stencils: Ints, starts: Ints, size: int, queue: Ints, seeds: Ints) -> None:
    """seeds ← the first row of each one's aggregate, which grows in its tile. All begin as −1."""
    for tile in range(len(starts) - 1):
        for seed in range(starts[tile], starts[tile + 1]):
            if seeds[seed] >= 0:
                continue
            queue[0], seeds[seed], done, count, other = seed, seed, 0, 1, seed
            while done < count:
                for row in stencils[queue[done]]:
                    if not starts[tile] <= row < starts[tile + 1]:
                        continue
                    if seeds[row] < 0 and count < size:
                        queue[count], seeds[row], count = row, seed, count + 1
                    elif 0 <= seeds[row] != seed:
                        other = seeds[row]
                done += 1
            for n in range(count if 3 * count <= size else 0):  # a remnant joins a neighbour
                seeds[queue[n]] = other


@kernel
def has_moved(
    matrix: Matrix, state: Floats, limits: Floats, tiles: Ints, found: np.ndarray
) -> None:
    """Mark the tiles in which a component has passed its limit, or the first a fifth of itself."""
    vectors = state.shape[2] // LANES
    for tile in tiles:
        for row in range(matrix.starts[tile], matrix.starts[tile + 1]):
            old, new = rows(matrix.state[row]), rows(state[row])
            for i in range(vectors):
                moved = abs(new[i] - old[i]) > 0.2 * old[i] + matrix.thin
                for k in range(len(limits)):
                    moved |= abs(new[k * vectors + i] - old[k * vectors + i]) > limits[k]
                found[tile] |= bits(moved) != 0


@inlined
def _is_deep(matrix: Matrix, row: int, column: int) -> Mask:
    return rows(matrix.state[row])[column] > matrix.thin


@inlined
def _first(physics: Any, matrix: Matrix, column: int, row: int, member: int) -> int:
    """Where a block begins."""
    cells, members = matrix.stencils.shape
    return ((column * cells + row) * members + member) * components(physics) ** 2


@kernel
def take_differences(
    physics: Any,
    matrix: Matrix,
    cells: Ints,
    is_moved: np.ndarray,
    k: int,
    h: float,
    a: Floats,
    b: Floats,
) -> None:
    """Column k of the blocks ← (b − a)/h, where b is the stage after some cells are moved by h."""
    count, vectors, old, new = components(physics), a.shape[2] // LANES, local_rows(), local_rows()
    for row in cells:
        for member in range(matrix.stencils.shape[1]):
            near = matrix.stencils[row, member]
            for column in range(vectors if near >= 0 and is_moved[near] else 0):
                read_state(physics, a, row * vectors, column, old)
                read_state(physics, b, row * vectors, column, new)
                at = _first(physics, matrix, column, row, member) + k
                for j in range(count):
                    store_singles(matrix.blocks, at + j * count, (new[j] - old[j]) * (1 / h))


@inlined
def _invert(physics: Any, block: Rows) -> None:
    """In place, by Gauss–Jordan elimination. The diagonal dominates, so nothing is swapped."""
    count = components(physics)
    for p in range(count):
        inverse, block[p * count + p] = 1.0 / block[p * count + p], splat(1.0)
        for k in range(count):
            block[p * count + k] *= inverse
        for j in range(count):
            if j != p:
                factor, block[j * count + p] = block[j * count + p], splat(0.0)
                for k in range(count):
                    block[j * count + k] -= factor * block[p * count + k]


@inlined
def _assemble(physics: Any, matrix: Matrix, place: Any, diagonal: float, block: Rows) -> None:
    """block ← one of the matrix, from the derivative of a stage. Its aggregate gets it too."""
    (row, member, column), count = place, components(physics)
    at, sums = (
        _first(physics, matrix, column, row, member),
        rows(matrix.coarse[matrix.pairs[row, member], column]),
    )
    for n in range(count * count):
        entry = diagonal * (n % (count + 1) == 0) - load_singles(matrix.blocks, at + n)
        block[n] = entry
        sums[n] += select(_is_deep(matrix, row, column), matrix.weights[row] * entry, 0.0)


@kernel
def factor(physics: Any, matrix: Matrix, cells: Ints, sigma: float) -> None:
    """From the derivatives of a stage. `cells` are whole tiles, whose coarse blocks are 0."""
    count, inverse, block = components(physics), local_rows(), local_rows()
    for row in cells:
        members = 1
        while members < matrix.stencils.shape[1] and matrix.stencils[row, members] >= 0:
            members += 1
        for column in range(len(matrix.blocks)):
            is_deep = _is_deep(matrix, row, column)
            for member in range(members):
                _assemble(
                    physics, matrix, (row, member, column), 0.0 if member else 1 + 1 / sigma, block
                )
                for k in range(count):
                    block[k * (count + 1)] += (
                        -matrix.diffusion / (members - 1) if member else matrix.diffusion
                    )
                if not member:
                    copy(block, inverse, count * count)
                    _invert(physics, inverse)
                at = _first(physics, matrix, column, row, member)
                for j in range(count):
                    for k in range(count):
                        entry = splat(0.0) if member else inverse[j * count + k]
                        for n in range(count if member else 0):
                            entry -= inverse[j * count + n] * block[n * count + k]
                        store_singles(
                            matrix.blocks, at + (j * count + k), select(is_deep, entry, 0.0)
                        )


@inlined
def _add_product(physics: Any, matrix: Matrix, at: int, vector: Rows, sums: Rows) -> None:
    count = components(physics)
    for j in range(count):
        for k in range(count):
            sums[j] = fma(load_singles(matrix.blocks, at + (j * count + k)), vector[k], sums[j])


@kernel
def restrict(
    physics: Any,
    matrix: Matrix,
    cells: Ints,
    state: Floats,
    new: Floats,
    start: Floats,
    sums: Floats,
) -> None:
    """start ← D⁻¹ G. G is also added to the `sums` of the aggregates."""
    vectors, old, change, product = len(matrix.blocks), local_rows(), local_rows(), local_rows()
    for row in cells:
        for column in range(vectors):
            read_state(physics, state, row * vectors, column, old)
            read_state(physics, new, row * vectors, column, change)
            total = rows(sums[matrix.aggregates[row]]) + column
            for k in range(components(physics)):
                change[k], product[k] = change[k] - old[k], splat(0.0)
                total[k * vectors] += select(
                    _is_deep(matrix, row, column), matrix.weights[row] * change[k], 0.0
                )
            _add_product(physics, matrix, _first(physics, matrix, column, row, 0), change, product)
            write_state(physics, start, row * vectors, column, product)


@kernel
def prolong(physics: Any, matrix: Matrix, cells: Ints, coarse: Floats, out: Floats) -> None:
    """Each cell begins with its aggregate's δ."""
    vectors = len(matrix.blocks)
    for row in cells:
        for i in range(components(physics) * vectors):
            delta = rows(coarse[matrix.aggregates[row]])[i]
            rows(out[row])[i] = select(_is_deep(matrix, row, i % vectors), delta, 0.0)


@kernel
def sweep(
    physics: Any, matrix: Matrix, tiles: Ints, start: Floats, before: Floats, after: Floats
) -> None:
    """Forth and back within each tile. Other tiles count as they were, whoever sweeps them."""
    vectors, members = len(matrix.blocks), matrix.stencils.shape[1]
    sums, near = local_rows(), local_rows()
    for tile in tiles:
        first, stop = matrix.starts[tile], matrix.starts[tile + 1]
        for column in range(vectors):
            for turn in range(2):
                for n in range(stop - first):
                    row = stop - 1 - n if turn else first + n
                    read_state(physics, start, row * vectors, column, sums)
                    for member in range(1, members):
                        other = item(matrix.stencils, row * members + member)
                        if other < 0:
                            break
                        is_new = first <= other < (stop if turn else row)
                        read_state(
                            physics, after if is_new else before, other * vectors, column, near
                        )
                        _add_product(
                            physics,
                            matrix,
                            _first(physics, matrix, column, row, member),
                            near,
                            sums,
                        )
                    write_state(physics, after, row * vectors, column, sums)


@inlined
def _admits(physics: Any, u: Rows, delta: Rows, share: Lanes, data: Rows, column: int) -> Mask:
    trial = local_rows()
    for k in range(components(physics)):
        trial[k] = fma(delta[k], share, u[k])
    return system.is_admissible(physics, trial, data, column)


@kernel
def correct(
    physics: Any,
    matrix: Matrix,
    cells: Ints,
    state: Floats,
    data: Floats,
    deltas: Floats,
    new: Floats,
) -> None:
    """new ← U + ω δ, with ω halved from 1 until no depth, density or pressure halves or doubles.

    It begins at ½ where δ has changed its sign, as in a shock that jumps to and fro. A node for
    which no ω will do keeps its explicit step.
    """
    vectors = state.shape[2] // LANES
    u, delta, own, out = local_rows(), local_rows(), local_rows(), local_rows()
    for row in cells:
        for column in range(vectors):
            read_state(physics, state, row * vectors, column, u)
            read_state(physics, deltas, row * vectors, column, delta)
            read_state(physics, new, row * vectors, column, out)
            read_data(physics, data, row * vectors, column, own)
            waits, last = _is_deep(matrix, row, column), rows(matrix.last[row]) + column
            share, last[0] = select(last[0] * delta[0] < 0.0, splat(0.5), 1.0), delta[0]
            for _ in range(_HALVINGS):
                fits = waits & _admits(physics, u, delta, 2 * share, own, column)
                fits &= _admits(physics, u, delta, -share, own, column)
                for k in range(components(physics)):
                    out[k] = select(fits, fma(delta[k], share, u[k]), out[k])
                waits, share = waits & ~fits, share / 2
                if not bits(waits):
                    break
            write_state(physics, new, row * vectors, column, out)
