"""A problem and a run's summary, in words."""

import shutil
from functools import partial
from typing import Any

from rich.console import Group
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from ipm_cli.base.text import interval
from ipm_cli.cli.screen import Screen
from ipm_cli.closure.entropies import CUSTOM, PHYSICAL
from ipm_cli.config import Config
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.readers.projections import name_of
from ipm_cli.results import failures
from ipm_cli.results.wording import (
    balance_line,
    balance_words,
    columns_words,
    errors_words,
    fallback_words,
    gauge_remarks,
    gauge_table,
    levels_words,
    measure_lines,
    range_title,
)
from ipm_cli.studies.summary import Summary

Facts = list[tuple[str, str]]

_FRAME = 7  # the columns that the lines and margins of a table of facts take
_interval = partial(interval, digits=8)


def domain_record(problem: Problem) -> dict[str, Any]:
    """The shape and extent of the domain; in the plane, each boundary's rule, edges and length."""
    grid, boundaries = problem.model.grid, {}
    for boundary in problem.model.boundaries:
        if len(lengths := problem.model.domain.edges(boundary)):
            rule = ", ".join(boundary.values) or boundary.kind
            found = {"rule": rule, "edges": len(lengths), "length": float(lengths.sum())}
            boundaries[boundary.name or "unnamed"] = found
    extent = {axis: list(grid.extent[2 * n : 2 * n + 2]) for n, axis in enumerate(grid.axes)}
    return {"domain": problem.config.domain.shape, "extent": extent, "boundaries": boundaries}


def _domain_facts(problem: Problem) -> Facts:
    record = domain_record(problem)
    extent = ", ".join(f"{axis} in {_interval(*ends)}" for axis, ends in record["extent"].items())
    lines = [
        f"{name}: {found['rule']} ({found['edges']:,} edges, length {found['length']:.6g})"
        for name, found in record["boundaries"].items()
    ]
    words = "\n".join(lines) or "none: periodic" * problem.model.periodic
    if crs := problem.config.placed.crs:
        extent += f"\n{name_of(crs)}"
    return [(record["domain"], extent)] + [("boundaries", words)] * bool(words)


def problem_facts(problem: Problem) -> Facts:
    """The method, the sizes and the bounds."""
    scheme, sizes = problem.config.scheme, f"{problem.model.grid.cells:,} cells"
    method = "multilevel sampling" if scheme.multilevel else problem.method.title
    if entropy := problem.entropy:
        method += f", {entropy.name}" + " entropy" * (entropy.name in (PHYSICAL, CUSTOM))
        method += f", realizability: {scheme.realizability}" * problem.model.is_paper_case
    if problem.entropy and (eta := problem.config.entropy.regularization):
        method += f", η = {eta:g}"
    if modes := problem.quadrature.modes:
        given = problem.config.moments.filter
        method += ", limited" * problem.config.limits_moments + f", filter: {given}" * (
            given is not None
        )
        sizes += f", {modes} moments"
    enforced = "" if problem.method.keeps_bounds else ", not enforced"
    method += f", {scheme.sampling} points" * scheme.sampled
    more = len(problem.points) - len(problem.rule)
    parts = [
        f"order {scheme.order}",
        problem.config.equation.numerical_flux,
        problem.settings.integrator_name,
    ]
    return [
        ("method", method),
        ("scheme", ", ".join(parts + [scheme.limiter] * (scheme.order == 2))),
        (
            "size",
            sizes
            + f", {len(problem.rule):,} nodes" * (not scheme.multilevel)
            + f", and {more:,} for Sobol indices" * bool(more),
        ),
        *_domain_facts(problem),
        *([("bounds", _interval(*problem.bounds) + enforced)] if problem.bounds else []),
    ]


def run_facts(problem: Problem, summary: Summary, verbose: bool) -> Facts:
    """What was asked, the answers, and how far to trust them; if `verbose`, all that is known."""
    facts = problem_facts(problem) + summary_facts(problem, summary)
    answers = _measure_facts(problem.config, summary) * (summary["status"] == "ok")
    if verbose:
        return facts + answers
    known = dict(facts)
    first = range_title(next(iter(summary["ranges"])), summary["ranges"], steady=False)

    def rows(*names: str) -> Facts:
        return [(name, known[name]) for name in names if name in known]

    maps = [name for name, words in answers if "\n" not in words]
    return [
        ("method", f"{known['method']}\norder {problem.config.scheme.order}, {known['size']}"),
        ("steps", f"{known['steps']}, in {known['solver time']}"),
        *rows("bounds", "levels", first),  # not the range of a steady run, which is its start's
        *([("mean volume", balance_line(summary["balance"]))] if "mean volume" in known else []),
        *(fact for fact in answers if fact[0] not in maps),
        *([("also saved", ", ".join(maps))] if maps else []),
        *rows("left unclosed", "xi_error", "grid_error"),
        *rows("L1 errors") * bool(summary["errors"]),
    ]


def summary_facts(problem: Problem, summary: Summary) -> Facts:
    """What a run measured of itself."""
    steady = problem.settings.steady
    reached = f"a residual of {summary['residual']:.2g}" if steady else f"t = {summary['time']:.6g}"
    if not steady and (date := problem.config.time.date_at(summary["time"])):
        reached += f" ({date})"
    facts = [
        *(
            (range_title(name, summary["ranges"], steady), _interval(*seen))
            for name, seen in summary["ranges"].items()
        ),
        ("steps", f"{summary['steps']:,}, to {reached}"),
    ]
    if problem.entropy:
        text = f"{summary['newton_iterations']:,}, at τ = {problem.tau:.3g}"
        sooner = f"; hard cells stop sooner, at {problem.slack:.2g}" * (problem.slack > problem.tau)
        facts.append(("Newton steps", text + sooner))
    if share := summary["fallback_share"]:
        facts.append(("left unclosed", fallback_words(share)))
    if summary["balance"] and problem.config.equation.on_a_bed:
        facts.append(("mean volume", balance_words(summary["balance"])))
    if not steady:
        facts.append(("mass drift", f"{summary['mass_drift']:.2g}"))
    if errors := summary["errors"]:
        quantity, reference = next(iter(summary["ranges"])), problem.config.output.reference
        facts.append(("L1 errors", errors_words(errors, quantity, reference)))
    elif (
        summary["status"] == "ok"
        and problem.config.output.wants_exact
        and problem.config.domain.cells
        and summary["grid_error"] is None
    ):
        facts.append(("L1 errors", "not measured; ipm converge needs no exact solution"))
    if (xi_error := summary["xi_error"]) is not None:
        meaning = "error in ξ" if problem.rule.axes else "standard error of the mean"
        facts.append(("xi_error", f"{xi_error:.2g} ({meaning}, over the spread)"))
    if (grid_error := summary["grid_error"]) is not None:
        scale = "spread" if summary["largest_std"] > problem.quantities[0].noise else "size"
        facts.append(
            ("grid_error", f"{grid_error:.2g} (the grid's error, estimated, over the {scale})")
        )
    if levels := summary["multilevel"]:
        facts.append(("levels", levels_words(levels)))
    facts.append(("solver time", f"{summary['solver_seconds']:.3g} s"))
    return facts


def _measure_facts(config: Config, summary: Summary) -> Facts:
    facts, names = [], ["mean volume", *config.measures_as_typed]
    room = shutil.get_terminal_size().columns - max(map(len, names)) - _FRAME
    for name, table in config.measures_as_typed.items():
        lines = [table.meaning]
        if name in summary["measures"]:
            lines += measure_lines(summary["measures"][name])
        elif (gauges := config.gauges.get(name)) and table.shape == "number":
            rows = gauge_table(gauges, summary["measures"])
            lines += (
                [columns_words(rows, room), gauge_remarks(gauges, summary["measures"])]
                if rows
                else []
            )
        facts.append((name, "\n".join(filter(None, lines))))
    return facts


def show_failure(screen: Screen, summary: Summary, config: Config) -> None:
    """Where a dual problem went unsolved, why, and what to do."""
    failure: dict[str, Any] = summary["failure"]
    name, (cause, remedy) = failure.get("quantity"), failures.explained(failure, config)
    title = (
        "Realizability lost"
        if summary["status"] == "realizability_lost"
        else "The optimizer failed"
    )
    last = [("residual", f"{failure['residual']:.3g}")]
    if failure["excess"]:
        last.append(("distance", f"at least {failure['excess']:.3g} outside the realizable set"))
    if name:
        last = [("node", ", ".join(f"{n} = {v:.6g}" for n, v in failure["xi"].items()))]
    moments = ", ".join(f"{value:.8g}" for value in failure["moments"][:12])
    place = Table.grid(padding=(0, 2))
    for label, value in (
        ("when", failures.when(failure)),
        ("where", failures.where(failure)),
        ("mean state" if name else "moments", moments + ", …" * (len(failure["moments"]) > 12)),
        *last,
    ):
        place.add_row(Text(label, style="cyan"), Text(value))
    text = Group(place, Text(f"\n{cause}\n\n{remedy}"))
    screen.said(f"{cause} {remedy}")
    screen.err.print(Panel(text, title=title, border_style="red", width=min(screen.err.width, 90)))
