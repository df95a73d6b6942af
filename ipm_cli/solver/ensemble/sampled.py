"""The solve of a sampling method: samples in groups, and statistics by blocks of cells."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.groups import even_groups, sequence_groups
from ipm_cli.config.problem.notes import warnings_on
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import sample_points
from ipm_cli.probability.sampling import PickFreeze
from ipm_cli.results.file_format import CHECKPOINT_GROUP
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.checkpoint import opened_state
from ipm_cli.solver.ensemble.ensemble import Ensemble, WatchPoints
from ipm_cli.solver.ensemble.group import Group
from ipm_cli.solver.ensemble.solutions import FLOWS, LAST_MEANS, Report, key_of
from ipm_cli.solver.findings import Findings, merged
from ipm_cli.solver.measures.accumulators import Accumulator, accumulator_of
from ipm_cli.solver.outcome import Failure, OnPhase, Progress, Stop
from ipm_cli.solver.record import Record
from ipm_cli.solver.solve import Solve, Watch
from ipm_cli.solver.subdomain import Pieces

_MOST_LISTED, _MOST_NAMED = 5, 12  # groups and variables that a warning names


def _in_words(xi: dict[str, float]) -> str:
    each = [f"{name} = {value:.6g}" for name, value in xi.items()]
    return ", ".join(each[:_MOST_NAMED] + ["…"] * bool(each[_MOST_NAMED:]))


def _groups_of(problem: Problem) -> tuple[list[Group], int]:
    """All of them, and how many hold the samples. The others serve Sobol indices."""
    count, cells = len(problem.rule), problem.model.grid.cells
    first = sequence_groups(count, cells)
    sequence = sample_points(problem.config, problem.model, first[-1].stop).points
    each = [(sequence[some], min(some.stop, count) - some.start) for some in first]
    each += [
        (problem.points[some], len(some)) for some in even_groups(count, len(problem.points), cells)
    ]
    return [Group(number, *own) for number, own in enumerate(each)], len(first)


class SampledSolve(Solve):
    """Its checkpoint holds the finished groups, and as a result the statistics of those."""

    def __init__(
        self,
        problem: Problem,
        output: Path,
        ensemble: Ensemble,
        on_phase: OnPhase,
        is_thorough: bool = True,
    ) -> None:
        self.problem, self._output, self._on_phase = problem, output, on_phase
        self._level, self._is_thorough = problem, is_thorough
        self._ensemble, self._solutions = ensemble, ensemble.new_solutions()
        self._ranks, (self._groups, self._of_samples) = ensemble.ranks, _groups_of(problem)
        self._record: Record | None = None

    def resample(self, count: int, design: PickFreeze | None) -> None:
        """Go on to so many samples. Those that it has are kept, if they fill their groups."""
        self.problem = self._level.with_sequence(count, design)
        self._groups, self._of_samples = _groups_of(self.problem)

    def values(self, key: str, every: bool = False) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, of the samples or of `every` point. For the leading rank."""
        groups = range(len(self._groups) if every else self._of_samples)
        return ((rows, each[key]) for rows, each in self._solutions.pieces({key: key}, groups))

    @property
    def _finished(self) -> list[int]:
        """A checkpoint may hold groups that are not yet asked for."""
        return [group for group in self._solutions.finished if group < len(self._groups)]

    @property
    def is_finished(self) -> bool:
        """Whether all groups have their answers. For the leading rank, as the next two are."""
        return len(self._finished) == len(self._groups)

    @property
    def first_steps(self) -> int:
        """Those of the first group."""
        return self._solutions.reports[0].findings.steps

    def spent(self) -> tuple[int, float]:
        """The node updates and the seconds of all groups."""
        each = [report.findings for report in self._solutions.reports.values()]
        return sum(f.node_updates for f in each), sum(f.solver_seconds for f in each)

    def _save_state(self, group: Any) -> None:
        group.totals = json.dumps(self._solutions.save(group))

    def _load_state(self, group: Any, totals: dict[str, Any]) -> None:
        self._solutions.load(group, totals)

    def resume(self, stored: Snapshots) -> str:
        def read() -> int:
            with opened_state(stored) as (group, totals):
                self._load_state(group, totals)
            return self._count(self._finished)

        count = self._ranks.on_leader(read)
        if self.problem.config.scheme.multilevel:
            return "Resumed with the samples of the checkpoint."
        return f"Resumed after {count:,} of {len(self.problem.points):,} solves."

    def _count(self, groups: Sequence[int]) -> int:
        return sum(self._groups[number].wanted for number in groups)

    def run(self, watch: Watch) -> Stop:
        finished, total = (
            set(self._ranks.on_leader(lambda: self._finished)),
            len(self.problem.points),
        )
        before, left = (
            self._count(list(finished)),
            [g for g in self._groups if g.number not in finished],
        )

        def progress(done: float) -> Progress:
            return Progress(
                0.0, 1.0, 0, 0, (before + done) / total, samples=(int(before + done), total)
            )

        self._ensemble.evaluate(
            left,
            self._level,
            lambda done: watch(lambda: progress(done())),
            (),
            self._solutions,
            self._is_thorough,
        )
        stop, refusals = self._ranks.on_leader(lambda: (self._stop(), self._solutions.refusals))
        if refusals and stop != "interrupted":
            raise self._refusal(
                self._groups[min(refusals)],
                refusals,
                lambda _: watch(lambda: progress(total - before)),
            )
        return stop

    def _refusal(
        self, group: Group, refusals: dict[int, InputError], watch: WatchPoints
    ) -> InputError:
        """That of a group, with the sample at fault, which bisection finds."""
        points, error = group.points[: group.wanted], refusals[group.number]
        while len(points) > 1:
            half = points[: len(points) // 2]
            found = self._ensemble.evaluate([Group(0, half, len(half))], self._level, watch)
            if not watch(float):
                return error
            is_refused = self._ranks.on_leader(partial(bool, found.refusals))
            points = half if is_refused else points[len(half) :]
        place = _in_words(self.problem.model.variables.named(points[0]))
        counts = f"{len(refusals):,} of the {len(self._groups):,} groups of samples"
        first, *others = error.faults
        problem = f"{first.problem}. This stops {counts}, the first at {place}"
        return InputError(replace(first, problem=problem), *others, file=error.file)

    def _reports(self) -> list[Report]:
        each = sorted(self._solutions.reports.items())
        return [report for group, report in each if group < len(self._groups)]

    def _stop(self) -> Stop:
        stops = [report.stop for report in self._reports() if report.stop]
        ended = len(self._reports()) + len(self._solutions.refusals)
        if "interrupted" in stops or ended < len(self._groups):
            return "interrupted"
        return stops[0] if stops else None

    def counts(self) -> Findings:
        def found() -> Findings:
            each = [
                replace(r.findings, largest={}, misuse=[], balance=None) for r in self._reports()
            ]
            return merged(each, [0.0] * len(each))

        return self._ranks.on_leader(found)

    @property
    def done(self) -> int:
        return self._ranks.on_leader(lambda: len(self._solutions.finished) - 1)

    @property
    def has_finished_parts(self) -> bool:
        return self.done >= 0

    def conclude(self, failure: Failure | None = None) -> Record:
        """After a failure, the last good state of the group that it has stopped."""

        def chosen() -> list[int]:
            reports = self._reports()
            return [r.group for r in reports if r.stop][:1] or [r.group for r in reports]

        self._record = self._record_of(self._ranks.on_leader(chosen), failure)
        return self._record

    def _record_of(self, groups: list[int], failure: Failure | None) -> Record:
        """The leading rank makes it alone. The others get its words."""
        record = Record(self.problem, self._output, Ranks(), self._on_phase)

        def filled() -> tuple[Any, ...]:
            self._fill(record, groups, failure)
            return record.findings, record.notes, record.warnings

        record.findings, record.notes, record.warnings = self._ranks.on_leader(filled)
        if not self._ranks.leads:
            record.problem = self._problem_of(groups, record.findings)
        return record

    def _problem_of(self, groups: list[int], findings: Findings) -> Problem:
        problem = self.problem.with_range(findings.seen)
        if len(groups) == len(self._groups):
            return problem
        return problem.with_samples(
            np.vstack([self._groups[g].points[: self._groups[g].wanted] for g in groups])
        )

    def _fill(self, record: Record, groups: list[int], failure: Failure | None) -> None:
        solutions, is_whole = self._solutions, len(groups) == len(self._groups)
        weighed = groups[: self._of_samples] if is_whole else groups
        total = self._count(weighed)
        weights = {group: self._groups[group].wanted / total for group in weighed}
        each = [solutions.reports[group].findings for group in groups]
        findings = merged(each, [weights.get(group, 0.0) for group in groups])
        record.problem = problem = self._problem_of(groups, findings)
        for snapshot in range(len(findings.times)):
            for quantity in problem.quantities:
                keys = {"node_values": key_of(quantity.name, snapshot)}
                for rows, state in solutions.pieces(keys, groups):
                    record.add(snapshot, rows, quantity, state)
        flows = solutions.mean(FLOWS, weights) if FLOWS in solutions else np.zeros((0, 2))
        measures = self._measures(problem, groups, findings.time)
        record.conclude(
            findings, failure, measures, flows, lambda: solutions.mean(LAST_MEANS, weights)
        )
        record.warnings += self._on_unfinished(total if not is_whole else None, failure is not None)

    def _measures(
        self, problem: Problem, groups: list[int], time: float
    ) -> Iterator[tuple[Accumulator, Pieces]]:
        for measure in problem.model.measures:
            accumulator = accumulator_of(measure, problem, None)
            if measure.table.shape == "field":
                keys = {part: key_of(measure.name, part) for part in accumulator.at_nodes(time)}
                yield accumulator, self._solutions.pieces(keys, groups)
                continue
            for part, array in accumulator.arrays(0).items():
                array[..., : len(problem.points)] = self._solutions.read(
                    key_of(measure.name, part), groups=groups
                )
            yield accumulator, iter([(slice(0), accumulator.at_nodes(time))])

    def _on_unfinished(self, held: int | None, is_failed: bool) -> Iterator[str]:
        """Which groups have no answer, and that the result leaves them out."""
        variables = self.problem.model.variables
        failed = [r for r in self._reports() if not r.is_finished and r.stop != "interrupted"]

        def place(report: Report) -> str:
            if isinstance(report.stop, Failure) and report.stop.xi:
                return _in_words(report.stop.xi)
            group = self._groups[report.group]
            lines = zip(
                variables.names[:_MOST_NAMED],
                variables.physical(group.points[: group.wanted]).T,
                strict=False,
            )
            return ", ".join(
                f"{name} from {line.min():.6g} to {line.max():.6g}" for name, line in lines
            )

        if failed:
            places = "; ".join(
                [*map(place, failed[:_MOST_LISTED]), *["…"] * (len(failed) > _MOST_LISTED)]
            )
            counts = f"{len(failed):,} of the {len(self._groups):,} groups of samples"
            yield f"There is no answer for {counts}, at {places}."
        if held is not None:
            asked = f"the {len(self.problem.rule):,} that were asked for"
            whose = ", those of the group that failed" * is_failed
            yield f"The statistics of this file are of {held:,} samples{whose}, and not of {asked}."

    def save_checkpoint(self, path: Path, precious: bool) -> Findings:
        def chosen() -> list[int]:
            finished = self._finished
            if len(finished) == len(self._groups):
                return finished
            begun = [report.group for report in self._reports() if report.findings.times]
            return [group for group in finished if group < self._of_samples] or begun[:1]

        def add_state(dataset: Any) -> None:
            self._save_state(dataset.createGroup(CHECKPOINT_GROUP))

        with closing(self._record_of(self._ranks.on_leader(chosen), None)) as record:
            warnings = warnings_on(self.problem) + record.warnings
            self._ranks.on_leader(
                lambda: record.write(path, "interrupted", warnings, add_state, precious=precious)
            )
        return self.counts()

    def close(self) -> None:
        if self._record:
            self._record.close()
