"""Threads that share out a list of cells.

They are plain Python threads around kernels that release the GIL. Numba's own threading layers
are not used: they differ by machine, and some cannot live beside worker processes or MPI.
"""

import os
from collections.abc import Callable
from itertools import accumulate
from queue import SimpleQueue
from threading import Thread
from time import perf_counter, thread_time
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from ipm_cli.base.arrays import Ints
from ipm_cli.base.compiled.jit import inlined, kernel

Outcome = TypeVar("Outcome")

# Handing work to a thread takes about as long as this many floating-point operations.
_LEAST_SHARE = 500_000
_LEAST_OF_A_PART = 0.25  # what a thread gets of its even share, however slow it has been
# Counted in system calls, each a fraction of a microsecond:
_PATIENCE = 3000  # before a waiting thread goes to sleep
_UNTIL_A_KERNEL, _UNTIL_A_WAIT = 150, 20  # how long the sender of a message still holds the GIL

# In seconds: the loss that brings a pause, and the most savings that can make up for a loss
_DEBT, _CREDIT = 0.002, 0.05
_PAUSE, _LONGEST_PAUSE = 20, 4.0  # the first is a multiple of what was lost


def _system_call(name: str) -> Any:
    return types.ExternalFunction(name, types.int32()) if hasattr(os, name) else inlined(lambda: 0)


# The second only passes time. On a busy machine, each offer of the core costs milliseconds.
_offer_core, _dawdle = _system_call("sched_yield"), _system_call("getppid")


@kernel
def _watch(counter: Ints, old: int, delay: int) -> None:
    """Return soon after the counter has moved on, or when patience ends."""
    for _ in range(_PATIENCE):
        if counter[0] != old:
            break
        _offer_core()
    for _ in range(delay):
        _dawdle()


@intrinsic
def _count_up(_: Any, counters: Any, index: Any) -> Any:
    """counters[index] += 1, in one step that no other thread can split. Returns the old value."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(counters)(context, builder, values[0]).data
        return builder.atomic_rmw(
            "add", builder.gep(data, values[1:]), values[1].type(1), "monotonic"
        )

    return types.int64(counters, types.int64), generate


class Tickets(NamedTuple):
    """A list of uneven tasks. A thread begins with its own part, and then helps with the others."""

    tasks: Ints
    taken: Ints  # so far, of each thread's part; a row fills a cache line
    member: int


@inlined
def next_task(tickets: Tickets) -> int:
    """One that no thread has taken; or −1."""
    count, members = len(tickets.tasks), len(tickets.taken)
    for turn in range(members):
        part = (tickets.member + turn) % members
        place = count * part // members + _count_up(tickets.taken, part * tickets.taken.shape[1])
        if place < count * (part + 1) // members:
            return tickets.tasks[place]
    return -1


class _Mailbox:
    """A queue whose reader stays awake, since a sleeping core can take a whole stage to wake.

    Asking for the GIL while the sender holds it would put the reader to sleep too, hence the delay.
    """

    def __init__(self, delay: int) -> None:
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._sent, self._taken, self._delay = np.zeros(1, dtype=np.int64), 0, delay

    def put(self, message: Any) -> None:
        self._queue.put(message)
        self._sent[0] += 1

    def get(self) -> Any:
        if self._queue.empty():
            _watch(self._sent, self._taken, self._delay)
        self._taken += 1
        return self._queue.get()


def _timed(work: Callable[..., Outcome], *arguments: Any) -> tuple[Outcome, float]:
    """With the seconds for which this thread has had a core meanwhile."""
    began = thread_time()
    return work(*arguments), thread_time() - began


def _evened(shares: list[float], seconds: list[float]) -> list[float]:
    """Halfway to those that would have taken equally long, since cells and cores both differ."""
    rates = [share / max(time, 1e-6) for share, time in zip(shares, seconds, strict=True)]
    whole, least = sum(rates), _LEAST_OF_A_PART / len(shares)
    found = [
        max((share + rate / whole) / 2, least) for share, rate in zip(shares, rates, strict=True)
    ]
    return [share / sum(found) for share in found]


def _serve(tasks: _Mailbox, outcomes: _Mailbox) -> None:
    for work, *arguments in iter(tasks.get, None):
        try:
            outcomes.put(_timed(work, *arguments))
        except Exception as error:  # raised again by the caller
            outcomes.put((error, 0.0))


class Team:
    """The calling thread and up to `size - 1` helpers, which start when first needed.

    When other programs hold the cores, every stage waits for a thread that has none. So the team
    keeps an account of the time that sharing saves, and works alone for a while after a loss.
    """

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._helpers: list[tuple[_Mailbox, _Mailbox]] = []
        self._saved = self._pause = self._alone_until = 0.0
        self._shares: dict[Any, list[float]] = {}  # of the cells, for each kind of work

    def load_kernels(self) -> None:
        """Compile or load the one in which threads wait for each other."""
        if self.size > 1:
            _watch(np.ones(1, dtype=np.int64), 0, 0)

    def would_share(self, cost: int) -> bool:
        """Whether work of so many operations is worth a second thread now."""
        return self.size > 1 and cost >= 2 * _LEAST_SHARE and perf_counter() >= self._alone_until

    def _book(self, saved: float) -> None:
        self._saved = min(self._saved + saved, _CREDIT)
        if self._saved == _CREDIT:
            self._pause = 0.0
        elif self._saved < -_DEBT:
            self._pause = min(max(2 * self._pause, -_PAUSE * self._saved), _LONGEST_PAUSE)
            self._saved, self._alone_until = 0.0, perf_counter() + self._pause

    def _members(self, count: int, cost: int) -> int:
        if count < 2 or not self.would_share(count * cost):
            return 1
        return min(self.size, count, count * cost // _LEAST_SHARE)

    def _at_once(
        self, work: Callable[..., Outcome], each: list[tuple[Any, ...]]
    ) -> tuple[list[Outcome], list[float]]:
        """Call it on a thread for `each` list of arguments. Also returns each one's seconds."""
        while len(self._helpers) < len(each) - 1:
            self._helpers.append((_Mailbox(_UNTIL_A_KERNEL), _Mailbox(_UNTIL_A_WAIT)))
            Thread(target=_serve, args=self._helpers[-1], daemon=True).start()
        helpers, began = self._helpers[: len(each) - 1], perf_counter()
        for (tasks, _), arguments in zip(helpers, each[1:], strict=True):
            tasks.put((work, *arguments))
        found = [_timed(work, *each[0]), *(done.get() for _, done in helpers)]
        outcomes, seconds = map(list, zip(*found, strict=True))
        self._book(sum(seconds) - (perf_counter() - began))
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes, seconds

    def share(self, work: Callable[[Ints, int], Outcome], cells: Ints, cost: int) -> list[Outcome]:
        """Call `work(part, member)` on consecutive parts of `cells`, of `cost` operations each."""
        if (members := self._members(len(cells), cost)) == 1:
            return [work(cells, 0)]
        shares = self._shares.setdefault((work.__code__, members), [1 / members] * members)
        ends, spare = enumerate(accumulate(shares, initial=0.0)), len(cells) - members
        cuts = [member + round(spare * end) for member, end in ends]  # none is empty
        parts = [(cells[cuts[member] : cuts[member + 1]], member) for member in range(members)]
        outcomes, seconds = self._at_once(work, parts)
        shares[:] = _evened(shares, seconds)
        return outcomes

    def deal(self, work: Callable[[Tickets], Outcome], tasks: Ints, cost: int) -> list[Outcome]:
        """Like `share`, for a kernel that asks for its `next_task` until none is left."""
        taken = np.zeros((members := self._members(len(tasks), cost), 8), dtype=np.int64)
        if members == 1:
            return [work(Tickets(tasks, taken, 0))]
        return self._at_once(work, [(Tickets(tasks, taken, k),) for k in range(members)])[0]

    def dismiss(self) -> None:
        """End the helper threads."""
        for tasks, _ in self._helpers:
            tasks.put(None)
        self._helpers.clear()
