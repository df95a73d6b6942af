"""The stages of a step without fixed bounds, whose length follows the nodes' wave speeds."""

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
from ipm_cli.solver.forcing import Forcing
from ipm_cli.solver.stepper import Ranges, Step, Stepper
from ipm_cli.solver.subdomain import Arrays, Subdomain

_HEADROOM = 1.03  # a step is planned for this much more than the speed, so that Δt seldom changes
_SLACK = 0.9  # until the speed has fallen to this share of that
_MOST_RETRIES = 12
# Closing may raise the wave speed by the first factor, up to the second times that of the data.
# Otherwise thin, fast states of the ansatz would breed faster ones, and throttle the step.
_FASTER, _FASTEST = 2.0, 4.0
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
        self._forcing = Forcing(
            problem, subdomain, self._measured(nodes[[0, -1]], self._data[[0, -1]])
        )
        self._older, self._added = aligned_zeros(*nodes.shape), np.zeros((2, len(nodes)))
        self._weights = np.r_[problem.rule.weights, np.zeros(width - len(problem.rule))]
        count = len(self._equation.quantities)
        self._scratch = [
            nodal.allocate_scratch(count, nodes.shape[1], width) for _ in range(team.size)
        ]
        self._seen_lately = aligned_zeros(team.size, count, 2, LANES)
        self._seen = np.tile(_UNSEEN.T, (count, 1))
        self.speed, self._found_speed, self._retries = 0.0, 0.0, 0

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
        """All quantities, and last the wave speed."""
        found = np.empty((len(nodes), len(self._equation.quantities) + 1, nodes.shape[2]))
        nodal.measure_cells(self._physics[0], nodes, data, found)
        return found

    def _stage(self, cells: Ints, step: Step, keep: float) -> tuple[float, int, Floats]:
        """Returns the speed, this rank's first lost cell or −1, and the ranges so far."""
        settings, (left, right, supply) = self.problem.settings, self._forcing.during(step)
        arrays = self._filter.nodes, self._data, self._filter.new, self._older, supply, self._added
        stage = nodal.Stage(
            *arrays,
            self._weights,
            left,
            right,
            self._equation.reconstructed * (settings.order == 2),
            list(LIMITERS).index(settings.limiter),
            step.dt,
            step.dt / self.problem.model.grid.dx,
            keep,
        )
        self._seen_lately[:] = _UNSEEN

        def advance(part: Ints, member: int) -> tuple[float, int]:
            physics, scratch, seen = (
                self._physics[member],
                self._scratch[member],
                self._seen_lately[member],
            )
            return nodal.advance_nodes(physics, stage, part, scratch, seen)

        speeds, lost = zip(
            *self._team.share(advance, cells, cost=40 * self._older[0].size), strict=True
        )
        ends = (self._seen_lately * [[-1], [1]]).max(axis=(0, 3))
        speeds, ends = zip(*self.subdomain.ranks.everyones((max(speeds), ends)), strict=True)
        seen = np.maximum(np.max(ends, axis=0), self._seen * [-1, 1]) * [-1, 1]
        return max(speeds), next((cell for cell in lost if cell >= 0), -1), seen

    def _advance(
        self, step: Step, index: int, stage: Stage
    ) -> Unsolved | Literal["too long"] | None:
        if index == 0:
            self._older[:], self._added[1] = self._filter.nodes, self._added[0]
        if self._equation.varies:
            stages = self.problem.settings.integrator.stages
            self._prepare(
                min(step.time(stages[index - 1].time if index else 0.0), self.problem.settings.end)
            )
        speed, lost, seen = self._stage(self._cells, step, stage.keep)
        self.node_updates += len(self._cells) * len(self.problem.points)
        allowed = self.problem.step_limit(1.0) / step.dt
        if speed <= self._equation.overrun * allowed:
            self._seen, self._found_speed = seen, speed
            return None
        self._retries += 1
        # A state that is lost in ever shorter steps is not lost to their length.
        if speed == math.inf and (
            self._retries > _MOST_RETRIES or step.dt < 1e-7 * self.problem.settings.end
        ):
            return self._lost(lost)
        # The speed that a long step makes may be far above that of a short one.
        self.speed = 2 * allowed if speed == math.inf else min(_HEADROOM * speed, 8 * allowed)
        return "too long"

    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        lower, upper = self._seen[0] + self.problem.margin * np.array([-1, 1])
        speed = self._found_speed
        fastest = max(speed, min(_FASTER * speed, _FASTEST * self.problem.speed))
        parts = self._physics[0], self._data, Limits(lower, upper, speed, fastest)
        lost = self._filter.close(self._cells, step.number, index, *parts)
        if unsolved := self._first_on_any_rank(self._inadmissible(self._filter.nodes, lost)):
            return unsolved
        self.subdomain.fill_ghosts(self._filter.nodes)
        if index + 1 == len(self.problem.settings.integrator.stages) or not step.number:
            self._retries = 0
            if not _SLACK * self.speed <= self._found_speed <= self.speed:
                self.speed = self._found_speed * (_HEADROOM if step.number else 1)
        return None

    def _undo(self, step: Step) -> None:
        self._filter.nodes[:], self._added[0] = self._older, self._added[1]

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
        self._stage(self._cells[:0], Step(0, 0.0, 0.0, 0), 0.0)
        self._filter.close(self._cells[:0], 0, 0, self._physics[0], self._data, Limits(*[0.0] * 4))

    def start(self) -> Unsolved | None:
        step = Step(0, 0.0, 0.0, 0)  # of no length, which finds the speeds and the ranges
        self._found_speed, lost, self._seen = self._stage(self._cells, step, 0.0)
        return self._lost(lost) if self._found_speed == math.inf else self._close(step, 0, Stage())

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
        for part in chunks(self.subdomain.count, 4 * self._older[0].size):
            cells = self._cells[part]
            values = self._measured(self._filter.nodes[cells], self._data[cells])[:, :-1]
            ends = np.maximum(ends, np.c_[-values.min(axis=(0, 2)), values.max(axis=(0, 2))])
        return np.max(self.subdomain.ranks.everyones(ends), axis=0) * [-1, 1] + 0.0

    @property
    def iterations(self) -> int:
        return self._filter.iterations

    def arrays(self) -> dict[str, np.ndarray]:
        return self._filter.state() | {"added": self._added[0]}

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
