"""Names as people type them: letter case, hyphens, underscores and spaces do not count."""

import re
import unicodedata
from collections.abc import Iterable

from ipm_cli.base.formulas import canonical_name

UNIT = re.compile(r"\s[(\[]([^()\[\]]+)[)\]]\s*$")  # in brackets, at the end of a label


def squashed(word: str) -> str:
    """What all spellings of a word have in common."""
    return re.sub(r"[\s_\-‐-―−]", "", canonical_name(word))


def spelled(word: str, known: Iterable[str]) -> str:
    """The known word that `word` is a spelling of, or else `word` itself."""
    wanted = squashed(word)
    return next((other for other in known if squashed(other) == wanted), word)


def variable_name(name: str, known: Iterable[str] = ()) -> str:
    """A random variable's name: as in `known` if it is there, else in the user's letter case."""
    name = re.sub("[ξΞ]", "xi", unicodedata.normalize("NFKC", name).strip())
    return next((other for other in known if canonical_name(other) == canonical_name(name)), name)
