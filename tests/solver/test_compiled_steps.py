"""Many steps in one call give the bits of single stages, and end where those would."""

import pytest
from support import config_of, same_results

from ipm_cli.solver.run import Controls, run
from ipm_cli.solver.scalar import stepper

GAUGES = {
    "peak": {"value": "u", "at": 1.2, "in_time": "max"},
    "course": {"value": "u*u", "at": 1.4, "in_time": "series"},
}
FAILING = {"entropy.delta_u": 1e-3, "optimizer.tau": 1e-3}
CASES = {
    "held ends": ("burgers_ic1", {"output.times": [0.011, 0.1]}),
    "gauges": ("burgers_ic1", {"measure": GAUGES}),
    "a map": ("burgers_ic1", {"measure.first": {"value": "u > 5", "in_time": "first"}}),
    "multistep, periodic": ("sine", {"time.end": 3.0, "output.times": [0.02, 1.0]}),
    "a ring shorter than the stencil": (
        "sine",
        {"domain.cells": 1, "time.end": 9.0, "optimizer.tau": 1e-8},
    ),
    "outflow": ("sine", {"domain.boundary": "outflow", "scheme.time_integrator": "ssp_rk3"}),
    "collocation": ("sine", {"scheme.method": "collocation", "scheme.order": 5}),
    "samples": ("burgers_ic1", {"scheme.method": "monte_carlo", "scheme.samples": 16}),
    "retries": ("two_shocks", {}),
    "a failure": ("table1", FAILING),
    "a failure, with gauges": ("table1", FAILING | {"measure": GAUGES}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_loop_changes_no_bit(case, tmp_path, monkeypatch, request):
    config, spans, take_steps = config_of(*CASES[case]), [], stepper.take_steps

    def counting(*arguments):
        spans.append((found := take_steps(*arguments))[0])
        return found

    monkeypatch.setattr(stepper, "take_steps", counting)
    at_once = run(config, tmp_path / "a.nc", Controls(threads=1))
    assert max(spans) > 1
    assert (at_once.status == "ok") == ("failure" not in case)
    spans.clear()
    request.getfixturevalue("stage_by_stage")
    staged = run(config, tmp_path / "b.nc", Controls(threads=1))
    assert not spans
    for name in ("steps", "time", "ranges", "newton_iterations", "node_updates", "mass_drift"):
        assert getattr(at_once, name) == getattr(staged, name), name
    assert at_once.failure == staged.failure
    assert same_results(at_once.output, staged.output)


def test_a_long_run_still_asks_often_whether_to_stop(tmp_path):
    config, asked = config_of("sine", {"time.end": 20.0, "output.check_points": 0}), []
    outcome = run(config, tmp_path / "a.nc", Controls(should_stop=lambda: bool(asked.append(1))))
    assert outcome.steps / 200 < len(asked) < outcome.steps / 10
