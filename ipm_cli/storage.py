"""Writing files so that a crash or a full disk never damages what is already there."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ipm_cli.errors import StorageError, refuse


def beside(result: Path, ending: str) -> Path:
    """A file named after a result. Only `.nc` counts as its ending, so `cfl_0.5` keeps its 5."""
    return result.with_name(result.name.removesuffix(".nc") + ending)


def refuse_to_replace(path: Path, opening: bytes, kind: str) -> None:
    """Refuse an output path that holds something other than a file of the kind to be written."""
    with suppress(OSError):  # `ensure_writable` speaks of those
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if file.read(len(opening)) != opening:
                    problem = f"this file exists and is not {kind}"
                    raise refuse("output", str(path), problem, "Choose another path with -o.")


def ensure_writable(path: Path) -> None:
    """Make the file's folder, and refuse now a path that could not be written later."""
    remedy = "Choose another path with -o."
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise refuse("output", str(path), f"this is {kind}", remedy)
        if path.exists() and not os.access(path, os.W_OK):
            raise refuse("output", str(path), "this file is read-only", remedy)
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        reason = (
            "a file stands in its path" if isinstance(error, FileExistsError) else error.strerror
        )
        raise refuse("output", str(path), f"cannot write there ({reason})", remedy) from None


def storage_error(path: Path, error: Exception) -> StorageError:
    """The error for a write that failed part-way."""
    reason = getattr(error, "strerror", None) or error
    return StorageError(
        f"{path}: could not be written ({reason}). Any earlier file of that name is unchanged. "
        "Free some disk space, or choose another path with -o."
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` once it is whole and on disk."""
    ensure_writable(path)
    target = path.resolve()  # a link stays a link
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except StorageError:
        raise
    except OSError as error:
        raise storage_error(path, error) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
