"""What a run's checks cost, and how samples use memory, threads and ranks.

python benchmarks/checks.py [SECTION ...]
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

from cases import BIN, config_of, example, hump, in_turns, launch, print_rows, solved, tube
from phases import timed

from ipm_cli.config import Config
from ipm_cli.solver.checks.verdict import Checks
from ipm_cli.solver.run import Controls
from ipm_cli.studies.sweep import plan_cases, run_sweep

Row = tuple[str, float, float, str]
CHECKED = {"output.check_points": 16}
PLAIN = CHECKED | {"scheme.method": "collocation", "moments.points": 8}


def _seconds_in_checks(config: Config) -> Any:
    seconds: Any = Counter()
    with ExitStack() as patches:
        for name in ("in_xi", "on_the_grid"):
            patches.enter_context(
                patch.object(Checks, name, timed(getattr(Checks, name), seconds, name))
            )
        seconds["solve"] = solved(config)[0].solver_seconds
    return seconds


def cost() -> Iterator[Row]:
    """Runs of about ten seconds on eight nodes, for which the checks weigh most."""
    runs = {
        "gas on a line": tube("collocation").with_overrides(PLAIN | {"domain.cells": 40_000}),
        "a scalar on a line": config_of("D", PLAIN | {"domain.cells": 100_000}),
        "water on a rectangle": hump(260).with_overrides(PLAIN),
        "the valley's raster": example("valley_flood").with_overrides(
            CHECKED | {"moments.points": [4, 2]}
        ),
        "the airfoil's mesh": example("airfoil").with_overrides(CHECKED),
    }
    for name, config in runs.items():
        seconds = _seconds_in_checks(config)
        yield f"{name}: the grid's check / the solve", seconds["on_the_grid"], seconds["solve"], "s"
        both = seconds["on_the_grid"] + seconds["in_xi"]
        yield f"{name}: both checks / the solve", both, seconds["solve"], "s"


def sweep() -> Iterator[Row]:
    """Of small cases, in one process."""

    def seconds(is_checked: bool) -> float:
        config = example("burgers_ic1").with_overrides({"output.grid_check": is_checked})
        with tempfile.TemporaryDirectory() as folder:
            began = perf_counter()
            run_sweep(
                plan_cases(config, {"moments.degree": [2, 3, 4, 5]}, Path(folder)),
                Controls(threads=1),
                1,
            )
            return perf_counter() - began

    seconds(True)
    yield (
        "a sweep of `burgers_ic1`: with / without the grid's check",
        *in_turns(3, lambda: seconds(True), lambda: seconds(False)),
        "s",
    )


def _sampled(samples: int, end: float) -> Config:
    return hump(76, end).with_overrides({"scheme.method": "monte_carlo", "scheme.samples": samples})


def memory() -> Iterator[Row]:
    """The peak of the whole process."""
    peaks = (
        launch(_sampled(count, 0.2).with_overrides(CHECKED))["bytes"] / 1e6 for count in (4096, 256)
    )
    yield "memory on 5,776 cells: 4,096 / 256 samples", *peaks, "MB"


def spread() -> Iterator[Row]:
    """Two separate runs of half the samples each are the best that two cores can do."""
    whole, half = _sampled(512, 8.0), _sampled(256, 8.0)

    def separate() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(found["wall"] for found in pool.map(launch, [half, half]))

    timers = (
        separate,
        lambda: launch(whole, threads=2)["wall"],
        lambda: launch(whole, str(BIN / "mpiexec"), "-n", "2")["wall"],
    )
    best, threads, ranks = in_turns(1, *timers)
    yield "512 samples: two threads / two separate runs", threads, best, "s"
    yield "512 samples: two ranks / two separate runs", ranks, best, "s"


SECTIONS = {section.__name__: section for section in (cost, sweep, memory, spread)}

if __name__ == "__main__":
    print_rows(SECTIONS, sys.argv[1:])
