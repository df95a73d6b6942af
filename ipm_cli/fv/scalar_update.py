"""The compiled update of the moments: finite volumes at every node, then projection.

The two are fused, block by block, so that node-sized intermediates never leave the cache.
"""

from typing import NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import LANES, Lanes, Rows, copy, maximum, minimum, rows
from ipm_cli.closure.projection import project_rows
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_fluxes import Scheme, face_fluxes


class Update(NamedTuple):
    """The arrays of the stages, with a row per cell."""

    nodes: Floats
    carried: Floats  # where the step starts: ū in Algorithm 2, u itself in Algorithm 1
    moments: Floats
    history: Floats  # `carried` at the start of the latest steps, which take turns
    changed_at: Ints
    projector: Floats
    weights: Floats  # one row
    end_fluxes: Floats  # ⟨g⟩ through the first and the last face
    end_flows: Floats  # g itself, counted outward
    passed: Floats  # their integrals in time: now, then at the start of each step in `history`
    ghosts: int
    dx: float


class Turn(NamedTuple):
    """A stage, and its `position` in a step."""

    step: int
    position: int
    stage: Stage
    dt: float
    left_data: Floats  # a boundary value that varies, sampled over the step; otherwise empty
    right_data: Floats


@kernel
def find_busy(update: Update, step: int, busy: Ints) -> int:
    """List the cells that can change in a step; returns their number.

    The stencil of any other is as in all the `history`, so it would repeat its last update.
    """
    changed_at, ghosts, since = update.changed_at, update.ghosts, step - len(update.history)
    count, reach = 0, -1
    for row in range(len(changed_at)):
        if changed_at[row] >= since:
            reach = row + ghosts
        if row >= 2 * ghosts and row - ghosts <= reach:
            busy[count] = row - ghosts
            count += 1
    return count


@inlined
def _blend(ratio: float, keep: float, start: Lanes, difference: Lanes, older: Lanes) -> Lanes:
    """One SSP stage, in a form that leaves a resting state exactly as it is."""
    euler = start - ratio * difference
    return euler + keep * (older - euler)


@inlined
def _slots(update: Update, turn: Turn) -> tuple[int, int]:
    """Where the `history` has this step, and the one that the stage blends in."""
    return turn.step % len(update.history), (turn.step - turn.stage.lag) % len(update.history)


@inlined
def _update_moments(
    update: Update, turn: Turn, first: int, count: int, differences: Rows, starts: Rows
) -> None:
    """Apply the stage to consecutive cells, whose moments are one run of numbers."""
    unknowns = update.moments.shape[1]
    carried, moments = rows(update.carried[first]), rows(update.moments[first])
    now, then = _slots(update, turn)
    older = rows(update.history[then, first])
    ratio, keep = turn.stage.length * turn.dt / update.dx, turn.stage.keep
    if turn.position == 0:
        starts = rows(update.history[now, first])
    for i in range(count * unknowns // LANES):
        starts[i] = carried[i]
        moments[i] = _blend(ratio, keep, starts[i], differences[i], older[i])
    for k in range(count * unknowns // LANES * LANES, count * unknowns):
        starts[0, k] = carried[0, k]
        moments[0, k] = _blend(ratio, keep, starts[0, k], differences[0, k], older[0, k])
    if update.carried.ctypes.data == update.moments.ctypes.data:  # else the closure notes changes
        for cell in range(count):
            for k in range(cell * unknowns, (cell + 1) * unknowns):
                if moments[0, k] != starts[0, k]:
                    update.changed_at[first + cell] = turn.step
                    break


@kernel
def advance_and_project(
    scheme: Scheme, update: Update, turn: Turn, cells: Ints, extremes: Floats
) -> None:
    """moments ← carried − Δt/Δx ⟨(g_east − g_west) φ⟩, in the listed cells, as an SSP stage.

    The two rows of `extremes` keep the least and the greatest node values seen.
    """
    row = update.nodes.shape[1] // LANES
    least, greatest = rows(extremes)[0], rows(extremes)[1]
    done = 0
    while done < len(cells):
        first, count = cells[done], 1
        most = min(scheme.scratch.shape[1] - 2, len(cells) - done)
        while count < most and cells[done + count] == first + count:
            count += 1
        done += count
        values = rows(update.nodes[first])

        leftmost = first == update.ghosts
        rightmost = first + count == len(update.nodes) - update.ghosts
        before = turn.left_data[: len(turn.left_data) * leftmost]
        after = turn.right_data[: len(turn.right_data) * rightmost]
        faces = differences = face_fluxes(scheme, values, count, before, after, scheme.scratch, 0)
        if leftmost:
            project_rows(update.weights, faces, 1, rows(update.end_fluxes))
            for i in range(row):
                rows(update.end_flows[0])[i] = -faces[i]
        if rightmost:
            project_rows(update.weights, faces + count * row, 1, rows(update.end_fluxes[1:]))
            copy(faces + count * row, rows(update.end_flows[1]), row)
        for i in range(count * row):
            faces[i] = faces[i + row] - faces[i]
            least, greatest = minimum(least, values[i]), maximum(greatest, values[i])
        if len(update.projector):
            differences = rows(scheme.scratch[1])
            project_rows(update.projector, faces, count, differences)
        _update_moments(update, turn, first, count, differences, rows(scheme.scratch[2]))
    rows(extremes)[0], rows(extremes)[1] = least, greatest


@kernel
def count_passed(update: Update, turn: Turn) -> None:
    """Take the stage for what has `passed` the ends, once all cells have taken it."""
    (now, then), passed = _slots(update, turn), update.passed
    for side in range(2):
        if turn.position == 0:
            passed[1 + now, side] = passed[0, side]
        passed[0, side] = _blend(
            turn.stage.length * turn.dt,
            turn.stage.keep,
            passed[0, side],
            -update.end_fluxes[side],
            passed[1 + then, side],
        )
