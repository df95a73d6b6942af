"""What is too large is refused before it is allocated."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from marks import slow_case
from support import config_of, solved

from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem import memory
from ipm_cli.config.problem.build import prepare
from ipm_cli.solver.run import Controls, run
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("burgers_ic1", {"scheme.order": 2}),
        ("burgers_ic1", {"scheme.method": "collocation"}),
        (
            "sod_tube",
            {"scheme.method": "collocation", "scheme.order": 2, "moments": {"points": 16}},
        ),
        ("sod_tube", {"scheme.method": "ipm", "moments": {"degree": 2, "points": 8}}),
    ],
)
def test_the_memory_estimate_covers_the_arrays_of_a_run(example, keys, tmp_path):
    """By its growth with the cells, since the allowance for Python would cover any small run."""
    keys = keys | {"time.end": 1e-7, "output": {}}

    def peak_and_estimate(cells):
        config, runs = config_of(example, keys | {"domain.cells": cells}), []
        peak = peak_bytes(lambda: runs.append(run(config, tmp_path / "a.nc", Controls(threads=1))))
        return np.array([peak, runs[0].problem.memory_bytes])

    solved(example, keys)  # compiling, if need be, is no part of the peak
    small, large = peak_and_estimate(40_000), peak_and_estimate(120_000)
    peak, estimate = large - small
    assert 0.5 * estimate < peak < estimate
    assert large[0] < large[1]


@pytest.mark.parametrize("example", ["burgers_ic1", slow_case("dam_break")])
def test_a_run_frees_its_arrays_without_the_garbage_collector(example, tmp_path):
    config = config_of(example, {"domain.cells": 20_000, "time.end": 1e-7, "output": {}})
    run(config, tmp_path / "a.nc", Controls(threads=1))
    gc.disable()
    tracemalloc.start()
    try:
        run(config, tmp_path / "a.nc", Controls(threads=1))
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 0.05 * peak
