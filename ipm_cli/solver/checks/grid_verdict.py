"""Whether the grid's error matters, and the cheapest way to lower it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipm_cli.config.problem.problem import Problem
from ipm_cli.solver.checks.grid import Estimate
from ipm_cli.solver.checks.richardson import SAFETY
from ipm_cli.solver.checks.xi import ROUND_OFF
from ipm_cli.solver.ensemble.subjects import Subject, variation

OF_THE_SPREAD, OF_THE_SIZE = 1 / 3, 0.01  # an error that is over both is warned of
_NOTABLE = 1e-3  # of the size, for a word on an estimate that is unsure
_LEAST_SIZE = 1e-4  # of a quantity's usual one; an exact solution may have none of it at all
_LEAST_OF_NOTHING = 1e-2  # the same for a measure that is 0, as at a dry gauge
_SECOND_ORDER_COST = 4
_MARGIN = 1.25  # by which a remedy aims below the threshold
_MOST_FINER = 8
_MOST_NAMED = 4


class Judged(NamedTuple):
    """A subject with its estimate, and the mean sizes beside which that stands."""

    subject: Subject
    estimate: Estimate
    spread: float
    size: float

    @staticmethod
    def of(subject: Subject, estimate: Estimate) -> "Judged":
        """From the result's own nodes."""
        weights, sums = subject.record.problem.rule.weights, np.zeros(2)
        for rows, nodes, _ in subject.pieces():
            sums += (
                np.array([variation(nodes, weights), np.abs(nodes) @ weights])
                @ subject.weights[rows]
            )
        spread, size = sums.tolist()
        is_round_off = spread <= max(subject.quantity.noise, ROUND_OFF * size)
        share = _LEAST_SIZE if size or not subject.measure else _LEAST_OF_NOTHING
        least = max(share * subject.quantity.size, subject.quantity.noise / OF_THE_SIZE, 1e-300)
        return Judged(subject, estimate, 0.0 if is_round_off else spread, max(size, least))

    @property
    def grid_error(self) -> float:
        """Where nothing varies, it is against the size."""
        return self.estimate.distance / (self.spread or self.size)

    @property
    def excess(self) -> float:
        """The error over the largest that needs no warning."""
        return self.estimate.distance / max(OF_THE_SPREAD * self.spread, OF_THE_SIZE * self.size)

    @property
    def name(self) -> str:
        """For a sentence."""
        return "the measure " * bool(self.subject.measure) + self.subject.quantity.name


def as_vectors(each: Sequence[Judged]) -> list[Judged]:
    """A component stands beside its whole vector, since one across the flow may be all error."""

    def widened(own: Judged) -> Judged:
        stem, _, axis = own.name.rpartition("_")
        parts = [j for j in each if j.name in (f"{stem}_x", f"{stem}_y")]
        if own.subject.measure or axis not in ("x", "y"):
            return own
        return own._replace(spread=max(j.spread for j in parts), size=max(j.size for j in parts))

    return list(map(widened, each))


def grid_error_of(quantities: Sequence[Judged]) -> float:
    """The worst of those that vary, as with `xi_error`."""
    return max(each.grid_error for each in [q for q in quantities if q.spread] or quantities)


def near_misses(margins: Subject, estimate: Estimate) -> list[str]:
    """An arrival that comes on no grid shows no difference, but may come on a finer one."""
    own = margins.stored("margins")[0]
    share = margins.record.problem.rule.weights @ (
        (own <= 0) & (own + SAFETY * estimate.distance > 0)
    )
    return [
        f"With probability {share:.2g}, the measure {margins.quantity.name} never comes, but "
        "misses its condition by less than the grid's error. It may come on a finer grid."
    ] * bool(share > OF_THE_SPREAD and estimate.distance > margins.quantity.noise)


def _listed(each: Sequence[Judged]) -> str:
    names = [judged.name for judged in each[:_MOST_NAMED]]
    names += [f"{len(each) - _MOST_NAMED} more"] * (len(each) > _MOST_NAMED)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _remedy(problem: Problem, worst: Judged) -> str:
    """The cost grows with the cells, and with the steps that narrower cells need."""
    grid, needed = problem.model.grid, (_MARGIN * worst.excess) ** (1 / worst.estimate.order)
    setting, factor = problem.model.domain.finer(problem.config, min(needed, _MOST_FINER))
    cost = factor ** (len(grid.axes) + 1)
    finer = f"{setting}, at about {float(f'{cost:.2g}'):,.0f} times the cost"
    is_short = needed > factor or not worst.estimate.is_sure
    if problem.settings.order > 1 or cost <= _SECOND_ORDER_COST:
        return f"Set {finer}" + ", and more may be needed" * is_short
    second = f"Set scheme.order = 2, at about {_SECOND_ORDER_COST} times the cost"
    return f"{second}; order 1 would need {'at least ' * is_short}{finer}"


def grid_remarks(
    problem: Problem, each: Sequence[Judged], xi_error: float | None, remedy_in_xi: str
) -> tuple[list[str], list[str]]:
    """At most one warning, and one note."""
    over = sorted(
        (judged for judged in each if judged.excess > 1), key=lambda judged: -judged.excess
    )
    unsure = [j for j in each if not j.estimate.is_sure and j.estimate.distance > _NOTABLE * j.size]
    caveat = [
        f"The estimate of the grid's error is unsure for {_listed(unsure)}, since the coarser "
        "grids do not converge. `ipm converge` solves on finer ones."
        for _ in unsure[:1]
    ]
    if not over:
        return [], caveat
    worst = over[0]
    share = worst.estimate.distance / worst.size
    text = f"The grid's error in {worst.name} is "
    text += f"about {100 * share:.2g} % of its size" if share < 0.995 else "over its size"
    text += f", and {worst.grid_error:.2g} times its spread" * bool(worst.spread)
    text += f". It is also large in {_listed(over[1:])}" if over[1:] else ""
    in_xi = worst.subject.measure.xi_error if worst.subject.measure else None
    in_xi = (xi_error or 0.0) if in_xi is None else in_xi
    if worst.spread and in_xi > worst.grid_error:
        text += f". The error in ξ is larger still, so begin there: {remedy_in_xi}"
    else:
        text += ". It dominates the error in ξ" * bool(worst.spread)
    return [" ".join([f"{text}. {_remedy(problem, worst)}.", *caveat])], []
