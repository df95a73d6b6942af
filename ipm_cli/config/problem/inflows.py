"""The inflows of a config, each on its cells."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.lookups import Terrain
from ipm_cli.config import Config
from ipm_cli.config.problem.domains import Domain
from ipm_cli.config.problem.places import cell_at, outside, shapes_named
from ipm_cli.grids.data.circles import within_circle
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.levels import centres_of
from ipm_cli.physics.sources import Inlet


def _covered(config: Config, name: str, grid: Any) -> tuple[Ints, Floats]:
    """The cells, and the share of its whole area that lies in each."""
    table, key = config.inflow[name], f"inflow.{name}"
    if table.at and table.radius:
        return within_circle(grid, np.array(table.at), table.radius)
    if table.at:
        cell = grid.cell_at(*table.at)
        return np.array([cell] * (cell is not None), dtype=int), np.ones(int(cell is not None))
    shapes = shapes_named(config, f"{key}.over", str(table.over), "polygons")
    if not shapes.binaries:
        return np.arange(0), np.zeros(0)
    cells = grid.cells_near(*np.reshape(shapes.extent, (2, 2)).T)
    ones = replace(shapes, values=np.ones_like(shapes.values), outside=0.0)
    inside = Formula.parse("inside(x, y)", key, {"inside": Terrain(name, ones, jumps=True)})
    shares = cell_averages(inside, grid, cells, {"": np.zeros(1)})[:, 0] if len(cells) else cells
    is_covered = shares > 1e-9 * shares.max(initial=0)
    return cells[is_covered], (shares * grid.sizes[cells])[is_covered] / shapes.area


def inlets_of(config: Config, domain: Domain, parse: Callable[..., Formula]) -> Iterator[Inlet]:
    """A coarser grid that misses one takes it into its nearest cell."""
    given, grid = domain.given, domain.grid
    for name, table in config.inflow.items():
        key, (cells, shares) = f"inflow.{name}", _covered(config, name, grid)
        if not len(cells):
            cells, shares = _covered(config, name, given)
            if not len(cells) and table.at:
                cell_at(f"{key}.at", table.at, given)
            if not len(cells):
                raise outside(f"{key}.over", table.over, given, "Name polygons inside it.")
            cells, shares = grid.locate(centres_of(given)[cells[[shares.argmax()]]])[0], np.ones(1)
        density = shares / (shares.sum() * grid.sizes[cells])
        yield Inlet(name, parse(table.rate, f"{key}.rate"), cells, density, float(shares.sum()))
