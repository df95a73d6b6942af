"""The shallow water equations for U = (h, q) over a bed b, with Manning friction and rain.

h_t + q_x = rain,      q_t + (q²/h + gh²/2)_x = −g h b_x − g n² q|q|/h^(7/3)

In the plane, the discharge along y follows as a third component.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.compiled.elementary import inverse_cube_root
from ipm_cli.compiled.jit import inlined
from ipm_cli.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    greatest,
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
from ipm_cli.data.fields import cell_averages
from ipm_cli.equations import system
from ipm_cli.equations.base import Average, Setup, Spans, System
from ipm_cli.equations.system import PART, STATE, WALL, Framed, hll
from ipm_cli.formulas import Formula
from ipm_cli.random_space.space import Values

_DRY = 1e-6  # of the depth of the data; in thinner water u = q/h is damped
_THIN = 0.02  # of a cell's mean depth; a cell with a thinner node keeps its node values
_SHALLOW = 0.5  # of the greatest depth; the adaptive method measures no cell against less
_RIVER = 0.1  # the Froude number from which an open end follows the bed alone
_BORE = 0.2  # of the greater depth; a smaller jump is no strong shock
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


class PlaneWater(Water):
    """The same in the plane."""

    __slots__ = ()


@dataclass(frozen=True)
class Equation(System):
    """Water with the parameters `gravity`, `bed`, `manning` and `rain`."""

    components, reconstructed = 2, 4
    quantities: ClassVar[tuple[str, ...]] = (
        "depth",
        "velocity",
        "surface",
        "bed",
        "discharge",
        "froude",
        "speed",
    )
    state: ClassVar[tuple[str, ...]] = quantities[:2]
    conserved_names: ClassVar[tuple[str, ...]] = ("depth", "discharge")
    physics: ClassVar[type[Water]] = Water
    in_data, in_shares = ("bed", "manning"), ("bed", "gravity")
    directions: ClassVar[tuple[str, ...]] = ("",)  # the endings of a vector's names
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
        found = {"depth": depth, "surface": height, "bed": height, "froude": 1.0}
        found |= {"velocity": speed, "speed": speed, "discharge": depth * speed}
        return {name: found[name.partition("_")[0]] for name in self.quantities}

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
        physics = self.physics(pad_columns(gravity), setup.grid.dx, dry, rusanov, rough, caution)
        return physics, np.stack([bed, gravity * manning**2], axis=1)

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        level = "surface" in given
        depth = np.maximum(average("surface") - data[:, 0], 0) if level else average("depth")

        def discharge(direction: str) -> Floats:
            if (name := f"velocity{direction}") in given:
                return depth * average(name) if level else average("depth", name)
            name = f"discharge{direction}"
            return (depth > 0) * (average(name) if name in given else 0.0)

        return [depth, *map(discharge, self.directions)]

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        level = next((name for name in ("depth", "surface") if name in given), None)
        motion = next((name.partition("_")[0] for name in given - {level}), None)
        if level is None:
            return _INFLOW if motion == "inflow" else _DISCHARGE, [motion]
        flags = _BY_SURFACE * (level == "surface") + _BY_DISCHARGE * (motion == "discharge")
        parts = [name if (name := f"{motion}{end}") in given else None for end in self.directions]
        return (STATE if motion else _LEVEL) + flags, [level, *parts]

    def shares(
        self, lengths: Floats, quantities: Mapping[str, Floats], xi: Values
    ) -> Callable[[Floats], Floats]:
        """By h^(3/2), with h up to the level of critical flow, or the initial depth if more.

        So a river enters in its channel. The level comes from a table of Q = Σ length · √(g h³).
        """
        heights, nodes = quantities["bed"] - quantities["bed"].min(axis=0), len(quantities["bed"].T)
        root = np.sqrt(self.parameters["gravity"](xi))
        levels = np.geomspace(1e-6, 1e3, 128)[:, None] * (
            heights.max(axis=0) + 1e-9 * lengths.sum()
        )
        flows = [root * (lengths * np.maximum(up - heights, 0) ** 1.5).sum(axis=0) for up in levels]
        table, each = np.array(flows) ** (2 / 3), np.arange(nodes)
        rungs = np.array([table[:-1], np.diff(table, axis=0), levels[:-1], np.diff(levels, axis=0)])

        def shares(inflow: Floats) -> Floats:
            wanted = np.maximum(np.abs(inflow) ** (2 / 3), table[0])
            row = (table[1:-1] < wanted).sum(axis=0)
            flow, more, level, higher = rungs[:, row, each]
            level = level + (wanted - flow) / more * higher
            depth = np.maximum(level - heights, quantities["depth"])
            weights = depth * np.sqrt(depth)
            return weights / (lengths * weights).sum(axis=0)

        return shares

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        return [
            f"Where {formula.key} draws off more than the critical flow there, only that leaves."
            for outward, end in enumerate(ends)
            for name, formula in end.items()
            if len(end) == 1 and name in ("inflow", "discharge")
            if (spans[name][1] > 0 if outward and name == "discharge" else spans[name][0] < 0)
        ]

    def offset(self, data: Floats) -> Floats:
        return data[:, 0]


class InPlane(Equation):
    """The same in the plane."""

    components, reconstructed = 3, 5
    state = ("depth", "velocity_x", "velocity_y")
    quantities = (
        *state[:2],
        "surface",
        "bed",
        state[2],
        "discharge_x",
        "discharge_y",
        "froude",
        "speed",
    )
    conserved_names = ("depth", "discharge_x", "discharge_y")
    physics, directions = PlaneWater, ("_x", "_y")


system.planar.version(PlaneWater)(lambda physics: True)
system.sloped.version(Water)(lambda water: 4 + system.planar(water))
system.kinds.version(Water)(lambda physics, count: 2)
system.dries.version(Water)(lambda physics: True)
components.version(Water)(lambda water: 2 + system.planar(water))


@inlined
def _per_depth(water: Water, depth: Lanes) -> Lanes:
    """1/h, which falls to 0 with h below the dry depth (Kurganov and Petrova, 2007)."""
    square = depth * depth
    return 2.0 * depth / (square + maximum(square, water.dry * water.dry))


@inlined
def _size(water: Water, x: Lanes, y: Lanes) -> Lanes:
    """Of a vector, whose second part counts only in the plane."""
    return sqrt(x * x + y * y) if system.planar(water) else abs(x)


@system.measure.version(Water)
def _measure(water: Water, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    depth, discharge, sideways = u[0], u[row], u[(components(water) - 1) * row]
    per_depth, wave = _per_depth(water, depth), sqrt(rows(water.gravity)[column] * depth)
    out[0], out[row] = depth, discharge * per_depth
    out[2 * row], out[3 * row] = depth + data[0], data[0]
    if system.planar(water):
        out[4 * row], out[6 * row] = sideways * per_depth, sideways
    speed, rest = _size(water, discharge, sideways) * per_depth, out + system.plain(water) * row
    out[system.sloped(water) * row] = discharge
    rest[0], rest[row] = select(depth > water.dry, speed / wave, 0.0), speed
    return system.admitted(speed + wave, splat(1.0))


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
    water: Water,
    left: Rows,
    right: Rows,
    data: Rows,
    alarm: Lanes,
    out: Rows,
    row: int,
    column: int,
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
    volume, theirs = hll(slow, fast, h_a, h_b, q_a, q_b), out + components(water) * row
    out[0] = theirs[0] = volume
    out[row] = push + half * (left[0] + h_a) * (bed - bed_a)
    theirs[row] = push + half * (right[0] + h_b) * (bed - bed_b)
    if system.planar(water):
        # Motion along the face is carried with the water, since HLL's flux would brake a river at
        # its banks. Where a bore crosses the face, only HLL's keeps that from breaking up.
        v_a, v_b = left[4 * row], right[4 * row]
        carried = volume * select(volume > 0.0, v_a, v_b)
        if water.rusanov or bits(alarm > 0.0):
            blunt = hll(slow, fast, h_a * v_a, h_b * v_b, q_a * v_a, q_b * v_b)
            carried = blunt if water.rusanov else carried + alarm * (blunt - carried)
        out[2 * row] = theirs[2 * row] = carried
    return maximum(-slow, fast)


@system.shock.version(Water)
def _shock(water: Water, own: Rows, other: Rows) -> Lanes:
    """It rises as both depth and surface jump by one to two times `_BORE`."""
    a, b, depth = other[0] - own[0], other[2] - own[2], maximum(own[0], other[0])
    excess = maximum(minimum(a, b), -maximum(a, b)) - _BORE * depth
    if not bits(excess > 0.0):
        return splat(0.0)
    return select(excess > 0.0, minimum((1 / _BORE) * excess / depth, 1.0), 0.0)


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
            factor = _per_depth(water, level) if rule & _BY_DISCHARGE else splat(1.0)
            u = factor * given[row]
            if system.planar(water):
                out[4 * row] = factor * given[2 * row]
        else:  # the leaving wave's invariant stays; water enters no faster than critically
            level = select(outward * u > wave, depth, level)
            beyond = sqrt(gravity * level)
            u = outward * maximum(outward * u + 2.0 * (wave - beyond), -beyond)
        out[0], out[row], out[2 * row] = level, u, bed + level
    elif kind >= _INFLOW:  # at least critically deep; and no more leaves than can get there
        entering = given[0] if kind == _INFLOW else -outward * given[0]
        entering = maximum(entering, -depth * wave)
        cubed = maximum(entering * entering / gravity, 1e-300)
        critical = select(entering > 0.0, 1.0 / inverse_cube_root(cubed), 0.0)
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
        theirs = out + components(water) * row
        out[0] = theirs[0] = discharge
        out[row] = theirs[row] = discharge * outer[row] + pressure
        if system.planar(water):  # it enters head-on
            out[2 * row] = maximum(discharge, 0.0) * outer[4 * row]


@system.extrapolate.version(Water)
def _extrapolate(water: Water, ghost: Rows, last: Rows, before: Rows, row: int) -> None:
    """A river goes on down its bed, or it would back up from its last cell.

    A lake stays level, and is no deeper than before its last cell, or it would draw itself out.
    """
    fall, of_bed = last[2 * row] - before[2 * row], last[3 * row] - before[3 * row]
    parallel = select(fall * of_bed > 0.0, minimum(fall / of_bed, 1.0), 0.0)
    river = parallel * minimum(4.0 * parallel, 1.0)
    pace = last[system.plain(water) * row] / _RIVER
    river += select(of_bed < 0.0, minimum(pace * pace, 1.0) * (1.0 - river), 0.0)
    river = select(minimum(last[0], before[0]) > water.dry, river, 0.0)
    sill = (1.0 - river) * minimum(maximum(-of_bed, 0.0), last[0])
    ghost[0], ghost[2 * row] = last[0] - sill, last[2 * row] + river * of_bed
    ghost[3 * row] = last[3 * row] + river * of_bed + sill


@inlined
def _brake(water: Water, new: Rows, data: Rows, dt: Lanes, row: int) -> Lanes:
    """Apply friction, and still the thinnest films. Returns a speed that limits the step."""
    # A cell that drains in one step is left with round-off of either sign.
    new[0] = depth = select(new[0] > -1e-8 * water.dry, maximum(new[0], 0.0), new[0])
    flow, kept = _size(water, new[row], new[(components(water) - 1) * row]), splat(1.0)
    if water.rough:  # implicit: q + Δt g n² q|q|/h^(7/3) = q*
        root = inverse_cube_root(maximum(depth, 1e-3 * water.dry))
        square = root * root
        drag = (dt * data[row] * root) * (square * square * square)
        kept = 2.0 / (1.0 + sqrt(1.0 + 4.0 * drag * flow))
    per_depth, thin = splat(0.0), depth < water.dry
    if water.caution or bits(thin):
        per_depth = _per_depth(water, depth)
    for k in range(1, components(water)):
        new[k * row] *= select(thin, kept * depth * per_depth, kept)
    return water.caution * kept * flow * per_depth


@system.is_admissible.version(Water)
def _is_admissible(water: Water, u: Rows, data: Rows, column: int) -> Mask:
    return (u[0] >= 0.0) & (u[0] + abs(u[1]) + abs(u[2]) < math.inf)


@system.add_sources.version(Water)
def _add_sources(
    water: Water, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    west, _, east = cell
    fall = (west[2 * row] - west[0]) - (east[2 * row] - east[0])
    new[row] += dt / water.dx * 0.5 * rows(water.gravity)[column] * (west[0] + east[0]) * fall
    return _brake(water, new, data, splat(dt), row)


@system.add_weight.version(Water)
def _add_weight(water: Water, side: Rows, middle: Rows, flux: Rows, column: int) -> None:
    rise = (side[2] - side[0]) - (middle[2] - middle[0])
    flux[1] += 0.5 * rows(water.gravity)[column] * (side[0] + middle[0]) * rise


@system.finish.version(Water)
def _finish(
    water: Water, new: Rows, old: Rows, data: Rows, dt: Lanes, per_width: float, column: int
) -> Lanes:
    return _brake(water, new, data, dt, 1) * per_width


@system.scales.version(Water)
def _scales(water: Water, u: Rows, row: int, column: int, unit: float, out: Rows) -> None:
    """The cell's greatest depth, but no less than a share of the run's.

    A lake's shore must keep every node, or the lake would not stay at rest.
    """
    deepest = flow = splat(0.0)
    for i in range(row):
        deepest = maximum(deepest, u[i])
        for k in range(1, components(water)):
            flow = maximum(flow, abs(u[k * row + i]))
    depth = max(greatest(deepest), _SHALLOW * unit)
    discharge = depth * math.sqrt(rows(water.gravity)[column, 0] * depth)
    if greatest(flow) < 1e-10 * discharge and not _is_deep(u, row, 0.0):
        depth *= 1e-12
    out[0] = splat(discharge)
    out[0, 0] = depth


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
    u, count, depth, gravity = cell.state, components(water), system.mean(cell, 0, row), splat(0.0)
    if not _is_deep(u, row, max(_THIN * depth, 100 * water.dry)):
        return False
    for i in range(row):
        gravity += cell.weights[i] * rows(water.gravity)[i]
        cell.scaled[i] = u[i] * (1 / depth)
        cell.scaled[count * row + i] = cell.detail[i] * (1 / depth)
    unit = depth * math.sqrt(total(gravity) * depth)
    cell.frame[0, 0], cell.frame[0, 3] = depth, unit
    for k in range(1, count):
        drift = cell.frame[0, k] = system.mean(cell, k, row) / depth
        for i in range(row):
            cell.scaled[k * row + i] = (u[k * row + i] - drift * u[i]) * (1 / unit)
    return True


@system.from_frame.version(Water)
def _from_frame(water: Water, cell: Framed, row: int) -> bool:
    for i in range(row):
        cell.state[i] = depth = cell.frame[0, 0] * cell.scaled[i]
        for k in range(1, components(water)):
            relative = cell.frame[0, 3] * cell.scaled[k * row + i]
            cell.state[k * row + i] = relative + cell.frame[0, k] * depth
    return _is_deep(cell.scaled, row, _THIN / 2)


@ansatz.version(Water)
def _ansatz(water: Water, states: Rows, count: int, values: Rows, slopes: Rows) -> None:
    """For the entropy q²/2h + h²/2 + hb: u = Λ₂ and h = 1 + Λ₁ + u²/2 − b; NaN unless h > 0.

    With b in it, a lake at rest is a constant Λ. The polynomial part of b is taken into Λ₁.
    """
    n = padded(count)
    for k in range(count):
        u, v = states[n + k], states[2 * n + k]
        squares = u * u + v * v if system.planar(water) else u * u
        depth = 1.0 + states[k] + 0.5 * squares - states[components(water) * n + k]
        depth = select(depth > 0.0, depth, math.nan)
        values[k], values[n + k] = depth, depth * u
        slopes[k], slopes[n + k], slopes[2 * n + k] = splat(1.0), u, depth + u * u
        if system.planar(water):
            values[2 * n + k] = depth * v
            slopes[3 * n + k], slopes[4 * n + k], slopes[5 * n + k] = v, u * v, depth + v * v
