"""IPM for gas and water in plain NumPy, as an independent check of the compiled solver.

It shares no code with the package. It advances moments, in the problem's own units, with the
textbook entropy variables and fluxes. Arrays are (components, cells, nodes or modes).
"""

import numpy as np
from numpy.polynomial import legendre


def hll(left, right, f_left, f_right, slow, fast):
    spread = np.where(fast > slow, fast - slow, 1)  # both sides may be dry
    between = (fast * f_left - slow * f_right + slow * fast * (right - left)) / spread
    return np.where(slow >= 0, f_left, np.where(fast <= 0, f_right, between))


def signal_speeds(flux, u_left, c_left, u_right, c_right):
    if flux == "rusanov":
        fastest = np.maximum(abs(u_left) + c_left, abs(u_right) + c_right)
        return -fastest, fastest
    return (
        np.minimum(u_left - c_left, u_right - c_right),
        np.maximum(u_left + c_left, u_right + c_right),
    )


def minmod(a, b):
    return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))


def face_states(w, order, boundary):
    """Left and right of every face. The second row of `w` is the velocity, which a wall turns."""
    mode = {"periodic": "wrap", "wall": "symmetric", "outflow": "edge"}[boundary]
    w = np.pad(w, [(0, 0), (2, 2), (0, 0)], mode=mode)
    if boundary == "wall":
        w[1, [0, 1, -2, -1]] *= -1
    jumps = np.diff(w, axis=1)
    half = minmod(jumps[:, :-1], jumps[:, 1:]) / 2 * (order == 2)
    return (w[:, 1:-1] + half)[:, :-1], (w[:, 1:-1] - half)[:, 1:]


class PlainGas:
    """The entropy is −ρS/(γ − 1), with S = ln(p/ρ^γ)."""

    def __init__(self, gamma, flux):
        self.gamma, self.flux = gamma, flux

    def conserved(self, rho, u, p):
        return np.array([rho, rho * u, p / (self.gamma - 1) + rho * u**2 / 2])

    def primitive(self, state):
        rho, m, energy = state
        return np.array([rho, m / rho, (self.gamma - 1) * (energy - m**2 / (2 * rho))])

    def entropy_variables(self, state):
        (rho, u, p), gamma = self.primitive(state), self.gamma
        first = (gamma - np.log(p / rho**gamma)) / (gamma - 1) - rho * u**2 / (2 * p)
        return np.array([first, rho * u / p, -rho / p])

    def ansatz(self, v):
        beta, gamma = -v[2], self.gamma
        rho = np.exp(v[0] + v[1] ** 2 / (2 * beta) - (gamma + np.log(beta)) / (gamma - 1))
        return self.conserved(rho, v[1] / beta, rho / beta)

    def admits(self, v):
        return (v[2] < 0).all(axis=-1)

    def _side(self, w):
        (rho, u, p), state = w, self.conserved(*w)
        return state, u * state + [0 * p, p, p * u], np.sqrt(self.gamma * p / rho)

    def _face_flux(self, left, right):
        (a, f_a, c_a), (b, f_b, c_b) = self._side(left), self._side(right)
        slow, fast = signal_speeds(self.flux, left[1], c_a, right[1], c_b)
        if self.flux != "hllc":
            return hll(a, b, f_a, f_b, slow, fast)
        # The contact moves with the HLL state; the star fluxes are written with the star pressure.
        middle = fast * b - slow * a - (f_b - f_a)
        contact = middle[1] / middle[0]
        pressure = left[2] + left[0] * (slow - left[1]) * (contact - left[1])
        push = np.array([0 * pressure, pressure, pressure * contact])
        star_a, star_b = (
            (contact * (s * state - f) + s * push) / (s - contact)
            for s, state, f in ((slow, a, f_a), (fast, b, f_b))
        )
        return np.select([slow >= 0, contact >= 0, fast > 0], [f_a, star_a, star_b], f_b)

    def euler_step(self, state, dt, dx, order, boundary):
        faces = face_states(self.primitive(state), order, boundary)
        return state - dt / dx * np.diff(self._face_flux(*faces), axis=1)


class SteepGas(PlainGas):
    """At second order with the MC limiter, whose slopes can meet the limits on a cell's edges."""

    def euler_step(self, state, dt, dx):
        w = np.pad(self.primitive(state), [(0, 0), (2, 2), (0, 0)], mode="edge")
        jumps, w = np.diff(w, axis=1), w[:, 1:-1]
        a, b, (rho, _, p) = jumps[:, :-1], jumps[:, 1:], w
        most = np.array([rho / 2, np.sqrt(p / ((self.gamma - 1) * rho)), p / 2])
        half = np.clip(minmod(minmod(a, b), (a + b) / 4), -most, most)
        return state - dt / dx * np.diff(
            self._face_flux((w + half)[:, :-1], (w - half)[:, 1:]), axis=1
        )


class PlainWater:
    """The entropy is q²/2h + gh²/2 + ghb. The bed has a row per cell and a column per node."""

    def __init__(self, gravity, flux, bed, manning=0.0, rain=0.0):
        self.g, self.flux, self.bed, self.manning, self.rain = gravity, flux, bed, manning, rain

    def entropy_variables(self, state):
        h, q = state
        return np.array([self.g * (h + self.bed) - (q / h) ** 2 / 2, q / h])

    def ansatz(self, v):
        h = (v[0] + v[1] ** 2 / 2) / self.g - self.bed
        return np.array([h, h * v[1]])

    def admits(self, v):
        return (self.ansatz(v)[0] > 0).all(axis=-1)

    def euler_step(self, state, dt, dx, order, boundary):
        """The hydrostatic reconstruction of Chen and Noelle (2017), then implicit friction."""
        (h, q), g = state, self.g
        (h_a, u_a, z_a), (h_b, u_b, z_b) = face_states(
            [h, q / h, 0 * h + self.bed], order, boundary
        )
        w_a, w_b = h_a + z_a, h_b + z_b
        z = np.minimum(np.maximum(z_a, z_b), np.minimum(w_a, w_b))
        d_a, d_b = np.minimum(w_a - z, h_a), np.minimum(w_b - z, h_b)
        # With friction, water that does not climb sees the lower side as deep as the upper one.
        lift_a, lift_b = (
            np.maximum(np.minimum(h_a, h_b) - 1.002 * d - 25 * np.maximum(up, 0) ** 2 / g, 0)
            * np.any(self.manning)
            for d, up in ((d_a, u_a), (d_b, -u_b))
        )
        sides = (d_a + lift_a, u_a), (d_b + lift_b, u_b)
        flux = hll(
            *(np.array([d, d * u]) for d, u in sides),
            *(np.array([d * u, d * u**2 + g * d**2 / 2]) for d, u in sides),
            *signal_speeds(self.flux, *(v for d, u in sides for v in (u, np.sqrt(g * d)))),
        )
        # ∫h db over a cell: from its west face to its west edge, across it, and to its east face
        weight = (
            ((d_b + h_b) * (z_b - z) - lift_b**2)[:-1]
            + (h_b[:-1] + h_a[1:]) * (z_a[1:] - z_b[:-1])
            + ((h_a + d_a) * (z - z_a) + lift_a**2)[1:]
        ) / 2
        h, q = state - dt / dx * np.diff(flux, axis=1)
        h, q = h + dt * self.rain, q - dt / dx * g * weight
        drag = dt * g * self.manning**2 / h ** (7 / 3)
        return np.array([h, q / (0.5 + np.sqrt(0.25 + drag * abs(q)))])


class PlainIPM:
    """One variable, uniform on [−1, 1]."""

    def __init__(self, degree, points):
        self.xi, weights = legendre.leggauss(points)
        self.weights = weights / 2
        self.phi = legendre.legvander(self.xi, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)

    def project(self, values):
        return (values * self.weights) @ self.phi

    def _hessian(self, system, v):
        """⟨∂U/∂Λ φφᵀ⟩ by complex steps, so that no derivative is written by hand."""
        nudges = 1e-30j * np.eye(len(v))[..., None, None]
        slopes = np.array([system.ansatz(v + nudge).imag * 1e30 for nudge in nudges])
        weighted = self.phi.T * self.weights
        blocks = (slopes[..., None, :] * weighted) @ self.phi
        return blocks.transpose(2, 1, 3, 0, 4).reshape(v.shape[1], len(v) * len(weighted), -1)

    def close(self, system, moments, multipliers):
        """Newton's method from `multipliers`, which it updates; returns U at the nodes."""

        def gradient(multipliers):
            with np.errstate(all="ignore"):
                v = multipliers @ self.phi.T
                found = self.project(system.ansatz(v)) - moments
                return found, np.where(system.admits(v), np.linalg.norm(found, axis=(0, 2)), np.inf)

        tolerance = 1e-13 * np.linalg.norm(moments, axis=(0, 2))
        for _ in range(200):
            (residual, norm), v = gradient(multipliers), multipliers @ self.phi.T
            if (norm < tolerance).all():
                return system.ansatz(v)
            by_cell = residual.swapaxes(0, 1)
            flat = np.linalg.solve(self._hessian(system, v), by_cell.reshape(len(norm), -1, 1))
            step = flat.reshape(by_cell.shape).swapaxes(0, 1) * (norm >= tolerance)[:, None]
            while (worse := ~(gradient(multipliers - step)[1] <= norm)).any():
                step[:, worse] /= 2
            multipliers -= step
        raise RuntimeError("Newton's method did not converge")

    def solve(self, system, values, steps, dt, dx, order, boundary):
        """U at the nodes after Euler steps at order 1, or Heun steps at order 2."""
        moments = self.project(values)
        mean = np.broadcast_to(moments[..., :1], values.shape)
        multipliers = self.project(system.entropy_variables(mean))

        def euler(values):
            return self.project(system.euler_step(values, dt, dx, order, boundary))

        values = self.close(system, moments, multipliers)
        for _ in range(steps):
            moments = euler(values)
            if order == 2:
                halfway = self.close(system, moments, multipliers)
                moments = (self.project(values) + euler(halfway)) / 2
            values = self.close(system, moments, multipliers)
        return values
