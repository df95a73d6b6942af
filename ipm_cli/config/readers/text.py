"""Bytes to text, for every input file: size limit, byte-order marks, code pages, line ends."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError

SAVE_AS_UTF8 = "Save the file as UTF-8."

# The little-endian mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes among the first four give a wide encoding away.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")
_UNDECIDED = re.compile("[\udc80-\udcff]")  # bytes kept by the "surrogateescape" handler
_BINARY = re.compile("[\x00-\x08\x0e-\x1a]")


def read_text(path: Path) -> str:
    """A file's text, with "\\n" line ends.

    A file does not say which Windows code page it is in. Bytes on which the code pages disagree
    stay undecided: they are harmless in comments, and `is_undecided` finds them elsewhere.
    """
    data = _read_bytes(path)
    try:
        text = decode(data).lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    except UnicodeError:
        raise _not_text() from None
    if _BINARY.search(text):
        raise _not_text()
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_undecided(text: str) -> bool:
    """Whether the meaning of the text depends on an unknown code page."""
    return _UNDECIDED.search(text) is not None


def readings(text: str) -> set[str]:
    """What the text says in each code page."""
    if not is_undecided(text):
        return {text}
    return {"".join(_in_page(character, page) for character in text) for page in _CODE_PAGES}


def printable(text: str) -> str:
    """The text with a mark in place of each undecided byte."""
    return _UNDECIDED.sub("\ufffd", text)


def _in_page(character: str, page: str) -> str:
    if not is_undecided(character):
        return character
    return character.encode("ascii", "surrogateescape").decode(page, "ignore")


def decode(data: bytes) -> str:
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    marked = (encoding for mark, encoding in _MARKS.items() if data.startswith(mark))
    if wide := next(marked, _ZEROS.get(zeros)):
        return data.decode(wide)
    text = data.decode("utf-8", "surrogateescape")
    meanings = {byte: readings(byte) - {""} for byte in set(_UNDECIDED.findall(text))}
    return text.translate({ord(b): chars.pop() for b, chars in meanings.items() if len(chars) == 1})


@contextmanager
def reading(path: Path) -> Iterator[os.stat_result]:
    """Yields a file's status, and words whatever goes wrong in opening or reading it."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(Fault("this is a folder, not a file", "Name a file inside it."))
        yield status
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(Fault("there is no such file", look_alike(path))) from None
    except OSError as error:
        problem = f"the file cannot be read ({error.strerror})"
        raise InputError(Fault(problem, "Check its name and its permissions.")) from None


def _read_bytes(path: Path) -> bytes:
    with reading(path) as status:
        if status.st_size <= limits.FILE_BYTES:
            with path.open("rb") as file:
                data = file.read(status.st_size or limits.FILE_BYTES + 1)  # a pipe has no size
            if len(data) <= limits.FILE_BYTES:
                return data
    problem = f"the file is larger than the limit of {limits.FILE_BYTES // 2**20} MiB"
    raise InputError(Fault(problem, "Check that it is the right file, or thin out its data."))


def look_alike(path: Path) -> str:
    try:
        names = {entry.name.lower(): entry.name for entry in path.parent.iterdir()}
    except OSError:
        return f'Check the folder "{path.parent}".'
    typed = path.name.lower()
    without_ending = [name for name in names if Path(name).stem == typed]
    close = without_ending or get_close_matches(typed, names, n=1, cutoff=0.75)
    return f'Did you mean "{names[close[0]]}"?' if close else f'Look in "{path.parent.absolute()}".'


def _not_text() -> InputError:
    remedy = "Configs are TOML text and tables are CSV text; save a spreadsheet as CSV."
    return InputError(Fault("this is not a text file", remedy))
