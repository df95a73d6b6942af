"""Half a step of a source that is split from the fluxes, in every cell."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    bits,
    local_rows,
    rows,
    total,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv.stage import track
from ipm_cli.physics import system
from ipm_cli.physics.system import Span


class Held(NamedTuple):
    """Cells in flat arrays. A row begins at its one of the `starts`, counted in vectors."""

    states: Floats
    data: Floats
    kinds: int
    starts: Ints
    columns: Ints  # where each row's nodes begin among the `weights`
    weights: Floats
    nearest: Ints  # the run's own node for each of those


@kernel
def advance_sources(
    physics: Any,
    held: Held,
    listed: Ints,
    half: int,
    dt: float,
    size: float,
    gains: Floats,
    seen: Floats,
) -> tuple[int, int, float]:
    """Take the listed rows through a half of a step, and add the means of their changes to `gains`.

    Returns the row, node and value from which the equation cannot be continued; or else the row −1.
    """
    for cell in listed:
        first, row = held.starts[cell], held.starts[cell + 1] - held.starts[cell]
        states, new = rows(held.states) + first * components(physics), local_rows()
        for i in range(row):
            data, column = rows(held.data) + (first * held.kinds + i), held.columns[cell] + i
            for k in range(components(physics)):
                new[k] = states[k * row + i]
            span = Span(data, row, column, half / 2 - 0.5, dt, size)
            failed = system.integrate_source(physics, span, new)
            for lane in range(LANES if bits(failed) else 0):
                if bits(failed) >> lane & 1:
                    return cell, held.nearest[column * LANES + lane], new[0, lane]
            gains[cell] += total(rows(held.weights)[column] * (new[0] - states[i]))
            for k in range(components(physics)):
                states[k * row + i] = new[k]
            track(seen[: components(physics)], new)
    return -1, 0, 0.0
