"""Checkpoints: a result up to the present time, plus all that the next step depends on."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.storage import beside
from ipm_cli.base.text import interval
from ipm_cli.config import Config
from ipm_cli.config.problem.notes import warnings_on
from ipm_cli.results.file_format import CHECKPOINT_GROUP, FORMAT_VERSION, add_array
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.system.sources import ACCOUNT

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
_AFTERWARDS = ("output.check_points", "output.errors", "output.reference")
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
    return [
        Fault(
            f"the checkpoint has {'no value' if old is None else str(old)[:80]}", _REMEDY, key, new
        )
        for key, new, old in config.differences(stored.config)
        if not key.startswith(free)
    ]


def as_begun(config: Config, stored: Snapshots) -> Config:
    """A config that leaves its rule and degree open goes on with those that the run began with."""
    kept = {
        f"moments.{key}": value
        for key, value in _PLAIN_DEFAULTS.items()
        if key not in config.moments.model_fields_set
        and getattr(stored.config.moments, key) == value
    }
    return config.with_overrides(kept)


def save_checkpoint(recorder: Recorder, path: Path, precious: bool) -> float:
    """Write a checkpoint, which opens as a result too. Returns the mass drift so far."""
    simulation, subdomain = recorder.simulation, recorder.simulation.stepper.subdomain
    kept = len(recorder.times)
    totals = simulation.totals()
    warnings = warnings_on(simulation.problem)
    arrays = simulation.stepper.arrays() | simulation.arrays(per_cell=True)
    pieces = subdomain.gather(arrays, with_ends=True)  # read only once it is written
    others = simulation.arrays(per_cell=False)

    def add_state(dataset: Any) -> None:
        group = dataset.createGroup(CHECKPOINT_GROUP)
        group.totals = json.dumps(totals)
        for name, values in others.items():
            dimensions = tuple(f"columns_{size}" for size in values.shape)
            add_array(group, name, dimensions, values.shape)[:] = values
        for rows, arrays in pieces:
            for name, values in arrays.items():
                if name not in group.variables:
                    shape = (subdomain.total + 2 * subdomain.ghosts, *values.shape[1:])
                    dimensions = ("row", *(f"columns_{size}" for size in shape[1:]))
                    add_array(group, name, dimensions, shape, values.dtype)
                group[name][rows] = values

    try:
        recorder.conclude()
        recorder.consume(
            pieces,
            lambda: recorder.write(path, "interrupted", warnings, add_state, precious=precious),
        )
        return recorder.mass_drift()
    finally:
        recorder.keep_only(kept)


def load_checkpoint(recorder: Recorder, stored: Snapshots) -> bool:
    """Put a new simulation into the stored state. Each rank reads its own rows.

    Format 1 has no solves for Monte Carlo's Sobol indices. If those are wanted, nothing is loaded.
    """
    simulation, subdomain = recorder.simulation, recorder.simulation.stepper.subdomain
    problem, path = simulation.problem, stored.path
    if faults := changes(stored, problem.config):
        raise InputError(*faults, file=path)
    if stored.file.version == 1 and problem.quadrature.design and len(problem.model.variables) > 1:
        return False
    noise = 1e-6 * problem.quantities[0].size
    if (
        problem.entropy
        and problem.bounds
        and not np.allclose(stored.header.bounds, problem.bounds, 0, noise)
    ):
        lower, upper = stored.header.bounds
        text = (
            f"its bounds {interval(lower, upper)} are not those that the data are now found to have"
        )
        raise InputError(Fault(text, "Leave out --resume, to start again."), file=path)

    def read() -> dict[str, Any]:
        with stored.file.opened() as dataset:
            if CHECKPOINT_GROUP not in dataset.groups:
                fault = Fault("the file is a result, not a checkpoint", "Leave out --resume.")
                raise InputError(fault, file=path)
            group = dataset[CHECKPOINT_GROUP]
            totals = json.loads(group.totals)

            def load(name: str, array: Any) -> None:
                if name in group.variables or not name.startswith(ACCOUNT):  # older ones have none
                    subdomain.load(array, group[name])

            simulation.stepper.load(load, totals)
            for name, array in simulation.arrays(per_cell=True).items():
                subdomain.load(array, group[name])
            for name, array in simulation.arrays(per_cell=False).items():
                array[:] = group[name][:]
            recorder.reload(stored, dataset, totals["snapshots"])
        return totals

    simulation.restore(subdomain.ranks.together(read))
    return True
