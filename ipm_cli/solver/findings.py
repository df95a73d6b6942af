"""What a solve has found besides its states, and the same for several solves together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ipm_cli.solver.stepper import Ranges


@dataclass(frozen=True)
class Findings:
    """Plain numbers and words, which are the same on all ranks."""

    steps: int
    time: float
    seen: Ranges  # of all quantities that are followed
    node_updates: int
    newton_iterations: int
    solver_seconds: float
    residual: float | None  # of a steady run
    fallback_share: float | None
    # The rest is known once the last snapshot is taken.
    times: list[float] = field(default_factory=list)  # of the snapshots
    shortfall: str = ""  # why a steady run has no answer
    history: dict[str, list[Any]] = field(default_factory=dict)
    drift: float = 0.0  # of the mass, with its sign
    balance: dict[str, Any] | None = None
    source_rates: list[float] = field(default_factory=list)  # in and out, if it is steady
    misuse: list[float] = field(default_factory=list)  # of each boundary's rule
    largest: dict[str, float] = field(default_factory=dict)  # size of each measure
    undefined_at: dict[str, float] = field(default_factory=dict)  # if a measure has been NaN
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    multilevel: dict[str, Any] | None = None  # what that method has spent and gained


def _mean(each: Sequence[Any], weights: Sequence[float]) -> Any:
    """Of numbers, or of lists or tables of them, entry by entry."""
    if isinstance(first := each[0], dict):
        return {key: _mean([own[key] for own in each], weights) for key in first}
    if isinstance(first, list):
        return [_mean(own, weights) for own in zip(*each, strict=True)]
    return first if first is None else math.fsum(w * v for w, v in zip(weights, each, strict=True))


def merged(each: Sequence[Findings], weights: Sequence[float]) -> Findings:
    """Those of groups of samples. The steps and the residuals are those of the slowest."""
    slowest = max(each, key=lambda found: (bool(found.shortfall), found.steps))
    undefined = sorted(
        (pair for found in each for pair in found.undefined_at.items()), reverse=True
    )
    averaged = "drift", "balance", "source_rates", "misuse"
    means = {name: _mean([getattr(f, name) for f in each], weights) for name in averaged}
    return replace(
        slowest,
        seen={
            n: (min(f.seen[n][0] for f in each), max(f.seen[n][1] for f in each))
            for n in slowest.seen
        },
        node_updates=sum(found.node_updates for found in each),
        solver_seconds=sum(found.solver_seconds for found in each),
        residual=slowest.residual and max(found.residual or 0.0 for found in each),
        largest={name: max(found.largest[name] for found in each) for name in slowest.largest},
        undefined_at=dict(undefined),
        warnings=next((found.warnings for found in each if found.warnings), []),
        notes=next((found.notes for found in each if found.notes), []),
        **means,
    )
