"""The solve of `multilevel`: a pilot on several grids, and then as many samples as each needs."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import InputError
from ipm_cli.config.problem.groups import PILOT, group_size, sequence_groups
from ipm_cli.config.problem.layout import design_of
from ipm_cli.config.problem.levels import level_of
from ipm_cli.config.problem.problem import Problem
from ipm_cli.grids.data.means import cells_across
from ipm_cli.grids.levels import Transfer
from ipm_cli.results import multilevel
from ipm_cli.results.multilevel import Estimate
from ipm_cli.results.statistics import Statistics, statistics_of
from ipm_cli.solver.ensemble.allocation import Allocation, cost_of
from ipm_cli.solver.ensemble.ensemble import Ensemble
from ipm_cli.solver.ensemble.sampled import SampledSolve
from ipm_cli.solver.ensemble.solutions import key_of
from ipm_cli.solver.ensemble.subjects import Subject, subjects_of
from ipm_cli.solver.outcome import Failure, OnPhase, Stop
from ipm_cli.solver.record import Record
from ipm_cli.solver.solve import Watch

_FACTORS, _FEWEST_ACROSS = (1 / 2, 1 / 4, 1 / 8, 1 / 16), 12
_LEAST_GAIN = 1.25
_ROUNDS = (1 / 8, 1 / 4, 1 / 2, 1, 1, 1, 1)  # the share of the plan that each solves
_SURE = 1.5  # by which the scatter of 8 batches must lie below the aim, for an early end
_FOR_INDICES, _UNEXPLAINED = 512, 0.05  # samples, and the share of variance that their level lacks
_CERTAIN = 1e-6  # of its size: a spread that may be round-off

Chain = Sequence[SampledSolve]  # from the coarsest level on


class _Answer(NamedTuple):
    """The values under a key of the solutions. A time that never comes counts as the `end`."""

    key: str
    is_map: bool
    end: float = math.inf


class MultilevelSolve(SampledSolve):
    """It is its own finest level. Every decision rests on the samples, so a resume repeats them."""

    def __init__(
        self, problem: Problem, output: Path, ensemble: Ensemble, on_phase: OnPhase
    ) -> None:
        super().__init__(problem, output, ensemble, on_phase)
        self._new = partial(
            SampledSolve, output=output, ensemble=ensemble, on_phase=on_phase, is_thorough=False
        )
        self._coarser: list[SampledSolve] = []  # from the finest of them on
        across, ranks = cells_across(problem.model.grid), self._ranks
        with suppress(InputError):
            for factor in (f for f in _FACTORS if f * across >= _FEWEST_ACROSS):
                steps = problem.config.time.max_steps
                self._coarser.append(
                    self._new(ranks.together(partial(level_of, problem, factor, steps)))
                )
        self._for_indices = [self._new(level.problem) for level in self._coarser]
        self._chain: Chain = ()  # once the run has ended
        self._remarks: list[str] = []
        self._parents = cache(_parents)
        rarest = min((min(q, 1 - q) for q in problem.config.output.quantiles), default=1.0)
        self._least = max(PILOT, min(math.ceil(2 / rarest), 1024))

    @property
    def _others(self) -> list[SampledSolve]:
        return [*self._coarser, *self._for_indices]

    def run(self, watch: Watch) -> Stop:
        if stop := super().run(watch):
            return stop
        usable: list[SampledSolve] = []
        for level in self._coarser:
            if (stop := self._extended(level, PILOT, watch)) == "interrupted":
                return stop
            usable += [] if stop else [level]
        if not self._is_whole():
            return None
        places = self._ranks.on_leader(lambda: self._cheapest(usable))
        chain = [*(usable[place] for place in places), self]
        if (stop := self._sampled(chain, watch)) and stop != "interrupted" and self._is_whole():
            chain = [self]
            stop = self._sampled(chain, watch)
        stop = stop or self._with_indices(chain, watch)
        self._chain = chain if not stop and self._is_whole() else ()
        return None if stop == "unusable" else stop

    def _is_whole(self) -> bool:
        return self._ranks.on_leader(lambda: self.is_finished)

    def _extended(self, level: SampledSolve, count: int, watch: Watch, design: Any = None) -> Any:
        """To whole groups. A coarser grid that has no answer is merely `unusable`."""
        level.resample(sequence_groups(count, level.problem.model.grid.cells)[-1].stop, design)
        try:
            stop = SampledSolve.run(level, watch)
        except InputError:
            if level is self:
                raise
            return self._unusable(level)
        if stop == "interrupted" or (level is self and stop):
            return stop
        return None if self._ranks.on_leader(lambda: level.is_finished) else self._unusable(level)

    def _unusable(self, level: SampledSolve) -> str:
        cells = level.problem.model.grid.cells
        self._remarks.append(
            f"A level of {cells:,} cells is left out, since a sample failed on it."
        )
        return "unusable"

    def _sampled(self, chain: Chain, watch: Watch) -> Any:
        """In rounds, since Sobol points may reach the aim far sooner than the plan says."""
        for share in _ROUNDS:
            counts, least = self._ranks.on_leader(partial(self._wanted, chain, share)), 0
            for level, count in zip(chain[::-1], counts[::-1], strict=False):
                least = max(count, least, len(level.problem.rule))
                if stop := self._extended(level, least, watch):
                    return stop
                least = len(level.problem.rule)
            if not counts:
                break
        return None

    def _with_indices(self, chain: Chain, watch: Watch) -> Any:
        """They take so many solves that they are those of the coarsest level that will do."""
        if not (design := design_of(self.problem.config, self.problem.model)):
            return None
        variances = self._ranks.on_leader(lambda: self._allocation(chain)[0].variances)
        left = (multilevel.unexplained(variances[:, k + 1 :]) for k in range(len(chain)))
        level = next(
            own for own, rest in zip(chain, left, strict=True) if (rest <= _UNEXPLAINED).all()
        )
        if level is self or design.blocks == 1:
            return self._extended(self, len(self.problem.rule), watch, design)
        own = self._for_indices[self._coarser.index(level)]
        stop = self._extended(own, min(len(level.problem.rule), _FOR_INDICES), watch, design)
        return stop if stop == "interrupted" else None

    def _answers(self) -> list[_Answer]:
        """Those whose means are aimed at."""
        problem, found = self.problem, [report.findings for report in self._reports()]
        each = [
            _Answer(
                key_of(measure.name, "node_values"),
                measure.table.shape == "field",
                problem.settings.end if measure.table.kind.is_a_time else math.inf,
            )
            for measure in problem.model.measures
            if not any(measure.name in own.undefined_at for own in found)
        ]
        return each or [_Answer(key_of(problem.quantities[0].name, len(found[0].times) - 1), True)]

    def _estimates(
        self, answer: _Answer, chain: Chain, with_distribution: bool = False
    ) -> Iterator[tuple[slice, Floats, Estimate]]:
        """Some rows of the last level at a time, with their samples."""

        def of(level: SampledSolve, shared: int, coarser: Estimate | None, parents: Any) -> Any:
            for rows, values in level.values(answer.key):
                own = coarser and coarser.of(parents[rows] if answer.is_map else np.r_[rows])
                values = np.where(values > -np.inf, values, 0.0)  # a coarser level may have none
                found = multilevel.estimate(values, own, shared, answer.end, with_distribution)
                yield rows, values, found

        coarser, parents = None, None
        for level, finer in pairwise(chain):
            each = [found for *_, found in of(level, len(finer.problem.rule), coarser, parents)]
            coarser = Estimate._make(map(np.concatenate, zip(*each, strict=True)))
            parents = self._parents(finer, level)
        return of(chain[-1], len(chain[-1].problem.rule), coarser, parents)

    def _allocation(self, chain: Chain) -> tuple[Allocation, Floats]:
        """Also the standard error that the batches show, for each answer that varies."""
        sizes, rows = self.problem.model.grid.sizes, []
        for answer in self._answers():
            sums = np.zeros(3 + len(chain))
            for some, _, found in self._estimates(answer, chain):
                columns = np.c_[
                    found.variance[:, 0], found.mean[:, 0] ** 2, found.error**2, found.parts
                ]
                sums += (sizes[some] if answer.is_map else np.ones(len(columns))) @ columns
            rows += [sums[2:] / sums[0]] if sums[0] > _CERTAIN**2 * sums[1] else []
        table = np.reshape(rows, (-1, 1 + len(chain)))
        return Allocation(table[:, 1:], np.array(list(map(_cost, chain)))), np.sqrt(table[:, 0])

    def _cheapest(self, usable: Chain) -> tuple[int, ...]:
        """The places of the coarser levels that pay, the coarsest first."""

        def cost(places: tuple[int, ...]) -> float:
            plan = self._allocation([*(usable[place] for place in places), self])[0]
            counts = plan.counts(self.problem.config.scheme.standard_error, self._least)
            return float(plan.costs @ counts) * (_LEAST_GAIN if places else 1)

        order = range(len(usable) - 1, -1, -1)
        return min((c for n in range(len(usable) + 1) for c in combinations(order, n)), key=cost)

    def _wanted(self, chain: Chain, share: float) -> list[int]:
        """The samples of each level after the next round; none if the aim is met."""
        (plan, shown), aim = self._allocation(chain), self.problem.config.scheme.standard_error
        errors = np.minimum(plan.standard_errors(_counts(chain)), _SURE * shown)
        if (errors <= aim).all() and len(self.problem.rule) >= self._least:
            return []
        wanted = plan._replace(variances=plan.variances[errors > aim]).counts(
            aim / math.sqrt(share), self._least
        )
        return np.minimum(np.ceil(wanted), limits.NODES).astype(int).tolist()

    def _fill(self, record: Record, groups: list[int], failure: Failure | None) -> None:
        super()._fill(record, groups, failure)
        if not (chain := self._chain):
            return
        for subject in subjects_of(record) if chain[1:] else ():
            self._improve(subject, chain)
        (plan, shown), counts = self._allocation(chain), _counts(chain)
        errors = np.minimum(plan.standard_errors(counts), _SURE * shown)
        spent = [level.spent() for level in (self, *self._others)]
        summary = {
            "cells": [level.problem.model.grid.cells for level in chain],
            "samples": counts.astype(int).tolist(),
            "work": (plan.costs * counts / (plan.costs @ counts)).tolist(),
            "standard_error": float(errors.max(initial=0)),
            "gain": plan.gain(counts) if chain[1:] else 1.0,
        }
        updates, seconds = map(sum, zip(*spent, strict=True))
        record.findings = replace(
            record.findings, multilevel=summary, node_updates=updates, solver_seconds=seconds
        )
        record.notes += [*dict.fromkeys(self._remarks), *self._on_levels(chain)]
        if (errors > 1.1 * (aim := self.problem.config.scheme.standard_error)).any():
            record.warnings.append(
                f"The standard error is {errors.max():.2g} and not {aim:g}, although more samples "
                "were added again and again. An answer may have a heavy tail, or the aim needs "
                f"over {limits.NODES:,} samples."
            )

    def _on_levels(self, chain: Chain) -> Iterator[str]:
        if not chain[1:]:
            why = "cost too much or differ too much" if self._coarser else "would be too small"
            yield f"Levels do not pay here, since coarser grids {why}. The run has sampled plainly."
        elif own := self._with_design:
            cells = own.problem.model.grid.cells
            yield f"The Sobol indices are those of the level of {cells:,} cells."

    @property
    def _with_design(self) -> SampledSolve | None:
        """The coarser level that gives the Sobol indices, if any."""
        each = (own for own in self._for_indices if own.problem.quadrature.design)
        return next((own for own in each if own.is_finished), None)

    def _improve(self, subject: Subject, chain: Chain) -> None:
        """Put the statistics of all levels in the place of those of the finest samples."""
        end = self.problem.settings.end if subject.is_a_time else math.inf
        own: Statistics = (
            subject.measure.statistics.plain
            if subject.measure
            else subject.record.statistics[subject.quantity.name]
        )
        answer = _Answer(subject.key(), subject.is_map, end)
        with_distribution = bool(own.levels or own.thresholds or subject.is_a_time)
        level, unexplained = self._with_design, []
        finer = 1 + chain.index(self._coarser[self._for_indices.index(level)]) if level else 0
        for rows, values, found in self._estimates(answer, chain, with_distribution):
            subject.store(
                multilevel.statistics(values, found, own.thresholds, own.levels, end), rows
            )
            unexplained.append(
                multilevel.unexplained(found.parts[:, finer:]) / (found.variance[:, 0] + 1e-300)
            )
        if level:
            indices = replace(
                statistics_of(level.problem, subject.quantity),
                levels=(),
                thresholds=(),
                batches=None,
            )
            each = [indices(np.minimum(v, end)) for _, v in level.values(answer.key, every=True)]
            parents = self._parents(self, level) if subject.is_map else slice(None)
            names = (name for name in each[0] if name.startswith("sobol"))
            whole = {
                name: np.concatenate([piece[name] for piece in each])[parents] for name in names
            }
            whole = {name: np.nan_to_num(v) if subject.measure else v for name, v in whole.items()}
            subject.store(multilevel.widened(whole, np.concatenate(unexplained)))

    @property
    def done(self) -> int:
        return super().done + sum(level.done + 1 for level in self._others) * (super().done >= 0)

    def _save_state(self, group: Any) -> None:
        super()._save_state(group)
        for number, level in enumerate(self._others):
            level._save_state(group.createGroup(f"level_{number}"))

    def _load_state(self, group: Any, totals: dict[str, Any]) -> None:
        super()._load_state(group, totals)
        for number, level in enumerate(self._others):
            own = group[f"level_{number}"]
            level._load_state(own, json.loads(own.totals))


def _parents(fine: SampledSolve, coarse: SampledSolve) -> Ints:
    grids = fine.problem.model.grid, coarse.problem.model.grid
    return Transfer(*grids).parents


def _counts(chain: Chain) -> Floats:
    return np.array([float(len(level.problem.rule)) for level in chain])


def _cost(level: SampledSolve) -> float:
    cells = level.problem.model.grid.cells
    return cost_of(cells, level.first_steps, group_size(cells))
