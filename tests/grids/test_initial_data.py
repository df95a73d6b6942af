"""Cell averages of the data, and the bounds that follow from the data."""

import numpy as np
import pytest
from problems import (
    BURGERS,
    STILL,
    expression,
    jump,
    lines,
    model_of,
    normal,
    problem_of,
    solution,
    uniform,
)
from scipy.integrate import quad
from scipy.special import erf

from ipm_cli.base.errors import InputError
from ipm_cli.config.problem.notes import notes_on

XI = np.array([-1.0, -0.37, 0.0, 0.5, 0.913])
PROFILE = {"kind": "table", "x_values": [-0.5, 0, 0, 0.3, 2], "u_values": [1, 3, 2, -1, 16]}


def averages(initial, cells):
    model = model_of(STILL, initial, cells=cells)
    edges = model.grid.edges()[:, None]
    found = model.initial.averages(edges[:-1], edges[1:], {"xi": XI})
    return np.broadcast_to(found, (cells, len(XI))), edges


def integrated(x, u, edges):
    """Averages of straight lines through points, by adaptive quadrature told of each point."""
    return [
        quad(np.interp, a, b, args=(x, u), points=np.clip(x, a, b))[0] / (b - a)
        for a, b in zip(edges[:-1, 0], edges[1:, 0], strict=True)
    ]


@pytest.mark.parametrize(
    "u",
    [
        "sin(3*x + xi)",
        "sin(3000*x + xi)",
        "abs(x - xi/3) + (x > xi/7)",
        "(abs(x - 0.3 - xi/9) < 1e-6) + 2",
        "exp(-((x - xi/2)/3e-6)^2) + x",
        "sqrt(1 - x^2)",
    ],
)
def test_a_fine_grid_has_the_averages_of_the_adaptive_rule_in_any_order(u):
    expected, _ = averages(expression(u), cells := 40_000)
    data = model_of(STILL, expression(u), cells=cells).initial
    found = data.fill(np.empty(expected.shape), np.arange(cells), {"xi": XI})
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
    some = np.random.default_rng(0).integers(cells, size=3000)
    again = data.fill(np.empty((len(some), 2)), some, {"xi": XI[:2]})
    np.testing.assert_array_equal(again, found[some, :2])


@pytest.mark.parametrize("cells", [1, 4, 7, 30])
def test_piecewise_linear_averages_are_exact(cells):
    data = lines(["-0.9 + 0.3*xi", "0.1*xi", "0.1*xi", 0.5, 1.4], [1, "2 + xi", -1, 4, "xi"])
    found, edges = averages(data, cells)
    for column, xi in zip(found.T, XI, strict=True):
        x, u = [-0.9 + 0.3 * xi, 0.1 * xi, 0.1 * xi, 0.5, 1.4], [1, 2 + xi, -1, 4, xi]
        assert column == pytest.approx(integrated(x, u, edges), abs=1e-13)


@pytest.mark.parametrize("cells", [1, 4, 30])
@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_a_table_is_shifted_and_scaled(cells, shift):
    data = PROFILE | {"shift": f"{shift}*xi" if shift else 0.0, "scale": "2 + xi"}
    found, edges = averages(data, cells)
    for column, xi in zip(found.T, XI, strict=True):
        x, u = np.add(PROFILE["x_values"], shift * xi), np.multiply(PROFILE["u_values"], 2 + xi)
        assert column == pytest.approx(integrated(x, u, edges), abs=1e-13)


@pytest.mark.parametrize("cells", [1, 7, 300])
@pytest.mark.parametrize(
    ("formula", "primitive"),
    [
        ("sin(9*x + xi)", lambda x: -np.cos(9 * x + XI) / 9),
        ("abs(x - 0.3*xi)", lambda x: (x - 0.3 * XI) * np.abs(x - 0.3 * XI) / 2),
        ("where(x < 0.3*xi, 12, 3)", lambda x: 3 * x + 9 * np.minimum(x, 0.3 * XI)),
        ("0.3*xi < x < 0.3*xi + 1e-4", lambda x: np.clip(x - 0.3 * XI, 0, 1e-4)),
        ("abs(x - 0.3*xi) < 1e-5", lambda x: np.clip(x - 0.3 * XI, -1e-5, 1e-5)),
        ("(x - 0.3*xi)^2 < 1e-8", lambda x: np.clip(x - 0.3 * XI, -1e-4, 1e-4)),
        ("exp(-((x - 0.3*xi)/1e-3)^2)", lambda x: np.pi**0.5 / 2e3 * erf((x - 0.3 * XI) / 1e-3)),
        ("1/cosh((x - 0.3*xi)/1e-6)^2", lambda x: 1e-6 * np.tanh((x - 0.3 * XI) / 1e-6)),
        ("sqrt(abs(x))", lambda x: 2 / 3 * x * np.sqrt(np.abs(x)) + 0 * XI),
        ("floor(3*x)", lambda x: np.floor(3 * x) * (x - (np.floor(3 * x) + 1) / 6) + 0 * XI),
    ],
)
def test_expression_averages_across_kinks_jumps_and_pulses(formula, primitive, cells):
    found, edges = averages(expression(formula), cells)
    assert found == pytest.approx(np.diff(primitive(edges), axis=0) * cells / 2, abs=1e-9)


@pytest.mark.parametrize(
    ("initial", "random", "bounds"),
    [
        (jump("2 + xi", 0), {}, (0, 3)),
        (jump("1 - (xi - 0.123)^2", 0.5), {}, (1 - 1.123**2, 1)),
        (lines([-2, 2], [0, 4]), {}, (1, 3)),
        (expression("sin(3*x + 0.1*xi)"), {}, (-1, 1)),
        (expression("exp(-(x - 0.3)^2 - (xi - 0.2)^2)"), {}, (np.exp(-3.13), 1)),
        (expression("exp(-400*(x - xi/2)^2)*(2 - (xi - 0.2)^2)"), {}, (0, 2)),
        (expression("where(0.1 < x < 0.102, 5 + xi, 1)"), {}, (1, 6)),
        (expression("a*b - c + d*x"), {name: uniform() for name in "abcd"}, (-3, 3)),
        (jump(12, 3, at="0.1*xi"), {"xi": normal()}, (3, 12)),
        (expression("sin(pi*x + xi)"), {"xi": normal()}, (-1, 1)),
        (expression("tanh(xi/9)"), {"xi": normal()}, (-1, 1)),
        (PROFILE, {}, (-1, 6)),
        (PROFILE | {"shift": "0.5*xi"}, {}, (-1, 11)),
        (PROFILE | {"scale": "xi - 0.5"}, {}, (-9, 3)),
        (PROFILE | {"shift": "0.01*xi"}, {"xi": normal()}, (-1, 16)),
    ],
)
def test_bounds_hold_over_the_whole_support(initial, random, bounds):
    problem = problem_of(BURGERS, initial, {"moments.degree": 2}, **random)
    assert problem.bounds == pytest.approx(bounds, abs=1e-9)
    assert notes_on(problem) == []


@pytest.mark.parametrize(
    "initial", [jump("5 + xi", 5), expression("5 + xi*cos(x)"), PROFILE | {"scale": "xi"}]
)
def test_an_unbounded_amplitude_takes_its_bounds_from_the_nodes_and_says_so(initial):
    problem = problem_of(BURGERS, initial, xi=normal())
    reach = problem.rule.points.max()
    expected = (-6 * reach, 6 * reach) if "scale" in initial else (5 - reach, 5 + reach)
    assert problem.bounds == pytest.approx(expected)
    assert "over the nodes" in notes_on(problem)[0]


def test_a_spike_that_the_search_misses_is_held_by_the_bounds_and_keeps_its_mass():
    run = solution(STILL, expression("where(0.1 < x < 0.1001, 5 + xi, 0)"))
    assert run.mean.sum() * 0.05 == pytest.approx(5e-4, rel=1e-6)


def test_a_boundary_pulse_that_the_search_misses_is_refused_when_it_comes():
    unmarked = "1 + 6*exp(-1e18*(t - 0.2)*(t - 0.2))"  # no condition or power gives it away
    with pytest.raises(InputError, match=r"domain.left = .*t = 0.2 .*entropy.upper"):
        solution(BURGERS, jump(1, 0), {"domain.left": unmarked})


def test_a_positive_amplitude_keeps_zero_as_its_lower_bound():
    law = {"distribution": "gamma", "shape": 3, "scale": 1}
    problem = problem_of(BURGERS, expression("xi"), xi=law)
    assert problem.bounds == (0, problem.rule.points.max())
    assert "over the nodes" in notes_on(problem)[0]


@pytest.mark.parametrize(
    ("keys", "bounds"),
    [
        ({"domain.left": 5}, (1, 5)),
        ({"domain.right": "xi - 2*t"}, (-2, 1)),
        ({"domain.left": "1 + (2 + xi)*sin(10*t)"}, (1 - 3, 1 + 3)),
        ({"domain.left": "where(0.2 < t < 0.201, 7, 1)"}, (1, 7)),
        ({"domain.left": "where(abs(t - 0.2) < 1e-9, 7 + xi, 1)"}, (1, 8)),
        ({"domain.left": "1 + t", "entropy.delta_u": 0.25}, (0.75, 1.75)),
    ],
)
def test_boundary_values_count_in_the_bounds(keys, bounds):
    assert problem_of(BURGERS, expression(1.0), keys).bounds == pytest.approx(bounds, abs=1e-9)


@pytest.mark.parametrize(
    ("initial", "keys", "message"),
    [
        (expression("sqrt(x)"), {}, r"initial_condition.u = .*NaN at x = -1"),
        (expression("1/x"), {}, r"initial_condition.u = .*infinite at x = 0"),
        (expression("1/(x - 0.123)"), {}, r"initial_condition.u = .*x = 0.123"),
        (expression("tan(2*x)"), {}, r"initial_condition.u = .*x = -?0.785"),
        (jump("1/(xi + 1)", 0), {}, r"initial_condition.u = .*infinite at xi = -1"),
        (jump("1/(xi - 0.123)", 0), {}, r"initial_condition.*xi = 0.123"),
        (PROFILE | {"scale": "sqrt(xi)"}, {}, r"initial_condition.scale = .*NaN"),
        (expression(1.0), {"domain.left": "sqrt(0.2 - t)"}, r"domain.left = .*NaN at t = 0.2"),
        (lines(["xi", 0.999], [1, 0]), {}, r"initial_condition.x = .*breakpoint 2.*xi = "),
        (jump(1, 0), {"entropy.upper": 0.9}, r"entropy.upper = 0.9.*\[0, 1\]"),
        (jump(1, 0), {"entropy.kind": "log_barrier"}, r"delta_u > 0.*bounded_barrier"),
    ],
)
def test_bad_data_are_refused_before_stepping(initial, keys, message):
    with pytest.raises(InputError, match=message):
        problem_of(BURGERS, initial, keys)


@pytest.mark.parametrize(
    "initial", [expression(2.5), lines([0], [2.5]), expression("2.5 + 0*x*xi")]
)
@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_constant_stays_that_constant(initial, order):
    run = solution(BURGERS, initial, {"scheme.order": order}, cells=8)
    assert run.mean == pytest.approx(2.5, abs=1e-14)
    assert not run.std.any()
