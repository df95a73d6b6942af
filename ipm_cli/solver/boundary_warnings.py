"""Whether the flow of a run is one that each boundary's rule and each inflow is meant for."""

from collections.abc import Callable, Iterator

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.measures import Measurement, on_a_boundary
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.config.validation.measures import NORMALS, Measure
from ipm_cli.grids.data.means import Means
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.simulation import Simulation

_NOTABLE = 0.2  # of all that leaves


def boundary_notes(problem: Problem, flows: Floats) -> Iterator[str]:
    """On what the answer owes to the rules of the boundaries through which most has left."""
    if not len(flows):
        return
    rules = problem.thinned.boundary_rules
    starts = np.cumsum([len(rule.sides.lengths) for rule in rules])[:-1]
    each = list(zip(rules, np.split(flows.T, starts, axis=1), strict=True))
    volumes = [np.maximum(flow.max(axis=0), 0) @ rule.sides.lengths for rule, flow in each]
    for (rule, flow), volume in zip(each, volumes, strict=True):
        if volume > _NOTABLE * sum(volumes):
            yield from rule.notes_on_flow(*flow)


def misuse_of(simulation: Simulation) -> list[float]:
    """A rule says what would be wrong, as a formula. These are its means along each boundary."""
    problem, model, found = simulation.problem, simulation.problem.model, []
    for name, rule in zip(model.grid.names, problem.boundary_rules, strict=False):
        if misuse := rule.misuse(problem.settings.steady):
            value = Formula.parse(misuse[0], plain=(*problem.config.offered, *NORMALS))
            table = Measure.model_construct(value=misuse[0], over=name)
            measure = Measurement(name, table, value, model.grid, on_a_boundary(model.grid, name))
            held = simulation.measures.now(measure, simulation.clock.time).held[0, 0]
            found.append(float(problem.rule.weights @ held[: len(problem.rule)]) / measure.extent)
    return found


def boundary_warnings(problem: Problem, misuse: list[float]) -> Iterator[str]:
    """The words for those means."""
    said = ((rule, rule.misuse(problem.settings.steady)) for rule in problem.thinned.boundary_rules)
    for (rule, words), share in zip(((r, m[1]) for r, m in said if m), misuse, strict=True):
        if share > TRUSTED:
            key = next(iter(rule.boundary.values.values())).key.rpartition(".")[0]
            yield f"{key}: {words}"


def unbalanced(problem: Problem, flows: Floats, source_rates: list[float]) -> Iterator[str]:
    """A small supply to a large basin, or a small loss, hardly shows in a steady run's residual."""
    if not (source_rates and problem.config.equation.on_a_bed):
        return
    rules = problem.thinned.boundary_rules
    lengths = [rule.sides.lengths for rule in rules]
    entering = -flows[:, -1] * np.concatenate(lengths)
    feeds = [rule.fixes_flow and bool(rule.boundary.values) for rule in rules]
    is_given = np.repeat(feeds, list(map(len, lengths)))
    if not (any(source_rates) or entering[is_given].any()):
        return
    gain = source_rates[0] + np.maximum(entering, 0).sum()
    loss = source_rates[1] + np.maximum(-entering, 0).sum()
    if gain - loss > TRUSTED * gain:
        yield (
            f"The flow is not steady: {100 * (1 - loss / gain):.0f} % of the inflow does not "
            "leave, so the domain is still filling. Start from a higher level, or lower "
            "time.residual."
        )
    elif loss - gain > TRUSTED * loss:
        yield (
            f"The flow is not steady: {100 * (1 - gain / loss):.0f} % of what leaves is not "
            "replaced, so the domain is still draining. Start from a lower level, or lower "
            "time.residual."
        )


def unheld_pond(
    problem: Problem, flows: Floats, drift: float, last_means: Callable[[], Floats]
) -> Iterator[str]:
    """Local steps do not keep the mass, and a boundary that stays dry cannot set it."""
    equation = problem.model.equation
    has_sources = any(term.adds_mass for term in equation.sources)
    if (
        not (problem.local_steps and problem.model.domain.has_dry_ground)
        or flows.any()
        or has_sources
    ):
        return
    initial = last_means() @ problem.model.grid.sizes - drift
    if abs(drift) > 1e-3 * initial > 0:
        yield (
            "No water crosses the boundaries at the end, but the steady iteration has changed its "
            f"volume by {100 * drift / initial:.2g} %, so its level is arbitrary. Set "
            'domain.boundary = "wall", which keeps the volume.'
        )


def unmet_demands(problem: Problem, findings: Findings) -> Iterator[str]:
    """On each inflow that has found less water than it was to draw off."""
    if not (problem.config.inflow and findings.balance and findings.times[-1]):
        return
    grid, rule, time = problem.model.grid, problem.rule, findings.times[-1]
    xi = problem.model.variables.at(rule.points)
    for inlet in problem.model.equation.inlets:
        rates = Means(inlet.rate, grid, np.arange(1), xi, time).during(0.0, time)[0][0]
        asked, moved = time * (rates * rule.weights).sum(), findings.balance["sources"][inlet.name]
        if moved - asked > 1e-3 * time * np.abs(rates).max() + 1e-9 * findings.balance["final"]:
            yield (
                f"inflow.{inlet.name} found less water than it was to draw off. In the mean its "
                f"volume is {moved:.4g}, and its rate asks for {asked:.4g}."
            )
