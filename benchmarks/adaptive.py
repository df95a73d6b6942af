"""The adaptive method beside collocation on its finest rule, on one thread.

python benchmarks/adaptive.py [PROBLEM]...
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does, before NumPy loads

import sys

import numpy as np
from cases import QUIET, RISING_FLOOD, in_turns, solved, timer

# isort: split
import adaptive_cases as problems  # from the folder of the tests, which `cases` adds to the path

from ipm_cli.base.examples import example_path
from ipm_cli.config import load_config

PROBLEMS = {  # a config, the points per variable, and the further runs that are timed
    "hump": (problems.hump(2000, "a"), 64, 7),
    "hump-2": (problems.hump(1000), 32, 3),
    "states": (problems.uncertain_states(800), 24, 3),
    "diaphragm": (problems.uncertain_diaphragm(800), 64, 7),
    "valley-8": (example_path("valley_flood"), 8, 0),
    "valley-16": (example_path("valley_flood"), 16, 0),
}


def row(name: str) -> str:
    """Seconds, the ratios of time and of node updates, and the largest errors."""
    source, points, repeats = PROBLEMS[name]
    keys = QUIET | (RISING_FLOOD if name.startswith("valley") else {})
    configs = [
        load_config(source, keys | {"scheme.method": method, "moments.points": points})
        for method in ("collocation", "adaptive")
    ]
    (fixed, reference), (adaptive, result) = map(solved, configs)
    slow, fast = fixed.solver_seconds, adaptive.solver_seconds
    if repeats:
        slow, fast = in_turns(repeats, *map(timer, configs))
    errors = [np.abs(result.field(f) - reference.field(f)).max() for f in ("mean", "std")]
    return (
        f"{name}: {slow:.3g} / {fast:.3g} s = {slow / fast:.1f}, "
        f"{fixed.node_updates / adaptive.node_updates:.1f} times fewer node updates, "
        f"errors {errors[0]:.0e} in the mean and {errors[1]:.0e} in the std"
    )


if __name__ == "__main__":
    for problem in sys.argv[1:] or PROBLEMS:
        print(row(problem), flush=True)
