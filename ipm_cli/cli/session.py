"""What surrounds every command: MPI, signals, and errors as messages with an exit status."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

import typer

from ipm_cli.base.errors import AmbiguityWarning, Fault, InputError, StorageError
from ipm_cli.base.launch import announced
from ipm_cli.cli.screen import Screen
from ipm_cli.cli.signals import INTERRUPTED, SIGNALS, Response

if TYPE_CHECKING:
    from ipm_cli.base.ranks import Ranks

EXIT_STATUS = {
    "ok": 0,
    "error": 1,
    "invalid": 2,
    "realizability_lost": 3,
    "optimizer_failed": 3,
    "not_converged": 3,
    "interrupted": INTERRUPTED,
}


@contextmanager
def session(
    as_json: bool = False, parallel: bool = False, on_signal: Response = "stop"
) -> Iterator[tuple[Screen, "Ranks"]]:
    """The screen and the ranks. Unless the command is `parallel`, only the leading rank goes on."""
    from ipm_cli.base.ranks import Ranks, launched_ranks

    launch = announced()
    if launch.rank and launch.protocol and not parallel:
        raise typer.Exit
    screen, ranks = Screen(as_json, silent=parallel and launch.rank > 0), Ranks()
    connected = False  # until then, no rank knows whether another has met the same error
    warnings.showwarning = lambda message, *_, **__: screen.note(str(message))
    warnings.simplefilter("ignore", AmbiguityWarning)  # shown with its table

    def report(status: str, message: str, alone: bool) -> None:
        SIGNALS.last_words = lambda: None
        (Screen(as_json) if screen.silent and alone else screen).error(message)
        screen.json(json.dumps({"status": status, "error": message}))

    def end(status: str, message: str, alone: bool = False) -> typer.Exit:
        """Report. An error that this rank may have met `alone` must end the other ranks too."""
        report(status, message, alone or not connected)
        if alone:
            ranks.abort(EXIT_STATUS[status])
        return typer.Exit(EXIT_STATUS[status])

    def last_words() -> None:
        screen.clear_progress()
        report("interrupted", "interrupted.", alone=False)

    try:
        SIGNALS.say, SIGNALS.last_words = lambda message: screen.note(message), last_words
        SIGNALS.respond(on_signal)
        if parallel:
            with SIGNALS.released() if launch.size != 1 else nullcontext():
                ranks, connected = launched_ranks(), True
            screen = Screen(as_json, silent=not ranks.leads)
        yield screen, ranks
    except typer.Exit:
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


def tell_ranks_of_bad_usage() -> None:
    """Meet the ranks whose command line was sound. They would wait for this one for ever."""
    from ipm_cli.base.ranks import launched_ranks

    def fail() -> None:
        problem = f"rank {announced().rank} has a mistake in its command line"
        raise InputError(Fault(problem, "Start all ranks with the same command."))

    with suppress(InputError):
        with SIGNALS.released():
            ranks = launched_ranks()
        ranks.together(fail)  # the others' first step together is to read their configs


def finish(status: str) -> None:
    """Leave with the exit status that belongs to a run's status."""
    raise typer.Exit(EXIT_STATUS[status])
