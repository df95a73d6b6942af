"""Results as CSV tables."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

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


def export_snapshot(result: Snapshots, snapshot: int, path: Path) -> list[str]:
    """One row per cell: x, mean, std, then the other statistics. Returns the column names."""
    output, names = result.config.output, list(result.config.random)
    header = ["x", "mean", "std"]
    columns = [result.x, result.field("mean", snapshot), result.field("std", snapshot)]
    for field, prefix, labels in (
        ("quantiles", "quantile", [f"{level:.12g}" for level in output.quantiles]),
        ("exceedance", "exceedance", [f"{value:.12g}" for value in output.thresholds]),
        *((field, field, names) for field in result.names if field.startswith("sobol")),
    ):
        if field in result.names:
            header += [f"{prefix}_{label}" for label in labels]
            columns.append(result.field(field, snapshot))
    refuse_to_replace(path, b"x,mean,std", "an earlier export")
    write_csv(path, header, (row.tolist() for row in np.column_stack(columns)))
    return header
