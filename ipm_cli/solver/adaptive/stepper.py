"""The stages of a step when each cell has a rule of its own. Closing is then the identity."""

from collections.abc import Callable
from typing import Any

from ipm_cli.results.file_format import EFFORT
from ipm_cli.solver.adaptive.cells import AdaptiveCells
from ipm_cli.solver.stepper import Step, Stepper
from ipm_cli.solver.subdomain import Arrays


class AdaptiveStepper(Stepper):
    """What a scalar and a system share."""

    cells: AdaptiveCells
    _steps = 0

    def _finish(self, step: Step, index: int, stages: int) -> None:
        cells = self.cells
        cells.exchange(cells.pools.states[cells.plan(index, stages, 0)[2]], cells.components)
        if index + 1 == stages:
            cells.turn(step.span)
            self._steps = step.number + step.span - 1
            cells.after(step)

    @property
    def idle_seconds(self) -> float:
        return self.cells.idle_seconds

    @property
    def iterations(self) -> int:
        return 0

    def needed_finest(self) -> bool:
        return self.cells.needed_finest()

    def effort(self, fields: Arrays) -> Arrays:
        return {name: fields[name] for name in EFFORT}

    def load(self, loader: Callable[[str, Any], None], totals: dict[str, Any]) -> None:
        self.cells.load(loader, totals["looked_at"])
        self._steps, own = totals["clock"]["steps"], self.cells.arrays()
        for name, array in self.arrays().items():
            if name not in own:
                loader(name, array)
