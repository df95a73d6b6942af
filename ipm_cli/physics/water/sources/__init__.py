"""The source terms of water, a module each, and the two ways in which they change a depth."""

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Rows,
    bits,
    maximum,
    minimum,
    rows,
    select,
    splat,
    sqrt,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.sources import Cell
from ipm_cli.physics.water.kernels import DEPTH, DISCHARGE, Water


@inlined
def pour(water: Water, cell: Cell, rate: Lanes) -> Lanes:
    """Add water without momentum. Returns a limit on the step.

    It makes waves that the faces have not seen, even on dry ground.
    """
    cell.new[DEPTH] += cell.dt * rate
    falls = rate > 0.0
    if not (system.planar(water) and bits(falls)):  # a line finds the new wave speed itself
        return splat(0.0)
    depth = select(falls, maximum(cell.new[DEPTH], 0.0), 0.0)
    return sqrt(rows(water.gravity)[cell.column] * depth) * cell.per_width


@inlined
def withdraw(water: Water, state: Rows, wanted: Lanes) -> None:
    """Take up to this depth from a state. The rest keeps its velocity."""
    depth = state[DEPTH]
    taken = minimum(wanted, maximum(depth, 0.0))
    state[DEPTH] = depth - taken
    kept = select(taken > 0.0, state[DEPTH] / depth, 1.0)
    for k in range(DISCHARGE, components(water)):
        state[k] *= kept
