"""The compiled half of a typed system, which calls the functions of its two programs.

Its quantities are its unknowns and then its defined names. Vectors are never turned to a face:
the flux takes the normal instead.
"""

from typing import Any, NamedTuple

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import constant, inlined, shared
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    copy,
    local_rows,
    maximum,
    select,
    splat,
)
from ipm_cli.base.compiled.program import Constants, call
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.system import Face, Framed

SHARES = 0.9, 0.5  # of a cell's positive quantities: that gentle edges keep, and that all must
_FASTER = 1.5  # times the cell's wave speed, that an edge may have


class Typed(NamedTuple):
    """The physics. A cell's data are the constants of its west face on a line, and then its own."""

    # The addresses of functions of a state
    waves: int  # at a face: the flux, and the middle and half the width of the eigenvalues
    speed: int  # the largest of those, or infinity if the state is inadmissible
    admissible: int  # 1 or 0
    edges: int  # whether two others keep each of the `SHARES`; 0 if nothing must be positive
    derived: int
    relaxed: int  # for the source: (I − hS′)⁻¹ (b + hS), from the inputs b and h
    defined: int  # the number of derived quantities
    at_faces: Floats  # the constants that all faces share
    in_cells: Floats
    sides: Floats  # in the plane: (rows or 1, 4 or 1, constants, nodes)
    first: int  # of a cell's own constants among its data
    vectors: Ints  # the components of each, along x and along y
    sizes: Floats
    rusanov: bool
    least_speed: float
    dx: float


def sized(base: type, count: int, planar: bool = False) -> Any:
    """The subclass for so many unknowns. That number is a constant of compiled code."""
    return _SIZED[base, count, planar]


def add_sizes(base: type, namespace: dict[str, Any], *shapes: bool) -> None:
    """Make those subclasses, under names by which the cache of kernels finds them."""
    for count in range(1, limits.UNKNOWNS + 1):
        for planar in shapes:
            name = f"{'Plane' * planar}{base.__name__}{count}"
            own = {"__slots__": (), "__module__": base.__module__, "size": count, "planar": planar}
            namespace[name] = _SIZED[base, count, planar] = type(name, (base,), own)
    components.version(base)(lambda first: _size(first))


_SIZED: dict[tuple[type, int, bool], type] = {}
_size, _is_planar = constant(lambda kind: kind.size), constant(lambda kind: kind.planar)
add_sizes(Typed, globals(), False, True)
system.planar.version(Typed)(lambda typed: _is_planar(typed) > 0)
system.reconstructed.version(Typed)(lambda typed: components(typed))
system.basic.version(Typed)(lambda typed: components(typed))
system.has_momentum.version(Typed)(lambda typed: False)
system.leeway.version(Typed)(lambda typed, low, high: splat(0.5))


@inlined
def in_a_cell(typed: Typed, data: Rows, row: int, column: int) -> Constants:
    """The constants of a cell's functions."""
    return Constants(data + typed.first * row, row, typed.in_cells, column, 0.0, 0.0)


@inlined
def gathered(typed: Typed, u: Rows, row: int, state: Rows) -> Rows:
    """state ← the components, one after another."""
    for k in range(components(typed)):
        state[k] = u[k * row]
    return state


@inlined
def _speed(typed: Typed, u: Rows, constants: Constants) -> Lanes:
    found = local_rows()
    call(typed.speed, u, u, constants, found)
    return found[0]


@system.basic_quantities.version(Typed)
def _basic_quantities(typed: Typed, u: Rows, data: Rows, out: Rows, column: int) -> None:
    for k in range(components(typed)):
        out[k] = u[k]


@system.to_primitive.version(Typed)
def _to_primitive(typed: Typed, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    for k in range(components(typed)):
        out[k * row] = u[k * row]
    return _speed(typed, gathered(typed, u, row, local_rows()), in_a_cell(typed, data, row, column))


@system.derive.version(Typed)
def _derive(typed: Typed, data: Rows, out: Rows, row: int, column: int) -> None:
    state, found = gathered(typed, out, row, local_rows()), local_rows()
    call(typed.derived, state, state, in_a_cell(typed, data, row, column), found)
    for k in range(typed.defined):
        out[(components(typed) + k) * row] = found[k]


@system.is_admissible.version(Typed)
def _is_admissible(typed: Typed, u: Rows, data: Rows, column: int) -> Mask:
    state, found = gathered(typed, u, 1, local_rows()), local_rows()
    call(typed.admissible, state, state, in_a_cell(typed, data, 1, column), found)
    return found[0] > 0.0


@inlined
def _test_edges(typed: Typed, cell: Any, constants: Constants, found: Rows) -> None:
    edges = local_rows()
    for k in range(components(typed)):
        edges[k], edges[components(typed) + k] = cell[0][k], cell[2][k]
    call(typed.edges, cell[1], edges, constants, found)


@shared
def _draw_in(typed: Typed, cell: Any, constants: Constants, gentle: Mask) -> None:
    (west, middle, east), found = cell, local_rows()
    fastest = _FASTER * _speed(typed, middle, constants)
    for attempt in range(4):
        _test_edges(typed, cell, constants, found)
        faster = maximum(_speed(typed, west, constants), _speed(typed, east, constants))
        fit = gentle | ((found[1] > 0.0) & (faster <= fastest))
        if not bits(~fit):
            return
        for k in range(components(typed)):
            for edge in (west, east):
                nearer = middle[k] + 0.5 * (edge[k] - middle[k]) if attempt < 3 else middle[k]
                edge[k] = select(fit, edge[k], nearer)


@system.match_edges.version(Typed)
def _match_edges(typed: Typed, cell: Any, slot: int, data: Rows, row: int, column: int) -> None:
    """The slopes shrink until both edges are admissible, as in Zhang and Shu (2010).

    The cell is their mean, so a short step stays admissible too. Near a vacuum, edges that are much
    faster than their cell would breed ever faster ones.
    """
    if typed.edges:
        constants, found = in_a_cell(typed, data, row, column), local_rows()
        _test_edges(typed, cell, constants, found)
        gentle = found[0] > 0.0
        if bits(~gentle):
            _draw_in(typed, cell, constants, gentle)


@inlined
def _flux(typed: Typed, left: Rows, right: Rows, a: Rows, b: Rows, out: Rows) -> Lanes:
    """From the `waves` a and b of the two states."""
    count = components(typed)
    unknown = 0.0 * ((a[count] + a[count + 1]) + (b[count] + b[count + 1]))  # NaN must show
    slow, fast = system.wave_speeds(typed.rusanov, a[count], a[count + 1], b[count], b[count + 1])
    if typed.rusanov:  # HLL's flux for slow = −fast, without its slow division
        half = 0.5 * fast + unknown
        for k in range(count):
            out[k] = out[count + k] = 0.5 * (a[k] + b[k]) - half * (right[k] - left[k])
        return fast
    # Where no wave moves, the fluxes may still differ.
    slow, fast = slow - 1e-150, fast + 1e-150
    for k in range(count):
        out[k] = out[count + k] = system.hll(slow, fast, left[k], right[k], a[k], b[k]) + unknown
    return maximum(-slow, fast)


@inlined
def _waves(typed: Typed, u: Rows, constants: Constants, out: Rows) -> Rows:
    call(typed.waves, gathered(typed, u, 1, local_rows()), out, constants, out)
    return out


@system.face_flux.version(Typed)
def _face_flux(
    typed: Typed, left: Rows, right: Rows, data: Rows, shock_sensor: Lanes, out: Rows, column: int
) -> Lanes:
    return system.next_flux(typed, left, right, data, local_rows(), False, out, column)


@system.next_flux.version(Typed)
def _next_flux(
    typed: Typed,
    left: Rows,
    right: Rows,
    data: Rows,
    kept: Rows,
    follows: bool,
    out: Rows,
    column: int,
) -> Lanes:
    constants, a = Constants(data, 1, typed.at_faces, column, 1.0, 0.0), local_rows()
    if typed.first or not follows:
        _waves(typed, left, constants, kept)
    for k in range(components(typed) + 2):
        a[k] = kept[k]
    return _flux(typed, left, right, a, _waves(typed, right, constants, kept), out)


@system.flux_across.version(Typed)
def _flux_across(typed: Typed, left: Rows, right: Rows, face: Face, out: Rows, column: int) -> Any:
    placed, row = system.constants_of(typed.sides, face, column)
    constants = Constants(placed, row, typed.at_faces, column, face.nx, face.ny)
    a = _waves(typed, left, constants, local_rows())
    half = 0.5 * _flux(typed, left, right, a, _waves(typed, right, constants, local_rows()), out)
    return half, half


@system.reflect.version(Typed)
def _reflect(typed: Typed, inner: Rows, outer: Rows, nx: float, ny: float) -> None:
    for vector in range(len(typed.vectors)):
        x, y = typed.vectors[vector, 0], typed.vectors[vector, -1]
        along_x, along_y = inner[x], inner[y]
        twice = 2.0 * (nx * along_x + ny * along_y)
        outer[y] = along_y - ny * twice
        outer[x] = along_x - nx * twice


@system.clean_up.version(Typed)
def _clean_up(typed: Typed, new: Rows, data: Rows, column: int) -> Lanes:
    return splat(typed.least_speed / (typed.dx if system.planar(typed) else 1.0))


@system.to_frame.version(Typed)
def _to_frame(typed: Typed, cell: Framed, row: int) -> bool:
    """A polynomial needs no units. IPM takes those of its entropy."""
    copy(cell.state, cell.scaled, components(typed) * row)
    return True


@system.from_frame.version(Typed)
def _from_frame(typed: Typed, cell: Framed, row: int) -> bool:
    copy(cell.scaled, cell.state, components(typed) * row)
    return True
