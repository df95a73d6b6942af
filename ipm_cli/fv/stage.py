"""The arrays of a system's stage, and how the schemes of the line and the plane reach them."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    bits,
    item,
    local_rows,
    maximum,
    minimum,
    rows,
    select,
    splat,
    total,
    widened,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.sources import Cell, adds_mass, apply_source, term_count


class Stage(NamedTuple):
    """The arrays of one stage, with a row per cell, and its coefficients."""

    state: Floats  # (rows, components, nodes)
    data: Floats
    new: Floats
    older: Floats  # the state at the start of the step
    terms: Ints  # for each source term: its first field, or −1 if it is idle; and its account
    fields: Floats  # of those, averaged over the step: (1 or rows, fields, nodes)
    # The means that have been added to the first component: (now and at the step's start,
    # accounts, rows). Account 0 is that of the boundaries.
    added: Floats
    weights: Floats
    thorough: bool  # whether to measure the new state in the plane too, as on a line
    reconstructed: int  # 0 at first order
    limiter: int
    dt: float
    ratio: float  # Δt/Δx
    keep: float


# A loop is unrolled, and its values stay in registers, only if its own function knows its length.
@inlined
def state_at(physics: Any, states: Floats, place: int, i: int) -> tuple[Rows, int]:
    """Vector i of a cell's first component, and the way to the next. `place` counts vectors."""
    return rows(states) + (place * components(physics) + i), states.shape[2] // LANES


@inlined
def read_state(physics: Any, states: Floats, place: int, i: int, out: Rows) -> None:
    """out ← one vector of nodes of each component."""
    source, row = state_at(physics, states, place, i)
    for k in range(components(physics)):
        out[k] = source[k * row]


@inlined
def write_state(physics: Any, states: Floats, place: int, i: int, values: Rows) -> None:
    """The inverse."""
    target, row = state_at(physics, states, place, i)
    for k in range(components(physics)):
        target[k * row] = values[k]


@inlined
def copy_state(physics: Any, source: Rows, target: Rows) -> None:
    """One vector of each component, from consecutive vectors."""
    for k in range(components(physics)):
        target[k] = source[k]


@inlined
def data_at(physics: Any, data: Floats, place: int, i: int) -> tuple[Rows, int]:
    """`state_at` for the kinds of data."""
    return rows(data) + (place * system.kinds(physics, data.shape[1]) + i), data.shape[2] // LANES


@inlined
def read_data(physics: Any, data: Floats, place: int, i: int, out: Rows) -> None:
    """out ← one vector of nodes of each kind of data."""
    source, row = data_at(physics, data, place, i)
    for k in range(system.kinds(physics, data.shape[1])):
        out[k] = source[k * row]


@inlined
def weighed(stage: Stage, gained: Lanes, i: int) -> float:
    """The share of vector i in a mean over ξ."""
    return total(rows(stage.weights)[i] * gained) if bits(~(gained == 0.0)) else 0.0


@inlined
def book(stage: Stage, account: int, cell: int, is_first: bool, gain: float) -> None:
    """Add one vector's gain to a cell's account, which is blended as its state is."""
    added = stage.added
    if is_first and stage.keep:
        now = added[0, account, cell]
        added[0, account, cell] = now + stage.keep * (added[1, account, cell] - now)
    if gain:
        added[0, account, cell] += (1 - stage.keep) * gain


@inlined
def account_of(physics: Any, stage: Stage, term: int) -> int:
    """That of a source term; 0 if it adds no mass."""
    is_booked = adds_mass(physics) >> term & 1 and item(stage.terms, 2 * term) >= 0
    return item(stage.terms, 2 * term + 1) if is_booked else 0


@inlined
def apply_sources(
    physics: Any, stage: Stage, cell: Any, place: tuple[int, int, int, bool], gains: Floats
) -> Lanes:
    """Let each source term act on a cell, and book what it adds. Returns their limit on the step.

    `cell` has the parts of a `Cell` before its fields. `place` is the cell's row, its entry in the
    fields, the vector, and whether that is its first. `gains` takes a copy of what is booked.
    """
    (new, old, data, dt, per_width, column), (cell_row, entry, i, is_first) = cell, place
    count, row, added = stage.fields.shape[1], stage.fields.shape[2] // LANES, local_rows()
    fields = rows(stage.fields) + (min(entry, len(stage.fields) - 1) * count * row + i)
    limit = splat(0.0)
    for term in range(term_count(physics)):
        first, before = item(stage.terms, 2 * term), new[0]
        if first >= 0:
            own = Cell(new, old, data, dt, per_width, column, fields + first * row, row)
            limit = maximum(apply_source(physics, term, own), limit)
            added[term] = new[0] - before
    limit = maximum(system.clean_up(physics, new, data, column), limit)
    for term in range(term_count(physics)):
        account = account_of(physics, stage, term)
        if account:
            share = select(dt == stage.dt, splat(1.0), stage.dt / dt)  # of a local step
            gains[account] = gain = weighed(stage, share * added[term], i)
            book(stage, account, cell_row, is_first, gain)
    return limit


@inlined
def blend(physics: Any, stage: Stage, new: Rows, older: Rows) -> None:
    """Make the result of a forward Euler step that of the stage."""
    for k in range(components(physics)):
        new[k] += stage.keep * (older[k] - new[k])


@inlined
def inspect(
    physics: Any, stage: Stage, new: Rows, data: Rows, column: int, seen: Floats
) -> tuple[Mask, Lanes]:
    """Where a new state in the plane is admissible, and its wave speed if the stage is thorough."""
    admitted, found = system.is_admissible(physics, new, data, column), local_rows()
    if not stage.thorough:
        return admitted, splat(0.0)
    waves = system.to_primitive(physics, new, data, found, 1, column)
    if len(seen) > system.basic(physics):
        system.derive(physics, data, found, 1, column)
    track(seen, found)
    return admitted & (waves < math.inf), waves


@kernel
def squared_changes(new: Floats, old: Floats, units: Floats, squares: Floats) -> None:
    """squares ← Σ (unit · (new − old))² over the components and nodes of each row."""
    row = new.shape[2] // LANES
    for cell in range(len(new)):
        sums = splat(0.0)
        for k in range(len(units)):
            for i in range(k * row, (k + 1) * row):
                change = units[k] * (rows(new[cell])[i] - rows(old[cell])[i])
                sums += change * change
        squares[cell] = total(sums)


@inlined
def track(seen: Floats, quantities: Rows) -> None:
    """seen[k] holds the least and the greatest values of quantity k."""
    for k in range(len(seen)):
        ends = rows(seen[k])
        ends[0], ends[1] = widened(ends[0], ends[1], quantities[k])


@inlined
def widen(physics: Any, least: Rows, most: Rows, quantities: Rows) -> None:
    """`track` for the basic quantities alone, whose ranges can stay in registers."""
    for k in range(system.basic(physics)):
        least[k], most[k] = minimum(least[k], quantities[k]), maximum(most[k], quantities[k])


@inlined
def begin_ranges(physics: Any, seen: Floats, least: Rows, most: Rows) -> None:
    """Before `widen`."""
    for k in range(system.basic(physics)):
        least[k], most[k] = rows(seen)[2 * k], rows(seen)[2 * k + 1]


@inlined
def end_ranges(physics: Any, seen: Floats, least: Rows, most: Rows) -> None:
    """After it."""
    for k in range(system.basic(physics)):
        rows(seen)[2 * k], rows(seen)[2 * k + 1] = least[k], most[k]
