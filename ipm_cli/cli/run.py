"""`ipm run`"""

import gc
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ipm_cli.base.storage import beside
from ipm_cli.cli.inputs import read_config, show_tables
from ipm_cli.cli.options import AsJson, Assignments, ConfigPath, Threads, output_file
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import finish, session
from ipm_cli.cli.signals import SIGNALS

if TYPE_CHECKING:
    from ipm_cli.solver.outcome import Outcome

_NO_ERRORS = "Stopped before the errors were measured."


def _summary(outcome: "Outcome", threads: int | None) -> dict[str, Any]:
    """The summary. The result is saved by now, so a signal costs only the errors."""
    from ipm_cli.solver.run import Controls
    from ipm_cli.studies.summary import summarise

    config = outcome.problem.config
    if outcome.status == "interrupted" or not (outcome.output and config.output.errors):
        return summarise(outcome)
    if outcome.status == "ok" and config.output.wants_collocation:
        from ipm_cli.studies.reference import add_reference_errors

        found, path = summarise(outcome), beside(outcome.output, ".reference.nc")
        controls = Controls(threads=threads, should_stop=SIGNALS.should_stop)
        if add_reference_errors(config, [found], path, controls):
            return found
    elif summary := SIGNALS.unless_stopped(lambda: summarise(outcome)):
        return summary
    summary = summarise(replace(outcome, output=None))
    return summary | {"output": str(outcome.output), "notes": [*summary["notes"], _NO_ERRORS]}


def _zoom(outcome: "Outcome") -> list[str]:
    """The option that shows a body, if a map of its far field would not."""
    if not outcome.problem.config.domain.mesh:
        return []
    from ipm_cli.post.plots.regions import close_up

    if not (window := close_up(outcome.problem.model.grid)):
        return []
    digits = 1 - math.floor(math.log10(window.extent[1] - window.extent[0]))
    return ["--zoom", ",".join(f"{round(end, digits):.12g}" for end in window.extent)]


def run(
    config_path: ConfigPath,
    assignments: Assignments = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default outputs/NAME.nc."),
    ] = None,
    threads: Threads = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the checkpoint.")] = False,
    as_json: AsJson = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Also show the set-up and the solver's figures.")
    ] = False,
) -> None:
    """Solve a config, save the result and print a summary.

    Example: `ipm run burgers_ic1.toml --set domain.cells=640`
    """
    gc.set_threshold(3_000_000)  # above `main`'s: the compiler makes millions of live objects
    with session(as_json, parallel=True, on_signal="checkpoint") as (screen, ranks):
        options = {"command": "run", "--output": output, "--resume": resume}
        with progress_bar(screen) as bar:
            config = read_config(config_path, assignments, ranks, options)
            table_notes = show_tables(screen, config)

            from ipm_cli.cli.facts import run_facts, show_failure
            from ipm_cli.solver import run as solver
            from ipm_cli.studies.records import strict_json

            path = output_file(output, f"{config.name}.nc") or solver.default_output(config)
            controls = solver.Controls(
                ranks, threads, resume, should_stop=SIGNALS.should_stop, **bar.hooks()
            )
            outcome = solver.run(config, path, controls)
            bar.phase("measuring errors")
            summary = ranks.on_leader(lambda: _summary(outcome, threads))

        facts = run_facts(outcome.problem, summary, verbose)
        doubted = ", but see the warning below" * bool(outcome.warnings)
        screen.facts(f"{config.name}: {outcome.status}{doubted}", facts)
        screen.json(strict_json(summary | {"notes": summary["notes"] + table_notes}))
        if outcome.failure:
            show_failure(screen, summary, config)
        screen.notes(summary["notes"], summary["warnings"])
        if outcome.status == "interrupted":
            screen.note(f"Saved {outcome.output}. The same command with --resume continues.")
        elif outcome.output:
            screen.line("Last good state" if outcome.status != "ok" else "Saved", outcome.output)
            screen.suggest("plot", outcome.output, *_zoom(outcome))
            screen.suggest("report", outcome.output, label="To share")
        finish(outcome.status)
