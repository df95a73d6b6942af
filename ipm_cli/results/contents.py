"""What a result file holds, as the JSON object of `ipm info`. This loads no solver."""

from typing import Any

from ipm_cli.base.errors import blaming
from ipm_cli.config.validation.document import parse_toml
from ipm_cli.config.validation.measures import Measure
from ipm_cli.results.file_format import CHECKPOINT_GROUP, StoredFile, number_in

OLD_FORMAT = (
    "This file is of format 1, which has no xi_error. Its statistics may be wrong for skewed or "
    "discrete laws, for short boundary pulses, and in Monte Carlo's Sobol indices. To mend that, "
    "remove quadrature from its config and run that again."
)


def _measure(name: str, settings: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    table = Measure.model_construct(**settings)  # validation would need the grid and its files
    described = {"shape": table.shape, "meaning": table.meaning, "label": table.label}
    errors = {
        "xi_error": summary["measure_errors"].get(name),
        "grid_error": summary["measure_grid_errors"].get(name),
    }
    return described | summary["measures"].get(name, {}) | errors


def contents(file: StoredFile) -> dict[str, Any]:
    """From the attributes and the coordinates alone. What the file does not hold is None."""
    summary = file.summary()
    with file.opened() as dataset, blaming(file.path):
        settings, sizes = parse_toml(dataset.config), dataset.dimensions
        measures = getattr(dataset, "measures", "").split()
        tables = settings.get("measure", {}) | summary.get("gauges", {})
        space = ["cell"] if "cell" in sizes else [axis for axis in "xy" if axis in sizes]
        return {
            "status": dataset.status,
            "format_version": file.version,
            "checkpoint": CHECKPOINT_GROUP in dataset.groups,
            "steady": settings["time"]["end"] == "steady",
            "times": dataset["time"][:].tolist(),
            "cells": [len(sizes[axis]) for axis in space],
            "nodes": len(sizes["node"]),
            **{
                key: summary.get(key)
                for key in (
                    "steps",
                    "ranges",
                    "residual",
                    "mass_drift",
                    "balance",
                    "fallback_share",
                    "failure",
                )
            },
            "errors": summary["errors"],
            **{key: number_in(dataset, key) for key in ("xi_error", "grid_error")},
            "notes": [*summary["notes"], *[OLD_FORMAT] * (file.version == 1)],
            "warnings": getattr(dataset, "warnings", "").splitlines(),
            "quantities": getattr(dataset, "quantities", "u").split(),
            "measures": {n: _measure(n, tables[n], summary) for n in measures},
            "random": settings.get("random", {}),
            "multilevel": summary.get("multilevel"),
            "variables": {
                name: dict(zip(variable.dimensions, variable.shape, strict=True))
                for name, variable in dataset.variables.items()
            },
            "settings": settings,
        }
