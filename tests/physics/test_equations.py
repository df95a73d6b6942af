"""Fluxes, wave speeds and boundaries, against exact solutions."""

import numpy as np
import pytest
from problems import (
    BURGERS,
    METHODS,
    ONE_NODE,
    TRAFFIC,
    advection,
    averaged,
    custom,
    expression,
    jump,
    l1,
    lines,
    normal,
    problem_of,
    solution,
    uniform,
)

from ipm_cli.base.errors import InputError
from ipm_cli.config.problem.notes import notes_on

SCHEMES = [
    {"scheme.order": 1},
    *(
        {"scheme.order": 2, "scheme.limiter": name}
        for name in ("minmod", "mc", "van_leer", "superbee")
    ),
    {"scheme.order": 5},
]


def water_and_oil(ratio):
    return {"kind": "buckley_leverett", "mobility_ratio": ratio}


def fractional_flow(u, ratio=0.5):
    return u**2 / (u**2 + ratio * (1 - u) ** 2)


def osher(flux, left, right, time):
    """The entropy solution of a Riemann problem: the u that makes f(u) − u x/t extreme."""
    u = np.linspace(left, right, 801)
    return lambda x: u[(np.sign(right - left) * (flux(u) - np.outer(x / time, u))).argmin(axis=1)]


RIEMANN = {
    "burgers fan": (BURGERS, lambda u: u**2 / 2, -1, 1, 0.5),
    "burgers shock": (BURGERS, lambda u: u**2 / 2, 0.5, -1, 0.4),
    "green light": (TRAFFIC, lambda u: u * (1 - u), 1, 0, 0.5),
    "queue": (TRAFFIC, lambda u: u * (1 - u), 0.4, 1, 0.5),
    "water flood": (water_and_oil(0.5), fractional_flow, 1, 0, 0.4),
    "cubic": (custom("u^3 - u"), lambda u: u**3 - u, 1, -1, 0.4),
}


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda keys: str(list(keys.values())[-1]))
@pytest.mark.parametrize(
    ("name", "numerical_flux"),
    [
        *((name, "godunov") for name in RIEMANN),
        *((name, "rusanov") for name in ("burgers fan", "queue", "water flood", "cubic")),
    ],
)
def test_riemann_problems_converge_to_the_entropy_solution(name, numerical_flux, scheme):
    equation, flux, left, right, end = RIEMANN[name]
    steepening = scheme.get("scheme.limiter") == "superbee"
    keys = ONE_NODE | scheme | {"equation.numerical_flux": numerical_flux}
    errors = []
    for cells in (20, 80):
        run = solution(equation, jump(left, right), keys, cells=cells, end=end)
        errors.append(l1(run.mean, averaged(osher(flux, left, right, end), cells, 20)))
        assert run.outcome.extremes == (min(left, right), max(left, right))
        # Values are held within the bounds, so an overshoot would show as lost mass.
        assert run.outcome.mass_drift < 1e-12
    # At least like √Δx, but superbee sharpens the corners of a fan and gains less there.
    assert errors[1] < min(errors[0] / (1.5 if steepening else 2), 0.05 * abs(left - right))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("equation", "left", "right", "fan"),
    [(BURGERS, -1, 1, lambda s: s), (TRAFFIC, 1, 0, lambda s: (1 - s) / 2)],
)
def test_a_transonic_jump_opens_into_a_fan(equation, left, right, fan, method):
    run = solution(equation, jump(left, right), METHODS[method] | {"scheme.samples": 4}, cells=200)
    assert run.mean == pytest.approx(fan(np.clip(run.result.x / 0.5, -1, 1)), abs=0.04)
    low, high = run.outcome.extremes
    assert min(left, right) - 1e-12 <= low < high <= max(left, right) + 1e-12


def test_a_green_light_passes_a_quarter():
    run = solution(TRAFFIC, jump(1, 0), cells=20)
    assert run.mean[10:].sum() * 0.1 / 0.5 == pytest.approx(1 / 4, abs=1e-6)


def test_the_water_front_is_at_welges_tangent():
    run = solution(
        water_and_oil(0.5), jump(1, 0, -1), ONE_NODE | {"scheme.order": 2}, cells=400, end=1
    )
    height = np.sqrt(0.5 / 1.5)
    front = -1 + fractional_flow(height) / height
    x = run.result.x
    assert x[run.mean > height / 2].max() == pytest.approx(front, abs=0.01)
    assert np.interp(front - 0.03, x, run.mean) == pytest.approx(height, abs=0.01)


@pytest.mark.parametrize(
    ("equation", "speed"),
    [
        (water_and_oil(1.0), 2.0),  # f′ is 0 at both states
        (custom("sin(3*u + xi)"), 3.0),
        (custom("(2 - (xi - 0.3)^2)*u"), 2.0),
        (custom("min(2*u, 3*(1 - u))"), 3.0),
        (custom("u^1.5"), 1.5),
        (custom("u*sqrt(u)"), 1.5),
        (custom("sqrt(u^3)"), 1.5),
        (custom("tanh(3000*(u - 0.3))"), 3000),
        ({"kind": "traffic", "v_max": "2 - xi", "u_max": "1 + xi/2"}, 9.0),
    ],
)
def test_the_step_limit_uses_the_largest_slope(equation, speed):
    problem = problem_of(equation, jump(1, 0))
    assert problem.speed == pytest.approx(speed, rel=1e-9)
    assert problem.step_counts == [round(0.5 * speed / 0.05)]


@pytest.mark.parametrize("numerical_flux", ["godunov", "rusanov"])
def test_a_root_in_the_flux_runs_down_to_zero(numerical_flux):
    keys = ONE_NODE | {"equation.numerical_flux": numerical_flux}
    a, b = (solution(custom(flux), jump(1, 0), keys) for flux in ("u*sqrt(u)", "u^1.5"))
    assert a.mean == pytest.approx(b.mean, abs=1e-12)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (custom("u + (u > 0.4)"), r"equation.flux = .*jumps by .* at u = 0.4\b"),
        (custom("u + 1e-5*(u > 0.4) - u^2"), r"equation.flux = .*jumps by .* at u = 0.4\b"),
        (custom("-u*log(u)"), r"equation.flux = .*NaN at u = 0"),
        (custom("sqrt(u)"), r"equation.flux = .*no finite slope at u = 0"),
        (custom("sqrt(abs(u - 0.3))"), r"equation.flux = .*no finite slope .*u = 0.3"),
        (custom("abs(u - 1/pi)^0.9"), r"equation.flux = .*no finite slope .*u = 0.318"),
        (custom("1/(u - 1/pi)"), r"equation.flux = .*u = 0.318"),
        (custom("log(u - 0.5)"), r"equation.flux = .*NaN at u = 0"),
        (advection("sqrt(xi)"), r"equation.velocity = .*NaN at xi = -1"),
        (water_and_oil("0.5 + xi"), r"equation.mobility_ratio = .*-0.5.*above 0"),
        ({"kind": "traffic", "u_max": "xi - 2"}, r"equation.u_max = .*-3.*above 0"),
    ],
)
def test_a_flux_without_a_stable_step_is_refused(equation, message):
    with pytest.raises(InputError, match=message):
        problem_of(equation, jump(1, 0))


def corey(u, swc):
    s = (u - swc) / (0.8 - swc)
    return s**2.5 / (s**2.5 + 0.5 * (1 - s) ** 2.5)


@pytest.mark.parametrize("numerical_flux", ["godunov", "rusanov"])
@pytest.mark.parametrize("method", METHODS)
def test_a_flux_that_has_values_only_on_each_nodes_own_data(method, numerical_flux):
    s = "((u - swc)/(0.8 - swc))"
    equation = custom(f"{s}^2.5/({s}^2.5 + 0.5*(1 - {s})^2.5)") | {"numerical_flux": numerical_flux}
    keys = METHODS[method] | {"domain.left": 0.8, "domain.right": "outflow", "scheme.samples": 16}
    run = solution(equation, expression("swc"), keys, cells=200, end=0.3, swc=uniform(0.1, 0.25))
    rule = run.result.header.rule
    fronts = [
        osher(lambda u, c=c: corey(u, c), 0.8, c, 0.3)(run.result.x + 1) for c in rule.points[:, 0]
    ]
    assert l1(run.mean, rule.weights @ fronts) < 0.015
    assert "its own data" in run.outcome.notes[0]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("flux", "function", "left", "right", "speed"),
    [
        ("u*(1 - exp(-0.3*(1/u - 1)))", lambda u: u * (1 - np.exp(0.3 - 0.3 / u)), 1, 0, 1),
        ("-u^2*log(u)", lambda u: -(u**2) * np.log(u), 1, 0, 1),
        ("u^3/abs(u)", lambda u: u * np.abs(u), -1, 1, 2),
    ],
)
def test_a_flux_is_taken_by_its_limit_where_it_reads_zero_over_zero(
    flux, function, left, right, speed, order
):
    run = solution(custom(flux), jump(left, right), {"scheme.order": order}, cells=200, end=0.4)
    exact = averaged(osher(function, left, right or 1e-9, 0.4), 200, 4)
    assert run.outcome.problem.speed == pytest.approx(speed)
    assert l1(run.mean, exact) < 0.025


def test_an_unbounded_velocity_is_noted():
    problem = problem_of(advection("xi"), jump(1, 0), xi=normal())
    assert problem.speed == pytest.approx(problem.rule.points.max())
    assert "over the nodes" in notes_on(problem)[0]


@pytest.mark.parametrize("velocity", [1, -1])
def test_advection_at_the_limit_moves_one_cell_per_step(velocity):
    run = solution(advection(velocity), expression("sin(pi*x)"), {"domain.boundary": "periodic"})
    assert run.outcome.steps == 10
    assert run.mean == pytest.approx(np.roll(run.result.field("mean", 0), 10 * velocity), abs=1e-6)


def test_round_off_adds_no_step():
    assert solution(advection(1.0), jump(1, 0), cells=130, end=1.0).outcome.steps == 65


def test_each_node_is_upwinded_by_its_own_velocity():
    keys = {"scheme.method": "collocation", "moments.quadrature": "clenshaw_curtis"}
    run = solution(advection("xi"), jump(1, 0), keys | {"moments.points": 3})
    assert run.nodes == pytest.approx(1.0 * (run.result.x[:, None] < [-0.5, 0, 0.5]), abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_velocity_of_either_sign_spreads_a_jump_both_ways(method):
    run = solution(advection("xi"), jump(1, 0), METHODS[method] | {"moments.degree": 12}, cells=100)
    assert l1(run.mean, np.clip(0.5 - run.result.x, 0, 1)) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_nothing_moves_at_velocity_zero(method):
    run = solution(advection(0.0), jump("2 + xi", 0), METHODS[method])
    assert run.outcome.steps == 1
    assert run.mean == pytest.approx(run.result.field("mean", 0), abs=1e-12)


@pytest.mark.parametrize("numerical_flux", ["godunov", "rusanov"])
@pytest.mark.parametrize(
    ("equation", "flux"),
    [
        (water_and_oil("1 + xi/2"), lambda u, xi: fractional_flow(u, 1 + xi / 2)),
        (
            {"kind": "traffic", "v_max": "1 + xi/4", "u_max": "1.2 + xi/5"},
            lambda u, xi: (1 + xi / 4) * u * (1 - u / (1.2 + xi / 5)),
        ),
        (custom("sin(5*u + 2*xi)/4"), lambda u, xi: np.sin(5 * u + 2 * xi) / 4),
    ],
)
def test_each_node_has_its_own_flux(equation, flux, numerical_flux):
    keys = {"scheme.method": "collocation", "moments.points": 11}
    keys["equation.numerical_flux"] = numerical_flux
    run = solution(equation, jump(1, 0), keys, cells=400, end=0.4)
    for values, xi in zip(run.nodes.T, run.outcome.problem.xi["xi"], strict=True):
        exact = osher(lambda u, xi=xi: flux(u, xi), 1, 0, 0.4)
        assert l1(values, averaged(exact, 400, 4)) < 0.015


def test_certain_data_give_the_deterministic_scheme():
    run = solution(BURGERS, lines([-0.5, 0.0], [2, 1]), {"optimizer.tau": 1e-12})
    u = averaged(lambda x: np.interp(x, [-0.5, 0], [2, 1]), 40)
    for _ in range(20):
        u = u - 0.5 * np.diff(np.r_[2, u] ** 2 / 2)
    assert run.mean == pytest.approx(u, abs=1e-10)
    assert run.std.max() < 1e-10


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("margin", [0.0, 0.1])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit, margin, order):
    def in_units(unit):
        data = lines(["-0.5 + 0.2*xi", "0.2*xi"], [2 * unit, unit])
        keys = {"scheme.order": order, "entropy.delta_u": margin * unit}
        run = solution(BURGERS, data, keys, cells=20, end=0.3 / unit)
        return np.array([run.mean, run.std]) / unit

    assert in_units(unit) == pytest.approx(in_units(1.0), abs=1e-6)


@pytest.mark.parametrize(
    ("side", "method", "order", "cells", "observed"),
    [
        ("left", "ipm", 1, 40, 0.9),
        ("right", "galerkin", 1, 40, 0.9),
        ("right", "ipm", 2, 40, 1.7),
        ("left", "collocation", 2, 40, 1.7),
        ("left", "ipm", 5, 10, 1.7),  # the ghost cells hold one value, which allows no more than 2
    ],
)
def test_inflow_that_varies_in_time(side, method, order, cells, observed):
    """u = g(t − distance from the inflow end), with an outflow end opposite."""
    keys = METHODS[method] | {"domain.boundary": "outflow", f"domain.{side}": "(2 + xi)*t^3"}
    keys |= {"scheme.order": order, "entropy.delta_u": 0.5, "moments.points": 8, "time.cfl": 0.9}
    sign, errors = 1 if side == "left" else -1, []
    for count in (cells, 2 * cells):
        run = solution(advection(sign), expression(0.0), keys, cells=count, end=1.5)
        wave = averaged(lambda x: np.maximum(0.5 - sign * x, 0) ** 3, count)
        errors.append(l1(run.mean, 2 * wave) + l1(run.std, wave / np.sqrt(3)))
        assert run.outcome.mass_drift < 1e-5
    assert np.log2(errors[0] / errors[1]) > observed


@pytest.mark.parametrize(
    ("order", "method"), [(1, "ipm"), (2, "ipm"), (5, "ipm"), (2, "galerkin"), (5, "monte_carlo")]
)
def test_waves_leave_through_outflow_ends(order, method):
    keys = METHODS[method] | {"domain.boundary": "outflow", "scheme.order": order}
    data = jump(2, -1, at="0.5 + 0.2*xi")
    run = solution(BURGERS, data, keys | {"scheme.samples": 16}, cells=8, end=3.0)
    assert run.mean == pytest.approx(2, abs=1e-3)


def test_a_dirichlet_end_holds_back_a_queue_that_an_outflow_end_lets_go():
    data, keys = expression("0.3 + 0.1*xi"), {"domain.left": "outflow"}
    red = solution(
        TRAFFIC,
        data,
        keys | {"domain.right": 1.0, "moments.degree": 10},
        cells=100,
        end=2.0,
        xi=uniform(),
    )
    share_queueing = np.clip((red.result.x - 0.2) / 0.4, 0, 1)  # the tail moves at the speed −u
    exact = share_queueing + (1 - share_queueing) * (0.3 - 0.1 * share_queueing)
    assert l1(red.mean, exact) < 0.01
    free = solution(TRAFFIC, data, keys | {"domain.right": "outflow"}, end=2.0)
    assert free.mean == pytest.approx(0.3, abs=1e-7)
