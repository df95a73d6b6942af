"""Rain, rivers and crests on cells whose bed falls by more than the depth, or hides a feature."""

import math

import numpy as np
import pytest
import soak_physics
from flows import ORDERS, WATER, G, channel, normal_depth
from marks import slow_if_adaptive
from planes import box, on_a_mesh, write_raster
from problems import ONE_NODE
from soak_scalars import LIMITERS
from support import ran

SCHEMES = [ORDERS[0], *(ORDERS[1] | {"scheme.limiter": name} for name in LIMITERS)]


@pytest.mark.parametrize("start", [0, 5000])
@pytest.mark.parametrize("method", slow_if_adaptive(["collocation", "ipm", "adaptive"]))
def test_rain_on_a_dry_slope_runs_off(method, start):
    equation = {"bed": "0.03*y", "manning": "0.04 + xi/200", "rain": f"3e-5*(t > {start})"}
    config = box(WATER | equation, {"depth": 0}, start + 2500, (2, 30), (8, 120), bottom="outflow")
    found = ran(config, {"scheme.method": method, "moments.points": 5})
    flow = found.result.of("discharge_y").field("mean").reshape(30, 2)[:, 0]
    assert -flow[3:20] == pytest.approx(3e-5 * (120 - 4 * (np.arange(3, 20) + 0.5)), rel=0.05)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("slope", "flow"), [(0.02, 0.3), (0.005, 1), (0.05, 0.002), (0.001, 2)])
def test_a_uniform_river_at_first_order(slope, flow, way):
    depth = normal_depth(flow, slope, 0.05)
    ends = dict(zip(("left", "right")[::way], ({"inflow": flow}, "outflow"), strict=True))
    state = {"depth": 0.8 * depth, "discharge": 0.8 * way * flow}
    equation = {"bed": f"{-way * slope}*x", "manning": 0.05}
    found = ran(channel(equation, state, 8000 * depth / flow, x_max=2000, **ends), ONE_NODE)
    assert found.mean == pytest.approx(depth, rel=0.01)
    assert found.result.of("discharge").field("mean") == pytest.approx(way * flow, rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", ["rectangle", "mesh"])
def test_no_limiter_ponds_rain_on_ground_that_falls_everywhere(shape, scheme, tmp_path):
    equation = {"bed": "-0.08*x + 0.3*sin(x/4.5)", "manning": 0.03, "rain": "2e-5*(t < 500)"}
    config = box(WATER | equation, {"depth": 0}, 5000, (16, 3), (160, 30), right="outflow")
    found = ran(on_a_mesh(config, tmp_path) if shape == "mesh" else config, ONE_NODE | scheme)
    assert found.summary["balance"]["final"] < 0.02 * found.summary["balance"]["sources"]["rain"]


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("width", "flow"), [(1, 0.2), (1, 1.5), (5, 0.5)])
def test_flow_over_a_crest_has_the_head_of_critical_flow(width, flow, way, scheme):
    along = "x" if way > 0 else "(100 - x)"
    ends = dict(zip(("left", "right")[::way], ({"inflow": flow}, "outflow"), strict=True))
    equation, pool = {"bed": f"3*({along} > 40)*({along} < 40 + 5*{width})"}, f"3.3*({along} < 40)"
    found = ran(
        channel(equation, {"depth": pool}, 900, x_max=100, cells=20, **ends), ONE_NODE | scheme
    )
    depth = found.mean[::way][3]
    head = depth + (flow / depth) ** 2 / (2 * G) - 3
    assert head == pytest.approx(1.5 * (flow**2 / G) ** (1 / 3), rel=0.04)


@pytest.mark.parametrize("shape", ["rectangle", "mesh"])
@pytest.mark.parametrize(
    ("patch", "area"),
    [
        ("(abs(x - 41.3) < 0.4)*(abs(y - 67) < 0.5)", 0.8),
        ("((x - 55)^2 + (y - 31)^2 < 0.09)", 0.09 * math.pi),
    ],
)
@pytest.mark.usefixtures("no_grid_check")
def test_a_source_on_a_small_patch_brings_its_volume(patch, area, shape, tmp_path):
    config = box(WATER | {"rain": f"0.2*{patch}"}, {"depth": 0}, 100, (5, 5), (100, 100))
    found = ran(on_a_mesh(config, tmp_path) if shape == "mesh" else config, ONE_NODE)
    assert found.summary["balance"]["final"] == pytest.approx(20 * area, rel=0.01)
    assert found.outcome.problem.sizes["depth"] < 1  # and not the 20 that fall on the patch
    assert not found.outcome.warnings


def test_a_source_that_is_too_fine_to_average_is_warned_of():
    rain = "0.1*(abs(x - 0.7*y - 20) < 1e-5)"
    found = ran(box(WATER | {"rain": rain}, {"depth": 1}, 1, (3, 3), (100, 100)), ONE_NODE)
    assert any("equation.rain has detail" in text for text in found.outcome.warnings)


@pytest.mark.parametrize("shape", ["line", "rectangle", "mesh", "raster"])
@pytest.mark.usefixtures("no_grid_check")
def test_a_lost_crest_is_named_with_its_place(shape, tmp_path):
    bed, lake = {"bed": "0.002*x + 2*(abs(x - 131.5) < 1)"}, {"surface": "1.5*(x < 120)"}
    config = box(WATER | bed, lake, 10, (10, 3), (200, 60))
    if shape == "line":
        config = channel(bed, lake, 10, x_max=200, cells=10)
    elif shape == "raster":
        heights = np.tile(2.0 * (abs(np.arange(200) - 131) < 1.5), (60, 1))
        write_raster(tmp_path / "dike.asc", heights)
        config |= {"data": {"dike": {"file": str(tmp_path / "dike.asc")}}}
        config["equation"] = WATER | {"bed": "dike(x, y)"}
    (text,) = ran(
        on_a_mesh(config, tmp_path) if shape == "mesh" else config, ONE_NODE
    ).outcome.warnings
    assert float(text.partition("near x = ")[2].split(",")[0]) == pytest.approx(131, abs=15)


@pytest.mark.parametrize(
    ("bed", "level"),
    [
        ("-0.06*x + (abs(x - 131.5) < 1)", -3),
        ("max(0, 3 - abs(x - 130)/12)", 2.9),
        ("where(x < 120, -5, max(0, 3 - abs(x - 130)/12))", 2.9),
    ],
    ids=["a wall on a slope", "a levee with little freeboard", "the same beside a deep river"],
)
def test_a_crest_is_lost_only_if_the_water_comes_near(bed, level):
    def warnings(surface):
        config = channel({"bed": bed}, {"surface": surface}, 20, x_max=200, cells=10)
        return ran(config, ONE_NODE).outcome.warnings

    assert "near x = 130" in warnings(f"where(x < 120, {level}, -99)")[0]
    assert not warnings(-99)


@pytest.mark.parametrize("slope", [0.005, 0.1])
def test_a_uniform_river_on_triangles_at_first_order(slope, tmp_path):
    depth, ends = (
        normal_depth(0.5, slope, 0.04),
        {"left": {"inflow": 100}, "right": {"slope": slope}},
    )
    equation = WATER | {"bed": f"-{slope}*x", "manning": 0.04}
    config = box(equation, {"depth": depth, "discharge_x": 0.5}, 3000, (12, 4), (1200, 200), **ends)
    found = ran(on_a_mesh(config, tmp_path), ONE_NODE)
    assert found.mean == pytest.approx(depth, rel=0.03)
    assert found.result.of("discharge_x").field("mean") == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    "bed",
    [
        "0.05*x + 0.03*y",
        "2 - 0.012*x + 0.5*sin(y/100 + 1.3)",
        "3*exp(-((x - 100)/50)^2)",
        "2*(x > 131)",
    ],
)
@pytest.mark.usefixtures("no_grid_check")
def test_a_slope_a_hill_and_a_step_lose_none(bed, tmp_path):
    config = box(WATER | {"bed": bed, "rain": 1e-4}, {"depth": 0}, 10, (10, 3), (200, 60))
    for each in (config, on_a_mesh(config, tmp_path)):
        assert not ran(each, ONE_NODE).outcome.warnings


@pytest.mark.parametrize("sea", [0.5, 500])
def test_a_deep_sea_changes_no_film_of_rain(sea):
    equation = {"bed": f"where(x < 300, 0.04*(300 - x) + 1, -{sea})", "manning": 0.02, "rain": 3e-7}
    found = ran(channel(equation, {"surface": 0}, 9000, x_max=400, cells=8), ONE_NODE | ORDERS[1])
    assert found.mean[3] == pytest.approx(normal_depth(3e-7 * 175, 0.04, 0.02), rel=0.05)


@pytest.mark.parametrize(("film", "discharge"), [(1e-6, 1e-6), (1e-9, 0)])
def test_a_film_without_friction_glides_on_unless_it_counts_as_dry(film, discharge):
    state = {"depth": f"where(x < 1, 1, {film})", "velocity": 1}
    found = ran(channel({}, state, 0.3, boundary="periodic"), ONE_NODE)
    far_from_the_pool = found.result.of("discharge").field("mean")[30]
    assert far_from_the_pool == pytest.approx(discharge, abs=1e-9 * film)


def test_a_spread_of_round_off_brings_no_warning():
    config = channel({}, {"depth": "1 + 2e-7*sin(900*xi)"}, 0.1, cells=5)
    found = ran(config, {"scheme.method": "collocation"})
    assert not any("xi_error" in text for text in found.outcome.warnings)
    assert any("may be round-off" in note for note in found.outcome.notes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 10))
def test_random_floods_and_ducts_obey_physics(seed):
    assert soak_physics.verdict(seed) == []
