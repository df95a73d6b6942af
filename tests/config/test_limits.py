"""What is too large is refused before it is allocated."""

import tracemalloc
from pathlib import Path

import pytest
from support import config_of, solved

from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem import memory
from ipm_cli.config.problem.build import prepare
from ipm_cli.studies.sweep import plan_cases


def variables(count):
    unit = {"distribution": "uniform", "lower": 0, "upper": 1}
    return {"random": dict.fromkeys(["xi", *(f"v{n}" for n in range(1, count))], unit)}


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"domain.cells": 10**12}, "domain.cells"),
        ({"domain.cells": 10**8, "time.end": 1e-9}, r"domain.cells.*GB.*this machine has 16.0 GB"),
        ({"domain.cells": 10**6, "time.end": 1e6}, r"time.end.*steps"),
        ({"time.end": 1e308}, r"time.end.*steps"),
        ({"time.cfl": 5e-324}, r"time.end.*steps"),
        (variables(6), r"moments.points.*nodes in all"),
        (variables(6) | {"moments": {"degree": 12}}, r"moments.degree.*18,564 moments"),
        (variables(12) | {"moments": {"degree": 2, "points": 3}}, r"moments.degree.*GB"),
        ({"initial_condition.u": ["9**9**9", 1]}, "infinite"),
        ({"initial_condition.u": [1e200, 1]}, "units"),
        ({"optimizer.tau": 1e-16}, r"optimizer.tau.*round-off"),
        ({"optimizer.tau": "grid", "domain.x_max": 3000}, r"optimizer.tau.*exceeds u₊ − u₋"),
        ({"entropy.lower": 4}, r"entropy.lower = 4.*\[3, 12\]"),
    ],
)
def test_refusals_come_before_any_large_allocation(monkeypatch, overrides, message):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 16e9)

    def refused():
        with pytest.raises(InputError, match=message):
            prepare(config_of(overrides=overrides), Ranks())

    assert peak_bytes(refused) < 30e6


def test_a_sweep_over_the_limit_is_refused():
    with pytest.raises(InputError, match="1,000,000 cases"):
        plan_cases(config_of(), {"domain.cells": range(1000), "time.end": range(1000)}, Path())


@pytest.mark.parametrize("scheme", [{"order": 1}, {"order": 2}, {"method": "collocation"}])
def test_the_memory_estimate_covers_the_arrays_of_a_run(scheme):
    overrides = {"domain.cells": 100_000, "time.end": 1e-6, "scheme": scheme}
    overrides["initial_condition.x"] = [1, 1.001]
    solved(overrides={"scheme": scheme})  # compiling, if need be, is no part of the peak
    runs = []
    peak = peak_bytes(lambda: runs.append(solved(overrides=overrides)))
    estimate = runs[0].outcome.problem.memory_bytes
    assert estimate - memory._INTERPRETER < peak < estimate
