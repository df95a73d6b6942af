"""The paper's experiments, against values from a separate NumPy solver and the authors' code.

At Δu = 0 the solution depends on where inside τ the optimizer stops, so those figures hold to
2 %; with Δu > 0 they hold to their last digit.
"""

import itertools
import math

import numpy as np
import pytest
from support import solved

from ipm_cli.base.errors import InputError
from ipm_cli.fv.integrators import INTEGRATORS
from ipm_cli.solver.scalar.edge_condition import EdgeCondition


def log_barrier(delta_u):
    return {"entropy": {"kind": "log_barrier", "delta_u": delta_u}}


def modified_cfl(gamma, delta_u=1e-7):
    return {
        "scheme.realizability": "modified_cfl",
        "scheme.gamma": gamma,
        "entropy.delta_u": delta_u,
    }


@pytest.mark.parametrize(
    ("overrides", "steps", "final_range", "errors", "cell_112", "slack"),
    [
        ({}, 96, (3, 12), (0.0160, 0.0418, 0.0433), (7.81, 4.35), 3e-2),
        (
            log_barrier(0.5),
            100,
            (2.7228, 12.2887),
            (0.0283, 0.0436, 0.0847),
            (7.90420, 4.26374),
            1e-5,
        ),
        (log_barrier(1e-3), 97, (2.9993, 12.0008), (0.163, 0.401, 0.321), (7.6611, 4.3735), 1e-4),
    ],
)
def test_forming_shock(overrides, steps, final_range, errors, cell_112, slack):
    run = solved(overrides=overrides, errors=True)
    lower, upper = run.summary["bounds"]
    assert run.summary["steps"] == steps
    assert lower <= run.summary["u_min"] <= run.summary["u_max"] <= upper
    assert (run.nodes.min(), run.nodes.max()) == pytest.approx(final_range, abs=1e-4)
    assert tuple(run.summary["errors"].values()) == pytest.approx(errors, rel=0.02)
    assert (run.mean[112], run.std[112]) == pytest.approx(cell_112, abs=slack)


def test_stochastic_galerkin_overshoots():
    run = solved(overrides={"entropy.kind": "quadratic"}, errors=True)
    assert run.outcome.extremes == pytest.approx((-1.5, 16.6), abs=0.15)
    assert tuple(run.summary["errors"].values()) == pytest.approx((0.13, 0.12, 0.42), abs=0.01)
    assert run.summary["steps"] > 96


@pytest.mark.parametrize(
    ("example", "overrides", "steps", "error"),
    [
        ("two_shocks", log_barrier(0.5), 27, 0.234),
        ("two_shocks", log_barrier(1e-3), 26, 0.402),
        ("uncertain_advection", {}, 61, 0.442),
        ("uncertain_advection", {"scheme.order": 2}, 122, 0.104),
        ("uncertain_advection", modified_cfl(1.5), 92, 1.115),
        ("uncertain_advection", modified_cfl(1.1), 67, 0.693),
    ],
)
def test_solution_errors(example, overrides, steps, error):
    summary = solved(example, overrides, errors=True).summary
    assert summary["steps"] == steps
    assert summary["errors"]["solution_l1"] == pytest.approx(
        error, rel=0.005 if overrides else 0.02
    )


def test_two_shocks_on_the_bounds():
    """At Δu = 0 the ansatz between the nodes depends on where inside τ Newton's method stops.

    The last bit of the rule then moves this error between 0.154 and 0.159, so it is a ceiling.
    """
    summary = solved("two_shocks", errors=True).summary
    assert summary["steps"] == 26
    assert summary["errors"]["std_l1"] < summary["errors"]["solution_l1"] < 1.02 * 0.159


def test_three_states_on_a_coarse_grid():
    run = solved("three_states", {"domain.cells": 600}, errors=True)
    assert run.summary["bounds"] == [1, 12.2]
    assert run.result.field("moments").shape == (600, 25)
    # Mass enters at E[u²]/2 on the left and leaves at 1/2 on the right.
    mass = 0.3 * 12 + 0.3 * 6 + 0.4 + 0.01115 * ((144 + 0.04 / 3) / 2 - 0.5)
    assert run.mean.mean() == pytest.approx(mass, abs=1e-6)
    assert tuple(run.summary["errors"].values()) == pytest.approx(
        (0.00510, 0.00502, 0.00859), rel=0.02
    )


@pytest.mark.parametrize("order", [1, 2])
def test_the_two_strategies_agree_at_the_smallest_gamma(order):
    modified = solved("uncertain_advection", modified_cfl(1 + 1e-7) | {"scheme.order": order})
    recomputed = solved("uncertain_advection", {"scheme.order": order})
    assert modified.outcome.status == "ok"
    assert np.abs(modified.nodes - recomputed.nodes).max() < 2e-3
    assert modified.outcome.mass_drift < 1e-12


def test_the_edge_condition_is_met_by_iterating_neighbours(monkeypatch):
    overrides = modified_cfl(1.01, 1e-3) | {"scheme.order": 2, "optimizer.tau": 0.1}
    enforce, before, after = EdgeCondition.enforce, [], []

    def watching(self, *arguments):
        before.append(self.violations().sum())
        unsolved = enforce(self, *arguments)
        after.append(self.violations().sum())
        return unsolved

    monkeypatch.setattr(EdgeCondition, "enforce", watching)
    assert solved("uncertain_advection", overrides).outcome.status == "ok"
    assert sum(before) > 0 == sum(after)


def test_gamma_saves_a_case_that_algorithm_1_loses():
    overrides = {"entropy.delta_u": 1e-3, "optimizer.tau": 1e-2}
    assert solved("table1", overrides).outcome.status == "realizability_lost"
    assert solved("table1", overrides | modified_cfl(1.1, 1e-3)).outcome.status == "ok"


def test_a_coarse_tolerance_is_noted():
    assert "optimizer.tau is over" in solved(overrides={"optimizer.tau": 0.1}).outcome.notes[0]
    assert not solved().outcome.notes


def test_modified_cfl_refuses_data_on_a_bound():
    with pytest.raises(InputError, match=r"delta_u.*multipliers are infinite.*delta_u > 0"):
        solved("uncertain_advection", modified_cfl(1.5, 0.0))


@pytest.mark.parametrize(
    ("overrides", "cells", "expected", "least_order"),
    [
        ({"scheme.order": 1, "time.cfl": 0.5}, 40, (2.1e-2, 9.5e-3, 4.6e-3, 2.3e-3), 0.9),
        ({}, 40, (5.0e-3, 1.3e-3, 3.3e-4, 9.1e-5), 1.8),
        ({"scheme.order": 5, "entropy.delta_u": 0.1, "optimizer.tau": 1e-13}, 20, None, 4),
    ],
)
def test_orders_on_the_sine_wave(overrides, cells, expected, least_order):
    runs = [solved("sine", overrides | {"domain.cells": cells << n}, errors=True) for n in range(4)]
    errors = np.array([run.summary["errors"]["mean_l1"] for run in runs])
    assert np.log2(errors[:-1] / errors[1:]).min() >= least_order
    if expected:  # τ = Δx² is as large as the error of a step, so the optimizer shows
        np.testing.assert_allclose(errors, expected, rtol=0.06)


@pytest.mark.parametrize("name", INTEGRATORS)
def test_integrators_have_their_declared_order_and_step_limit(name):
    method = INTEGRATORS[name]

    def error(steps):
        """Of u′ = cos(t) u, whose time dependence tests the stage times too."""
        starts, u, dt = [], 1.0, 1 / steps
        for step in range(steps):
            starts.append(u)
            time = step * dt
            for stage in method.stages_after(step):
                euler = u + stage.length * dt * np.cos(time) * u
                u = stage.keep * starts[-1 - stage.lag] + (1 - stage.keep) * euler
                time = (step + stage.time) * dt
        return abs(u - np.exp(np.sin(1)))

    assert np.log2(error(200) / error(400)) == pytest.approx(method.order, abs=0.1)
    for order, courant in ((1, 1), (2, 1 / 2), (5, 1 / 12)):
        scheme = {"order": order, "time_integrator": name}
        steps = solved("sine", {"scheme": scheme, "domain.cells": 40}).outcome.steps
        assert steps == math.ceil(
            2 / courant / {"ssp_multistep": 2 / 3, "ssp_rk42": 3}.get(name, 1)
        )


@pytest.mark.parametrize(
    ("delta_u", "tau"), list(itertools.product([1e-1, 1e-3, 1e-5], [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]))
)
def test_table_1(delta_u, tau):
    overrides = {"entropy.delta_u": delta_u, "optimizer.tau": tau}
    outcome = solved("table1", overrides).outcome
    if tau <= delta_u / 99:
        assert outcome.status == "ok"
    else:
        assert outcome.status == "realizability_lost"
        assert 0 < outcome.failure.excess < tau  # a step moves the moments by less than τ outside
        assert outcome.failure.step == outcome.steps + 1
    recomputed = solved("table1", overrides | {"scheme.realizability": "recompute_moments"})
    assert recomputed.outcome.status == "ok"
