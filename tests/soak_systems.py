"""Run random valid gas and water configs in mixed units. None may fail, go negative or leak.

    python tests/soak_systems.py [COUNT] [FIRST_SEED]

A config depends on its seed alone, so `python tests/soak_systems.py 1 SEED` repeats and prints it.
"""

import faulthandler
import math
import random
import sys

import numpy as np
from soak import HANG_SECONDS
from soak_loop import soak
from support import ran, stop_after

from ipm_cli.config import load_config

MOST_STEPS = 20_000  # with those of the check; a run that needs more has lost its time step
LAWS = [
    ({"distribution": "uniform", "lower": -1, "upper": 1}, "{}"),
    ({"distribution": "uniform", "lower": 1000, "upper": 3000}, "({}/1000 - 2)"),
    ({"distribution": "normal", "mean": 0, "std": 0.4, "lower": -1, "upper": 1}, "{}"),
    ({"distribution": "normal", "mean": 0, "std": 0.5}, "tanh({})"),
    ({"distribution": "lognormal", "mean": 1, "std": 0.5}, "tanh(log({}))"),
    ({"distribution": "beta", "alpha": 2, "beta": 5, "lower": -1, "upper": 1}, "{}"),
    ({"distribution": "discrete", "values": [-1, 0, 1], "probabilities": [0.2, 0.5, 0.3]}, "{}"),
]


class Dice(random.Random):
    """Random numbers, and formulas of random variables that each lie in [−1, 1]."""

    def __init__(self, seed):
        super().__init__(seed)
        self.laws = {name: self.choice(LAWS) for name in "ab"[: self.choice([1, 1, 1, 2])]}
        self.length = self.decades(-3, 5)
        self.place = f"(x/{self.length})"

    def decades(self, low, high):
        return 10 ** self.uniform(low, high)

    def xi(self):
        name = self.choice(list(self.laws))
        return self.laws[name][1].format(name)

    def about(self, value):
        return f"{value}*(1 + {self.choice([0, 0, 0.01, 0.2, 0.9])}*{self.xi()})"

    def profile(self, one, other):
        """Between two values: a jump, a block or a wave."""
        one, other, x = self.about(one), self.about(other), self.place
        shift = f"{self.choice([0, 0.05, 0.3])}*{self.xi()}"
        return self.choice(
            [
                f"where({x} < 0.5 + {shift}, {one}, {other})",
                f"where(abs({x} - 0.5 - {shift}) < 0.15, {one}, {other})",
                f"{one}*sin(pi*({x} + {shift}))^2 + {other}*cos(pi*({x} + {shift}))^2",
                one,
            ]
        )


def gas(dice):
    """The equation, the data, some rules for the ends, and the time for a wave to cross."""
    density, pressure = dice.decades(-6, 4), dice.decades(-4, 9)
    thin, low = density * dice.decades(-3, 0), pressure * dice.decades(-5, 0)
    sound = math.sqrt(pressure / density)
    one, other = (sound * dice.choice([0, 0, 0.5, 2, 6]) * dice.choice([-1, 1]) for _ in "ab")
    equation = {
        "kind": "euler",
        "gamma": dice.choice([1.4, 1.4, 5 / 3, 1.1, f"1.4 + 0.1*{dice.xi()}"]),
        "numerical_flux": dice.choice(["hllc", "hllc", "hll", "rusanov"]),
    }
    data = {
        "density": dice.profile(density, thin),
        "velocity": dice.profile(one, other),
        "pressure": dice.profile(pressure, low),
    }
    crossing = dice.length / (math.sqrt(pressure / thin) + abs(one) + abs(other))
    pulsing = f"{dice.about(pressure)}*(1 + 0.5*sin(9*t/{crossing}))"
    far = {"density": dice.about(density), "velocity": dice.about(one), "pressure": pulsing}
    return equation, data, [far, {"pressure": dice.about(low)}, {"pressure": pulsing}], crossing


def water(dice):
    """As for `gas`; in metres, feet or centimetres."""
    gravity, depth = dice.choice([9.81, 9.81, 32.2, 981, 1]), dice.length * dice.decades(-4, -1)
    wave, x = math.sqrt(gravity * depth), dice.place
    crossing, datum = dice.length / (3 * wave), dice.choice([0, 0, 100 * depth])
    height = dice.about(depth * dice.choice([0.2, 1, 5]))
    shapes = ["0", f"exp(-50*({x} - 0.5)^2)", f"(1 - {x})", f"({x} > 0.6)", f"sin(20*{x})^2"]
    shapes += [f"4*({x} - 0.5)^2", f"(abs({x} - 0.5 - 0.2*{dice.xi()}) < 0.1)"]
    manning = depth ** (1 / 6) / math.sqrt(gravity) * dice.choice([0, 0, 0.03, 0.3])
    shower = f"{dice.about(depth / crossing * dice.decades(-4, 0))}*(t < {crossing})"
    equation = {
        "kind": "shallow_water",
        "gravity": dice.choice([gravity, gravity, f"{gravity}*(1 + 0.1*{dice.xi()})"]),
        "bed": f"{datum} + {height}*{dice.choice(shapes)}",
        "manning": dice.about(manning) if manning else 0,
        "rain": dice.choice([0, 0, shower]),
        "numerical_flux": dice.choice(["hll", "hll", "rusanov"]),
    }
    level = dice.profile(depth, depth * dice.choice([0, 0, 1e-33, 1e-5, 0.1, 0.9]))
    data = dice.choice([{"depth": level}] * 3 + [{"surface": f"{datum} + {level}"}] * 3)
    data = dice.choice([data] * 7 + [{"depth": 0}])
    if dice.random() < 0.4:
        data["velocity"] = dice.profile(*(wave * dice.uniform(-3, 3) for _ in "ab"))
    rules = [
        {"inflow": dice.about(depth * wave * dice.decades(-2, 0.5))},
        {"inflow": f"{dice.about(depth * wave)}*exp(-(t/{crossing} - 0.3)^2*99)"},
        {"depth": dice.about(depth)},
        {"surface": f"{datum} + {dice.about(depth)}*sin(5*t/{crossing})"},
        {"depth": dice.about(depth), "velocity": wave * dice.uniform(-2, 2)},
    ]
    return equation, data, rules, crossing


def random_config(seed):
    dice = Dice(seed)
    equation, data, rules, crossing = (gas, water)[seed % 2](dice)
    domain = {"x_min": 0, "x_max": dice.length, "cells": dice.choice([3, 20, 50, 100])}
    if dice.random() < 0.15:
        domain["boundary"] = "periodic"
    else:
        plain = ["wall", "outflow"] * 2 + ["dirichlet"]
        domain["boundary"] = dice.choice(plain)
        domain |= {side: dice.choice(rules) for side in ("left", "right") if dice.random() < 0.3}
    return {
        "random": {name: law for name, (law, _) in dice.laws.items()},
        "equation": equation,
        "initial_condition": {"kind": "expression"} | data,
        "domain": domain,
        "time": {"end": crossing * dice.uniform(0.1, 2), "cfl": dice.choice([1, 1, 0.5])},
        "moments": {"degree": dice.randint(0, [10, 3][len(dice.laws) - 1])},
        "scheme": {
            "method": dice.choice(["ipm"] * 7 + ["collocation"] * 2 + ["monte_carlo"]),
            "samples": 32,
            "order": dice.choice([1, 2]),
            "limiter": dice.choice(["minmod", "mc", "van_leer", "superbee"]),
        },
        "output": {"quantiles": [0.01, 0.5]},
    }


def complaint(run):
    """Whether a run failed, gave NaN or a negative value, or lost mass."""
    if run.summary["status"] != "ok":
        return f"{run.summary['status']}: {run.summary['failure']}"
    for name in run.result.quantities:
        saved = run.result.of(name)
        fields = [saved.field(field) for field in ("mean", "std", "quantiles")]
        if not all(np.isfinite(field).all() for field in fields):
            return f"NaN in {name}"
        least = min(run.summary["ranges"][name][0], *(field.min() for field in fields[::2]))
        if least < 0 if name == "depth" else least <= 0 and name in ("density", "pressure"):
            return f"{name} is {least}"
    mass = run.summary["u_max"] * run.result.config.domain.x_max
    if run.summary["mass_drift"] > (1e-12 if "depth" in run.result.quantities else 1e-7) * mass:
        return f"mass drift {run.summary['mass_drift']} of {mass}"
    return None


def verdict(seed, show=False):
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
    config = random_config(seed)
    if show:
        print(load_config(config).to_toml())
    run = ran(config, threads=1, should_stop=stop_after(MOST_STEPS))
    if run.summary["steps"] > 100 * config["domain"]["cells"]:
        print(f"seed {seed} took {run.summary['steps']} steps", flush=True)
    return complaint(run)


if __name__ == "__main__":
    sys.exit(soak(verdict, *map(int, sys.argv[1:])))
