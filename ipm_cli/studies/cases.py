"""One case of a sweep: its files, and a run that reports a failure instead of raising it."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ipm_cli.base.errors import InputError, StorageError
from ipm_cli.base.storage import write_text
from ipm_cli.config import Config
from ipm_cli.results.file_format import FORMAT_VERSION
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.checkpoint import changes, checkpoint_path, defining_settings
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.quantities import by_quantity
from ipm_cli.studies.records import strict_json
from ipm_cli.studies.summary import ANSWER, Summary, summarise, unfinished

_UNCHECKED = "A case of format 1 has no xi_error. To get one, run the sweep without --resume."


def digest_of(config: Config, version: int) -> str:
    """Of the settings that a result depends on."""
    return hashlib.sha256(defining_settings(config, version).encode()).hexdigest()[:10]


@dataclass(frozen=True)
class Case:
    """A config with some keys replaced, and the folder for its files."""

    base: Config
    parameters: dict[str, Any]
    folder: Path

    def config(self) -> Config:
        """With a variant, its table [sweep] lists just this case, by which plots label it."""
        keys = dict(self.parameters)
        if (name := keys.pop("variant", None)) is None:
            return self.base.with_overrides(keys)
        fixed = {k: v for k, v in self.base.variant[name].items() if not k.startswith("sweep.")}
        narrowed = {
            key: [value] for key, value in self.parameters.items() if not isinstance(value, dict)
        }
        return self.base.with_overrides(fixed | keys | {"sweep": narrowed})

    def output(self, config: Config, version: int = FORMAT_VERSION) -> Path:
        """The result's path. Its digest tells a finished case from a changed one."""
        words = "_".join(f"{key.split('.')[-1]}={value}" for key, value in self.parameters.items())
        digest = digest_of(config, version)
        return self.folder / f"{re.sub(r'[^A-Za-z0-9_.=+-]', '', words)[:100]}_{digest}.nc"


def run_case(case: Case, controls: Controls) -> Summary:
    """The case's summary with its parameters. With `controls.resume`, a finished case is kept."""
    try:
        summary = _run_or_recall(case, controls)
    except InputError as error:
        summary = unfinished("invalid", str(error))
    except Exception as error:  # whatever it is, the other cases go on
        known = isinstance(error, StorageError)
        summary = unfinished("error", str(error) if known else f"{type(error).__name__}: {error}")
    return {"quantities": {}, "measures": {}} | summary | {"parameters": case.parameters}


def _begun(output: Path) -> bool:
    return output.with_suffix(".json").exists() or checkpoint_path(output).exists()


def _run_or_recall(case: Case, controls: Controls) -> Summary:
    config = case.config()
    output = case.output(config)
    if controls.resume and not _begun(output) and _begun(earlier := case.output(config, version=1)):
        output = earlier
    record = output.with_suffix(".json")
    if controls.resume:
        with suppress(OSError, ValueError, KeyError):  # not finished, or no longer whole
            summary = (
                dict.fromkeys((*ANSWER, "grid_error"))
                | {"warnings": []}
                | json.loads(record.read_bytes())
            )
            stored = Snapshots(output)
            notes = [
                *summary["notes"],
                "Finished earlier.",
                *[_UNCHECKED] * (stored.file.version == 1),
            ]
            # The name of a case tells its settings, but not what its maps and its mesh hold.
            if not (
                config.files and {fault.key for fault in changes(stored, config)} & {*config.files}
            ):
                return summary | {"output": str(output), "notes": notes}
    if controls.should_stop():
        return unfinished("interrupted")
    resume = controls.resume and checkpoint_path(output).exists()
    summary = summarise(run(config, output, replace(controls, resume=resume)))
    summary["quantities"] = by_quantity(summary)
    keep_record(summary, record)
    return summary


def keep_record(summary: Summary, path: Path) -> None:
    """Mark a case as finished, unless more iterations may cure its failure."""
    if summary["status"] in ("ok", "realizability_lost"):
        write_text(path, strict_json({k: v for k, v in summary.items() if k != "parameters"}))
