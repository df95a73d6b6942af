"""`ipm sweep`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ipm_cli import limits
from ipm_cli.cli.options import AsJson, Assignments, ConfigPath, Folder, read_config
from ipm_cli.cli.session import finish, session, stop_requests
from ipm_cli.errors import refuse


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
            min=1, max=limits.THREADS, metavar="N", help="Cases at once; by default one per core."
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Skip finished cases.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run every combination of some settings, and tabulate the outcomes.

    Example: `ipm sweep table1.toml --tau 1e-2,1e-4 --delta-u 0.1,0.001`
    """
    with session(as_json, parallel=True) as (screen, ranks), stop_requests() as should_stop:
        config = ranks.together(lambda: read_config(config_path, assignments))
        varied = _varied(delta_u, tau, vary or [])

        from ipm_cli.cli.progress import progress_bar
        from ipm_cli.config import canonical_key
        from ipm_cli.solver.run import Controls
        from ipm_cli.studies.records import shown, strict_json
        from ipm_cli.studies.sweep import overview, plan_cases, run_sweep

        # A key given with --set is no longer swept by the file.
        fixed = {canonical_key(text.partition("=")[0]) for text in assignments or []}
        axes = {key: values for key, values in config.sweep.items() if key not in fixed} | varied
        folder = output or Path("outputs", f"{config.name}_sweep")
        cases = plan_cases(config, axes, folder)
        with progress_bar(screen) as bar:
            own, done = len(cases[:: ranks.size]), []

            def on_case(summary: object) -> None:
                done.append(summary)
                bar.show(len(done) / own, f"{len(done)} of {own} cases")

            controls = Controls(ranks, resume=resume, should_stop=should_stop)
            summaries = run_sweep(cases, controls, jobs, on_case)

        header, rows = overview(summaries)
        screen.table(header, ([shown(value) for value in row] for row in rows))
        screen.out.print("✓ finished; a number is the step that lost realizability.", style="dim")
        screen.json(strict_json({"cases": summaries}))
        for note in dict.fromkeys(note for summary in summaries for note in summary["notes"]):
            screen.note(note)
        for message in dict.fromkeys(filter(None, (s.get("error") for s in summaries))):
            screen.error(message)
        statuses = {summary["status"] for summary in summaries}
        if "interrupted" in statuses:
            screen.note("Interrupted. The same command with --resume continues.")
        else:
            screen.line("Saved", f"{folder / 'sweep.csv'}, with sweep.md and each case's result")
            screen.suggest("plot", folder)
        finish(next((s for s in ("interrupted", "error", "invalid") if s in statuses), "ok"))
