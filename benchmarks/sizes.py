"""Inputs of any size, for every reader. Each gives the tables of a config that differ."""

import runpy
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from cases import flows, planes

from ipm_cli.base.examples import example_path
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import Config, load_config
from ipm_cli.config.problem.build import prepare

Tables = dict[str, Any]
_LINE = flows.scalar({"kind": "burgers"}, "1 + xi/9", 1e-3, boundary="outflow")
_WATER = planes.box({"kind": "shallow_water"}, {"depth": "1 + xi/9"}, 1e-3) | {
    "scheme": {"method": "collocation"},
    "moments": {"points": 8},
}


def _points(_: Path, count: int) -> Tables:
    places = np.linspace(0, 1, count)
    x, u = [f"{p} + 0.01*xi" for p in places], [f"{np.sin(20 * p)} + 0.1*xi" for p in places]
    return _LINE | {"initial_condition": {"kind": "piecewise_linear", "x": x, "u": u}}


def _csv(folder: Path, count: int) -> str:
    x = np.linspace(0, 1, count)
    np.savetxt(
        folder / "a.csv", np.c_[x, 2 + np.sin(20 * x)], "%.9f", ",", header="x,u", comments=""
    )
    return str(folder / "a.csv")


def _profile(folder: Path, count: int) -> Tables:
    table = {"kind": "table", "file": _csv(folder, count), "shift": "xi/99"}
    return _LINE | {"initial_condition": table}


def _table(folder: Path, count: int) -> Tables:
    given = {"kind": "expression", "u": "survey(x) + xi/9"}
    return _LINE | {"data": {"survey": {"file": _csv(folder, count)}}, "initial_condition": given}


def _samples(folder: Path, count: int) -> Tables:
    law = {"distribution": "samples", "file": _csv(folder, count), "column": "u"}
    return _LINE | {"random": {"xi": law}}


def _raster(folder: Path, count: int, ending: str = "asc") -> Tables:
    side = np.sin(np.arange(round(count**0.5)) / 9)
    file = planes.write_raster(folder / "a.asc", np.add.outer(side, side).round(3))
    if ending == "tif":
        from rasterio.shutil import copy

        copy(file, file := str(folder / "a.tif"), driver="GTiff")
    more = {"data": {"dem": {"file": file}}, "domain": {"raster": "dem", "boundary": "wall"}}
    return _WATER | more | {"equation": {"kind": "shallow_water", "bed": "dem(x, y)"}}


def _su2(folder: Path, count: int) -> Tables:
    side = round((count / 2) ** 0.5)
    mesh = planes.write_mesh(folder / "a.su2", (side, side), triangles=1)
    return _WATER | {"domain": {"mesh": mesh, "boundary": "wall"}}


def _gmsh(folder: Path, count: int) -> Tables:
    import meshio

    grid = load_config(_su2(folder, count)).domain.contents
    mesh = meshio.Mesh(grid.points, [("triangle", grid.corners[:, :3])])
    meshio.write(folder / "a.msh", mesh, "gmsh", binary=False)
    return _WATER | {"domain": {"mesh": str(folder / "a.msh"), "boundary": "wall"}}


INPUTS: dict[str, tuple[Callable[[Path, int], Tables], int]] = {
    "points of `piecewise_linear`, all formulas": (_points, 1_000),
    "rows of an initial profile": (_profile, 10_000),
    "rows of a table in a formula": (_table, 1_000),
    "samples of a variable": (_samples, 10_000),
    "pixels of an ASCII grid": (_raster, 100_000),
    "pixels of a GeoTIFF": (lambda *given: _raster(*given, "tif"), 100_000),
    "triangles of an SU2 mesh": (_su2, 20_000),
    "triangles of a Gmsh mesh": (_gmsh, 20_000),
}


def seconds(write: Callable[[Path, int], Tables], folder: Path, count: int) -> float:
    """Those of what `ipm check` does."""
    tables, began = write(folder, count), perf_counter()
    prepare(load_config(tables), Ranks())
    return perf_counter() - began


def tenfold(config: Config, folder: Path) -> dict[str, Any]:
    """The overrides that give an example ten times its cells."""
    made = runpy.run_path(str(example_path("airfoil").with_name("generate_inputs.py")))
    if config.name == "airfoil":
        (folder / "finer.su2").write_text(made["airfoil_mesh"](330, 76))
        return {"domain.mesh": str(folder / "finer.su2")}
    if config.name == "valley_flood":  # wet from the start, or a short run would have no statistics
        (folder / "finer.asc").write_text(made["valley_raster"](384, 192, 3.125))
        wet = {"initial_condition.depth": "roughness + peak/1000"}
        return wet | {"data.terrain.file": str(folder / "finer.asc")}
    return {"domain.cells": 10 * config.domain.cells}
