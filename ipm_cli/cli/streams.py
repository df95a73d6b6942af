"""Standard output and error that never raise, so that losing the screen does not stop a run."""

import errno
import io
import os
import select
import sys
from typing import Any, TextIO


class Outlet(io.FileIO):
    """A descriptor that drops what it cannot write, and remembers why."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._terminal = self.isatty()
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            while (written := super().write(data)) is None:  # someone made the pipe non-blocking
                select.select([], [self], [])
            return written
        except OSError as error:
            # A reader that has left, like `head` or a closed terminal, misses nothing.
            if not (error.errno == errno.EPIPE or (error.errno == errno.EIO and self._terminal)):
                self.failure = error
            return len(data)

    def as_text(self, like: TextIO | None) -> TextIO:
        """A text stream with the encoding of another."""
        encoding = like.encoding if like else "utf-8"
        # Not every encoding has ξ.
        return io.TextIOWrapper(io.BufferedWriter(self), encoding, "replace", line_buffering=True)


def protect_streams() -> Outlet:
    """Replace `sys.stdout` and `sys.stderr`. Returns the outlet of the first."""
    # A closed descriptor would go to the next file opened, and C libraries' messages into that.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    results = Outlet(1)
    sys.stdout, sys.stderr = results.as_text(sys.stdout), Outlet(2).as_text(sys.stderr)
    return results
