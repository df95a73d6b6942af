"""Threads that share out a list of cells.

They are plain Python threads around kernels that release the GIL. Numba's own threading layers
are not used: they differ by machine, and some cannot live beside worker processes or MPI.
"""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from ipm_cli.arrays import Ints

Outcome = TypeVar("Outcome")

# Waking a thread takes about as long as this many floating-point operations.
_LEAST_SHARE = 500_000


def _serve(tasks: SimpleQueue[Any], outcomes: SimpleQueue[Any]) -> None:
    for work, *arguments in iter(tasks.get, None):
        try:
            outcomes.put(work(*arguments))
        except Exception as error:  # raised again by the caller
            outcomes.put(error)


class Team:
    """The calling thread and up to `size - 1` helpers, which start when first needed."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._helpers: list[tuple[SimpleQueue[Any], SimpleQueue[Any]]] = []

    def would_share(self, cost: int) -> bool:
        """Whether work of so many operations is worth a second thread."""
        return self.size > 1 and cost >= 2 * _LEAST_SHARE

    def share(self, work: Callable[[Ints, int], Outcome], cells: Ints, cost: int) -> list[Outcome]:
        """Call `work(part, member)` on consecutive parts of `cells`, of `cost` operations each."""
        count = len(cells)
        members = min(self.size, count * cost // _LEAST_SHARE)
        if members < 2:
            return [work(cells, 0)]
        while len(self._helpers) < members - 1:
            self._helpers.append((SimpleQueue(), SimpleQueue()))
            Thread(target=_serve, args=self._helpers[-1], daemon=True).start()
        helpers = self._helpers[: members - 1]
        for member, (tasks, _) in enumerate(helpers, 1):
            part = cells[count * member // members : count * (member + 1) // members]
            tasks.put((work, part, member))
        outcomes = [work(cells[: count // members], 0)] + [done.get() for _, done in helpers]
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def dismiss(self) -> None:
        """End the helper threads."""
        for tasks, _ in self._helpers:
            tasks.put(None)
        self._helpers.clear()
