"""A scalar law with a source, a wall, or a flux that depends on x or t.

No maximum principle holds then, so it runs as a system of one: its step follows the nodes' wave
speeds, and the bounds of its entropy are the range of all values so far.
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
    maximum,
    minimum,
    rows,
    select,
    splat,
)
from ipm_cli.compiled.program import assemble, run
from ipm_cli.equations import scalar, system
from ipm_cli.equations.system import STATE, WALL, Average, Framed, Setup, Spans
from ipm_cli.formulas import Formula
from ipm_cli.random_space.space import Values

_FLUX, _SLOPE, _SOURCE, _RATE = range(4)
_PIECES = 4  # between two states, in each of which f may turn once
_STEPS_PER_DECAY = 20  # in the time 1/|∂s/∂u|


class Forced(NamedTuple):
    """The physics. Each cell's data are the constants of four programs: f, f′, s and ∂s/∂u."""

    code: Ints
    loads: Ints  # the register of each constant
    starts: Ints  # of each program's code and constants
    registers: Floats  # one thread's
    rusanov: bool
    dx: float
    least_speed: float


@dataclass(frozen=True)
class Equation(system.System):
    """The law of a scalar equation, and the parameter `source` if there is one."""

    law: scalar.Equation

    components = reconstructed = 1
    quantities = ("u",)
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
    def varies(self) -> bool:
        return "t" in self.law.flux.names | self._source[0].names

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        size = max(*map(abs, spans["u"]), end * max(map(abs, spans.get("source", [0]))))
        return {"u": size or 1.0}

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        grid, some = setup.grid, {n: v[:: -(-len(v) // 32)] for n, v in setup.xi.items()}
        lines = [spans["u"], (grid.x_min, grid.x_max), (0.0, setup.end)]
        u, x, t = (axis[..., None] for axis in np.ix_(*(np.linspace(a, b, 9) for a, b in lines)))
        at = some | {"u": u, "x": x, "t": t}
        rate = _STEPS_PER_DECAY * grid.dx * self._source[0].derivative("u").unchecked(at)
        speeds = np.abs([self.law.slope.unchecked(at), rate])
        return speeds.max(where=np.isfinite(speeds), initial=self._least_speed(setup))

    def _least_speed(self, setup: Setup) -> float:
        """Where no wave sets the step, a finer grid must still bring a finer one."""
        return setup.grid.length / setup.end * (self.varies or "source" in self.parameters)

    def prepared(self, setup: Setup, time: float) -> tuple[Forced, Floats]:
        grid, shape = setup.grid, (len(setup.cells), len(next(iter(setup.xi.values()))))
        source, programs = self._source[0], []
        for formula, places in (
            (self.law.flux, setup.faces),
            (self.law.slope, setup.faces),
            (source, setup.cells + 0.5),
            (source.derivative("u"), setup.cells + 0.5),
        ):
            at = {"x": grid.position(places)[:, None], "t": np.array(time)}
            programs.append(assemble(formula, setup.xi | at, shape))
        sizes = [(0, 0), *((len(p.code), len(p.constants)) for p in programs)]
        physics = Forced(
            np.vstack([program.code for program in programs]),
            np.array([register for p in programs for register in p.constants], dtype=np.int64),
            np.cumsum(sizes, axis=0),
            aligned_zeros(max(program.registers for program in programs) + 2, LANES),
            setup.numerical_flux == "rusanov",
            grid.dx,
            self._least_speed(setup),
        )
        return physics, np.stack([v for p in programs for v in p.constants.values()], axis=1)

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        return ["With a source, a wall or a flux of x or t, the bounds follow the values so far."]

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        return [average("u")]


@shared
def _value(law: Forced, program: int, data: Rows, row: int, u: Lanes) -> Lanes:
    registers, spare = rows(law.registers), rows(law.registers) + (len(law.registers) - 2)
    for constant in range(law.starts[program, 1], law.starts[program + 1, 1]):
        registers[law.loads[constant]] = data[constant * row]
    spare[0] = u
    code = law.code[law.starts[program, 0] : law.starts[program + 1, 0]]
    run(code, registers, 1, spare, 1, spare + 1)
    return spare[1]


@system.measure.version(Forced)
def _measure(law: Forced, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    out[0] = u[0]
    return system.admitted(0.0 * abs(u[0]), splat(1.0))


@inlined
def _turn(law: Forced, data: Rows, row: int, start: Lanes, end: Lanes, slope: Lanes) -> Lanes:
    """f where f′ changes its sign between two values, by bisection; `slope` is f′ at the start."""
    for _ in range(26):  # f is flat there, so this is good to round-off
        middle = 0.5 * (start + end)
        before = _value(law, _SLOPE, data, row, middle) * slope > 0.0
        start, end = select(before, middle, start), select(before, end, middle)
    return _value(law, _FLUX, data, row, start)


@system.face_flux.version(Forced)
def _face_flux(
    law: Forced, left: Rows, right: Rows, data: Rows, out: Rows, row: int, column: int
) -> Lanes:
    """Godunov's or Rusanov's flux, with f taken at the face."""
    a, b = left[0], right[0]
    f_a, f_b = _value(law, _FLUX, data, row, a), _value(law, _FLUX, data, row, b)
    least, greatest = minimum(f_a, f_b), maximum(f_a, f_b)
    start, slope = a, _value(law, _SLOPE, data, row, a)
    speed = abs(slope)
    for piece in range(1, _PIECES + 1):
        end = b if piece == _PIECES else a + piece / _PIECES * (b - a)
        next_slope = _value(law, _SLOPE, data, row, end)
        speed, turns = maximum(speed, abs(next_slope)), slope * next_slope < 0.0
        if not law.rusanov and bits(turns | (next_slope == 0.0)):
            found = select(
                turns, _turn(law, data, row, start, end, slope), _value(law, _FLUX, data, row, end)
            )
            found = select(turns | (next_slope == 0.0), found, f_a)
            least, greatest = minimum(least, found), maximum(greatest, found)
        start, slope = end, next_slope
    flux = 0.5 * (f_a + f_b - speed * (b - a)) if law.rusanov else select(a <= b, least, greatest)
    out[0] = out[row] = flux + 0.0 * (f_a + f_b)  # a flux without a value must show
    return speed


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


@system.add_sources.version(Forced)
def _add_sources(
    law: Forced, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    u = cell[1][0]
    new[0] += dt * _value(law, _SOURCE, data, row, u)
    rate = abs(_value(law, _RATE, data, row, u))
    paced = maximum(_STEPS_PER_DECAY * law.dx * select(rate < math.inf, rate, 0.0), law.least_speed)
    # A wall or a source can make values whose waves are faster than any at the faces.
    return maximum(abs(_value(law, _SLOPE, data, row, new[0])), paced)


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
