"""`ipm info`"""

from collections.abc import Iterator
from typing import Any

from ipm_cli.base.text import interval
from ipm_cli.cli.options import AsJson, ResultPath
from ipm_cli.cli.session import session
from ipm_cli.results import failures
from ipm_cli.results.wording import (
    balance_words,
    ending,
    errors_words,
    fallback_words,
    law_words,
    levels_words,
    measure_lines,
    range_title,
    setting,
)

Facts = Iterator[tuple[str, str]]

_CHECKS = ("xi_error", "grid_error")


def _run_facts(record: dict[str, Any]) -> Facts:
    cells = " × ".join(f"{count:,}" for count in record["cells"])
    yield "format", str(record["format_version"])
    yield "size", f"{cells} cells, {record['nodes']:,} nodes"
    if record["multilevel"]:
        yield "levels", levels_words(record["multilevel"])
    if start := record["settings"]["time"].get("start"):
        yield "t = 0", start.replace("T", " ")
    yield "saved at steps" if record["steady"] else "times", setting(record["times"])
    yield "quantities", ", ".join(record["quantities"])
    for name, seen in (record["ranges"] or {}).items():
        yield range_title(name, record["ranges"], record["steady"]), interval(seen[0], seen[1], 8)
    for key, form in (("steps", ","), ("residual", ".2g"), ("mass_drift", ".2g")):
        if record[key] is not None:
            yield key.replace("_", " "), format(record[key], form)
    if record["balance"] and "bed" in record["settings"]["equation"]:
        yield "mean volume", balance_words(record["balance"])
    for key in _CHECKS:
        yield key, "not checked" if record[key] is None else f"{record[key]:.2g}"
    if record["errors"]:
        reference = record["settings"]["output"].get("reference", "exact")
        yield "L1 errors", errors_words(record["errors"], record["quantities"][0], reference)
    if record["fallback_share"]:
        yield "left unclosed", fallback_words(record["fallback_share"])
    if failure := record["failure"]:
        yield "failed in", f"{failures.when(failure)}\n{failures.where(failure)}"


def _measure_facts(record: dict[str, Any]) -> Facts:
    for name, measure in record["measures"].items():
        lines = [measure["meaning"], *(measure_lines(measure) if "mean" in measure else [])]
        if checks := [f"{key} {measure[key]:.2g}" for key in _CHECKS if measure[key] is not None]:
            lines.append(", ".join(checks))
        yield name, "\n".join(lines)


def _setting_facts(record: dict[str, Any]) -> Facts:
    for name, table in record["settings"].items():
        if name == "random":
            yield from ((f"random.{key}", law_words(law)) for key, law in table.items())
        elif name in ("field", "data", "inflow", "measure"):
            yield from ((f"{name}.{key}", setting(each)) for key, each in table.items())
        elif table:
            yield name, setting(table)


def _variable_facts(record: dict[str, Any]) -> Facts:
    names: dict[str, list[str]] = {}
    for name, dimensions in record["variables"].items():
        over = "coordinates" if list(dimensions) == [name] else ", ".join(dimensions) or "one value"
        names.setdefault(over, []).append(name)
    yield from ((over, ", ".join(each)) for over, each in names.items())


def info(result: ResultPath, as_json: AsJson = False) -> None:
    """Show what a result or a checkpoint holds, and how far to trust it.

    Example: `ipm info outputs/burgers_ic1.nc`
    """
    with session(as_json) as (screen, _):
        from ipm_cli.results.contents import contents
        from ipm_cli.results.file_format import StoredFile
        from ipm_cli.studies.records import strict_json

        record = contents(StoredFile(result))
        finished = record["status"] == "ok"
        status = "ok" if finished else f"{ending(record['status'])} ({record['status']})"
        doubted = ", but see the warning below" * bool(record["warnings"])
        screen.facts(f"{result}: {status}{doubted}", _run_facts(record))
        if record["measures"]:
            screen.facts("Measures" + ", so far" * (not finished), _measure_facts(record))
        screen.facts("Settings", _setting_facts(record))
        screen.facts("Variables of the file, by their dimensions", _variable_facts(record))
        screen.json(strict_json(record))
        screen.notes([*record["notes"], *record["warnings"]], record["warnings"])
