"""A source that depends on u, as the ordinary differential equation u′ = s(u, t) at every node.

The method is exprb32, the exponential Rosenbrock pair of Hochbruck, Ostermann and Schweitzer
(2009). With J = ∂s/∂u and z = hJ, a step of length h is

    v = u + h φ₁(z) s + h² φ₂(z) ∂s/∂t,     u ← v + 2h φ₃(z) D,

where D is what the linear model has missed of s at v. It is exact for a linear source of any
stiffness, and the last term estimates its error. Each node chooses its own steps.
"""

import math
from typing import Any

from ipm_cli.base.compiled.elementary import exp
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    fma,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
)
from ipm_cli.physics import system
from ipm_cli.physics.scalar.implicit import (
    backward_euler,
    is_finite,
    share_a_sign,
    source_over,
    within_reach,
)
from ipm_cli.physics.scalar.kernels import ScalarLaw
from ipm_cli.physics.system import Span

_TOLERANCE = 1e-4  # of each change, for the method of second order; that of third order is kept
_STRIDE = 1 / 32  # of the size of u in one step, so that none passes over a feature of s
_MOST_STEPS = 50_000


@inlined
def _phi(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """φ₁, φ₂ and φ₃, where φ₀ = exp and φₖ(z) = 1/k! + z φₖ₊₁(z)."""
    series = splat(1.0)
    for k in range(14, 3, -1):
        series = fma(series, z * (1 / k), 1.0)
    small, third, inverse = abs(z) < 0.5, series * (1 / 6), 1.0 / z
    first = select(small, fma(z, fma(z, third, 0.5), 1.0), (exp(z) - 1.0) * inverse)
    second = select(small, fma(z, third, 0.5), (first - 1.0) * inverse)
    return first, second, select(small, third, (second - 0.5) * inverse)


@shared
def _integrate(physics: Any, span: Span, u: Lanes) -> tuple[Lanes, Mask]:
    """u after the span; and the nodes that have failed, which keep their last value."""
    left, h, floor = splat(0.5), splat(0.5), splat(0.0)
    for count in range(_MOST_STEPS):
        time, h, active = span.start + (0.5 - left), minimum(h, left), left > 0.0
        moved, s = within_reach(physics, span, u, time)
        u = select(active, moved, u)
        if bits(active & ~is_finite(s)):
            return u, active & ~is_finite(s)
        rate = span.dt * system.source(physics, span, u, time, True)
        rate = select(is_finite(rate), rate, 0.0)
        h = select(h * rate > 2.0, 2.0 / rate, h)
        later, curved = s, splat(0.0)
        if system.source_varies(physics):
            later = source_over(physics, span, u, time + h)
            curved = abs(s + later - 2.0 * source_over(physics, span, u, time + 0.5 * h))
        first, second, third = _phi(h * rate)
        change = h * fma(first, s, second * (later - s))
        if not count:  # errors far below what the span can bring about do not matter
            reach = minimum(maximum(abs(s), abs(later)) * abs(first), span.size)
            floor = maximum(1e-10 * reach + 1e-14 * abs(u), 1e-290)

        found = source_over(physics, span, u + change, time + h)
        missed = found - later - rate * change
        # The estimate holds only while the linear model does; else the error is at most h D.
        misfit = abs(missed) + curved
        fits = misfit <= 0.25 * maximum(abs(s), abs(later)) + 1e-14 * abs(rate * u)
        correction, allowed = 2.0 * h * third * missed, _TOLERANCE * abs(change)
        error = select(fits, 2.0 * h * third * misfit / (allowed + floor), math.inf)
        error = minimum(h * misfit / floor, error)
        stride = abs(change) / (_STRIDE * (span.size + abs(u)))
        error = maximum(stride * stride, select(error < math.inf, error, math.inf))
        # No solution passes a value at which s changes its sign, or ends.
        stopped = ~share_a_sign(found, later) & ~fits & (abs(change) <= 4.0 * floor)
        stopped &= active & (abs(later) > 0.0)
        if bits(stopped):
            rest = backward_euler(physics, span, u, select(stopped, left, 0.0), floor)
            if bits(stopped & ~is_finite(rest)):
                return u, stopped & ~is_finite(rest)
            u, left = select(stopped, rest, u), select(stopped, 0.0, left)

        correction = select(fits & (abs(correction) <= allowed), correction, 0.0)
        taken, new = (error <= 1.0) & (left > 0.0), u + (change + correction)
        u = select(taken, select(abs(new) < 1e-15 * abs(u), 0.0, new), u)
        left = select(taken, left - h, left)
        if not bits(left > 0.0):
            break
        h *= minimum(maximum(0.9 / sqrt(error), 0.2), 5.0)
    return u, left > 0.0


@system.integrate_source.version(ScalarLaw)
def _integrate_source(law: ScalarLaw, span: Span, u: Rows) -> Mask:
    u[0], failed = _integrate(law, span, u[0])
    return failed
