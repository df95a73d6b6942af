"""Text to tree. Python's parser reads the syntax; only the constructs named here get through."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Container, Mapping
from functools import reduce

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.base.formulas.lookups import Callee
from ipm_cli.base.formulas.operations import FUNCTIONS, Call, Tree

_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log"}
_ALIASES |= {"minimum": "min", "maximum": "max"}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_ARITHMETIC = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "mod",
}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}
_MIRRORED = {ast.Gt: "<", ast.GtE: "<="}
_SYNTAX = "Use numbers, names, + - * / ^, comparisons, and, or, and functions such as sin(x)."

RESERVED_NAMES = frozenset({"x", "t", "u", "pi", *FUNCTIONS, *_ALIASES})


def canonical_name(name: str) -> str:
    """The one spelling of a name: `ξ₁` is `xi1`, and letter case does not count."""
    return unicodedata.normalize("NFKC", name).lower().replace("ξ", "xi").replace("π", "pi")


def as_typed(name: str, text: str) -> str:
    """A canonical name in the spelling that a formula's text has for it."""
    words = re.findall(r"[^\W\d]\w*", _SUPERSCRIPT.sub(" ", text))
    return next((word for word in words if canonical_name(word) == name), name)


def parse(
    text: str, tables: Mapping[str, Callee] | None = None, plain: Container[str] = ()
) -> Tree:
    """The tree of a formula, which may call `tables`. Raises `InputError` for anything else.

    A `plain` name means a table of that name only where it is called.
    """
    if len(text) > limits.FORMULA_LENGTH:
        raise _bad(
            f"the formula has {len(text)} characters, over the limit of {limits.FORMULA_LENGTH}",
            "Shorten it; long data belong in a table.",
        )
    # Powers are marked first, since `canonical_name` would flatten 10⁴ to 104.
    source = canonical_name(_SUPERSCRIPT.sub(r"^(\g<0>)", text)).translate(_TYPOGRAPHY)
    source = " ".join(source.replace("^", "**").split())
    if "#" in source:
        raise _bad('a formula cannot contain "#"', "Put the comment outside the quotes.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            syntax = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        reason = str(getattr(error, "msg", error)).split(". ")[0]
        raise _bad(f"not a formula ({reason})", f"{_SYNTAX} Write products as 2*x.") from None
    return _convert(syntax.body, text, tables or {}, plain, 0)


def _bad(problem: str, remedy: str) -> InputError:
    return InputError(Fault(problem, remedy))


def _too_deep() -> InputError:
    return _bad(
        f"the formula nests more than {limits.FORMULA_DEPTH} operations deep",
        "Simplify it, or group long sums in parentheses.",
    )


def _convert(
    node: ast.expr, text: str, tables: Mapping[str, Callee], plain: Container[str], depth: int
) -> Tree:
    if depth > limits.FORMULA_DEPTH:
        raise _too_deep()

    def each(*children: ast.expr) -> tuple[Tree, ...]:
        return tuple(_convert(child, text, tables, plain, depth + 1) for child in children)

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if number > 1.7e308:
                raise _bad("a number in the formula is infinite", "Use a finite number.")
            return float(number)
        case ast.Name(id=name) if name in tables and name not in plain:
            return tables[name].at(as_typed(name, text))
        case ast.Name(id=name):
            return math.pi if name == "pi" else name
        case ast.BinOp(op=operator) if type(operator) in _ARITHMETIC:
            return Call(_ARITHMETIC[type(operator)], each(node.left, node.right))
        case ast.UnaryOp(op=ast.UAdd()):
            return each(node.operand)[0]
        case ast.UnaryOp(op=ast.USub()):
            return Call("*", (-1.0, *each(node.operand)))
        case ast.UnaryOp(op=ast.Not()):
            return Call("==", (0.0, *each(node.operand)))
        case ast.BoolOp(op=operator):
            truths = [Call("!=", (value, 0.0)) for value in each(*node.values)]
            return _chain("min" if isinstance(operator, ast.And) else "max", *truths)
        case ast.Compare(ops=tests) if all(type(t) in _COMPARISONS | _MIRRORED for t in tests):
            sides = each(node.left, *node.comparators)
            return _chain("min", *map(_comparison, tests, sides, sides[1:]))
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in tables:
            return tables[name].at(as_typed(name, text), *each(*node.args))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            arguments = each(*node.args)
            if _ALIASES.get(name, name) not in FUNCTIONS:
                problem = f'there is no function "{as_typed(name, text)}"'
                raise _bad(problem, suggestion(name, [*tables, *FUNCTIONS]))
            return _call(_ALIASES.get(name, name), arguments)
        case ast.Tuple():
            raise _bad("a comma stands outside a function", "Write decimals with a point: 0.5.")
    raise _bad("the formula uses a construct that is not allowed", _SYNTAX)


def _comparison(test: ast.cmpop, left: Tree, right: Tree) -> Tree:
    if type(test) in _MIRRORED:
        return Call(_MIRRORED[type(test)], (right, left))
    return Call(_COMPARISONS[type(test)], (left, right))


def _chain(operation: str, *trees: Tree) -> Tree:
    return reduce(lambda left, right: Call(operation, (left, right)), trees)


def _call(name: str, arguments: tuple[Tree, ...]) -> Tree:
    if name in ("min", "max") and len(arguments) > 2:
        return _chain(name, *arguments)
    wanted = len(FUNCTIONS[name].partials)
    if len(arguments) != wanted:
        raise _bad(
            f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}",
            f"Write {name}({', '.join('abc'[:wanted])}), with a point for decimals.",
        )
    return Call(name, arguments)
