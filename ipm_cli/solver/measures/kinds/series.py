"""`series`: a measure's course at evenly spaced times."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Rows, maximum, minimum
from ipm_cli.config.problem.measures import Measurement
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.solver.measures.accumulators import Accumulator, Sample
from ipm_cli.solver.subdomain import Arrays, Subdomain

GREATEST, LATEST, LEAST = range(3)


class Series(Accumulator):
    """It also keeps the extremes over all steps, to tell whether those times miss a peak."""

    name = "series"
    initial: ClassVar = [-math.inf, 0.0, math.inf]

    def __init__(self, measure: Measurement, problem: Problem, subdomain: Subdomain | None) -> None:
        super().__init__(measure, problem, subdomain)
        self.times = np.linspace(0, problem.config.time.span, measure.table.samples)
        self._series = np.zeros((len(self.times), self.held.shape[2]))

    @staticmethod
    @inlined
    def update(sample: Sample, held: Rows) -> None:
        held[GREATEST] = maximum(held[GREATEST], sample.value)
        held[LATEST * sample.row] = sample.value
        held[LEAST * sample.row] = minimum(held[LEAST * sample.row], sample.value)

    def take(self, times: Floats, values: Floats, rows: Ints) -> None:
        if self.undefined_at == math.inf and np.isfinite(values).all():
            if times[1] == 0:
                self._series[0] = values[0, 0]
            self._resample(times, values[:, 0])
        super().take(times, values, rows)

    def _resample(self, times: Floats, values: Floats) -> None:
        """By straight lines from the latest row through the new ones."""
        part = slice(*self.times.searchsorted((times[0], times[-1]), "right"))
        if part.start == part.stop:
            return
        wanted, values = self.times[part], np.vstack([self.held[:, LATEST], values])
        after = np.searchsorted(times, wanted)
        left = (times[after] - wanted) / (times[after] - times[after - 1])
        self._series[part] = values[after] + left[:, None] * (values[after - 1] - values[after])

    def arrays(self, number: int) -> Arrays:
        return super().arrays(number) | {f"series_{number}": self._series}

    def at_nodes(self, time: float) -> Arrays:
        return {"node_values": self._series[self.times <= time, : len(self.problem.points)]}

    def warnings(self, time: float, noise: float) -> Iterator[str]:
        series, name = self.at_nodes(time)["node_values"], self.measure.name
        most, least = self.held[0, [GREATEST, LEAST], : series.shape[1]]
        missed = np.maximum(most - series.max(axis=0), series.min(axis=0) - least).max()
        if missed > TRUSTED * (most - least).max() + noise:
            yield (
                f"The series {name} misses a peak by {missed:.3g} between its times. "
                f"Raise measure.{name}.samples (now {len(self.times):,}); "
                'in_time = "max" misses none.'
            )
