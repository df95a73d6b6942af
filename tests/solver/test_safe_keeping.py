"""No run loses its own work or another's: locks, failing disks, and files that are replaced."""

import errno
import fcntl
import itertools
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import netCDF4
import pytest
import xarray
from problems import METHODS, STILL, expression, problem_of, uniform
from support import COMMAND, CONFIGS, ENVIRONMENT, config_of, ipm, ipm_json, same_results, sets

from ipm_cli import load_result
from ipm_cli.base.errors import InputError, StorageError
from ipm_cli.config.problem.notes import notes_on
from ipm_cli.solver import run as solver
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.convergence import converge
from ipm_cli.studies.records import load_study
from ipm_cli.studies.sweep import plan_cases, run_sweep

BURGERS = CONFIGS / "burgers_ic1.toml"
SMALL = {"domain.cells": 40}
OFTEN = SMALL | {"output.checkpoint_seconds": 1e-9}


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("broken", ["os.fsync", "os.write"])
@pytest.mark.usefixtures("single_steps")
def test_a_checkpoint_that_fails_is_tried_again_and_changes_nothing(tmp_path, monkeypatch, broken):
    whole = run(config_of(overrides=OFTEN), tmp_path / "whole.nc", Controls(checkpoints=False))
    steps, warnings, seen = itertools.count(), [], []

    def disk_full_for_a_while():
        step = next(steps)
        if step == 1:
            (tmp_path / "a.checkpoint.nc").unlink()
            monkeypatch.setattr(broken, failing(errno.ENOSPC))
        elif step == 3:
            monkeypatch.undo()
        seen.append((tmp_path / "a.checkpoint.nc").exists())
        return False

    controls = Controls(should_stop=disk_full_for_a_while, on_warning=warnings.append)
    outcome = run(config_of(overrides=OFTEN), tmp_path / "a.nc", controls)
    assert seen[:5] == [False] * 4 + [True]
    assert "will try again" in warnings[0]
    assert "No space left" in warnings[0]
    assert same_results(whole.output, outcome.output)
    assert names(tmp_path) == ["a.nc", "whole.nc"]


def test_a_second_run_on_one_output_is_refused_and_a_killed_one_blocks_nothing(tmp_path):
    long = sets({"domain.cells": 20_000, "output.checkpoint_seconds": 0.1})
    (tmp_path / "link.nc").symlink_to("a.nc")
    with subprocess.Popen(
        [*COMMAND, "run", BURGERS, *long, "-o", "a.nc", "--threads", "1"],
        cwd=tmp_path,
        env=ENVIRONMENT,
    ) as first:
        try:
            while not (tmp_path / "a.checkpoint.nc").exists() and first.poll() is None:
                time.sleep(0.01)
            for name in ("a.nc", "a", "link.nc"):
                with pytest.raises(InputError, match="another run is writing this"):
                    run(config_of(), tmp_path / name, Controls())
            assert run(config_of(), tmp_path / "b.nc", Controls()).status == "ok"
            assert first.poll() is None
        finally:
            first.kill()
    assert run(config_of(), tmp_path / "a.nc", Controls()).status == "ok"
    assert not list(tmp_path.glob(".*.lock"))


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, failing(errno.ENOLCK))
    warnings = []
    assert run(config_of(), tmp_path / "a.nc", Controls(on_warning=warnings.append)).status == "ok"
    assert "cannot be locked" in warnings[0]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler, to take flock from HDF5")
def test_the_command_needs_no_flock_from_the_file_system(tmp_path):
    source = "#include <errno.h>\nint flock(int fd, int how) { errno = ENOLCK; return -1; }\n"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "no.so"],
        input=source,
        text=True,
        check=True,
    )
    without = {"LD_PRELOAD": str(tmp_path / "no.so")}
    assert ipm_json("run", BURGERS, cwd=tmp_path, env=without)["status"] == "ok"
    insisting = without | {"HDF5_USE_FILE_LOCKING": "TRUE"}
    assert "=FALSE" in ipm("run", BURGERS, cwd=tmp_path, env=insisting, status=2).stderr


def test_a_result_with_other_settings_is_kept_and_named(tmp_path):
    path, previous = tmp_path / "a.nc", tmp_path / "a.previous.nc"
    first = run(config_of(overrides=SMALL), path, Controls()).output.read_bytes()
    (note,) = run(config_of(), path, Controls()).notes
    assert (
        note == f"The earlier {path} has other settings (domain.cells), and is kept as {previous}."
    )
    assert run(config_of(overrides={"labels.u": "speed"}), path, Controls()).notes == []
    assert previous.read_bytes() == first
    assert len(load_result(path).x) == 160


def test_another_programs_file_is_kept_too(tmp_path):
    netCDF4.Dataset(tmp_path / "a.nc", "w").close()
    theirs = (tmp_path / "a.nc").read_bytes()
    assert "is not a result" in run(config_of(), tmp_path / "a.nc", Controls()).notes[0]
    assert (tmp_path / "a.previous.nc").read_bytes() == theirs


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a\\b/c.nc", "read the"),
        (os.fsdecode(b"\xff/c.nc"), "UTF-8"),
        ("x" * 245 + ".nc", "too long"),
        ("x" * 300 + ".nc", "too long"),
        ("new/" + "x" * 300 + ".nc", "too long"),
    ],
    ids=["backslash", "not UTF-8", "no room for an ending", "long", "long in a new folder"],
)
def test_a_path_that_would_fail_at_the_end_is_refused_at_the_start(
    tmp_path, monkeypatch, name, message
):
    monkeypatch.delattr(solver, "build_problem")
    with pytest.raises(InputError, match=f"output = .*{message}.*-o"):
        run(config_of(), tmp_path / name, Controls())


@pytest.mark.parametrize(
    "name", ["a.nc#mode=nczarr,file", "[mode=dap]a.nc", "file:/a.nc", "a\\b.nc"]
)
def test_a_name_that_netcdf_would_misread_is_written_as_it_is(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    run(config_of(overrides=SMALL), Path(name), Controls())
    assert len(load_result(tmp_path / name).x) == 40


def test_a_disk_too_small_for_the_result_is_found_before_the_solve(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"about 5 MB, and 1 MB are free"):
        run(config_of(overrides={"domain.cells": 10_000}), tmp_path / "a.nc", Controls())


def test_a_result_that_cannot_take_its_place_is_kept_and_named(tmp_path):
    def a_folder_appears():
        (tmp_path / "a.nc").mkdir(exist_ok=True)
        return False

    refusing = failing(errno.EPERM)
    for change, controls in (
        (None, Controls(should_stop=a_folder_appears)),
        (refusing, Controls()),
    ):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(StorageError) as caught:
            if change:
                patch.setattr(Path, "replace", change)
            run(config_of(), tmp_path / ("b.nc" if change else "a.nc"), controls)
        kept = re.search(r"is whole, as (.*)\. Rename", str(caught.value))[1]
        assert load_result(kept).status == "ok"


def test_a_replaced_file_keeps_its_mode_and_its_folder_is_synced(tmp_path, monkeypatch):
    path, synced = run(config_of(overrides=SMALL), tmp_path / "a.nc", Controls()).output, []
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    run(config_of(), path, Controls())
    assert path.stat().st_mode & 0o777 == 0o640
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]


def test_text_in_any_script_lies_within_the_checksums(tmp_path):
    path = run(
        config_of(overrides={"labels.title": "Stoß über ξ"}), tmp_path / "a.nc", Controls()
    ).output
    with xarray.open_dataset(path) as data:
        assert "Stoß über ξ" in data.attrs["config"]
    path.write_bytes(path.read_bytes().replace(b"cells = 160", b"cells = 161"))
    with pytest.raises(InputError, match="damaged"):
        load_result(path)


def test_variables_say_what_they_are_and_times_stay_numbers(tmp_path):
    keys = {"moments.degree": 2, "labels.u": "saturation [%]"}
    with xarray.open_dataset(
        run(config_of("water_flood", keys), tmp_path / "a.nc", Controls()).output
    ) as data:
        assert all(variable.attrs["long_name"] for variable in data.variables.values())
        units = {name: data[name].attrs["units"] for name in ("x", "time", "std", "exceedance")}
        assert units == {"x": "m", "time": "day", "std": "%", "exceedance": "1"}
        assert data["time"].values[-1] == 100.0


@pytest.mark.slow
def test_an_exploded_rule_is_warned_of_before_the_solve(tmp_path):
    six = {"random": dict.fromkeys(["xi", *"abcde"], uniform()), "moments": {}, "domain.cells": 2}
    warnings = []

    def stop(text):
        warnings.append(text)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(config_of(overrides=six), tmp_path / "a.nc", Controls(on_warning=stop))
    assert re.search('46,656 nodes and 210 moments.*"monte_carlo"', warnings[0])
    (tmp_path / "six.toml").write_text(config_of(overrides=six).to_toml())
    assert warnings[0] in ipm("check", "six.toml", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("keys", "ignored"),
    [
        ({"scheme.samples": 64, "scheme.limiter": "mc"}, "scheme.limiter, scheme.samples"),
        (METHODS["monte_carlo"] | {"moments.degree": 9, "scheme.seed": 3}, "moments.degree"),
        (METHODS["galerkin"] | {"optimizer.tau": 1e-5}, "optimizer.tau"),
        (
            METHODS["collocation"] | {"moments.degree": 9, "entropy.kind": "quadratic"},
            "entropy.kind",
        ),
        ({"scheme.order": 2, "scheme.limiter": "mc", "optimizer.tau": 1e-9}, None),
    ],
)
def test_a_key_that_the_method_ignores_gets_a_note(keys, ignored):
    notes = notes_on(problem_of(STILL, expression("xi"), keys))
    assert notes == [f"The chosen method and order ignore {ignored}."] * bool(ignored)


def test_a_sweep_tabulates_the_answer_and_its_check(tmp_path):
    flags = "--vary", "moments.degree=1,6", "--vary", "domain.cells=30", "--jobs", 1, "-o", "s"
    done = ipm("sweep", BURGERS, *flags, cwd=tmp_path, env={"COLUMNS": "140"})
    table = [line.split(",") for line in (tmp_path / "s/sweep.csv").read_text().splitlines()]
    for row in (dict(zip(table[0], row, strict=True)) for row in table[1:]):
        result = load_result(tmp_path / row["output"])
        found = [float(row[name]) for name in ("domain_mean", "largest_std", "xi_error")]
        assert found == pytest.approx([result.mean.mean(), result.std.max(), result.xi_error])
        for shown in (done.stdout, (tmp_path / "s/sweep.md").read_text()):
            assert re.search(rf"{result.std.max():.4g} . +{result.xi_error:.2g} ", shown)


def kept_tables(folder):
    return sorted(path.name for path in folder.glob("*.previous-*.csv"))


@pytest.mark.slow
def test_only_another_sweep_sets_the_tables_aside(tmp_path):
    def sweep(varied, keys=SMALL, resume=False):
        cases, said = plan_cases(config_of(overrides=keys), varied, tmp_path), []
        run_sweep(cases, Controls(resume=resume, on_warning=said.append), jobs=1)
        return said

    one, two = {"moments.degree": [1, -1]}, {"moments.degree": [1, 2]}
    assert sweep(one) == sweep(one) == sweep(one, resume=True) == sweep(two) == []
    assert sweep(two | {"domain.cells": [20, 40]}) == kept_tables(tmp_path) == []
    for number, keys in enumerate([SMALL, SMALL | {"time.end": 0.01}], start=1):
        table = (tmp_path / "sweep.csv").read_bytes()
        assert f"sweep.previous-{number}.csv" in sweep(two, keys)[0]
        assert (tmp_path / f"sweep.previous-{number}.csv").read_bytes() == table
    assert len(load_study(tmp_path / "sweep.previous-1.csv")["cases"]) == 4
    (tmp_path / "sweep.json").write_text("{")
    assert "sweep.previous-3.csv" in sweep(two)[0]


@pytest.mark.slow
def test_only_another_convergence_study_sets_the_tables_aside(tmp_path):
    def study(cells, keys=None):
        said = []
        converge(config_of("sine", keys), cells, tmp_path, Controls(on_warning=said.append))
        return " ".join(said)

    for cells in ([10, 20], [10, 20], [10, 20, 40]):
        study(cells)
    assert kept_tables(tmp_path) == []
    table = (tmp_path / "converge.csv").read_bytes()
    assert "converge.previous-1.csv" in study([10, 20, 40], {"moments.degree": 1})
    assert "converge.previous-2.csv" in study([12, 24], {"moments.degree": 1})
    assert (tmp_path / "converge.previous-1.csv").read_bytes() == table


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring", "y" * 300], ids=["loop of links", "long"])
@pytest.mark.parametrize(
    "words", [("run", BURGERS, "-o"), ("init", "sine", "-o"), ("plot",)], ids=lambda w: w[0]
)
def test_a_path_that_leads_nowhere_is_bad_input(tmp_path, words, name):
    (tmp_path / "ring").symlink_to("round")
    (tmp_path / "round").symlink_to("ring")
    assert re.search("symbolic links|too long", ipm(*words, name, cwd=tmp_path, status=2).stderr)
