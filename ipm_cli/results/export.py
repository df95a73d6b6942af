"""Results as CSV tables."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.results.result import Snapshots
from ipm_cli.storage import refuse_to_replace, replacing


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


def statistics(result: Snapshots, snapshot: int, quantity: str | None = None) -> dict[str, Floats]:
    """Those of one quantity, or of all that are saved, by name, with one value per cell."""
    found: dict[str, Floats] = {}
    for part in map(result.of, [quantity] if quantity else result.quantities):
        labels = {
            "quantiles": [f"quantile_{level:.12g}" for level in result.config.output.quantiles],
            "exceedance": [f"exceedance_{value:.12g}" for value in part.quantity.thresholds],
        } | {n: [f"{n}_{v}" for v in result.config.random] for n in part.names if "sobol" in n}
        for field, names in ({"mean": ["mean"], "std": ["std"]} | labels).items():
            if field in part.names:
                columns = part.field(field, snapshot).reshape(-1, len(names)).T
                found.update(zip((part.quantity.prefix + n for n in names), columns, strict=True))
    return found


def export_snapshot(
    result: Snapshots, snapshot: int, path: Path, quantity: str | None = None
) -> list[str]:
    """One row per cell: its centre, then the `statistics`. Returns the column names."""
    refuse_to_replace(path, rb"x,(y,)?(\w+_)?mean,(\w+_)?std", "an earlier export")
    columns = {"x": result.x}
    if result.config.planar:
        columns = dict(zip("xy", result.model.grid.centres.T, strict=True))
    columns |= statistics(result, snapshot, quantity)
    write_csv(path, list(columns), (row.tolist() for row in np.column_stack([*columns.values()])))
    return list(columns)
