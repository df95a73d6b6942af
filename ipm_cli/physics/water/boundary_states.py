"""The compiled rules for the state beyond a boundary of water.

Where a rule sets the flux itself, the bed's place in the outer state holds the push of the slope
there. Where it leaves the flux to the Riemann solver, that place is infinite.
"""

import math

from ipm_cli.base.compiled.elementary import inverse_cube_root
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Rows, maximum, minimum, rows, select, splat, sqrt
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.system import OUTFLOW, PART, STATE, WALL
from ipm_cli.physics.water.kernels import Water, per_depth_of

LEVEL, INFLOW, DISCHARGE, SLOPE = range(PART, PART + 4)
KIND, BY_SURFACE, BY_DISCHARGE = 7, 8, 16  # the parts of a rule's number
# An open side is given the lowest surface beyond it, the velocity, the highest surface, and the
# share of a velocity outward that the outside takes on while the level is between those. If the
# first is `NO_WATER`, the velocity's place has √S/n for a river that leaves, or else less the
# discharge of one that enters.
NO_WATER = -1e300
_RIVER = 0.1  # the Froude number from which a ghost cell follows the bed alone
_TINY = 1e-100

State = tuple[Lanes, Lanes]  # a depth, and the velocity outward


@inlined
def _across_a_bore(gravity: Lanes, ahead: Lanes, behind: Lanes) -> Lanes:
    """The jump in velocity between two depths, by the Rankine–Hugoniot conditions."""
    return (behind - ahead) * sqrt(0.5 * gravity * (behind + ahead) / (behind * ahead + _TINY))


@inlined
def _held_level(gravity: Lanes, depth: Lanes, u: Lanes, level: Lanes) -> State:
    """The leaving wave's invariant stays, and water enters no faster than critically.

    Supercritical flow feels only a level above that behind a standing jump (Bélanger).
    """
    wave = sqrt(gravity * depth)
    conjugate = 0.5 * (sqrt(depth * depth + 8.0 * depth * u * u / gravity) - depth)
    jumps = (u > wave) & (level > conjugate)
    level = select((u > wave) & ~jumps, depth, level)
    beyond = sqrt(gravity * level)
    change = select(jumps, _across_a_bore(gravity, depth, level), 2.0 * (beyond - wave))
    return level, maximum(u - change, -beyond)


@inlined
def _entering(gravity: Lanes, depth: Lanes, discharge: Lanes, least: float) -> State:
    """At `least` a share of the critical depth; and no more leaves than can get there."""
    discharge = maximum(discharge, -depth * sqrt(gravity * depth))
    cubed = maximum(discharge * discharge / gravity, 1e-300)
    level = maximum(select(discharge > 0.0, least / inverse_cube_root(cubed), 0.0), depth)
    return level, select(level > 0.0, -discharge / level, 0.0)


@inlined
def _leaving(
    gravity: Lanes, depth: Lanes, u: Lanes, along: Lanes, conveyance: Lanes, guessed: bool
) -> State:
    """At the speed of Manning's u √(u² + v²) = S h^(4/3)/n², but at most at the critical one.

    The leaving wave's invariant stays. With a `guessed` slope, a surge that is over twice as fast
    goes through, and supercritical flow is never held back.
    """
    wave, root = sqrt(gravity * depth) + _TINY, depth * inverse_cube_root(depth * depth + _TINY)
    drive, square = (conveyance * root * root) * (conveyance * root * root), along * along
    normal = drive * sqrt(2.0 / (square + sqrt(square * square + 4.0 * drive * drive) + _TINY))
    froude = minimum((maximum(normal, u - normal) if guessed else normal) / wave, 1.0)
    froude *= minimum(maximum(1.0 + 20.0 * u / wave, 0.0), 1.0)  # water that runs away stays in
    celerity = maximum(u + 2.0 * wave, 0.0) / (2.0 + froude)
    level = celerity * celerity / gravity
    free = (u > wave) & (level * froude * celerity > (0.0 if guessed else 1.0) * depth * u)
    free |= (u > wave) & (normal >= wave)
    return select(free, depth, level), select(free, u, froude * celerity)


@inlined
def _far_field(gravity: Lanes, depth: Lanes, u: Lanes, far: Lanes, drift: Lanes) -> State:
    """The water outside; or what a bore into it leaves behind, which then sends nothing back."""
    behind = drift + _across_a_bore(gravity, far, depth)
    behind = minimum(behind, maximum(maximum(u, drift), sqrt(gravity * depth)))
    return maximum(depth, far), select(depth > far, behind, drift)


system.given_count.version(Water)(lambda water: components(water) + 2)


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
    kind, gravity = rule & KIND, rows(water.gravity)[column]
    depth, u, bed = inner[0], outward * inner[row], inner[2 * row] - inner[0]
    if kind == WALL:
        out[row] = -inner[row]
        return
    along = inner[4 * row] if system.planar(water) else splat(0.0)
    # Of a slope's weight, a cell has up to its depth from the face above, and the rest from below.
    rise, push = out[2 * row] - inner[2 * row], splat(math.inf)
    from_above = gravity * depth * minimum(maximum(rise, 0.0), depth)
    from_below = -gravity * depth * maximum(-rise - depth, 0.0)
    level = maximum(given[0] - bed, 0.0) if rule & BY_SURFACE or kind == OUTFLOW else given[0]
    if kind == STATE:
        factor = per_depth_of(water, level) if rule & BY_DISCHARGE else splat(1.0)
        u, along = outward * factor * given[row], factor * given[2 * row]
    elif kind == LEVEL:
        level, u = _held_level(gravity, depth, u, level)
    elif kind == SLOPE:
        (level, u), push = _leaving(gravity, depth, u, along, given[0], False), from_below
    elif kind == OUTFLOW:
        value, river = outward * given[row], given[0] == NO_WATER
        highest, share = given[components(water) * row], given[(components(water) + 1) * row]
        follows = (given[0] < inner[2 * row]) & (inner[2 * row] < highest)
        level = minimum(maximum(depth, level), maximum(highest - bed, 0.0))
        far = _far_field(
            gravity,
            depth,
            u,
            level,
            select(follows, value + share * maximum(u - value, 0.0), value),
        )
        enters = value < 0.0
        into = _entering(gravity, depth, -value, 0.2)
        away = _leaving(gravity, depth, u, along, value, True)
        level = select(river, select(enters, into[0], away[0]), far[0])
        u = select(river, select(enters, into[1], away[1]), far[1])
        push = select(river, from_above + from_below, push)
        along = select(river | follows, along, given[2 * row])
    else:
        entering = given[0] if kind == INFLOW else -outward * given[0]
        (level, u), push = _entering(gravity, depth, entering, 1.0), from_above
        along = select(u > 0.0, along, 0.0)  # it enters head-on
    out[0], out[row], out[2 * row], out[3 * row] = level, outward * u, bed + level, push
    if system.planar(water):
        out[4 * row] = along


@system.impose_flux.version(Water)
def _impose_flux(
    water: Water, rule: int, outward: float, outer: Rows, out: Rows, row: int, column: int
) -> None:
    if rule == WALL:
        return
    discharge, imposed = outer[0] * outer[row], outer[3 * row] < math.inf
    pressure = 0.5 * rows(water.gravity)[column] * outer[0] * outer[0] + outer[3 * row]
    for side in (out, out + components(water) * row):
        side[0] = select(imposed, discharge, side[0])
        side[row] = select(imposed, discharge * outer[row] + pressure, side[row])
    if system.planar(water):
        out[2 * row] = select(imposed, discharge * outer[4 * row], out[2 * row])


@system.extrapolate.version(Water)
def _extrapolate(water: Water, ghost: Rows, last: Rows, before: Rows, row: int) -> None:
    """A river goes on down its bed, and a lake stays level.

    This gives the last cell its slope and its weight. What crosses the face is the rule's matter.
    """
    fall, of_bed = last[2 * row] - before[2 * row], last[3 * row] - before[3 * row]
    parallel = select(fall * of_bed > 0.0, minimum(fall / of_bed, 1.0), 0.0)
    river = parallel * minimum(4.0 * parallel, 1.0)
    pace = last[system.basic(water) * row] / _RIVER
    river += select(of_bed < 0.0, minimum(pace * pace, 1.0) * (1.0 - river), 0.0)
    river = select(minimum(last[0], before[0]) > water.dry, river, 0.0)
    sill = (1.0 - river) * minimum(maximum(-of_bed, 0.0), last[0])
    ghost[0], ghost[2 * row] = last[0] - sill, last[2 * row] + river * of_bed
    ghost[3 * row] = last[3 * row] + river * of_bed + sill
