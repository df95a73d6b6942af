"""`ipm plot`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.base.errors import refuse
from ipm_cli.cli.options import MeasureName, QuantityName, Time, one_of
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


def _numbers(option: str, text: str | None, example: str) -> list[float] | None:
    if text is None:
        return None
    from ipm_cli.config import parse_values

    try:
        return [float(str(value)) for value in parse_values(text)]
    except ValueError:
        remedy = f"Write it like {option} {example}."
        raise refuse(option, text, "this is not a list of numbers", remedy) from None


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
    cut: Annotated[
        str | None,
        typer.Option(metavar="X0,Y0,X1,Y1", help="In the plane, a profile between two points."),
    ] = None,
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
        values = _numbers("--xi", xi, "-1,0,0.5")
        ends, limits = _numbers("--cut", cut, "0,0.5,2,0.5"), _numbers("--zoom", zoom, "0,2,-1,1")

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
