"""The compiled half of a `base.System`: what the kernels ask of it.

That half is a named tuple, the `physics`, with its own versions of the functions below.
They take pointers at one vector of nodes, which the next component or quantity follows; where a
function has a `row`, that lies so many vectors on. `column` is the vector's place in arrays of the
physics that have a value per node.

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

NORMAL = 1  # the place of the velocity or momentum along x, or along a face's normal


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
def basic(physics: Any) -> int:
    """How many of the first quantities come for free: the reconstructed and the conserved ones."""
    return reconstructed(physics) + components(physics) - 1


@generic
def to_primitive(physics: Any, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    """out ← the quantities of a state. Returns its wave speed, infinite if it is inadmissible."""
    return splat(math.inf)


@generic
def basic_quantities(physics: Any, u: Rows, data: Rows, out: Rows, column: int) -> None:
    """`to_primitive` for an equation that can have those alone more cheaply."""
    to_primitive(physics, u, data, out, 1, column)


@generic
def derive(physics: Any, data: Rows, out: Rows, row: int, column: int) -> None:
    """Add to the basic quantities in `out` any others that `to_primitive` leaves out."""


@generic
def has_momentum(physics: Any) -> bool:
    """Whether its components are a mass and its momentum, which the plane turns to each face."""
    return components(physics) > 1


@generic
def only_tilts(physics: Any) -> bool:
    """Whether it is of first order, and has gradients on a mesh only for `tilt`."""
    return False


@generic
def tilt_reads(physics: Any, quantity: int) -> bool:
    """Whether that needs the gradient of a quantity."""
    return False


@generic
def tilt(physics: Any, edge: Rows, middle: Rows) -> None:
    """What stands for `match_edges` there."""


@generic
def match_edges(physics: Any, cell: Any, slot: int, data: Rows, row: int, column: int) -> None:
    """Make the limited slopes fit each other.

    `cell` has the quantities at the west edge, the middle and the east edge. Those of the
    neighbours lie `slot` vectors before and after the middle's.
    """


@generic
def meet(physics: Any, left: Rows, right: Rows, own_left: Rows, own_right: Rows) -> None:
    """Make the two edges at a face fit each other, given the quantities of their cells."""


@generic
def face_flux(
    physics: Any, left: Rows, right: Rows, data: Rows, shock_sensor: Lanes, out: Rows, column: int
) -> Lanes:
    """out ← the flux as the left cell and then as the right one sees it; returns its wave speed.

    `left` and `right` hold quantities, and `data` are those of the right cell. The `shock_sensor`
    is that of a `Face`, and 0 on a line.
    """
    return splat(math.inf)


@generic
def next_flux(
    physics: Any,
    left: Rows,
    right: Rows,
    data: Rows,
    kept: Rows,
    follows: bool,
    out: Rows,
    column: int,
) -> Lanes:
    """`face_flux` for the faces of a line in turn. The equation may leave values in `kept`.

    If the face `follows`, then its left state is the right one of the call before.
    """
    return face_flux(physics, left, right, data, splat(0.0), out, column)


@generic
def reflect(physics: Any, inner: Rows, outer: Rows, nx: float, ny: float) -> None:
    """Make `outer`, which copies the quantities inside a wall, their mirror image.

    They are turned to the wall's normal already, if the equation `has_momentum`.
    """
    if components(physics) > 1:
        outer[NORMAL] = -inner[NORMAL]


@generic
def extrapolate(physics: Any, ghost: Rows, last: Rows, before: Rows) -> None:
    """Change a ghost cell, which copies the last real one, for slopes and for an outflow end."""


@generic
def bed_source(physics: Any, edge: Rows, middle: Rows, column: int) -> Lanes:
    """The momentum that acts between a cell's middle and an edge, if the equation `has_bed`."""
    return splat(0.0)


@generic
def clean_up(physics: Any, new: Rows, data: Rows, column: int) -> Lanes:
    """Rid a new state of round-off. Returns a limit on the step, as a source term does."""
    return splat(0.0)


@generic
def source(physics: Any, span: "Span", u: Lanes, time: Lanes, rate: bool) -> Lanes:
    """A source s of a scalar u, or its `rate` ∂s/∂u, so many steps after the step's middle."""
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


@inlined
def constants_of(sides: Floats, face: Face, column: int) -> tuple[Rows, int]:
    """A face's among those of all sides, and the way from one to the next."""
    own = sides[0, 0] if sides.shape[1] == 1 else sides[face.cell, face.side]
    return rows(own) + column, own.shape[1] // LANES


@generic
def flux_across(
    physics: Any, left: Rows, right: Rows, face: Face, out: Rows, column: int
) -> tuple[Lanes, Lanes]:
    """`face_flux` in the plane, for quantities that are turned to the face.

    Returns the speeds that count toward the left cell's step limit: one for what enters it, and
    one for what leaves. Each is summed over its sides.
    """
    half = 0.5 * face_flux(physics, left, right, left, face.shock_sensor, out, column)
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
def limits(physics: Any) -> tuple[float, float]:
    """Those of the first component."""
    return 0.0, math.inf


@generic
def has_bed(physics: Any) -> bool:
    """Whether it is water on a bed, which is the first of the data. The depth may be 0."""
    return False


@generic
def scales(physics: Any, u: Rows, row: int, column: int, unit: float, out: Rows) -> None:
    """out[0] ← for each component of a whole cell, the size against which an error in ξ counts."""
    out[0] = splat(0.05 * unit)  # a scalar's errors add up in the place of a sharp shock


@generic
def may_close(physics: Any, cell: Any, row: int) -> bool:
    """Whether a whole cell may be projected; if not, it keeps its node values."""
    return True


@required
def integrate_source(physics: Any, span: Any, u: Rows) -> Any:
    """Take a state through half a step of a split source. Returns the nodes that have failed."""


@required
def to_frame(physics: Any, cell: Any, row: int) -> Any:
    """Scale a whole cell so that its mean is `ansatz` at Λ = 0; False if it keeps its nodes."""


@required
def changes_to_frame(physics: Any, cell: Any, row: int, changes: Rows) -> Any:
    """Scale one vector of changes of a state, after `to_frame`. Returns the unit of the entropy."""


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
            derive(physics, own, out, row, i)
            for k in range(len(wanted)):
                rows(quantities[cell])[k * row + i] = out[wanted[k] * row]


class Framed(NamedTuple):
    """One cell on its way through a closure."""

    state: Rows
    admissible: Rows  # a state with the same mean; only a filter makes the two differ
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


class Span(NamedTuple):
    """Half a step for one vector of nodes. Time counts in steps from the step's middle."""

    data: Rows
    row: int
    column: int
    start: float
    dt: float
    size: float  # of u
