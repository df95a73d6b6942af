"""The parts of a result file besides its snapshots: what was solved and how, and the measures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.closure.entropies import Entropy
from ipm_cli.closure.tabulated import TabulatedEntropy
from ipm_cli.config import Config
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.law import Law
from ipm_cli.probability.polynomials import Recurrence, tabulated
from ipm_cli.probability.rules import Axis, Rule
from ipm_cli.results.file_format import add_field, describe, put_array, set_text, units_in
from ipm_cli.results.inputs import write_inputs
from ipm_cli.results.space import space_of
from ipm_cli.results.statistics import Fields

_DESCRIPTIONS = {
    "step": "number of the step",
    "residual": "rate of change of the state, as a share of the first",
    "level": "probability level of the quantile",
    "nodes": "values of the random variables at each node",
    "independent_nodes": "the same with independent standard normal z for correlated variables",
    "weights": "probability of each node",
    "nodes_per_variable": "nodes along each variable of the tensor rule",
    "node_coordinates": "z of each variable's nodes",
    "elements": "elements along each variable, whose nodes follow one another",
    "scored": "1 if z is the normal score of the variable",
    "counted": "1 if every value of the variable is a node",
    "multi_index": "degree of each mode in each variable",
    "basis_centre": "centre of z, where that is not a score",
    "basis_spread": "spread of z, where that is not a score",
    "basis_a": "diagonal of the three-term recurrence",
    "basis_b": "off-diagonal of the three-term recurrence",
}


@dataclass(frozen=True)
class Header:
    """What is needed, besides the fields, to evaluate u(ξ)."""

    bounds: tuple[float, float]  # or, where none are fixed, the range that the run has seen
    rule: Rule
    basis: Basis | None
    entropy: Entropy | None


def _ragged(lines: Sequence[Any]) -> np.ndarray:
    """Lines of unequal length, filled up with NaN."""
    longest = max(map(len, lines))
    return np.array([np.r_[line, np.full(longest - len(line), np.nan)] for line in lines])


def _put_times(dataset: Any, name: str, times: Any, config: Config) -> None:
    """With a start, they have the units by which xarray and GIS tools show them as dates."""
    label = "steps in pseudo-time" if config.time.steady else config.labels.t
    units = (
        f"seconds since {start.isoformat(' ')}"
        if (start := config.time.origin)
        else units_in(label)
    )
    put_array(dataset, name, (name,), times, label, units)


def _put_names(dataset: Any, dimension: str, names: Sequence[str], words: str) -> None:
    """As characters, which xarray joins: some netCDF-C releases crash on strings of any length."""
    over = dimension, "name_length" if dimension == "variable" else f"{dimension}_length"
    encoded = np.array([name.encode() for name in names])
    for name, size in zip(over, (len(names), encoded.itemsize), strict=True):
        dataset.createDimension(name, size)
    letters = dataset.createVariable(dimension, "S1", over, fletcher32=True)
    letters[:] = encoded.view("S1").reshape(letters.shape)
    letters._Encoding = "utf-8"
    describe(letters, words)


def write_thresholds(dataset: Any, quantity: Quantity) -> None:
    """Those of a quantity or a measure, if it has any."""
    if quantity.thresholds:
        name, text = f"{quantity.prefix}threshold", "threshold of the exceedance probability"
        put_array(dataset, name, (name,), quantity.thresholds, text, units_in(quantity.label))


def write_header(
    dataset: Any, problem: Problem, times: list[float], ranges: Mapping[str, tuple[float, float]]
) -> None:
    """Store the config, the coordinates, the rule and the basis."""
    config, rule, basis, labels = problem.config, problem.rule, problem.basis, problem.config.labels

    def put(name: str, dimensions: tuple[str, ...], values: Any, label: str = "") -> None:
        put_array(
            dataset, name, dimensions, values, _DESCRIPTIONS.get(name, label), units_in(label)
        )

    set_text(dataset, "config", config.to_toml())
    for name, seen in ranges.items():
        dataset.setncattr(
            f"{name}_range" if config.equation.module else "bounds",
            ((problem.method.keeps_bounds or basis) and problem.bounds) or seen,
        )
    if config.equation.module:
        dataset.quantities = " ".join(ranges)
    _put_times(dataset, "time", times, config)
    space_of(problem.model.grid, config.placed.crs).write_coordinates(
        dataset, (labels.x, labels.y or "y")
    )
    write_inputs(dataset, config)
    variables = problem.model.variables
    _put_names(dataset, "variable", variables.names, "name of the random variable")
    if tuple(variables.groups) != variables.names:
        words = "a field, correlated variables, or one on its own"
        _put_names(dataset, "group", list(variables.groups), words)
    if config.output.quantiles:
        put("level", ("level",), config.output.quantiles)
    for quantity in problem.quantities:
        write_thresholds(dataset, quantity)
    put("nodes", ("node", "variable"), variables.physical(rule.points))
    if variables.copulas:
        put("independent_nodes", ("node", "variable"), rule.points)
    put("weights", ("node",), rule.weights)
    if rule.axes:
        put("nodes_per_variable", ("variable",), [len(axis.z) for axis in rule.axes])
        put("node_coordinates", ("variable", "point"), _ragged([axis.z for axis in rule.axes]))
        put("scored", ("variable",), [int(axis.scored is not None) for axis in rule.axes])
        put("counted", ("variable",), [int(axis.counted) for axis in rule.axes])
    if any(axis.cuts for axis in rule.axes):
        put("elements", ("variable",), [len(axis.cuts) + 1 for axis in rule.axes])
    if basis:
        put("multi_index", ("mode", "variable"), basis.multi_index)
        put("basis_centre", ("variable",), basis.frames[:, 0])
        put("basis_spread", ("variable",), basis.frames[:, 1])
        put("basis_a", ("variable", "degree"), _ragged([r.a for r in basis.recurrences]))
        put("basis_b", ("variable", "degree"), _ragged([np.r_[0, r.b] for r in basis.recurrences]))
    if (entropy := problem.entropy) and problem.bounds and basis:
        dataset.setncatts(
            {"entropy": entropy.name, "entropy_k": entropy.k, "entropy_margin": entropy.margin}
        )
        if isinstance(entropy, TabulatedEntropy):
            dataset.entropy_range = entropy.table.data


def write_history(dataset: Any, columns: Mapping[str, list[Any]]) -> None:
    """Store a steady run's residuals."""
    for name, values in columns.items():
        if values:
            put_array(dataset, name, ("step",), values, _DESCRIPTIONS[name])


def write_entropy(dataset: Any, times: list[float], values: list[float], label: str) -> None:
    """Store the total entropy after each step, with that at the start as an attribute."""
    if times[1:]:
        put_array(dataset, "t", ("t",), times[1:], label, units_in(label))
        text = "integral over the domain of the expected entropy"
        put_array(dataset, "entropy", ("t",), values[1:], text).initial = values[0]


def _points(dataset: Any) -> Floats:
    return dataset.variables.get("independent_nodes", dataset["nodes"])[:]


def _read_axes(dataset: Any, laws: Callable[[], Sequence[Law]]) -> list[Axis]:
    counts, axes = dataset["nodes_per_variable"][:], []
    points, weights = _points(dataset), dataset["weights"][:]
    for index, count in enumerate(counts):
        line, share = (
            np.moveaxis(values.reshape(counts), index, 0).reshape(count, -1)
            for values in (points[:, index], weights)
        )
        z, scored, counted = line[:, 0], None, False
        if dataset.format_version > 1:
            z, counted = dataset["node_coordinates"][index, :count], bool(dataset["counted"][index])
            scored = laws()[index] if dataset["scored"][index] else None
        elif "basis_centre" in dataset.variables:
            z = (z - dataset["basis_centre"][index]) / dataset["basis_spread"][index]
        axes.append(Axis(line[:, 0], share.sum(axis=1), z, scored, counted))
    return axes


def _read_basis(dataset: Any, axes: list[Axis]) -> Basis:
    modes = dataset["multi_index"][:]
    each = zip(
        axes, modes.max(axis=0) + 1, dataset["basis_a"][:], dataset["basis_b"][:], strict=True
    )
    recurrences = tuple(
        tabulated(count, axis.z, axis.weights)
        if axis.counted
        else Recurrence(a[:count], b[1:count])
        for axis, count, a, b in each
    )
    frames = np.column_stack([dataset["basis_centre"][:], dataset["basis_spread"][:]])
    return Basis(recurrences, frames, modes, tuple(axis.scored for axis in axes))


def read_header(dataset: Any, model: Callable[[], Model], quantity: str) -> Header:
    """The inverse of `write_header`, for every format version. Few files need the `model`."""
    lower, upper = map(
        float,
        dataset.getncattr(f"{quantity}_range" if "quantities" in dataset.ncattrs() else "bounds"),
    )
    axes = (
        _read_axes(dataset, lambda: model().variables.laws)
        if "nodes_per_variable" in dataset.variables
        else []
    )
    basis, entropy = (
        _read_basis(dataset, axes) if "multi_index" in dataset.variables else None,
        None,
    )
    if "entropy" in dataset.ncattrs():
        k, margin = int(dataset.entropy_k), float(dataset.entropy_margin)
        entropy = Entropy(dataset.entropy, lower, upper, k, margin)
    if "entropy_range" in dataset.ncattrs() and (formula := model().entropy):
        entropy = TabulatedEntropy.of(
            formula, (lower, upper), tuple(dataset.entropy_range.tolist())
        )
    rule = Rule(_points(dataset), dataset["weights"][:], tuple(axes))
    return Header((lower, upper), rule, basis, entropy)


def write_measure(
    dataset: Any, quantity: Quantity, fields: Fields, times: Floats, config: Config
) -> None:
    """Its coordinates, and its `fields`: of a series if there are `times`, else with one row."""
    write_thresholds(dataset, quantity)
    over = (f"{quantity.prefix}time",) if len(times) else ()
    if over:
        _put_times(dataset, over[0], times, config)
    for name, values in fields.items():
        added = add_field(
            dataset, quantity, name, over, values.shape[1:], compressed=values.size > 1024
        )
        added[...] = values if over else values[0]
