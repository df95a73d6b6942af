"""Scalar laws with sources, or parameters of x and t, against their characteristics."""

import math

import numpy as np
import pytest
from flows import ORDERS, nodes, scalar, xi_of
from problems import METHODS
from support import ran


def errors(config, overrides, exact, cells=(50, 100)):
    """The mean error at the nodes, on two grids."""
    runs = [ran(config, overrides | {"domain.cells": count}) for count in cells]
    return [np.abs(nodes(r, "u") - exact(r.result.x[:, None], xi_of(r))).mean() for r in runs]


@pytest.mark.parametrize(("order", "gain"), list(zip(ORDERS, (1.8, 3), strict=True)))
@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        (
            {"velocity": 1, "source": "-(1 + xi/2)*u"},
            lambda x, xi: (2 + np.sin(2 * np.pi * (x - 0.5))) * np.exp(-(1 + xi / 2) / 2),
        ),
        (
            {"velocity": 1, "source": "(2 + xi)*t"},
            lambda x, xi: 2 + np.sin(2 * np.pi * (x - 0.5)) + (2 + xi) / 8,
        ),
        (
            {"velocity": "(2 + xi/9)*t"},
            lambda x, xi: 2 + np.sin(2 * np.pi * (x - (2 + xi / 9) / 8)),
        ),
    ],
    ids=["decay", "supply", "velocity of t"],
)
def test_convergence_to_the_exact_solution(equation, exact, order, gain):
    config = scalar({"kind": "advection"} | equation, "2 + sin(2*pi*x)", 0.5)
    coarse, fine = errors(config, order | {"moments.degree": 8, "entropy.delta_u": 0.5}, exact)
    assert fine < coarse / gain
    assert fine < 2 * math.pi / 100  # the data change by this much over one cell


@pytest.mark.parametrize("method", METHODS.values())
def test_a_velocity_of_x_compresses_beyond_the_data(method):
    equation = {"kind": "advection", "velocity": "-(1 + xi/4)*x"}
    config = scalar(equation, 1, 1, x_min=-1, boundary="outflow")
    found = ran(config, method | ORDERS[1])
    assert found.mean == pytest.approx(4 * math.e * math.sinh(0.25), rel=2e-3)
    assert found.summary["bounds"] is None


@pytest.mark.parametrize("entropy", [{}, {"kind": "log_barrier", "delta_u": 1e-3}])
def test_a_front_with_decay_stays_realizable_and_within_its_data(entropy):
    equation = {"kind": "burgers", "source": "-u"}
    config = scalar(equation, "where(x < 0.3 + 0.1*xi, 1, 0)", 0.5, boundary="outflow")
    found = ran(config | {"entropy": entropy})
    assert found.outcome.status == "ok"
    margin = 0.1 * bool(entropy)
    assert -margin <= found.outcome.extremes[0] <= found.outcome.extremes[1] <= 1 + margin
    assert any("bounds follow" in note for note in found.outcome.notes)


def test_a_stiff_decay_neither_oscillates_nor_blows_up():
    found = ran(scalar({"kind": "burgers", "source": "-(900 + 99*xi)*u"}, 1, 0.01, cells=4))
    assert found.outcome.extremes[0] >= 0
    assert found.mean == pytest.approx(math.exp(-9) * math.sinh(0.99) / 0.99, rel=1e-3)


def test_a_short_narrow_spill_is_taken_in_whole():
    spill = "(2 + xi)*1e6*(abs(x - 0.3) < 1e-4)*(abs(t - 0.21) < 1e-4)"
    found = ran(scalar({"kind": "advection", "velocity": 1, "source": spill}, 0, 0.5))
    assert found.mean.mean() == pytest.approx(0.08, rel=1e-6)


def test_traffic_queues_at_a_wall_and_none_is_lost():
    found = ran(scalar({"kind": "traffic"}, "0.3 + 0.1*xi", 3, boundary="wall"))
    assert found.mean.mean() == pytest.approx(0.3, abs=1e-7)
    assert found.mean[[0, -1]] == pytest.approx([0, 1], abs=1e-2)


def test_check_foresees_the_steps():
    config = scalar({"kind": "advection", "velocity": "3 + x", "source": "-u"}, "1 + xi", 0.5)
    found = ran(config)
    assert sum(found.outcome.problem.step_counts) == pytest.approx(found.outcome.steps, rel=0.05)


def test_an_infinite_wave_speed_is_refused():
    with pytest.raises(ValueError, match="wave speed inf"):
        ran(scalar({"kind": "custom", "flux": "sqrt(u)", "source": 1}, "(x < 0.5)*(2 + xi)", 1))


def test_a_blow_up_is_no_result():
    config = scalar({"kind": "advection", "velocity": 1, "source": "u^2"}, "2 + xi", 1, cells=4)
    with pytest.raises(ValueError, match=r"equation.source.*without bound near t = 0\.3[34]"):
        ran(config)
