"""What surrounds every command: MPI, signals, and errors as messages with an exit status."""

import json
import os
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from ipm_cli.cli.screen import Screen
from ipm_cli.errors import InputError, StorageError

if TYPE_CHECKING:
    from ipm_cli.ranks import Ranks

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
EXIT_STATUS = {
    "ok": 0,
    "error": 1,
    "invalid": 2,
    "realizability_lost": 3,
    "optimizer_failed": 3,
    "interrupted": 130,
}


@contextmanager
def session(as_json: bool = False, parallel: bool = False) -> Iterator[tuple[Screen, "Ranks"]]:
    """The screen and the ranks. Unless the command is `parallel`, only the leading rank goes on."""
    from ipm_cli.ranks import Ranks, announced, launched_ranks

    screen, ranks = Screen(as_json, silent=announced()[1] > 0), Ranks()
    warnings.showwarning = lambda message, *_, **__: screen.note(str(message))

    def end(status: str, message: str, alone: bool = False) -> typer.Exit:
        """Report. An error that this rank may have met `alone` must end the other ranks too."""
        (Screen(as_json) if alone else screen).error(message)
        if as_json and ranks.leads and not screen.silent:
            typer.echo(json.dumps({"status": status, "error": message}))
        if alone:
            ranks.abort(EXIT_STATUS[status])
        return typer.Exit(EXIT_STATUS[status])

    try:
        ranks = launched_ranks()
        screen = Screen(as_json, silent=not ranks.leads)
        if not (parallel or ranks.leads):
            for number in _STOP_SIGNALS:  # this rank must outlast the leading one's clean exit
                signal.signal(number, signal.SIG_IGN)
            raise typer.Exit
        yield screen, ranks if parallel else Ranks()
    except (typer.Exit, BrokenPipeError):
        raise
    except InputError as error:
        raise end("invalid", str(error)) from None
    except StorageError as error:
        raise end("error", str(error)) from None
    except KeyboardInterrupt:
        raise end("interrupted", "interrupted.", alone=True) from None
    except MemoryError:
        raise end("error", "out of memory. Use fewer cells or nodes.", alone=True) from None
    except Exception as error:
        if os.environ.get("IPM_TRACEBACK"):
            import traceback

            traceback.print_exc()
        message = f"{type(error).__name__}: {error}. This is a bug; IPM_TRACEBACK=1 shows where."
        raise end("error", message, alone=True) from None


def finish(status: str) -> None:
    """Leave with the exit status that belongs to a run's status."""
    raise typer.Exit(EXIT_STATUS[status])


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Turn SIGINT and SIGTERM into a flag for the time loop. A second Ctrl-C ends at once."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    earlier = {number: signal.signal(number, handle) for number in _STOP_SIGNALS}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
