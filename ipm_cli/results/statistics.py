"""Mean, standard deviation, quantiles, exceedance probabilities and Sobol indices of u(ξ)."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from ipm_cli.arrays import Floats, chunks, distinct_runs
from ipm_cli.random_space import rules
from ipm_cli.random_space.laws import Law
from ipm_cli.results.ansatz import Ansatz, Evaluator, Interpolant, MomentAnsatz, NearestSample

Fields = dict[str, Floats]

_SOBOL_GRID = 8192  # points in all, for the Sobol indices


def equally_likely(laws: Sequence[Law], rarest: float = 1.0) -> Floats:
    """Points of equal probability, with at least 8 of them in an event as rare as `rarest`."""
    least = min(9 + 2 * len(laws), 15)  # 2048 points for one variable, 32,768 from three on
    count = 2 ** int(np.clip(np.ceil(np.log2(8 / rarest)), least, 17))
    if len(laws) == 1:
        return laws[0].quantile((np.arange(count) + 0.5) / count)[:, None]
    return rules.sobol(laws, count, seed=0).points


def mean_and_std(values: Floats, weights: Floats) -> Fields:
    """From values at the nodes. The sum of squared moments would miss the higher modes."""
    reference = values[:, weights.argmax()]
    offsets = values - reference[:, None]
    shift = offsets @ weights
    return {"mean": reference + shift, "std": np.sqrt((offsets - shift[:, None]) ** 2 @ weights)}


def sobol_indices(values: Floats, weights: Sequence[Floats], noise: float) -> Fields:
    """Var E[u|ξᵢ]/Var u and E Var[u|ξ₋ᵢ]/Var u on a tensor rule; NaN where std ≤ `noise`."""
    joint = reduce(np.kron, weights)
    centred = values - (values @ joint)[:, None]
    variance = centred**2 @ joint
    centred = centred.reshape(-1, *map(len, weights))
    first, total = [], []
    for axis, own in enumerate(weights):
        others = reduce(np.kron, [w for other, w in enumerate(weights) if other != axis])
        table = np.moveaxis(centred, axis + 1, -1).reshape(len(values), len(others), len(own))
        first.append((others @ table) ** 2 @ own)
        total.append((table - (table @ own)[..., None]) ** 2 @ own @ others)
    scale = np.divide(1, variance, out=np.full_like(variance, np.nan), where=variance > noise**2)
    return {
        "sobol_first": np.column_stack(first) * scale[:, None],
        "sobol_total": np.column_stack(total) * scale[:, None],
    }


class Statistics:
    """Computes all that a result stores about u(ξ). `noise` is the accuracy of the state."""

    def __init__(
        self,
        ansatz: Ansatz,
        laws: Sequence[Law],
        rule: rules.Rule,
        levels: Sequence[float],
        thresholds: Sequence[float],
        noise: float,
    ) -> None:
        # A plateau at a threshold does not exceed it by noise. A loose τ must not move it, though.
        entropy = ansatz.entropy if isinstance(ansatz, MomentAnsatz) else None
        slack = min(noise, 1e-6 * entropy.width) if entropy else noise
        self._levels, self._thresholds = levels, [c + slack for c in thresholds]
        own = ansatz.on_rule(rule)
        self._parts: list[tuple[int, Evaluator, Callable[[Floats], Fields]]] = [
            (len(rule), own, lambda u: mean_and_std(u, rule.weights))
        ]
        if isinstance(ansatz, NearestSample) and (levels or thresholds):
            self._parts.append((len(rule), own, self._distribution))
        elif levels or thresholds:
            points = equally_likely(laws, min((min(q, 1 - q) for q in levels), default=1))
            self._parts.append((len(points), ansatz.at(points), self._distribution))
        if len(laws) > 1:
            grid = rule
            if not isinstance(ansatz, Interpolant) and (len(laws) <= 3 or not rule.axes):
                count = max(2, round(_SOBOL_GRID ** (1 / len(laws))))
                axes = [
                    rules.fine(law, count)
                    if len(laws) == 2
                    else rules.gauss(law, int(min(count, law.capacity)), 1)
                    for law in laws
                ]
                grid = rules.tensor(axes)
            weights = [axis.weights for axis in grid.axes]
            at = ansatz.detrended_at if isinstance(ansatz, NearestSample) else ansatz.at
            evaluate = own if grid is rule else at(grid.points)
            self._parts.append((len(grid), evaluate, lambda u: sobol_indices(u, weights, noise)))

    def __call__(self, states: Floats) -> Fields:
        """The statistics of the given cells."""
        firsts, runs = distinct_runs(states)
        fields: Fields = {}
        for size, evaluate, summarise in self._parts:
            pieces = [
                summarise(evaluate(states[firsts[part]])) for part in chunks(len(firsts), size)
            ]
            for name in pieces[0]:
                fields[name] = np.concatenate([piece[name] for piece in pieces])[runs]
        return fields

    def _distribution(self, values: Floats) -> Fields:
        fields = {}
        if self._levels:
            fields["quantiles"] = np.quantile(np.sort(values), self._levels, 1, method="hazen").T
        if self._thresholds:
            fields["exceedance"] = np.column_stack([(values > c).mean(1) for c in self._thresholds])
        return fields
