"""Open sides, given slopes, and levels or pressures that fast flow must feel."""

import math

import numpy as np
import pytest
from flows import ORDERS, WATER, G, channel, normal_depth, tube
from planes import box, on_a_mesh
from problems import ONE_NODE
from support import ran

from ipm_cli.base.errors import InputError


def river(bed, right, end=9000, depth=0):
    equation = {"bed": bed, "manning": 0.04}
    return channel(equation, {"depth": depth}, end, x_max=1500, left={"inflow": 1.5}, right=right)


def says_so(run):
    return any("hang on that guess" in note for note in run.outcome.notes)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", ["line", "rectangle", "mesh"])
def test_a_sea_stays_and_its_wave_leaves(shape, order, tmp_path):
    equation = {"bed": "-8 - 0.01*x", "manning": 0.02}
    wave = {"surface": "0.8*exp(-((x - 300)/80)^2)"}
    config = channel(equation, wave, 1500, x_max=900, right="outflow")
    if shape != "line":
        config = box(
            WATER | equation, wave, 1500, (25, 3), (900, 100), right="outflow", top="outflow"
        )
    found = ran(on_a_mesh(config, tmp_path) if shape == "mesh" else config, ONE_NODE | order)
    assert np.abs(found.result.of("surface").field("mean")).max() < 0.005
    assert not says_so(found)


def test_a_bore_leaves_as_if_the_channel_went_on():
    def depths(length):
        dam = channel(
            {}, {"depth": "where(x < 6, 3, 1)"}, 1, x_max=length, cells=10 * length, right="outflow"
        )
        return ran(dam, ONE_NODE | ORDERS[1]).mean[:100]

    assert depths(10) == pytest.approx(depths(20), abs=0.02)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.5])
def test_a_river_finds_its_normal_depth_however_its_last_cells_lie(phase, order):
    found = ran(river(f"-0.002*x + 0.1*sin(x/20 + {phase})", "outflow"), ONE_NODE | order)
    assert found.mean[-20:].mean() == pytest.approx(normal_depth(1.5, 0.002, 0.04), rel=0.06)
    assert says_so(found)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("slope", [0.0005, 0.002])
def test_a_given_slope_sets_the_last_depth(slope, order):
    found = ran(river("-0.002*x", {"slope": slope}), ONE_NODE | order)
    assert found.mean[-1] == pytest.approx(normal_depth(1.5, slope, 0.04), rel=0.02)
    assert not says_so(found)


def test_an_uncertain_slope_on_a_mesh(tmp_path):
    equation = WATER | {"bed": "-0.002*y", "manning": 0.04}
    ends = {"bottom": {"inflow": 45}, "top": {"slope": "0.001*(1 + xi/2)"}}
    config = on_a_mesh(box(equation, {"depth": 1}, 4000, (3, 20), (30, 300), **ends), tmp_path)
    found = ran(config, {"scheme.method": "collocation", "moments.points": 3})
    last = found.result.model.grid.cell_at(15, 299)
    slopes = 0.001 * (1 + found.result.header.rule.points[:, 0] / 2)
    assert found.nodes[last] == pytest.approx(
        [normal_depth(1.5, s, 0.04) for s in slopes], rel=0.02
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"equation.manning": 0}, "no normal depth"), ({"domain.right": {"slope": -0.01}}, "above 0")],
)
def test_a_slope_without_a_normal_depth_is_refused(keys, words):
    with pytest.raises(InputError, match=rf"domain\.right\.slope.*{words}"):
        ran(river("-0.002*x", {"slope": 0.002}), ONE_NODE | keys)


def test_a_basin_spills_over_ground_that_rises_to_its_open_side():
    found = ran(river("0.001*x", "outflow", end=20000), ONE_NODE)
    assert found.result.of("discharge").field("mean")[10] == pytest.approx(1.5, rel=0.02)
    assert says_so(found)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("way", [(1, 0), (-0.6, 0.8)])
def test_a_uniform_river_passes_four_open_sides(way, order):
    depth = normal_depth(0.8, 0.004, 0.03)
    equation = WATER | {"bed": f"-0.004*({way[0]}*x + {way[1]}*y)", "manning": 0.03}
    flow = {"depth": depth, "discharge_x": 0.8 * way[0], "discharge_y": 0.8 * way[1]}
    found = ran(box(equation, flow, 900, size=(240, 200), boundary="outflow"), ONE_NODE | order)
    assert found.mean == pytest.approx(depth, rel=0.02)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("level", "felt"), [(0.9, False), (2.0, True)])
def test_a_level_is_felt_above_the_conjugate_depth(level, felt, order):
    """That of this flow is 1.14."""
    state = {"depth": 0.25, "velocity": 5.6}
    found = ran(channel({}, state, 3, left=state, right={"depth": level}), ONE_NODE | order)
    assert found.mean[-5:] == pytest.approx(level if felt else 0.25, rel=0.02)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("pressure", "felt"), [(9, False), (15, True)])
def test_a_pressure_is_felt_above_that_behind_a_normal_shock(pressure, felt, order):
    """At Mach 3 that is 10.3. Above it, the shock goes upstream at a speed that it fixes."""
    state = 1.4, 3, 1
    config = tube(state, state, 0.8, boundary="dirichlet", right={"pressure": pressure})
    found = ran(config, ONE_NODE | order).result.of("pressure").field("mean")
    speed = math.sqrt((2.4 * pressure + 0.4) / 2.8) - 3
    assert found[-1] == pytest.approx(pressure if felt else 1, rel=0.02)
    assert (found > 8).mean() == pytest.approx(0.8 * speed * felt, abs=0.02)


@pytest.mark.parametrize(("speed", "noted"), [(0.02, True), (0.5, False), (0, False)])
def test_slow_gas_has_a_note(speed, noted):
    found = ran(tube((1.4, speed, 1), (1, speed, 1), 0.01), ONE_NODE)
    assert any("Below Mach 0.1" in note for note in found.outcome.notes) == noted


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("ahead", [0, 0.5])
def test_a_dam_that_crosses_two_open_sides_breaks_as_between_walls(ahead, order):
    def depths(rule):
        dam = {"depth": f"where(x < 0.5, 2, {ahead})"}
        return ran(box(WATER, dam, 0.05, (30, 4), top=rule, bottom=rule), ONE_NODE | order).mean

    assert depths("outflow") == pytest.approx(depths("wall"), abs=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_a_lake_outside_feeds_a_dam_break_as_in_ritters_solution(order):
    config = channel({}, {"depth": "2*(x < 50)"}, 60, x_max=100, cells=100, boundary="outflow")
    found = ran(config, ONE_NODE | order)
    exact = (2 * math.sqrt(2 * G) - (found.result.model.grid.centres - 50) / 60) ** 2 / (9 * G)
    assert found.mean[:5] == pytest.approx(exact[:5], rel=0.02)


def test_a_river_that_raises_the_sea_outside_is_noted():
    def notes(flow):
        ends = {"left": {"inflow": flow}, "right": "outflow"}
        config = channel({"bed": -3}, {"surface": 0}, 900, x_max=500, cells=20, **ends)
        return " ".join(ran(config, ONE_NODE).outcome.notes)

    assert "keeps leaving" in notes(2)
    assert "keeps leaving" not in notes("2*(t < 100)")
