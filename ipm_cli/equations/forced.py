"""A scalar law as a system of one: in the plane, steady, or with a source, wall or varying flux.

Its step follows the nodes' wave speeds. With any of the last three no maximum principle holds,
and the bounds of its entropy are the range of all values so far.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.compiled.jit import inlined, shared
from ipm_cli.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    aligned_zeros,
    bits,
    local_rows,
    maximum,
    minimum,
    pad_columns,
    rows,
    select,
    splat,
)
from ipm_cli.compiled.program import assemble, run
from ipm_cli.equations import scalar, system
from ipm_cli.equations.base import Average, Setup, Spans, System
from ipm_cli.equations.scalar import NORMAL
from ipm_cli.equations.system import STATE, WALL, Face, Framed
from ipm_cli.formulas import Formula
from ipm_cli.grids.plane import SIDES
from ipm_cli.random_space.space import Values

_FLUX, _SLOPE, _SOURCE, _RATE = range(4)
_PIECES = 4  # between two states, in each of which f may turn once
_ROOM = _PIECES + 1  # values that a program takes at once
_STEPS_PER_DECAY = 20  # in the time 1/|∂s/∂u|


class Forced(NamedTuple):
    """The physics. Each cell's data are the constants of four programs: f, f′, s and ∂s/∂u."""

    code: Ints
    loads: Ints  # the register of each constant
    starts: Ints  # of each program's code and constants
    registers: Floats  # one thread's
    rusanov: bool
    pieces: int
    dx: float
    least_speed: float
    lower: float
    upper: float
    usual: tuple[float, float]  # the range of the data
    sides: Floats  # in the plane, the constants of f and f′: (rows or 1, 4 or 1, constants, nodes)


@dataclass(frozen=True)
class Equation(System):
    """The law of a scalar equation, and the parameter `source` if there is one."""

    law: scalar.Equation  # in the plane, of the flux along a face's `NORMAL`
    bounded: bool = False

    components = reconstructed = 1
    quantities = state = conserved_names = ("u",)
    overrun = 1 + 1e-9  # no inadmissible state would show that a longer step has overshot

    @property
    def least(self) -> dict[str, tuple[float, bool]]:  # type: ignore[override]
        """The parameters that must be positive."""
        return {name: (0, False) for name, f in self.parameters.items() if f in self.law.positive}

    @cached_property
    def _source(self) -> tuple[Formula, Formula]:
        return self.parameters.get("source", Formula.parse(0.0)).split("u")

    @property
    def supply(self) -> Formula | None:
        return None if self._source[1].tree == 0 else self._source[1]

    @property
    def keeps_bounds(self) -> bool:
        return self.bounded

    @property
    def varies(self) -> bool:
        return "t" in self.law.flux.names | self._source[0].names

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        size = max(*map(abs, spans["u"]), end * max(map(abs, spans.get("source", [0]))))
        return {"u": size or 1.0}

    def for_threads(self, physics: Any, count: int) -> list[Any]:
        return [physics._replace(registers=pad_columns(physics.registers)) for _ in range(count)]

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        grid, some = setup.grid, {n: v[:: -(-len(v) // 32)] for n, v in setup.xi.items()}
        u, t = np.linspace(*spans["u"], 9), np.linspace(0, min(setup.end, 1e300), 9)
        at = some | grid.samples(9 ** len(grid.axes))
        at |= {"u": u[:, None, None], "t": t[:, None, None, None]}
        rate = _STEPS_PER_DECAY * grid.dx * self._source[0].derivative("u").unchecked(at)
        slopes = [
            self.law.slope.unchecked(at | dict(zip(NORMAL, normal, strict=True)))
            for normal in np.eye(2)
        ]
        speeds = np.abs([*slopes, rate])
        return speeds.max(where=np.isfinite(speeds), initial=self._least_speed(setup))

    def _least_speed(self, setup: Setup) -> float:
        """Where no wave sets the step, a finer grid must still bring a finer one."""
        return setup.grid.length / setup.end * (self.varies or "source" in self.parameters)

    def _at_faces(self, setup: Setup) -> Values:
        return {"x": setup.grid.position(setup.faces)[:, None]}

    def prepared(self, setup: Setup, time: float) -> tuple[Forced, Floats]:
        grid, nodes, source = setup.grid, len(next(iter(setup.xi.values()))), self._source[0]
        programs, known = [], setup.xi | {"t": np.array(time)}
        for formulas, at in (
            ((self.law.flux, self.law.slope), self._at_faces(setup)),
            ((source, source.derivative("u")), grid.places(setup.cells)),
        ):
            shape = (*at["x"].shape[:-1], nodes)
            programs += [assemble(formula, known | at, shape, NORMAL) for formula in formulas]
        sizes = [(0, 0), *((len(p.code), len(p.constants)) for p in programs)]
        starts, constants = (
            np.cumsum(sizes, axis=0),
            [v for p in programs for v in p.constants.values()],
        )
        apart, sides = 0, np.zeros((0, 0, 0, nodes))
        if self.physics_has_rows:
            apart = starts[_SOURCE, 1]
            sides = pad_columns(np.stack(constants[:apart], axis=2))
        physics = Forced(
            np.vstack([program.code for program in programs]),
            np.array([register for p in programs for register in p.constants], dtype=np.int64),
            starts,
            aligned_zeros(max(program.registers for program in programs), _ROOM, LANES),
            setup.numerical_flux == "rusanov",
            _PIECES
            if "u" in self.law.slope.derivative("u").names or self.law.slope.branches()
            else 1,
            grid.dx,
            self._least_speed(setup),
            *setup.bounds,
            setup.spans["u"],
            sides,
        )
        return physics, np.stack(constants[apart:], axis=1)

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        return [
            "With a source, a wall or a flux that varies in place or time, the bounds follow the "
            "values so far."
        ] * (not self.bounded)

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        return [average("u")]


class InPlane(Equation):
    """The same in the plane."""

    physics_has_rows = True

    def _at_faces(self, setup: Setup) -> Values:
        if not self.law.flux.names & {"x", "y"}:
            return {"x": np.zeros((1, 1, 1))}
        sides = SIDES * setup.cells[:, None] + np.arange(SIDES)
        return setup.grid.places_on(sides)


@shared
def _run(
    code: Ints, loads: Ints, registers: Rows, data: Rows, row: int, u: Rows, count: int, out: Rows
) -> None:
    for constant in range(len(loads)):
        for i in range(count):
            registers[loads[constant] * _ROOM + i] = data[constant * row]
    run(code, registers, _ROOM, u, count, out)


@inlined
def _values(law: Forced, program: int, data: Rows, row: int, u: Rows, count: int) -> None:
    """The next `_ROOM` vectors after u ← a program's values."""
    starts, ends = law.starts[program], law.starts[program + 1]
    code, loads = law.code[starts[0] : ends[0]], law.loads[starts[1] : ends[1]]
    _run(code, loads, rows(law.registers), data + starts[1] * row, row, u, count, u + _ROOM)


@inlined
def _value(law: Forced, program: int, data: Rows, row: int, u: Lanes) -> Lanes:
    at = local_rows()
    at[0] = u
    _values(law, program, data, row, at, 1)
    return at[_ROOM]


@system.measure.version(Forced)
def _measure(law: Forced, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    out[0] = u[0]
    inside = (law.lower <= u[0]) & (u[0] <= law.upper)
    return system.admitted(0.0 * abs(u[0]), select(inside, splat(1.0), 0.0))


@shared
def _turn(law: Forced, data: Rows, row: int, start: Lanes, end: Lanes, slope: Lanes) -> Lanes:
    """f where f′ changes its sign between two values, by bisection; `slope` is f′ at the start."""
    for _ in range(26):  # f is flat there, so this is good to round-off
        middle = 0.5 * (start + end)
        before = _value(law, _SLOPE, data, row, middle) * slope > 0.0
        start, end = select(before, middle, start), select(before, end, middle)
    return _value(law, _FLUX, data, row, start)


@inlined
def _flux(law: Forced, a: Lanes, b: Lanes, data: Rows, row: int) -> tuple[Lanes, Lanes, Lanes]:
    """Godunov's or Rusanov's flux with f taken at the face; and how fast waves go back and on."""
    f, u = local_rows(), local_rows()
    f[0], f[1] = a, b
    _values(law, _FLUX, data, row, f, 2)
    for piece in range(law.pieces):
        u[piece] = a + piece / _PIECES * (b - a)
    u[law.pieces] = b
    _values(law, _SLOPE, data, row, u, law.pieces + 1)
    f_a, f_b, slopes = f[_ROOM], f[_ROOM + 1], u + _ROOM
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


@system.face_flux.version(Forced)
def _face_flux(
    law: Forced, left: Rows, right: Rows, data: Rows, alarm: Lanes, out: Rows, row: int, column: int
) -> Lanes:
    out[0], back, on = _flux(law, left[0], right[0], data, row)
    out[row] = out[0]
    return maximum(back, on)


@system.flux_across.version(Forced)
def _flux_across(law: Forced, left: Rows, right: Rows, face: Face, out: Rows, column: int) -> Any:
    for i in range(_ROOM):
        rows(law.registers)[i], rows(law.registers)[_ROOM + i] = splat(face.nx), splat(face.ny)
    data = law.sides[0, 0] if law.sides.shape[1] == 1 else law.sides[face.cell, face.side]
    out[0], back, on = _flux(law, left[0], right[0], rows(data) + column, data.shape[1] // LANES)
    out[1] = out[0]
    return back, on


system.limits.version(Forced)(lambda physics: (physics.lower, physics.upper))


@system.leeway.version(Forced)
def _leeway(law: Forced, low: Lanes, high: Lanes) -> Lanes:
    free = minimum(
        low - maximum(splat(law.lower), law.usual[0]),
        minimum(splat(law.upper), law.usual[1]) - high,
    )
    return select(free > 0.5 * (high - low), splat(0.5), 0.0)


@system.outer_state.version(Forced)
def _outer_state(
    law: Forced,
    rule: int,
    outward: float,
    given: Rows,
    inner: Rows,
    out: Rows,
    row: int,
    column: int,
) -> None:
    if rule == STATE:
        out[0] = given[0]


@system.impose_flux.version(Forced)
def _impose_flux(
    law: Forced, rule: int, outward: float, outer: Rows, out: Rows, row: int, column: int
) -> None:
    if rule == WALL:
        out[0] = out[row] = splat(0.0)


@inlined
def _with_source(law: Forced, new: Rows, u: Lanes, data: Rows, dt: Lanes, row: int) -> Lanes:
    """Returns a speed that stands for the source's limit on the step."""
    value = new[0] + dt * _value(law, _SOURCE, data, row, u)
    inside = minimum(maximum(value, law.lower), law.upper)  # round-off may not cross a bound
    new[0] = select(
        abs(value - inside) <= 1e-12 * max(abs(law.lower), abs(law.upper)), inside, value
    )
    rate = abs(_value(law, _RATE, data, row, u))
    return maximum(_STEPS_PER_DECAY * law.dx * select(rate < math.inf, rate, 0.0), law.least_speed)


@system.add_sources.version(Forced)
def _add_sources(
    law: Forced, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    paced = _with_source(law, new, cell[1][0], data, splat(dt), row)
    # A wall or a source can make values whose waves are faster than any at the faces.
    return maximum(abs(_value(law, _SLOPE, data, row, new[0])), paced)


@system.finish.version(Forced)
def _finish(
    law: Forced, new: Rows, old: Rows, data: Rows, dt: Lanes, per_width: float, column: int
) -> Lanes:
    # The data begin with the source's constants.
    return _with_source(law, new, old[0], data + -law.starts[_SOURCE, 1], dt, 1) / law.dx


@system.to_frame.version(Forced)
def _to_frame(law: Forced, cell: Framed, row: int) -> bool:
    lower, upper = cell.frame[0, 0], cell.frame[0, 1]
    for i in range(row):
        cell.scaled[i] = (cell.state[i] - lower) / (upper - lower)
    return upper - lower > 1e-12 * max(abs(lower), abs(upper))


@system.from_frame.version(Forced)
def _from_frame(law: Forced, cell: Framed, row: int) -> bool:
    lower, upper = cell.frame[0, 0], cell.frame[0, 1]
    for i in range(row):
        cell.state[i] = lower + (upper - lower) * cell.scaled[i]
    return True
