"""`ipm plot`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.options import QuantityName, Time, one_of
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session
from ipm_cli.errors import refuse

_OF_RESULTS = (
    "mean",
    "over-x",
    "over-xi",
    "surface",
    "quantiles",
    "distribution",
    "exceedance",
    "sobol",
    "map",
)
_OF_STUDIES = ("sweep", "convergence", "work-precision")
_KINDS = f"For results: {', '.join(_OF_RESULTS)}. For studies: {', '.join(_OF_STUDIES)}."


def _numbers(text: str) -> list[float]:
    from ipm_cli.config import parse_values

    try:
        return [float(str(value)) for value in parse_values(text)]
    except ValueError:
        remedy = "Write it like --xi -1,0,0.5."
        raise refuse("--xi", text, "this is not a list of numbers", remedy) from None


def plot(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT...",
            help="Results to overlay, or the folder of a sweep or a convergence study.",
            show_default=False,
        ),
    ],
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind", metavar="KIND", help=_KINDS, autocompletion=one_of(_OF_RESULTS + _OF_STUDIES)
        ),
    ] = None,
    x: Annotated[
        float | None, typer.Option("--x", metavar="X", help="A position; alone, it shows u over ξ.")
    ] = None,
    xi: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Values of the random variables; alone, they show u over x."
        ),
    ] = None,
    time: Time = None,
    quantity: QuantityName = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="PNG, PDF or SVG; by default beside the result."
        ),
    ] = None,
) -> None:
    """Draw results, by default their mean and standard deviation, or a study.

    Example: `ipm plot outputs/burgers_ic1.nc --x 2.1 -o shock.pdf`
    """
    with session() as (screen, _):
        values = None if xi is None else _numbers(xi)

        with progress_bar(screen) as bar:
            bar.phase("drawing")
            from ipm_cli.plots.kinds import Plot

            figure = Plot(results, kind, x, values, time, quantity)
            replaces = os.path.lexists(output or figure.default_output)
            saved = figure.save(output)
        if replaces:
            screen.note(f"Replaced the earlier {saved}. -o chooses another name.")
        screen.line("Saved", saved)
