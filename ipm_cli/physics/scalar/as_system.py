"""A scalar law as a system of one: in the plane, steady, or with a source, wall or varying flux.

Its step follows the nodes' wave speeds. With any of the last three no maximum principle holds,
and the bounds of its entropy are the range of all values so far.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.compiled.program import NORMAL, Program
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.algebra import filled
from ipm_cli.base.formulas.operations import substitute
from ipm_cli.physics.coefficients import TIME, Averaged, face_places
from ipm_cli.physics.equation import Average, History, Least, Setup, Spans, System
from ipm_cli.physics.scalar import equation
from ipm_cli.physics.scalar.convexity import jumps_of
from ipm_cli.physics.scalar.kernels import PIECES, STEPS_PER_GROWTH, ScalarLaw

_STRONG = 0.25  # a narrow source that changes u by this share errs by half its square, or 3 %


@dataclass(frozen=True)
class Equation(System):
    """The law of a scalar equation, and the parameter `source` if there is one."""

    law: equation.Equation  # in the plane, of the flux along a face's `NORMAL`
    bounded: bool = False

    physics: ClassVar[Any] = ScalarLaw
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

    @cached_property
    def _pieces(self) -> int:
        slope = self.law.slope
        kinks = any("u" in branch.names for branch in slope.branches())
        return PIECES if kinks or "u" in slope.derivative("u").names else 1

    def _program(self, part: Averaged, *inputs: str) -> Program:
        placed = [name for name, a in part.coefficients.items() if a.names & {"x", "y"}]
        return Program({"u", *inputs}, {"x", "y", *placed, *(f"rise of {name}" for name in placed)})

    @cached_property
    def _programs(self) -> tuple[Program, Program, list[int]]:
        """Those of the faces and of the cells, and the addresses of their functions."""
        flux, slope, two = self._flux.formula.tree, self._flux.slope.tree, ("u", "u beyond")
        at_faces, in_cells = self._program(self._flux, *two), self._program(self._source, TIME)
        inner = (
            filled("a + k*(b - a)", a=two[0], b=two[1], k=k / PIECES)
            for k in range(1, self._pieces)
        )
        ends = [two[0], *inner, two[1]]
        between = [substitute(flux, {"u": u}) for u in two] + [
            substitute(slope, {"u": u}) for u in ends
        ]
        found = [at_faces.function(trees, two) for trees in ([flux], [slope], [*between, *ends])]
        each = self._source.formula, self._source.slope
        return at_faces, in_cells, found + [in_cells.function([f.tree], ("u", TIME)) for f in each]

    def prepared(self, setup: Setup, time: float) -> tuple[ScalarLaw, Floats]:
        (at_faces, in_cells, functions), nodes = self._programs, len(next(iter(setup.xi.values())))
        points, on_a_line = face_places(setup, bool(at_faces.placed)), not self.physics_has_rows
        known, theirs = self._flux.known(setup, time, points), self._source.known(setup, time)
        faces = at_faces.placed_constants(known, (*points["x"].shape[:-1], nodes))
        data = in_cells.placed_constants(theirs, (len(setup.cells), nodes))
        physics = self.physics(
            *functions,
            at_faces.shared_constants(known, nodes),
            in_cells.shared_constants(theirs, nodes),
            pad_columns(np.zeros((0, 0, 0, nodes)) if on_a_line else faces),
            len(at_faces.placed) * on_a_line,
            setup.numerical_flux == "rusanov",
            self._pieces,
            jumps_of(*setup.spans["u"], setup.grid),
            TIME in self._source.formula.names,
            setup.grid.dx,
            self._least_speed(setup),
            *setup.bounds,
        )
        return physics, np.hstack([faces, data]) if on_a_line else data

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
