"""Decorators for compiled code: `kernel` for what Python calls, `inlined` for its parts."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler_lock, event

# Kernels allocate nothing, so Numba's reference counting is off: threads would fight over it.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _source_digest() -> str:
    """A hash of every module that holds compiled code or a table that such code reads."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted(package.glob("*/*.py")):
        source = path.read_bytes()
        if b"ipm_cli.compiled" in source or path.parent.name in ("compiled", "formulas"):
            digest.update(source)
    return digest.hexdigest()


class _KernelCache(caching.FunctionCache):
    """Numba's disk cache, made safe across files and quick to load."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, and would miss a change in an inlined part.
        self._cache_file._source_stamp = _source_digest()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, and scipy.linalg with it. Loading code
        # that neither allocates nor calls LAPACK needs none of that.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError:
            _warn_uncached()


def _warn_uncached() -> None:
    warnings.warn(
        "Compiled code cannot be cached, so every run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that is writable and has room.",
        stacklevel=1,
    )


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
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher.compile = _lightly_optimised()(dispatcher.compile)
    try:
        dispatcher._cache = _KernelCache(function)
    except RuntimeError:
        _warn_uncached()
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It costs nothing to call, and Python cannot call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def shared(function: Callable[..., Any]) -> Any:
    """Like `inlined`, for a large part that is called from several places."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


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
