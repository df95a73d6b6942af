"""The physical problem that a config describes, apart from how it is solved."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.config import Config, distributions, initial_conditions
from ipm_cli.config.equations import EquationTable
from ipm_cli.config.settings import GIVEN
from ipm_cli.data import initial_data
from ipm_cli.data.boundaries import Boundary
from ipm_cli.data.polylines import Polylines
from ipm_cli.equations.scalar import Equation
from ipm_cli.errors import refuse
from ipm_cli.formulas import Formula, canonical_name
from ipm_cli.formulas.lookups import Lookup
from ipm_cli.grids.line import Grid
from ipm_cli.random_space import laws
from ipm_cli.random_space.discrete import Discrete
from ipm_cli.random_space.law import Law
from ipm_cli.random_space.space import Values, Variables

# A law's fields are the keys of its config table.
_LAWS = {
    "uniform": laws.Uniform,
    "normal": laws.Normal,
    "lognormal": laws.Lognormal,
    "beta": laws.Beta,
    "gamma": laws.Gamma,
    "triangular": laws.Triangular,
    "weibull": laws.Weibull,
    "loguniform": laws.Loguniform,
    "gumbel": laws.Gumbel,
}


@dataclass(frozen=True)
class Model:
    """An equation on a grid, with the initial data of each given quantity, and its two ends.

    The equation is a `System` unless it is a scalar law that keeps the bounds of its data.
    """

    variables: Variables
    grid: Grid
    equation: Any
    given: dict[str, initial_data.InitialData]
    boundaries: tuple[Boundary, Boundary]

    @property
    def bounded(self) -> bool:
        """Whether a maximum principle holds."""
        return isinstance(self.equation, Equation)

    @property
    def initial(self) -> initial_data.InitialData:
        """The initial data of a scalar."""
        return self.given["u"]

    @property
    def at_the_ends(self) -> list[Formula]:
        """All boundary values."""
        return [formula for end in self.boundaries for formula in end.values.values()]

    @cached_property
    def formulas(self) -> list[Formula]:
        """All that the user has put in."""
        initial = (formula for data in self.given.values() for formula in data.formulas)
        return [*self.equation.formulas, *initial, *self.at_the_ends]

    @property
    def periodic(self) -> bool:
        """Whether the two ends are joined."""
        return self.boundaries[0].kind == "periodic"

    @cached_property
    def used(self) -> tuple[int, ...]:
        """The random variables that stand in any formula and can vary, by their places."""
        names = frozenset().union(*(formula.names for formula in self.formulas))
        each = enumerate(zip(self.variables.symbols, self.variables.laws, strict=True))
        return tuple(axis for axis, (name, law) in each if name in names and law.capacity > 1)

    def boundary_values(self, side: int, time: float, xi: Values) -> Floats:
        """u beyond a Dirichlet end, at each ξ. Side 0 is the left."""
        value = self.boundaries[side].value
        values = value(xi | {"t": time}) if value else self.initial.end_values(xi)[side]
        return np.broadcast_to(values, next(iter(xi.values())).shape)


def build_model(config: Config) -> Model:
    """The model of a config."""
    domain, equation = config.domain, config.equation
    grid = Grid(domain.x_min, domain.x_max, domain.cells)
    if not 1e-14 * max(abs(grid.x_min), abs(grid.x_max), 1e-100) < grid.dx < 1e100:
        raise refuse(
            "domain.x_max",
            domain.x_max,
            f"cells of width {grid.dx:.3g} from x = {grid.x_min:g} on are beyond double precision",
            "Measure x from a nearer origin or in other units, or use fewer cells.",
        )
    tables = {
        canonical_name(n): Lookup.of(n, d.arguments, d.values) for n, d in config.data.items()
    }
    parse = partial(Formula.parse, tables=tables)
    parameters = {
        name: parse(value, f"equation.{name}") for name, value in equation.parameters().items()
    }
    ends = (
        _boundary(config, "left", grid.x_min, parse),
        _boundary(config, "right", grid.x_max, parse),
    )
    return Model(
        Variables(tuple(config.random), tuple(map(_law, config.random.values()))),
        grid,
        _equation(equation, parameters, ends),
        _initial_data(config.initial_condition, grid, parse),
        ends,
    )


def _equation(
    table: EquationTable, parameters: dict[str, Formula], ends: Iterable[Boundary]
) -> Any:
    if table.module:  # imported only now, so that no equation slows another's start
        return import_module(f"ipm_cli.equations.{table.module}").Equation(parameters)
    source = parameters.pop("source", None)
    law = Equation.named(table.kind, parameters, table.positive_keys())
    if source and source.tree != 0:
        parameters = parameters | {"source": source}
    elif not (law.flux.names & {"x", "t"} or any(end.kind == "wall" for end in ends)):
        return law
    return import_module("ipm_cli.equations.forced").Equation(parameters, law)


def _law(table: distributions.Distribution) -> Law:
    if isinstance(table, distributions.Samples):
        return Discrete(np.array(table.values))
    if isinstance(table, distributions.Discrete):
        return Discrete(
            np.array(table.values), np.array(table.probabilities or [1.0] * len(table.values))
        )
    given = table.model_dump(exclude={"distribution"}, exclude_none=True)
    return _LAWS[table.distribution](**given)


def _initial_data(
    table: initial_conditions.InitialCondition, grid: Grid, parse: Callable[..., Formula]
) -> dict[str, initial_data.InitialData]:
    def formula(key: str, value: float | str) -> Formula:
        return parse(value, f"initial_condition.{key}")

    given = {name: value for name, value in table if name in GIVEN and value is not None}
    if isinstance(table, initial_conditions.PiecewiseLinear):
        x = tuple(formula("x", value) for value in table.x)
        return {
            name: initial_data.PiecewiseLinear(
                grid, x, tuple(formula(name, v) for v in values) * (len(x) // len(values))
            )
            for name, values in given.items()
        }
    if isinstance(table, initial_conditions.Expression):
        return {name: initial_data.Expression(grid, formula(name, v)) for name, v in given.items()}
    profile = Polylines(np.array(table.x_values)[:, None], np.array(table.u_values)[:, None])
    shift, scale = formula("shift", table.shift), formula("scale", table.scale)
    return {"u": initial_data.Table(grid, profile, shift, scale)}


def _boundary(config: Config, side: str, x: float, parse: Callable[..., Formula]) -> Boundary:
    rule, key = getattr(config.domain, side), f"domain.{side}"
    if rule is None:
        return Boundary(config.domain.boundary)
    if rule in ("outflow", "wall") and rule not in map(canonical_name, config.random):
        return Boundary(rule)
    if isinstance(rule, dict):
        return Boundary("dirichlet", {n: parse(v, f"{key}.{n}").at(x=x) for n, v in rule.items()})
    return Boundary("dirichlet", {"u": parse(rule, key).at(x=x)})
