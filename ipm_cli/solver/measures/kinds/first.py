"""`first`: the time at which a condition first holds, which is infinite if it never does."""

import math
from collections.abc import Iterator
from typing import ClassVar

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Rows, bits, maximum, select
from ipm_cli.solver.measures.accumulators import KEPT, Accumulator, Sample
from ipm_cli.solver.subdomain import Arrays

LATEST, MARGIN = (
    1,
    2,
)  # the slots for the latest value and the greatest, which is above 0 if it held
_FEWEST_NODES, _FEWEST_SAMPLES = 3, 10  # at which an arrival comes; the first along each variable


class Arrival(Accumulator):
    """The time is interpolated within a step."""

    name, ignores_repeats = "first", True
    initial: ClassVar = [math.inf, -1.0, -math.inf]
    rare_rows, never = 0, False

    @staticmethod
    @inlined
    def update(sample: Sample, held: Rows) -> None:
        latest, margin = held + LATEST * sample.row, held + MARGIN * sample.row
        arrives = (sample.value > 0.0) & (margin[0] <= 0.0)
        if bits(arrives):
            share = latest[0] / (latest[0] - sample.value)
            time = sample.start + (sample.end - sample.start) * share
            held[KEPT] = select(arrives, time, held[KEPT])
        latest[0], margin[0] = sample.value, maximum(margin[0], sample.value)

    def at_nodes(self, time: float) -> Arrays:
        return super().at_nodes(time) | {
            "margins": self.held[:, MARGIN, : len(self.problem.points)]
        }

    def size_factor(self) -> float:
        return 0.0

    def review(self, values: Floats) -> None:
        """Count the rows in which it comes at too few nodes to tell how its time varies.

        The check counts never too, and misses that.
        """
        rule, used = self.problem.rule, self.problem.model.used
        comes = values[:, : len(rule)] < math.inf
        self.never |= not comes.all()
        comes = comes[comes.any(axis=1) & ~comes.all(axis=1)]
        rare = (comes.sum(axis=1) < _FEWEST_SAMPLES) & (not rule.axes)
        for axis in (axis for axis in used if rule.axes and not rule.axes[axis].counted):
            tensor = comes.reshape(len(comes), *(len(each.nodes) for each in rule.axes))
            others = tuple(1 + other for other in range(len(rule.axes)) if other != axis)
            rare |= tensor.any(axis=others).sum(axis=1) < _FEWEST_NODES
        self.rare_rows += int(rare.sum())

    def notes(self) -> Iterator[str]:
        if self.measure.table.shape == "field" and (rare := self.rare_rows):
            yield (
                f"In {rare:,} cell{'s' * (rare > 1)} at the edge of its reach, "
                f"{self.measure.name} comes at too few nodes for its mean and std. Read them "
                "beside its probability."
            )

    def warnings(self, time: float, noise: float) -> Iterator[str]:
        key, table = f"measure.{self.measure.name}", self.measure.table
        if table.shape == "number" and self.rare_rows:
            more = "moments.points" if self.problem.rule.axes else "scheme.samples"
            yield (
                f"{key} comes at too few nodes for its mean and std, which may be far off. Raise "
                f"{more}, or time.end."
            )
        end = self.problem.config.time.span
        if max(table.thresholds, default=0) > end and self.never:
            yield (
                f"{key}.thresholds reach beyond time.end = {end:g}. All that has not "
                "come by then counts as later, so P(> c) is only an upper bound there."
            )
