"""How well a run's estimate of its error holds, against far finer runs of seeded problems.

python benchmarks/corpus.py [--seeds 3 4 5] [--only FAMILY ...] [--keep FOLDER] [--figure FILE]

A reference is of second order, on at least four times the cells along each direction.
`--keep` names a folder in which references outlast the script.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from corpus_cases import FAMILIES, Family
from matplotlib.figure import Figure

from ipm_cli.config import load_config
from ipm_cli.grids.levels import Transfer
from ipm_cli.post.plots.style import GUIDE, house_style, log_scale, look
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.checks.grid_verdict import OF_THE_SIZE, OF_THE_SPREAD
from ipm_cli.solver.ensemble.subjects import variation
from ipm_cli.solver.run import Controls, run

NOTABLE = 1e-3  # of the value, for an error to count
METHODS = [
    {"scheme.method": "collocation", "moments.points": 8},
    {"scheme.method": "ipm"},
    {"scheme.method": "collocation", "moments.points": 24},
    {"scheme.method": "monte_carlo", "scheme.samples": 64},
    {"scheme.method": "adaptive"},
]


class Mean(NamedTuple):
    """Of a measure, or of the first quantity in L¹. Both errors are shares of its value."""

    kind: str
    name: str
    true: float
    estimated: float
    is_warned_of: bool


class Case(NamedTuple):
    """One run."""

    name: str
    means: list[Mean]
    warns: bool
    excess: float  # the true error of the grid, over the largest that needs no warning


def _solved(tables: dict[str, Any], keys: dict[str, Any], path: Path) -> Snapshots:
    run(load_config(tables, keys), path, Controls(checkpoints=False))
    return Snapshots(path)


def _excess(values: np.ndarray, exact: np.ndarray, weights: np.ndarray, sizes: Any) -> float:
    rows = np.abs(values - exact) @ weights, variation(exact, weights), np.abs(exact) @ weights
    distance, spread, size = (float(np.sum(each * sizes)) for each in rows)
    return distance / max(OF_THE_SPREAD * spread, OF_THE_SIZE * size, 1e-300)


def compared(kind: str, name: str, result: Snapshots, reference: Snapshots) -> Case:
    """The true errors of a result."""
    rule, sizes, end = result.header.rule, result.model.grid.sizes, result.config.time.span
    warns = any("grid" in warning for warning in result.warnings)
    averaged, excess, means = Transfer(reference.model.grid, result.model.grid).restrict, [], []
    for quantity in result.quantities:
        own, theirs = result.of(quantity), reference.of(quantity)
        exact = averaged(theirs.ansatz.at(rule.points)(theirs.states()))
        excess.append(_excess(own.ansatz.on_rule(rule)(own.states()), exact, rule.weights, sizes))
    exact = averaged(reference.field("mean")[:, None])[:, 0]
    errors = np.array([np.abs(result.field("mean") - exact), result.field("mean_error")]) @ sizes
    means.append(Mean(kind, f"{name} map", *errors / (np.abs(exact) @ sizes), warns))
    for own, theirs in ((result.measure(n), reference.measure(n)) for n in result.measures):
        values = own.field("node_values"), theirs.at(rule.points)
        if "margins" in own.names:
            values = np.minimum(values[0], end), np.minimum(values[1], end)
        excess.append(_excess(*values, rule.weights, 1.0))
        mean, exact = own.field("mean")[0], theirs.field("mean")[0]
        if np.isfinite(mean + exact):
            errors = np.array([abs(mean - exact), own.field("mean_error")[0]]) / abs(exact)
            means.append(Mean(kind, f"{name} {own.name}", *errors, warns))
    return Case(name, means, warns, max(excess))


def cases_of(family: Family, seed: int, folder: Path) -> Iterator[Case]:
    """On each of its grids, at both orders, and by one method after another."""
    name, (*factors, finest) = f"{family.tables.__name__}_{seed}", family.factors
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    (folder := folder / name).mkdir(parents=True, exist_ok=True)
    tables = family.tables(lambda low, high: round(float(rng.uniform(low, high)), 3), folder)
    is_line = isinstance(tables["domain"].get("cells"), int)
    if not (path := folder / "reference.nc").exists():
        rule = {"moments.points": 4, "moments.elements": family.elements}
        keys = {"scheme.order": 2, "domain.refine": finest, "output.check_points": 0}
        if is_line and tables["time"]["end"] == "steady":  # a fine line settles too slowly
            keys["time"] = {"end": 3000}
        _solved(tables, METHODS[0] | rule | keys, path)
    if (reference := Snapshots(path)).status != "ok":
        print(f"{name} is left out, since its reference is {reference.status}")
        return
    for factor, order in ((factor, order) for factor in factors for order in (1, 2)):
        method = METHODS[rng.integers(len(METHODS) if is_line else 2)]
        if method["scheme.method"] == "adaptive" and "'flow'" in str(tables):
            method = METHODS[0]  # it keeps no flow
        keys = method | {"scheme.order": order, "domain.refine": factor}
        label = f"{name} × {factor:g}, order {order}, {method['scheme.method']}"
        (folder / "run.nc").unlink(missing_ok=True)
        if (result := _solved(tables, keys, folder / "run.nc")).grid_error is None:
            print(f"{label} has no estimate: {result.status}; {result.warnings}")
        else:
            yield compared(family.kind, label, result, reference)


def table(cases: list[Case]) -> str:
    """A row for each kind of problem, and one for all."""
    head = "| problems | runs | means | within a factor of 3 | under a fifth, unwarned |"
    head += " false alarms |"
    lines = [head, "| --- " * 6 + "|"]
    for kind in [*dict.fromkeys(family.kind for family in FAMILIES), "all"]:
        own = [case for case in cases if kind in ("all", case.means[0].kind)]
        if means := [mean for case in own for mean in case.means if mean.true > NOTABLE]:
            ratios = np.array([mean.estimated / mean.true for mean in means])
            near = (ratios > 1 / 3) & (ratios < 3)
            hidden = (ratios < 0.2) & ~np.array([mean.is_warned_of for mean in means])
            false = [case.warns and case.excess < 1 for case in own]
            shares = " | ".join(f"{100 * np.mean(each):.1f} %" for each in (near, hidden, false))
            lines.append(f"| {kind} | {len(own)} | {len(means)} | {shares} |")
    return "\n".join(lines)


@house_style()
def draw(cases: list[Case], path: Path) -> None:
    """The estimated against the true error."""
    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    axes, means = figure.subplots(), [mean for case in cases for mean in case.means]
    for index, kind in enumerate(dict.fromkeys(mean.kind for mean in means)):
        points = [(mean.true, mean.estimated) for mean in means if mean.kind == kind]
        axes.scatter(*np.transpose(points), 7, look(index)["color"], label=kind, alpha=0.7, lw=0)
    ends = np.array([1e-5, 3.0])
    axes.fill_between(ends, ends / 3, ends * 3, color="0.9", zorder=0, label="a factor of 3")
    axes.axvline(NOTABLE, **GUIDE)
    log_scale(axes, "x", list(ends))
    log_scale(axes, "y", list(ends))
    axes.set(xlim=ends, ylim=ends)
    axes.set(xlabel="true error of the mean, over its value", ylabel="mean_error, over the value")
    axes.legend(loc="lower right", markerscale=2.5)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Run the corpus."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[3, 4, 5])
    parser.add_argument("--only", nargs="+", choices=[f.tables.__name__ for f in FAMILIES])
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    families = [f for f in FAMILIES if not options.only or f.tables.__name__ in options.only]
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        cases = [c for f in families for seed in options.seeds for c in cases_of(f, seed, folder)]
    print(table(cases))
    if options.figure:
        draw(cases, options.figure)


if __name__ == "__main__":
    main()
