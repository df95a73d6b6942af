"""Both checks of a finished run, which give each of its means an error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError, StorageError
from ipm_cli.config.problem.levels import level_of
from ipm_cli.config.problem.notes import remedy_in_xi
from ipm_cli.config.problem.problem import Problem
from ipm_cli.probability.rules import Rule
from ipm_cli.solver.checks.grid import Level, Levels, factors_for
from ipm_cli.solver.checks.grid_verdict import (
    Judged,
    as_vectors,
    grid_error_of,
    grid_remarks,
    near_misses,
)
from ipm_cli.solver.checks.points import between_nodes, some_nodes
from ipm_cli.solver.checks.xi import PlainSolves, XiVerdict, error_of_the_mean
from ipm_cli.solver.ensemble.ensemble import Ensemble
from ipm_cli.solver.ensemble.solutions import Solutions
from ipm_cli.solver.ensemble.subjects import Subject, subjects_of
from ipm_cli.solver.record import Record
from ipm_cli.solver.solve import Solve

# All ranks call it between steps, with a phase and a function for the share of it that is done.
WatchCheck = Callable[[str, Callable[[], float]], bool]

_FEWEST_POINTS = 8  # from which a verdict may be clear
_NEARLY_SETTLED = 0.01  # a residual at which another level's steady state is of use


@dataclass
class Verdict:
    """`xi_error` and `grid_error`, where there are any, and what the user must be told."""

    errors: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _UnsolvedError(Exception):
    """Its text ends a sentence about a check's solve."""


class _InterruptedError(Exception):
    pass


def checked(solve: Solve, record: Record, ensemble: Ensemble, watch: WatchCheck) -> Verdict:
    """The result is finished, so nothing that goes wrong here may lose it. All ranks call this."""
    checks = Checks(solve, record, ensemble, watch)
    verdict, output = checks.verdict, record.problem.config.output
    steps = [("The check in ξ", "xi_error", checks.in_xi)] * bool(output.check_points)
    steps += [("The check of the grid", "grid_error", checks.on_the_grid)] * bool(
        steps and output.grid_check
    )
    for title, figure, check in steps:
        try:
            check()
        except _InterruptedError:
            verdict.warnings.append(f"{title} was interrupted, so there is no {figure}.")
            break
        except (_UnsolvedError, InputError, StorageError) as error:
            where = "between the nodes" if figure == "xi_error" else "on another grid"
            reason = (
                f"a solve {where} {error}."
                if isinstance(error, _UnsolvedError)
                else f"{where}: {error}"
            )
            verdict.warnings.append(f"There is no {figure}, since {reason}")
        except Exception as error:
            if ensemble.ranks.size > 1:  # the others would wait
                raise
            bug = f"{type(error).__name__}: {error}"
            verdict.warnings.append(f"There is no {figure}, because of a bug in ipm ({bug}).")
    return verdict


class Checks:
    """All ranks solve. The leading one compares, and tells the others what it has found."""

    def __init__(self, solve: Solve, record: Record, ensemble: Ensemble, watch: WatchCheck) -> None:
        self._solve, self._record, self._ensemble, self._watch = solve, record, ensemble, watch
        self._problem, self._ranks = record.problem, ensemble.ranks
        self._subjects = subjects_of(record) if ensemble.ranks.leads else []
        self._solves: PlainSolves | None = None  # between the nodes
        self.verdict = Verdict()

    def _evaluated(
        self, phase: str, points: Floats, level: Problem, plans: Sequence[list[float]]
    ) -> Solutions:
        found = self._ensemble.evaluate(
            points, level, lambda done: self._watch(phase, lambda: done() / len(points)), plans
        )
        reports, refusals = self._ranks.on_leader(
            lambda: ([*found.reports.values()], [*found.refusals.values()])
        )
        if refusals:
            raise refusals[0]
        if any(report.stop == "interrupted" for report in reports):
            raise _InterruptedError
        if any(report.stop for report in reports):
            raise _UnsolvedError("failed")
        most = level.config.time.residual if level is self._problem else _NEARLY_SETTLED
        if any(r.findings.shortfall and (r.findings.residual or 0) > most for r in reports):
            raise _UnsolvedError("did not settle")
        return found

    def in_xi(self) -> None:
        """Half of the points come first, and may be enough."""
        problem, ranks = self._problem, self._ranks

        def judged() -> tuple[float, list[str], list[str], bool]:
            found = XiVerdict(problem, self._solve.needed_finest)
            if self._solves:
                found.judge(self._subjects, self._solves)
            elif problem.model.used:
                found.judge_samples(self._subjects)
            return found.xi_error, found.warnings, found.notes, found.is_clear

        if problem.config.scheme.sampled or not problem.model.used:
            xi_error, warnings, notes, _ = ranks.on_leader(judged)
        else:
            rule = ranks.on_leader(lambda: between_nodes(problem, self._subjects))
            every, parts = np.arange(len(rule)), []
            halves = [every[::2], every[1::2]] if len(rule) >= 2 * _FEWEST_POINTS else [every]
            for count, half in enumerate(halves, 1):
                self._solves = None
                parts.append(
                    self._evaluated(
                        "checking between the nodes", rule.points[half], problem, self._solve.plans
                    )
                )
                done = np.concatenate(halves[:count])
                self._solves = PlainSolves(
                    Rule(rule.points[done], rule.weights[done] / rule.weights[done].sum()), parts
                )
                xi_error, warnings, notes, is_clear = ranks.on_leader(judged)
                if is_clear:
                    break
        self.verdict.errors["xi_error"] = xi_error
        self.verdict.warnings += warnings
        self.verdict.notes += notes

    def on_the_grid(self) -> None:
        """At the run's own nodes if those are plain solves, else at the first check's points."""
        problem, solves = self._problem, self._solves
        nodes, weights = some_nodes(problem)
        points = problem.rule.points[nodes]
        is_plain = not (
            problem.model.used and (problem.quadrature.modes or problem.quadrature.adaptive)
        )
        if solves and not is_plain:
            points, weights = solves.rule.points, solves.rule.weights
        elif not is_plain:
            raise _UnsolvedError("would have nothing to compare with")

        def own(subject: Subject) -> Floats:
            if solves and not is_plain:
                return solves.values(subject)
            return np.vstack([values[:, nodes] for _, values, _ in subject.pieces()])

        levels = Levels(self._levels(points), weights)
        grid_error, warnings, notes = self._ranks.on_leader(lambda: self._estimated(levels, own))
        self.verdict.errors["grid_error"] = grid_error
        self.verdict.warnings += warnings
        self.verdict.notes += notes

    def _levels(self, points: Floats) -> list[Level]:
        """The coarsest may be missing."""
        problem, found = self._problem, self._record.findings
        # Speeds are planned for the least cell, whose share of the others differs between meshes.
        plans = self._solve.plans if getattr(problem.model.grid, "alike", True) else ()

        def solved(factor: float) -> Level:
            if factor == 1:
                return Level(factor, problem)
            steps = math.ceil(2 * factor * found.steps) + 1000
            level = self._ranks.together(lambda: level_of(problem, factor, steps))
            return Level(factor, level, self._evaluated("checking the grid", points, level, plans))

        *needed, coarsest = factors_for(problem, found)
        levels = list(map(solved, needed))
        with suppress(_UnsolvedError, InputError):
            levels.append(solved(coarsest))
        return levels

    def _estimated(
        self, levels: Levels, own: Callable[[Subject], Floats]
    ) -> tuple[float, list[str], list[str]]:
        """Give each subject its `mean_error`, and each measure its `grid_error`."""
        problem, each, lacking, missed = self._problem, [], [], list[str]()
        for subject in self._subjects:
            if not levels.has_value(subject) or (
                self._solves and not self._solves.has_value(subject)
            ):
                lacking.append(subject.quantity.name)
                continue
            estimate = levels.estimate(subject, own(subject))
            error = np.hypot(estimate.of_the_mean, error_of_the_mean(subject, self._solves))
            if subject.is_a_time:  # whose mean is that given that it comes
                comes = subject.stored("probability")
                error = error / np.where(comes > 0, comes, np.inf)
            subject.store({"mean_error": error})
            if subject.is_judged:
                each.append(Judged.of(subject, estimate))
            if subject.measure:
                subject.measure.grid_error, subject.measure.is_sure = (
                    each[-1].grid_error,
                    estimate.is_sure,
                )
            if subject.is_a_time and len(error) == 1 and each[-1].excess <= 1:
                margins = replace(subject, part="margins")
                missed += near_misses(margins, levels.estimate(margins, own(margins)))
        each, in_xi = as_vectors(each), remedy_in_xi(problem, math.inf, self._solve.needed_finest)
        warnings, notes = grid_remarks(problem, each, self.verdict.errors.get("xi_error"), in_xi)
        warnings += [
            f"The measure {name} has no grid_error, since it has no value in some solve."
            for name in lacking
        ]
        return grid_error_of([j for j in each if not j.subject.measure]), warnings + missed, notes
