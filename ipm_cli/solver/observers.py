"""Observers: whatever the time loop calls besides the stepper."""

from collections.abc import Callable, Iterable
from typing import Any

from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays


class Observer:
    """Every rank calls each method. An observer saves and restores its own state."""

    @property
    def room(self) -> int:
        """The most steps that may be taken before it is called again."""
        return 1024

    def load_kernels(self) -> None:
        """Compile or load all that it will call."""

    def start(self) -> None:
        """Take the initial state, unless the run is resumed."""

    def may_go_on(self) -> bool:
        """Before a step. All ranks must agree."""
        return True

    def passed(self, times: Iterable[float]) -> None:
        """Note the steps before the last of several that the stepper has taken at once."""

    def after_step(self, step: Step, time: float) -> None:
        """Take the state that a step has left."""

    def at_output_time(self) -> None:
        """The same, at a time that the config asks for."""

    def arrays(self, per_cell: bool) -> Arrays:
        """Those of its state: with a row per cell, or else the others."""
        return {}

    def totals(self) -> dict[str, Any]:
        """The rest of its state, as plain numbers."""
        return {}

    def restore(self, totals: dict[str, Any]) -> None:
        """Continue from the `totals` of all, once its `arrays` are filled."""


class Watched(Observer):
    """Asks a function before each step."""

    def __init__(self, may_go_on: Callable[[], bool]) -> None:
        self._ask = may_go_on

    def may_go_on(self) -> bool:
        return self._ask()
