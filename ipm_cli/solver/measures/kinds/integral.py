"""`integral`: the integral of a measure over time."""

from typing import ClassVar

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Rows
from ipm_cli.solver.measures.accumulators import KEPT, Accumulator, Sample

LATEST = 1


class Integral(Accumulator):
    """By the trapezoidal rule over the steps, or exactly if the values are their means."""

    name = "integral"
    initial: ClassVar = [0.0, 0.0]

    @staticmethod
    @inlined
    def update(sample: Sample, held: Rows) -> None:
        dt, latest = sample.end - sample.start, held + LATEST * sample.row
        held[KEPT] += dt * sample.value if sample.is_mean else 0.5 * dt * (latest[0] + sample.value)
        latest[0] = sample.value

    def size_factor(self) -> float:
        return self.problem.config.time.span
