"""A command's config and tables: read on every rank, and shown to the user."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipm_cli.base.errors import InputError
from ipm_cli.base.text import ends
from ipm_cli.cli.screen import Screen

if TYPE_CHECKING:
    from ipm_cli.base.ranks import Ranks
    from ipm_cli.config import Config

_MOST_LINES = 5  # of those skipped, in a table's line
_MOST_NAMES = 12


def read_config(
    path: Path, assignments: list[str] | None, ranks: "Ranks", options: Mapping[str, object]
) -> "Config":
    """The config with its --set flags applied. All ranks must have it, and the same `options`."""
    from ipm_cli.config import load_config, parse_assignment

    config = ranks.together(
        lambda: load_config(path, dict(map(parse_assignment, assignments or [])))
    )
    if ranks.size > 1:
        # The name makes the default output, and the order of the variables numbers the modes.
        named = {"CONFIG": config.name, "random": config.variables}
        ranks.require_same({**options, **named, **config.dotted()})
    return config


def read_swept_tables(config: "Config", axes: Mapping[str, Sequence[Any]]) -> None:
    """Read now the tables that only some cases of a sweep name, so that they can be shown."""
    tables = ("random", "data", "initial_condition", "domain.mesh")
    naming = {
        key: values
        for key, values in axes.items()
        if key.startswith(tables)
        and (
            key.endswith(("file", "column", "columns", "mesh"))
            or any(isinstance(value, dict) for value in values)
        )
    }
    for values in itertools.product(*naming.values()) if naming else ():
        with suppress(InputError):  # the case reports it
            config.with_overrides(dict(zip(naming, values, strict=True)))


def show_tables(screen: Screen, config: "Config", with_maps: bool = False) -> list[str]:
    """One line for each table, and perhaps each map, with the notes on it. Returns the notes."""
    for table in config.data_tables:
        screen.aside("Table", _described(table.outline()))
        for note in table.notes:
            screen.note(note)
    for outline in config.remarks.outlines.values() if with_maps else ():
        screen.aside("Raster" if "pixels" in outline else "Shapes", _of_a_map(outline))
    for note in config.file_notes:
        screen.note(note)
    return [*(note for table in config.data_tables for note in table.notes), *config.file_notes]


def _described(outline: dict[str, Any]) -> str:
    rows, skipped = outline["rows"], outline["skipped_lines"]
    parts = [f"{outline['file']}, {rows:,} row{'s' * (rows > 1)}"]
    for number, column in enumerate(outline["columns"]):
        dates = " to ".join(outline.get("dates", ())) * (number == 0)
        parts.append(
            f"{column['name'] or 'values'} from {dates or ends(column['min'], column['max'])}"
        )
    if skipped:
        lines = ", ".join(map(str, skipped[:_MOST_LINES]))
        more = f" and {len(skipped) - _MOST_LINES:,} more" * (len(skipped) > _MOST_LINES)
        parts.append(f"skipped line{'s' * (len(skipped) > 1)} {lines}{more}")
    return "; ".join(parts)


def _of_a_map(outline: dict[str, Any]) -> str:
    west, east, south, north = outline["extent"]
    if "pixels" in outline:
        (columns, rows), sizes = (
            outline["pixels"],
            dict.fromkeys(f"{d:.6g}" for d in outline["pixel_size"]),
        )
        size = f"{columns:,} × {rows:,} pixels of {' × '.join(sizes)}"
    else:
        size = f"{outline['kind']}, {outline['used']:,} of {outline['features']:,} near the domain"
    parts = [
        f"{outline['file']}, {size}",
        outline["crs"] or "no coordinate system",
        f"x from {ends(west, east, 8)}, y from {ends(south, north, 8)}",
    ]
    if "min" in outline:
        noun = "classes" if outline.get("classes") else "values"
        parts.append(f"{noun} used from {ends(outline['min'], outline['max'])}")
    if names := outline.get("attributes"):
        parts.append(
            f"attributes {', '.join(names[:_MOST_NAMES])}{', …' * bool(names[_MOST_NAMES:])}"
        )
    return "; ".join(parts)
