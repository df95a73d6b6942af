"""The compiled half of `as_system`: a scalar law whose flux and source are programs."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    local_rows,
    maximum,
    minimum,
    select,
    splat,
)
from ipm_cli.base.compiled.program import Constants, call
from ipm_cli.physics import system
from ipm_cli.physics.scalar.convexity import Jumps, suspect
from ipm_cli.physics.system import Face, Framed, Span

PIECES = 4  # between two states, in each of which f may turn once
STEPS_PER_GROWTH = 20  # of a steady run, in the time 1/(∂s/∂u)


class ScalarLaw(NamedTuple):
    """The physics. A cell's data are the constants of its west face on a line, then its own."""

    # The addresses of functions of u; those of the source also read the time
    flux: int
    slope: int
    between: int  # of two values: f at both, f′ at the ends of their pieces, and those
    source: int
    rate: int
    at_faces: Floats  # the constants that all faces share
    in_cells: Floats
    sides: Floats  # in the plane: (rows or 1, 4 or 1, constants, nodes)
    first: int  # of the source's constants among a cell's data
    rusanov: bool
    pieces: int
    jumps: Jumps
    source_varies: bool
    dx: float
    least_speed: float
    lower: float
    upper: float


@inlined
def _value(function: int, constants: Constants, u: Lanes) -> Lanes:
    at = local_rows()
    at[0] = u
    call(function, at, at, constants, at + 1)
    return at[1]


@inlined
def _at_a_face(law: ScalarLaw, data: Rows, face: Face, column: int) -> Constants:
    placed, row = system.constants_of(law.sides, face, column) if len(law.sides) else (data, 1)
    return Constants(placed, row, law.at_faces, column, face.nx, face.ny)


@inlined
def _on_a_line(law: ScalarLaw, data: Rows, column: int) -> Constants:
    return Constants(data, 1, law.at_faces, column, 1.0, 0.0)


@system.to_primitive.version(ScalarLaw)
def _to_primitive(law: ScalarLaw, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    out[0] = u[0]
    inside = (law.lower <= u[0]) & (u[0] <= law.upper)
    return system.admitted(0.0 * abs(u[0]), select(inside, splat(1.0), 0.0))


@shared
def _turn(law: ScalarLaw, constants: Constants, start: Lanes, end: Lanes, slope: Lanes) -> Lanes:
    """f where f′ changes its sign between two values, by bisection; `slope` is f′ at the start."""
    for _ in range(26):  # f is flat there, so this is good to round-off
        middle = 0.5 * (start + end)
        before = _value(law.slope, constants, middle) * slope > 0.0
        start, end = select(before, middle, start), select(before, end, middle)
    return _value(law.flux, constants, start)


@inlined
def _flux(law: ScalarLaw, a: Lanes, b: Lanes, constants: Constants) -> tuple[Lanes, Lanes, Lanes]:
    """Godunov's or Rusanov's flux with f taken at the face; and how fast waves go back and on."""
    found, given = local_rows(), local_rows()
    given[0], given[1] = a, b
    call(law.between, given, given, constants, found)
    f_a, f_b, slopes, ends = found[0], found[1], found + 2, found + (3 + law.pieces)
    least, greatest = minimum(f_a, f_b), maximum(f_a, f_b)
    back, on = maximum(-slopes[0], 0.0), maximum(slopes[0], 0.0)
    for piece in range(law.pieces):
        slope, after = slopes[piece], slopes[piece + 1]
        back, on = maximum(back, -after), maximum(on, after)
        turns = slope * after < 0.0
        if piece + 1 < law.pieces:
            turns |= (after == 0.0) & (abs(slope) > 0.0)
        if not law.rusanov and bits(turns):
            turn = select(turns, _turn(law, constants, ends[piece], ends[piece + 1], slope), f_a)
            least, greatest = minimum(least, turn), maximum(greatest, turn)
    flux = select(a <= b, least, greatest)
    if law.rusanov:
        speed = maximum(back, on)
        flux = 0.5 * (f_a + f_b - speed * (b - a))
        back, on = 0.5 * (speed + back), 0.5 * (speed + on)
    return flux + 0.0 * (f_a + f_b), back, on  # a flux without a value must show


@system.face_flux.version(ScalarLaw)
def _face_flux(
    law: ScalarLaw, left: Rows, right: Rows, data: Rows, shock_sensor: Lanes, out: Rows, column: int
) -> Lanes:
    out[0], back, on = _flux(law, left[0], right[0], _on_a_line(law, data, column))
    out[1] = out[0]
    return maximum(back, on)


@system.flux_across.version(ScalarLaw)
def _flux_across(
    law: ScalarLaw, left: Rows, right: Rows, face: Face, out: Rows, column: int
) -> Any:
    out[0], back, on = _flux(law, left[0], right[0], _at_a_face(law, out, face, column))
    out[1] = out[0]
    return back, on


system.may_inflect.version(ScalarLaw)(lambda physics: physics.pieces > 1)


@system.inflects.version(ScalarLaw)
def _inflects(law: ScalarLaw, low: Lanes, high: Lanes, data: Rows, face: Face, column: int) -> Mask:
    far, low, high = suspect(law.jumps, low, high)
    if not bits(far):
        return far
    constants, count = _at_a_face(law, data, face, column), 4 * PIECES
    rise, fall, slope = splat(0.0), splat(0.0), _value(law.slope, constants, low)
    for i in range(1, count + 1):
        before, u = slope, minimum(low + i / count * (high - low), high)
        slope = _value(law.slope, constants, u)
        rise, fall = maximum(slope - before, rise), maximum(before - slope, fall)
    return far & (minimum(rise, fall) > 1e-12 * abs(slope))


system.limits.version(ScalarLaw)(lambda physics: (physics.lower, physics.upper))


@system.leeway.version(ScalarLaw)
def _leeway(law: ScalarLaw, low: Lanes, high: Lanes) -> Lanes:
    free = minimum(
        low - maximum(splat(law.lower), law.jumps.lower),
        minimum(splat(law.upper), law.jumps.upper) - high,
    )
    return select(free > 0.5 * (high - low), splat(0.5), 0.0)


system.source_varies.version(ScalarLaw)(lambda physics: physics.source_varies)


@system.source.version(ScalarLaw)
def _source(law: ScalarLaw, span: Span, u: Lanes, time: Lanes, rate: bool) -> Lanes:
    at = local_rows()
    at[0], at[1] = u, time
    constants = Constants(
        span.data + law.first * span.row, span.row, law.in_cells, span.column, 0.0, 0.0
    )
    call(law.rate if rate else law.source, at, at, constants, at + 2)
    return at[2]


@inlined
def as_step_limit(law: ScalarLaw, speed: Lanes) -> Lanes:
    """A speed that stands for a time scale, and so counts the same in cells of any width."""
    return speed / law.dx if len(law.sides) else speed


@system.clean_up.version(ScalarLaw)
def _clean_up(law: ScalarLaw, new: Rows, data: Rows, column: int) -> Lanes:
    """Round-off may not cross a bound."""
    inside, size = (
        minimum(maximum(new[0], law.lower), law.upper),
        max(abs(law.lower), abs(law.upper)),
    )
    new[0] = select(abs(new[0] - inside) <= 1e-12 * size, inside, new[0])
    limit = as_step_limit(law, splat(law.least_speed))
    if len(law.sides):
        return limit
    # A wall or a source can make values whose waves are faster than any at the faces.
    return maximum(abs(_value(law.slope, _on_a_line(law, data, column), new[0])), limit)


@system.to_frame.version(ScalarLaw)
def _to_frame(law: ScalarLaw, cell: Framed, row: int) -> bool:
    lower, upper = cell.frame[0, 0], cell.frame[0, 1]
    for i in range(row):
        cell.scaled[i] = (cell.state[i] - lower) / (upper - lower)
    return upper - lower > 1e-12 * max(abs(lower), abs(upper))


@system.from_frame.version(ScalarLaw)
def _from_frame(law: ScalarLaw, cell: Framed, row: int) -> bool:
    lower, upper = cell.frame[0, 0], cell.frame[0, 1]
    for i in range(row):
        cell.state[i] = lower + (upper - lower) * cell.scaled[i]
    return True
