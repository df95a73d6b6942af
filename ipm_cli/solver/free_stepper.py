"""The stages of a step of a `System`, whose length follows the nodes' wave speeds."""

import math
from typing import Any, Literal

import numpy as np

from ipm_cli.arrays import Floats, Ints, chunks
from ipm_cli.closure.closures import Unsolved
from ipm_cli.compiled.lanes import LANES, aligned_zeros, pad_columns
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume import nodal
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.finite_volume.limiters import LIMITERS
from ipm_cli.methods.filters import Limits
from ipm_cli.problem.free import FreeProblem
from ipm_cli.solver.schemes import SCHEMES, Found, Scheme
from ipm_cli.solver.stepper import Ranges, Step, Stepper
from ipm_cli.solver.subdomain import Arrays, Subdomain
from ipm_cli.solver.supply import supplier

_HEADROOM = 1.03  # a step is planned for this much more than the speed, so that Δt seldom changes
_SLACK = 0.9  # until the speed has fallen to this share of that
_MOST_RETRIES = 12
# Closing may raise the wave speed by the first factor, up to the second times that of the data.
# Otherwise thin, fast states of the ansatz would breed faster ones, and throttle the step.
_FASTER, _FASTEST = 2.0, 4.0
_LAG = 10  # steps of a steady run for each dual problem
_UNSEEN = np.array([[math.inf], [-math.inf]])


class FreeStepper(Stepper):
    """Cells hold node values, which a stage advances and the method's filter closes."""

    problem: FreeProblem
    follows_speed = True

    def __init__(
        self, problem: FreeProblem, nodes: Floats, subdomain: Subdomain, team: Team
    ) -> None:
        super().__init__(problem, subdomain)
        self._equation, self._team = problem.model.equation, team
        self._cells = np.r_[subdomain.inner]
        self._prepare(0.0)
        stages, width = problem.settings.integrator.most_stages, nodes.shape[2]
        self._filter = problem.method.filter(
            nodes, self._equation, self._physics[0], self._data, stages, team
        )
        self._filter.may_lag = problem.settings.steady and problem.config.entropy.kind == "physical"
        self._scheme: Scheme = SCHEMES[type(subdomain)](problem, subdomain, self._data, team)
        self._supply, self._added = supplier(problem, subdomain), np.zeros((2, len(nodes)))
        self._weights = np.r_[problem.rule.weights, np.zeros(width - len(problem.rule))]
        count = len(self._equation.quantities)
        plain = self._equation.quantities[: self._equation.reconstructed + nodes.shape[1] - 1]
        self._thorough = self._filter.closes or not set(plain) >= set(problem.config.saved)
        self._seen_lately = aligned_zeros(team.size, count, 2, LANES)
        self._seen = np.tile(_UNSEEN.T, (count, 1))
        self.speed, self._found, self._retries = 0.0, Found(0.0, 0.0, -1), 0

    def _prepare(self, time: float) -> None:
        physics, self._data = self.subdomain.ranks.together(
            lambda: self.problem.prepared(self.subdomain.places, time)
        )
        self._physics = [physics] * self._team.size
        if hasattr(physics, "registers"):  # scratch space, of which each thread needs its own
            self._physics = [
                physics._replace(registers=pad_columns(physics.registers)) for _ in self._physics
            ]

    def _measured(self, nodes: Floats, data: Floats) -> Floats:
        return self.problem.measured(self._physics[0], nodes, data)

    def _stage(self, work: Ints, step: Step, keep: float) -> tuple[Found, Floats]:
        """Returns all ranks' speeds with this one's first lost cell, and the ranges so far."""
        settings, cells = self.problem.settings, self._filter
        stage = nodal.Stage(
            *(cells.nodes, self._data, cells.new, cells.older, self._supply(step), self._added),
            self._weights,
            self._thorough,
            self._equation.reconstructed * (settings.order == 2),
            list(LIMITERS).index(settings.limiter),
            step.dt,
            step.dt / self.problem.model.grid.dx,
            keep,
        )
        self._seen_lately[:] = _UNSEEN
        found = self._scheme.advance(self._physics, stage, step, work, self._seen_lately)
        paces, speeds, lost = zip(*found, strict=True)
        own = max(paces), max(speeds), (self._seen_lately * [[-1], [1]]).max(axis=(0, 3))
        paces, speeds, ends = zip(*self.subdomain.ranks.everyones(own), strict=True)
        seen = np.maximum(np.max(ends, axis=0), self._seen * [-1, 1]) * [-1, 1]
        return Found(max(paces), max(speeds), next((c for c in lost if c >= 0), -1)), seen

    def _advance(
        self, step: Step, index: int, stage: Stage
    ) -> Unsolved | Literal["too long"] | None:
        if index == 0:
            self._filter.remember()
            self._added[1] = self._added[0]
        if self._equation.varies:
            stages = self.problem.settings.integrator.stages
            self._prepare(
                min(step.time(stages[index - 1].time if index else 0.0), self.problem.settings.end)
            )
        found, seen = self._stage(self._scheme.work, step, stage.keep)
        self.node_updates += len(self._cells) * len(self.problem.points)
        speed, allowed = found.pace, self.problem.step_limit(1.0) / step.dt
        if speed <= self._equation.overrun * allowed:
            self._seen, self._found = seen, found
            return None
        self._retries += 1
        # A state that is lost in ever shorter steps is not lost to their length.
        tiny = step.dt < 1e-7 * self.problem.settings.end < math.inf
        if speed == math.inf and (self._retries > _MOST_RETRIES or tiny):
            return self._lost(found.lost)
        # The speed that a long step makes may be far above that of a short one.
        self.speed = 2 * allowed if speed == math.inf else min(_HEADROOM * speed, 8 * allowed)
        return "too long"

    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        margin, (pace, speed, _) = self.problem.margin, self._found
        lower, upper = self.problem.bounds or (self._seen[0, 0] - margin, self._seen[0, 1] + margin)
        fastest = max(speed, min(_FASTER * speed, _FASTEST * self.problem.speed))
        lagging = self._filter.may_lag and step.number % _LAG > 0
        parts = (
            self._physics[0],
            self._data,
            Limits(float(lower), float(upper), speed, fastest, lagging),
        )
        lost = self._filter.close(self._cells, step.number, index, *parts)
        if unsolved := self._first_on_any_rank(self._inadmissible(self._filter.nodes, lost)):
            return unsolved
        self.subdomain.fill_ghosts(self._filter.nodes)
        if index + 1 == len(self.problem.settings.integrator.stages) or not step.number:
            self._retries = 0
            self._scheme.accept()
            if not _SLACK * self.speed <= pace <= self.speed:
                self.speed = pace * (_HEADROOM if step.number else 1)
        return None

    def _undo(self, step: Step) -> None:
        self._filter.undo()
        self._added[0] = self._added[1]

    def _lost(self, cell: int) -> Unsolved | None:
        """The reason for an infinite speed: a state that is lost, or else the flux itself."""
        unsolved = self._first_on_any_rank(self._inadmissible(self._filter.new, cell))
        if not unsolved:
            self.problem.refuse_steps(math.inf, math.inf)
        return unsolved

    def _inadmissible(self, nodes: Floats, cell: int | None) -> Unsolved | None:
        if cell is None or cell < 0:
            return None
        *quantities, speeds = self._measured(nodes[cell, None], self._data[cell, None])[0]
        node = min(int(speeds.argmax()), len(self.problem.points) - 1)
        values = dict(
            zip(self._equation.quantities, np.array(quantities)[:, node].tolist(), strict=True)
        )
        name = next(
            (n for n in values if n in self._equation.least and not values[n] > 0),
            next(iter(values)),
        )
        return Unsolved(cell, nodes[cell] @ self._weights, 0.0, node, name, values[name])

    def load_kernels(self) -> None:
        self._stage(self._scheme.work[:0], Step(0, 0.0, 0.0, 0), 0.0)
        self._filter.close(
            self._cells[:0],
            0,
            0,
            self._physics[0],
            self._data,
            Limits(0.0, 0.0, 0.0, 0.0, self._filter.may_lag),
        )

    def start(self) -> Unsolved | None:
        step = Step(0, 0.0, 0.0, 0)  # of no length, which finds the speeds and the ranges
        self._found, self._seen = self._stage(self._scheme.work, step, 0.0)
        if self._found.pace == math.inf:
            return self._lost(self._found.lost)
        return self._close(step, 0, Stage())

    def residual(self, dt: float) -> float:
        """The root mean square over cells, nodes and components, each in its own unit."""
        problem, ranks, squares = self.problem, self.subdomain.ranks, np.empty(self.subdomain.count)
        units = np.array([1 / problem.sizes[name] for name in self._equation.conserved_names])
        rows = self._filter.nodes[self.subdomain.inner], self._filter.older[self.subdomain.inner]
        nodal.squared_changes(*rows, units, squares)
        # Whole numbers add up alike in any order, and so on any number of ranks.
        unit = max(ranks.everyones(float(squares.max()))) * self.subdomain.total / 2**62 or 1.0
        whole = ranks.sums(int((squares / unit).astype(np.int64).sum()))[0]
        courant = dt / problem.model.grid.dx * (1 if problem.local_steps else problem.speed or 1)
        return math.sqrt(whole * unit / self.subdomain.total / rows[0][0].size) / courant

    def release(self) -> None:
        self._filter.release()

    def fields(self) -> Arrays:
        return {"nodes": self._filter.nodes, "data": self._data, "added": self._added[0]}

    def states(self, fields: Arrays) -> dict[str, Arrays]:
        problem, measured = self.problem, self._measured(fields["nodes"], fields["data"])
        found = {}
        for quantity in problem.quantities:
            values = measured[
                :, self._equation.quantities.index(quantity.name), : len(problem.points)
            ]
            found[quantity.name] = {"node_values": values}
            if problem.basis:
                phi = problem.basis.on_grid(problem.rule.axes)
                found[quantity.name]["moments"] = values * problem.rule.weights @ phi
        return found

    def masses(self, fields: Arrays) -> Floats:
        return fields["nodes"][:, 0] @ self._weights - fields["added"]

    def ranges(self) -> Ranges:
        seen = self._ranges_now()
        return {
            q.name: tuple(seen[self._equation.quantities.index(q.name)].tolist())
            for q in self.problem.quantities
        }

    def _ranges_now(self) -> Floats:
        """The ranges with the present values, which no stage has read yet."""
        ends = self._seen * [-1, 1]
        for part in chunks(self.subdomain.count, 4 * self._filter.nodes[0].size):
            cells = self._cells[part]
            values = self._measured(self._filter.nodes[cells], self._data[cells])[:, :-1]
            ends = np.maximum(ends, np.c_[-values.min(axis=(0, 2)), values.max(axis=(0, 2))])
        return np.max(self.subdomain.ranks.everyones(ends), axis=0) * [-1, 1] + 0.0

    @property
    def iterations(self) -> int:
        return self._filter.iterations

    def arrays(self) -> dict[str, np.ndarray]:
        return self._filter.state() | self._scheme.state() | {"added": self._added[0]}

    def totals(self) -> dict[str, Any]:
        iterations, kept = self.subdomain.ranks.sums(self.iterations, self._filter.kept)
        return {
            "speed": self.speed,
            "seen": dict(zip(self._equation.quantities, self._seen.tolist(), strict=True)),
            "newton_iterations": iterations,
            "kept": kept,
        }

    def restore(self, totals: dict[str, Any]) -> None:
        # By name, so that the checkpoint still resumes once an equation has gained a quantity.
        seen = [totals["seen"].get(name, _UNSEEN[:, 0]) for name in self._equation.quantities]
        self.speed, self._seen = totals["speed"], np.array(seen)
        if self.subdomain.ranks.leads:
            self._filter.iterations, self._filter.kept = totals["newton_iterations"], totals["kept"]

    def notes(self) -> list[str]:
        kept = self.subdomain.ranks.sums(self._filter.kept)[0]
        return [
            f"A cell had no usable ansatz {kept:,} time{'s' * (kept > 1)}, and kept its node "
            "values. Its moments are the same, and the result is nearer to collocation's."
        ] * bool(kept)
