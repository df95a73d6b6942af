"""`ipm info` repeats what the run said, for any result, and loads no solver."""

import json

import pytest
from support import CONFIGS, ROOT, invoke, ipm

from ipm_cli.results.stored import Snapshots

FIXTURES = sorted((ROOT / "tests" / "fixtures").rglob("*.nc"))


def test_it_repeats_the_summary_without_the_solver(tmp_path):
    never = 'measure.late={ value = "u > 99", at = 1, in_time = "first" }'
    options = ("--set", never, "--set", "moments.degree=1", "-o", tmp_path / "a.nc", "--json")
    summary = json.loads(invoke("run", CONFIGS / "burgers_ic1.toml", *options).stdout)
    done = ipm("info", "a.nc", "--json", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    record = json.loads(done.stdout)
    assert summary["warnings"] and summary["errors"]
    for key in ("status", "steps", "ranges", "errors", "xi_error", "mass_drift", "warnings"):
        assert record[key] == summary[key], key
    assert record["measures"]["late"].items() > summary["measures"]["late"].items()
    assert record["settings"]["moments"]["degree"] == 1
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "netCDF4" in imported
    assert not imported & {"numba", "ipm_cli.solver", "matplotlib", "scipy"}
    shown = invoke("info", tmp_path / "a.nc")
    assert "never, at any node" in shown.stdout
    assert summary["warnings"][0] in shown.stderr


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_opens_every_stored_format(path):
    record, result = json.loads(invoke("info", path, "--json").stdout), Snapshots(path)
    assert (record["status"], record["format_version"]) == (result.status, result.file.version)
    assert (record["times"], record["quantities"]) == (result.times.tolist(), result.quantities)
    assert record["checkpoint"] == ("checkpoint" in path.name)
    assert ("UNFINISHED" in invoke("info", path).stdout) == (result.status != "ok")


def test_another_file_is_refused():
    record = json.loads(invoke("info", CONFIGS / "sine.toml", "--json", status=2).stdout)
    assert record["status"] == "invalid"
    assert "is not an ipm result" in record["error"]
