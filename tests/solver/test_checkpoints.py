"""A stopped run continues to the bits of an unbroken one."""

import json
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray
from support import (
    COMMAND,
    CONFIGS,
    ENVIRONMENT,
    ROOT,
    config_of,
    ipm_json,
    same_results,
    sets,
    stop_after,
)

from ipm_cli import load_result
from ipm_cli.base.errors import InputError
from ipm_cli.config import parse_config
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

pytestmark = pytest.mark.usefixtures("single_steps")

BASE = {"domain.cells": 40, "output": {"times": [0.02, 0.1], "quantiles": [0.1]}}


def figures(outcome):
    return outcome.steps, outcome.extremes, outcome.newton_iterations, outcome.mass_drift


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"scheme.order": 2, "domain.left": "10 + 2*sin(90*t + xi)", "domain.right": "outflow"},
        {"scheme.order": 5, "domain.boundary": "periodic"},
        {
            "scheme": {"order": 2, "realizability": "modified_cfl", "gamma": 1.01},
            "entropy.delta_u": 0.1,
        },
        {"scheme.order": 2, "entropy.kind": "quadratic"},
        {"scheme": {"method": "collocation", "order": 2}, "moments.points": 11},
    ],
)
def test_stopping_and_resuming_changes_no_bit(tmp_path, overrides):
    config = config_of(overrides=BASE | overrides)
    whole = run(config, tmp_path / "whole.nc", Controls())
    for steps in (0, 2, 2, 6, 5):
        part = run(config, tmp_path / "a.nc", Controls(resume=True, should_stop=stop_after(steps)))
        assert (part.status, part.output) == ("interrupted", tmp_path / "a.checkpoint.nc")
    assert part.steps == 15
    assert load_result(part.output).time == part.time
    resumed = run(config, tmp_path / "a.nc", Controls(resume=True))
    assert figures(resumed) == figures(whole)
    assert same_results(whole.output, resumed.output)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nc", "whole.nc"]


def test_a_changed_problem_is_refused_by_name_and_the_checkpoint_is_kept(tmp_path):
    stopped = run(config_of(overrides=BASE), tmp_path / "a.nc", Controls(should_stop=stop_after(3)))
    with pytest.raises(InputError, match=r"optimizer.tau = 1e-08: the checkpoint has 1e-07"):
        run(
            config_of(overrides=BASE | {"optimizer.tau": 1e-8}),
            tmp_path / "a.nc",
            Controls(resume=True),
        )
    assert stopped.output.exists()
    relabelled = config_of(overrides=BASE | {"labels.u": "speed"})
    assert "Resumed at step 3." in run(relabelled, tmp_path / "a.nc", Controls(resume=True)).notes


def test_forgetting_to_resume_warns_and_loses_nothing(tmp_path):
    config, warnings = config_of(overrides=BASE), []
    first = run(config, tmp_path / "a.nc", Controls(should_stop=stop_after(9)))
    run(config, tmp_path / "a.nc", Controls(should_stop=stop_after(1), on_warning=warnings.append))
    assert "--resume" in warnings[0]
    assert load_result(tmp_path / "a.checkpoint.earlier.nc").time == first.time


def test_the_last_good_state_of_a_failed_run_is_the_state_of_that_step(tmp_path):
    config = config_of(
        "table1", {"entropy.delta_u": 1e-5, "scheme.order": 2, "scheme.time_integrator": "heun"}
    )
    failed = run(config, tmp_path / "a.nc", Controls())
    stopped = run(config, tmp_path / "b.nc", Controls(should_stop=stop_after(failed.steps)))
    assert failed.status == "realizability_lost"
    assert failed.mass_drift == stopped.mass_drift
    for name in ("moments", "multipliers", "std"):
        assert np.array_equal(*(Snapshots(o.output).field(name) for o in (failed, stopped)))


LONG = {"domain.cells": 700, "scheme.order": 2, "output.times": [0.001]}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "whole.nc"
    return run(
        config_of(overrides=LONG | {"output.checkpoint_seconds": 0.05}), path, Controls()
    ).output


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signalled_process_resumes(tmp_path, unbroken, number):
    flags = sets(LONG | {"output.checkpoint_seconds": 0.05})
    arguments = ["run", CONFIGS / "burgers_ic1.toml", *flags, "-o", "a.nc"]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--json"], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE
    ) as process:
        while not (tmp_path / "a.checkpoint.nc").exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(number)
        printed, _ = process.communicate(timeout=120)
    if number != signal.SIGKILL:
        assert (process.returncode, json.loads(printed)["status"]) == (130, "interrupted")
    assert "Resumed" in ipm_json(*arguments, "--resume", cwd=tmp_path)["notes"][0]
    assert same_results(unbroken, tmp_path / "a.nc")


FIXTURES = ROOT / "tests" / "fixtures"


def test_a_version_1_result_opens_whole():
    result = load_result(FIXTURES / "result_v1.nc")
    with xarray.open_dataset(FIXTURES / "result_v1.nc") as data:
        values, weights = result.evaluate(data["nodes"].values), data["weights"].values
        np.testing.assert_array_equal(result.mean, data["mean"][-1])
        assert {"quantiles", "exceedance", "sobol_first"} <= set(data)
    np.testing.assert_allclose(values @ weights, result.mean, rtol=1e-12)
    np.testing.assert_allclose(
        (values - result.mean[:, None]) ** 2 @ weights, result.std**2, atol=1e-12
    )


def test_a_version_1_checkpoint_resumes_to_the_version_1_result(tmp_path):
    shutil.copy(FIXTURES / "checkpoint_v1.nc", tmp_path / "a.checkpoint.nc")
    with xarray.open_dataset(FIXTURES / "result_v1.nc") as expected:
        outcome = run(
            parse_config(expected.attrs["config"]), tmp_path / "a.nc", Controls(resume=True)
        )
        assert "Resumed at step 9." in outcome.notes
        with xarray.open_dataset(outcome.output) as found:
            xarray.testing.assert_allclose(
                found[["moments", "std"]], expected[["moments", "std"]], atol=1e-9
            )
