"""The uniform grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Grid:
    """`cells` equal cells on [x_min, x_max]."""

    x_min: float
    x_max: float
    cells: int

    axes = ("x",)
    names = ("left", "right")  # of the ends

    @property
    def length(self) -> float:
        """x_max − x_min."""
        return self.x_max - self.x_min

    @property
    def middle(self) -> float:
        """Halfway between the ends."""
        return self.x_min + self.length / 2

    @cached_property
    def dx(self) -> float:
        """The width of a cell."""
        return self.length / self.cells

    def position(self, index: Floats) -> Floats:
        """x at a distance of `index` cells from the left end."""
        return np.minimum(self.x_min + self.length * index / self.cells, self.x_max)

    def edges(self) -> Floats:
        """Of all cells."""
        return self.position(np.arange(self.cells + 1.0))

    def edges_of(self, cells: Ints) -> tuple[Ints, Ints]:
        """The numbers of some cells' edges, rising; and where each cell's first is among them."""
        edges = np.union1d(cells, cells + 1)
        return edges, np.searchsorted(edges, cells)

    @property
    def centres(self) -> Floats:
        """The middle of every cell."""
        return self.position(np.arange(self.cells) + 0.5)

    @property
    def sizes(self) -> Floats:
        """The width of every cell."""
        return np.broadcast_to(self.dx, self.cells)

    @property
    def extent(self) -> tuple[float, float]:
        """The two ends."""
        return self.x_min, self.x_max

    def places(self, cells: Ints) -> dict[str, Floats]:
        """The coordinate of some centres, as formulas read it: a column."""
        return {"x": self.position(cells + 0.5)[:, None]}

    def corner_places(self, cells: Ints) -> dict[str, Floats]:
        """The coordinate of their edges: a row for each."""
        return {"x": self.position(cells[:, None] + [0, 1])}

    def samples(self, count: int) -> dict[str, Floats]:
        """Points from end to end."""
        return {"x": np.linspace(self.x_min, self.x_max, count)[:, None]}

    def cell_at(self, x: float) -> int | None:
        """The cell that holds a point, or None. An edge belongs to the cell on its right."""
        if not self.x_min <= x <= self.x_max:
            return None
        return min(int((x - self.x_min) / self.dx + 1e-9), self.cells - 1)

    def locate(self, points: Floats) -> tuple[Ints, np.ndarray]:
        """The nearest cell to each point, which is a row, and whether it holds the point."""
        index = np.floor((points[:, 0] - self.x_min) / self.dx).astype(int)
        return index.clip(0, self.cells - 1), (index >= 0) & (index < self.cells)

    def neighbours(self, cells: Ints) -> Ints:
        """A row for each cell; at an end, it stands for its own neighbour."""
        return (cells[:, None] + [-1, 1]).clip(0, self.cells - 1)

    def border(self, name: str) -> tuple[Ints, Floats, Floats, Floats]:
        """An end's cell, place, outward normal and weight, as `Plane.border` gives them."""
        side = self.names.index(name)
        cell, x, normal = side * (self.cells - 1), self.extent[side], 2.0 * side - 1
        return np.array([cell]), np.array([[x]]), np.array([[normal]]), np.ones(1)
