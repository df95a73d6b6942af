"""Raw tables to models, gathering every fault on the way."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from pydantic import ValidationError

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.base.text import spelled, squashed, variable_name
from ipm_cli.config.readers.files import POINTS, TABLE, DataFiles
from ipm_cli.config.validation.cases import Cases
from ipm_cli.config.validation.conflicts import conflicts_between_tables, data_faults, name_faults
from ipm_cli.config.validation.distributions import DEFAULT_NAME, DEFAULT_VARIABLE
from ipm_cli.config.validation.document import Tables, formula_texts
from ipm_cli.config.validation.domain import shape_of
from ipm_cli.config.validation.equations import QUANTITIES, EquationTable
from ipm_cli.config.validation.inflows import inflow_faults
from ipm_cli.config.validation.keys import NAMED, SECTIONS, TABLES, keys_of, model_of, remedy_for
from ipm_cli.config.validation.measures import is_a_name, measure_faults
from ipm_cli.config.validation.names import Names
from ipm_cli.config.validation.quantities import quantity_faults
from ipm_cli.config.validation.random_inputs import (
    axes_of,
    correlations_in,
    fewer,
    method_faults,
    mode_names,
)
from ipm_cli.config.validation.section import Choice, Scope, Section, Valid
from ipm_cli.config.validation.times import date_in
from ipm_cli.config.validation.typed_system import system_faults
from ipm_cli.config.validation.values import Variables

_MOST_UNKNOWN = 20  # a file with more unknown keys in one table is not a config


class Validation:
    """One pass over a config. `fields` are those of a `Config` if `faults` is empty."""

    def __init__(self, tables: Tables, files: DataFiles) -> None:
        self.faults = list(_unknown(tables, TABLES, "", ""))
        self._files = files
        self._valid: dict[str, Valid] = {}
        self._initial_keys: list[str] = []  # the quantities that the initial condition names
        named = {"field": self._named("field", tables.get("field", {}), "soil")}
        modes = {name: mode_names(name, raw.get("modes")) for name, raw in named["field"].items()}
        of_fields = sum(len(each) or 1 for each in modes.values())
        named["random"] = self._variables(tables, of_fields)
        axes = {name: axes_of(name, tables) for name in named["field"]}
        named["data"] = self._named("data", tables.get("data", {}), "tide")
        named["inflow"] = self._named("inflow", tables.get("inflow", {}), "creek")
        named["measure"] = self._named("measure", tables.get("measure", {}), "peak")
        if len(named["measure"]) > limits.MEASURES:
            problem = f"there are {len(named['measure']):,}, over the limit of {limits.MEASURES}"
            self.faults.append(Fault(problem, "Measure every cell in place of gauges.", "measure"))
        domain, time = (
            t if isinstance(t := tables.get(n), dict) else {} for n in ("domain", "time")
        )
        planar, steady = shape_of(domain) != "line", squashed(str(time.get("end"))) == "steady"
        self.kinds = {n: files.kind(n, table.get("file")) for n, table in named["data"].items()}
        places = (table.get("at") for table in named["measure"].values())
        gauged = [variable_name(at.strip(), self.kinds) for at in places if is_a_name(at)]
        for name, table in named["data"].items():
            if (
                self.kinds[name] == TABLE
                and "file" in table
                and (name in gauged or table.keys() & {"names", "attribute"})
            ):
                self.kinds[name] = POINTS
        maps = {name: kind != TABLE for name, kind in self.kinds.items()}
        raw = tables.get("equation")
        equation: Any = model_of("equation", raw) if isinstance(raw, dict) else None
        meant = equation
        if not equation and isinstance(raw, dict) and "unknowns" in raw:
            meant = model_of("equation", {"kind": "system"})  # so that only its kind is faulted
        names = meant.names_in(raw) if meant else Names()
        offered = names.named(names.quantities, planar) if meant else QUANTITIES
        lacking = ["y"] * (not planar) + ["t"] * steady
        parameters = (
            equation.model_fields.keys() - EquationTable.model_fields
            if equation and not names.typed
            else ()
        )
        variables = [*named["random"], *chain(*modes.values())]
        self._names = Variables(
            variables, maps, lacking, offered, names, sorted(parameters), "mesh" in domain, axes
        )
        with suppress(InputError):  # its own key reports that
            self._names.start = date_in(time.get("start"))
        taken = [(kind, name) for kind in ("field", "random", "data") for name in named[kind]]
        self.faults += name_faults(
            [("field", name) for name in chain(*modes.values())] + taken, planar
        )
        self.faults += data_faults(domain, named, self.kinds)
        self.fields: dict[str, Any] = {}
        if isinstance(entropy := tables.get("entropy", {}), dict):
            usual = {"kind": "physical"} if equation and equation.module else {}
            usual |= {"kind": "custom"} if "formula" in entropy else {}
            tables = _with_galerkin_as_entropy(tables | {"entropy": usual | entropy})
        for table in SECTIONS:
            if table in NAMED:
                self.fields[table] = {
                    name: self._section(table, f"{table}.{name}", raw)
                    for name, raw in named[table].items()
                }
            else:
                self.fields[table] = self._section(table, table, tables.get(table, {}))
        sweep, variants = (self._table(tables, name) for name in ("sweep", "variant"))
        cases = Cases(sweep, variants, named, names.typed)
        self.fields |= {"sweep": cases.sweep, "variant": cases.variants}
        pairs = self._table(tables, "correlation")
        self.fields["correlation"] = correlations_in(pairs, list(named["random"]), self.faults)
        self.faults += cases.faults
        self.faults += method_faults(self._valid, list(modes), len(named["random"]) + of_fields)
        self.faults += conflicts_between_tables(self._valid)
        for name in named["measure"]:
            self.faults += measure_faults(name, self._valid[f"measure.{name}"], self._names)
        for name in named["inflow"]:
            self.faults += inflow_faults(name, self._valid[f"inflow.{name}"], equation, planar)
        if equation:
            self.faults += quantity_faults(equation, names, planar, self._valid, self._initial_keys)
        if equation and equation.is_typed:
            self.faults += system_faults(self._valid, self._names, list(named["data"]))

    def _is_table(self, raw: Any, place: str) -> bool:
        if not isinstance(raw, dict):
            remedy = f"Write [{place}] on a line of its own, with its keys below."
            self.faults.append(Fault("this must be a table", remedy, place, raw))
        return isinstance(raw, dict)

    def _table(self, tables: Tables, name: str) -> Tables:
        return tables.get(name, {}) if self._is_table(tables.get(name, {}), name) else {}

    def _named(self, kind: str, raw: Any, example: str) -> Tables:
        named = raw if self._is_table(raw, kind) else {}
        if loose := [key for key, value in named.items() if not isinstance(value, dict)]:
            owner = {"random": "variable", "data": "table"}.get(kind, kind)
            remedy = f"Put them under the {owner}'s name, such as [{kind}.{example}]."
            problem = f"these keys belong to no {owner}: {', '.join(loose[:_MOST_UNKNOWN])}"
            self.faults.append(Fault(problem, remedy, kind))
        return {name: table for name, table in named.items() if isinstance(table, dict)}

    def _variables(self, tables: Tables, of_fields: int) -> Tables:
        """Beside fields, the usual one exists only if a formula names it."""
        variables = self._named("random", tables.get("random", {}), DEFAULT_NAME)
        is_named = (re.search(rf"\b{DEFAULT_NAME}\b(?!\()", t) for _, t in formula_texts(tables))
        if not variables and (not of_fields or any(is_named)):
            variables = {DEFAULT_NAME: DEFAULT_VARIABLE}
        if (total := len(variables) + of_fields) > (most := limits.SAMPLED_VARIABLES):
            problem = f"there are {total} variables, over the limit of {most}"
            self.faults.append(Fault(problem, f"{fewer(bool(of_fields))}.", "random"))
        return dict(list(variables.items())[: most + _MOST_UNKNOWN])

    def _section(self, table: str, place: str, raw: Any) -> Section | None:
        if not self._is_table(raw, place):
            return None
        entry, model = SECTIONS[table], model_of(table, raw)
        typed = self._names.names.typed
        if model and model.per_quantity:
            raw = self._with_names_as_typed(raw, place, model.quantity_keys(typed))
        if model and table == "initial_condition":
            self._initial_keys = [key for key in model.quantity_keys(typed) if key in raw]
        known = model.key_names(typed) if model else keys_of(table)
        self.faults += _unknown(raw, known, table, place)
        if isinstance(entry, Choice):
            if model is None:
                self.faults.append(_bad_choice(entry, raw.get(entry.tag), place))
                return None
            raw = {key: value for key, value in raw.items() if key != entry.tag}
        assert model is not None
        scope = Scope(self._names)
        section, faults = _validated(model, raw, scope, self._files)
        self._valid[place] = scope.valid
        self.faults += (replace(fault, key=f"{place}.{fault.key}") for fault in faults)
        return section

    def _with_names_as_typed(self, raw: Tables, place: str, names: list[str]) -> Tables:
        found: Tables = {}
        for key, value in raw.items():
            if (name := spelled(key, names)) in found:
                self.faults.append(
                    Fault("this is given twice", "Keep one of the two.", f"{place}.{name}")
                )
            found[name] = value
        return found


def _with_galerkin_as_entropy(tables: Tables) -> Tables:
    """The two ways to ask for that method resolve to one config."""
    scheme = tables.get("scheme")
    if not isinstance(scheme, dict) or squashed(str(scheme.get("method"))) != "galerkin":
        return tables
    entropy = tables["entropy"] | {"kind": "quadratic"}
    return tables | {"scheme": scheme | {"method": "ipm"}, "entropy": entropy}


def _validated(
    model: type[Section], raw: Tables, scope: Scope, files: DataFiles
) -> tuple[Section | None, list[Fault]]:
    for key, field in model.model_fields.items():
        if key not in raw and not field.is_required():
            scope.valid[key] = field.default
    section = None
    faults: list[Fault] = []
    fixed = {key: value for key, value in raw.items() if key in model.model_fields}
    quantities, unsound = _quantity_values(model, raw, scope)
    try:
        section = model.model_validate(fixed | quantities, context=scope)
    except ValidationError as error:
        faults += _in_plain_words(model, error)
    faults += *unsound, *model.conflicts(scope.valid)
    try:
        if contents := model.opened(scope.valid, files):
            section = section and section.holding(contents)
        elif model.lists and all(key in scope.valid for key in (*model.lists, *model.file_keys())):
            _require_one_source(model, raw)
            data = model.data(scope.valid, files)
            section = section and section.model_copy(update=data)
    except InputError as error:
        faults += error.faults
    return section, faults


def _quantity_values(model: type[Section], raw: Tables, scope: Scope) -> tuple[Tables, list[Fault]]:
    """The sound value of each key that is a quantity's name, or None; and the faults."""
    values: Tables = {}
    faults: list[Fault] = []
    for key in model.quantity_keys(scope.variables.names.typed):
        try:
            values[key] = model.reader(key).read(raw[key], scope.variables) if key in raw else None
        except InputError as error:
            faults += _of_key(key, raw[key], error)
    scope.valid |= values
    return values, faults


def _of_key(key: str, value: Any, error: InputError) -> Iterator[Fault]:
    """A fault in an entry of a list has the entry's index as its key."""
    for fault in error.faults:
        yield replace(fault, key=key + fault.key, value=fault.value if fault.key else value)


def _in_plain_words(model: type[Section], error: ValidationError) -> Iterator[Fault]:
    for detail in error.errors(include_url=False):
        key = str(detail["loc"][0])
        if detail["type"] == "missing":
            yield Fault("this key is missing", f"Add it, as {model.reader(key).wanted}.", key)
        else:
            yield from _of_key(key, detail["input"], detail["ctx"]["error"])


def _require_one_source(model: type[Section], raw: Tables) -> None:
    inline = " and ".join(model.lists)
    if "file" in raw and raw.keys() & model.lists:
        problem, remedy = f"the data are also given as {inline}", "Keep one of the two."
    elif "file" not in raw and (raw.keys() & model.file_keys() or model.lists - raw.keys()):
        problem, remedy = "this key is missing", f"Name a CSV file, or give only {inline}."
    else:
        return
    raise InputError(Fault(problem, remedy, "file", raw.get("file")))


def _unknown(raw: Tables, known: Collection[str], table: str, place: str) -> Iterator[Fault]:
    for key in [key for key in raw if key not in known][:_MOST_UNKNOWN]:
        nested = isinstance(raw[key], dict)
        problem = f"unknown {'table' if nested else 'key'}"
        dotted = f"{place}.{key}" if place else key
        yield Fault(problem, remedy_for(key, known, table), dotted, None if nested else raw[key])


def _bad_choice(entry: Choice, value: Any, place: str) -> Fault:
    problem = "this key is missing" if value is None else "this is not one of the choices"
    remedy = suggestion("" if value is None else str(value).lower(), entry.models)
    return Fault(problem, remedy, f"{place}.{entry.tag}", value)
