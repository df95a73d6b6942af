"""Which tables and keys exist, their one spelling, and what an unknown key may have meant."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import cache
from typing import Any

from ipm_cli.base.errors import Fault, suggestion
from ipm_cli.base.text import spelled, variable_name
from ipm_cli.config.validation import settings
from ipm_cli.config.validation.data import Data
from ipm_cli.config.validation.distributions import Distribution
from ipm_cli.config.validation.document import Tables, flattened
from ipm_cli.config.validation.domain import Domain
from ipm_cli.config.validation.equations import Equation
from ipm_cli.config.validation.inflows import Inflow
from ipm_cli.config.validation.initial_conditions import InitialCondition
from ipm_cli.config.validation.measures import Measure
from ipm_cli.config.validation.random_inputs import GaussianField
from ipm_cli.config.validation.section import Choice, Section

NAMED = ("random", "field", "data", "inflow", "measure")  # the entry describes each [table.NAME]
SECTIONS: dict[str, type[Section] | Choice] = {
    "equation": Choice("kind", Equation),
    "random": Choice("distribution", Distribution),
    "field": GaussianField,
    "data": Data,
    "initial_condition": Choice("kind", InitialCondition),
    "inflow": Inflow,
    "domain": Domain,
    "time": settings.Time,
    "entropy": settings.Entropy,
    "moments": settings.Moments,
    "scheme": settings.Scheme,
    "optimizer": settings.Optimizer,
    "measure": Measure,
    "output": settings.Output,
    "labels": settings.Labels,
}
TABLES = (*SECTIONS, "correlation", "sweep", "variant")


@cache
def keys_of(table: str) -> tuple[str, ...]:
    """Every key that a table can have, under any choice."""
    entry = SECTIONS[table]
    models = entry.models.values() if isinstance(entry, Choice) else [entry]
    return tuple(dict.fromkeys(key for model in models for key in model.key_names()))


def model_of(table: str, raw: Tables) -> type[Section] | None:
    """The model for a raw table, unless its choice is missing or unknown."""
    entry = SECTIONS[table]
    return entry.model(raw) if isinstance(entry, Choice) else entry


def canonical_key(dotted: str) -> str:
    """The one spelling of a dotted key. Unknown words are left as they are."""
    table, *rest = (part.strip().strip("\"'") for part in dotted.split("."))
    table = spelled(table, TABLES)
    if table == "sweep" and rest:
        return f"sweep.{canonical_key('.'.join(rest))}"
    if table == "variant" and rest[1:]:
        return f"variant.{rest[0]}.{canonical_key('.'.join(rest[1:]))}"
    names = [variable_name(rest.pop(0))] if table in NAMED and rest else []
    known = keys_of(table) if table in SECTIONS else ()
    return ".".join([table, *names, *(spelled(key, known) for key in rest)])


def respelled(tables: Tables, faults: list[Fault]) -> Tables:
    """The tables with every name in its one spelling. Names given twice add to `faults`."""

    def renamed(pairs: Iterable[tuple[str, Any]], spell: Callable[[str], str], at: str) -> Tables:
        result: Tables = {}
        for key, value in pairs:
            if (name := spell(key)) in result:
                problem = f'this is given twice, once as "{key}"'
                faults.append(Fault(problem, "Keep one of the two.", at + name))
            result.setdefault(name, value)
        return result

    def section(raw: Any, table: str, at: str) -> Any:
        if not isinstance(raw, dict):
            return raw
        return renamed(raw.items(), lambda key: spelled(key, keys_of(table)), at)

    result = renamed(tables.items(), lambda name: spelled(name, TABLES), "")
    for table, raw in result.items():
        if table == "sweep" and isinstance(raw, dict):
            result[table] = renamed(flattened(raw), canonical_key, "sweep.")
        elif table == "variant" and isinstance(raw, dict):
            result[table] = {
                name: renamed(flattened(keys), canonical_key, f"variant.{name}.")
                if isinstance(keys, dict)
                else keys
                for name, keys in raw.items()
            }
        elif table in NAMED and isinstance(raw, dict):
            variables = renamed(raw.items(), variable_name, f"{table}.").items()
            result[table] = {name: section(v, table, f"{table}.{name}.") for name, v in variables}
        elif table in SECTIONS:
            result[table] = section(raw, table, f"{table}.")
    return result


def remedy_for(word: str, choices: Iterable[str], table: str = "") -> str:
    """What to do about an unknown word in `table`, where `choices` are known."""
    word, choices = word.lower()[:100], list(choices)
    entry = SECTIONS.get(table)
    if (table, word) == ("field", "mean"):
        return "A field has mean 0. Add yours in the formula that calls it."
    if table == "random" and word in ("median", "mu", "sigma") and "mean" in choices:
        return 'Give the "mean" and the "std" of the variable itself, also for a lognormal one.'
    if isinstance(entry, Choice):
        owners = [f'"{name}"' for name, model in entry.models.items() if word in model.key_names()]
        if owners:
            return f"It belongs to {entry.tag} = {' or '.join(owners)}."
    elsewhere: dict[str, list[str]] = {}
    for other in SECTIONS:
        for key in keys_of(other) if other != table else ():
            path = f"{other}.NAME.{key}" if other in NAMED else f"{other}.{key}"
            elsewhere.setdefault(key, []).append(f'"{path}"')
    exact = spelled(word.rsplit(".")[-1], elsewhere)
    if exact in elsewhere and not get_close_matches(word, choices, cutoff=0.85):
        return f"Did you mean {' or '.join(elsewhere[exact])}?"
    close = get_close_matches(word, elsewhere, n=1, cutoff=0.8)
    if close and not get_close_matches(word, choices):
        return f"Did you mean {' or '.join(elsewhere[close[0]])}?"
    return suggestion(word, choices)
