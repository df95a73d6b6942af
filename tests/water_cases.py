"""Shallow water on a line, with closed forms that share no code with the package.

The cases and their parameters are those of SWASHES (Delestre and others, 2013).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import flows
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from system_cases import CERTAIN, solve

G = 9.81
BUMP = "max(0, 0.2 - 0.05*(x - 10)^2)"


class Case(NamedTuple):
    """A config, and the exact depth and discharge at its end as a function of x."""

    config: dict
    exact: Callable

    def run(self, cells, order):
        return solve(self.config, CERTAIN | {"domain.cells": cells, "scheme.order": order})

    def averages(self, cells):
        """The exact depth and discharge of each cell, from 64 midpoints."""
        x = (np.arange(64 * cells) + 0.5) * self.config["domain"]["x_max"] / (64 * cells)
        return np.reshape(np.broadcast_arrays(*self.exact(x)), (2, cells, 64)).mean(axis=2)

    def errors(self, solved):
        """Σ|found − exact| / Σ|exact|, for the depth and the discharge."""
        found = [solved.result.of(name).field("mean") for name in ("depth", "discharge")]
        exact = self.averages(len(solved.mean))
        return np.abs(found - exact).sum(axis=1) / np.abs(exact).sum(axis=1)


def channel(length, end, initial, equation=None, **ends):
    return flows.channel(equation or {}, initial, end, x_max=length, cells=100, **ends)


def bump(x):
    return np.maximum(0, 0.2 - 0.05 * (x - 10) ** 2)


def specific_energy(h, q):
    return h + q**2 / (2 * G * h**2)


def bernoulli_depth(energy, q, fast):
    """A root of h³ − Eh² + q²/2g = 0, by Viète's formula: the supercritical one where `fast`."""
    angle = np.arccos(np.maximum(1 - 27 * q**2 / (4 * G * energy**3), -1))
    return energy / 3 * (1 + 2 * np.cos((angle - 2 * np.pi * fast) / 3))


def subcritical_bump(x):
    return bernoulli_depth(specific_energy(2, 4.42) - bump(x), 4.42, False), 4.42


def bump_with_shock(x):
    """Critical on the crest. The shock stands where q²/h + gh²/2 is the same on both sides."""
    q = 0.18

    def upstream(x):
        return bernoulli_depth(0.2 + 1.5 * np.cbrt(q**2 / G) - bump(x), q, x > 10)

    def downstream(x):
        return bernoulli_depth(specific_energy(0.33, q) - bump(x), q, False)

    def imbalance(x):
        a, b = upstream(x), downstream(x)
        return q**2 * (1 / a - 1 / b) + G * (a**2 - b**2) / 2

    return np.where(x < brentq(imbalance, 11.3, 12), upstream(x), downstream(x)), q


def over_the_bump(q, level, end, exact):
    ends = {"left": {"inflow": q}, "right": {"depth": level}}
    return Case(channel(25, end, {"surface": level}, {"bed": BUMP}, **ends), exact)


def smooth_reach(x):
    return np.cbrt(4 / G) * (1 + np.exp(-16 * (x / 1000 - 0.5) ** 2) / 2)


def reach_with_jump(x):
    decay = np.exp(-20 * (x / 1000 - 0.5))
    slow = np.polyval([-0.55558, 0.552264, -0.348427, 1], decay) + 0.8 * np.exp(x / 1000 - 1)
    return np.cbrt(4 / G) * np.where(x <= 500, 0.9 - np.exp(-x / 250) / 6, slow)


def macdonald_bed(depth, manning):
    """The bed on which this depth is steady at q = 2: (b + E)′ = −n²q²/h^(10/3).

    A jump loses energy, but the bed has no step under it.
    """
    x = np.sort(np.r_[np.linspace(0, 1000, 4001), 500 + 1e-9])
    h = depth(x)
    falls = np.diff(specific_energy(h, 2)) * (np.diff(x) > 1e-6)
    bed = -np.r_[0, np.cumsum(falls)] - cumulative_trapezoid(
        4 * manning**2 / h ** (10 / 3), x, initial=0
    )
    return x, bed - bed[-1]


def macdonald(depth, manning, left, end):
    """The channel is dry at first."""
    x, bed = macdonald_bed(depth, manning)
    equation, right = {"bed": "survey(x)", "manning": manning}, {"depth": float(depth(1000.0))}
    config = channel(1000, end, {"depth": 0}, equation, left=left, right=right)
    table = {"survey": {"arguments": x.tolist(), "values": bed.tolist()}}
    return Case(config | {"data": table}, lambda x: (depth(x), 2))


def dam_break(x, high=0.005, low=0.0):
    """Ritter's fan at t = 6. Onto water, it ends in Stoker's plateau and bore."""
    speed, c0 = (x - 5) / 6, np.sqrt(G * high)

    def mismatch(h):
        return 2 * (c0 - np.sqrt(G * h)) - (h - low) * np.sqrt(G * (h + low) / (2 * h * low))

    plateau = brentq(mismatch, low, high, xtol=1e-16) if low else 0.0
    c = np.clip((2 * c0 - speed) / 3, np.sqrt(G * plateau), c0)
    h, u = c**2 / G, 2 * (c0 - c)
    behind = speed * (plateau - low) < plateau * 2 * (c0 - np.sqrt(G * plateau))
    return np.where(behind | (low == 0), h, low), behind * h * u if low else h * u


def dam(high, low):
    return channel(10, 6, {"depth": f"where(x < 5, {high}, {low})"})


def thacker(x, periods):
    """The lens of water keeps its shape, and swings with ω = √(2gh₀)/a = √g."""
    phase = 2 * np.pi * periods
    h = np.maximum(0, (1 - (x - 2 + np.cos(phase) / 2) ** 2) / 2)
    return h, h * np.sqrt(G) * np.sin(phase) / 2


def bowl(periods):
    initial, bed = {"surface": "0.875 - x/2"}, {"bed": "((x - 2)^2 - 1)/2"}
    end = float(2 * np.pi * periods / np.sqrt(G))
    return Case(channel(4, end, initial, bed), partial(thacker, periods=periods))


LAKE = Case(
    channel(25, 100, {"surface": 0.1}, {"bed": BUMP}), lambda x: (np.maximum(0.1 - bump(x), 0), 0)
)
_RAPID = {"depth": float(reach_with_jump(0.0)), "discharge": 2}
CASES = {
    "subcritical bump": over_the_bump(4.42, 2, 200, subcritical_bump),
    "bump with shock": over_the_bump(0.18, 0.33, 400, bump_with_shock),
    "MacDonald, subcritical": macdonald(smooth_reach, 0.033, {"inflow": 2}, 2000),
    "MacDonald, jump": macdonald(reach_with_jump, 0.0218, _RAPID, 2000),
    "Stoker": Case(dam(0.005, 0.001), partial(dam_break, low=0.001)),
    "Ritter": Case(dam(0.005, 0), dam_break),
    "Ritter onto 1e-33": Case(dam(0.005, 1e-33), dam_break),
    # At whole periods the water is at rest, which would not test its speed.
    "Thacker": bowl(1.125),
}
