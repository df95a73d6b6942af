"""Results as CSV tables."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.storage import refuse_to_replace, replacing
from ipm_cli.results.file_format import WITH_INTERVALS

if TYPE_CHECKING:  # `ipm info` loads this module, and must not wait for Numba
    from ipm_cli.config.problem.quantities import Quantity
    from ipm_cli.results.stored import Snapshots, StoredMeasure

Columns = dict[str, Floats]

_ERROR = "mean_error"
_OPENING = rb"gauge,x,|x,(y,)?mean,std|(x,(y,)?|time,(date,)?)?(?P<name>[^,]+)_mean,(?P=name)_std"


def column_names(fields: Iterable[str], axes: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each statistic among the fields. `axes` has the `levels`, `thresholds`, `variables`."""
    fields, variables = list(fields), axes.get("variables", ())
    names = {name: [name] for name in ("mean", "std", "probability")} | {
        "quantiles": [f"quantile_{level:.12g}" for level in axes.get("levels", ())],
        "exceedance": [f"exceedance_{value:.12g}" for value in axes.get("thresholds", ())],
    }
    names |= {f: [f"{f}_{name}" for name in variables] for f in fields if f.startswith("sobol")}
    return {field: columns for field, columns in names.items() if field in fields}


def error_names(fields: Iterable[str], axes: Mapping[str, Any]) -> dict[str, list[str]]:
    """The same for their errors and intervals, which come after all of them."""
    plain = column_names(WITH_INTERVALS, axes).items()
    names = {
        f"{f}_{end}": [f"{n}_{end}" for n in own] for f, own in plain for end in ("low", "high")
    }
    return {f: own for f, own in ({_ERROR: [_ERROR]} | names).items() if f in fields}


def measure_row(record: Mapping[str, Any]) -> dict[str, float]:
    """An entry of `measures` in a run's summary, by column. JSON's null is infinite again."""
    row: dict[str, float] = {}
    for field, names in column_names(record, record).items():
        values = record[field] if isinstance(record[field], Sequence) else [record[field]]
        missing = math.inf if field in ("mean", "quantiles") else math.nan
        row.update(zip(names, (missing if v is None else v for v in values), strict=True))
    return row


def _cell(value: object) -> object:
    """A value that a spreadsheet will not run as a formula. NaN is left empty."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return "" if value != value else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically, with numbers at full precision."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _columns(
    result: "Snapshots",
    quantity: "Quantity",
    names: list[str],
    read: Callable[[str], Floats],
    naming: Callable[..., dict[str, list[str]]] = column_names,
) -> Columns:
    """The statistics among the stored fields of these `names`, each under the quantity's prefix."""
    axes = {"levels": result.config.output.quantiles, "variables": result.model.variables.groups}
    found: Columns = {}
    for field, own in naming(names, axes | {"thresholds": quantity.thresholds}).items():
        columns = read(field).reshape(-1, len(own)).T
        found.update(zip((quantity.prefix + name for name in own), columns, strict=True))
    return found


def statistics(result: "Snapshots", snapshot: int, quantity: str | None = None) -> Columns:
    """Those of one quantity, or of all that are saved, by name, with one value per cell."""
    found: Columns = {}
    for part in map(result.of, [quantity] if quantity else result.quantities):
        found |= _columns(result, part.quantity, part.names, partial(part.field, snapshot=snapshot))
    return found


def measure_statistics(measure: "StoredMeasure") -> Columns:
    """By name, with a value per cell or per time, or a single one."""
    return _columns(measure.result, measure.quantity, measure.names, measure.field)


def mean_errors(
    result: "Snapshots",
    snapshot: int | None,
    quantity: str | None,
    measures: Iterable["StoredMeasure"],
) -> Columns:
    """The maps of the estimated errors, and of any intervals, that go with those statistics."""
    found: Columns = {}
    for part in map(result.of, [quantity] if quantity else result.quantities):
        if snapshot is not None:
            read = partial(part.field, snapshot=snapshot)
            found |= _columns(result, part.quantity, part.names, read, error_names)
    for measure in measures:
        found |= _columns(result, measure.quantity, measure.names, measure.field, error_names)
    return found


def centres(result: "Snapshots") -> Columns:
    """Those of the cells."""
    grid = result.model.grid
    return {axis: at[:, 0] for axis, at in grid.places(np.arange(grid.cells)).items()}


def export_table(path: Path, columns: Columns) -> list[str]:
    """Write the columns as a CSV file, and return their names."""
    refuse_to_replace(path, _OPENING, "an earlier export")
    # In pieces, since a number as an object takes four times its room.
    parts = chunks(len(next(iter(columns.values()))), len(columns))
    rows = (zip(*(each[part].tolist() for each in columns.values()), strict=True) for part in parts)
    write_csv(path, list(columns), chain.from_iterable(rows))
    return list(columns)
