"""What every checkpoint shares: its place, and the settings that must not change for a resume."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.storage import beside
from ipm_cli.base.text import interval
from ipm_cli.config import Config
from ipm_cli.config.problem.problem import Problem
from ipm_cli.results.file_format import CHECKPOINT_GROUP, FORMAT_VERSION
from ipm_cli.results.stored import Snapshots

# Settings that no stored number depends on.
_FREE = (
    "output.path",
    "output.checkpoint_seconds",
    "optimizer.max_iterations",
    "time.max_steps",
    "labels",
    "sweep",
    "variant",
)
# These act once the solve has ended.
_AFTERWARDS = ("output.check_points", "output.grid_check", "output.errors", "output.reference")
# Keys whose default may depend on the problem, with the value that it once always had.
_PLAIN_DEFAULTS = {"degree": 4, "quadrature": "gauss"}
_REMEDY = "Restore that value to resume, or leave out --resume to start again."


def checkpoint_path(output: Path) -> Path:
    """Where the checkpoint of a result lies."""
    return beside(output, ".checkpoint.nc")


def defining_settings(config: Config, version: int = FORMAT_VERSION) -> str:
    """The config as a format version writes it, without the settings that are free to change."""
    config = config.with_overrides(dict.fromkeys(_FREE))
    if version > 1:
        return config.to_toml()
    text = re.sub(r"(?m)^(sobol = true|errors = true|check_points = 16)\n", "", config.to_toml())
    named = "quadrature" in config.moments.model_fields_set
    return text if named else text.replace('quadrature = "auto"', 'quadrature = "gauss"')


def changes(stored: Snapshots, config: Config) -> list[Fault]:
    """The settings in which a config is another problem than a stored one."""
    free = _FREE + _AFTERWARDS + ("output.sobol",) * (stored.file.version == 1)
    free += ("scheme.scrambles",) * (config.scheme.sampled and has_a_clock(stored))
    differences = (
        each for each in config.differences(stored.config) if not each[0].startswith(free)
    )
    return [_change(config, *each) for each in differences]


def _change(config: Config, key: str, new: object, old: object) -> Fault:
    if file := config.files.get(key):
        remedy = "Restore that file to resume, or leave out --resume to start again."
        return Fault(
            "its contents are not those that the checkpoint was made with", remedy, key, file[0]
        )
    return Fault(
        f"the checkpoint has {'no value' if old is None else str(old)[:80]}", _REMEDY, key, new
    )


def as_begun(config: Config, stored: Snapshots) -> Config:
    """A config that leaves its rule and degree open goes on with those that the run began with."""
    kept = {
        f"moments.{key}": value
        for key, value in _PLAIN_DEFAULTS.items()
        if key not in config.moments.model_fields_set
        and getattr(stored.config.moments, key) == value
    }
    if config.scheme.sampled and has_a_clock(stored):  # such a release knew one scramble only
        kept["scheme.scrambles"] = 1
    return config.with_overrides(kept)


def refuse_other_bounds(stored: Snapshots, problem: Problem) -> None:
    """The multipliers of a checkpoint mean nothing between other bounds."""
    noise = 1e-6 * problem.quantities[0].size
    if not (problem.entropy and problem.bounds):
        return
    if not np.allclose(stored.header.bounds, problem.bounds, 0, noise):
        bounds = interval(*stored.header.bounds)
        text = f"its bounds {bounds} are not those that the data are now found to have"
        raise InputError(Fault(text, "Leave out --resume, to start again."), file=stored.path)


@contextmanager
def opened_state(stored: Snapshots) -> Iterator[tuple[Any, dict[str, Any]]]:
    """A checkpoint's own group of arrays, and its plain numbers."""
    with stored.file.opened() as dataset:
        if CHECKPOINT_GROUP not in dataset.groups:
            fault = Fault("the file is a result, not a checkpoint", "Leave out --resume.")
            raise InputError(fault, file=stored.path)
        yield dataset[CHECKPOINT_GROUP], json.loads(dataset[CHECKPOINT_GROUP].totals)


def has_a_clock(stored: Snapshots) -> bool:
    """Whether all its nodes stand at one time. Earlier releases solved samples so too."""
    with stored.file.opened() as dataset:
        state = dataset.groups.get(CHECKPOINT_GROUP)
        return state is not None and "clock" in json.loads(state.totals)
