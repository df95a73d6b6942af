"""The compiled flux program against NumPy, and derivatives against differences."""

import numba
import numpy as np
import pytest
from problems import custom, expression, solution

from ipm_cli.compiled import elementary
from ipm_cli.compiled.lanes import LANES, pad_columns, rows
from ipm_cli.formulas import Formula
from ipm_cli.formulas.operations import OPERATIONS, calls

# Each is continuous for u in [0.1, 0.9], so that it may be a flux.
FLUXES = [
    "u + xi - u*u/(2 + u) + 1/u - xi/u",
    "u^3 + u^8 + u^9 + u^-2 + u^2.5 + u^(2 + xi) + 2^u + u^u + u^1",
    "(u - 0.5)*(u < 0.5) + (u - 0.3)*(0.3 <= u) + u*(u == u) + u*(u != u) + u*(u != 2)",
    "where(u > 0.5, u^2, 0.25) + where(xi > 0, u, -u) + where(u < 0, log(-u), 0)",
    "min(u, 0.5 + xi/4) + max(u, 1 - u) + abs(u - 0.4) + sqrt(u)",
    "mod(u, 2) + mod(-u, 1.5) + mod(u, -3) + mod(7, u + 5)",
    "sign(u - 0.5)*(u - 0.5)^2 + floor(-u)*u + ceil(u)*u^2",
    "exp(u) + log(u) + log10(u) + sin(u) + cos(u) + tan(u)",
    "asin(u) + acos(u/2) + atan(u) + sinh(u) + cosh(u) + tanh(u) + erf(u)",
    "u",
    "2*xi",
]


@numba.njit
def exp_and_log(table):
    for i in range(table.shape[1] // LANES):
        rows(table[0])[i] = elementary.exp(rows(table[0])[i])
        rows(table[1])[i] = elementary.log(rows(table[1])[i])


def test_the_vector_exp_and_log_are_good_to_round_off():
    powers = np.r_[np.linspace(-300, 300, 3997), np.linspace(-1e-3, 1e-3, 99)]
    table = pad_columns(np.array([powers, np.exp(powers)]))
    exp_and_log(table)
    np.testing.assert_allclose(table, [np.exp(powers), np.log(np.exp(powers))], rtol=1e-15)


def test_every_operation_is_tried():
    used = {call.operation for flux in FLUXES for call in calls(Formula.parse(flux).tree)}
    assert used == set(OPERATIONS)


@pytest.mark.parametrize("flux", FLUXES)
def test_a_step_of_rusanovs_scheme_is_that_of_numpy(flux):
    """Its change in one short step shows both f and f′ at every cell's value."""
    keys = {"scheme.method": "collocation", "moments.points": 11}
    keys |= {"equation.numerical_flux": "rusanov", "domain.boundary": "outflow"}
    keys |= {"entropy.delta_u": 0.01}
    run = solution(custom(flux), expression("0.503 + 0.38*x"), keys, cells=30, end=1e-6)
    start, xi = run.result.states(0), run.outcome.problem.xi
    u, formula = np.vstack([start[0], start, start[-1]]), Formula.parse(flux)
    f = formula(xi | {"u": u})
    between = np.linspace(u[:-1], u[1:], 2001)
    alpha = np.abs(formula.derivative("u")(xi | {"u": between})).max(axis=0)
    faces = (f[1:] + f[:-1] - alpha * np.diff(u, axis=0)) / 2
    assert run.outcome.steps == 1
    assert (start - run.nodes) / 15e-6 == pytest.approx(np.diff(faces, axis=0), abs=1e-6)


@pytest.mark.parametrize("flux", FLUXES)
def test_slopes_are_the_limits_of_differences(flux):
    formula, u, xi = Formula.parse(flux), np.linspace(0.111, 0.888, 30), 0.3
    difference = (formula({"u": u + 1e-6, "xi": xi}) - formula({"u": u - 1e-6, "xi": xi})) / 2e-6
    assert formula.derivative("u")({"u": u, "xi": xi}) == pytest.approx(difference, abs=1e-6)
