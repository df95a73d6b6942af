"""The compiled update of the moments: finite volumes at every node, then projection.

The two are fused, block by block, so that node-sized intermediates never leave the cache.
"""

from typing import NamedTuple

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.projection import moment
from ipm_cli.compiled.jit import inlined, kernel
from ipm_cli.compiled.lanes import LANES, Lanes, bits, maximum, minimum, rows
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


@kernel
def advance_and_project(scheme: Scheme, update: Update, cells: Ints, extremes: Floats) -> None:
    """moments ← carried − Δt/Δx ⟨(g_east − g_west) φ⟩, blended with `older`, in the listed cells.

    The two rows of `extremes` keep the least and the greatest node values seen.
    """
    row, unknowns = update.nodes.shape[1] // LANES, update.moments.shape[1]
    carried, moments, older = rows(update.carried), rows(update.moments), rows(update.older)
    remembered, remember = rows(update.remembered), len(update.remembered) > 0
    least, greatest = rows(extremes)[0], rows(extremes)[1]
    done = 0
    while done < len(cells):
        first, count = cells[done], 1
        most = min(scheme.scratch.shape[1] - 2, len(cells) - done)
        while count < most and cells[done + count] == first + count:
            count += 1
        done += count
        values = rows(update.nodes) + first * row
        for i in range(count * row):
            least, greatest = minimum(least, values[i]), maximum(greatest, values[i])

        faces = face_fluxes(scheme, values, count)
        if first == update.ghosts:
            update.end_fluxes[0] = moment(update.weights, faces, 0)
        if first + count == len(update.nodes) - update.ghosts:
            update.end_fluxes[1] = moment(update.weights, faces + count * row, 0)
        for i in range(count * row):
            faces[i] = faces[i + row] - faces[i]

        for cell in range(first, first + count):
            differences, changed = faces + (cell - first) * row, False
            if len(update.projector):
                for mode in range(unknowns):
                    at = cell * unknowns + mode
                    start = carried[0, at]
                    if remember:
                        remembered[0, at] = start
                    difference = moment(update.projector, differences, mode)
                    moments[0, at] = _blend(update, start, difference, older[0, at])
                    changed |= carried[0, at] != start
            else:
                for i in range(row):
                    starts = carried[cell * row + i]
                    if remember:
                        remembered[cell * row + i] = starts
                    new = _blend(update, starts, differences[i], older[cell * row + i])
                    moments[cell * row + i] = new
                    changed |= bits(~(new == starts)) != 0
            if changed:
                update.changed_at[cell] = update.step
    rows(extremes)[0], rows(extremes)[1] = least, greatest
