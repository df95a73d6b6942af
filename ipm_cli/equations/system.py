"""What an equation without fixed bounds offers to the schemes and the closures.

Its compiled half is a named tuple, the `physics`, with its own versions of the functions below.
They take pointers at one vector of nodes. The next component or quantity lies `row` vectors on,
and `column` is that vector's place in arrays of the physics that have a value per node.

In the plane the physics is a subclass that is `planar`. The second component and quantity then
point along x, or along a face's normal. The last component and the last quantity with a slope
point along y, or along the face.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.ansatz import components
from ipm_cli.compiled.jit import generic, inlined, kernel
from ipm_cli.compiled.lanes import (
    LANES,
    Lanes,
    Mask,
    Rows,
    bits,
    local_rows,
    maximum,
    minimum,
    rows,
    select,
    splat,
    total,
)
from ipm_cli.formulas import Formula
from ipm_cli.random_space.space import Values

OUTFLOW, WALL, STATE, PART = range(4)  # the rules at an end; an equation numbers its own from PART
Spans = Mapping[str, tuple[float, float]]
Average = Callable[..., Floats]  # of a function of the named initial data, over each cell


class Setup(NamedTuple):
    """Where and how an equation is about to be solved."""

    grid: Any
    places: Ints  # of each row: its cell, or on a line how many cells it lies from the left end
    periodic: bool
    xi: Values
    numerical_flux: str
    stages: int  # of a time step
    spans: Spans
    sizes: Mapping[str, float]
    end: float  # infinite for a steady run
    bounds: tuple[float, float] = (-math.inf, math.inf)  # that the scheme must keep

    @property
    def cells(self) -> Ints:
        """The cell of each row; beyond the ends, the cell that it copies."""
        return self._within(self.grid.cells - 1)

    @property
    def faces(self) -> Ints:
        """The west face of each row."""
        return self._within(self.grid.cells)

    def _within(self, last: int) -> Ints:
        return self.places % self.grid.cells if self.periodic else self.places.clip(0, last)


@dataclass(frozen=True)
class System(ABC):
    """Conserved components, and the quantities that users see, of which the first is conserved."""

    parameters: Mapping[str, Formula]

    components: ClassVar[int]
    # In the order of `measure`: those with a slope, then the other components, then the rest
    quantities: ClassVar[tuple[str, ...]]
    state: ClassVar[tuple[str, ...]]  # those that make a state, one for each component
    conserved_names: ClassVar[tuple[str, ...]]  # the components, as quantities
    reconstructed: ClassVar[int]  # how many of the first quantities get a slope at second order
    least: ClassVar[dict[str, tuple[float, bool]]] = {}  # for data: a limit, and if it may be met
    in_data: ClassVar[tuple[str, ...]] = ()  # the parameters that act only through a cell's data
    physics_has_rows: ClassVar[bool] = False  # whether it holds values for each cell
    remembers: ClassVar[bool] = True  # whether a steady state may depend on the way to it
    is_a_gas_tube: ClassVar[bool] = False  # whether the exact solution of one applies to it
    in_shares: ClassVar[tuple[str, ...]] = ()  # the parameters that `shares` depends on
    overrun: ClassVar[float] = 1.05  # a stage's waves may be this much faster than planned

    @property
    def formulas(self) -> list[Formula]:
        """All that the user has put in."""
        return list(self.parameters.values())

    @property
    def supply(self) -> Formula | None:
        """The part of the first component's source that does not depend on the state."""
        return None

    @property
    def additions(self) -> list[Formula]:
        """The formulas whose size goes into the answer, as that of the initial data does."""
        return [self.supply] if self.supply else []

    @property
    def keeps_bounds(self) -> bool:
        """Whether a maximum principle holds."""
        return False

    @property
    def varies(self) -> bool:
        """Whether `prepared` depends on the time. The quantities of a state must not."""
        return False

    @abstractmethod
    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        """A typical size of each quantity and of the `speed`, from the ranges of the data."""

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        """A guess from the data, for the number of steps."""
        return setup.sizes["speed"]

    @abstractmethod
    def prepared(self, setup: Setup, time: float) -> tuple[Any, Floats]:
        """The physics, and its data for each cell: (rows, kinds of data, nodes)."""

    def for_threads(self, physics: Any, count: int) -> list[Any]:
        """The physics for each thread, with scratch space of its own if it has any."""
        return [physics] * count

    @abstractmethod
    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        """The initial components, from the quantities that are `given`."""

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        """The rule for an end with these values, and their order; None stands for 0."""
        return STATE, [name if name in given else None for name in self.state]

    def shares(
        self, lengths: Floats, quantities: Mapping[str, Floats], xi: Values
    ) -> Callable[[Floats], Floats]:
        """How an `inflow` is spread along a boundary whose cells begin with these quantities."""
        raise TypeError("only water has an inflow")

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        """What a user should know before the run, given the values at the ends."""
        return []

    def misuse(self, given: Mapping[str, Formula], steady: bool) -> tuple[str, str] | None:
        """For an end with these values: a measure that should be near 0 there, and a warning."""
        return None

    def offset(self, data: Floats) -> Floats | None:
        """What makes the first component smooth in ξ when it is added, as the bed does a depth."""
        return None


@generic
def planar(physics: Any) -> bool:
    """Whether it has a second direction."""
    return False


@generic
def sloped(physics: Any) -> int:
    """The equation's `reconstructed`, as a constant of compiled code."""
    return 1


@generic
def kinds(physics: Any, count: int) -> int:
    """The `count` of a cell's data, as a constant of compiled code if the equation knows it."""
    return count


@inlined
def plain(physics: Any) -> int:
    """How many of the first quantities cost nothing more: the sloped, then the other components."""
    return sloped(physics) + components(physics) - 1


@generic
def measure(physics: Any, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    """out ← the quantities of a state. Returns its wave speed, infinite if it is inadmissible."""
    return splat(math.inf)


@generic
def match_edges(physics: Any, cell: Any, slot: int, row: int, column: int) -> None:
    """Make the limited slopes fit each other. `cell` is as for `add_sources`.

    The neighbours' quantities lie `slot` vectors before and after those of the middle.
    """


@generic
def face_flux(
    physics: Any,
    left: Rows,
    right: Rows,
    data: Rows,
    alarm: Lanes,
    out: Rows,
    row: int,
    column: int,
) -> Lanes:
    """out ← the flux as the left cell and then as the right one sees it; returns its wave speed.

    `left` and `right` hold quantities, and `data` are those of the right cell. For the `alarm`, see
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


class Face(NamedTuple):
    """One in the plane: its unit normal, and the cell and side from which that points away."""

    nx: float
    ny: float
    cell: int
    side: int
    alarm: Lanes  # from 0 to 1: how surely a `shock` crosses it


@generic
def flux_across(
    physics: Any, left: Rows, right: Rows, face: Face, out: Rows, column: int
) -> tuple[Lanes, Lanes]:
    """`face_flux` in the plane, for quantities that are turned to the face.

    Returns the speeds that count toward the left cell's step limit: one for what enters it, and
    one for what leaves. Each is summed over its sides.
    """
    half = 0.5 * face_flux(physics, left, right, left, face.alarm, out, 1, column)
    return half, half


@generic
def is_admissible(physics: Any, u: Rows, data: Rows, column: int) -> Mask:
    """The verdict of `measure` alone, which an equation may have more cheaply."""
    return measure(physics, u, data, local_rows(), 1, column) < math.inf


@generic
def leeway(physics: Any, low: Lanes, high: Lanes) -> Lanes:
    """By what share of their range a side may pass a cell and its neighbours, on a mesh.

    `low` and `high` are the ends of that range for the first quantity, which must stay positive.
    """
    return select(low > 0.5 * high, splat(0.5), 0.0)


@generic
def is_calm(physics: Any, quantities: Rows, cells: int) -> bool:
    """True only if no two of these cells have a `shock` between them. It saves looking."""
    return True


@inlined
def stays_within(physics: Any, quantity: Rows, cells: int, ratio: float) -> bool:
    """Whether at each node one of the sloped quantities varies by no more than a ratio."""
    low = high = quantity[0]
    for at in range(0, cells * sloped(physics), sloped(physics)):
        low, high = minimum(quantity[at], low), maximum(quantity[at], high)
    return not bits(high > ratio * low)


@generic
def shock(physics: Any, own: Rows, other: Rows) -> Lanes:
    """From 0 to 1: how surely a strong shock lies between two cells."""
    return splat(0.0)


@generic
def add_weight(physics: Any, side: Rows, middle: Rows, flux: Rows, column: int) -> None:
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


@generic
def to_frame(physics: Any, cell: Any, row: int) -> bool:
    """Scale a whole cell so that its mean is `ansatz` at Λ = 0; False if it keeps its nodes."""
    raise NotImplementedError


@generic
def from_frame(physics: Any, cell: Any, row: int) -> bool:
    """The inverse of `to_frame`; False if the cell had better keep its nodes after all."""
    raise NotImplementedError


@kernel
def measure_cells(
    physics: Any, state: Floats, data: Floats, wanted: Ints, spare: Floats, quantities: Floats
) -> None:
    """quantities ← the `wanted` of each row of `state`. After an equation's own is the wave speed.

    The rows of `data` repeat as often as needed.
    """
    row, last = state.shape[2] // LANES, len(spare) - 1
    for cell in range(len(state)):
        for i in range(row):
            own, out = rows(data[cell % len(data)]) + i, rows(spare) + i
            out[last * row] = measure(physics, rows(state[cell]) + i, own, out, row, i)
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
