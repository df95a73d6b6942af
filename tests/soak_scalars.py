"""Random scalar laws against their true solutions, which share no step or grid with the solver.

A flux with inflections is held to Osher's formula, with the jump anywhere in a cell. Sources and
velocities with pulses and cycles are held to SciPy's solution along the characteristics.

    python tests/soak_scalars.py [COUNT] [FIRST_SEED]

A config depends on its seed alone, so `python tests/soak_scalars.py 1 SEED` repeats and prints one.
"""

import random
import sys
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import tomli_w
from flows import nodes, scalar, xi_of
from problems import custom, jump
from scipy.integrate import solve_ivp
from soak_loop import soak
from support import ran

LIMITERS = ["minmod", "mc", "van_leer", "superbee"]


def osher(flux, left, right, speeds):
    """u(x/t) makes f(u) − u x/t least between the two states if they rise, and else greatest."""
    u = np.linspace(left, right, 4001)
    values = np.sign(right - left) * flux(u)
    return np.array([u[np.argmin(values - np.sign(right - left) * u * s)] for s in speeds])


def in_a_strip(config, along):
    """The same problem in the plane, along x or y, and two cells wide."""
    line, equation, across = config["domain"], dict(config["equation"]), "xy"[along == "x"]
    width = 40 * (line["x_max"] - line["x_min"]) / line["cells"]
    turned = {"x": lambda pair: pair, "y": lambda pair: pair[::-1]}[along]
    key = "flux" if "flux" in equation else "velocity"
    equation[key] = turned([equation[key], 0])
    domain = {f"{along}_min": line["x_min"], f"{along}_max": line["x_max"]}
    domain |= {f"{across}_min": 0, f"{across}_max": width, "cells": turned([line["cells"], 2])}
    return config | {"equation": equation, "domain": domain | {"boundary": line["boundary"]}}


def random_flux(rng):
    a, b, c, k = (round(rng.uniform(-1, 1), 2) for _ in range(4))
    m, w = round(rng.uniform(0.2, 2), 2), round(rng.uniform(2, 7), 2)
    return rng.choice(
        [
            (f"u^3 + {a}*u^2 + {b}*u", lambda u: u**3 + a * u**2 + b * u),
            (
                f"(u^2 - {m})*(u^2 - 4)/4 + {k}*u",
                lambda u: (u**2 - m) * (u**2 - 4) / 4 + k * u,
            ),
            (
                f"u^5/9 - u^3/2 + {a}*u^2 + {c}*u",
                lambda u: u**5 / 9 - u**3 / 2 + a * u**2 + c * u,
            ),
            (f"sin({w}*u + {a}) + {b}*u", lambda u: np.sin(w * u + a) + b * u),
            (f"u^2/(u^2 + {m}*(1 - u)^2)", lambda u: u**2 / (u**2 + m * (1 - u) ** 2)),
            (f"tanh({w}*(u - {a})) + {c}*u^2/4", lambda u: np.tanh(w * (u - a)) + c * u**2 / 4),
            (
                f"abs(u - {a}) - abs(u - {b}) + {c}*u^2",
                lambda u: abs(u - a) - abs(u - b) + c * u**2,
            ),
        ]
    )


def riemann_problem(rng):
    """A config, and a function that returns what is wrong with its solution."""
    text, flux = random_flux(rng)
    left, right = rng.sample([rng.uniform(-2, -0.3), rng.uniform(0.5, 2)], 2)
    left, right = rng.choice([(left, right)] * 3 + [(2, -2), (-2, 2)])
    u, offset = np.linspace(left, right, 4001), rng.choice([0, 0.5, rng.random(), rng.random()])
    end = 0.9 / np.abs(np.gradient(flux(u), u)).max()
    setting = rng.choice(["bounded"] * 4 + ["free", "free", "x", "y"])
    scheme = {"method": rng.choice(["collocation", "ipm", "adaptive"])}
    scheme |= {"order": rng.choice([2, 5] if setting == "bounded" else [1, 2, 2, 2])}
    scheme |= {"limiter": rng.choice(LIMITERS)} if scheme["order"] == 2 else {}
    equation = custom(text) | {"numerical_flux": rng.choice(["godunov"] * 3 + ["rusanov"])}
    equation |= {"source": "0*x"} if setting == "free" else {}

    def on(cells):
        config = scalar(equation, 0, end, x_min=-1, cells=cells, boundary="outflow")
        place = 2 * offset / cells
        config |= {"initial_condition": jump(left, right, place), "scheme": scheme}
        config |= {"moments": {"degree": 1, "points": 8}, "output": {"errors": False}}
        if setting in "xy":
            data = {"kind": "expression", "u": f"where({setting} < {place}, {left}, {right})"}
            config = in_a_strip(config | {"initial_condition": data}, setting)
        return config

    def error(cells):
        run = ran(on(cells))
        x = (np.arange(4 * cells) + 0.5) / (2 * cells) - 1 - 2 * offset / cells
        exact = osher(flux, left, right, x / end).reshape(cells, 4).mean(axis=1)
        found = run.mean.reshape(2, -1)[0] if setting == "x" else run.mean.reshape(cells, -1)[:, 0]
        return np.abs(found - exact).mean() / abs(left - right)

    def fault():
        # At a contact, eight times the cells leave a first-order scheme 0.35 of its error.
        coarse, fine = error(100), error(800)
        if fine > max(0.5 * coarse, 1e-3) or fine > 0.02:
            return f"the error goes from {coarse:.2g} to {fine:.2g} of the jump"
        return None

    return on(100), fault


class Course(NamedTuple):
    """A function of t and ξ whose integral is about 1, and the times at which it turns."""

    text: str
    value: object
    turns: object


def random_course(rng, data):
    """Over the time from 0 to 1."""
    middle, shift = round(rng.uniform(0.2, 0.8), 4), rng.choice([0, 0.1])
    w, cycles = float(f"{10 ** rng.uniform(-5, -1.5):.2g}"), rng.choice([1, 3, 8, 32])
    late, turn, name = f"(t - {middle} - {shift}*xi)", 2 * np.pi * cycles, f"table{len(data)}"
    data[name] = {"arguments": [-1, -w, -w, 0, 2 * w, 1], "values": [0, 0, 0.5, 0.5, 0, 0]}
    pulses = [
        (f"where(abs({late}) < {w}, 0.5, 0)", lambda s: 0.5 * (abs(s) < w)),
        (f"0.5*exp(-({late}/{w})^2)", lambda s: 0.5 * np.exp(-((s / w) ** 2))),
        (f"max(0, 1 - abs({late})/{w})", lambda s: max(0, 1 - abs(s) / w)),
        (
            f"(tanh({late}/{w}*4 + 2) - tanh({late}/{w}*4 - 2))/2",
            lambda s: (np.tanh(s / w * 4 + 2) - np.tanh(s / w * 4 - 2)) / 2,
        ),
        (f"{name}({late})", lambda s: np.interp(s, *data[name].values())),
    ]
    if rng.random() < 0.6:
        text, pulse = rng.choice(pulses)
        return Course(
            f"({text})/{w}",
            lambda t, xi: pulse(t - middle - shift * xi) / w,
            lambda xi: middle + shift * xi + w * np.array([-6, -1, 0, 1, 2, 6]),
        )
    phase = f"{turn}*t + {10 * shift}*xi"
    text, wave = rng.choice(
        [
            (f"3*max(0, -cos({phase}))", lambda p: 3 * max(0, -np.cos(p))),
            (f"(1 + sin({phase}))", lambda p: 1 + np.sin(p)),
            (f"where(sin({phase}) > 0, 2, 0)", lambda p: 2 * (np.sin(p) > 0)),
        ]
    )
    return Course(
        text,
        lambda t, xi: wave(turn * t + 10 * shift * xi),
        lambda xi: (np.pi / 2 * np.arange(4 * cycles + 2) - 10 * shift * xi) / turn,
    )


def random_source(rng, k):
    """Its text and its function of u, x, t and ξ, with the rate k."""
    rate = rng.choice([3, 30, 1e4])
    return rng.choice(
        [
            (f"-u*{k.text}", lambda u, x, c: -u * c),
            (f"3*u*{k.text}", lambda u, x, c: 3 * u * c),
            (f"{k.text}*u*(2 - u)", lambda u, x, c: c * u * (2 - u)),
            (f"{k.text} - u^2", lambda u, x, c: c - u**2),
            (f"-sqrt(u)*{k.text}*2", lambda u, x, c: -np.sqrt(max(u, 0)) * c * 2),
            (f"where(u < 1.6, {k.text}, 0)", lambda u, x, c: c * np.clip((1.6 - u) * 1e4, 0, 1)),
            (
                f"-u*(1 + sin(2*pi*x))*{k.text}",
                lambda u, x, c: -u * (1 + np.sin(2 * np.pi * x)) * c,
            ),
            (f"-u*{k.text}/(1 + u)", lambda u, x, c: -u * c / (1 + u)),
            (
                f"{rate}*(2 + cos(2*pi*x)/4 - u) + {k.text}",
                lambda u, x, c: rate * (2 + np.cos(2 * np.pi * x) / 4 - u) + c,
            ),
            (f"-min(u*{k.text}, 1e9)", lambda u, x, c: -min(u * c, 1e9)),
        ]
    )


def along_characteristics(rng):
    """A config, and a function that returns what is wrong with its solution."""
    data = {}
    flow, k = random_course(rng, data), random_course(rng, data)
    flow = rng.choice([flow, flow, Course("1", lambda *_: 1, lambda _: [])])
    (text, source), speed = random_source(rng, k), rng.choice([0.3, -0.3, 0.01])
    equation = {"kind": "advection", "velocity": f"{speed}*{flow.text}", "source": text}
    order, cells = rng.choice([1, 2, 2]), 128
    config = scalar(equation, "1 + 0.1*xi + 0.3*sin(2*pi*x)", 1, cells=cells) | {"data": data}
    method = rng.choice(["collocation", "collocation", "monte_carlo"])
    config |= {"scheme": {"method": method, "order": order}}
    config["scheme"] |= {"samples": 40} if method == "monte_carlo" else {}
    config |= {"moments": {"points": 5}} if method == "collocation" else {}
    if plane := rng.random() < 0.25:
        config = in_a_strip(config, "x")

    def exact(start, xi):
        def slopes(t, state):
            return speed * flow.value(t, xi), source(state[1], state[0], k.value(t, xi))

        state = [start, 1 + 0.1 * xi + 0.3 * np.sin(2 * np.pi * start)]
        for span in pairwise(
            np.unique(np.clip([0, 1, *flow.turns(xi), *k.turns(xi)], 0, 1).round(12))
        ):
            state = solve_ivp(
                slopes, span, state, "LSODA", max_step=np.ptp(span) / 30, rtol=1e-8, atol=1e-10
            ).y[:, -1]
        return state

    def fault():
        run, worst = ran(config), 0
        values, xi = nodes(run, "u"), xi_of(run)
        values = values.reshape(2, cells, -1)[0] if plane else values
        for node, start in ((0, 0.1), (len(xi) // 2, 0.45), (-1, 0.7)):
            x, u = exact(start, xi[node])
            found = np.interp(x, (np.arange(cells) + 0.5) / cells, values[:, node], period=1)
            worst = max(worst, abs(found - u) / max(abs(values[:, node]).max(), 1))
        # What is left is the grid's smoothing of the wave.
        return f"it is off by {worst:.2g}" if worst > (0.03, 0.005)[order - 1] else None

    return config, fault


def verdict(seed, show=False):
    """What is wrong with a seed's solution, if anything."""
    config, fault = (along_characteristics if seed % 2 else riemann_problem)(random.Random(seed))
    if show:
        print(tomli_w.dumps(config))
    return fault()


if __name__ == "__main__":
    sys.exit(soak(verdict, *map(int, sys.argv[1:])))
