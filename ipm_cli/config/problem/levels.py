"""A problem on a finer or coarser grid, with measures that compare with the problem's own."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.measures import Measurement, Terms
from ipm_cli.config.problem.model import Model, build_model
from ipm_cli.config.problem.problem import Problem
from ipm_cli.grids.levels import centres_of, linear_weights, points_within

# After a measure's name. Under that name itself, a level reads it where the run's cells do.
AT_THE_POINT, CARRIED = " at the point", " carried"


def level_of(problem: Problem, factor: float, most_steps: int) -> Problem:
    """With `factor` times the cells along each direction, and the same thresholds."""
    config, time = problem.config, problem.config.time
    steps = {"max_dt": time.max_dt and time.max_dt / factor, "max_steps": most_steps}
    config = config.model_copy(
        update={
            "domain": config.domain.model_copy(update={"refine": config.domain.refine * factor}),
            "time": time.model_copy(update=steps),
            "measure": {name: table for name, table in config.measure.items() if table.at is None},
        }
    )
    model = build_model(config)
    measures = [each for own in model.measures for each in _integrals(own, problem.model.grid)]
    measures += [
        each for own in problem.model.measures for each in _gauges(own, problem.model, model.grid)
    ]
    return replace(problem, config=config, model=replace(model, measures=tuple(measures)))


def _integrals(measure: Measurement, own: Any) -> Iterator[Measurement]:
    """A coarser rim encloses another area. That changes a lake's volume, but not a flood's."""
    if measure.listed or measure.table.over is None or measure.table.kind.is_a_time:
        yield measure
        return
    found, grid = list(_regions(measure, own)), measure.grid
    yield from found
    if not math.isclose(grid.sizes.sum(), own.sizes.sum()) and grid.cells < own.cells:
        covered = np.bincount(grid.locate(centres_of(own))[0], own.sizes, grid.cells) / grid.sizes
        terms = found[0].terms
        listed = replace(terms, weights=terms.weights * covered[terms.cells])
        yield replace(measure, name=measure.name + CARRIED, listed=listed)


def _regions(measure: Measurement, own: Any) -> Iterator[Measurement]:
    """In an integral, a condition on the place takes or leaves whole cells of the `own` grid."""
    grid = measure.grid
    edges = [b for b in measure.value.branches() if b.names and b.names <= set(grid.axes)]
    if not edges:
        yield measure
        return
    cells, is_cut = np.arange(grid.cells), np.zeros(grid.cells, dtype=bool)
    for edge in edges:
        taken = edge.unchecked(grid.places(cells))
        around = np.hstack(
            [edge.unchecked(grid.corner_places(cells)), taken[grid.neighbours(cells), 0]]
        )
        is_cut |= (around != taken).any(axis=1)
    points, shares = points_within(grid, cut := cells[is_cut])
    listed = np.r_[cells[~is_cut], cut.repeat(shares.shape[1])]
    weights = np.r_[grid.sizes[~is_cut], (shares * grid.sizes[cut, None]).ravel()]
    for variant, places in (("", centres_of(own)[own.locate(points)[0]]), (AT_THE_POINT, points)):
        at = dict(
            zip(grid.axes, np.vstack([centres_of(grid)[~is_cut], places]).T[..., None], strict=True)
        )
        at |= {name: column[listed] for name, column in measure.columns.items()}
        yield replace(measure, name=measure.name + variant, listed=Terms(listed, at, weights))


def _gauges(measure: Measurement, model: Model, grid: Any) -> Iterator[Measurement]:
    """A gauge reads the cell that holds it, and on each level that cell's centre lies elsewhere."""
    if measure.table.at is None:
        return
    point, centre = np.array([measure.table.at]), centres_of(model.grid)[measure.terms.cells]

    def interpolated(place: Floats) -> Terms:
        cell = grid.locate(centre)[0]
        (cells,), (weights,) = linear_weights(grid, cell, place - centres_of(grid)[cell])
        at = {axis: column.repeat(len(cells), axis=0) for axis, column in measure.terms.at.items()}
        return Terms(cells, at, weights)

    yield (found := replace(measure, grid=grid, listed=interpolated(centre)))
    yield replace(found, name=measure.name + AT_THE_POINT, listed=interpolated(point))
    carried = (
        {}
        if model.is_paper_case
        else model.equation.carried(dict(zip(grid.axes, centre[0].tolist(), strict=True)))
    )
    if measure.value.names & carried.keys():
        yield replace(found, name=measure.name + CARRIED, value=measure.value.substitute(carried))
