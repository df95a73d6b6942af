"""A scalar law as a system of one: in the plane, steady, or with a source, wall or varying flux.

Its step follows the nodes' wave speeds. With any of the last three no maximum principle holds,
and the bounds of its entropy are the range of all values so far.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, pad_columns
from ipm_cli.base.compiled.program import assemble
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.plane import SIDES
from ipm_cli.physics.equation import Average, History, Least, Setup, Spans, System
from ipm_cli.physics.scalar import equation
from ipm_cli.physics.scalar.coefficients import TIME, Averaged
from ipm_cli.physics.scalar.convexity import jumps_of
from ipm_cli.physics.scalar.equation import NORMAL
from ipm_cli.physics.scalar.kernels import PIECES, ROOM, SOURCE, STEPS_PER_GROWTH, ScalarLaw

_STRONG = 0.25  # a narrow source that changes u by this share errs by half its square, or 3 %


@dataclass(frozen=True)
class Equation(System):
    """The law of a scalar equation, and the parameter `source` if there is one."""

    law: equation.Equation  # in the plane, of the flux along a face's `NORMAL`
    bounded: bool = False

    physics = ScalarLaw
    components = reconstructed = 1
    quantities = state = conserved_names = ("u",)
    overrun = 1 + 1e-9  # no inadmissible state would show that a longer step has overshot

    @cached_property
    def least(self) -> Least:
        """The parameters that must be positive."""
        return {name: (0, False) for name, f in self.parameters.items() if f in self.law.positive}

    @cached_property
    def _given(self) -> Formula:
        return self.parameters.get("source", Formula.parse(0.0))

    @cached_property
    def _flux(self) -> Averaged:
        return Averaged(self.law.flux, {"t"})

    @cached_property
    def _source(self) -> Averaged:
        reaction = self._given if "u" in self._given.names else Formula.parse(0.0)
        return Averaged(reaction, {"x", "y", "t"}, rising=True)

    @property
    def additions(self) -> list[Formula]:
        return [part for part in self._given.split("u")[1:] if part.tree != 0]

    @cached_property
    def _courses(self) -> list[Formula]:
        each = *self._flux.coefficients.values(), *self._source.coefficients.values()
        return [coefficient for coefficient in each if "t" in coefficient.names]

    @property
    def courses(self) -> list[Formula]:
        return super().courses + self._courses

    @property
    def linear_in_data(self) -> bool:
        return self._flux.linear and self._source.linear

    @property
    def keeps_bounds(self) -> bool:
        return self.bounded

    @property
    def varies(self) -> bool:
        return bool(self._courses)

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        size = max(*map(abs, spans["u"]), end * max(map(abs, spans.get("source", [0]))))
        return {"u": size or 1.0}

    def for_threads(self, physics: Any, count: int) -> list[Any]:
        return [physics._replace(registers=pad_columns(physics.registers)) for _ in range(count)]

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        grid, some = setup.grid, {n: v[:: -(-len(v) // 32)] for n, v in setup.xi.items()}
        u, t = np.linspace(*spans["u"], 9), np.linspace(0, setup.span, 9)
        at = some | grid.samples(9 ** len(grid.axes))
        at |= {"u": u[:, None, None], "t": t[:, None, None, None]}
        slopes = self._slopes(at)
        if setup.steady:
            rate = np.maximum(self._given.derivative("u").unchecked(at), 0)
            slopes.append(STEPS_PER_GROWTH * grid.dx * rate)
        speeds = np.abs(slopes)
        return speeds.max(where=np.isfinite(speeds), initial=self._least_speed(setup))

    def _slopes(self, at: Values) -> list[Floats]:
        """f′ along x and along y."""
        normals = (dict(zip(NORMAL, normal, strict=True)) for normal in np.eye(2))
        return [self.law.slope.unchecked(at | normal) for normal in normals]

    def _least_speed(self, setup: Setup) -> float:
        """Where no wave sets the step, a finer grid must still bring a finer one."""
        return setup.grid.length / setup.end * (self.varies or "source" in self.parameters)

    def _at_faces(self, setup: Setup) -> Values:
        return {"x": setup.grid.position(setup.faces)[:, None]}

    @cached_property
    def _pieces(self) -> int:
        slope = self.law.slope
        kinks = any("u" in branch.names for branch in slope.branches())
        return PIECES if kinks or "u" in slope.derivative("u").names else 1

    def prepared(self, setup: Setup, time: float) -> tuple[ScalarLaw, Floats]:
        grid, nodes, programs = setup.grid, len(next(iter(setup.xi.values()))), []
        for own, points, inputs in (
            (self._flux, self._at_faces(setup), NORMAL),
            (self._source, None, (TIME,)),
        ):
            known = own.known(setup, time, points)
            shape = *(points["x"].shape[:-1] if points else setup.cells.shape), nodes
            programs += [assemble(f, known, shape, inputs) for f in (own.formula, own.slope)]
        sizes = [(0, 0), *((len(p.code), len(p.constants)) for p in programs)]
        starts, constants = (
            np.cumsum(sizes, axis=0),
            [v for p in programs for v in p.constants.values()],
        )
        apart, sides = 0, np.zeros((0, 0, 0, nodes))
        if self.physics_has_rows:
            apart = starts[SOURCE, 1]
            sides = pad_columns(np.stack(constants[:apart], axis=2))
        physics = ScalarLaw(
            np.vstack([program.code for program in programs]),
            np.array([register for p in programs for register in p.constants], dtype=np.int64),
            starts,
            aligned_zeros(max(program.registers for program in programs), ROOM, LANES),
            setup.numerical_flux == "rusanov",
            self._pieces,
            jumps_of(*setup.spans["u"], grid),
            TIME in self._source.formula.names,
            apart,
            grid.dx,
            self._least_speed(setup),
            *setup.bounds,
            sides,
        )
        return physics, np.stack(constants[apart:], axis=1)

    def notes(self, spans: Spans) -> list[str]:
        return [
            "With a source, a wall or a flux that varies in place or time, the bounds follow the "
            "values so far."
        ] * (not self.bounded)

    def warnings(self, setup: Setup, history: History) -> list[str]:
        """A cell mixes what has passed a narrow source with what has not, so it acts on both."""
        source, grid, strength = self._source, setup.grid, 0.0
        narrow, u = source.narrow(setup), np.linspace(*history.seen["u"], 5)[:, None, None]
        for time in history.times if narrow else ():
            at = source.known(setup, time) | grid.places(setup.cells) | {"u": u, "t": time, TIME: 0}
            rate = source.slope.unchecked(at) - source.slope.unchecked(
                at | dict.fromkeys(narrow, 0)
            )
            stay = grid.dx / np.maximum(np.hypot(*self._slopes(at)), grid.dx / setup.span)
            found = np.abs(rate * stay)
            strength = found.max(where=np.isfinite(found), initial=strength)
        if not narrow or (source.linear and strength < _STRONG):
            return super().warnings(setup, history)
        return [
            f"{self._given.key} is narrower than a cell, and "
            + ("strong" if source.linear else "no product of a shape and a function of u")
            + ", so its effect may be off. Use cells that resolve it."
        ]

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        return [average("u")]


class InPlane(Equation):
    """The same in the plane."""

    physics_has_rows = True

    def _at_faces(self, setup: Setup) -> Values:
        if not self.law.flux.names & {"x", "y"}:
            return {"x": np.zeros((1, 1, 1))}
        sides = SIDES * setup.cells[:, None] + np.arange(SIDES)
        return setup.grid.places_on(sides)
