"""The processes of one run: a single one, or the ranks that `mpiexec` started."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ipm_cli.errors import Fault, InputError, StorageError

Outcome = TypeVar("Outcome")

# How launchers announce the number of ranks and this process's own: MPICH and Intel, Open MPI.
_LAUNCHERS = (("PMI_SIZE", "PMI_RANK"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"))


class Ranks:
    """One process. Each method is collective: with MPI, every rank must call it."""

    rank = 0
    size = 1
    on_this_machine = 1

    @property
    def leads(self) -> bool:
        """Whether this is the rank that prints and writes files."""
        return self.rank == 0

    def share(self, count: int) -> slice:
        """This rank's consecutive part of `count` things."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def everyones(self, value: Outcome) -> list[Outcome]:
        """Every rank's value, on every rank."""
        return [value]

    def gathered(self, value: Outcome) -> list[Outcome]:
        """Every rank's value on the leading rank; nothing on the others."""
        return [value]

    def sums(self, *counts: int) -> list[int]:
        """Each count, summed over the ranks."""
        return list(counts)

    def shift(self, sent: np.ndarray, to: int | None, into: np.ndarray, source: int | None) -> None:
        """Send one array to a rank while receiving another. None stands for no rank."""
        if source is not None:
            into[:] = sent

    def abort(self, status: int) -> None:
        """End all other ranks, which may be waiting for this one."""

    def together(self, action: Callable[[], Outcome]) -> Outcome:
        """Do something that may fail on some ranks only, so that it fails on all or on none."""
        failure: Exception | None = None
        try:
            outcome = action()
        except (InputError, StorageError) as error:
            failure = error
        for found in self.everyones(failure):
            if found is not None:
                raise found
        return outcome

    def on_leader(self, action: Callable[[], Outcome]) -> Outcome:
        """Do something on the leading rank alone, and give all ranks its outcome or its error."""
        outcome: Any = self.together(action if self.leads else lambda: None)
        return self.everyones(outcome)[0]


class MpiRanks(Ranks):
    """The ranks of MPI's world."""

    def __init__(self) -> None:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"  # helper threads never call MPI
        from mpi4py import MPI

        self._mpi, self.world = MPI, MPI.COMM_WORLD
        self.rank, self.size = self.world.rank, self.world.size
        self.on_this_machine = self.world.Split_type(MPI.COMM_TYPE_SHARED).size

    def everyones(self, value: Outcome) -> list[Outcome]:
        return self.world.allgather(value)

    def gathered(self, value: Outcome) -> list[Outcome]:
        return self.world.gather(value) or []

    def sums(self, *counts: int) -> list[int]:
        totals = np.array(counts, dtype=np.int64)
        self.world.Allreduce(self._mpi.IN_PLACE, totals)
        return totals.tolist()

    def shift(self, sent: np.ndarray, to: int | None, into: np.ndarray, source: int | None) -> None:
        to, source = (self._mpi.PROC_NULL if rank is None else rank for rank in (to, source))
        self.world.Sendrecv(sent, to, recvbuf=into, source=source)

    def abort(self, status: int) -> None:
        self.world.Abort(status)


def announced() -> tuple[int, int]:
    """The number of ranks and this process's rank, as the launcher's environment gives them."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            return int(os.environ[size]), int(os.environ.get(rank, "0"))
    return 1, 0


def launched_ranks() -> Ranks:
    """MPI's ranks under a launcher, else the single process. MPI is not loaded without need."""
    size, _ = announced()
    if size == 1 and "PMIX_RANK" not in os.environ:  # PMIx tells the size to MPI alone
        return Ranks()
    try:
        ranks = MpiRanks()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            Fault(
                f"started by an MPI launcher, but mpi4py cannot be loaded ({error})",
                'Run `pip install ".[mpi]"` in the ipm checkout, or start ipm without mpiexec.',
            )
        ) from None
    if size not in (1, ranks.size):
        raise InputError(
            Fault(
                f"the launcher started {size} ranks, but mpi4py sees {ranks.size}",
                "Use the mpiexec of the MPI library that mpi4py loads.",
            )
        )
    return ranks
