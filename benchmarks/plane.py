"""The plane: the authors' airfoil, and a partial dam break beside ANUGA.

    python benchmarks/plane.py airfoil nacaCoarse.su2 [FIGURE.png]
    python benchmarks/plane.py dam dam2D.su2

The two meshes are those of the authors' code, UQCreator. `dam` needs `pip install anuga`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from cases import solved, water
from rivals import anuga_depths

from ipm_cli.base.examples import example_path
from ipm_cli.config import load_config
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.solver.run import Controls, run

AIRFOIL_METHODS = {
    "collocation": {"moments.points": 8},
    "IPM, degree 4": {"scheme.method": "ipm", "moments.points": 16},
}


def airfoil(mesh: str, figure: str = "") -> None:
    """The example on another mesh, at first order and to a residual of 1e-5, on two threads."""
    common = {"domain.mesh": str(Path(mesh).resolve()), "scheme.order": 1, "time.residual": 1e-5}
    solved(load_config(example_path("airfoil"), {"time.residual": 0.5, "scheme.method": "ipm"}))
    print(
        "| method | nodes | steps | solver | with the check | `xi_error` |"
        + "\n"
        + "| --- " * 6
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, method in AIRFOIL_METHODS.items():
            config, began = load_config(example_path("airfoil"), common | method), perf_counter()
            done = run(config, Path(folder, "airfoil.nc"), Controls(threads=2, checkpoints=False))
            times = f"{done.solver_seconds:.0f} s | {perf_counter() - began:.0f} s"
            sizes = f"{len(done.problem.rule)} | {done.steps:,}"
            print(f"| {name} | {sizes} | {times} | {done.xi_error:.1e} |", flush=True)
        if figure:
            Plot([Path(folder, "airfoil.nc")], zoom=[-0.3, 1.3, -0.5, 0.8]).save(Path(figure))


def dam(mesh: str) -> None:
    """A reservoir of uncertain level breaks through a gap, by both codes at the same nodes."""
    print("| ahead | mean differs by | std differs by | ANUGA | ipm |" + "\n" + "| --- " * 5 + "|")
    for ahead in (0.05, 0.0):
        depth = f"where(x < 0.515, 0.1 + 0.02*xi, {ahead})"
        config = water(depth, {"mesh": str(Path(mesh).resolve())}, 0.25, 0.01, 8)
        outcome, result = solved(config.with_overrides({"scheme.limiter": "mc"}))
        cells, weights = result.model.grid, result.header.rule.weights
        each = (
            anuga_depths(cells, start, 0.25, 0.01) for start in result.field("node_values", 0).T
        )
        depths, seconds = map(np.array, zip(*each, strict=True))
        theirs = {
            "mean": weights @ depths,
            "std": np.sqrt(weights @ (depths - weights @ depths) ** 2),
        }
        shares = [
            cells.sizes @ np.abs(result.field(n) - v) / (cells.sizes @ v) for n, v in theirs.items()
        ]
        times = f"{seconds.sum():.1f} s | {outcome.solver_seconds:.1f} s"
        print(f"| {ahead} | {shares[0]:.2%} | {shares[1]:.2%} | {times} |", flush=True)


if __name__ == "__main__":
    sections: dict[str, Any] = {"airfoil": airfoil, "dam": dam}
    if sys.argv[1:2] not in [[name] for name in sections]:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
