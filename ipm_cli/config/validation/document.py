"""TOML text to nested dictionaries of plain values, with errors that show the line."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.readers.text import SAVE_AS_UTF8, is_undecided, printable

Tables = dict[str, Any]

_DEEPEST = 8  # a swept list of breakpoints under nested keys needs six levels
_HINTS = {
    "[“”„‘’«»]": 'Use straight quotes (").',
    r"[^\S \t]|[\u200b-\u200f\ufeff]": "Retype the line: it holds an invisible character.",
    r'"[^"]*\\': "Write paths with / instead of \\.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point (0.5), and lists in brackets ([1, 2]).",
    r"=.*((?<!\d)\.\d|\d\.(?!\d))": "A decimal point needs a digit on each side: 0.5, 1.0.",
    r"^\s*\[?\s*\w+ +\w": "Join the words of a name with _.",
    r"^[^=]*=[\s\[]*[^\s\"'\[]*[^\W\d]": 'Put words and formulas in quotes: kind = "burgers".',
}


def parse_toml(text: str) -> Tables:
    """The tables of a TOML text."""
    try:
        tables = plain(tomli.loads(text))
    except tomli.TOMLDecodeError as error:
        raise _syntax_error(text, error) from None
    except RecursionError:
        raise _too_deep() from None
    except InputError:
        raise
    except ValueError:  # Python refuses to read an integer with thousands of digits
        raise _too_large() from None
    if is_undecided(text):
        _refuse_undecided(text, tables)
    return tables


def plain(value: Any, depth: int = 0) -> Any:
    """A copy of a value in the types of TOML, whether it came from a file or from Python."""
    if depth > _DEEPEST:
        raise _too_deep()
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise _too_large()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def flattened(tables: Tables, prefix: str = "") -> list[tuple[str, Any]]:
    """Every value with its dotted key."""
    pairs = []
    for key, value in tables.items():
        nested = isinstance(value, dict)
        pairs += flattened(value, f"{prefix}{key}.") if nested else [(prefix + key, value)]
    return pairs


def _too_deep() -> InputError:
    problem = f"lists or tables are nested more than {_DEEPEST} levels deep"
    return InputError(Fault(problem, "No setting needs that; check the brackets."))


def _too_large() -> InputError:
    return InputError(Fault("a whole number has hundreds of digits", "Use a smaller number."))


def _syntax_error(text: str, error: tomli.TOMLDecodeError) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+),", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip(" \t")
    reason = str(error).rsplit(" (at ", 1)[0]
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        reason, remedy = "this is given twice", "Keep one of the two."
    elif reason.startswith("Unclosed") or not place:
        remedy = "Look for a missing comma, bracket or quote on this line or above it."
    else:
        code = line.split("#")[0]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, code[:200]))
        remedy = next(hints, "Write each line as key = value, or as [table].")
    problem = f"not valid TOML ({reason[:1].lower()}{reason[1:]})"
    return InputError(Fault(printable(problem), remedy, f"line {number}", printable(line)))


def _refuse_undecided(text: str, tables: Tables) -> None:
    """Refuse text of an unknown code page wherever it is not just a comment."""
    faults = []
    for key, value in flattened(tables):
        for word in [*key.split("."), *(value if isinstance(value, list) else [value])]:
            if isinstance(word, str) and is_undecided(word):
                line = text.count("\n", 0, max(0, text.find(word))) + 1
                problem = f"line {line} is not UTF-8, and its letters differ between code pages"
                faults.append(Fault(problem, SAVE_AS_UTF8, printable(key), printable(word)))
    if faults:
        raise InputError(*faults)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield re.sub(r"\s", "", canonical_name(value))
    elif isinstance(value, list):
        yield from (text for each in value for text in _texts(each))


def formula_texts(tables: Tables) -> Iterator[tuple[str, str]]:
    """Each text that may be a formula, in one spelling and without spaces, after its dotted key."""
    names = ("equation", "initial_condition", "inflow", "domain", "measure", "entropy")
    for key, value in flattened({name: tables[name] for name in names if name in tables}):
        yield from ((key, text) for text in _texts(value))
