"""Run many random valid configs, and list any that fails, hangs, gives NaN or leaves its bounds.

    python tests/soak.py [COUNT] [FIRST_SEED]

A config depends on its seed alone, so `python tests/soak.py 1 SEED` repeats one and prints it.
"""

import faulthandler
import random
import resource
import sys
import time
import traceback
from collections import Counter

import numpy as np
from support import config_of, solved

from ipm_cli.errors import InputError
from ipm_cli.problem.problem import build_problem
from ipm_cli.ranks import Ranks

HANG_SECONDS = 300
MOST_BYTES = 4 * 2**30


def random_law(rng):
    """A law, and a formula that brings its variable to about [−1, 1]."""
    return rng.choice(
        [({"distribution": "uniform", "lower": -1.0, "upper": 1.0}, "{}")] * 4
        + [
            ({"distribution": "normal", "mean": 10.0, "std": 0.1}, "(({} - 10)*3)"),
            ({"distribution": "normal", "mean": 0, "std": 0.5, "lower": -1, "upper": 1}, "{}"),
            ({"distribution": "lognormal", "mean": 1.0, "std": 0.2}, "log({})"),
            ({"distribution": "gamma", "shape": rng.uniform(1, 9), "scale": 0.1}, "({} - 0.5)"),
            (
                {"distribution": "triangular", "lower": -1, "mode": rng.uniform(-1, 1), "upper": 1},
                "{}",
            ),
            (
                {"distribution": "beta", "alpha": rng.uniform(0.5, 5), "beta": rng.uniform(0.5, 5)}
                | {"lower": -1, "upper": 1},
                "{}",
            ),
            ({"distribution": "samples", "values": [rng.uniform(-1, 1) for _ in range(200)]}, "{}"),
        ]
    )


def random_data(rng, xi):
    """Initial data with values of about [0, 1]."""
    if rng.random() < 0.6:
        count, shift = rng.randint(2, 5), f"{rng.uniform(0, 0.3):.3f}*{xi()}"
        places = sorted(rng.choice([0.3, 0.5, rng.random()]) for _ in range(count))
        states = [
            rng.choice([0, 1, 0.5, rng.random(), f"{rng.uniform(0.2, 0.8):.3f} + 0.2*tanh({xi()})"])
            for _ in places
        ]
        return {"kind": "piecewise_linear", "x": [f"{x} + {shift}" for x in places], "u": states}
    formula = rng.choice(
        [
            f"0.5 + 0.5*sin(2*pi*(x + 0.2*{xi()}))",
            f"where(abs(x - 0.5) < 0.2 + 0.1*{xi()}, 1, 0)",
            f"exp(-100*(x - 0.5 - 0.2*{xi()})^2)",
            f"0.5 + 0.1*{xi()}*cos(2*pi*x)",
            f"max(0, min(1, 3*x - 1 + {xi()}))",
            f"where({xi()} > 0.3, x, 1 - x)",
        ]
    )
    return {"kind": "expression", "u": formula}


def random_equation(rng, xi):
    return rng.choice(
        [
            {"kind": "burgers"},
            {"kind": "advection", "velocity": f"{rng.uniform(-1, 1):.2f} + 0.5*{xi()}"},
            {"kind": "traffic", "v_max": f"1 + 0.2*tanh({xi()})", "u_max": 1.0},
            {"kind": "buckley_leverett", "mobility_ratio": f"1 + 0.5*tanh({xi()})"},
            {
                "kind": "custom",
                "flux": rng.choice(["u^3 - u", f"sin(4*u + {xi()})", "abs(u - 0.4)"]),
            },
        ]
    ) | {"numerical_flux": rng.choice(["godunov", "godunov", "rusanov"])}


def random_entropy(rng, variables):
    margin = rng.choice([1e-5, 1e-3, 0.1])
    return rng.choice(
        [{"kind": "bounded_barrier", "delta_u": 0.0}] * 8
        + [{"kind": "bounded_barrier", "delta_u": margin}] * 3
        + [{"kind": "log_barrier", "delta_u": margin}] * 4
        + [{"kind": "quadratic"}]
        + [
            {
                "kind": "bounded_barrier_power",
                "k": rng.randint(1, 3),
                "delta_u": rng.choice([0, margin]),
            }
        ]
        * (variables == 1)  # the slow path, on many nodes, would take most of the time
    )


def random_overrides(seed):
    """Tables for a whole config, with an end time that takes a few dozen steps."""
    rng = random.Random(seed)
    laws = {name: random_law(rng) for name in "abc"[: rng.choice([1] * 7 + [2, 2, 3])]}

    def xi():
        name = rng.choice(list(laws))
        return laws[name][1].format(name)

    degree = rng.randint(0, [20, 5, 3][len(laws) - 1])
    points = rng.choice(
        [None, degree + 1, degree + 2, 2 * degree + 1] + [64, 100] * (len(laws) == 1)
    )
    boundary = rng.choice(["dirichlet", "periodic", "outflow"])
    domain = {"x_min": 0, "x_max": 1, "cells": rng.choice([1, 5, 20, 40, 80]), "boundary": boundary}
    if boundary != "periodic" and rng.random() < 0.3:
        domain[rng.choice(["left", "right"])] = f"0.5 + 0.5*sin(9*t + {xi()})"
    tables = {
        "random": {name: law for name, (law, _) in laws.items()},
        "equation": random_equation(rng, xi),
        "initial_condition": random_data(rng, xi),
        "domain": domain,
        "entropy": random_entropy(rng, len(laws)),
        "moments": {"degree": degree, "basis": rng.choice(["total_degree", "tensor"])},
        "moments.points": points,
        "scheme": {
            "method": rng.choice(["ipm"] * 18 + ["collocation", "monte_carlo"]),
            "samples": 50,
            "order": rng.choice([1, 1, 1, 2, 2, 5]),
            "limiter": rng.choice(["minmod", "mc", "van_leer", "superbee"]),
        },
        "scheme.time_integrator": rng.choice(
            [None] * 4 + ["euler", "heun", "ssp_multistep", "ssp_rk3"]
        ),
        "optimizer.tau": rng.choice([None, None, 1e-1, 1e-3, 1e-5, 1e-7, 1e-9, 1e-10]),
        "output.quantiles": rng.choice([None] * 4 + [[0.05, 0.5]]),
        "time": {"end": 1e-9, "cfl": rng.choice([1.0, 1.0, 0.5])},
    }
    problem = build_problem(config_of(overrides=tables), Ranks())
    step = min(problem.step_limit(problem.speed), 1.0)
    return tables | {"time.end": step * rng.uniform(5, 60)}


def complaint(overrides):
    """What went wrong with a config, if anything."""
    run = solved(overrides=overrides, errors=len(overrides["random"]) == 1, threads=1)
    outcome, (lower, upper) = run.outcome, run.outcome.problem.bounds
    if outcome.status != "ok":
        return f"{outcome.status}: {outcome.failure}"
    numbers = [run.mean, run.std, list(((run.summary or {}).get("errors") or {}).values())]
    if not all(np.isfinite(values).all() for values in numbers):
        return "NaN"
    if (
        not outcome.problem.galerkin
        and not lower <= outcome.extremes[0] <= outcome.extremes[1] <= upper
    ):
        return f"left the bounds: {outcome.extremes}"
    gap = np.abs(run.nodes @ run.result.header.rule.weights - run.mean).max()
    # At the middle of sₖ, round-off in the stored λ is raised to the power 1/(2k − 1).
    if gap - outcome.problem.tau > (1e-3 if overrides["entropy"].get("k", 1) > 1 else 1e-6) * max(
        1, upper - lower
    ):
        return f"the stored state misses the mean by {gap:.2g}"
    return None


def main(count=2000, first_seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    tally = Counter()
    for seed in range(first_seed, first_seed + count):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        began = time.monotonic()
        try:
            overrides = random_overrides(seed)
            if count == 1:
                print(config_of(overrides=overrides).to_toml())
            found = complaint(overrides)
            kind = "failed" if found else "passed"
        except InputError as error:
            found, kind = str(error), "refused"
        except Exception:
            found, kind = traceback.format_exc(), "failed"
        tally[kind] += 1
        if (seconds := time.monotonic() - began) > 15:
            print(f"seed {seed} took {seconds:.0f} s", flush=True)
        if seed % 100 == 99:
            print(f"up to seed {seed}: {dict(tally)}", flush=True)
        if found:
            print(f"seed {seed} {kind}: {found}", flush=True)
    print(", ".join(f"{tally[kind]} {kind}" for kind in ("passed", "refused", "failed")))
    return int(tally["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
