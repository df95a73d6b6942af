"""The option --quantity, and what came out for each quantity of a run."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.base.text import spelled
from ipm_cli.config import Config
from ipm_cli.config.problem.quantities import saved_quantities
from ipm_cli.results.stored import Snapshots
from ipm_cli.studies.exact.errors import UnsettledError, estimated_errors
from ipm_cli.studies.summary import Summary

OWN = ("domain_mean", "largest_std", "errors")  # the keys of a summary that describe one quantity


def chosen_quantity(
    typed: str | None, saved: Collection[str], offered: Collection[str] = ()
) -> str:
    """The saved quantity that is meant, by default the first. The equation has those `offered`."""
    name = next(iter(saved)) if typed is None else spelled(typed, [*saved, *offered])
    if name in saved:
        return name
    problem, remedy = "no such quantity is saved", f"Use one of: {', '.join(saved)}."
    if name in offered:
        wanted = ",".join([*saved, name])
        remedy += f" To save it too, run with --set output.quantities=[{wanted}]."
    raise refuse("--quantity", typed, problem, remedy)


def refuse_both(quantity: str | None, measure: str | None) -> None:
    """A figure or an export is of a quantity or of a measure."""
    if quantity is not None and measure is not None:
        raise refuse("--quantity", quantity, "--measure is given too", "Keep one of the two.")


def quantity_of(config: Config, typed: str | None) -> str:
    """The one that is meant, among those that a run of the config saves."""
    saved = [quantity.name for quantity in saved_quantities(config)]
    with blaming(config.source):
        return chosen_quantity(typed, saved, config.offered)


def by_quantity(summary: Summary, quick: bool = True) -> dict[str, Summary]:
    """The `label` and the `OWN` figures of each saved quantity; nothing for an unfinished run."""
    if summary["status"] != "ok":
        return {}
    first = Snapshots(Path(summary["output"]))
    found = {first.quantity.name: {"label": first.quantity.label} | {k: summary[k] for k in OWN}}
    for part in map(first.of, first.quantities[1:]):
        errors = None
        with suppress(UnsettledError):  # null, as in a summary
            errors = summary["errors"] and estimated_errors(part, quick)
        found[part.quantity.name] = {
            "label": part.quantity.label,
            "domain_mean": float(np.average(part.field("mean"), weights=first.model.grid.sizes)),
            "largest_std": float(part.field("std").max()),
            "errors": errors.errors._asdict() if errors else None,
        }
    return found


def held_quantities(*records: dict[str, Any]) -> list[str]:
    """Those of a sweep's cases, or of a convergence study. Records that name none are of u."""
    return list(dict.fromkeys(name for r in records for name in r.get("quantities", ()))) or ["u"]


def restated(case: Summary, name: str) -> Summary:
    """A case of a sweep, with the figures of this quantity in place of its first one's."""
    if not case.get("quantities"):
        return case
    return case | dict.fromkeys(OWN) | case["quantities"].get(name, {})
