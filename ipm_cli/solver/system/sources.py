"""Rain, or another source that does not depend on the state, averaged over cells and steps."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.data.means import Means
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain


def supplier(problem: SystemProblem, subdomain: Subdomain) -> Callable[[Step], Floats]:
    """The supply during a step, as the rows of a `stage.Stage`."""
    grid, formula, nodes = problem.model.grid, problem.model.equation.supply, len(problem.points)
    if formula is None:
        nothing = pad_columns(np.zeros((0, nodes)))
        return lambda _: nothing
    cells, end = subdomain.places.clip(0, grid.cells - 1), problem.config.time.span
    means = subdomain.ranks.together(lambda: Means(formula, grid, cells, problem.xi, end))

    @lru_cache(1)  # for the stages of a step
    def between(start: float, stop: float) -> Floats:
        mean = subdomain.ranks.together(lambda: means.during(start, stop)[0])
        return pad_columns(np.broadcast_to(mean, (len(mean), nodes)))

    if "t" not in formula.names:
        return lambda _: between(0.0, 0.0)
    return lambda step: between(*step.interval(end))
