"""The statistics of a measure, from its values at the nodes."""

from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.methods.ansatz import Evaluator
from ipm_cli.results import distribution, intervals
from ipm_cli.results.statistics import Fields, Statistics


def between(evaluate: Evaluator, nodes: Fields, end: float) -> Floats:
    """A measure at other points, from its `node_values`.

    A time of arrival is infinite where it never comes, which nothing can interpolate. Where it
    does is told by its `margins`: by how much the condition was met or missed.
    """
    values = nodes["node_values"]
    if "margins" not in nodes:
        return evaluate(values)
    latest = values.max(axis=1, keepdims=True, where=values < np.inf, initial=0.0)
    earliest = np.minimum(values.min(axis=1, keepdims=True), latest)
    beyond = np.minimum(latest + (latest - earliest) / 2, end)
    times = np.clip(evaluate(np.minimum(values, beyond)), earliest, beyond)
    margins = nodes["margins"]
    ends = margins.min(axis=1, keepdims=True), margins.max(axis=1, keepdims=True)
    return np.where(np.clip(evaluate(margins), *ends) > 0, times, np.inf)


@dataclass(frozen=True)
class MeasureStatistics:
    """Those of any quantity, but for a time that may never come.

    That has a `probability`. Its mean and std are those given that it comes, and its Sobol indices
    count never as the `end`.
    """

    plain: Statistics
    end: float

    def spread_out(self, nodes: Fields) -> tuple[Floats, Floats]:
        """The values from which quantiles and exceedance are counted, and their weights."""
        own = {name: values[:, : len(self.plain.rule)] for name, values in nodes.items()}
        if "margins" not in own:
            return self.plain.spread_out(own["node_values"])
        refine, weights = self.plain.fine
        return between(refine, own, self.end), weights

    def __call__(self, nodes: Fields) -> Fields:
        """With a row for each of theirs."""
        values = nodes["node_values"]
        found = self.plain(np.minimum(values, self.end) if "margins" in nodes else values)
        for name in (name for name in found if name.startswith("sobol")):
            found[name] = np.nan_to_num(found[name])  # no input matters where nothing varies
        return self._of_arrivals(nodes, found) if "margins" in nodes else found

    def _of_arrivals(self, nodes: Fields, found: Fields) -> Fields:
        comes = nodes["node_values"][:, : len(self.plain.rule)] < np.inf
        found["probability"], never = np.where(comes.all(axis=1), 1.0, 0.0), ~comes.any(axis=1)
        for name, value in {"mean": np.inf, "quantiles": np.inf, "exceedance": 1.0}.items():
            if name in found:
                found[name][never] = value
        doubtful = np.flatnonzero(~never & ~comes.all(axis=1))
        for part in chunks(len(doubtful), len(self.plain.fine[1]) if len(doubtful) else 1):
            rows = doubtful[part]
            for name, values in self._if_doubtful({n: a[rows] for n, a in nodes.items()}).items():
                found[name][rows] = values
        if (plain := self.plain).batches:
            times = nodes["node_values"][:, : len(plain.rule)]
            found |= intervals.of_samples(
                found, times, plain.thresholds, plain.levels, plain.batches
            )
        return found

    def _if_doubtful(self, nodes: Fields) -> Fields:
        times, weights = self.spread_out(nodes)
        shares = np.where(times < np.inf, weights, 0.0)
        probability, finite = shares.sum(axis=1), np.minimum(times, self.end)
        shares /= np.maximum(probability, 1e-300)[:, None]
        mean = (shares * finite).sum(axis=1)
        found = {
            "probability": np.minimum(probability, 1.0),
            "mean": np.where(probability > 0, mean, np.inf),
            "std": np.sqrt((shares * (finite - mean[:, None]) ** 2).sum(axis=1)),
        }
        if levels := self.plain.levels:
            found["quantiles"] = distribution.quantiles(times, weights, levels, steps=True)
        if thresholds := self.plain.thresholds:
            found["exceedance"] = distribution.exceedance(times, weights, thresholds)
        return found
