"""Decorators for compiled code: `kernel` for what Python calls, `inlined` for its parts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, compiler_lock, event
from numba.types import unliteral

from ipm_cli.base.compiled.cache import keep_on_disk
from ipm_cli.base.compiled.pipelines import ForKernels, ForParts
from ipm_cli.base.errors import refuse

if numba.config.DISABLE_JIT:
    raise refuse(
        "NUMBA_DISABLE_JIT",
        os.environ.get("NUMBA_DISABLE_JIT"),
        "the solver is written in vector instructions, which only run compiled",
        "Unset it, or start ipm with NUMBA_DISABLE_JIT=0.",
    )

# Kernels allocate nothing, so Numba's reference counting is off: threads would fight over it.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_OF_A_PART = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": ForParts}


@contextmanager
def _lightly_optimised() -> Iterator[None]:
    """Vectors are written out here, so LLVM's loop passes would only add code and compile time."""
    config = numba.config
    with compiler_lock.global_compiler_lock:
        usual = config.OPT, config.LOOP_VECTORIZE
        config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(min(config.OPT, 1)), 0
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE = usual


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function for calls from Python: cached on disk, and free of the GIL."""
    dispatcher = numba.njit(nogil=True, pipeline_class=ForKernels, **_OPTIONS)(function)
    dispatcher.compile = _lightly_optimised()(dispatcher.compile)
    keep_on_disk(dispatcher)
    return dispatcher


def _part(function: Callable[..., Any], **options: Any) -> Any:
    """Numba would compile a function anew for each constant that it is called with."""
    dispatcher = numba.njit(**options, **_OF_A_PART)(function)
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: typed([*map(unliteral, kinds)], named)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It costs nothing to call, and Python cannot call it."""
    return _part(function, forceinline=True)


def pasted(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for most of a kernel. As a part of its own it would be compiled twice."""
    return _part(function, inline="always")


def shared(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for a large part that is called from several places."""
    return _part(function)


def generic(default: Callable[..., Any], optional: bool = True) -> Any:
    """Like `inlined`, with a version for each class of named tuple as the first argument.

    `@name.version(Class)` adds one, which subclasses inherit. A kernel that calls it is compiled
    anew for each class, on first use, so that no equation costs another's compile time.
    """
    versions: dict[type, Callable[..., Any]] = {}

    @extending.overload(default, jit_options=_OF_A_PART | {"forceinline": True}, strict=False)
    def choose(*arguments: Any) -> Callable[..., Any]:
        kinds = arguments[0].instance_class.__mro__
        found = next((versions[kind] for kind in kinds if kind in versions), default)
        if found is default and not optional:
            name, kind = default.__name__, kinds[0].__name__
            raise TypeError(f"{kind} has no `{name}`. Add one, with `@{name}.version({kind})`.")
        return found

    default.version = lambda kind: lambda function: versions.setdefault(kind, function)  # type: ignore[attr-defined]
    return default


def required(declared: Callable[..., Any]) -> Any:
    """Like `generic`, where no default would be right."""
    return generic(declared, optional=False)


def constant(value_of: Callable[[Any], int]) -> Any:
    """A compiled `value(first)`, for a number that depends only on the class of a named tuple."""

    @extending.intrinsic
    def value(_: Any, first: Any) -> Any:
        number = int(value_of(first.instance_class))
        return numba.int64(first), lambda context, *_: context.get_constant(numba.int64, number)

    return value


def switch(functions_of: Callable[[type], Sequence[Any]]) -> Any:
    """A compiled `call(first, number, second)`, which runs `functions[number](first, second)`.

    The functions are those of the first argument's class of named tuple. All are compiled into the
    kernel, so no choice among them needs another compilation. They return nothing, or a vector.
    """

    @extending.intrinsic
    def call(typing: Any, first: Any, number: Any, second: Any) -> Any:
        functions = [numba.typeof(function) for function in functions_of(first.instance_class)]
        signatures = [f.get_call_type(typing, (first, second), {}) for f in functions]
        result = signatures[0].return_type

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            found = cgutils.alloca_once(builder, context.get_value_type(result), zfill=True)
            for index, (function, signature) in enumerate(zip(functions, signatures, strict=True)):
                with builder.if_then(builder.icmp_signed("==", values[1], values[1].type(index))):
                    value = context.get_function(function, signature)(builder, values[::2])
                    builder.store(value, found)
            return builder.load(found)

        return result(first, number, second), generate

    return call


def address_of(function: Any, *arguments: Any) -> int:
    """That of a kernel's machine code for arguments like these."""
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    compiled = function.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@extending.intrinsic
def call_at(typing: Any, address: Any, function: Any, arguments: Any) -> Any:
    """`function(*arguments)` by its `address_of`. A plain call would compile that kernel again."""
    signature = function.get_call_type(typing, tuple(arguments), {})
    kinds = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        shape, given = context.call_conv.get_function_type(*kinds), values[2]
        callee = builder.inttoptr(values[0], shape.as_pointer())
        return context.call_conv.call_function(
            builder, callee, *kinds, cgutils.unpack_tuple(builder, given)
        )[1]

    return signature.return_type(address, function, arguments), generate


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel has to be compiled, not just loaded."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            notify()

        def on_end(self, _: Any) -> None:
            """Only the start is of interest."""

    with event.install_listener("numba:compile", Listener()):
        yield
