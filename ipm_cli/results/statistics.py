"""All that a result stores about u(ξ). Every method's statistics come from its node values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ipm_cli.base.arrays import Floats, chunks, distinct_runs
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.methods.ansatz import Ansatz, Evaluator
from ipm_cli.methods.interpolation import interpolation
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law
from ipm_cli.probability.rules import Rule
from ipm_cli.probability.sampling import for_distributions
from ipm_cli.results import distribution, intervals, sensitivity

Fields = intervals.Fields

NOTABLE_TAIL = 0.005  # a probability beyond the node values of which the user is told


def mean_and_std(values: Floats, weights: Floats) -> Fields:
    """From values at the nodes. The sum of squared moments would miss the higher modes."""
    reference = values[:, weights.argmax()]
    offsets = values - reference[:, None]
    shift = offsets @ weights
    return {"mean": reference + shift, "std": np.sqrt((offsets - shift[:, None]) ** 2 @ weights)}


@dataclass(frozen=True)
class Statistics:
    """Of the states of an ansatz on a rule. `noise` is their accuracy."""

    ansatz: Ansatz
    laws: Sequence[Law]
    rule: Rule
    levels: Sequence[float] = ()
    thresholds: Sequence[float] = ()
    noise: float = 0.0
    sobol: Callable[[Floats], Fields] | None = None
    batches: intervals.Batches | None = None  # of samples, which then get intervals

    @cached_property
    def _at_nodes(self) -> Evaluator:
        return self.ansatz.on_rule(self.rule)

    @cached_property
    def fine(self) -> tuple[Evaluator, Floats]:
        """The map from node values to many more, and their weights.

        IPM's own ansatz is not used: where no node holds it, it can leap to the other bound.
        """
        rule = self.rule
        if not rule.axes:
            return lambda values: values, rule.weights
        fine = for_distributions(self.laws, min((min(q, 1 - q) for q in self.levels), default=1))
        return interpolation(rule.axes, rule.weights, fine.points), fine.weights

    def spread_out(self, states: Floats) -> tuple[Floats, Floats]:
        """The values from which quantiles and exceedance are counted, and their weights."""
        nodes, (refine, weights) = self._at_nodes(states), self.fine
        ends = nodes.min(axis=1, keepdims=True), nodes.max(axis=1, keepdims=True)
        return np.clip(refine(nodes), *ends), weights

    def continued(self, states: Floats) -> Floats:
        """Those of `spread_out`, before they are held within the range of the node values."""
        return self.fine[0](self._at_nodes(states))

    def __call__(self, states: Floats) -> Fields:
        """The statistics of the given cells."""
        firsts, runs = distinct_runs(states)
        size = len(self.fine[1]) if self.levels or self.thresholds else 0
        parts = chunks(len(firsts), max(size, len(self.rule), states.shape[1]))
        pieces = [self._of(self._at_nodes(states[firsts[part]])) for part in parts]
        return {name: np.concatenate([p[name] for p in pieces])[runs] for name in pieces[0]}

    def _of(self, values: Floats) -> Fields:
        nodes = values[:, : len(self.rule)]
        fields = mean_and_std(nodes, self.rule.weights)
        if self.levels or self.thresholds:
            columns = fields["mean"], fields["std"], nodes.min(axis=1), nodes.max(axis=1)
            fields |= self._distribution(nodes, distribution.Moments(*np.array(columns)[..., None]))
        if self.batches:
            fields |= intervals.of_samples(
                fields, nodes, self.thresholds, self.levels, self.batches
            )
        if self.sobol:
            varies = fields["std"] > self.noise
            for name, indices in self.sobol(values[varies]).items():
                fields[name] = np.full((len(values), indices.shape[1]), np.nan)
                fields[name][varies] = indices
        return fields

    def _distribution(self, nodes: Floats, moments: distribution.Moments) -> Fields:
        (refine, weights), fields = self.fine, {}
        # Where the nodes agree, or all lie on one side of a threshold, they settle the answer.
        open_to = (moments.least <= self.thresholds) & (moments.greatest > self.thresholds)
        wanted = (moments.least < moments.greatest)[:, 0] if self.levels else open_to.any(axis=1)
        values = refine(nodes[wanted])
        if levels := self.levels:
            steps = any(isinstance(law, Discrete) for law in self.laws)
            found = moments.least.repeat(len(levels), axis=1)
            found[wanted] = distribution.quantiles(values, weights, levels, steps)
            fields["quantiles"] = distribution.consistent_quantiles(found, levels, moments)
        if thresholds := self.thresholds:
            found = (moments.least > thresholds) * 1.0
            found[wanted] = distribution.exceedance(values, weights, thresholds)
            fields["exceedance"] = distribution.consistent_exceedance(found, thresholds, moments)
        return fields


def statistics_of(problem: Problem, quantity: Quantity) -> Statistics:
    """The statistics that a problem's config asks for."""
    output, rule, model = problem.config.output, problem.rule, problem.model
    sobol: Callable[[Floats], Fields] | None = None
    if output.sobol and len(model.variables) > 1:
        if design := problem.quadrature.design:
            sobol = sensitivity.PickFreezeIndices(design, problem.points, model.variables.laws)
        elif rule.axes:  # an unfinished sampling has neither
            weights = [axis.weights for axis in rule.axes]
            groups = list(model.variables.groups.values())
            sobol = partial(
                sensitivity.on_tensor_rule, weights=weights, groups=groups, used=model.used_groups
            )
    # A plateau at a threshold does not exceed it by noise, which is largest at a rare value.
    # Neither a loose τ nor far larger values elsewhere must move the threshold, though.
    rarest = math.prod(axis.weights.min() for axis in rule.axes if axis.counted)
    slack = quantity.noise
    if problem.entropy:
        slack = min(slack / math.sqrt(rarest), 1e-6 * quantity.size)
    at_zero = 0.0 if quantity.positive else slack
    thresholds = [c + min(slack, 1e-3 * abs(c) or at_zero) for c in quantity.thresholds]
    ansatz = problem.ansatz((-math.inf, math.inf))
    batches = (
        None if rule.axes else intervals.Batches.of(len(rule), problem.config.scheme.sequences)
    )
    return Statistics(
        ansatz,
        model.variables.laws,
        rule,
        output.quantiles,
        thresholds,
        quantity.noise,
        sobol,
        batches,
    )
