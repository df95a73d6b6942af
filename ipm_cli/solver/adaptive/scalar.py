"""The adaptive method's steps in the paper's case."""

import math
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import LANES, pad_columns
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_fluxes import build_scheme
from ipm_cli.methods.adaptive import line
from ipm_cli.methods.adaptive.levels import quadrature_levels
from ipm_cli.physics.boundaries import INNER, OUTFLOW
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.adaptive.cells import AdaptiveProbe
from ipm_cli.solver.adaptive.schemes import OF_A_SCALAR, Blocks
from ipm_cli.solver.adaptive.stepper import AdaptiveStepper
from ipm_cli.solver.probes import Probe, Rows, scalar_values
from ipm_cli.solver.scalar.boundary_values import samples_at
from ipm_cli.solver.stepper import Ranges, Step
from ipm_cli.solver.subdomain import Arrays, LinePart


class AdaptiveScalar(AdaptiveStepper):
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
