"""The stages of a step when each cell has a rule of its own. Closing is then the identity."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import LANES, pad_columns
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_fluxes import build_scheme
from ipm_cli.fv.splitting import Held
from ipm_cli.methods.adaptive import line, pools
from ipm_cli.methods.adaptive.levels import quadrature_levels
from ipm_cli.physics.boundaries import INNER, OUTFLOW
from ipm_cli.results.file_format import EFFORT
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.adaptive.cells import AdaptiveCells, AdaptiveProbe
from ipm_cli.solver.adaptive.schemes import OF_A_SCALAR, OF_A_SYSTEM, SCHEMES, Blocks
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.probes import Probe, Rows, scalar_values
from ipm_cli.solver.scalar.boundary_values import samples_at
from ipm_cli.solver.stepper import RESIDUAL_EVERY, Ranges, Step, Stepper
from ipm_cli.solver.subdomain import Arrays, LinePart, Subdomain
from ipm_cli.solver.system.schemes import Found
from ipm_cli.solver.system.step_control import StepControl


class _Adaptive(Stepper):
    """What the two kinds share."""

    cells: AdaptiveCells
    _steps = 0

    def _finish(self, step: Step, index: int, stages: int) -> None:
        cells = self.cells
        cells.exchange(cells.pools.states[cells.plan(index, stages, 0)[2]], cells.components)
        if index + 1 == stages:
            cells.turn(step.span)
            self._steps = step.number + step.span - 1
            cells.after(step)

    @property
    def idle_seconds(self) -> float:
        return self.cells.idle_seconds

    @property
    def iterations(self) -> int:
        return 0

    def needed_finest(self) -> bool:
        return self.cells.needed_finest()

    def effort(self, fields: Arrays) -> Arrays:
        return {name: fields[name] for name in EFFORT}

    def load(self, loader: Callable[[str, Any], None], totals: dict[str, Any]) -> None:
        self.cells.load(loader, totals["looked_at"])
        self._steps, own = totals["clock"]["steps"], self.cells.arrays()
        for name, array in self.arrays().items():
            if name not in own:
                loader(name, array)


class AdaptiveScalar(_Adaptive):
    """Between fixed bounds Δt is known, so one call takes all steps to the next adaptation."""

    problem: ScalarProblem
    follows_speed = False

    def __init__(self, problem: ScalarProblem, _: Floats, part: LinePart, team: Team) -> None:
        super().__init__(problem, part)
        rules, points = quadrature_levels(problem.rule, problem.model.used)
        xi = {name: values[rules.nearest] for name, values in problem.xi.items()}
        xi |= problem.model.variables.at(points)
        physics = [self._physics(xi)] * team.size
        self._blocks = blocks = Blocks(problem, part, team, rules, physics, 1, OF_A_SCALAR)
        self.cells, self.speed, self._team = blocks.cells, problem.speed, team
        self.cells.unit = lambda: problem.data.high - problem.data.low or 1.0
        self.cells.minimum_marks |= minimum_levels.of_formulas(problem, rules, problem.bounds)
        if problem.waves.confined:  # each node's flux then holds only over its own data
            self.cells.minimum_marks |= rules.marks[-1]
        self._samples = [samples_at(problem, side) for side in (0, 1)]
        for side, boundary in enumerate(problem.model.boundaries):
            if boundary.kind == "dirichlet":
                self._set_outside(side, 0.0)
                marks = minimum_levels.of_table(problem, rules, blocks.outside[side, None])[0]
                marks |= minimum_levels.finest_in_all(
                    problem, rules, list(boundary.values.values())
                )
                self.cells.minimum_marks[[blocks.rows[side]] * part.at_end[side]] |= marks
        blocks.seen[:] = np.array([[math.inf], [-math.inf]])
        self._rule = INNER if problem.model.periodic else OUTFLOW
        self._no_flow, self._nothing = np.zeros(0), np.zeros((0, 3, LANES))
        self._forcing = line.Forcing(
            np.zeros((0, 2), np.int64), self._nothing, self._nothing, np.arange(0), 0, 0
        )
        self._plans: dict[tuple[Any, ...], Floats] = {}

    def _physics(self, xi: dict[str, Floats]) -> line.Scalar:
        problem, settings = self.problem, self.problem.settings
        parts = settings.order, settings.limiter, settings.numerical_flux, problem.bounds
        scheme = build_scheme(problem.waves.equation, xi, *parts, problem.jumps)
        return line.Scalar(scheme, *problem.bounds)

    def _set_outside(self, side: int, time: float) -> None:
        problem, time = self.problem, min(time, self.problem.settings.end)
        values = problem.model.boundary_values(side, time, problem.xi)
        self._blocks.outside[side] = pad_columns(problem.within_bounds(side, time, values))

    def steps_at_once(self, number: int, equal_steps: int, most: int) -> int:
        shared = self.subdomain.ranks.size > 1 or self._team.would_share(self._blocks.cost)
        starting = equal_steps < self.problem.settings.integrator.history - 1
        if shared or starting or any(self._samples):
            return 1
        return min(most, self.cells.steps_to_adaptation(number))

    def step(self, step: Step) -> Any:
        if step.span == 1:
            return super().step(step)
        cells, stages = self.cells, self.problem.settings.integrator.stages
        if (key := (cells.pool(), step.span, step.dt)) not in self._plans:
            plans = []
            for _ in range(step.span):
                plans += [self._plan(step, index, stages) for index in range(len(stages))]
                cells.turn()
            cells.turn(-step.span)
            self._plans[key] = np.array(plans)
        if self.watched:
            vectors = self.watched.vectors()
            log = np.empty((step.span, len(stages), len(vectors), LANES))
            flat = log.reshape(-1, *log.shape[2:])
            self._take(self._plans[key], [self._nothing] * 2, (vectors, flat))
            self.watched.add(log[:-1, -1].reshape(-1, LANES), step.span - 1)
        else:
            self._take(self._plans[key], [self._nothing] * 2)
        return self._finish(step, len(stages) - 1, len(stages))

    def _stages(self, step: Step) -> tuple[Stage, ...]:
        return self.problem.settings.integrator.stages_after(step.equal_steps)

    def _plan(self, step: Step, index: int, stages: tuple[Stage, ...]) -> tuple[float, ...]:
        stage = stages[index]
        return *self.cells.plan(index, len(stages), stage.lag), stage.length * step.dt, stage.keep

    def _take(self, plans: Floats, tables: list[Floats], *log: Any) -> None:
        ends = [
            self._blocks.end(side, self._rule, table, self._no_flow)
            for side, table in enumerate(tables)
        ]
        self._blocks.advance(ends, self._forcing, plans, *log)
        self.node_updates += len(plans) * self.cells.node_count

    def _advance(self, step: Step, index: int, stage: Stage) -> None:
        stages, tables = self._stages(step), [self._nothing] * 2
        for side, samples in enumerate(self._samples):
            if samples:
                tables[side] = samples.during(step, stage)
                if self.problem.settings.ghosts > 1:  # only slopes read the values outside
                    self._set_outside(side, step.time(stages[index - 1].time if index else 0.0))
        self._take(np.array([self._plan(step, index, stages)]), tables)

    def _close(self, step: Step, index: int, stage: Stage) -> None:
        self._finish(step, index, len(self._stages(step)))

    def _undo(self, step: Step) -> None:
        """No step fails."""

    def load_kernels(self) -> None:
        self.cells.load_kernels()
        self._take(np.zeros((0, 5)), [self._nothing] * 2)

    def start(self) -> None:
        self.cells.start()
        self._note_extremes()

    def _note_extremes(self) -> None:
        own, inner, seen = self.cells.pools, self.subdomain.inner, self._blocks.seen[0, 0]
        values = own.states[
            self.cells.pool(), own.starts[inner.start] * LANES : own.starts[inner.stop] * LANES
        ]
        seen[0, 0], seen[1, 0] = min(seen[0, 0], values.min()), max(seen[1, 0], values.max())

    def fields(self) -> Arrays:
        ledger, added = self.cells.pools.ledgers[self.cells.pool()], np.zeros(len(self.cells.marks))
        for side, row in enumerate(self._blocks.rows):
            if row >= 0 and self._rule != INNER:
                added[row] -= ledger[row, side, 0] / self.problem.model.grid.dx
        return {"nodes": self.cells.on_finest(0), "added": added} | self.cells.effort(self._steps)

    def states(self, fields: Arrays) -> dict[str, Arrays]:
        return {"u": {"node_values": fields["nodes"][:, 0, : len(self.problem.rule)]}}

    def masses(self, fields: Arrays) -> Floats:
        return self.states(fields)["u"]["node_values"] @ self.problem.rule.weights - fields["added"]

    def entered(self) -> list[float]:
        ledger, rows = self.cells.pools.ledgers[self.cells.pool()], enumerate(self._blocks.rows)
        own = [ledger[row, side, 0] if row >= 0 else 0.0 for side, row in rows]
        return (0.0 - np.sum(self.subdomain.ranks.everyones(own), axis=0)).tolist()

    def added(self) -> tuple[float, dict[str, float]]:
        return sum(self.entered()) * (self._rule != INNER), {}

    def probe(self, rows: Rows, names: list[str]) -> Probe:
        return AdaptiveProbe(self.cells, rows, scalar_values(names))

    def ranges(self) -> Ranges:
        seen = self._blocks.seen
        own = float(seen[:, 0, 0].min()), float(seen[:, 0, 1].max())
        lows, highs = zip(*self.subdomain.ranks.everyones(own), strict=True)
        return {"u": (min(lows), max(highs))}

    def arrays(self) -> dict[str, Any]:
        return self.cells.arrays()

    def totals(self) -> dict[str, Any]:
        return {"extremes": self.ranges()["u"], "looked_at": self.cells.adapted_at}

    def restore(self, totals: dict[str, Any]) -> None:
        self._blocks.seen[:] = np.array(totals["extremes"])[:, None]


class AdaptiveSystem(_Adaptive, StepControl):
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
