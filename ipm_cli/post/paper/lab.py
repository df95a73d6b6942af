"""Where experiments run: shipped configs with overrides, through the code of `ipm run`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from matplotlib.figure import Figure

from ipm_cli.base.examples import example_path
from ipm_cli.config import Config, load_config
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.post.paper.findings import Picture
from ipm_cli.post.plots.style import save_figure
from ipm_cli.post.plots.views import View
from ipm_cli.probability.ranges import Range
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.outcome import Outcome
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.convergence import converge

Overrides = Mapping[str, Any]


class UnfinishedError(RuntimeError):
    """A run that the paper completes has stopped early."""


class Run(NamedTuple):
    """A finished run, and its result."""

    outcome: Outcome
    view: View

    @property
    def data(self) -> Range:
        """The range of the initial and boundary data."""
        return cast(ScalarProblem, self.outcome.problem).data


@dataclass(frozen=True)
class Lab:
    """Runs and saves under one folder. `common` overrides apply to every run."""

    folder: Path
    controls: Controls = field(default_factory=Controls)
    on_task: Callable[[str], None] = lambda _: None
    common: Overrides = field(default_factory=dict)

    def config(self, example: str, overrides: Overrides) -> Config:
        """A shipped config with overrides. The experiments measure their own errors in ξ."""
        unchecked = {"output.check_points": 0}
        return load_config(example_path(example), {**overrides, **unchecked, **self.common})

    def attempt(self, example: str, label: str, overrides: Overrides) -> Outcome:
        """A run that may lose realizability."""
        self._begin(example)
        controls = replace(self.controls, checkpoints=False)  # nothing would resume one
        outcome = run(self.config(example, overrides), self._path(example, label), controls)
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        return outcome

    def solve(self, example: str, label: str, overrides: Overrides, snapshot: int = -1) -> Run:
        """A run that must finish."""
        outcome = self.attempt(example, label, overrides)
        if outcome.failure or not outcome.output:
            raise UnfinishedError(f"{label}: {outcome.status} after {outcome.steps} steps")
        return Run(outcome, View(Snapshots(outcome.output), label, snapshot))

    def study(
        self, example: str, label: str, overrides: Overrides, cells: Sequence[int]
    ) -> dict[str, Any]:
        """The record of a convergence study that must finish."""
        self._begin(example)
        folder = self._path(example, label).with_suffix("")
        record = converge(self.config(example, overrides), cells, folder, self.controls)
        if stopped := record["stopped"]:
            if stopped["status"] == "interrupted":
                raise KeyboardInterrupt
            raise UnfinishedError(f"{label}: {stopped['status']} after {stopped['steps']} steps")
        return record

    def picture(self, number: str, figure: Figure, caption: str) -> Picture:
        """Save the counterpart of the paper's figure with this number."""
        self._begin(f"figure {number}")
        path = self.folder / f"figure_{number}.png"
        save_figure(figure, path)
        return Picture(path, f"Figure {number}. {caption}")

    def _path(self, example: str, label: str) -> Path:
        words = label.translate(str.maketrans({"Δ": "delta_", "τ": "tau", "γ": "gamma"}))
        return self.folder / "results" / f"{example}_{re.sub(r'[^A-Za-z0-9.+-]+', '_', words)}.nc"

    def _begin(self, task: str) -> None:
        if self.controls.should_stop():
            raise KeyboardInterrupt
        self.on_task(task)
