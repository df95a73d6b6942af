"""The boundary rules of water, a module each, and the compiled parts that they share."""

import math
from typing import NamedTuple

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, maximum, minimum, rows, select, splat, sqrt
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import Side
from ipm_cli.physics.water.kernels import (
    BED,
    DEPTH,
    DISCHARGE,
    SIDEWAYS,
    SURFACE,
    TANGENTIAL,
    VELOCITY,
    Water,
)

TINY = 1e-100
# Beyond a side, the bed's place holds the push of the slope, or infinity for no imposed flux.
PUSH = BED

State = tuple[Lanes, Lanes]  # a depth, and the velocity outward


class Inside(NamedTuple):
    """The water at a side."""

    gravity: Lanes
    depth: Lanes
    u: Lanes  # outward
    along: Lanes
    bed: Lanes
    # Of a slope's weight, a cell has up to its depth from the face above, and the rest from below.
    push_from_above: Lanes
    push_from_below: Lanes


@inlined
def inside(water: Water, side: Side) -> Inside:
    """Read a side, before anything is set beyond it."""
    gravity, inner = rows(water.gravity)[side.column], side.inner
    depth, rise = inner[DEPTH], side.outer[SURFACE] - inner[SURFACE]
    return Inside(
        gravity,
        depth,
        side.outward * inner[VELOCITY],
        inner[TANGENTIAL] if system.planar(water) else splat(0.0),
        inner[SURFACE] - depth,
        gravity * depth * minimum(maximum(rise, 0.0), depth),
        -gravity * depth * maximum(-rise - depth, 0.0),
    )


@inlined
def set_outside(water: Water, side: Side, state: State, along: Lanes) -> None:
    """Put water beyond a side, on the same bed."""
    outer, bed = side.outer, side.inner[SURFACE] - side.inner[DEPTH]
    outer[DEPTH], outer[VELOCITY] = state[0], side.outward * state[1]
    outer[SURFACE] = bed + state[0]
    if system.planar(water):
        outer[TANGENTIAL] = along


@inlined
def flux_of_the_outside(water: Water, side: Side) -> None:
    """The physical flux of the outer state and its `PUSH`, in place of the Riemann solver's."""
    outer, flux = side.outer, side.flux
    discharge, imposed = outer[DEPTH] * outer[VELOCITY], outer[PUSH] < math.inf
    pressure = 0.5 * rows(water.gravity)[side.column] * outer[DEPTH] * outer[DEPTH] + outer[PUSH]
    for own in (flux, flux + components(water)):
        own[DEPTH] = select(imposed, discharge, own[DEPTH])
        own[DISCHARGE] = select(imposed, discharge * outer[VELOCITY] + pressure, own[DISCHARGE])
    if system.planar(water):
        flux[SIDEWAYS] = select(imposed, discharge * outer[TANGENTIAL], flux[SIDEWAYS])


@inlined
def across_a_bore(gravity: Lanes, ahead: Lanes, behind: Lanes) -> Lanes:
    """The jump in velocity between two depths, by the Rankine–Hugoniot conditions."""
    return (behind - ahead) * sqrt(0.5 * gravity * (behind + ahead) / (behind * ahead + TINY))
