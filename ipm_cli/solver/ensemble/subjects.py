"""What plain solves are compared with: a quantity in one snapshot, or a measure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.results.measure_statistics import between
from ipm_cli.results.scratch import ALL
from ipm_cli.results.spool import TIMELESS
from ipm_cli.solver.ensemble.solutions import key_of
from ipm_cli.solver.measures.outcomes import MeasureOutcome
from ipm_cli.solver.record import Record


@dataclass(frozen=True, eq=False)
class Subject:
    """It has a row for each cell or time, or a single one. For the leading rank."""

    record: Record
    quantity: Quantity
    snapshot: int = TIMELESS
    measure: MeasureOutcome | None = None
    part: str = "node_values"  # of a measure; or the `margins` of an arrival

    @property
    def is_map(self) -> bool:
        """Whether its rows are the cells."""
        return not self.measure or self.measure.table.shape == "field"

    @property
    def is_judged(self) -> bool:
        """Of the snapshots only the last counts for `xi_error` and `grid_error`."""
        return self.snapshot >= len(self.record.findings.times) - 1

    def key(self, variant: str = "") -> str:
        """That of its values in plain solutions."""
        return key_of(self.quantity.name + variant, self.part if self.measure else self.snapshot)

    @cached_property
    def weights(self) -> Floats:
        """Of its rows. They add up to 1."""
        sizes = (
            self.record.problem.model.grid.sizes
            if self.is_map
            else np.ones(len(self.stored("mean")))
        )
        return sizes / sizes.sum()

    @property
    def is_a_time(self) -> bool:
        """Whether it may never come."""
        return bool(self.measure and self.measure.table.kind.is_a_time and self.part != "margins")

    @property
    def largest_error(self) -> float:
        """That which is left if a grid smooths everything away."""
        if self.measure:
            return self.quantity.size if self.part != "margins" else math.inf
        low, high = self.record.findings.seen[self.quantity.name]
        return (high - low) / 4

    def finite(self, values: Floats) -> Floats:
        """A time that never comes counts as the end."""
        return np.minimum(values, self.record.problem.settings.end if self.is_a_time else math.inf)

    def stored(self, name: str, rows: slice = ALL) -> Floats:
        """One of its fields in the result."""
        if self.measure and not self.is_map:
            return self.measure.fields[name][rows]
        return self.record.spool.read(self.snapshot, self.quantity, name, rows)

    def store(self, fields: dict[str, Floats], rows: slice = ALL) -> None:
        """Add some, or change some of their rows."""
        if not self.measure or self.is_map:
            self.record.spool.add(self.snapshot, rows, self.quantity, fields)
            return
        for name, values in fields.items():
            self.measure.fields.setdefault(name, values)[rows] = values

    @cached_property
    def ansatz(self) -> Ansatz:
        """What the result takes it to be between the nodes."""
        if self.measure:
            return self.measure.statistics.plain.ansatz
        return self.record.problem.ansatz(self.record.findings.seen[self.quantity.name])

    def pieces(self, points: Floats | None = None) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rows at a time, with the result at its nodes and at other points."""
        problem = self.record.problem
        at_nodes = self.ansatz.on_rule(problem.rule)
        evaluate = at_nodes if points is None else self.ansatz.at(points)
        for rows in chunks(len(self.weights), len(problem.rule)):
            states = self.stored(self.part if self.measure else self.ansatz.field, rows)
            nodes = found = self.finite(at_nodes(states))
            if points is not None:
                margins = {"margins": self.stored("margins", rows)} if self.is_a_time else {}
                found = self.finite(
                    between(evaluate, {"node_values": states} | margins, problem.settings.end)
                )
            yield rows, nodes, found


def subjects_of(record: Record) -> list[Subject]:
    """All of a finished run."""
    snapshots = range(len(record.findings.times))
    found = [
        Subject(record, q, snapshot) for q in record.problem.quantities for snapshot in snapshots
    ]
    return found + [
        Subject(record, measure.quantity, measure=measure) for measure in record.outcomes
    ]


def variation(values: Floats, weights: Floats) -> Floats:
    """Σ w |u − ū| for each row."""
    return np.abs(values - (values @ weights)[:, None]) @ weights
