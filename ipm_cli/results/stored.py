"""A result file as the package reads it: a quantity's snapshots, or a measure."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError, blaming, refuse, suggestion
from ipm_cli.base.text import spelled
from ipm_cli.config import Config, parse_config
from ipm_cli.config.problem.model import Model, build_model
from ipm_cli.config.problem.quantities import Quantity, measured_quantity, saved_quantities
from ipm_cli.config.validation.times import date_or
from ipm_cli.config.validation.values import Variables, number
from ipm_cli.methods.ansatz import Interpolant
from ipm_cli.methods.methods import method_of
from ipm_cli.results.file_format import FIELDS, UNPREFIXED, StoredFile, number_in
from ipm_cli.results.header import read_header
from ipm_cli.results.inputs import read_inputs
from ipm_cli.results.measure_statistics import MeasureStatistics, between
from ipm_cli.results.space import space_of
from ipm_cli.results.statistics import Fields, Statistics


class Snapshots:
    """One quantity of a result file, by default the first. Fields are read when asked for."""

    def __init__(
        self, path: Path, quantity: str | None = None, file: StoredFile | None = None
    ) -> None:
        self.path, self.file = path, file or StoredFile(path)
        with self.file.opened() as dataset:
            self.status: str = dataset.status
            self.times: Floats = dataset["time"][:]
            self.x: Floats = dataset["x"][:]
            self.y: Floats | None = dataset["y"][:] if "y" in dataset.variables else None
            self._on_pixels = "y" in dataset.dimensions
            self.quantities: list[str] = getattr(dataset, "quantities", "u").split()
            self._name = self._chosen(quantity)
            self._prefix = f"{self._name}_" * ("quantities" in dataset.ncattrs())
            self.names = [name for name in FIELDS if self._stored(name) in dataset.variables]
            self._config_text: str = dataset.config
            self.xi_error, self.grid_error = (
                number_in(dataset, n) for n in ("xi_error", "grid_error")
            )
            self.warnings: list[str] = getattr(dataset, "warnings", "").splitlines()
            self.measures: list[str] = getattr(dataset, "measures", "").split()
            self.header = header = read_header(dataset, lambda: self.model, self._name)
        method = method_of(header.rule, header.basis, header.entropy)
        self.ansatz = (method.nodal_ansatz if "node_values" in self.names else method.ansatz)(
            header.bounds
        )
        if self.file.version == 1 and isinstance(self.ansatz, Interpolant):
            self.ansatz = replace(self.ansatz, straight=True)

    def _stored(self, name: str) -> str:
        return name if name in UNPREFIXED else self._prefix + name

    def _chosen(self, typed: str | None) -> str:
        name = self.quantities[0] if typed is None else spelled(typed, self.quantities)
        if name not in self.quantities:
            remedy = (
                f"{suggestion(name, self.quantities)} output.quantities chooses what a run saves."
            )
            with blaming(self.path):
                raise refuse("quantity", typed, "the result does not hold this", remedy)
        return name

    def of(self, quantity: str) -> "Snapshots":
        """Another quantity of the same file."""
        other = Snapshots(self.path, quantity, self.file)
        vars(other).update({n: v for n, v in vars(self).items() if n in ("config", "model")})
        return other

    @cached_property
    def quantity(self) -> Quantity:
        """Its name, label and thresholds."""
        return next(found for found in saved_quantities(self.config) if found.name == self._name)

    @cached_property
    def config(self) -> Config:
        """The config of the run."""
        with self.file.opened() as dataset:
            files = read_inputs(dataset)
        with blaming(self.path):
            return parse_config(self._config_text, self.path.stem, files)

    @cached_property
    def model(self) -> Model:
        """The physical problem of the run."""
        return build_model(self.config)

    def field(self, name: str, snapshot: int | slice = -1) -> Floats:
        """One of `names` with a row per cell, at one snapshot or at several."""
        with self.file.opened() as dataset:
            values = dataset[self._stored(name)][snapshot]
        return self.by_cell(values, int(isinstance(snapshot, slice)))

    def by_cell(self, values: Floats, axis: int = 0) -> Floats:
        """The inverse of `shaped`, for values whose space begins with this axis."""
        if not self._on_pixels:
            return values
        return values[*[slice(None)] * axis, *np.divmod(self.model.grid.pixels, len(self.x))]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the run reported."""
        return self.file.summary()

    def measure(self, typed: str) -> "StoredMeasure":
        """One of `measures`."""
        name = typed if typed in self.measures else spelled(typed, self.measures)
        if name not in self.measures:
            remedy = "Add a table [measure.NAME] to the config, and run it again."
            remedy = suggestion(typed, self.measures) if self.measures else remedy
            if gauges := self.config.gauges.get(typed):
                remedy = f'It has one for each gauge, such as "{gauges.each[0].measure}".'
                remedy += " `ipm report` and `ipm export` take them all."
            with blaming(self.path):
                raise refuse("--measure", typed, "the result holds no such measure", remedy)
        return StoredMeasure(self, name)

    def shaped(self, values: Floats) -> Floats:
        """Values with a row per cell, as the file lays them out."""
        return values if self.y is None else space_of(self.model.grid).shaped(values)

    def residuals(self) -> tuple[Floats, Floats] | None:
        """The steps of a steady run at which it was measured, and its residual."""
        with self.file.opened() as dataset:
            found = "residual" in dataset.variables
            return (dataset["step"][:], dataset["residual"][:]) if found else None

    def entropy_history(self) -> tuple[Floats, Floats] | None:
        """The times from 0 on, and the total entropy at each, if the run had diagnostics."""
        with self.file.opened() as dataset:
            if "entropy" not in dataset.variables:
                return None
            return np.r_[0, dataset["t"][:]], np.r_[
                dataset["entropy"].initial, dataset["entropy"][:]
            ]

    def multipliers(self, snapshot: int) -> dict[str, Floats]:
        """Those of each conserved quantity, whether that is saved itself or not."""
        names = self.model.equation.conserved_names if self._prefix else ["u"]
        stored = {name: f"{name}_" * bool(self._prefix) + "multipliers" for name in names}
        with self.file.opened() as dataset:
            found = {n: dataset[v][snapshot] for n, v in stored.items() if v in dataset.variables}
        return {name: self.by_cell(values) for name, values in found.items()}

    def states(self, snapshot: int = -1) -> Floats:
        """The state of every cell, as `ansatz` takes it."""
        return self.field(self.ansatz.field, snapshot)

    def snapshot_at(self, time: float | None) -> int:
        """The index of the snapshot at a time, as typed to six digits; the last for None."""
        if time is None:
            return len(self.times) - 1
        nearest = int(np.abs(self.times - time).argmin())
        if abs(self.times[nearest] - time) <= 1e-5 * abs(time) < np.inf:
            return nearest
        near = self.times[max(0, nearest - 5) : nearest + 6]
        listed = ", ".join(self.config.time.date_at(t) or f"{t:g}" for t in near)
        with blaming(self.path):
            raise refuse(
                "--time",
                time,
                "there is no snapshot at this time",
                f"Use one of {listed}, or add it to output.times and run again.",
            )


def time_in(path: Path, typed: str | None) -> float | None:
    """The value of --time, which is a number, or a date if the result has a start."""
    if typed is None:
        return None
    with suppress(ValueError):
        return float(typed)
    names = Variables()
    names.start = Snapshots(path).config.time.origin
    try:
        return date_or(number()).read(typed, names)
    except InputError as error:
        raise InputError(replace(error.faults[0], key="--time", value=typed), file=path) from None


def chosen_snapshot(result: Snapshots, time: float | None) -> int:
    """The snapshot that --time means, by default the last."""
    if time and result.config.time.steady:
        remedy = "Leave it out for the last state, or give 0 for the first."
        with blaming(result.path):
            raise refuse("--time", time, "a steady run has no times", remedy)
    return result.snapshot_at(time)


def snapshot_label(result: Snapshots, snapshot: int, name: str = "t", digits: int = 6) -> str:
    """Such as "t = 0.5", a date, "step 120" or "steady state"."""
    time = result.times[snapshot]
    if not result.config.time.steady:
        return result.config.time.date_at(time) or f"{name} = {time:.{digits}g}"
    return "steady state" if time and result.status == "ok" else f"step {time:,.0f}"


class StoredMeasure:
    """One measure of a result. Its fields have a row per cell, or per time, or a single one."""

    def __init__(self, result: Snapshots, name: str) -> None:
        self.result, self.name, self.table = result, name, result.config.measure[name]
        self.quantity = measured_quantity(result.config, name)
        with result.file.opened() as dataset:
            self.names = [field for field in FIELDS if f"{name}_{field}" in dataset.variables]
            self.times: Floats | None = None
            if self.table.shape == "series":
                self.times = dataset[f"{name}_time"][:]
        self.xi_error: float | None = result.summary["measure_errors"].get(name)
        self.grid_error: float | None = result.summary["measure_grid_errors"].get(name)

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
