"""How the formulas of a config call its data, which decides what is read of a file."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.validation.document import Tables, flattened

_WITH_FORMULAS = ("equation", "initial_condition", "inflow", "domain", "measure", "entropy")


class Usage(NamedTuple):
    """Of one name."""

    is_called: bool
    is_moved: bool  # whether any call has other arguments than plain (x, y) or (t)
    is_of_time: bool
    is_compared: bool  # by == or !=
    is_in_the_bed: bool
    has_gauges: bool


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield re.sub(r"\s", "", canonical_name(value))
    elif isinstance(value, list):
        yield from (text for each in value for text in _texts(each))


def usage_of(name: str, tables: Tables) -> Usage:
    """From the raw tables."""
    own = {table: tables[table] for table in _WITH_FORMULAS if table in tables}
    call = rf"(?<!\w){re.escape(canonical_name(name))}\("
    texts = [(key, text) for key, value in flattened(own) for text in _texts(value)]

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
