"""The rules at the ends of a system, against mirror images and exact waves."""

import math

import numpy as np
import pytest
from flows import ORDERS, SOD, WATER, channel, nodes, tube, xi_of
from planes import box
from problems import METHODS, ONE_NODE
from scipy.optimize import brentq
from support import ran

from ipm_cli import load_config
from ipm_cli.base.errors import InputError

G = 9.81
SAMPLED = METHODS["collocation"]
SIDES = [("left", slice(None), 1), ("right", slice(None, None, -1), -1)]


@pytest.mark.parametrize("order", ORDERS)
def test_a_wall_is_a_mirror(order):
    state, image = (1, "-1 + xi/4", 1), (1, "1 - xi/4", 1)
    half = ran(tube(state, state, 0.3, at=0.5, left="wall", cells=40), order)
    whole = ran(tube(image, state, 0.3, at=0, x_min=-1, cells=80), order)
    assert nodes(half, "pressure") == pytest.approx(nodes(whole, "pressure")[40:], abs=1e-7)


def test_walls_keep_mass_and_energy():
    found = ran(tube(*SOD, 1.0, boundary="wall"), {"output.quantities": ["density", "energy"]})
    for name in found.result.quantities:
        first, last = found.result.of(name).field("mean", slice(None)).mean(axis=1)
        assert last == pytest.approx(first, rel=1e-7)


def test_a_supersonic_far_field_brings_in_its_course_in_time():
    far = {"density": "1 + 0.2*sin(6*t + xi)", "velocity": 3, "pressure": 1}
    found = ran(tube((1, 3, 1), (1, 3, 1), 0.8, at=0.5, left=far), SAMPLED | ORDERS[1])
    exact = 1 + 0.2 * np.sin(6 * (0.8 - found.result.x[:, None] / 3) + xi_of(found))
    assert nodes(found, "density") == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize(("side", "inward", "sign"), SIDES)
def test_a_lower_pressure_draws_gas_out_isentropically(side, inward, sign):
    rule = {side: {"pressure": "0.7 + 0.1*xi"}}
    found = ran(tube((1, 0, 1), (1, 0, 1), 0.6, at=0.5, **rule), ORDERS[1])
    pressure = 0.7 + 0.1 * xi_of(found)
    speed = 5 * math.sqrt(1.4) * (1 - pressure ** (1 / 7))
    assert nodes(found, "pressure")[inward][5] == pytest.approx(pressure, rel=1e-3)
    assert nodes(found, "density")[inward][5] == pytest.approx(pressure ** (1 / 1.4), rel=1e-3)
    assert nodes(found, "velocity")[inward][5] == pytest.approx(-sign * speed, rel=5e-3)


@pytest.mark.parametrize(("side", "inward", "sign"), SIDES)
@pytest.mark.parametrize("rule", [{"depth": "1.3 + 0.1*xi"}, {"surface": "6.3 + 0.1*xi"}])
def test_a_raised_level_sends_in_a_bore(side, inward, sign, rule):
    found = ran(channel({"bed": 5}, {"depth": 1}, 2, cells=100, **{side: rule}), ORDERS[1])
    depth = 1.3 + 0.1 * xi_of(found)
    discharge = sign * depth * (depth - 1) * np.sqrt(G * (depth + 1) / (2 * depth))
    assert nodes(found, "depth")[inward][10] == pytest.approx(depth, rel=2e-3)
    assert nodes(found, "discharge")[inward][10] == pytest.approx(discharge, rel=1e-2)


def test_a_faint_drop_in_pressure_draws_the_flow_of_acoustics_from_the_first_step():
    found = ran(tube((1, 0, 1), (1, 0, 1), 1e-3, at=0.5, right={"pressure": 0.999}), ONE_NODE)
    assert (1 - found.mean.mean()) / 1e-3 == pytest.approx(0.001 / math.sqrt(1.4), rel=0.01)


@pytest.mark.parametrize("back", [4.3, 4.8])
def test_a_shock_enters_a_supersonic_outlet_only_if_it_outruns_the_flow(back):
    """At Mach 2, it stands still under a pressure of 4.5."""
    state = 1.4, 2, 1
    found = ran(tube(state, state, 8, at=0.5, right={"pressure": back}), ONE_NODE)
    speed = math.sqrt((6 * back + 1) / 7) - 2
    behind = nodes(found, "pressure") > (1 + back) / 2
    assert behind.mean() == pytest.approx(8 * max(speed, 0), abs=0.03)


def test_a_slow_tide_fills_and_empties_a_beach():
    tide = {"surface": "0.5 + (0.3 + 0.1*xi)*sin(t/100)"}
    found = ran(channel({"bed": "x/10", "manning": 0.03}, {"surface": 0.5}, 150, left=tide))
    level = 0.5 + (0.3 + 0.1 * xi_of(found)) * math.sin(1.5)
    depth = np.maximum(level - found.result.x[:, None] / 10, 0)
    assert nodes(found, "depth") == pytest.approx(depth, abs=0.01)


@pytest.mark.parametrize(("side", "inward", "sign"), SIDES)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", [METHODS["ipm"], SAMPLED])
def test_a_large_inflow_enters_a_dry_bed_whole_and_moving(side, inward, sign, order, method):
    pulse = {side: {"inflow": "(50 + 10*xi)*(0.1 < t < 0.35)"}}
    found = ran(channel({}, {"depth": 0}, 0.35, **pulse), method | order)
    assert found.mean.sum() * 0.2 == pytest.approx(12.5, rel=1e-12)
    entering = nodes(found, "discharge")[inward][0]
    assert entering == pytest.approx(sign * (50 + 10 * xi_of(found)), rel=0.02)


def test_an_inflow_into_still_water_raises_the_bore_that_carries_it():
    found = ran(channel({}, {"depth": 1}, 2, cells=100, left={"inflow": 1}), ORDERS[1])
    depth = brentq(lambda h: h * (h - 1) * math.sqrt(G * (h + 1) / (2 * h)) - 1, 1, 2)
    assert found.mean[5:40] == pytest.approx(depth, rel=2e-3)


@pytest.mark.parametrize("order", ORDERS)
def test_a_river_finds_its_normal_depth_at_an_outflow(order):
    river = {"bed": "-0.001*x", "manning": "0.03 + 0.005*xi"}
    ends = {"x_max": 2000, "left": {"inflow": 1}, "right": "outflow"}
    found = ran(channel(river, {"depth": 1.3, "discharge": 1}, 2e4, **ends), SAMPLED | order)
    normal = ((0.03 + 0.005 * xi_of(found)) / math.sqrt(0.001)) ** 0.6
    assert nodes(found, "depth")[-1] == pytest.approx(normal, abs=0.04)  # the bed's fall per cell


@pytest.mark.parametrize("order", ORDERS)
def test_a_lake_on_a_slope_does_not_leave_by_outflow(order):
    lake = channel({"bed": "(1 + xi/2)*sin(x)"}, {"surface": 2}, 20, boundary="outflow")
    assert max(map(abs, ran(lake, order).summary["ranges"]["discharge"])) < 1e-11


@pytest.mark.parametrize("rule", [{"left": {"inflow": -0.3}}, {"right": {"discharge": 0.3}}])
def test_a_pump_takes_its_volume_while_there_is_water_and_says_so(rule):
    assert ran(channel({}, {"depth": "1 + xi/9"}, 5, **rule)).mean.mean() == pytest.approx(0.85)
    emptied = ran(channel({}, {"depth": "1 + xi/9"}, 50, **rule), SAMPLED)
    assert 0 <= emptied.outcome.extremes[0] < emptied.mean.mean() < 0.1
    assert any("only that leaves" in note for note in emptied.outcome.notes)


def test_a_pump_that_asks_too_much_gets_the_critical_flow():
    config = channel({}, {"depth": 1}, 1, right={"discharge": 50})
    config["measure"] = {"pumped": {"value": "flow", "over": "right"}}
    found = ran(config, ONE_NODE | ORDERS[0])
    critical = math.sqrt(G * found.mean[-1] ** 3)
    assert found.summary["measures"]["pumped"]["mean"] == pytest.approx(critical, rel=0.01)


@pytest.mark.parametrize(("course", "mean"), [("1", 1), ("t", 0.5)])
def test_an_inlet_between_the_middles_of_two_edges_brings_its_water(course, mean):
    config = box(WATER, {"depth": 0}, 1, (5, 4), (50, 40))
    config["domain"]["left"] = {"inflow": f"8*{course}*(17.5 < y < 22.5)"}
    assert ran(config, ORDERS[1]).mean.sum() * 100 == pytest.approx(mean, rel=1e-9)


def test_an_inflow_over_two_terraces_is_critical_on_both_under_one_level():
    depths = np.array([1, 0.4])
    flows = np.sqrt(G * depths**3)
    equation, inflow = {"kind": "shallow_water", "bed": "0.6*(y > 1)"}, float(flows.sum())
    config = box(equation, {"depth": 0}, 1e-3, (3, 2), (3, 2), left={"inflow": inflow})
    assert ran(config, ONE_NODE).mean[::3] == pytest.approx(1e-3 * flows, rel=0.01)


def test_a_wave_leaves_by_outflow():
    hump = {"depth": "1 + (0.1 + 0.05*xi)*exp(-4*(x - 5)^2)"}
    found = ran(channel({}, hump, 4, boundary="outflow"))
    assert nodes(found, "depth") == pytest.approx(1, abs=1e-3)


TANK = {"total_pressure": "1.3 + 0.1*xi", "total_density": 1.2}


def pipe(**ends):
    steady = {"time.end": "steady", "time.residual": 1e-8, "moments.points": 8}
    return ran(tube((1, 0, 1), (1, 0, 1), 1, at=0.5, cells=12, **ends), SAMPLED | steady)


def assert_expanded_from_the_tank(found, velocity, sign):
    total = 1.3 + 0.1 * xi_of(found)
    speed = np.sqrt(7 * total / 1.2 * (1 - total ** (-2 / 7)))
    assert nodes(found, velocity)[3] == pytest.approx(sign * speed, rel=1e-5)
    assert nodes(found, "density")[3] == pytest.approx(1.2 * total ** (-1 / 1.4), rel=1e-5)
    assert found.outcome.warnings == []


@pytest.mark.parametrize(("tank", "outlet", "sign"), [("left", "right", 1), ("right", "left", -1)])
def test_a_tank_feeds_a_pipe_isentropically(tank, outlet, sign):
    assert_expanded_from_the_tank(pipe(**{tank: TANK, outlet: {"pressure": 1}}), "velocity", sign)


def test_a_tank_feeds_a_duct_in_the_plane():
    ends = {"top": TANK, "bottom": {"pressure": 1}}
    duct = box({"kind": "euler"}, {"density": 1, "pressure": 1}, "steady", (2, 8), **ends)
    found = ran(duct, SAMPLED | {"time.residual": 1e-8, "moments.points": 8})
    assert_expanded_from_the_tank(found, "velocity_y", -1)


def test_a_tank_chokes_against_a_near_vacuum():
    found = ran(
        tube((1, 0, 1), (1, 0, 1), 20, at=0.5, cells=12, left=TANK, right={"pressure": 0.05}),
        SAMPLED,
    )
    choked = np.sqrt(1.4 * (1.3 + 0.1 * xi_of(found)) * 1.2) * (2 / 2.4) ** 3
    assert (nodes(found, "density") * nodes(found, "velocity"))[0] == pytest.approx(
        choked, rel=5e-3
    )


def test_a_tank_gives_its_choked_flow_to_gas_that_runs_away_from_it():
    state, tank = (0.1, 4, 0.05), {"total_pressure": 1.3, "total_density": 1.2}
    balance = ran(tube(state, state, 0.1, at=0.5, left=tank), ONE_NODE).summary["balance"]
    choked = math.sqrt(1.4 * 1.3 * 1.2) * (2 / 2.4) ** 3
    assert balance["boundaries"]["left"] == pytest.approx(0.1 * choked, rel=1e-3)


def test_an_outlet_or_a_still_far_field_that_serves_as_an_inlet_warns():
    (still,) = pipe(
        left={"density": 1.2, "pressure": "2 + 0.1*xi"}, right={"pressure": 1}
    ).outcome.warnings
    assert still.startswith("domain.left: gas enters from a far field at rest")
    pushed = ran(tube((1, 0, 1), (1, 0, 1), 0.2, at=0.5, right={"pressure": 2}), SAMPLED)
    assert pushed.outcome.warnings[0].startswith("domain.right: gas enters through this outlet")


def test_a_steady_measure_that_varies_less_than_the_residual_raises_no_alarm():
    ends = {"left": {"total_pressure": 1.3, "total_density": 1.2}, "right": {"pressure": 1}}
    start = tube(("1 + xi/5", 0, 1), (1, 0, 1), "steady", at=0.5, cells=12, **ends)
    found = ran(start | {"measure": {"flow": {"value": "momentum", "over": "left"}}}, SAMPLED)
    assert found.summary["measures"]["flow"]["xi_error"] == 0


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"total_pressure": 2}, "left.total_density: this key is missing"),
        ({"mach": 2}, "whole state"),
        ({"presure": 2}, "Did you mean"),
    ],
)
def test_an_end_with_the_wrong_keys_is_told_those_of_its_equation(rule, words):
    with pytest.raises(InputError, match=words):
        load_config(tube(*SOD, 0.1, left=rule))
