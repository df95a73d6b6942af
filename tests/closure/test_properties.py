"""What the theory promises for any data, flux, entropy, degree, order and tolerance."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import closure_of, solved

from ipm_cli.probability.laws import Beta, Normal, Uniform


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True, database=None)


def hundredths(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


FLUXES = ["u^2/2", "(0.2 + xi)*u", "u*(1 - u)", "u^2/(u^2 + (1 + xi/2)*(1 - u)^2)", "u^3 - xi*u"]
BARRIERS = [
    {"kind": "bounded_barrier", "delta_u": 0.0},
    {"kind": "bounded_barrier", "delta_u": 0.01},
    {"kind": "log_barrier", "delta_u": 0.001},
    {"kind": "bounded_barrier_power", "k": 2, "delta_u": 0.01},
]
WIDE = [{"kind": "bounded_barrier", "delta_u": 0.2}, {"kind": "log_barrier", "delta_u": 0.2}]


@st.composite
def problems(
    draw, entropies=BARRIERS, orders=(1, 2, 5), taus=(1e-1, 1e-3, 1e-7, 1e-10), periodic=False
):
    places = sorted(draw(st.lists(hundredths(-0.8, 0.8), min_size=2, max_size=5)))
    levels = [draw(hundredths(0, 1)) for _ in places]
    states = [f"{level} + {draw(st.sampled_from([0, 0.1]))}*xi" for level in levels]
    assume(max(levels) - min(levels) > 0.1)  # a τ beyond the range of the data is refused
    shift, degree, order = (
        draw(hundredths(0, 0.2)),
        draw(st.integers(0, 8)),
        draw(st.sampled_from(orders)),
    )
    boundary = (
        "periodic" if periodic else draw(st.sampled_from(["dirichlet", "periodic", "outflow"]))
    )
    return {
        "equation": {
            "kind": "custom",
            "flux": draw(st.sampled_from(FLUXES)),
            "numerical_flux": draw(st.sampled_from(["godunov", "rusanov"])),
        },
        "initial_condition": {
            "kind": "piecewise_linear",
            "x": [f"{place} + {shift}*xi" for place in places],
            "u": states,
        },
        "domain": {
            "x_min": -1,
            "x_max": 1,
            "cells": draw(st.integers(2, 24)),
            "boundary": boundary,
        },
        "time": {"end": {1: 0.8, 2: 0.3, 5: 0.05}[order]},
        "entropy": draw(st.sampled_from(entropies)),
        "moments": {"degree": degree, "points": degree + draw(st.integers(1, 12))},
        "scheme": {
            "order": order,
            "limiter": draw(st.sampled_from(["minmod", "mc", "van_leer", "superbee"])),
        },
        "optimizer": {"tau": draw(st.sampled_from(taus))},
    }


def masses(run):
    """∫ u dx of every moment, at every snapshot."""
    return run.result.field("moments", slice(None)).sum(axis=1) * run.result.model.grid.dx


@examples(40)
@given(problems())
def test_recomputed_moments_stay_realizable_and_values_stay_in_the_bounds(problem):
    run = solved(overrides=problem)
    lower, upper = run.outcome.problem.bounds
    assert run.outcome.status == "ok"
    assert lower <= run.outcome.extremes[0] <= run.outcome.extremes[1] <= upper
    assert lower <= run.mean.min() <= run.mean.max() <= upper


@examples(25)
@given(problems())
def test_the_scheme_keeps_the_bounds_without_any_entropy(problem):
    run = solved(overrides=problem | {"entropy": {}, "scheme.method": "collocation"})
    lower, upper = run.outcome.problem.bounds
    assert lower <= run.outcome.extremes[0] <= run.outcome.extremes[1] <= upper
    assert run.outcome.mass_drift < 1e-13


@examples(15)
@given(problems(WIDE, taus=(1e-3, 1e-7), periodic=True))
def test_algorithm_1_conserves_every_moment(problem):
    start, end = masses(solved(overrides=problem | {"scheme.realizability": "none"}))
    np.testing.assert_allclose(end, start, rtol=0, atol=1e-13)


@examples(15)
@given(problems(periodic=True))
def test_algorithm_2_conserves_within_tau_per_closure(problem):
    run = solved(overrides=problem)
    start, end = masses(run)
    closures = run.outcome.steps * run.outcome.problem.settings.integrator.most_stages
    assert np.linalg.norm(end - start) <= 2 * closures * problem["optimizer"]["tau"]


@examples(15)
@given(problems(BARRIERS[1:], orders=(1,), taus=(1e-12,), periodic=True))
def test_total_entropy_does_not_rise(problem):
    run = solved(overrides=problem | {"output.times": np.linspace(0.1, 0.7, 7).tolist()})
    result, header = run.result, run.result.header
    at_nodes = result.ansatz.on_rule(header.rule)
    totals = [
        (header.entropy.density(at_nodes(result.states(n))) @ header.rule.weights).mean()
        for n in range(len(result.times))
    ]
    assert np.diff(totals).max() <= 1e-8


@examples(15)
@given(problems(WIDE, taus=(1e-12,)))
def test_mirroring_x_mirrors_the_result(problem):
    data = problem["initial_condition"]
    mirrored = problem | {
        "equation.flux": f"-({problem['equation']['flux']})",
        "initial_condition.x": [f"-({x})" for x in reversed(data["x"])],
        "initial_condition.u": data["u"][::-1],
    }
    moments, reflected = (solved(overrides=p).result.field("moments") for p in (problem, mirrored))
    np.testing.assert_allclose(reflected[::-1], moments, rtol=0, atol=1e-8)


@examples(150)
@given(
    st.integers(0, 20),
    st.integers(1, 60),
    st.lists(
        st.sampled_from([0.0, 1.0, 1e-13, 1 - 1e-9]) | st.floats(0, 1), min_size=1, max_size=12
    ),
    st.sampled_from([("bounded_barrier", 0.0, 1.0), ("log_barrier", -1e-7, 1 + 1e-7)]),
    st.sampled_from([Uniform(-1, 1), Beta(0, 1, 2, 5), Normal(0, 1)]),
    st.sampled_from([0, 1, 1e3, 1e9]),
    st.sampled_from([1e-3, 1e-7, 1e-10]),
)
def test_the_dual_solver_converges_from_any_start(degree, extra, levels, entropy, law, size, tau):
    def steps(xi):
        return np.array(levels)[np.arange(len(xi)) * len(levels) // len(xi)][None]

    closure = closure_of(steps, degree, degree + extra, entropy, tau, law)
    closure.multipliers[:] = size * np.random.default_rng(extra).normal(size=degree + 1)
    assert closure.close(np.array([0]), 1) is None
    assert np.linalg.norm(closure.nodes @ closure.projector.T - closure.moments) < tau + 1e-14
    assert entropy[1] <= closure.nodes.min() <= closure.nodes.max() <= entropy[2]
