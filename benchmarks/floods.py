"""Two measured floods, from their raw files.

    python benchmarks/floods.py FOLDER [merewether] [monai] [--figure FILE.png]

FOLDER has these files, converted from the validation suite of ANUGA:

    merewether/   terrain_1m.tif, houses.geojson, road.geojson,
                  observations.csv (id, x, y, observed)
    monai/        bathymetry.tif, input_wave.csv, gauge_positions.csv (name, x, y),
                  gauges_measured.csv (the time, and a column for each gauge)
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ipm_cli
from ipm_cli.config.loading.config import parse_config
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.post.plots.style import house_style, save_figure

CERTAIN = """
scheme.method = "collocation"
moments.points = 1
output.check_points = 0
equation.kind = "shallow_water"
initial_condition.kind = "expression"
"""
MEREWETHER = """
equation.bed = "ground(x, y) + 3*houses(x, y)"
equation.manning = "where(road(x, y) > 0.5, 0.02, 0.04)"
initial_condition.depth = 0
inflow.creek = { at = [382265, 6354280], radius = 10, rate = 19.7 }
domain = { raster = "ground", boundary = "wall", top = "outflow", right = "outflow" }
time.end = 1000

[data]
ground.file = "terrain_1m.tif"
houses.file = "houses.geojson"
road.file = "road.geojson"
marks = { file = "observations.csv", attribute = "observed" }

[measure]
level = { value = "surface", at = "marks", in_time = "max", observed = true }
upper = { value = "flow", across = [[382500, 6354265], [382250, 6354400]] }
lower = { value = "flow", across = [[382600, 6354400], [382250, 6354600]] }
"""
# The tank's roughness is not given. This is that of a smooth surface in Chow's table.
MONAI = """
equation.bed = "ground(x, y)"
equation.manning = 0.01
initial_condition.surface = 0
domain = { raster = "ground", boundary = "wall", left = { wave = "rise(t)" } }
time.end = 22.5

[data]
ground.file = "bathymetry.tif"
rise.file = "input_wave.csv"
gauges.file = "gauge_positions.csv"

[measure]
level = { value = "surface", at = "gauges", in_time = "series", samples = 451 }
peak = { value = "surface", at = "gauges", in_time = "max" }
deepest = { value = "depth", in_time = "max" }
ground = { value = "surface - depth" }
"""


def _solved(text: str, folder: Path, **keys: Any) -> tuple[Any, Any]:
    """The result, and its tables of gauges."""
    config = parse_config(CERTAIN + text, files=DataFiles(folder))
    config = config.with_overrides({key.replace("__", "."): value for key, value in keys.items()})
    return ipm_cli.solve(config), config.gauges


def _row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def merewether(folder: Path) -> None:
    """The peak levels at five flood marks, and what passes two sections below the inlet."""
    _row("cells", "order", "error at each mark, in m", "RMS", "sections, in m³/s")
    _row(*["---"] * 5)
    for size, order in ((2, 1), (2, 2), (1, 1), (1, 2)):
        result, gauges = _solved(MEREWETHER, folder, domain__cell_size=size, scheme__order=order)
        marks = gauges["level"].each
        errors = np.array([result[mark.measure].mean - mark.given for mark in marks])
        flows = ", ".join(f"{result[name].mean:.2f}" for name in ("upper", "lower"))
        each = ", ".join(f"{error:+.2f}" for error in errors)
        _row(f"{size} m", order, each, f"{np.sqrt(np.mean(errors**2)):.3f}", flows)


def monai(folder: Path, figure: Path | None) -> None:
    """The peaks at three gauges, and the highest water and wet ground in the gully."""
    measured = np.loadtxt(folder / "gauges_measured.csv", delimiter=",", skiprows=1)
    times, *courses = measured[measured[:, 0] <= 22.5].T
    _row("cells", "order", "peaks at the gauges, in cm", "highest wet ground", "highest water")
    _row(*["---"] * 5)
    _row("measured", "", ", ".join(f"{100 * each.max():.2f}" for each in courses), "8 to 10", "")
    for size, order in ((28, 1), (28, 2), (14, 1), (14, 2)):
        cell_size = 0.028 if size == 28 else None
        result, gauges = _solved(MONAI, folder, domain__cell_size=cell_size, scheme__order=order)
        ground, depth = result["ground"].mean, result["deepest"].mean
        in_the_gully = np.hypot(result.x - 5.16, result.y[:, None] - 1.88) < 0.1
        peaks = ", ".join(f"{100 * result[each.measure].mean:.2f}" for each in gauges["peak"].each)
        run_up = (each[in_the_gully & (depth > 0.001)].max() for each in (ground, ground + depth))
        _row(f"{size} mm", order, peaks, *(f"{100 * height:.1f}" for height in run_up))
    if figure:
        with house_style():
            drawn = Figure(figsize=(9.6, 2.6), layout="constrained")
            panels = drawn.subplots(1, len(courses), sharey=True)
            for panel, gauge, course in zip(panels, gauges["level"].each, courses, strict=True):
                series = result[gauge.measure]
                panel.plot(times, 100 * course, color="black", linewidth=0.8, label="measured")
                panel.plot(series.time, 100 * series.mean, label="14 mm, order 2")
                panel.set(title=gauge.name, xlabel="time (s)", xlim=(10, 22.5))
            panels[0].set_ylabel("level (cm)")
            panels[0].legend()
            save_figure(drawn, figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["merewether", "monai"])
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    if "merewether" in given.cases:
        merewether(given.folder / "merewether")
    if "monai" in given.cases:
        monai(given.folder / "monai", given.figure)
