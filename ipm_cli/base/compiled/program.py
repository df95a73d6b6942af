"""A formula of u and ξ as a short list of instructions, and the compiled loop that runs them.

Each instruction sweeps a block of cells, so interpreting costs next to nothing, and a new flux
needs no compilation. Whatever does not depend on u is worked out once, in NumPy.

Values are NumPy's, NaN and infinities included. Only powers and the transcendental functions may
round differently.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Rows,
    aligned_zeros,
    maximum,
    minimum,
    pad_columns,
    select,
    sqrt,
)
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import (
    EVERY_OPERATION,
    OPERATIONS,
    Call,
    constant,
    fold,
    names_in,
)

_CODES = {name: code for code, name in enumerate(OPERATIONS)}
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER = (_CODES[o] for o in ("+", "-", "*", "/", "**"))
_LESS, _AT_MOST, _EQUAL, _UNEQUAL = (_CODES[o] for o in ("<", "<=", "==", "!="))
_WHERE, _MIN, _MAX, _ABS, _SQRT = (_CODES[o] for o in ("where", "min", "max", "abs", "sqrt"))
_MOD, _SIGN, _FLOOR, _CEIL, _EXP = (_CODES[o] for o in ("mod", "sign", "floor", "ceil", "exp"))
_LOG, _LOG10, _SIN, _COS, _TAN = (_CODES[o] for o in ("log", "log10", "sin", "cos", "tan"))
_ASIN, _ACOS, _ATAN = (_CODES[o] for o in ("asin", "acos", "atan"))
_SINH, _COSH, _TANH, _ERF = (_CODES[o] for o in ("sinh", "cosh", "tanh", "erf"))

_U = -1  # the register number that stands for the input


@dataclass(frozen=True)
class Program:
    """Rows of (operation, target register, three argument registers), and the constants."""

    code: Ints
    constants: dict[int, Floats]
    registers: int

    def workspace(self, block_rows: int, columns: int) -> Floats:
        """The registers for one thread, with each constant repeated for every cell of a block."""
        registers = aligned_zeros(self.registers, block_rows, columns)
        for register, values in self.constants.items():
            registers[register] = pad_columns(values)
        return registers


def _has_exact_reciprocal(number: float) -> bool:
    return abs(math.frexp(number)[0]) == 0.5 and math.isfinite(1 / number)


class _Assembler:
    """Reduces a tree to registers (ints) where it depends on u, and to arrays where it does not."""

    def __init__(self, nodes: int | tuple[int, ...], inputs: int) -> None:
        self.code: list[list[int]] = []
        self.constants: dict[int, Floats] = {}
        self._nodes, self._inputs = nodes, inputs

    @property
    def registers(self) -> int:
        return self._inputs + len(self.code) + len(self.constants)

    def _register(self, value: int | Floats) -> int:
        if isinstance(value, int):
            return value
        register = self.registers
        self.constants[register] = np.broadcast_to(value, self._nodes)
        return register

    def emit(self, operation: str, *arguments: int | Floats) -> int:
        sources = [self._register(argument) for argument in arguments]
        self.code.append([_CODES[operation], self.registers, *(sources * 3)[:3]])
        return self.code[-1][1]

    def call(self, call: Call, arguments: list[int | Floats]) -> int | Floats:
        if not any(isinstance(argument, int) for argument in arguments):
            return np.asarray(EVERY_OPERATION[call.operation].function(*arguments))
        # Only a plain number may choose the code, which other cells and times share.
        if call.operation in ("/", "**") and not names_in(call.arguments[1]):
            first, number = arguments[0], float(arguments[1])
            if call.operation == "/" and _has_exact_reciprocal(number):
                return self.emit("*", first, np.asarray(1 / number))
            if call.operation == "**" and number == 0.5:  # as NumPy does; pow differs at −∞
                return self.emit("sqrt", first)
            if call.operation == "**" and number in range(1, 9):
                power = first
                for _ in range(int(number) - 1):
                    power = self.emit("*", power, first)
                return power
        return self.emit(call.operation, *arguments)


def assemble(
    formula: Formula, xi: Values, nodes: int | tuple[int, ...], inputs: Sequence[str] = ()
) -> Program:
    """The program that gives the formula at each node, from u at that node.

    Whoever runs it must put the values of `inputs` into the first registers.
    """
    assembler = _Assembler(nodes, len(inputs))
    known = dict(xi) | {"u": _U} | {name: register for register, name in enumerate(inputs)}

    def leaf(name: str | float) -> Any:
        return known[name] if isinstance(name, str) else constant(name)

    with np.errstate(all="ignore"):
        result = fold(formula.tree, leaf, assembler.call)
    if not (isinstance(result, int) and assembler.code and assembler.code[-1][1] == result):
        assembler.emit("max", result, result)  # the last instruction must give the result
    return Program(np.array(assembler.code), assembler.constants, assembler.registers)


@inlined
def _one_value(operation: int, a: float, b: float) -> float:
    """The operations that have no vector instruction."""
    if operation == _POWER:
        return a**b
    if operation == _EXP:
        return math.exp(a)
    if operation == _LOG:
        return math.log(a)
    if operation == _LOG10:
        return math.log10(a)
    if operation == _SIN:
        return math.sin(a)
    if operation == _COS:
        return math.cos(a)
    if operation == _TAN:
        return math.tan(a)
    if operation == _ASIN:
        return math.asin(a)
    if operation == _ACOS:
        return math.acos(a)
    if operation == _ATAN:
        return math.atan(a)
    if operation == _SINH:
        return math.sinh(a)
    if operation == _COSH:
        return math.cosh(a)
    if operation == _TANH:
        return math.tanh(a)
    if operation == _ERF:
        return math.erf(a)
    if operation == _FLOOR:
        return np.floor(a)
    if operation == _CEIL:
        return np.ceil(a)
    if operation == _MOD:
        rest = np.fmod(a, b)  # exact, but with the sign of a
        if rest == 0:
            return math.copysign(0.0, b)
        return rest + b if (rest < 0) != (b < 0) else rest
    if operation == _SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else abs(a)
    return math.nan


@shared
def run(code: Ints, registers: Rows, stride: int, u: Rows, count: int, result: Rows) -> None:
    """result ← the program's value at `count` vectors of u. A register is `stride` vectors."""
    for line in range(len(code)):
        operation = code[line, 0]
        out = result if line == len(code) - 1 else registers + code[line, 1] * stride
        a = u if code[line, 2] == _U else registers + code[line, 2] * stride
        b = u if code[line, 3] == _U else registers + code[line, 3] * stride
        c = u if code[line, 4] == _U else registers + code[line, 4] * stride
        if operation == _MULTIPLY:  # by far the most common, so it has a loop without tests
            for i in range(count):
                out[i] = a[i] * b[i]
            continue
        for i in range(count):
            if operation == _ADD:
                out[i] = a[i] + b[i]
            elif operation == _SUBTRACT:
                out[i] = a[i] - b[i]
            elif operation == _DIVIDE:
                out[i] = a[i] / b[i]
            elif operation == _MIN:
                out[i] = select(a[i] == a[i], minimum(a[i], b[i]), a[i])  # NaN must show
            elif operation == _MAX:
                out[i] = select(a[i] == a[i], maximum(a[i], b[i]), a[i])
            elif operation == _ABS:
                out[i] = abs(a[i])
            elif operation == _SQRT:
                out[i] = sqrt(a[i])
            elif operation == _WHERE:
                out[i] = select(a[i] == 0.0, c[i], b[i])
            elif operation == _LESS:
                out[i] = select(a[i] < b[i], 1.0, 0.0)
            elif operation == _AT_MOST:
                out[i] = select(a[i] <= b[i], 1.0, 0.0)
            elif operation == _EQUAL:
                out[i] = select(a[i] == b[i], 1.0, 0.0)
            elif operation == _UNEQUAL:
                out[i] = select(a[i] == b[i], 0.0, 1.0)
            else:
                for lane in range(LANES):
                    out[i, lane] = _one_value(operation, a[i, lane], b[i, lane])
