"""Whole steps between fixed bounds in one call, where Python has nothing to do between stages.

It is `Stepper.step` again for one thread, with the same kernels and the same bits.
"""

from typing import NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import LANES, copy, rows
from ipm_cli.closure.dual_solver import Dual, Task, solve_cells
from ipm_cli.closure.projection import copy_nodes
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_fluxes import Scheme
from ipm_cli.fv.scalar_update import Turn, Update, advance_and_project, count_passed, find_busy


class Loop(NamedTuple):
    """What stays the same from call to call."""

    scheme: Scheme
    update: Update
    stages: Floats  # a row for each `Stage`
    starter: Floats
    copies: Ints  # a row for each ghost cell that copies another: its row, and the other's
    unvarying: Floats  # boundary data with no rows
    busy: Ints
    extremes: Floats


@kernel
def take_steps(
    loop: Loop,
    dual: Dual | None,
    first: int,
    span: int,
    equal_steps: int,
    dt: float,
    watched: Ints,
    log: Floats,
) -> tuple[int, int, int, int, int]:
    """Take `span` steps, and `log` the `watched` rows after each. Collocation has no `dual`.

    Returns the steps that stand, the cell that failed in the next or −1, the cell updates, the
    Newton steps, and the number of cells that were `busy` last.
    """
    scheme, update = loop.scheme, loop.update
    width = update.nodes.shape[1] // LANES
    updates = iterations = count = 0
    for done in range(span):
        step, starting = first + done, equal_steps + done < len(update.history) - 1
        stages = loop.starter if starting else loop.stages
        for index in range(len(stages)):
            stage = Stage(stages[index, 0], stages[index, 1], int(stages[index, 2]), 0.0)
            turn = Turn(step, index, stage, dt, loop.unvarying, loop.unvarying)
            count = find_busy(update, step, loop.busy)
            cells, updates = loop.busy[:count], updates + count
            advance_and_project(scheme, update, turn, cells, loop.extremes)
            count_passed(update, turn)
            if dual is None:
                copy_nodes(update.moments, update.nodes, cells, scheme.lower, scheme.upper)
            else:
                taken, failed = solve_cells(dual, cells, Task(step, index, False))
                iterations += taken
                if failed >= 0:
                    return done, failed, updates, iterations, count
            for ghost in range(len(loop.copies)):
                row, source = loop.copies[ghost, 0], loop.copies[ghost, 1]
                copy(rows(update.nodes[source]), rows(update.nodes[row]), width)
                update.changed_at[row] = update.changed_at[source]
        for i in range(len(watched)):
            copy(rows(update.nodes[watched[i]]), rows(log[done, i]), width)
    return span, -1, updates, iterations, count
