"""IPM for Burgers' equation in plain NumPy, as an independent check of the compiled solver.

It shares no code with the package: one uniform variable, Legendre polynomials from NumPy,
the textbook ansatz of each entropy, and Newton's method on all cells at once.
"""

import numpy as np
from numpy.polynomial import legendre


class PlainClosure:
    def __init__(self, degree, points, lower, upper, tau, entropy="bounded_barrier"):
        self.xi, weights = legendre.leggauss(points)
        self.weights = weights / 2
        self.phi = legendre.legvander(self.xi, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
        self.lower, self.upper, self.tau, self.entropy = lower, upper, tau, entropy
        self.products = np.einsum("k,ki,kj->kij", self.weights, self.phi, self.phi).reshape(
            points, -1
        )

    def ansatz(self, multipliers):
        """u(Λ) and u′(Λ) at the nodes."""
        state, width = multipliers @ self.phi.T, self.upper - self.lower
        if self.entropy == "bounded_barrier":
            v = 1 / (1 + np.exp(-np.clip(state, -200, 200)))
            return self.lower + width * v, width * v * (1 - v)
        half = width / 2
        u = self.lower + half + half**2 * state / (1 + np.sqrt(1 + (half * state) ** 2))
        return u, 1 / ((u - self.lower) ** -2 + (self.upper - u) ** -2)

    def project(self, values):
        return (values * self.weights) @ self.phi

    def close(self, moments, multipliers):
        """Newton's method from `multipliers`, which it updates; returns u at the nodes."""
        values, slopes = self.ansatz(multipliers)
        gradient = self.project(values) - moments
        for _ in range(500):
            norm = np.linalg.norm(gradient, axis=1)
            cells = np.flatnonzero(norm >= self.tau)
            if not len(cells):
                return values
            hessian = (slopes[cells] @ self.products).reshape(len(cells), len(self.phi.T), -1)
            direction = -np.linalg.solve(hessian, gradient[cells, :, None])[..., 0]
            while len(cells):
                trial = multipliers[cells] + direction
                u, slope = self.ansatz(trial)
                g = self.project(u) - moments[cells]
                good = ((g * direction).sum(1) <= 0) | (np.linalg.norm(g, axis=1) < norm[cells] / 2)
                took = cells[good]
                multipliers[took], gradient[took] = trial[good], g[good]
                values[took], slopes[took] = u[good], slope[good]
                cells, direction = cells[~good], direction[~good] / 2
        raise RuntimeError("Newton's method did not converge")


def godunov(left, right):
    return np.maximum(np.maximum(left, 0) ** 2, np.minimum(right, 0) ** 2) / 2


def minmod(a, b):
    return np.where(a * b > 0, np.where(np.abs(a) <= np.abs(b), a, b), 0)


def flux_differences(u, order, periodic):
    """g_east − g_west in every row. Without `periodic`, the outer rows are fixed ghost cells."""
    u = np.pad(u, [(2, 2), (0, 0)], mode="wrap" if periodic else "edge")
    half = minmod(u[1:-1] - u[:-2], u[2:] - u[1:-1]) / 2 if order == 2 else 0
    differences = np.diff(godunov((u[1:-1] + half)[:-1], (u[1:-1] - half)[1:]), axis=0)
    if not periodic:
        differences[[0, -1]] = 0
    return differences


def solve(closure, values, steps, ratio, order=1, periodic=False, recompute=True):
    """The final moments: Euler steps at order 1; Heun, then the four-step method, at order 2."""
    moments = closure.project(values)
    multipliers = np.zeros_like(moments)

    def closed(moments):
        values = closure.close(moments, multipliers)
        return closure.project(values) if recompute else moments, values

    def euler(moments, values, length):
        return moments - length * closure.project(flux_differences(values, order, periodic))

    moments, values = closed(moments)
    history = []
    for _ in range(steps):
        history = [*history[-3:], moments]
        if order == 1:
            moments = euler(moments, values, ratio)
        elif len(history) < 4:
            moments = (moments + euler(*closed(euler(moments, values, ratio)), ratio)) / 2
        else:
            moments = 8 / 9 * euler(moments, values, 3 / 2 * ratio) + history[0] / 9
        moments, values = closed(moments)
    return moments


def sine_averages(cells, xi):
    """Cell averages of sin(πx + 0.05πξ) on [0, 2]."""
    edges = np.linspace(0, 2, cells + 1)[:, None]
    return -np.diff(np.cos(np.pi * (edges + 0.05 * xi)), axis=0) * cells / (2 * np.pi)


def ramp_averages(cells, xi):
    """Cell averages of the ramp from 12 to 3 on [0, 3], with a ghost cell at each end."""
    edges = np.linspace(-3 / cells, 3 + 3 / cells, cells + 3)[:, None]
    y = edges - 0.5 - 0.2 * xi
    primitive = 12 * y - 4.5 * np.maximum(y, 0) ** 2 + 4.5 * np.maximum(y - 1, 0) ** 2
    return np.diff(primitive, axis=0) * cells / 3
