"""Small problems written table by table, as a user would, with every other key at its default."""

import numpy as np
from support import config_of, solved

from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.build import prepare
from ipm_cli.config.problem.model import build_model

METHODS = {
    "ipm": {},
    "galerkin": {"entropy.kind": "quadratic"},
    "collocation": {"scheme.method": "collocation"},
    # One sequence is the most accurate. The tests of intervals take the usual eight.
    "monte_carlo": {"scheme.method": "monte_carlo", "scheme.scrambles": 1},
}
# One node in the middle of the range, which makes a run the deterministic scheme
ONE_NODE = {"scheme.method": "collocation", "moments.points": 1}


def uniform(lower=-1.0, upper=1.0):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def normal(mean=0.0, std=1.0, **cuts):
    return {"distribution": "normal", "mean": mean, "std": std, **cuts}


def law(distribution, **keys):
    return {"distribution": distribution, **keys}


def samples(values):
    return {"distribution": "samples", "values": list(map(float, values))}


def expression(u):
    return {"kind": "expression", "u": u}


def lines(x, u):
    return {"kind": "piecewise_linear", "x": x, "u": u}


def jump(left, right, at=0.0):
    return lines([at, at], [left, right])


def advection(velocity):
    return {"kind": "advection", "velocity": velocity}


def custom(flux):
    return {"kind": "custom", "flux": flux}


BURGERS = {"kind": "burgers"}
TRAFFIC = {"kind": "traffic"}
STILL = advection(0.0)


def tables(equation, initial, keys=None, cells=40, end=0.5, **random):
    """Overrides that replace every table of the base config; the domain is [−1, 1]."""
    return {
        "equation": equation,
        "random": random or {"xi": uniform()},
        "initial_condition": initial,
        "domain": {"x_min": -1.0, "x_max": 1.0, "cells": cells},
        "time": {"end": end},
        **{table: {} for table in ("entropy", "moments", "scheme", "optimizer")},
    } | (keys or {})


def solution(*parts, errors=False, **more):
    """A finished run of `tables`."""
    run = solved(overrides=tables(*parts, **more), errors=errors, threads=1)
    assert run.outcome.status == "ok"
    return run


def model_of(*parts, **more):
    return build_model(config_of(overrides=tables(*parts, **more)))


def problem_of(*parts, **more):
    return prepare(config_of(overrides=tables(*parts, **more)), Ranks())[0]


def l1(a, b, length=2.0):
    """The L1 distance of cell averages, for the worst column if there are several."""
    return float(np.abs(a - b).mean(axis=0).max() * length)


def averaged(function, cells, per_cell=200):
    """Cell averages on [−1, 1] by the midpoint rule."""
    x = -1 + 2 * (np.arange(cells * per_cell) + 0.5) / (cells * per_cell)
    values = function(x)
    return values.reshape(cells, per_cell, *values.shape[1:]).mean(axis=1)
