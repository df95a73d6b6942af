"""How the formulas of a config call its data, which decides what is read of a file."""

import re
from typing import NamedTuple

from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.validation.document import Tables, formula_texts


class Usage(NamedTuple):
    """Of one name."""

    is_called: bool
    is_moved: bool  # whether any call has other arguments than plain (x, y) or (t)
    is_of_time: bool
    is_compared: bool  # by == or !=
    is_in_the_bed: bool
    has_gauges: bool


def usage_of(name: str, tables: Tables) -> Usage:
    """From the raw tables."""
    call = rf"(?<!\w){re.escape(canonical_name(name))}\("
    texts = list(formula_texts(tables))

    def found(pattern: str, key: str = "") -> bool:
        return any(re.search(pattern, text) for its, text in texts if its.startswith(key))

    return Usage(
        found(call),
        found(rf"{call}(?!x,y\)|t\))"),
        found(rf"{call}([^,)]*\W)?t\W"),
        found(rf"{call}[^()]*\)[=!]=|[=!]={call}"),
        found(call, "equation.bed"),
        any(
            re.fullmatch(r"measure\..*\.at", key) and t == canonical_name(name) for key, t in texts
        ),
    )
