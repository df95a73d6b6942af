"""The random variables and the random fields of a config."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ipm_cli.base.formulas import canonical_name
from ipm_cli.base.formulas.lookups import RandomField
from ipm_cli.config import Config
from ipm_cli.config.validation import distributions
from ipm_cli.probability import laws
from ipm_cli.probability.copula import Copula, linked
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.fields import Covariance, Samples, modes_of
from ipm_cli.probability.law import Law
from ipm_cli.probability.variables import Variables

_ENOUGH = 0.9  # of a field's variance
_TIMES = 2**13  # at which a field is resolved, at most


def _law(table: distributions.Distribution) -> Law:
    """A continuous law has the name of its table's class, and that table's keys as its fields."""
    if isinstance(table, distributions.Samples):
        return Discrete(np.array(table.values))
    if isinstance(table, distributions.Discrete):
        return Discrete(
            np.array(table.values), np.array(table.probabilities or [1.0] * len(table.values))
        )
    given = table.model_dump(exclude={"distribution"}, exclude_none=True)
    return getattr(laws, type(table).__name__)(**given)


def variables_of(config: Config) -> Variables:
    """With their laws and their copulas."""
    names, each = config.variables, list(map(_law, config.random.values()))
    for table in config.field.values():
        each += [laws.Normal(0, 1)] * table.modes if table.modes else [laws.Seed()]
    pairs = {
        (names.index(a), names.index(b)): value
        for a, others in config.correlation.items()
        for b, value in others.items()
    }
    copulas = tuple(Copula.of(pairs, axes, each) for axes in linked(pairs))
    fields = {name: tuple(map(names.index, own)) for name, own in config.field_variables.items()}
    return Variables(tuple(names), tuple(each), copulas, fields)


def fields_of(config: Config, domain: Any) -> Iterator[RandomField]:
    """Those that are called. Each lies on the box around the domain as given, or on the run."""
    given, grid = domain.given, domain.grid
    ends = dict(zip(given.axes, np.reshape(given.extent, (-1, 2)).tolist(), strict=True))
    ends["t"] = [0.0, config.time.span]
    for name, table in config.field.items():
        if not (axes := config.field_axes(name)):
            continue
        box = tuple((ends[axis][0], ends[axis][1]) for axis in axes)
        covariance = Covariance(table.kernel, table.std, table.length, box)
        cell = np.quantile(grid.sizes, 0.1) ** (1 / len(grid.axes))
        cell = config.time.span / _TIMES if axes == ("t",) else float(cell)
        values: Any = (
            modes_of(covariance, table.modes) if table.modes else Samples(covariance, name, cell)
        )
        variables = tuple(map(canonical_name, config.field_variables[name]))
        yield RandomField(name, values, values.pixel, axes=axes, variables=variables)


def on_fields(config: Config, fields: tuple[RandomField, ...]) -> tuple[list[str], list[str]]:
    """Notes and warnings on how much of each one's variance the run has."""
    called: dict[str, Any] = {field.name: field.values for field in fields}
    notes = [f"No formula calls field.{name}." for name in config.field if name not in called]
    warnings: list[str] = []
    for name, values in called.items():
        table, share = config.field[name], f"{np.floor(1000 * values.share) / 10:g} %"
        if table.modes:
            modes = f"{table.modes} mode" + "s" * (table.modes > 1)
            text = f"With {modes}, field.{name} keeps {share} of its variance."
            if values.share >= _ENOUGH:
                notes.append(text)
            else:
                remedy = f"Raise field.{name}.modes, or sample it without modes."
                warnings.append(f"{text} The spread may come out too small. {remedy}")
        elif table.std and values.share < _ENOUGH:
            warnings.append(
                f"The run resolves only {share} of the variance of field.{name}, whose length is "
                "too short for it. Its means over cells and steps are right, but not those of a "
                "formula that is not linear in it. Use finer cells, or a longer length."
            )
    return notes, warnings
