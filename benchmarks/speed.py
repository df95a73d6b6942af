"""Speed and memory, each as a ratio measured within this run. Use a machine that is otherwise idle.

    python benchmarks/speed.py [SECTION]...

Peers need `pip install clawpack anuga mpi4py mpich`, and gfortran to build the first of those.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads

import compileall
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import ceilings
import numpy as np
import rivals
import sizes
from cases import (
    BIN,
    QUIET,
    config_of,
    example,
    hump,
    hump_on_triangles,
    in_turns,
    launch,
    print_rows,
    solved,
    timer,
    tube,
)
from phases import phases, within_steps

import ipm_cli
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.examples import example_path
from ipm_cli.base.ranks import Ranks
from ipm_cli.closure.closures import EntropyClosure, Optimizer
from ipm_cli.config import Config
from ipm_cli.config.problem.build import build_problem
from ipm_cli.solver.scalar.stepper import ScalarStepper
from ipm_cli.studies.workers import load_kernels

Row = tuple[str, float, float, str]  # what is compared, and the two measurements with their unit
EXAMPLES = sorted(path.stem for path in example_path("sine").parent.glob("*.toml"))


def scalars() -> Iterator[Row]:
    """Against one PyClaw run per node."""
    for case, repeats in (("A", 9), ("B", 7), ("C", 3)):
        config = config_of(case)
        times = in_turns(repeats, partial(rivals.pyclaw_seconds, config), timer(config))
        yield f"{case}: PyClaw / ipm", *times, "s"


def gas() -> Iterator[Row]:
    """Likewise."""
    peer = partial(rivals.pyclaw_seconds, tube("ipm"))
    theirs, *ours = in_turns(25, peer, timer(tube("ipm")), timer(tube("collocation")))
    for method, seconds in zip(("IPM", "collocation"), ours, strict=True):
        yield f"E: PyClaw / ipm by {method}", theirs, seconds, "s"


def water() -> Iterator[Row]:
    """Against one ANUGA run per node, on triangles. Both take turns after every fourth node."""
    with tempfile.TemporaryDirectory() as folder:
        on_triangles = hump_on_triangles(folder)
        result = solved(on_triangles)[1]
        quarters = iter(np.arange(16).reshape(4, 4))
        theirs, *ours = in_turns(
            4,
            lambda: 4 * rivals.anuga_seconds(result, next(quarters)),
            timer(hump()),
            timer(on_triangles),
        )
    for cells, seconds in zip(("a rectangle", "the same triangles"), ours, strict=True):
        yield f"F: ANUGA / ipm on {cells}", theirs, seconds, "s"


def ceiling() -> Iterator[Row]:
    """Kernels against the core's limits. The counts are of one vector in one stage."""

    def per_vector(config: Config) -> float:
        outcome = solved(config)[0]
        return 8e9 * outcome.solver_seconds / outcome.node_updates

    def per_newton_step() -> float:
        outcome = solved(tube("ipm"))[0]
        return 8e9 * outcome.solver_seconds / outcome.newton_iterations

    ripples = {"density": "1 + sin(9*x + xi)/9", "pressure": 1, "velocity": "xi/9"}
    busy = tube("collocation").with_overrides(
        {"initial_condition": {"kind": "expression"} | ripples, "moments.points": 24}
    )
    gas = in_turns(7, partial(per_vector, busy), partial(ceilings.divider, 5, 3))
    yield "E's kernel without plateaus / its 5 divisions and 3 roots", *gas, "ns"
    # The Hessian's 6 · 55 · 20, Cholesky's 30³/6, substitution's 30², and two trials' 6 · 10 · 20
    ipm = in_turns(3, per_newton_step, lambda: 14_400 * ceilings.multiplier())
    yield "E by IPM, for 8 Newton steps / their 14,400 multiply-adds", *ipm, "ns"
    # The state in and out, two data, and the older state in one stage of four
    limits = partial(ceilings.divider, 5, 6), lambda: 8.75 * ceilings.memory()
    own, *each = in_turns(7, partial(per_vector, hump(end=0.5)), *limits)
    for what, limit in zip(
        ("5 divisions and 6 roots", "8.75 vectors of memory"), each, strict=True
    ):
        yield f"F's kernel / its {what}", own, limit, "ns"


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

    yield "Newton step / `np.exp` on 40 values", *in_turns(15, per_step, per_exp), "ns"


def plain() -> Iterator[Row]:
    """Against the same method in NumPy."""
    config = config_of("D")
    yield "D: NumPy / ipm", *in_turns(3, partial(rivals.numpy_seconds, config), timer(config)), "s"


def on_ranks(config: Config, count: int) -> float:
    """The solver's seconds under MPI."""
    return launch(config, str(BIN / "mpiexec"), "-n", str(count))["solver_seconds"]


def side_by_side(config: Config) -> float:
    """The seconds per run of two that share nothing but the machine."""
    with ThreadPoolExecutor(2) as pool:
        return sum(run["solver_seconds"] for run in pool.map(launch, [config] * 2)) / 4


def parallel() -> Iterator[Row]:
    """Two threads and two MPI ranks, beside what the machine gives to two separate runs."""
    for case, config, repeats in (("D", config_of("D", QUIET), 15), ("F", hump(end=2), 11)):
        one, two, rank, ranks, apart = in_turns(
            repeats,
            timer(config),
            timer(config, 2),
            *(partial(on_ranks, config, count) for count in (1, 2)),
            partial(side_by_side, config),
        )
        yield f"{case}: one thread / two", one, two, "s"
        yield f"{case}: one rank / two", rank, ranks, "s"
        yield f"{case}: one run / each of two at once, halved", rank, apart, "s"
    a = config_of("A")
    yield "A: two threads / one", *in_turns(21, timer(a, 2), timer(a)), "s"


def crowded() -> Iterator[Row]:
    """While two other programs keep both cores busy."""
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        for case, config, repeats in (("D", config_of("D", QUIET), 11), ("F", hump(end=2), 5)):
            times = in_turns(repeats, timer(config, 2), timer(config))
            yield f"{case} on a busy machine: two threads / one", *times, "s"
    finally:
        for other in others:
            other.kill()
            other.wait()


def balance() -> Iterator[Row]:
    """Where few cells are busy. Threads share those evenly, and ranks share all cells."""
    terrain = str(example_path("valley_flood").with_name("valley.asc"))
    flood = {"scheme.method": "adaptive", "moments.points": 16, "data.terrain.file": terrain}
    flood |= {"time.end": 600, "output.times": [], "measure": {}}
    for case, config in (
        ("B on 6000 cells", config_of("B", QUIET | {"domain.cells": 6000})),
        ("`valley_flood`, adaptive", example("valley_flood").with_overrides(QUIET | flood)),
    ):
        times = in_turns(5, partial(on_ranks, config, 2), timer(config, 2))
        yield f"{case}: two ranks / two threads", *times, "s"


def custom() -> Iterator[Row]:
    """A flux typed as a formula."""
    typed = config_of("B", {"equation": {"kind": "custom", "flux": "0.5*u**2"}})
    yield "B: custom flux / built in", *in_turns(7, timer(typed), timer(config_of("B"))), "s"


def measures() -> Iterator[Row]:
    """Three gauges; and a peak in every cell."""
    for case, config, value, places, repeats in (
        ("A", config_of("A", QUIET), "u", (1, 2, 2.2), 101),
        ("B", config_of("B", QUIET), "u", (1, 2, 2.2), 15),
        ("E by collocation", tube("collocation"), "pressure", (0.2, 0.35, 0.5), 51),
        ("E by the adaptive method", tube("adaptive"), "pressure", (0.2, 0.35, 0.5), 51),
        ("F to t = 0.5", hump(end=0.5), "speed", ([10, 10], [50, 40], [70, 20]), 15),
    ):
        each = zip(("series", "max", "integral"), places, strict=True)
        gauges = {kind: {"value": value, "at": at, "in_time": kind} for kind, at in each}
        watched = config.with_overrides({"measure": gauges})
        yield f"{case}: three gauges / none", *in_turns(repeats, timer(watched), timer(config)), "s"
    peaks = config.with_overrides({"measure.peak": {"value": "depth", "in_time": "max"}})
    yield f"{case}: a map of peaks / none", *in_turns(repeats, timer(peaks), timer(config)), "s"


def kernels() -> Iterator[Row]:
    """What each takes of the steps, when Python calls them one by one."""
    for case, config in (("B", config_of("B", QUIET)), ("E by IPM", tube("ipm"))):
        with patch.object(ScalarStepper, "_compiled_loop", lambda _: None):
            load_kernels(config)
            seconds = min((within_steps(config) for _ in range(5)), key=Counter.total)
        for name, own in seconds.most_common(5):
            yield f"{case}: {name} / a step", 1e6 * own, 1e6 * seconds.total(), "µs"


def python() -> Iterator[Row]:
    """The part of a step that is spent outside compiled code, in the median run."""
    for name in EXAMPLES:
        config = example(name).with_overrides(QUIET)
        load_kernels(config)
        runs, began = [], perf_counter()
        while len(runs) < 21 and perf_counter() - began < 5:
            runs.append(within_steps(config))
        seconds = sorted(runs, key=lambda run: run["Python"] / run.total())[len(runs) // 2]
        yield f"`{name}`: Python / a step", 1e6 * seconds["Python"], 1e6 * seconds.total(), "µs"


def afterwards() -> Iterator[Row]:
    """Statistics, writing and errors. At ten times its cells, a slow example is cut short."""
    for name in EXAMPLES:
        config = example(name).with_overrides({"output.check_points": 0})
        load_kernels(config)
        usual = phases(config)
        with tempfile.TemporaryDirectory() as folder:
            finer = config.with_overrides(sizes.tenfold(config, Path(folder)))
            if config.time.steady:  # it would take more steps than the example, not fewer
                large = phases(finer.with_overrides({"time.residual": 0.3}))
                large["solve"] *= usual["steps"] / large["steps"]
            else:
                share = min(1, 0.2 / usual["solve"])
                times = [share * time for time in (*config.output.times, config.time.span)]
                large = phases(
                    finer.with_overrides({"time.end": times.pop(), "output.times": times})
                )
                large["solve"] /= share
        for size, seconds in (("", usual), (", ten times the cells", large)):
            rest = seconds["statistics"] + seconds["writing"] + seconds["errors"]
            what = f"`{name}`{size}: afterwards / the solve or 1 s"
            yield what, rest, max(seconds["solve"], 1), "s"


def inputs() -> Iterator[Row]:
    """Reading and preparing, at the usual size and at ten times that."""
    for name, (write, usual) in sizes.INPUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            times = in_turns(
                3, *(partial(sizes.seconds, write, Path(folder), n) for n in (10 * usual, usual))
            )
        yield f"{name}: {10 * usual:,} / {usual:,}", *times, "s"


def startup() -> Iterator[Row]:
    """The whole process, warm and cold."""

    def import_numba() -> float:
        began = perf_counter()
        subprocess.run([sys.executable, "-c", "import numba"], check=True)
        return perf_counter() - began

    compileall.compile_dir(Path(ipm_cli.__file__).parent, quiet=1)  # as installing it does
    config = config_of("A")
    warm, baseline = in_turns(31, lambda: launch(config)["wall"], import_numba)
    yield "A: warm `ipm run` / `import numba`", warm, baseline, "s"
    with tempfile.TemporaryDirectory() as cache:
        cold = launch(config, env={"NUMBA_CACHE_DIR": cache})["wall"]
    yield "A: the first `ipm run` / a warm one", cold, warm, "s"


def scale() -> Iterator[Row]:
    """Ten steps on up to a million cells, all of them busy."""

    def sized(cells: int, snapshots: int = 0) -> Config:
        end = 6 / cells
        times = np.linspace(0, end, snapshots + 2)[1:-1].tolist()
        return config_of("D", {"domain.cells": cells, "time.end": end, "output.times": times})

    def per_step(config: Config) -> float:
        outcome = solved(config)[0]
        return outcome.solver_seconds / outcome.steps

    for case, pair in (
        ("D", (sized(10**6), sized(10**5))),
        ("F", (hump(1000, 0.05), hump(316, 0.16))),
    ):
        times = in_turns(3, *(partial(per_step, config) for config in pair))
        yield f"{case}: a step on 10⁶ cells / on 10⁵", *times, "s"
    few, many = (launch(sized(10**6, snapshots)) for snapshots in (0, 9))
    yield (
        "D on 10⁶ cells: memory with 11 snapshots / 2",
        many["bytes"] / 1e9,
        few["bytes"] / 1e9,
        "GB",
    )
    yield "D on 10⁶ cells: `ipm run` / its solve", few["wall"], few["solver_seconds"], "s"
    methods = ({"scheme.method": m, "output.check_points": 16} for m in ("ipm", "collocation"))
    memory = [launch(hump(1000, 0.01).with_overrides(keys))["bytes"] / 1e9 for keys in methods]
    yield "F on 10⁶ cells: memory of IPM / of collocation", *memory, "GB"


SECTIONS = {
    section.__name__: section
    for section in (
        scalars,
        gas,
        water,
        ceiling,
        newton,
        plain,
        parallel,
        crowded,
        balance,
        custom,
        measures,
        kernels,
        python,
        afterwards,
        inputs,
        startup,
        scale,
    )
}


if __name__ == "__main__":
    print_rows(SECTIONS, sys.argv[1:])
