"""The points of the checks' plain solves."""

import numpy as np

from ipm_cli.base.arrays import GOLDEN, Floats, Ints, chunks
from ipm_cli.config.problem.groups import COMPARED_NODES
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.methods.interpolation import interpolation
from ipm_cli.probability.rules import Rule
from ipm_cli.probability.sampling import lattice
from ipm_cli.solver.ensemble.subjects import Subject, variation

_CANDIDATES = 1024
_CELLS = 128  # that decide where the points go


def _stratified(density: Floats, count: int) -> Ints:
    """One pick from each of so many equal shares of a density."""
    strata = np.arange(count) + (0.5 + GOLDEN * np.arange(count)) % 1
    return np.searchsorted(np.cumsum(density), strata * density.sum() / count)


def some_nodes(problem: Problem) -> tuple[Ints, Floats]:
    """Enough of the run's own to stand for all, and their weights."""
    rule = problem.rule
    if not problem.model.used:
        return np.array([rule.weights.argmax()]), np.ones(1)
    if len(rule) <= COMPARED_NODES or not rule.axes:
        weights = rule.weights[:COMPARED_NODES]
        return np.arange(len(weights)), weights / weights.sum()
    nodes, counts = np.unique(_stratified(rule.weights, COMPARED_NODES), return_counts=True)
    return nodes, counts / COMPARED_NODES


def between_nodes(problem: Problem, subjects: list[Subject]) -> Rule:
    """Points that crowd where the result is rough, far from its mean, or near a threshold.

    The error of a fine rule lies in a few gaps between nodes, which evenly spread points miss.
    Each point is weighted by the probability that it stands for.
    """
    rule, count = problem.rule, problem.settings.check_points
    points = lattice(problem.model.variables.laws, max(_CANDIDATES, 4 * count)).points
    curved, straight = (interpolation(rule.axes, rule.weights, points, s) for s in (False, True))
    cells, density = problem.model.domain.scattered(_CELLS).tolist(), np.zeros(len(points))
    for subject in (each for each in subjects if each.is_judged and not each.measure):
        ansatz, signs = subject.ansatz, np.zeros((3, len(points)))
        states = np.vstack([subject.stored(ansatz.field, slice(cell, cell + 1)) for cell in cells])
        at_nodes, at_points = ansatz.on_rule(rule), ansatz.at(points)
        for part in chunks(len(states), max(len(rule), len(points))):
            nodes, values = at_nodes(states[part]), at_points(states[part])
            between, spread = curved(nodes), variation(nodes, rule.weights)[:, None]
            rough = np.abs(values - between) + np.abs(between - straight(nodes))
            near = np.zeros(values.shape, dtype=bool)
            for threshold in subject.quantity.thresholds:
                near |= np.abs(values - threshold) < TRUSTED * spread
            far = np.abs(values - (nodes @ rule.weights)[:, None])
            signs += np.sum([rough, far, near * spread], axis=1)
        sizes = np.maximum(signs.mean(axis=1), [0, 0, TRUSTED * signs[1].mean()]) + 1e-300
        density += 1 + np.array([2, 1, 1]) / sizes @ signs
    order = np.arange(len(points)) if points.shape[1] == 1 else density.argsort(kind="stable")
    picked = order[_stratified(density[order], count)]
    return Rule(points[picked], 1 / density[picked] / (1 / density[picked]).sum())
