"""Help pages that name values as a user types them, without Python's types."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup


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
