"""Formulas as small functions of machine code, which kernels call by their address.

So a new formula costs milliseconds, and no kernel is compiled again. A tree goes straight to LLVM's
instructions; no text is ever run. Whatever does not depend on a function's inputs is worked out
beforehand, in NumPy, and read as a constant.
"""

from collections.abc import Mapping, Sequence, Set
from functools import cache
from hashlib import sha256
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler_lock
from numba.extending import intrinsic

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.instructions import emit
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import LANES, Rows, pad_columns, rows
from ipm_cli.base.compiled.vectors import VECTOR, Vector, broadcast
from ipm_cli.base.formulas.operations import Call, Tree, evaluate, fold

NORMAL = "normal x", "normal y"  # inputs of every function; no variable can have these names

_POINTER, _COUNT, _DOUBLE = VECTOR.as_pointer(), ir.IntType(64), ir.DoubleType()
# The inputs a and b, the results; a place's and the shared constants with their strides; the normal
_CALL = [_POINTER] * 4 + [_COUNT, _POINTER, _COUNT, _DOUBLE, _DOUBLE]
# One input and one result for each of `count` vectors, `step` apart; the shared constants
_SWEEP = [_POINTER, _POINTER, _COUNT, _COUNT, _POINTER, _COUNT]


@cache
def _engine() -> Any:
    """For the CPU that Numba compiles for. It holds the code for as long as the process lives."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
        jit=True,
    )
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@compiler_lock.global_compiler_lock
@cache
def _address(code: str) -> int:
    """Without the lock two threads could each make an engine, and one's code would be freed."""
    name = f"formula_{sha256(code.encode()).hexdigest()[:32]}"
    _engine().add_module(llvm.parse_assembly(code.replace('@"formula"', f'@"{name}"')))
    _engine().finalize_object()
    return _engine().get_function_address(name)


class Program:
    """Functions that share two lists of constants: those of a place, and those of ξ and t alone."""

    def __init__(self, inputs: Set[str], of_a_place: Set[str] = frozenset()) -> None:
        self._inputs, self._of_a_place = {*inputs, *NORMAL}, of_a_place
        self.placed: list[Tree] = []
        self.shared: list[Tree] = []
        self._calls: dict[tuple[Any, ...], Call] = {}
        self._names: dict[Tree, frozenset[str]] = {}

    def _names_of(self, tree: Tree) -> frozenset[str]:
        return frozenset([tree]) if isinstance(tree, str) else self._names.get(tree, frozenset())

    def _unique(self, call: Call, arguments: list[Tree]) -> Tree:
        """Equal subtrees become one, so that each is computed once, and numbers are worked out."""
        found = Call(call.operation, tuple(arguments))
        if not (names := frozenset().union(*map(self._names_of, arguments))):
            return float(evaluate(found, {}))
        key = call.operation, *(repr(a) if isinstance(a, float) else a for a in arguments)
        self._names[found := self._calls.setdefault(key, found)] = names
        return found

    def _emitted(self, builder: Any, trees: Sequence[Tree], read: Any) -> list[Vector]:
        """`read` loads an input by its name, or a constant by its list and its place in that."""
        done: dict[Tree, Vector] = {}

        def value(tree: Tree) -> Vector:
            if isinstance(tree, float):
                return Vector(builder, VECTOR([tree] * LANES))
            if tree not in done and tree in self._inputs:
                done[tree] = Vector(builder, read(tree))
            elif tree not in done:
                own = self.placed if self._names_of(tree) & self._of_a_place else self.shared
                own += [tree] * (tree not in own)
                done[tree] = Vector(builder, read((own is self.placed, own.index(tree))))
            return done[tree]

        def combine(call: Call, arguments: list[Tree]) -> Tree:
            found = self._unique(call, arguments)
            if found not in done and self._names_of(found) & self._inputs:
                done[found] = emit(call.operation, list(map(value, arguments)), arguments[-1])
            return found

        results: list[Tree] = []
        fold(Call("", tuple(trees)), lambda leaf: leaf, _with_root(combine, results))
        return list(map(value, results))

    def function(self, trees: Sequence[Tree], a: Sequence[str], b: Sequence[str] = ()) -> int:
        """The address for `call`: it gives each tree's value, from the inputs of these names."""
        builder, (first, second, out, own, row, shared, stride, *normal) = _begun(_CALL)
        places: dict[Any, Any] = {name: (first, _COUNT(k)) for k, name in enumerate(a)}
        places |= {name: (second, _COUNT(k)) for k, name in enumerate(b)}

        def read(what: Any) -> Any:
            if what in NORMAL:
                return broadcast(builder, normal[NORMAL.index(what)])
            if what in places:
                return _load(builder, *places[what])
            start, step = (own, row) if what[0] else (shared, stride)
            return _load(builder, start, builder.mul(step, _COUNT(what[1])))

        for k, found in enumerate(self._emitted(builder, trees, read)):
            builder.store(found.value, builder.gep(out, [_COUNT(k)]), align=8)
        builder.ret_void()
        return _address(str(builder.module))

    def loop(self, tree: Tree) -> int:
        """The address for `sweep`, of a tree that has one input and no constants of a place."""
        builder, (first, out, count, step, shared, stride) = _begun(_SWEEP)
        with cgutils.for_range(builder, count) as each:
            at = builder.mul(each.index, step)

            def read(what: Any) -> Any:
                if isinstance(what, str):
                    return _load(builder, first, at)
                return _load(builder, shared, builder.mul(stride, _COUNT(what[1])))

            (found,) = self._emitted(builder, [tree], read)
            builder.store(found.value, builder.gep(out, [at]), align=8)
        builder.ret_void()
        return _address(str(builder.module))

    def shared_constants(self, known: Mapping[str, Any], nodes: int) -> Floats:
        """(constants, padded nodes)."""
        return pad_columns(_stacked(self.shared, known, (nodes,)))

    def placed_constants(self, known: Values, shape: tuple[int, ...]) -> Floats:
        """For places and nodes of this shape, with the constants along the last axis but one."""
        return _stacked(self.placed, known, shape)


def _with_root(combine: Any, results: list[Tree]) -> Any:
    """Many trees are folded as one, under a root that has no operation."""
    return lambda call, parts: combine(call, parts) if call.operation else results.extend(parts)


def _stacked(trees: list[Tree], known: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
    found = np.empty((*shape[:-1], len(trees), shape[-1]))
    for k, tree in enumerate(trees):
        found[..., k, :] = evaluate(tree, known)
    return found


def _begun(kinds: list[Any]) -> tuple[Any, Any]:
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "formula")
    return ir.IRBuilder(function.append_basic_block()), function.args


def _load(builder: Any, start: Any, offset: Any) -> Any:
    return builder.load(builder.gep(start, [offset]), align=8)


@intrinsic
def _jump(_: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[1])
        shape = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), parts)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate


class Constants(NamedTuple):
    """Those of a program at one place and one vector of nodes."""

    placed: Rows
    row: int  # the vectors from one of those to the next
    shared: Floats
    column: int
    nx: float
    ny: float


@inlined
def call(address: int, a: Rows, b: Rows, constants: Constants, out: Rows) -> None:
    """out ← the values of a `Program.function`."""
    placed, row, shared, column, nx, ny = constants
    stride = shared.shape[1] // LANES
    _jump(address, (a, b, out, placed, row, rows(shared) + column, stride, nx, ny))


@inlined
def call_plainly(address: int, a: Rows, out: Rows) -> None:
    """`call` for a function that has only the inputs `a`, and no constants."""
    _jump(address, (a, a, out, a, 0, a, 0, 0.0, 0.0))


@inlined
def sweep(
    address: int, u: Rows, count: int, step: int, shared: Floats, column: int, out: Rows
) -> None:
    """out ← the values of a `Program.loop` at `count` vectors of u, each `step` after the last."""
    _jump(address, (u, out, count, step, rows(shared) + column, shared.shape[1] // LANES))
