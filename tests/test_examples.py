"""The examples in physical units, and those of gas and water."""

import re
import runpy
import shlex
from contextlib import chdir
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from support import CONFIGS, ROOT, blocks_of, config_of, in_process, ipm, solved

from ipm_cli.base.examples import copy_example
from ipm_cli.config import load_config

BOUNDS = {
    "traffic_queue": (75 * (1 - np.sqrt(1 - 1000 / 3750)), 150),
    "water_flood": (0, 1),
    "pollutant_front": (0.4, 11.9),
}
# Steps; then, over the cells, the spread of the mean and the average std, quantiles and exceedance
PINNED = {
    "traffic_queue": (324, [60.87, 12.10, 66.42, 81.58, 97.63, 0.4864]),
    "water_flood": (190, [0.2523, 0.06411, 0.2628, 0.3306, 0.4080, 0.6730]),
    "pollutant_front": (216, [1.763, 0.7333, 0.5557, 1.248, 2.660, 0.09058]),
}
SYSTEMS = ("sod_tube", "dam_break", "uncertain_bump", "p_system", "arz_traffic", "mhd_tube")
SYSTEMS += ("random_medium",)
GRAVITY = 9.81

GALLERY = ROOT / "docs" / "examples.md"

shipped = cache(solved)


def assert_the_gallery_draws(name, folder):
    """Called where the example is solved anyway, so that no other worker has to."""
    (command,) = (body for _, body in blocks_of(GALLERY) if f"outputs/{name}.nc" in body)
    (folder / "outputs").mkdir()
    (folder / "outputs" / f"{name}.nc").write_bytes(shipped(name).result.file.content)
    with chdir(folder):
        in_process(*shlex.split(command)[1:])
    (picture,) = folder.glob("*.png")
    assert f"(images/{picture.name})" in GALLERY.read_text()


def assert_its_header_explains_any_warning(name):
    outcome, header = (
        shipped(name).outcome,
        (CONFIGS / f"{name}.toml").read_text().partition("\n\n")[0],
    )
    assert outcome.status == "ok"
    assert len(outcome.warnings) == (" warn" in header)


def test_the_gallery_has_every_example(tmp_path):
    assert all(f"`{path.stem}`" in GALLERY.read_text() for path in CONFIGS.glob("*.toml"))
    drawn = {re.search(r"outputs/(\w+)", body)[1] for _, body in blocks_of(GALLERY)}
    assert drawn == {*BOUNDS, *SYSTEMS, "airfoil", "valley_flood", "burgers_ic1"}
    assert_the_gallery_draws("burgers_ic1", tmp_path)


@pytest.mark.parametrize("name", BOUNDS)
def test_it_keeps_its_bounds_and_its_values(name, tmp_path):
    assert_the_gallery_draws(name, tmp_path)
    run, (lower, upper) = shipped(name), BOUNDS[name]
    quantiles = run.result.field("quantiles", slice(None))
    assert (run.outcome.status, run.outcome.warnings) == ("ok", [])
    assert run.outcome.xi_error < 0.04
    assert run.outcome.problem.bounds == pytest.approx((lower, upper), rel=1e-12)
    for values in (np.array(run.outcome.extremes), quantiles):
        assert lower - 1e-12 <= values.min() < values.max() <= upper + 1e-12
    exceedance = run.result.field("exceedance").mean()
    found = [run.mean.std(), run.std.mean(), *quantiles[-1].mean(axis=0), exceedance]
    assert run.outcome.steps == PINNED[name][0]
    # At Δu = 0 these move by up to 0.4 % with where inside τ the optimizer stops.
    assert found == pytest.approx(PINNED[name][1], rel=5e-3)


@pytest.mark.parametrize(
    ("name", "points", "degrees"),
    [
        ("traffic_queue", 24, (2, 4, 8)),
        ("water_flood", 200, (4, 8, 16)),
        ("pollutant_front", 60, (2, 4, 8)),
    ],
)
def test_it_approaches_fine_collocation_as_the_degree_rises(name, points, degrees):
    def moments(keys):
        run = solved(name, keys | {"output": {"check_points": 0}})
        return np.array([run.mean, run.std])

    fine = moments({"scheme.method": "collocation", "moments.points": points})
    errors = [np.abs(moments({"moments.degree": d}) - fine).sum(1) / fine.sum(1) for d in degrees]
    assert (np.diff(errors, axis=0) < 0).all()
    assert (errors[-1] < [0.003, 0.015]).all()


def test_the_queue_holds_the_vehicles_that_arrived_and_the_inflow_decides_its_length():
    result = shipped("traffic_queue").result
    # From the first minute on: until the last cell is full, Rusanov's flux leaks into it.
    arrived = (result.field("mean") - result.field("mean", 1)).mean() * 2.0
    assert arrived == pytest.approx(1250 * 5 / 60, rel=1e-4)
    tail = result.field("std").argmax()
    assert 2.0 - result.x[tail] == pytest.approx(0.95, abs=0.05)
    assert result.field("sobol_first")[tail, 0] > 0.95


def test_the_water_arrives_when_welges_tangent_says():
    result = shipped("water_flood").result
    viscosity = 0.5 * ((2 * result.x / 100 - 1) ** 2 - 1)  # with which the front is just at x
    exact = stats.beta(2, 4, 1, 9).sf(viscosity)
    # The front is two cells wide, and the threshold lies at its foot.
    assert np.abs(result.field("exceedance")[:, 0] - exact).sum() * 2.0 < 5.0


def test_the_plume_travels_at_the_mean_of_the_sampled_velocities():
    result = shipped("pollutant_front").result
    start, end = (np.average(result.x, weights=result.field("mean", i) - 0.4) for i in (0, -1))
    flow = np.loadtxt(CONFIGS / "pollutant_velocities.csv", delimiter=",", skiprows=2)[:, 1]
    assert end - start == pytest.approx(6 * 3.6 * flow.mean(), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_runs_without_a_warning_or_says_why(name, tmp_path):
    assert_the_gallery_draws(name, tmp_path)
    assert_its_header_explains_any_warning(name)


@pytest.mark.parametrize(
    "name", ["sine", "table1", "three_states", "two_shocks", "uncertain_advection"]
)
def test_so_does_an_example_of_the_paper(name):
    assert_its_header_explains_any_warning(name)


def test_the_tube_has_the_star_state_and_a_shock_as_uncertain_as_the_diaphragm():
    result = shipped("sod_tube").result
    pressure, velocity, behind = 0.303130, 0.927453, 0.265574  # Toro's first test
    between = (result.x > 0.6) & (result.x < 0.76)
    for name, exact in (("pressure", pressure), ("velocity", velocity)):
        assert result.of(name).field("quantiles")[between] == pytest.approx(exact, rel=0.01)
    travelled = 0.2 * velocity * behind / (behind - 0.125)
    passed = stats.uniform(0.45 + travelled, 0.1).sf(result.x)
    found = result.of("pressure").field("exceedance")[:, 0]
    assert np.abs(found - passed).sum() < 1  # the shock is within one cell of its place


@pytest.mark.slow
def test_sound_takes_the_time_of_its_ray_through_the_random_medium():
    """That is ∫ dx/c from the point of half height on; to first order in the field."""
    way = np.linspace(0.2 + 0.08 * np.sqrt(np.log(2)), 0.7, 400)
    std = 0.05 * np.ptp(way) * np.sqrt(np.exp(-(((way - way[:, None]) / 0.4) ** 2)).mean())
    on_modes = solved("random_medium", config_of("random_medium").variant["three_modes"])
    for run in (shipped("random_medium"), on_modes):
        arrival = run.outcome.measures["arrival"]
        assert arrival["mean"] == pytest.approx(np.ptp(way), rel=0.01)
        assert arrival["std"] == pytest.approx(std, rel=0.06)
        assert not run.outcome.warnings


def test_galerkin_cannot_start_on_the_tube():
    outcome = solved("sod_tube", {"entropy.kind": "quadratic"}).outcome
    assert (outcome.status, outcome.failure.step) == ("realizability_lost", 0)


def test_the_dam_break_keeps_its_water_and_stays_behind_the_frictionless_front():
    run = shipped("dam_break")
    result, length, fall = run.result, 500, 0.002
    volumes = result.field("mean", slice(None)).sum(axis=1) * 5.0
    assert volumes == pytest.approx(5 * length - fall * length**2 / 2, rel=1e-9)
    assert run.outcome.ranges["depth"][0] == 0
    ritter = 2 * np.sqrt(GRAVITY * 6) * 10 + GRAVITY * fall * 10**2 / 2
    assert not result.field("exceedance", 1)[result.x > ritter].any()
    assert result.field("exceedance")[(result.x < 200), 0].min() == 1


def test_without_friction_and_slope_the_dam_break_is_ritters():
    plain = {"equation": {"kind": "shallow_water"}, "initial_condition.depth": "level*(x < 0)"}
    keys = {"time.end": 30, "moments.degree": 3, "output": {"check_points": 0}}
    run = solved("dam_break", plain | keys)
    wave = np.sqrt(GRAVITY * np.linspace(4.005, 5.995, 200))
    exact = np.clip((2 * wave - run.result.x[:, None] / 30) / 3, 0, wave) ** 2 / GRAVITY
    assert np.abs(run.mean - exact.mean(axis=1)).sum() < 0.02 * exact.mean(axis=1).sum()


def test_the_bump_backs_the_river_up_as_critical_flow_demands():
    run, kinetic = shipped("uncertain_bump"), 1.65**2 / (2 * GRAVITY)
    heights, critical = run.result.header.rule.points[:, 0], (2 * kinetic) ** (1 / 3)
    heads = np.maximum(1.5 + kinetic / 1.5**2, heights + 1.5 * critical)
    exact = [optimize.brentq(lambda h, e: h + kinetic / h**2 - e, 1, 3, (e,)) for e in heads]
    assert run.nodes[30] == pytest.approx(exact, rel=0.01)


def test_the_level_behind_the_bump_has_two_peaks():
    result = shipped("uncertain_bump").result
    heights = stats.truncnorm(-2, 8 / 3, 0.6, 0.3).ppf(np.linspace(0.0005, 0.9995, 1000))
    levels = result.ansatz.at(heights[:, None])(result.states())[np.abs(result.x - 1.5).argmin()]
    low, _, middle, _, high = np.histogram(levels, np.linspace(1, 1.5, 6))[0]
    assert min(low, high) > 1.3 * middle
    assert levels.min() == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("name", [*BOUNDS, *SYSTEMS, "airfoil", "valley_flood"])
def test_a_copy_is_the_same_problem(name, tmp_path):
    copy = copy_example(name, tmp_path)[0]
    assert load_config(copy).to_toml() == config_of(name).to_toml()


@pytest.mark.slow
def test_an_example_runs_in_an_empty_folder_and_outlives_its_tables(tmp_path):
    ipm("init", "pollutant_front", cwd=tmp_path)
    ipm("run", "pollutant_front.toml", cwd=tmp_path)
    for source in tmp_path.glob("pollutant_*"):
        source.unlink()
    ipm("export", "outputs/pollutant_front.nc", "-o", "table.csv", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    assert (table["mean"] == shipped("pollutant_front").mean).all()


def test_the_shipped_mesh_and_terrain_are_what_their_script_writes():
    script = runpy.run_path(CONFIGS / "generate_inputs.py")
    makers = {"airfoil.su2": "airfoil_mesh", "valley.asc": "valley_raster"}
    for name, make in (makers | {"valley_houses.geojson": "valley_houses"}).items():
        stored, made = (
            re.findall(r"-?[\d.]+", t) for t in ((CONFIGS / name).read_text(), script[make]())
        )
        np.testing.assert_allclose(np.array(stored, float), np.array(made, float), atol=2e-6)


@pytest.mark.slow
def test_the_airfoil_has_its_stagnation_pressure_and_a_band_at_the_upper_shock(tmp_path):
    assert_the_gallery_draws("airfoil", tmp_path)
    assert_its_header_explains_any_warning("airfoil")
    run = shipped("airfoil")
    for name, of_su2 in (("lift", 0.333), ("drag", 0.0217)):  # version 8.5, at the mean angle
        found = run.outcome.measures[name]
        assert abs(found["mean"] - of_su2) < min(found["mean_error"], 0.1 * of_su2)
        assert found["mean_error"] < of_su2 / 2
    stagnation = 101325 * (1 + 0.2 * 0.8**2) ** 3.5
    assert run.result.of("pressure").field("mean").max() == pytest.approx(stagnation, rel=0.02)
    x, y = run.result.model.grid.centres[run.std.argmax()]
    assert 0.55 < x < 0.7
    assert 0 < y < 0.3


@pytest.mark.slow
def test_the_valley_holds_what_has_entered_and_floods_beyond_its_channel(tmp_path):
    assert_the_gallery_draws("valley_flood", tmp_path)
    run = shipped("valley_flood")
    assert_its_header_explains_any_warning("valley_flood")
    balance, area = run.outcome.balance, run.result.model.grid.sizes.sum()
    river = (80 + 130 + 220) / 3 * (600 * 0.55 + 300 + 900 * 0.76)
    assert balance["boundaries"]["left"] == pytest.approx(river, rel=1e-6)
    rain = area * (12 + 54 + 96 + 42 + 18) / 12e3
    assert balance["sources"] == pytest.approx({"rain": rain, "creek": river / 20}, rel=1e-6)
    assert not any("time.end" in note for note in run.outcome.notes)
    peak, cell = run.result.measure("peak"), run.result.model.grid.cell_at(545, 235)
    assert peak.field("mean")[cell] == pytest.approx(run.outcome.measures["gauge_peak"]["mean"])
    assert peak.field("mean")[cell] > run.result.measure("gauge").field("mean").max()
    chance = peak.field("exceedance")[:, 0]
    assert (
        min((chance == 1).sum(), (chance == 0).sum(), ((chance > 0.1) & (chance < 0.9)).sum()) > 200
    )
