"""The solve of a run, as the run sees it: one simulation of all nodes, or groups of samples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

from ipm_cli.config.problem.problem import Problem
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.outcome import Failure, Progress, Stop
from ipm_cli.solver.record import Record

# All ranks call it between steps, with a function for the progress. It tells whether to go on.
Watch = Callable[[Callable[[], Progress]], bool]


class Solve(ABC):
    """Every rank calls each method."""

    problem: Problem
    needed_finest = True  # whether a cell has ever needed all the nodes of some variable
    plans: Sequence[list[float]] = ()  # of its steps, if all nodes have taken the same

    @abstractmethod
    def resume(self, stored: Snapshots) -> str | None:
        """Take over a checkpoint, and say how far it had come. None if it is of no use."""

    @abstractmethod
    def run(self, watch: Watch) -> Stop:
        """Go on to the end, unless something stops it."""

    @abstractmethod
    def counts(self) -> Findings:
        """Those findings that need no snapshot."""

    @abstractmethod
    def conclude(self, failure: Failure | None = None) -> Record:
        """The result, once `run` has ended."""

    @property
    @abstractmethod
    def done(self) -> int:
        """A count that rises whenever a checkpoint would hold more; −1 if it would be empty."""

    @property
    def has_finished_parts(self) -> bool:
        """Whether a checkpoint is of use after a failure."""
        return False

    @abstractmethod
    def save_checkpoint(self, path: Path, precious: bool) -> Findings:
        """Write one, which opens as a result too."""

    @abstractmethod
    def close(self) -> None:
        """Free its files and arrays."""
