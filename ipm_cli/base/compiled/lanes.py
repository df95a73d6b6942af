"""A vector of eight doubles for compiled code, which LLVM maps to whatever SIMD the CPU has.

`Lanes` values support + - * /, comparisons, abs and min, with plain numbers on either side.
Comparisons give a `Mask`, which supports & | ~ and `select`. `Rows` points at consecutive
vectors in an array: `rows[i]` is a vector, `rows[i, k]` the k-th number from its start, and
`rows + i` a later start.

Only `total`, `greatest`, `column`, `gather` and `bits` mix lanes, and the compiler may not reorder
or fuse arithmetic. A lane's result is therefore the same in any lane, next to any neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.vectors import LANES, VECTOR, Vector, broadcast, call_intrinsic

# Enough for the quantities, or the inverse Hessian, of the largest typed system. With just 64, all
# such rows would lie 4,096 bytes apart, and the CPU would take their addresses for the same.
LOCAL_ROWS = 64 + 7
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Rows: TypeAlias = Any

_INDEX, _SINGLES = ir.IntType(32), ir.VectorType(ir.FloatType(), LANES)


@register_jitable
def padded(count: int) -> int:
    """The least multiple of the lane count that holds `count` values."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line; a vector that straddles two loads at half the speed."""
    return _aligned(np.zeros, shape)


def _aligned(allocate: Callable[[int], Floats], shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    buffer = allocate(size + LANES)
    start = -(buffer.ctypes.data // 8) % LANES
    return buffer[start : start + size].reshape(shape)


def pad_columns(values: Floats) -> Floats:
    """An aligned copy whose last column is repeated until the rows are whole vectors."""
    result = _aligned(np.empty, (*values.shape[:-1], padded(values.shape[-1])))
    result[..., : values.shape[-1]] = values
    result[..., values.shape[-1] :] = values[..., -1:]
    return result


@inlined
def copy(source: Rows, target: Rows, count: int) -> None:
    """Of so many vectors."""
    for i in range(count):
        target[i] = source[i]


class _LanesType(types.Type):
    llvm = VECTOR


class _MaskType(types.Type):
    llvm = ir.VectorType(ir.IntType(1), LANES)


class _RowsType(types.Type):
    llvm = VECTOR.as_pointer()


@register_model(_LanesType)
@register_model(_MaskType)
@register_model(_RowsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


_lanes, _mask, _rows = _LanesType("Lanes"), _MaskType("Mask"), _RowsType("Rows")


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each plain number copied into all lanes."""

    def widen(value: Any, kind: Any) -> Any:
        if not isinstance(kind, types.Number):
            return value
        return broadcast(builder, context.cast(builder, value, kind, types.float64))

    return [widen(value, kind) for value, kind in zip(values, signature.args, strict=True)]


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba code generator from `emit(builder, *vectors)`."""
    return lambda context, builder, *call: emit(builder, *_operands(context, builder, *call))


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *vectors: call_intrinsic(builder, name, *vectors)


def _pick(symbol: str) -> Callable[..., Any]:
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b))


def _define(function: Any, result: Any, operands: list[tuple[Any, ...]], generate: Any) -> None:
    """Give a Python operator a meaning for the listed kinds of operand."""

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        given = [kind for kind in (a, b, c) if kind is not None]
        fits = (
            len(kinds) == len(given) and all(map(isinstance, given, kinds)) for kinds in operands
        )
        return result if any(fits) else None

    by_arity = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(function)(lambda _: by_arity[len(operands[0]) - 1])
    for kinds in operands:
        lower_builtin(function, *kinds)(generate)


def _define_arithmetic() -> None:
    mixed = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    masks = [(_MaskType, _MaskType)]
    for name, result, operands, emit in (
        ("add", _lanes, mixed, ir.IRBuilder.fadd),
        ("sub", _lanes, mixed, ir.IRBuilder.fsub),
        ("mul", _lanes, mixed, ir.IRBuilder.fmul),
        ("truediv", _lanes, mixed, ir.IRBuilder.fdiv),
        ("and", _mask, masks, ir.IRBuilder.and_),
        ("or", _mask, masks, ir.IRBuilder.or_),
    ):
        for spelling in (f"__{name}__", f"__i{name}__"):
            _define(getattr(operator, spelling), result, operands, _lanewise(emit))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        compare = _lanewise(lambda builder, a, b, s=symbol: builder.fcmp_ordered(s, a, b))
        _define(getattr(operator, name), _mask, mixed, compare)
    _define(min, _lanes, mixed, _pick("<"))
    _define(operator.neg, _lanes, [(_LanesType,)], _lanewise(ir.IRBuilder.fneg))
    _define(abs, _lanes, [(_LanesType,)], _lanewise(_llvm("fabs")))
    _define(operator.invert, _mask, [(_MaskType,)], _lanewise(ir.IRBuilder.not_))


def _address(builder: Any, signature: Any, values: Any) -> Any:
    """Where `rows[i]` or `rows[i, lane]` lies."""
    if isinstance(signature.args[1], types.Integer):
        return builder.gep(values[0], [values[1]])
    row, lane = cgutils.unpack_tuple(builder, values[1])
    numbers = builder.bitcast(builder.gep(values[0], [row]), ir.DoubleType().as_pointer())
    return builder.gep(numbers, [lane])


def _define_indexing() -> None:
    def offset(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _address(builder, signature, values)

    def load(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, signature, values), align=8)

    def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(builder, signature, values), align=8)
        return context.get_dummy_value()

    row, element = (_RowsType, types.Integer), (_RowsType, types.BaseTuple)
    _define(operator.add, _rows, [row], offset)
    _define(operator.getitem, _lanes, [row], load)
    _define(operator.getitem, types.float64, [element], load)
    _define(operator.setitem, types.none, [(*row, _LanesType), (*element, types.Float)], store)


_define_arithmetic()
_define_indexing()


def _first_vector(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _RowsType.llvm)


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """A contiguous array of doubles, seen as consecutive vectors."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return _rows(array), lambda context, builder, _, values: _first_vector(
        context, builder, array, values[0]
    )


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index] of contiguous integers. Plain indexing first tests for a negative index."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return context.cast(
            builder, builder.load(builder.gep(data, values[1:])), array.dtype, types.int64
        )

    return types.int64(array, types.int64), generate


@intrinsic
def shifted(_: Any, start: Any, count: Any) -> Any:
    """The vectors that begin `count` numbers later."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        numbers = builder.bitcast(values[0], ir.DoubleType().as_pointer())
        return builder.bitcast(builder.gep(numbers, values[1:]), _RowsType.llvm)

    return _rows(start, types.int64), generate


@intrinsic
def array_at(_: Any, start: Any, shape: Any) -> Any:
    """The inverse of `rows`. Nothing checks that the memory is there."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array, sizes = (
            context.make_array(kind)(context, builder),
            cgutils.unpack_tuple(builder, values[1]),
        )
        strides = [context.get_constant(types.intp, 8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.bitcast(values[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(start, types.UniTuple(types.int64, len(shape))), generate


@intrinsic
def local_rows(_: Any) -> Any:
    """Room for `LOCAL_ROWS` vectors, which stay in registers if their indices are constants.

    They begin with no value. Clearing them would be slow wherever their address is passed on.
    They end with the function that asks for them, even an inlined one, so it must not return them.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(VECTOR, LOCAL_ROWS))
        return builder.bitcast(room, _RowsType.llvm)

    return _rows(), generate


@intrinsic
def rows_of_each(_: Any, arrays: Any) -> Any:
    """A named tuple of arrays, with `rows` applied to each field."""
    result = types.NamedUniTuple(_rows, len(arrays), arrays.instance_class)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        fields = zip(arrays, cgutils.unpack_tuple(builder, values[0]), strict=True)
        pointers = [_first_vector(context, builder, *field) for field in fields]
        return context.make_tuple(builder, result, pointers)

    return result(arrays), generate


@intrinsic
def column(_: Any, start: Any, lane: Any) -> Any:
    """One lane of eight consecutive vectors, as a vector."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        numbers = builder.gep(builder.bitcast(values[0], ir.DoubleType().as_pointer()), values[1:])
        vector = VECTOR(ir.Undefined)
        for row in range(LANES):
            number = builder.load(builder.gep(numbers, [_INDEX(row * LANES)]))
            vector = builder.insert_element(vector, number, _INDEX(row))
        return vector

    return _lanes(start, types.int64), generate


@intrinsic
def gather(_: Any, start: Any, stride: Any, indices: Any, first: Any) -> Any:
    """The first number of `start[stride · index]`, for eight indices. A negative one is 0."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        listed = builder.gep(
            context.make_array(indices)(context, builder, values[2]).data, values[3:]
        )
        vector, zero = VECTOR(ir.Undefined), ir.IntType(64)(0)
        for lane in range(LANES):
            index = builder.load(builder.gep(listed, [_INDEX(lane)]))
            index = context.cast(builder, index, indices.dtype, types.int64)
            index = builder.select(builder.icmp_signed("<", index, zero), zero, index)
            row = builder.gep(values[0], [builder.mul(index, values[1])])
            number = builder.load(builder.bitcast(row, ir.DoubleType().as_pointer()))
            vector = builder.insert_element(vector, number, _INDEX(lane))
        return vector

    return _lanes(start, types.int64, indices, types.int64), generate


def _singles(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _SINGLES.as_pointer()), [index])


@intrinsic
def load_singles(_: Any, array: Any, index: Any) -> Any:
    """The vector at an index of a contiguous array in single precision."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fpext(
            builder.load(_singles(context, builder, array, *values), align=4), VECTOR
        )

    return _lanes(array, types.int64), generate


@intrinsic
def store_singles(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Its inverse."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _singles(context, builder, array, *values[:2])
        builder.store(builder.fptrunc(values[2], _SINGLES), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def prefetch(_: Any, start: Any) -> Any:
    """Ask for a vector to be brought into the cache. Any address will do."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(values[0], cgutils.voidptr_t), *map(_INDEX, (0, 2, 1))])
        return context.get_dummy_value()

    return types.none(start), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanes(number), _lanewise(lambda _, vector: vector)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the CPU has it."""
    return _lanes(a, b, c), _lanewise(_llvm("fmuladd"))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    """The square root of each lane."""
    return _lanes(a), _lanewise(_llvm("sqrt"))


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    """The one's size with the other's sign."""
    return _lanes(size, sign), _lanewise(_llvm("copysign"))


@intrinsic
def select(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a where the mask is set, b elsewhere."""
    return _lanes(mask, a, b), _lanewise(ir.IRBuilder.select)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair; b if either is NaN."""
    return _lanes(a, b), _pick("<")


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of each pair; b if either is NaN."""
    return _lanes(a, b), _pick(">")


@intrinsic
def widened(_: Any, least: Any, most: Any, value: Any) -> Any:
    """A range that also holds the value. From `minimum`, LLVM would make a slow masked store."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = zip(("minnum", "maxnum"), values, strict=False)
        found = [call_intrinsic(builder, name, end, values[2]) for name, end in ends]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(_lanes, 2)(least, most, value), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """The mask as an integer: bit `lane` is set where that lane is."""
    return types.int64(mask), _lanewise(
        lambda builder, m: builder.zext(builder.bitcast(m, ir.IntType(LANES)), ir.IntType(64))
    )


@intrinsic
def seldom(_: Any, mask: Any) -> Any:
    """Whether any lane is set. The compiler then keeps its registers for the other case."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        flag, each = ir.IntType(1), builder.bitcast(values[0], ir.IntType(LANES))
        shape = ir.FunctionType(flag, [flag, flag])
        expect = cgutils.get_or_insert_function(builder.module, shape, "llvm.expect.i1")
        return builder.call(expect, [builder.icmp_unsigned("!=", each, each.type(0)), flag(0)])

    return types.boolean(mask), generate


def _across_lanes(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partners = ir.VectorType(_INDEX, LANES)([lane ^ distance for lane in range(LANES)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return _lanewise(emit)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    return types.float64(a), _across_lanes(ir.IRBuilder.fadd)


@intrinsic
def greatest(_: Any, a: Any) -> Any:
    """The largest of the lanes."""
    return types.float64(a), _across_lanes(_llvm("maxnum"))


def of_vectors(results: int = 1) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of one `Vector` callable from kernels. Its attribute `emit` is as it was."""

    def decorate(function: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = function(Vector(builder, values[0]))
            if results == 1:
                return found.value
            return context.make_tuple(builder, signature.return_type, [v.value for v in found])

        result = types.UniTuple(_lanes, results) if results > 1 else _lanes
        compiled = intrinsic(lambda _, a: (result(_lanes), generate))
        compiled.emit = function
        return compiled

    return decorate
