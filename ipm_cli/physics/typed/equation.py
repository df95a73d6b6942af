"""A system U_t + F(U)_x + G(U)_y = S(U) that is typed as formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.compiled.program import NORMAL, Program
from ipm_cli.base.formulas import Formula, algebra
from ipm_cli.base.formulas.operations import Call, Tree, evaluate, substitute
from ipm_cli.physics.coefficients import Averaged, face_places
from ipm_cli.physics.equation import Average, Formulas, History, Least, Setup, Spans, System
from ipm_cli.physics.sources import SourceTerm
from ipm_cli.physics.typed.checks import as_one
from ipm_cli.physics.typed.entropy import all_positive
from ipm_cli.physics.typed.kernels import SHARES, Typed, sized
from ipm_cli.physics.typed.sources.source import Source
from ipm_cli.physics.typed.warnings import jump_warnings

_SIDES = "west", "east"


def _edges(program: Program, positive: list[Tree], unknowns: Sequence[str]) -> int:
    """For each of the `SHARES`: whether both edges keep it of their cell's positive quantities."""
    west, east = ({name: f"{side} {name}" for name in unknowns} for side in _SIDES)
    each = [{"p": p, "a": substitute(p, west), "b": substitute(p, east)} for p in positive]
    text = "max(share*p, 0) < min(a, b)"
    kept = [algebra.product(*(algebra.filled(text, share=s, **p) for p in each)) for s in SHARES]
    return program.function(
        algebra.with_reciprocals(kept), unknowns, [*west.values(), *east.values()]
    )


@dataclass(frozen=True)
class Equation(System):
    """The `names` are those of its unknowns as the user spells them."""

    typed: Formulas = field(kw_only=True)
    names: tuple[str, ...] = field(kw_only=True)
    defined: dict[str, Formula] = field(kw_only=True)
    vectors: list[list[int]] = field(kw_only=True)
    may_use_hll: bool = field(kw_only=True)

    axes: ClassVar[tuple[str, ...]] = ("x",)
    is_typed = True

    def __post_init__(self) -> None:
        """What a built-in system has as attributes of its class."""
        count, names = len(self.names), self.names
        vars(self).update(components=count, reconstructed=count, state=names, conserved_names=names)
        physics = sized(Typed, count, len(self.axes) > 1)
        vars(self).update(quantities=(*names, *self.defined), physics=physics)

    @property
    def basic(self) -> int:
        return self.components

    @cached_property
    def least(self) -> Least:
        return dict.fromkeys(self.typed.positive, (0, False))

    @cached_property
    def sources(self) -> list[SourceTerm]:
        return [Source({"source": as_one(self.typed.source)})] if self.typed.source else []

    def as_formulas(self) -> Formulas:
        return replace(self.typed, entropy=self.entropy)

    @property
    def formulas(self) -> list[Formula]:
        typed, own = self.typed, [self.typed.wave_speed, self.entropy]
        fluxes = (formula for flux in typed.fluxes for formula in flux)
        return [*fluxes, *typed.source, *self.defined.values(), *filter(None, own)]

    @cached_property
    def _parts(self) -> tuple[list[list[Averaged]], list[Averaged]]:
        """The fluxes, with coefficients that are means over a step; the source, over a cell too."""
        state, typed = set(self.typed.unknowns), self.typed

        def averaged(formulas: Sequence[Formula], along: set[str], label: str) -> list[Averaged]:
            each = enumerate(formulas)
            return [Averaged(f, along, state=state, label=f"{label} {k}") for k, f in each]

        fluxes = [
            averaged(flux, {"t"}, axis) for flux, axis in zip(typed.fluxes, "xy", strict=False)
        ]
        return fluxes, averaged(typed.source, {"t", *self.axes}, "source")

    @property
    def _averaged(self) -> list[Averaged]:
        fluxes, source = self._parts
        return [*(part for flux in fluxes for part in flux), *source]

    @property
    def courses(self) -> list[Formula]:
        each = (a for part in self._averaged for a in part.coefficients.values())
        return [coefficient for coefficient in each if "t" in coefficient.names]

    @property
    def linear_in_data(self) -> bool:
        return all(part.linear for part in self._averaged)

    @cached_property
    def varies(self) -> bool:
        return any("t" in formula.names for formula in self.formulas)

    def _waves(self, flux: Sequence[Tree], signed: bool) -> tuple[Tree, Tree]:
        """The middle and half the width of the speeds. A `wave_speed` has no sign."""
        if (given := self.typed.wave_speed) and not signed:
            return 0.0, given.tree
        return algebra.spectrum(algebra.jacobian(flux, self.typed.unknowns))

    @cached_property
    def _speed(self) -> Tree:
        """The largest along any axis."""
        each = (self._waves([f.tree for f in flux], False) for flux in self.typed.fluxes)
        speeds = (algebra.filled("abs(a) + b", a=middle, b=half) for middle, half in each)
        return reduce(lambda *two: Call("max", two), speeds)

    def speeds(self, states: Values) -> Floats:
        """At some states, with their place, time and ξ."""
        return np.asarray(evaluate(self._speed, states))

    def _program(self, parts: Sequence[Averaged], *inputs: str) -> Program:
        placed = {n for p in parts for n, a in p.coefficients.items() if a.names & set(self.axes)}
        return Program({*self.typed.unknowns, *inputs}, {*self.axes, *placed})

    @cached_property
    def _at_faces(self) -> tuple[Program, int]:
        fluxes = self._parts[0]
        program = self._program([part for flux in fluxes for part in flux])
        normals: Sequence[Tree] = NORMAL if fluxes[1:] else [1.0]
        trees = [[part.formula.tree for part in parts] for parts in zip(*fluxes, strict=True)]
        flux = algebra.applied(trees, normals)
        values = algebra.with_reciprocals([*flux, *self._waves(flux, self.may_use_hll)])
        return program, program.function(values, self.typed.unknowns)

    @cached_property
    def _in_cells(self) -> tuple[Program, list[int]]:
        unknowns, source = self.typed.unknowns, [part.formula.tree for part in self._parts[1]]
        given, step = [f"change of {name}" for name in unknowns], "step h"
        edges = (f"{side} {name}" for side in _SIDES for name in unknowns)
        program = self._program(self._parts[1], *given, step, *edges)
        positive = [formula.tree for formula in self.typed.positive.values()]
        finite = algebra.filled(
            "abs(a) < 1e300", a=algebra.total(Call("abs", (u,)) for u in unknowns)
        )
        fit = algebra.product(finite, all_positive(positive))
        speed = algebra.filled(
            "where(fit*(0 <= a), a, never)", fit=fit, a=self._speed, never=math.inf
        )
        lists = [speed], [fit], [formula.tree for formula in self.defined.values()]
        found = [
            program.function(algebra.with_reciprocals(each or [0.0]), unknowns) for each in lists
        ]
        found.insert(2, _edges(program, positive, unknowns) if positive else 0)
        if not source:
            return program, [*found, 0]
        # A slope that has no value, as that of |v| v has none at rest, is left explicit.
        text, slopes = "where(abs(a) < 1e300, h*a, 0)", algebra.jacobian(source, unknowns)
        matrix = [
            [
                algebra.minus(float(i == j), a and algebra.filled(text, a=a, h=step))
                for j, a in enumerate(row)
            ]
            for i, row in enumerate(slopes)
        ]
        right = [
            algebra.total([b, algebra.product(step, s)]) for b, s in zip(given, source, strict=True)
        ]
        change = algebra.with_reciprocals(algebra.applied(algebra.inverse(matrix)[0], right))
        return program, [*found, program.function(change, unknowns, [*given, step])]

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        return {name: spans[f"size of {name}"][1] or 1.0 for name in self.quantities}

    def wave_speed(self, spans: Spans, setup: Setup) -> float:
        return max(spans["wave speed"][1], self._least_speed(setup))

    def _least_speed(self, setup: Setup) -> float:
        """Where no wave sets the step, a finer grid must still bring a finer one."""
        return setup.grid.length / setup.end * bool(self.varies or self.typed.source)

    def prepared(self, setup: Setup, time: float) -> tuple[Typed, Floats]:
        (at_faces, waves), (in_cells, functions) = self._at_faces, self._in_cells
        nodes, (fluxes, source) = len(next(iter(setup.xi.values()))), self._parts
        points, on_a_line = face_places(setup, bool(at_faces.placed)), len(self.axes) == 1
        known = setup.xi | points | {"t": np.array(time + setup.dt / 2)}
        for part in (part for flux in fluxes for part in flux):
            known |= part.known(setup, time, points)
        faces = at_faces.placed_constants(known, (*points["x"].shape[:-1], nodes))
        shared = at_faces.shared_constants(known, nodes)
        known = setup.xi | setup.grid.places(setup.cells) | {"t": np.array(time + setup.dt)}
        for part in source:
            known |= part.known(setup, time)
        data = in_cells.placed_constants(known, (len(setup.cells), nodes))
        physics = self.physics(
            waves,
            *functions,
            len(self.defined),
            shared,
            in_cells.shared_constants(known, nodes),
            pad_columns(np.zeros((0, 0, 0, nodes)) if on_a_line else faces),
            len(at_faces.placed) * on_a_line,
            np.array(self.vectors, dtype=np.int64).reshape(-1, len(self.axes)),
            np.array([setup.sizes[name] for name in self.names]),
            setup.numerical_flux == "rusanov",
            self._least_speed(setup),
            setup.grid.dx,
        )
        return physics, np.hstack([faces, data]) if on_a_line else data

    def warnings(self, setup: Setup, history: History) -> list[str]:
        found, program = super().warnings(setup, history), self._at_faces[0]
        if not program.placed:
            return found

        def coefficients(points: Values) -> Floats:
            known = setup.xi | points | {"t": np.array(setup.span / 2)}
            for part in (part for flux in self._parts[0] for part in flux):
                known |= part.at(known)
            nodes = len(next(iter(setup.xi.values())))
            return program.placed_constants(known, (*points["x"].shape[:-1], nodes))

        faces = face_places(setup, True)
        following = {axis: np.roll(places, -1, axis=-2) for axis, places in faces.items()}
        return found + jump_warnings(coefficients, faces, following)

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        return [average(name) for name in self.names]


class InPlane(Equation):
    """The same in the plane."""

    axes = ("x", "y")
