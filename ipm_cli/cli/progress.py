"""Progress on standard error: a bar in a terminal, occasional plain lines in a pipe or a log."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from time import monotonic
from typing import Any

from ipm_cli.cli.screen import Screen
from ipm_cli.compiled.jit import on_compilation
from ipm_cli.solver.outcome import Progress

_COMPILING = "Compiling, for up to half a minute. Later runs will reuse it."


class Bar:
    """Shows how far one piece of work has come."""

    def __init__(self, screen: Screen, resources: ExitStack) -> None:
        self._console, self._told = screen.err, False
        self._live: Any = None
        if self._console.is_terminal and not screen.silent:
            from rich import progress

            self._live = progress.Progress(
                progress.SpinnerColumn(),
                progress.BarColumn(bar_width=None),
                progress.TextColumn("{task.description}", markup=False),
                console=self._console,
                transient=True,
                expand=True,
                refresh_per_second=5,
            )
            self._task = resources.enter_context(self._live).add_task("preparing", total=None)
        self.restart()

    def restart(self, label: str = "") -> None:
        """Begin another piece of work."""
        self._label, self._printed = label and f"{label}: ", monotonic()
        self._first: tuple[float, float] | None = None
        self._pause = 2.0

    def compiling(self) -> None:
        """Say why nothing moves."""
        if not self._told:
            self._told = True
            self._console.print(_COMPILING, soft_wrap=True)

    def show(self, fraction: float, text: str) -> None:
        """Report that a fraction of the work is done."""
        now = monotonic()
        began, done_before = self._first = self._first or (now, fraction)
        if fraction > done_before:
            left = (now - began) * (1 - fraction) / (fraction - done_before)
            text += f", {timedelta(seconds=round(min(left, 1e9)))} left"
        if self._live:
            self._live.update(
                self._task, total=1, completed=fraction, description=self._label + text
            )
        elif now - self._printed >= self._pause:
            self._printed, self._pause = now, min(1.5 * self._pause, 60)
            self._console.print(f"{fraction:4.0%} {self._label}{text}", soft_wrap=True)

    def show_run(self, progress: Progress) -> None:
        """Report on a time loop."""
        text = f"t = {progress.time:.4g}, step {progress.steps:,}"
        if progress.newton_iterations:
            text += f", {progress.newton_iterations:,} Newton steps"
        self.show(progress.time / progress.end, text)


@contextmanager
def progress_bar(screen: Screen) -> Iterator[Bar]:
    """A bar for the time of the block."""
    with ExitStack() as resources:
        bar = Bar(screen, resources)
        resources.enter_context(on_compilation(bar.compiling))
        yield bar
