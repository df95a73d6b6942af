"""Follows the measures of a run through every step, on one rank."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, pad_columns, padded
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.problem.measures import Measurement
from ipm_cli.config.validation.measures import FLOW
from ipm_cli.solver.measures.accumulators import (
    Accumulator,
    accumulate,
    accumulator_class,
    accumulator_of,
)
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.probes import Rows
from ipm_cli.solver.stepper import Step, Stepper
from ipm_cli.solver.subdomain import Arrays, Pieces

_BATCH_VALUES = 2**17  # nodes of all steps that wait in a probe
_MOST_STEPS = 1024


class _Reading:
    """The values of some measures at the steps that one probe has kept."""

    def __init__(self, stepper: Stepper, measures: Sequence[Measurement]) -> None:
        problem, self._subdomain = stepper.problem, stepper.subdomain
        self._xi = {
            name: pad_columns(v) for name, v in problem.model.variables.at(problem.points).items()
        }
        used = frozenset().union(*(measure.value.names for measure in measures))
        names = [name for name in problem.config.offered if canonical_name(name) in used]
        self._names = list(map(canonical_name, names))
        self._stepper, self._quantities, self._measures = stepper, names, measures
        self._own = owned = [self._owned(measure) for measure in measures]
        listed = [measure.listed for measure in measures]
        cells = sum(len(terms.cells) for terms in listed if terms)
        own_rows = (rows for (_, rows), terms in zip(owned, listed, strict=True) if terms)
        self._listed_rows = rows = np.unique(np.concatenate([np.arange(0), *own_rows]))
        if not all(listed):
            cells, rows = problem.model.grid.cells, np.r_[self._subdomain.inner]
        self.batch = min(
            max(_BATCH_VALUES // (cells * padded(len(problem.points))), 1), _MOST_STEPS
        )
        self._is_whole = self.batch == 1 and not all(listed)
        self._read(rows)
        self._idle = stepper.probe(rows[:0], names)
        self._wet: Ints | None = None
        self._skips: bool | None = None  # whether dry ground can be left out, once that is known
        self._flows, self._kept = stepper.flows, []  # type: ignore[var-annotated]
        self._sides = {
            measure.name: self._sides_of(measure, terms)
            for measure, (terms, _) in zip(measures, owned, strict=True)
            if measure.reads_flow
        }

    def _sides_of(self, measure: Measurement, terms: Ints) -> tuple[Ints, Floats]:
        """The rows of the flows from which that of each term is made, and their shares."""
        if measure.shares is not None:
            return self._flows.sides_of(measure.terms.cells[terms]), measure.shares[terms]
        return self._flows.starts[measure.boundary] + terms[:, None], np.ones((len(terms), 1))

    def _read(self, rows: Ints) -> None:
        """From now on, these. They hold the rows of all gauges and boundaries."""
        is_whole = self._is_whole and len(rows) == self._subdomain.count
        self.probe = self._stepper.probe(
            self._subdomain.inner if is_whole else rows, self._quantities
        )
        self.rows, self._parts = rows, []
        for measure, (terms, own) in zip(self._measures, self._own, strict=True):
            terms = terms if measure.listed else self._subdomain.places[rows]
            at = {name: column[terms] for name, column in measure.terms.at.items()}
            places: Rows = np.searchsorted(rows, own) if measure.listed else slice(None)
            self._parts.append((measure, places, at, measure.terms.weights[terms, None]))

    def _adds_nothing_if_dry(self, measure: Measurement, values: Floats, wet: Ints) -> bool:
        """From its values in all rows. A sum can leave out zeros, and an extreme its repeats."""
        kind, is_map = measure.table.kind, measure.table.shape == "field"
        if measure.listed or "t" in measure.value.names or (kind.is_a_time and not is_map):
            return bool(measure.listed)
        is_extreme = is_map and accumulator_class(measure).ignores_repeats
        return is_extreme or not np.delete(values.any(axis=(0, 2)), wet).any()

    def keep(self) -> None:
        """Note the present state, and the flows of the step that has led to it."""
        if self._skips and (wet := self._stepper.wet_rows) is not None and wet is not self._wet:
            self._wet = wet
            self._read(np.union1d(wet, self._listed_rows))
        self.probe.keep()
        if self._sides:
            self._kept.append(self._flows.past[0].copy())

    def load_kernels(self) -> None:
        self._idle.keep()
        self._idle.drained()

    def _owned(self, measure: Measurement) -> tuple[Ints, Ints]:
        """A measure's terms that lie on this rank, and their rows."""
        rows = np.r_[self._subdomain.inner]
        cells = self._subdomain.places[rows]
        if not measure.listed:
            return cells, rows
        terms, order = np.flatnonzero(np.isin(measure.listed.cells, cells)), cells.argsort()
        return terms, rows[order[np.searchsorted(cells[order], measure.listed.cells[terms])]]

    def values(self, times: Floats, strict: bool = False) -> list[Floats]:
        """Of each measure: (steps, own cells or 1, padded nodes). `strict` refuses any NaN."""
        drained, ranks, found = self.probe.drained(), self._subdomain.ranks, []
        drained = drained.reshape(len(times), len(self.rows), len(self._names), drained.shape[-1])
        flows, self._kept = np.array(self._kept), []
        wet = self._stepper.wet_rows if self._is_whole and self._skips is None else None
        self._skips = bool(self._skips) or wet is not None
        for measure, places, at, weights in self._parts:
            own = drained[:, places]
            known = self._xi | at | {"t": times[:, None, None]}
            known |= {name: own[:, :, k] for k, name in enumerate(self._names)}
            if measure.reads_flow:
                sides, shares = self._sides[measure.name]
                each = zip(sides.T, shares.T, strict=True)
                known[FLOW] = reduce(np.add, (flows[:, s] * share[:, None] for s, share in each))
            if strict:
                ranks.together(lambda: measure.value(known))  # noqa: B023
            name = measure.value.tree  # most are one quantity, which needs no formula
            values = known[name] if name in self._names else measure.value.unchecked(known)
            if wet is not None:
                self._skips &= self._adds_nothing_if_dry(measure, values, wet)
            if measure.table.is_an_integral and measure.table.kind.is_a_time:
                anywhere = values.max(axis=1, keepdims=True, initial=-math.inf)
                values = np.max(ranks.everyones(anywhere), axis=0)
            elif measure.table.shape != "field":
                values = ranks.exact_sum(values * weights, len(measure.terms.cells))[:, None]
            found.append(values)
        return found


class Measures(Observer):
    """Steps are kept, and taken in batches. No bit depends on where a batch ends."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._subdomain = stepper, stepper.subdomain
        self._all = list(map(self._new, stepper.problem.model.measures))
        self._followed, self._times = [each for each in self._all if each.is_followed], [0.0]
        measures = [each.measure for each in self._followed]
        self._reading = _Reading(stepper, measures) if measures else None
        if self._reading:
            stepper.watched = self._reading.probe

    def _new(self, measure: Measurement) -> Accumulator:
        return accumulator_of(measure, self._stepper.problem, self._subdomain)

    def load_kernels(self) -> None:
        if self._reading:
            some = np.zeros((1, 2, 2 * LANES))
            some.flags.writeable = False
            for values in (some, some[..., :LANES]):  # with and without gaps
                accumulate(0, False, np.zeros(2), values, np.zeros((0, 1, LANES)), np.arange(0))
            self._reading.load_kernels()

    def start(self) -> None:
        """Take the initial state, in which every value must be a number."""
        if self._reading:
            self._reading.keep()
            self._times.append(0.0)
            self.flush(strict=True)

    @property
    def room(self) -> int:
        """The steps that can be kept before they must be taken."""
        return self._reading.batch + 1 - len(self._times) if self._reading else _MOST_STEPS

    def passed(self, times: Iterable[float]) -> None:
        """The stepper has put them into the probe itself."""
        self._times += times if self._reading else []

    def after_step(self, step: Step, time: float) -> None:
        if reading := self._reading:
            reading.keep()
            self._times.append(time)
            if len(self._times) > reading.batch:
                self.flush()

    def flush(self, strict: bool = False) -> None:
        """Take the steps that are kept."""
        if self._reading and self._times[1:]:
            times, self._times = np.array(self._times), self._times[-1:]
            for accumulator, values in zip(
                self._followed, self._reading.values(times[1:], strict), strict=True
            ):
                accumulator.take(times, values, self._reading.rows)

    def now(self, measure: Measurement, time: float) -> Accumulator:
        """Of a measure that only reads the present state."""
        reading, accumulator = _Reading(self._stepper, [measure]), self._new(measure)
        reading.keep()
        accumulator.take(np.array([time, time]), reading.values(np.array([time]))[0], reading.rows)
        return accumulator

    def accumulators(self, time: float) -> list[Accumulator]:
        """Of all measures, in their order, up to the present time."""
        self.flush()
        found = [each if each.is_followed else self.now(each.measure, time) for each in self._all]
        for each in found:
            each.undefined_at = min(self._subdomain.ranks.everyones(each.undefined_at))
        return found

    def gathered(self, time: float) -> Iterator[tuple[Accumulator, Pieces]]:
        """The same, each with its arrays `at_nodes` on the leading rank."""
        for accumulator in self.accumulators(time):
            arrays = accumulator.at_nodes(time)
            if accumulator.measure.table.shape == "field":
                yield accumulator, self._subdomain.gather(arrays)
            else:
                yield accumulator, iter([(slice(0), arrays)] * self._subdomain.ranks.leads)

    def arrays(self, per_cell: bool) -> Arrays:
        self.flush()
        found: Arrays = {}
        for number, accumulator in enumerate(self._followed):
            if (accumulator.measure.table.shape == "field") == per_cell:
                found |= accumulator.arrays(number)
        return found

    def totals(self) -> dict[str, list[float]]:
        self.flush()
        each = self._subdomain.ranks.everyones(
            [accumulator.undefined_at for accumulator in self._followed]
        )
        return {"undefined_at": np.min(each, axis=0).tolist()} if self._followed else {}

    def restore(self, totals: dict[str, Any]) -> None:
        self._times = [totals["clock"]["time"]]
        for accumulator, when in zip(self._followed, totals.get("undefined_at", []), strict=True):
            accumulator.undefined_at = when
