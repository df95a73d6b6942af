"""Error against solver time for every method, on a scalar shock, a gas and a flood.

    python benchmarks/methods.py [FIGURE.png]

The error is the L1 distance of mean and std from a very fine collocation run on the same grid, over
the L1 size of its std. A method's line joins those of its settings that no other of them beats.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does, before NumPy loads

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import QUIET, RISING_FLOOD, gas_with_two_variables, solved

from ipm_cli.base.arrays import Floats
from ipm_cli.base.examples import example_path
from ipm_cli.config import Config, load_config
from ipm_cli.post.plots.style import finish, house_style, log_scale, look, new_figure, save_figure

Overrides = dict[str, Any]
Series = list[Overrides]  # by rising cost
REPEAT_BELOW = 0.5  # seconds; such a run counts with the best of three


class Case(NamedTuple):
    """A series ends with its first run that takes over `patience` seconds."""

    title: str
    config: Any
    overrides: Overrides
    points: list[int]  # per variable; the last is the reference's
    patience: float


def thinned_valley(folder: Path) -> Overrides:
    """The example's terrain with every second row and column."""
    heights = np.loadtxt(example_path("valley_flood").with_name("valley.asc"), skiprows=6)[::2, ::2]
    head = f"ncols {heights.shape[1]}\nnrows {len(heights)}\nxllcorner 0\nyllcorner 0\ncellsize 20"
    np.savetxt(folder / "valley.asc", heights, header=f"{head}\nNODATA_value -9999", comments="")
    return RISING_FLOOD | {"data.terrain.file": str(folder / "valley.asc")}


def methods(case: Case) -> dict[str, list[Series]]:
    """The settings to try."""
    fixed = [{"scheme.method": "collocation", "moments.points": n} for n in case.points[:-1]]
    degrees = [{"moments.degree": n} for n in (1, 2, 4, 8, 16)]
    adaptive = [{"scheme.method": "adaptive", "scheme.tolerance": t} for t in (1e-3, 1e-4)]
    return {
        "adaptive": [[rule | each for rule in fixed[2:]] for each in adaptive],
        "collocation": [fixed],
        "quasi-Monte Carlo": [
            [{"scheme.method": "monte_carlo", "scheme.samples": 2**k} for k in range(3, 13)]
        ],
        "IPM": [degrees],
        "IPM with elements": [
            [{"moments": {"degree": 2, "points": 4, "elements": n}} for n in (2, 4, 8, 16, 32)]
        ],
        "Galerkin": [[each | {"entropy.kind": "quadratic"} for each in degrees]],
    }


def config_of(case: Case, method: Overrides) -> Config:
    """With the default nodes and τ, unless the method says otherwise."""
    plain: Overrides = {"moments": {}, "optimizer": {}, "scheme": {}, "output": {}}
    return load_config(case.config, plain | QUIET | case.overrides | method)


def measure(case: Case, method: Overrides) -> tuple[float, Floats]:
    """The seconds on one thread, and the mean and std of the first quantity."""
    outcome, result = solved(config := config_of(case, method))
    repeats = 2 * (outcome.solver_seconds < REPEAT_BELOW)
    runs = [outcome, *(solved(config)[0] for _ in range(repeats))]
    statistics = np.array([result.field("mean"), result.field("std")])
    return min(run.solver_seconds for run in runs), statistics


def best_runs(case: Case, name: str, reference: Floats) -> Floats:
    """Rows of seconds and error, each more accurate than all faster ones. Prints every run."""
    found = []
    for series in methods(case)[name]:
        for method in series:
            try:
                seconds, statistics = measure(case, method)
            except (RuntimeError, ValueError) as failure:
                print(f"  {name} {method}: {failure}")
                break
            found.append((seconds, np.abs(statistics - reference).sum() / reference[1].sum()))
            print(f"  {name} {method}: {seconds:.3g} s, error {found[-1][1]:.1e}", flush=True)
            if seconds > case.patience:
                break
    runs = np.reshape(sorted(found), (-1, 2))
    return runs[runs[:, 1] == np.minimum.accumulate(runs[:, 1])]


def usual_cases(folder: Path) -> list[Case]:
    """With their files in the folder."""
    shock, flood = example_path("burgers_ic1"), example_path("valley_flood")
    return [
        Case("a scalar shock", shock, {"domain.cells": 1000}, [8, 16, 32, 64, 128, 256, 1000], 0.7),
        Case("gas, two variables", gas_with_two_variables(), {}, [3, 4, 8, 12, 16, 24, 32, 64], 3),
        Case("the flood", flood, thinned_valley(folder), [2, 3, 4, 6, 8, 12, 16, 24], 5),
    ]


@house_style()
def main(cases: list[Case], output: Path) -> None:
    """Measure and draw."""
    figure, panels = new_figure(len(cases), columns=len(cases), sharey=True)
    for case, axes in zip(cases, panels, strict=True):
        print(case.title)
        finest = {"scheme.method": "collocation", "moments.points": case.points[-1]}
        reference = measure(case, finest)[1]
        lines = {name: best_runs(case, name, reference) for name in methods(case)}
        for index, (name, runs) in enumerate(lines.items()):
            axes.plot(*runs.T, label=name, **look(index, marked=True))
        for axis, values in zip("xy", np.vstack(list(lines.values())).T, strict=True):
            log_scale(axes, axis, list(values))
        axes.margins(0.06)
        axes.set(title=case.title, xlabel="solver seconds, one thread")
    panels[0].set_ylabel("error in mean and std, over the std")
    save_figure(finish(figure, []), output)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        figure = Path(sys.argv[1] if sys.argv[1:] else "outputs/methods.png")
        main(usual_cases(Path(scratch)), figure)
