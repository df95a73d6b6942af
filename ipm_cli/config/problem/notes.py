"""What a user should know about a problem before it is solved."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import LANES
from ipm_cli.base.formulas import Formula
from ipm_cli.base.text import ends, interval, variable_name
from ipm_cli.closure.filters import LASSO, by_degree
from ipm_cli.config import Config
from ipm_cli.config.loading.relevance import idle_keys
from ipm_cli.config.problem.callees import on_rims
from ipm_cli.config.problem.layout import own_setting
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import finer_rule
from ipm_cli.config.problem.random_inputs import on_fields
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.config.validation.measures import FLOW

IGNORED = "The chosen method and order ignore"

_COARSE_TAU = 1e-4  # of u₊ − u₋
_SMOOTH_MARGIN = 0.05  # of the data's range
_FINE_CFL = 0.2
_MOST_NAMES = 8
_WIDE_TAIL = 0.03  # of the probability, beyond an outermost node
_MANY_NODES, _MANY_CELLS = 20_000, 2_000
_LEAST_TOLERANCE = 1e-8  # that a config may have


def notes_on(problem: Problem) -> list[str]:
    """What was decided on the user's behalf, and which settings may mislead."""
    return [
        *problem.config.remarks.notes,
        *on_rims(problem.config, problem.model.formulas, problem.model.grid),
        *on_fields(problem.config, problem.model.fields)[0],
        *problem.choices,
        *problem.own_notes(),
        *(
            (*_on_bounds(problem), *_on_scheme(problem))
            if isinstance(problem, ScalarProblem)
            else ()
        ),
        *_on_boundaries(problem),
        *_on_sections(problem.config),
        *_on_tables(problem),
        *_on_rule(problem),
        *on_size(problem),
        *_on_ignored(problem.config),
    ]


def warnings_on(problem: Problem) -> list[str]:
    """The reasons for doubt that are known before the run."""
    return [
        *problem.config.remarks.warnings,
        *on_fields(problem.config, problem.model.fields)[1],
        *problem.quadrature.warnings,
        *problem.model.domain.warnings(problem.config, problem.model.boundaries),
        *_on_filter(problem),
        *_on_flows(problem),
        *_on_roofs(problem),
    ]


def remedy_in_xi(problem: Problem, distance: float, needed_finest: bool) -> str:
    """The setting that would lower an error in ξ of about this size.

    More points change nothing unless some cell has needed all that there are.
    """
    moments, scheme, entropy = problem.config.moments, problem.config.scheme, problem.entropy
    remedy = finer_rule(problem.config, problem.rule, problem.model)
    may_adapt = not problem.config.equation.is_typed
    if entropy and (distance < 30 * problem.tau or problem.tau > _COARSE_TAU * entropy.width):
        remedy = f"Lower optimizer.tau (now {problem.tau:.2g}), or raise moments.degree"
    elif problem.quadrature.adaptive:
        share = distance / (problem.sizes["u"] or 1 if problem.model.is_paper_case else 1)
        lower = 10.0 ** math.floor(math.log10(max(min(share, scheme.tolerance) / 10, 1e-300)))
        step = f"lower scheme.tolerance (now {scheme.tolerance:g}) to {lower:g}"
        if lower < _LEAST_TOLERANCE:
            step = 'use scheme.method = "collocation"'
        if not needed_finest:
            remedy = step.capitalize()
        elif share < 3 * scheme.tolerance:
            remedy += f"; if that is not enough, {step}"
    elif may_adapt and len(problem.model.used) == 2 and not (scheme.has_moments or scheme.sampled):
        remedy += '; with scheme.method = "adaptive", only the cells that need them pay for more'
    elif problem.quadrature.elements:
        other = "adaptive" if may_adapt else "collocation"
        remedy = (
            f'Raise moments.elements (now {moments.elements}), or use scheme.method = "{other}"'
        )
    elif problem.basis and "moments.quadrature" not in remedy:
        remedy = f"Raise moments.degree (now {moments.degree})"
        remedy += f" and moments.points (now {moments.points})" * bool(moments.points)
        remedy += ', add moments.elements, or use scheme.method = "collocation"'
    typed = entropy and getattr(problem.model.equation, "entropy", None)
    if typed and typed.names & {*problem.model.variables.symbols}:
        remedy += ". An uncertain entropy fits best if its slope is 0 at a usual state of the data"
    damping = ["moments.filter"] * problem.config.has_filter
    damping += ["entropy.regularization"] * bool(entropy and problem.config.entropy.regularization)
    if damping and problem.quadrature.modes:
        return f"Weaken {' and '.join(damping)}, or {remedy[0].lower()}{remedy[1:]}"
    return remedy


def _on_filter(problem: Problem) -> Iterator[str]:
    """On a formula that does not damp. One that has no value is refused."""
    given, quadrature = problem.config.moments.filter, problem.quadrature
    if given in (None, LASSO) or not quadrature.modes:
        return
    basis = quadrature.basis or quadrature.elements[0].basis
    dt = min(problem.step_limit(problem.speed or 1.0), problem.config.time.span)
    factors = by_degree(Formula.parse(given, "moments.filter"), max(basis.degrees), dt)
    for index in np.flatnonzero(np.abs(factors - 0.5) > 0.5 + 1e-12)[:1]:
        yield (
            f"moments.filter is {factors[index]:.6g} at i = {index + 1}. It is the factor on each "
            "moment, and a filter damps by one from 0 to 1."
        )


def _on_flows(problem: Problem) -> Iterator[str]:
    """On a measure that compares `flow` with a number, where the total is likely to be meant."""
    for measure in (each for each in problem.model.measures if each.reads_flow):
        tests = [*measure.value.branches(), *[measure.value] * measure.table.kind.is_a_time]
        own = (test for test in tests if FLOW in test.names and test.names <= {FLOW, *problem.xi})
        at = {name: values[:1] for name, values in problem.xi.items()}
        flows = at | {FLOW: np.array([[-1e30, 1e-30], [-1e-30, 1e30]])}
        if (
            any(np.diff(test.unchecked(flows) > 0, axis=0).any() for test in own)
            and len(measure.terms.cells) > 1
        ):
            yield (
                f"measure.{measure.name} compares the flow per length at each place, and not the "
                'whole discharge. For that, measure "flow" with in_time = "series" or "max", and '
                "give thresholds."
            )


def _on_roofs(problem: Problem) -> Iterator[str]:
    """On gauges in polygons that raise the bed, as an address lies in its house."""
    config = problem.config
    gauges = {name: table.at for name, table in config.measure.items() if table.at}
    if not (gauges and config.equation.on_a_bed):
        return
    bed = problem.model.equation.parameters["bed"]
    for sheet in dict.fromkeys(sheet for sheet, _ in bed.rasters()):
        if not (raised := _ground_beside(problem, bed, sheet.values, gauges)):
            continue
        name, *others = raised
        x, y = raised[name]
        listed = ", ".join(others[:_MOST_NAMES]) + ", …" * (len(others) > _MOST_NAMES)
        more = f" The like holds for {len(others):,} more: {listed}." if others else ""
        yield (
            f"The measure {name} lies on top of a polygon of data.{sheet.name}, which raises "
            f"the bed, so it may miss the water around that. Move it to ({x:.10g}, {y:.10g}).{more}"
        )


def _ground_beside(
    problem: Problem, bed: Formula, polygons: Any, gauges: Mapping[str, Any]
) -> dict[str, Floats]:
    """For each gauge in the polygons, the nearest centre outside, if the bed is lower there."""
    if not (drawn := getattr(polygons, "drawn", None)):
        return {}
    grid, xi = problem.model.grid, problem.model.variables.at(problem.points[:1])
    is_outside, found = polygons.means == drawn.outside, {}
    outside = np.flatnonzero(is_outside)
    for name, at in gauges.items():
        if len(outside) and not is_outside[cell := grid.cell_at(*at)]:
            beside = outside[np.hypot(*(grid.centres[outside] - at).T).argmin()]
            roof, ground = bed(grid.places(np.array([cell, beside])) | xi)[:, 0]
            if roof > ground:
                found[name] = grid.centres[beside]
    return found


def _on_bounds(problem: ScalarProblem) -> Iterator[str]:
    """Where the bounds and the wave speed do not cover the whole support."""
    given = problem.config.entropy
    if problem.data.cut and None in (given.lower, given.upper):
        yield "The data have a long tail in ξ, so the bounds are taken over the nodes."
    if problem.waves.confined:
        yield (
            "The flux has no value or slope at some u within the bounds. Each node takes it over "
            "its own data, by its limit where needed, and as constant beyond."
        )
    elif problem.model.equation.flux.names & problem.quadrature.support.open:
        yield "The flux has a variable with a long tail; its speed is taken over the nodes."


def _on_scheme(problem: ScalarProblem) -> Iterator[str]:
    """On a τ or an order that may mislead."""
    entropy = problem.entropy
    if entropy and entropy.width and problem.tau > problem.wanted_tau:
        yield f"τ is {problem.tau:.2g}, since {problem.wanted_tau:.2g} is below round-off."
    if entropy and 0 < _COARSE_TAU * entropy.width < problem.tau:
        yield (
            f"optimizer.tau is over {_COARSE_TAU:g} of u₊ − u₋, and each step may err by as "
            "much. Left out, it follows the data."
        )
    yield from on_fifth_order(problem)


def on_fifth_order(problem: ScalarProblem) -> Iterator[str]:
    """What keeps it from showing on smooth data."""
    if problem.settings.order != 5:
        return
    (lower, upper), data, settings = problem.bounds, problem.data, problem.settings
    margin = _SMOOTH_MARGIN * (data.high - data.low)
    if problem.method.keeps_bounds and min(data.low - lower, upper - data.high) < margin / 2:
        cause = "the ansatz is rough in x" if problem.entropy else "the limiter cuts every stage"
        yield (
            f"Order 5 is lost where a smooth wave touches a bound, since {cause} there. "
            f"For such data, set entropy.delta_u = {margin:.1g}."
        )
    if settings.cfl > _FINE_CFL:
        yield (
            f"The steps in time are of order {settings.integrator.order}, which takes over from "
            f"order 5 on fine grids. For smooth data, lower time.cfl to {_FINE_CFL} or less."
        )


def _on_sections(config: Config) -> Iterator[str]:
    for name in dict.fromkeys(
        t.across for t in config.measure.values() if isinstance(t.across, str)
    ):
        if (count := len(config.placed.maps[variable_name(name, config.data)].values)) > 1:
            yield (
                f"data.{name} has {count} lines, which count as one section, each in its own "
                "direction. `ipm check --plot` shows those directions."
            )


def _on_boundaries(problem: Problem) -> Iterator[str]:
    return problem.model.domain.notes(problem.config, problem.model.boundaries)


def _on_tables(problem: Problem) -> Iterator[str]:
    grid, warnings = problem.model.grid, " ".join(problem.config.remarks.warnings)
    said = {name for name in problem.config.data if f"data.{name} covers" in warnings}
    at = grid.samples(17 ** len(grid.axes))
    at["t"] = np.linspace(0, problem.config.time.span, 17)[:, None, None]
    for column, argument in (pair for f in problem.model.formulas for pair in f.lookups()):
        if column.name not in problem.config.data:
            continue
        values = argument.unchecked(
            {n: v for n, v in (at | problem.thinned.xi).items() if n in argument.names}
        )
        first, last = column.numbers[[0, -1]]
        slack = 1e-9 * (last - first)
        if (
            values.min() < first - slack or values.max() > last + slack
        ) and column.name not in said:
            said.add(column.name)
            yield (
                f"data.{column.name} covers {interval(first, last)}, and is read from "
                f"{ends(values.min(), values.max())}. Beyond its ends it keeps their values."
            )


def _on_rule(problem: Problem) -> Iterator[str]:
    config, rule = problem.config, problem.rule
    rarest = min((min(level, 1 - level) for level in config.output.quantiles), default=1.0)
    for index, axis in enumerate(rule.axes):
        name, count = problem.model.variables.names[index], len(axis.nodes)
        degree = problem.basis.degrees[index] if problem.basis else None
        wanted, points = (own_setting(config, key, name) for key in ("degree", "points"))
        if axis.counted and degree is not None and degree != wanted:
            yield f"{name} has {count} distinct values; each is a node, and its degree is {degree}."
        elif axis.counted and points not in (None, count):
            yield f"{name} has {count} distinct values; each is a node."
    tails = {
        problem.model.variables.names[index]: axis.weights[[0, -1]].max() / 2
        for index, axis in enumerate(rule.axes)
        if index in problem.model.used and not axis.counted
    }
    many = [name for name, t in config.measure.items() if t.thresholds and t.shape != "number"]
    if many and (tail := min(tails.values(), default=0.0)) > _WIDE_TAIL:
        yield (
            f"About {100 * tail:.2g} % of the probability lies beyond an outermost node, so a "
            f"chance of 0 or 1 in measure.{many[0]} may be off by as much. Raise moments.points."
        )
    short = [name for name, tail in tails.items() if rarest < tail]
    if short:
        yield (
            f"The nodes of {', '.join(short)} do not reach into the outermost {100 * rarest:.2g} % "
            "of the probability, so such quantiles may be too mild. Raise moments.points."
        )


def on_size(problem: Problem) -> Iterator[str]:
    """If the rule is far larger than it need be, which is best known before the wait."""
    rule = problem.rule
    if not problem.model.used and len(rule) > LANES and problem.model.grid.cells > _MANY_CELLS:
        yield (
            f"Nothing is uncertain, so all {len(rule):,} nodes give the same. It is faster with "
            + 'scheme.method = "collocation" and ' * bool(problem.quadrature.modes or not rule.axes)
            + "moments.points = 1."
        )
    if len(rule.axes) > 2 and len(rule) > _MANY_NODES and not problem.quadrature.adaptive:
        shape = " × ".join(str(len(axis.nodes)) for axis in rule.axes)
        moments = f" and {modes:,} moments" if (modes := problem.quadrature.modes) else ""
        yield (
            f"With {len(rule.axes)} variables each cell has {shape} = {len(rule):,} nodes"
            f'{moments}, which is slow. Use scheme.method = "monte_carlo", whose cost does not '
            "multiply, or lower moments.degree and moments.points."
        )


def _on_ignored(config: Config) -> Iterator[str]:
    ignored = []
    for dotted in idle_keys(config):
        name, key = dotted.split(".")
        table = getattr(config, name)
        if getattr(table, key) != type(table).model_fields[key].default:
            ignored.append(dotted)
    if ignored:
        yield f"{IGNORED} {', '.join(ignored)}."
