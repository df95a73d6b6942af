"""Small matrices of trees: Jacobians, inverses and the ends of a spectrum.

Sums and products drop their zeros, so a sparse matrix costs little.
"""

import random
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any

from ipm_cli.base.formulas.calculus import derivative
from ipm_cli.base.formulas.operations import Call, Tree, fold, substitute
from ipm_cli.base.formulas.parser import parse

Matrix = Sequence[Sequence[Tree]]

_PRIME = 2**127 - 1
_LAGUERRE_STEPS = 3
_parsed = cache(parse)


def filled(text: str, **parts: Tree) -> Tree:
    """The tree of a text, with trees in place of its names."""
    return substitute(_parsed(text), parts)


def total(terms: Iterable[Tree]) -> Tree:
    """Their sum."""
    return reduce(lambda *two: Call("+", two), [term for term in terms if term != 0.0] or [0.0])


def product(*factors: Tree) -> Tree:
    """Theirs."""
    needed = [factor for factor in factors if factor != 1.0] or [1.0]
    return 0.0 if 0.0 in needed else reduce(lambda *two: Call("*", two), needed)


def minus(a: Tree, b: Tree) -> Tree:
    """a − b."""
    return a if b == 0.0 else Call("-", (a, b))


def without_squared_roots(tree: Tree) -> Tree:
    """With a for each (a^0.5)², which has a slope at 0 too."""

    def combine(call: Call, arguments: list[Tree]) -> Tree:
        base, last = arguments[0], arguments[-1]
        squared = last == 2.0 if call.operation == "**" else call.operation == "*" and last is base
        if (
            squared
            and isinstance(base, Call)
            and (base.operation, base.arguments[-1]) == ("**", 0.5)
        ):
            return base.arguments[0]
        return Call(call.operation, tuple(arguments))

    return fold(tree, lambda leaf: leaf, combine)


def jacobian(trees: Sequence[Tree], names: Sequence[str]) -> list[list[Tree]]:
    """A row for each tree. A power's base is taken as positive."""
    return [[derivative(tree, name, powers_reach_zero=False) for name in names] for tree in trees]


def with_reciprocals(trees: Sequence[Tree]) -> list[Tree]:
    """With a·(1/b)ⁿ for each a/bⁿ, since one division can then serve them all."""

    def combine(call: Call, arguments: list[Tree]) -> Tree:
        if call.operation != "/":
            return Call(call.operation, tuple(arguments))
        above, count = arguments[0], 1
        below: Any = arguments[1]
        while isinstance(below, Call) and below.operation == "**" and below.arguments[1] in (2, 3):
            count, below = count * (2 + (below.arguments[1] == 3)), below.arguments[0]
        return Call("*", (above, product(*[Call("/", (1.0, below))] * count)))

    return list(fold(Call("", tuple(trees)), lambda leaf: leaf, combine).arguments)


def inverse(matrix: Matrix) -> tuple[list[list[Tree]], list[Tree]]:
    """By Gauss–Jordan elimination without exchanges; and the pivots."""
    rows, pivots = [list(row) for row in matrix], []
    for k, row in enumerate(rows):
        pivots.append(row[k])
        reciprocal, row[k] = Call("/", (1.0, row[k])), 1.0
        row[:] = (product(entry, reciprocal) for entry in row)
        for other in (other for other in rows if other is not row):
            factor, other[k] = other[k], 0.0
            other[:] = (minus(a, product(factor, b)) for a, b in zip(other, row, strict=True))
    return rows, pivots


def applied(matrix: Matrix, vector: Sequence[Tree]) -> list[Tree]:
    """The matrix times a vector."""
    return [total(map(product, row, vector)) for row in matrix]


def _vanishing(trees: Sequence[Tree]) -> list[bool]:
    """Whether each is 0 by the rules of + − × ÷ alone, at a random point modulo a large prime.

    The value of any other operation counts as one more variable (Schwartz, 1980).
    """
    rng, symbols = random.Random(0), dict[Any, int]()

    def symbol(key: Any) -> int:
        return symbols.setdefault(key, rng.randrange(1, _PRIME))

    def leaf(value: Any) -> int:
        if not isinstance(value, float):
            return symbol(value)
        return Fraction(value).numerator * pow(Fraction(value).denominator, -1, _PRIME) % _PRIME

    def combine(call: Call, values: list[int]) -> Any:
        a, b, last = values[0], values[-1], call.arguments[-1]
        if call.operation in ("+", "-", "*"):
            return {"+": a + b, "-": a - b, "*": a * b}[call.operation] % _PRIME
        if call.operation == "/" and b:
            return a * pow(b, -1, _PRIME) % _PRIME
        if call.operation == "**" and b <= 64 and not isinstance(last, str):
            return pow(a, b, _PRIME)
        return symbol((call.operation, *values)) if call.operation else values

    return [not value for value in fold(Call("", tuple(trees)), leaf, combine)]


def _largest_root(coefficients: list[Tree]) -> Tree:
    """Of xⁿ + c₁xⁿ⁻¹ + … with real roots, or a little more.

    Samuelson's bound is exact up to n = 2. Laguerre's steps fall from it toward the root, and never
    pass that but by round-off.
    """
    n = float(len(coefficients))
    mean = product(-1 / n, coefficients[0])
    if n == 1:
        return mean
    spread = filled("sqrt(max((n - 1)*m*m - 2*c/n, 0))", n=n, m=mean, c=coefficients[1])
    x = total([mean, product((n - 1) ** 0.5, spread)])
    least = total([mean, product((n - 1) ** -0.5, spread)])
    for _ in range(_LAGUERRE_STEPS * (n > 2)):
        value: Tree = 1.0
        slope: Tree = 0.0
        half: Tree = 0.0  # of the second derivative
        for coefficient in coefficients:
            half, slope = total([product(half, x), slope]), total([product(slope, x), value])
            value = total([product(value, x), coefficient])
        text = "d + sqrt(max((n - 1)*((n - 1)*d*d - 2*n*p*h), 0))"
        below = filled(text, n=n, p=value, d=slope, h=half)
        text = "max(x - where(0 < min(p, b), n*p/b, 0), least)"
        x = filled(text, n=n, p=value, b=below, x=x, least=least)
    return x


def spectrum(matrix: Matrix) -> tuple[Tree, Tree]:
    """The middle and half the width of an interval that holds the eigenvalues, if they are real.

    They are the roots of the characteristic polynomial of B = A − (tr A/n) I, whose coefficients
    follow from the traces of B's powers. Where Σ λ(B)² < 0 some are complex, and the width is NaN.
    """
    n, each = len(matrix), range(len(matrix))
    mean = Call("/", (total(matrix[i][i] for i in each), float(n)))
    shifted = [[minus(matrix[i][j], mean if i == j else 0.0) for j in each] for i in each]
    powers = [shifted]
    while 2 * len(powers) < n:
        powers.append([applied(list(zip(*shifted, strict=True)), row) for row in powers[-1]])

    def terms(k: int) -> list[Tree]:
        a, b = powers[k // 2 - 1], powers[(k + 1) // 2 - 1]
        return [product(a[i][j], b[j][i]) for i in each for j in each]

    traces: list[Tree] = [0.0, *(total(terms(k)) for k in range(2, n + 1))]
    coefficients: list[Tree] = [1.0]
    for k in range(1, n + 1):  # Newton's identities
        found = total(map(product, reversed(coefficients), traces))
        coefficients.append(0.0 if _vanishing([found])[0] else Call("/", (found, float(-k))))
    while coefficients[-1] == 0.0:
        coefficients.pop()
    if len(coefficients) == 1:
        return mean, 0.0
    noise = product(1e-9, total(Call("abs", (term,)) for term in terms(2) if term != 0.0))
    text = "where(squares + noise + 1e-20*m*m < 0, sqrt(-1), 0)"
    real = filled(text, squares=traces[1], noise=noise, m=mean)
    if all(coefficient == 0.0 for coefficient in coefficients[1::2]):  # as for sound in a flow
        square = _largest_root(coefficients[2::2])
        return mean, filled("sqrt(max(square, real))", square=square, real=real)
    above = _largest_root(coefficients[1:])
    below = _largest_root([product((-1.0) ** k, c) for k, c in enumerate(coefficients)][1:])
    parts = {"m": mean, "a": above, "b": below, "real": real}
    return filled("m + (a - b)/2", **parts), filled("(a + b)/2 + real", **parts)
