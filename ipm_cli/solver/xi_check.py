"""How far a result can be trusted in ξ, by plain solves at points that are not nodes.

    xi_error = Σ w |u − û| / Σ w |u − ū|

The sums run over cells, by their size, and points. u is the plain solve, û the result, and
ū = Σ w u.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.domains import GOLDEN
from ipm_cli.config.problem.notes import remedy_in_xi
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.methods.interpolation import interpolation
from ipm_cli.probability.rules import Rule
from ipm_cli.probability.sampling import lattice
from ipm_cli.results.measure_statistics import between
from ipm_cli.solver.measure_outcomes import MeasureOutcome, outcomes_of
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.steady import simulation_of

_ROUND_OFF = 1e-6  # of the mean; thresholds and limiters can grow round-off into such a spread
_CANDIDATES = 1024
_CELLS = 128  # that decide where the points go


class Verdict(NamedTuple):
    """`xi_error`, if there is one, and what the user must be told."""

    xi_error: float | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def check(recorder: Recorder, team: Team, monitor: Callable[[Simulation], Observer]) -> Verdict:
    """Check a finished run. `monitor` gives the observer that may interrupt the plain solves."""
    problem, ranks = recorder.simulation.problem, recorder.simulation.stepper.subdomain.ranks
    if not problem.settings.check_points:
        return Verdict()
    most, overall = max(1e-8, problem.unsettled), recorder.overall()
    noises = [min(quantity.noise, most * quantity.size) for quantity in problem.quantities]
    varied = [std > noise for (_, std), noise in zip(overall, noises, strict=True)]
    if not problem.model.used or (problem.method.sampled and not any(varied)):
        return Verdict(0.0)
    if problem.method.sampled:  # it has no ansatz to test; this is the mean's standard error
        return _judged(recorder, 1 / math.sqrt(len(problem.rule)), math.inf, [])

    ansatzes = {n: problem.ansatz(seen) for n, seen in recorder.simulation.stepper.ranges().items()}
    plain, nodes = problem.plain_at(_points(recorder, ansatzes)).started(ranks)
    # Galerkin's steps between fixed bounds are part of its error; any others are taken again.
    plans = [] if problem.model.is_paper_case else recorder.simulation.clock.plans
    simulation = simulation_of(plain, nodes, ranks, team, plans)
    del nodes
    simulation.observers.append(monitor(simulation))
    stop = simulation.start() or simulation.run()
    simulation.observers.pop()  # it points back at the simulation, and would keep its arrays
    if stop == "interrupted":
        return Verdict(None, ("The check in ξ was interrupted, so there is no xi_error.",))
    if stop:
        return Verdict(None, ("There is no xi_error, since a solve between the nodes failed.",))

    if simulation.shortfall:
        return Verdict(
            None, ("There is no xi_error, since a solve between the nodes did not settle.",)
        )
    warnings: list[str] = []
    worst, cells = (0.0, math.inf), problem.model.grid.cells
    each = zip(
        problem.quantities, noises, varied, _compared(recorder, simulation, ansatzes), strict=True
    )
    faintest, faint = 0.0, ""
    for (quantity, noise, varies, sums), (mean, std) in zip(each, overall, strict=True):
        if _is_round_off(problem, max(std, sums[1] / cells), mean):
            faintest, faint = max(
                (faintest, faint), (_ratio(sums) if varies else 0.0, quantity.name)
            )
        elif varies or sums[1] > noise * cells:
            unit = cells * (1 if problem.model.is_paper_case else quantity.size)
            worst = max(worst, (_ratio(sums), sums[0] / unit))
            warnings += _on_thresholds(quantity, sums)
    verdict = _judged(recorder, *worst, warnings)
    every = (*verdict.warnings, *_on_measures(recorder, simulation))
    note = (
        f"The spread of {faint} is below {_ROUND_OFF:g} of its mean and may be round-off, so "
        f"xi_error leaves it out. Its error in ξ is {faintest:.2g} of that spread."
    )
    if faintest <= TRUSTED:
        return Verdict(max(worst[0], faintest), every)
    return Verdict(worst[0], every, (note,))


def _is_round_off(problem: Problem, spread: float, mean: float) -> bool:
    """The adaptive method may have dropped so faint a spread, and must then say so."""
    return spread <= _ROUND_OFF * abs(mean) and not problem.quadrature.adaptive


def _ratio(sums: list[float]) -> float:
    """Points that miss most of the spread, as they do a rare event, would inflate it."""
    errors, variation, own = sums[:3]
    return errors / (variation if variation > own / 2 else own)


def _on_thresholds(quantity: Quantity, sums: list[float]) -> Iterator[str]:
    for threshold, share in zip(quantity.thresholds, sums[3:], strict=True):
        if share > TRUSTED * sums[1]:  # u may lie flat along it
            yield (
                f"P({quantity.name} > {threshold:.15g}) may be off by {share / sums[1]:.1g}: so "
                "often, the result and plain solves lie on different sides of that threshold"
            )


def _on_measures(recorder: Recorder, plain: Simulation) -> Iterator[str]:
    """Give each its own `xi_error`. A time that never comes counts as the end."""
    problem, theirs = recorder.simulation.problem, {a.name: a for a in outcomes_of(plain)}
    for measure in recorder.outcomes:
        if not theirs[measure.name].defined:
            yield f"The measure {measure.name} has no value at some ξ between the nodes."
            continue
        sums, rows = _measure_compared(recorder, measure, theirs[measure.name], plain.problem.rule)
        if max(sums[1:3]) <= measure.quantity.noise * rows:
            measure.xi_error = 0.0
            continue
        measure.xi_error, warnings = _ratio(sums), list(_on_thresholds(measure.quantity, sums))
        if _is_round_off(problem, max(sums[1:3]) / rows, measure.largest):
            continue
        distance = (
            sums[0] / rows / (1 if problem.model.is_paper_case else measure.quantity.size or 1)
        )
        subject = f"The xi_error of the measure {measure.name}"
        yield from _judged(recorder, measure.xi_error, distance, warnings, subject).warnings


def _measure_compared(
    recorder: Recorder, measure: MeasureOutcome, plain: MeasureOutcome, rule: Rule
) -> tuple[list[float], int]:
    """The sums of `_terms`, and the number of rows."""
    problem, sums = recorder.simulation.problem, np.zeros(3 + len(measure.table.thresholds))
    pieces, field = (
        measure.pieces({"plain": plain.nodes["node_values"]}),
        measure.table.shape == "field",
    )
    sizes = problem.model.grid.sizes if field else np.ones(len(measure.nodes["node_values"]))
    end = problem.settings.end if "margins" in measure.nodes else math.inf

    def add() -> None:
        statistics = measure.statistics.plain
        evaluate = statistics.ansatz.at(rule.points)
        for rows, nodes in pieces:
            values = nodes.pop("plain"), between(evaluate, nodes, end), nodes["node_values"]
            u, found, own = (np.minimum(each, end) for each in values)
            terms = _terms(u, found, own, rule, problem.rule, statistics.thresholds)
            sums[:] += np.sum(terms * sizes[rows], axis=1) / sizes.mean()

    recorder.consume(pieces, add)
    return recorder.simulation.stepper.subdomain.ranks.everyones(sums.tolist())[0], len(sizes)


def _terms(
    u: Floats, found: Floats, nodes: Floats, rule: Rule, own: Rule, thresholds: Sequence[float]
) -> Floats:
    """For each row: Σ w |u − û| and Σ w |u − ū|, and the second on the run's `own` nodes.

    Then, for each threshold, the probability that it parts u and û, weighted by the second.
    """
    variation = _variation(u, rule)
    crossed = (((u > c) != (found > c)) @ rule.weights * variation for c in thresholds)
    return np.array([np.abs(u - found) @ rule.weights, variation, _variation(nodes, own), *crossed])


def _points(recorder: Recorder, ansatzes: dict[str, Ansatz]) -> Rule:
    """Points that crowd where the result is rough, far from its mean, or near a threshold.

    The error of a fine rule lies in a few gaps between nodes, which evenly spread points miss.
    Each point is weighted by the probability that it stands for.
    """
    problem, stepper = recorder.simulation.problem, recorder.simulation.stepper
    rule, count, subdomain = problem.rule, problem.settings.check_points, stepper.subdomain
    points = lattice(problem.model.variables.laws, max(_CANDIDATES, 4 * count)).points
    pieces, sampled = subdomain.gather(stepper.fields()), []
    cells = problem.model.domain.scattered(_CELLS)

    def sample() -> None:
        for rows, fields in pieces:
            chosen = cells[(rows.start <= cells) & (cells < rows.stop)] - rows.start
            sampled.append(stepper.states({name: a[chosen] for name, a in fields.items()}))

    def density() -> Floats:
        curved, straight = (
            interpolation(rule.axes, rule.weights, points, s) for s in (False, True)
        )
        found = np.zeros(len(points))
        for quantity, ansatz in zip(problem.quantities, ansatzes.values(), strict=True):
            states = np.concatenate([piece[quantity.name][ansatz.field] for piece in sampled])
            at_nodes, own, signs = (
                ansatz.on_rule(rule),
                ansatz.at(points),
                np.zeros((3, len(points))),
            )
            for part in chunks(len(states), max(len(rule), len(points))):
                nodes, values = at_nodes(states[part]), own(states[part])
                between, spread = curved(nodes), _variation(nodes, rule)[:, None]
                rough = np.abs(values - between) + np.abs(between - straight(nodes))
                near = np.zeros(values.shape, dtype=bool)
                for threshold in quantity.thresholds:
                    near |= np.abs(values - threshold) < TRUSTED * spread
                far = np.abs(values - (nodes @ rule.weights)[:, None])
                signs += np.sum([rough, far, near * spread], axis=1)
            sizes = np.maximum(signs.mean(axis=1), [0, 0, TRUSTED * signs[1].mean()]) + 1e-300
            found += 1 + np.array([2, 1, 1]) / sizes @ signs
        return found

    recorder.consume(pieces, sample)
    found = subdomain.ranks.on_leader(density)
    order = np.arange(len(points)) if points.shape[1] == 1 else found.argsort(kind="stable")
    strata = np.arange(count) + (0.5 + GOLDEN * np.arange(count)) % 1
    picked = order[np.searchsorted(np.cumsum(found[order]), strata * found.sum() / count)]
    return Rule(points[picked], 1 / found[picked] / (1 / found[picked]).sum())


def _variation(values: Floats, rule: Rule) -> Floats:
    return np.abs(values - (values @ rule.weights)[:, None]) @ rule.weights


def _compared(
    recorder: Recorder, plain: Simulation, ansatzes: dict[str, Ansatz]
) -> list[list[float]]:
    """For each quantity, the sums of `_terms`."""
    rule, stepper = plain.problem.rule, recorder.simulation.stepper
    own, ours, theirs = stepper.problem.rule, stepper.fields(), plain.stepper.fields()
    pieces = stepper.subdomain.gather(ours | {f"plain {name}": a for name, a in theirs.items()})
    sums = {q.name: np.zeros(3 + len(q.thresholds)) for q in stepper.problem.quantities}

    def add() -> None:
        maps = {n: (ansatz.at(rule.points), ansatz.on_rule(own)) for n, ansatz in ansatzes.items()}
        sizes = stepper.problem.model.grid.sizes / stepper.problem.model.grid.sizes.mean()
        for rows, arrays in pieces:
            states = stepper.states({name: arrays[name] for name in ours})
            solves = plain.stepper.states({name: arrays[f"plain {name}"] for name in theirs})
            for name, (evaluate, at_nodes) in maps.items():
                for part in chunks(len(solves[name]["node_values"]), len(own)):
                    u, state = (
                        solves[name]["node_values"][part],
                        states[name][ansatzes[name].field][part],
                    )
                    thresholds = recorder.statistics[name].thresholds
                    terms = _terms(u, evaluate(state), at_nodes(state), rule, own, thresholds)
                    sums[name] += np.sum(terms * sizes[rows][part], axis=1)

    recorder.consume(pieces, add)
    return stepper.subdomain.ranks.everyones([found.tolist() for found in sums.values()])[0]


def _judged(
    recorder: Recorder,
    xi_error: float,
    distance: float,
    warnings: list[str],
    subject: str = "xi_error",
) -> Verdict:
    if xi_error > TRUSTED:
        warnings = [
            f"{subject} is {xi_error:.2g}: the error in ξ is over {TRUSTED:.0%} of the spread"
        ]
    stepper = recorder.simulation.stepper
    remedy = remedy_in_xi(stepper.problem, distance, stepper.needed_finest())
    return Verdict(xi_error, tuple(f"{warning}. {remedy}." for warning in warnings))
