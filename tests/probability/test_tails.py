"""Skewed laws, long tails and discrete inputs, against SciPy's distributions and counting."""

import numpy as np
import pytest
from problems import (
    BURGERS,
    METHODS,
    STILL,
    advection,
    expression,
    law,
    normal,
    problem_of,
    samples,
    solution,
    uniform,
)
from scipy import stats
from scipy.special import roots_hermitenorm

from ipm_cli.base.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEVELS = np.array([0.05, 0.5, 0.95, 0.99])
BOTH = ["ipm", "collocation"]
WIDE = law("lognormal", mean=np.exp(0.5), std=np.sqrt(np.e * (np.e - 1)))  # σ = 1, median 1
UNIT = law("lognormal", mean=1, std=1)
DIE = samples([1, 2, 3, 4, 5, 6])


def at_rest(u, keys=None, errors=False, **random):
    return solution(STILL, expression(u), keys, cells=1, errors=errors, **random)


def field(run, name):
    return run.result.field(name)[0]


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    ("table", "u", "reference"),
    [
        (WIDE, "1/k", stats.lognorm(1)),
        (WIDE, "k^2", stats.lognorm(2)),
        (WIDE, "5 + log(k)", stats.norm(5)),
        (normal(0, 1.5), "exp(k)", stats.lognorm(1.5)),
        (law("gamma", shape=0.5, scale=2), "k", stats.gamma(0.5, scale=2)),
        (law("gamma", shape=5, scale=1), "1/k", stats.invgamma(5)),
        (law("weibull", shape=0.7, scale=3), "k", stats.weibull_min(0.7, scale=3)),
        (law("weibull", shape=2, scale=1), "k^2", stats.expon()),
        (law("gumbel", location=50, scale=20), "k", stats.gumbel_r(50, 20)),
        (law("loguniform", lower=1e-6, upper=1e-2), "k", stats.loguniform(1e-6, 1e-2)),
        (law("loguniform", lower=0.1, upper=10), "1/k", stats.loguniform(0.1, 10)),
        (law("beta", alpha=2, beta=200, lower=0, upper=1), "k", stats.beta(2, 200)),
        (normal(0, 1, lower=0), "k", stats.halfnorm()),
        (uniform(0, 1), "(-log(1 - k))^1.25", stats.weibull_min(0.8)),
    ],
)
def test_default_settings_give_the_statistics_of_a_skewed_answer(table, u, reference, method):
    keys = {"output": {"quantiles": LEVELS, "thresholds": reference.ppf(LEVELS)}}
    run = at_rest(u, METHODS[method] | keys, k=table)
    rare = 4e-4 if method == "ipm" else 0  # a barrier at the last node bends the tail
    assert run.mean == pytest.approx(reference.mean(), rel=1e-3)
    assert run.std == pytest.approx(reference.std(), rel=1e-2)
    assert field(run, "quantiles") == pytest.approx(reference.ppf(LEVELS), rel=2e-2)
    assert field(run, "exceedance") == pytest.approx(1 - LEVELS, rel=2e-2, abs=rare)
    assert run.outcome.warnings == []


@pytest.mark.parametrize("method", ["galerkin", "monte_carlo"])
def test_the_other_methods_follow_as_far_as_their_size_allows(method):
    run = at_rest("1/k", METHODS[method], k=WIDE)
    assert run.mean == pytest.approx(1.6487, rel=1e-2)
    assert run.std == pytest.approx(2.1612, rel=0.05)


@pytest.mark.parametrize("method", BOTH)
def test_a_gamma_law_of_small_shape(method):
    keys = METHODS[method] | {"output": {"thresholds": [0.01, 0.1, 1], "quantiles": [0.01, 0.05]}}
    run, reference = at_rest("k", keys, k=law("gamma", shape=0.1, scale=1)), stats.gamma(0.1)
    assert field(run, "exceedance") == pytest.approx(reference.sf([0.01, 0.1, 1]), rel=0.01)
    if method == "collocation":  # twenty decades below the mean
        assert field(run, "quantiles") == pytest.approx(
            reference.ppf([0.01, 0.05]), rel=0.02, abs=0
        )
    else:
        assert "still rough" in run.outcome.notes[0]


@pytest.mark.parametrize(
    "keys",
    [{"moments.degree": degree} for degree in (4, 8, 20, 40)]
    + [{"moments.points": points} for points in (15, 100, 1000)],
)
def test_a_larger_size_keeps_the_answer_the_bounds_and_the_step(keys):
    def burgers(keys):
        problem = problem_of(BURGERS, expression("k"), keys, k=UNIT)
        return *problem.bounds, problem.speed, problem.tau

    run = at_rest("k", keys | {"output.thresholds": [1.0]}, k=UNIT)
    assert (run.mean[0], run.std[0]) == pytest.approx((1, 1), rel=1e-3)
    assert field(run, "exceedance") == pytest.approx(0.3386, rel=0.005)
    assert burgers(keys) == pytest.approx(burgers({}))
    assert burgers(keys)[1] < 60


def test_a_tail_that_holds_variance_is_followed_but_does_not_set_tau():
    plain, squared = (problem_of(STILL, expression(u), k=WIDE) for u in ("sqrt(k)", "k^2"))
    assert np.log([plain.rule.points.max(), squared.rule.points.max()]) == pytest.approx([4.5, 7])
    assert squared.tau < 1e-12 * squared.bounds[1]


def test_a_speed_with_a_tail_is_taken_no_farther_than_probability_counts():
    problem = problem_of(advection("k"), expression("x"), {"moments.points": 400}, k=WIDE)
    assert problem.speed == pytest.approx(np.exp(4.5))


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("points", [7, 40, 400, 1000])
def test_a_named_gauss_rule_stays_hermites(points, method):
    keys = METHODS[method] | {"moments.quadrature": "gauss", "moments.points": points}
    run = at_rest("tanh(k)^2", keys, k=normal())
    nodes, weights = roots_hermitenorm(points)
    assert run.result.header.rule.points[:, 0] == pytest.approx(nodes, abs=1e-9)
    assert run.mean == pytest.approx(np.tanh(nodes) ** 2 @ weights / weights.sum(), abs=1e-9)


def test_a_named_rule_that_misses_the_law_is_warned_of():
    run = at_rest("1/k", {"moments.quadrature": "gauss"}, k=WIDE)
    assert run.mean[0] < 1
    assert all("Leave out moments.quadrature" in text for text in run.outcome.warnings[:2])
    assert run.outcome.xi_error > 0.3


def test_data_that_fail_in_the_far_tail_keep_the_gauss_rule_that_ends_before_it():
    run = at_rest("sqrt(4 + k)", {"moments.degree": 2}, k=normal())
    assert run.result.config.moments.quadrature == "gauss"
    assert '"auto" is refused' in run.outcome.notes[0]
    assert run.mean == pytest.approx(1.983, abs=1e-3)


@pytest.mark.parametrize("method", ["ipm", "collocation", "monte_carlo"])
def test_an_infinite_variance_is_warned_of(method):
    run = at_rest("1/k", METHODS[method], k=law("gamma", shape=1.5, scale=1))
    assert "may be infinite" in run.outcome.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("others", [{}, {"b": uniform()}, {"b": normal(), "c": normal()}])
@pytest.mark.parametrize(
    ("table", "shift", "reference"),
    [
        (normal(0, 0.2), "s", stats.norm(0, 0.2)),
        (normal(0, 0.2, lower=-5, upper=5), "s", stats.norm(0, 0.2)),
        (WIDE, "s/9 - 0.5", stats.lognorm(1, -0.5, 1 / 9)),
    ],
)
def test_a_shock_at_a_place_with_tails(table, shift, reference, others):
    keys = METHODS["collocation"] | {"output": {"thresholds": [1.0], "check_points": 0}}
    data = expression(f"where(x < {shift}, 2, 0)")
    run = solution(BURGERS, data, keys, cells=100 if others else 400, end=0.1, s=table, **others)
    exact = reference.sf(run.result.x - 0.1)
    assert run.result.field("exceedance")[:, 0] == pytest.approx(exact, abs=0.05)


def test_ipm_places_a_normal_shock():
    keys = {"domain": {"x_min": -1, "x_max": 2, "cells": 300}, "output.thresholds": [1.0]}
    run = solution(BURGERS, expression("where(x < s, 2, 0)"), keys, s=normal(0, 0.2))
    exact = stats.norm(0.5, 0.2).sf(run.result.x)
    assert run.mean == pytest.approx(2 * exact, abs=0.05)
    assert run.result.field("exceedance")[:, 0] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("method", BOTH)
def test_a_flood_with_a_lognormal_mobility_ratio(method):
    keys = {"domain": {"x_min": 0, "x_max": 3, "cells": 150, "left": 1.0, "right": "outflow"}}
    keys |= {"output.thresholds": [0.1], "scheme.samples": 2048}
    flood = {"kind": "buckley_leverett", "mobility_ratio": "M"}
    run = solution(flood, expression(0), keys | METHODS[method], end=1, M=UNIT)
    # Plain solves on this grid; without its diffusion they would be 0.899, 0.277 and 0.175.
    assert run.result.field("exceedance")[[55, 70, 75], 0] == pytest.approx(
        [0.945, 0.336, 0.216], abs=0.025
    )


def test_many_skewed_samples_get_nodes_among_their_small_values():
    values = np.random.default_rng(0).lognormal(0, 1.5, 2000)
    run = at_rest("1/k", k=samples(values))
    assert run.mean == pytest.approx((1 / values).mean(), rel=1e-3)
    assert run.std == pytest.approx((1 / values).std(), rel=1e-2)


@pytest.mark.parametrize("method", ["ipm", "galerkin", "collocation"])
@pytest.mark.parametrize("moments", [{}, {"degree": 1}, {"degree": 9}, {"points": 5}])
def test_a_die_is_counted(moments, method):
    output = {"thresholds": [1, 2, 3, 4, 5, 6], "quantiles": [0.01, 0.2, 0.5, 0.51, 0.99]}
    run = at_rest("k", {"moments": moments, "output": output} | METHODS[method], k=DIE)
    assert field(run, "exceedance") == pytest.approx(np.arange(5, -1, -1) / 6, abs=1e-12)
    assert field(run, "quantiles") == pytest.approx([1, 2, 3, 4, 6], abs=1e-7)


@pytest.mark.parametrize("method", BOTH)
def test_several_discrete_variables_are_counted(method):
    rare = law("discrete", values=[10, 0, 3, 7], probabilities=[0.001, 0.699, 0.3, 0])
    keys = METHODS[method] | {"output.thresholds": [7, 10, 12, 15, 20]}
    run = at_rest("a + b + k", keys, a=DIE, k=rare, b=DIE)
    sums = np.add.outer(np.add.outer(range(1, 7), range(1, 7)).ravel(), [10, 0, 3])
    exact = [(sums > c).mean(axis=0) @ [0.001, 0.699, 0.3] for c in (7, 10, 12, 15, 20)]
    assert field(run, "exceedance") == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("quadrature", ["auto", "gauss"])
def test_a_yes_or_no_caps_only_its_own_degree(quadrature):
    keys = {"moments.quadrature": quadrature, "output.thresholds": [6]}
    run = at_rest("1 + 11*k + a", keys, k=samples([0] * 9 + [1]), a=uniform(0, 1))
    assert run.outcome.problem.basis.degrees == [1, 4]
    assert (run.mean[0], run.std[0]) == pytest.approx((2.6, (121 * 0.09 + 1 / 12) ** 0.5), rel=1e-4)
    assert field(run, "exceedance") == pytest.approx(0.1, abs=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (law("discrete", values=[1, 2], probabilities=[0.5, 0.4]), "probabilities.*add up to 0.9"),
        (law("discrete", values=[1, 2], probabilities=[1]), "probabilities.*length is 1"),
        (law("discrete", values=[1, 2], probabilities=[1.5, -0.5]), r"probabilities\[0\] = 1.5"),
        (law("loguniform", lower=0, upper=1), "random.k.lower = 0.*above 0"),
        (law("weibull", shape=-1, scale=1), "random.k.shape = -1.*above 0"),
        (law("gumbel", scale=1), "random.k.location.*missing"),
    ],
)
def test_bad_laws_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        problem_of(STILL, expression("k"), k=table)
