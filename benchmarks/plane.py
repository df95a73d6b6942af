"""The plane: the authors' airfoil, a partial dam break beside ANUGA, and a million cells.

    python benchmarks/plane.py airfoil nacaCoarse.su2 [FIGURE.png]
    python benchmarks/plane.py dam dam2D.su2
    python benchmarks/plane.py scale

The two meshes are those of the authors' code, UQCreator. `dam` needs `pip install anuga`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from cases import in_turns, launch, solved

from ipm_cli.arrays import Floats
from ipm_cli.config import Config, load_config
from ipm_cli.examples import example_path
from ipm_cli.grids.mesh import Mesh
from ipm_cli.plots.kinds import Plot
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


def anuga_depths(mesh: Mesh, depths: Floats, end: float, manning: float) -> tuple[Floats, float]:
    """The depth from ANUGA's DE1 scheme between walls, and the seconds of its stepping."""
    import anuga

    domain = anuga.Domain(mesh.points, mesh.corners[:, :3].tolist())
    domain.set_flow_algorithm("DE1")
    domain.set_store(False)
    domain.g = 9.81
    for name, values in (
        ("elevation", 0 * depths),
        ("stage", depths),
        ("friction", manning + 0 * depths),
    ):
        domain.set_quantity(name, values, location="centroids")
    domain.set_boundary({"exterior": anuga.Reflective_boundary(domain)})
    began = perf_counter()
    for _ in domain.evolve(yieldstep=end, finaltime=end):
        pass
    return domain.quantities["stage"].centroid_values.copy(), perf_counter() - began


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


def hump(cells: int, end: float) -> Config:
    """Water that spreads in a box of 100 m with so many cells along each side, on 16 nodes."""
    sides = {"x_min": 0, "x_max": 100, "y_min": 0, "y_max": 100, "cells": [cells, cells]}
    return water("1 + (1 + 0.1*xi)*exp(-((x - 50)^2 + (y - 50)^2)/600)", sides, end, 0.03, 16)


def scale() -> None:
    """Ten steps on up to a million cells."""

    def per_step(cells: int) -> float:
        outcome = solved(hump(cells, 50 / cells).with_overrides({"output.check_points": 0}))[0]
        return outcome.solver_seconds / outcome.steps

    large, small = in_turns(3, partial(per_step, 1000), partial(per_step, 316))
    print(f"a step on 10⁶ cells / on 10⁵: {large:.3g} / {small:.3g} s = {large / small:.3g}")
    for method in ("collocation", "ipm"):
        summary = launch(hump(1000, 0.01).with_overrides({"scheme.method": method}))
        print(f"{method} on 10⁶ cells: {summary['bytes'] / 1e9:.2f} GB, {summary['wall']:.0f} s")


if __name__ == "__main__":
    sections: dict[str, Any] = {"airfoil": airfoil, "dam": dam, "scale": scale}
    if sys.argv[1:2] not in [[name] for name in sections]:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
