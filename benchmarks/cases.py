"""The timed cases, and how one is timed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from ipm_cli.base.examples import example_path
from ipm_cli.config import Config, load_config
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.outcome import Outcome
from ipm_cli.solver.run import Controls, run

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import flows
import planes

QUIET: dict[str, Any] = {"output.check_points": 0, "output.errors": False, "output.sobol": False}
RISING_FLOOD = {"time.end": 1200, "output.times": [400, 800], "measure": {}}  # of `valley_flood`
RISING_FLOOD |= {"scheme.order": 1}
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - began, peak, file=sys.stderr)
"""
BIN = Path(sys.executable).parent
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "A": ("burgers_ic1", {}),
    "B": ("burgers_ic1", {"domain.cells": 2000}),
    "C": ("three_states", {"moments.quadrature": "gauss"}),
    "D": (
        "sine",
        {
            "equation": {"kind": "burgers"},
            "domain.cells": 8000,
            "time.end": 0.02,
            "entropy.delta_u": 0.1,
            "moments.degree": 4,
            "optimizer.tau": 1e-10,
        },
    ),
}


def example(name: str) -> Config:
    """A shipped config."""
    return load_config(example_path(name))


def config_of(case: str, overrides: dict[str, Any] | None = None) -> Config:
    """A case's config."""
    example, own = CASES[case]
    return load_config(example_path(example), own | (overrides or {}))


def water(depth: str, domain: dict[str, Any], end: float, manning: float, nodes: int) -> Config:
    """Between walls, by collocation at second order."""
    return load_config(
        {
            "equation": {"kind": "shallow_water", "manning": manning},
            "initial_condition": {"kind": "expression", "depth": depth},
            "domain": domain | {"boundary": "wall"},
            "time": {"end": end},
            "scheme": {"method": "collocation", "order": 2},
            "moments": {"points": nodes},
        }
    )


def hump(cells: int = 200, end: float = 8.0, mesh: str = "") -> Config:
    """Case F, with so many cells along each side of its box, or on a mesh of that."""
    sides = {"x_min": 0, "x_max": 100, "y_min": 0, "y_max": 100, "cells": [cells, cells]}
    depth = "1 + (1 + 0.1*xi)*exp(-((x - 50)^2 + (y - 50)^2)/600)"
    return water(depth, {"mesh": mesh} if mesh else sides, end, 0.03, 16).with_overrides(QUIET)


def hump_on_triangles(folder: str) -> Config:
    """Case F on as many triangles."""
    return hump(mesh=planes.write_mesh(Path(folder, "box.su2"), (141, 142), (100, 100), 1, 0))


def tube(method: str) -> Config:
    """Case E."""
    gas = flows.tube((1, 0, 1), (0.3, 0, 0.3), 0.14, "0.3 + 0.05*xi", cells=2000)
    keys = {"equation.numerical_flux": "hll", "optimizer.tau": 1e-7, "time.cfl": 0.9}
    rule = {"moments.degree": 9, "moments.points": 20, "scheme.method": method}
    return load_config(gas, keys | rule | QUIET)


def solved(config: Config, threads: int = 1) -> tuple[Outcome, Snapshots]:
    """A finished run."""
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(config, Path(folder, "result.nc"), Controls(threads=threads))
        if outcome.status != "ok" or not outcome.output:
            raise RuntimeError(f"{config.name}: {outcome.status}")
        return outcome, Snapshots(outcome.output)


def timer(config: Config, threads: int = 1) -> Callable[[], float]:
    """A function that gives the `solver_seconds` of a new run."""
    return lambda: solved(config, threads)[0].solver_seconds


def in_turns(repeats: int, *timers: Callable[[], float]) -> list[float]:
    """The median of each timer. They take turns, so that a slow spell of the machine hits all."""
    rounds = [[measure() for measure in timers] for _ in range(repeats)]
    return [median(times) for times in zip(*rounds, strict=True)]


def launch(
    config: Config, *launcher: str, env: dict[str, str] | None = None, threads: int = 1
) -> dict[str, Any]:
    """`ipm run` as a process: its summary, with its wall time and its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(config.to_toml())
        command = [
            *launcher,
            str(BIN / "ipm"),
            "run",
            "case.toml",
            "--threads",
            str(threads),
            "--json",
        ]
        # A process inherits its parent's peak memory, so a small one stands between.
        done = subprocess.run(
            [sys.executable, "-c", _WATCHER, *command],
            cwd=folder,
            env=os.environ | (env or {}),
            capture_output=True,
            check=True,
        )
    wall, kilobytes = map(float, done.stderr.split()[-2:])
    return json.loads(done.stdout) | {"wall": wall, "bytes": 1024 * kilobytes}


def print_rows(sections: dict[str, Any], names: list[str]) -> None:
    """A Markdown table of ratios, from the sections that are named or else from all."""
    if unknown := set(names) - set(sections):
        sys.exit(f"No section {', '.join(unknown)}. Choose from: {', '.join(sections)}.")
    solved(config_of("A"))  # compiles, if need be
    print("| comparison | measured | ratio |\n| --- | --- | --- |")
    for name in names or sections:
        for what, top, bottom, unit in sections[name]():
            print(f"| {what} | {top:.3g} / {bottom:.3g} {unit} | {top / bottom:.3g} |", flush=True)
