"""Errors in ξ alone: against collocation on the same grid, with as many nodes as they need."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import chunks
from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import Config
from ipm_cli.results.result import Result
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.exact.errors import Errors
from ipm_cli.studies.summary import Summary, keep_errors

_SETTLED = 0.1  # of an error, by which the reference may have moved when its nodes were last raised
_MOST_NODES = 4_000, 2**15  # for one variable, and for more
_MOST_VALUES = 2**25  # cells × nodes


def plain_config(config: Config) -> Config:
    """Without all that belongs to a method in ξ, or to the output."""
    scheme = {key: getattr(config.scheme, key) for key in ("order", "limiter")}
    scheme["time_integrator"] = config.named_integrator
    keys: dict[str, Any] = dict.fromkeys(
        ("entropy", "moments", "optimizer", "measure", "scheme", "output", "sweep")
    )
    keys |= {"scheme.method": "collocation"} | {f"scheme.{k}": v for k, v in scheme.items()}
    keys |= {"output.times": config.output.times, "output.quantities": config.output.quantities}
    return config.with_overrides(keys | {"output.sobol": False, "output.check_points": 0})


def _rules(first: Snapshots, nodes: int) -> Iterator[dict[str, Any]]:
    """The keys of ever finer rules, from about so many nodes on. There are at least two."""
    model = first.model
    laws, used = model.variables.laws, max(len(model.used), 1)
    most = min(_MOST_NODES[used > 1], _MOST_VALUES // model.grid.cells)
    growth = 2.0 if used < 3 else 1.5
    count = max(math.ceil(min(max(nodes, 32), most / growth**used) ** (1 / used)), 2)
    for level in itertools.count():
        counts = [
            int(min(count, law.capacity)) if n in model.used else 1 for n, law in enumerate(laws)
        ]
        if level > 1 and math.prod(counts) > most:
            return
        elements = [-(-n // limits.POINTS) for n in counts]
        points = [-(-n // parts) for n, parts in zip(counts, elements, strict=True)]
        keys = {"moments.points": points, "moments.elements": elements}
        yield {key: each if len(set(each)) > 1 else each[0] for key, each in keys.items()}
        count = math.ceil(growth * count)


def _distances(result: Snapshots, reference: Snapshots) -> Errors:
    rule, sizes = reference.header.rule, reference.model.grid.sizes
    at_nodes, states, values = result.ansatz.at(rule.points), result.states(), reference.states()
    apart = [np.abs(result.field(name) - reference.field(name)) @ sizes for name in ("mean", "std")]
    parts = chunks(len(states), len(rule))
    solution = sum(np.abs(at_nodes(states[p]) - values[p]) @ rule.weights @ sizes[p] for p in parts)
    return Errors(*map(float, (*apart, solution)))


def _is_settled(errors: Errors, moved: Errors, reference: Snapshots) -> bool:
    noise = 1e-10 * max(map(abs, reference.header.bounds)) * reference.model.grid.sizes.sum()
    sizes = np.maximum(errors[:2], max(errors[:2]) / 10)
    return bool((moved[:2] <= _SETTLED * sizes + noise).all())


def add_reference_errors(
    config: Config, summaries: Sequence[Summary], path: Path, controls: Controls
) -> bool:
    """Give finished runs of one `plain_config` their errors. Returns False if it is interrupted.

    The reference is saved at `path`. Its nodes rise until it has settled against every error.
    """
    results = [Snapshots(Path(summary["output"])) for summary in summaries]
    nodes = max((len(r.header.rule) for r in results if r.header.rule.axes), default=0)
    controls = replace(
        controls, ranks=Ranks(), resume=False, checkpoints=False, on_warning=lambda _: None
    )
    levels: list[list[Snapshots]] = []
    reason = "its nodes are at their limit"
    with tempfile.TemporaryDirectory() as folder:
        for number, keys in enumerate(_rules(results[0], nodes)):
            try:
                outcome = run(
                    plain_config(config).with_overrides(keys),
                    Path(folder, f"{number}.nc"),
                    controls,
                )
            except InputError as error:
                reason = f"a finer rule is refused: {error.faults[0]}"
                break
            if outcome.status == "interrupted":
                return False
            if outcome.status != "ok" or not outcome.output:
                reason = f"it ended as {outcome.status} on {len(outcome.problem.rule):,} nodes"
                break
            finest = Snapshots(outcome.output)
            levels = [*levels[-1:], list(map(finest.of, finest.quantities))]
            if levels[1:]:
                moved = list(map(_distances, *levels))
                errors = [
                    [_distances(r.of(q.quantity.name), q) for q in levels[1]] for r in results
                ]
                settled = [all(map(_is_settled, own, moved, levels[1])) for own in errors]
                if all(settled):
                    break
        if not levels[1:]:
            for summary in summaries:
                _warn(summary, f"There are no errors against collocation, since {reason}.")
            return True
        Result(finest).save(path)
    for summary, result, own, is_settled in zip(summaries, results, errors, settled, strict=True):
        summary["errors"] = keep_errors(result, own[0], summary["notes"])
        for figures, found in zip(summary.get("quantities", {}).values(), own, strict=False):
            figures["errors"] = found._asdict()
        _describe(summary, finest, path)
        if not is_settled:
            _warn(
                summary,
                f"The errors may be the reference's own. It last moved by {moved[0].mean_l1:.2g} "
                f"in the mean and {moved[0].std_l1:.2g} in the std, and {reason}.",
            )
    return True


def _describe(summary: Summary, reference: Snapshots, path: Path) -> None:
    nodes, steps = len(reference.header.rule), reference.summary["steps"]
    summary["notes"].append(f"The errors are against collocation on {nodes:,} nodes, in {path}.")
    if steps != summary["steps"] and not reference.config.time.steady:
        summary["notes"].append(
            "A run took other steps than the reference, so its errors include the effect of that. "
            "To give all the same steps, set time.max_dt below time.end over the most steps that "
            "any has taken. A sweep lists those in sweep.csv."
        )


def _warn(summary: Summary, text: str) -> None:
    summary["notes"].append(text)
    summary["warnings"] = [*summary["warnings"], text]
