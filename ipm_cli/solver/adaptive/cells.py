"""One rank's cells under the adaptive method: when and how they change level.

Every few steps the levels are adapted. The fluxes through faces between levels are reconciled, and
the indicator gives each cell's level. A cell also takes the level of any other from which a wave
can come before the next adaptation.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.compiled.lanes import LANES
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.problem import Problem
from ipm_cli.methods.adaptive import indicator, pools
from ipm_cli.methods.adaptive.levels import QuadratureLevels, finest_in
from ipm_cli.methods.adaptive.pools import Pools, Stencil
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.adaptive.layout import PooledCells
from ipm_cli.solver.probes import Probe, Rows, ToPrimitive
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain

_ADAPTATIONS_PER_DESCENT = (
    4  # it costs more to see that a rule is too fine than that it is too coarse
)


class AdaptiveCells(PooledCells):
    """Cells that choose their levels, usually after so many steps as `every` says."""

    def __init__(
        self,
        problem: Problem,
        subdomain: Subdomain,
        team: Team,
        rules: QuadratureLevels,
        physics: list[Any],
        stencil: Stencil,
        every: int,
        reserve: int = 0,
    ) -> None:
        super().__init__(problem, subdomain, rules, physics, stencil.twins.shape[1], reserve)
        self._problem, self._team, self._stencil = problem, team, stencil
        self._own, count = np.r_[subdomain.inner], len(subdomain.places)
        self.minimum_marks = minimum_levels.of_data(problem, rules, self.sources, subdomain.ranks)
        self.unit: Callable[[], float] = lambda: 1.0  # the size of the first quantity
        self.marks, self._wanted, self._work = np.zeros((3, count), dtype=np.int64)
        self._ever = np.zeros(count, dtype=np.int64)  # all the marks that a row has needed
        self._spreads = np.zeros(self.components)  # the largest so far, as shares of the scales
        self._tolerances = np.full(LANES, problem.config.scheme.tolerance)
        self._debts, self.adapted_at = np.zeros((count, self.components)), 0
        self.idle_seconds = 0.0  # spent on the initial data themselves
        self._names = getattr(problem.model.equation, "conserved_names", ())
        self._conserving = not problem.local_steps
        every = math.ceil(every / max(problem.settings.integrator.ssp_constant, 1))
        # In a steady run, accounts that are settled now and then would keep the residual up.
        self._every = 1 if problem.settings.steady and self._conserving else every
        courant = problem.reach / problem.model.grid.dx / len(problem.model.grid.axes)
        self._rings = max(math.ceil(self._every * courant), 2)

    def steps_to_adaptation(self, number: int) -> int:
        """With the step of this number. They come sooner at first, when u(ξ) changes fast."""
        every = min(self._every, 2 ** max(math.ceil(math.log2(number)) - 3, 0))
        return (-number) % every + 1

    def _spreads_in(self, own: Pools, pool: int, rows: Ints) -> Floats:
        found = np.zeros(LANES)
        pools.note_spreads(self.physics[0], self.rules, own, pool, rows, self.unit(), found)
        return found[: self.components]

    def _follow(self, spreads: Floats) -> bool:
        """Take in every rank's spreads. Returns whether the tolerances have changed."""
        found = np.maximum(self._spreads, self._subdomain.ranks.greatest(*spreads))
        momenta = [k for k, name in enumerate(self._names) if name.endswith(("_x", "_y"))]
        found[momenta] = found[momenta].max(initial=0)  # they count alike in any direction
        self._spreads, before = found, self._tolerances.copy()
        tolerance = self._problem.config.scheme.tolerance
        self._tolerances[: self.components] = indicator.tolerance_at(found, tolerance)
        return bool((self._tolerances != before).any())

    def _judge(self, own: Pools, pool: int, rows: Ints, descend: bool, marks: Ints) -> None:
        fixed = self.unit(), self._tolerances, descend, marks

        def judge(part: Ints, member: int) -> None:
            pools.judge(
                self.physics[member], self.rules, own, pool, part, *fixed, self.spare[member]
            )

        self._team.share(judge, rows, cost=4 * self.components * self.node_count // len(self._own))

    def _levels(self, marks: Ints, usual: Ints) -> tuple[Ints, Ints, bool]:
        levels, starts = usual.copy(), np.empty(len(usual) + 1, dtype=np.int64)
        return levels, starts, indicator.choose_levels(self.rules, marks, levels, starts)

    def load_kernels(self) -> None:
        """Compile or load those of an adaptation."""
        nothing = self._own[:0]
        self._moved(self.pools, self.sources, 0, nothing, nothing)
        self._spreads_in(self.pools, 0, nothing)
        self._judge(self.pools, 0, nothing, True, self.marks)
        self._levels(nothing, nothing)
        self._reconcile()
        indicator.widen(self.marks, self._stencil.near, 0, self._wanted)

    def start(self) -> None:
        """Read the initial data a piece at a time, and keep of each cell what it needs."""
        places, spreads = self._subdomain.places, np.zeros(self.components)

        def read() -> list[tuple[Ints, Floats]]:
            pieces, self.marks[:] = [], 0
            for part in chunks(len(places), self.widths[-1] * LANES // 2):
                began, rows = perf_counter(), np.arange(part.stop - part.start)
                states = self._problem.initial_rows(places[part])
                self.idle_seconds += perf_counter() - began
                top = np.full(len(rows), self.finest)
                own, sources = self._apart(part, top, states)
                np.maximum(spreads, self._spreads_in(own, 0, rows), out=spreads)
                self._judge(own, 0, rows, True, self.marks[part])
                levels = self._levels(self.marks[part] | self.minimum_marks[part], top)[0]
                pieces.append((levels, self._moved(own, sources, 0, rows, levels)[0]))
            return pieces

        pieces = self._subdomain.ranks.together(read)
        if self._follow(spreads):  # they are known only once all is read
            pieces.clear()
            pieces = self._subdomain.ranks.together(read)
        levels, states = map(np.concatenate, zip(*pieces, strict=True))
        self._lay_out(levels)
        self.pools.states[self.pool(), : len(states)] = states
        self._change_levels(False)

    def _reconcile(self) -> None:
        live = np.array([self.pool(lag) for lag in range(self._history)])
        self._fill(*(self.pools.ledgers[pool] for pool in live))
        pools.reconcile(
            self.physics[0],
            self.rules,
            self.pools,
            self._stencil,
            live,
            self._debts,
            self.spare[0],
        )

    def _fill(self, *arrays: np.ndarray) -> None:
        if self._subdomain.ranks.size > 1:
            self._subdomain.fill_ghosts(*arrays)

    def after(self, step: Step) -> None:
        """Adapt the levels if that is due, once a step is taken."""
        number = step.number + step.span - 1
        if not step.last and self.steps_to_adaptation(number) > 1:
            return
        self._work += self._counts[self.pools.levels] * (number - self.adapted_at)
        self.adapted_at = number
        adaptations, steady = number // self._every, self._problem.settings.steady
        # A steady run descends ever more seldom, so that its levels come to rest.
        descend = (
            adaptations & (adaptations - 1) == 0
            if steady
            else adaptations % _ADAPTATIONS_PER_DESCENT == 0
        )
        if self._conserving:
            self._reconcile()
        if self._spreads.min() < indicator.AMPLE:
            self._follow(self._spreads_in(self.pools, self.pool(), self._own))
        self._judge(self.pools, self.pool(), self._own, descend, self.marks)
        self._change_levels(steady and not descend)

    def _change_levels(self, only_upward: bool) -> None:
        self._ever |= self.marks
        wanted, alone = self.marks | self.minimum_marks, self._subdomain.ranks.size == 1
        for _ in range(1 if alone else self._rings):
            self._fill(wanted)
            indicator.widen(wanted, self._stencil.near, self._rings if alone else 1, self._wanted)
        self._fill(wanted)
        if only_upward:
            wanted |= self.rules.marks[self.pools.levels]
        levels, starts, changed = self._levels(wanted, self.pools.levels)
        if changed:
            self._move_to(levels, starts)
        self.exchange(self.pools.states[self.pool()], self.components)
        self.exchange_extras()

    def needed_finest(self) -> bool:
        """As `Stepper.needed_finest`."""
        used = np.eye(len(self.rules.sizes), dtype=bool)[list(self._problem.model.used)]
        tops = finest_in(self.rules, used)
        found = np.bitwise_or.reduce(self._ever[self._own]) & tops == tops
        return bool(self._subdomain.ranks.sums(int(found.any()))[0])

    def effort(self, steps: int) -> dict[str, Floats]:
        """Each row's nodes along each variable now, and in all on average so far."""
        now = self._counts[self.pools.levels]
        mean = (self._work + now * (steps - self.adapted_at)) / steps if steps else now * 1.0
        return {"points_used": self._nodes[self.pools.levels] * 1.0, "mean_nodes": mean}

    def arrays(self) -> dict[str, Any]:
        """For a checkpoint."""
        found = {
            "levels": self.pools.levels,
            "marks": self.marks,
            "work": self._work,
            "debts": self._debts,
            "ever": self._ever,
            "spreads": np.tile(self._spreads, (len(self.marks), 1)),
        }
        for lag in range(self._history):
            found[f"ledger_{lag}"] = self.pools.ledgers[self.pool(lag)]
            found[f"nodes_{lag}"] = self.as_held(self.pools.states[self.pool(lag)], self.components)
        for name in list(self.extras)[:1]:
            found[name] = self.as_held(self.extras[name], self.extra_count)
        return found

    def load(self, loader: Callable[[str, Any], None], adapted_at: int) -> None:
        """The inverse of `arrays`."""
        levels = self.pools.levels.copy()
        loader("levels", levels)
        self._fill(levels)
        self._lay_out(levels)
        arrays = self.arrays()
        # A checkpoint from before these were kept goes on as it began.
        for name, value in {"ever": self.rules.marks[-1], "spreads": indicator.AMPLE}.items():
            arrays[name][:] = value
        for name, array in list(arrays.items())[1:]:
            with suppress(*[IndexError] * (name in ("ever", "spreads"))):
                loader(name, array)
        self._follow(arrays["spreads"][self._own[0]])
        self.adapted_at = adapted_at
        self.exchange(self.pools.states[self.pool()], self.components)
        self.exchange_extras()


class AdaptiveProbe(Probe):
    """It keeps the rows as they lie in their pool, with their levels."""

    def __init__(self, cells: AdaptiveCells, rows: Rows, primitives: ToPrimitive) -> None:
        self._cells, self._rows, self._primitives = cells, np.r_[rows], primitives
        self._layout = -1
        self._kept: list[Floats] = []
        self._their_levels: list[Ints] = []

    def vectors(self) -> Ints:
        """Those of the rows in a pool."""
        cells = self._cells
        if self._layout != cells.layouts:
            self._layout, self._levels = cells.layouts, cells.pools.levels[self._rows]
            self._vectors = cells.vectors_of(self._rows, cells.components)
        return self._vectors

    def keep(self) -> None:
        pool = self._cells.pools.states[self._cells.pool()]
        self.add(pool.reshape(-1, LANES).take(self.vectors(), 0), 1)

    def add(self, vectors: Floats, steps: int) -> None:
        """Note the `vectors` after each of some steps."""
        self._kept.append(vectors)
        self._their_levels += [self._levels] * steps

    def drained(self) -> Floats:
        cells, rows = self._cells, np.tile(self._rows, len(self._their_levels))
        states, levels = np.concatenate(self._kept), np.concatenate(self._their_levels)
        self._kept, self._their_levels = [], []
        starts = cells.starts_of(levels) * cells.components
        pieces = [
            self._primitives(
                *cells.raised(
                    rows[part], levels[part], states[starts[part.start] : starts[part.stop]]
                )
            )
            for part in [*chunks(len(rows), cells.widths[-1] * LANES * 4)] or [slice(0, 0)]
        ]
        return np.concatenate(pieces)
