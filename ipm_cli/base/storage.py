"""Writing files so that a crash or a full disk never damages what is already there."""

import errno
import hashlib
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ipm_cli.base.errors import StorageError, refuse

_OTHER_PATH = "Choose another path with -o."


def beside(result: Path, ending: str) -> Path:
    """A file named after a result. Only `.nc` counts as its ending, so `cfl_0.5` keeps its 5."""
    return result.with_name(result.name.removesuffix(".nc") + ending)


def is_folder(path: Path) -> bool:
    """Before Python 3.14, `Path.is_dir` raises for a name that is too long."""
    return os.path.isdir(path)  # noqa: PTH112


def refuse_to_replace(path: Path, opening: bytes, kind: str, remedy: str = _OTHER_PATH) -> None:
    """Refuse an output path that holds something other than a file with this `opening` pattern."""
    with suppress(OSError):  # `ensure_writable` speaks of those
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if not re.match(opening, file.read(1000)):
                    problem = f"this file exists and is not {kind}"
                    raise refuse("output", str(path), problem, remedy)


def ensure_writable(path: Path) -> None:
    """Make the file's folder, and refuse now a path that could not be written later."""
    remedy = _OTHER_PATH
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            # `Path.exists` would hide a loop of links, and from Python 3.14 on a name too long.
            if not stat.S_ISREG(mode := path.stat().st_mode):
                kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
                raise refuse("output", str(path), f"this is {kind}", remedy)
            if not os.access(path, os.W_OK):
                raise refuse("output", str(path), "this file is read-only", remedy)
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


def scratch_beside(path: Path) -> Path:
    """A hidden name in the folder where `path` really lies, with its ending if that is plain."""
    ending = path.suffix if path.suffix[1:].isalnum() and len(path.suffix) < 9 else ""
    return path.resolve().with_name(f".{secrets.token_hex(6)}.partial{ending}")


@contextmanager
def replacing(path: Path, earlier: Path | None = None, precious: bool = False) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` once it is whole and on disk.

    The file that was there moves to `earlier`, if that is given. A `precious` file is kept even if
    it cannot take its place.
    """
    if not precious:  # else it was done before the work, and the file is better kept than refused
        ensure_writable(path)
    target, scratch, kept = path.resolve(), scratch_beside(path), False  # a link stays a link
    try:
        target.parent.mkdir(parents=True, exist_ok=True)  # someone may have tidied up meanwhile
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        kept = precious
        with suppress(OSError):  # there is no such file, or its file system has no modes
            shutil.copymode(target, scratch)
        if earlier:
            with suppress(FileNotFoundError):
                target.replace(earlier)
        scratch.replace(target)
        _sync_folder(target.parent)
    except StorageError:
        raise
    except OSError as error:
        raise (_kept_error(path, scratch, error) if kept else storage_error(path, error)) from None
    finally:
        if not kept:
            with suppress(OSError):
                scratch.unlink()


def _kept_error(path: Path, scratch: Path, error: OSError) -> StorageError:
    with suppress(OSError):
        visible = scratch.with_name("unsaved" + scratch.name.replace(".partial", ""))
        scratch = scratch.rename(visible)
    return StorageError(
        f"{path}: could not be replaced ({error.strerror}). The finished file is whole, as "
        f"{scratch}. Rename or copy it."
    )


def _sync_folder(folder: Path) -> None:
    """A new name outlasts a power cut only once its folder is on disk."""
    with suppress(OSError):  # Windows and some network file systems cannot do this
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def only_writer(path: Path) -> Iterator[bool]:
    """Refuse a path that another process holds. Yields False where files cannot be locked.

    The system drops the lock with its process, so one that is killed blocks nobody.
    """
    target = path.resolve()
    name = target.with_name(f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}.lock")
    while True:
        try:
            file = name.open("ab")
        except OSError as error:
            problem = f"its lock {name} cannot be opened ({error.strerror})"
            raise refuse("output", str(path), problem, "Remove that, or use -o.") from None
        with file:
            locked = _lock(file.fileno(), path)
            # The run that held it may have removed the file between the opening and the locking.
            if name.exists() and os.path.samestat(os.fstat(file.fileno()), name.stat()):
                try:
                    yield locked
                finally:
                    with suppress(OSError):
                        name.unlink()
                return


def _lock(descriptor: int, path: Path) -> bool:
    try:
        import fcntl
    except ImportError:
        return False
    for lock in (fcntl.flock, fcntl.lockf):  # cluster file systems may offer only one
        try:
            lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                remedy = "Wait for it to end, or choose another path with -o."
                raise refuse("output", str(path), "another run is writing this", remedy) from None
    return False


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
