"""The commands, in the order of `ipm --help`."""

from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from ipm_cli.cli import check, converge, export, info, init, plot, report, reproduce, run, sweep
from ipm_cli.cli.session import EXIT_STATUS, tell_ranks_of_bad_usage


def _without_types(parameters: list[Any]) -> None:
    # Newer versions of Typer print <bool> for a flag and <list[Path]> for an argument.
    for parameter in parameters:
        if isinstance(parameter, TyperArgument) or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None


class ReadableCommand(TyperCommand):
    """A command's page."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p for p in self.params if isinstance(p, TyperArgument))
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]

    def get_params(self, ctx: Any) -> list[Any]:
        _without_types(parameters := super().get_params(ctx))
        return parameters


class ReadableGroup(TyperGroup):
    """The page of `ipm` itself."""

    def get_params(self, ctx: Any) -> list[Any]:
        _without_types(parameters := super().get_params(ctx))
        return parameters


class _ParallelCommand(ReadableCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # the class of a usage error differs between versions of Typer
            if getattr(error, "exit_code", None) == EXIT_STATUS["invalid"]:
                tell_ranks_of_bad_usage()
            raise


app = typer.Typer(
    cls=ReadableGroup,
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
    info.info,
    plot.plot,
    report.report,
    export.export,
    sweep.sweep,
    converge.converge,
    reproduce.reproduce,
):
    is_parallel = command in (run.run, sweep.sweep, converge.converge)
    app.command(cls=_ParallelCommand if is_parallel else ReadableCommand)(command)
