"""Gas and water typed as formulas, and exact solutions of other typed systems."""

import numpy as np
from scipy.optimize import brentq

GAS = {
    "kind": "system",
    "unknowns": ["rho", "m", "E"],
    "define": {"v": "m/rho", "p": "0.4*(E - m*v/2)"},
    "flux": ["m", "m*v + p", "(E + p)*v"],
    "positive": ["rho", "p"],
    "vectors": ["m"],
}
GAS_ENTROPY = "-rho*(log(p) - 1.4*log(rho))"
WATER = {
    "kind": "system",
    "unknowns": ["h", "q"],
    "flux": ["q", "q^2/h + 9.81*h^2/2"],
    "positive": ["h"],
    "vectors": ["q"],
}
WATER_ENTROPY = "q^2/(2*h) + 9.81*h^2/2"
PLANE_WATER = WATER | {
    "unknowns": ["h", "qx", "qy"],
    "define": {"p": "9.81*h^2/2"},
    "flux": ["qx", "qx^2/h + p", "qx*qy/h"],
    "flux_y": ["qy", "qx*qy/h", "qy^2/h + p"],
    "vectors": [["qx", "qy"]],
}


def typed(equation, initial, end, cells=100, entropy=None, **domain):
    """On [0, 1], by IPM if there is an entropy and else by collocation."""
    return {
        "equation": equation,
        "initial_condition": {"kind": "expression"} | initial,
        "domain": {"x_min": 0, "x_max": 1, "cells": cells, "boundary": "outflow"} | domain,
        "time": {"end": end},
        "scheme": {"method": "ipm" if entropy else "collocation"},
        "moments": {"degree": 3, "points": 8},
        "output": {"check_points": 0, "errors": False},
    } | ({"entropy": {"formula": entropy}} if entropy else {})


def p_system_volume(speeds, left, right, g):
    """v at x/t, for p = v^−g and a gas at rest with left < right: a fan, and then a shock."""

    def behind_the_fan(v):
        return 2 * np.sqrt(g) / (g - 1) * (left ** ((1 - g) / 2) - v ** ((1 - g) / 2))

    def behind_the_shock(v):
        return np.sqrt((v**-g - right**-g) * (right - v))

    middle = brentq(lambda v: behind_the_fan(v) - behind_the_shock(v), left, right)
    fan = np.clip((np.minimum(speeds, -1e-9) ** 2 / g) ** (-1 / (g + 1)), left, middle)
    return np.where(speeds < behind_the_shock(middle) / (right - middle), fan, right)


def arz_density(speeds, left, right):
    """ρ at x/t for states (ρ, v), p = ρ² and slower cars ahead: a shock and a contact."""
    middle = np.sqrt(left[1] + left[0] ** 2 - right[1])
    shock = (middle * right[1] - left[0] * left[1]) / (middle - left[0])
    return np.select([speeds < shock, speeds < right[1]], [left[0], middle], right[0])


def plain_mhd(bx, cells, end):
    """Brio and Wu's tube by HLL fluxes with the fast speed in closed form, minmod and Heun."""

    def flux_and_speeds(u):
        rho, (mx, my), by, energy = u[0], u[1:3], u[3], u[4]
        vx, vy, square = mx / rho, my / rho, bx**2 + by**2
        p = energy - (mx * vx + my * vy + square) / 2
        total, both = p + square / 2, (2 * p + square) / rho
        fast = np.sqrt((both + np.sqrt(both**2 - 8 * p * bx**2 / rho**2)) / 2)
        push = mx * vx + total - bx**2, my * vx - bx * by
        work = (energy + total) * vx - bx * (vx * bx + vy * by)
        return np.array([mx, *push, by * vx - bx * vy, work]), vx - fast, vx + fast

    def rate(u):
        padded = np.pad(u, [(0, 0), (2, 2)], mode="edge")
        a, b = np.diff(padded)[:, :-1], np.diff(padded)[:, 1:]
        half = np.where(a * b > 0, np.where(abs(a) < abs(b), a, b), 0) / 2
        left, right = (padded[:, 1:-1] + half)[:, :-1], (padded[:, 1:-1] - half)[:, 1:]
        (f, *own), (g, *theirs) = flux_and_speeds(left), flux_and_speeds(right)
        slow, fast = (
            np.minimum(own[0], theirs[0]).clip(max=0),
            np.maximum(own[1], theirs[1]).clip(0),
        )
        return -cells * np.diff(
            (fast * f - slow * g + slow * fast * (right - left)) / (fast - slow)
        )

    on_left, steps = np.arange(cells) < cells / 2, round(10 * cells * end)
    states = [1, 0, 0, 1, 1 + (bx**2 + 1) / 2], [0.125, 0, 0, -1, 0.1 + (bx**2 + 1) / 2]
    u = np.where(on_left, *np.array(states)[..., None])
    for _ in range(steps):
        first = u + end / steps * rate(u)
        u = (u + first + end / steps * rate(first)) / 2
    return u
