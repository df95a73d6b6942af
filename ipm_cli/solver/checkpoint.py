"""Checkpoints: a result up to the present time, plus all that the next step depends on."""

import json
from pathlib import Path
from typing import Any

from ipm_cli.arrays import chunks
from ipm_cli.config import Config
from ipm_cli.errors import Fault, InputError
from ipm_cli.results.file_format import CHECKPOINT_GROUP, add_array
from ipm_cli.results.result import Snapshots
from ipm_cli.solver.recorder import Recorder
from ipm_cli.storage import beside

# Settings that no stored number depends on.
_FREE = ("output.path", "output.checkpoint_seconds", "optimizer.max_iterations", "labels", "sweep")
_REMEDY = "Restore that value to resume, or leave out --resume to start again."


def checkpoint_path(output: Path) -> Path:
    """Where the checkpoint of a result lies."""
    return beside(output, ".checkpoint.nc")


def defining_settings(config: Config) -> str:
    """The config as text, without the settings that are free to change."""
    return config.with_overrides(dict.fromkeys(_FREE)).to_toml()


def changes(stored: Config, config: Config) -> list[Fault]:
    """The settings in which a config is another problem than a stored one."""
    return [
        Fault(
            f"the checkpoint has {'no value' if old is None else str(old)[:80]}", _REMEDY, key, new
        )
        for key, new, old in config.differences(stored)
        if not key.startswith(_FREE)
    ]


def save_checkpoint(recorder: Recorder, path: Path) -> float:
    """Write a checkpoint, which opens as a result too. Returns the mass drift so far."""
    simulation, subdomain = recorder.simulation, recorder.simulation.stepper.subdomain
    kept = len(recorder.times)
    totals = simulation.totals() | {"snapshots": kept, "masses": list(recorder.masses)}
    recorder.snapshot()
    pieces = subdomain.gather(simulation.arrays(), with_ends=True)

    def add_state(dataset: Any) -> None:
        group = dataset.createGroup(CHECKPOINT_GROUP)
        group.totals = json.dumps(totals)
        for rows, arrays in pieces:
            for name, values in arrays.items():
                if name not in group.variables:
                    shape = (subdomain.total + 2 * subdomain.ghosts, *values.shape[1:])
                    dimensions = ("row", *(f"columns_{size}" for size in shape[1:]))
                    add_array(group, name, dimensions, shape, values.dtype)
                group[name][rows] = values

    recorder.consume(pieces, lambda: recorder.write(path, "interrupted", add_state))
    drift = recorder.mass_drift()
    recorder.keep_only(kept)
    return drift


def load_checkpoint(recorder: Recorder, path: Path) -> None:
    """Put a new simulation into the stored state. Each rank reads its own rows."""
    simulation, subdomain = recorder.simulation, recorder.simulation.stepper.subdomain

    def read() -> dict[str, Any]:
        stored = Snapshots(path)
        if faults := changes(stored.config, simulation.problem.config):
            raise InputError(*faults, file=path)
        with stored.file.opened() as dataset:
            if CHECKPOINT_GROUP not in dataset.groups:
                fault = Fault("the file is a result, not a checkpoint", "Leave out --resume.")
                raise InputError(fault, file=path)
            group = dataset[CHECKPOINT_GROUP]
            totals = json.loads(group.totals)
            for name, array in simulation.arrays().items():
                for part in chunks(len(array), array[0].size):
                    array[part] = group[name][
                        subdomain.first + part.start : subdomain.first + part.stop
                    ]
            if subdomain.ranks.leads:
                recorder.spool.add_from(dataset, totals["snapshots"])
        recorder.times, recorder.masses = (
            stored.times[: totals["snapshots"]].tolist(),
            totals["masses"],
        )
        return totals

    simulation.restore(subdomain.ranks.together(read))
