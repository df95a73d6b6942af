"""`ipm report`"""

from typing import Annotated

import typer

from ipm_cli.base.storage import beside
from ipm_cli.cli.options import ResultPath, output_file
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session


def report(
    result: ResultPath,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default beside the result."),
    ] = None,
) -> None:
    """Write one HTML page about a result, for a colleague who has no Python.

    Example: `ipm report outputs/burgers_ic1.nc -o burgers.html`
    """
    with session() as (screen, _):
        with progress_bar(screen) as bar:
            from ipm_cli.post.report.page import write_report
            from ipm_cli.results.stored import Snapshots

            snapshots, usual = Snapshots(result), beside(result, ".html")
            path = output_file(output, usual.name) or usual
            bar.phase("drawing")
            warnings = write_report(snapshots, path)
        screen.notes(warnings, warnings)
        screen.line("Saved", path)
