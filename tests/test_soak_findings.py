"""Configs on which the soak once failed, each cut down to its cause."""

import tracemalloc

import pytest
from support import solved

from ipm_cli.base.errors import InputError

UNIT_DOMAIN = {"x_min": 0, "x_max": 1, "cells": 20, "boundary": "outflow"}
PULSE = {"kind": "expression", "u": "where(abs(x - 0.5) < 0.2 + 0.1*xi, 1, 0)"}
STEPS = {
    "kind": "piecewise_linear",
    "x": [f"{x} + 0.25*log(xi)" for x in (0.2, 0.3, 0.31, 0.33, 0.66)],
    "u": [1, 0.5, 0.5, 0.3, 1],
}


@pytest.mark.parametrize(
    "overrides",
    [
        # Curvature below what Cholesky resolves
        {"initial_condition": PULSE, "moments": {"degree": 9, "points": 80}, "domain.cells": 80},
        # Far nodes of tiny weight, which Newton's model does not see coming
        {
            "initial_condition": STEPS,
            "random.xi": {"distribution": "lognormal", "mean": 1.0, "std": 0.2},
            "entropy": {"kind": "log_barrier", "delta_u": 1e-5},
            "moments": {"degree": 16, "points": 100, "quadrature": "gauss"},
        },
    ],
)
def test_hard_dual_problems_are_solved(overrides):
    settings = {"domain": UNIT_DOMAIN, "time.end": 0.1, "optimizer.tau": 1e-10}
    assert solved(overrides=settings | overrides).outcome.status == "ok"


def test_multipliers_stay_small_enough_to_give_back_the_moments():
    lognormal = {"distribution": "lognormal", "mean": 1.0, "std": 0.2}
    settings = {
        "domain": UNIT_DOMAIN,
        "time.end": 0.5,
        "optimizer.tau": 1e-5,
        "random.xi": lognormal,
    }
    run = solved(
        overrides=settings
        | {
            "initial_condition": STEPS,
            "moments": {"degree": 15, "points": 17, "quadrature": "gauss"},
        }
    )
    assert run.nodes @ run.result.header.rule.weights == pytest.approx(run.mean, abs=1e-7)


def test_galerkin_stops_when_a_far_node_would_make_it_crawl():
    lognormal = {"distribution": "lognormal", "mean": 1.0, "std": 0.2}
    settings = {"domain": UNIT_DOMAIN, "entropy.kind": "quadratic", "random.xi": lognormal}
    with pytest.raises(InputError, match=r"overshoots.*bounded_barrier"):
        solved(
            overrides=settings
            | {
                "initial_condition": STEPS,
                "moments": {"degree": 7, "points": 64, "quadrature": "gauss"},
            }
        )


@pytest.mark.slow
def test_the_exact_solution_of_a_jump_that_moves_with_xi_needs_little_memory():
    overrides = {"equation": {"kind": "custom", "flux": "u^3"}, "initial_condition": PULSE}
    tracemalloc.start()
    summary = solved(
        overrides=overrides | {"domain": UNIT_DOMAIN, "time.end": 0.02}, errors=True
    ).summary
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert summary["errors"]["mean_l1"] < 0.05
    assert peak < 600e6
