"""Arguments that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ipm_cli.config import Config

ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A TOML config.", show_default=False)
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Replace a key of the config; may be repeated."
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Where to save; by default under outputs/."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
Time = Annotated[
    float | None, typer.Option("--time", metavar="T", help="A snapshot; by default the last.")
]


def output_file(typed: str | None, name: str) -> Path | None:
    """The value of -o. With a slash at its end it is a folder, in which the file is `name`."""
    if typed is None:
        return None
    return Path(typed, name) if typed.endswith(("/", os.sep)) else Path(typed)


def read_config(path: Path, assignments: list[str] | None) -> "Config":
    """The config with its --set flags applied."""
    from ipm_cli.config import load_config, parse_assignment

    return load_config(path, dict(map(parse_assignment, assignments or [])))
