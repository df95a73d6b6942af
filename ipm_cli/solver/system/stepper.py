"""The stages of a step of a `System` on one rule: advance the node values, then project them."""

from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, pad_columns
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import EntropyClosure, Unsolved
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.config.validation.equations import INFILTRATED
from ipm_cli.fv.splitting import Held
from ipm_cli.fv.stage import Stage, squared_changes
from ipm_cli.methods.projections import COUNTS, ITERATIONS, KEPT, UNCERTAIN, Limits, Prepared
from ipm_cli.results.failures import fallback_warnings
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.probes import EvenProbe, JoinedProbes, Probe, Rows
from ipm_cli.solver.stepper import Ranges, Step
from ipm_cli.solver.subdomain import Arrays, Subdomain
from ipm_cli.solver.system.schemes import Found, Scheme, scheme_for
from ipm_cli.solver.system.step_control import StepControl

# Closing may raise the wave speed by the first factor, up to the second times that of the data.
# Otherwise thin, fast states of the ansatz would breed faster ones, and throttle the step.
_FASTER, _FASTEST = 2.0, 4.0
_LAG = 10  # steps of a steady run for each dual problem
_NO_LIMITS = Limits(0.0, 0.0, 0.0, 0.0)


class SystemStepper(StepControl):
    """Cells hold node values, which a stage advances and the method's projection closes."""

    def __init__(
        self, problem: SystemProblem, nodes: Floats, subdomain: Subdomain, team: Team
    ) -> None:
        super().__init__(problem, subdomain, team)
        self._read_data(0.0, 0.0)
        self.flows = Flows(problem, subdomain, self._weights)
        stages = problem.settings.integrator.most_stages
        self._projection = problem.method.projection(
            nodes, self._equation, self._prepared_at, stages, team
        )
        config = problem.config
        keeps_moments = config.moments.filter is None and not config.entropy.regularization
        self._projection.may_lag = config.time.steady and config.closes_a_system and keeps_moments
        # A single stage that proves too long has changed nothing, and only a polynomial can fail.
        self._looks_back = stages > 1 or problem.settings.steady or not problem.method.keeps_bounds
        self._dx, self._node_count = problem.model.grid.dx, subdomain.count * len(problem.points)
        self._scheme: Scheme = scheme_for(problem, subdomain)(
            problem, subdomain, self._data, team, self.flows
        )
        self._soil: Any = None
        if problem.keeps_infiltrated:
            from ipm_cli.solver.system.soil import Soil  # so that only water imports water

            self._soil = Soil(problem, subdomain, team, self._sources, self._weights)

    def _prepare(self, time: float, dt: float) -> None:
        self._read_data(time, dt)
        self._projection.refresh(self._prepared_at)

    def _read_data(self, time: float, dt: float) -> None:
        self._during = time, dt
        self._own_physics, self._data = self.subdomain.ranks.together(
            lambda: self.problem.prepared(self.subdomain.places, time, dt=dt)
        )
        self._physics = [self._own_physics] * self._team.size

    def _held(self, half: int) -> tuple[list[Any], Held]:
        states = self._projection.new if half else self._projection.nodes
        starts = np.arange(len(states) + 1) * (states.shape[2] // LANES)
        data = self._data.reshape(-1), self._data.shape[1]
        nodes = 0 * starts, self._weights, np.arange(states.shape[2])
        return self._physics, Held(states.reshape(-1), *data, starts, *nodes)

    def _exchange(self) -> None:
        self.subdomain.share_rows(self._projection.nodes, self._scheme.cells)

    def _prepared_at(self, nodes: Ints | None) -> Prepared:
        problem, places, (time, dt) = self.problem, self.subdomain.places, self._during
        physics, data, xi = self._own_physics, self._data, problem.xi
        if nodes is not None:
            xi = {name: values[nodes] for name, values in xi.items()}
            physics, data = (
                problem.prepared(places[:1], time, xi, dt)[0],
                pad_columns(data[..., nodes]),
            )
        if not (entropy := problem.system_entropy):
            return Prepared(physics, data, None, data[:0])
        return Prepared(
            physics, data, entropy, entropy.constants(problem.setup(places, xi, dt), time)
        )

    def _stage_of(self, step: Step, index: int, keep: float) -> Stage:
        cells, dt = self._projection, self._euler_step(step, index)
        return Stage(
            cells.nodes,
            self._data,
            cells.new,
            cells.older,
            self._sources.terms,
            self._sources.fields(step),
            self._sources.added,
            self._weights,
            self._thorough,
            self.problem.reconstructed,
            self.problem.limiter,
            dt,
            dt / self._dx,
            keep,
        )

    def _run(self, step: Step, index: int, keep: float, idle: bool = False) -> list[Found]:
        if not idle:
            self._sources.fields(step)
            state = self._projection.nodes
            state = self._soil.reached(state) if self._soil else state
            self._scheme.wake(state, self._sources.wetted)
        if index == 0 and self._soil:
            cells = self._scheme.cells[: 0 if idle else None]
            self._soil.begin(self._own_physics, self._projection.nodes, cells, step)
        if index == 0 and self._looks_back:
            self._projection.remember(self._scheme.cells)
        if step.number:
            self.node_updates += self._node_count
        stage = self._stage_of(step, index, keep)
        found = self._scheme.advance(self._physics, stage, step, self._seen_lately, idle)
        return [*found, self._soil.waves] if self._soil else found

    @property
    def wet_rows(self) -> Ints | None:
        return self._scheme.cells if self.problem.skips_dry_ground else None

    def _limits(self, step: Step, index: int) -> Limits:
        speed, (lower, upper) = self._found.speed, self.scalar_bounds()
        fastest = max(speed, min(_FASTER * speed, _FASTEST * self.problem.speed))
        lagging = self._projection.may_lag and step.number % _LAG > 0
        dt = step.dt * (index + 1 == len(self._stages))
        return Limits(float(lower), float(upper), speed, fastest, lagging, dt)

    def _settle(self, step: Step, index: int) -> Unsolved | None:
        cells = self._projection
        if self._soil and step.number and index + 1 == len(self._stages):
            self._soil.advance(self._own_physics, cells.new, self._scheme.cells, step)
        limits = self._limits(step, index) if cells.closes else _NO_LIMITS
        lost = cells.close(
            self._scheme.cells, step.number, index, self._own_physics, self._data, limits
        )
        unsolved = None
        if lost is not None:
            unsolved = self._inadmissible(lost, cells.nodes[lost, None], self._data[lost, None])
        if cells.closes and (unsolved := self._first_on_any_rank(unsolved)):
            return unsolved
        self._exchange()
        if index + 1 == len(self._stages) or not step.number:
            self._scheme.accept()
        return None

    def _undo(self, step: Step) -> None:
        if self._looks_back:
            self._projection.undo(self._scheme.cells)
            self._exchange()
        super()._undo(step)

    def _lost_state(self, cell: int) -> Unsolved | None:
        return self._inadmissible(cell, self._projection.new[cell, None], self._data[cell, None])

    def _squared_changes(self) -> Floats:
        cells, inner, squares = (
            self._projection,
            self.subdomain.inner,
            np.empty(self.subdomain.count),
        )
        squared_changes(cells.nodes[inner], cells.older[inner], self._units, squares)
        return squares / cells.nodes.shape[2]

    def load_kernels(self) -> None:
        self._run(Step(0, 0.0, 0.0, 0), 0, 0.0, idle=True)
        self._split(Step(0, 0.0, 0.0, 0), 0)
        self._sources.copy_accounts(0, self.wet_rows)
        self._projection.remember(self._cells[:0])
        if self._soil:
            idle = self._projection.new, self._cells[:0], Step(0, 0.0, 0.0, 0)
            self._soil.advance(self._own_physics, *idle)
        dt = self.problem.step_limit(self.problem.speed or 1.0)
        limits = _NO_LIMITS._replace(lagging=self._projection.may_lag, dt=dt)
        self._projection.close(self._cells[:0], 0, 0, self._own_physics, self._data, limits)

    def release(self) -> None:
        self._projection.release()

    def _in_the_ground(self) -> Arrays:
        return {INFILTRATED: self._soil.infiltrated} if self._soil else {}

    def fields(self) -> Arrays:
        own = {"nodes": self._projection.nodes, "data": self._data, "added": self._sources.booked}
        return own | self._in_the_ground()

    def seen(self) -> Ranges:
        return super().seen() | ({INFILTRATED: self._soil.range()} if self._soil else {})

    def probe(self, rows: Rows, names: list[str]) -> Probe:
        if self._soil and names[-1:] == [INFILTRATED]:
            soil = EvenProbe(lambda: self._soil.infiltrated, rows, self._data[:0], lambda f, _: f)
            return JoinedProbes(self.probe(rows, names[:-1]), soil)
        return EvenProbe(
            lambda: self._projection.nodes, rows, self._data[rows], self._picker(names)
        )

    @property
    def iterations(self) -> int:
        return int(self._projection.counts[ITERATIONS])

    def arrays(self) -> dict[str, np.ndarray]:
        own = self._projection.state() | self._scheme.state() | self._sources.arrays()
        return own | self._in_the_ground()

    def totals(self) -> dict[str, Any]:
        return super().totals() | dict(zip(COUNTS, self._counts(), strict=True))

    def _counts(self) -> list[int]:
        return self.subdomain.ranks.sums(*self._projection.counts.tolist())

    def restore(self, totals: dict[str, Any]) -> None:
        super().restore(totals)
        if self.subdomain.ranks.leads:  # an older checkpoint gives no share, which then starts anew
            known = COUNTS if COUNTS[UNCERTAIN] in totals else COUNTS[:UNCERTAIN]
            self._projection.counts[: len(known)] = [totals[name] for name in known]

    def dual_closures(self) -> list[EntropyClosure]:
        return self._projection.dual_closures()

    def fallback_share(self) -> float | None:
        counts = self._counts()
        return counts[KEPT] / max(counts[UNCERTAIN], 1) if self._projection.closes else None

    def warnings(self) -> list[str]:
        return fallback_warnings(self.problem.config, self.fallback_share() or 0.0)
