"""The compiled half of `as_system`: a scalar law whose flux and source are programs."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    bits,
    local_rows,
    maximum,
    minimum,
    rows,
    select,
    splat,
)
from ipm_cli.base.compiled.program import run
from ipm_cli.physics import system
from ipm_cli.physics.scalar.convexity import Jumps, suspect
from ipm_cli.physics.system import Face, Framed

FLUX, SLOPE, SOURCE, RATE = range(4)
PIECES = 4  # between two states, in each of which f may turn once
ROOM = PIECES + 1  # values that a program takes at once
STEPS_PER_GROWTH = 20  # of a steady run, in the time 1/(∂s/∂u)


class ScalarLaw(NamedTuple):
    """The physics. Each cell's data are the constants of four programs: f, f′, s and ∂s/∂u."""

    code: Ints
    loads: Ints  # the register of each constant
    starts: Ints  # of each program's code and constants
    registers: Floats  # one thread's
    rusanov: bool
    pieces: int
    jumps: Jumps
    source_varies: bool
    apart: int  # how many constants are in `sides`, and not in the data
    dx: float
    least_speed: float
    lower: float
    upper: float
    sides: Floats  # in the plane, the constants of f and f′: (rows or 1, 4 or 1, constants, nodes)


@shared
def _run(
    code: Ints, loads: Ints, registers: Rows, data: Rows, row: int, u: Rows, count: int, out: Rows
) -> None:
    for constant in range(len(loads)):
        for i in range(count):
            registers[loads[constant] * ROOM + i] = data[constant * row]
    run(code, registers, ROOM, u, count, out)


@inlined
def _values(law: ScalarLaw, program: int, data: Rows, row: int, u: Rows, count: int) -> None:
    """The next `ROOM` vectors after u ← a program's values."""
    starts, ends = law.starts[program], law.starts[program + 1]
    code, loads = law.code[starts[0] : ends[0]], law.loads[starts[1] : ends[1]]
    _run(code, loads, rows(law.registers), data + starts[1] * row, row, u, count, u + ROOM)


@inlined
def _value(law: ScalarLaw, program: int, data: Rows, row: int, u: Lanes) -> Lanes:
    at = local_rows()
    at[0] = u
    _values(law, program, data, row, at, 1)
    return at[ROOM]


@system.to_primitive.version(ScalarLaw)
def _to_primitive(law: ScalarLaw, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    out[0] = u[0]
    inside = (law.lower <= u[0]) & (u[0] <= law.upper)
    return system.admitted(0.0 * abs(u[0]), select(inside, splat(1.0), 0.0))


@shared
def _turn(law: ScalarLaw, data: Rows, row: int, start: Lanes, end: Lanes, slope: Lanes) -> Lanes:
    """f where f′ changes its sign between two values, by bisection; `slope` is f′ at the start."""
    for _ in range(26):  # f is flat there, so this is good to round-off
        middle = 0.5 * (start + end)
        before = _value(law, SLOPE, data, row, middle) * slope > 0.0
        start, end = select(before, middle, start), select(before, end, middle)
    return _value(law, FLUX, data, row, start)


@inlined
def _flux(law: ScalarLaw, a: Lanes, b: Lanes, data: Rows, row: int) -> tuple[Lanes, Lanes, Lanes]:
    """Godunov's or Rusanov's flux with f taken at the face; and how fast waves go back and on."""
    f, u = local_rows(), local_rows()
    f[0], f[1] = a, b
    _values(law, FLUX, data, row, f, 2)
    for piece in range(law.pieces):
        u[piece] = a + piece / PIECES * (b - a)
    u[law.pieces] = b
    _values(law, SLOPE, data, row, u, law.pieces + 1)
    f_a, f_b, slopes = f[ROOM], f[ROOM + 1], u + ROOM
    least, greatest = minimum(f_a, f_b), maximum(f_a, f_b)
    back, on = maximum(-slopes[0], 0.0), maximum(slopes[0], 0.0)
    for piece in range(law.pieces):
        slope, after = slopes[piece], slopes[piece + 1]
        back, on = maximum(back, -after), maximum(on, after)
        turns = slope * after < 0.0
        if piece + 1 < law.pieces:
            turns |= (after == 0.0) & (abs(slope) > 0.0)
        if not law.rusanov and bits(turns):
            found = select(turns, _turn(law, data, row, u[piece], u[piece + 1], slope), f_a)
            least, greatest = minimum(least, found), maximum(greatest, found)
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
    out[0], back, on = _flux(law, left[0], right[0], data, 1)
    out[1] = out[0]
    return maximum(back, on)


@inlined
def _turn_to(law: ScalarLaw, face: Face, column: int) -> tuple[Rows, int]:
    """Load a face's normal. Returns its constants, and the way from one to the next."""
    for i in range(ROOM):
        rows(law.registers)[i], rows(law.registers)[ROOM + i] = splat(face.nx), splat(face.ny)
    data = law.sides[0, 0] if law.sides.shape[1] == 1 else law.sides[face.cell, face.side]
    return rows(data) + column, data.shape[1] // LANES


@system.flux_across.version(ScalarLaw)
def _flux_across(
    law: ScalarLaw, left: Rows, right: Rows, face: Face, out: Rows, column: int
) -> Any:
    data, row = _turn_to(law, face, column)
    out[0], back, on = _flux(law, left[0], right[0], data, row)
    out[1] = out[0]
    return back, on


system.may_inflect.version(ScalarLaw)(lambda physics: physics.pieces > 1)


@system.inflects.version(ScalarLaw)
def _inflects(law: ScalarLaw, low: Lanes, high: Lanes, data: Rows, face: Face, column: int) -> Mask:
    (far, low, high), row = suspect(law.jumps, low, high), 1
    if not bits(far):
        return far
    if law.apart:
        data, row = _turn_to(law, face, column)
    u, rise, fall, count = local_rows(), splat(0.0), splat(0.0), 4 * PIECES
    for first in range(0, count, PIECES):
        for i in range(ROOM):
            u[i] = minimum(low + (first + i) / count * (high - low), high)
        _values(law, SLOPE, data, row, u, ROOM)
        for i in range(ROOM, ROOM + PIECES):
            rise, fall = maximum(u[i + 1] - u[i], rise), maximum(u[i] - u[i + 1], fall)
    return far & (minimum(rise, fall) > 1e-12 * abs(u[ROOM]))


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
def _source(law: ScalarLaw, u: Lanes, time: Lanes, data: Rows, row: int, rate: bool) -> Lanes:
    rows(law.registers)[0] = time
    return _value(law, SOURCE + rate, data + -law.apart * row, row, u)


@inlined
def as_step_limit(law: ScalarLaw, speed: Lanes) -> Lanes:
    """A speed that stands for a time scale, and so counts the same in cells of any width."""
    return speed / law.dx if len(law.sides) else speed


@system.clean_up.version(ScalarLaw)
def _clean_up(law: ScalarLaw, new: Rows, data: Rows) -> Lanes:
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
    return maximum(abs(_value(law, SLOPE, data, 1, new[0])), limit)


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
