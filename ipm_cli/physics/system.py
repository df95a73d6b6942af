"""The compiled half of a `base.System`: what the kernels ask of it.

That half is a named tuple, the `physics`, with its own versions of the functions below.
They take pointers at one vector of nodes. The next component or quantity lies `row` vectors on,
and `column` is that vector's place in arrays of the physics that have a value per node.

In the plane the physics is a subclass that is `planar`. The second component and quantity then
point along x, or along a face's normal. The last component and the last quantity with a slope
point along y, or along the face.
"""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import generic, inlined, kernel, required
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    local_rows,
    maximum,
    minimum,
    rows,
    select,
    splat,
    total,
)
from ipm_cli.closure.ansatz import components

OUTFLOW, WALL, STATE, PART = range(4)  # the rules at an end; an equation numbers its own from PART


@generic
def planar(physics: Any) -> bool:
    """Whether it has a second direction."""
    return False


@generic
def reconstructed(physics: Any) -> int:
    """The equation's `reconstructed`, as a constant of compiled code."""
    return 1


@generic
def kinds(physics: Any, count: int) -> int:
    """The `count` of a cell's data, as a constant of compiled code if the equation knows it."""
    return count


@generic
def given_count(physics: Any) -> int:
    """The values that a boundary is given: a state, and the equation's `extra_given`."""
    return components(physics)


@inlined
def basic(physics: Any) -> int:
    """How many of the first quantities cost nothing more: the reconstructed, then the other components."""
    return reconstructed(physics) + components(physics) - 1


@generic
def to_primitive(physics: Any, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    """out ← the quantities of a state. Returns its wave speed, infinite if it is inadmissible."""
    return splat(math.inf)


@generic
def match_edges(physics: Any, cell: Any, slot: int, row: int, column: int) -> None:
    """Make the limited slopes fit each other. `cell` is as for `add_sources`.

    The neighbours' quantities lie `slot` vectors before and after those of the middle.
    """


@generic
def meet(physics: Any, left: Rows, right: Rows, own_left: Rows, own_right: Rows) -> None:
    """Make the two edges at a face fit each other, given the quantities of their cells."""


@generic
def face_flux(
    physics: Any,
    left: Rows,
    right: Rows,
    data: Rows,
    shock_sensor: Lanes,
    out: Rows,
    row: int,
    column: int,
) -> Lanes:
    """out ← the flux as the left cell and then as the right one sees it; returns its wave speed.

    `left` and `right` hold quantities, and `data` are those of the right cell. For the `shock_sensor`, see
    `Face`; on a line it is 0.
    """
    return splat(math.inf)


@generic
def outer_state(
    physics: Any,
    rule: int,
    outward: float,
    given: Rows,
    inner: Rows,
    out: Rows,
    row: int,
    column: int,
) -> None:
    """out ← the quantities beyond an end. It holds the ghost cell's to begin with."""


@generic
def impose_flux(
    physics: Any, rule: int, outward: float, outer: Rows, out: Rows, row: int, column: int
) -> None:
    """Replace the result of `face_flux` at an end, for a rule that sets the flux itself."""


@generic
def extrapolate(physics: Any, ghost: Rows, last: Rows, before: Rows, row: int) -> None:
    """Change a ghost cell, which copies the last real one, for slopes and for an outflow end."""


@generic
def add_sources(
    physics: Any, new: Rows, cell: Any, data: Rows, dt: float, row: int, column: int
) -> Lanes:
    """Finish a cell's Euler step. `cell` has its quantities at the west edge, middle and east edge.

    Returns a wave speed that stands for any limit which the sources put on the step.
    """
    return splat(0.0)


@generic
def source(physics: Any, u: Lanes, time: Lanes, data: Rows, row: int, rate: bool) -> Lanes:
    """A scalar's `split_source` s, or its `rate` ∂s/∂u, so many steps after the step's middle."""
    return splat(0.0)


@generic
def source_varies(physics: Any) -> bool:
    """Whether that depends on the time."""
    return False


class Face(NamedTuple):
    """One in the plane: its unit normal, and the cell and side from which that points away."""

    nx: float
    ny: float
    cell: int
    side: int
    shock_sensor: Lanes  # from 0 to 1: how surely a `shock` crosses it


@generic
def flux_across(
    physics: Any, left: Rows, right: Rows, face: Face, out: Rows, column: int
) -> tuple[Lanes, Lanes]:
    """`face_flux` in the plane, for quantities that are turned to the face.

    Returns the speeds that count toward the left cell's step limit: one for what enters it, and
    one for what leaves. Each is summed over its sides.
    """
    half = 0.5 * face_flux(physics, left, right, left, face.shock_sensor, out, 1, column)
    return half, half


@generic
def may_inflect(physics: Any) -> bool:
    """Whether it is a scalar whose flux need not be convex or concave."""
    return False


@generic
def inflects(physics: Any, low: Lanes, high: Lanes, data: Rows, face: Face, column: int) -> Mask:
    """Whether two values make a jump near an inflection of the flux.

    On a line the flux is that of a cell's `data`, and in the plane that across a face.
    """
    return low > high


@generic
def is_admissible(physics: Any, u: Rows, data: Rows, column: int) -> Mask:
    """The verdict of `to_primitive` alone, which an equation may have more cheaply."""
    return to_primitive(physics, u, data, local_rows(), 1, column) < math.inf


@generic
def leeway(physics: Any, low: Lanes, high: Lanes) -> Lanes:
    """By what share of their range a side may pass a cell and its neighbours, on a mesh.

    `low` and `high` are the ends of that range for the first quantity, which must stay positive.
    """
    return select(low > 0.5 * high, splat(0.5), 0.0)


@generic
def shock(physics: Any, own: Rows, other: Rows) -> Lanes:
    """From 0 to 1: how surely a strong shock lies between two cells."""
    return splat(0.0)


@generic
def add_bed_source(physics: Any, side: Rows, middle: Rows, flux: Rows, column: int) -> None:
    """Add to the flux through a side whatever acts between it and the middle of its cell."""


@generic
def finish(
    physics: Any, new: Rows, old: Rows, data: Rows, dt: Lanes, per_width: float, column: int
) -> Lanes:
    """`add_sources` in the plane, from the `old` quantities. Returns a limit on 1/Δt."""
    return splat(0.0)


@generic
def limits(physics: Any) -> tuple[float, float]:
    """Those of the first component."""
    return 0.0, math.inf


@generic
def dries(physics: Any) -> bool:
    """Whether the first component may be 0. Its `offset` is then the first of the data."""
    return False


@generic
def scales(physics: Any, u: Rows, row: int, column: int, unit: float, out: Rows) -> None:
    """out[0] ← for each component of a whole cell, the size against which an error in ξ counts."""
    out[0] = splat(0.05 * unit)  # a scalar's errors add up in the place of a sharp shock


@required
def to_frame(physics: Any, cell: Any, row: int) -> Any:
    """Scale a whole cell so that its mean is `ansatz` at Λ = 0; False if it keeps its nodes."""


@required
def from_frame(physics: Any, cell: Any, row: int) -> Any:
    """The inverse of `to_frame`; False if the cell had better keep its nodes after all."""


@kernel
def cells_to_primitive(
    physics: Any, state: Floats, data: Floats, wanted: Ints, spare: Floats, quantities: Floats
) -> None:
    """quantities ← the `wanted` of each row of `state`. After an equation's own is the wave speed.

    The rows of `data` repeat as often as needed.
    """
    row, last = state.shape[2] // LANES, len(spare) - 1
    for cell in range(len(state)):
        for i in range(row):
            own, out = rows(data[cell % len(data)]) + i, rows(spare) + i
            out[last * row] = to_primitive(physics, rows(state[cell]) + i, own, out, row, i)
            for k in range(len(wanted)):
                rows(quantities[cell])[k * row + i] = out[wanted[k] * row]


class Framed(NamedTuple):
    """One cell on its way through a closure."""

    state: Rows
    scaled: Rows  # the components, then the `detail` if there is one
    detail: Rows  # what no polynomial holds of the equation's `offset`
    weights: Rows
    frame: Rows  # a few numbers of the equation's own; at first, the range of the first quantity


@inlined
def mean(cell: Framed, component: int, row: int) -> float:
    """Of a component of the state, over ξ."""
    sums = splat(0.0)
    for i in range(row):
        sums += cell.weights[i] * cell.state[component * row + i]
    return total(sums)


@inlined
def admitted(speed: Lanes, least: Lanes) -> Lanes:
    """The speed where it is a number and `least` is positive, and infinity elsewhere."""
    return select((least > 0.0) & (speed < math.inf), speed, math.inf)


@inlined
def wave_speeds(
    rusanov: bool, u_left: Lanes, c_left: Lanes, u_right: Lanes, c_right: Lanes
) -> tuple[Lanes, Lanes]:
    """The slowest and the fastest signal at a face (Davis, 1988), with 0 between them."""
    slow = minimum(minimum(u_left - c_left, u_right - c_right), 0.0)
    fast = maximum(maximum(u_left + c_left, u_right + c_right), 0.0)
    if rusanov:
        return minimum(slow, -fast), maximum(fast, -slow)
    return slow, fast


@inlined
def hll(
    slow: Lanes, fast: Lanes, left: Lanes, right: Lanes, f_left: Lanes, f_right: Lanes
) -> Lanes:
    """The flux of Harten, Lax and van Leer (1983) for one component; Rusanov's if fast = −slow."""
    mixed = fast * f_left - slow * f_right + slow * fast * (right - left)
    return mixed * (1.0 / maximum(fast - slow, 1e-300))  # one division serves all components
