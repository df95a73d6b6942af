"""The numerical fluxes through the faces of a block of neighbouring cells.

cell        first−1     first              last      last+1
        |           |           |  ...  |         |           |
edges            east west   east               east west
face                0           1                 count
"""

from typing import NamedTuple

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    aligned_zeros,
    bits,
    maximum,
    minimum,
    pad_columns,
    padded,
    rows,
    select,
    splat,
)
from ipm_cli.base.compiled.program import Program, sweep
from ipm_cli.fv.limiters import LIMITERS
from ipm_cli.fv.reconstruction import linear_edges, stencil_range, weno_edges
from ipm_cli.physics.scalar.convexity import Jumps, suspect, turning_points
from ipm_cli.physics.scalar.equation import Equation


class Turns(NamedTuple):
    """The turning points of a function, for one vector of nodes."""

    table: Rows
    number: int
    stride: int


@inlined
def _extremes(turns: Turns, a: Lanes, b: Lanes, at_a: Lanes, at_b: Lanes) -> tuple[Lanes, Lanes]:
    """The least and greatest value of the function between a and b."""
    least, greatest = minimum(at_a, at_b), maximum(at_a, at_b)
    for turn in range(turns.number):
        place = turns.table[turn * turns.stride]
        value = turns.table[(turns.number + turn) * turns.stride]
        between = (minimum(a, b) < place) & (place < maximum(a, b))
        least = select(between, minimum(least, value), least)
        greatest = select(between, maximum(greatest, value), greatest)
    return least, greatest


@inlined
def godunov(turns: Turns, a: Lanes, b: Lanes, f_a: Lanes, f_b: Lanes) -> Lanes:
    """min f over [a, b] if a ≤ b, else max f over [b, a]; upwinding where f′ keeps its sign."""
    least, greatest = _extremes(turns, a, b, f_a, f_b)
    return select(a <= b, least, greatest)


@inlined
def rusanov(
    turns: Turns, a: Lanes, b: Lanes, f_a: Lanes, f_b: Lanes, slope_a: Lanes, slope_b: Lanes
) -> Lanes:
    """(f(a) + f(b))/2 − α (b − a)/2, with α = max |f′| between a and b. The turns are of f′."""
    least, greatest = _extremes(turns, a, b, slope_a, slope_b)
    return 0.5 * (f_a + f_b - maximum(-least, greatest) * (b - a))


class Scheme(NamedTuple):
    """A spatial discretisation as compiled code sees it, with one thread's scratch space."""

    order: int
    limiter: int
    use_rusanov: bool
    lower: float  # what edge values may not pass
    upper: float
    unit: float
    jumps: Jumps
    flux_turns: Floats
    slope_turns: Floats  # the inflections, which Godunov's flux at first order does not use
    flux: int  # the address of f
    slope: int  # and of f′, for Rusanov's flux
    constants: Floats
    scratch: Floats  # (7, cells in a block + 2, padded nodes)


def block_rows(nodes: int) -> int:
    """Cells per block, with one neighbour at each end: few enough to stay in the fastest cache."""
    return max(8, 640 // padded(nodes))


def build_scheme(
    equation: Equation,
    xi: Values,
    order: int,
    limiter: str,
    numerical_flux: str,
    bounds: tuple[float, float],
    jumps: Jumps,
) -> Scheme:
    """The scheme for node values within `bounds`, at the nodes `xi`."""
    nodes = len(next(iter(xi.values())))
    use_rusanov = numerical_flux == "rusanov"
    inflections = use_rusanov or order > 1
    program = Program({"u"})
    flux = program.loop(equation.flux.tree)
    slope = program.loop(equation.slope.tree) if use_rusanov else flux
    flux_turns = pad_columns(turning_points(equation.flux, xi, *bounds))
    shape = block_rows(nodes), padded(nodes)
    return Scheme(
        order,
        list(LIMITERS).index(limiter),
        use_rusanov,
        *bounds,
        bounds[1] - bounds[0] or 1.0,
        jumps,
        flux_turns,
        pad_columns(turning_points(equation.slope, xi, *bounds)) if inflections else flux_turns,
        flux,
        slope,
        program.shared_constants(xi, nodes),
        aligned_zeros(7, *shape),
    )


def with_own_scratch(scheme: Scheme) -> Scheme:
    """The same scheme for another thread."""
    return scheme._replace(scratch=pad_columns(scheme.scratch))


@inlined
def _turns(table: Floats, column: int) -> Turns:
    return Turns(rows(table) + column, table.shape[1], table.shape[2] // LANES)


@inlined
def _flatten(
    scheme: Scheme, cells: Rows, row: int, vectors: int, offset: int, west: Rows, east: Rows
) -> None:
    """Take the slopes from the cells where they could make a false shock."""
    for column in range(row):
        turns = _turns(scheme.slope_turns, offset + column)
        for i in range(column, vectors, row):
            low, high = stencil_range(cells + i, row)
            far, low, high = suspect(scheme.jumps, low, high)
            for turn in range(turns.number if bits(far) else 0):
                place = turns.table[turn * turns.stride]
                flat = far & (low < place) & (place < high)
                west[i], east[i] = select(flat, cells[i], west[i]), select(flat, cells[i], east[i])


@inlined
def _time_average(
    scheme: Scheme, data: Floats, side: int, edge: Rows, f_edge: Rows, face: Rows, offset: int
) -> None:
    """face ← Σ w g(boundary value, edge), over the rows (value, f(value), w) of `data`.

    The flux is Godunov's, since Rusanov's would let in more or less than the data bring.
    """
    row = data.shape[2] // LANES
    for column in range(row):
        turns = _turns(scheme.flux_turns, offset + column)
        total = splat(0.0)
        for sample in range(len(data)):
            at = rows(data) + (3 * sample * row + column)
            a, f_a, b, f_b = at[0], at[row], edge[column], f_edge[column]
            if side:
                a, f_a, b, f_b = b, f_b, a, f_a
            total += at[2 * row] * godunov(turns, a, b, f_a, f_b)
        face[column] = total


@inlined
def face_fluxes(
    scheme: Scheme,
    first: Rows,
    count: int,
    before: Floats,
    after: Floats,
    scratch: Floats,
    offset: int,
) -> Rows:
    """g at the `count` + 1 faces of the cells from `first` on, one row of vectors per face.

    They lie in the first part of `scratch`, whose other parts are then free. `before` and
    `after` are empty, or the samples in time of the boundary values beyond the two outer faces.
    The scheme's tables have the cells' nodes from the vector `offset` on.
    """
    row = scratch.shape[2] // LANES
    stride, vectors = scratch.shape[1] * row, (count + 2) * row
    faces = rows(scratch)
    f_west = f_east = faces + stride
    slope_west = slope_east = faces + 2 * stride
    west = east = cells = first + -row

    if scheme.order > 1:
        west, east = faces + 3 * stride, faces + 4 * stride
        f_west, slope_west = faces + 5 * stride, faces + 6 * stride
        for i in range(vectors):
            if scheme.order == 2:
                left, right = linear_edges(scheme.limiter, cells + i, row)
            else:
                left, right = weno_edges(cells + i, row, scheme.unit, scheme.lower, scheme.upper)
            # Only round-off can put an edge outside, but there f may have no value.
            west[i] = minimum(maximum(left, scheme.lower), scheme.upper)
            east[i] = minimum(maximum(right, scheme.lower), scheme.upper)
        if scheme.slope_turns.shape[1]:
            _flatten(scheme, cells, row, vectors, offset, west, east)
    for side in range(1 if scheme.order == 1 else 2):
        u, f, slope = (west, f_west, slope_west) if side else (east, f_east, slope_east)
        for i in range(row):
            sweep(scheme.flux, u + i, count + 2, row, scheme.constants, offset + i, f + i)
            if scheme.use_rusanov:
                sweep(scheme.slope, u + i, count + 2, row, scheme.constants, offset + i, slope + i)

    table = scheme.slope_turns if scheme.use_rusanov else scheme.flux_turns
    for column in range(row):
        turns = _turns(table, offset + column)
        for face in range(count + 1):
            a = face * row + column
            b = a + row
            if scheme.use_rusanov:
                faces[a] = rusanov(
                    turns, east[a], west[b], f_east[a], f_west[b], slope_east[a], slope_west[b]
                )
            else:
                faces[a] = godunov(turns, east[a], west[b], f_east[a], f_west[b])
    if len(before):
        _time_average(scheme, before, 0, west + row, f_west + row, faces, offset)
    if len(after):
        last = count * row
        _time_average(scheme, after, 1, east + last, f_east + last, faces + last, offset)
    return faces
