"""A result as users of Python get it."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import AccuracyWarning, InputError, refuse, suggestion
from ipm_cli.base.storage import beside, ensure_writable, refuse_to_replace, replacing
from ipm_cli.results.file_format import FIELDS, SIGNATURE, StoredFile
from ipm_cli.results.stored import Snapshots, StoredMeasure


def _points(result: Snapshots, xi: Any) -> Floats:
    variables = result.model.variables
    points = variables.points_from(xi)
    if not result.header.rule.axes and (len(result.model.used) > 3 or variables.copulas):
        text = "This is the value of the nearest sample, which may be far away. solve_at is exact."
        warnings.warn(text, AccuracyWarning, stacklevel=3)
    return points


def _interval(read: Callable[[str], Any], statistic: str) -> tuple[Any, Any] | None:
    if f"{statistic}_low" not in FIELDS:
        known = (name.removesuffix("_low") for name in FIELDS if name.endswith("_low"))
        raise refuse("statistic", statistic, "this has no interval", suggestion(statistic, known))
    low, high = (read(f"{statistic}_{end}") for end in ("low", "high"))
    return None if low is None else (low, high)


class MeasureResult:
    """A measure's `mean` and `std`, and the rest of its statistics where they are saved.

    Each is a number, or runs over the `time` of a series, or is laid out as the cells are.
    """

    def __init__(self, stored: StoredMeasure) -> None:
        self._stored, self.time, self.xi_error = stored, stored.times, stored.xi_error
        self.mean, self.std = self._read("mean"), self._read("std")
        self.mean_error, self.grid_error = self._read("mean_error"), stored.grid_error
        self.quantiles, self.exceedance = self._read("quantiles"), self._read("exceedance")
        self.sobol_first, self.sobol_total = self._read("sobol_first"), self._read("sobol_total")
        self.probability = self._read("probability")

    def interval(self, statistic: str = "mean") -> tuple[Any, Any] | None:
        """The ends of the 95 % confidence interval of a statistic of samples; else None."""
        return _interval(self._read, statistic)

    def _laid_out(self, values: Floats) -> Any:
        if self._stored.table.shape == "field":
            return self._stored.result.shaped(values)
        return values[0] if self._stored.table.shape == "number" else values

    def _read(self, name: str) -> Any:
        return self._laid_out(self._stored.field(name)) if name in self._stored.names else None

    def evaluate(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """At given values of the random variables, as for `Result.evaluate`."""
        points = _points(self._stored.result, xi)
        values = self._stored.at(np.atleast_2d(points))
        return self._laid_out(values if points.ndim == 2 else values[:, 0])


class Result:
    """The solution at the last time of a run: `x`, `mean`, `std`, `evaluate` and `save`.

    For a system those are of its first quantity, and `result["pressure"]` is another,
    as `result["peak"]` is a measure.
    In the plane there is a `y`. On a rectangle or raster, the cells are laid out as (y, x).
    """

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self.x: Floats = snapshots.x
        self.y: Floats | None = snapshots.y
        self.mean: Floats = snapshots.shaped(snapshots.field("mean"))
        self.std: Floats = snapshots.shaped(snapshots.field("std"))
        self.time: float = float(snapshots.times[-1])
        self.status: str = snapshots.status
        self.xi_error: float | None = snapshots.xi_error
        self.grid_error: float | None = snapshots.grid_error
        self.warnings: list[str] = snapshots.warnings

    @property
    def quantities(self) -> list[str]:
        """The names of those that are saved."""
        return self._snapshots.quantities

    @property
    def multilevel(self) -> dict[str, Any] | None:
        """What that method has spent and gained, as in the JSON of a run."""
        return self._snapshots.summary.get("multilevel")

    @property
    def mean_error(self) -> Floats | None:
        """The estimated size of the error in `mean`, from the grid and ξ together."""
        return self._field("mean_error")

    @property
    def moments(self) -> Floats | None:
        """The paper's u, with the modes along the last axis; None unless they have one basis."""
        return self._field("moments")

    @property
    def multipliers(self) -> Floats | None:
        """Its λ. Beyond a scalar on a line, they need `output.diagnostics`."""
        return self._field("multipliers")

    def interval(self, statistic: str = "mean") -> tuple[Any, Any] | None:
        """The ends of the 95 % confidence interval of a statistic of samples; else None."""
        return _interval(self._field, statistic)

    def _field(self, name: str) -> Floats | None:
        snapshots = self._snapshots
        return snapshots.shaped(snapshots.field(name)) if name in snapshots.names else None

    @property
    def measures(self) -> dict[str, MeasureResult]:
        """By name."""
        return {name: self[name] for name in self._snapshots.measures}

    def __getitem__(self, quantity: str) -> Any:
        if quantity in self._snapshots.measures:
            return MeasureResult(self._snapshots.measure(quantity))
        if not isinstance(quantity, str):
            raise TypeError(f"a quantity is one of: {', '.join(self.quantities)}")
        return Result(self._snapshots.of(quantity))

    def evaluate(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """u in every cell at given values of the random variables.

        One point is a value per variable, in the config's order or by name; it gives one value
        per cell. Several points, one row each, give one row per cell and one column per point.
        With one variable, a flat list of two or more values counts as several points.
        """
        points = _points(self._snapshots, xi)
        values = self._snapshots.ansatz.at(np.atleast_2d(points))(self._snapshots.states())
        return self._snapshots.shaped(values if points.ndim == 2 else values[:, 0])

    def save(self, path: str | Path) -> None:
        """Write the result, with all its snapshots, as a NetCDF file.

        Only a result is overwritten. Any other file is refused or kept, as by `ipm run`.
        """
        path, previous = Path(path).expanduser(), None
        ensure_writable(path)
        if path.suffix.lower() != ".nc":
            refuse_to_replace(path, SIGNATURE, "a result", "Choose another path.")
        if path.exists() and path.stat().st_size:
            try:
                StoredFile(path)
            except InputError:
                previous = beside(path.resolve(), ".previous.nc")
        with replacing(path, previous) as scratch:
            scratch.write_bytes(self._snapshots.file.content)
        if previous:
            text = f"The earlier {path} is not a result that this ipm can read, and is kept as"
            warnings.warn(f"{text} {previous}.", stacklevel=2)


def load_result(path: str | Path) -> Result:
    """Open a result or a checkpoint. Raises `ValueError` for any other file."""
    return Result(Snapshots(Path(path).expanduser()))
