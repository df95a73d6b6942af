"""The compiled closure: its ansatz, its independence of lanes and threads, and its endurance."""

import numpy as np
import plain_ipm
import pytest
from flows import scalar
from problems import uniform
from scipy.special import expit
from support import closure_of, ran, solved

from ipm_cli.base.compiled import threads
from ipm_cli.closure.entropies import Entropy
from ipm_cli.closure.realizability import distance_outside
from ipm_cli.solver.scalar.transport import Transport


def test_bounded_barrier_gap_is_the_logistic_function_to_round_off():
    states = np.linspace(-79, 79, 20001)
    gaps = Entropy("bounded_barrier", 0, 1).gaps(states)
    np.testing.assert_allclose(gaps, expit(-np.abs(states)), rtol=1e-15)


def bounded_barrier(u):
    return (u - 3) * np.log(u - 3) + (12 - u) * np.log(12 - u)


def power_entropy(k):
    middle, at_data = bounded_barrier(7.5), bounded_barrier(11.9)
    return lambda u: ((bounded_barrier(u) - middle) / (at_data - middle)) ** k


@pytest.mark.parametrize(
    ("name", "k", "s"),
    [
        ("bounded_barrier", 1, bounded_barrier),
        ("log_barrier", 1, lambda u: -np.log(u - 3) - np.log(12 - u)),
        *(("bounded_barrier_power", k, power_entropy(k)) for k in (1, 2, 3)),
    ],
)
def test_ansatz_inverts_the_derivative_of_the_papers_entropy(name, k, s):
    entropy = Entropy(name, 3.0, 12.0, k, margin=0.1)
    u = np.r_[3 + 1e-9, np.linspace(3.01, 7, 30), np.linspace(8, 11.99, 30), 12 - 1e-9]
    derivative = s(u + 1e-30j).imag / 1e-30
    np.testing.assert_allclose(
        entropy.values(derivative / entropy.multiplier_scale), u, atol=1e-5 if k > 1 else 1e-13
    )


def test_log_barrier_keeps_its_digits_at_the_middle_and_near_the_bounds():
    gaps = Entropy("log_barrier", 0, 1).gaps(np.array([0, 1e-9, 1e15]))
    np.testing.assert_allclose(gaps, [0.5, 0.5 - 1e-9 / 8, 1e-15], rtol=1e-14)


@pytest.mark.parametrize("entropy", ["bounded_barrier", "log_barrier"])
@pytest.mark.parametrize("realizability", ["recompute_moments", "none"])
def test_kernel_agrees_with_the_plain_solver(entropy, realizability):
    run = solved(
        overrides={
            "entropy": {"kind": entropy, "delta_u": 0.5},
            "optimizer.tau": 1e-11,
            "scheme.realizability": realizability,
        }
    )
    plain = plain_ipm.PlainClosure(4, 40, 2.5, 12.5, 1e-11, entropy)
    values = plain_ipm.ramp_averages(160, plain.xi)
    moments = plain_ipm.solve(plain, values, 100, 0.08, recompute=realizability != "none")
    np.testing.assert_allclose(run.result.field("moments"), moments[1:-1], rtol=0, atol=1e-7)
    stored, _ = plain.ansatz(run.result.field("multipliers"))
    np.testing.assert_allclose(plain.project(stored), moments[1:-1], rtol=0, atol=1e-7)


def test_second_order_agrees_with_the_plain_solver():
    settings = {"entropy.delta_u": 0.1, "optimizer.tau": 1e-12, "time.end": 0.5}
    run = solved("sine", settings | {"equation": {"kind": "burgers"}})
    plain, steps = plain_ipm.PlainClosure(2, 40, -1.1, 1.1, 1e-12), 66
    values = plain_ipm.sine_averages(80, plain.xi)
    moments = plain_ipm.solve(plain, values, steps, 0.5 / steps * 40, order=2, periodic=True)
    assert run.outcome.steps == steps
    np.testing.assert_allclose(run.result.field("moments"), moments, rtol=0, atol=1e-8)


def fronts(xi):
    """Steps and ramps of every steepness, which take very different numbers of iterations."""
    rng = np.random.default_rng(1)
    return np.clip(
        (xi - rng.uniform(-1.2, 1.2, (101, 1))) * 10 ** rng.uniform(-1, 2, (101, 1)), 0, 1
    )


@pytest.mark.parametrize(("degree", "points"), [(4, 40), (9, 80)])
def test_a_cell_does_not_depend_on_its_lane_or_its_batch(degree, points):
    together, shuffled, alone = (closure_of(fronts, degree, points, tau=1e-11) for _ in range(3))
    cells = np.arange(101)
    assert together.close(cells, 0) is None
    shuffled.close(np.random.default_rng(2).permutation(cells), 0)
    for cell in cells:
        alone.close(cells[cell : cell + 1], 0)
    for other in (shuffled, alone):
        assert np.array_equal(other.multipliers, together.multipliers)
        assert np.array_equal(other.nodes, together.nodes)
        assert other.iterations == together.iterations


@pytest.mark.parametrize("overrides", [{}, {"scheme.order": 2}, {"entropy.kind": "quadratic"}])
def test_the_thread_count_changes_no_bit(monkeypatch, overrides):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1)
    one, three = (solved(overrides=overrides, threads=count) for count in (1, 3))
    assert np.array_equal(one.result.states(), three.result.states())
    assert one.outcome.extremes == three.outcome.extremes
    assert one.outcome.mass_drift == three.outcome.mass_drift


@pytest.mark.parametrize(
    "scheme",
    [
        {},
        {"order": 2},
        {"order": 2, "time_integrator": "heun"},
        {"order": 5},
        {"realizability": "modified_cfl", "gamma": 1.1},
        {"realizability": "none"},
        {"method": "collocation", "order": 2},
    ],
)
@pytest.mark.usefixtures("stage_by_stage")
def test_skipping_resting_cells_changes_no_bit(monkeypatch, scheme):
    overrides = {
        "scheme": scheme,
        "entropy.delta_u": 0.1,
        "output.times": [0.011],
        "time.end": 0.05,
    }
    find_busy, counts = Transport.busy_cells, []

    def counting(self, number):
        counts.append(len(cells := find_busy(self, number)))
        return cells

    monkeypatch.setattr(Transport, "busy_cells", counting)
    skipping = solved(overrides=overrides)
    monkeypatch.setattr(Transport, "busy_cells", lambda self, _: find_busy(self, -10))
    thorough = solved(overrides=overrides)
    assert np.median(counts) < 140
    assert np.array_equal(skipping.result.states(), thorough.result.states())
    assert np.array_equal(skipping.mean, thorough.mean)


@pytest.mark.parametrize(
    ("cells", "degree", "points", "tau"),
    [
        (640, 4, 40, 1e-7),
        (1000, 4, 40, 1e-7),
        (2000, 4, 40, 1e-7),
        (500, 9, 64, 1e-7),
        (700, 2, 5, 1e-10),
        *(
            (60, degree, points, 1e-10)
            for degree in (0, 1, 6, 13, 20)
            for points in (degree + 1, 64)
        ),
    ],
)
def test_finishes_on_the_edge_of_the_realizable_set(cells, degree, points, tau):
    moments = {"degree": degree, "points": points}
    run = solved(overrides={"domain.cells": cells, "moments": moments, "optimizer.tau": tau})
    assert run.outcome.status == "ok"
    assert 3 <= run.outcome.extremes[0] <= run.outcome.extremes[1] <= 12


def test_the_linear_program_measures_the_distance_outside():
    closure = closure_of(lambda xi: 1.0 * (xi > 0)[None], 1, 40)
    step = closure.moments[0]  # no function in [0, 1] with this mean has a larger first moment

    def outside(moments):
        return distance_outside(np.array(moments), closure.projector, 0.0, 1.0)

    assert outside(step) == outside([0.5, 0.1]) == outside([1.0, 0.0]) == 0
    assert outside(step + np.array([0, 1e-8])) == pytest.approx(1e-8, rel=0.01)
    assert 0.1 < outside([1.25, 0.0]) <= 0.25


def test_the_default_tolerance_has_no_cliff_at_a_high_degree():
    config = scalar(
        {"kind": "traffic"},
        "where(x < 0.5 + 0.1*a, 0.2 + 0.1*b, 0.9)",
        0.2,
        cells=40,
        boundary="outflow",
    )
    config |= {"random": {"a": uniform(), "b": uniform()}, "output": {"errors": False}}
    default, loose = (ran(config, {"moments.degree": 8, "optimizer.tau": t}) for t in (None, 1e-7))
    assert default.outcome.newton_iterations < 2 * loose.outcome.newton_iterations
    assert default.outcome.mass_drift < 1e-6
    np.testing.assert_allclose(default.mean, loose.mean, atol=2e-3)
