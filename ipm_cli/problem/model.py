"""The physical problem that a config describes, apart from how it is solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.config import Config, distributions, initial_conditions
from ipm_cli.data import initial_data
from ipm_cli.data.boundaries import Boundary
from ipm_cli.data.polylines import Polylines
from ipm_cli.equations.scalar import Equation
from ipm_cli.errors import refuse
from ipm_cli.formulas import Formula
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
    """u_t + f(u, ξ)_x = 0 on a grid, with its initial and boundary data."""

    variables: Variables
    grid: Grid
    equation: Equation
    initial: initial_data.InitialData
    boundaries: tuple[Boundary, Boundary]

    @property
    def periodic(self) -> bool:
        """Whether the two ends are joined."""
        return self.boundaries[0].kind == "periodic"

    @cached_property
    def used(self) -> tuple[int, ...]:
        """The random variables that stand in any formula and can vary, by their places."""
        names = self.equation.flux.names | self.initial.names
        names = names.union(*(end.value.names for end in self.boundaries if end.value))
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
    parameters = {
        name: Formula.parse(value, f"equation.{name}")
        for name, value in equation.parameters().items()
    }
    return Model(
        Variables(tuple(config.random), tuple(map(_law, config.random.values()))),
        grid,
        Equation.named(equation.kind, parameters, equation.positive_keys()),
        _initial_data(config.initial_condition, grid),
        (_boundary(config, "left"), _boundary(config, "right")),
    )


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
    table: initial_conditions.InitialCondition, grid: Grid
) -> initial_data.InitialData:
    def formula(key: str, value: float | str) -> Formula:
        return Formula.parse(value, f"initial_condition.{key}")

    if isinstance(table, initial_conditions.PiecewiseLinear):
        x = tuple(formula("x", value) for value in table.x)
        return initial_data.PiecewiseLinear(grid, x, tuple(formula("u", u) for u in table.u))
    if isinstance(table, initial_conditions.Expression):
        return initial_data.Expression(grid, formula("u", table.u))
    profile = Polylines(np.array(table.x_values)[:, None], np.array(table.u_values)[:, None])
    shift, scale = formula("shift", table.shift), formula("scale", table.scale)
    return initial_data.Table(grid, profile, shift, scale)


def _boundary(config: Config, side: str) -> Boundary:
    value = getattr(config.domain, side)
    if value is None:
        return Boundary(config.domain.boundary)
    if value == "outflow":
        return Boundary(value)
    return Boundary("dirichlet", Formula.parse(value, f"domain.{side}"))
