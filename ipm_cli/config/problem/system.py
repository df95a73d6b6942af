"""A problem that runs as a `System`, whose step follows the waves that it makes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.compiled.lanes import LANES, pad_columns
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.closures import Optimizer
from ipm_cli.closure.entropies import CUSTOM, Entropy
from ipm_cli.closure.tabulated import AnsatzTable, ScaledTable
from ipm_cli.config.problem.bounds import bounds_of, check_bounds, holds, widened, within
from ipm_cli.config.problem.data_ranges import admissible, data_ranges_of, kind_of
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import Quadrature
from ipm_cli.config.problem.quantities import Quantity, saved_quantities
from ipm_cli.config.problem.settings import has_local_steps
from ipm_cli.config.problem.states import CELLS, states_of, tested_states
from ipm_cli.config.problem.waves import data_range
from ipm_cli.config.validation.equations import INFILTRATED
from ipm_cli.fv.limiters import LIMITERS
from ipm_cli.grids.data.fields import cell_averages, held_above
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.methods.methods import Bounds, Method
from ipm_cli.physics.boundaries import BoundaryRule, Sides, rule_for
from ipm_cli.physics.equation import History, Setup, Spans
from ipm_cli.physics.system import cells_to_primitive
from ipm_cli.physics.typed.checks import faults, is_admissible
from ipm_cli.physics.typed.warnings import splitting_warnings
from ipm_cli.probability.ranges import Range
from ipm_cli.probability.rules import Rule

_TAU = 1e-10
_LEAST_TAU = 1e-14
_ROUND_OFF = 1e-11  # of a quantity's size, after many steps


@dataclass(frozen=True)
class SystemProblem(Problem):
    """Each dual problem is posed in its cell's own frame, so τ is relative to the cell's state."""

    data: Range | None  # of a scalar law that keeps its bounds
    spans: Spans

    @cached_property
    def bounds(self) -> Bounds | None:
        return bounds_of(self.config, self.data) if self.data else None

    @cached_property
    def local_steps(self) -> bool:
        return has_local_steps(self.config, self.model)

    @cached_property
    def is_implicit(self) -> bool:
        """Supersonic flow settles soon anyway, and its limiter would remember another way there."""
        if not (usual := super().is_implicit) or self.settings.order == 1:
            return usual
        first = self.initial_quantities(self.model.domain.scattered(CELLS))
        return all(first[name].min() <= 1 for name in ("mach", "froude") if name in first)

    @property
    def skips_dry_ground(self) -> bool:
        """On the way to a steady state, the limiter has a memory even in dry cells.

        The adaptive method has its own way.
        """
        settling = self.settings.steady and self.settings.order == 2
        return self.model.domain.has_dry_ground and not (settling or self.quadrature.adaptive)

    @property
    def courant(self) -> float:
        """Local steps of second order go up to what is stable. One that loses a state is redone."""
        return super().courant * (1.8 if self.local_steps and self.settings.order == 2 else 1)

    def checked(self) -> "SystemProblem":
        """This problem, unless its config asks for what needs fixed bounds."""
        scheme, entropy = self.config.scheme, self.config.entropy
        for key, value, refused, instead in (
            ("scheme.order", scheme.order, scheme.order > 2, "Use 1 or 2."),
            (
                "scheme.time_integrator",
                scheme.time_integrator,
                self.settings.integrator.history > 1,
                'Use "heun".',
            ),
            (
                "scheme.realizability",
                scheme.realizability,
                self.entropy and scheme.realizability != "recompute_moments",
                "Leave it out.",
            ),
            (
                "entropy.lower",
                entropy.lower,
                entropy.lower is not None and not self.data,
                "Leave it out.",
            ),
            (
                "entropy.upper",
                entropy.upper,
                entropy.upper is not None and not self.data,
                "Leave it out.",
            ),
        ):
            if refused:
                problem = "this needs a scalar law with no source, wall, or flux of x or t"
                problem += ", on a line and in time" * key.startswith("scheme")
                raise refuse(key, value, problem, instead)
        if self.entropy and not _LEAST_TAU <= self.tau < 1:
            problem = "without fixed bounds, τ is relative to each cell's state"
            remedy = f"Use a number from {_LEAST_TAU:g} to below 1, or leave it out."
            raise refuse("optimizer.tau", self.config.optimizer.tau, problem, remedy)
        self._refuse_soil()
        if self.bounds and self.data:
            check_bounds(self.bounds, self.data)
        if (
            self.entropy
            and self.config.entropy.kind == CUSTOM
            and self.config.closes_a_system
            and not self.config.equation.is_typed
        ):
            self._test_entropy()
        self.refuse_steps(self.speed, sum(self.step_counts))
        return self

    def _some_nodes(self, count: int) -> tuple[Ints, Values]:
        """Up to eight of the first `count`, at which formulas are tested, and their ξ."""
        nodes = np.r_[: count : -(-count // 8)]
        return nodes, {name: values[nodes] for name, values in self.xi.items()}

    def _test_entropy(self) -> None:
        """One that is typed for a built-in system, at the states that are not dry."""
        cells = self.model.domain.scattered(CELLS)
        nodes, xi = self._some_nodes(len(self.points))
        tested_states(
            self.model, cells, self._initial(cells)[..., nodes], xi, self.config.time.span
        )

    @cached_property
    def sizes(self) -> dict[str, float]:
        return self.model.equation.sizes(self.spans, self.config.time.span)

    @cached_property
    def tracked(self) -> tuple[str, ...]:
        """The quantities whose ranges are followed: the basic ones, or if need be all."""
        equation = self.model.equation
        basic = equation.quantities[: equation.basic]
        derived = set(equation.quantities[equation.basic :])
        return equation.quantities if derived & set(self.config.saved) else basic

    @property
    def keeps_infiltrated(self) -> bool:
        """Whether it follows the depth that has soaked in at each node."""
        return bool(self.model.equation.soil) and not (
            self.settings.steady or self.config.scheme.adaptive
        )

    @cached_property
    def withholds_rain(self) -> bool:
        """Whether a step has several stages, which must not see the rain that soaks in."""
        has_stages = len(self.settings.integrator.stages) > 1
        return self.keeps_infiltrated and has_stages and bool(self.model.equation.soil.rain)

    def _refuse_soil(self) -> None:
        """All that needs `infiltrated`, or steps of its own, in a run that has neither."""
        config, soil = self.config, self.model.equation.soil
        if not soil or self.keeps_infiltrated:
            return
        who, remedy = "the adaptive method", 'Use scheme.method = "collocation".'
        if config.time.steady:
            who, remedy = "a steady run", "Leave it out, or give time.end a time."
        elif "depth" in soil.formulas[0].names:
            raise soil.formulas[0].fault(f"{who} takes no infiltration of the depth", remedy)
        problem = f"{who} keeps no {INFILTRATED} depth"
        for formula in (*soil.formulas, *(measure.value for measure in self.model.measures)):
            if INFILTRATED in formula.names - self.xi.keys():
                raise formula.fault(problem, remedy)
        if INFILTRATED in config.saved:
            raise refuse("output.quantities", INFILTRATED, problem, remedy)

    @cached_property
    def reconstructed(self) -> int:
        """The quantities that get a slope."""
        equation = self.model.equation
        wanted = self.settings.order == 2 or equation.needs_slopes(self.model.grid)
        return equation.reconstructed * wanted

    @cached_property
    def limiter(self) -> int:
        """Its number. That of the config counts only at second order."""
        return list(LIMITERS).index(self.settings.limiter) * (self.settings.order == 2)

    def size_of(self, name: str) -> float:
        """That of a given quantity or a parameter."""
        return max(map(abs, self.spans.get(kind_of(name), [0.0]))) or 1.0

    @cached_property
    def xi(self) -> Values:
        return self.model.variables.at(self.points)

    @cached_property
    def entropy(self) -> Entropy | None:
        given = self.config.entropy
        if not (self.quadrature.modes and self.config.solves_duals):  # its check has no modes
            return None
        if given.kind == CUSTOM and not self.config.equation.module:
            return self._tabulated
        return Entropy(given.kind, 0.0, 1.0, given.power)

    @property
    def _tabulated(self) -> Entropy:
        """A scalar's typed entropy, for cells that are scaled to its bounds."""
        assert self.model.entropy
        data = (self.data.low, self.data.high) if self.data else self.spans["u"]
        lower, upper = self.bounds or (data[0] - self.margin, data[1] + self.margin)
        if lower == upper:  # a source may yet spread them
            upper = lower + self.sizes["u"]
            data = lower, upper
        table = AnsatzTable(self.model.entropy, (lower, upper), data)
        return ScaledTable(CUSTOM, 0.0, 1.0, table=table)

    @cached_property
    def scalar_range(self) -> Bounds | None:
        """To which cells are scaled, for a typed entropy that does not move with the bounds."""
        entropy = self.entropy
        if isinstance(entropy, ScaledTable) and not entropy.table.formula.names & {
            "lower",
            "upper",
        }:
            return entropy.table.bounds
        return None

    @cached_property
    def system_entropy(self) -> Any:
        """A system's typed entropy, if the method closes by one."""
        if not (self.entropy and self.model.equation.entropy):
            return None
        from ipm_cli.physics.typed.entropy import SystemEntropy  # no other start need wait for it

        return SystemEntropy(self.model.equation.as_formulas(), self.model.grid.axes)

    @property
    def tau(self) -> float:
        tau = self.config.optimizer.tau
        if tau == "grid":
            return max(float(self.model.grid.cells) ** -(self.settings.order + 1) / 2, _LEAST_TAU)
        return float(tau or _TAU)

    @property
    def margin(self) -> float:
        """Δu, by which a barrier lies beyond the values so far."""
        return self.config.entropy.delta_u

    @cached_property
    def method(self) -> Method:
        optimizer = Optimizer(self.tau, self.config.optimizer.max_iterations, slack=self.slack)
        return self._method_with(optimizer)

    @cached_property
    def speed(self) -> float:
        return self.model.equation.wave_speed(self.spans, self.setup(np.arange(0)))

    @cached_property
    def quantities(self) -> list[Quantity]:
        matched = max(10 * self.tau, self.slack) * bool(self.entropy)
        noise = max(_ROUND_OFF, matched, self.unsettled)
        sizes, least = self.sizes, self.model.equation.least
        return saved_quantities(
            self.config, lambda n: (noise * sizes[n], sizes[n], least.get(n) == (0, False))
        )

    def ansatz(self, seen: Bounds) -> Ansatz:
        return self.method.nodal_ansatz(self.bounds or seen)

    def setup(self, places: Ints, xi: Values | None = None, dt: float = 0.0) -> Setup:
        """For the cells at these places, at the run's nodes or others, during a step."""
        model, settings = self.model, self.settings
        scheme = settings.numerical_flux, settings.order, len(settings.integrator.stages)
        kept = (self.method.keeps_bounds and self.bounds) or (-math.inf, math.inf)
        return Setup(
            model.grid,
            places,
            model.periodic,
            xi or self.xi,
            *scheme,
            self.spans,
            self.sizes,
            settings.end,
            kept,
            dt,
        )

    def prepared(
        self, places: Ints, time: float, xi: Values | None = None, dt: float = 0.0
    ) -> tuple[Any, Floats]:
        """The equation's physics, and its data for the cells at these places during a step."""
        physics, data = self.model.equation.prepared(self.setup(places, xi, dt), time)
        return physics, pad_columns(data)

    def cell_data(self, places: Ints, time: float, dt: float) -> Floats:
        return self.prepared(places, time, dt=dt)[1]

    def warnings(self, seen: Spans, last: Callable[[], Floats]) -> list[str]:
        xi = {name: values[:: -(-len(values) // 4)] for name, values in self.xi.items()}
        setup = self.setup(np.arange(self.model.grid.cells))
        setup = setup._replace(xi=xi, dt=1e-9 * setup.span)
        history = History(self.timeline.some_times(), seen, lambda: self._or_first(last()))
        return self.model.equation.warnings(setup, history)

    def faults_at(self, cells: Ints, nodes: Floats, time: float, dt: float) -> list[str]:
        some, xi = self._some_nodes(len(self.rule))
        at = xi | self.model.grid.places(cells)
        states = states_of(self.model, nodes[..., some], at | {"t": np.array(time)})
        formulas = self.model.equation.as_formulas()
        states = states.only(is_admissible(formulas, states))
        stiff = splitting_warnings(formulas, states, dt)
        if formulas.source and not stiff:
            first = states_of(self.model, self._initial(cells)[..., some], at | {"t": np.zeros(())})
            stiff = splitting_warnings(formulas, first, dt)
        found = islice(faults(formulas, states), 1)
        return [f"At the end of the run, {error.faults[0]}" for error in found] + stiff

    def _or_first(self, last: Floats) -> Floats:
        """The greater of these means and the initial ones, which are taken at the middle ξ."""
        middle = np.median(self.points, axis=0, keepdims=True)
        plain, found = self._with_thresholds_at(Rule(middle, np.ones(1))), last.copy()
        for part in chunks(len(found), 4 * LANES):
            found[part] = np.maximum(plain.initial_rows(np.r_[part])[:, 0, 0], found[part])
        return found

    def boundary_values(self, name: str, formula: Formula, at: Values) -> Floats:
        """Of one quantity, unless no state can have them."""
        values = admissible(self.model, name, formula, formula(at), at)
        return within(self.bounds, formula, at["t"], values) if self.bounds else values

    def _widened(self, found: Range) -> Problem:
        if not (self.data and self.bounds) or holds(self.data, found, self.bounds):
            return self
        return replace(self, config=self._config_for(found), data=self.data | found).checked()

    def primitives(
        self, physics: Any, nodes: Floats, data: Floats, wanted: Ints | None = None
    ) -> Floats:
        """The quantities of some rows: those at the `wanted` places, or all and last the speed."""
        count = len(self.model.equation.quantities)
        wanted = np.arange(count + 1) if wanted is None else wanted
        found = np.empty((len(nodes), len(wanted), nodes.shape[2]))
        cells_to_primitive(
            physics, nodes, data, wanted, np.empty((count + 1, nodes.shape[2])), found
        )
        return found

    def initial_quantities(self, cells: Ints) -> dict[str, Floats]:
        """Those that some cells begin with."""
        physics, data = self.prepared(cells, 0.0)
        found = self.primitives(physics, self.initial_rows(cells), data)
        return dict(zip(self.model.equation.quantities, found.swapaxes(0, 1), strict=False))

    @property
    def boundary_rules(self) -> list[BoundaryRule]:
        """One for each boundary."""
        grid, equation, found = self.model.grid, self.model.equation, []
        known = self.initial_quantities, equation.parameters, equation.state, self.xi
        for name, boundary in zip(grid.names, self.model.boundaries, strict=True):
            sides = Sides._make([name or "unnamed", grid, *grid.border(name), *known])
            found.append(rule_for(equation.physics, boundary)(boundary, sides))
        return found

    def _initial(self, places: Ints) -> Floats:
        model, xi, grid = self.model, self.xi, self.model.grid
        cells = self.setup(places).cells

        def average(first: str, *others: str, least: Floats | None = None) -> Floats:
            product = reduce(
                lambda data, name: data.times(model.given[name]), others, model.given[first]
            )
            values, at = cell_averages(product, grid, cells, xi), grid.places(cells)
            if least is not None:
                return held_above(product, least, values, cells, xi)
            return (
                values
                if others
                else admissible(model, first, product.formulas[-1], values, at | xi)
            )

        data = self.prepared(places, 0.0)[1][..., : len(self.points)]
        return pad_columns(
            np.stack(model.equation.conserved(average, set(model.given), xi, data), axis=1)
        )

    def _alone_at(self, rule: Rule) -> Problem:
        quadrature, config, data = self.quadrature.alone_at(rule), self.config, None
        within = self.model, quadrature.support, config.time.span
        if self.data:
            data = data_range(*within)
            config = widened(config, bounds_of(config, data), data)
        return SystemProblem(config, self.model, quadrature, 0, (), data, data_ranges_of(*within))

    def _with_thresholds_at(self, rule: Rule) -> Problem:
        plain = replace(
            self, quadrature=Quadrature(rule, None, rule.points, self.quadrature.support)
        )
        if not (self.data and self.bounds) or self.quadrature.support.holds(rule.points):
            return plain
        support = self.quadrature.support
        support = replace(support, points=np.vstack([support.points, rule.points]))
        data = self.data | data_range(self.model, support, self.config.time.span)
        return replace(plain, data=data, config=widened(self.config, self.bounds, data))

    def own_notes(self) -> list[str]:
        notes = self.model.equation.notes(self.spans)
        notes += [
            n
            for k, rule in enumerate(self.thinned.boundary_rules)
            for n in rule.notes(self.spans, k)
        ]
        return notes + [
            "Each cell takes its own steps. Where the steady state depends on the start, as a "
            "pond's level does, it is then not the one that time leads to."
        ] * (self.local_steps and self.model.equation.remembers)
