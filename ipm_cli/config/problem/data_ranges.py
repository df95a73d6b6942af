"""The ranges of a system's data, with a refusal of any that no state can have."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.states import CELLS, sizes_at, tested_states
from ipm_cli.config.problem.waves import in_time
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.physics.boundaries import rule_for
from ipm_cli.physics.equation import Spans
from ipm_cli.probability.ranges import Support

_NODES = 32
_SAMPLES = 257  # in t, or along a boundary


def admissible(
    model: Model, name: str, blamed: Formula, values: Floats, at: Mapping[str, Floats]
) -> Floats:
    """The values of a quantity or a parameter, unless one is too small; `at` tells where."""
    least, may_be_met = model.equation.least.get(name, (-np.inf, True))
    refused = values < least if may_be_met else values <= least
    if not refused.any():
        return values
    index = np.unravel_index(np.where(refused, values, np.inf).argmin(), values.shape)
    names = dict(zip(model.variables.symbols, model.variables.names, strict=True))
    of_fields = {model.variables.names[a] for axes in model.variables.fields.values() for a in axes}
    plain = set(names.values()) - of_fields
    place = ", ".join(
        f"{names.get(key, key)} = {np.broadcast_to(where, values.shape)[index]:.8g}"
        for key, where in at.items()
        if key not in names or (list(names).index(key) in model.used and names[key] in plain)
    )
    raise blamed.fault(
        f"{name} is {values[index]:.6g}" + f" at {place}" * bool(place),
        f"Keep it {'at least' if may_be_met else 'above'} {least:g}"
        + " for every value of the random variables; a normal one takes a cut, `lower`"
        * any(names.get(name) in plain for name in blamed.names)
        + "; a random field has no bounds, so use exp(…) of it as a factor" * bool(blamed.fields())
        + ".",
    )


def _some_values(model: Model, support: Support) -> Values:
    """Some of the nodes, and the corners of the box in which the variables lie."""
    variables = model.variables
    some = variables.physical(support.points[:: -(-len(support.points) // _NODES)])
    box = list(support.box(variables.symbols).values())
    # A field has no corners, and those of its modes lie far beyond any sample.
    plain = len(variables) - sum(map(len, variables.fields.values()))
    varied = [axis for axis in model.used if axis < plain][:6]
    corners = np.tile(
        np.r_[[ends[0] for ends in box[:plain]], some[0, plain:]], (2 ** len(varied), 1)
    )
    corners[:, varied] = list(product(*(box[axis] for axis in varied)))
    return dict(zip(variables.symbols, np.vstack([some, corners]).T, strict=True))


def _samples(model: Model, xi: Values, end: float) -> Iterator[tuple[str, Floats]]:
    grid = model.grid
    for name, data in model.given.items():
        at, values = data.samples(xi)
        own = [f for f in data.formulas if f.key.endswith((name, "scale"))]
        blamed = min(own, key=lambda f: f.unchecked(xi | model.middle).min())
        yield name, admissible(model, name, blamed, values, at | xi)
    named: list[Any] = [(*pair, None) for pair in model.equation.parameters.items()]
    named += [
        (*pair, boundary) for boundary in model.boundaries for pair in boundary.values.items()
    ]
    known = {"t", *grid.axes, *xi}  # a formula of the state has no range before the run
    for name, formula, boundary in (each for each in named if each[1].names <= known):
        count = 65 if "t" in formula.names and formula.names & set(grid.axes) else _SAMPLES
        along = {"t": np.linspace(0, end, count)[:, None, None]}
        if boundary:
            along |= {axis: at[:: -(-len(at) // count)] for axis, at in boundary.at.items()}
        else:
            along |= grid.samples(model.domain.samples if count == _SAMPLES else count)
        at = {key: values for key, values in (along | xi).items() if key in formula.names}
        found = [admissible(model, name, formula, np.atleast_1d(formula(at)), at)]
        if "t" in formula.names and formula.branches():  # pulses that those steps pass over
            held = formula.at(**(boundary or model).middle)
            found += [pulse.samples for pulse in in_time(held, xi, end, 0.0) if pulse.samples.size]
        width = 1.0  # a total's range is that of its value per length
        if boundary and boundary.at and rule_for(model.equation.physics, boundary).is_total:
            width = model.domain.edges(boundary).sum()
        names = [name, formula.key] if boundary else [name]
        yield from ((each, values / width) for values in found for each in names)


def kind_of(name: str) -> str:
    """A quantity's name without its direction."""
    return name.removesuffix("_x").removesuffix("_y")


def data_ranges_of(model: Model, support: Support, end: float) -> Spans:
    """The least and the greatest value of each `kind_of` given quantity, and of each parameter.

    The values of a boundary also have a range of their own, under their key.
    """
    spans: dict[str, tuple[float, float]] = {}
    xi = _some_values(model, support)
    for name, values in _samples(model, xi, end):
        low, high = spans.get(kind_of(name), (np.inf, -np.inf))
        spans[kind_of(name)] = min(low, float(values.min())), max(high, float(values.max()))
    if model.equation.is_typed:
        cells = model.domain.scattered(CELLS)
        xi = {name: values[:: -(-len(values) // 12)] for name, values in xi.items()}
        each = [cell_averages(model.given[n], model.grid, cells, xi) for n in model.equation.state]
        spans |= sizes_at(model, tested_states(model, cells, np.stack(each, axis=1), xi, end), end)
    some = model.variables.at(support.points[:: -(-len(support.points) // 2)])
    return model.equation.with_ranges_found(spans, model.grid, some, end)
