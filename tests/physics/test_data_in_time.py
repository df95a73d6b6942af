"""Pulses, jumps and cycles in a scalar's flux or source, however they fall against the steps."""

import math

import numpy as np
import pytest
import soak_scalars
from flows import EVERY_METHOD, ORDERS, SAMPLED, channel, nodes, scalar, slow, xi_of
from marks import slow_if_adaptive
from problems import BURGERS, advection
from soak_scalars import in_a_strip
from support import ran

from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", slow_if_adaptive(EVERY_METHOD))
def test_a_short_decay_has_its_whole_effect_by_every_method(method, order):
    found = ran(slow("-u*where(abs(t - 31.7) < 0.01, 35, 0)"), EVERY_METHOD[method] | order)
    assert found.mean == pytest.approx(2 * math.exp(-0.7), rel=1e-4)


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize(
    ("source", "exponent"),
    [
        ("-u*exp(-((t - 12.3)/0.001)^2)*1000", math.sqrt(math.pi)),
        ("-u*(tanh((t - 7.1)*1e4) - tanh((t - 7.11)*1e4))*50", 1),
        ("-u/(1 + (t - 20.2)*(t - 20.2)*1e8)*1e3", math.pi / 10),
        ("where(t > 3.3 and t < 3.31, -100*u, 0)", 1),
        ("-u*max(0, sin(2*pi*t/5))/20", 2.5 / math.pi),
        ("-max(u*where(abs(t - 9.2) < 0.001, 400, 0), -1)", 0.8),
    ],
)
def test_pulses_and_cycles_of_any_shape(source, exponent, plane):
    found = ran(in_a_strip(slow(source), "y") if plane else slow(source), SAMPLED)
    assert found.mean == pytest.approx(2 * math.exp(-exponent), rel=1e-4)
    assert not found.outcome.warnings


@pytest.mark.parametrize("source", ["-u*200*flush(t - 9*xi)", "-min(u*200*flush(t - 9*xi), 1e6)"])
def test_a_pulse_at_an_uncertain_time_reaches_every_sample(source):
    table = {"arguments": [0, 20, 20, 20.005, 20.005, 60], "values": [0, 0, 1, 1, 0, 0]}
    config = slow(source) | {"data": {"flush": table}}
    found = ran(config, {"scheme.method": "monte_carlo", "scheme.samples": 100})
    assert nodes(found, "u")[0] == pytest.approx((2 + xi_of(found) / 5) / math.e, rel=1e-6)


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_a_short_flood_carries_a_plume(order, plane):
    table = {"arguments": [0, 411, 411, 412, 412, 900], "values": [0, 0, 0.3, 0.3, 0, 0]}
    config = scalar(advection("(1 + xi/9)*river(t)"), "exp(-400*(x - 0.3)^2)", 900, cells=60)
    config = (in_a_strip(config, "x") if plane else config) | {"data": {"river": table}}
    found = ran(config, SAMPLED | order)
    u, x = nodes(found, "u")[:60], (np.arange(60) + 0.5) / 60
    assert x @ u / u.sum(axis=0) == pytest.approx(0.3 + 0.3 * (1 + xi_of(found) / 9), abs=2e-3)


def test_the_check_in_xi_does_not_take_a_fast_cycle_for_an_error():
    found = ran(slow("3*u*sin(170*t)", end=1), SAMPLED | ORDERS[1])
    assert found.mean == pytest.approx(2 * math.exp(3 * (1 - math.cos(170)) / 170), rel=1e-5)
    assert found.outcome.xi_error < 1e-8


def test_steps_end_where_rain_begins_and_stops():
    config = channel({"rain": "1e-3*(abs(t - 0.4) < 0.01)"}, {"depth": "1e-4*(1 + xi/2)"}, 1)
    timeline = ran(config, SAMPLED).outcome.problem.timeline
    assert timeline.jumps == pytest.approx([0.39, 0.41], abs=1e-12)


@pytest.mark.parametrize(
    "config",
    [
        scalar(BURGERS, "1 + xi/2", 1, cells=4),
        in_a_strip(scalar(advection(0.1), "1 + xi/2", 1, cells=4), "x"),
        channel({}, {"depth": "1 + xi/2"}, 1, cells=4),
    ],
)
@pytest.mark.parametrize("method", slow_if_adaptive(["ipm", "adaptive"]))
def test_no_step_is_longer_than_max_dt(config, method):
    keys = {"time.max_dt": 0.03, "output.times": [0.1], "scheme.method": method}
    assert ran(config, keys).outcome.steps == 4 + 30


def test_a_max_dt_that_takes_too_many_steps_is_named():
    with pytest.raises(InputError, match=r"time\.max_dt"):
        ran(slow("-u"), {"time.max_dt": 1e-14})


@pytest.mark.parametrize(
    "text",
    [
        "(x + u)*(t - u)/(1 + x^2) - 3",
        "where(x > 0.5 and u > 0.2, -sqrt(u - 0.2)*t, u/(x + u))",
        "where(u < t, x, sin(u*x))*min(u, where(x < 0.3, 9, t))",
        "exp(u*(x < t))/u + x/(u + 1)",
    ],
)
def test_a_formula_is_the_same_with_its_coefficients_named(text):
    at = dict(zip("uxt", np.random.default_rng(1).uniform(0.01, 1, (3, 500)), strict=True))
    formula = Formula.parse(text)
    named, parts = formula.with_coefficients({"x", "t"}, {"u"})
    assert not named.names & {"x", "t"}
    assert named(at | {name: part(at) for name, part in parts.items()}) == pytest.approx(
        formula(at)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 15, 2))
def test_random_courses_against_the_characteristics(seed):
    assert soak_scalars.verdict(seed) is None
