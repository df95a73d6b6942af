"""Measures in a result file: writing them, and reading one back."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.quantities import Quantity, measured_quantity
from ipm_cli.methods.methods import method_of
from ipm_cli.results.file_format import FIELDS, add_field, put_array, units_in
from ipm_cli.results.header import write_thresholds
from ipm_cli.results.measure_statistics import MeasureStatistics, between
from ipm_cli.results.statistics import Fields, Statistics

if TYPE_CHECKING:
    from ipm_cli.results.result import Snapshots


def write_measure(
    dataset: Any, quantity: Quantity, fields: Fields, times: Floats, time_label: str
) -> None:
    """Its coordinates, and its `fields`: of a series if there are `times`, else with one row."""
    write_thresholds(dataset, quantity)
    over = (f"{quantity.prefix}time",) if len(times) else ()
    if over:
        put_array(dataset, over[0], over, times, time_label, units_in(time_label))
    for name, values in fields.items():
        added = add_field(dataset, quantity, name, over, values.shape[1:])
        added[...] = values if over else values[0]


class StoredMeasure:
    """One measure of a result. Its fields have a row per cell, or per time, or a single one."""

    def __init__(self, result: "Snapshots", name: str) -> None:
        self.result, self.name, self.table = result, name, result.config.measure[name]
        self.quantity = measured_quantity(result.config, name)
        with result.file.opened() as dataset:
            self.names = [field for field in FIELDS if f"{name}_{field}" in dataset.variables]
            self.times: Floats | None = None
            if self.table.shape == "series":
                self.times = dataset[f"{name}_time"][:]
        self.xi_error: float | None = result.summary["measure_errors"].get(name)

    def field(self, name: str) -> Floats:
        """One of `names`."""
        with self.result.file.opened() as dataset:
            values = np.asarray(dataset[f"{self.name}_{name}"][...])
        if self.table.shape == "field":
            return self.result.by_cell(values)
        return values[None] if self.table.shape == "number" else values

    def nodes(self) -> Fields:
        """All that is stored at the nodes."""
        return {name: self.field(name) for name in ("node_values", "margins") if name in self.names}

    def statistics(self, levels: tuple[float, ...] = ()) -> MeasureStatistics:
        """For those that the run did not save."""
        rule, laws = self.result.header.rule, self.result.model.variables.laws
        ansatz = method_of(rule, None, None).nodal_ansatz((-np.inf, np.inf))
        return MeasureStatistics(
            Statistics(ansatz, laws, rule, levels), self.result.config.time.span
        )

    def at(self, points: Floats) -> Floats:
        """With a column for each point."""
        statistics = self.statistics()
        return between(statistics.plain.ansatz.at(points), self.nodes(), statistics.end)


class MeasureResult:
    """A measure's `mean` and `std`, and the rest of its statistics where they are saved.

    Each is a number, or runs over the `time` of a series, or is laid out as the cells are.
    """

    def __init__(self, stored: StoredMeasure) -> None:
        self._stored, self.time, self.xi_error = stored, stored.times, stored.xi_error
        self.mean, self.std = self._read("mean"), self._read("std")
        self.quantiles, self.exceedance = self._read("quantiles"), self._read("exceedance")
        self.sobol_first, self.sobol_total = self._read("sobol_first"), self._read("sobol_total")
        self.probability = self._read("probability")

    def _laid_out(self, values: Floats) -> Any:
        if self._stored.table.shape == "field":
            return self._stored.result.shaped(values)
        return values[0] if self._stored.table.shape == "number" else values

    def _read(self, name: str) -> Any:
        return self._laid_out(self._stored.field(name)) if name in self._stored.names else None

    def evaluate(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """At given values of the random variables, as for `Result.evaluate`."""
        points = self._stored.result.points_from(xi)
        values = self._stored.at(np.atleast_2d(points))
        return self._laid_out(values if points.ndim == 2 else values[:, 0])
