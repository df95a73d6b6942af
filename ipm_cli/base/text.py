"""Names as people type them, and numbers as people read them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ipm_cli.base.formulas import canonical_name

UNIT = re.compile(r"\s[(\[]([^()\[\]]+)[)\]]\s*$")  # in brackets, at the end of a label
_MOST_DIGITS = 15
_ROUND_OFF = 1e-13  # of a value; a smaller difference deserves no digits


@lru_cache(4096)  # each key of a config is compared with all known ones
def squashed(word: str) -> str:
    """What all spellings of a word share: case, hyphens, underscores and spaces do not count."""
    return re.sub(r"[\s_\-‐-―−]", "", canonical_name(word))


def spelled(word: str, known: Iterable[str]) -> str:
    """The known word that `word` is a spelling of, or else `word` itself."""
    wanted = squashed(word)
    return next((other for other in known if squashed(other) == wanted), word)


def variable_name(name: str, known: Iterable[str] = ()) -> str:
    """A random variable's name: as in `known` if it is there, else in the user's letter case."""
    name = re.sub("[ξΞ]", "xi", unicodedata.normalize("NFKC", name).strip())
    return next((other for other in known if canonical_name(other) == canonical_name(name)), name)


def resolved(value: float, difference: float, digits: int = 6) -> str:
    """With so many digits, or with more if two of the `difference` need them."""
    if _ROUND_OFF * abs(value) < abs(difference) < abs(value):
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(difference))) + 2
        digits = min(max(digits, needed), _MOST_DIGITS)
    return f"{value:.{digits}g}"


def ends(low: float, high: float, digits: int = 6, between: str = " to ") -> str:
    """Those of a range."""
    return between.join(resolved(end, high - low, digits) for end in (low, high))


def interval(low: float, high: float, digits: int = 6) -> str:
    """In brackets."""
    return f"[{ends(low, high, digits, ', ')}]"
