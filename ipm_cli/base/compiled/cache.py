"""The kernels' cache on disk: one file for each kernel, source, signature and CPU.

Numba's own cache does not serve. It watches only the kernel's file, not the inlined parts; it
writes its index before the code, so a failed or concurrent save leaves the index pointing at
other code; and a damaged file stops every later run. It has no public way to change that, so
this module uses private names, and `pyproject.toml` bounds Numba's version. Whatever goes wrong
here costs a compilation, with a warning, and nothing else.
"""

import hashlib
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ABOVE_KERNELS = ("cli", "post")
_NO_FOLDER = "Set NUMBA_CACHE_DIR to a folder that is writable and has room."
_OTHER_NUMBA = f"Numba {numba.__version__} is not one that ipm knows; install ipm again with pip."


def watched_files() -> list[Path]:
    """Every module that a kernel could import, since it takes in their constants when compiled."""
    package = Path(__file__).parents[2]
    return sorted(
        path
        for path in package.rglob("*.py")
        if path.relative_to(package).parts[0] not in _ABOVE_KERNELS and path.is_file()
    )


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in watched_files():
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


class _KernelCache:
    """What a Numba dispatcher asks of its cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import CompileResultCacheImpl

        self._codec = CompileResultCacheImpl(function)  # it also finds a writable folder
        self.cache_path = self._codec.locator.get_cache_path()
        self._kernel = f"{Path(function.__code__.co_filename).stem}.{function.__name__}-"
        self._current = self._kernel + _source_digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = signature, codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag
        digest = hashlib.sha256(repr(target).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._current}-{digest}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first refresh the context, which imports its whole compiler and scipy.linalg.
        # Code that neither allocates nor calls LAPACK needs none of that.
        try:
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return self._codec.rebuild(context, pickle.loads(code))
            _warn(f"Compiled code in {self.cache_path} is damaged, and is compiled again.")
        except FileNotFoundError:
            pass
        except OSError as error:
            _warn(f"Compiled code in {self.cache_path} cannot be read ({error.strerror}).")
        except Exception:
            _warn_uncached(_OTHER_NUMBA)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if self._codec.check_cachable(compiled):
                from numba.core.serialize import dumps

                self._remove_outdated()
                self._write(
                    self._path(signature, compiled.codegen), dumps(self._codec.reduce(compiled))
                )
        except OSError:
            _warn_uncached(_NO_FOLDER)
        except Exception:
            _warn_uncached(_OTHER_NUMBA)

    def _write(self, path: Path, code: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{secrets.token_hex(6)}.partial")  # ranks may save at once
        try:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._kernel}*"):
            if not path.name.startswith(self._current):
                with suppress(OSError):  # it may be another user's
                    path.unlink()


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _warn_uncached(remedy: str) -> None:
    _warn(f"Compiled code cannot be cached, so every run compiles it again. {remedy}")


def keep_on_disk(dispatcher: Any) -> None:
    """Give a dispatcher the cache, if that can be done."""
    try:
        if not hasattr(dispatcher, "_cache"):
            raise AttributeError("_cache")
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    except RuntimeError:
        _warn_uncached(_NO_FOLDER)
    except Exception:
        _warn_uncached(_OTHER_NUMBA)
