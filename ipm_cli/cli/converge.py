"""`ipm converge`"""

from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.inputs import read_config, show_tables
from ipm_cli.cli.options import AsJson, Assignments, ConfigPath, Folder, QuantityName, Threads
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import finish, session
from ipm_cli.cli.signals import SIGNALS


def converge(
    config_path: ConfigPath,
    cells: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="The grids: cells along x, or all of a mesh."),
    ] = None,
    refine: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Or as factors along each direction; by default 0.25,0.5,1."
        ),
    ] = None,
    assignments: Assignments = None,
    output: Folder = None,
    threads: Threads = None,
    quantity: QuantityName = None,
    as_json: AsJson = False,
) -> None:
    """Measure errors, orders and times on a series of grids, and extrapolate the measures.

    Example: `ipm converge sine.toml --cells 40,80,160,320`
    """
    with session(as_json, parallel=True, on_signal="finish step") as (screen, ranks):
        options = {
            "command": "converge",
            "--cells": cells,
            "--refine": refine,
            "--output": output and str(output),
        }
        with progress_bar(screen) as bar:
            config = read_config(config_path, assignments, ranks, options)
            table_notes = show_tables(screen, config)

            from ipm_cli.cli.facts import show_failure
            from ipm_cli.config import parse_values
            from ipm_cli.results.wording import measure_lines
            from ipm_cli.solver.run import Controls
            from ipm_cli.studies import convergence
            from ipm_cli.studies.records import shown, strict_json

            folder = output or Path("outputs", f"{config.name}_converge")
            controls = Controls(ranks, threads, should_stop=SIGNALS.should_stop, **bar.hooks())
            record = convergence.converge(
                config,
                None if cells is None else parse_values(cells),
                folder,
                controls,
                lambda n: bar.restart(f"{n} cells"),
                quantity,
                None if refine is None else parse_values(refine),
            )

        screen.json(strict_json(record | {"notes": [*record.get("notes", []), *table_notes]}))
        status = record["stopped"]["status"] if record["stopped"] else "ok"
        if status != "ok":
            if record["stopped"]["failure"]:
                show_failure(screen, record["stopped"], config)
            screen.note(f"The study stopped early: {status}.")
        if not record["levels"]:
            finish(status)
        for note in record["notes"]:
            screen.note(note)
        if convergence.has_stalled(record) and not record["notes"]:
            screen.note(
                "A finer grid no longer helps: the error is round-off, or lies in ξ. "
                + (
                    "Raise scheme.samples, or for multilevel lower scheme.standard_error."
                    if config.scheme.sampled
                    else "Try a higher moments.degree, or collocation with more points."
                )
            )
        header, rows = convergence.level_sheet(record)
        screen.table(header, ([shown(value) for value in row] for row in rows))
        if others := [name for name in record["quantities"] if name != record["quantity"]]:
            screen.line(
                "Quantity", f"{record['quantity']}; --quantity takes {', '.join(others)} too"
            )
        screen.line("Reference", record["reference"])
        for name, measure in record["reference_measures"].items():
            screen.line(f"{name} there", "; ".join(measure_lines(measure)))
        for name, limit in record["extrapolated"].items():
            how = (
                f"at order {limit['order']:.2g}"
                if limit["order"]
                else "unsure, since it does not yet converge steadily"
            )
            screen.line(f"{name} extrapolated", f"{measure_lines(limit)[0]}; {how}")
        screen.line("Saved", f"{folder / 'converge.csv'}, with converge.md and each grid's result")
        if ranks.leads:
            with progress_bar(screen) as bar:
                bar.phase("drawing")
                from ipm_cli.post.plots.kinds import Plot

                kinds = ("convergence", "work-precision")
                figures = [Plot([folder / "converge.json"], kind).save() for kind in kinds]
            for figure in figures:
                screen.line("Saved", figure)
        finish(status)
