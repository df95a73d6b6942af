"""The measures of a run as its result holds them: statistics, and reasons to doubt those."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.bounds import round_off
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.config.problem.quantities import Quantity, measured_quantity
from ipm_cli.results.measure_statistics import MeasureStatistics
from ipm_cli.results.statistics import Fields, statistics_of
from ipm_cli.solver.measures.observer import Tally
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.subdomain import Pieces

_OF_A_NUMBER = ("mean", "std", "probability", "quantiles", "exceedance", "sobol")
_FEWEST_NODES, _FEWEST_SAMPLES = 3, 10  # at which an arrival comes; the first along each variable


class Answer:
    """One measure. Every rank makes it; only the leading one has `fields`."""

    def __init__(self, simulation: Simulation, tally: Tally) -> None:
        self._measuring, self._problem, self.tally = simulation.measuring, simulation.problem, tally
        self.name, self.table = tally.measure.name, tally.measure.table
        self.nodes = self._measuring.answer(tally, simulation.clock.time)
        self.fields: Fields = {}  # unless it has a row per cell, which goes to the spool
        self.xi_error: float | None = None
        values = self.nodes["node_values"][tally.rows]
        largest = np.abs(values).max(where=np.isfinite(values), initial=0.0)
        own = float(largest), float(np.isinf(values).any())
        self.largest, self._sometimes_never = simulation.stepper.subdomain.ranks.greatest(*own)
        self._end = self._problem.config.time.span
        rare = self._rare_arrivals(values) if self.table.in_time == "first" else 0
        self._rare = simulation.stepper.subdomain.ranks.sums(rare)[0]

    @property
    def defined(self) -> bool:
        """Whether its formula always had a value."""
        return self.tally.undefined_at == math.inf

    @cached_property
    def quantity(self) -> Quantity:
        """Its size is that of its values less any offset, or of its linear terms if they cancel."""
        problem, first = self._problem, self._problem.quantities[0]
        spans = {name: problem.bounds or (0.0, size) for name, size in problem.sizes.items()}
        usual = {name: np.linspace(low, high, 5) for name, (low, high) in spans.items()}
        terms, steepest = self._terms(dict.fromkeys(usual, np.zeros(1))), self._terms(usual)
        size = max(min(self.largest, steepest or math.inf), terms)
        noise = size * first.noise / first.size if first.size else 0.0
        noise = max(noise, 1e3 * round_off((0.0, self.largest)))
        return replace(measured_quantity(problem.config, self.name), noise=noise, size=size)

    def _terms(self, values: Fields) -> float:
        """How far it moves with the quantities' sizes, by its slopes at some values of those."""
        problem, measure, terms = self._problem, self.tally.measure, 0.0
        at = {name: column[:1] for name, column in measure.terms.at.items()} | {"t": 0.0}
        at |= problem.model.variables.at(problem.points[:1]) | values
        for name in sorted(measure.value.names & problem.sizes.keys()):
            slopes = np.abs(measure.value.derivative(name).unchecked(at))
            terms += problem.sizes[name] * slopes.max(where=np.isfinite(slopes), initial=0.0)
        in_time = {"integral": self._end, "first": 0.0}.get(self.table.in_time, 1.0)
        return float(terms * measure.extent * in_time)

    @cached_property
    def statistics(self) -> MeasureStatistics:
        """As the config asks for them."""
        problem = self._problem
        ansatz = problem.method.nodal_ansatz((-math.inf, math.inf))
        plain = replace(statistics_of(problem, self.quantity), ansatz=ansatz)
        return MeasureStatistics(plain, problem.config.time.span)

    def pieces(self, more: Fields | None = None) -> Pieces:
        """Its node values, and more arrays with the same rows, on the leading rank."""
        return self._measuring.gather(self.tally, self.nodes | (more or {}))

    def described(self, nodes: Fields) -> Fields:
        """All that a result stores for some rows."""
        count = len(self._problem.rule)
        return self.statistics(nodes) | {name: values[:, :count] for name, values in nodes.items()}

    @property
    def times(self) -> Floats:
        """Those of a series so far."""
        return self.tally.times[: len(self.nodes["node_values"])]

    def record(self) -> dict[str, Any]:
        """For the JSON object, of a measure that is one number."""
        each = ((name, v) for name, v in self.fields.items() if name.startswith(_OF_A_NUMBER))
        found: dict[str, Any] = {name: values[0].tolist() for name, values in each}
        keys: dict[str, dict[str, Any]] = {
            "quantiles": {"levels": self._problem.config.output.quantiles},
            "exceedance": {"thresholds": self.table.thresholds},
            "sobol_first": {"variables": list(self._problem.config.random)},
        }
        for name in (name for name in keys if name in found):
            found |= keys[name]
        return found | {"xi_error": self.xi_error}

    def notes(self) -> Iterator[str]:
        """On what may be misread."""
        if self._rare and self.table.shape == "field":
            yield (
                f"In {self._rare:,} cell{'s' * (self._rare > 1)} at the edge of its reach, "
                f"{self.name} comes at too few nodes for its mean and std. Read them beside its "
                "probability."
            )
        if self.table.shape == "number" and self.table.in_time in ("max", "min"):
            weights = self._problem.rule.weights
            if (late := weights @ (self.tally.held[0, 1, : len(weights)] == self._end)) > TRUSTED:
                yield (
                    f"With probability {late:.2g}, {self.name} is reached only at time.end, so a "
                    "longer run may go beyond it."
                )

    def _rare_arrivals(self, times: Floats) -> int:
        """The rows in which it comes at too few nodes to tell how its time varies.

        The check counts never too, and misses that.
        """
        rule, used = self._problem.rule, self._problem.model.used
        comes = times[:, : len(rule)] < math.inf
        comes = comes[comes.any(axis=1) & ~comes.all(axis=1)]
        if not rule.axes:
            return int((comes.sum(axis=1) < _FEWEST_SAMPLES).sum())
        comes = comes.reshape(len(comes), *(len(axis.nodes) for axis in rule.axes))
        rare = np.zeros(len(comes), dtype=bool)
        for axis in (axis for axis in used if not rule.axes[axis].counted):
            others = tuple(1 + other for other in range(len(rule.axes)) if other != axis)
            rare |= comes.any(axis=others).sum(axis=1) < _FEWEST_NODES
        return int(rare.sum())

    def warnings(self) -> Iterator[str]:
        """Those that need no further solve."""
        key, tally = f"measure.{self.name}", self.tally
        if self._rare and self.table.shape == "number":
            more = "moments.points" if self._problem.rule.axes else "scheme.samples"
            yield (
                f"{key} comes at too few nodes for its mean and std, which may be far off. Raise "
                f"{more}, or time.end."
            )
        if not self.defined:
            when = "" if self._problem.settings.steady else f" at t = {tally.undefined_at:.6g}"
            yield (
                f"{key} is left out, since {self.table.value} is NaN or infinite{when}. Guard the "
                "formula with where(…) or max(…), and run again."
            )
        elif self.table.in_time == "first" and max(self.table.thresholds, default=0) > self._end:
            if self._sometimes_never:
                yield (
                    f"{key}.thresholds reach beyond time.end = {self._end:g}. All that has not "
                    "come by then counts as later, so P(> c) is only an upper bound there."
                )
        elif self.table.shape == "series":
            series, (most, _, least) = self.nodes["node_values"], tally.held[0]
            most, least = most[: series.shape[1]], least[: series.shape[1]]
            missed = np.maximum(most - series.max(axis=0), series.min(axis=0) - least).max()
            if missed > TRUSTED * (most - least).max() + self.quantity.noise:
                yield (
                    f"The series {self.name} misses a peak by {missed:.3g} between its times. "
                    f"Raise {key}.samples (now {len(tally.times):,}); "
                    'in_time = "max" misses none.'
                )


def answers_of(simulation: Simulation) -> list[Answer]:
    """Up to the present time."""
    return [Answer(simulation, t) for t in simulation.measuring.tallies(simulation.clock.time)]
