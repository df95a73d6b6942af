"""The bytes of rasters and meshes, which may be binary and far larger than a table."""

import stat
from pathlib import Path

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.text import SAVE_AS_UTF8, decode, reading

HEAD_BYTES = 4096  # enough to tell a format by


def read_bytes(path: Path, first: int | None = None) -> bytes:
    """All of a regular file, or its `first` bytes."""
    with reading(path) as status:
        if not stat.S_ISREG(status.st_mode):
            raise InputError(Fault("this is a pipe or a device", "Save its data to a file."))
        if status.st_size == 0:
            raise InputError(Fault("the file is empty", "Export it again."))
        if first is None and status.st_size > limits.GRID_FILE_BYTES:
            problem = f"the file is larger than the limit of {limits.GRID_FILE_BYTES // 2**20} MiB"
            raise InputError(Fault(problem, "Crop or coarsen it."))
        with path.open("rb") as file:
            return file.read(first)


def plain_text(data: bytes) -> bytes:
    """Text in any encoding as UTF-8, with "\\n" line ends and no byte-order mark."""
    if not data.isascii() or b"\0" in data[:4]:
        try:
            text = decode(data).lstrip("\ufeff")
        except UnicodeError:
            raise InputError(Fault("the file's text is damaged", "Export it again.")) from None
        data = text.replace("\xa0", " ").replace("−", "-").encode("utf-8", "surrogateescape")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")  # DOS ends a file with Ctrl-Z


def letters(head: bytes) -> bytes:
    """The printable ASCII in the start of a file, which is the same in every encoding."""
    return bytes(byte for byte in head if 32 <= byte < 127 or byte in b"\t\r\n")


def name_from(word: bytes, line: int) -> str:
    """A boundary's name. No code page is guessed, since a config must spell it alike."""
    try:
        return word.decode()
    except UnicodeError:
        problem = f"line {line}: the name {quoted(word)} is in an unknown code page"
        raise InputError(Fault(problem, f"{SAVE_AS_UTF8} Or use ASCII letters.")) from None


def quoted(word: bytes) -> str:
    """A piece of a file, fit for a message."""
    text = word[:40].decode("utf-8", "replace")
    return '"' + "".join(c if c.isprintable() else "\ufffd" for c in text) + '"'
