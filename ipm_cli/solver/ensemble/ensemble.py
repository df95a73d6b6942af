"""`evaluate`, the one way to plain solves, and how it spreads them over threads and ranks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from queue import Empty, Queue, SimpleQueue
from threading import Event, Thread
from time import monotonic

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.groups import even_groups
from ipm_cli.config.problem.memory import groups_that_fit
from ipm_cli.config.problem.problem import Problem
from ipm_cli.solver.ensemble.group import Group, GroupSolver
from ipm_cli.solver.ensemble.solutions import Message, Piece, Report, Solutions

# All ranks call it now and then, with a function for the number of points that are done.
WatchPoints = Callable[[Callable[[], float]], bool]

_FEWEST_CELLS = 16  # for each rank that shares a solve
_TICK = 0.05  # seconds between two exchanges of what the threads have sent
_MOST_WAITING, _MOST_BYTES = 16, 2**22  # of messages in the queue, and in one exchange


class Ensemble:
    """Every rank calls its methods. A group's values do not depend on who solves it."""

    def __init__(self, output: Path, ranks: Ranks, team: Team) -> None:
        self._output, self.ranks, self._team = output, ranks, team
        self._kept: list[Solutions] = []

    def new_solutions(self) -> Solutions:
        """Room for some, which lasts until `close`."""
        self._kept.append(Solutions(self._output))
        return self._kept[-1]

    def evaluate(
        self,
        points: Floats | Sequence[Group],
        level: Problem,
        watch: WatchPoints,
        plans: Sequence[list[float]] = (),
        into: Solutions | None = None,
        is_thorough: bool = False,
    ) -> Solutions:
        """The deterministic scheme of a level at some points, which may come in their groups.

        It follows the `plans` of another run's steps. If `watch` stops it, reports are missing.
        If it `is_thorough`, the reports also have the findings that only a result needs.
        """
        groups = points if isinstance(points, Sequence) else _grouped(points, level)
        solutions, ranks = into or self.new_solutions(), self.ranks
        solver = GroupSolver(
            level, plans, is_thorough, ranks, self._team, solutions.add, lambda *_: True
        )
        threads = min(ranks.everyones(min(groups_that_fit(level, ranks), self._team.size)))
        is_small = ranks.size > 1 and level.model.grid.cells < _FEWEST_CELLS * ranks.size
        workers = threads * ranks.size
        if is_small or (
            level.config.scheme.sampled
            and 1 < workers <= len(groups)
            and 2 * threads > self._team.size
        ):
            _Pool(solver, solutions, max(threads, 1)).solve(groups, watch)
        else:
            self._in_turn(solver, solutions, groups, watch)
        return solutions

    def _in_turn(
        self, solver: GroupSolver, solutions: Solutions, groups: Sequence[Group], watch: WatchPoints
    ) -> None:
        """All threads and ranks share the cells of one group after another."""
        done = 0

        def may_go_on(group: Group, share: float) -> bool:
            return watch(lambda: done + share * group.wanted)

        for group in groups:
            report = solver._replace(may_go_on=may_go_on).solve(group)
            if self.ranks.leads:
                solutions.add(report)
            if isinstance(report, Report) and report.stop == "interrupted":
                break
            done += group.wanted

    def close(self) -> None:
        """Remove all solutions."""
        for solutions in self._kept:
            solutions.close()


def _grouped(points: Floats, level: Problem) -> list[Group]:
    each = enumerate(even_groups(0, len(points), level.model.grid.cells))
    return [Group(number, points[some], len(some)) for number, some in each]


class _Pool:
    """Each thread solves whole groups. The calling one alone talks to other ranks and the disk."""

    def __init__(self, solver: GroupSolver, solutions: Solutions, threads: int) -> None:
        self._ranks, self._solutions, self._threads = solver.ranks, solutions, threads
        self._outbox: Queue[Message | None] = Queue(_MOST_WAITING)  # None ends a thread
        self._solver = solver._replace(
            ranks=Ranks(), team=Team(), send=self._outbox.put, may_go_on=self._may_go_on
        )
        self._waiting: SimpleQueue[Group | None] = SimpleQueue()
        self._stopped, self._running = Event(), 0
        self._done: dict[int, float] = {}
        self._errors: dict[int, Exception] = {}

    def _may_go_on(self, group: Group, share: float) -> bool:
        self._done[group.number] = share * group.wanted
        return not self._stopped.is_set()

    def _work(self) -> None:
        for group in iter(self._waiting.get, None):
            try:
                report = self._solver.solve(group)
                if isinstance(report, Report):
                    seconds = report.findings.solver_seconds / (self._threads * self._ranks.size)
                    report = report._replace(
                        findings=replace(report.findings, solver_seconds=seconds)
                    )
                self._outbox.put(report)
                self._done[group.number] = group.wanted
            except Exception as error:  # raised again by the caller
                self._errors[group.number] = error
            if self._stopped.is_set() or self._errors:
                break
        self._outbox.put(None)

    def _collected(self) -> list[Message]:
        """What the threads send within a tick. A single process need not wait for others."""
        found, size, until = [], 0, monotonic() + _TICK
        with suppress(Empty):
            while size < _MOST_BYTES and (self._running or self._ranks.size > 1):
                if (message := self._outbox.get(timeout=max(until - monotonic(), 0))) is None:
                    self._running -= 1
                    continue
                found.append(message)
                size += message.values.nbytes if isinstance(message, Piece) else 0
        return found

    def solve(self, groups: Sequence[Group], watch: WatchPoints) -> None:
        """The largest groups go first, each to the rank that has had least."""
        ranks, loads = self._ranks, [0] * self._ranks.size
        for group in sorted(groups, key=lambda group: -len(group.points)):
            rank = loads.index(min(loads))
            loads[rank] += len(group.points)
            if rank == ranks.rank:
                self._waiting.put(group)
        self._running = self._threads
        for _ in range(self._threads):
            self._waiting.put(None)
            Thread(target=self._work, daemon=True).start()
        try:
            while ranks.sums(self._running)[0]:
                if not self._stopped.is_set() and not watch(self._points_done):
                    self._stopped.set()
                ranks.consume(zip(chain(*ranks.gathered(self._collected()))), self._solutions.add)
                if ranks.sums(len(self._errors))[0]:
                    self._stopped.set()
        finally:
            self._stopped.set()
            while self._running:
                self._collected()
        ranks.together(self._raise_first)

    def _points_done(self) -> float:
        return sum(self._ranks.everyones(sum(self._done.copy().values())))

    def _raise_first(self) -> None:
        if self._errors:
            raise self._errors[min(self._errors)]
