"""Each operation of a formula as vector instructions.

Values are NumPy's, NaN and infinities included. Only powers and the transcendental functions may
round differently.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ipm_cli.base.compiled.elementary import EXP_RANGE, exp, log, power
from ipm_cli.base.compiled.vectors import LANES, VECTOR, Vector


def _from_the_library(name: str, *arguments: Vector) -> Vector:
    """A function of the C library, lane by lane."""
    module, doubles = arguments[0].builder.module, [ir.DoubleType()] * len(arguments)
    if (function := module.globals.get(f"lanes_{name}")) is None:
        function = ir.Function(
            module, ir.FunctionType(VECTOR, [VECTOR] * len(doubles)), f"lanes_{name}"
        )
        function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
        scalar = ir.Function(module, ir.FunctionType(ir.DoubleType(), doubles), name)
        found = builder.alloca(VECTOR)
        with cgutils.for_range(builder, ir.IntType(64)(LANES)) as loop:
            value = builder.call(
                scalar, [builder.extract_element(a, loop.index) for a in function.args]
            )
            builder.store(builder.insert_element(builder.load(found), value, loop.index), found)
        builder.ret(builder.load(found))
    return arguments[0].like(arguments[0].builder.call(function, [a.value for a in arguments]))


def _unless_unusual(usual: Vector, quick: Vector, name: str, *arguments: Vector) -> Vector:
    """The `quick` value, and the library's in the lanes that are not `usual`."""
    builder, before = usual.builder, usual.builder.block
    others = builder.bitcast((~usual).value, ir.IntType(LANES))
    with builder.if_then(builder.icmp_unsigned("!=", others, others.type(0)), likely=False):
        mended, inside = usual.select(quick, _from_the_library(name, *arguments)), builder.block
    found = builder.phi(VECTOR)
    found.add_incoming(quick.value, before)
    found.add_incoming(mended.value, inside)
    return quick.like(found)


def _is_normal(a: Vector) -> Vector:
    return a.compare(">", 1e-300) & a.compare("<", 1e300)


def _in_range(a: Vector) -> Vector:
    return a.call("fabs").compare("<", EXP_RANGE)


def _power(a: Vector, b: Vector) -> Vector:
    found, is_good = power(a, b)
    return _unless_unusual(_is_normal(a) & is_good, found, "pow", a, b)


def _mod(a: Vector, b: Vector) -> Vector:
    rest = _from_the_library("fmod", a, b)  # exact, but with the sign of a
    opposite = (rest.compare("<", 0) & b.compare(">", 0)) | (
        rest.compare(">", 0) & b.compare("<", 0)
    )
    return rest.compare("==", 0).select(rest.call("copysign", b), opposite.select(rest + b, rest))


def _extreme(symbol: str) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: (a.compare(symbol, b) | ~a.compare("==", a)).select(a, b)  # NaN must show


def _truth(symbol: str) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: a.compare(symbol, b).select(1.0, 0.0)


_INSTRUCTIONS: dict[str, Callable[..., Vector]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "**": _power,
    **{symbol: _truth(symbol) for symbol in ("<", "<=", "==")},
    "!=": lambda a, b: a.compare("==", b).select(0.0, 1.0),
    "where": lambda a, b, c: a.compare("==", 0.0).select(c, b),
    "min": _extreme("<"),
    "max": _extreme(">"),
    "abs": lambda a: a.call("fabs"),
    **{name: lambda a, name=name: a.call(name) for name in ("sqrt", "floor", "ceil")},
    "mod": _mod,
    "sign": lambda a: a.compare(">", 0).select(1.0, a.compare("<", 0).select(-1.0, a.call("fabs"))),
    "exp": lambda a: _unless_unusual(_in_range(a), exp.emit(a), "exp", a),
    "log": lambda a: _unless_unusual(_is_normal(a), log.emit(a), "log", a),
}


def emit(operation: str, arguments: list[Vector], last: Any) -> Vector:
    """The value of an operation. If its `last` argument is a plain number, that may save work."""
    first = arguments[0]
    if isinstance(last, float) and operation == "/":
        if abs(math.frexp(last)[0]) == 0.5 and math.isfinite(1 / last):  # the reciprocal is exact
            return first * (1 / last)
    elif isinstance(last, float) and operation == "**":
        if last == 0.5:  # as NumPy does; pow differs at −∞
            return first.call("sqrt")
        if last in range(1, 9):
            return math.prod([first] * (int(last) - 1), start=first)
    if operation in _INSTRUCTIONS:
        return _INSTRUCTIONS[operation](*arguments)
    return _from_the_library(operation, *arguments)
