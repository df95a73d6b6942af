"""The list of experiments, and the way through it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ipm_cli.base.errors import refuse, suggestion
from ipm_cli.base.storage import ensure_writable, write_text
from ipm_cli.base.text import spelled
from ipm_cli.post.paper import advection, burgers, entropies, table
from ipm_cli.post.paper.findings import Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab, UnfinishedError
from ipm_cli.post.paper.report import report
from ipm_cli.post.plots.style import house_style


class Experiment(NamedTuple):
    """A heading for the report, and the function that runs it."""

    title: str
    run: Callable[[Lab], Findings]


EXPERIMENTS = {
    "galerkin": Experiment("Stochastic Galerkin against IPM", burgers.galerkin),
    "table1": Experiment("Loss of realizability", table.table1),
    "entropies": Experiment("The choice of the entropy", entropies.entropies),
    "one_shock": Experiment("One shock", burgers.one_shock),
    "two_shocks": Experiment("Two shocks", burgers.two_shocks),
    "three_states": Experiment("Two random variables", burgers.three_states),
    "convergence": Experiment("Convergence and cost", advection.convergence),
    "strategies": Experiment("The two strategies for realizability", advection.strategies),
}


def chosen(names: Sequence[str]) -> list[Experiment]:
    """The named experiments in the paper's order; all of them if none is named."""
    wanted = [spelled(name, EXPERIMENTS) for name in names]
    for name in wanted:
        if name not in EXPERIMENTS:
            raise refuse("NAME", name, "there is no such experiment", suggestion(name, EXPERIMENTS))
    return [experiment for name, experiment in EXPERIMENTS.items() if name in wanted or not wanted]


@house_style()
def reproduce(experiments: Sequence[Experiment], lab: Lab) -> tuple[Path, list[Findings]]:
    """Run the experiments and write their report. Returns its path, and what was found."""
    path, found = lab.folder / "report.md", {}
    ensure_writable(path)
    for title, run in experiments:
        try:
            found[title] = run(lab)
        except UnfinishedError as error:
            stopped = Check(f"runs that stopped ({error})", 1, "=", 0)
            found[title] = Findings([Claim("–", f"{title}: every run finishes", [stopped])])
    write_text(path, report(found))
    return path, list(found.values())
