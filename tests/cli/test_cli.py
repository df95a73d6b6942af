"""The commands as a user runs them: their output, their files and their exit status."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray
from support import CONFIGS, ENVIRONMENT, ipm, ipm_json, sets
from typer.testing import CliRunner

from ipm_cli.base.compiled.threads import Team
from ipm_cli.cli.app import app

pytestmark = pytest.mark.ci

BURGERS, TABLE1, SINE = (CONFIGS / f"{name}.toml" for name in ("burgers_ic1", "table1", "sine"))
LOSING = sets({"entropy.delta_u": 1e-5})


def test_run_reports_json_and_writes_a_file_that_xarray_opens(tmp_path):
    summary = ipm_json("run", BURGERS, "--set", "output.times=[0.05]", cwd=tmp_path)
    assert summary | {"status": "ok", "steps": 96, "time": 0.15, "failure": None} == summary
    assert summary["bounds"] == [3, 12]
    assert summary["output"] == "outputs/burgers_ic1.nc"
    assert set(summary["errors"]) == {"mean_l1", "std_l1", "solution_l1"}
    assert 0 < summary["mass_drift"] < 96 * 3 * 1e-7
    assert summary["newton_iterations"] > 96 < 96 + summary["solver_seconds"]
    with xarray.open_dataset(tmp_path / summary["output"]) as data:
        assert data["time"].values.tolist() == [0, 0.05, 0.15]
        assert data["variable"].values.tolist() == ["xi"]
        assert data["moments"].dims == data["multipliers"].dims == ("time", "x", "mode")
        assert data["multi_index"].sel(variable="xi").values.tolist() == [0, 1, 2, 3, 4]
        assert (data.attrs["format_version"], data.attrs["status"]) == (2, "ok")
        (tmp_path / "again.toml").write_text(data.attrs["config"])
        ipm("run", "again.toml", cwd=tmp_path)
        with xarray.open_dataset(tmp_path / "outputs/again.nc") as again:
            assert again.identical(data)


@pytest.mark.slow
def test_piped_output_is_plain_and_brackets_stay_text(tmp_path):
    config = tmp_path / "[bold]a[red].toml"
    config.write_bytes(BURGERS.read_bytes())
    done = ipm("run", config.name, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert "\x1b" not in done.stdout + done.stderr
    assert "Next: ipm plot 'outputs/[bold]a[red].nc'" in done.stdout
    assert "[/x].toml" in ipm("run", "[/x].toml", cwd=tmp_path, status=2).stderr


def test_bad_input_lists_every_fault_and_keeps_json_strict(tmp_path):
    done = ipm(
        "run", BURGERS, *sets({"domain.cels": 5, "time.end": -1}), "--json", cwd=tmp_path, status=2
    )
    assert json.loads(done.stdout)["status"] == "invalid"
    for words in ("burgers_ic1.toml", "domain.cels", "cells", "time.end = -1"):
        assert words in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_lost_realizability_explains_itself_and_spares_an_earlier_result(tmp_path):
    done = ipm("run", TABLE1, *LOSING, "-o", "a.nc", "--json", cwd=tmp_path, status=3)
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["output"]) == ("realizability_lost", "a.nc")
    for words in ("step", "cell", "x =", "moments", "residual", "outside", "recompute_moments"):
        assert words in done.stderr
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.attrs["status"] == "realizability_lost"
        assert data["time"].values[-1] == summary["time"]

    ipm("run", TABLE1, "-o", "a.nc", cwd=tmp_path)
    good = (tmp_path / "a.nc").read_bytes()
    assert (
        ipm_json("run", TABLE1, *LOSING, "-o", "a.nc", cwd=tmp_path, status=3)["output"]
        == "a.failed.nc"
    )
    assert (tmp_path / "a.nc").read_bytes() == good


@pytest.mark.slow
def test_an_optimizer_that_gives_up_is_not_blamed_on_realizability(tmp_path):
    summary = ipm_json(
        "run", BURGERS, "--set", "optimizer.max_iterations=2", cwd=tmp_path, status=3
    )
    assert (summary["status"], summary["failure"]["excess"]) == ("optimizer_failed", 0)


def test_check_solves_nothing(tmp_path):
    shown = ipm("check", BURGERS, cwd=tmp_path).stdout
    assert all(words in shown for words in ("[3, 12]", "0.0015625", "96", "MB"))
    facts = ipm_json("check", BURGERS, cwd=tmp_path)
    sizes = {"cells": 160, "moments": 5, "nodes": 40, "steps": 96, "bounds": [3, 12]}
    assert facts | sizes | {"status": "ok", "wave_speed": 12, "tau": 1e-7} == facts
    assert facts["dt"] == pytest.approx(0.0015625)
    assert not list(tmp_path.iterdir())


def invoke(*arguments):
    """The command, in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), prog_name="ipm")


@pytest.mark.parametrize(
    "command",
    [["check"], ["run"], ["sweep", "--tau", "1e-6", "--jobs", 1], ["converge", "--cells", "8"]],
)
def test_each_table_gets_a_line_and_its_notes(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v.csv").write_text("0\n-0.5\n#7\n0.25\n")
    samples = {"distribution": "samples", "file": tmp_path / "v.csv"}
    flags = sets({f"random.xi.{key}": value for key, value in samples.items()})
    flags += sets({"moments": "{degree = 1}", "domain.cells": 8, "entropy.delta_u": 1})
    done = invoke(*command, BURGERS, *flags, "--json")
    assert "v.csv, 3 rows; values from -0.5 to 0.25; skipped line 3\n" in done.stderr
    assert done.stderr.count("may be the column's name") == 1
    assert "may be the column's name" in json.loads(done.stdout)["notes"][-1]


def test_a_sweep_shows_the_tables_of_all_its_cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("init", "pollutant_front")
    (tmp_path / "short.csv").write_text((tmp_path / "pollutant_profile.csv").read_text())
    files = "initial_condition.file=pollutant_profile.csv,short.csv"
    flags = ("--vary", files, "--set", "domain.cells=8", "--jobs", 1)
    shown = invoke("sweep", "pollutant_front.toml", *flags).stdout
    assert shown.count("Table: ") == 3
    assert "Table: short.csv" in shown


@pytest.mark.slow
def test_plot_ignores_a_notebooks_backend_and_says_what_it_replaces(tmp_path):
    assert invoke("run", BURGERS, "-o", tmp_path / "a.nc").exit_code == 0
    assert "Replaced" not in ipm("plot", "a.nc", cwd=tmp_path, env={"MPLBACKEND": "inline"}).stderr
    assert "Replaced the earlier" in invoke("plot", tmp_path / "a.nc").stderr


@pytest.mark.parametrize("command", ["", "init", "check", "run", "plot", "sweep", "reproduce"])
def test_help_shows_no_python_types(command):
    shown = invoke(*command.split(), "--help").stdout
    assert "Usage" in shown
    assert not set(shown) & set("<{")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sw", "sweep"),
        ("init tr", "traffic_queue"),
        ("run a.toml --set domain.cells", "domain.cells="),
        ("plot a.nc --kind qu", "quantiles"),
    ],
)
def test_the_shell_completes(tmp_path, typed, offered):
    words = {"COMP_WORDS": f"ipm {typed}", "COMP_CWORD": str(len(typed.split()))}
    done = ipm(cwd=tmp_path, env=words | {"_IPM_COMPLETE": "complete_bash"})
    assert done.stdout.split() == [offered]


@pytest.mark.parametrize("study", [["converge", "--cells", 8], ["sweep", "--tau", "1e-6"]])
def test_a_study_uses_the_threads_it_is_given(tmp_path, monkeypatch, study):
    sizes = []
    monkeypatch.setattr(Team, "dismiss", lambda team: sizes.append(team.size))
    assert invoke(*study, BURGERS, "--threads", 3, "-o", tmp_path).exit_code == 0
    assert sizes == [3]
    assert invoke(*study, BURGERS, "--threads", 0).exit_code == 2


def test_init_lists_copies_and_never_overwrites(tmp_path):
    listing = ipm("init", cwd=tmp_path).stdout
    assert all(path.stem in listing for path in CONFIGS.glob("*.toml"))
    ipm("init", "Burgers-IC1", "-o", "mine.toml", cwd=tmp_path)
    assert "different file" in ipm("init", "sine", "-o", "mine.toml", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "mine.toml").read_bytes() == BURGERS.read_bytes()
    assert 'mean "sine"' in ipm("init", "sin", cwd=tmp_path, status=2).stderr
    assert 'mean "traffic_queue"' in invoke("init", "queue").stderr


@pytest.mark.slow
def test_sweep_prints_a_grid_goes_on_after_failures_and_resumes(tmp_path):
    arguments = ("sweep", TABLE1, "--tau", "1e-2,1e-5", "--delta-u", "0.1,1e-5", "-o", "s")
    cases = ipm_json(*arguments, "--jobs", 2, cwd=tmp_path)["cases"]
    assert [case["status"] == "ok" for case in cases] == [False, True, False, False]
    assert cases[1]["parameters"] == {"entropy.delta_u": 0.1, "optimizer.tau": 1e-5}
    rows = list(csv.DictReader((tmp_path / "s/sweep.csv").open()))
    assert [int(row["steps"]) for row in rows] == [case["steps"] for case in cases]
    assert f"| 0.1 | {cases[0]['failure']['step']} | ✓ |" in (tmp_path / "s/sweep.md").read_text()

    files = [tmp_path / case["output"] for case in cases]
    stamps = [file.stat().st_mtime_ns for file in files]
    files[1].write_bytes(files[1].read_bytes()[:2000])
    assert "✓" in ipm(*arguments, "--jobs", 1, "--resume", cwd=tmp_path).stdout
    assert [f.stat().st_mtime_ns == s for f, s in zip(files, stamps, strict=True)] == [1, 0, 1, 1]
    changed = ipm_json(*arguments, "--jobs", 1, "--resume", "--set", "time.end=0.001", cwd=tmp_path)
    assert max(case["time"] for case in changed["cases"]) == 0.001


def test_a_bad_case_is_reported_in_its_place_and_is_no_spreadsheet_formula(tmp_path):
    values = "equation.velocity==1+1,-xi"
    cases = ipm_json("sweep", SINE, "--vary", values, "--jobs", 1, cwd=tmp_path, status=2)["cases"]
    assert [case["status"] for case in cases] == ["invalid", "ok"]
    rows = list(csv.reader((tmp_path / "outputs/sine_sweep/sweep.csv").open()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "'-xi"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "reference"),
    [({}, "exact"), ({"equation.kind": "custom", "equation.flux": "u^3/3"}, "360 cells")],
)
def test_converge_measures_orders_with_or_without_an_exact_solution(tmp_path, overrides, reference):
    flags = sets(overrides | {"time.end": 0.05, "entropy.delta_u": 0.1})
    study = ipm_json("converge", SINE, "--cells", "50,90", *flags, "-o", "c", cwd=tmp_path)
    coarse, fine = study["levels"]
    assert (study["reference"], coarse["order"]) == (reference, None)
    assert fine["order"] == pytest.approx(np.log(coarse["mean_l1"] / fine["mean_l1"]) / np.log(1.8))
    assert 1.7 < fine["order"] < 2.3
    assert len(list((tmp_path / "c").glob("*.png"))) == 2


@pytest.mark.slow
def test_converge_keeps_the_levels_before_a_failure(tmp_path):
    flags = sets({"entropy.delta_u": 1e-3, "optimizer.tau": 1e-4})
    study = ipm_json("converge", TABLE1, "--cells", "4,320", *flags, cwd=tmp_path, status=3)
    assert [level["cells"] for level in study["levels"]] == [4]
    assert study["stopped"]["status"] == "realizability_lost"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numba", "scipy", "matplotlib"}),
        (["run", BURGERS], {"scipy.linalg", "matplotlib", "mpi4py"}),
    ],
)
def test_slow_libraries_load_only_when_needed(tmp_path, arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "ipm_cli", *arguments]
    for _ in range(2):  # the first run may have to compile
        done = subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, check=True
        )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted
