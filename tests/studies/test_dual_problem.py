"""`ipm_cli.Closure`, against plain NumPy and linear programs."""

import numpy as np
import pytest
from plain_rivals import Burgers
from scipy.optimize import linprog, minimize
from support import solved

from ipm_cli import Closure

BOUNDS = {"lower": 2.9, "upper": 12.1}
BARRIER = "(u - lower)*log(u - lower) + (upper - u)*log(upper - u)"


@pytest.mark.parametrize("entropy", ["bounded_barrier", BARRIER])
def test_it_finds_the_multipliers_that_made_the_moments(entropy):
    closure, plain = Closure(4, 40, entropy, **BOUNDS), Burgers(4, 40)
    multipliers = np.random.default_rng(0).normal(size=(300, 5)) / 2
    values = plain.ansatz(multipliers @ plain.phi.T)[0]
    fit = closure.solve(closure.project(values))
    assert np.array([closure.nodes, closure.weights]) == pytest.approx(
        np.array([plain.xi, plain.weights])
    )
    assert fit.solved.all()
    assert not fit.distance.any()
    assert 0 < fit.iterations.min() <= fit.iterations.max() < 20
    assert fit.multipliers == pytest.approx(multipliers, abs=1e-5)
    assert fit.evaluate(closure.nodes) == pytest.approx(values, abs=1e-6)
    one = closure.solve(closure.project(values[7]))
    assert (one.solved, one.distance, one.multipliers.shape) == (True, 0.0, (5,))
    assert one.evaluate(0.3) == pytest.approx(fit.evaluate(0.3)[7], rel=1e-14)


def test_it_flags_just_the_moments_that_no_function_has():
    closure, plain = Closure(4, 40, **BOUNDS), Burgers(4, 40)
    moments = np.random.default_rng(1).normal([7.5, 0, 0, 0, 0], 1.7, size=(60, 5))
    fit, matrix = closure.solve(moments), plain.project(np.eye(40)).T
    feasible = [
        linprog(np.zeros(40), A_eq=matrix, b_eq=m, bounds=(2.9, 12.1)).success for m in moments
    ]
    assert fit.solved.tolist() == feasible
    assert 10 < sum(feasible) < 50
    assert np.isnan(fit.evaluate([0, 1])).all(axis=1).tolist() == (fit.distance > 0).tolist()
    worst = moments[fit.distance.argmax()]
    nearest = minimize(
        lambda u: (np.sum((matrix @ u - worst) ** 2), 2 * (matrix @ u - worst) @ matrix),
        np.full(40, 7.5),
        jac=True,
        bounds=[(2.9, 12.1)] * 40,
        tol=1e-15,
    )
    assert fit.distance.max() == pytest.approx(np.sqrt(nearest.fun), rel=1e-5)
    assert closure.solve([13.1, 0, 0, 0, 0]).distance == pytest.approx(1)
    assert Closure(4, 40, **BOUNDS, regularization=1e-4).solve(np.r_[7.5, worst[1:]]).solved


def test_it_is_the_closure_of_a_run():
    random = {
        "a": {"distribution": "normal", "mean": 0, "std": 0.1},
        "xi": {"distribution": "beta", "alpha": 2, "beta": 3, "lower": -1, "upper": 1},
    }
    keys = {
        "random": random,
        "initial_condition.u": ["11 + sin(a)", 3],
        "entropy": {"kind": "log_barrier", "lower": 2, "upper": 13},
    }
    done = solved(
        "burgers_ic1", keys | {"moments": {"degree": 2}, "optimizer.tau": 1e-11, "domain.cells": 20}
    )
    closure = Closure(2, None, "log_barrier", 2, 13, random)
    fit = closure.solve(done.result.field("moments"))
    assert fit.multipliers == pytest.approx(done.result.field("multipliers"), abs=1e-6)
    assert fit.evaluate(closure.nodes) == pytest.approx(done.nodes, abs=1e-6)


def test_entropies_without_barriers():
    assert Closure(2, entropy="quadratic").solve([1, 2, 0]).evaluate(0.5) == pytest.approx(
        1 + 3**0.5
    )
    closure = Closure(1, entropy="u*log(u) - u", lower=0.5, upper=2)
    fit = closure.solve([closure.project(np.exp(3 * closure.nodes)), [-1, 0]])
    assert fit.multipliers[0] == pytest.approx([0, 3**0.5], abs=1e-6)
    assert fit.distance == pytest.approx([0, 1])


@pytest.mark.parametrize(
    "moments",
    [[1, 2], np.ones((2, 2, 5)), [7, 0, np.nan, 0, 0], [[7] * 5, [7]], 7, "a", [np.inf] * 5],
)
def test_wrong_moments_are_refused(moments):
    with pytest.raises(ValueError, match="moments"):
        Closure(**BOUNDS).solve(moments)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "lower"),
        (BOUNDS | {"points": 3}, "at least 5"),
        (BOUNDS | {"entropy": "-u^2"}, "convex"),
        (BOUNDS | {"entropy": "barrier"}, "Did you mean"),
        ({"lower": 2, "upper": 1}, "above"),
    ],
)
def test_wrong_settings_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        Closure(**keys)
