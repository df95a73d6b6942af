"""The figures that a run reports, as the JSON object of `ipm run --json`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ipm_cli.base.errors import InputError, StorageError
from ipm_cli.results.file_format import add_errors
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.outcome import Outcome
from ipm_cli.studies.exact.errors import AGREEMENT, Errors, UnsettledError, estimated_errors
from ipm_cli.studies.exact.solution import may_be_exact

Summary = dict[str, Any]
ANSWER = ("domain_mean", "largest_std", "xi_error")  # the keys that say what came out


def _exact_errors(path: Path, quick: bool, notes: list[str]) -> dict[str, float] | None:
    """They are added to the result too."""
    result = Snapshots(path)
    try:
        if not (found := estimated_errors(result, quick)):
            return None
    except UnsettledError as reason:
        notes.append(f"The errors against the exact solution are left out: {reason}.")
        return None
    if found.cells < len(result.x):
        notes.append(
            f"The errors are estimated on {found.cells:,} of the {len(result.x):,} cells; another "
            f"choice gave the same within {AGREEMENT:.0%}. `ipm converge` measures them on all."
        )
    return keep_errors(result, found.errors, notes)


def keep_errors(result: Snapshots, errors: Errors, notes: list[str]) -> dict[str, float]:
    """Add them to the result's file."""
    try:
        add_errors(result.file, errors._asdict())
    except (InputError, StorageError) as error:
        notes.append(f"The result is whole, but `ipm info` will not show its errors. {error}")
    return errors._asdict()


def _stored_per_cell(outcome: Outcome) -> float:
    """The numbers that define a cell's state: moments or node values, of all components."""
    problem = outcome.problem
    each: float = problem.quadrature.modes or len(problem.rule)
    if problem.quadrature.adaptive and outcome.output:
        each = float(Snapshots(outcome.output).field("mean_nodes").mean())
    return each * problem.model.equation.components


def summarise(outcome: Outcome, quick: bool = True) -> Summary:
    """The summary, with errors at the last time reached, unless the run was interrupted."""
    errors, notes, config = None, list(outcome.notes), outcome.problem.config
    wanted = config.output.wants_exact and may_be_exact(outcome.problem.model)
    if outcome.output and outcome.status != "interrupted" and wanted:
        errors = _exact_errors(outcome.output, quick, notes)
    return {
        "status": outcome.status,
        "steps": outcome.steps,
        "time": outcome.time,
        "bounds": outcome.problem.bounds and list(outcome.problem.bounds),
        "u_min": outcome.extremes[0],
        "u_max": outcome.extremes[1],
        "ranges": {name: list(seen) for name, seen in outcome.ranges.items()},
        "node_updates": outcome.node_updates,
        "newton_iterations": outcome.newton_iterations,
        "fallback_share": outcome.fallback_share,
        "stored_per_cell": _stored_per_cell(outcome),
        "mass_drift": None if config.time.steady else outcome.mass_drift,
        "balance": outcome.balance,
        "residual": outcome.residual,
        "solver_seconds": outcome.solver_seconds,
        "output": str(outcome.output) if outcome.output else None,
        "errors": errors,
        "xi_error": outcome.xi_error,
        "grid_error": outcome.grid_error,
        "multilevel": outcome.multilevel,
        "domain_mean": outcome.domain_mean,
        "largest_std": outcome.largest_std,
        "measures": outcome.measures,
        "failure": asdict(outcome.failure) if outcome.failure else None,
        "notes": notes + outcome.warnings,
        "warnings": outcome.warnings,
    }


def unfinished(status: str, error: str = "") -> Summary:
    """The summary of a run that never took a step."""
    figures = (
        "bounds",
        "u_min",
        "u_max",
        "ranges",
        "mass_drift",
        "balance",
        "residual",
        "fallback_share",
        "stored_per_cell",
        "grid_error",
        "multilevel",
        "output",
        "errors",
        "failure",
        *ANSWER,
    )
    counts = {
        "steps": 0,
        "time": 0.0,
        "node_updates": 0,
        "newton_iterations": 0,
        "solver_seconds": 0.0,
    }
    return (
        {"status": status}
        | counts
        | dict.fromkeys(figures)
        | {"measures": {}, "notes": [], "warnings": [], "error": error}
    )
