"""Initial data u₀(x, ξ). Arrays have one row per place and one column per value of ξ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.lookups import Lookup
from ipm_cli.base.formulas.operations import Call
from ipm_cli.base.formulas.stack import Stack
from ipm_cli.grids.data import averaging
from ipm_cli.grids.data.polylines import Polylines
from ipm_cli.grids.line import Grid
from ipm_cli.probability.ranges import Range, Support

_COLUMNS = 64
_LEAST_PANELS = 256  # across the domain, so that a coarse grid misses no narrow bump
_FINE = 2**15  # cells; their edges lie far closer than the samples in those panels
_MOST_PANELS = 2**15  # in an outline, whose use is of fourth order


def formula_range(formula: Formula, support: Support, **along: tuple[float, float]) -> Range:
    """The range of a formula over the random variables and the intervals `along`."""
    return support.range_of(
        lambda values, checked: formula(values) if checked else formula.unchecked(values),
        formula.names,
        formula.fault,
        {name: interval for name, interval in along.items() if name in formula.names},
    )


@dataclass(frozen=True)
class InitialData(ABC):
    """u₀ on the domain of a grid."""

    grid: Any

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables in its formulas."""
        return frozenset().union(*(part.names for part in self.formulas))

    @property
    def formulas(self) -> list[Formula]:
        """All that it is made of."""
        values = (getattr(self, field.name) for field in fields(self))
        parts = (part for v in values for part in (v if isinstance(v, tuple) else [v]))
        return [part for part in parts if isinstance(part, Formula)]

    def times(self, other: Any) -> "InitialData":
        """The product with other data of its kind, which only a system has, for `averages`."""
        raise TypeError(f"{type(self).__name__} holds one quantity")

    @abstractmethod
    def fill(self, result: Floats, cells: Ints, xi: Values) -> Floats:
        """result ← the averages over the listed cells at each node, a small piece at a time."""

    @abstractmethod
    def samples(self, xi: Values) -> tuple[Values, Floats]:
        """Places all over the domain, and u₀ there."""

    @abstractmethod
    def windows(self, count: int, xi: Values) -> Floats:
        """The averages over a few parts of the domain."""

    @abstractmethod
    def typical(self, xi: Values) -> Floats:
        """Any value between the least and the greatest, for each ξ."""

    @abstractmethod
    def value_range(self, support: Support) -> Range:
        """The range of u₀ over the domain and the random variables."""


@dataclass(frozen=True)
class OnALine(InitialData):
    """u₀(x, ξ)."""

    grid: Grid

    @abstractmethod
    def as_formula(self) -> Formula:
        """The same function of x and ξ."""

    @abstractmethod
    def averages(self, left: Floats, right: Floats, xi: Values) -> Floats:
        """The averages of u₀ over [left, right]."""

    @abstractmethod
    def outline(self, xi: Values) -> Polylines:
        """u₀ from end to end of the domain: exact, or finely sampled."""

    def samples(self, xi: Values) -> tuple[Values, Floats]:
        outline = self.outline(xi)
        return {"x": outline.x}, outline.u

    def windows(self, count: int, xi: Values) -> Floats:
        edges = self.grid.position(np.linspace(0, 1, count + 1)[:, None] * self.grid.cells)
        return self.averages(edges[:-1], edges[1:], xi)

    def typical(self, xi: Values) -> Floats:
        return self.end_values(xi).mean(axis=0)

    def fill(self, result: Floats, cells: Ints, xi: Values) -> Floats:
        for first in range(0, result.shape[1], _COLUMNS):
            some = {name: values[first : first + _COLUMNS] for name, values in xi.items()}
            for part in chunks(len(cells), 8 * _COLUMNS):
                edges = (self.grid.position(cells[part, None] + side) for side in (0.0, 1.0))
                result[part, first : first + _COLUMNS] = self.averages(
                    next(edges), next(edges), some
                )
        return result

    def end_values(self, xi: Values) -> Floats:
        """u₀ at x_min and at x_max; at a jump there, its outer value."""
        return self.outline(xi).u[[0, -1]]


@dataclass(frozen=True)
class PiecewiseLinear(OnALine):
    """Straight lines between breakpoints whose places and values may be uncertain."""

    x: tuple[Formula, ...]
    u: tuple[Formula, ...]
    factors: tuple["PiecewiseLinear", ...] = ()

    def times(self, other: "PiecewiseLinear") -> "PiecewiseLinear":
        product = replace(self, factors=(*self.factors, other))
        vars(product)["_stacks"] = self._stacks  # slow to build, and wanted for every piece
        return product

    def as_formula(self) -> Formula:
        found = self.u[-1]
        for a, b, p, q in reversed(list(zip(self.x, self.x[1:], self.u, self.u[1:], strict=False))):
            piece = Formula.parse("where(x < b, p + (q - p)*(x - a)/(b - a), rest)")
            found = piece.substitute({"a": a, "b": b, "p": p, "q": q, "rest": found})
        first = {"a": self.x[0], "p": self.u[0], "rest": found}
        tree = Formula.parse("where(x < a, p, rest)").substitute(first).tree
        return replace(self.u[0], tree=tree, source=str([part.source for part in self.u]))

    @cached_property
    def _stacks(self) -> tuple[Stack, Stack]:
        return Stack(self.x), Stack(self.u)

    def _lines(self, xi: Values, checked: bool = True) -> Polylines:
        x, u = (stack(xi, checked) for stack in self._stacks)
        ordered = np.maximum.accumulate(x, axis=0)
        crossed = ordered - x > 1e-14 * np.abs(x).max(axis=0)
        if checked and crossed.any():
            point, column = np.argwhere(crossed)[0]
            place = "".join(f", {name} = {values[column]:.6g}" for name, values in xi.items())
            raise refuse(
                "initial_condition.x",
                [part.source for part in self.x],
                f"breakpoint {point + 1} lies left of an earlier one "
                f"(x = {x[point, column]:.6g}{place})",
                "Keep the breakpoints in rising order for every value of the random variables.",
            )
        return Polylines(ordered, u)

    def averages(self, left: Floats, right: Floats, xi: Values) -> Floats:
        return self._lines(xi).averages(left, right, *(f._lines(xi) for f in self.factors))

    def outline(self, xi: Values, checked: bool = True) -> Polylines:
        ends = np.array([self.grid.x_min]), np.array([self.grid.x_max])
        with np.errstate(all="ignore"):
            return self._lines(xi, checked).within(*ends)

    def value_range(self, support: Support) -> Range:
        blame = partial(refuse, "initial_condition.u", [part.source for part in self.u])
        return support.range_of(
            lambda *at: self.outline(*at).u, self.names, blame, cost=len(self.x)
        )


@dataclass(frozen=True, eq=False)
class Table(OnALine):
    """u₀(x) = scale · profile(x − shift), with straight lines between the rows of the profile."""

    profile: Polylines
    shift: Formula
    scale: Formula

    def as_formula(self) -> Formula:
        rows = Lookup.of("initial_condition", self.profile.x[:, 0], self.profile.u[:, 0])
        moved = rows.at("table", Call("-", ("x", self.shift.tree)))
        return replace(self.scale, tree=Call("*", (self.scale.tree, moved)))

    def averages(self, left: Floats, right: Floats, xi: Values) -> Floats:
        shift = self.shift(xi)
        return self.scale(xi) * self.profile.averages(left - shift, right - shift)

    def outline(self, xi: Values) -> Polylines:
        shift = self.shift(xi)
        part = self.profile.within(self.grid.x_min - shift, self.grid.x_max - shift)
        x = np.clip(part.x + shift, self.grid.x_min, self.grid.x_max)
        return Polylines(x, self.scale(xi) * part.u)

    def end_values(self, xi: Values) -> Floats:
        shift = self.shift(xi)[None]
        ends = [(self.grid.x_min, False), (self.grid.x_max, True)]
        return self.scale(xi) * np.vstack(
            [self.profile.values(x - shift, side) for x, side in ends]
        )

    def value_range(self, support: Support) -> Range:
        shift = formula_range(self.shift, support)
        seen = self.profile
        if not shift.cut:
            seen = seen.within(
                *np.array([[self.grid.x_min - shift.high], [self.grid.x_max - shift.low]])
            )
        scale = formula_range(self.scale, support)
        corners = np.outer([scale.low, scale.high], [seen.u.min(), seen.u.max()])
        return Range(float(corners.min()), float(corners.max()), scale.cut)


@dataclass(frozen=True)
class Expression(OnALine):
    """Any formula of x and the random variables."""

    u: Formula

    def as_formula(self) -> Formula:
        return self.u

    def times(self, other: "Expression") -> "Expression":
        return replace(self, u=self.u.times(other.u))

    def averages(self, left: Floats, right: Floats, xi: Values) -> Floats:
        if "x" not in self.u.names:
            return self.u(xi | {"x": left + right}).copy()
        varying, rest = self.u.split("x")
        shape, factor = varying.factors("x")
        if self.u.lookups() and shape.names == {"x"} != self.u.names:
            # A table has a kink in every row, and these need not be found again at each node.
            return Expression(self.grid, shape).averages(left, right, {}) * factor(xi) + rest(xi)
        panels = _LEAST_PANELS * np.max(right - left) / self.grid.length
        halvings = math.ceil(math.log2(max(1, 0.999 * panels)))  # round-off adds none
        size = self._size(xi)
        found = averaging.panels(self.u, "x", left, right, xi, size, halvings)
        return averaging.averages(found, *np.broadcast_shapes(left.shape, right.shape, size.shape))

    def _size(self, xi: Values) -> Floats:
        x = np.linspace(self.grid.x_min, self.grid.x_max, _LEAST_PANELS + 1)[:, None]
        sizes = np.abs(self.u.unchecked(xi | {"x": x}))
        return sizes.max(axis=0, where=np.isfinite(sizes), initial=0.0)

    def fill(self, result: Floats, cells: Ints, xi: Values) -> Floats:
        """On a fine grid, smooth data need only be known at the edges."""
        if self.grid.cells < _FINE or "x" not in self.u.names or self.u.lookups():
            return super().fill(result, cells, xi)
        size, is_sure = self._size(xi), np.empty(result.shape, dtype=bool)
        for part in chunks(len(cells), 8 * result.shape[1]):
            edges = np.sort(cells[part, None] + np.arange(-2, 4), axis=None)
            edges = edges[np.r_[True, edges[1:] > edges[:-1]]]  # `np.unique` takes far longer
            x = self.grid.position(edges.clip(0)[:, None] + 0.0)
            found = averaging.between_samples(self.u, "x", xi | {"x": x}, size)
            rows = np.searchsorted(edges, cells[part] - 2)
            result[part], is_sure[part] = (each[rows] for each in found)
        rest = np.flatnonzero(~is_sure.all(axis=1))
        found_there = super().fill(result[rest], cells[rest], xi)
        result[rest] = np.where(is_sure[rest], result[rest], found_there)
        return result

    def outline(self, xi: Values) -> Polylines:
        panels = min(2 * max(self.grid.cells, _LEAST_PANELS), _MOST_PANELS)
        count = panels if "x" in self.u.names else 1
        x = np.linspace(self.grid.x_min, self.grid.x_max, count + 1)[:, None]
        u = self.u(xi | {"x": x})
        return Polylines(np.broadcast_to(x, u.shape), u)

    def end_values(self, xi: Values) -> Floats:
        return self.u(xi | {"x": np.array([[self.grid.x_min], [self.grid.x_max]])})

    def value_range(self, support: Support) -> Range:
        return formula_range(self.u, support, x=(self.grid.x_min, self.grid.x_max))
