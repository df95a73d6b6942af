"""The `range` of compiled code: one counter and one comparison.

Numba's own has a second counter, a division and a branch. Light optimisation leaves those in, where
they cost as much as the arithmetic of a short loop.
"""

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


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class PlainLoops(compiler_machinery.FunctionPass):
    """Puts it in the place of Numba's."""

    _name = "plain_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """On a function whose types are not yet known."""
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(statement.value, ir.Global) and statement.value.value is range:
                    statement.value = ir.Global("_range", _range, statement.loc)
        return True
