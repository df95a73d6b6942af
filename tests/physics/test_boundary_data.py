"""Boundary values that vary in time bring in what their integral says."""

import numpy as np
import pytest
from problems import BURGERS, METHODS, TRAFFIC, advection, expression, solution, uniform

SCHEMES = [
    {"scheme.order": 1},
    {"scheme.order": 2},
    {"scheme.order": 2, "scheme.time_integrator": "heun", "output.times": [0.21]},
    {"scheme.order": 2, "scheme.time_integrator": "ssp_rk42"},
    {"scheme.order": 5},
]
PLAIN = METHODS["collocation"] | {"moments.points": 4}


def masses(run):
    """∫ u dx at each node."""
    return run.nodes.sum(axis=0) * run.result.model.grid.dx


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", [100, 120])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_spill_shorter_than_a_step(order, cells, method):
    domain = {"x_min": 0, "x_max": 10000, "cells": cells, "right": "outflow"}
    keys = {"domain": domain | {"left": "where(610 < t < 730, c, 0)"}, "scheme.order": order}
    keys |= {"scheme.samples": 64} | METHODS[method]
    run = solution(advection(0.5), expression(0), keys, end=2000, c=uniform(90, 110))
    assert run.mean.sum() * 10000 / cells == pytest.approx(
        6000, rel=1e-4 if method == "monte_carlo" else 1e-6
    )
    assert run.outcome.mass_drift < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("numerical_flux", ["godunov", "rusanov"])
@pytest.mark.parametrize(
    ("pulse", "integral_of_square"),
    [
        ("where(abs(t - 0.2 - xi/10) < 1e-4*(2 + xi), 3, 0)", lambda xi: 18e-4 * (2 + xi)),
        ("where(t > 0.3 + xi/10, 1, 0)", lambda xi: 0.2 - xi / 10),
        ("exp(-((t - 0.2 - xi/10)/1e-5)^2)", lambda xi: 1e-5 * np.sqrt(np.pi / 2) + 0 * xi),
        ("(2 + xi)*(mod(t, 0.01) < 1e-4)", lambda xi: 5e-3 * (2 + xi) ** 2),
        ("sin(9*t) > 1 - 1e-9", lambda xi: 2 * np.arccos(1 - 1e-9) / 9 + 0 * xi),
    ],
)
def test_a_nonlinear_flux_is_integrated_at_every_node(
    pulse, integral_of_square, numerical_flux, scheme
):
    keys = PLAIN | scheme | {"domain.left": pulse, "equation.numerical_flux": numerical_flux}
    run = solution(BURGERS, expression(0), keys)
    expected = integral_of_square(run.outcome.problem.xi["xi"]) / 2
    assert masses(run) == pytest.approx(expected, rel=1e-6)
    lower, upper = run.outcome.problem.bounds
    assert lower <= run.outcome.extremes[0] <= run.outcome.extremes[1] <= upper
    assert run.outcome.mass_drift < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_short_green_light_lets_out_the_roads_capacity(scheme):
    """f is 0 both at red and at green, so no mean of u or of f would let anything out."""
    keys = PLAIN | scheme | {"domain.right": "where(0.2 < t < 0.2 + 1e-3*(2 + xi), 0, 1)"}
    run = solution(TRAFFIC, expression(1), keys)
    assert 2 - masses(run) == pytest.approx(0.25e-3 * (2 + run.outcome.problem.xi["xi"]), rel=1e-8)


def test_ipm_takes_in_a_pulse_at_an_uncertain_time():
    run = solution(BURGERS, expression(0), {"domain.left": "2*(abs(t - 0.2 - xi/10) < 1e-3)"})
    assert run.mean.sum() * 0.05 == pytest.approx(4e-3, rel=1e-5)
