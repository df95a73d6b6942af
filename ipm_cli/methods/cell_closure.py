"""The kernels that take a system's cells to their moments and back, around the dual solver."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import LANES, Rows, bits, copy, fma, local_rows, rows, splat, total
from ipm_cli.closure.dual_solver import SOLVED
from ipm_cli.closure.projection import project_rows
from ipm_cli.physics import system

_ROUND_OFF = 1e-14  # a cell that has changed by less is still closed; closing would add noise
_HALVINGS = 32
_MARGIN = 1e-9  # of the limited polynomial, so that round-off leaves it admissible


class Limits(NamedTuple):
    """What a closure must respect."""

    lower: float  # the range for a barrier entropy
    upper: float
    speed: float  # the largest wave speed before closing
    fastest: float  # and the largest that an ansatz may have
    lagging: bool = False  # whether the last ansatz will do, as on the way to a steady state
    dt: float = 0.0  # of the step that has ended, if this is its last stage


class Cells(NamedTuple):
    """The arrays of a projection, with a row per cell."""

    nodes: Floats  # (rows, parts, nodes), before the stage and again after closing
    new: Floats
    filtered: Floats  # `new` itself, if there is no filter
    data: Floats
    detail: Floats
    scaled: Floats
    moments: Floats
    realized: Floats  # of the ansatz in `scaled`; empty for a polynomial
    verdicts: Ints
    frames: Floats
    is_open: Ints
    projector: Floats
    phi: Floats


@inlined
def _framed(cells: Cells, cell: int, state: Floats) -> system.Framed:
    return system.Framed(
        rows(state),
        rows(cells.new[cell]),
        rows(cells.scaled[cell]),
        rows(cells.detail[cell]),
        rows(cells.projector),
        rows(cells.frames[cell]),
    )


@inlined
def _keep(cells: Cells, cell: int) -> None:
    copy(rows(cells.new[cell]), rows(cells.nodes[cell]), cells.new[cell].size // LANES)


@kernel
def copy_rows(source: Floats, target: Floats, listed: Ints) -> None:
    """Those of the listed cells."""
    for cell in listed:
        copy(rows(source[cell]), rows(target[cell]), source[cell].size // LANES)


@kernel
def open_cells(
    physics: Any,
    frame: Any,
    cells: Cells,
    listed: Ints,
    lower: float,
    upper: float,
    speed: float,
    anew: bool,
) -> int:
    """Scale and project the cells that have changed and are uncertain; the others are done.

    Returns how many are uncertain and wet.
    """
    parts, row, uncertain = cells.new.shape[1], cells.new.shape[2] // LANES, 0
    for cell in listed:
        new, old = rows(cells.filtered[cell]), rows(cells.nodes[cell])
        same = certain = splat(0.0) == 0.0
        noise = _ROUND_OFF * abs(new[0])
        for k in range(parts):
            if k and k == parts - 1 and system.planar(physics):
                noise = _ROUND_OFF * abs(new[0]) * speed
            if k and not system.has_momentum(physics):
                noise = _ROUND_OFF * abs(new[k * row])
            for i in range(k * row, (k + 1) * row):
                same &= abs(new[i] - old[i]) <= noise
                certain &= new[i] == new[k * row, 0]
            noise *= speed  # on a line, each component is the one before times a velocity
        cells.frames[cell, 0], cells.frames[cell, 1] = lower, upper
        framed = _framed(cells, cell, cells.filtered[cell])
        wanted = bits(~certain) != 0 and system.may_close(
            physics, _framed(cells, cell, cells.new[cell]), row
        )
        uncertain += wanted
        cells.is_open[cell] = (
            wanted and (anew or bits(~same) != 0) and system.to_frame(frame, framed, row)
        )
        if cells.is_open[cell]:
            project_rows(cells.projector, framed.scaled, parts, rows(cells.moments[cell]))
            cells.verdicts[cell] = SOLVED
            for mode in range(cells.realized.shape[1]):
                cells.realized[cell, mode] = math.inf  # the last ansatz is overwritten
        else:
            _keep(cells, cell)
    return uncertain


@kernel
def regularize_cells(
    frame: Any, cells: Cells, listed: Ints, eta: float, offsets: Floats, penalties: Floats
) -> None:
    """penalties ← η c X Xᵀ, where a cell's frame has the states X U and the entropy s/c.

    The frame's first multiplier lacks the moments `offsets`, so their penalty goes to the moments.
    """
    parts, modes, matrix = cells.new.shape[1], len(cells.phi), local_rows()
    for cell in listed:
        for k in range(parts):  # each lane is the state that has just one component
            matrix[k] = splat(0.0)
            matrix[k, k] = 1.0
        framed = _framed(cells, cell, cells.new[cell])
        unit = system.changes_to_frame(frame, framed, cells.new.shape[2] // LANES, matrix)
        for a in range(parts):
            for b in range(parts):
                penalties[cell, a * parts + b] = eta * unit * total(matrix[a] * matrix[b])
            for mode in range(1, offsets.shape[1]):
                lacking = matrix[0, 0] * offsets[cell, mode]
                cells.moments[cell, a * modes + mode] -= penalties[cell, a * parts] * lacking


@shared
def _with_polynomial_change(
    projector: Floats, phi: Floats, old: Floats, new: Floats, moments: Rows, out: Rows
) -> None:
    """out ← old, and the polynomial part of its way to new. `out` may be `new` itself."""
    parts, row, modes = len(old), old.shape[1] // LANES, len(phi)
    for i in range(parts * row):
        out[i] = rows(new)[i] - rows(old)[i]
    project_rows(projector, out, parts, moments)
    for k in range(parts):
        for i in range(row):
            value = splat(0.0)
            for mode in range(modes):
                value = fma(rows(phi)[mode * row + i], moments[0, k * modes + mode], value)
            out[k * row + i] = rows(old)[k * row + i] + value


@kernel
def project_changes(
    projector: Floats, phi: Floats, old: Floats, new: Floats, spare: Floats, listed: Ints
) -> None:
    """The same in place, for the listed cells. `spare` has room for their moments."""
    for cell in listed:
        _with_polynomial_change(
            projector, phi, old[cell], new[cell], rows(spare[cell]), rows(new[cell])
        )


@kernel
def nudge_cells(physics: Any, cells: Cells, listed: Ints, fastest: float, spare: Floats) -> None:
    """Add the polynomial part of its change to each open cell, unless that is inadmissible.

    The moments move as they would with a new ansatz, and so a steady state is the same.
    """
    parts, row = cells.new.shape[1], cells.new.shape[2] // LANES
    for cell in listed:
        if not cells.is_open[cell]:
            continue
        old, trial, moments = (
            rows(cells.nodes[cell]),
            rows(cells.scaled[cell]),
            rows(cells.moments[cell]),
        )
        _with_polynomial_change(
            cells.projector, cells.phi, cells.nodes[cell], cells.new[cell], moments, trial
        )
        cells.is_open[cell] = _is_usable(
            physics, trial, rows(cells.data[cell]), row, fastest, spare
        )
        for i in range(parts * row * cells.is_open[cell]):
            old[i] = trial[i]


@inlined
def _is_usable(physics: Any, u: Rows, data: Rows, row: int, fastest: float, spare: Floats) -> bool:
    usable = splat(0.0) == 0.0
    for i in range(row):
        usable &= system.to_primitive(physics, u + i, data + i, rows(spare), row, i) < fastest
    return not bits(~usable)


@inlined
def _add_series(cells: Cells, cell: int, matched: int) -> None:
    """Add to `scaled` the polynomial that its first moments lack. Galerkin's starts from 0."""
    parts, row, modes = cells.new.shape[1], cells.new.shape[2] // LANES, len(cells.phi)
    scaled, polynomial = rows(cells.scaled[cell]), cells.realized.shape[1] == 0
    for k in range(parts if matched else 0):
        for i in range(row):
            value = splat(0.0) if polynomial else scaled[k * row + i]
            if polynomial and k == 0 and cells.detail.shape[1]:
                value = -scaled[parts * row + i]
            for mode in range(matched):
                lacking = cells.moments[cell, k * modes + mode]
                lacking -= 0.0 if polynomial else cells.realized[cell, k * modes + mode]
                value = fma(rows(cells.phi)[mode * row + i], lacking, value)
            scaled[k * row + i] = value


@kernel
def finish_cells(
    physics: Any,
    frame: Any,
    cells: Cells,
    listed: Ints,
    matched: int,
    fastest: float,
    spare: Floats,
) -> tuple[int, int]:
    """nodes ← the ansatz, with its first moments `matched` exactly.

    Returns how many cells had no usable ansatz, and the first inadmissible polynomial's or −1.
    """
    row, polynomial, kept, lost = cells.new.shape[2] // LANES, cells.realized.shape[1] == 0, 0, -1
    for cell in listed:
        framed, data = _framed(cells, cell, cells.nodes[cell]), rows(cells.data[cell])
        _add_series(cells, cell, matched)
        wanted = system.from_frame(frame, framed, row)
        usable = _is_usable(physics, framed.state, data, row, fastest, spare)
        if polynomial and not usable:
            lost = cell if lost < 0 else lost
        elif cells.verdicts[cell] != SOLVED or not (usable and wanted):
            kept, cells.is_open[cell] = kept + 1, False
            _keep(cells, cell)
    return kept, lost


@inlined
def _drawn_in(cell: system.Framed, means: Rows, parts: int, row: int, share: float) -> Rows:
    """scaled ← the mean, plus a share of the state's distance from it."""
    for k in range(parts):
        for i in range(k * row, (k + 1) * row):
            cell.scaled[i] = fma(cell.state[i] - means[k], share, means[k])
    return cell.scaled


@kernel
def limit_cells(
    physics: Any, frame: Any, cells: Cells, listed: Ints, _: int, fastest: float, spare: Floats
) -> tuple[int, int]:
    """`finish_cells` for a polynomial that is drawn toward its mean until every node is admissible.

    This is the limiter of Schlachter and Schneider (2018), by bisection. A scalar's admissible
    values are those of its frame. Only if the mean fails too does a cell keep its node values.
    """
    parts, row, means, kept = cells.new.shape[1], cells.new.shape[2] // LANES, local_rows(), 0
    for cell in listed:
        framed, data = _framed(cells, cell, cells.nodes[cell]), rows(cells.data[cell])
        _add_series(cells, cell, len(cells.phi))
        system.from_frame(frame, framed, row)
        for k in range(parts):
            means[k] = splat(system.mean(framed, k, row))
        good, bad, share = 0.0, 1.0, 1.0
        for _ in range(_HALVINGS):
            trial = _drawn_in(framed, means, parts, row, share)
            usable = _is_usable(physics, trial, data, row, fastest, spare)
            for i in range(row * (framed.frame[0, 1] > framed.frame[0, 0]) * (parts == 1)):
                usable &= not bits(
                    (trial[i] < framed.frame[0, 0]) | (trial[i] > framed.frame[0, 1])
                )
            good, bad = (share, bad) if usable else (good, share)
            share = 0.5 * (good + bad)
            if good == 1.0:
                break
        if good < 1.0:
            trial = _drawn_in(framed, means, parts, row, (1 - _MARGIN) * good)
            copy(trial, framed.state, parts * row)
            if not _is_usable(physics, trial, data, row, math.inf, spare):
                kept += 1
                _keep(cells, cell)
    return kept, -1
