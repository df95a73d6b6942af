"""`ipm run`"""

from contextlib import ExitStack
from typing import Annotated

import typer

from ipm_cli import limits
from ipm_cli.cli.options import AsJson, Assignments, ConfigPath, output_file, read_config
from ipm_cli.cli.session import finish, session, stop_requests


def run(
    config_path: ConfigPath,
    assignments: Assignments = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default outputs/NAME.nc."),
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=limits.THREADS,
            metavar="N",
            help="By default all cores, or one per MPI rank.",
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the checkpoint.")] = False,
    as_json: AsJson = False,
) -> None:
    """Solve a config, save the result and print a summary.

    Example: `ipm run burgers_ic1.toml --set domain.cells=640`
    """
    with session(as_json, parallel=True) as (screen, ranks), ExitStack() as solving:
        should_stop = solving.enter_context(stop_requests())
        config = ranks.together(lambda: read_config(config_path, assignments))

        from ipm_cli.cli import reports
        from ipm_cli.cli.progress import progress_bar
        from ipm_cli.solver import run as solver
        from ipm_cli.studies.records import strict_json
        from ipm_cli.studies.summary import summarise

        path = output_file(output, f"{config.name}.nc") or solver.default_output(config)
        with progress_bar(screen) as bar:
            controls = solver.Controls(
                ranks,
                threads,
                resume,
                should_stop=should_stop,
                on_progress=bar.show_run,
                on_warning=screen.note,
            )
            outcome = solver.run(config, path, controls)
            if outcome.status == "ok":
                solving.close()  # the result is saved, so a signal may now end the wait
                bar.show(1.0, "measuring errors")
            summary = ranks.on_leader(lambda: summarise(outcome))

        facts = reports.problem_facts(outcome.problem) + reports.summary_facts(
            outcome.problem, summary
        )
        screen.facts(f"{config.name}: {outcome.status}", facts)
        screen.json(strict_json(summary))
        for note in outcome.notes:
            screen.note(note)
        if outcome.failure:
            reports.show_failure(screen, summary, config.scheme.realizability)
        if outcome.status == "interrupted":
            screen.note(f"Saved {outcome.output}. The same command with --resume continues.")
        elif outcome.output:
            screen.line("Last good state" if outcome.failure else "Saved", outcome.output)
            screen.suggest("plot", outcome.output)
        finish(outcome.status)
