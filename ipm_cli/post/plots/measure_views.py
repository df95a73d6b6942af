"""Measures as views, so that the figures of quantities can show them too."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.errors import blaming, refuse
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.post.plots.views import Place, View, check_same_dimensions, labelled
from ipm_cli.results.measure_statistics import between
from ipm_cli.results.statistics import Fields
from ipm_cli.results.stored import Snapshots, StoredMeasure
from ipm_cli.results.wording import SHAPES


@dataclass(frozen=True)
class MeasureView(View):
    """A measure of every cell."""

    measure: StoredMeasure = field(kw_only=True)

    @property
    def quantity(self) -> Quantity:
        return self.measure.quantity

    @property
    def names(self) -> list[str]:
        return self.measure.names

    @property
    def reads(self) -> str:
        table = self.measure.table
        plain = table.shape == "field" and table.kind.keeps_unit
        return str(table.value) if plain and table.value in self.result.config.offered else ""

    @property
    def meaning(self) -> str:
        return self.measure.table.meaning

    @property
    def when(self) -> str:
        return "up to " * (self.measure.table.in_time != "final") + super().when

    @property
    def bounds(self) -> tuple[float, ...]:
        return ()

    @property
    def seen(self) -> tuple[float, float]:
        values = self._nodes["node_values"]
        known = values[np.isfinite(values)]
        return (float(known.min()), float(known.max())) if known.size else (0.0, self.time)

    @property
    def comparable(self) -> bool:
        return False

    def field(self, name: str) -> Floats:
        """NaN where the file has a 0 that only stands for no value."""
        values = self.measure.field(name)
        if name in ("std", "mean_error"):
            values = np.where(np.isinf(self.measure.field("mean")), np.nan, values)
        elif name.startswith("sobol"):
            varies = self.measure.field("sobol_total").any(axis=1, keepdims=True)
            values = np.where(varies, values, np.nan)
        return self._shown(values)

    @cached_property
    def _nodes(self) -> Fields:
        return {name: self._shown(values) for name, values in self.measure.nodes().items()}

    def _rows(self, rows: np.ndarray | slice | int) -> Fields:
        return {name: np.atleast_2d(values[rows]) for name, values in self._nodes.items()}

    def values(self, points: Floats, cells: slice | int = slice(None)) -> Floats:
        statistics = self.measure.statistics()
        values = between(statistics.plain.ansatz.at(points), self._rows(cells), statistics.end)
        return values if isinstance(cells, slice) else values[0]

    def spread_out(self, cell: int) -> tuple[Floats, Floats]:
        values, weights = self.measure.statistics().spread_out(self._rows(cell))
        return values[0], weights

    def continued(self, cell: int) -> Floats:
        if self.arrives:
            return self.spread_out(cell)[0]
        return self.measure.statistics().plain.continued(self._rows(cell)["node_values"])[0]

    def quantiles(self, levels: Sequence[float], cells: np.ndarray) -> Floats:
        statistics, rows = self.measure.statistics(tuple(levels)), np.flatnonzero(cells)
        parts = chunks(len(rows), len(self.result.header.rule))
        return np.concatenate([statistics(self._rows(rows[part]))["quantiles"] for part in parts])


class SeriesView(MeasureView):
    """Its times stand where the cells of a line do."""

    is_over_time = True

    @property
    def _times(self) -> Floats:
        assert self.measure.times is not None
        return self.measure.times

    @property
    def when(self) -> str:
        """Nothing, since time is on the axis."""
        return ""

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, self.result.config.time.span

    @property
    def abscissa(self) -> str:
        return self.time_label

    def along(self, values: Floats) -> tuple[Floats, Floats]:
        return self._times, values

    def centre_of(self, cell: int) -> Place:
        return (float(self._times[cell]),)

    def cell_at(self, *place: float) -> int:
        """The nearest of its times."""
        if not 0 <= place[0] <= self.time:
            problem = f"the series runs from 0 to {self.time:g}"
            with blaming(self.result.path):
                raise refuse("--time", place[0], problem, "Give a time in that range.")
        return int(np.abs(self._times - place[0]).argmin())


class NumberView(MeasureView):
    """It has one row, at no place."""

    def centre_of(self, cell: int) -> Place:
        return ()

    def cell_at(self, *place: float) -> int:
        return 0


def view_of(measure: StoredMeasure, embedded: bool = False) -> MeasureView:
    """Of the class for its shape, and without a label."""
    kind = {"field": MeasureView, "series": SeriesView, "number": NumberView}[measure.table.shape]
    return kind(measure.result, "", embedded=embedded, measure=measure)


def _nature(measure: StoredMeasure) -> str:
    return SHAPES[measure.table.shape] + ", a time of arrival" * (measure.table.in_time == "first")


def open_measures(paths: Sequence[Path], typed: str) -> list[MeasureView]:
    """The measure of this name in each result, labelled by what sets that result apart."""
    first, *_ = measures = [Snapshots(path).measure(typed) for path in paths]
    for other in measures:
        if _nature(other) != _nature(first):
            problem = f"here it is {_nature(other)}, and in {paths[0]} {_nature(first)}"
            with blaming(other.result.path):
                raise refuse("--measure", typed, problem, "Plot them apart.")
        if first.table.shape == "field":
            check_same_dimensions(first.result, other.result)
    return labelled([view_of(measure) for measure in measures])
