"""The range of the data, and the flux and wave speed over it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Values, chunks
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.model import Model
from ipm_cli.grids.data.averaging import Panels, panels
from ipm_cli.grids.data.initial_data import formula_range
from ipm_cli.physics.scalar.equation import GREATEST, LEAST, Equation
from ipm_cli.probability.ranges import Range, Support

_WINDOWS = 256  # in time, in each of which pulses are looked for
_PULSE_NODES = 32


def in_time(formula: Formula, xi: Values, end: float, size: float) -> Iterator[Panels]:
    """Coarse samples of a boundary value at each node, with some inside every pulse."""
    columns = len(next(iter(xi.values()))) if formula.names - {"t"} else 1
    edges = np.linspace(0, end, _WINDOWS + 1)[:, None]
    for part in chunks(_WINDOWS, 64 * columns):
        left, right = edges[:-1][part], edges[1:][part]
        yield from panels(formula, "t", left, right, xi, np.full(columns, size), tolerance=1e-3)


def data_range(model: Model, support: Support, end: float) -> Range:
    """The range of the initial and boundary data over x, t and ξ."""
    data = model.initial.value_range(support)
    some = support.variables.at(support.points[:: -(-len(support.points) // _PULSE_NODES)])
    for formula, boundary in ((each.value, each) for each in model.boundaries if each.value):
        data |= formula_range(formula, support, t=(0.0, end), **boundary.box)
        formula = formula.at(**boundary.middle)
        if "t" not in formula.names or not formula.branches():
            continue
        # The search steps over short pulses. Where samples find one, it looks again.
        size = max(abs(data.low), abs(data.high))
        for _, _, times, samples in in_time(formula, some, end, size):
            for peak in (samples.argmin(), samples.argmax()) if samples.size else ():
                if not data.low - 1e-13 * size <= samples.flat[peak] <= data.high + 1e-13 * size:
                    found, time = float(samples.flat[peak]), float(times.flat[peak])
                    held = formula.at(t=time)
                    data |= Range(found, found) | formula_range(held, support)
    return data


def node_ranges(model: Model, points: Floats, end: float) -> Values:
    """The least and the greatest of the data at each point, which its solution never leaves."""
    low, high = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    for start in range(0, len(points), _PULSE_NODES):
        part = slice(start, start + _PULSE_NODES)
        xi, count = model.variables.at(points[part]), len(points[part])
        values = [model.initial.outline(xi).u]
        for side, boundary in enumerate(model.boundaries):
            if boundary.value:
                values.append(model.boundary_values(side, 0.0, xi)[None])
            if boundary.value and boundary.varies:
                certain = not boundary.value.names - {"t"}
                for owner, _, _, samples in in_time(boundary.value, xi, end, 0.0):
                    own = certain | (owner[:, None] % count == np.arange(count))
                    for extreme in (samples.min(axis=0), samples.max(axis=0)):
                        values.append(np.where(own, extreme[:, None], values[0][0]))
        stacked = np.vstack([np.broadcast_to(v, (len(v), count)) for v in values])
        low[part], high[part] = stacked.min(axis=0), stacked.max(axis=0)
    return {LEAST: low, GREATEST: high}


@dataclass(frozen=True)
class Waves:
    """The equation that the scheme runs, what its formulas read at the nodes, and max |f′|."""

    equation: Equation
    xi: Values
    speed: float

    @property
    def confined(self) -> bool:
        """Whether the flux is taken at each node over that node's own data."""
        return LEAST in self.xi


def find_waves(
    model: Model, support: Support, points: Floats, bounds: tuple[float, float], end: float
) -> Waves:
    """Over all u within the bounds and all ξ; or, if the flux fails there, over what can occur."""
    equation, xi = model.equation, model.variables.at(points)
    equation.check_parameters(support)
    try:
        return Waves(
            equation, xi, equation.largest_speed(*bounds, support.box(equation.flux.names), xi)
        )
    except InputError:
        with suppress(InputError):
            xi |= node_ranges(model, points, end)
            nudge = 1e-12 * max(map(abs, bounds))
            near, far = equation.confined(nudge), equation.confined(1e3 * nudge)
            speed = near.largest_speed(*bounds, {}, xi)
            if speed <= (1 + 1e-3) * far.largest_speed(*bounds, {}, xi):  # else there is no limit
                return Waves(near, xi, speed)
        raise
