"""Backward Euler steps of a scalar's source, which may be stiff, jump, or end at some u."""

import math
from typing import Any

from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import Lanes, Mask, bits, copysign, maximum, select, splat
from ipm_cli.physics import system
from ipm_cli.physics.system import Span


@inlined
def source_over(physics: Any, span: Span, u: Lanes, time: Lanes) -> Lanes:
    return span.dt * system.source(physics, span, u, time, False)


@inlined
def is_finite(a: Lanes) -> Mask:
    return abs(a) < math.inf


@inlined
def share_a_sign(a: Lanes, b: Lanes) -> Mask:
    """a b > 0, which would underflow where a source has nearly died out."""
    return ((a > 0.0) & (b > 0.0)) | ((a < 0.0) & (b < 0.0))


@shared
def backward_euler(physics: Any, span: Span, u: Lanes, left: Lanes, stride: Lanes) -> Lanes:
    """The nearest root of v = u + left · s(v), which may be a jump of s across 0.

    Strides that double find a bracket, and bisection the root. It is NaN if s drives u on into
    values at which s has none.
    """
    time = splat(span.start + 0.5)
    way = left * source_over(physics, span, u, time)
    near, far = u, u + way
    beyond = source_over(physics, span, far, time)
    for _ in range(256):
        # Sources die out at 0 exactly.
        middle = select(share_a_sign(near, -far), 0.0, 0.5 * (near + far))
        middle = select(abs(middle - near) > stride, near + copysign(stride, way), middle)
        moves = (abs(middle - near) > 0.0) & (abs(middle - far) > 0.0)
        if not bits(moves):
            break
        s, stride = source_over(physics, span, middle, time), 2.0 * stride
        short = share_a_sign(way, left * s - (middle - u))
        near, far = select(moves & short, middle, near), select(moves & ~short, middle, far)
        beyond = select(moves & ~short, s, beyond)
    return far + 0.0 * beyond


@inlined
def within_reach(physics: Any, span: Span, u: Lanes, time: Lanes) -> tuple[Lanes, Lanes]:
    """u and s there. Round-off may have put u just outside the values for which s has one."""
    s = source_over(physics, span, u, time)
    for sign in range(-1, 2 if bits(~is_finite(s)) else -1, 2):
        moved = u + sign * 1e-14 * span.size
        other = source_over(physics, span, moved, time)
        better = is_finite(other) & ~is_finite(s)
        u, s = select(better, moved, u), select(better, other, s)
    return u, s


@shared
def settling_step(physics: Any, span: Span, old: Lanes, moved: Lanes, dt: Lanes) -> Lanes:
    """v = moved + dt · s(v), so a steady state is that of the equation whatever dt is.

    One Newton step from the `old` value nearly always finds it. Growth is left explicit.
    """
    time = splat(0.0)
    old, s = within_reach(physics, span, old, time)
    rate = system.source(physics, span, old, time, True)
    drift = (moved - old) + dt * s
    new = old + drift / (1.0 - dt * select(rate < 0.0, rate, 0.0))
    missed = (moved - new) + dt * source_over(physics, span, new, time)
    found = abs(missed) <= 0.25 * abs(drift) + 1e-14 * abs(new) * maximum(-dt * rate, 1.0)
    found &= is_finite(rate)
    if not bits(~found):
        return new
    moved = within_reach(physics, span, moved, time)[0]
    stride = 1e-6 * abs(moved) + 1e-12 * span.size
    return select(found, new, backward_euler(physics, span, moved, select(found, 0.0, dt), stride))
