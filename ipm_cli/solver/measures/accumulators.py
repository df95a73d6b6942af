"""Accumulators keep something of a measure's course at every node. Each kind is a subclass."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel, switch
from ipm_cli.base.compiled.lanes import LANES, Lanes, bits, local_rows, padded, rows
from ipm_cli.base.discovery import beside, classes_in
from ipm_cli.config.problem.measures import Measurement
from ipm_cli.config.problem.problem import Problem
from ipm_cli.solver.subdomain import Arrays, Subdomain

KEPT = 0  # the first slot has the measure itself


class Sample(NamedTuple):
    """A measure's value after one step, at a vector of nodes. The first step has no length."""

    value: Lanes
    start: float
    end: float
    is_mean: bool  # over the step, as a `flow` is; else it is taken as linear between two steps
    row: int  # the vectors from one slot to the next


class Accumulator:
    """`held` is (rows, slots, nodes). A field has the rank's rows; any other has one, on all ranks.

    The compiled `update` takes a `Sample`, and the first slot at its nodes.
    """

    name: ClassVar[str]
    initial: ClassVar[list[float]]  # of each slot
    is_followed: ClassVar[bool] = True  # whether it needs every step
    ignores_repeats: ClassVar[bool] = False  # whether a value that stays the same changes nothing
    update: ClassVar[Any]
    rows: slice

    def __init__(self, measure: Measurement, problem: Problem, subdomain: Subdomain | None) -> None:
        """Without a subdomain it stands for several solves, whose fields stay on disk."""
        self.measure, self.problem = measure, problem
        count, self.rows = (len(subdomain.places), subdomain.inner) if subdomain else (0, slice(0))
        if measure.table.shape != "field":
            count, self.rows = 1, slice(None)
        self.held = np.tile(np.c_[self.initial], (count, 1, padded(len(problem.points))))
        self.times = np.zeros(0)  # of its rows in a result, if it is a series
        self.undefined_at, self._number = math.inf, kinds().index(type(self))

    def take(self, times: Floats, values: Floats, rows: Ints) -> None:
        """The values (steps, rows, nodes) at all `times` but the first, which is the latest's.

        For a field they are those of the given rows.
        """
        if self.undefined_at == math.inf:
            values = values.view()
            values.flags.writeable = False  # as a formula's value is, so that one kernel serves
            fixed = self._number, self.measure.reads_flow
            rows = rows if self.measure.table.shape == "field" else np.arange(1)
            self.undefined_at = accumulate(*fixed, times, values, self.held, rows)

    def arrays(self, number: int) -> Arrays:
        """For a checkpoint, in which it is the accumulator of this number."""
        return {f"measure_{number}": self.held}

    def at_nodes(self, time: float) -> Arrays:
        """What a result stores at the nodes so far: a row per cell or time, or a single one."""
        return {"node_values": self.held[:, KEPT, : len(self.problem.points)]}

    def size_factor(self) -> float:
        """Its round-off over that of the value; 0 if its own values tell that."""
        return 1.0

    def review(self, values: Floats) -> None:
        """See some rows of its `node_values`. All come before `notes` and `warnings`."""

    def notes(self) -> Iterable[str]:
        """On what may be misread."""
        return []

    def warnings(self, time: float, noise: float) -> Iterable[str]:
        """Those that need no further solve."""
        return []


def kinds() -> tuple[type[Accumulator], ...]:
    """The subclasses in the folder `kinds`."""
    return classes_in(beside(Accumulator, "kinds"), Accumulator)


def accumulator_class(measure: Measurement) -> type[Accumulator]:
    """The kind that a measure asks for."""
    return next(kind for kind in kinds() if kind.name == measure.table.in_time)


def accumulator_of(
    measure: Measurement, problem: Problem, subdomain: Subdomain | None
) -> Accumulator:
    """A new one."""
    return accumulator_class(measure)(measure, problem, subdomain)


_update = switch(lambda _: [kind.update for kind in kinds()])


@kernel
def accumulate(
    kind: int, is_mean: bool, times: Floats, values: Floats, held: Floats, listed: Ints
) -> float:
    """The compiled part of `Accumulator.take`. Returns the time of a NaN, or else infinity."""
    width, read = held.shape[2] // LANES, local_rows()
    for step in range(len(values)):
        for row in range(len(listed)):
            for i in range(width):
                for lane in range(LANES):  # they may have any strides
                    read[0, lane] = values[step, row, i * LANES + lane]
                if bits(~(abs(read[0]) < math.inf)):
                    return times[step + 1]
                sample = Sample(read[0], times[step], times[step + 1], is_mean, width)
                _update(sample, kind, rows(held[listed[row]]) + i)
    return math.inf
