"""Small gas and water configs, as the dicts that `load_config` takes."""

import math

from problems import METHODS, advection, expression

SOD = (1.0, 0.0, 1.0), (0.125, 0.0, 0.1)
PRIMITIVE = ("density", "velocity", "pressure")
ORDERS = [{"scheme.order": 1}, {"scheme.order": 2}]


def tube(left, right, end, /, at="0.5 + 0.05*xi", **domain):
    """Two states of density, velocity and pressure, on [0, 1]."""
    states = {name: [a, b] for name, a, b in zip(PRIMITIVE, left, right, strict=True)}
    return {
        "equation": {"kind": "euler"},
        "initial_condition": {"kind": "piecewise_linear", "x": [at, at], **states},
        "domain": {"x_min": 0, "x_max": 1, "cells": 100, "boundary": "outflow", **domain},
        "time": {"end": end},
    }


def channel(equation, initial, end, **domain):
    """Water on [0, 10], between walls unless `domain` says otherwise."""
    return {
        "equation": {"kind": "shallow_water", **equation},
        "initial_condition": {"kind": "expression", **initial},
        "domain": {"x_min": 0, "x_max": 10, "cells": 50, "boundary": "wall", **domain},
        "time": {"end": end},
    }


def scalar(equation, u, end, **domain):
    """A scalar law on [0, 1], periodic unless `domain` says otherwise."""
    return {
        "equation": equation,
        "initial_condition": expression(u),
        "domain": {"x_min": 0, "x_max": 1, "cells": 100, "boundary": "periodic", **domain},
        "time": {"end": end},
    }


def nodes(run, quantity):
    """A quantity at the last time: one row per cell, one column per node."""
    return run.result.of(quantity).field("node_values")


def xi_of(run):
    return run.result.header.rule.points[:, 0]


# A case of each kind with time in its data, for what must give the same bits
VARIED = {
    "gas": tube(*SOD, 0.2, cells=23, right={"pressure": "0.1 + 0.05*sin(20*t + xi)"})
    | {"scheme": {"order": 2}},
    "parting gas": tube((1, "-7 + xi", 0.4), (1, 7, 0.4), 0.08, cells=23, boundary="periodic"),
    "water": channel(
        {"bed": "(1 + 0.3*xi)*exp(-(x - 6)^2)", "manning": 0.03, "rain": "0.01*(t < 0.4 + xi/9)"},
        {"surface": "where(x < 4, 0.8 + 0.1*xi, 0)"},
        3.0,
        cells=23,
        left={"inflow": "1 + sin(t + xi)"},
        right="outflow",
    ),
    "sampled water": channel({"rain": "0.1*(x < 9*t)"}, {"depth": "1 + xi*(x < 5)/2"}, 2, cells=23)
    | {"scheme": {"method": "monte_carlo", "samples": 20, "order": 2}},
    "source": scalar({"kind": "burgers", "source": "xi*sin(6*x + t) - u"}, "1 + x", 1, cells=23),
    "pulses": scalar(
        {
            "kind": "custom",
            "flux": "u^3*(0.1 + (abs(t - 0.3 - xi/9) < 0.05))",
            "source": "-(t > 0.5)*(abs(x - 0.5) < 0.01)*9*u*abs(u) + where(u < 0, 1, 0)",
        },
        "where(x < 0.5 + xi/9, 1, -1)",
        1,
        cells=23,
    )
    | {"scheme": {"order": 2}},
}


G, WATER = 9.81, {"kind": "shallow_water"}


def normal_depth(discharge, slope, manning):
    return (discharge * manning / math.sqrt(slope)) ** 0.6


EVERY_METHOD = METHODS | {"adaptive": {"scheme.method": "adaptive"}}


SAMPLED = METHODS["collocation"]


def slow(source, u="2 + xi/5", end=50, **domain):
    """Hardly any flow, so that the steps are as long as they can be."""
    return scalar(advection(1e-3) | {"source": source}, u, end, **{"cells": 10} | domain)
