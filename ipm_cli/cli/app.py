"""The commands, in the order of `ipm --help`."""

from typing import Annotated

import typer

from ipm_cli.cli import check, converge, export, init, plot, reproduce, run, sweep

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"ipm {version('ipm-cli')}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Carry uncertain inputs through a conservation law, within the bounds of the data.

    Example: `ipm init burgers_ic1`, then `ipm run burgers_ic1.toml`
    """


for command in (
    init.init,
    check.check,
    run.run,
    plot.plot,
    export.export,
    sweep.sweep,
    converge.converge,
    reproduce.reproduce,
):
    app.command()(command)
