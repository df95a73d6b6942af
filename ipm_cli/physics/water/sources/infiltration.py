"""Infiltration: h_t = −f(h, F) and F_t = f while there is water, where F has soaked in.

F is no conserved component, so a run in time solves this apart, after each step. It takes Heun
steps of its own at each node, since Green and Ampt's f falls by orders of magnitude within one step
of the flow. A steady run and the adaptive method keep no F, and take f in each stage.

The stages of a step would let rain run off before it can soak in. So the rain that the ground can
take at the start of a step is withheld from them, and falls only when the step has ended.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import ClassVar

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    bits,
    greatest,
    local_rows,
    maximum,
    minimum,
    rows,
    select,
    splat,
    total,
)
from ipm_cli.base.compiled.program import Program, call_plainly
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import components
from ipm_cli.physics.sources import SOIL_STATE, Cell, SourceTerm
from ipm_cli.physics.water.kernels import DEPTH, Water
from ipm_cli.physics.water.sources import withdraw

_CHANGE = 0.02  # of f within one of its own steps, which then err by about the square of that
_NEGLIGIBLE = 1e-3  # of the dry depth
_MOST_STEPS = 20_000
_MOST_COEFFICIENTS = 12  # a kernel has room for 16 fields of all terms


class Infiltration(SourceTerm):
    """Its fields are the parts of its formula that do not depend on the state, and any rain."""

    name, adds_mass, acts_last, wets = "infiltration", True, True, False
    least: ClassVar = {"infiltration": (0, True)}

    def __init__(self, parameters: Mapping[str, Formula]) -> None:
        super().__init__(parameters)
        self.rain = [formula for formula in [parameters["rain"]] if formula.tree != 0]

    @property
    def is_active(self) -> bool:
        return bool(self.formulas)

    @cached_property
    def _parts(self) -> tuple[Formula, dict[str, Formula]]:
        formula, state = self.formulas[0], set(SOIL_STATE)
        rate, coefficients = formula.with_coefficients(formula.names - state, state, self.name)
        if "infiltrated" in rate.names and any(sheet.jumps for sheet, _ in formula.rasters()):
            # F is a mean over the cell, but only the part of it that is not sealed has taken that.
            parts = (a for a, _ in formula.separated({"x", "y"}, formula.names - {"x", "y"}))
            coefficients["share"] = replace(
                formula, tree=reduce(_either, parts, Formula.parse(0.0)).tree
            )
            rate = rate.substitute({"infiltrated": Formula.parse("infiltrated/max(share, 1e-9)")})
        if len(coefficients) > _MOST_COEFFICIENTS:
            problem = f"it has over {_MOST_COEFFICIENTS} parts that vary in place, time or ξ"
            raise formula.fault(problem, "Join them, as in a raster or polygons with an attribute.")
        return rate, coefficients

    @property
    def fields(self) -> list[Formula]:
        return [*self._parts[1].values(), *self.rain]

    @cached_property
    def address(self) -> int:
        """Of its compiled formula."""
        rate, coefficients = self._parts
        names = [*SOIL_STATE, *coefficients]
        return Program(set(names)).function([rate.tree], names)

    @staticmethod
    @inlined
    def apply(water: Water, cell: Cell) -> Lanes:
        inputs = _inputs(water, cell.fields, cell.row, local_rows())
        rate = _rate(water, inputs, cell.old[DEPTH], splat(0.0))
        withdraw(water, cell.new, cell.dt * select(rate >= 0.0, rate, 0.0))
        cell.new[DEPTH] += select((rate >= 0.0) | (cell.old[DEPTH] == 0.0), splat(0.0), math.nan)
        return splat(0.0)


def _either(a: Formula, b: Formula) -> Formula:
    return Formula.parse("a or b").substitute({"a": a, "b": b})


@inlined
def _inputs(water: Water, fields: Rows, row: int, out: Rows) -> Rows:
    for k in range(water.soil_fields):
        out[len(SOIL_STATE) + k] = fields[k * row]
    return out


@inlined
def _rate(water: Water, inputs: Rows, depth: Lanes, infiltrated: Lanes) -> Lanes:
    found = local_rows()
    inputs[0], inputs[1] = depth, infiltrated
    call_plainly(water.infiltration, inputs, found)
    return found[0]


@inlined
def _soaked(
    water: Water, inputs: Rows, depth: Lanes, rain: Lanes, before: Lanes, dt: float
) -> Lanes:
    """The depth that soaks in within dt; NaN where the formula gives no rate.

    Of the `depth`, what has come as `rain` comes evenly over that time, and cannot soak in sooner.
    """
    taken, left = splat(0.0), select(depth > 0.0, splat(dt), 0.0)
    step, rain, film = left, minimum(depth / dt, rain), _NEGLIGIBLE * water.dry
    for _ in range(_MOST_STEPS):
        step = minimum(step, left)
        arrived = depth - rain * (left - step)
        rest, most = depth - rain * left - taken, arrived - taken
        # With no water left, the formula need have no value.
        first = _rate(water, inputs, maximum(rest, film), before + taken)
        if bits((left > 0.0) & ~((first >= 0.0) & (first < math.inf))):
            break
        trial = minimum(step * first, most)
        second = _rate(water, inputs, maximum(most - trial, film), before + taken + trial)
        change, allowed = abs(second - first), _CHANGE * first + film / step
        runs_dry = (step * minimum(first, second) >= most) | ((trial == most) & (most < film))
        stands = (left > 0.0) & ((change <= allowed) | runs_dry)
        gain = maximum(0.5 * step * (first + second), 0.0)
        taken = select(stands, select((gain < most) & ~runs_dry, taken + gain, arrived), taken)
        left = select(stands, select(taken < depth, left - step, 0.0), left)
        if not bits(left > 0.0):
            return taken
        factor = select(change < math.inf, minimum(maximum(0.8 * allowed / change, 0.1), 4.0), 0.1)
        step *= select(runs_dry, 4.0, factor)
    return select(left > 0.0, splat(math.nan), taken)


@kernel
def withhold(
    water: Water,
    states: Floats,
    infiltrated: Floats,
    fields: Floats,
    first: int,
    staged: int,
    cells: Ints,
) -> float:
    """Lower the field `staged` of the listed cells by what their ground can take now.

    Returns the greatest g · rain. The stages cannot see the waves of what is withheld from them.
    """
    row, inputs, heaviest = states.shape[2] // LANES, local_rows(), splat(0.0)
    for cell in cells:
        own, soil, its = rows(states[cell]), rows(infiltrated[cell]), rows(fields[cell])
        for i in range(row):
            _inputs(water, its + (first * row + i), row, inputs)
            rate, falling = (
                _rate(water, inputs, own[i], soil[i]),
                its[(first + water.soil_fields) * row + i],
            )
            its[staged * row + i] = select(rate > 0.0, maximum(falling - rate, 0.0), falling)
            heaviest = maximum(rows(water.gravity)[i] * falling, heaviest)
    return greatest(heaviest)


@kernel
def soak(
    water: Water,
    states: Floats,
    infiltrated: Floats,
    fields: Floats,
    first: int,
    staged: int,
    rains: bool,
    dt: float,
    weights: Floats,
    accounts: tuple[Floats, Floats],
    cells: Ints,
) -> tuple[int, int]:
    """Take a step of the listed cells, whose coefficients begin with the field `first`.

    The field `staged` has the rain that the stages were given; it is −1 if none was withheld. The
    `accounts` are its own and the rain's. Returns a cell and a node that have failed, or else −1.
    """
    row, inputs, state = states.shape[2] // LANES, local_rows(), local_rows()
    for cell in cells:
        own, soil = rows(states[cell]), rows(infiltrated[cell])
        for i in range(row):
            its = rows(fields) + (min(cell, len(fields) - 1) * fields.shape[1] + first) * row
            falling = its[water.soil_fields * row + i] if rains else splat(0.0)
            if staged >= 0:
                late = dt * (falling - its[(staged - first) * row + i])
                own[i] += late
                accounts[1][cell] += total(rows(weights)[i] * late)
            if not bits(own[i] > 0.0):
                continue
            taken = _soaked(
                water, _inputs(water, its + i, row, inputs), own[i], falling, soil[i], dt
            )
            for lane in range(LANES if bits(~(taken >= 0.0)) else 0):
                if bits(~(taken >= 0.0)) >> lane & 1:
                    return cell, i * LANES + lane
            for k in range(components(water)):
                state[k] = own[k * row + i]
            withdraw(water, state, taken)
            for k in range(components(water)):
                own[k * row + i] = state[k]
            soil[i] += taken
            accounts[0][cell] -= total(rows(weights)[i] * taken)
    return -1, -1
