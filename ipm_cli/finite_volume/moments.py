"""The compiled update of the moments: finite volumes at every node, then projection.

The two are fused, block by block, so that node-sized intermediates never leave the cache.
"""

from typing import NamedTuple

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.projection import project_rows
from ipm_cli.compiled.jit import inlined, kernel
from ipm_cli.compiled.lanes import LANES, Lanes, Rows, maximum, minimum, rows
from ipm_cli.finite_volume.scheme import Scheme, face_fluxes


class Update(NamedTuple):
    """The arrays of one stage, one row per cell, and its coefficients."""

    nodes: Floats
    carried: Floats  # where the step starts: ū in Algorithm 2, u itself in Algorithm 1
    moments: Floats
    older: Floats  # `carried` at the start of an earlier step
    remembered: Floats  # takes `carried` in a step's first stage; otherwise empty
    changed_at: Ints
    projector: Floats
    weights: Floats  # one row
    end_fluxes: Floats  # ⟨g⟩ through the first and the last face
    left_data: Floats  # a boundary value that varies, sampled over the step; otherwise empty
    right_data: Floats
    ghosts: int
    step: int
    ratio: float  # the Euler step's Δt/Δx
    keep: float


@kernel
def find_busy(changed_at: Ints, since: int, ghosts: int, busy: Ints) -> int:
    """List the cells whose stencil has changed in step `since` or later; returns their number."""
    count, reach = 0, -1
    for row in range(len(changed_at)):
        if changed_at[row] >= since:
            reach = row + ghosts
        if row >= 2 * ghosts and row - ghosts <= reach:
            busy[count] = row - ghosts
            count += 1
    return count


@inlined
def _blend(update: Update, start: Lanes, difference: Lanes, older: Lanes) -> Lanes:
    """One SSP stage, in a form that leaves a resting state exactly as it is."""
    euler = start - update.ratio * difference
    return euler + update.keep * (older - euler)


@inlined
def _update_moments(
    update: Update, first: int, count: int, differences: Rows, starts: Rows
) -> None:
    """Apply the stage to consecutive cells, whose moments are one run of numbers."""
    unknowns = update.moments.shape[1]
    carried, moments = rows(update.carried[first]), rows(update.moments[first])
    older = rows(update.older[first])
    if len(update.remembered):
        starts = rows(update.remembered[first])
    for i in range(count * unknowns // LANES):
        starts[i] = carried[i]
        moments[i] = _blend(update, starts[i], differences[i], older[i])
    for k in range(count * unknowns // LANES * LANES, count * unknowns):
        starts[0, k] = carried[0, k]
        moments[0, k] = _blend(update, starts[0, k], differences[0, k], older[0, k])
    if update.carried.ctypes.data == update.moments.ctypes.data:  # else the closure notes changes
        for cell in range(count):
            for k in range(cell * unknowns, (cell + 1) * unknowns):
                if moments[0, k] != starts[0, k]:
                    update.changed_at[first + cell] = update.step
                    break


@kernel
def advance_and_project(scheme: Scheme, update: Update, cells: Ints, extremes: Floats) -> None:
    """moments ← carried − Δt/Δx ⟨(g_east − g_west) φ⟩, blended with `older`, in the listed cells.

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
        before = update.left_data[: len(update.left_data) * leftmost]
        after = update.right_data[: len(update.right_data) * rightmost]
        faces = differences = face_fluxes(scheme, values, count, before, after, scheme.scratch, 0)
        if leftmost:
            project_rows(update.weights, faces, 1, rows(update.end_fluxes))
        if rightmost:
            project_rows(update.weights, faces + count * row, 1, rows(update.end_fluxes[1:]))
        for i in range(count * row):
            faces[i] = faces[i + row] - faces[i]
            least, greatest = minimum(least, values[i]), maximum(greatest, values[i])
        if len(update.projector):
            differences = rows(scheme.scratch[1])
            project_rows(update.projector, faces, count, differences)
        _update_moments(update, first, count, differences, rows(scheme.scratch[2]))
    rows(extremes)[0], rows(extremes)[1] = least, greatest
