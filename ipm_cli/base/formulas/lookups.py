"""Tables, rasters and random fields as functions in a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.formulas.operations import Call, Column, Sheet, Tree, names_in

_MOST_ROWS_OF_U = 200


@dataclass(frozen=True)
class Lookup:
    """Rising arguments, with their values: straight lines between them, constant beyond."""

    arguments: Column
    values: Column
    state: frozenset[str] = frozenset({"u"})  # the names that compiled code is given

    @staticmethod
    def of(name: str, arguments: Any, values: Any, between: str = "linear") -> "Lookup":
        """From two lists. Unless it is linear `between` them, each argument is a jump."""
        if between != "linear":
            arguments, values = np.repeat(arguments, 2), np.repeat(values, 2)
            arguments, values = (
                (arguments[1:], values[:-1])
                if between == "previous"
                else (arguments[:-1], values[1:])
            )
        return Lookup(Column(name, np.array(arguments)), Column(name, np.array(values)))

    def at(self, name: str, *arguments: Tree) -> Tree:
        """The tree of this table's value, where a formula calls it by that name."""
        if len(arguments) != 1:
            remedy = f"Write {name}(x) or {name}(t)."
            raise InputError(Fault(f"the table {name} takes one argument", remedy))
        (argument,) = arguments
        if not self.state & names_in(argument):
            return Call("lookup", (argument, self.arguments, self.values))
        # Compiled code reads no tables, so a function of the state becomes a sum of ramps.
        places, values = self.arguments.numbers.tolist(), self.values.numbers.tolist()
        if len(places) > _MOST_ROWS_OF_U or len(set(places)) < len(places):
            problem = (
                f"a table of an unknown may have {_MOST_ROWS_OF_U} rows, and no argument twice"
            )
            raise InputError(Fault(problem, f"Thin out data.{self.values.name}."))
        total: Tree = values[0]
        for start, end, low, high in zip(places, places[1:], values, values[1:], strict=False):
            # With the argument second, its slope counts at the ends of the ramp too.
            inside = Call("min", (end, Call("max", (start, argument))))
            if end < places[-1]:
                inside = Call("min", (Call("max", (start, argument)), end))
            ramp = Call("*", ((high - low) / (end - start), Call("-", (inside, start))))
            total = Call("+", (total, ramp))
        return total


@dataclass(frozen=True, eq=False)
class Terrain(Sheet):
    """A raster, polygons, or the heights of a mesh."""

    state: frozenset[str] = frozenset({"u"})
    is_bare: bool = False  # whether its name alone means its value at (x, y)

    def at(self, name: str, *arguments: Tree) -> Tree:
        """The tree of its value, where a formula calls it by that name."""
        arguments = arguments or ("x", "y") * self.is_bare
        if len(arguments) != 2 or any(self.state & names_in(argument) for argument in arguments):
            problem = f"{name} is a map, and takes two coordinates"
            raise InputError(Fault(problem, f"Write {name}(x, y)."))
        return Call("raster", (*arguments, self))


@dataclass(frozen=True, eq=False)
class RandomField(Sheet):
    """A function of some coordinates, its `axes`, and of the random `variables` behind it."""

    axes: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    state: frozenset[str] = frozenset()

    def at(self, name: str, *arguments: Tree) -> Tree:
        """The tree of its value, where a formula calls it by that name."""
        if arguments != self.axes and arguments in (("x",), ("y",), ("t",), ("x", "y")):
            problem = f"elsewhere this field is {name}({', '.join(self.axes)})"
            raise InputError(Fault(problem, "Call it so here too, or add a second field."))
        if arguments != self.axes or not arguments:
            remedy = f"Write {name}(x), {name}(t) or {name}(x, y)."
            raise InputError(Fault(f"the random field {name} takes only plain coordinates", remedy))
        return Call("field", (*(*arguments, 0.0)[:2], self, *self.variables))


@dataclass(frozen=True)
class Definition:
    """A name that stands for a formula."""

    tree: Tree

    def at(self, name: str, *arguments: Tree) -> Tree:
        """Its tree."""
        if arguments:
            raise InputError(Fault(f"{name} is no function", f"Write {name} alone, or {name}*(…)."))
        return self.tree


Callee = Lookup | Terrain | RandomField | Definition
