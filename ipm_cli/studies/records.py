"""The files of a sweep or a convergence study: JSON to read back, CSV and Markdown for people."""

import itertools
import json
import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.storage import is_folder, storage_error, write_text
from ipm_cli.results.export.tables import write_csv

RECORD_VERSION = 1
STUDIES = ("sweep", "converge")


class Sheet(NamedTuple):
    """A table."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def shown(value: Any) -> str:
    """A value as a table shows it."""
    if value is None:
        return "–"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def strict_json(record: Any) -> str:
    """JSON in which NaN and infinity, which the standard lacks, are null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(record), indent=2, default=str)


def markdown(sheet: Sheet) -> str:
    """A Markdown table, in which no value is taken for markup."""

    def line(values: Sequence[Any]) -> str:
        escape = str.maketrans({c: "\\" + c for c in "\\|*[]<`$"} | {"\n": " "})
        return "| " + " | ".join(shown(value).translate(escape) for value in values) + " |\n"

    return line(sheet.header) + line(["---"] * len(sheet.header)) + "".join(map(line, sheet.rows))


def save_study(
    folder: Path, study: str, record: dict[str, Any], full: Sheet, *brief: Sheet
) -> None:
    """Write `study`.json with the record, `study`.csv with the full table, and `study`.md."""
    stored = {"format_version": RECORD_VERSION, "study": study} | record
    write_text(folder / f"{study}.json", strict_json(stored) + "\n")
    write_csv(folder / f"{study}.csv", *full)
    write_text(folder / f"{study}.md", "\n".join(map(markdown, brief)))


def keep_earlier(
    folder: Path, study: str, is_repeated: Callable[[dict[str, Any]], bool]
) -> list[str]:
    """Rename a study's tables, unless the new ones repeat all of its record. Returns a warning."""
    files = [folder / f"{study}.{ending}" for ending in ("csv", "md", "json")]
    with suppress(InputError, KeyError, TypeError, AttributeError):  # what is unreadable is kept
        if is_repeated(load_study(files[-1])):
            return []
    if not (found := [file for file in files if file.is_file()]):
        return []
    for number in itertools.count(1):
        kept = {file: file.with_suffix(f".previous-{number}{file.suffix}") for file in files}
        if not any(map(os.path.lexists, kept.values())):
            break
    for file in found:
        try:
            file.rename(kept[file])
        except OSError as error:
            raise storage_error(kept[file], error) from None
    names = ", ".join(kept[file].name for file in found)
    return [f"{folder} held tables with other runs than these. They are kept as {names}."]


def load_study(path: Path) -> dict[str, Any]:
    """The record of a study, from its folder or from any of its three files."""
    names = (
        [path / f"{study}.json" for study in STUDIES]
        if is_folder(path)
        else [path.with_suffix(".json")]
    )
    try:
        file = next(name for name in names if name.is_file())
        record = json.loads(file.read_bytes()) if file.stat().st_size <= limits.FILE_BYTES else {}
        version, known = int(record["format_version"]), record["study"] in STUDIES
    except (StopIteration, OSError, ValueError, KeyError, TypeError, RecursionError):
        version, known = 0, False
    if version > RECORD_VERSION:
        problem = f"has format version {version}, and this ipm reads up to {RECORD_VERSION}"
        raise InputError(Fault(f"the file {problem}", "Upgrade to a newer ipm."), file=path)
    if not known:
        remedy = "Give a folder written by `ipm sweep` or `ipm converge`, or a .nc result."
        raise InputError(Fault("no whole sweep.json or converge.json is here", remedy), file=path)
    return record
