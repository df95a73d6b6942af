"""`max`, `min` and `final`: one value out of a measure's course."""

import math
from collections.abc import Iterator
from typing import ClassVar

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Mask, Rows, bits, select
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.solver.measures.accumulators import KEPT, Accumulator, Sample

TIME = 1  # the slot for when it was reached


@inlined
def _keep(sample: Sample, held: Rows, further: Mask) -> None:
    if bits(further):
        held[KEPT] = select(further, sample.value, held[KEPT])
        held[TIME * sample.row] = select(further, sample.end, held[TIME * sample.row])


class Maximum(Accumulator):
    """The greatest value."""

    name, ignores_repeats = "max", True
    initial: ClassVar = [-math.inf, 0.0]

    @staticmethod
    @inlined
    def update(sample: Sample, held: Rows) -> None:
        _keep(sample, held, sample.value > held[KEPT])

    def notes(self) -> Iterator[str]:
        if not (self.is_followed and self.measure.table.shape == "number"):
            return
        weights, end = self.problem.rule.weights, self.problem.config.time.span
        if (late := weights @ (self.held[0, TIME, : len(weights)] == end)) > TRUSTED:
            yield (
                f"With probability {late:.2g}, {self.measure.name} is reached only at time.end, so "
                "a longer run may go beyond it."
            )


class Minimum(Maximum):
    """The least value."""

    name = "min"
    initial: ClassVar = [math.inf, 0.0]

    @staticmethod
    @inlined
    def update(sample: Sample, held: Rows) -> None:
        _keep(sample, held, sample.value < held[KEPT])


class Final(Maximum):
    """It is given only the last state."""

    name, is_followed = "final", False
