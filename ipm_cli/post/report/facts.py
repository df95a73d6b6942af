"""The words and numbers of a report."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.text import ends
from ipm_cli.config.problem.quantities import measured_quantity
from ipm_cli.config.readers.projections import name_of
from ipm_cli.post.plots.naming import level_label
from ipm_cli.post.plots.overlay import how_it_ended
from ipm_cli.probability.laws import Normal
from ipm_cli.results.contents import OLD_FORMAT
from ipm_cli.results.statistics import mean_and_std
from ipm_cli.results.stored import Snapshots, StoredMeasure
from ipm_cli.results.wording import (
    figure,
    gauge_remarks,
    gauge_table,
    interval_words,
    law_words,
    rough,
    setting,
    with_error,
)

Record = dict[str, Any]  # as `ipm info` gives it
Rows = Iterator[tuple[str, str]]

_LEVELS = (0.05, 0.5, 0.95)
_LONGEST_LINE = 4000  # letters of one key of the config


class Shares(NamedTuple):
    """The Sobol indices of one answer, with a value for each variable."""

    subject: str
    where: str
    first: list[float]
    total: list[float]


def warnings(result: Snapshots) -> list[str]:
    """All that a reader must know before any number."""
    found = list(result.warnings)
    if result.status != "ok":
        ending = f"{how_it_ended(result)}. This page shows the run only as far as it came."
        found.insert(0, ending)
    if result.file.version == 1:
        found.append(OLD_FORMAT)
    elif result.xi_error is None and not found:
        found.append("This run was not checked, so its error in the uncertain inputs is unknown.")
    return found


def question(result: Snapshots, record: Record) -> Rows:
    """What was solved."""
    config, grid, settings = result.config, result.model.grid, record["settings"]

    def without(table: str, *keys: str) -> str:
        return setting({key: value for key, value in settings[table].items() if key not in keys})

    law = config.equation.title
    yield "Model", "; ".join(filter(None, [law, without("equation", "kind", "numerical_flux")]))
    names = (config.labels.x, config.labels.y or "y")
    extent = zip(names, grid.extent[::2], grid.extent[1::2], strict=False)
    yield "Domain", ", ".join(f"{name} from {ends(low, high, 8)}" for name, low, high in extent)
    if config.placed.crs:
        yield "Coordinates", name_of(config.placed.crs)
    yield "Start", without("initial_condition", "kind")
    sizes = (
        "x_min",
        "x_max",
        "y_min",
        "y_max",
        "cells",
        "mesh",
        "raster",
        "cell_size",
        "within",
        "crs",
    )
    yield "Boundaries", without("domain", *sizes)
    if config.inflow:
        yield (
            "Inflows",
            "; ".join(f"{n}: {setting(t.settings())}" for n, t in config.inflow.items()),
        )
    until = f"{config.labels.t} = {setting(config.time.end)}"
    if config.time.origin:
        until = f"{config.time.date_at(config.time.span)}, from {config.time.date_at(0)}"
    yield "Until", "the flow is steady" if config.time.steady else until
    size = f"{grid.cells:,} cells, {record['nodes']:,} nodes"
    if levels := record["multilevel"]:
        size = ", ".join(
            map("{:,} samples on {:,} cells".format, levels["samples"], levels["cells"])
        )
    yield "Method", f"{config.method_title}; {size}"


def inputs(result: Snapshots, record: Record) -> Iterator[tuple[str, ...]]:
    """Each random variable's name, law, and 5, 50 and 95 % quantiles."""
    config, laws = result.config, result.model.variables.marginals
    for (name, table), law in zip(record["random"].items(), laws, strict=False):
        values, words = law.quantile(np.array(_LEVELS)), law_words(table)
        for other, rank in config.correlation.get(name, {}).items():
            words += f"; rank correlation {rank:g} with {other}"
        yield name, words, *(figure(value, np.ptp(values)) for value in values)
    for name, field in config.field.items():
        values = field.std * Normal(0, 1).quantile(np.array(_LEVELS)).round(12)
        words = f"a Gaussian random field: {setting(field.settings())}"
        yield name, words, *(figure(value, field.std) for value in values)


def _percent(probability: float) -> str:
    """It rounds neither to impossible nor to certain."""
    if 0.9995 <= probability < 1:
        return "over 99.9 %"
    return f"{100 * probability:.3g} %"


def _as_a_bound(measure: StoredMeasure, level: float, value: float) -> str:
    """A quantile is held within the node values, though their trend may lead beyond."""
    nodes, has_nodes = measure.field("node_values"), measure.result.header.rule.axes
    if not has_nodes or not np.isfinite(nodes).all() or (nodes == value).sum() != 1:
        return ""
    trend = measure.statistics().plain.continued(nodes)
    if level < 0.5 and trend.min() < nodes.min() == value:
        return "at most "
    return "at least " * bool(level > 0.5 and trend.max() > nodes.max() == value)


def answer(measure: StoredMeasure) -> Rows:
    """The figures of a measure that is one number; of any other, only a word on never."""
    comes = measure.field("probability") if "probability" in measure.names else np.ones(1)
    if not comes.any():
        yield "Comes within the run", "never, at any node"
    if measure.table.shape != "number" or not comes.any():
        return
    given = ", if it comes" * bool(comes[0] < 1)

    def within(name: str, column: Any, spread: float, unit: float = 1.0) -> str:
        """The 95 % confidence interval of samples, if there is one."""
        if f"{name}_low" not in measure.names:
            return ""
        low, high = (unit * measure.field(f"{name}_{end}")[0][column] for end in ("low", "high"))
        return f" {interval_words(low, high, spread)}"

    if "probability" in measure.names:
        yield (
            "Chance that it comes within the run",
            _percent(comes[0]) + within("probability", (), 100, 100),
        )
    std = measure.field("std")[0]
    error = measure.field("mean_error")[0] if "mean_error" in measure.names else None
    is_unsure = measure.result.summary["measures"].get(measure.name, {}).get("unsure", False)
    yield f"Mean{given}", with_error(measure.field("mean")[0], error, std) + " (unsure)" * is_unsure
    yield f"Standard deviation{given}", rough(std)
    if levels := measure.result.config.output.quantiles:
        quantiles = measure.field("quantiles")
    else:
        levels, quantiles = list(_LEVELS), measure.statistics(_LEVELS)(measure.nodes())["quantiles"]
    for column, (level, value) in enumerate(zip(levels, quantiles[0], strict=True)):
        words = figure(value, std) + within("quantiles", column, std)
        yield f"{level_label(level)} quantile", _as_a_bound(measure, level, value) + words
    for column, value in enumerate(measure.table.thresholds):
        event = f"Chance of more than {value:.12g}" + ", or never" * bool(given)
        chance = measure.field("exceedance")[0, column]
        words = _percent(chance) if chance else "not reached at any node"
        yield event, words + within("exceedance", column, 100, 100)


def gauge_tables(result: Snapshots) -> Iterator[tuple[str, Any, str, list[list[str]], str]]:
    """The name, config table, label, rows and remarks of each set with a number a point."""
    records = result.summary.get("measures", {})
    for name, gauges in result.config.gauges.items():
        if rows := gauge_table(gauges, records):
            first = gauges.each[0].measure
            label = gauges.table.label or measured_quantity(result.config, first).label
            yield (
                name,
                gauges.table,
                label.replace(first, name),
                rows,
                gauge_remarks(gauges, records),
            )


def measures_apart(result: Snapshots) -> list[str]:
    """Those that stand in no such table; the plain numbers first."""
    each = (result.config.gauges[name].each for name, *_ in gauge_tables(result))
    tabled = {gauge.measure for gauges in each for gauge in gauges}
    apart = (name for name in result.measures if name not in tabled)
    return sorted(apart, key=lambda name: result.config.measure[name].shape != "number")


def _averaged(subject: str, where: str, weights: Floats, *indices: Floats) -> Iterator[Shares]:
    """Over the rows, by their weights. Nothing if no row varies."""
    varies = np.nan_to_num(indices[1]).any(axis=1) & (weights > 0)
    if varies.any():
        first, total = (np.average(v[varies], 0, weights[varies]).tolist() for v in indices)
        yield Shares(subject, where, first, total)


def shares(result: Snapshots) -> Iterator[Shares]:
    """Of each measure and quantity. Cells and times count by their part of the variance."""
    sizes, names = result.model.grid.sizes, ("sobol_first", "sobol_total")
    for measure in map(result.measure, measures_apart(result)):
        if "sobol_total" not in measure.names:
            continue
        # As for the indices, an arrival that never comes counts as the end.
        values, shape = measure.field("node_values"), measure.table.shape
        values = (
            np.minimum(values, result.config.time.span) if "margins" in measure.names else values
        )
        variance = mean_and_std(values, result.header.rule.weights)["std"] ** 2
        where = {"number": "", "series": "over the run", "field": "over the domain"}[shape]
        weights = variance * sizes if shape == "field" else variance
        yield from _averaged(measure.quantity.label, where, weights, *map(measure.field, names))
    for part in map(result.of, result.quantities):
        if "sobol_total" in part.names:
            weights, where = part.field("std") ** 2 * sizes, "over the domain, at the end"
            yield from _averaged(part.quantity.label, where, weights, *map(part.field, names))


def total_mass(result: Snapshots) -> float | None:
    """The mean of all that is in the domain at the end, if the result holds that quantity."""
    if (name := result.config.offered[0]) not in result.quantities:
        return None
    return float(np.abs(result.of(name).field("mean")) @ result.model.grid.sizes)


def config_text(result: Snapshots) -> tuple[str, bool]:
    """The TOML with each list on one line, and whether a line was too long to show whole."""
    lines = re.sub(r"\n +|\n(?=\])", " ", result.config.to_toml()).split("\n")
    shown = [line[:_LONGEST_LINE] + " …" * (len(line) > _LONGEST_LINE) for line in lines]
    return "\n".join(shown), shown != lines
