"""Sources that depend on u: fast, stiff, switching, dying out, or narrower than a cell."""

import math

import numpy as np
import pytest
from flows import EVERY_METHOD, ORDERS, SAMPLED, nodes, scalar, slow, xi_of
from marks import slow_if_adaptive
from problems import METHODS, advection
from soak_scalars import in_a_strip
from support import ran

EXACT = {  # u at t = 2, from u at t = 0
    "6*u": lambda u: u * math.exp(12),
    "-u^3": lambda u: u / np.sqrt(1 + 4 * u**2),
    "4*u*(5 - u)/5": lambda u: 5 / (1 + (5 / u - 1) * math.exp(-8)),
    "-1e4*u^2": lambda u: u / (1 + 2e4 * u),
    "1e12*(3 - u)": lambda u: 3 + 0 * u,
    "where(u < 3, 7, 0)": lambda u: 3 + 0 * u,
    "where(u > 1.5, -1e6, 5)": lambda u: 1.5 + 0 * u,
    "where(u < 3, 2, 0.5)": lambda u: 3 + (2 - (3 - u) / 2) / 2,
    "where(abs(u - 4) < 0.2, 0, 90)": lambda u: 3.8 + 0 * u,
    "-3*sqrt(u)": lambda u: 0 * u,
    "-9*(u - 1)^0.2": lambda u: 1 + 0 * u,
    "-sqrt(u)": lambda u: (np.sqrt(u) - 1) ** 2,
    "-4*sign(u)": lambda u: 0 * u,
}


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("source", EXACT)
def test_against_the_exact_solution_in_a_step_per_cell(source, plane):
    config = slow(source, end=2, cells=4)
    found = ran(in_a_strip(config, "x") if plane else config, SAMPLED)
    assert nodes(found, "u")[0] == pytest.approx(EXACT[source](2 + xi_of(found) / 5), 1e-5, 1e-15)
    assert found.outcome.steps <= 50
    assert not found.outcome.warnings


@pytest.mark.parametrize("method", slow_if_adaptive(EVERY_METHOD))
@pytest.mark.parametrize(
    ("source", "order"),
    [("6*u", ORDERS[1]), ("where(u < 3, 7, 0)", ORDERS[0]), ("-3*sqrt(u)", ORDERS[1])],
)
def test_by_every_method(source, method, order):
    # A polynomial dips below 0 while only some nodes have died out.
    text = source.replace("sqrt(u)", "sign(u)*sqrt(abs(u))") if method == "galerkin" else source
    found = ran(slow(text, end=2), EVERY_METHOD[method] | order)
    assert found.mean == pytest.approx(EXACT[source](2.0), 1e-4, 1e-8)
    assert found.summary["mass_drift"] < 1e-5 * max(found.mean.max(), 1)


@pytest.mark.parametrize("source", ["1e7*(sin(3*t) - u)", "where(u < sin(3*t), 1e3, -1e3)"])
def test_a_stiff_source_follows_its_target_without_lag(source):
    found = ran(slow(source, end=1, cells=50), SAMPLED)
    assert found.mean == pytest.approx(math.sin(3), abs=1e-3)


def test_a_front_into_nothing_dies_out():
    config = scalar(advection(1) | {"source": "-4*sqrt(u)"}, 0, 1, boundary="outflow", left=1)
    found = ran(config, ORDERS[1] | SAMPLED)
    exact = np.maximum(1 - 2 * found.result.x, 0) ** 2
    assert found.mean[2:] == pytest.approx(exact[2:], abs=0.005)  # the first cell has no slope


def test_a_source_dies_out_where_products_underflow():
    equation = advection(0) | {"source": "-1e-20*sqrt(u)"}
    found = ran(scalar(equation, "where(x < 0.5, 1, 1e-250)", 1, cells=2), SAMPLED)
    assert found.summary["status"] == "ok"
    assert found.mean[0] == pytest.approx(1)
    assert found.mean[1] == 0


def test_splitting_is_of_second_order():
    def error(cells):
        source = "-u^2*(1 + sin(2*pi*x))"
        config = scalar(advection(1) | {"source": source}, 1, 1, cells=cells)
        return np.abs(ran(config, SAMPLED | ORDERS[1] | {"scheme.limiter": "mc"}).mean - 0.5).mean()

    assert error(80) < error(40) / 3.4


@pytest.mark.parametrize("method", slow_if_adaptive(["collocation", "adaptive"]))
def test_a_source_that_loses_its_value_ends_the_run_there(method):
    found = ran(slow("-1 - sqrt(u)"), {"scheme.method": method})
    assert found.summary["status"] == "realizability_lost"
    assert found.summary["failure"]["xi"]["xi"] < -0.5
    # The least node, at 1.8, takes ∫ du/(1 + √u) to get to 0.
    assert found.outcome.time == pytest.approx(2 * (1.8**0.5 - math.log(1 + 1.8**0.5)), rel=0.01)
    assert any("equation.source has no value beyond u = 0." in n for n in found.outcome.notes)


@pytest.mark.parametrize("method", slow_if_adaptive(EVERY_METHOD))
@pytest.mark.parametrize("order", ORDERS)
def test_a_thin_filter_has_its_whole_strength(order, method):
    equation = advection(2) | {"source": "where(abs(x - 0.4321) < 1e-4, -1000*u, 0)"}
    found = ran(
        scalar(equation, "3 + xi", 1, cells=30, boundary="dirichlet"), EVERY_METHOD[method] | order
    )
    assert found.mean[-5:] == pytest.approx(3 * math.exp(-0.1), rel=6e-3)
    assert not any("narrow" in text for text in found.outcome.warnings)


@pytest.mark.parametrize(
    "source", ["-u*(abs(x - 0.43) < 1e-4)*1e4", "-u^(1e-9 + exp(-1e6*(x - 0.43)^2))"]
)
def test_one_that_a_cell_cannot_stand_for_is_warned_of(source):
    found = ran(scalar(advection(1) | {"source": source}, "3 + xi", 1, cells=30), SAMPLED)
    assert any("narrower than a cell" in text for text in found.outcome.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("((x - 0.417)^2 + (y - 0.633)^2 < 1e-8)", math.pi * 1e-8),
        ("exp(-((x - 0.417)^2 + (y - 0.633)^2)/1e-8)", math.pi * 1e-8),
        ("(abs(x - 0.417) < 1e-4 and abs(y - 0.633) < 1e-3)", 4e-7),
        ("(abs(x + y - 0.913) < 1e-3)", 2e-3 * 0.913),
        ("((x - 0.2 - t/2)^2 + (y - 0.633)^2 < 1e-6)", math.pi * 1e-6),
    ],
)
@pytest.mark.parametrize("factor", ["u", "2"])
def test_a_small_source_in_the_plane(shape, area, factor):
    equation = advection([0, 0]) | {"source": f"{factor}*{shape}*{1e-5 / area}"}
    config = scalar(equation, 2, 1, y_min=0, y_max=1, cells=[6, 6])
    assert ran(config, SAMPLED).mean.mean() - 2 == pytest.approx(2e-5, rel=0.01)


def test_a_source_with_a_pole_on_the_axis():
    """Radial flow, in which x·u is carried along."""
    config = scalar(advection(1) | {"source": "-u/x"}, "x*(1 + xi/2)", 0.3, boundary="outflow")
    found = ran(config, METHODS["collocation"] | ORDERS[1])
    x = found.result.x[40:90]
    assert found.mean[40:90] == pytest.approx((x - 0.3) ** 2 / x, abs=1e-3)


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    ("source", "exact"),
    [
        ("-(4 + xi)*sqrt(u)", lambda x, xi: np.maximum(1 - (4 + xi) * x / 2, 0) ** 2),
        (
            "where(u < 2 + xi/2, 3, 0) - u/2",
            lambda x, xi: np.minimum(6 - 5 * np.exp(-x / 2), 2 + xi / 2),
        ),
        ("1e9*(1 + x*xi - u)", lambda x, xi: 1 + x * xi),
    ],
)
def test_steady_states_of_sources_that_die_out_switch_or_are_stiff(source, exact, start, plane):
    config = scalar(advection(1) | {"source": source}, start, "steady", boundary="outflow")
    config = in_a_strip(config, "x") if plane else config
    found = ran(config, SAMPLED | {"domain.left": 1, "moments.points": 5, "output.check_points": 0})
    assert found.outcome.status == "ok"
    assert found.outcome.steps < 1000
    x = (np.arange(100)[:, None] + 0.5) / 100
    assert nodes(found, "u")[:100] == pytest.approx(exact(x, xi_of(found)), abs=0.025)


def test_a_steady_run_stops_at_the_first_equilibrium_that_growth_reaches():
    found = ran(slow("sin(u)", "0.01*(2 + xi)", "steady"), SAMPLED)
    assert found.mean == pytest.approx(math.pi, rel=1e-3)


def test_a_narrow_source_that_moves_leaves_an_even_track():
    source = "(2 + xi)*exp(-((x - 0.1 - 0.8*t)/1e-3)^2)/(1e-3*sqrt(pi))"
    found = ran(scalar(advection(0) | {"source": source}, 0, 1, cells=20), SAMPLED)
    assert found.mean[2:18] == pytest.approx(2 / 0.8, rel=1e-6)
    assert found.outcome.steps < 60
