"""The errors that reach users as messages instead of tracebacks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

MOST_FAULTS = 5  # for one list or one table, beyond which more of the same would bury the rest
_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and what to do about it."""

    problem: str
    remedy: str = ""
    key: str = ""
    value: object = None

    def __str__(self) -> str:
        subject = self.key
        if self.value is not None:
            shown = f'"{self.value}"' if isinstance(self.value, str) else str(self.value)
            if len(shown) > _LONGEST_VALUE:
                shown = shown[:_LONGEST_VALUE] + "…"
            subject = f"{subject} = {shown}" if subject else shown
        text = f"{subject}: {self.problem}" if subject else self.problem
        return f"{text}. {self.remedy}".rstrip()


class InputError(ValueError):
    """Bad input: one or more faults, in a file if there is one. The exit status is 2."""

    def __init__(self, *faults: Fault, file: Path | str | None = None) -> None:
        super().__init__(*faults)
        self.faults = faults
        self.file = file

    def __str__(self) -> str:
        prefix = f"{self.file}: " if self.file else ""
        return "\n".join(f"{prefix}{fault}" for fault in self.faults)


class AccuracyWarning(UserWarning):
    """A reason to doubt the numbers of a result."""


class StorageError(OSError):
    """A file could not be written, though its path was usable. The exit status is 1."""


class AmbiguityWarning(UserWarning):
    """An input has a second reading, which the user may have meant."""


def refuse(key: str, value: object, problem: str, remedy: str) -> InputError:
    """The error for a single fault."""
    return InputError(Fault(problem, remedy, key, value))


@contextmanager
def blaming(file: Path | str | None) -> Iterator[None]:
    """Name `file` in any input error raised inside that names no file yet."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file
        raise


def nearest(word: str, choices: Iterable[str]) -> list[str]:
    """The choice that is most like a word, or else those that hold it."""
    word, by_lower_case = word.lower(), {choice.lower(): choice for choice in choices}
    close = get_close_matches(word, by_lower_case, n=1)
    holding = [name for name in by_lower_case if len(word) > 2 and word in name]
    return [by_lower_case[name] for name in close or holding]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the `nearest` choices, or else all."""
    choices = list(choices)
    if meant := [f'"{choice}"' for choice in nearest(word, choices)]:
        return f"Did you mean {' or '.join(meant)}?"
    return f"Use one of: {', '.join(choices)}."
