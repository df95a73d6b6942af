"""Whether the flow at the end of a run is one that each boundary's rule is meant for."""

from collections.abc import Iterator

from ipm_cli.config.measures import NORMALS, Measure
from ipm_cli.formulas import Formula
from ipm_cli.problem.measures import Measurement, on_a_boundary
from ipm_cli.problem.quadrature import TRUSTED
from ipm_cli.solver.simulation import Simulation


def boundary_doubts(simulation: Simulation) -> Iterator[str]:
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
