"""The measures of a run as its result holds them: statistics, and warnings."""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.problem.bounds import round_off
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import finer_rule
from ipm_cli.config.problem.quantities import Quantity, measured_quantity
from ipm_cli.config.validation.measures import FLOW
from ipm_cli.results.distribution import exceedance
from ipm_cli.results.measure_statistics import MeasureStatistics
from ipm_cli.results.statistics import NOTABLE_TAIL, Fields, statistics_of
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.measures.accumulators import Accumulator

_OF_A_NUMBER = ("mean", "std", "probability", "quantiles", "exceedance", "sobol")


class MeasureOutcome:
    """One measure, on the leading rank."""

    def __init__(self, problem: Problem, accumulator: Accumulator, findings: Findings) -> None:
        self._problem, self._time = problem, findings.time
        self.accumulator = copy(accumulator)  # which a run may yet go on with
        self.name, self.table = accumulator.measure.name, accumulator.measure.table
        self.fields: Fields = {}  # unless it has a row per cell, which goes to the spool
        self.xi_error: float | None = None
        self.grid_error: float | None = None
        self.is_sure = True  # of the last
        self.largest = findings.largest[self.name]
        self._undefined_at = findings.undefined_at.get(self.name, math.inf)
        self._sizes = {canonical_name(name): size for name, size in problem.sizes.items()}

    @property
    def defined(self) -> bool:
        """Whether its formula always had a value."""
        return self._undefined_at == math.inf

    @cached_property
    def quantity(self) -> Quantity:
        """Its size is that of its values less any offset, or of its linear terms if they cancel."""
        problem, first = self._problem, self._problem.quantities[0]
        spans = {name: problem.bounds or (0.0, size) for name, size in self._sizes.items()}
        usual = {name: np.linspace(low, high, 5) for name, (low, high) in spans.items()}
        terms, steepest = self._terms(dict.fromkeys(usual, np.zeros(1))), self._terms(usual)
        size = max(min(self.largest, steepest or math.inf), terms)
        noise = size * first.noise / first.size if first.size else 0.0
        noise = max(noise, 1e3 * round_off((0.0, self.largest)))
        return replace(measured_quantity(problem.config, self.name), noise=noise, size=size)

    def _terms(self, values: Fields) -> float:
        """How far it moves with the quantities' sizes, by its slopes at some values of those."""
        problem, measure, terms = self._problem, self.accumulator.measure, 0.0
        at = {name: column[:1] for name, column in measure.terms.at.items()} | {"t": 0.0, FLOW: 0.0}
        at |= problem.model.variables.at(problem.points[:1]) | values
        for name in sorted(measure.value.names & self._sizes.keys()):
            slopes = np.abs(measure.value.derivative(name).unchecked(at))
            terms += self._sizes[name] * slopes.max(where=np.isfinite(slopes), initial=0.0)
        return float(terms * measure.extent * self.accumulator.size_factor())

    @cached_property
    def statistics(self) -> MeasureStatistics:
        """As the config asks for them."""
        problem = self._problem
        ansatz = problem.method.nodal_ansatz((-math.inf, math.inf))
        plain = replace(statistics_of(problem, self.quantity), ansatz=ansatz)
        return MeasureStatistics(plain, problem.config.time.span)

    def described(self, nodes: Fields) -> Fields:
        """All that a result stores for some rows."""
        count = len(self._problem.rule)
        self.accumulator.review(nodes["node_values"])
        return self.statistics(nodes) | {name: values[:, :count] for name, values in nodes.items()}

    @property
    def times(self) -> Floats:
        """Those of a series so far."""
        return self.accumulator.times[: len(self.fields.get("node_values", ()))]

    def record(self) -> dict[str, Any]:
        """For the JSON object, of a measure that is one number."""
        each = ((name, v) for name, v in self.fields.items() if name.startswith(_OF_A_NUMBER))
        found: dict[str, Any] = {name: values[0].tolist() for name, values in each}
        keys: dict[str, dict[str, Any]] = {
            "quantiles": {"levels": self._problem.config.output.quantiles},
            "exceedance": {"thresholds": self.table.thresholds},
            "sobol_first": {"variables": list(self._problem.model.variables.groups)},
        }
        for name in (name for name in keys if name in found):
            found |= keys[name]
        error = found.get("mean_error") if math.isfinite(found["mean"]) else None
        errors = {"xi_error": self.xi_error, "grid_error": self.grid_error, "mean_error": error}
        return found | errors | {"unsure": not self.is_sure}

    def warnings(self) -> Iterable[str]:
        """Those that need no further solve."""
        if self.defined:
            return [*self.accumulator.warnings(self._time, self.quantity.noise), *self._on_tails()]
        when = "" if self._problem.settings.steady else f" at t = {self._undefined_at:.6g}"
        return [
            f"measure.{self.name} is left out, since {self.table.value} is NaN or infinite{when}. "
            "Guard the formula with where(…) or max(…), and run again."
        ]

    def _on_tails(self) -> Iterator[str]:
        """On a threshold that no node passes, or every one, but the outermost lead toward."""
        stored, problem = self.fields.get("exceedance"), self._problem
        is_plain = self.table.shape == "number" and not self.table.kind.is_a_time
        if stored is None or not (is_plain and problem.rule.axes):
            return
        plain = self.statistics.plain
        found = exceedance(
            plain.continued(self.fields["node_values"]), plain.fine[1], plain.thresholds
        )
        missed = np.abs(found - stored) * (stored % 1 == 0)
        if missed.max() > NOTABLE_TAIL:
            column = missed.argmax()
            remedy = finer_rule(problem.config, problem.rule, problem.model)
            yield (
                f"P({self.name} > {self.table.thresholds[column]:.15g}) is given as "
                f"{stored[0, column]:g}, since all nodes lie on one side. Their trend makes it "
                f"about {found[0, column]:.3f}. {remedy}."
            )
