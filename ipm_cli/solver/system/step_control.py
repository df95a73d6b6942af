"""A step of a `System`, whose length follows the nodes' wave speeds."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ipm_cli.base.arrays import Floats, chunks, flat_view
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, padded
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.config.validation.equations import INFILTRATED
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.splitting import Held
from ipm_cli.solver.probes import ToPrimitive
from ipm_cli.solver.stepper import Ranges, Step, Stepper
from ipm_cli.solver.subdomain import Arrays, Subdomain
from ipm_cli.solver.system.schemes import Found
from ipm_cli.solver.system.sources import Sources
from ipm_cli.solver.system.splitting import Splitting

_SPEED_RATIO = 1.03  # steps are planned for a power of this, so that Δt seldom changes
_SLACK = 0.9  # until the speed has fallen to this share of that
_MOST_RETRIES = 12
WAVE_SPEED = "wave speed"  # in place of a quantity, if that is what a state lacks
_FAILED = Found(math.inf, math.inf, -1)
_UNSEEN = np.array([[math.inf], [-math.inf]])


class StepControl(Stepper):
    """The plan of the steps, the ranges and the mass, however the cells hold their nodes."""

    problem: SystemProblem
    follows_speed = True
    _accepted = False  # whether the last stage stands, with its ranges
    _own_physics: Any  # the physics on the run's own rule

    def __init__(self, problem: SystemProblem, subdomain: Subdomain, team: Team) -> None:
        super().__init__(problem, subdomain)
        self._equation = equation = problem.model.equation
        self._team, self._cells = team, np.r_[subdomain.inner]
        self._sources = sources = Sources(problem, subdomain)
        self._stages, self._reach = problem.settings.integrator.stages, problem.reach
        self._weights = np.zeros(padded(len(problem.points)))
        self._weights[: len(problem.rule)] = problem.rule.weights
        self._units = np.array([1 / problem.sizes[name] for name in equation.conserved_names])
        self._varies, self._ranks = equation.varies, subdomain.ranks
        self._thorough = bool(problem.quadrature.modes)
        self._seen_lately = aligned_zeros(team.size, len(problem.tracked), 2, LANES)
        self._seen = np.tile(_UNSEEN.T, (len(problem.tracked), 1))  # before a checkpoint
        self._seen_before = self._seen_lately.copy()
        self._seen_before[:] = _UNSEEN
        self.speed, self._found, self._retries = 0.0, Found(0.0, 0.0, -1), 0
        self._splitting = sources.split and Splitting(problem, sources.split, subdomain, team)

    @abstractmethod
    def _prepare(self, time: float, dt: float) -> None:
        """Bring physics and data that vary up to a step."""

    @abstractmethod
    def _held(self, half: int) -> tuple[list[Any], Held]:
        """Each thread's physics, and the cells before the first stage (0) or after the last (1)."""

    @abstractmethod
    def _exchange(self) -> None:
        """Bring the ghost cells of the state up to date."""

    @abstractmethod
    def _run(self, step: Step, index: int, keep: float) -> list[Found]:
        """Take a stage on this rank; its ranges go into `_seen_lately`."""

    @abstractmethod
    def _settle(self, step: Step, index: int) -> Unsolved | None:
        """Make the result of a stage the state."""

    @abstractmethod
    def _lost_state(self, cell: int) -> Unsolved | None:
        """What the last stage has made of a row."""

    @abstractmethod
    def _squared_changes(self) -> Floats:
        """Of each own cell in the last step: Σ (change/size)², as a mean over its nodes."""

    def _stage(self, step: Step, index: int, keep: float) -> Found:
        """All ranks' speeds, with this one's first lost cell."""
        if not self._accepted:
            self._seen_lately[:] = self._seen_before
        self._accepted = False
        own = self._run(step, index, keep)
        if len(own) == self._ranks.size == 1:
            return own[0]
        paces, speeds, lost = zip(*own, strict=True)
        pace, speed = self._ranks.greatest(max(paces), max(speeds))
        return Found(pace, speed, min((cell for cell in lost if cell >= 0), default=-1))

    def _euler_step(self, step: Step, index: int) -> float:
        """The length of the one that a stage takes."""
        return self._stages[index].length * step.dt

    def _rounded_up(self, speed: float) -> float:
        """Methods whose speeds nearly agree then take the same steps, whatever came before."""
        unit = 1.0 if self.problem.local_steps else self.problem.speed or 1.0
        return speed and unit * _SPEED_RATIO ** math.ceil(
            math.log(speed / unit, _SPEED_RATIO) + 0.1
        )

    def _accept(self, found: Found) -> None:
        before, lately = self._both_seen
        self._found, before[:], self._accepted = found, lately, True

    @cached_property
    def _both_seen(self) -> tuple[memoryview, memoryview]:
        return flat_view(self._seen_before), flat_view(self._seen_lately)

    def _seen_so_far(self) -> Floats:
        """The least and the greatest of each quantity, on all ranks."""
        own = np.maximum((self._seen_before * [[-1], [1]]).max(axis=(0, 3)), self._seen * [-1, 1])
        return np.max(self._ranks.everyones(own), axis=0) * [-1, 1]

    def _split(self, step: Step, half: int) -> bool:
        """Take half a step of a source that is solved apart. Returns whether that has worked."""
        if not (splitting := self._splitting):
            return True
        worked = splitting.advance(*self._held(half), step, half, self._seen_lately)
        if not half:
            self._exchange()
            self._accepted = False
        elif worked:
            self._sources.accounts[splitting.term.name] += splitting.gains
        return worked

    def _advance(
        self, step: Step, index: int, stage: Stage
    ) -> Unsolved | Literal["too long"] | None:
        if index == 0:
            self._sources.copy_accounts(0, self.wet_rows)
            if self._varies:
                self._prepare(step.interval(self.problem.settings.end)[0], step.dt)
        found, allowed = _FAILED, self._reach / step.dt
        if index or self._split(step, 0):
            found = self._stage(step, index, stage.keep)
        if found.pace <= self._equation.overrun * allowed:
            if index + 1 < len(self._stages) or self._split(step, 1):
                self._accept(found)
                return None
            found = _FAILED
        speed = found.pace
        self._retries += 1
        # A state that is lost in ever shorter steps is not lost to their length.
        tiny = step.dt < 1e-7 * self.problem.settings.end < math.inf
        if speed == math.inf and (self._retries > _MOST_RETRIES or tiny):
            if self._splitting and self._splitting.failed:
                return self._first_on_any_rank(self._splitting.unsolved(step.time(0.0)))
            return self._lost(found.lost)
        # The speed that a long step makes may be far above that of a short one.
        self.speed = 2 * allowed if speed == math.inf else min(self._rounded_up(speed), 8 * allowed)
        return "too long"

    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        if unsolved := self._settle(step, index):
            return unsolved
        pace = self._found.pace
        if index + 1 == len(self._stages) or not step.number:
            self._retries = 0
            self._sources.accept(step.dt)
            if not _SLACK * self.speed <= pace <= self.speed:
                exact = not step.number and self._equation.components == 1  # its speed may stay
                self.speed = pace if exact else self._rounded_up(pace)
        return None

    def _undo(self, step: Step) -> None:
        self._sources.copy_accounts(1, self.wet_rows)
        if self._splitting:
            self._held(0)[1].states[:] = self._splitting.before

    def _lost(self, cell: int) -> Unsolved | None:
        """The reason for an infinite speed: a state that is lost, or else the flux itself."""
        unsolved = self._first_on_any_rank(self._lost_state(cell) if cell >= 0 else None)
        if not unsolved:
            self.problem.refuse_steps(math.inf, math.inf)
        return unsolved

    def _primitives(self, nodes: Floats, data: Floats) -> Floats:
        return self.problem.primitives(self._own_physics, nodes, data)

    def _picker(self, names: list[str]) -> ToPrimitive:
        equation = self._equation
        if names in ([], [equation.quantities[0]]):
            return lambda states, _: states[:, : len(names)]
        wanted = np.array([equation.quantities.index(name) for name in names])
        return lambda states, data: self.problem.primitives(self._own_physics, states, data, wanted)

    def _inadmissible(self, cell: int, nodes: Floats, data: Floats) -> Unsolved:
        """From the one row of a cell."""
        *quantities, speeds = self._primitives(nodes, data)[0]
        node = min(int(speeds.argmax()), len(self.problem.points) - 1)
        values = dict(
            zip(self._equation.quantities, np.array(quantities)[:, node].tolist(), strict=True)
        )
        wrong = [n for n in values if n in self._equation.least and not values[n] > 0]
        name, *_ = *wrong, *(n for n in values if not math.isfinite(values[n])), next(iter(values))
        if (
            self.problem.config.equation.is_typed
            and np.isfinite([*values.values()]).all()
            and not wrong
        ):
            name, values[WAVE_SPEED] = WAVE_SPEED, math.nan
        return Unsolved(cell, nodes[0] @ self._weights, 0.0, node, name, values[name])

    def start(self) -> Unsolved | None:
        step = Step(0, 0.0, 0.0, 0)  # of no length, which finds the speeds and the ranges
        self._accept(self._stage(step, 0, 0.0))
        if self._found.pace == math.inf:
            return self._lost(self._found.lost)
        self.flows.take(0, Stage())
        self.flows.accept(0.0)
        return self._close(step, 0, Stage())

    def residual(self, dt: float) -> float:
        """The root mean square over cells, nodes and components, each in its own unit."""
        problem, ranks, squares = self.problem, self._ranks, self._squared_changes()
        total = ranks.exact_sum(squares[None], self.subdomain.total)[0]
        courant = dt / problem.model.grid.dx * (1 if problem.local_steps else problem.speed or 1)
        return math.sqrt(total / self.subdomain.total / len(self._units)) / courant

    def states(self, fields: Arrays) -> dict[str, Arrays]:
        problem, primitives = self.problem, self._primitives(fields["nodes"], fields["data"])
        at_nodes = dict(zip(self._equation.quantities, primitives.swapaxes(0, 1), strict=False))
        at_nodes |= {INFILTRATED: fields[INFILTRATED][:, 0]} if problem.keeps_infiltrated else {}
        found = {}
        for quantity in problem.quantities:
            values = at_nodes[quantity.name][:, : len(problem.points)]
            found[quantity.name] = {"node_values": values}
            if problem.basis:
                phi = problem.basis.on_grid(problem.rule.axes)
                found[quantity.name]["moments"] = values * problem.rule.weights @ phi
        return found

    def masses(self, fields: Arrays) -> Floats:
        return fields["nodes"][:, 0] @ self._weights - fields["added"]

    def added(self) -> tuple[float, dict[str, float]]:
        sources = self._sources
        each = {name: sources.total(row) for name, row in sources.accounts.items()}
        return sources.total(sources.booked), each

    def source_rates(self) -> list[float]:
        return self._sources.rates()

    def ranges(self) -> Ranges:
        seen = self.seen()
        return {quantity.name: seen[quantity.name] for quantity in self.problem.quantities}

    def seen(self) -> Ranges:
        each = zip(self.problem.tracked, self._ranges_now().tolist(), strict=True)
        return {name: (low, high) for name, (low, high) in each}

    def _ranges_now(self) -> Floats:
        """The ranges with the present values, which no stage has read yet."""
        ends, fields = self._seen_so_far() * [-1, 1], self.fields()
        for part in chunks(self.subdomain.count, 4 * self._units.size * self._weights.size):
            cells = self._cells[part]
            values = self._primitives(fields["nodes"][cells], fields["data"][cells])[:, : len(ends)]
            ends = np.maximum(ends, np.c_[-values.min(axis=(0, 2)), values.max(axis=(0, 2))])
        return np.max(self._ranks.everyones(ends), axis=0) * [-1, 1] + 0.0

    def scalar_bounds(self) -> tuple[float, float]:
        problem = self.problem
        if problem.scalar_range or problem.bounds or problem.config.equation.module:
            return problem.scalar_range or super().scalar_bounds()
        low, high = self._seen_so_far()[0].tolist()
        return low - problem.margin, high + problem.margin

    def notes(self) -> list[str]:
        return self._splitting.notes if self._splitting else []

    def totals(self) -> dict[str, Any]:
        seen = zip(self.problem.tracked, self._seen_so_far().tolist(), strict=True)
        return {"speed": self.speed, "seen": dict(seen)} | self.flows.totals()

    def restore(self, totals: dict[str, Any]) -> None:
        # By name, so that the checkpoint still resumes once an equation has gained a quantity.
        seen = [totals["seen"].get(name, _UNSEEN[:, 0]) for name in self.problem.tracked]
        self.speed, self._seen = totals["speed"], np.array(seen)
        self.flows.restore(totals)
        if self._varies:  # a quantity may depend on the time
            self._prepare(totals["clock"]["time"], 0.0)
