"""The cells at a point, and the shapes that a key names; with the errors if there are none."""

from typing import Any

import numpy as np

from ipm_cli.base.errors import InputError, refuse
from ipm_cli.base.text import variable_name
from ipm_cli.config import Config
from ipm_cli.grids.shapes import Shapes


def outside(key: str, value: Any, grid: Any, remedy: str) -> InputError:
    """The error for a place that misses the cells."""
    ends = zip(grid.axes, np.reshape(grid.extent, (-1, 2)), strict=True)
    extent = " and ".join(f"{axis} from {a:.10g} to {b:.10g}" for axis, (a, b) in ends)
    has_holes = grid.sizes.sum() < 0.999999 * np.diff(grid.extent)[::2].prod()
    problem = f"this is in no cell of the domain, which has {extent}"
    problem += " but does not fill that, as where a raster has NODATA" * bool(has_holes)
    return refuse(key, value, problem, remedy)


def cell_at(key: str, point: list[float], grid: Any) -> int:
    """The one that holds a point."""
    if (cell := grid.cell_at(*point)) is None:
        remedy = "Give a point inside it" + ", as [x, y] in its own coordinates" * len(point[1:])
        raise outside(key, point if point[1:] else point[0], grid, f"{remedy}.")
    return cell


def shapes_named(config: Config, key: str, name: str, kind: str) -> Shapes:
    """Those of a table in `data`, which must be of this kind."""
    shapes = config.data[variable_name(name, config.data)].contents
    if shapes.binaries and shapes.kind != kind:
        raise refuse(key, name, f"its file has {shapes.kind}", f"Name a file of {kind}.")
    return shapes
