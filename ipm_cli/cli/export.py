"""`ipm export`"""

from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.options import Time
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session
from ipm_cli.errors import refuse
from ipm_cli.storage import beside


def export(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A .nc result.", show_default=False)
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="By default beside the result."),
    ] = None,
    time: Time = None,
) -> None:
    """Write a result's statistics as CSV, one row per cell.

    Example: `ipm export outputs/burgers_ic1.nc -o burgers.csv`
    """
    with session() as (screen, _):
        with progress_bar(screen) as bar:
            from ipm_cli.results.export import export_snapshot
            from ipm_cli.results.result import Snapshots

            snapshots = Snapshots(result)
            output = output or beside(result, ".csv")
            if output.suffix.lower() != ".csv":
                remedy = "Give a new name that ends in .csv."
                raise refuse("output", str(output), "an export is a CSV file", remedy)
            snapshot = snapshots.snapshot_at(time)
            if snapshots.status != "ok":
                screen.note(f"This run ended at t = {snapshots.times[-1]:.6g}: {snapshots.status}.")
            bar.phase("writing")
            columns = export_snapshot(snapshots, snapshot, output)
        screen.line(f"Columns at t = {snapshots.times[snapshot]:.6g}", ", ".join(columns))
        screen.line("Saved", output)
