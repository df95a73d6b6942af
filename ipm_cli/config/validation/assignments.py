"""Values typed on the command line: `KEY=VALUE` and `A,B,...`."""

import datetime
from contextlib import suppress

from ipm_cli.base.errors import InputError, refuse
from ipm_cli.config.validation.document import parse_toml
from ipm_cli.config.validation.keys import canonical_key


def parse_assignment(text: str) -> tuple[str, object]:
    """The dotted key and the value of `KEY=VALUE`. Text needs no quotes."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise refuse("", text, "this is not KEY=VALUE", "Write it like domain.cells=320.")
    return canonical_key(key), _value(value.strip())


def parse_values(text: str) -> list[object]:
    """The values of `A,B,...`. Commas inside brackets or quotes do not split."""
    items = _split(text)
    if not all(items):
        raise refuse("", text, "a value is missing", "Write values between commas: 1e-3,1e-4.")
    return [_value(item) for item in items]


def _value(text: str) -> object:
    value = _literal(text)
    if value == text and text.startswith("[") and text.endswith("]"):
        # The shell has taken the quotes off the formulas in a list.
        return [_literal(item) for item in _split(text[1:-1])]
    return value


def _literal(text: str) -> object:
    with suppress(InputError):
        value, *others = parse_toml(f"value = {text}").values()
        commented = "#" in text and not isinstance(value, str | list | dict)
        if not (others or commented or isinstance(value, datetime.date | datetime.time)):
            return value
    with suppress(ValueError):
        return float(text)  # .5 and 1. are numbers, though not in TOML
    return text


def _split(text: str) -> list[str]:
    items, start, depth, quote = [], 0, 0, ""
    for index, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            items.append(text[start:index].strip())
            start = index + 1
        else:
            depth += (character in "([{") - (character in ")]}")
    last = text[start:].strip()
    return [*items, last] if last or not items else items
