"""What an experiment hands to the report. A verdict follows from numbers, and is never stored."""

import operator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from ipm_cli.studies.records import Sheet

# The paper judges its figures in words. These are the numbers that stand for those words.
MUCH = 2  # "much better": by this factor
NONE = 0.01  # "no oscillation": at most this share of the range of the data
SMALL = 0.1  # "small": at most this share; "heavy" is more

_RELATIONS = {
    "<": operator.lt,
    "≤": operator.le,
    "=": operator.eq,
    "≥": operator.ge,
    ">": operator.gt,
}


class Check(NamedTuple):
    """A measured value against a limit. `source` says where the limit comes from."""

    quantity: str
    value: float
    relation: Literal["<", "≤", "=", "≥", ">"]
    limit: float
    source: str = ""

    @property
    def passed(self) -> bool:
        """Whether the relation holds; never for NaN."""
        return bool(_RELATIONS[self.relation](self.value, self.limit))

    @property
    def criterion(self) -> str:
        """What the value must be."""
        return f"{self.relation} {self.limit:.4g}" + (self.source and f" ({self.source})")

    @property
    def in_words(self) -> str:
        """What was measured, against its criterion."""
        return f"{self.quantity}: {self.value:.4g}, needs {self.criterion}"


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, with the checks that must all pass for it to hold."""

    section: str
    statement: str
    checks: list[Check]

    @property
    def holds(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def verdict(self) -> str:
        """The outcome in a word."""
        return "holds" if self.holds else "DIFFERS"

    @property
    def deciding(self) -> Check:
        """The first check that failed, or else the first of all."""
        return next((check for check in self.checks if not check.passed), self.checks[0])


class Picture(NamedTuple):
    """A saved figure."""

    path: Path
    caption: str


@dataclass(frozen=True)
class Findings:
    """The outcome of one experiment."""

    claims: list[Claim]
    pictures: list[Picture] = field(default_factory=list)
    tables: dict[str, Sheet] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
