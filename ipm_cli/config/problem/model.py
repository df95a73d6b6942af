"""The physical problem that a config describes, apart from how it is solved."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.formulas.lookups import Callee, RandomField
from ipm_cli.base.text import spelled
from ipm_cli.closure.entropies import CUSTOM
from ipm_cli.config import Config
from ipm_cli.config.problem.callees import callees_of, in_whole_cells
from ipm_cli.config.problem.domains import Domain, domain_of
from ipm_cli.config.problem.inflows import inlets_of
from ipm_cli.config.problem.measures import Measurement, measurements_of
from ipm_cli.config.problem.random_inputs import fields_of, variables_of
from ipm_cli.config.validation import initial_conditions
from ipm_cli.grids.data import initial_data
from ipm_cli.grids.data.polylines import Polylines
from ipm_cli.grids.line import Grid
from ipm_cli.physics.boundaries import Boundary
from ipm_cli.physics.equation import Formulas
from ipm_cli.physics.scalar.equation import Equation
from ipm_cli.physics.sources import SOIL_STATE
from ipm_cli.probability.variables import Variables


@dataclass(frozen=True)
class Model:
    """An equation on a grid, with the initial data of each given quantity, and its boundaries.

    The equation is a `System`, except in the paper's case.
    """

    variables: Variables
    domain: Domain
    equation: Any
    given: dict[str, Any]  # `InitialData`
    boundaries: tuple[Boundary, ...]
    measures: tuple[Measurement, ...] = ()
    entropy: Formula | None = None  # a scalar's, if it is typed
    fields: tuple[RandomField, ...] = ()

    @cached_property
    def grid(self) -> Any:
        """A `Grid` or a `Plane`."""
        return self.domain.grid

    @property
    def is_paper_case(self) -> bool:
        """Whether it is a scalar law on a line that keeps the bounds of its data, in time."""
        return isinstance(self.equation, Equation)

    @property
    def keeps_bounds(self) -> bool:
        """Whether a maximum principle holds."""
        return self.equation.keeps_bounds

    @property
    def middle(self) -> dict[str, float]:
        """The coordinates of a point well within the domain."""
        return {axis: float(places[1, 0]) for axis, places in self.grid.samples(3).items()}

    @property
    def initial(self) -> Any:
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
        """Whether nothing enters or leaves, since opposite ends are joined."""
        return all(boundary.kind == "periodic" for boundary in self.boundaries)

    @cached_property
    def cells_on_sections(self) -> Ints:
        """Those whose sides' flows some measure reads."""
        each = (measure.terms.cells for measure in self.measures if measure.shares is not None)
        return np.unique(np.concatenate([np.arange(0), *each]))

    @cached_property
    def used(self) -> tuple[int, ...]:
        """The random variables that stand in any formula and can vary, by their places."""
        formulas = *self.formulas, *(measure.value for measure in self.measures)
        return self.variables.behind(frozenset().union(*(formula.names for formula in formulas)))

    @property
    def used_groups(self) -> tuple[int, ...]:
        """The same for the `groups` of variables."""
        each = enumerate(self.variables.groups.values())
        return tuple(number for number, axes in each if set(axes) & set(self.used))

    def boundary_values(self, side: int, time: float, xi: Values) -> Floats:
        """u beyond a Dirichlet end, at each ξ. Side 0 is the left."""
        value = self.boundaries[side].value
        values = value(xi | {"t": time}) if value else self.initial.end_values(xi)[side]
        return np.broadcast_to(values, next(iter(xi.values())).shape)


def build_model(config: Config) -> Model:
    """The model of a config."""
    domain = domain_of(config)
    grid = domain.grid
    tables, table = callees_of(config, domain), config.equation
    fields = tuple(fields_of(config, domain))
    tables |= {canonical_name(field.name): field for field in fields}
    parse = partial(Formula.parse, tables=table.names.with_definitions(tables))
    entropy = None
    closes = config.entropy.kind == CUSTOM and (config.solves_duals or config.has_diagnostics)
    watched = config.has_diagnostics and table.module and config.entropy.formula is not None
    if closes or (watched and not config.solves_duals):
        callees = table.names.with_definitions(tables, () if table.is_typed else config.offered)
        entropy = Formula.parse(config.entropy.formula or 0.0, "entropy.formula", callees)
    boundaries = domain.boundaries(config, parse)
    along_x = Grid(grid.extent[0], grid.extent[1], grid.cells)
    given = _initial_data(config.initial_condition, along_x, parse)
    given = {name: domain.spread(data) for name, data in given.items()}
    equation = (
        _typed(config, domain, parse, boundaries)
        if table.is_typed
        else _equation(config, domain, table.names.with_definitions(tables), boundaries)
    )
    if entropy and table.module:  # it may name a parameter that no random variable hides
        hidden = set(map(canonical_name, config.random))
        entropy = entropy.substitute(
            {n: f for n, f in equation.parameters.items() if n not in hidden}
        )
    model = Model(
        variables_of(config),
        domain,
        replace(equation, entropy=entropy) if table.module else equation,
        given,
        boundaries,
        measurements_of(config, domain, parse),
        None if table.module else entropy,
        fields,
    )
    for measure in model.measures if model.is_paper_case else ():
        if measure.shares is not None:
            problem = "a scalar law on a line keeps no flow between its cells"
            raise measure.value.fault(problem, "Write out its flux of u, at a gauge.")
    return model


def _equation(
    config: Config, domain: Domain, callees: dict[str, Callee], ends: Iterable[Boundary]
) -> Any:
    table, axes = config.equation, domain.grid.axes
    along: dict[str, dict[str, Formula]] = {axis: {} for axis in axes}
    for name, value in table.parameters().items():
        values = value if isinstance(value, list) else [value]
        its = in_whole_cells(callees, value, domain.grid) if name == "bed" else callees
        state = SOIL_STATE * (name == "infiltration")
        its = table.names.with_definitions(its, state) if state else its
        parsed = [Formula.parse(own, f"equation.{name}", its, state) for own in values]
        for axis, formula in zip(axes, cycle(parsed)):
            along[axis][name] = formula
    parameters = along["x"] | {
        f"{n}_{a}": along[a][n] for n in table.pairs for a in axes[1:] if n in along[a]
    }
    if table.module:  # imported only now, so that no equation slows another's start
        module = import_module(f"ipm_cli.physics.{table.module}.equation")
        inlets = tuple(inlets_of(config, domain, partial(Formula.parse, tables=callees)))
        parameters |= {inlet.rate.key: inlet.rate for inlet in inlets}
        return getattr(module, domain.system)(parameters, inlets=inlets)
    source = parameters.pop("source", None)
    for own in along.values():
        own.pop("source", None)
    each = (Equation.named(table.kind, own, table.positive_keys()) for own in along.values())
    law = reduce(Equation.across, each)
    if source and source.tree != 0:
        parameters["source"] = source
    varies = law.flux.names & {"t", *axes}
    bounded = not ("source" in parameters or varies or any(end.kind == "wall" for end in ends))
    # No search could find the bounds over so many variables, or over all samples of a field.
    bounded &= len(config.variables) <= limits.VARIABLES
    bounded &= all(table.modes for table in config.field.values())
    if bounded and domain.may_be_bounded and not config.time.steady:
        return law
    module = import_module("ipm_cli.physics.scalar.as_system")
    return getattr(module, domain.system)(parameters, law, bounded)


def _typed(
    config: Config, domain: Domain, parse: Callable[..., Formula], ends: Iterable[Boundary]
) -> Any:
    table: Any = config.equation
    if any(end.kind == "wall" for end in ends) and not table.vectors:
        remedy = 'Add it, such as ["m"] on a line or [["mx", "my"]] in the plane.'
        raise refuse("equation.vectors", None, "a wall needs to know what it reflects", remedy)

    def each(key: str) -> list[Formula]:
        return [parse(v, f"equation.{key}[{k}]") for k, v in enumerate(getattr(table, key) or [])]

    def place(name: str) -> int:
        return table.unknowns.index(spelled(name, table.unknowns))

    defined = {n: parse(text, f"equation.define.{n}") for n, text in (table.define or {}).items()}
    positive = (spelled(name, table.names.quantities) for name in table.positive or [])
    source = each("source")
    formulas = Formulas(
        tuple(map(canonical_name, table.unknowns)),
        list(filter(None, map(each, ("flux", "flux_y")))),
        {name: defined.get(name) or parse(name, "equation.positive") for name in positive},
        source if any(formula.tree != 0 for formula in source) else [],
        None if table.wave_speed is None else parse(table.wave_speed, "equation.wave_speed"),
    )
    module = import_module("ipm_cli.physics.typed.equation")
    return getattr(module, domain.system)(
        {},
        typed=formulas,
        names=tuple(table.unknowns),
        defined=defined,
        vectors=[list(map(place, np.atleast_1d(v))) for v in table.vectors or []],
        may_use_hll=table.numerical_flux == "hll",
    )


def _initial_data(
    table: initial_conditions.InitialCondition, grid: Grid, parse: Callable[..., Formula]
) -> dict[str, Any]:
    def formula(key: str, value: float | str) -> Formula:
        return parse(value, f"initial_condition.{key}")

    given = {name: value for name, value in (table.model_extra or {}).items() if value is not None}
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
