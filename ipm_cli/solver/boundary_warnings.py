"""Whether the flow at the end of a run is one that each boundary's rule is meant for."""

import math
from collections.abc import Iterator

import numpy as np

from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.measures import Measurement, on_a_boundary
from ipm_cli.config.problem.quadrature import TRUSTED
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.config.validation.measures import NORMALS, Measure
from ipm_cli.solver.simulation import Simulation

_NOTABLE = 0.2  # of all that leaves


def boundary_guesses(simulation: Simulation) -> Iterator[str]:
    """Notes on what the answer owes to the rule of an open side."""
    problem = simulation.problem
    if not isinstance(problem, SystemProblem):
        return
    flows = simulation.stepper.flows.usual(
        math.inf if problem.settings.steady else simulation.clock.time
    )
    grid = problem.model.grid
    volumes = [
        np.maximum(flow, 0) @ grid.border(name)[3]
        for name, flow in zip(grid.names, flows, strict=True)
    ]
    for number, (boundary, flow) in enumerate(zip(problem.model.boundaries, flows, strict=True)):
        if boundary.kind == "outflow" and volumes[number] > _NOTABLE * sum(volumes):
            key = f'the open boundary "{grid.names[number] or "unnamed"}"'
            yield from problem.model.equation.guesses(key, problem.rim(number), problem.xi, flow)


def boundary_warnings(simulation: Simulation) -> Iterator[str]:
    """The equation says what would be wrong, as a formula that is averaged along the boundary."""
    problem, model = simulation.problem, simulation.problem.model
    for name, boundary in zip(model.grid.names, model.boundaries, strict=True):
        if not (misuse := model.equation.misuse(boundary.values, problem.settings.steady)):
            continue
        text, words = misuse
        value = Formula.parse(text, plain=(*problem.config.offered, *NORMALS))
        table = Measure.model_construct(value=text, over=name)
        measure = Measurement(name, table, value, model.grid, on_a_boundary(model.grid, name))
        found = simulation.measuring.now(measure, simulation.clock.time).held[0, 0]
        if problem.rule.weights @ found[: len(problem.rule)] > TRUSTED * measure.extent:
            key = next(iter(boundary.values.values())).key.rpartition(".")[0]
            yield f"{key}: {words}"
