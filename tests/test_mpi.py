"""Real launches under mpiexec give the serial result, bit for bit."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, CONFIGS, ENVIRONMENT, config_of, ipm, ipm_json, same_results, sets

from ipm_cli.solver.run import Controls, run

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
BURGERS, TABLE1 = CONFIGS / "burgers_ic1.toml", CONFIGS / "table1.toml"

needs_mpi = pytest.mark.skipif(
    not (MPIEXEC or os.environ.get("CI")), reason="needs `pip install mpi4py mpich`"
)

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
from ipm_cli.ranks import launched_ranks
from ipm_cli.solver.run import Controls, run
ranks = launched_ranks()
for index, overrides in enumerate(json.loads(sys.argv[2])):
    o = run(load_config(sys.argv[1], overrides), Path(f"{index}.nc"), Controls(ranks))
    if ranks.leads:
        print((ranks.size, o.status, o.steps, o.extremes, o.mass_drift, o.failure))
"""


def on(ranks):
    return (MPIEXEC, "-n", str(ranks))


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_scheme_and_boundary_gives_the_serial_bits(tmp_path, ranks):
    cases = [SMALL | case for case in CASES]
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


@needs_mpi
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
    tmp_path, config, overrides, status, words
):
    done = ipm(
        "run", config, *sets(overrides), "--json", cwd=tmp_path, launcher=on(2), status=status
    )
    assert done.stderr.count(words) == 1
    assert json.loads(done.stdout)["status"] != "ok"


@needs_mpi
def test_a_signalled_launch_resumes_on_another_number_of_ranks(tmp_path):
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
        process.send_signal(signal.SIGTERM)
        printed, _ = process.communicate(timeout=120)
    assert json.loads(printed)["status"] == "interrupted"
    assert "Resumed" in ipm_json(*arguments, "--resume", cwd=tmp_path, launcher=on(2))["notes"][0]
    assert same_results(whole.output, tmp_path / "a.nc")


@needs_mpi
def test_a_sweep_deals_its_cases_to_the_ranks(tmp_path):
    arguments = ("sweep", TABLE1, "--tau", "1e-2,1e-5", "--delta-u", "0.1,1e-5", "--jobs", 1)
    serial = ipm_json(*arguments, "-o", "a", cwd=tmp_path)["cases"]
    dealt = ipm_json(*arguments, "-o", "b", cwd=tmp_path, launcher=on(3))["cases"]
    for one, other in zip(serial, dealt, strict=True):
        assert (one["parameters"], one["failure"]) == (other["parameters"], other["failure"])
        assert same_results(tmp_path / one["output"], tmp_path / other["output"])


@needs_mpi
def test_a_launch_without_mpi4py_is_refused(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    done = ipm("run", BURGERS, cwd=tmp_path, launcher=on(2), status=2)
    assert done.stderr.count("mpi4py cannot be loaded") == 1
    assert not (tmp_path / "outputs").exists()
