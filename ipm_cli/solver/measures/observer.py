"""Follows the measures of a run through every step, on one rank."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, pad_columns, padded
from ipm_cli.config.problem.measures import Measurement
from ipm_cli.config.validation.measures import FLOW
from ipm_cli.solver.measures import accumulators
from ipm_cli.solver.probes import Rows
from ipm_cli.solver.stepper import Stepper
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
        self._names = [name for name in problem.config.offered if name in used]
        owned = [self._owned(measure) for measure in measures]
        listed = [measure.listed for measure in measures]
        cells = sum(len(terms.cells) for terms in listed if terms)
        if not all(listed):
            cells, rows = problem.model.grid.cells, np.r_[self._subdomain.inner]
        else:
            rows = np.unique(np.concatenate([own for _, own in owned]))
        self.batch = min(
            max(_BATCH_VALUES // (cells * padded(len(problem.points))), 1), _MOST_STEPS
        )
        whole = self.batch == 1 and not all(listed)
        self.probe = stepper.probe(self._subdomain.inner if whole else rows, self._names)
        self._idle = stepper.probe(rows[:0], self._names)
        self._count, self._parts = len(rows), []
        for measure, (terms, own) in zip(measures, owned, strict=True):
            at = {name: column[terms] for name, column in measure.terms.at.items()}
            places: Rows = np.searchsorted(rows, own) if measure.listed else slice(None)
            self._parts.append((measure, places, at, measure.terms.weights[terms, None]))
        self._flows, self._kept = stepper.flows, []  # type: ignore[var-annotated]
        self._sides = {
            measure.name: stepper.flows.starts[measure.boundary] + terms
            for measure, (terms, _) in zip(measures, owned, strict=True)
            if measure.reads_flow
        }

    def keep(self) -> None:
        """Note the present state, and the flows of the step that has led to it."""
        self.probe.keep()
        if self._sides:
            self._kept.append(self._flows.past[0])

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
        drained = drained.reshape(len(times), self._count, len(self._names), drained.shape[-1])
        flows, self._kept = np.array(self._kept), []
        for measure, places, at, weights in self._parts:
            own = drained[:, places]
            known = self._xi | at | {"t": times[:, None, None]}
            known |= {name: own[:, :, k] for k, name in enumerate(self._names)}
            if measure.reads_flow:
                known[FLOW] = flows[:, self._sides[measure.name]]
            if strict:
                ranks.together(lambda: measure.value(known))  # noqa: B023
            name = measure.value.tree  # most are one quantity, which needs no formula
            values = known[name] if name in self._names else measure.value.unchecked(known)
            if measure.table.over is not None and measure.table.in_time == "first":
                anywhere = values.max(axis=1, keepdims=True, initial=-math.inf)
                values = np.max(ranks.everyones(anywhere), axis=0)
            elif measure.table.shape != "field":
                values = ranks.exact_sum(values * weights, len(measure.terms.cells))[:, None]
            found.append(values)
        return found


@dataclass
class Tally:
    """What is kept of one measure. A field has the rank's rows; any other has one, on all ranks."""

    measure: Measurement
    held: Floats
    rows: slice
    times: Floats  # of a series
    series: Floats = field(init=False)
    undefined_at: float = math.inf

    def __post_init__(self) -> None:
        self.series = np.zeros((len(self.times), self.held.shape[2]))

    def take(self, times: Floats, values: Floats) -> None:
        """The values at all `times` but the first, which is that of the latest."""
        if self.undefined_at < math.inf:
            return
        if len(self.times) and np.isfinite(values).all():
            if times[1] == 0:
                self.series[0] = values[0, 0]
            accumulators.resample(times, self.held[:, 1], values[:, 0], self.times, self.series)
        values = values.view()
        values.flags.writeable = False  # as a formula's value is, so that one kernel serves
        kind = accumulators.KINDS.get(self.measure.table.in_time, accumulators.MAX)
        if kind == accumulators.INTEGRAL and self.measure.reads_flow:
            kind = accumulators.SUM
        self.undefined_at = accumulators.accumulate(kind, times, values, self.held[self.rows])


class Measuring:
    """Steps are kept, and taken in batches. No bit depends on where a batch ends."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._subdomain, problem = stepper, stepper.subdomain, stepper.problem
        self._measures, self._nodes = problem.model.measures, len(problem.points)
        followed = [measure for measure in self._measures if measure.table.in_time != "final"]
        self._tallies, self._times = list(map(self._tally, followed)), [0.0]
        self._reading = _Reading(stepper, followed) if followed else None
        if self._reading:
            stepper.watched = self._reading.probe

    def _tally(self, measure: Measurement) -> Tally:
        table, subdomain = measure.table, self._subdomain
        beginning = accumulators.BEGINNINGS[accumulators.KINDS.get(table.in_time, accumulators.MAX)]
        count, rows = (len(subdomain.places), subdomain.inner)
        if table.shape != "field":
            count, rows = 1, slice(None)
        held = np.tile(np.c_[beginning], (count, 1, padded(self._nodes)))
        samples = table.samples * (table.shape == "series")
        times = np.linspace(0, self._stepper.problem.config.time.span, samples)
        return Tally(measure, held, rows, times)

    def load_kernels(self) -> None:
        """Compile or load those that the steps will call."""
        if self._reading:
            some, tally = np.zeros((1, 2, 2 * LANES)), self._tallies[0]
            for values in (some, some[..., :LANES]):  # with and without gaps
                Tally(tally.measure, some[:0], slice(0), np.zeros(0)).take(np.zeros(2), values)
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
        """Note steps that the stepper has put into the probe itself."""
        self._times += times if self._reading else []

    def after(self, time: float) -> None:
        """Note a step."""
        if reading := self._reading:
            reading.keep()
            self._times.append(time)
            if len(self._times) > reading.batch:
                self.flush()

    def flush(self, strict: bool = False) -> None:
        """Take the steps that are kept."""
        if self._reading and self._times[1:]:
            times, self._times = np.array(self._times), self._times[-1:]
            for tally, values in zip(
                self._tallies, self._reading.values(times[1:], strict), strict=True
            ):
                tally.take(times, values)

    def now(self, measure: Measurement, time: float) -> Tally:
        """Of a measure that only reads the present state."""
        reading, tally = _Reading(self._stepper, [measure]), self._tally(measure)
        reading.keep()
        tally.take(np.array([time, time]), reading.values(np.array([time]))[0])
        return tally

    def tallies(self, time: float) -> list[Tally]:
        """Of all measures, in their order, up to the present time."""
        self.flush()
        found = {tally.measure.name: tally for tally in self._tallies}
        for measure in (m for m in self._measures if m.name not in found):
            found[measure.name] = self.now(measure, time)
        for tally in found.values():
            tally.undefined_at = min(self._subdomain.ranks.everyones(tally.undefined_at))
        return [found[measure.name] for measure in self._measures]

    def answer(self, tally: Tally, time: float) -> Arrays:
        """What a result stores at the nodes, with a row per cell or time, or a single one."""
        held = tally.held[:, :, : self._nodes]
        if tally.measure.table.shape == "series":
            return {"node_values": tally.series[tally.times <= time, : self._nodes]}
        if tally.measure.table.in_time == "first":
            return {"node_values": held[:, 0], "margins": held[:, 2]}
        return {"node_values": held[:, 0]}

    def gather(self, tally: Tally, arrays: Arrays) -> Pieces:
        """Arrays like those of the `answer`, on the leading rank."""
        if tally.measure.table.shape == "field":
            return self._subdomain.gather(arrays)
        rows = slice(0, len(next(iter(arrays.values()))))
        return iter([(rows, arrays)] * self._subdomain.ranks.leads)

    def arrays(self, per_cell: bool) -> Arrays:
        """Those that later steps depend on: with a row per cell, or else the others."""
        self.flush()
        found = {}
        for number, tally in enumerate(self._tallies):
            if (tally.measure.table.shape == "field") == per_cell:
                found[f"measure_{number}"] = tally.held
                found |= {f"series_{number}": tally.series} if len(tally.times) else {}
        return found

    def totals(self) -> dict[str, list[float]]:
        """The rest of the state."""
        self.flush()
        each = self._subdomain.ranks.everyones([tally.undefined_at for tally in self._tallies])
        return {"undefined_at": np.min(each, axis=0).tolist()} if self._tallies else {}

    def restore(self, totals: dict[str, list[float]], time: float) -> None:
        """Continue from `totals`, once the `arrays` are filled."""
        self._times = [time]
        for tally, when in zip(self._tallies, totals.get("undefined_at", []), strict=True):
            tally.undefined_at = when
