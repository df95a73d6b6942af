"""The initial cell averages at the nodes, and the checks that need them."""

import numpy as np

from ipm_cli.arrays import Floats, chunks
from ipm_cli.compiled.lanes import aligned_zeros, padded
from ipm_cli.config import Config
from ipm_cli.errors import blaming, refuse
from ipm_cli.problem.problem import Problem, build_problem
from ipm_cli.random_space.ranges import Range
from ipm_cli.ranks import Ranks

_COLUMNS = 64


def prepare(config: Config, ranks: Ranks) -> tuple[Problem, Floats]:
    """The problem, and this rank's initial node values with room for ghost cells at both ends."""
    with blaming(config.source):
        return started(ranks.together(lambda: build_problem(config, ranks)), ranks)


def started(problem: Problem, ranks: Ranks) -> tuple[Problem, Floats]:
    """Like `prepare`, for a problem that is built. Its bounds may still widen."""
    ghosts, cells = problem.settings.reconstruction.ghosts, problem.model.grid.cells
    if ranks.size > 1 and cells < ranks.size * ghosts:
        raise refuse(
            "domain.cells",
            cells,
            f"each of the {ranks.size} ranks needs at least {ghosts}",
            "Use fewer ranks.",
        )
    nodes = ranks.together(lambda: _initial_nodes(problem, ranks.share(cells)))
    inner = nodes[ghosts:-ghosts]
    ranges = np.array(ranks.everyones((inner.min(), inner.max())))
    found = Range(float(ranges.min()), float(ranges.max()))
    data, slack = problem.data, 64 * problem.round_off
    if found.low < data.low - slack or found.high > data.high + slack:
        problem = problem.with_data(data | found)  # a spike that the search stepped over
    # An average of values within the bounds leaves them by round-off alone.
    np.clip(inner, *problem.bounds, out=inner)
    _refuse_data_on_a_bound(problem, found)
    return problem, nodes


def _initial_nodes(problem: Problem, own: slice) -> Floats:
    model, ghosts, count = (
        problem.model,
        problem.settings.reconstruction.ghosts,
        len(problem.points),
    )
    nodes = aligned_zeros(own.stop - own.start + 2 * ghosts, padded(count))
    inner = nodes[ghosts:-ghosts]
    for first in range(0, count, _COLUMNS):
        columns = slice(first, min(first + _COLUMNS, count))
        xi = model.variables.at(problem.points[columns])
        for part in chunks(len(inner), 8 * _COLUMNS):
            edges = model.grid.edges(own.start + part.start, own.start + part.stop)[:, None]
            inner[part, columns] = model.initial.averages(edges[:-1], edges[1:], xi)
    inner[:, count:] = inner[:, count - 1, None]
    return nodes


def _refuse_data_on_a_bound(problem: Problem, found: Range) -> None:
    entropy, model = problem.entropy, problem.model
    if not entropy or not entropy.width or not (problem.gamma or entropy.name == "log_barrier"):
        return
    for side, boundary in enumerate(model.boundaries):
        if boundary.kind == "dirichlet":
            values = model.boundary_values(side, 0.0, problem.xi)
            found |= Range(values.min(), values.max())
    if min(found.low - entropy.lower, entropy.upper - found.high) > problem.round_off:
        return
    if entropy.name == "log_barrier":
        reason, other = "the log barrier is infinite", 'entropy.kind = "bounded_barrier"'
    else:
        reason = "the exact multipliers are infinite, so no γ bounds the ratio of Theorem 1"
        other = 'scheme.realizability = "recompute_moments"'
    raise refuse(
        "entropy.delta_u",
        problem.config.entropy.delta_u,
        f"the data lie on a bound of [{entropy.lower:g}, {entropy.upper:g}], where {reason}",
        f"Use delta_u > 0 (bounds beyond the data), or {other}.",
    )
