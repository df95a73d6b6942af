"""The three examples in physical units."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import CONFIGS, config_of, ipm, solved

from ipm_cli.config import load_config
from ipm_cli.examples import copy_example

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

shipped = cache(solved)


@pytest.mark.parametrize("name", BOUNDS)
def test_it_keeps_its_bounds_and_its_values(name):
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


@pytest.mark.parametrize("name", BOUNDS)
def test_a_copy_is_the_same_problem(name, tmp_path):
    copy = copy_example(name, tmp_path)[0]
    assert load_config(copy).to_toml() == config_of(name).to_toml()


def test_an_example_runs_in_an_empty_folder_and_outlives_its_tables(tmp_path):
    ipm("init", "pollutant_front", cwd=tmp_path)
    ipm("run", "pollutant_front.toml", cwd=tmp_path)
    for source in tmp_path.glob("pollutant_*"):
        source.unlink()
    ipm("export", "outputs/pollutant_front.nc", "-o", "table.csv", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    assert (table["mean"] == shipped("pollutant_front").mean).all()
