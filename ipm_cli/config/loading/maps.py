"""All rasters and shapes of a config, on its domain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.text import variable_name
from ipm_cli.config.loading.rasters import BUDGET, MARGIN, RasterSource
from ipm_cli.config.loading.remarks import Remarks, about, gathering
from ipm_cli.config.loading.shapes import ShapeSource
from ipm_cli.config.loading.sources import Source
from ipm_cli.config.loading.systems import domain_system, named_system, on_lengths
from ipm_cli.config.loading.terrain import all_cells, terrain_of
from ipm_cli.config.loading.usage import Usage
from ipm_cli.config.readers.files import RASTER, SHAPES, DataFiles, StoredMaps, open_raster
from ipm_cli.config.readers.point_tables import open_points
from ipm_cli.config.readers.shape_files import open_shapes
from ipm_cli.config.validation.data import Data
from ipm_cli.config.validation.domain import Domain
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Extent, Lattice, Raster

_REACH = 1.5  # pixels; the rims of two rasters that one polygon has cut differ by less


@dataclass(frozen=True)
class _Area:
    """What the domain covers, the width of a usual cell, and the cells if they are a raster's."""

    crs: str
    extent: Extent
    cell: float
    cells: Raster | None = None
    is_resampled: bool = False


def _area_of(domain: Domain, crs: str, cells: Raster | None) -> _Area | None:
    if cells:
        lattice = cells.lattice
        return _Area(crs, lattice.extent, lattice.pixel, cells, bool(domain.cell_size))
    if mesh := domain.contents:
        return _Area(crs, mesh.extent, math.sqrt(np.quantile(mesh.sizes, 0.1)))
    extent: Any = domain.x_min, domain.x_max, domain.y_min, domain.y_max
    if not isinstance(domain.cells, list):
        return None
    return _Area(crs, extent, float(min(np.diff(extent)[::2] / domain.cells)))


def opened(name: str, data: Data, usage: Usage, files: DataFiles, remarks: Remarks) -> Source:
    """From its header."""
    crs = data.crs and named_system("crs", data.crs)
    if files.kind(name, data.file) == RASTER:
        file = files.opened(str(data.file), open_raster, data.band)
        return RasterSource(name, data, usage, file, crs or file.lattice.crs, files, remarks)
    if files.kind(name, data.file) == SHAPES:
        file = files.opened(str(data.file), open_shapes, data.layer)
    else:
        file, notes = files.opened(str(data.file), open_points, data.columns, data.decimal_mark)
        files.add_notes(str(data.file), notes)
    return ShapeSource(name, data, usage, file, crs or file.crs, files, remarks)


def placed(
    domain: Domain, sources: Mapping[str, Any], in_metres: bool, remarks: Remarks
) -> StoredMaps:
    """Each is read as far as the domain needs it."""
    terrain, within = (
        n and sources[variable_name(n, sources)] for n in (domain.raster, domain.within)
    )
    if terrain:
        terrain.is_terrain = True
    crs, maps, cells = domain_system(domain.crs, list(sources.values())), {}, None
    if terrain:
        with about(terrain.name, terrain.path):
            whole, back = all_cells(domain, terrain, crs)
        if within:
            with about(within.name, within.path):
                maps[within.name] = within.near(crs, whole.extent, 0.0, True)
        with about(terrain.name, terrain.path):
            polygons = maps[within.name] if within else None
            maps[terrain.name], cells = terrain_of(domain, terrain, whole, back, polygons)
    area = _area_of(domain, crs, cells)
    faults: list[Fault] = []
    for name, source in ((name, source) for name, source in sources.items() if name not in maps):
        read = _raster if isinstance(source, RasterSource) else _shapes
        with gathering(faults), about(name, source.path):
            maps[name] = read(source, crs, area)
    if faults:
        raise InputError(*faults)
    if area:
        on_lengths(crs, area.extent, in_metres, remarks)
    is_plain = terrain and not within and cells and maps[terrain.name].lattice == cells.lattice
    return StoredMaps(crs, maps, None if is_plain else cells)


def _shapes(source: Any, crs: str, area: _Area | None) -> Any:
    is_whole = source.usage.is_moved or source.usage.has_gauges
    margin = area.cell * 8 if area and not is_whole else None
    extent = area.extent if area else source.extent_in(crs)
    return source.near(crs, extent, margin, source.usage.is_called)


def _raster(source: Any, crs: str, area: _Area | None) -> Any:
    if not area or source.usage.is_moved:  # there is no telling where it will be read
        area, extent = None, source.extent_in(crs)
    else:
        extent = area.extent
    back = source.way_back(crs, extent)
    if area and source.usage.is_called:
        source.refuse_if_apart(back.extent(extent) if back else extent)
    pixel = source.pixel_in(back, extent)
    if area and area.cells and (back or (area.is_resampled and pixel < 0.999 * area.cell)):
        raster = source.on_cells(area.cells.lattice, back)[0]
        if raster.classes and not back:  # their own pixels give them their exact shares
            raster = source.around(extent, area.cell)
    elif back:
        lattice = _covering(extent, min(pixel, area.cell) if area else pixel, crs)
        found, classes = source.on(lattice, back)
        raster = Raster(lattice, found.central if classes else found.means, classes)
    else:
        raster = source.around(area and extent, area.cell if area else 0.0)
    is_guessed = source.data.classes is None and not source.usage.is_compared
    lines_up = area and area.cells and source.lattice.lines_up_with(area.cells.lattice)
    if raster.classes and is_guessed and source.usage.is_called and not lines_up:
        source.remarks.notes.append(
            f"{source.path} has a few whole numbers, so they are classes and are not "
            f"interpolated; data.{source.name}.classes = false changes that."
        )
    reach = _REACH * max(pixel, area.cell if area.cells else 0) if area else 0.0
    return replace(raster, reach=reach)


def _covering(extent: Extent, size: float, crs: str) -> Lattice:
    width, height = extent[1] - extent[0], extent[3] - extent[2]
    size = max(size, math.sqrt(width * height / BUDGET))
    counts = math.ceil(width / size) + 2, math.ceil(height / size) + 2
    x, y = (Grid(a - size, a + (n - 1) * size, n) for a, n in zip(extent[::2], counts, strict=True))
    return Lattice(x, y, crs)


def as_read_today(domain: Domain, stored: StoredMaps, usages: Mapping[str, Usage]) -> StoredMaps:
    """An older result's whole rasters, cut so that they compare with those of a new run."""
    maps: dict[str, Any] = dict(stored.maps)
    area = _area_of(
        domain, stored.crs, maps[variable_name(domain.raster, maps)] if domain.raster else None
    )
    for name, raster in maps.items():
        if area and not usages[name].is_moved:
            window = raster.lattice.window(area.extent, MARGIN)
            maps[name] = Raster(raster.lattice.cropped(window), raster.values[window])
    return replace(stored, maps=maps, are_whole=False)
