"""Signals: acknowledged at once, and obeyed where no work is lost.

Python runs a handler only when the main thread comes back from compiled code, which can take
minutes. The interpreter also writes each signal's number to a socket as it arrives, and a thread
that reads that socket gives the answer.
"""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Thread
from typing import Any, Literal, TypeVar

from ipm_cli.base.launch import announced, stop_signals

Outcome = TypeVar("Outcome")
Response = Literal["wait", "checkpoint", "finish step", "skip", "saved", "stop"]

INTERRUPTED = 130
_GRACE_SECONDS = 1.5  # for the main thread to tidy up, before the process ends without it
_ANSWERS: dict[Response, str] = {
    "wait": "stopping.",
    "checkpoint": "saving a checkpoint after this step.",
    "finish step": "stopping after this step.",
    "skip": "the result is saved; leaving out the rest.",
    "saved": "the result is saved; leaving out the rest.",
    "stop": "stopping now.",
}


class _Skipped(BaseException):
    """Ends optional work. No `except Exception` on the way may catch it."""


def _say_plainly(message: str) -> None:
    if announced().rank == 0:
        sys.stderr.write(f"Note: {message}\n")


class Signals:
    """The process's answer to a request to stop, which depends on what it is doing."""

    def __init__(self) -> None:
        self.say: Callable[[str], None] = _say_plainly
        self.last_words: Callable[[], None] = lambda: None  # before an end by force
        self._response: Response = "wait"
        self._numbers: list[signal.Signals] = []
        self._heard: list[int] = []  # by the thread, at once
        self._handled: list[int] = []  # by the main thread, to which repeats may look like one

    def listen(self) -> None:
        """Take over the signals, for the rest of the process."""
        self._numbers = stop_signals()
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._set_handlers(self._handle)
        self._watcher = Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @contextmanager
    def released(self) -> Iterator[None]:
        """While MPI starts, no Python runs, so a signal must end the process by itself."""
        self._set_handlers(signal.SIG_DFL)
        try:
            yield
        finally:
            self._set_handlers(self._handle)  # also where the MPI library has set its own

    def _set_handlers(self, handler: Any) -> None:
        for number in self._numbers:
            signal.signal(number, handler)

    def close(self) -> None:
        """Ignore the signals from here on: the work is done, and its exit status stands."""
        self._set_handlers(signal.SIG_IGN)
        self._writer.send(b"\0")
        self._watcher.join(_GRACE_SECONDS)

    def respond(self, response: Response) -> None:
        """Choose what a signal does from now on. "stop" also obeys one that came earlier."""
        self._response = response
        if response == "stop" and self.should_stop():
            raise KeyboardInterrupt

    def should_stop(self) -> bool:
        """Whether a signal has come."""
        return bool(self._handled)

    def unless_stopped(self, work: Callable[[], Outcome]) -> Outcome | None:
        """The outcome of optional work, or None if a signal comes before it is done."""
        try:
            self._response = "skip"
            try:
                return None if self.should_stop() else work()
            finally:
                self._response = "saved"
        except _Skipped:
            return None

    def _is_urgent(self) -> bool:
        repeats = max(self._heard.count(signal.SIGINT), self._handled.count(signal.SIGINT))
        return self._response == "stop" or repeats > 1

    def _handle(self, number: int, _: object) -> None:
        self._handled.append(number)
        if self._response == "skip":
            raise _Skipped
        if self._is_urgent():
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while number := self._reader.recv(1)[0]:
            if number not in self._numbers:
                continue
            self._heard.append(number)
            urgent = self._is_urgent()
            answer = _ANSWERS["stop" if urgent else self._response]
            if number != signal.SIGINT:
                self.say(f"Received {signal.Signals(number).name}: {answer}")
            else:
                self.say(f"Received Ctrl-C: {answer}" + " Again to stop at once." * (not urgent))
            if urgent:
                Thread(target=self._end_by_force, daemon=True).start()

    def _end_by_force(self) -> None:
        time.sleep(_GRACE_SECONDS)
        self.last_words()
        os._exit(INTERRUPTED)


SIGNALS = Signals()  # like the handlers themselves, one for the process
