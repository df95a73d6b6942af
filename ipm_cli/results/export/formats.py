"""Which format an export takes, and which statistics go into it."""

from collections.abc import Collection, Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import refuse
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Pixels
from ipm_cli.results.export.geopackage import write_geopackage
from ipm_cli.results.export.rasters import write_ascii_grid, write_geotiff
from ipm_cli.results.export.tables import (
    Columns,
    centres,
    export_table,
    mean_errors,
    measure_statistics,
    statistics,
)
from ipm_cli.results.export.vtu import write_vtu
from ipm_cli.results.stored import Snapshots, StoredMeasure
from ipm_cli.results.wording import SHAPES

Line = tuple[Ints, Floats]  # some cells in order, and the x and y of a point in each

_RASTERS = (".asc", ".tif", ".tiff")
_ENDINGS = {  # that each kind of grid allows, and what is wrong with any other
    Grid: ([".csv"], "an export is a CSV file, for a result on a line"),
    Pixels: ([".csv", ".vtu", *_RASTERS, ".gpkg"], "the ending names no format for exports"),
    Mesh: ([".csv", ".vtu", ".tif", ".tiff", ".gpkg"], "a result on a mesh has no such format"),
}


class Exported(NamedTuple):
    """What the format calls its parts, their names, and what else the user should know."""

    parts: str
    names: list[str]
    notes: list[str]


def _checked_ending(result: Snapshots, path: Path) -> str:
    ending, (endings, problem) = path.suffix.lower(), _ENDINGS[type(result.model.grid)]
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
    remedy = f"Use one of: {own}."
    if not all(name.startswith(prefix) for name in names):
        remedy += " --quantity chooses another quantity, and --measure a measure."
    raise refuse("--field", typed, problem, remedy)


def _written(
    result: Snapshots,
    path: Path,
    fields: Columns,
    errors: Columns,
    prefix: str,
    field: str | None,
    line: Line | None,
    snapshot: int = -1,
) -> Exported:
    """Fields of the cells, in the format of the path's ending. `prefix` is that of `field`.

    The maps of `errors` go to a table only for the newest method, since programs count on the
    columns of the others.
    """
    ending, grid = _checked_ending(result, path), result.model.grid
    if field is not None and ending not in _RASTERS:
        problem = f"this is for rasters, and a {ending} file holds every statistic"
        raise refuse("--field", field, problem, "Leave it out.")
    if line and ending != ".csv":
        raise refuse("output", str(path), "a cut is a table", "Give a name that ends in .csv.")
    if line:
        along = {name: values[line[0]] for name, values in (fields | errors).items()}
        return _table(path, dict(zip("xy", line[1].T, strict=True)) | along)
    if ending == ".csv":
        return _table(
            path, centres(result) | fields | (errors if result.config.scheme.multilevel else {})
        )
    kept = fields = fields | (errors if ending != ".vtu" else {})
    if field is not None or ending == ".asc":
        name = _chosen_field("mean" if field is None else field, prefix, fields)
        kept = {name: fields[name]}
    # An infinite value would ruin a viewer's colour scale, and an ASCII grid cannot hold one.
    notes = _on_never(kept, "there is no value")
    kept = {name: np.where(np.isinf(values), np.nan, values) for name, values in kept.items()}
    if ending == ".vtu":
        time = None if result.config.time.steady else float(result.times[snapshot])
        write_vtu(path, grid, kept, time)
        return Exported("Cell data", list(kept), notes)
    crs, date = result.config.placed.crs, result.config.time.date_at(result.times[snapshot])
    if ending == ".gpkg":
        write_geopackage(path, grid, kept, crs, date)
        return Exported("Attributes", list(kept), notes)
    if ending != ".asc":
        notes += write_geotiff(path, grid, kept, crs, date)
        return Exported("Bands", list(kept), notes)
    notes += write_ascii_grid(path, grid, *kept.values())
    others = ", ".join(name for name in fields if name not in kept)
    notes.append(f"An .asc file holds one field. --field chooses another: {others}.")
    return Exported("Field", list(kept), notes)


def _on_never(columns: Columns, written: str) -> list[str]:
    own = {name: values for name, values in columns.items() if not name.endswith(("_low", "_high"))}
    names = ", ".join(name for name, values in own.items() if (values == np.inf).any())
    return [f"Where an arrival never comes, {written} in {names}."] * bool(names)


def _table(path: Path, columns: Columns) -> Exported:
    return Exported("Columns", export_table(path, columns), _on_never(columns, "inf stands"))


def _on_arrivals(measures: Iterable[StoredMeasure]) -> list[str]:
    return [
        f"The mean and std of {measure.name} are those given that it comes; "
        f"{measure.name}_probability is the chance of that."
        for measure in measures
        if "probability" in measure.names and (measure.field("probability") < 1).any()
    ]


def export_result(
    result: Snapshots,
    snapshot: int,
    path: Path,
    quantity: str | None = None,
    field: str | None = None,
    line: Line | None = None,
) -> Exported:
    """All statistics of the cells, those of a quantity, or one field.

    Measures cover the whole run, so they go only with its last snapshot.
    """
    fields, measures = (
        statistics(result, snapshot, quantity),
        list(map(result.measure, result.measures)),
    )
    is_last = result.times[snapshot] == result.times[-1]
    held = [m for m in measures if m.table.shape == "field" and is_last and not quantity]
    for measure in held:
        fields |= measure_statistics(measure)
    prefix = (result.of(quantity) if quantity else result).quantity.prefix
    left, errors = (
        [m for m in measures if m not in held],
        mean_errors(result, snapshot, quantity, held),
    )
    if field is not None and not {field, prefix + field} & (fields | errors).keys():
        for measure in (measure for measure in left if field.startswith(measure.quantity.prefix)):
            remedy = f"Use --measure {measure.name}, without --time or --quantity."
            raise refuse("--field", field, "this export leaves that measure out", remedy)
    exported = _written(result, path, fields, errors, prefix, field, line, snapshot)
    written = (m for m in held if {f"{m.name}_mean", f"{m.name}_std"} & {*exported.names})
    exported.notes.extend(_on_arrivals(written))
    if left:
        names = ", ".join(f"{m.name} ({SHAPES[m.table.shape]})" for m in left)
        why = "" if is_last else ", since they cover the whole run"
        exported.notes.append(f"Measures left out{why}: {names}. --measure NAME exports one.")
    return exported


def export_measure(
    measure: StoredMeasure, path: Path, field: str | None = None, line: Line | None = None
) -> Exported:
    """One measure alone. A series is a table over time, and one number a table of one row."""
    columns, shape = measure_statistics(measure), measure.table.shape
    if shape == "field":
        errors = mean_errors(measure.result, None, None, [measure])
        exported = _written(
            measure.result, path, columns, errors, measure.quantity.prefix, field, line
        )
    elif path.suffix.lower() != ".csv":
        problem = f"{measure.name} is {SHAPES[shape]}, which only a CSV file holds"
        raise refuse("output", str(path), problem, "Give a name that ends in .csv.")
    elif field is not None:
        problem = f"this is for rasters, and {measure.name} is {SHAPES[shape]}"
        raise refuse("--field", field, problem, "Leave it out.")
    else:
        if measure.result.config.scheme.multilevel:
            columns |= mean_errors(measure.result, None, None, [measure])
        clock, times = measure.result.config.time, measure.times
        if times is not None and clock.origin:
            dates = [clock.origin + timedelta(seconds=round(time, 3)) for time in times.tolist()]
            columns = {"date": np.array([date.isoformat(" ") for date in dates])} | columns
        exported = _table(path, columns if times is None else {"time": times} | columns)
    exported.notes.extend(_on_arrivals([measure]))
    return exported


def export_gauges(result: Snapshots, name: str, path: Path, field: str | None = None) -> Exported:
    """The measures of a file of points as one table: a row for each, or for each of its times."""
    if path.suffix.lower() != ".csv" or field:
        problem = f"{name} is a set of gauges, which only a whole CSV file holds"
        raise refuse("output", str(path), problem, "Give a name that ends in .csv, and no --field.")
    gauges, parts = result.config.gauges[name], []
    for gauge in (gauge for gauge in gauges.each if gauge.measure in result.measures):
        measure = result.measure(gauge.measure)
        found = measure_statistics(measure) | mean_errors(result, None, None, [measure])
        own: dict[str, Any] = {"gauge": np.array(gauge.name, object)}
        own |= dict(zip("xy", measure.table.at, strict=False))
        own |= {} if measure.times is None else {"time": measure.times}
        own |= {key.removeprefix(measure.quantity.prefix): column for key, column in found.items()}
        own |= {"observed": np.float64(gauge.given)} if gauges.attribute else {}
        parts.append(dict(zip(own, np.broadcast_arrays(*own.values()), strict=True)))
    if not parts:
        raise refuse("--measure", name, "no gauge has a value", "See the run's warnings.")
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return Exported("Columns", export_table(path, columns), [])
