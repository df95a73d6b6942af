"""Progress on standard error: a bar in a terminal, occasional plain lines in a pipe or a log.

The work only records where it is. A thread draws, so the clock runs on during a long kernel, and
a screen that blocks holds up no step.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from threading import Event, Thread
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.text import Text

from ipm_cli.cli.screen import Screen

if TYPE_CHECKING:
    from rich.table import Table

    from ipm_cli.solver.outcome import Progress

_COMPILING = "Compiling, for up to half a minute. Later runs will reuse it."
_BEAT_SECONDS = 0.2
_LONG_PHASE_SECONDS = 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0  # seconds between the lines of a log


class _State(NamedTuple):
    phase: str
    since: float
    text: str
    fraction: float | None


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=round(min(seconds, 1e9)))


class Bar:
    """Shows which phase a piece of work is in, and how far that has come."""

    def __init__(self, screen: Screen) -> None:
        self._screen, self._told = screen, False
        self._began = self._printed = monotonic()
        self.restart()

    def restart(self, label: str = "") -> None:
        """Begin another piece of work."""
        self._label, self._pause = label and f"{label}: ", _FIRST_PAUSE
        self._logged: set[str] = set()
        self._last_text = ""
        self._firsts: dict[str, tuple[float, float]] = {}  # each phase's first time and fraction
        self._state = _State("preparing", monotonic(), self._label + "preparing", None)

    def compiling(self) -> None:
        """Say why nothing moves."""
        if not self._told:
            self._told = True
            self._screen.err.print(_COMPILING, soft_wrap=True)

    def phase(self, name: str, fraction: float | None = None) -> None:
        """Report the phase in hand, and how much of it is done if that is known. This is cheap."""
        self._record(name, name, fraction)

    def show(self, fraction: float, text: str) -> None:
        """Report that a fraction of the main work is done."""
        self._record("", text, fraction)

    def show_run(self, progress: "Progress") -> None:
        """Report on a time loop."""
        text = f"t = {progress.time:.4g}, step {progress.steps:,}"
        if progress.residual is not None:
            text = f"residual {progress.residual:.1e}, step {progress.steps:,}"
        if progress.samples:
            text = "{:,} of {:,} samples".format(*progress.samples)
        if progress.newton_iterations:
            text += f", {progress.newton_iterations:,} Newton steps"
        self.show(progress.time / progress.end or progress.fraction, text)

    def hooks(self) -> dict[str, Any]:
        """The `Controls` by which a run reports here."""
        return {
            "on_progress": self.show_run,
            "on_phase": self.phase,
            "on_warning": self._screen.warning,
        }

    def _record(self, phase: str, text: str, fraction: float | None) -> None:
        now, before = monotonic(), self._state
        if phase and phase != before.phase:
            self._firsts.pop(phase, None)  # a phase that comes again starts again
        if fraction is not None:
            began, done_before = self._firsts.setdefault(phase, (now, fraction))
            if fraction > done_before:
                left = (now - began) * (1 - fraction) / (fraction - done_before)
                text += f", {_duration(left)} left"
        since = before.since if phase == before.phase else now
        self._state = _State(phase, since, self._label + text, fraction)

    def log_line(self, now: float) -> str | None:
        """The line for a log, if a phase has just turned out long, or an old line is outdated."""
        state = self._state
        is_news = state.phase not in self._logged and now - state.since >= _LONG_PHASE_SECONDS
        is_due = now - self._printed >= self._pause and state.text != self._last_text
        if not (is_news or is_due):
            return None
        self._last_text = state.text
        self._logged.add(state.phase)
        self._printed = now
        self._pause = _FIRST_PAUSE if is_news else min(1.5 * self._pause, _LONGEST_PAUSE)
        done = "" if state.fraction is None else f"{state.fraction:.0%}"
        return f"{_duration(now - self._began)} {done:>4} {state.text}"

    def picture(self) -> "Table":
        """The line for a terminal."""
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        state, row = self._state, Table.grid(padding=(0, 1), expand=True)
        row.add_column(no_wrap=True, min_width=7)
        row.add_column(ratio=1)
        row.add_column(no_wrap=True)
        bar = ProgressBar(None if state.fraction is None else 1, state.fraction or 0)
        row.add_row(str(_duration(monotonic() - self._began)), bar, Text(state.text))
        return row


@contextmanager
def _drawn(bar: Bar, screen: Screen) -> Iterator[None]:
    from rich.live import Live

    screen.live = Live(
        console=screen.err,
        get_renderable=bar.picture,
        transient=True,
        refresh_per_second=1 / _BEAT_SECONDS,
    )
    with screen.live:
        yield


@contextmanager
def _logged(bar: Bar, screen: Screen) -> Iterator[None]:
    over = Event()

    def beat() -> None:
        while not over.wait(_BEAT_SECONDS):
            if line := bar.log_line(monotonic()):
                screen.err.print(line, soft_wrap=True)

    heart = Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        over.set()
        heart.join()


@contextmanager
def progress_bar(screen: Screen) -> Iterator[Bar]:
    """A bar for the time of the block. Import slow libraries inside it."""
    bar = Bar(screen)
    with (_drawn if screen.err.is_interactive and not screen.silent else _logged)(bar, screen):
        from ipm_cli.base.compiled.jit import on_compilation

        with on_compilation(bar.compiling):
            yield bar
