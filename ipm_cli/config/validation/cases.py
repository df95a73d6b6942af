"""The tables [sweep] and [variant.NAME], whose keys are the dotted keys of the others."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, suggestion
from ipm_cli.base.text import spelled, variable_name
from ipm_cli.config.validation.document import Tables
from ipm_cli.config.validation.domain import SIDES
from ipm_cli.config.validation.keys import NAMED, SECTIONS, keys_of, remedy_for

_INLINE = (*SIDES, "boundaries", "thresholds", "define")  # these hold tables


class Cases:
    """Their keys are checked here, and their values once a case uses them."""

    def __init__(
        self, sweep: Tables, variants: Tables, named: Mapping[str, Tables], typed: Sequence[str]
    ) -> None:
        self._named, self._typed, self.faults = named, typed, list[Fault]()
        sweep, variants = _without_dates(sweep), _without_dates(variants)
        self.variants = {name: self._variant(name, raw) for name, raw in variants.items()}
        self.sweep = self._axes(sweep, "sweep")
        self.faults += unknown_variants(self.sweep.get("variant", []), self.variants)
        if math.prod(map(len, self.sweep.values())) > limits.SWEEP_CASES:
            problem = f"there are more cases than the limit of {limits.SWEEP_CASES:,}"
            self.faults.append(Fault(problem, "Sweep fewer keys or fewer values.", "sweep"))

    def _variant(self, name: str, raw: Any) -> Tables:
        place = f"variant.{name}"
        if not isinstance(raw, dict):
            remedy = "Write [variant.NAME] on a line of its own, with its dotted keys below."
            self.faults.append(Fault("this must be a table", remedy, place, raw))
            return {}
        axes = self._axes(own_axes(raw), f"{place}.sweep")
        fixed = {key: value for key, value in raw.items() if not key.startswith("sweep.")}
        found = {self._key(key, place): value for key, value in fixed.items()}
        return found | {f"sweep.{key}": values for key, values in axes.items()}

    def _axes(self, raw: Tables, place: str) -> dict[str, list[Any]]:
        axes: dict[str, list[Any]] = {}
        for typed, values in raw.items():
            key = typed if (place, typed) == ("sweep", "variant") else self._key(typed, place)
            if key in axes:
                self.faults.append(
                    Fault("this is given twice", "Keep one of the two.", f'{place}."{key}"')
                )
            elif values == []:
                self.faults.append(
                    Fault("the list is empty", "Give the values to try.", f'{place}."{key}"')
                )
            axes[key] = values if isinstance(values, list) else [values]
        return axes

    def _key(self, typed: str, place: str) -> str:
        table, *rest = typed.split(".")
        if table in NAMED and rest:
            rest[0] = variable_name(rest[0], self._named[table])
        key, swept = ".".join([table, *rest]), place.endswith("sweep")
        if remedy := self._remedy(table, rest):
            self.faults.append(
                Fault("there is no such key" + " to sweep" * swept, remedy, f'{place}."{key}"')
            )
        return key

    def _remedy(self, table: str, rest: list[str]) -> str:
        """For a key that does not exist, or nothing if it does."""
        if table == "correlation":
            return "" if len(rest) == 2 else "Name two variables, as in correlation.a.b."
        if table not in SECTIONS:
            return remedy_for(table, SECTIONS)
        if table in NAMED:
            name, *rest = rest or [""]
            if name not in (known := self._named[table]):
                return suggestion(f"{table}.{name}", (f"{table}.{other}" for other in known))
        key = ".".join(rest[:1] if rest and rest[0] in _INLINE else rest)
        typed = self._typed if table in ("initial_condition", "labels") else ()
        if key in keys_of(table) or spelled(key, typed) in typed:
            return ""
        return remedy_for(key, keys_of(table), table)


def _without_dates(value: Any) -> Any:
    """As text, they can stand in a sweep's JSON and tables."""
    if isinstance(value, dict):
        return {key: _without_dates(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_dates, value))
    return value.isoformat() if isinstance(value, date) else value


def own_axes(variant: Tables) -> Tables:
    """The keys that a variant sweeps, with their values."""
    return {key.removeprefix("sweep."): v for key, v in variant.items() if key.startswith("sweep.")}


def unknown_variants(names: Sequence[Any], variants: Mapping[str, Tables]) -> list[Fault]:
    """A fault for each swept name that has no table."""
    return [
        Fault(
            "there is no such variant",
            suggestion(str(name), variants) if variants else f"Add a table [variant.{name}].",
            "sweep.variant",
            name,
        )
        for name in names
        if str(name) not in variants
    ]
