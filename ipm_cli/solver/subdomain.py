"""One rank's cells, and the copies of their neighbours."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, cast

import numpy as np

from ipm_cli.base.arrays import Ints, chunks
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.problem import Problem
from ipm_cli.grids.line import Grid
from ipm_cli.grids.partition import Share

Arrays = dict[str, np.ndarray]
Pieces = Iterator[tuple[slice, Arrays]]


Message = tuple[Ints, int | None, Ints, int | None]  # the rows sent, to whom; received, from whom


def _row_size(arrays: Arrays) -> int:
    return sum(math.prod(array.shape[1:]) for array in arrays.values())


class Subdomain(ABC):
    """The rows of one rank. Those that are `inner` are its own `count` of the `total` cells."""

    ranks: Ranks
    total: int
    count: int
    inner: slice
    places: Ints  # the cell of each row
    ghosts = 0  # rows beyond each end of the domain, which a checkpoint holds too

    @abstractmethod
    def fill_ghosts(self, *arrays: np.ndarray) -> None:
        """Bring the other rows up to date."""

    def share_rows(self, array: np.ndarray, rows: Ints) -> None:
        """The same if, on each rank, only some own rows have ever changed."""
        self.fill_ghosts(array)

    @abstractmethod
    def messages(self) -> list[Message]:
        """What `fill_ghosts` exchanges with other ranks."""

    @abstractmethod
    def gather(self, arrays: Arrays, with_ends: bool = False) -> Pieces:
        """The whole domain's rows, a piece at a time, on the leading rank; nothing on the others.

        The pieces do not depend on the number of ranks. `with_ends` adds the outer ghost cells.
        """

    def load(self, array: np.ndarray, stored: Any) -> None:
        """The inverse of `gather` with the ends, from a variable of a file."""
        order = self.places.argsort()
        wanted = self.places[order] + self.ghosts
        for part in chunks(len(stored), math.prod(array.shape[1:])):
            some = slice(*np.searchsorted(wanted, [part.start, part.stop]))
            if some.stop > some.start:
                array[order[some]] = stored[part][wanted[some] - part.start]


class LinePart(Subdomain):
    """Consecutive cells.

    row    0 … ghosts−1 | ghosts … ghosts+count−1 | ghosts+count …
           left ghosts  |        own cells        | right ghosts
    """

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.ranks = ranks
        self.ghosts = ghosts = problem.settings.ghosts
        self.total = problem.model.grid.cells
        own = ranks.share(self.total)
        self.first, self.count = own.start, own.stop - own.start
        self.inner = slice(ghosts, ghosts + self.count)
        self.places = problem.model.domain.rows(ranks, ghosts)
        self.at_end = (ranks.rank == 0, ranks.rank == ranks.size - 1)
        self._ghost_rows = (slice(0, ghosts), slice(self.inner.stop, self.inner.stop + ghosts))
        self._kinds = [
            boundary.kind if at_end else "periodic"  # an inner edge also has a neighbour
            for boundary, at_end in zip(problem.model.boundaries, self.at_end, strict=True)
        ]
        # Without fixed bounds an end acts through its flux alone, and its ghosts are copies.
        if not problem.model.is_paper_case:
            self._kinds = [kind if kind == "periodic" else "outflow" for kind in self._kinds]
        self._neighbours = [
            (ranks.rank + way) % ranks.size if kind == "periodic" else None
            for kind, way in zip(self._kinds, (-1, 1), strict=True)
        ]
        ends = zip(self._kinds, self._ghost_rows, (ghosts, self.inner.stop - 1), strict=True)
        self._copied_ends = [(rows, end) for kind, rows, end in ends if kind == "outflow"]

    def messages(self) -> list[Message]:
        own, ghosts = np.r_[self.inner], [np.r_[rows] for rows in self._ghost_rows]
        sent, ranks = (own[: self.ghosts], own[-self.ghosts :]), self._neighbours
        return [
            (
                sent[side],
                ranks[side],
                ghosts[1 - side][: 0 if ranks[1 - side] is None else None],
                ranks[1 - side],
            )
            for side in (0, 1)
        ]

    def copies(self) -> Ints:
        """The row that each one copies within this rank; −1 − side if it is prescribed."""
        rows = np.arange(len(self.places))
        for side, (kind, ghosts) in enumerate(zip(self._kinds, self._ghost_rows, strict=True)):
            if kind != "periodic":
                rows[ghosts] = -1 - side if kind == "dirichlet" else np.r_[self.inner][-side]
            elif self.ranks.size == 1:
                rows[ghosts] = self.places[ghosts] % self.total + self.ghosts
        return rows

    def prescribed_rows(self, side: int) -> Ints:
        """The ghost rows on one side that hold a Dirichlet value; there may be none."""
        rows = self._ghost_rows[side]
        return np.arange(rows.start, rows.stop if self._kinds[side] == "dirichlet" else rows.start)

    def fill_ghosts(self, *arrays: np.ndarray) -> None:
        """Copy rows into all ghost cells but the prescribed ones."""
        (left, right), (to_left, to_right) = self._ghost_rows, self._neighbours
        for array in arrays:
            if to_left is not None or to_right is not None:
                inner = array[self.inner]
                if self.count < self.ghosts:  # a periodic domain shorter than the stencil
                    inner = np.concatenate([inner] * self.ghosts)
                self.ranks.shift(inner[: self.ghosts], to_left, array[right], to_right)
                self.ranks.shift(inner[-self.ghosts :], to_right, array[left], to_left)
            for ghosts, end in self._copied_ends:
                array[ghosts] = array[end]

    def gather(self, arrays: Arrays, with_ends: bool = False) -> Pieces:
        margin = self.ghosts if with_ends else 0
        owned = slice(
            self.inner.start - margin * self.at_end[0], self.inner.stop + margin * self.at_end[1]
        )
        offset = self.first + owned.start - self.ghosts + margin
        for part in chunks(self.total + 2 * margin, _row_size(arrays)):
            local = slice(max(part.start - offset, 0), max(part.stop - offset, 0))
            rows = range(owned.start, owned.stop)[local]
            pieces = self.ranks.gathered({n: a[rows.start : rows.stop] for n, a in arrays.items()})
            if pieces:
                yield part, {name: np.concatenate([p[name] for p in pieces]) for name in arrays}


class PlanePart(Subdomain):
    """Some tiles of a bisection, and then their halo."""

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.ranks, self.total = ranks, problem.model.grid.cells
        share: Share = cast(Any, problem.model.domain).share(ranks)
        self.share = share
        self.count, self.inner, self.places = share.own, slice(0, share.own), share.cells
        self._order = share.cells[self.inner].argsort()
        self._sorted = share.cells[self._order]
        self._changing: Ints | None = None  # the own rows that `share_rows` was last given
        self.changing_halo = np.arange(0)  # those that it brings, the latest last
        halos = [np.arange(*ends) for ends in pairwise(share.halos)]
        asked, self._messages = ranks.everyones([share.cells[rows] for rows in halos]), []
        for distance in range(1, ranks.size):
            to, source = (ranks.rank + distance) % ranks.size, (ranks.rank - distance) % ranks.size
            sent, received = (
                self._order[np.searchsorted(self._sorted, asked[to][ranks.rank])],
                halos[source],
            )
            if len(sent) or len(received):
                partners = to if len(sent) else None, source if len(received) else None
                self._messages.append((sent, partners[0], received, partners[1]))
        self._live = [(sent[:0], received[:0]) for sent, _, received, _ in self._messages]

    def fill_ghosts(self, *arrays: np.ndarray) -> None:
        for array, (sent, to, received, source) in product(arrays, self._messages):
            into = array[received[0] : received[-1] + 1] if len(received) else array[:0]
            self.ranks.shift(array[sent], to, into, source)

    def share_rows(self, array: np.ndarray, rows: Ints) -> None:
        for number, (_, to, _, source) in enumerate(self._messages):
            sent, received = self._live_rows(number, rows)
            into = np.empty((len(received), *array.shape[1:]))
            self.ranks.shift(array.take(sent, axis=0), to, into, source)
            array[received] = into
        self._changing = rows

    def _live_rows(self, number: int, rows: Ints) -> tuple[Ints, Ints]:
        """Those of a message that can change. They only grow, so their count shows any news."""
        (sent, to, received, source), (out, back) = self._messages[number], self._live[number]
        before, count = len(out), np.zeros(1, dtype=np.int64)
        if rows is not self._changing:
            out = sent[np.isin(sent, rows, kind="table")]
        self.ranks.shift(np.array([len(out)]), to, count, source)
        tells, hears = len(out) > before, count[0] > len(back)
        if tells or hears:
            own, theirs = np.isin(sent, out, kind="table"), np.zeros(len(received), dtype=bool)
            self.ranks.shift(own, to if tells else None, theirs, source if hears else None)
            if hears:
                new = np.setdiff1d(back := received[theirs], self._live[number][1], True)
                self.changing_halo = np.r_[self.changing_halo, new]
            self._live[number] = out, back
        return out, back

    def messages(self) -> list[Message]:
        return self._messages

    def gather(self, arrays: Arrays, with_ends: bool = False) -> Pieces:
        for part in chunks(self.total, _row_size(arrays)):
            rows = self._order[slice(*np.searchsorted(self._sorted, [part.start, part.stop]))]
            own = self.places[rows], {name: array[rows] for name, array in arrays.items()}
            if pieces := self.ranks.gathered(own):
                order = np.concatenate([cells for cells, _ in pieces]).argsort()
                yield part, {n: np.concatenate([p[n] for _, p in pieces])[order] for n in arrays}


def subdomain_of(problem: Problem, ranks: Ranks) -> Subdomain:
    """This rank's."""
    return (LinePart if isinstance(problem.model.grid, Grid) else PlanePart)(problem, ranks)
