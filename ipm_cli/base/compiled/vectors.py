"""Vector instructions with Python's operators, for code that is written straight to LLVM."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


def broadcast(builder: Any, number: Any) -> Any:
    """A double in every lane."""
    first = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def call_intrinsic(builder: Any, name: str, *vectors: Any) -> Any:
    """One of LLVM's own functions of vectors."""
    shape = ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
    declared = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
    return builder.call(declared, vectors)


def _operator(name: str, swapped: bool = False) -> Any:
    def apply(self: "Vector", other: Any) -> "Vector":
        operands = self.value, self.like(other).value
        return self.like(getattr(self.builder, name)(*operands[:: -1 if swapped else 1]))

    return apply


class Vector:
    """Eight doubles, or a mask of eight. Each operation on it adds an instruction to `builder`."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, value: Any) -> "Vector":
        """A number or one of LLVM's values as a vector of the same function."""
        if isinstance(value, int | float):
            value = VECTOR([float(value)] * LANES)
        return value if isinstance(value, Vector) else Vector(self.builder, value)

    __add__, __radd__ = _operator("fadd"), _operator("fadd", True)
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", True)
    __mul__, __rmul__ = _operator("fmul"), _operator("fmul", True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", True)
    __and__, __or__ = _operator("and_"), _operator("or_")

    def __neg__(self) -> "Vector":
        return self.like(self.builder.fneg(self.value))

    def __invert__(self) -> "Vector":
        return self.like(self.builder.not_(self.value))

    def compare(self, symbol: str, other: Any) -> "Vector":
        """A mask, which is not set where either is NaN."""
        return self.like(self.builder.fcmp_ordered(symbol, self.value, self.like(other).value))

    def select(self, a: Any, b: Any) -> "Vector":
        """a where this mask is set, and b elsewhere."""
        return self.like(self.builder.select(self.value, self.like(a).value, self.like(b).value))

    def call(self, name: str, *others: Any) -> "Vector":
        """An intrinsic, such as `sqrt`."""
        values = (self.like(other).value for other in others)
        return self.like(call_intrinsic(self.builder, name, self.value, *values))

    def fma(self, factor: Any, term: Any) -> "Vector":
        """self · factor + term, in one instruction where the CPU has it."""
        return self.call("fmuladd", factor, term)

    def on_bits(self, *steps: tuple[str, int]) -> "Vector":
        """Integer instructions on the 64 bits of each lane; `rsub` subtracts from its number."""
        bits = self.builder.bitcast(self.value, _INTEGERS)
        for name, number in steps:
            operands = [bits, _INTEGERS([number] * LANES)][:: -1 if name == "rsub" else 1]
            bits = getattr(self.builder, name.removeprefix("r"))(*operands)
        return self.like(self.builder.bitcast(bits, VECTOR))
