"""Output. Results go to standard output and messages to standard error; neither reads markup."""

import shlex
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ipm_cli.base.launch import announced

if TYPE_CHECKING:
    from rich.live import Live

_FEWEST_COLUMNS = 4  # besides the keys; a table with no more is never halved


class Screen:
    """With `as_json`, standard output is kept for the one JSON object."""

    def __init__(self, as_json: bool = False, silent: bool = False) -> None:
        self.as_json, self.silent = as_json, silent
        self.live: Live | None = None  # the progress bar, in a terminal
        self._said: set[str] = set()
        plain: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
        if announced().protocol:  # Open MPI gives each rank a terminal, even on the way to a file
            plain["force_terminal"] = False
        self.out = Console(quiet=silent or as_json, **plain)
        self.err = Console(quiet=silent, stderr=True, **plain)

    def json(self, text: str) -> None:
        """The JSON object, if one was asked for."""
        if self.as_json and not self.silent:
            sys.stdout.write(text + "\n")

    def clear_progress(self) -> None:
        """Take the progress bar away, and give the cursor back."""
        if self.live:
            self.live.stop()

    def error(self, message: str) -> None:
        """One line per fault."""
        for line in message.splitlines():
            indented = line[:1].isspace()
            self._message(Text(line) if indented else Text.assemble(("Error: ", "bold red"), line))

    def note(self, message: str) -> None:
        """Something that the user should know."""
        self._once("Note: ", "yellow", message)

    def warning(self, message: str) -> None:
        """A reason to doubt the numbers, or that the work is safe."""
        self._once("Warning: ", "bold yellow", message)

    def notes(self, notes: Iterable[str], warnings: Collection[str]) -> None:
        """The notes of a summary, of which some are warnings."""
        for note in notes:
            (self.warning if note in warnings else self.note)(note)

    def said(self, message: str) -> None:
        """Pass over a note that has been shown in another form."""
        self._said.add(message)

    def _once(self, label: str, style: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._message(Text.assemble((label, style), message))

    def _message(self, text: Text) -> None:
        self.err.print(text, soft_wrap=not self.err.is_terminal)

    def line(self, label: str, text: object) -> None:
        """A labelled line that is never broken, so that a path in it can be copied."""
        self.out.print(Text.assemble((f"{label}: ", "bold"), str(text)), soft_wrap=True)

    def aside(self, label: str, text: object) -> None:
        """A labelled line that moves to standard error to make way for JSON."""
        # In a terminal, only the bar's own console can print above the bar.
        console = self.err if self.as_json or (self.live and self.out.is_terminal) else self.out
        console.print(Text.assemble((f"{label}: ", "bold"), str(text)), soft_wrap=True)

    def suggest(self, *words: object, label: str = "Next") -> None:
        """The next useful command."""
        self.line(label, shlex.join(["ipm", *map(str, words)]))

    def facts(self, title: str, facts: Iterable[tuple[str, str]]) -> None:
        """A table of names and values."""
        table = Table(show_header=False, box=box.ROUNDED)
        table.add_column(style="cyan")
        table.add_column(overflow="fold")
        for name, value in facts:
            table.add_row(Text(name), Text(value))
        self.out.print(Text(title, style="bold"), table)

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        numbers: bool = True,
        keys: int = 1,
    ) -> None:
        """A table with a header. If too wide it is halved, with its `keys` columns in both."""
        table, rows = Table(box=box.ROUNDED), list(rows)
        for column, name in enumerate(header):
            table.add_column(
                Text(name), justify="right" if numbers and column else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(Text, row))
        if numbers and self._too_wide(table):
            table.box, table.padding = box.SIMPLE_HEAD, (0, 0)  # rather than break the names
        if not (numbers and self._too_wide(table) and len(header) - keys > _FEWEST_COLUMNS):
            self.out.print(table)
            return
        middle = (keys + len(header) + 1) // 2
        for part in (slice(keys, middle), slice(middle, None)):
            names, *values = ([*row[:keys], *row[part]] for row in (header, *rows))
            self.table(names, values, keys=keys)

    def _too_wide(self, table: Table) -> bool:
        roomy = self.out.options.update_width(10_000)
        return self.out.measure(table, options=roomy).maximum > self.out.width
