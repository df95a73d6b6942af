"""Readers of lists and inline tables, made from those of their entries."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import MOST_FAULTS, Fault, InputError, nearest, suggestion
from ipm_cli.base.text import spelled
from ipm_cli.config.validation.values import Reader, Variables, bad


def list_of(item: Reader, most: int, least: int = 0, as_set: bool = False) -> Reader:
    """A list, or a lone value in place of a list of one. `as_set` sorts it and drops repeats."""
    wanted = f"a list, each {item.wanted}"

    def read(value: Any, variables: Variables) -> list[Any]:
        if isinstance(value, str) and "," in value and "(" not in value:
            raise bad("this is not a list", "Write a list in brackets, with decimal points: [0.5].")
        entries = value if isinstance(value, list) else [value]
        if len(entries) < least:
            raise bad("the list is empty", f"Give {wanted}.")
        if len(entries) > most:
            problem = f"the list has {len(entries):,} entries, over the limit of {most:,}"
            raise bad(problem, "Use fewer.")
        results: list[Any] = []
        faults: list[Fault] = []
        for index, entry in enumerate(entries):
            try:
                results.append(item.read(entry, variables))
            except InputError as error:
                faults += (replace(f, key=f"[{index}]", value=entry) for f in error.faults)
                if len(faults) >= MOST_FAULTS:
                    break
        if faults:
            raise InputError(*faults)
        return sorted(set(results)) if as_set else results

    schema = {"type": "array", "items": item.schema, "minItems": least, "maxItems": most}
    return Reader(read, wanted, schema)


def point_faults(point: list[float] | None, planar: bool, key: str) -> Iterator[Fault]:
    """The fault, if any, in the number of a point's coordinates."""
    if isinstance(point, list) and len(point) != 1 + planar:
        problem = "a point in the plane needs two values" if planar else "a line takes one value"
        yield Fault(problem, "Write [x, y]." if planar else "Give only x.", key, point)


def table_or(
    keys: Iterable[str], item: Reader, other: Reader, checked_later: bool = False
) -> Reader:
    """An inline table with some of the keys, or else what `other` takes.

    With `checked_later`, a key that is like none of them passes, for a more exact remedy.
    """
    keys = list(keys)

    def read(value: Any, variables: Variables) -> Any:
        if not isinstance(value, dict):
            return other.read(value, variables)
        own = variables.names.typed
        known = list(dict.fromkeys([*own, *keys]))

        def key_of(typed: str) -> str:
            key = spelled(typed, known)
            if key not in known and (nearest(typed, known) or not checked_later):
                raise bad("there is no such quantity", suggestion(typed.lower(), own or known))
            return key

        return _entries(value, key_of, item, variables)

    inline = {"type": "object", "properties": dict.fromkeys(keys, item.schema)}
    schema = {"anyOf": [other.schema, inline | {"additionalProperties": False}]}
    return Reader(read, f"{other.wanted}; or a table of such by quantity", schema)


def pair_or(item: Reader) -> Reader:
    """One value, or in the plane one along x and one along y."""
    both = list_of(item, 2)

    def read(value: Any, variables: Variables) -> Any:
        if isinstance(value, list) and len(value) != 2:
            raise bad("this list is not a pair", f"Use {item.wanted}; in the plane, two of them.")
        return (both if isinstance(value, list) else item).read(value, variables)

    schema = {"anyOf": [item.schema, both.schema | {"minItems": 2}]}
    return Reader(read, f"{item.wanted}; in the plane, a pair", schema)


def each_or(item: Reader) -> Reader:
    """One value for all random variables, or a list with one for each."""
    each = list_of(item, limits.VARIABLES, least=1)

    def read(value: Any, variables: Variables) -> Any:
        if isinstance(value, list) and len(value) != len(variables):
            remedy = f"Give one value, or one for each of: {', '.join(variables)}."
            raise bad(f"the list has {len(value)} entries", remedy)
        return (each if isinstance(value, list) else item).read(value, variables)

    return Reader(
        read, f"{item.wanted}; or one for each variable", {"anyOf": [item.schema, each.schema]}
    )


def by_name(item: Reader) -> Reader:
    """A table with keys of the user's choice."""

    def read(value: Any, variables: Variables) -> Any:
        if not isinstance(value, dict):
            raise bad("this must be a table", 'Write a line such as bank = "wall" for each.')
        return _entries(value, lambda typed: typed, item, variables)

    schema = {"type": "object", "additionalProperties": item.schema}
    return Reader(read, "a table of rules by name", schema)


def _entries(raw: dict, key_of: Callable[[str], str], item: Reader, variables: Variables) -> dict:
    table, faults = {}, []
    for typed, entry in raw.items():
        try:
            key = key_of(typed)
            table[key] = item.read(entry, variables)
        except InputError as error:
            faults += [
                replace(f, key=f".{typed}{f.key}", value=f.value if "." in f.key else entry)
                for f in error.faults
            ]
    if faults:
        raise InputError(*faults)
    return table
