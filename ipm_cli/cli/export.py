"""`ipm export`"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.base.storage import beside
from ipm_cli.cli.options import CutLine, MeasureName, ResultPath, Time, cut_in
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session

if TYPE_CHECKING:
    from ipm_cli.results.export.formats import Line
    from ipm_cli.results.stored import Snapshots

_FORMATS = "CSV; in the plane also .tif, .gpkg, .asc or .vtu. By default a CSV beside the result."
_FIELD = "One statistic for a raster, such as exceedance_0.3; for .asc by default the mean."


def _line(result: "Snapshots", cut: str | None, measure: str | None) -> "Line | None":
    if cut is None:
        return None
    from ipm_cli.post.plots.regions import region_of

    if measure in result.config.gauges or (
        measure and result.measure(measure).table.shape != "field"
    ):
        raise refuse("--cut", cut, f"{measure} has no value in each cell", "Leave it out.")
    found: Any = region_of(result.model.grid, None, cut_in(cut), None)
    return found.cells, found.places


def _ending(cut: str | None) -> str:
    """That of the default file, which names the boundary of a cut."""
    if isinstance(boundary := cut_in(cut), str):
        return re.sub(r"\W+", "_", f"_{boundary}") + ".csv"
    return "_cut.csv" if cut else ".csv"


def export(
    result: ResultPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=_FORMATS)
    ] = None,
    time: Time = None,
    quantity: Annotated[
        str | None,
        typer.Option("--quantity", metavar="Q", help="Of a system, only this one, such as depth."),
    ] = None,
    measure: MeasureName = None,
    field: Annotated[str | None, typer.Option("--field", metavar="NAME", help=_FIELD)] = None,
    cut: CutLine = None,
) -> None:
    """Write a result's statistics as a table, or for ParaView or a GIS.

    Example: `ipm export outputs/burgers_ic1.nc -o burgers.csv`
    """
    with session() as (screen, _):
        if measure is not None and time is not None:
            raise refuse("--time", time, "a measure covers the whole run", "Leave it out.")
        with progress_bar(screen) as bar:
            from ipm_cli.results.export.formats import export_gauges, export_measure, export_result
            from ipm_cli.results.stored import Snapshots, chosen_snapshot, snapshot_label, time_in
            from ipm_cli.studies.quantities import chosen_quantity, refuse_both

            refuse_both(quantity, measure)
            snapshots = Snapshots(result)
            snapshot = chosen_snapshot(snapshots, time_in(result, time))
            if quantity is not None:
                with blaming(result):
                    quantity = chosen_quantity(
                        quantity, snapshots.quantities, snapshots.config.offered
                    )
            if snapshots.status != "ok":
                screen.note(
                    f"This run ended at {snapshot_label(snapshots, -1)}: {snapshots.status}."
                )
            bar.phase("writing")
            line, ending = _line(snapshots, cut, measure), _ending(cut)
            if measure is None:
                output, about = (
                    output or beside(result, ending),
                    f"at {snapshot_label(snapshots, snapshot)}",
                )
                parts, names, notes = export_result(
                    snapshots, snapshot, output, quantity, field, line
                )
            elif measure in snapshots.config.gauges:
                output, about = output or beside(result, f"_{measure}.csv"), f"of {measure}"
                parts, names, notes = export_gauges(snapshots, measure, output, field)
            else:
                stored = snapshots.measure(measure)
                output, about = (
                    output or beside(result, f"_{stored.name}{ending}"),
                    f"of {stored.name}",
                )
                parts, names, notes = export_measure(stored, output, field, line)
        screen.line(f"{parts} {about}", ", ".join(names))
        screen.notes([*notes, *snapshots.warnings], snapshots.warnings)
        screen.line("Saved", output)
