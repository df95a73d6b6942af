"""A result at one time, and the values of it and of the exact solution that figures show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ipm_cli.arrays import Floats, chunks
from ipm_cli.config.settings import Labels
from ipm_cli.errors import blaming, refuse
from ipm_cli.exact.solution import exact_averages, may_be_exact, values_per_point
from ipm_cli.grids.line import Grid
from ipm_cli.plots.naming import result_labels
from ipm_cli.random_space.space import Variables
from ipm_cli.results.result import Snapshots
from ipm_cli.studies.quantities import chosen_quantity

_PHYSICS = ("equation.", "random", "initial_condition.", "domain.", "data.")
_GROUND = ("equation.bed", "random", "domain.x_", "data.")
_CHARACTERISTICS = 1024  # about as many as an exact solution follows for each ξ
_DISCRETISATION = ("equation.numerical_flux", "domain.cells")


@dataclass(frozen=True)
class View:
    """One snapshot of a result, under the label that it has in a legend."""

    result: Snapshots
    label: str
    snapshot: int = -1

    @property
    def time(self) -> float:
        """The time of the snapshot."""
        return float(self.result.times[self.snapshot])

    @property
    def grid(self) -> Grid:
        """The cells."""
        return self.result.model.grid

    @property
    def variables(self) -> Variables:
        """The random variables."""
        return self.result.model.variables

    @property
    def words(self) -> Labels:
        """The user's names for the axes."""
        return self.result.config.labels

    @property
    def subject(self) -> str:
        """The name and unit of the quantity."""
        return self.result.quantity.label

    @property
    def bounds(self) -> tuple[float, ...]:
        """u₋ and u₊, or nothing where no bounds are fixed."""
        return self.result.header.bounds if self.result.model.bounded else ()

    def field(self, name: str) -> Floats:
        """A stored field."""
        return self.result.field(name, self.snapshot)

    def cell_at(self, x: float) -> int:
        """The cell that holds x. An edge belongs to the cell on its right, despite round-off."""
        grid = self.grid
        if not grid.x_min <= x <= grid.x_max:
            problem = f"the domain is [{grid.x_min:g}, {grid.x_max:g}]"
            with blaming(self.result.path):
                raise refuse("--x", x, problem, "Give a position inside it.")
        return min(int((x - grid.x_min) / grid.dx + 1e-9), grid.cells - 1)

    def values(self, points: Floats, cells: slice | int = slice(None)) -> Floats:
        """u at the points: one row per cell, or a flat array for one cell."""
        states = self.result.states(self.snapshot)[cells]
        values = self.result.ansatz.at(points)(np.atleast_2d(states))
        return values[0] if states.ndim == 1 else values

    def exact(
        self, points: Floats, cells: slice | int = slice(None), grid: Grid | None = None
    ) -> Floats | None:
        """The exact cell averages in the shape of `values`, if a formula applies."""
        model, pieces = self.result.model, []
        if not may_be_exact(model):
            return None
        corners = values_per_point(model, points)
        for part in chunks(len(points), (grid or self.grid).cells + corners + _CHARACTERISTICS):
            piece = exact_averages(model, self.time, points[part], grid, self.result.quantity.name)
            if piece is None:
                return None
            pieces.append(piece[cells].copy())  # a view would keep every cell in memory
        return np.concatenate(pieces, axis=-1)

    def same_problem(self, other: "View") -> bool:
        """Whether the two have the same exact solution."""
        return self._agrees(other, _PHYSICS) and self.time == other.time

    def same_bed(self, other: "View") -> bool:
        """Whether the two have the same ground."""
        return self._agrees(other, _GROUND)

    def _agrees(self, other: "View", tables: tuple[str, ...]) -> bool:
        keys = (key for key, _, _ in self.result.config.differences(other.result.config))
        return not any(key.startswith(tables) and key not in _DISCRETISATION for key in keys)


def _one_quantity(paths: Sequence[Path], typed: str | None) -> list[Snapshots]:
    """The same quantity of every result, by default the first one's first."""
    results: list[Snapshots] = []
    for first in map(Snapshots, paths):
        with blaming(first.path):
            name = chosen_quantity(typed, first.quantities, first.config.equation.quantities)
        if results and (name := results[0].quantity.name) not in first.quantities:
            problem = f"this holds {', '.join(first.quantities)}, and {paths[0]} shows {name}"
            remedy = "Plot them apart, or give a --quantity that both hold."
            raise refuse("RESULT", str(first.path), problem, remedy)
        results.append(first if name == first.quantities[0] else first.of(name))
    return results


def open_views(
    paths: Sequence[Path], time: float | None = None, quantity: str | None = None
) -> list[View]:
    """Each result at a time, by default its last, labelled by what sets it apart."""
    results = _one_quantity(paths, quantity)
    labels = result_labels([result.config for result in results], paths)
    views = [View(r, label, r.snapshot_at(time)) for r, label in zip(results, labels, strict=True)]
    if len({view.time for view in views}) == 1:
        return views
    return [replace(v, label=f"{v.label} ({v.words.t} = {v.time:.6g})") for v in views]
