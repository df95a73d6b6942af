"""The entropies s(u), and the ansatz u_ME(Λ) = (s′)⁻¹(Λ) of each (Sections 2 and 6).

    log barrier        s(u) = −ln(u − u₋) − ln(u₊ − u)
    bounded barrier    s(u) = (u − u₋) ln(u − u₋) + (u₊ − u) ln(u₊ − u)
    its powers        sₖ(u) = ((s(u) − s(u_M))/(s(u_max) − s(u_M)))ᵏ,  u_M = (u₋ + u₊)/2

Compiled code works with v = (u − u₋)/(u₊ − u₋) in (0, 1). Each of these is symmetric about
v = 1/2, so its ansatz is given as the gap to the nearer bound, a function of |Λ|. A gap keeps
its digits where u itself would round to the bound. The slope is dv/dΛ = 1/s″(v).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.elementary import octave, pade, reduced
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    LOCAL_ROWS,
    Lanes,
    Rows,
    fma,
    local_rows,
    minimum,
    pad_columns,
    rows,
    select,
    sqrt,
)
from ipm_cli.base.formulas import Formula
from ipm_cli.closure import ansatz as generic

BOUNDED_BARRIER, LOG_BARRIER, POWER, TABLE = range(4)
CUSTOM = "custom"  # the name for a formula, whose ansatz is a `TABLE` if it is a scalar's
PARTS = 256  # of each octave of a table
PHYSICAL = "physical"  # the name for a system's own entropy, which its equation holds

# exp(−80) is far below round-off, and its products stay clear of slow denormal numbers.
_SATURATION = 80.0
_LN_2 = math.log(2)
# sₖ″ vanishes at v = 1/2 for k > 1. This much of s₁ is added, so that the slope stays finite.
_POWER_FLOOR = 1e-10


class Barrier(NamedTuple):
    """An entropy as compiled code sees it."""

    kind: int
    k: int
    table: Floats = np.zeros((2, 0, 4))  # for Λ < 0 and Λ ≥ 0: the cubic of each part
    first: float = 1.0  # the length of its first octave
    least: float = 0.0  # the ends of the domain
    most: float = 1.0
    drifts: bool = False  # whether it needs multipliers of any size


@inlined
def _fraction(state: Lanes, gap: Lanes) -> Lanes:
    """v itself: the gap is from 0 where Λ is negative, and from 1 elsewhere."""
    return select(state < 0.0, gap, 1.0 - gap)


@inlined
def _bounded_barrier_slope(gap: Lanes) -> Lanes:
    return gap * (1.0 - gap)


@inlined
def _log_barrier_slope(gap: Lanes) -> Lanes:
    """1/(1/gap² + 1/(1 − gap)²)."""
    rest = 1.0 - gap
    return gap * rest * gap * rest / fma(gap, gap, rest * rest)


@inlined
def _logistic(sizes: Rows, signs: Rows, count: int, fractions: Rows, slopes: Rows) -> None:
    """The bounded barrier: gap = 1/(1 + exp|Λ|), where exp|Λ| = exp(r)/2ⁿ with a small r.

    exp(r) is its [6/6] Padé fraction, so that one division serves both. Two short loops let the
    CPU overlap many vectors, where one long one would wait on itself.
    """
    for i in range(count):
        fractions[i], slopes[i] = reduced(minimum(_SATURATION, abs(sizes[i])))
    for i in range(count):
        above, below = pade(fractions[i])
        numerator = below * slopes[i]
        gap = numerator / (numerator + above)
        fractions[i], slopes[i] = _fraction(signs[i], gap), _bounded_barrier_slope(gap)


@inlined
def _log_barrier_gap(size: Lanes) -> Lanes:
    """The root of 1/gap − 1/(1 − gap) = size, in a form that never cancels."""
    return 2.0 / (size + 2.0 + sqrt(fma(size, size, 4.0)))


@inlined
def _power_logit(k: int, size: float) -> tuple[float, float]:
    """z = logit v and dz/dΛ, where size = z (k σᵏ⁻¹ + floor) and σ = s(v) − s(1/2).

    Newton's method on ln z. The logarithmic derivative lies in [1, 2k − 1], which brackets
    the root.
    """
    if size == 0.0:
        return 0.0, 1.0  # any slope serves at a cold start; the true one would creep
    # Since σ ≤ z²/8 and σ ≤ ln 2, each of these lies near the root at one end of its range.
    z = max((size / k * 8.0 ** (k - 1.0)) ** (1 / (2 * k - 1)), size / k / _LN_2 ** (k - 1.0))
    low, high, growth = 0.0, math.inf, 1.0
    for _ in range(60):
        half = min(z, 40.0) / 2
        grown = math.expm1(half)
        cosh_less_one = grown * grown / (2 + 2 * grown)
        sech = 1 / (1 + cosh_less_one)
        sigma = half * (grown - cosh_less_one) * sech - math.log1p(cosh_less_one)
        weight = float(k)  # k σᵏ⁻²
        for _ in range(k - 2):
            weight *= sigma
        factor = weight * sigma + _POWER_FLOOR
        growth = 1 + (k - 1) * (half * sech) ** 2 * weight / factor
        ratio = size / (z * factor)
        low, high = max(low, min(z, z * ratio)), min(high, max(z, z * ratio))
        z *= ratio ** (1 / growth)
        if not abs(ratio - 1) > 1e-7:
            break
        if not low <= z <= high:
            z = math.sqrt(low * high)
    return z, z / (size * growth)


@inlined
def _look_up(barrier: Barrier, state: Lanes, fraction: Rows, slope: Rows) -> None:
    """Beyond its end, a table keeps its last value."""
    size, table = fma(abs(state), 1 / barrier.first, 1.0), barrier.table
    n, scale = octave(size)
    fraction[0] = minimum((n + (size * scale - 1.0)) * PARTS, table.shape[1] - 1.0)
    slope[0] = state
    for lane in range(LANES):
        place, side = fraction[0, lane], int(slope[0, lane] >= 0.0)
        part = rows(table[side, int(place)])
        t, a, b, c = place - int(place), part[0, 1], part[0, 2], part[0, 3]
        fraction[0, lane] = part[0, 0] + t * (a + t * (b + t * c))
        slope[0, lane] = abs(a + t * (2.0 * b + 3.0 * t * c))
    slope[0] = fma(slope[0], scale * (PARTS / barrier.first), 1e-35)


@shared
def ansatz(barrier: Barrier, states: Rows, count: int, fractions: Rows, slopes: Rows) -> None:
    """v and dv/dΛ at `count` vectors of dual states Λ."""
    if barrier.kind == BOUNDED_BARRIER:
        _logistic(states, states, count, fractions, slopes)
    elif barrier.kind == LOG_BARRIER:
        for i in range(count):
            gap = _log_barrier_gap(abs(states[i]))
            fractions[i], slopes[i] = _fraction(states[i], gap), _log_barrier_slope(gap)
    elif barrier.kind == TABLE:
        for i in range(count):
            _look_up(barrier, states[i], fractions + i, slopes + i)
    else:
        for i in range(count):
            for lane in range(LANES):
                fractions[i, lane], slopes[i, lane] = _power_logit(barrier.k, abs(states[i, lane]))
            logit_slope = slopes[i]
            _logistic(fractions + i, states + i, 1, fractions + i, slopes + i)
            slopes[i] *= logit_slope


generic.ansatz.version(Barrier)(
    lambda entropy, states, count, values, slopes: ansatz(entropy, states, count, values, slopes)
)
generic.is_barrier.version(Barrier)(lambda entropy: True)
generic.may_drift.version(Barrier)(lambda entropy: entropy.drifts)
generic.is_symmetric.version(Barrier)(lambda entropy: entropy.kind != TABLE)
generic.domain.version(Barrier)(lambda entropy: (entropy.least, entropy.most))


@kernel
def _apply_ansatz(barrier: Barrier, states: Floats, bounds: tuple[float, float] | None) -> None:
    """In place: v, or else u. That is counted from the nearer of the `bounds`, by the gap."""
    count, given, found = states.size // LANES, local_rows(), local_rows()
    for start in range(0, count, LOCAL_ROWS):
        some, size = rows(states) + start, min(count - start, LOCAL_ROWS)
        for i in range(size):
            given[i] = some[i] if bounds is None else -abs(some[i])
        ansatz(barrier, given, size, found, local_rows())
        for i in range(size):
            if bounds is None:
                some[i] = found[i]
            else:
                distance = (bounds[1] - bounds[0]) * found[i]
                some[i] = select(some[i] < 0.0, bounds[0] + distance, bounds[1] - distance)


@kernel
def _apply_slope(barrier: Barrier, values: Floats) -> None:
    vectors = rows(values)
    for i in range(values.size // LANES):
        if barrier.kind == LOG_BARRIER:
            vectors[i] = _log_barrier_slope(vectors[i])
        else:
            vectors[i] = _bounded_barrier_slope(vectors[i])


def _bounded_density(v: Floats) -> Floats:
    """v ln v + (1 − v) ln(1 − v), less its value at v = 1/2."""
    return _LN_2 + np.log(v**v * (1 - v) ** (1 - v))


def _log_density(v: Floats) -> Floats:
    """−ln v − ln(1 − v), less its value at v = 1/2."""
    with np.errstate(divide="ignore"):
        return -np.log(4 * v * (1 - v))


# For each config name: the compiled kind, and s(v) before any power is taken.
_KINDS: dict[str, tuple[int, Callable[[Floats], Floats]]] = {
    "bounded_barrier": (BOUNDED_BARRIER, _bounded_density),
    "bounded_barrier_power": (BOUNDED_BARRIER, _bounded_density),
    "log_barrier": (LOG_BARRIER, _log_density),
}


@dataclass(frozen=True)
class Entropy:
    """A barrier entropy on (lower, upper). `margin` is Δu, by which sₖ is normalised."""

    name: str
    lower: float
    upper: float
    k: int = 1
    margin: float = 0.0

    @property
    def width(self) -> float:
        """u₊ − u₋."""
        return self.upper - self.lower

    @property
    def domain(self) -> tuple[float, float]:
        """The values that its ansatz can take."""
        return self.lower, self.upper

    @property
    def confines(self) -> bool:
        """Whether those lie within the bounds."""
        slack = 1e-13 * max(abs(self.lower), abs(self.upper))
        return self.lower - slack <= self.domain[0] and self.domain[1] <= self.upper + slack

    @property
    def is_infinite(self) -> bool:
        """At the ends of its domain."""
        return not np.isfinite(_KINDS[self.name][1](np.array(0.0)))

    @property
    def barrier(self) -> Barrier:
        """This entropy for compiled code."""
        kind = POWER if self.k > 1 else _KINDS[self.name][0]
        return Barrier(kind, self.k, drifts=kind == LOG_BARRIER)

    @property
    def multiplier_scale(self) -> float:
        """The factor from the compiled, dimensionless multipliers to the paper's λ."""
        if self.name == "bounded_barrier" or self.width == 0:
            return 1.0
        return 1 / (self.width * self._normaliser**self.k)

    @property
    def multiplier_offset(self) -> float:
        """The paper's Λ where the compiled one is 0."""
        return 0.0

    def to_paper(self, multipliers: Floats) -> Floats:
        """The paper's λ from the compiled ones, with the modes along the last axis."""
        found = multipliers * self.multiplier_scale
        if self.multiplier_offset:
            found[..., 0] += self.multiplier_offset
        return found

    def penalty(self, regularization: float) -> float:
        """η for the compiled multipliers, and for moments of v."""
        return regularization * self.multiplier_scale / (self.width or 1.0)

    @property
    def formula(self) -> Formula:
        """s(u), as the paper has it."""
        text = "(u - lower)*log(u - lower) + (upper - u)*log(upper - u)"
        if self.name == "log_barrier":
            text = "-log(u - lower) - log(upper - u)"
        elif self.name == "bounded_barrier_power":
            text = f"((({text})/width - log(width/2))/normaliser)^{self.k}"
        sizes = {"width": self.width, "normaliser": self._normaliser if self.width else 1.0}
        return Formula.parse(text).at(lower=self.lower, upper=self.upper, **sizes)

    @property
    def _normaliser(self) -> float:
        if self.name != "bounded_barrier_power":
            return 1.0
        return float(_bounded_density(np.array(1 - self.margin / self.width))) or 1.0

    def density(self, u: Floats) -> Floats:
        """s(u), up to a positive factor and a constant that makes it 0 at the midpoint."""
        return (_KINDS[self.name][1]((u - self.lower) / self.width) / self._normaliser) ** self.k

    def fractions(self, states: Floats) -> Floats:
        """v at dimensionless dual states."""
        return self._applied(states, None)

    def _applied(self, states: Floats, bounds: tuple[float, float] | None) -> Floats:
        flat = pad_columns(states.reshape(-1))
        _apply_ansatz(self.barrier, flat, bounds)
        return flat[: states.size].reshape(states.shape)

    def gaps(self, states: Floats) -> Floats:
        """The gaps there. Below the midpoint, v is the gap."""
        return self.fractions(-np.abs(states))

    def edge_slopes(self, states: Floats, edges: Callable[[Floats], Floats]) -> Floats:
        """1/s″ at the `edges` of cells with these dual states, for k = 1.

        Reconstructing the distance to each bound keeps the digits of the smaller one.
        """
        gaps = self.gaps(states)
        least = np.minimum(
            *(edges(np.where(near, gaps, 1 - gaps)) for near in (states < 0, states >= 0))
        )
        flat = pad_columns(least.reshape(-1))
        _apply_slope(self.barrier, flat)
        return flat[: least.size].reshape(least.shape)

    def values(self, states: Floats) -> Floats:
        """u(Λ) at dimensionless dual states."""
        return self._applied(states, (float(self.lower), float(self.upper)))
