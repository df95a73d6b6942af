"""`ipm reproduce`"""

from pathlib import Path
from typing import Annotated

import typer

from ipm_cli.cli.options import Folder, one_of
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session
from ipm_cli.cli.signals import SIGNALS

_NAMES = (
    "galerkin",
    "table1",
    "entropies",
    "one_shock",
    "two_shocks",
    "three_states",
    "convergence",
    "strategies",
)


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help=f"By default all of: {', '.join(_NAMES)}.",
            show_default=False,
            autocompletion=one_of(_NAMES),
        ),
    ] = None,
    output: Folder = None,
) -> None:
    """Rebuild the paper's table and figures, and test each of its claims.

    Example: `ipm reproduce table1 strategies -o paper`
    """
    with session(on_signal="finish step") as (screen, _):
        with progress_bar(screen) as bar:
            from ipm_cli.post.paper import experiments
            from ipm_cli.post.paper.lab import Lab
            from ipm_cli.post.paper.report import tally
            from ipm_cli.solver.run import Controls

            chosen = experiments.chosen(names or [])
            controls = Controls(should_stop=SIGNALS.should_stop, on_progress=bar.show_run)
            lab = Lab(output or Path("outputs", "paper"), controls, bar.restart)
            path, found = experiments.reproduce(chosen, lab)

        claims = [claim for findings in found for claim in findings.claims]
        screen.table(
            ["§", "claim, and the figure that decides it", "verdict"],
            ([c.section, f"{c.statement}.\n  {c.deciding.in_words}", c.verdict] for c in claims),
            numbers=False,
        )
        screen.line("Verdict", f"{tally(claims)}; the report has every figure")
        screen.line("Saved", f"{path}, with the figures and each run's result")
