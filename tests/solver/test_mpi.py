"""Real launches under mpiexec give the serial result, bit for bit."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import adaptive_cases
import plane_cases
import pytest
from flows import VARIED, scalar
from measure_cases import every_kind
from support import (
    COMMAND,
    CONFIGS,
    ENVIRONMENT,
    ROOT,
    blocks_of,
    config_of,
    ipm,
    ipm_json,
    same_results,
    sets,
)
from typed_cases import WATER, WATER_ENTROPY, typed

from ipm_cli.solver.run import Controls, run

pytestmark = [pytest.mark.slow, pytest.mark.ci]

BURGERS, TABLE1 = CONFIGS / "burgers_ic1.toml", CONFIGS / "table1.toml"

# pip's MPICH lies beside Python, and mpi4py prefers it. Open MPI is the system's.
MPICH = shutil.which("mpiexec.hydra", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
OPEN_MPI = shutil.which("mpiexec.openmpi") or shutil.which("mpiexec")
OPEN_MPI_FLAGS = ("--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "--quiet")
LAUNCHERS = {
    "MPICH": (MPICH,),
    "Open MPI": ("env", "MPI4PY_LIBMPI=libmpi.so.40", OPEN_MPI, *OPEN_MPI_FLAGS),
}


@cache
def works(library):
    """Whether the launcher is here, and mpi4py with it."""
    if None in LAUNCHERS[library]:
        return False
    probe = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2"
    command = [*LAUNCHERS[library], "-n", "2", sys.executable, "-c", probe]
    return subprocess.run(command, capture_output=True, timeout=120).returncode == 0


def launcher(library):
    if not (works(library) or os.environ.get("CI")):
        pytest.skip(f"needs mpi4py and {library}")
    return lambda ranks: (*LAUNCHERS[library], "-n", str(ranks))


@pytest.fixture(params=LAUNCHERS)
def on(request):
    """The words that start a number of ranks, with each MPI library in turn."""
    return launcher(request.param)


SMALL = {"domain.cells": 23, "time.end": 0.06, "output.times": [0.02], "output.quantiles": [0.5]}
CASES = [
    {},
    {"domain.boundary": "periodic", "scheme.order": 2},
    {"domain.boundary": "outflow", "scheme.order": 5, "time.end": 0.02},
    {"domain.left": "10 + 2*sin(90*t + xi)", "scheme": {"order": 2, "time_integrator": "heun"}},
    {
        "scheme": {"order": 2, "realizability": "modified_cfl", "gamma": 1.01},
        "entropy.delta_u": 0.01,
        "optimizer.tau": 0.1,
    },
    {
        "entropy.kind": "quadratic",
        "domain.boundary": "periodic",
        "equation.numerical_flux": "rusanov",
    },
    {"scheme": {"method": "monte_carlo", "samples": 20}},
    {
        "scheme.method": "collocation",
        "initial_condition": {"kind": "expression", "u": "abs(x - xi)"},
    },
    {
        "scheme.realizability": "none",
        "entropy": {"kind": "log_barrier", "delta_u": 1e-5},
        "optimizer.tau": 1e-3,
        "domain.cells": 160,
    },
]

# All cases in one launch, since starting the ranks takes longer than solving.
LAUNCH = """
import json, sys
from pathlib import Path
from ipm_cli.config import load_config
from ipm_cli.base.ranks import launched_ranks
from ipm_cli.solver.run import Controls, run
ranks = launched_ranks()
for index, overrides in enumerate(json.loads(sys.argv[2])):
    o = run(load_config(sys.argv[1], overrides), Path(f"{index}.nc"), Controls(ranks))
    if ranks.leads:
        print((ranks.size, o.status, o.steps, o.extremes, o.mass_drift, o.failure))
"""


# Ranks that outnumber the free cores wait long for each other, so these take only some cases.
@pytest.mark.parametrize(
    ("library", "ranks", "every"),
    [
        pytest.param("MPICH", 2, 1, marks=pytest.mark.exhaustive),
        pytest.param("MPICH", 3, 3, marks=pytest.mark.exhaustive),
        ("Open MPI", 2, 5),
    ],
)
def test_every_scheme_and_boundary_gives_the_serial_bits(tmp_path, library, ranks, every):
    on = launcher(library)
    whole = {"entropy": {}, "optimizer": {}, "moments": {}, "scheme": {}, "output": {}}
    (tmp_path / "adaptive").mkdir()
    varied = VARIED | plane_cases.varied(tmp_path) | adaptive_cases.varied(tmp_path / "adaptive")
    rubbed = WATER | {"source": [0, "-(1 + x)*q*abs(q)"]}
    varied["typed"] = typed(rubbed, {"h": "1 + (x < 0.5 + xi/9)", "q": 0}, 0.1, 23, WATER_ENTROPY)
    puddle = {"depth": "(2 + xi)*(x + y < 0.2)"}  # which wakes the tiles of one rank after another
    varied["dry ground"] = plane_cases.box(plane_cases.WATER, puddle, 0.05, (96, 96))
    varied["dry ground"] |= {"scheme": {"method": "collocation", "order": 2}}
    varied["dry ground"] |= {"moments": {"points": 3}, "output": {"check_points": 0}}
    cases = [whole | case for case in varied.values()] + [SMALL | case for case in CASES]
    measured = ("gas", "flood on a raster", "steady wedge", "adaptive inflow", "adaptive flood")
    cases[:0] = [whole | every_kind(varied[name]) for name in measured]
    cases.insert(0, whole | every_kind(scalar({"kind": "burgers"}, "1 + x*xi", 1, cells=23)))
    cases = cases[::-every][::-1]
    serial = [
        run(config_of(overrides=c), tmp_path / f"s{i}.nc", Controls()) for i, c in enumerate(cases)
    ]
    command = [*on(ranks), sys.executable, "-c", LAUNCH, BURGERS, json.dumps(cases)]
    done = subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert serial[-1].status == "realizability_lost"
    for index, (o, line) in enumerate(zip(serial, done.stdout.splitlines(), strict=True)):
        assert line == repr((ranks, o.status, o.steps, o.extremes, o.mass_drift, o.failure))
        assert same_results(o.output, tmp_path / f"{index}.nc")


@pytest.mark.parametrize(
    ("config", "overrides", "status", "words"),
    [
        (TABLE1, {"entropy.delta_u": 1e-5}, 3, "Realizability lost"),
        (BURGERS, {"domain.cells": 1}, 2, "fewer ranks"),
        # Undefined only in a sliver that the right rank alone samples
        (
            BURGERS,
            {
                "initial_condition.kind": "expression",
                "initial_condition.u": "sqrt(abs(x - 2.50001) - 1e-9)",
            },
            2,
            "NaN",
        ),
    ],
)
def test_a_failure_on_one_rank_ends_all_with_one_message(
    tmp_path, on, config, overrides, status, words
):
    done = ipm(
        "run", config, *sets(overrides), "--json", cwd=tmp_path, launcher=on(2), status=status
    )
    assert done.stderr.count(words) == 1
    assert json.loads(done.stdout)["status"] != "ok"


@pytest.mark.parametrize(
    ("library", "number"),
    [("MPICH", signal.SIGTERM), ("MPICH", signal.SIGUSR1), ("Open MPI", signal.SIGUSR1)],
)
def test_a_signalled_launch_resumes_on_another_number_of_ranks(tmp_path, library, number):
    on = launcher(library)
    overrides = {"domain.cells": 400, "scheme.order": 2, "output.checkpoint_seconds": 0.02}
    whole = run(config_of(overrides=overrides), tmp_path / "whole.nc", Controls(checkpoints=False))
    arguments = ["run", BURGERS, *sets(overrides), "-o", "a.nc"]
    with subprocess.Popen(
        [*on(3), *COMMAND, *arguments, "--json"],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
    ) as process:
        while not (tmp_path / "a.checkpoint.nc").exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(number)
        printed, _ = process.communicate(timeout=120)
    assert (process.returncode, json.loads(printed)["status"]) == (130, "interrupted")
    assert "Resumed" in ipm_json(*arguments, "--resume", cwd=tmp_path, launcher=on(2))["notes"][0]
    assert same_results(whole.output, tmp_path / "a.nc")


def test_a_sweep_deals_its_cases_to_the_ranks(tmp_path):
    on = launcher("MPICH")
    arguments = ("sweep", TABLE1, "--tau", "1e-2,1e-5", "--delta-u", "0.1,1e-5", "--jobs", 1)
    serial = ipm_json(*arguments, "-o", "a", cwd=tmp_path)["cases"]
    dealt = ipm_json(*arguments, "-o", "b", cwd=tmp_path, launcher=on(3))["cases"]
    for one, other in zip(serial, dealt, strict=True):
        assert (one["parameters"], one["failure"]) == (other["parameters"], other["failure"])
        assert same_results(tmp_path / one["output"], tmp_path / other["output"])


def test_a_launch_without_mpi4py_is_refused(tmp_path, on):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    done = ipm("run", BURGERS, cwd=tmp_path, launcher=on(2), status=2)
    assert "mpi4py cannot be loaded" in done.stderr
    assert not (tmp_path / "outputs").exists()


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (["run"], ["run", "--set", "domain.cells=80"], "cells: rank 0 has 160, but rank 1 has 80"),
        (["run"], ["run", "--resume"], "--resume: rank 0 has False"),
        (["run"], ["run", "--resum"], "rank 1 has a mistake"),
        (["sweep", "--tau", "1e-3"], ["sweep", "--tau", "1e-3,1e-4"], "sweep: rank 0 has"),
    ],
)
def test_ranks_with_different_work_are_refused(tmp_path, first, second, words):
    other = (*COMMAND, *first, BURGERS, ":", "-n", "1")
    done = ipm(*second, BURGERS, cwd=tmp_path, launcher=(*launcher("MPICH")(1), *other), status=2)
    assert done.stderr.count(words) == 1
    assert not list(tmp_path.iterdir())


def test_ranks_that_reach_their_launcher_by_a_port_work_together(tmp_path):
    by_port = (*launcher("MPICH")(2), "-pmi-port")
    done = ipm("run", BURGERS, "-o", "two.nc", cwd=tmp_path, launcher=by_port)
    assert done.stdout.count("Saved") == 1
    ipm("run", BURGERS, "-o", "one.nc", cwd=tmp_path)
    assert same_results(tmp_path / "one.nc", tmp_path / "two.nc")


HOST = """
import shlex, subprocess, sys
from mpi4py import MPI
words = [*sys.argv[1:], "-o", f"{MPI.COMM_WORLD.rank}.nc"]
subprocess.run(shlex.join(words) + " && true", shell=True, check=True)
MPI.COMM_WORLD.Barrier()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_subprocess_of_a_rank_is_a_run_of_its_own(tmp_path, on):
    ipm("run", BURGERS, cwd=tmp_path, launcher=(*on(2), sys.executable, "-c", HOST))
    assert same_results(tmp_path / "0.nc", tmp_path / "1.nc")


def test_a_shell_script_passes_its_rank_on(tmp_path, on):
    script = (*on(2), "sh", "-c", '"$@" && true', "sh")
    assert ipm("run", BURGERS, cwd=tmp_path, launcher=script).stdout.count("Saved") == 1


def test_a_script_that_closes_the_launchers_socket_is_told_what_to_do(tmp_path):
    script = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"
    closing = (*launcher("MPICH")(2), sys.executable, "-c", script)
    assert "IPM_NO_MPI=1" in ipm("run", BURGERS, cwd=tmp_path, launcher=closing, status=2).stderr


def test_the_launcher_of_another_library_is_refused(tmp_path):
    launcher("MPICH"), launcher("Open MPI")
    mixed = (OPEN_MPI, *OPEN_MPI_FLAGS, "-n", "2")
    done = ipm("run", BURGERS, cwd=tmp_path, launcher=mixed, status=2)
    assert "Use the mpiexec of the MPI library that mpi4py loads" in done.stderr


def test_check_speaks_once_in_plain_text_and_needs_no_mpi(tmp_path, on):
    (tmp_path / "mpi4py.py").write_text("raise SystemExit('loaded')")
    shown = ipm("check", BURGERS, cwd=tmp_path, launcher=on(2)).stdout
    assert shown.count("burgers_ic1: valid") == 1
    assert "\x1b" not in shown


def test_the_launches_in_the_docs_work(tmp_path):
    shutil.copy(TABLE1, tmp_path)
    blocks = (b for kind, b in blocks_of(ROOT / "docs" / "long-runs.md") if kind == "bash")
    for line in (line for block in blocks for line in block.splitlines() if line[0] != "#"):
        launch, words = line.split(" ipm ")
        assert launch in ("mpiexec -n 2", "srun --mpi=pmix")
        ipm(*words.split(), cwd=tmp_path, launcher=launcher("MPICH")(2))
    assert {"table1.nc", "table1_sweep"} <= {path.name for path in (tmp_path / "outputs").iterdir()}
