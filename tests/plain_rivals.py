"""IPM's rivals in plain NumPy, at first order, for Burgers' shock and Sod's tube.

They share no code with the package. States are (cells, components, nodes), in physical units.
"""

import numpy as np
from numpy.polynomial import legendre
from plain_ipm import godunov, ramp_averages

# The keys that turn `burgers_ic1` into a strip in the plane
STRIP = {"domain.y_min": 0, "domain.y_max": 100, "domain.cells": [40, 1]}
STRIP |= {"domain.boundary": "outflow"}


def l2(alpha):
    return lambda _, moments, i, dt: moments / (1 + alpha * i**2 * (i + 1) ** 2)


def heat(alpha):
    return lambda _, moments, i, dt: moments * np.exp(-alpha * dt * i * (i + 1))


def lasso(method, moments, i, dt):
    weights = i * (i + 1) * (method.weights @ np.abs(method.phi))
    shrinkage = np.abs(moments[..., -1:]) * weights / weights[-1]
    return np.sign(moments) * np.maximum(np.abs(moments) - shrinkage, 0)


class Method:
    """With `dual` it is IPM, without it Galerkin, and with None collocation."""

    def __init__(self, degree, points, dual=True, damp=None, eta=0.0, limited=False):
        self.xi, weights = legendre.leggauss(points)
        self.weights, self.i = weights / 2, np.arange(degree + 1)
        self.phi = legendre.legvander(self.xi, degree) * np.sqrt(2 * self.i + 1)
        self.dual, self.damp, self.limited = dual, damp, limited
        self.penalty = eta * (self.i > 0)

    def project(self, values):
        return (values * self.weights) @ self.phi

    def hessian(self, slopes):
        """Of one cell, from ∂U/∂Λ as (components, components, nodes)."""
        blocks = np.einsum("abk,k,ki,kj->aibj", slopes, self.weights, self.phi, self.phi)
        return blocks.reshape(len(slopes) * len(self.i), -1)

    def newton(self, moments, multipliers):
        """In one cell, from its `multipliers`, which it updates."""

        def at(trial):
            with np.errstate(all="ignore"):
                values, slopes = self.ansatz(trial @ self.phi.T)
            return values, slopes, self.project(values) + self.penalty * trial - moments

        values, slopes, gradient = at(multipliers)
        for _ in range(200):
            if np.linalg.norm(gradient) < 1e-12:
                return values
            hessian = self.hessian(slopes) + np.diag(np.tile(self.penalty, len(moments)))
            step = -np.linalg.solve(hessian, gradient.ravel()).reshape(moments.shape)
            while not np.linalg.norm(at(multipliers + step)[2]) < np.linalg.norm(gradient):
                step /= 2
            multipliers += step
            values, slopes, gradient = at(multipliers)
        raise RuntimeError("Newton's method did not converge")

    def drawn_in(self, values):
        mean, good = values @ self.weights[:, None], np.zeros((len(values), 1, 1))
        for halving in range(1, 45):
            trial = good + 0.5**halving
            fits = self.admissible(mean + trial * (values - mean)).all(axis=1)
            good[fits] = trial[fits]
        return mean + good * (values - mean)

    def close(self, values, dt):
        if self.dual is None:
            return values
        moments = self.project(values)
        if self.damp and dt:
            moments = self.damp(self, moments, self.i, dt)
        if self.dual:
            return np.array(list(map(self.newton, moments, self.multipliers)))
        return self.drawn_in(moments @ self.phi.T) if self.limited else moments @ self.phi.T

    def solve(self, cells, steps, dt):
        u = self.initial(cells)
        self.multipliers = np.zeros((*u.shape[:2], len(self.i)))
        self.multipliers[..., 0] = self.start
        self.history = [u := self.close(u, 0)]
        for _ in range(steps):
            padded = np.pad(u, [(1, 1), (0, 0), (0, 0)], mode="edge")
            change = np.diff(self.flux(padded[:-1], padded[1:]), axis=0)
            self.history.append(u := self.close(u - dt * cells / self.length * change, dt))
        return u


class Burgers(Method):
    """The bounded barrier on [2.9, 12.1]."""

    length, start, flux = 3, 0, staticmethod(godunov)

    def initial(self, cells):
        return ramp_averages(cells, self.xi)[1:-1, None]

    def ansatz(self, states):
        v = 1 / (1 + np.exp(-states))
        return 2.9 + 9.2 * v, (9.2 * v * (1 - v))[None]

    def admissible(self, u):
        return np.abs(u[:, 0] - 7.5) <= 4.6


class Sod(Method):
    """The entropy −ρ ln(p/ρ^γ)/(γ − 1), and Rusanov's flux."""

    length, start = 1, (3.5, 0, -1)

    def initial(self, cells):
        left = np.clip((0.5 + 0.05 * self.xi) * cells - np.arange(cells)[:, None], 0, 1)
        return np.stack([0.125 + 0.875 * left, 0 * left, 0.25 + 2.25 * left], axis=1)

    @staticmethod
    def pressure(u):
        return 0.4 * (u[:, 2] - u[:, 1] ** 2 / (2 * u[:, 0]))

    def admissible(self, u):
        return (u[:, 0] > 0) & (self.pressure(u) > 0)

    def flux(self, left, right):
        def own(u):
            v, p = u[:, 1] / u[:, 0], self.pressure(u)
            speed = np.abs(v) + np.sqrt(1.4 * np.maximum(p, 0) / u[:, 0])
            return np.stack([u[:, 1], u[:, 1] * v + p, (u[:, 2] + p) * v], axis=1), speed[:, None]

        (f, a), (g, b) = own(left), own(right)
        return (f + g - np.maximum(a, b) * (right - left)) / 2

    def ansatz(self, states):
        def state(s):
            beta = -s[2]
            density = np.exp(s[0] - 3.5 + s[1] ** 2 / (2 * beta)) * beta**-2.5
            v = s[1] / beta
            return np.array([density, density * v, density * (2.5 / beta + v**2 / 2)])

        nudges = 1e-30j * np.eye(3)[..., None]
        return state(states), np.array([state(states + nudge).imag / 1e-30 for nudge in nudges])
