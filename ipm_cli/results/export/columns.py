"""The names that statistics have as the columns of a table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def column_names(fields: Iterable[str], axes: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each statistic among the fields. `axes` has the `levels`, `thresholds`, `variables`."""
    fields, variables = list(fields), axes.get("variables", ())
    names = {name: [name] for name in ("mean", "std", "probability")} | {
        "quantiles": [f"quantile_{level:.12g}" for level in axes.get("levels", ())],
        "exceedance": [f"exceedance_{value:.12g}" for value in axes.get("thresholds", ())],
    }
    names |= {f: [f"{f}_{name}" for name in variables] for f in fields if f.startswith("sobol")}
    return {field: columns for field, columns in names.items() if field in fields}


def measure_row(record: Mapping[str, Any]) -> dict[str, float]:
    """An entry of `measures` in a run's summary, by column. JSON's null is infinite again."""
    row: dict[str, float] = {}
    for field, names in column_names(record, record).items():
        values = record[field] if isinstance(record[field], Sequence) else [record[field]]
        missing = math.inf if field in ("mean", "quantiles") else math.nan
        row.update(zip(names, (missing if v is None else v for v in values), strict=True))
    return row
