"""Project and close for a `System`, whose cells hold node values between the steps.

A cell is scaled to its own frame, projected, closed there, and scaled back. It keeps its node
values instead if they are certain, if the equation says so, or if no usable ansatz is found.
That is conservative and admissible too, since the moments are the same.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    aligned_zeros,
    bits,
    copy,
    fma,
    pad_columns,
    rows,
    splat,
)
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import EntropyClosure, projector_of
from ipm_cli.closure.dual_solver import SOLVED
from ipm_cli.closure.projection import project, project_rows, sum_series
from ipm_cli.physics import system
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule

_ROUND_OFF = 1e-14  # a cell that has changed by less is still closed; closing would add noise


class Prepared(NamedTuple):
    """An equation at some nodes, during a step."""

    physics: Any
    data: Floats
    entropy: Any  # one that is typed for a system
    constants: Floats  # of that


Prepare = Callable[[Ints | None], Prepared]  # at these nodes, or at all


class Limits(NamedTuple):
    """What a closure must respect."""

    lower: float  # the range for a barrier entropy
    upper: float
    speed: float  # the largest wave speed before closing
    fastest: float  # and the largest that an ansatz may have
    lagging: bool = (
        False  # whether the last ansatz will do, as it does on the way to a steady state
    )


class Cells(NamedTuple):
    """The arrays of a projection, with a row per cell."""

    nodes: Floats  # (rows, components, nodes), before the stage and again after closing
    new: Floats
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
        rows(cells.scaled[cell]),
        rows(cells.detail[cell]),
        rows(cells.projector),
        rows(cells.frames[cell]),
    )


@inlined
def _keep(cells: Cells, cell: int) -> None:
    copy(rows(cells.new[cell]), rows(cells.nodes[cell]), cells.new[cell].size // LANES)


@kernel
def _open(
    physics: Any,
    frame: Any,
    cells: Cells,
    listed: Ints,
    lower: float,
    upper: float,
    speed: float,
    anew: bool,
) -> None:
    """Scale and project the cells that have changed and are uncertain; the others are done."""
    components, row = cells.new.shape[1], cells.new.shape[2] // LANES
    for cell in listed:
        new, old = rows(cells.new[cell]), rows(cells.nodes[cell])
        same = certain = splat(0.0) == 0.0
        noise = _ROUND_OFF * abs(new[0])
        for k in range(components):
            if k and k == components - 1 and system.planar(physics):
                noise = _ROUND_OFF * abs(new[0]) * speed
            if k and not system.has_momentum(physics):
                noise = _ROUND_OFF * abs(new[k * row])
            for i in range(k * row, (k + 1) * row):
                same &= abs(new[i] - old[i]) <= noise
                certain &= new[i] == new[k * row, 0]
            noise *= speed  # on a line, each component is the one before times a velocity
        cells.frames[cell, 0], cells.frames[cell, 1] = lower, upper
        framed = _framed(cells, cell, cells.new[cell])
        wanted = bits(~certain) != 0 and (anew or bits(~same) != 0)
        cells.is_open[cell] = (
            wanted
            and system.may_close(physics, framed, row)
            and system.to_frame(frame, framed, row)
        )
        if cells.is_open[cell]:
            project_rows(cells.projector, framed.scaled, components, rows(cells.moments[cell]))
            cells.verdicts[cell] = SOLVED
            for mode in range(cells.realized.shape[1]):
                cells.realized[cell, mode] = math.inf  # the last ansatz is overwritten
        else:
            _keep(cells, cell)


@kernel
def _nudge(physics: Any, cells: Cells, listed: Ints, fastest: float, spare: Floats) -> None:
    """Add the polynomial part of its change to each open cell, unless that is inadmissible.

    The moments move as they would with a new ansatz, and so a steady state is the same.
    """
    components, row, modes = cells.new.shape[1], cells.new.shape[2] // LANES, len(cells.phi)
    for cell in listed:
        if not cells.is_open[cell]:
            continue
        old, trial, usable = rows(cells.nodes[cell]), rows(cells.scaled[cell]), splat(0.0) == 0.0
        for i in range(components * row):
            trial[i] = rows(cells.new[cell])[i] - old[i]
        project_rows(cells.projector, trial, components, rows(cells.moments[cell]))
        for k in range(components):
            for i in range(row):
                value = splat(0.0)
                for mode in range(modes):
                    value = fma(
                        rows(cells.phi)[mode * row + i],
                        cells.moments[cell, k * modes + mode],
                        value,
                    )
                trial[k * row + i] = old[k * row + i] + value
        for i in range(row):
            data = rows(cells.data[cell]) + i
            usable &= system.to_primitive(physics, trial + i, data, rows(spare), row, i) < fastest
        cells.is_open[cell] = not bits(~usable)
        for i in range(components * row * cells.is_open[cell]):
            old[i] = trial[i]


@kernel
def _finish(
    physics: Any, frame: Any, cells: Cells, listed: Ints, exact: bool, fastest: float, spare: Floats
) -> tuple[int, int]:
    """nodes ← the ansatz; with `exact`, plus the polynomial that its moments still lack.

    Returns how many cells had no usable ansatz, and the first inadmissible polynomial's or −1.
    """
    components, row, modes = cells.new.shape[1], cells.new.shape[2] // LANES, len(cells.phi)
    polynomial, kept, lost = cells.realized.shape[1] == 0, 0, -1
    for cell in listed:
        framed = _framed(cells, cell, cells.nodes[cell])
        for k in range(components if exact or polynomial else 0):
            for i in range(row):
                value = splat(0.0) if polynomial else framed.scaled[k * row + i]
                if polynomial and k == 0 and cells.detail.shape[1]:
                    value = -framed.scaled[components * row + i]
                for mode in range(modes):
                    lacking = cells.moments[cell, k * modes + mode]
                    lacking -= 0.0 if polynomial else cells.realized[cell, k * modes + mode]
                    value = fma(rows(cells.phi)[mode * row + i], lacking, value)
                framed.scaled[k * row + i] = value
        wanted, usable = system.from_frame(frame, framed, row), splat(0.0) == 0.0
        for i in range(row):
            data = rows(cells.data[cell]) + i
            usable &= (
                system.to_primitive(physics, framed.state + i, data, rows(spare), row, i) < fastest
            )
        failed = cells.verdicts[cell] != SOLVED or bits(~usable) != 0
        if failed and polynomial:
            lost = cell if lost < 0 else lost
        elif failed or not wanted:
            kept += failed and (wanted or cells.verdicts[cell] != SOLVED)
            cells.is_open[cell] = False
            _keep(cells, cell)
    return kept, lost


class Projection:
    """For a sampling method there is nothing to project: each node is a problem of its own."""

    may_lag = False
    closes = False  # whether it changes any value
    iterations = 0
    kept = 0  # closures for which no usable ansatz was found

    def __init__(self, nodes: Floats) -> None:
        self.nodes, self.new, self._spare_nodes = (
            nodes,
            *(aligned_zeros(*nodes.shape) for _ in "ab"),
        )
        self.older = nodes

    def remember(self) -> None:
        """older ← nodes, at the start of a step. The three arrays change roles, not contents."""
        self.older = self.nodes

    def refresh(self, prepare: Prepare) -> None:
        """Take in an equation's new data, if they vary in time."""

    def undo(self) -> None:
        """nodes ← older."""
        self.nodes[:] = self.older

    def release(self) -> None:
        """Free all but the `state`, once the last step is taken."""
        self.new = self.older = self._spare_nodes = self.nodes[:0]

    def close(
        self,
        cells: Ints,
        step: int,
        stage: int,
        physics: Any,
        data: Floats,
        limits: Limits,
    ) -> int | None:
        """nodes ← the closure of `new`. Returns a cell whose closure is inadmissible, if any."""
        if len(cells):
            self.nodes, self.new = self.new, self.nodes
        if self.new is self.older:
            self.new, self._spare_nodes = self._spare_nodes, self.new
        return None

    def state(self) -> dict[str, np.ndarray]:
        """Every array that the next step depends on."""
        return {"nodes": self.nodes}


class MomentProjection(Projection):
    """Stochastic Galerkin; or IPM, once it is given a `dual` solver for its `scaled` values."""

    closes = True

    def __init__(
        self,
        nodes: Floats,
        basis: Basis,
        rule: Rule,
        offset: Floats | None,
        quantities: int,
        team: Team,
    ) -> None:
        super().__init__(nodes)
        self._entropy: Any = None
        self.older = self._spare_nodes
        count, components, width = nodes.shape
        self._team, self._spare = team, aligned_zeros(team.size, quantities, width)
        self._projector, self._phi = (
            projector_of(basis, rule),
            pad_columns(basis.on_grid(rule.axes).T),
        )
        self._detail = aligned_zeros(count, 0)
        if offset is not None:
            self._detail, smooth = pad_columns(offset), aligned_zeros(count, width)
            moments, each = np.zeros((count, len(basis))), np.arange(count)
            project(self._projector, self._detail, moments, each)
            sum_series(self._phi, moments, smooth, each)
            self._detail -= smooth
        self.scaled = aligned_zeros(count, components * width + self._detail.shape[1])
        self.dual: EntropyClosure | None = None
        self._frames, self._is_open = aligned_zeros(count, LANES), np.zeros(count, dtype=np.int64)
        self._moments = np.zeros((count, components * len(basis)))
        self._verdicts = np.full(count, SOLVED, dtype=np.int64)
        self._left: dict[str, np.ndarray] = {}

    def use_entropy(self, prepared: Prepared) -> None:
        """A typed one, which has a frame of its own, and keeps more for each cell."""
        count, components, width = self.nodes.shape
        self._entropy = prepared.entropy
        self.scaled = aligned_zeros(count, components * width + self._entropy.extras(width))
        self.refresh(lambda _: prepared)

    def refresh(self, prepare: Prepare) -> None:
        if self._entropy:
            self._detail = pad_columns(prepare(None).constants).reshape(len(self.nodes), -1)

    def remember(self) -> None:
        self.older[:] = self.nodes

    def release(self) -> None:
        super().release()
        self._left, self.dual, self.scaled = self.state(), None, self.new

    def close(
        self,
        cells: Ints,
        step: int,
        stage: int,
        physics: Any,
        data: Floats,
        limits: Limits,
    ) -> int | None:
        dual, team, cost = self.dual, self._team, 4 * self._moments.shape[1] * self.nodes.shape[2]
        own = self._moments, np.empty((len(data), 0)), self._verdicts
        solver: tuple[Floats, Floats, Ints] = (
            (dual.moments, dual.realized, dual.verdicts) if dual else own
        )
        arrays = Cells(
            self.nodes,
            self.new,
            data,
            self._detail,
            self.scaled,
            *solver,
            self._frames,
            self._is_open,
            self._projector,
            self._phi,
        )
        frame = self._entropy.compiled if self._entropy else physics
        fastest = limits.fastest if dual and limits.speed else math.inf
        if dual and limits.lagging:
            team.share(
                lambda part, n: _nudge(physics, arrays, part, fastest, self._spare[n]), cells, cost
            )
            cells = cells[self._is_open[cells] == 0]
        team.share(
            lambda part, _: _open(physics, frame, arrays, part, *limits[:3], step == 0), cells, cost
        )
        opened = cells[self._is_open[cells] > 0]
        if dual:
            before = dual.iterations
            dual.close(opened, step, stage)
            self.iterations += dual.iterations - before
        # A system's balance closes to round-off. A scalar could be put beyond its bounds by that.
        exact = self.nodes.shape[1] > 1
        outcomes = team.share(
            lambda part, member: _finish(
                physics, frame, arrays, part, exact, fastest, self._spare[member]
            ),
            opened,
            cost,
        )
        self.kept += sum(kept for kept, _ in outcomes)
        return next((lost for _, lost in outcomes if lost >= 0), None)

    def state(self) -> dict[str, np.ndarray]:
        found = self.dual.state() if self.dual else self._left
        found = {n: a for n, a in found.items() if n.startswith(("mult", "trend"))}
        return super().state() | found | ({"is_open": self._is_open} if self.may_lag else {})
