"""The shallow water equations for U = (h, q) over a bed b, with Manning friction and rain.

h_t + q_x = rain,      q_t + (q²/h + gh²/2)_x = −g h b_x − g n² q|q|/h^(7/3)
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.compiled.elementary import exp, log
from ipm_cli.compiled.jit import inlined
from ipm_cli.compiled.lanes import (
    Lanes,
    Rows,
    bits,
    maximum,
    minimum,
    pad_columns,
    padded,
    rows,
    select,
    splat,
    sqrt,
    total,
)
from ipm_cli.data.initial_data import cell_averages
from ipm_cli.equations import system
from ipm_cli.equations.system import PART, STATE, WALL, Average, Framed, Setup, Spans, hll
from ipm_cli.formulas import Formula
from ipm_cli.random_space.space import Values

_DRY = 1e-6  # of the depth of the data; in thinner water u = q/h is damped
_THIN = 0.02  # of a cell's mean depth; a cell with a thinner node keeps its node values
_RIVER = 0.1  # the Froude number from which an open end follows the bed alone
_LEVEL, _INFLOW, _DISCHARGE = range(PART, PART + 3)
_KIND, _BY_SURFACE, _BY_DISCHARGE = 7, 8, 16  # the parts of a rule's number


class Water(NamedTuple):
    """The physics. Each cell's data are b and g n²."""

    gravity: Floats
    dx: float
    dry: float
    rusanov: bool
    rough: bool
    caution: float  # the speed that limits the step, as a multiple of the water's


@dataclass(frozen=True)
class Equation(system.System):
    """Water with the parameters `gravity`, `bed`, `manning` and `rain`."""

    components, reconstructed = 2, 4
    quantities = ("depth", "velocity", "surface", "bed", "discharge", "froude", "speed")
    least: ClassVar = dict.fromkeys(("depth", "manning", "rain"), (0, True)) | {
        "gravity": (0, False)
    }

    @property
    def supply(self) -> Formula | None:
        return None if self.parameters["rain"].tree == 0 else self.parameters["rain"]

    @property
    def additions(self) -> list[Formula]:
        return [self.parameters["bed"], *super().additions]

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        largest = {name: max(map(abs, span)) for name, span in spans.items()}
        gravity, flow = largest["gravity"], max(largest.get(n, 0) for n in ("inflow", "discharge"))
        level = spans["surface"][1] - spans["bed"][0] if "surface" in spans else 0
        critical = (flow**2 / gravity) ** (1 / 3)
        depth = max(largest.get("depth", 0), level, critical, largest["rain"] * end) or 1.0
        speed = largest.get("velocity", flow / depth) + math.sqrt(gravity * depth)
        height = depth + 1e-3 * largest["bed"]
        found = depth, speed, height, height, depth * speed, 1.0, speed
        return dict(zip(self.quantities, found, strict=True))

    def prepared(self, setup: Setup, time: float) -> tuple[Water, Floats]:
        gravity, rough = self.parameters["gravity"](setup.xi), self.parameters["manning"].tree != 0
        bed, manning = (
            cell_averages(self.parameters[name], setup.grid, setup.cells, setup.xi)
            for name in ("bed", "manning")
        )
        dry, rusanov = _DRY * setup.sizes["depth"], setup.numerical_flux == "rusanov"
        # Fast flow against friction is on the verge of roll waves. A single Euler step with a
        # Courant number near 1 has no damping left, and grows some that are not there.
        caution = 2.5 * (rough and setup.stages == 1)
        physics = Water(pad_columns(gravity), setup.grid.dx, dry, rusanov, rough, caution)
        return physics, np.stack([bed, gravity * manning**2], axis=1)

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        level = "surface" in given
        depth = np.maximum(average("surface") - data[:, 0], 0) if level else average("depth")
        if "velocity" in given:
            return [depth, depth * average("velocity") if level else average("depth", "velocity")]
        return [depth, (depth > 0) * (average("discharge") if "discharge" in given else 0.0)]

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        level = next((name for name in ("depth", "surface") if name in given), None)
        motion = next((n for n in ("velocity", "discharge", "inflow") if n in given), None)
        if level is None:
            return _INFLOW if motion == "inflow" else _DISCHARGE, [motion]
        flags = _BY_SURFACE * (level == "surface") + _BY_DISCHARGE * (motion == "discharge")
        return (STATE if motion else _LEVEL) + flags, [level, motion]

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        return [
            f"Where {formula.key} draws off more than the critical flow there, only that leaves."
            for end, outward in zip(ends, (0, 1), strict=True)
            for name, formula in end.items()
            if len(end) == 1 and name in ("inflow", "discharge")
            if (spans[name][1] > 0 if outward and name == "discharge" else spans[name][0] < 0)
        ]

    def offset(self, data: Floats) -> Floats:
        return data[:, 0]


@inlined
def _velocity(water: Water, depth: Lanes, discharge: Lanes) -> Lanes:
    """q/h, which falls to 0 with h below the dry depth (Kurganov and Petrova, 2007)."""
    square = depth * depth
    return 2.0 * depth * discharge / (square + maximum(square, water.dry * water.dry))


@system.measure.version(Water)
def _measure(water: Water, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    depth, discharge = u[0], u[row]
    velocity, wave = _velocity(water, depth, discharge), sqrt(rows(water.gravity)[column] * depth)
    out[0], out[row], out[2 * row], out[3 * row] = depth, velocity, depth + data[0], data[0]
    out[4 * row], out[6 * row] = discharge, abs(velocity)
    out[5 * row] = select(depth > water.dry, abs(velocity) / wave, 0.0)
    return system.admitted(abs(velocity) + wave, splat(1.0))


@system.match_edges.version(Water)
def _match_edges(water: Water, cell: Any, slot: int, row: int, column: int) -> None:
    """Away from shores, the surface follows the slopes of depth and bed.

    With a slope of its own it implies false steps in the bed, which shake a near-critical flow.
    """
    west, middle, east = cell
    a, b, c = middle[-slot], middle[0], middle[slot]
    offshore = minimum(minimum(a, b), c) > 0.25 * maximum(maximum(a, b), c)
    for edge in (west, east):
        edge[2 * row] = select(offshore, edge[0] + edge[3 * row], edge[2 * row])


@system.face_flux.version(Water)
def _face_flux(
    water: Water, left: Rows, right: Rows, data: Rows, out: Rows, row: int, column: int
) -> Lanes:
    """The hydrostatic reconstruction of Chen and Noelle (2017).

    It is that of Audusse and others (2004) where both sides are deep. Where the bed steps by more
    than the depth, as under rain on a slope, it still gives the upper water its whole weight.
    """
    gravity, u_a, u_b = rows(water.gravity)[column], left[row], right[row]
    bed_a, bed_b = left[2 * row] - left[0], right[2 * row] - right[0]
    bed = minimum(maximum(bed_a, bed_b), minimum(left[2 * row], right[2 * row]))
    h_a, h_b = minimum(left[2 * row] - bed, left[0]), minimum(right[2 * row] - bed, right[0])
    slow, fast = system.wave_speeds(
        water.rusanov, u_a, sqrt(gravity * h_a), u_b, sqrt(gravity * h_b)
    )
    q_a, q_b, half = h_a * u_a, h_b * u_b, 0.5 * gravity
    push = hll(slow, fast, q_a, q_b, q_a * u_a + half * h_a * h_a, q_b * u_b + half * h_b * h_b)
    out[0] = out[2 * row] = hll(slow, fast, h_a, h_b, q_a, q_b)
    out[row] = push + half * (left[0] + h_a) * (bed - bed_a)
    out[3 * row] = push + half * (right[0] + h_b) * (bed - bed_b)
    return maximum(-slow, fast)


@system.outer_state.version(Water)
def _outer_state(
    water: Water,
    rule: int,
    outward: float,
    given: Rows,
    inner: Rows,
    out: Rows,
    row: int,
    column: int,
) -> None:
    kind, gravity = rule & _KIND, rows(water.gravity)[column]
    depth, u, bed = inner[0], inner[row], inner[2 * row] - inner[0]
    wave = sqrt(gravity * depth)
    if kind == WALL:
        out[row] = -u
    elif kind in (STATE, _LEVEL):
        level = maximum(given[0] - bed, 0.0) if rule & _BY_SURFACE else given[0]
        if kind == STATE:
            u = _velocity(water, level, given[row]) if rule & _BY_DISCHARGE else given[row]
        else:  # the leaving wave's invariant stays; water enters no faster than critically
            level = select(outward * u > wave, depth, level)
            beyond = sqrt(gravity * level)
            u = outward * maximum(outward * u + 2.0 * (wave - beyond), -beyond)
        out[0], out[row], out[2 * row] = level, u, bed + level
    elif kind >= _INFLOW:  # at least critically deep; and no more leaves than can get there
        entering = given[0] if kind == _INFLOW else -outward * given[0]
        entering = maximum(entering, -depth * wave)
        critical = select(entering > 0.0, exp(log(entering * entering / gravity) * (1 / 3)), 0.0)
        level = maximum(critical, depth)
        # A cell feels its slope at its upper face. The bed's place holds that push.
        out[3 * row] = gravity * depth * maximum(out[2 * row] - inner[2 * row], 0.0)
        out[0], out[2 * row] = level, bed + level
        out[row] = select(level > 0.0, -outward * entering / level, 0.0)


@system.impose_flux.version(Water)
def _impose_flux(
    water: Water, rule: int, outward: float, outer: Rows, out: Rows, row: int, column: int
) -> None:
    if rule & _KIND >= _INFLOW:
        discharge = outer[0] * outer[row]
        pressure = 0.5 * rows(water.gravity)[column] * outer[0] * outer[0] + outer[3 * row]
        out[0] = out[2 * row] = discharge
        out[row] = out[3 * row] = discharge * outer[row] + pressure


@system.extrapolate.version(Water)
def _extrapolate(water: Water, ghost: Rows, last: Rows, before: Rows, row: int) -> None:
    """A river goes on down its bed, or it would back up from its last cell.

    A lake stays level, and is no deeper than before its last cell, or it would draw itself out.
    """
    fall, of_bed = last[2 * row] - before[2 * row], last[3 * row] - before[3 * row]
    parallel = select(fall * of_bed > 0.0, minimum(fall / of_bed, 1.0), 0.0)
    river = parallel * minimum(4.0 * parallel, 1.0)
    pace = last[5 * row] / _RIVER
    river += select(of_bed < 0.0, minimum(pace * pace, 1.0) * (1.0 - river), 0.0)
    river = select(minimum(last[0], before[0]) > water.dry, river, 0.0)
    sill = (1.0 - river) * minimum(maximum(-of_bed, 0.0), last[0])
    ghost[0], ghost[2 * row] = last[0] - sill, last[2 * row] + river * of_bed
    ghost[3 * row] = last[3 * row] + river * of_bed + sill


@system.add_sources.version(Water)
def _add_sources(
    water: Water, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    west, _, east = cell
    fall = (west[2 * row] - west[0]) - (east[2 * row] - east[0])
    weight = 0.5 * rows(water.gravity)[column] * (west[0] + east[0])
    discharge = new[row] + dt / water.dx * weight * fall
    # A cell that drains in one step is left with round-off of either sign.
    new[0] = depth = select(new[0] > -1e-8 * water.dry, maximum(new[0], 0.0), new[0])
    if water.rough:  # implicit: q + Δt g n² q|q|/h^(7/3) = q*
        drag = dt * data[row] * exp(-7 / 3 * log(maximum(depth, 1e-3 * water.dry)))
        discharge = 2.0 * discharge / (1.0 + sqrt(1.0 + 4.0 * drag * abs(discharge)))
    velocity = _velocity(water, depth, discharge)
    new[row] = select(depth < water.dry, depth * velocity, discharge)
    return water.caution * abs(velocity)


@inlined
def _is_deep(depths: Rows, row: int, least: float) -> bool:
    deep = splat(0.0) == 0.0
    for i in range(row):
        deep &= depths[i] > least
    return not bits(~deep)


@system.to_frame.version(Water)
def _to_frame(water: Water, cell: Framed, row: int) -> bool:
    """Units in which the mean state is at rest with h = g = 1.

    Where a node is nearly dry, the ansatz would invent thin, fast water.
    """
    u, volume, flow, gravity = cell.state, splat(0.0), splat(0.0), splat(0.0)
    for i in range(row):
        volume += cell.weights[i] * u[i]
        flow += cell.weights[i] * u[row + i]
        gravity += cell.weights[i] * rows(water.gravity)[i]
    depth = total(volume)
    if not _is_deep(u, row, max(_THIN * depth, 100 * water.dry)):
        return False
    drift, unit = total(flow) / depth, depth * math.sqrt(total(gravity) * depth)
    for i in range(row):
        cell.scaled[i], cell.scaled[2 * row + i] = u[i] * (1 / depth), cell.detail[i] * (1 / depth)
        cell.scaled[row + i] = (u[row + i] - drift * u[i]) * (1 / unit)
    cell.frame[0, 0], cell.frame[0, 1], cell.frame[0, 2] = depth, drift, unit
    return True


@system.from_frame.version(Water)
def _from_frame(water: Water, cell: Framed, row: int) -> bool:
    for i in range(row):
        cell.state[i] = depth = cell.frame[0, 0] * cell.scaled[i]
        cell.state[row + i] = cell.frame[0, 2] * cell.scaled[row + i] + cell.frame[0, 1] * depth
    return _is_deep(cell.scaled, row, _THIN / 2)


@components.version(Water)
def _components(water: Water) -> int:
    return 2


@ansatz.version(Water)
def _ansatz(water: Water, states: Rows, count: int, values: Rows, slopes: Rows) -> None:
    """For the entropy q²/2h + h²/2 + hb: u = Λ₂ and h = 1 + Λ₁ + u²/2 − b; NaN unless h > 0.

    With b in it, a lake at rest is a constant Λ. The polynomial part of b is taken into Λ₁.
    """
    n = padded(count)
    for k in range(count):
        u = states[n + k]
        depth = 1.0 + states[k] + 0.5 * u * u - states[2 * n + k]
        depth = select(depth > 0.0, depth, math.nan)
        values[k], values[n + k] = depth, depth * u
        slopes[k], slopes[n + k], slopes[2 * n + k] = splat(1.0), u, depth + u * u
