"""A formula that knows the config key it came from, so that its errors can name it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError, refuse
from ipm_cli.base.formulas import calculus, operations, parser, separation
from ipm_cli.base.formulas.lookups import Callee


@dataclass(frozen=True)
class Formula:
    """A number or an expression, with the key and the value as the user wrote them."""

    tree: operations.Tree
    key: str
    source: float | str

    @staticmethod
    def parse(
        source: float | str,
        key: str = "",
        tables: Mapping[str, Callee] | None = None,
        plain: tuple[str, ...] = (),
    ) -> "Formula":
        """Read a number or a text. Raises `InputError` for bad syntax; names are not checked."""
        try:
            tree = parser.parse(source, tables, plain) if isinstance(source, str) else float(source)
        except InputError as error:
            raise InputError(replace(error.faults[0], key=key, value=source)) from None
        return Formula(tree, key, source)

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables that the formula uses."""
        return operations.names_in(self.tree)

    def lookups(self) -> list[tuple[operations.Column, "Formula"]]:
        """Each table that it calls: the column of arguments, and the formula that is put in."""
        found = (c.arguments for c in operations.calls(self.tree) if c.operation == "lookup")
        return [(cast(operations.Column, b), replace(self, tree=a)) for a, b, _ in found]

    def rasters(self) -> list[tuple[operations.Sheet, "Formula"]]:
        """Each raster that it calls, with the call."""
        found = (c for c in operations.calls(self.tree) if c.operation == "raster")
        return [(cast(operations.Sheet, c.arguments[2]), replace(self, tree=c)) for c in found]

    def fields(self) -> list[tuple[operations.Sheet, "Formula"]]:
        """Each random field that it calls, with the call."""
        found = (c for c in operations.calls(self.tree) if c.operation == "field")
        return [(cast(operations.Sheet, c.arguments[2]), replace(self, tree=c)) for c in found]

    @property
    def pixel(self) -> float:
        """The width of the finest pixels that it reads; infinite if it reads none."""
        return min((sheet.pixel for sheet, _ in self.rasters() + self.fields()), default=np.inf)

    def detail(self, along: str) -> float:
        """The width below which its fields have nothing new along a coordinate; 0 without any."""
        return min((s.pixel for s, call in self.fields() if along in call.names), default=0.0)

    def naming(self, calls: Mapping[str, list["Formula"]]) -> "Formula":
        """This formula with a name in place of each of some calls."""
        names: dict[Any, Any] = {c.tree: name for name, each in calls.items() for c in each}
        return replace(self, tree=separation.replaced(self.tree, names))

    def times(self, other: "Formula") -> "Formula":
        """The product, whose errors name this one."""
        return replace(self, tree=operations.Call("*", (self.tree, other.tree)))

    def split(self, name: str) -> tuple["Formula", "Formula"]:
        """The terms that depend on `name`, and the others."""
        inner, outer = calculus.split(self.tree, name)
        return replace(self, tree=inner), replace(self, tree=outer)

    def factors(self, name: str) -> tuple["Formula", "Formula"]:
        """The factors that depend on `name`, and the others."""
        inner, outer = calculus.factors(self.tree, name)
        return replace(self, tree=inner), replace(self, tree=outer)

    def separated(self, first: Set[str], second: Set[str]) -> list[tuple["Formula", "Formula"]]:
        """Pairs with the sum Σ a·b. No a has a name of `second`, and b has few of `first`."""
        terms = separation.separate(self.tree, first, second)
        return [(replace(self, tree=a), replace(self, tree=b)) for a, b in terms]

    def with_coefficients(
        self, first: Set[str], second: Set[str], label: str = "", whole: bool = False
    ) -> tuple["Formula", dict[str, "Formula"]]:
        """That sum with a name for each part that depends on `first` alone; and those parts."""
        tree, parts = separation.with_coefficients(self.tree, first, second, label, whole)
        return replace(self, tree=tree), {n: replace(self, tree=a) for n, a in parts.items()}

    def at(self, **values: float) -> "Formula":
        """This formula with numbers in place of some names."""
        return self.substitute({name: Formula.parse(value) for name, value in values.items()})

    def as_typed(self, name: str) -> str:
        """One of `names` in the user's spelling, for messages."""
        return parser.as_typed(name, str(self.source))

    def unchecked(self, values: Mapping[str, Any]) -> Floats:
        """The value in the shape that `values` broadcast to; NaN or infinite where undefined."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        return np.broadcast_to(operations.evaluate(self.tree, values), shape)

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """Like `unchecked`, but NaN and infinity are refused with the place where they arise."""
        result = self.unchecked(values)
        finite = np.isfinite(result)
        if finite.all():
            return result
        index = np.unravel_index(np.argmin(finite), result.shape)
        place = ", ".join(
            f"{self.as_typed(name)} = {np.broadcast_to(values[name], result.shape)[index]:{form}}"
            for name in sorted(self.names)
            for form in [".9g" if name in "xy" else ".6g"]  # a northing has seven digits
        )
        for sheet, call in self.rasters():
            if np.isnan(call.unchecked(values)[index]):
                raise self.fault(
                    f"data.{sheet.name} has no value" + f" at {place}" * bool(place),
                    "The place is NODATA or beyond the raster. Fill the raster there, check that "
                    "it has the domain's coordinates, or keep the domain within its data.",
                )
        what = "NaN" if np.isnan(result[index]) else "infinite"
        raise self.fault(
            f"the value is {what}" + (f" at {place}" if place else ""),
            "Change the formula, or the range of its variables, so that it stays finite.",
        )

    def fault(self, problem: str, remedy: str) -> InputError:
        """An error that blames this formula."""
        return refuse(self.key, self.source, problem, remedy)

    def derivative(self, name: str) -> "Formula":
        """The partial derivative by `name`."""
        return replace(self, tree=calculus.derivative(self.tree, name))

    def margin(self) -> "Formula":
        """A formula that is positive where this one is not 0; continuous if it is a comparison."""
        return replace(self, tree=calculus.margin(self.tree))

    def branches(self) -> list["Formula"]:
        """Formulas whose value changes at each kink, jump and pulse of this one."""
        return [replace(self, tree=tree) for tree in calculus.branches(self.tree)]

    def spread(self, lows: Mapping[str, Any], highs: Mapping[str, Any]) -> Floats:
        """By how much its value can differ within a box, at most."""
        least, greatest = calculus.enclosure(self.tree, lows, highs)
        return np.nan_to_num(greatest - least, nan=0.0, posinf=1e300)

    def centres(self) -> list["Formula"]:
        """Conditions that change at the middle of each smooth step or pulse, however narrow."""
        return [replace(self, tree=tree) for tree in calculus.centres(self.tree)]

    def substitute(self, parts: Mapping[str, "Formula"]) -> "Formula":
        """This formula with other formulas in place of some names."""
        trees = {name: part.tree for name, part in parts.items()}
        return replace(self, tree=operations.substitute(self.tree, trees))
