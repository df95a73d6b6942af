"""`ipm plot`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.options import CutLine, MeasureName, QuantityName, Time, cut_in, numbers_in, one_of
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session

_OF_RESULTS = (
    "mean",
    "over-x",
    "over-xi",
    "surface",
    "quantiles",
    "distribution",
    "exceedance",
    "sobol",
    "error",
    "map",
    "levels",
    "residual",
    "entropy",
    "multipliers",
    "newton-steps",
    "hessian-condition",
)
_OF_STUDIES = ("sweep", "convergence", "work-precision")
_KINDS = f"For results: {', '.join(_OF_RESULTS)}. For studies: {', '.join(_OF_STUDIES)}."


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
    y: Annotated[
        float | None, typer.Option("--y", metavar="Y", help="With --x, a point in the plane.")
    ] = None,
    xi: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Values of the random variables; alone, they show u there."
        ),
    ] = None,
    cut: CutLine = None,
    zoom: Annotated[
        str | None,
        typer.Option(metavar="X0,X1,Y0,Y1", help="The part of the plane to map; on a line, X0,X1."),
    ] = None,
    time: Time = None,
    quantity: QuantityName = None,
    measure: MeasureName = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="PNG, PDF or SVG; by default beside the result."
        ),
    ] = None,
) -> None:
    """Draw results, by default their mean and standard deviation; or a measure, or a study.

    Example: `ipm plot outputs/burgers_ic1.nc --x 2.1 -o shock.pdf`
    """
    with session() as (screen, _):
        values = numbers_in("--xi", xi, "-1,0,0.5")
        ends, limits = cut_in(cut), numbers_in("--zoom", zoom, "0,2,-1,1")

        with progress_bar(screen) as bar:
            bar.phase("drawing")
            from ipm_cli.post.plots.kinds import Plot
            from ipm_cli.results.stored import time_in

            when = time_in(results[0], time)
            figure = Plot(results, kind, x, values, when, quantity, y, ends, limits, measure)
            replaces = os.path.lexists(output or figure.default_output)
            saved = figure.save(output)
        if replaces:
            screen.note(f"Replaced the earlier {saved}. -o chooses another name.")
        screen.line("Saved", saved)
