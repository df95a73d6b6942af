"""The adaptive method's steps for a `System`."""

from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import LANES
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv.splitting import Held
from ipm_cli.methods.adaptive import line, pools
from ipm_cli.methods.adaptive.levels import quadrature_levels
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.adaptive.cells import AdaptiveProbe
from ipm_cli.solver.adaptive.schemes import OF_A_SYSTEM, SCHEMES
from ipm_cli.solver.adaptive.stepper import AdaptiveStepper
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.probes import Probe, Rows
from ipm_cli.solver.stepper import RESIDUAL_EVERY, Step
from ipm_cli.solver.subdomain import Arrays, Subdomain
from ipm_cli.solver.system.schemes import Found
from ipm_cli.solver.system.step_control import StepControl


class AdaptiveSystem(AdaptiveStepper, StepControl):
    """Its step follows the wave speeds at the nodes in use."""

    problem: SystemProblem

    def __init__(self, problem: SystemProblem, _: Floats, subdomain: Subdomain, team: Team) -> None:
        super().__init__(problem, subdomain, team)
        rules, points = quadrature_levels(problem.rule, problem.model.used)
        self._xi = problem.model.variables.at(points)
        self.flows = Flows(problem, subdomain, rules.weights)
        self._scheme = SCHEMES[type(subdomain)](
            problem, subdomain, team, rules, self._physics(0.0, 0.0), self.flows
        )
        self.cells, self._seen_lately = self._scheme.cells, self._scheme.seen
        self.cells.unit = self._unit
        self.cells.minimum_marks |= minimum_levels.of_formulas(
            problem, rules, problem.spans.get("u", (0, 1))
        )
        self._own_physics = problem.prepared(subdomain.places[:1], 0.0)[0]
        self._counting, self._target = np.arange(OF_A_SYSTEM.vectors + 16), 0

    def _physics(self, time: float, dt: float) -> list[Any]:
        places = self.subdomain.places[: None if self._equation.physics_has_rows else 1]
        physics = self.subdomain.ranks.together(
            lambda: self.problem.prepared(places, time, self._xi, dt)[0]
        )
        return [physics] * self._team.size

    def _unit(self) -> float:
        """The range of the first quantity in the data, or in the run so far."""
        name, problem = self._equation.quantities[0], self.problem
        low, high = problem.spans["u"] if name == "u" else (0.0, problem.sizes[name])
        if self._steps:
            least, greatest = self._seen_so_far()[0]
            low, high = min(low, least), max(high, greatest)
        return float(high - low) or problem.sizes[name]

    def _prepare(self, time: float, dt: float) -> None:
        self.cells.physics, problem, places = (
            self._physics(time, dt),
            self.problem,
            self.subdomain.places,
        )
        self.cells.refresh(
            self.subdomain.ranks.together(
                lambda: minimum_levels.sources_of(problem, places, time, dt)
            )
        )

    def _held(self, half: int) -> tuple[list[Any], Held]:
        cells, own = self.cells, self.cells.pools
        nodes = cells.rules.columns[own.levels], cells.rules.weights, cells.rules.nearest
        states = own.states[cells.pool(-half)]
        return cells.physics, Held(states, own.data[0], own.kinds, own.starts, *nodes)

    def _exchange(self) -> None:
        self.cells.exchange(self.cells.pools.states[self.cells.pool()], self.cells.components)

    def _run(self, step: Step, index: int, keep: float, idle: bool = False) -> list[Found]:
        settings, cells = self.problem.settings, self.cells
        forcing = line.Forcing(
            self._sources.terms,
            self._sources.fields(step),
            self._sources.added,
            self._counting,
            self.problem.reconstructed,
            self.problem.limiter,
        )
        plan = cells.plan(index, len(settings.integrator.stages), 0)
        self._target, plans = plan[2], np.array([(*plan, self._euler_step(step, index), keep)])
        self.node_updates += cells.node_count * bool(step.number)
        self.flows.latest.fill(0.0)  # a cell writes only the nodes of its present level
        return self._scheme.advance(forcing, plans[: 1 - idle], step, self._thorough)

    def _settle(self, step: Step, index: int) -> None:
        stages = len(self.problem.settings.integrator.stages)
        if index + 1 == stages or not step.number:
            self._scheme.accept()
        if step.number:
            if (
                index + 1 == stages
                and self.problem.settings.steady
                and step.number % RESIDUAL_EVERY == 1
            ):
                self._measure_changes()
            self._finish(step, index, stages)

    def _measure_changes(self) -> None:
        cells, self._squares = self.cells, np.empty(self.subdomain.count)
        pair = cells.pool(-1), cells.pool()
        pools.squared_changes(
            cells.rules, cells.pools, *pair, self._cells, self._units, self._squares
        )

    def _squared_changes(self) -> Floats:
        return self._squares

    def _lost_state(self, cell: int) -> Unsolved | None:
        cells, rows = self.cells, np.array([cell])
        level = cells.pools.levels[cell]
        first, size = cells.rules.columns[level] * LANES, cells.widths[level] * LANES
        nodes = cells.on_finest(0)[rows]
        held = cells.as_held(cells.pools.states[self._target], cells.components)[rows]
        nodes[..., cells.rules.nearest[first : first + size]] = held[..., :size]
        return self._inadmissible(cell, nodes, cells.on_finest(1)[rows])

    def load_kernels(self) -> None:
        self.cells.load_kernels()
        self._run(Step(0, 0.0, 0.0, 0), 0, 0.0, idle=True)
        self._split(Step(0, 0.0, 0.0, 0), 0)
        if self.problem.settings.steady:
            self._measure_changes()

    def start(self) -> Unsolved | None:
        self.cells.start()
        return StepControl.start(self)

    def fields(self) -> Arrays:
        found = {"nodes": self.cells.on_finest(0), "data": self.cells.on_finest(1)}
        return found | {"added": self._sources.booked} | self.cells.effort(self._steps)

    def probe(self, rows: Rows, names: list[str]) -> Probe:
        return AdaptiveProbe(self.cells, rows, self._picker(names))

    def arrays(self) -> dict[str, Any]:
        return self.cells.arrays() | self._scheme.state() | self._sources.arrays()

    def totals(self) -> dict[str, Any]:
        return super().totals() | {"looked_at": self.cells.adapted_at}
