"""Derivatives of trees, and the places where a tree is not smooth."""

from collections.abc import Mapping
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np

from ipm_cli.base.formulas.operations import (
    EVERY_OPERATION,
    Call,
    Tree,
    calls,
    constant,
    fold,
    names_in,
    substitute,
)
from ipm_cli.base.formulas.parser import parse

_rule = cache(parse)


def _applied(rule: str, call: Call) -> Tree:
    return substitute(_rule(rule), dict(zip("abc", call.arguments, strict=False)))


def derivative(tree: Tree, name: str, powers_reach_zero: bool = True) -> Tree:
    """∂tree/∂name by the chain rule; one-sided at a kink."""
    roots = (call for call in calls(tree) if powers_reach_zero or call.operation != "**")
    has_root = any(map(_is_root, roots))

    def chain_rule(call: Call, inner: list[Tree]) -> Tree:
        if call.operation == "field":
            return 0.0
        if call.operation == "where" and inner[1:] != [0.0, 0.0]:
            # A product would let NaN through from the branch that is not taken.
            return Call("where", (call.arguments[0], *inner[1:]))
        total: Tree = 0.0
        for rule, factor in zip(EVERY_OPERATION[call.operation].partials, inner, strict=True):
            if factor != 0.0 and rule != "0":
                term = _product(_applied(rule, call), factor, has_root)
                total = term if total == 0.0 else Call("+", (total, term))
        return total

    return fold(tree, lambda leaf: float(leaf == name), chain_rule)


def _product(a: Tree, b: Tree, has_root: bool) -> Tree:
    if a == 1.0 or b == 1.0:
        return b if a == 1.0 else a
    # A root's slope is infinite at 0, and 0 · ∞ must not spoil that of u·sqrt(u).
    rule = "where(a == 0 or b == 0, 0, a*b)" if has_root else "a*b"
    return substitute(_rule(rule), {"a": a, "b": b})


def _is_root(call: Call) -> bool:
    last = call.arguments[-1]
    at_least_one = isinstance(last, float) and last >= 1
    return call.operation == "sqrt" or (call.operation == "**" and not at_least_one)


def branches(tree: Tree) -> list[Tree]:
    """Trees that are constant wherever `tree` has no kink, jump or centre of a pulse."""
    rules = ((EVERY_OPERATION[call.operation].branch, call) for call in calls(tree))
    rows = [Call("row", call.arguments) for call in calls(tree) if call.operation == "lookup"]
    return [*(_applied(rule, call) for rule, call in rules if rule), *rows]


def centres(tree: Tree) -> list[Tree]:
    """a < 0, for the a of each exp(a), tanh(a) or b/a. Those change fastest where a is near 0."""
    steep = (call for call in calls(tree) if call.operation in ("exp", "tanh", "erf", "atan", "/"))
    return [Call("<", (call.arguments[-1], 0.0)) for call in steep]


def enclosure(tree: Tree, lows: Mapping[str, Any], highs: Mapping[str, Any]) -> tuple[Any, Any]:
    """The least and the greatest value in a box, or more, by interval arithmetic.

    Each operation is read at the ends of its arguments and where it can turn. That can miss
    what a table, a raster, a field or a remainder does in between.
    """

    def leaf(value: Any) -> list[Any]:
        return [lows[value], highs[value]] if isinstance(value, str) else [constant(value)]

    def combine(call: Call, arguments: list[list[Any]]) -> list[Any]:
        def places(low: Any, high: Any) -> list[Any]:
            turns = [0.0] * (call.operation not in ("+", "-", "*", "min", "max"))
            if call.operation in ("sin", "cos"):
                turns = [(np.ceil(low / (np.pi / 2)) + k) * np.pi / 2 for k in range(4)]
            return [low, high, *(np.clip(turn, low, high) for turn in turns)]

        each = product(*(places(*ends) if len(ends) > 1 else ends for ends in arguments))
        if call.operation == "field":  # which has too many arguments for that
            each = ([ends[k] for ends in arguments] for k in (0, -1))  # type: ignore[assignment]
        found = [EVERY_OPERATION[call.operation].function(*values) for values in each]
        return [reduce(np.fmin, found), reduce(np.fmax, found)] if len(found) > 1 else found

    with np.errstate(all="ignore"):
        ends = fold(tree, leaf, combine)
    return ends[0], ends[-1]


_MARGINS = {"<": "b - a", "<=": "b - a + 1e-300"}


def _is_condition(tree: Tree) -> bool:
    if not isinstance(tree, Call):
        return False
    if tree.operation in ("min", "max"):
        return all(map(_is_condition, tree.arguments))
    return tree.operation in (*_MARGINS, "==", "!=")


def margin(tree: Tree) -> Tree:
    """By how much a condition holds: b − a for a < b, and the least or greatest for and, or."""
    if isinstance(tree, Call) and _is_condition(tree):
        first, last = tree.arguments
        if tree.operation in _MARGINS:
            return _applied(_MARGINS[tree.operation], tree)
        if tree.operation in ("min", "max"):
            return Call(tree.operation, (margin(first), margin(last)))
        if tree.operation == "!=" and last == 0.0 and _is_condition(first):
            return margin(first)
        if tree.operation == "==" and first == 0.0 and _is_condition(last):
            return substitute(_rule("where(a > 0, -a, 1e-300 - a)"), {"a": margin(last)})
    return substitute(_rule("where(a != 0, 1, -1) + 0*a"), {"a": tree})


def split(tree: Tree, name: str) -> tuple[Tree, Tree]:
    """The terms of a sum that depend on `name`, and the others."""
    if name not in names_in(tree):
        return 0.0, tree
    if not (isinstance(tree, Call) and tree.operation in ("+", "-")):
        return tree, 0.0
    each = zip(*(split(term, name) for term in tree.arguments), strict=True)
    inner, outer = (0.0 if pair == (0.0, 0.0) else Call(tree.operation, pair) for pair in each)
    return inner, outer


def factors(tree: Tree, name: str) -> tuple[Tree, Tree]:
    """The factors of a product that depend on `name`, and the others."""
    if name not in names_in(tree):
        return 1.0, tree
    if not (isinstance(tree, Call) and tree.operation in ("*", "/")):
        return tree, 1.0
    (a, b), (c, d) = (factors(part, name) for part in tree.arguments)
    return Call(tree.operation, (a, c)), Call(tree.operation, (b, d))
