"""The validated config, and the ways to get one."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from ipm_cli.base.errors import AmbiguityWarning, Fault, InputError, blaming
from ipm_cli.config.loading.gauges import Gauges, spread_out
from ipm_cli.config.loading.inputs import Inputs, on_its_mesh, read_inputs
from ipm_cli.config.loading.remarks import Remarks
from ipm_cli.config.readers.files import DataFiles, StoredMaps
from ipm_cli.config.readers.tables import Table
from ipm_cli.config.readers.text import read_text
from ipm_cli.config.validation.data import Data
from ipm_cli.config.validation.distributions import Distribution
from ipm_cli.config.validation.document import Tables, flattened, parse_toml, plain
from ipm_cli.config.validation.domain import Domain
from ipm_cli.config.validation.equations import Equation
from ipm_cli.config.validation.inflows import Inflow
from ipm_cli.config.validation.initial_conditions import InitialCondition
from ipm_cli.config.validation.keys import SECTIONS, respelled
from ipm_cli.config.validation.measures import Measure
from ipm_cli.config.validation.overrides import overridden
from ipm_cli.config.validation.random_inputs import Correlations, GaussianField, axes_of, mode_names
from ipm_cli.config.validation.section import Section
from ipm_cli.config.validation.settings import (
    Entropy,
    Labels,
    Moments,
    Optimizer,
    Output,
    Scheme,
    Time,
)
from ipm_cli.config.validation.validator import Validation


@dataclass(frozen=True)
class _Origin:
    """What a config was made from, kept so that overrides act as if typed into the file."""

    source: Path | None
    name: str
    tables: Tables
    files: DataFiles


class Config(BaseModel):
    """A whole, valid config. `load_config` and `parse_config` make one."""

    model_config = Section.model_config

    equation: Equation
    random: dict[str, Distribution]
    field: dict[str, GaussianField]
    correlation: Correlations
    data: dict[str, Data]
    initial_condition: InitialCondition
    inflow: dict[str, Inflow]
    domain: Domain
    time: Time
    entropy: Entropy
    moments: Moments
    scheme: Scheme
    optimizer: Optimizer
    measure: dict[str, Measure]
    output: Output
    labels: Labels
    sweep: dict[str, list[Any]]
    variant: dict[str, dict[str, Any]]

    _origin: _Origin
    _inputs: Inputs
    _gauges: dict[str, Gauges]

    @property
    def source(self) -> Path | None:
        """The file that the config was read from, if any."""
        return self._origin.source

    @property
    def name(self) -> str:
        """The file's name without its ending."""
        return self._origin.name

    @property
    def data_tables(self) -> list[Table]:
        """The CSV tables read for this config, and for all that `with_overrides` made from it."""
        return self._origin.files.tables

    @property
    def file_notes(self) -> list[str]:
        """Notes on the reading of rasters and meshes."""
        return self._origin.files.notes

    @property
    def placed(self) -> StoredMaps:
        """The rasters and shapes on the domain, and its coordinate system."""
        return self._inputs.placed

    @property
    def remarks(self) -> Remarks:
        """On the reading of its own files."""
        return self._inputs.remarks

    @property
    def field_variables(self) -> dict[str, list[str]]:
        """The modes of each field; or its own name, for the seed of its samples."""
        return {name: mode_names(name, table.modes) or [name] for name, table in self.field.items()}

    @property
    def variables(self) -> list[str]:
        """The names of all random variables, in the order in which points hold them."""
        return [*self.random, *chain(*self.field_variables.values())]

    def field_axes(self, name: str) -> tuple[str, ...]:
        """The coordinates with which a field is called; none if it is not."""
        return axes_of(name, self._origin.tables)

    @property
    def gauges(self) -> dict[str, Gauges]:
        """The tables whose `at` names points. `measure` has one for each point in their place."""
        return self._gauges

    @property
    def measures_as_typed(self) -> dict[str, Measure]:
        """With each table of many gauges in the place of its measures."""
        tables = self.measure | {name: own.table for name, own in self.gauges.items()}
        return {name: tables[name] for name in map(self.table_of, self.measure)}

    def table_of(self, measure: str) -> str:
        """The name of the table that has made a measure."""
        each = self.gauges.items()
        return next((n for n, own in each if any(g.measure == measure for g in own.each)), measure)

    @property
    def planar(self) -> bool:
        """Whether the domain has two dimensions."""
        return self.domain.shape != "line"

    @property
    def solves_duals(self) -> bool:
        """Whether moments are closed by an entropy, and not by their polynomial."""
        return self.scheme.has_moments and self.entropy.kind != "quadratic"

    @property
    def closes_a_system(self) -> bool:
        """Whether its dual problems are a system's, and so have no bounds."""
        return bool(self.equation.module) and self.solves_duals

    @property
    def limits_moments(self) -> bool:
        """Whether Galerkin's polynomial is drawn toward its mean until it is admissible."""
        return self.scheme.has_moments and self.scheme.realizability == "limit_moments"

    @property
    def has_filter(self) -> bool:
        """Whether it has moments, and damps them."""
        return self.scheme.has_moments and self.moments.filter is not None

    @property
    def reads_at_the_sides(self) -> bool:
        """Whether a boundary's measure is extrapolated to it, which no shock or shore may spoil."""
        is_gas = self.equation.kind == "euler"
        return is_gas and self.planar and self.time.steady and self.scheme.order == 2

    @property
    def named_integrator(self) -> str | None:
        """That which is asked for. A multistep method would blend in moments before a filter."""
        needs_one_step = self.has_filter and self.scheme.order == 2 and not self.planar
        needs_one_step &= not self.equation.module  # a system takes no multistep method
        return self.scheme.time_integrator or ("heun" if needs_one_step else None)

    @property
    def has_unsafe_filter(self) -> bool:
        """Whether filtered moments go to a dual problem that needs them realizable."""
        return self.has_filter and self.solves_duals and not self.entropy.regularization

    @property
    def has_diagnostics(self) -> bool:
        """Samples take steps of their own, and so have no entropy after each step."""
        return self.output.diagnostics and not self.scheme.sampled

    @property
    def method_title(self) -> str:
        """The method in the random variables, as a figure names it."""
        if not self.scheme.has_moments:
            is_plain = self.scheme.sampled and not self.scheme.multilevel
            return "Monte Carlo" if is_plain else self.scheme.method
        if not self.solves_duals:
            return "stochastic Galerkin"
        return "IPM" if self.equation.module else f"IPM, {self.entropy.kind.replace('_', ' ')}"

    @property
    def offered(self) -> tuple[str, ...]:
        """The quantities that the equation has on this domain."""
        return self.equation.names.named(self.equation.names.quantities, self.planar)

    @property
    def saved(self) -> list[str]:
        """Those that a result holds."""
        wanted = self.output.quantities or self.equation.names.usual
        return list(dict.fromkeys(self.equation.names.named(wanted, self.planar)))

    @property
    def files(self) -> dict[str, tuple[str | None, Any]]:
        """The name and the contents of each map and of the mesh, by the key that names it."""
        found = {
            f"data.{name}.file": (data.file, data.contents) for name, data in self.data.items()
        }
        found["domain.mesh"] = self.domain.mesh, self.domain.contents
        return {key: pair for key, pair in found.items() if pair[1]}

    def dotted(self) -> dict[str, Any]:
        """Every resolved value by its dotted key; for a map or a mesh, its fingerprint."""
        digests = {key: f"contents {each.digest}" for key, (_, each) in self.files.items()}
        return dict(flattened(self._settings())) | digests

    def to_toml(self) -> str:
        """The resolved config, with defaults and the rows of tables written out."""
        return tomli_w.dumps(self._settings())

    def with_overrides(self, overrides: Mapping[str, object]) -> "Config":
        """This config with other values for some dotted keys. None restores a key's default."""
        with blaming(self.source):
            return _build(self._origin, overrides, [])

    def differences(self, other: "Config") -> list[tuple[str, object, object]]:
        """Each dotted key whose resolved value differs, with both values (None if left out)."""
        own, theirs = self.dotted(), other.dotted()
        if set(self.variables) == set(other.variables):  # their order numbers the modes
            own["random"], theirs["random"] = self.variables, other.variables
        pairs = ((key, own.get(key), theirs.get(key)) for key in own | theirs)
        return [(key, mine, yours) for key, mine, yours in pairs if mine != yours]

    def _settings(self) -> Tables:
        tables = {
            name: {key: each.settings() for key, each in table.items()}
            if isinstance(table, dict)
            else table.settings()
            for name in SECTIONS
            if (table := self.measures_as_typed if name == "measure" else getattr(self, name))
        }
        plain_tables = ("correlation", "sweep", "variant")
        return tables | {name: own for name in plain_tables if (own := getattr(self, name))}


def load_config(
    path: str | Path | Mapping[str, Any], overrides: Mapping[str, object] | None = None
) -> Config:
    """Read and validate a TOML file or a dict, with `overrides` (dotted key → value) applied first.

    Raises `InputError` with every fault found, and warns of a table that has a second reading.
    """
    if isinstance(path, Mapping):
        config = _from_tables(plain(path), None, "result", overrides or {})
    else:
        file = Path(path).expanduser()
        with blaming(file):
            config = _from_tables(parse_toml(read_text(file)), file, file.stem, overrides or {})
    for note in (*(n for table in config.data_tables for n in table.notes), *config.file_notes):
        warnings.warn(note, AmbiguityWarning, stacklevel=2)
    return config


def parse_config(text: str, name: str = "result", files: DataFiles | None = None) -> Config:
    """Validate TOML text, such as the config stored in a result."""
    return _from_tables(parse_toml(text), None, name, {}, files)


def _from_tables(
    tables: Tables,
    source: Path | None,
    name: str,
    overrides: Mapping[str, object],
    files: DataFiles | None = None,
) -> Config:
    faults: list[Fault] = []
    tables = respelled(tables, faults)
    files = files or DataFiles(source.absolute().parent if source else Path())
    return _build(_Origin(source, name, tables, files), overrides, faults)


def _build(origin: _Origin, overrides: Mapping[str, object], faults: list[Fault]) -> Config:
    if overrides:
        origin = replace(origin, tables=overridden(origin.tables, overrides, faults))
    validation = Validation(origin.tables, origin.files)
    inputs = read_inputs(validation, origin.tables, origin.files)
    if faults or validation.faults:
        raise InputError(*faults, *validation.faults)
    validation.fields["equation"] = on_its_mesh(validation.fields, inputs.remarks)
    gauges = spread_out(validation.fields, *inputs)
    config = Config.model_construct(**validation.fields)
    config._origin, config._inputs, config._gauges = origin, inputs, gauges
    return config
