"""Derivatives of trees, and the places where a tree is not smooth."""

from functools import cache

from ipm_cli.formulas.operations import OPERATIONS, Call, Tree, calls, fold, substitute
from ipm_cli.formulas.parser import parse

_rule = cache(parse)


def _applied(rule: str, call: Call) -> Tree:
    return substitute(_rule(rule), dict(zip("abc", call.arguments, strict=False)))


def derivative(tree: Tree, name: str) -> Tree:
    """∂tree/∂name by the chain rule; one-sided at a kink."""
    has_root = any(map(_is_root, calls(tree)))

    def chain_rule(call: Call, inner: list[Tree]) -> Tree:
        if call.operation == "where" and inner[1:] != [0.0, 0.0]:
            # A product would let NaN through from the branch that is not taken.
            return Call("where", (call.arguments[0], *inner[1:]))
        total: Tree = 0.0
        for rule, factor in zip(OPERATIONS[call.operation].partials, inner, strict=True):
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
    rules = ((OPERATIONS[call.operation].branch, call) for call in calls(tree))
    return [_applied(rule, call) for rule, call in rules if rule]
