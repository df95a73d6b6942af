"""`ipm init`"""

from typing import Annotated

import typer

from ipm_cli.cli.options import output_file
from ipm_cli.cli.session import session


def _examples(incomplete: str) -> list[str]:
    from ipm_cli.base import examples

    return [name for name in examples.descriptions() if name.startswith(incomplete)]


def init(
    example: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXAMPLE]", help="Leave it out to list them.", autocompletion=_examples
        ),
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="By default EXAMPLE.toml.")
    ] = None,
) -> None:
    """List the shipped configs, or copy one to start from.

    Example: `ipm init traffic_queue`
    """
    with session() as (screen, _):
        from ipm_cli.base import examples

        if example is None:
            screen.table(["example", "what it is"], examples.descriptions().items(), numbers=False)
            screen.suggest("init", "burgers_ic1")
            return
        written = examples.copy_example(
            example, output_file(output, examples.example_path(example).name)
        )
        for path in written:
            screen.line("Saved", path)
        screen.suggest("sweep" if b"\n[sweep]" in written[0].read_bytes() else "run", written[0])
