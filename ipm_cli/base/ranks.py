"""The processes of one run: a single one, or the ranks that `mpiexec` started."""

import os
import stat
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from ipm_cli.base.errors import Fault, InputError, StorageError
from ipm_cli.base.launch import ALONE, Launch, announced

Outcome = TypeVar("Outcome")

_MOST_DIFFERENCES = 5
_OWN_LAUNCHER = "Use the mpiexec of the MPI library that mpi4py loads"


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

    def greatest(self, *values: float) -> list[float]:
        """The greatest of each value over the ranks."""
        return list(values)

    def exact_sum(self, terms: np.ndarray, count: int) -> np.ndarray:
        """Over the second axis and the ranks, which have `count` terms in all.

        The terms become whole numbers, which add up alike in any order and on any ranks.
        """
        if count == self.size == 1:
            return terms[:, 0]
        if count == 1:
            return np.concatenate(self.everyones(terms), axis=1)[:, 0]
        largest = np.max(self.everyones(np.abs(terms).max(axis=1, initial=1e-280)), axis=0)
        with np.errstate(all="ignore"):
            unit = np.ldexp(1.0, np.frexp(largest)[1] + count.bit_length() - 62)
            whole = np.rint(terms / unit[:, None]).astype(np.int64).sum(axis=1)
            return np.sum(self.everyones(whole), axis=0) * unit + 0 * largest  # NaN must show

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

    def while_sending(self, pieces: Iterator[Any], store: Callable[[], None]) -> None:
        """Run `store`, which reads the pieces, on the leading rank, while the others send them."""

        def store_or_send() -> None:
            try:
                if self.leads:
                    store()
            finally:
                for _ in pieces:  # also after a full disk, so that no rank is left waiting
                    pass

        self.together(store_or_send)

    def consume(self, pieces: Iterator[tuple[Any, ...]], use: Callable[..., None]) -> None:
        """The same for a function that takes one piece after another."""

        def store() -> None:
            for piece in pieces:
                use(*piece)

        self.while_sending(pieces, store)

    def require_same(self, settings: Mapping[str, object]) -> None:
        """Refuse ranks that were given different work. They would mix their results, or hang."""
        own = {key: repr(value) for key, value in settings.items()}
        first = self.on_leader(lambda: own)

        def compare() -> None:
            differing = [key for key in first | own if own.get(key) != first.get(key)]
            faults = [
                Fault(
                    f"rank 0 has {first.get(key, 'no value'):.80}, "
                    f"but rank {self.rank} has {own.get(key, 'no value'):.80}",
                    "Start all ranks with the same command and the same files.",
                    key,
                )
                for key in differing[:_MOST_DIFFERENCES]
            ]
            if faults:
                raise InputError(*faults)

        self.together(compare)


class MpiRanks(Ranks):
    """The ranks of MPI's world."""

    def __init__(self, mpi: Any) -> None:
        if not mpi.Is_initialized():
            mpi.Init_thread(mpi.THREAD_FUNNELED)  # helper threads never call MPI
        self._mpi, self.world = mpi, mpi.COMM_WORLD
        self.rank, self.size = self.world.rank, self.world.size
        self.on_this_machine = self.world.Split_type(mpi.COMM_TYPE_SHARED).size

    def everyones(self, value: Outcome) -> list[Outcome]:
        return self.world.allgather(value)

    def gathered(self, value: Outcome) -> list[Outcome]:
        return self.world.gather(value) or []

    def sums(self, *counts: int) -> list[int]:
        totals = np.array(counts, dtype=np.int64)
        self.world.Allreduce(self._mpi.IN_PLACE, totals)
        return totals.tolist()

    def greatest(self, *values: float) -> list[float]:
        found = np.array(values)
        self.world.Allreduce(self._mpi.IN_PLACE, found, self._mpi.MAX)
        return found.tolist()

    def shift(self, sent: np.ndarray, to: int | None, into: np.ndarray, source: int | None) -> None:
        to, source = (self._mpi.PROC_NULL if rank is None else rank for rank in (to, source))
        self.world.Sendrecv(sent, to, recvbuf=into, source=source)

    def abort(self, status: int) -> None:
        self.world.Abort(status)


def launched_ranks() -> Ranks:
    """MPI's ranks under a launcher, else the single process. MPI is not loaded without need."""
    launch = announced()
    if launch.size == 1:
        return Ranks()
    if not launch.protocol:
        raise _refusal(launch, "srun has not connected them", "Use srun --mpi=pmix or --mpi=pmi2")
    if _is_cut_off():
        problem = "the program that started it has closed its connection to the launcher"
        raise _refusal(launch, problem, "Let mpiexec start ipm itself")
    try:
        mpi = _library(launch)
    except InputError:
        if launch.size is None and launch.rank == 0:
            return Ranks()  # it may be the only one, and any other refuses
        raise
    ranks = MpiRanks(mpi)
    if ranks.size != (launch.size or ranks.size) or ranks.size <= launch.rank:
        raise _refusal(launch, f"mpi4py sees {ranks.size}", _OWN_LAUNCHER)
    return ranks


def _is_cut_off() -> bool:
    """Whether the launcher's socket is gone, as in a subprocess. MPI would abort the process."""
    if not (descriptor := os.environ.get("PMI_FD", "")).isdecimal():
        return False
    try:
        return not stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except (OSError, OverflowError):
        return True


def _library(launch: Launch) -> Any:
    """mpi4py's module, not yet started: MPI aborts the process if it cannot reach the launcher."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason, *_ = str(error).split("\n")
        remedy = 'Run `pip install ".[mpi]"` in the ipm checkout'
        raise _refusal(launch, f"mpi4py cannot be loaded ({reason})", remedy) from None
    lacks_pmix = MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
    if launch.protocol == "PMIx" and lacks_pmix:
        raise _refusal(launch, "mpi4py loads an MPICH without this launcher's PMIx", _OWN_LAUNCHER)
    return MPI


def _refusal(launch: Launch, problem: str, remedy: str) -> InputError:
    return InputError(
        Fault(
            f"this is rank {launch.rank} of {launch.size or 'several'}, but {problem}",
            f"{remedy}, or start one process. For separate runs with their own outputs, "
            f"set {ALONE}=1.",
        )
    )
