"""Overrides: read from `KEY=VALUE`, and applied to raw tables before they are validated."""

import datetime
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.base.text import variable_name
from ipm_cli.config.validation.distributions import DEFAULT_NAME, DEFAULT_VARIABLE
from ipm_cli.config.validation.document import Tables, flattened, parse_toml, plain
from ipm_cli.config.validation.keys import NAMED, SECTIONS, canonical_key, model_of, respelled

_Path = tuple[str, ...]


def overridden(tables: Tables, overrides: Mapping[str, object], faults: list[Fault]) -> Tables:
    """A copy of the tables with the overrides in place. A value of None removes its key."""
    keys = [canonical_key(dotted) for dotted in overrides]
    implicit = not (tables.get("random") or tables.get("field")) and any(
        key.startswith("random.") for key in keys
    )
    before = tables | {"random": {DEFAULT_NAME: DEFAULT_VARIABLE}} if implicit else tables
    after = plain(before)
    given: list[_Path] = []
    for key, value in zip(keys, overrides.values(), strict=True):
        path = _path(key, after)
        if key == "variant" and isinstance(value, str):
            remedy = f"Run it with `ipm sweep --vary variant={value}`."
            faults.append(Fault("a variant is a case of a sweep", remedy, key, value))
        elif _assign(after, path, plain(value)):
            given.append(path)
            after = respelled(after, faults)  # the value may be a whole table
        else:
            problem = "this goes on past a key that is not a table"
            faults.append(Fault(problem, "Write it like domain.cells=320.", key, value))
    old_sections = _sections(before)
    for place, table in _sections(after).items():
        replaced = place in given or place[:1] in given
        if place in old_sections and not replaced:
            fresh = {path[-1] for path in given if path[:-1] == place}
            for key in _stale(place[0], old_sections[place], table, fresh, implicit) - fresh:
                table.pop(key, None)
    return after


def _path(key: str, tables: Tables) -> _Path:
    table, *rest = key.split(".", {"sweep": 1, "variant": 2}.get(key.partition(".")[0], 3))
    if table in NAMED and rest and isinstance(tables.get(table), dict):
        rest[0] = variable_name(rest[0], tables[table])
    if table == "correlation" and len(rest) == 2:  # the file may have the pair the other way round
        rest = rest[::-1] if ".".join([table, *rest[::-1]]) in dict(flattened(tables)) else rest
    return (table, *rest)


def _assign(tables: Any, path: _Path, value: Any) -> bool:
    for name in path[:-1]:
        tables = tables.setdefault(name, {})
        if not isinstance(tables, dict):
            return False
    if value is None:
        tables.pop(path[-1], None)
    else:
        tables[path[-1]] = value
    return True


def _sections(tables: Tables) -> dict[_Path, Tables]:
    found: dict[_Path, Any] = {(name,): tables.get(name) for name in SECTIONS}
    for kind in NAMED:
        if isinstance(named := found.pop((kind,)), dict):
            found |= {(kind, name): table for name, table in named.items()}
    return {place: table for place, table in found.items() if isinstance(table, dict)}


def _stale(name: str, old: Tables, new: Tables, fresh: set[str], implicit: bool) -> set[str]:
    """The keys of a table that overriding its `fresh` keys has made pointless."""
    old_model, model = model_of(name, old), model_of(name, new)
    if old_model is None or model is None:
        return set()
    stale = set(old_model.key_names()) - set(model.key_names())
    if implicit and name == "random":
        # The ends of the default variable must not cut a normal distribution short.
        stale |= {key for key, field in model.model_fields.items() if field.default is None}
    if "file" in fresh:
        stale |= set(model.lists)
    elif fresh & set(model.lists):
        stale |= set(model.file_keys())
    return stale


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
