"""The exact solution of the Riemann problem for an ideal gas, for many problems at once.

The formulas are those of Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics,
Chapter 4. They are written for the left wave; the right one is its mirror image.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats


class State(NamedTuple):
    """ρ, u and p, with a column per problem."""

    density: Floats
    velocity: Floats
    pressure: Floats

    @property
    def mirrored(self) -> "State":
        """The same gas, moving the other way."""
        return self._replace(velocity=-self.velocity)


@dataclass(frozen=True)
class _LeftWave:
    """The shock or fan that takes the gas `ahead` to a pressure p."""

    ahead: State
    gamma: Floats

    @cached_property
    def sound(self) -> Floats:
        return np.sqrt(self.gamma * self.ahead.pressure / self.ahead.density)

    @cached_property
    def power(self) -> Floats:
        """z = (γ − 1)/2γ. In a fan c is proportional to p^z."""
        return (self.gamma - 1) / (2 * self.gamma)

    @cached_property
    def escape(self) -> Floats:
        """2c/(γ − 1), the velocity that the gas gains in expanding into a vacuum."""
        return 2 * self.sound / (self.gamma - 1)

    def _mass_flux(self, p: Floats) -> Floats:
        """m = √(ρ((γ + 1)p + (γ − 1)p₀)/2) through a shock; ρc at the head of a fan."""
        density, _, p0 = self.ahead
        return np.sqrt(density * ((self.gamma + 1) * np.maximum(p, p0) + (self.gamma - 1) * p0) / 2)

    def braking(self, p: Floats) -> Floats:
        """f(p) = u₀ − u: (p − p₀)/m for a shock, and 2c((p/p₀)^z − 1)/(γ − 1) for a fan."""
        p0 = self.ahead.pressure
        fan = self.escape * ((p / p0) ** self.power - 1)
        return np.where(p > p0, (p - p0) / self._mass_flux(p), fan)

    def braking_slope(self, p: Floats) -> Floats:
        """f′(p), for p > 0."""
        (density, _, p0), m = self.ahead, self._mass_flux(p)
        shock = 1 - (self.gamma + 1) * density * (p - p0) / (4 * m**2)
        return np.where(p > p0, shock, (p / p0) ** (self.power - 1)) / m

    def front(self, p: Floats) -> Floats:
        """The speed of the shock, or of the fan's head."""
        return self.ahead.velocity - self._mass_flux(p) / self.ahead.density

    def at(self, speed: Floats, p: Floats) -> State:
        """The state at x/t = `speed`, left of the contact. In a fan u − c = x/t."""
        (density, u0, p0), gamma = self.ahead, self.gamma
        cooling = (u0 + self.escape - speed) / (self.escape + self.sound)  # c/c₀
        cooling = np.clip(cooling, np.minimum(p / p0, 1) ** self.power, 1)
        thinning = cooling ** (2 / (gamma - 1))
        fan = density * thinning, u0 + self.escape * (1 - cooling), p0 * thinning * cooling**2
        squeeze = ((gamma + 1) * p + (gamma - 1) * p0) / ((gamma - 1) * p + (gamma + 1) * p0)
        shocked = (p > p0) & (speed > self.front(p))
        return _either(shocked, State(density * squeeze, u0 - self.braking(p), p), State(*fan))


def _either(condition: Floats, first: State, second: State) -> State:
    return State(*(np.where(condition, a, b) for a, b in zip(first, second, strict=True)))


@dataclass(frozen=True)
class Riemann:
    """Two states with ρ, p > 0 that meet at x = 0 when t = 0. They may part and leave a vacuum."""

    left: State
    right: State
    gamma: Floats

    @cached_property
    def _waves(self) -> tuple[_LeftWave, _LeftWave]:
        return _LeftWave(self.left, self.gamma), _LeftWave(self.right.mirrored, self.gamma)

    @cached_property
    def star_pressure(self) -> Floats:
        """The root of f_left(p) + f_right(p) = u_left − u_right, or 0 for a vacuum.

        Two fans have a closed form. Any other root lies above the lower pressure, from where
        Newton's method rises to it, since each f is increasing and concave.
        """
        waves, closing = self._waves, self.left.velocity - self.right.velocity
        lower, power = np.minimum(self.left.pressure, self.right.pressure), waves[0].power
        spare = closing + sum(wave.escape for wave in waves)
        cooling = spare / sum(w.escape * (lower / w.ahead.pressure) ** power for w in waves)
        p, rising = lower, cooling > 1
        while rising.any():
            lacking = closing - sum(wave.braking(p) for wave in waves)
            step = lacking / sum(wave.braking_slope(p) for wave in waves)
            p, rising = p + rising * step, rising & (step > 1e-14 * p)
        return p * np.clip(cooling, 0, 1) ** (1 / power)

    @property
    def contact(self) -> Floats:
        """The velocity between the two waves; in a vacuum, that of its middle."""
        left, right = (w.ahead.velocity - w.braking(self.star_pressure) for w in self._waves)
        return (left - right) / 2

    @property
    def fronts(self) -> tuple[Floats, Floats]:
        """The speeds beyond which the left and the right state are undisturbed."""
        left, right = (wave.front(self.star_pressure) for wave in self._waves)
        return left, -right

    def at(self, speed: Floats) -> State:
        """The state at x/t = `speed`. A vacuum has the velocity of its nearer edge."""
        (left, right), p = self._waves, self.star_pressure
        return _either(speed < self.contact, left.at(speed, p), right.at(-speed, p).mirrored)

    def averages(self, edges: Floats, time: float) -> list[Floats]:
        """Of U = (ρ, ρu, E), between consecutive rows of `edges`.

        Since U depends on x/t alone, xU − tF(U) is its primitive, across shocks too.
        """
        density, u, p = self.at(edges / time) if time else _either(edges < 0, self.left, self.right)
        origin, energy = edges - time * u, p / (self.gamma - 1) + density * u**2 / 2
        primitives = (
            origin * density,
            origin * density * u - time * p,
            origin * energy - time * p * u,
        )
        return [np.diff(primitive, axis=0) / np.diff(edges, axis=0) for primitive in primitives]
