"""Error, range, time and storage of IPM, stochastic Galerkin, collocation and Monte Carlo.

Run it as `python benchmarks/methods.py`; it prints one Markdown table per problem. Errors are L1
distances to a very fine collocation run on the same grid, so they show the error in ξ alone.
Stochastic Galerkin's step follows its own range; where its step count differs, so does its
numerical diffusion, and that is part of its error.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before NumPy loads

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.config import load_config
from ipm_cli.examples import example_path
from ipm_cli.results.result import Snapshots
from ipm_cli.solver.outcome import Outcome
from ipm_cli.solver.run import Controls, run

Overrides = dict[str, Any]

REPEATS = 3
UNIT = {"distribution": "uniform", "lower": -1.0, "upper": 1.0}
COLUMNS = [
    "method",
    "size",
    "nodes",
    "stored per cell",
    "steps",
    "mean error",
    "std error",
    "values",
    "seconds",
]


@dataclass(frozen=True)
class Case:
    """Changes to the Burgers example, and the sizes at which each method solves the result."""

    title: str
    overrides: Overrides
    degrees: Sequence[int]
    points: Sequence[int]
    samples: Sequence[int]
    reference_points: int


CASES = (
    Case("A shock, one random variable", {}, (2, 4, 8, 16), (5, 10, 20, 40), (16, 64, 256), 1000),
    Case(
        "A smooth wave, one random variable",
        {
            "initial_condition": {"kind": "expression", "u": "2 + sin(pi*x + 0.5*xi)"},
            "domain": {"x_min": 0.0, "x_max": 2.0, "cells": 160, "boundary": "periodic"},
            "time.end": 0.11,
        },
        (2, 4, 8),
        (3, 5, 9),
        (16, 64, 256),
        200,
    ),
    Case(
        "A shock, four random variables",
        {
            "random": dict.fromkeys("abcd", UNIT),
            "initial_condition.x": ["0.5 + 0.2*a", "1.5 + 0.2*b"],
            "initial_condition.u": ["12 + c", "3 + d"],
            "domain.cells": 60,
        },
        (2, 3, 4),
        (3, 4, 6),
        (64, 256, 1024),
        18,
    ),
)


class Measured(NamedTuple):
    """A run, its final statistics, and the length of the state from which u(ξ) follows."""

    outcome: Outcome
    statistics: Floats  # mean and standard deviation, one row each
    stored: int

    def distance(self, other: "Measured") -> Floats:
        """The L1 distances of the mean and of the standard deviation."""
        dx = self.outcome.problem.model.grid.dx
        return np.abs(self.statistics - other.statistics).sum(axis=1) * dx


def measure(case: Case, method: Overrides) -> Measured:
    """One run on one thread, with the default nodes and tolerance."""
    defaults: Overrides = {"moments": {}, "optimizer": {}}
    config = load_config(example_path("burgers_ic1"), defaults | case.overrides | method)
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(config, Path(folder, "result.nc"), Controls(threads=1, checkpoints=False))
        if outcome.status != "ok" or not outcome.output:
            raise RuntimeError(f"{case.title}, {method}: {outcome.status}")
        result = Snapshots(outcome.output)
        statistics = np.array([result.field("mean"), result.field("std")])
        return Measured(outcome, statistics, result.states().shape[1])


def collocation(points: int) -> Overrides:
    """Gauss collocation with so many nodes per variable."""
    return {"scheme.method": "collocation", "moments.points": points}


def methods(case: Case) -> Iterator[tuple[str, str, Overrides]]:
    """The name, size and overrides of each row."""
    for name, entropy in (("IPM", "bounded_barrier"), ("stochastic Galerkin", "quadratic")):
        for degree in case.degrees:
            yield name, f"degree {degree}", {"entropy.kind": entropy, "moments.degree": degree}
    for points in case.points:
        yield "collocation", f"{points} points", collocation(points)
    for samples in case.samples:
        sampling = {"scheme.method": "monte_carlo", "scheme.samples": samples}
        yield "Monte Carlo", f"{samples} samples", sampling


def figures(case: Case, method: Overrides, reference: Measured) -> list[object]:
    """A row's numbers: the mean error over repeats with different seeds, and the best time."""
    runs = [measure(case, method | {"scheme.seed": seed}) for seed in range(REPEATS)]
    errors = np.mean([each.distance(reference) for each in runs], axis=0)
    extremes, first = np.array([each.outcome.extremes for each in runs]), runs[0]
    return [
        len(first.outcome.problem.rule),
        first.stored,
        first.outcome.steps,
        *(f"{error:.1e}" for error in errors),
        f"{extremes.min():.2f} to {extremes.max():.2f}",
        f"{min(each.outcome.solver_seconds for each in runs):.2g}",
    ]


def print_row(cells: Sequence[object]) -> None:
    """One line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    """Print the tables."""
    for case in CASES:
        reference = measure(case, collocation(case.reference_points))
        doubt = measure(case, collocation(2 * case.reference_points // 3)).distance(reference)
        problem = reference.outcome.problem
        print(f"### {case.title}\n")
        print(
            f"{problem.model.grid.cells} cells, data in [{problem.data.low:g}, "
            f"{problem.data.high:g}]. The reference has {len(problem.rule):,} nodes; a third fewer "
            f"per variable would move its mean by {doubt[0]:.1e} and its std by {doubt[1]:.1e}.\n"
        )
        print_row(COLUMNS)
        print_row(["---"] * len(COLUMNS))
        for name, size, method in methods(case):
            print_row([name, size, *figures(case, method, reference)])
        print()


if __name__ == "__main__":
    main()
