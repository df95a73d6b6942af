"""What a formula is made of: the operations, their derivatives, and the tree that holds them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operation:
    """A NumPy function, with its partial derivatives as formulas of the arguments a, b, c.

    `branch` is a formula whose value changes wherever the operation has a kink or a jump, or
    the turn that centres a pulse such as exp(−x²) or 1/cosh(x).
    """

    function: Callable[..., Any]
    partials: tuple[str, ...]
    branch: str | None = None


def _erf(a: Any) -> Any:
    from scipy.special import erf

    return erf(a)


def _truth(test: Callable[..., Any], branch: str | None = None) -> Operation:
    return Operation(lambda a, b: test(a, b) * 1.0, ("0", "0"), branch)


OPERATORS = {
    "+": Operation(np.add, ("1", "1")),
    "-": Operation(np.subtract, ("1", "-1")),
    "*": Operation(np.multiply, ("b", "a")),
    "/": Operation(np.divide, ("1/b", "-a/b**2")),
    "**": Operation(np.power, ("b*a**(b - 1)", "a**b*log(a)"), "a < 0"),
    "<": _truth(np.less, "a < b"),
    "<=": _truth(np.less_equal, "a <= b"),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
}

# Of an argument and two columns of a table, or of two and a raster. None reaches compiled code.
LOOKUPS = {
    "lookup": Operation(np.interp, ("0", "0", "0")),
    "row": Operation(lambda a, b, _: np.searchsorted(b, a), ("0", "0", "0")),
    "raster": Operation(lambda a, b, c: c.values(a, b), ("0", "0", "0")),
    # Of two coordinates, a sheet, and any number of random variables
    "field": Operation(lambda a, b, c, *xi: c.values((a, b), xi), ()),
}

FUNCTIONS = {
    "where": Operation(lambda a, b, c: np.where(a != 0, b, c), ("0", "a != 0", "a == 0")),
    "min": Operation(np.minimum, ("a < b", "b <= a"), "a < b"),
    "max": Operation(np.maximum, ("b < a", "a <= b"), "a < b"),
    "abs": Operation(np.abs, ("sign(a)",), "a < 0"),
    "sqrt": Operation(np.sqrt, ("0.5/sqrt(a)",)),
    # Rounding can make floor(a/b) step just before the remainder does.
    "mod": Operation(np.mod, ("1", "-floor(a/b)"), "floor((a - mod(a, b))/b + 0.5)"),
    "sign": Operation(np.sign, ("0",), "a < 0"),
    "floor": Operation(np.floor, ("0",), "floor(a)"),
    "ceil": Operation(np.ceil, ("0",), "ceil(a)"),
    "exp": Operation(np.exp, ("exp(a)",)),
    "log": Operation(np.log, ("1/a",)),
    "log10": Operation(np.log10, ("1/(a*log(10))",)),
    "sin": Operation(np.sin, ("cos(a)",)),
    "cos": Operation(np.cos, ("-sin(a)",)),
    "tan": Operation(np.tan, ("1/cos(a)**2",)),
    "asin": Operation(np.arcsin, ("1/sqrt(1 - a**2)",)),
    "acos": Operation(np.arccos, ("-1/sqrt(1 - a**2)",)),
    "atan": Operation(np.arctan, ("1/(1 + a**2)",)),
    "sinh": Operation(np.sinh, ("cosh(a)",)),
    "cosh": Operation(np.cosh, ("sinh(a)",), "a < 0"),
    "tanh": Operation(np.tanh, ("1 - tanh(a)**2",)),
    "erf": Operation(_erf, ("2/sqrt(pi)*exp(-a**2)",)),
}

OPERATIONS = OPERATORS | FUNCTIONS
EVERY_OPERATION = OPERATIONS | LOOKUPS


@dataclass(frozen=True, eq=False)
class Column:
    """The numbers of a named table, as a leaf of a tree."""

    name: str
    numbers: np.ndarray

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self.numbers


@dataclass(frozen=True, eq=False)
class Sheet:
    """A named function of x and y, as a leaf of a tree. Its `values` are NaN where it has none."""

    name: str
    values: Callable[[Any, Any], Any]
    pixel: float = np.inf  # its width, for a raster
    jumps: bool = False  # whether it is constant in pieces whose edges may cut through cells
    raster: Any = None  # whose pixels are those pieces, if any


@dataclass(frozen=True, eq=False)
class Call:
    """An operation applied to subtrees. Trees may share subtrees, so equality is identity."""

    operation: str
    arguments: tuple["Tree", ...]


Tree = float | str | Column | Sheet | Call


def constant(leaf: Any) -> Any:
    """What operations take for a leaf that is no name."""
    return leaf if isinstance(leaf, Sheet) else np.float64(leaf)


def calls(tree: Tree) -> Iterator[Call]:
    """Every distinct call in the tree, each after its arguments."""
    seen: set[Call] = set()
    stack = [(tree, False)]
    while stack:
        node, ready = stack.pop()
        if not isinstance(node, Call) or node in seen:
            continue
        if ready:
            seen.add(node)
            yield node
        else:
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.arguments))


def fold(tree: Tree, leaf: Callable[[Any], Any], combine: Callable[[Call, list[Any]], Any]) -> Any:
    """Reduce a tree from the leaves up, visiting a shared subtree once."""
    done: dict[Call, Any] = {}

    def value(node: Tree) -> Any:
        return done[node] if isinstance(node, Call) else leaf(node)

    for call in calls(tree):
        done[call] = combine(call, [value(argument) for argument in call.arguments])
    return value(tree)


def names_in(tree: Tree) -> frozenset[str]:
    """The variables of a tree."""
    return fold(
        tree,
        lambda leaf: frozenset([leaf] if isinstance(leaf, str) else []),
        lambda _, parts: frozenset().union(*parts),
    )


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    """The tree with some of its names replaced by other trees."""
    return fold(
        tree,
        lambda leaf: replacements.get(leaf, leaf),
        lambda call, arguments: Call(call.operation, tuple(arguments)),
    )


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The tree's value, broadcast over arrays. It is NaN or infinite where undefined."""
    with np.errstate(all="ignore"):
        return fold(
            tree,
            lambda leaf: values[leaf] if isinstance(leaf, str) else constant(leaf),
            lambda call, arguments: EVERY_OPERATION[call.operation].function(*arguments),
        )
