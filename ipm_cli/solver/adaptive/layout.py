"""One rank's cells when each has a rule of its own: where they lie in their pools."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros
from ipm_cli.base.machine import machine_bytes
from ipm_cli.config.problem.problem import Problem
from ipm_cli.methods.adaptive import pools
from ipm_cli.methods.adaptive.levels import QuadratureLevels, nodes_of
from ipm_cli.methods.adaptive.pools import Pools, Sources
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.subdomain import Subdomain


class LazyRows:
    """Like an array with a row per cell that is too large to hold, so rows are made on demand."""

    def __init__(
        self, shape: tuple[int, ...], read: Callable[[Ints], Floats], write: Any = None
    ) -> None:
        self.shape, self._read, self._write = shape, read, write

    def __getitem__(self, rows: Any) -> Floats:
        return self._read(
            np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        )

    def __setitem__(self, rows: Ints, values: Floats) -> None:
        self._write(rows, values)


class PooledCells:
    """`physics` is that of all levels' nodes, and each thread has its own."""

    def __init__(
        self,
        problem: Problem,
        subdomain: Subdomain,
        rules: QuadratureLevels,
        physics: list[Any],
        sides: int,
        reserve: int,
    ) -> None:
        """`reserve` is the number of vectors per component that each pool has free at its end."""
        self._subdomain, self._reserve = subdomain, reserve
        self.rules, self.physics = rules, physics
        self.components, count = problem.model.equation.components, len(subdomain.places)
        self.widths, self._nodes = np.diff(rules.columns), nodes_of(rules)
        self.finest, self._counts = len(rules.indices) - 1, self._nodes.prod(axis=1)
        spare = (max(self.components + 3, 10) * (self.widths[-1] + 1), LANES)
        self.spare = [aligned_zeros(*spare) for _ in physics]
        self.sources = subdomain.ranks.together(
            lambda: minimum_levels.sources_of(problem, subdomain.places, 0.0, 0.0)
        )
        integrator = problem.settings.integrator
        self._history, self._start = integrator.history, 0
        pool_count = self._history + min(integrator.most_stages, 3)
        ledgers = np.zeros((pool_count, count, sides, self.components))
        nothing, lowest = np.zeros((pool_count, 0)), np.zeros(count, dtype=np.int64)
        self.extras: dict[str, Floats] = {}  # further pools, of values that begin anew at 1
        self.extra_count, self.capacity, self.layouts = 0, 0, 0
        kinds = self.sources.entries.shape[1]
        self.pools = Pools(lowest, lowest, nothing, nothing[:2], kinds, ledgers)
        self._machine_bytes = machine_bytes()
        self._lay_out(lowest)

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
        pools.fill_data(self.rules, self.pools, sources, self.spare[0])

    def _moved(
        self, own: Pools, sources: Sources, pool: int, rows: Ints, levels: Ints
    ) -> tuple[Floats, Floats]:
        starts = self.starts_of(levels)
        found = [
            aligned_zeros(starts[-1] * count * LANES) for count in (self.components, own.kinds)
        ]
        pools.move(
            self.physics[0],
            self.rules,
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
        pools.fill_data(self.rules, own, sources, self.spare[0])
        return own, sources

    def raised(self, rows: Ints, levels: Ints, states: Floats) -> tuple[Floats, Floats]:
        """Earlier states of some rows, and their data, on the finest rule."""
        top, size = np.full(len(rows), self.finest), self.widths[-1] * LANES
        found = self._moved(*self._apart(rows, levels, states), 0, np.arange(len(rows)), top)
        return (
            found[0].reshape(len(rows), self.components, size),
            found[1].reshape(len(rows), self.pools.kinds, size),
        )

    def _move_to(self, levels: Ints, starts: Ints) -> None:
        """Bring the states of all steps that are kept to other levels."""
        self._make_room(starts[-1])
        own, free, rows = self.pools, self.pool(-1), np.arange(len(levels))
        used = starts[-1] * LANES
        for pool in map(self.pool, range(self._history)):
            parts = pool, rows, levels, starts, own.states[free], own.data[1], self.spare[0]
            pools.move(self.physics[0], self.rules, own, self.sources, *parts)
            own.states[pool, : used * self.components] = own.states[free, : used * self.components]
        own.data[0, : used * own.kinds] = own.data[1, : used * own.kinds]
        self._adopt(levels, starts)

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

        return LazyRows((len(self.pools.levels), count, size), read)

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

        return LazyRows((len(self.pools.levels), count, self.widths[-1] * LANES), read, write)
