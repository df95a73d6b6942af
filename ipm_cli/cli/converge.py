"""`ipm converge`"""

from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.options import AsJson, Assignments, ConfigPath, Folder, read_config
from ipm_cli.cli.session import finish, session, stop_requests


def converge(
    config_path: ConfigPath,
    cells: Annotated[str, typer.Option(metavar="A,B,...", help="The grids.", show_default=False)],
    assignments: Assignments = None,
    output: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Measure errors, observed orders and times on a series of grids.

    Example: `ipm converge sine.toml --cells 40,80,160,320`
    """
    with session(as_json, parallel=True) as (screen, ranks), stop_requests() as should_stop:
        config = ranks.together(lambda: read_config(config_path, assignments))

        from ipm_cli.cli.progress import progress_bar
        from ipm_cli.cli.reports import show_failure
        from ipm_cli.config import parse_values
        from ipm_cli.solver.run import Controls
        from ipm_cli.studies import convergence
        from ipm_cli.studies.records import shown, strict_json

        folder = output or Path("outputs", f"{config.name}_converge")
        with progress_bar(screen) as bar:
            controls = Controls(ranks, should_stop=should_stop, on_progress=bar.show_run)
            record = convergence.converge(
                config, parse_values(cells), folder, controls, lambda n: bar.restart(f"{n} cells")
            )

        screen.json(strict_json(record))
        status = record["stopped"]["status"] if record["stopped"] else "ok"
        if status != "ok":
            if record["stopped"]["failure"]:
                show_failure(screen, record["stopped"], config.scheme.realizability)
            screen.note(f"The study stopped early: {status}.")
        if not record["levels"]:
            finish(status)
        if convergence.has_stalled(record):
            screen.note(
                "A finer grid no longer helps: the error is round-off, or lies in ξ. "
                "Try a higher moments.degree, or scheme.method = collocation with more points."
            )
        header, rows = convergence.level_sheet(record)
        screen.table(header, ([shown(value) for value in row] for row in rows))
        screen.line("Reference", record["reference"])
        screen.line("Saved", f"{folder / 'converge.csv'}, with converge.md and each grid's result")
        if ranks.leads:
            from ipm_cli.plots.kinds import Plot

            for kind in ("convergence", "work-precision"):
                screen.line("Saved", Plot([folder / "converge.json"], kind).save())
        finish(status)
