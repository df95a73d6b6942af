"""The compiled half of `water`: its flux and its closure."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    copysign,
    fma,
    greatest,
    maximum,
    minimum,
    padded,
    rows,
    seldom,
    select,
    splat,
    sqrt,
    total,
)
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.physics import system
from ipm_cli.physics.system import Framed, hll

# The places of the quantities. On a line the discharge takes that of the tangential velocity.
DEPTH, VELOCITY, SURFACE, BED, TANGENTIAL = range(5)
FROUDE, SPEED = range(2)  # after the basic ones
DISCHARGE, SIDEWAYS = 1, 2  # the components that follow the depth
HEIGHT, ROUGHNESS = range(2)  # a cell's data: b and g n²

_RIVER = 0.1  # the Froude number from which a ghost cell follows the bed alone
_THIN = 0.02  # of a cell's mean depth; a cell with a thinner node keeps its node values
_SHALLOW = 0.5  # of the greatest depth; the adaptive method measures no cell against less
_BORE = 0.2  # of the greater depth; a smaller jump is no strong shock
_GENTLE = 0.002  # of the depth; a smaller fall from cell to cell is left as a step
_SILL = 0.1  # of the depth; a higher step is a weir


class Water(NamedTuple):
    """The physics."""

    gravity: Floats
    per_gravity: Floats
    dx: float
    dry: float
    round_off: float  # of a depth
    rusanov: bool
    rough: bool
    roll_wave_limit: float  # the speed that limits the step, over the water's
    first_order: bool
    infiltration: int  # the address of its formula
    soil_fields: int  # the coefficients that it reads


class PlaneWater(Water):
    """The same in the plane."""

    __slots__ = ()


system.planar.version(PlaneWater)(lambda physics: True)
system.reconstructed.version(Water)(lambda water: 4 + system.planar(water))
system.kinds.version(Water)(lambda physics, count: 2)
system.has_bed.version(Water)(lambda physics: True)
components.version(Water)(lambda water: 2 + system.planar(water))


@inlined
def per_depth_of(water: Water, depth: Lanes) -> Lanes:
    """1/h, which falls to 0 with h below the dry depth (Kurganov and Petrova, 2007)."""
    square = depth * depth
    return 2.0 * depth / (square + maximum(square, water.dry * water.dry))


@inlined
def magnitude(water: Water, x: Lanes, y: Lanes) -> Lanes:
    """Of a vector, whose second part counts only in the plane."""
    return sqrt(x * x + y * y) if system.planar(water) else abs(x)


@system.to_primitive.version(Water)
def _to_primitive(water: Water, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    depth, discharge, sideways = u[DEPTH], u[DISCHARGE * row], u[(components(water) - 1) * row]
    per_depth, wave = per_depth_of(water, depth), sqrt(rows(water.gravity)[column] * depth)
    conserved, derived = out + system.reconstructed(water) * row, out + system.basic(water) * row
    out[DEPTH], out[VELOCITY * row], conserved[0] = depth, discharge * per_depth, discharge
    out[SURFACE * row], out[BED * row] = depth + data[HEIGHT], data[HEIGHT]
    if system.planar(water):
        out[TANGENTIAL * row], conserved[row] = sideways * per_depth, sideways
    speed = magnitude(water, discharge, sideways) * per_depth
    derived[FROUDE], derived[SPEED * row] = select(depth > water.dry, speed / wave, 0.0), speed
    return system.admitted(speed + wave, splat(1.0))


@inlined
def _at_most(value: Lanes, limit: Lanes) -> Lanes:
    """The nearest number between 0 and the limit."""
    return maximum(minimum(value, maximum(limit, 0.0)), minimum(limit, 0.0))


system.only_tilts.version(Water)(lambda water: water.first_order)
system.tilt_reads.version(Water)(lambda water, k: k in (SURFACE, BED))


@system.tilt.version(Water)
def _tilt(water: Water, edge: Rows, middle: Rows) -> None:
    """At first order a cell keeps only the slope that its surface shares with its bed.

    So a lake stays level, and a uniform river meets no steps.
    """
    rise = _at_most(edge[SURFACE] - middle[SURFACE], edge[BED] - middle[BED])
    rise *= minimum(abs(rise) / (_GENTLE * middle[DEPTH] + 1e-300), 1.0)
    edge[SURFACE], edge[BED] = middle[SURFACE] + rise, middle[BED] + rise


@system.match_edges.version(Water)
def _match_edges(water: Water, cell: Any, slot: int, data: Rows, row: int, column: int) -> None:
    """Away from shores, the surface follows the slopes of depth and bed.

    With a slope of its own it implies false steps in the bed, which shake a near-critical flow.
    At a shore or a step it needs one. There both slopes shrink until the bed that they imply
    lies between the cell's and the reconstructed one, or a crest would grow.
    """
    west, middle, east = cell
    a, b, c = middle[-slot], middle[DEPTH], middle[slot]
    offshore = minimum(minimum(a, b), c) > 0.25 * maximum(maximum(a, b), c)
    for edge in (west, east):
        depth, surface = edge[DEPTH], edge[DEPTH] + edge[BED]
        if bits(~offshore):
            deeper, higher = edge[DEPTH] - middle[DEPTH], edge[SURFACE] - middle[SURFACE]
            rise = _at_most(higher - deeper, edge[BED] - middle[BED])
            higher = _at_most(deeper + rise, higher)
            depth = select(offshore, depth, middle[DEPTH] + _at_most(higher - rise, deeper))
            surface = select(offshore, surface, middle[SURFACE] + higher)
        edge[DEPTH], edge[SURFACE] = depth, surface


@system.meet.version(Water)
def _meet(water: Water, left: Rows, right: Rows, own_left: Rows, own_right: Rows) -> None:
    """Where the two beds cross at a face they make a dam that the terrain lacks, so level it."""
    way = copysign(splat(1.0), own_left[SURFACE] - own_right[SURFACE])
    rise = way * (right[SURFACE] - left[SURFACE])
    if bits(rise > 0.0):
        false = (
            rise
            - way * (right[DEPTH] - left[DEPTH])
            - maximum(way * (own_right[BED] - own_left[BED]), 0.0)
        )
        half = 0.5 * way * maximum(minimum(rise, false), 0.0)
        left[SURFACE], right[SURFACE] = left[SURFACE] + half, right[SURFACE] - half


@inlined
def _lift(per_gravity: Lanes, seen: Lanes, least: Lanes, uphill: Lanes) -> Lanes:
    """How much deeper than it is `seen` above the step the lower water counts at a face.

    As a staircase a river is a row of waterfalls, whose flux is not the cells' discharge. So
    the fall that its surface shares with its bed is taken as a slope, as in the surface
    reconstruction of Xia and others (2017). No water climbs a step that way.
    """
    climb = maximum(uphill, 0.0)
    return maximum(fma(-25.0 * per_gravity, climb * climb, fma(-1 - _GENTLE, seen, least)), 0.0)


@inlined
def _inlet(gravity: Lanes, head: Lanes, invariant: Lanes) -> tuple[Lanes, Lanes]:
    """c and u on a crest, from c² + u²/2 = g · head and u − 2c = invariant; at most critical."""
    energy, square = (2 / 3) * gravity * maximum(head, 0.0), invariant * invariant
    choked = copysign(square, -invariant) < energy
    root = sqrt(select(choked, energy, maximum(4.5 * energy - 0.5 * square, 0.0)))
    wave = (root - invariant) * (1 / 3)
    return select(choked, root, wave), select(choked, root, invariant + 2.0 * wave)


@inlined
def _over_a_step(
    water: Water, column: int, depth: Lanes, seen: Lanes, u: Lanes, invariant: Lanes
) -> Any:
    """Subcritical flow up a step keeps its discharge and its head, by Bernoulli's equation.

    The water below sinks by what it gives beyond its own discharge, over its wave speed. Returns
    the share that this has in the face's flux, the discharge, and the momentum below and above.
    """
    gravity, per_gravity = rows(water.gravity)[column], rows(water.per_gravity)[column]
    below, head = sqrt(gravity * depth), seen + minimum(0.5 * u * u * per_gravity, seen)
    wave, speed = _inlet(gravity, head, invariant)
    rise = (depth * u - wave * wave * speed * per_gravity) / (below + wave)
    wave, speed = _inlet(gravity, head + minimum(rise, seen), invariant)
    level, above = depth + rise, wave * wave * per_gravity
    share = minimum(
        minimum((depth - seen) / (_SILL * depth) - 1.0, 50.0 * speed / (wave + 1e-100)), 1.0
    )
    share = minimum(share, 10.0 * (1.0 - abs(u) / below))
    momentum = above * speed * u + 0.5 * gravity * level * level
    return share, above * speed, momentum, above * (speed * speed + 0.5 * wave * wave)


@system.face_flux.version(Water)
def _face_flux(
    water: Water, left: Rows, right: Rows, data: Rows, shock_sensor: Lanes, out: Rows, column: int
) -> Lanes:
    """The hydrostatic reconstruction of Chen and Noelle (2017).

    It is that of Audusse and others (2004) where both sides are deep. Where the bed steps by more
    than the depth, as under rain on a slope, it still gives the upper water its whole weight.
    """
    gravity, u_a, u_b = rows(water.gravity)[column], left[VELOCITY], right[VELOCITY]
    bed_a, bed_b = left[SURFACE] - left[DEPTH], right[SURFACE] - right[DEPTH]
    bed = minimum(maximum(bed_a, bed_b), minimum(left[SURFACE], right[SURFACE]))
    h_a, h_b = (
        minimum(left[SURFACE] - bed, left[DEPTH]),
        minimum(right[SURFACE] - bed, right[DEPTH]),
    )
    least, climbs = minimum(left[DEPTH], right[DEPTH]), bed_a < bed_b
    depth, seen = select(climbs, left[DEPTH], right[DEPTH]), select(climbs, h_a, h_b)
    u = select(climbs, u_a, -u_b)  # of the lower water, toward the step
    # Twice the weight over g. Only the lower water can be lifted.
    weight_a, weight_b = (left[DEPTH] + h_a) * (bed - bed_a), (right[DEPTH] + h_b) * (bed - bed_b)
    if water.rough:
        lift = _lift(rows(water.per_gravity)[column], seen, least, u)
        lift_a, lift_b = select(climbs, lift, 0.0), select(climbs, 0.0, lift)
        h_a, weight_a = h_a + lift_a, fma(lift_a, lift_a, weight_a)
        h_b, weight_b = h_b + lift_b, fma(lift_b, lift_b, weight_b)
    c_a, c_b = sqrt(gravity * h_a), sqrt(gravity * h_b)
    slow, fast = system.wave_speeds(water.rusanov, u_a, c_a, u_b, c_b)
    q_a, q_b, half, theirs = h_a * u_a, h_b * u_b, 0.5 * gravity, out + components(water)
    push = hll(
        slow, fast, q_a, q_b, fma(q_a, u_a, half * h_a * h_a), fma(q_b, u_b, half * h_b * h_b)
    )
    volume = hll(slow, fast, h_a, h_b, q_a, q_b)
    out[DISCHARGE], theirs[DISCHARGE] = fma(half, weight_a, push), fma(half, weight_b, push)
    is_sill = (seen > water.dry) & (seen < (1 - _SILL) * depth)
    if seldom(is_sill):
        # Round-off can make an edge negative, and its wave speed NaN.
        invariant = select(climbs, u_b, -u_a) - 2.0 * maximum(select(climbs, c_b, c_a), 0.0)
        # Water that runs down the step on both sides, as rain does, lacks the head to turn back.
        is_sill &= (u > 0.0) | (invariant * abs(invariant) > -4.0 * gravity * seen - 2.0 * u * u)
    if seldom(is_sill):
        way = select(climbs, splat(1.0), -1.0)
        share, flow, below, above = _over_a_step(water, column, depth, seen, u, invariant)
        is_sill &= share > 0.0
        volume += select(is_sill, share * (way * flow - volume), 0.0)
        out[DISCHARGE] += select(
            is_sill, share * (select(climbs, below, above) - out[DISCHARGE]), 0.0
        )
        theirs[DISCHARGE] += select(
            is_sill, share * (select(climbs, above, below) - theirs[DISCHARGE]), 0.0
        )
    out[DEPTH] = theirs[DEPTH] = volume
    if system.planar(water):
        # Motion along the face is carried with the water, since HLL's flux would brake a river at
        # its banks. Where a bore crosses the face, only HLL's keeps that from breaking up.
        v_a, v_b = left[TANGENTIAL], right[TANGENTIAL]
        carried = volume * select(volume > 0.0, v_a, v_b)
        if water.rusanov or seldom(shock_sensor > 0.0):
            blunt = hll(slow, fast, h_a * v_a, h_b * v_b, q_a * v_a, q_b * v_b)
            carried = blunt if water.rusanov else carried + shock_sensor * (blunt - carried)
        out[SIDEWAYS] = theirs[SIDEWAYS] = carried
    return maximum(-slow, fast)


@system.shock.version(Water)
def _shock(water: Water, own: Rows, other: Rows) -> Lanes:
    """It rises as both depth and surface jump by one to two times `_BORE`."""
    a, b, depth = (
        other[DEPTH] - own[DEPTH],
        other[SURFACE] - own[SURFACE],
        maximum(own[DEPTH], other[DEPTH]),
    )
    excess = maximum(minimum(a, b), -maximum(a, b)) - _BORE * depth
    if not bits(excess > 0.0):
        return splat(0.0)
    return select(excess > 0.0, minimum((1 / _BORE) * excess / depth, 1.0), 0.0)


@system.is_admissible.version(Water)
def _is_admissible(water: Water, u: Rows, data: Rows, column: int) -> Mask:
    return (u[DEPTH] >= 0.0) & (u[DEPTH] + abs(u[DISCHARGE]) + abs(u[SIDEWAYS]) < math.inf)


@system.bed_source.version(Water)
def _bed_source(water: Water, edge: Rows, middle: Rows, column: int) -> Lanes:
    """g ∫ h db."""
    rise = (edge[SURFACE] - edge[DEPTH]) - (middle[SURFACE] - middle[DEPTH])
    return 0.5 * rows(water.gravity)[column] * (edge[DEPTH] + middle[DEPTH]) * rise


@system.extrapolate.version(Water)
def _extrapolate(water: Water, ghost: Rows, last: Rows, before: Rows) -> None:
    """A river goes on down its bed, and a lake stays level.

    This gives the last cell its slope and its weight. What crosses the face is the rule's matter.
    """
    fall, of_bed = last[SURFACE] - before[SURFACE], last[BED] - before[BED]
    parallel = select(fall * of_bed > 0.0, minimum(fall / of_bed, 1.0), 0.0)
    river = parallel * minimum(4.0 * parallel, 1.0)
    pace = last[system.basic(water) + FROUDE] / _RIVER
    river += select(of_bed < 0.0, minimum(pace * pace, 1.0) * (1.0 - river), 0.0)
    river = select(minimum(last[DEPTH], before[DEPTH]) > water.dry, river, 0.0)
    sill = (1.0 - river) * minimum(maximum(-of_bed, 0.0), last[DEPTH])
    ghost[DEPTH], ghost[SURFACE] = last[DEPTH] - sill, last[SURFACE] + river * of_bed
    ghost[BED] = last[BED] + river * of_bed + sill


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


@system.may_close.version(Water)
def _may_close(water: Water, cell: Framed, row: int) -> bool:
    """Where a node is nearly dry, the ansatz would invent thin, fast water."""
    return _is_deep(cell.state, row, max(_THIN * system.mean(cell, 0, row), 100 * water.dry))


@system.to_frame.version(Water)
def _to_frame(water: Water, cell: Framed, row: int) -> bool:
    """Units in which the mean state is at rest with h = g = 1."""
    u, count, depth, gravity = cell.state, components(water), system.mean(cell, 0, row), splat(0.0)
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


@system.changes_to_frame.version(Water)
def _changes_to_frame(water: Water, cell: Framed, row: int, changes: Rows) -> float:
    depth, unit = cell.frame[0, 0], cell.frame[0, 3]
    for k in range(1, components(water)):
        changes[k] = (changes[k] - cell.frame[0, k] * changes[DEPTH]) / unit
    changes[DEPTH] /= depth
    return unit * unit / depth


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
