"""One rank's cells under the adaptive method: their pools, and when and how they change level.

Every few steps comes a look. Cells settle accounts across the faces between levels, and say what
they need. Each then also takes what any cell needs from which a wave can come before the next look.
"""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from ipm_cli.adaptive import needs, pools
from ipm_cli.adaptive.ladder import Ladder, nodes_of
from ipm_cli.adaptive.pools import Pools, Sources, Stencil
from ipm_cli.arrays import Floats, Ints, chunks
from ipm_cli.compiled.lanes import LANES, aligned_zeros
from ipm_cli.compiled.threads import Team
from ipm_cli.machine import machine_bytes
from ipm_cli.problem.base import Problem
from ipm_cli.solver import adaptive_floors
from ipm_cli.solver.lazy_rows import LazyRows
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain

_LOOKS_PER_DESCENT = 4  # it costs more to see that a rule is too fine than that it is too coarse


class AdaptiveCells:
    """`physics` is that of all levels' nodes, and each thread has its own."""

    def __init__(
        self,
        problem: Problem,
        subdomain: Subdomain,
        team: Team,
        ladder: Ladder,
        physics: list[Any],
        stencil: Stencil,
        reserve: int = 0,
    ) -> None:
        """`reserve` is the number of vectors per component that each pool has free at its end."""
        self._problem, self._subdomain, self._team = problem, subdomain, team
        self.ladder, self.physics, self._stencil, self._reserve = ladder, physics, stencil, reserve
        self.components, count = (
            getattr(problem.model.equation, "components", 1),
            len(subdomain.places),
        )
        self.widths, self._own = np.diff(ladder.columns), np.r_[subdomain.inner]
        self._nodes, self.finest = nodes_of(ladder), len(ladder.rungs) - 1
        self._counts = self._nodes.prod(axis=1)
        spare = (max(self.components + 3, 10) * (self.widths[-1] + 1), LANES)
        self.spare = [aligned_zeros(*spare) for _ in range(team.size)]
        self.sources = subdomain.ranks.together(
            lambda: adaptive_floors.sources_of(problem, subdomain.places, 0.0)
        )
        self.floors = adaptive_floors.of_data(problem, ladder, self.sources)
        self.unit: Callable[[], float] = lambda: 1.0  # the size of the first quantity

        settings = problem.settings
        self._history, self._start = settings.integrator.history, 0
        pool_count = self._history + min(settings.integrator.most_stages, 3)
        self.marks, self._wanted, self._work = np.zeros((3, count), dtype=np.int64)
        self._debts, self.looked_at = np.zeros((count, self.components)), 0
        ledgers = np.zeros((pool_count, count, stencil.twins.shape[1], self.components))
        nothing = np.zeros((pool_count, 0))
        self.extras: dict[str, Floats] = {}  # further pools, of values that begin anew at 1
        self.extra_count, self.capacity, self.layouts = 0, 0, 0
        self.pools = Pools(
            self.marks, self.marks, nothing, nothing[:2], self.sources.entries.shape[1], ledgers
        )
        self._machine_bytes = machine_bytes()
        self.idle_seconds = 0.0  # spent on the initial data themselves
        self._lay_out(np.zeros(count, dtype=np.int64))

        local = getattr(problem, "local_steps", False)
        self._conserving = not local
        # In a steady run, accounts that are settled now and then would keep the residual up.
        usual = 16 if problem.model.bounded else 4 if problem.config.planar else 8
        self._every = 1 if settings.steady and not local else usual
        courant = problem.step_limit(1.0) / problem.model.grid.dx / len(problem.model.grid.axes)
        self._rings = max(math.ceil(self._every * courant), 2)

    def pool(self, lag: int = 0) -> int:
        """Where the state at the start of the step, or of one before it, lies."""
        return (self._start - lag) % (self._history + 1)

    def plan(self, index: int, stages: int, lag: int) -> tuple[int, int, int]:
        """The pools that a stage reads, blends in and writes."""
        source = self._history + 1 + (index - 1) % 2 if index else self.pool()
        target = self._history + 1 + index % 2 if index + 1 < stages else self.pool(-1)
        return source, self.pool(lag), target

    def turn(self, steps: int = 1) -> None:
        """Note that steps have been taken."""
        self._start = self.pool(-steps)

    def steps_to_look(self, number: int) -> int:
        """With the step of this number. Looks come sooner at first, when u(ξ) changes fast."""
        every = min(self._every, 2 ** max(math.ceil(math.log2(number)) - 3, 0))
        return (-number) % every + 1

    def vectors_of(self, rows: Ints, count: int, starts: Ints | None = None) -> Ints:
        """The vectors that some rows take up in a pool with `count` values per node."""
        sizes = self.widths[self.pools.levels[rows]] * count
        firsts = (self.pools.starts if starts is None else starts)[rows] * count
        return np.arange(sizes.sum()) + (firsts - np.cumsum(sizes) + sizes).repeat(sizes)

    def _make_room(self, used: int) -> None:
        if 0.4 * self.capacity <= used + 64 <= self.capacity + 64:
            return
        self.capacity, old = max(int(1.3 * used), self.pools.starts[-1]), self.pools
        size, kept = (self.capacity + self._reserve) * LANES, old.starts[-1] * LANES
        needed = 8 * size * (len(old.states) * self.components + 2 * old.kinds)
        if needed * self._subdomain.ranks.on_this_machine > self._machine_bytes:
            raise MemoryError  # the system would grant it, and kill the run when it is used
        states, data = (
            aligned_zeros(len(old.states), size * self.components),
            aligned_zeros(2, size * old.kinds),
        )
        for pool in map(self.pool, range(self._history)):
            states[pool, : kept * self.components] = old.states[pool, : kept * self.components]
        data[0, : kept * old.kinds] = old.data[0, : kept * old.kinds]
        self.pools = old._replace(states=states, data=data)

    def _adopt(self, levels: Ints, starts: Ints) -> None:
        """Take on a new layout, for which the pools are ready."""
        same = np.flatnonzero(levels == self.pools.levels) if self.extras else levels[:0]
        for name, old in self.extras.items():
            new = aligned_zeros((self.capacity + self._reserve) * self.extra_count, LANES)
            new[: starts[-1] * self.extra_count] = 1.0
            if len(old):
                new[self.vectors_of(same, self.extra_count, starts)] = old[
                    self.vectors_of(same, self.extra_count)
                ]
            self.extras[name] = new
        self.pools, self.layouts = (
            self.pools._replace(levels=levels, starts=starts),
            self.layouts + 1,
        )
        self.node_count = int(self._counts[levels[self._subdomain.inner]].sum())
        self._messages: dict[int, list[tuple[Any, ...]]] = {}

    def starts_of(self, levels: Ints) -> Ints:
        """Where rows on these levels begin, in vectors per component; and last, their end."""
        return np.concatenate([[0], np.cumsum(self.widths[levels])])

    def _lay_out(self, levels: Ints) -> None:
        """Begin again on these levels, with no states."""
        self.pools = self.pools._replace(starts=np.zeros(len(levels) + 1, dtype=np.int64))
        self.extras = {name: old[:0] for name, old in self.extras.items()}
        self._make_room(int(self.widths[levels].sum()))
        self._adopt(levels, self.starts_of(levels))
        self.refresh(self.sources)

    def refresh(self, sources: Sources) -> None:
        """Take the equation's data from these."""
        self.sources = sources
        pools.fill_data(self.ladder, self.pools, sources, self.spare[0])

    def _moved(
        self, own: Pools, sources: Sources, pool: int, rows: Ints, levels: Ints
    ) -> tuple[Floats, Floats]:
        starts = self.starts_of(levels)
        found = [
            aligned_zeros(starts[-1] * count * LANES) for count in (self.components, own.kinds)
        ]
        pools.move(
            self.physics[0],
            self.ladder,
            own,
            sources,
            pool,
            rows,
            levels,
            starts,
            *found,
            self.spare[0],
        )
        return found[0], found[1]

    def _apart(self, rows: Any, levels: Ints, states: Floats) -> tuple[Pools, Sources]:
        """A pool of some rows alone, with these states."""
        data = aligned_zeros(2, states.size // self.components * self.pools.kinds)
        own = self.pools._replace(
            levels=levels, starts=self.starts_of(levels), states=states.reshape(1, -1), data=data
        )
        table, entries, factors = self.sources
        sources = Sources(table, entries[rows], factors[rows])
        pools.fill_data(self.ladder, own, sources, self.spare[0])
        return own, sources

    def raised(self, rows: Ints, levels: Ints, states: Floats) -> tuple[Floats, Floats]:
        """Earlier states of some rows, and their data, on the finest rule."""
        top, size = np.full(len(rows), self.finest), self.widths[-1] * LANES
        found = self._moved(*self._apart(rows, levels, states), 0, np.arange(len(rows)), top)
        return (
            found[0].reshape(len(rows), self.components, size),
            found[1].reshape(len(rows), self.pools.kinds, size),
        )

    def _judge(self, own: Pools, pool: int, rows: Ints, descend: bool, marks: Ints) -> None:
        fixed = self.unit(), self._problem.config.scheme.tolerance, descend, marks

        def judge(part: Ints, member: int) -> None:
            pools.judge(
                self.physics[member], self.ladder, own, pool, part, *fixed, self.spare[member]
            )

        self._team.share(judge, rows, cost=4 * self.components * self.node_count // len(self._own))

    def _levels(self, marks: Ints, usual: Ints) -> tuple[Ints, Ints, bool]:
        levels, starts = usual.copy(), np.empty(len(usual) + 1, dtype=np.int64)
        return levels, starts, needs.choose_levels(self.ladder, marks, levels, starts)

    def load_kernels(self) -> None:
        """Compile or load those of a look."""
        nothing = self._own[:0]
        self._moved(self.pools, self.sources, 0, nothing, nothing)
        self._judge(self.pools, 0, nothing, True, self.marks)
        self._levels(nothing, nothing)
        self._reconcile()
        needs.widen(self.marks, self._stencil.near, 0, self._wanted)

    def start(self) -> None:
        """Read the initial data a piece at a time, and keep of each cell what it needs."""
        places, pieces = self._subdomain.places, []

        def read() -> None:
            for part in chunks(len(places), self.widths[-1] * LANES // 2):
                began, rows = perf_counter(), np.arange(part.stop - part.start)
                states = self._problem.initial_rows(places[part])
                self.idle_seconds += perf_counter() - began
                top = np.full(len(rows), self.finest)
                own, sources = self._apart(part, top, states)
                self._judge(own, 0, rows, True, self.marks[part])
                levels = self._levels(self.marks[part] | self.floors[part], top)[0]
                pieces.append((levels, self._moved(own, sources, 0, rows, levels)[0]))

        self._subdomain.ranks.together(read)
        levels, states = map(np.concatenate, zip(*pieces, strict=True))
        self._lay_out(levels)
        self.pools.states[self.pool(), : len(states)] = states
        self._change_levels(False)

    def _reconcile(self) -> None:
        live = np.array([self.pool(lag) for lag in range(self._history)])
        self._fill(*(self.pools.ledgers[pool] for pool in live))
        pools.reconcile(
            self.physics[0],
            self.ladder,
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
        """Look at the cells if that is due, once a step is taken."""
        number = step.number + step.span - 1
        if not step.last and self.steps_to_look(number) > 1:
            return
        self._work += self._counts[self.pools.levels] * (number - self.looked_at)
        self.looked_at = number
        looks, steady = number // self._every, self._problem.settings.steady
        # A steady run descends ever more seldom, so that its levels come to rest.
        descend = looks & (looks - 1) == 0 if steady else looks % _LOOKS_PER_DESCENT == 0
        if self._conserving:
            self._reconcile()
        self._judge(self.pools, self.pool(), self._own, descend, self.marks)
        self._change_levels(steady and not descend)

    def _change_levels(self, only_upward: bool) -> None:
        wanted, alone = self.marks | self.floors, self._subdomain.ranks.size == 1
        for _ in range(1 if alone else self._rings):
            self._fill(wanted)
            needs.widen(wanted, self._stencil.near, self._rings if alone else 1, self._wanted)
        self._fill(wanted)
        if only_upward:
            wanted |= self.ladder.marks[self.pools.levels]
        levels, starts, changed = self._levels(wanted, self.pools.levels)
        if changed:
            self._make_room(starts[-1])
            own, free, rows = self.pools, self.pool(-1), np.arange(len(levels))
            used = starts[-1] * LANES
            for pool in map(self.pool, range(self._history)):
                parts = pool, rows, levels, starts, own.states[free], own.data[1], self.spare[0]
                pools.move(self.physics[0], self.ladder, own, self.sources, *parts)
                own.states[pool, : used * self.components] = own.states[
                    free, : used * self.components
                ]
            own.data[0, : used * own.kinds] = own.data[1, : used * own.kinds]
            self._adopt(levels, starts)
        self.exchange(self.pools.states[self.pool()], self.components)
        self.exchange_extras()

    def exchange(self, pool: Floats, count: int) -> None:
        """Bring the halo's rows in a pool up to date."""
        if self._subdomain.ranks.size == 1:
            return
        if count not in self._messages:
            self._messages[count] = [
                (self.vectors_of(sent, count), to, self.vectors_of(received, count), source)
                for sent, to, received, source in self._subdomain.messages()
            ]
        vectors = pool.reshape(-1, LANES)
        for sent, to, received, source in self._messages[count]:
            arrived = np.empty((len(received), LANES))
            self._subdomain.ranks.shift(vectors[sent], to, arrived, source)
            vectors[received] = arrived

    def exchange_extras(self) -> None:
        """Likewise."""
        for pool in list(self.extras.values())[:1]:
            self.exchange(pool, self.extra_count)

    def on_finest(self, part: int) -> Any:
        """The present states (0) or data (1) on the finest rule."""
        count, size = (self.components, self.pools.kinds)[part], self.widths[-1] * LANES

        def read(rows: Ints) -> Floats:
            found = self._moved(
                self.pools, self.sources, self.pool(), rows, np.full(len(rows), self.finest)
            )
            return found[part].reshape(len(rows), count, size)

        return LazyRows((len(self.marks), count, size), read)

    def as_held(self, pool: Floats, count: int) -> Any:
        """A pool's rows, each filled up with zeros to the width of the finest rule."""

        def filled(rows: Ints) -> np.ndarray:
            own = np.arange(self.widths[-1]) < self.widths[self.pools.levels[rows], None, None]
            return own.repeat(count, axis=1)

        def read(rows: Ints) -> Floats:
            found = np.zeros((len(rows), count, self.widths[-1], LANES))
            found[filled(rows)] = pool.reshape(-1, LANES)[self.vectors_of(rows, count)]
            return found.reshape(len(rows), count, self.widths[-1] * LANES)

        def write(rows: Ints, values: Floats) -> None:
            vectors = values.reshape(len(rows), count, -1, LANES)[filled(rows)]
            pool.reshape(-1, LANES)[self.vectors_of(rows, count)] = vectors

        return LazyRows((len(self.marks), count, self.widths[-1] * LANES), read, write)

    def effort(self, steps: int) -> dict[str, Floats]:
        """Each row's nodes along each variable now, and in all on average so far."""
        now = self._counts[self.pools.levels]
        mean = (self._work + now * (steps - self.looked_at)) / steps if steps else now * 1.0
        return {"points_used": self._nodes[self.pools.levels] * 1.0, "mean_nodes": mean}

    def arrays(self) -> dict[str, Any]:
        """For a checkpoint."""
        found = {
            "levels": self.pools.levels,
            "marks": self.marks,
            "work": self._work,
            "debts": self._debts,
        }
        for lag in range(self._history):
            found[f"ledger_{lag}"] = self.pools.ledgers[self.pool(lag)]
            found[f"nodes_{lag}"] = self.as_held(self.pools.states[self.pool(lag)], self.components)
        for name in list(self.extras)[:1]:
            found[name] = self.as_held(self.extras[name], self.extra_count)
        return found

    def load(self, loader: Callable[[str, Any], None], looked_at: int) -> None:
        """The inverse of `arrays`."""
        levels = self.pools.levels.copy()
        loader("levels", levels)
        self._fill(levels)
        self._lay_out(levels)
        for name, array in list(self.arrays().items())[1:]:
            loader(name, array)
        self.looked_at = looked_at
        self.exchange(self.pools.states[self.pool()], self.components)
        self.exchange_extras()
