"""Files of every released format open, evaluate and resume as they were made.

The files in fixtures/version_1 were written by the release at a4ff89a, with `evaluate`'s values.
"""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import typer
import xarray
from marks import slow_case
from support import ENVIRONMENT, ROOT, ipm, ipm_json, stop_after

from ipm_cli import load_config, load_result
from ipm_cli.cli.app import app
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

pytestmark = pytest.mark.ci

FIXTURES = ROOT / "tests" / "fixtures"
NAMES = {
    1: ["lognormal", "normal", "collocation", "monte_carlo"],
    2: ["mixed", "water", "adaptive", "mesh", "measures", "raster"],
}
FILES = [(FIXTURES / f"version_{v}", name) for v, names in NAMES.items() for name in names]


def resumed(folder, name, tmp_path, overrides=None, **controls):
    if not (tmp_path / "a.checkpoint.nc").exists():
        shutil.copy(folder / f"{name}.checkpoint.nc", tmp_path / "a.checkpoint.nc")
    config = load_config(folder / f"{name}.toml", overrides)
    return run(config, tmp_path / "a.nc", Controls(resume=True, **controls))


def assert_same_answer(first, second):
    with xarray.open_dataset(first) as one, xarray.open_dataset(second) as other:
        endings = "mean", "std", "nodes", "weights", "moments", "node_values"
        for name in (name for name in one if name.endswith(endings)):
            np.testing.assert_allclose(other[name], one[name], atol=1e-8, rtol=1e-12)


@pytest.mark.parametrize(("folder", "name"), FILES, ids=[name for _, name in FILES])
def test_a_result_evaluates_as_it_did(folder, name):
    stored = json.loads((folder / "evaluated.json").read_text())[name]
    values = load_result(folder / f"{name}.nc").evaluate(stored["points"])
    np.testing.assert_allclose(values, stored["values"], rtol=1e-11)


@pytest.mark.parametrize(
    ("folder", "name"),
    [slow_case(folder, name) if name == "adaptive" else (folder, name) for folder, name in FILES],
    ids=[name for _, name in FILES],
)
@pytest.mark.usefixtures("single_steps")
def test_a_checkpoint_resumes_on_its_own_rule_and_can_be_stopped_again(folder, name, tmp_path):
    assert resumed(folder, name, tmp_path, should_stop=stop_after(2)).status != "ok"
    outcome = resumed(folder, name, tmp_path)
    assert f"Resumed at step {2 if name == 'monte_carlo' else 5}." in outcome.notes
    assert outcome.xi_error > 0
    if name != "water":
        assert_same_answer(folder / f"{name}.nc", outcome.output)
        return
    # Its release took slopes for steps. So it keeps that volume, and goes on by today's scheme.
    fresh = run(load_config(folder / "water.toml"), tmp_path / "fresh.nc", Controls())
    then, now, found = (
        Snapshots(p).field("mean") for p in (folder / "water.nc", fresh.output, outcome.output)
    )
    assert found.sum() == pytest.approx(then.sum(), rel=1e-12)
    assert np.abs(found - now).max() < 0.1 * np.abs(then - now).max()
    assert outcome.balance is None


def test_samples_of_format_1_go_on_without_sobol_indices_or_begin_again_for_them(tmp_path):
    folder = FIXTURES / "version_1"
    outcome = resumed(folder, "monte_carlo", tmp_path, {"output.sobol": False})
    assert "Resumed at step 3." in outcome.notes
    assert_same_answer(folder / "monte_carlo.nc", outcome.output)
    with xarray.open_dataset(outcome.output) as data:
        assert "sobol_first" not in data
    assert "began again" in resumed(folder, "monte_carlo", tmp_path).notes[-2]


def test_the_config_in_a_result_runs_again_on_its_rule(tmp_path):
    stored = FIXTURES / "version_1" / "lognormal.nc"
    with xarray.open_dataset(stored) as data:
        (tmp_path / "a.toml").write_text(data.attrs["config"])
    assert_same_answer(
        stored, run(load_config(tmp_path / "a.toml"), tmp_path / "a.nc", Controls()).output
    )


@pytest.mark.slow
def test_a_sweep_of_format_1_keeps_its_finished_cases_and_is_plotted(tmp_path):
    shutil.copytree(FIXTURES / "version_1", tmp_path, dirs_exist_ok=True)
    flags = "--vary", "moments.degree=2,3", "-o", "sweep", "--jobs", 1, "--resume"
    old, new = ipm_json("sweep", "normal.toml", *flags, cwd=tmp_path)["cases"]
    assert "Finished earlier." in old["notes"]
    assert old["xi_error"] is None is not new["xi_error"]
    ipm("plot", old["output"], new["output"], "--kind", "quantiles", cwd=tmp_path)


def assert_holds(now, then, place=""):
    """All that was there still is. Words and timings may differ, and there may be more."""
    if place.endswith(("seconds", "notes", "error", "newton_iterations", "mass_drift", "residual")):
        assert type(now) is type(then), place
    elif place.startswith("/sweep/") and place.endswith("output"):  # a digest ends its name
        assert now.rpartition("_")[0] == then.rpartition("_")[0]
    elif isinstance(then, dict | list):
        assert isinstance(then, dict) or len(now) == len(then), place
        for key in then if isinstance(then, dict) else range(len(then)):
            assert_holds(now[key], then[key], f"{place}/{key}")
    else:
        close = pytest.approx(then, rel=1e-6, abs=1e-8) if isinstance(then, float) else then
        assert now == close, place


@pytest.mark.slow
def test_a_script_and_the_configs_of_the_first_release_give_what_they_gave(tmp_path):
    folder = FIXTURES / "version_1"
    shutil.copytree(folder / "configs", tmp_path, dirs_exist_ok=True)
    command = [sys.executable, folder / "script.py"]
    done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, check=True)
    assert b"no xi_error" not in done.stderr
    assert_holds(json.loads(done.stdout), json.loads((folder / "script.json").read_text()))


def test_every_option_of_the_first_release_remains():
    commands = typer.main.get_command(app).commands
    for name, options in json.loads((FIXTURES / "version_1" / "options.json").read_text()).items():
        assert set(options) <= {option for each in commands[name].params for option in each.opts}
