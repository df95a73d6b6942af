"""How far a result can be trusted in ξ, by plain solves at points that are not nodes.

    xi_error = Σ w |u − û| / Σ w |u − ū|

The sums run over cells and points. u is the plain solve, û the result, and ū = Σ w u.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipm_cli.arrays import Floats, chunks
from ipm_cli.compiled.threads import Team
from ipm_cli.methods.interpolation import interpolation
from ipm_cli.problem.notes import remedy_in_xi
from ipm_cli.problem.problem import Problem
from ipm_cli.problem.quadrature import TRUSTED
from ipm_cli.problem.start import started
from ipm_cli.random_space.rules import Rule
from ipm_cli.random_space.sampling import lattice
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.stepper import Stepper
from ipm_cli.solver.subdomain import Subdomain

_CANDIDATES = 1024
_CELLS = 128  # that decide where the points go
_GOLDEN = (math.sqrt(5) - 1) / 2


class Verdict(NamedTuple):
    """`xi_error`, if there is one, and what the user must be told."""

    xi_error: float | None = None
    warnings: tuple[str, ...] = ()


def check(recorder: Recorder, team: Team, go_on: Callable[[Simulation], bool]) -> Verdict:
    """Check a finished run. `go_on` is asked before each step of the plain solves."""
    problem, ranks = recorder.simulation.problem, recorder.simulation.stepper.subdomain.ranks
    if not problem.settings.check_points:
        return Verdict()
    lower, upper = problem.bounds
    noise = min(problem.noise, max(1e-8 * (upper - lower), 1e3 * problem.round_off))
    spread = recorder.overall()[1]
    if not problem.model.used or (spread <= noise and problem.method.sampled):
        return Verdict(0.0)
    if problem.method.sampled:  # samples have no ansatz to test; this is the mean's standard error
        return _judged(problem, 1 / math.sqrt(len(problem.rule)), math.inf, [])

    plain, nodes = started(problem.plain_at(_points(recorder)), ranks)
    simulation = Simulation(Stepper(plain, nodes, Subdomain(plain, ranks), team))
    simulation.start()
    for until in plain.settings.output_times[1:]:
        while simulation.clock.time < until:
            if not go_on(simulation):
                return Verdict(None, ("The check in ξ was interrupted, so there is no xi_error.",))
            simulation.step_toward(until)
    errors, variation, own, *crossed = _compared(recorder, simulation)
    cells = problem.model.grid.cells
    if spread <= noise and variation <= noise * cells:
        return Verdict(0.0)
    # Points that miss most of the spread, as they do a rare event, would inflate the ratio.
    xi_error, doubts = errors / (variation if variation > own / 2 else own), []
    for threshold, share in zip(problem.thresholds, crossed, strict=True):
        if share > TRUSTED * variation:  # u may lie flat along it
            doubts.append(
                f"P(u > {threshold:g}) may be off by {share / variation:.1g}: so often, the result "
                "and plain solves lie on different sides of that threshold"
            )
    return _judged(problem, xi_error, errors / cells, doubts)


def _points(recorder: Recorder) -> Rule:
    """Points that crowd where the result is rough, far from its mean, or near a threshold.

    The error of a fine rule lies in a few gaps between nodes, which evenly spread points miss.
    Each point is weighted by the probability that it stands for.
    """
    problem, subdomain = recorder.simulation.problem, recorder.simulation.stepper.subdomain
    rule, count, ansatz = problem.rule, problem.settings.check_points, recorder.ansatz
    points = lattice(problem.model.variables.laws, max(_CANDIDATES, 4 * count)).points
    pieces, sampled = subdomain.gather(recorder.simulation.stepper.closure.fields()), []
    stride = -(-subdomain.total // _CELLS)

    def sample() -> None:
        for rows, state in pieces:
            sampled.append(state[ansatz.field][-rows.start % stride :: stride])

    def density() -> Floats:
        states, at_nodes = np.concatenate(sampled), ansatz.on_rule(rule)
        curved, straight = (
            interpolation(rule.axes, rule.weights, points, s) for s in (False, True)
        )
        own, signs = ansatz.at(points), np.zeros((3, len(points)))
        for part in chunks(len(states), max(len(rule), len(points))):
            nodes, values = at_nodes(states[part]), own(states[part])
            between, spread = curved(nodes), _variation(nodes, rule)[:, None]
            rough = np.abs(values - between) + np.abs(between - straight(nodes))
            near = np.zeros(values.shape, dtype=bool)
            for threshold in problem.thresholds:
                near |= np.abs(values - threshold) < TRUSTED * spread
            far = np.abs(values - (nodes @ rule.weights)[:, None])
            signs += np.sum([rough, far, near * spread], axis=1)
        sizes = np.maximum(signs.mean(axis=1), [1e-300, 1e-300, TRUSTED * signs[1].mean() + 1e-300])
        return 1 + np.array([2, 1, 1]) / sizes @ signs

    recorder.consume(pieces, sample)
    found = subdomain.ranks.on_leader(density)
    order = np.arange(len(points)) if points.shape[1] == 1 else found.argsort(kind="stable")
    strata = np.arange(count) + (0.5 + _GOLDEN * np.arange(count)) % 1
    picked = order[np.searchsorted(np.cumsum(found[order]), strata * found.sum() / count)]
    return Rule(points[picked], 1 / found[picked] / (1 / found[picked]).sum())


def _variation(values: Floats, rule: Rule) -> Floats:
    return np.abs(values - (values @ rule.weights)[:, None]) @ rule.weights


def _compared(recorder: Recorder, plain: Simulation) -> list[float]:
    """Σ w |u − û| and Σ w |u − ū| over all cells, and the second on the run's own nodes.

    Then, for each threshold, the probability that it parts u and û, weighted by the second.
    """
    rule, ansatz, stepper = plain.problem.rule, recorder.ansatz, recorder.simulation.stepper
    own = stepper.problem.rule
    both = {"state": stepper.closure.fields()[ansatz.field]} | plain.stepper.closure.fields()
    pieces, sums = (
        stepper.subdomain.gather(both),
        np.zeros(3 + len(stepper.problem.thresholds)),
    )

    def add() -> None:
        evaluate, at_nodes = ansatz.at(rule.points), ansatz.on_rule(own)
        for _, arrays in pieces:
            for part in chunks(len(arrays["state"]), len(own)):
                u, state = arrays["node_values"][part], arrays["state"][part]
                found, variation = evaluate(state), _variation(u, rule)
                parted = ((u > c) != (found > c) for c in recorder.statistics.thresholds)
                terms = (
                    np.abs(u - found) @ rule.weights,
                    variation,
                    _variation(at_nodes(state), own),
                )
                sums[:] += np.sum([*terms, *(p @ rule.weights * variation for p in parted)], axis=1)

    recorder.consume(pieces, add)
    return stepper.subdomain.ranks.everyones(sums.tolist())[0]


def _judged(problem: Problem, xi_error: float, distance: float, doubts: list[str]) -> Verdict:
    if xi_error > TRUSTED:
        doubts = [f"xi_error is {xi_error:.2g}: the error in ξ is over {TRUSTED:.0%} of the spread"]
    remedy = remedy_in_xi(problem, distance)
    return Verdict(xi_error, tuple(f"{doubt}. {remedy}." for doubt in doubts))
