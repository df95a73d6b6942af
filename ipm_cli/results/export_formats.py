"""Which format an export takes, and which statistics go into it."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ipm_cli.errors import refuse
from ipm_cli.grids.raster import Pixels
from ipm_cli.results.export import export_snapshot, statistics
from ipm_cli.results.export_raster import write_ascii_grid, write_geotiff
from ipm_cli.results.export_vtu import write_vtu
from ipm_cli.results.result import Snapshots

_RASTERS = (".asc", ".tif", ".tiff")


class Exported(NamedTuple):
    """What the format calls its parts, their names, and what else the user should know."""

    parts: str
    names: list[str]
    notes: list[str]


def _checked_ending(result: Snapshots, path: Path) -> str:
    ending = path.suffix.lower()
    if not result.config.planar:
        endings, problem = [".csv"], "an export is a CSV file, for a result on a line"
    elif isinstance(result.model.grid, Pixels):
        endings, problem = [".csv", ".vtu", *_RASTERS], "the ending names no format for exports"
    else:
        endings, problem = [".csv", ".vtu"], "a result on a mesh has no such format"
    if ending not in endings:
        remedy = f"Give a new name that ends in {' or '.join(endings)}."
        raise refuse("output", str(path), problem, remedy)
    return ending


def _chosen_field(typed: str, prefix: str, names: Collection[str]) -> str:
    """A statistic's whole name, with or without its quantity's prefix."""
    for name in (prefix + typed, typed):
        if name in names:
            return name
    own = ", ".join(name.removeprefix(prefix) for name in names if name.startswith(prefix))
    problem = f"{prefix[:-1] or 'the result'} has no such statistic"
    remedy = f"Use one of: {own}." + " --quantity chooses another quantity." * bool(prefix)
    raise refuse("--field", typed, problem, remedy)


def export_result(
    result: Snapshots,
    snapshot: int,
    path: Path,
    quantity: str | None = None,
    field: str | None = None,
) -> Exported:
    """In the format of the path's ending: all statistics, those of a quantity, or one field."""
    ending = _checked_ending(result, path)
    if field is not None and ending not in _RASTERS:
        problem = f"this is for rasters, and a {ending} file holds every statistic"
        raise refuse("--field", field, problem, "Leave it out.")
    if ending == ".csv":
        return Exported("Columns", export_snapshot(result, snapshot, path, quantity), [])
    grid, fields = result.model.grid, statistics(result, snapshot, quantity)
    if ending == ".vtu":
        time = None if result.config.time.steady else float(result.times[snapshot])
        write_vtu(path, grid, fields, time)
        return Exported("Cell data", list(fields), [])
    prefix = (result.of(quantity) if quantity else result).quantity.prefix
    name = _chosen_field("mean" if field is None else field, prefix, fields)
    if ending != ".asc":
        bands = fields if field is None else {name: fields[name]}
        write_geotiff(path, grid, bands)
        return Exported("Bands", list(bands), [])
    notes = write_ascii_grid(path, grid, fields.pop(name))
    others = f"An .asc file holds one field. --field chooses another: {', '.join(fields)}."
    return Exported("Field", [name], [*notes, others])
