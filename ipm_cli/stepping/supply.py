"""Rain, or another source that does not depend on the state, averaged over cells and steps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ipm_cli.arrays import Floats, chunks
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.data.averaging import averages, panels
from ipm_cli.data.fields import cell_averages
from ipm_cli.formulas import Formula
from ipm_cli.problem.free import FreeProblem
from ipm_cli.random_space.space import Values
from ipm_cli.stepping.step_samples import TOLERANCE, StepSamples
from ipm_cli.stepping.stepper import Step
from ipm_cli.stepping.subdomain import Subdomain


def supplier(problem: FreeProblem, subdomain: Subdomain) -> Callable[[Step], Floats]:
    """The supply during a step, as the rows of a `stage.Stage`."""
    grid, formula, together = (
        problem.model.grid,
        problem.model.equation.supply,
        subdomain.ranks.together,
    )
    if formula is None:
        nothing = pad_columns(np.zeros((0, len(problem.points))))
        return lambda _: nothing
    cells, (in_time, in_space) = subdomain.places.clip(0, grid.cells - 1), formula.factors("t")
    if in_time.names & set(grid.axes):
        centres = grid.places(cells)
        return lambda step: together(partial(_cell_by_cell, problem, formula, centres, step))
    cells = cells if in_space.names & set(grid.axes) else cells[:1]
    shape = pad_columns(together(lambda: cell_averages(in_space, grid, cells, problem.xi)))
    if "t" not in in_time.names:
        return lambda _: shape
    times = np.linspace(0, problem.settings.end, 33)[:, None]
    size = np.abs(in_time(problem.xi | {"t": times})).max()
    samples = StepSamples(problem, in_time, size, lambda t: [in_time(problem.xi | {"t": t})])
    return lambda step: shape * samples.during(step).prod(axis=1).sum(axis=0)


def _cell_by_cell(problem: FreeProblem, formula: Formula, centres: Values, step: Step) -> Floats:
    """A supply that is no product of a shape and a course in time, at the cell centres."""
    size = problem.size_of(formula.key.rpartition(".")[2])
    nodes = len(problem.points) if formula.names & problem.xi.keys() else 1
    start, end = (np.array([[min(step.time(f), problem.settings.end)]]) for f in (0.0, 1.0))
    result = np.empty((len(centres["x"]), len(problem.points)))
    for part in chunks(len(result), 8 * nodes):
        count = part.stop - part.start
        at = {key: np.tile(values[:nodes], count) for key, values in problem.xi.items()}
        at |= {axis: places[part].repeat(nodes) for axis, places in centres.items()}
        found = panels(formula, "t", start, end, at, np.full(count * nodes, size), 0, TOLERANCE)
        result[part] = averages(found, count, nodes)
    return pad_columns(result)
