"""How this process was started: by which launcher, and which signals ask it to stop."""

import os
import signal
from typing import NamedTuple

ALONE = "IPM_NO_MPI"  # when set, each process of a launch is a run of its own

# The variables for a process's rank and for the number of ranks. An mpiexec within a Slurm job
# passes on Slurm's variables as well, so the first pair that is present counts.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "PMIx"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE", "PMI"),  # MPICH, Intel MPI, srun --mpi=pmi2
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS", "PMIx"),  # srun --mpi=pmix
)


class Launch(NamedTuple):
    """What the environment announces. PMIx may tell the `size` to MPI alone."""

    rank: int = 0
    size: int | None = 1
    protocol: str = ""  # by which MPI can reach the launcher: "PMI", "PMIx" or none


def _count(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def announced() -> Launch:
    """This process's place in a launch, found without loading MPI."""
    if os.environ.get(ALONE, "0") not in ("", "0"):
        return Launch()
    for rank, size, protocol in _LAUNCHERS:
        own, count = _count(rank), _count(size)
        # A rank with neither a size nor a PMIx server was left behind by some other launch.
        if own is not None and (count or "PMIX_NAMESPACE" in os.environ):
            return Launch(own, count, protocol)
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
