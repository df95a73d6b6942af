"""How far a result can be trusted in ξ, by plain solves at points that are not nodes.

    xi_error = Σ w |u − û| / Σ w |u − ū|

The sums run over cells, by their size, and points. u is the plain solve, û the result, and
ū = Σ w u.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.notes import remedy_in_xi
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.probability.rules import Rule
from ipm_cli.results.scratch import ALL
from ipm_cli.solver.ensemble.solutions import Solutions
from ipm_cli.solver.ensemble.subjects import Subject, variation

ROUND_OFF = 1e-6  # of the mean; thresholds and limiters can grow round-off into such a spread
_CLEAR = TRUSTED / 2, 2 * TRUSTED  # beyond these, more points would not change the verdict
_LEFT_IN_THE_MEAN = 0.25  # of the mean distance, whose two signs mostly cancel


class PlainSolves(NamedTuple):
    """The solutions at a rule's points, in one or two parts."""

    rule: Rule
    parts: list[Solutions]

    def values(self, subject: Subject, rows: slice = ALL) -> Floats:
        """With a column for each point."""
        return subject.finite(np.hstack([part.read(subject.key(), rows) for part in self.parts]))

    def has_value(self, subject: Subject) -> bool:
        """Whether a measure has one at all of them."""
        reports = (report for part in self.parts for report in part.reports.values())
        return not any(subject.quantity.name in r.findings.undefined_at for r in reports)


class _Sums(NamedTuple):
    """Means over the rows."""

    distance: float  # Σ w |u − û|
    spread: float  # Σ w |u − ū|
    own_spread: float  # the same on the run's nodes
    crossings: list[float]  # for each threshold, the probability that it parts u and û

    @property
    def ratio(self) -> float:
        """Points that miss most of the spread, as they do a rare event, would inflate it."""
        return self.distance / (
            self.spread if self.spread > self.own_spread / 2 else self.own_spread
        )


def _compared(subject: Subject, solves: PlainSolves) -> _Sums:
    record, weights, measure = subject.record, solves.rule.weights, subject.measure
    thresholds = (
        measure.statistics.plain if measure else record.statistics[subject.quantity.name]
    ).thresholds
    sums = np.zeros(3 + len(thresholds))
    for rows, nodes, found in subject.pieces(solves.rule.points):
        u = solves.values(subject, rows)
        spread, own = variation(u, weights), variation(nodes, record.problem.rule.weights)
        crossed = (((u > c) != (found > c)) @ weights * spread for c in thresholds)
        sums += (
            np.array([np.abs(u - found) @ weights, spread, own, *crossed]) @ subject.weights[rows]
        )
    distance, mean_spread, own_spread = sums[:3].tolist()
    return _Sums(distance, mean_spread, own_spread, (sums[3:] / (mean_spread or 1.0)).tolist())


def error_of_the_mean(subject: Subject, solves: PlainSolves | None) -> Floats:
    """The part that is due to ξ, for each row. For samples it is the reach of their interval."""
    problem, found = subject.record.problem, np.zeros(len(subject.weights))
    if solves:
        for rows, _, result in subject.pieces(solves.rule.points):
            apart, weights = solves.values(subject, rows) - result, solves.rule.weights
            found[rows] = np.maximum(
                np.abs(apart @ weights), _LEFT_IN_THE_MEAN * np.abs(apart) @ weights
            )
    elif problem.model.used:
        with np.errstate(invalid="ignore"):  # a time that never comes has no error
            low, mean, high = map(subject.stored, ("mean_low", "mean", "mean_high"))
            found = np.nan_to_num(np.maximum(mean - low, high - mean))
        found *= subject.stored("probability") if subject.is_a_time else 1
    return found


@dataclass
class XiVerdict:
    """`xi_error`, and what the user must be told. It also gives each measure its own."""

    problem: Problem
    needed_finest: bool
    xi_error: float = 0.0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_clear: bool = True

    def judge_samples(self, subjects: list[Subject]) -> None:
        """They have no ansatz to test, so this is the mean's standard error."""
        quantities = [each for each in subjects if each.is_judged and not each.measure]
        if len(self.problem.rule) == 1 or any(map(self._varies, quantities)):
            levels = subjects[0].record.findings.multilevel
            self.xi_error = (
                levels["standard_error"] if levels else 1 / math.sqrt(len(self.problem.rule))
            )
            self._judge("xi_error", self.xi_error, math.inf, [])

    def judge(self, subjects: list[Subject], solves: PlainSolves) -> None:
        """Against plain solves."""
        self._judge_quantities([s for s in subjects if s.is_judged and not s.measure], solves)
        for subject in subjects:
            if subject.measure and not solves.has_value(subject):
                text = (
                    f"The measure {subject.quantity.name} has no value at some ξ between the nodes."
                )
                self.warnings.append(text)
            elif subject.measure:
                self._judge_measure(subject, _compared(subject, solves))

    def _noise(self, subject: Subject) -> float:
        return min(
            subject.quantity.noise, max(1e-8, self.problem.unsettled) * subject.quantity.size
        )

    def _is_told(self, subject: Subject, sums: _Sums) -> bool:
        """Steady solves stop at different places, which can pass for a large error in ξ."""
        is_leftover = self.problem.unsettled and sums.distance <= subject.quantity.noise
        return not (is_leftover and sums.ratio > TRUSTED)

    def _varies(self, subject: Subject) -> bool:
        return subject.record.overall(subject.quantity)[1] > self._noise(subject)

    def _is_round_off(self, spread: float, mean: float) -> bool:
        """The adaptive method may have dropped so faint a spread, and must then say so."""
        return spread <= ROUND_OFF * abs(mean) and not self.problem.quadrature.adaptive

    def _distance(self, subject: Subject, sums: _Sums) -> float:
        """In the unit of the dual problem."""
        return sums.distance / (
            1 if self.problem.model.is_paper_case else subject.quantity.size or 1
        )

    def _judge_quantities(self, subjects: list[Subject], solves: PlainSolves) -> None:
        worst, faintest, crossings = (0.0, math.inf), (0.0, ""), list[str]()
        for subject in subjects:
            sums, (mean, std) = _compared(subject, solves), subject.record.overall(subject.quantity)
            if self._is_round_off(max(std, sums.spread), mean):
                faintest = max(
                    faintest, (sums.ratio if self._varies(subject) else 0.0, subject.quantity.name)
                )
            elif max(std, sums.spread) > self._noise(subject) and self._is_told(subject, sums):
                worst = max(worst, (sums.ratio, self._distance(subject, sums)))
                crossings += self._on_thresholds(subject, sums)
        self._judge("xi_error", *worst, crossings)
        self.xi_error = max(worst[0], faintest[0] * (faintest[0] <= TRUSTED))
        if faintest[0] > TRUSTED:
            self.notes.append(
                f"The spread of {faintest[1]} is below {ROUND_OFF:g} of its mean and may be "
                f"round-off, so xi_error leaves it out. Its error in ξ is {faintest[0]:.2g} of "
                "that spread."
            )

    def _judge_measure(self, subject: Subject, sums: _Sums) -> None:
        measure = subject.measure
        assert measure
        spread = max(sums.spread, sums.own_spread)
        counts = spread > subject.quantity.noise and self._is_told(subject, sums)
        measure.xi_error = ratio = sums.ratio if counts else 0.0
        if counts and not self._is_round_off(spread, measure.largest):
            title = f"The xi_error of the measure {measure.name}"
            self._judge(
                title,
                ratio,
                self._distance(subject, sums),
                list(self._on_thresholds(subject, sums)),
            )

    def _on_thresholds(self, subject: Subject, sums: _Sums) -> Iterator[str]:
        for threshold, share in zip(subject.quantity.thresholds, sums.crossings, strict=True):
            self.is_clear &= not _CLEAR[0] < share < _CLEAR[1]
            if share > TRUSTED:  # u may lie flat along it
                yield (
                    f"P({subject.quantity.name} > {threshold:.15g}) may be off by {share:.1g}: so "
                    "often, the result and plain solves lie on different sides of that threshold"
                )

    def _judge(self, title: str, ratio: float, distance: float, crossings: list[str]) -> None:
        self.is_clear &= not _CLEAR[0] < ratio < _CLEAR[1]
        over = f"{title} is {ratio:.2g}: the error in ξ is over {TRUSTED:.0%} of the spread"
        remedy = remedy_in_xi(self.problem, distance, self.needed_finest)
        self.warnings += [
            f"{text}. {remedy}." for text in ([over] if ratio > TRUSTED else crossings)
        ]
