"""The shallow water equations for U = (h, q) over a bed b, with Manning friction and sources.

h_t + q_x = rain + inflows − infiltration
q_t + (q²/h + gh²/2)_x = −g h b_x − g n² q|q|/h^(7/3)

In the plane, the discharge along y follows as a third component.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.data.means import Means
from ipm_cli.physics.equation import Average, History, Setup, Spans, System
from ipm_cli.physics.water.crests import lost_crests, thin_walls
from ipm_cli.physics.water.kernels import PlaneWater, Water
from ipm_cli.physics.water.sources.infiltration import Infiltration

_DRY = 1e-6  # of the least depth that can matter; in thinner water u = q/h is damped


@dataclass(frozen=True)
class Equation(System):
    """Water with the parameters `gravity`, `bed`, `manning` and `rain`."""

    components, reconstructed = 2, 4
    quantities: ClassVar[tuple[str, ...]] = (
        "depth",
        "velocity",
        "surface",
        "bed",
        "discharge",
        "froude",
        "speed",
    )
    state: ClassVar[tuple[str, ...]] = quantities[:2]
    conserved_names: ClassVar[tuple[str, ...]] = ("depth", "discharge")
    physics: ClassVar[type[Water]] = Water
    in_data = ("bed", "manning")
    directions: ClassVar[tuple[str, ...]] = ("",)  # the endings of a vector's names
    own_entropy = "where(depth > 0, depth*(speed^2/2 + gravity*(depth/2 + bed)), 0)"
    own_least: ClassVar = {"depth": (0, True), "gravity": (0, False)}

    @property
    def additions(self) -> list[Formula]:
        return [self.parameters["bed"], *super().additions]

    @cached_property
    def soil(self) -> Infiltration | None:
        return next((term for term in self.sources if isinstance(term, Infiltration)), None)

    def with_ranges_found(self, spans: Spans, grid: Any, xi: Values, end: float) -> Spans:
        """Rain counts by its mean over the domain, and a patch of it as an inflow."""
        springs = [
            max(map(abs, spans[inlet.rate.key])) * inlet.density.max() for inlet in self.inlets
        ]
        if (rain := self.parameters["rain"]).names & {"x", "y", "t"}:
            rates = Means(rain, grid, np.arange(grid.cells), xi, end).during(0.0, end)[0]
            mean = np.average(rates, 0, grid.sizes[: len(rates)]).max()
            spans, springs = {**spans, "rain": (0.0, float(mean))}, [*springs, rates.max()]
        return {**spans, "spring": (0.0, float(max(springs) * grid.dx))} if springs else spans

    def notes(self, spans: Spans) -> list[str]:
        in_metres = self.parameters["gravity"].tree == 9.81
        return [
            f"equation.{name} reaches {spans[name][1]:.4g} m/s. Divide mm/h by 3.6e6."
            for name in ("rain", "infiltration")
            if in_metres and spans.get(name, (0, 0))[1] > 0.5
        ] + [
            f"Only {100 * inlet.inside:.0f} % of the area of inflow.{inlet.name} lies in the "
            "domain, and all of its water enters there."
            for inlet in self.inlets
            if inlet.inside < 0.99
        ]

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        largest = {name: max(map(abs, span)) for name, span in spans.items()}
        gravity, flow = (
            largest["gravity"],
            max(largest.get(n, 0) for n in ("inflow", "discharge", "spring")),
        )
        level = spans["surface"][1] - spans["bed"][0] if "surface" in spans else 0
        level = max(level, largest.get("wave", 0))
        critical = (flow**2 / gravity) ** (1 / 3)
        depth = max(largest.get("depth", 0), level, critical, largest["rain"] * end) or 1.0
        speed = largest.get("velocity", flow / depth) + math.sqrt(gravity * depth)
        height = depth + 1e-3 * largest["bed"]
        found = {"depth": depth, "surface": height, "bed": height, "froude": 1.0}
        found |= {"velocity": speed, "speed": speed, "discharge": depth * speed}
        sizes = {name: found[name.partition("_")[0]] for name in self.quantities}
        return sizes | ({"infiltrated": depth} if self.soil else {})

    def prepared(self, setup: Setup, time: float) -> tuple[Water, Floats]:
        gravity, rough = self.parameters["gravity"](setup.xi), self.parameters["manning"].tree != 0
        bed, manning = (
            cell_averages(self.parameters[name], setup.grid, setup.cells, setup.xi)
            for name in ("bed", "manning")
        )
        # A deep sea must not decide what counts as dry on the land beside it.
        rain, rusanov = setup.spans["rain"][1] * setup.span, setup.numerical_flux == "rusanov"
        dry = _DRY * min(setup.sizes["depth"], 0.01 * setup.grid.length, 100 * rain or math.inf)
        # Fast flow against friction is on the verge of roll waves. A single Euler step with a
        # Courant number near 1 has no damping left, and grows some that are not there.
        roll_wave_limit = 2.5 * (rough and setup.stages == 1)
        physics = self.physics(
            pad_columns(gravity),
            pad_columns(1 / gravity),
            setup.grid.dx,
            dry,
            1e-14 * setup.sizes["depth"],
            rusanov,
            rough,
            roll_wave_limit,
            setup.order == 1,
            self.soil.address if self.soil else 0,
            len(self.soil.fields) - len(self.soil.rain) if self.soil else 0,
        )
        data = np.stack([bed, manning], axis=1)
        data[:, 1] *= manning  # g n² in place, since these arrays set a large run's peak memory
        data[:, 1] *= gravity
        return physics, data

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        level = "surface" in given
        depth = average("surface", least=data[:, 0]) - data[:, 0] if level else average("depth")

        def discharge(direction: str) -> Floats:
            if (name := f"velocity{direction}") in given:
                return depth * average(name) if level else average("depth", name)
            name = f"discharge{direction}"
            return (depth > 0) * (average(name) if name in given else 0.0)

        return [depth, *map(discharge, self.directions)]

    def warnings(self, setup: Setup, history: History) -> list[str]:
        grid, found, bed = setup.grid, super().warnings(setup, history), self.parameters["bed"]
        crests = lost_crests(bed, grid, setup.xi, history.seen["depth"][1], history.means)
        if crests:
            (cell, top, mean), more = crests[0], len(crests) - 1
            place = ", ".join(
                f"{a} = {at[0, 0]:.8g}" for a, at in grid.places(np.array([cell])).items()
            )
            others = f", and {more:,} more cells lose one" * bool(more)
            found.append(
                f"equation.bed has a crest at {top:.6g} near {place}, which the cell there "
                f"averages to {mean:.6g}{others}. Water may cross where it would be held. Use "
                "finer cells, or make the crest two cells wide."
            )
        for name, count, (x, y) in thin_walls(bed, grid, history.means):
            found.append(
                f"data.{name} is narrower than a cell near x = {x:.8g}, y = {y:.8g}"
                + f" and in {count - 1:,} more places" * (count > 1)
                + ", so the bed has gaps there. Water may cross where it would be held. Use finer "
                "cells, or widen those polygons to a cell and a half."
            )
        return found

    def carried(self, place: dict[str, float]) -> dict[str, Formula]:
        """Another grid has another bed, over which a deep water's surface is still the same."""
        depth = Formula.parse(
            "where(depth > 0, max(surface - ground, 0), 0)", plain=self.quantities
        )
        return {"depth": depth.substitute({"ground": self.parameters["bed"].at(**place)})}

    def definitions(self) -> dict[str, str]:
        squares = " + ".join(f"velocity{end}*velocity{end}" for end in self.directions)
        return {f"velocity{end}": f"discharge{end}/depth" for end in self.directions} | {
            "surface": "depth + bed",
            "speed": f"({squares})^0.5",
            "froude": "speed/sqrt(gravity*depth)",
        }

    def flux_along(self, axis: str) -> list[str]:
        pushed = {f"discharge{axis}": "gravity*depth*depth/2"}
        return [f"{name}*velocity{axis} + {pushed.get(name, 0)}" for name in self.conserved_names]

    def offset(self, data: Floats) -> Floats:
        return data[:, 0]


class InPlane(Equation):
    """The same in the plane."""

    components, reconstructed = 3, 5
    state = ("depth", "velocity_x", "velocity_y")
    quantities = (
        *state[:2],
        "surface",
        "bed",
        state[2],
        "discharge_x",
        "discharge_y",
        "froude",
        "speed",
    )
    conserved_names = ("depth", "discharge_x", "discharge_y")
    physics, directions = PlaneWater, ("_x", "_y")

    def needs_slopes(self, grid: Any) -> bool:
        """As a staircase of triangles, a slope would push each cell another way."""
        bed, manning = self.parameters["bed"], self.parameters["manning"]
        return not grid.alike and manning.tree != 0 and bool(bed.names & {"x", "y"})
