"""A tree as a sum of products, whose factors depend on different names.

The mean of a·b over a cell or a step is the mean of a times b, if b is constant there. So a term
in this form keeps its whole effect however narrow a is.
"""

from collections.abc import Set
from functools import reduce

from ipm_cli.base.formulas.operations import Call, Tree, calls, fold, names_in

Term = tuple[Tree, Tree]

_MOST_TERMS = 64  # that one product may be multiplied out to
_MOST_CASES = 4  # conditions within one term that are taken apart
_COMPARISONS = "<", "<=", "==", "!="
_TOTAL = {"+", "-", "*", "where", "min", "max", "abs", *_COMPARISONS}  # never undefined


def _times(a: Tree, b: Tree) -> Tree:
    return b if a == 1.0 else a if b == 1.0 else Call("*", (a, b))


def _over(a: Tree, b: Tree) -> Tree:
    return a if b == 1.0 else Call("/", (a, b))


def replaced(tree: Tree, parts: dict[Call, Tree]) -> Tree:
    """The tree with other trees in place of some of its calls."""
    return fold(tree, lambda leaf: leaf, lambda c, new: parts.get(c, Call(c.operation, tuple(new))))


def _collected(terms: list[Term]) -> list[Term]:
    """Terms with the same second factor as one."""
    sums: dict[Tree, Tree] = {}
    for a, b in terms:
        if 0.0 not in (a, b):
            sums[b] = Call("+", (sums[b], a)) if b in sums else a
    return [(a, b) for b, a in sums.items()]


def separate(tree: Tree, first: Set[str], second: Set[str], cases: int = _MOST_CASES) -> list[Term]:
    """Pairs with tree = Σ a·b. No a has a name of `second`; b has one of `first` if it must."""
    names = names_in(tree)
    if not names & first:
        return _collected([(1.0, tree)])
    if not names & second or not isinstance(tree, Call):
        return [(tree, 1.0)]

    def parts(part: Tree, cases: int = cases) -> list[Term]:
        return separate(part, first, second, cases)

    def either(condition: Tree, then: list[Term], otherwise: list[Term]) -> list[Term]:
        picked = [(lambda f: Call("where", (condition, f, 0.0)), term) for term in then]
        picked += [(lambda f: Call("where", (condition, 0.0, f)), term) for term in otherwise]
        if names_in(condition) & second:
            return [(a, pick(b)) for pick, (a, b) in picked]
        return _collected([(pick(a), b) for pick, (a, b) in picked])

    operation, (left, *others) = tree.operation, tree.arguments
    if operation in ("+", "-"):
        sign = 1.0 if operation == "+" else -1.0
        return _collected(parts(left) + [(_times(sign, a), b) for a, b in parts(others[0])])
    if operation == "*" and len(p := parts(left)) * len(q := parts(others[0])) <= _MOST_TERMS:
        return _collected([(_times(a, c), _times(b, d)) for a, b in p for c, d in q])
    if operation == "/" and not (names_in(others[0]) & first and names_in(others[0]) & second):
        c, d = (others[0], 1.0) if names_in(others[0]) & first else (1.0, others[0])
        return [(_over(a, c), _over(b, d)) for a, b in parts(left)]
    if operation == "where" and not (names_in(left) & first and names_in(left) & second):
        return either(left, *map(parts, others))
    for call in reversed(list(calls(tree)) if cases else []):  # Shannon's expansion
        if call.operation in _COMPARISONS and (own := names_in(call)) & first and not own & second:
            return either(call, *(parts(replaced(tree, {call: v}), cases - 1) for v in (1.0, 0.0)))
    if operation == "/":
        return [(a, _over(b, others[0])) for a, b in parts(left)]
    return [(1.0, tree)]


def with_coefficients(
    tree: Tree, first: Set[str], second: Set[str], label: str, whole: bool
) -> tuple[Tree, dict[str, Tree]]:
    """Σ a·b with a name for each greatest part that depends on `first` alone; and those parts."""
    parts: dict[Tree, str] = {}

    def named(tree: Tree) -> Tree:
        names = names_in(tree)
        if not names & first:
            return tree
        if isinstance(tree, Call) and names & second:
            return Call(tree.operation, tuple(map(named, tree.arguments)))
        return parts.setdefault(tree, f"{label} coefficient {len(parts)}")

    def term(a: Tree, b: Tree) -> Tree:
        if names_in(a) & first and any(call.operation not in _TOTAL for call in calls(b)):
            # Where a condition has switched it off, b need have no value.
            return Call("where", (named(a), _times(named(a), named(b)), 0.0))
        return _times(named(a), named(b))

    terms = [named(tree)] if whole else [term(a, b) for a, b in separate(tree, first, second)]
    total = reduce(lambda *two: Call("+", two), terms or [0.0])
    return total, {name: part for part, name in parts.items()}
