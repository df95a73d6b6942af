"""The ranges of a system's data, with a refusal of any that no state can have."""

from collections.abc import Iterator, Mapping

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.equations.system import Spans
from ipm_cli.formulas import Formula
from ipm_cli.problem.model import Model
from ipm_cli.problem.waves import in_time
from ipm_cli.random_space.ranges import Support
from ipm_cli.random_space.rules import grid_points
from ipm_cli.random_space.space import Values

_NODES = 32
_SAMPLES = 257  # in x or in t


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
    place = ", ".join(
        f"{names.get(key, key)} = {np.broadcast_to(where, values.shape)[index]:.6g}"
        for key, where in at.items()
        if key not in names or list(names).index(key) in model.used
    )
    raise blamed.fault(
        f"{name} is {values[index]:.6g}" + f" at {place}" * bool(place),
        f"Keep it {'at least' if may_be_met else 'above'} {least:g} for every value of the random "
        "variables; a normal one takes a cut, `lower`.",
    )


def _points(model: Model, support: Support) -> Floats:
    """Some of the nodes, and the corners of the box in which the variables lie."""
    box = support.box(model.variables.symbols).values()
    lines = [
        np.array(ends if axis in model.used[:6] else ends[:1]) for axis, ends in enumerate(box)
    ]
    return np.vstack([support.points[:: -(-len(support.points) // _NODES)], grid_points(lines)])


def _samples(model: Model, xi: Values, end: float) -> Iterator[tuple[str, Floats]]:
    grid = model.grid
    for name, data in model.given.items():
        outline = data.outline(xi)
        own = (f for f in data.formulas if f.key.endswith((name, "scale")))
        blamed = min(own, key=lambda f: f.unchecked(xi | {"x": np.array(grid.middle)}).min())
        yield name, admissible(model, name, blamed, outline.u, {"x": outline.x} | xi)
    named = [
        *model.equation.parameters.items(),
        *(p for end in model.boundaries for p in end.values.items()),
    ]
    for name, formula in (pair for pair in named if "u" not in pair[1].names):
        count = 65 if {"x", "t"} <= formula.names else _SAMPLES
        along = {
            "x": np.linspace(grid.x_min, grid.x_max, count)[:, None],
            "t": np.linspace(0, end, count)[:, None, None],
        }
        at = {key: values for key, values in (along | xi).items() if key in formula.names}
        yield name, admissible(model, name, formula, np.atleast_1d(formula(at)), at)
        if "t" in formula.names and formula.branches():  # pulses that those steps pass over
            pulses = in_time(formula.at(x=grid.middle), xi, end, 0.0)
            yield from ((name, found.samples) for found in pulses if found.samples.size)


def survey(model: Model, support: Support, end: float) -> Spans:
    """The least and the greatest value of each given quantity and parameter."""
    spans: dict[str, tuple[float, float]] = {}
    for name, values in _samples(model, model.variables.at(_points(model, support)), end):
        low, high = spans.get(name, (np.inf, -np.inf))
        spans[name] = min(low, float(values.min())), max(high, float(values.max()))
    return spans
