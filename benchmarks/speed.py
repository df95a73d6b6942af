"""Speed and memory, each as a ratio measured within this run. Use a machine that is otherwise idle.

    python benchmarks/speed.py [SECTION]...

It needs `pip install clawpack mpi4py mpich`, and gfortran to build the first of those.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does, before NumPy loads

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import rivals
from cases import BIN, config_of, in_turns, launch, solved, timer

import ipm_cli
from ipm_cli.closure.closures import EntropyClosure, Optimizer
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.config import Config
from ipm_cli.problem.problem import build_problem
from ipm_cli.ranks import Ranks

# What is compared, the two measurements with their unit, and the target for their ratio
Row = tuple[str, float, float, str, str]


def sampling() -> Iterator[Row]:
    """Against one PyClaw run per node."""
    for case, repeats, target in (("A", 9, 5), ("B", 3, 5), ("C", 3, 10)):
        config = config_of(case)
        times = in_turns(repeats, partial(rivals.pyclaw_seconds, config), timer(config))
        yield f"{case}: PyClaw / ipm", *times, "s", f"≥ {target}"


def newton() -> Iterator[Row]:
    """A Newton step with 5 moments and 40 nodes, with all its overhead, in solves from λ = 0."""
    problem = build_problem(config_of("A"), Ranks())
    assert problem.basis and problem.entropy
    values = 7.5 + 4.5 * np.tanh(5 * (problem.xi["xi"] - np.linspace(-1, 1, 4000)[:, None]))

    def per_step() -> float:
        parts = problem.basis, problem.rule, problem.entropy, Optimizer(1e-10)
        closure, cells = EntropyClosure(pad_columns(values), *parts), np.arange(len(values))
        closure.project(cells)
        began = perf_counter()
        closure.close(cells, 0)
        return 1e9 * (perf_counter() - began) / closure.iterations

    def per_exp() -> float:
        """On an array that stays in the cache, so that neither calls nor memory slow it."""
        arguments, out = -values[::10].copy(), np.empty((400, 40))
        began = perf_counter()
        for _ in range(500):
            np.exp(arguments, out=out)
        return 1e9 * (perf_counter() - began) / 500 / 400

    def per_exp_call() -> float:
        arguments = -values[0]
        began = perf_counter()
        for _ in range(20_000):
            np.exp(arguments)
        return 1e9 * (perf_counter() - began) / 20_000

    step, in_bulk, call = in_turns(15, per_step, per_exp, per_exp_call)
    yield "Newton step / `np.exp` per 40 values of a long array", step, in_bulk, "ns", "≤ 3"
    yield "Newton step / one call of `np.exp` on 40 values", step, call, "ns", "≤ 3"


def plain() -> Iterator[Row]:
    """Against the same method in NumPy."""
    config = config_of("D")
    yield (
        "D: NumPy / ipm",
        *in_turns(3, partial(rivals.numpy_seconds, config), timer(config)),
        "s",
        "≥ 15",
    )


def parallel() -> Iterator[Row]:
    """Two threads, and two MPI ranks."""
    a, d = config_of("A"), config_of("D")
    yield "D: one thread / two", *in_turns(9, timer(d), timer(d, 2)), "s", "≥ 1.6"
    yield "A: two threads / one", *in_turns(21, timer(a, 2), timer(a)), "s", "≤ 1.1"
    launches = (
        lambda n=n: launch(d, str(BIN / "mpiexec"), "-n", n)["solver_seconds"] for n in "12"
    )
    yield "D: one rank / two", *in_turns(5, *launches), "s", "≥ 1.6"


def custom() -> Iterator[Row]:
    """A flux typed as a formula."""
    typed = config_of("B", {"equation": {"kind": "custom", "flux": "0.5*u**2"}})
    yield (
        "B: custom flux / built in",
        *in_turns(3, timer(typed), timer(config_of("B"))),
        "s",
        "≤ 1.5",
    )


def startup() -> Iterator[Row]:
    """The whole process, warm and cold."""

    def import_numba() -> float:
        began = perf_counter()
        subprocess.run([sys.executable, "-c", "import numba"], check=True)
        return perf_counter() - began

    compileall.compile_dir(Path(ipm_cli.__file__).parent, quiet=1)  # as installing it does
    config = config_of("A")
    warm, baseline = in_turns(11, lambda: launch(config)["wall"], import_numba)
    yield "A: warm `ipm run` / `import numba`", warm, baseline, "s", "≤ 2.5"
    with tempfile.TemporaryDirectory() as cache:
        cold = launch(config, env={"NUMBA_CACHE_DIR": cache})["wall"]
    yield "first compilation / 30 s", cold - warm, 30, "s", "< 1"


def scale() -> Iterator[Row]:
    """Ten steps on up to a million cells, all of them busy."""

    def sized(cells: int, snapshots: int = 0) -> Config:
        end = 6 / cells
        times = np.linspace(0, end, snapshots + 2)[1:-1].tolist()
        return config_of("D", {"domain.cells": cells, "time.end": end, "output.times": times})

    def per_step(cells: int) -> float:
        outcome = solved(sized(cells))[0]
        return outcome.solver_seconds / outcome.steps

    times = in_turns(3, partial(per_step, 10**6), partial(per_step, 10**5))
    yield "a step on 10⁶ cells / on 10⁵", *times, "s", "≤ 12"
    few, many = (launch(sized(10**6, snapshots))["bytes"] / 1e9 for snapshots in (0, 9))
    yield "memory for 10⁶ cells / 2 GB", few, 2, "GB", "< 1"
    yield "memory with 11 snapshots / with 2", many, few, "GB", "≈ 1"


SECTIONS = {f.__name__: f for f in (sampling, newton, plain, parallel, custom, startup, scale)}


def main(names: list[str]) -> None:
    """Print a Markdown table."""
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    solved(config_of("A"))  # compiles, if need be
    print("| comparison | measured | ratio | target |\n| --- | --- | --- | --- |")
    for name in names or SECTIONS:
        for what, top, bottom, unit, target in SECTIONS[name]():
            print(
                f"| {what} | {top:.3g} / {bottom:.3g} {unit} | {top / bottom:.3g} | {target} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
