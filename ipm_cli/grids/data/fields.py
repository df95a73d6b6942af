"""A formula as data on any grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.initial_data import Expression, InitialData, OnALine, formula_range
from ipm_cli.grids.data.plane_averages import fill_averages
from ipm_cli.grids.line import Grid
from ipm_cli.probability.ranges import Range, Support

SAMPLES = 2**14  # points of the plane at which data are sampled
_FINE_STAIRS = 64


@dataclass(frozen=True)
class Field(InitialData):
    """Data in the plane. They may stand for a `profile` along x."""

    u: Formula
    profile: OnALine | None = None
    thorough: bool = False  # whether what is far smaller than a cell must be found

    def times(self, other: "Field") -> "Field":
        return replace(self, u=self.u.times(other.u))

    def _on_a_line(self) -> tuple[Expression, int] | None:
        """The same data, if pixels have them along one axis only; and that axis."""
        axes = self.u.names & {"x", "y"}
        if (
            not self.grid.alike
            or len(axes) != 1
            or self.u.rasters()
            or self.grid.inside is not None
        ):
            return None
        if axes == {"x"}:
            return Expression(self.grid.lattice.x, self.u), 1
        return Expression(self.grid.lattice.y, self.u.substitute({"y": Formula.parse("x")})), 0

    def fill(self, result: Floats, cells: Ints, xi: Values) -> Floats:
        if not self.u.names & {"x", "y"}:
            result[:] = self.u(xi)
        elif along := self._on_a_line():
            places = np.divmod(cells, self.grid.lattice.x.cells)[along[1]]
            distinct, each = np.unique(places, return_inverse=True)
            found = np.empty((len(distinct), result.shape[1]))
            result[:] = along[0].fill(found, distinct, xi)[each]
        else:
            fill_averages(result, self.u, self.grid, cells, xi, self.thorough)
        return result

    def samples(self, xi: Values) -> tuple[Values, Floats]:
        if self.profile:
            self.profile.outline(xi)  # refuses breakpoints that cross
        at = self.grid.samples(SAMPLES if self.u.names & {"x", "y"} else 1)
        return at, self.u(xi | at)

    def windows(self, count: int, xi: Values) -> Floats:
        if along := self._on_a_line():
            return along[0].windows(count, xi)
        values = self.u(xi | self.grid.samples(count * 256))
        found = values.reshape(count, 256, -1).mean(axis=1)
        moves = any(b.names & {"x", "y"} and b.names & xi.keys() for b in self.u.branches())
        # A jump that passes only a few of the points would look like a rare event.
        rough = moves and len(np.unique(found.T, axis=0)) < _FINE_STAIRS
        return found[:, :1] + 0 * found if rough else found

    def typical(self, xi: Values) -> Floats:
        return self.u(xi | self.grid.samples(1))[0]

    def value_range(self, support: Support) -> Range:
        if self.grid.alike and self.grid.inside is None and not self.u.rasters():
            extent = self.grid.extent
            return formula_range(self.u, support, x=extent[:2], y=extent[2:])
        at = {
            name: values[:: SAMPLES // 256] for name, values in self.grid.samples(SAMPLES).items()
        }
        return support.range_of(
            lambda xi, checked: (self.u if checked else self.u.unchecked)(
                {name: np.ravel(values) for name, values in xi.items()} | at
            ),
            self.u.names - at.keys(),
            self.u.fault,
            cost=256,
        )


def field_of(formula: Formula, grid: Any, thorough: bool = False) -> InitialData:
    """A formula of the coordinates and ξ, as data."""
    return (
        Expression(grid, formula)
        if isinstance(grid, Grid)
        else Field(grid, formula, thorough=thorough)
    )


def cell_averages(data: InitialData | Formula, grid: Any, cells: Ints, xi: Values) -> Floats:
    """Of data or of a formula, with a row per listed cell and a column per node."""
    data = field_of(data, grid) if isinstance(data, Formula) else data
    shape = len(cells), len(next(iter(xi.values())))
    if not data.names & xi.keys():
        xi = {name: values[:1] for name, values in xi.items()}
        return np.broadcast_to(data.fill(np.empty((len(cells), 1)), cells, xi), shape)
    return data.fill(np.empty(shape), cells, xi)


def held_above(data: InitialData, least: Floats, means: Floats, cells: Ints, xi: Values) -> Floats:
    """The `means` of data, raised to `least`. Each piece that a map cuts off is raised apart."""
    if not (isinstance(data, Field) and any(sheet.jumps for sheet, _ in data.u.rasters())):
        return np.maximum(means, least)
    found = np.empty(means.shape)
    fill_averages(found, data.u, data.grid, cells, xi, least=np.broadcast_to(least, means.shape))
    return np.maximum(found, least)
