"""The estimate of the grid's error, against exact solutions."""

import json
import re

import numpy as np
import pytest
from flows import channel, scalar, tube
from planes import box, on_a_mesh, write_raster
from support import config_of, invoke, ran, solved

import ipm_cli
from ipm_cli.config import load_config
from ipm_cli.results.wording import with_error
from ipm_cli.solver.checks.richardson import extrapolated
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.convergence import converge

ON = {"output.grid_check": True}
NODES = ON | {"scheme.method": "collocation", "moments.points": 8}
METHODS = {
    "ipm": ON | {"moments.degree": 6},
    "galerkin": ON | {"scheme.method": "galerkin", "moments.degree": 6},
    "collocation": NODES,
    "adaptive": ON | {"scheme.method": "adaptive"},
    "monte_carlo": ON | {"scheme.method": "monte_carlo", "scheme.samples": 256},
}
ADVECTION = {"kind": "advection", "velocity": "0.5 + 0.1*xi"}
MEASURES = {
    "energy": {"value": "u^2", "over": "domain"},
    "gauge": {"value": "u", "at": 0.2},
    "course": {"value": "u", "at": 0.2, "in_time": "series", "samples": 21},
    "highest": {"value": "u", "in_time": "max"},
    "rise": {"value": "u > 0.5", "at": 0.5, "in_time": "first"},
}


def wave(cells=100):
    tables = scalar(
        ADVECTION, "sin(2*pi*x)", 1.0, x_min=0, x_max=1, cells=cells, boundary="periodic"
    )
    return tables | {"measure": MEASURES, "time": {"end": 1.0, "cfl": 0.5}}


def mean_wave(x, t):
    return np.sin(2 * np.pi * (x - 0.5 * t)) * np.sinc(0.2 * t)


def assert_near(estimated, true):
    assert 1 / 3 < np.sum(estimated) / np.sum(np.abs(true)) < 3


def of_the_grid(run):
    return [warning for warning in run.outcome.warnings if "grid" in warning]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", [24, 101])
def test_every_method_and_kind_of_measure(method, cells):
    found = ran(wave(cells), METHODS[method])
    result, measures = found.result, found.summary["measures"]
    exact = mean_wave(result.x, 1.0) * np.sinc(1 / cells)
    assert_near(result.field("mean_error"), found.mean - exact)
    assert_near(measures["energy"]["mean_error"], measures["energy"]["mean"] - 0.5)
    course = result.measure("course")
    assert_near(course.field("mean_error"), course.field("mean") - mean_wave(0.2, course.times))
    passed = (result.x > 0.3) & (result.x < 0.6)  # by the crest, at every speed
    highest = result.measure("highest")
    assert_near(highest.field("mean_error")[passed], 1 - highest.field("mean")[passed])
    assert measures["rise"]["mean_error"] > 0


@pytest.mark.parametrize("order", [1, 2, 5])
def test_grid_error_is_the_distance_from_the_exact_solution_over_the_spread(order):
    found = ran(wave(160), NODES | {"scheme.order": order, "entropy.delta_u": 0.2})
    rule = found.result.header.rule
    exact = np.sin(2 * np.pi * (found.result.x[:, None] - 0.5 - 0.1 * rule.points.T))
    exact *= np.sinc(1 / 160)
    spread = np.abs(exact - (exact @ rule.weights)[:, None]) @ rule.weights
    true = (np.abs(found.nodes - exact) @ rule.weights).sum() / spread.sum()
    assert 0.5 < found.summary["grid_error"] / true < 2.5


def test_a_gauge_owes_an_error_to_its_place_in_the_cell():
    still = scalar(
        {"kind": "advection", "velocity": 0}, "x*(2 + xi)", 1, x_min=0, x_max=1, cells=50
    )
    gauges = {"edge": {"value": "u", "at": 0.4}, "centre": {"value": "u", "at": 0.41}}
    gauges["left"] = {"value": "where(x < 0.405, u, 0)", "over": "domain"}
    gauges["half"] = {"value": "where(x < 0.5, u, 0)", "over": "domain"}
    found = ran(still | {"measure": gauges}, NODES).summary["measures"]
    assert found["edge"]["mean_error"] == pytest.approx(found["edge"]["mean"] - 0.8, rel=1e-6)
    assert found["centre"]["mean_error"] < 1e-12
    assert_near(found["left"]["mean_error"], found["left"]["mean"] - 0.405**2)
    assert found["half"]["mean_error"] < 2e-3  # a coarse cell that is cut would make it 0.02


def test_the_warning_names_a_remedy_that_works():
    keys = NODES | {"measure": {}, "equation.velocity": "0.5 + 0.02*xi"}
    (warning,) = of_the_grid(ran(wave(50), keys))
    assert "dominates the error in ξ" in warning
    assert "Set scheme.order = 2" in warning
    cells = int(re.search(r"domain.cells = (\d+)", warning)[1])
    assert not of_the_grid(ran(wave(cells), keys))
    assert not of_the_grid(ran(wave(100), keys | {"scheme.order": 2}))


def test_a_larger_error_in_xi_is_named_first():
    keys = ON | {"moments.degree": 1, "equation.velocity": "0.5 + 0.5*xi", "measure": {}}
    (warning,) = of_the_grid(ran(wave(8), keys | {"time.end": 1.5, "entropy.delta_u": 0.5}))
    assert re.search("larger still.*moments.degree|dominates", warning)


def test_the_papers_shock_has_no_warning():
    found = solved("burgers_ic1", ON)
    assert found.outcome.warnings == []
    assert 0.02 < found.outcome.grid_error < 0.2


def test_a_run_without_spread_still_gets_its_error():
    found = ran(wave(40), ON | {"equation.velocity": 0.5})
    assert found.summary["xi_error"] == 0
    assert_near(
        found.summary["grid_error"],
        np.abs(found.mean + np.sin(2 * np.pi * found.result.x)).mean() / np.abs(found.mean).mean(),
    )
    assert of_the_grid(found)


@pytest.mark.parametrize("keys", [{"output.grid_check": False}, {"output.check_points": 0}])
def test_it_can_be_turned_off(keys):
    found = ran(wave(), NODES | keys)
    assert found.summary["grid_error"] is found.summary["measures"]["gauge"]["mean_error"] is None
    assert "mean_error" not in found.result.names


@pytest.mark.parametrize("kind", ["rectangle", "mesh", "quadrilaterals"])
def test_a_hill_that_drifts_in_the_plane(kind, tmp_path):
    hill = "exp(-((x - {})^2 + (y - {})^2)*40)"
    drift = {"kind": "advection", "velocity": [0.3, 0.15]}
    tables = box(
        drift, {"u": hill.format(0.35, 0.4) + "*(2 + xi)"}, 1, (42, 42), boundary="outflow"
    )
    if kind != "rectangle":
        tables = on_a_mesh(tables, tmp_path, triangles=0.5 * (kind == "mesh"))
    result = ran(tables, NODES).result
    x, y = result.model.grid.centres.T
    exact = 2 * np.exp(-((x - 0.65) ** 2 + (y - 0.55) ** 2) * 40)
    assert_near(result.field("mean_error"), result.field("mean") - exact)
    assert np.corrcoef(result.field("mean_error"), abs(result.field("mean") - exact))[0, 1] > 0.7


def on_a_raster(folder, ground, initial, end, **gauge):
    return box({"kind": "shallow_water", "bed": "g(x, y)"}, initial, end) | {
        "data": {"g": {"file": write_raster(folder / "g.asc", ground, size=2.0)}},
        "domain": {"raster": "g", "boundary": "wall"},
        "measure": {"gauge": {"value": "depth", **gauge}},
    }


def test_a_lake_over_rough_ground_with_holes_has_no_error_at_its_gauge(tmp_path):
    ground = np.random.default_rng(0).uniform(0, 1, (45, 47))
    ground[20:25, 5:12] = ground[:3, 30:] = np.nan
    found = ran(on_a_raster(tmp_path, ground, {"surface": "5 + xi/100"}, 5, at=[51, 51]), NODES)
    assert found.summary["measures"]["gauge"]["mean_error"] < 1e-9


def test_a_levee_that_coarser_grids_lose_makes_the_estimate_unsure(tmp_path):
    ground = np.zeros((8, 64))
    ground[:, 33] = 2.5
    pool = {"depth": "where(x < 66, 2 + xi/10, 0)"}
    found = ran(on_a_raster(tmp_path, ground, pool, 60, at=[100, 8], in_time="max"), NODES)
    gauge = found.summary["measures"]["gauge"]
    assert gauge["mean"] == 0
    assert gauge["mean_error"] > 0.3
    assert re.search("unsure for .*the measure gauge", of_the_grid(found)[0])


@pytest.mark.parametrize("end", [20, 40, 100])
def test_a_wave_that_every_grid_damps_gets_a_large_error(end):
    tables = scalar({"kind": "advection", "velocity": 1}, "2 + xi + sin(2*pi*x)", end, cells=80)
    found = ran(tables, NODES | {"time.cfl": 0.5})
    assert_near(
        found.result.field("mean_error"), found.mean - 2 - np.sin(2 * np.pi * found.result.x)
    )
    assert "unsure" in of_the_grid(found)[0]


def test_a_pulse_of_a_few_cells_has_an_unsure_peak_and_may_arrive():
    tables = scalar(
        {"kind": "advection", "velocity": 1}, "(1 + xi/10)*exp(-((x - 0.2)/0.01)^2)", 0.7, cells=200
    )
    measures = {"peak": {"value": "u", "at": 0.701, "in_time": "max"}}
    measures["over"] = {"value": "u > 0.4", "at": 0.701, "in_time": "first"}
    found = ran(tables | {"measure": measures}, NODES | {"time.cfl": 0.5})
    peak, over = found.summary["measures"].values()
    assert (peak["unsure"], over["probability"], over["mean_error"]) == (True, 0, None)
    assert peak["mean_error"] > (1 - peak["mean"]) / 5
    assert "the measure over never comes" in of_the_grid(found)[-1]


def test_the_volume_of_a_lake_owes_nothing_to_a_coarser_rim(tmp_path):
    ground = np.where(np.random.default_rng(0).random((44, 44)) < 0.1, np.nan, 0)
    found = ran(on_a_raster(tmp_path, ground, {"surface": "5 + xi/100"}, 1, over="domain"), NODES)
    assert found.summary["measures"]["gauge"]["mean_error"] < 1e-6
    assert found.outcome.warnings == []


def test_a_lake_on_cells_that_cut_the_pixels_has_no_warning(tmp_path):
    y, x = np.mgrid[:40, :50]
    ground = np.where((y // 5 == 2) & (x // 7 == 3), np.nan, np.sin(x / 4) * np.cos(y / 5))
    lake = on_a_raster(tmp_path, ground, {"surface": "5 + xi/10"}, 2, over="domain")
    assert ran(lake, NODES | {"domain.refine": 1.5}).outcome.warnings == []


def test_the_flow_across_a_channel_of_triangles_leads_no_warning(tmp_path):
    dam = {"depth": "where(x < 0.5, 2 + xi/2, 1)"}
    tables = on_a_mesh(box({"kind": "shallow_water"}, dam, 0.05, (48, 48)), tmp_path, triangles=1)
    found = ran(tables, NODES)
    assert "discharge_y" not in " ".join(found.outcome.warnings)
    assert found.outcome.grid_error < 1


def test_one_sample_is_not_taken_for_certainty():
    found = ran(wave(), METHODS["monte_carlo"] | {"scheme.samples": 1})
    assert found.summary["xi_error"] == 1


def test_a_steady_river():
    river = {"kind": "shallow_water", "bed": "0.2*exp(-(x - 10)^2/4)"}
    ends = {"left": {"inflow": "1 + xi/10"}, "right": {"surface": 1.0}, "x_min": 0, "x_max": 20}
    tables = channel(river, {"surface": 1, "discharge": 1}, "steady", cells=60, **ends)
    result = ran(tables, NODES | {"time.residual": 1e-4}).result.of("discharge")
    assert_near(result.field("mean_error"), result.field("mean") - 1)


def test_a_checkpoint_during_the_checks_loses_nothing(tmp_path):
    configs = (load_config(wave(), NODES | {"output.checkpoint_seconds": s}) for s in (1e-9, 1e3))
    first, second = (run(config, tmp_path / "a.nc", Controls()) for config in configs)
    assert first.measures == second.measures != {}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.31134, 0.0254, "0.311 ± 0.025"),
        (743.75, 128.2, "740 ± 130"),
        (-0.004, 0.0996, "0.00 ± 0.10"),
        (101325.123, 0.5, "101325.12 ± 0.50"),
        (3.21e-7, 4.4e-8, "(3.21 ± 0.44)e-07"),
        (2.5, 0.0, "2.5 ± 0"),
        (2.123456, None, "2.1235"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text


def test_the_commands_and_python_show_it(tmp_path):
    (tmp_path / "a.toml").write_text(load_config(wave(), NODES).to_toml())
    path = tmp_path / "a.nc"
    assert re.search(
        r"mean 0\.4\d+ ± 0\.0\d\d,", invoke("run", tmp_path / "a.toml", "-o", path).output
    )
    record, result = json.loads(invoke("info", path, "--json").stdout), ipm_cli.load_result(path)
    assert record["grid_error"] == result.grid_error > 0
    assert record["measures"]["gauge"]["mean_error"] == result["gauge"].mean_error > 0
    assert record["measures"]["course"]["grid_error"] == result["course"].grid_error > 0
    assert result.mean_error.shape == result["highest"].mean_error.shape == (100,)
    for measure in ([], *(["--measure", name] for name in MEASURES)):
        invoke("plot", path, "--kind", "error", *measure)
    invoke("report", path)
    assert (
        with_error(result["gauge"].mean, result["gauge"].mean_error)
        in path.with_suffix(".html").read_text()
    )


def test_an_extrapolation_finds_the_limit_on_uneven_grids():
    widths = np.array([1, 0.4, 0.25])
    assert extrapolated(widths, 3 + 2 * widths**1.5, 2) == pytest.approx((3, 0.3125, 1.5))
    assert extrapolated([8, 4, 2, 1], [1.1, 1.4, 1.1, 1.025], 2).order is None
    assert extrapolated([8, 4, 2, 1], [2.6, 1.4, 1.1, 1.025], 2).value == pytest.approx(1)
    unsure = extrapolated(widths, [1.0, 1.2, 1.1], 2)
    assert (unsure.value, unsure.order) == (1.1, None)
    assert unsure.error > 0.2
    by_chance = extrapolated([1, 0.5, 0.25], [1.3, 1.2871, 1.287], 1)
    assert by_chance.order is None
    assert by_chance.error > 0.005


@pytest.mark.filterwarnings("ignore:.*may mean degree")
@pytest.mark.parametrize("kind", ["raster", "mesh"])
def test_converge_refines_rasters_and_meshes(kind, tmp_path):
    fading = {"kind": "advection", "velocity": [0.1, 0.05]}
    tables = box(
        fading,
        {"u": "(2 + xi)*exp(-((x - 0.45)^2 + (y - 0.45)^2)*30)"},
        1,
        (24, 24),
        boundary="outflow",
    )
    tables["measure"] = {"energy": {"value": "u^2", "over": "domain"}}
    if kind == "mesh":
        tables = on_a_mesh(tables, tmp_path, triangles=1)
    else:
        ground = np.where(np.add.outer(range(24), range(24)) < 4, np.nan, 0)
        tables["data"] = {"g": {"file": write_raster(tmp_path / "g.asc", ground, size=1 / 24)}}
        tables["domain"] = {"raster": "g", "boundary": "outflow"}
    record = converge(
        load_config(tables, NODES), None, tmp_path / "study", Controls(), factors=[0.5, 1, 2]
    )
    assert 0.7 < record["levels"][-1]["order"] < 1.2
    limit, exact = record["extrapolated"]["energy"], 13 / 3 * np.pi / 60
    assert (
        abs(limit["mean"] - exact) < abs(record["reference_measures"]["energy"]["mean"] - exact) / 2
    )
    assert abs(limit["mean"] - exact) < limit["mean_error"]


def test_converge_takes_cells_or_factors(tmp_path):
    with pytest.raises(ValueError, match="Keep one of the two"):
        converge(config_of(), [10], tmp_path, Controls(), factors=[1])
    tables = tube((1, 0, 1), (0.5, 0, 0.5), 0.05, cells=40)
    record = converge(load_config(tables, NODES), None, tmp_path, Controls())
    assert [level["cells"] for level in record["levels"]] == [10, 20, 40]
