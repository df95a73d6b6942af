"""`range`, `min`, `max` and `int` for compiled code, each as a few instructions.

Numba's `range` has a second counter, a division and a branch. Light optimisation leaves those in,
where they cost as much as the arithmetic of a short loop. Its other three are functions, which it
would compile to machine code for each kind of argument.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, compiler_machinery, imputils, ir
from numba.extending import intrinsic, lower_builtin, models, register_model


class _CounterType(types.SimpleIteratorType):
    """The address of its next value, its end, and its step."""


_counter = _CounterType("Counter", types.int64)
_FIELDS = [
    ("next", types.EphemeralPointer(types.int64)),
    ("stop", types.int64),
    ("step", types.int64),
]
register_model(_CounterType)(lambda manager, kind: models.StructModel(manager, kind, _FIELDS))


@intrinsic
def _range(_: Any, first: Any, second: Any = None, third: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [
            context.cast(builder, value, kind, types.int64)
            for value, kind in zip(values, signature.args, strict=True)
            if isinstance(kind, types.Number | types.Boolean)
        ]
        zero, one = (context.get_constant(types.int64, number) for number in (0, 1))
        start, stop, step, *_ = [zero] * (len(given) == 1) + given + [one, one]
        counter = context.make_helper(builder, _counter)
        counter.next = cgutils.alloca_once_value(builder, start)
        counter.stop, counter.step = stop, step
        return counter._getvalue()

    return _counter(first, second or types.Omitted(None), third or types.Omitted(None)), generate


@lower_builtin("iternext", _CounterType)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _advance(context: Any, builder: Any, _: Any, values: Any, result: Any) -> None:
    counter = context.make_helper(builder, _counter, values[0])
    value, rises = (
        builder.load(counter.next),
        builder.icmp_signed(">", counter.step, counter.step.type(0)),
    )
    before, after = (builder.icmp_signed(symbol, value, counter.stop) for symbol in "<>")
    result.set_valid(builder.select(rises, before, after))
    result.yield_(value)
    builder.store(builder.add(value, counter.step, flags=["nsw"]), counter.next)


def _extreme(usual: Callable[..., Any], beats: Callable[..., Any]) -> Any:
    """The second of two numbers if it `beats` the first. Vectors keep the `usual` function."""

    @intrinsic
    def extreme(typing: Any, a: Any, b: Any) -> Any:
        if not (kind := typing.unify_types(a, b)) or not isinstance(kind, types.Number):
            found = typing.resolve_function_type(usual, (a, b), {})
            return found, lambda context, builder, _, values: context.get_function(usual, found)(
                builder, values
            )

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            wins = context.get_function(beats, types.boolean(kind, kind))(builder, values[::-1])
            return builder.select(wins, *values[::-1])

        kind = types.unliteral(kind)
        return kind(kind, kind), generate

    return extreme


@intrinsic
def _int(_: Any, number: Any) -> Any:
    return types.int64(number), lambda context, builder, _, values: context.cast(
        builder, values[0], number, types.int64
    )


_OWN = {range: _range, min: _extreme(min, operator.lt), max: _extreme(max, operator.gt), int: _int}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class OwnBuiltins(compiler_machinery.FunctionPass):
    """Puts them in the place of Numba's."""

    _name = "own_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """On a function whose types are not yet known."""
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                for usual, own in _OWN.items() if isinstance(statement.value, ir.Global) else ():
                    if statement.value.value is usual:
                        statement.value = ir.Global(own.__name__, own, statement.loc)
        return True
