"""The tables, rasters, shapes and heights that the formulas of a config may call."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.formulas.lookups import Callee, Lookup, Terrain
from ipm_cli.config import Config
from ipm_cli.config.problem.domains import Domain
from ipm_cli.config.validation.names import HEIGHT
from ipm_cli.grids.data.overlay import Cellwise
from ipm_cli.grids.raster import Pixels, Raster
from ipm_cli.grids.shapes import Shapes


def _beyond(grid: Any, values: Callable[..., Floats], points: Floats) -> Floats:
    """Cells of another level may reach beyond the grid. There the nearest cell's value counts."""
    cells, is_inside = grid.locate(points)
    return np.where(is_inside, np.nan, values(*grid.centres[cells].T))


def _at_the_rim(grid: Any, raster: Raster, points: Floats) -> Floats:
    """The nearest pixel stands in near the domain's boundary. A void farther in stays one."""
    from scipy.spatial import KDTree

    middles, _, lengths = grid.measure_sides(grid.rim)
    is_near = KDTree(middles).query(points)[0] <= raster.reach + lengths.max(initial=0) / 2
    return np.where(is_near, raster.nearest(points), np.nan)


def _filled(values: Callable[..., Floats], other: Callable[..., Floats], x: Any, y: Any) -> Floats:
    """With `other` values at the points that have none."""
    found, (x, y) = np.array(values(x, y)), np.broadcast_arrays(x, y)
    if (empty := np.isnan(found) & np.isfinite(x + y)).any():
        found[empty] = other(np.c_[x[empty], y[empty]])
    return found


def _of_a_raster(name: str, raster: Raster, config: Config, domain: Domain) -> Terrain:
    """Where its pixels are the cells, or were made to divide them, each has its own value."""
    given, parts, own = domain.given, 1, False
    if isinstance(given, Pixels):
        parts = (
            max(round(given.lattice.x.dx / raster.lattice.x.dx), 1) if config.placed.cells else 1
        )
        own = raster.lattice.lines_up_with(given.lattice.divided(parts))
    is_other = domain.grid is not given and config.planar
    # Between the pixels that divide a cell, steps would pass for crests.
    is_divided = own and parts > 1 and not (raster.classes or is_other)
    values: Any = raster.stepwise if (own and not is_divided) or raster.classes else raster.bilinear
    values = raster.piecewise_linear if own and is_other else values
    if raster.reach:
        values = partial(_filled, values, partial(_at_the_rim, given, raster))
    if is_other:
        values = partial(_filled, values, partial(_beyond, given, values))
    if is_divided:
        means = raster.block_means(given.lattice).ravel()[given.pixels]
        means[np.isnan(means)] = values(*given.centres[np.isnan(means)].T)
        values = Cellwise(given, means, values)
    jumps = raster.classes and (is_other or not own or parts > 1)
    return Terrain(name, values, raster.lattice.x.dx, jumps, raster if jumps else None)


def _heights(domain: Domain) -> Terrain:
    given, grid = domain.given, domain.grid
    known = grid if grid.cells >= given.cells else given  # a coarser cell is averaged over
    means = known.sizes * 0 if given.heights is None else given.heights_at(*known.centres.T)
    # The search for lost crests looks at a few dozen points of each cell.
    detail = math.sqrt(given.sizes.max()) / 3
    values = Cellwise(known, means, given.heights_at)
    return Terrain(HEIGHT, values, detail, is_bare=True)


def callees_of(config: Config, domain: Domain) -> dict[str, Callee]:
    """By their canonical names."""
    found: dict[str, Callee] = {}
    for name, data in config.data.items():
        if isinstance(data.contents, Raster):
            callee: Callee = _of_a_raster(name, data.contents, config, domain)
        elif data.contents:
            callee = Terrain(name, data.contents, jumps=True)
        else:
            callee = Lookup.of(name, data.arguments, data.values, data.between)
        found[canonical_name(name)] = callee
    if config.domain.mesh and config.equation.names.leaves_free(
        HEIGHT, [*config.random, *config.field, *found]
    ):
        found[HEIGHT] = _heights(domain)
    return found


def in_whole_cells(callees: dict[str, Callee], bed: Any, grid: Any) -> dict[str, Callee]:
    """Those for a `bed`: a cell is wholly inside a polygon if its centre is, so walls are steep."""
    found = dict(callees)
    for sheet, _ in Formula.parse(bed, tables=callees).rasters() if "y" in grid.axes else ():
        if isinstance(sheet.values, Shapes):
            whole = Cellwise(grid, sheet.values(*grid.centres.T), drawn=sheet.values)
            found[canonical_name(sheet.name)] = Terrain(sheet.name, whole)
    return found


def on_rims(config: Config, formulas: list[Formula], grid: Any) -> Iterator[str]:
    """A note for each raster that ends a little before the domain does."""
    called = {sheet.name for formula in formulas for sheet, _ in formula.rasters()}
    for name, raster in config.placed.maps.items():
        if name not in called or not isinstance(raster, Raster) or not raster.reach:
            continue
        empty = grid.centres[np.isnan(raster.stepwise(*grid.centres.T))]
        if count := len(empty) and np.isfinite(_at_the_rim(grid, raster, empty)).sum():
            yield (
                f"data.{name} has no value at the centres of {count:,} cells next to its data. "
                "They take that of its nearest pixel."
            )
