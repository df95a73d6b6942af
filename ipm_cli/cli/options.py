"""Arguments that several commands share."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.base import limits
from ipm_cli.base.errors import refuse


def _config_keys(incomplete: str) -> list[str]:
    from ipm_cli.config.validation.keys import NAMED, SECTIONS, keys_of

    keys = (f"{table}.{key}=" for table in SECTIONS if table not in NAMED for key in keys_of(table))
    return [key for key in keys if key.startswith(incomplete)]


def _quantities(incomplete: str) -> list[str]:
    from ipm_cli.config.validation.equations import QUANTITIES

    return one_of(QUANTITIES)(incomplete)


def one_of(words: Iterable[str]) -> Callable[[str], list[str]]:
    """Shell completion from a list of words."""
    return lambda incomplete: [word for word in words if word.startswith(incomplete)]


def within_thread_limit(count: int | None) -> int | None:
    """Check a number of threads or processes."""
    if count is not None and not 1 <= count <= limits.THREADS:
        raise typer.BadParameter(f"{count} is not from 1 to {limits.THREADS:,}.")
    return count


ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A TOML config.", show_default=False)
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace a key of the config; may be repeated.",
        autocompletion=_config_keys,
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Where to save; by default under outputs/."),
]
Threads = Annotated[
    int | None,
    typer.Option(
        metavar="N", callback=within_thread_limit, help="By default all cores, or one per MPI rank."
    ),
]
QuantityName = Annotated[
    str | None,
    typer.Option(
        "--quantity",
        metavar="Q",
        help="Of a system, such as pressure; by default the first that is saved.",
        autocompletion=_quantities,
    ),
]
CutLine = Annotated[
    str | None,
    typer.Option(
        "--cut",
        metavar="X0,Y0,X1,Y1|NAME",
        help="In the plane, a profile between two points or along a boundary.",
    ),
]
MeasureName = Annotated[
    str | None,
    typer.Option("--measure", metavar="NAME", help="One of the config's measures, by its name."),
]
ResultPath = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A .nc result.", show_default=False)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")]
Time = Annotated[
    str | None,
    typer.Option("--time", metavar="T", help="A snapshot's time or date; by default the last."),
]


def output_file(typed: str | None, name: str) -> Path | None:
    """The value of -o. With a slash at its end it is a folder, in which the file is `name`."""
    if typed is None:
        return None
    return Path(typed, name) if typed.endswith(("/", os.sep)) else Path(typed)


def numbers_in(option: str, text: str | None, example: str) -> list[float] | None:
    if text is None:
        return None
    from ipm_cli.config import parse_values

    try:
        return [float(str(value)) for value in parse_values(text)]
    except ValueError:
        remedy = f"Write it like {option} {example}."
        raise refuse(option, text, "this is not a list of numbers", remedy) from None


def cut_in(text: str | None) -> list[float] | str | None:
    """The ends of --cut, or the name of a boundary."""
    return text if text and "," not in text else numbers_in("--cut", text, "0,0.5,2,0.5")
