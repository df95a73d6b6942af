"""`ipm sweep`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ipm_cli.base.errors import refuse
from ipm_cli.cli.inputs import read_config, read_swept_tables, show_tables
from ipm_cli.cli.options import (
    AsJson,
    Assignments,
    ConfigPath,
    Folder,
    QuantityName,
    within_thread_limit,
)
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import finish, session
from ipm_cli.cli.signals import SIGNALS

_MOST_WARNED = 3


def _varied(delta_u: str | None, tau: str | None, others: list[str]) -> dict[str, list[Any]]:
    from ipm_cli.config import canonical_key, parse_values

    named = {"entropy.delta_u": delta_u, "optimizer.tau": tau}
    varied = {key: parse_values(text) for key, text in named.items() if text is not None}
    for item in others:
        key, equals, text = item.partition("=")
        if not equals:
            raise refuse("--vary", item, "there are no values", "Write --vary KEY=A,B,…")
        varied[canonical_key(key)] = parse_values(text)
    return varied


def sweep(
    config_path: ConfigPath,
    tau: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Values of optimizer.tau.")
    ] = None,
    delta_u: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Values of entropy.delta_u.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Values of any key; may be repeated."),
    ] = None,
    assignments: Assignments = None,
    output: Folder = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            callback=within_thread_limit,
            help="Cases at once; by default as many as fill the cores.",
        ),
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(
            metavar="N", callback=within_thread_limit, help="For each case; by default one."
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Skip finished cases.")] = False,
    quantity: QuantityName = None,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some settings, and tabulate the outcomes.

    Example: `ipm sweep table1.toml --tau 1e-2,1e-4 --delta-u 0.1,0.001`
    """
    with session(as_json, parallel=True, on_signal="checkpoint") as (screen, ranks):
        options = {"command": "sweep", "--output": output and str(output), "--resume": resume}
        with progress_bar(screen) as bar:
            config = read_config(config_path, assignments, ranks, options)
            varied = ranks.together(lambda: _varied(delta_u, tau, vary or []))

            from ipm_cli.config import canonical_key
            from ipm_cli.config.problem.notes import IGNORED
            from ipm_cli.solver.run import Controls
            from ipm_cli.studies.quantities import quantity_of
            from ipm_cli.studies.records import shown, strict_json
            from ipm_cli.studies.sweep import plan_cases, run_sweep
            from ipm_cli.studies.sweep_tables import on_screen

            # A key given with --set is no longer swept by the file.
            fixed = {canonical_key(text.partition("=")[0]) for text in assignments or []}
            axes = {key: each for key, each in config.sweep.items() if key not in fixed} | varied
            ranks.require_same({"sweep": axes})
            folder = output or Path("outputs", f"{config.name}_sweep")
            cases = ranks.together(lambda: plan_cases(config, axes, folder))
            if quantity is not None:
                quantity = quantity_of(config, quantity)
            read_swept_tables(config, axes)
            table_notes = show_tables(screen, config)
            own, done = len(cases[:: ranks.size]), []

            def on_case(summary: dict[str, Any]) -> None:
                if summary["status"] != "interrupted":
                    done.append(summary)
                bar.show(len(done) / own, f"{len(done)} of {own} cases")

            bar.show(0.0, f"0 of {own} cases")
            controls = Controls(
                ranks, threads, resume, should_stop=SIGNALS.should_stop, on_warning=screen.warning
            )
            summaries = run_sweep(cases, controls, jobs, on_case, quantity)

        (header, rows), keys = on_screen(summaries, quantity)
        screen.table(header, ([shown(value) for value in row] for row in rows), keys=keys)
        if any(summary["status"] == "realizability_lost" for summary in summaries):
            screen.out.print(
                "✓ finished; a number is the step that lost realizability.", style="dim"
            )
        screen.json(strict_json({"cases": summaries, "notes": table_notes}))
        for summary in summaries:
            for note in (note for note in summary["notes"] if note not in summary["warnings"]):
                # A key that only some cases ignore is there for the others.
                if not note.startswith(IGNORED) or all(note in s["notes"] for s in summaries):
                    screen.note(note)
        doubtful = [summary for summary in summaries if summary["warnings"]]
        doubtful.sort(key=lambda summary: -(summary["xi_error"] or 0))
        for summary in doubtful[:_MOST_WARNED]:
            case = ", ".join(f"{key} = {value}" for key, value in summary["parameters"].items())
            screen.warning(f"{case}: {' '.join(summary['warnings'])}")
        if more := len(doubtful[_MOST_WARNED:]):
            screen.warning(f"Cases with further warnings, which sweep.json holds: {more}.")
        for message in dict.fromkeys(filter(None, (s.get("error") for s in summaries))):
            screen.error(message)
        statuses = {summary["status"] for summary in summaries}
        if "interrupted" in statuses:
            screen.note("Interrupted. The same command with --resume continues.")
        else:
            screen.line("Saved", f"{folder / 'sweep.csv'}, with sweep.md and each case's result")
            screen.suggest("plot", folder)
        finish(next((s for s in ("interrupted", "error", "invalid") if s in statuses), "ok"))
