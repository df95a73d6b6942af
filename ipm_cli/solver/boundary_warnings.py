"""Whether the flow at the end of a run is one that each boundary's rule is meant for."""

import math
from collections.abc import Iterator

import numpy as np

from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.measures import Measurement, on_a_boundary
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.config.validation.measures import NORMALS, Measure
from ipm_cli.solver.simulation import Simulation

_NOTABLE = 0.2  # of all that leaves


def boundary_notes(simulation: Simulation) -> Iterator[str]:
    """On what the answer owes to the rules of the boundaries through which most has left."""
    problem = simulation.problem
    if not problem.boundary_rules:
        return
    time = math.inf if problem.settings.steady else simulation.clock.time
    flows = simulation.stepper.flows.mean_and_last(time)
    each = list(zip(problem.boundary_rules, flows, strict=True))
    volumes = [np.maximum(flow.max(axis=0), 0) @ rule.sides.lengths for rule, flow in each]
    for (rule, flow), volume in zip(each, volumes, strict=True):
        if volume > _NOTABLE * sum(volumes):
            yield from rule.notes_on_flow(*flow)


def boundary_warnings(simulation: Simulation) -> Iterator[str]:
    """A rule says what would be wrong, as a formula that is averaged along the boundary."""
    problem, model = simulation.problem, simulation.problem.model
    for name, rule in zip(model.grid.names, problem.boundary_rules, strict=False):
        if not (misuse := rule.misuse(problem.settings.steady)):
            continue
        text, words = misuse
        value = Formula.parse(text, plain=(*problem.config.offered, *NORMALS))
        table = Measure.model_construct(value=text, over=name)
        measure = Measurement(name, table, value, model.grid, on_a_boundary(model.grid, name))
        found = simulation.measures.now(measure, simulation.clock.time).held[0, 0]
        if problem.rule.weights @ found[: len(problem.rule)] > TRUSTED * measure.extent:
            key = next(iter(rule.boundary.values.values())).key.rpartition(".")[0]
            yield f"{key}: {words}"
