"""How this process was started: by which launcher, and which signals ask it to stop."""

import os
import re
import signal
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ALONE = "IPM_NO_MPI"  # when set, each process of a launch is a run of its own

# The variables for a process's rank and for the number of ranks. An mpiexec within a Slurm job
# passes on Slurm's variables as well, so the first pair that is present counts.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "PMIx"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE", "PMI"),  # MPICH, Intel MPI, srun --mpi=pmi2
    ("PMI_ID", "PMI_SIZE", "PMI"),  # mpiexec -pmi-port
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS", "PMIx"),  # srun --mpi=pmix
)

_SERVERS = ("PMIX_NAMESPACE", "PMI_PORT")
_CONNECTION = (*_SERVERS, "PMI_FD")


class Launch(NamedTuple):
    """What the environment announces. A launcher may tell the `size` to MPI alone."""

    rank: int = 0
    size: int | None = 1
    protocol: str = ""  # by which MPI can reach the launcher: "PMI", "PMIx" or none


def _count(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _is_taken(rank: str) -> bool:
    """Whether this process only inherited its rank, from an MPI program. Only Linux tells."""
    own = {os.fsencode(f"{n}={os.environ[n]}") for n in (rank, *_CONNECTION) if n in os.environ}
    parent = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while own <= set((parent / "environ").read_bytes().split(b"\0")):  # up to the launcher
            if re.search(rb"/libmpi(ch)?[._]", (parent / "maps").read_bytes()):
                return True
            fields = (parent / "stat").read_bytes().rpartition(b")")[2].split()
            parent = parent.with_name(fields[1].decode())
    return False


def announced() -> Launch:
    """This process's place in a launch, found without loading MPI."""
    if os.environ.get(ALONE, "0") not in ("", "0"):
        return Launch()
    for rank, size, protocol in _LAUNCHERS:
        own, count = _count(rank), _count(size)
        # A rank with neither a size nor a server was left behind by some other launch.
        if own is not None and (count or any(name in os.environ for name in _SERVERS)):
            return Launch() if _is_taken(rank) else Launch(own, count, protocol)
    # SLURM_NTASKS would not do: a batch script has it too, and is one process.
    if tasks := _count("SLURM_STEP_NUM_TASKS"):
        return Launch(_count("SLURM_PROCID") or 0, tasks)
    return Launch()


def stop_signals() -> list[signal.Signals]:
    """The signals that ask for a checkpoint and an end. Under nohup, SIGHUP stays ignored."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if os.name == "posix":
        numbers.append(signal.SIGUSR1)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
    return numbers
