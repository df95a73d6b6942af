"""Run many random valid configs. Each must finish within its bounds, and be right or have warned.

"Right" is measured against thousands of plain solves on the same grid and steps.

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

from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.build import build_problem

HANG_SECONDS = 300
MOST_BYTES = 4 * 2**30
PLAIN_SOLVES = 4096
# What may pass without a warning: twice the 5 % of the spread at which a run warns.
ALLOWED = {"mean": 0.1, "std": 0.1, "quantiles": 0.2, "exceedance": 0.05}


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
            (
                {"distribution": "lognormal", "mean": 1.0, "std": rng.uniform(0.5, 2)},
                "tanh({} - 1)",
            ),
            ({"distribution": "gamma", "shape": rng.uniform(0.1, 1), "scale": 0.3}, "sqrt({})"),
            ({"distribution": "weibull", "shape": rng.uniform(0.7, 4), "scale": 0.3}, "({} - 0.3)"),
            ({"distribution": "gumbel", "location": 0, "scale": 0.2}, "{}"),
            (
                {"distribution": "loguniform", "lower": 1e-4, "upper": 1},
                rng.choice(["{}", "(1 + log10({})/2)"]),
            ),
            ({"distribution": "beta", "alpha": 0.5, "beta": 30, "lower": 0, "upper": 10}, "{}"),
            (
                {"distribution": "samples", "values": [rng.randint(-3, 3) for _ in range(9)]},
                "({}/3)",
            ),
            (
                {
                    "distribution": "samples",
                    "values": [rng.lognormvariate(0, 1) for _ in range(500)],
                },
                "(log({})/3)",
            ),
            (
                {
                    "distribution": "discrete",
                    "values": [-1, 0.2, 1],
                    "probabilities": [0.02, 0.7, 0.28],
                },
                "{}",
            ),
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
        [None] * 4 + [degree + 1, degree + 2, 2 * degree + 1] + [64, 100] * (len(laws) == 1)
    )
    boundary = rng.choice(["dirichlet", "periodic", "outflow"])
    domain = {"x_min": 0, "x_max": 1, "cells": rng.choice([1, 5, 20, 40, 80]), "boundary": boundary}
    tables = {
        "random": {name: law for name, (law, _) in laws.items()},
        "equation": random_equation(rng, xi),
        "initial_condition": random_data(rng, xi),
        "domain": domain,
        "entropy": random_entropy(rng, len(laws)),
        "moments": {"degree": degree, "basis": rng.choice(["total_degree", "tensor"])},
        "moments.points": points,
        "scheme": {
            "method": rng.choice(["ipm"] * 14 + ["collocation"] * 5 + ["monte_carlo"]),
            "samples": rng.choice([50, 1024]),
            "order": rng.choice([1, 1, 1, 2, 2, 5]),
            "limiter": rng.choice(["minmod", "mc", "van_leer", "superbee"]),
        },
        "scheme.time_integrator": rng.choice(
            [None] * 4 + ["euler", "heun", "ssp_multistep", "ssp_rk3", "ssp_rk42"]
        ),
        "optimizer.tau": rng.choice([None] * 6 + [1e-1, 1e-3, 1e-5, 1e-7, 1e-9, 1e-10]),
        "output": rng.choice([{}, {"quantiles": [0.05, 0.5], "thresholds": [0.37]}]),
        "time": {"end": 1e-9, "cfl": rng.choice([1.0, 1.0, 0.5])},
    }
    problem = build_problem(config_of(overrides=tables), Ranks())
    step = min(problem.step_limit(problem.speed), 1.0)
    end = step * rng.uniform(5, 60)
    if boundary != "periodic" and rng.random() < 0.4:
        centre = f"{end * rng.uniform(0.2, 0.6)} + {rng.choice([0, end / 9])}*{xi()}"
        width = step * 10 ** rng.uniform(-2, 1)
        tables[f"domain.{rng.choice(['left', 'right'])}"] = rng.choice(
            [
                f"0.5 + 0.5*sin(9*t + {xi()})",
                f"where(abs(t - ({centre})) < {width}, 0.8 + 0.2*tanh({xi()}), 0)",
                f"exp(-((t - ({centre}))/{width})^2)",
                f"where(t < {centre}, 0.1, 0.9)",
            ]
        )
    return tables | {"time.end": end}


def on_the_same_steps(overrides):
    """The config, and Monte Carlo on many samples. Courant numbers make up for their speeds."""
    sampled = {"scheme.method": "monte_carlo", "scheme.samples": PLAIN_SOLVES, "scheme.seed": 1}
    both = overrides, overrides | sampled | {"output.sobol": False}
    problems = [build_problem(config_of(overrides=keys), Ranks()) for keys in both]
    fastest = max(problem.speed for problem in problems)
    # Each group of samples would otherwise take the steps of its own speed.
    longest = {"time.max_dt": problems[0].step_limit(fastest)} if fastest else {}
    return [
        keys | longest | {"time.cfl": p.config.time.cfl * (p.speed / fastest if p.speed else 1)}
        for keys, p in zip(both, problems, strict=True)
    ]


def distances(run, plain):
    """How far each statistic is from that of the plain solves, and the true `xi_error`."""
    spread, nodes = plain.std.sum(), plain.nodes
    if plain.std.max() <= 100 * run.outcome.problem.noise:
        return {}
    found = {}
    for name in set(ALLOWED) & set(run.result.names):
        gaps = np.abs(run.result.field(name) - plain.result.field(name)).reshape(len(nodes), -1)
        # Probabilities count where u varies, and in proportion to how much.
        found[name] = (
            plain.std @ gaps if name == "exceedance" else gaps.sum(axis=0)
        ).max() / spread
    if "quantiles" in found:  # in a gap of the distribution, a small error in the level is a leap
        levels, own = np.array(run.result.config.output.quantiles), run.result.field("quantiles")
        low, high = (np.quantile(nodes, levels + shift, axis=1).T for shift in (-0.025, 0.025))
        found["quantiles"] = np.abs(own - np.clip(own, low, high)).sum(axis=0).max() / spread
    if run.result.header.rule.axes:
        between = run.result.ansatz.at(plain.result.header.rule.points)(run.result.states())
        found["xi_error"] = np.abs(between - nodes).sum() / np.abs(nodes.T - plain.mean).sum()
    return found


def verdict(overrides):
    """How a config fared, what went wrong if anything, and its `xi_error` over the true one."""
    overrides, sampled = on_the_same_steps(overrides)
    run = solved(overrides=overrides, errors=len(overrides["random"]) == 1, threads=1)
    if fault := complaint(run):
        return "failed", fault, None
    found = distances(run, solved(overrides=sampled, threads=1))
    truth = found.pop("xi_error", 0)
    ratio = (
        run.outcome.xi_error / truth if truth > 1e-3 and run.outcome.xi_error is not None else None
    )
    if run.outcome.warnings:
        return "warned", None, ratio
    wrong = {name: round(float(gap), 3) for name, gap in found.items() if gap > ALLOWED[name]}
    if wrong:
        return "failed", f"no warning at xi_error {run.outcome.xi_error}, but {wrong}", ratio
    return "right", None, ratio


def complaint(run):
    """Whether a run failed, gave NaN or left its bounds."""
    outcome, (lower, upper) = run.outcome, run.outcome.problem.bounds
    if outcome.status != "ok":
        return f"{outcome.status}: {outcome.failure}"
    numbers = [run.mean, run.std, list(((run.summary or {}).get("errors") or {}).values())]
    if not all(np.isfinite(values).all() for values in numbers):
        return "NaN"
    if (
        outcome.problem.method.keeps_bounds
        and not lower <= outcome.extremes[0] <= outcome.extremes[1] <= upper
    ):
        return f"left the bounds: {outcome.extremes}"
    gap = np.abs(run.nodes @ run.result.header.rule.weights - run.mean).max()
    # At the middle of sₖ, round-off in the stored λ is raised to the power 1/(2k − 1).
    if gap - outcome.problem.tau > (1e-3 if (run.result.config.entropy.k or 1) > 1 else 1e-6) * max(
        1, upper - lower
    ):
        return f"the stored state misses the mean by {gap:.2g}"
    return None


def main(count=2000, first_seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    tally, ratios = Counter(), []
    for seed in range(first_seed, first_seed + count):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        began = time.monotonic()
        try:
            overrides = random_overrides(seed)
            if count == 1:
                print(config_of(overrides=overrides).to_toml())
            kind, found, ratio = verdict(overrides)
            if ratio is not None:
                ratios.append(ratio)
                if not 0.5 <= ratio <= 2:
                    print(
                        f"seed {seed} {kind}: xi_error is {ratio:.2g} times the truth", flush=True
                    )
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
    print(", ".join(f"{tally[kind]} {kind}" for kind in ("right", "warned", "refused", "failed")))
    near = sum(0.5 <= ratio <= 2 for ratio in ratios)
    print(
        f"xi_error was within a factor 2 in {near} of the {len(ratios)} runs where it exceeds 1e-3"
    )
    return int(tally["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
