"""The compiled half of `water`: its flux, its sources and its closure."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.elementary import inverse_cube_root
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    copysign,
    greatest,
    maximum,
    minimum,
    padded,
    rows,
    select,
    splat,
    sqrt,
    total,
)
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.physics import system
from ipm_cli.physics.system import Framed, hll

_THIN = 0.02  # of a cell's mean depth; a cell with a thinner node keeps its node values
_SHALLOW = 0.5  # of the greatest depth; the adaptive method measures no cell against less
_BORE = 0.2  # of the greater depth; a smaller jump is no strong shock
_GENTLE = 0.002  # of the depth; a smaller fall from cell to cell is left as a step
_SILL = 0.1  # of the depth; a higher step is a weir


class Water(NamedTuple):
    """The physics. Each cell's data are b and g n²."""

    gravity: Floats
    dx: float
    dry: float
    round_off: float  # of a depth
    rusanov: bool
    rough: bool
    rains: bool
    caution: float  # the speed that limits the step, as a multiple of the water's


class PlaneWater(Water):
    """The same in the plane."""

    __slots__ = ()


system.planar.version(PlaneWater)(lambda physics: True)
system.reconstructed.version(Water)(lambda water: 4 + system.planar(water))
system.kinds.version(Water)(lambda physics, count: 2)
system.dries.version(Water)(lambda physics: True)
components.version(Water)(lambda water: 2 + system.planar(water))


@inlined
def per_depth_of(water: Water, depth: Lanes) -> Lanes:
    """1/h, which falls to 0 with h below the dry depth (Kurganov and Petrova, 2007)."""
    square = depth * depth
    return 2.0 * depth / (square + maximum(square, water.dry * water.dry))


@inlined
def _size(water: Water, x: Lanes, y: Lanes) -> Lanes:
    """Of a vector, whose second part counts only in the plane."""
    return sqrt(x * x + y * y) if system.planar(water) else abs(x)


@system.to_primitive.version(Water)
def _to_primitive(water: Water, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    depth, discharge, sideways = u[0], u[row], u[(components(water) - 1) * row]
    per_depth, wave = per_depth_of(water, depth), sqrt(rows(water.gravity)[column] * depth)
    out[0], out[row] = depth, discharge * per_depth
    out[2 * row], out[3 * row] = depth + data[0], data[0]
    if system.planar(water):
        out[4 * row], out[6 * row] = sideways * per_depth, sideways
    speed, rest = _size(water, discharge, sideways) * per_depth, out + system.basic(water) * row
    out[system.reconstructed(water) * row] = discharge
    rest[0], rest[row] = select(depth > water.dry, speed / wave, 0.0), speed
    return system.admitted(speed + wave, splat(1.0))


@inlined
def _at_most(value: Lanes, limit: Lanes) -> Lanes:
    """The nearest number between 0 and the limit."""
    return maximum(minimum(value, maximum(limit, 0.0)), minimum(limit, 0.0))


@system.match_edges.version(Water)
def _match_edges(water: Water, cell: Any, slot: int, row: int, column: int) -> None:
    """Away from shores, the surface follows the slopes of depth and bed.

    With a slope of its own it implies false steps in the bed, which shake a near-critical flow.
    At a shore or a step it needs one. There both slopes shrink until the bed that they imply
    lies between the cell's and the reconstructed one, or a crest would grow.
    """
    west, middle, east = cell
    a, b, c = middle[-slot], middle[0], middle[slot]
    offshore = minimum(minimum(a, b), c) > 0.25 * maximum(maximum(a, b), c)
    for edge in (west, east):
        depth, surface = edge[0], edge[0] + edge[3 * row]
        if bits(~offshore):
            deeper, higher = edge[0] - middle[0], edge[2 * row] - middle[2 * row]
            rise = _at_most(higher - deeper, edge[3 * row] - middle[3 * row])
            higher = _at_most(deeper + rise, higher)
            depth = select(offshore, depth, middle[0] + _at_most(higher - rise, deeper))
            surface = select(offshore, surface, middle[2 * row] + higher)
        edge[0], edge[2 * row] = depth, surface


@system.meet.version(Water)
def _meet(water: Water, left: Rows, right: Rows, own_left: Rows, own_right: Rows) -> None:
    """Where the two beds cross at a face they make a dam that the terrain lacks, so level it."""
    way = copysign(splat(1.0), own_left[2] - own_right[2])
    rise = way * (right[2] - left[2])
    if bits(rise > 0.0):
        false = rise - way * (right[0] - left[0]) - maximum(way * (own_right[3] - own_left[3]), 0.0)
        half = 0.5 * way * maximum(minimum(rise, false), 0.0)
        left[2], right[2] = left[2] + half, right[2] - half


@inlined
def _lift(gravity: Lanes, seen: Lanes, least: Lanes, uphill: Lanes) -> Lanes:
    """How much deeper than it is `seen` above the step the lower water counts at a face.

    As a staircase a river is a row of waterfalls, whose flux is not the cells' discharge. So
    the fall that its surface shares with its bed is taken as a slope, as in the surface
    reconstruction of Xia and others (2017). No water climbs a step that way.
    """
    climb = maximum(uphill, 0.0)
    return maximum(least - seen - _GENTLE * seen - 25.0 * climb * climb / gravity, 0.0)


@inlined
def _inlet(gravity: Lanes, head: Lanes, invariant: Lanes) -> tuple[Lanes, Lanes]:
    """c and u on a crest, from c² + u²/2 = g · head and u − 2c = invariant; at most critical."""
    energy = gravity * maximum(head, 0.0)
    wave = (sqrt(maximum(3.0 * energy - 0.5 * invariant * invariant, 0.0)) - invariant) * (1 / 3)
    critical = sqrt((2 / 3) * energy)
    choked = invariant > -critical
    return select(choked, critical, wave), select(choked, critical, invariant + 2.0 * wave)


@inlined
def _weir(gravity: Lanes, depth: Lanes, seen: Lanes, u: Lanes, invariant: Lanes) -> Any:
    """Subcritical flow up a step keeps its discharge and its head, by Bernoulli's equation.

    The water below sinks by what it gives beyond its own discharge, over its wave speed. Returns
    the share that this has in the face's flux, the discharge, and the momentum below and above.
    """
    below, head = sqrt(gravity * depth), seen + minimum(0.5 * u * u / gravity, seen)
    wave, speed = _inlet(gravity, head, invariant)
    rise = (depth * u - wave * wave * speed / gravity) / (below + wave)
    wave, speed = _inlet(gravity, head + minimum(rise, seen), invariant)
    level, above = depth + rise, wave * wave / gravity
    share = minimum(
        minimum((depth - seen) / (_SILL * depth) - 1.0, 50.0 * speed / (wave + 1e-100)), 1.0
    )
    share = minimum(share, 10.0 * (1.0 - abs(u) / below))
    momentum = above * speed * u + 0.5 * gravity * level * level
    return share, above * speed, momentum, above * (speed * speed + 0.5 * wave * wave)


@system.face_flux.version(Water)
def _face_flux(
    water: Water,
    left: Rows,
    right: Rows,
    data: Rows,
    shock_sensor: Lanes,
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
    half, least = 0.5 * gravity, minimum(left[0], right[0])
    weight_a = half * (left[0] + h_a) * (bed - bed_a)
    weight_b = half * (right[0] + h_b) * (bed - bed_b)
    climbs = bed_a < bed_b
    depth, seen = select(climbs, left[0], right[0]), select(climbs, h_a, h_b)
    is_weir = (seen > water.dry) & (seen < (1 - _SILL) * depth)
    if water.rough and bits((1 + _GENTLE) * minimum(h_a, h_b) < least):
        lift_a, lift_b = _lift(gravity, h_a, least, u_a), _lift(gravity, h_b, least, -u_b)
        h_a, weight_a = h_a + lift_a, weight_a + half * lift_a * lift_a
        h_b, weight_b = h_b + lift_b, weight_b + half * lift_b * lift_b
    slow, fast = system.wave_speeds(
        water.rusanov, u_a, sqrt(gravity * h_a), u_b, sqrt(gravity * h_b)
    )
    q_a, q_b = h_a * u_a, h_b * u_b
    push = hll(slow, fast, q_a, q_b, q_a * u_a + half * h_a * h_a, q_b * u_b + half * h_b * h_b)
    volume, theirs = hll(slow, fast, h_a, h_b, q_a, q_b), out + components(water) * row
    out[row], theirs[row] = push + weight_a, push + weight_b
    if bits(is_weir):
        way, u = select(climbs, splat(1.0), -1.0), select(climbs, u_a, -u_b)
        above = maximum(select(climbs, h_b, h_a), 0.0)  # round-off can make an edge negative
        invariant = select(climbs, u_b, -u_a) - 2.0 * sqrt(gravity * above)
        share, flow, below, above = _weir(gravity, depth, seen, u, invariant)
        is_weir &= share > 0.0
        volume += select(is_weir, share * (way * flow - volume), 0.0)
        out[row] += select(is_weir, share * (select(climbs, below, above) - out[row]), 0.0)
        theirs[row] += select(is_weir, share * (select(climbs, above, below) - theirs[row]), 0.0)
    out[0] = theirs[0] = volume
    if system.planar(water):
        # Motion along the face is carried with the water, since HLL's flux would brake a river at
        # its banks. Where a bore crosses the face, only HLL's keeps that from breaking up.
        v_a, v_b = left[4 * row], right[4 * row]
        carried = volume * select(volume > 0.0, v_a, v_b)
        if water.rusanov or bits(shock_sensor > 0.0):
            blunt = hll(slow, fast, h_a * v_a, h_b * v_b, q_a * v_a, q_b * v_b)
            carried = blunt if water.rusanov else carried + shock_sensor * (blunt - carried)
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


@inlined
def _brake(water: Water, new: Rows, data: Rows, dt: Lanes, row: int) -> Lanes:
    """Apply friction, and still the thinnest films. Returns a speed that limits the step."""
    # A cell that drains in one step is left with round-off of either sign.
    new[0] = depth = select(new[0] > -water.round_off, maximum(new[0], 0.0), new[0])
    flow, kept = _size(water, new[row], new[(components(water) - 1) * row]), splat(1.0)
    if water.rough:  # implicit: q + Δt g n² q|q|/h^(7/3) = q*
        root = inverse_cube_root(maximum(depth, 1e-3 * water.dry))
        square = root * root
        drag = (dt * data[row] * root) * (square * square * square)
        kept = 2.0 / (1.0 + sqrt(1.0 + 4.0 * drag * flow))
    per_depth, thin = splat(0.0), depth < water.dry
    if water.caution or bits(thin):
        per_depth = per_depth_of(water, depth)
    for k in range(1, components(water)):
        new[k * row] *= select(thin, kept * depth * per_depth, kept)
    return water.caution * kept * flow * per_depth


@system.is_admissible.version(Water)
def _is_admissible(water: Water, u: Rows, data: Rows, column: int) -> Mask:
    return (u[0] >= 0.0) & (u[0] + abs(u[1]) + abs(u[2]) < math.inf)


@inlined
def _weight(gravity: Lanes, edge: Rows, middle: Rows, row: int) -> Lanes:
    """g ∫ h db, from a cell's middle to an edge."""
    rise = (edge[2 * row] - edge[0]) - (middle[2 * row] - middle[0])
    return 0.5 * gravity * (edge[0] + middle[0]) * rise


@system.add_sources.version(Water)
def _add_sources(
    water: Water, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    west, middle, east = cell
    gravity = rows(water.gravity)[column]
    new[row] += (
        dt / water.dx * (_weight(gravity, west, middle, row) - _weight(gravity, east, middle, row))
    )
    return _brake(water, new, data, splat(dt), row)


@system.add_bed_source.version(Water)
def _add_weight(water: Water, side: Rows, middle: Rows, flux: Rows, column: int) -> None:
    flux[1] += _weight(rows(water.gravity)[column], side, middle, 1)


@system.finish.version(Water)
def _finish(
    water: Water, new: Rows, old: Rows, data: Rows, dt: Lanes, per_width: float, column: int
) -> Lanes:
    speed = _brake(water, new, data, dt, 1)
    if water.rains:  # it makes waves that the faces have not seen, even on dry ground
        speed = maximum(sqrt(rows(water.gravity)[column] * new[0]), speed)
    return speed * per_width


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
