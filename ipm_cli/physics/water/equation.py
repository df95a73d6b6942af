"""The shallow water equations for U = (h, q) over a bed b, with Manning friction and rain.

h_t + q_x = rain,      q_t + (q²/h + gh²/2)_x = −g h b_x − g n² q|q|/h^(7/3)

In the plane, the discharge along y follows as a third component.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.data.means import Means
from ipm_cli.physics.equation import Average, Rim, Setup, Spans, System
from ipm_cli.physics.system import STATE
from ipm_cli.physics.water.boundary_states import (
    BY_DISCHARGE,
    BY_SURFACE,
    DISCHARGE,
    INFLOW,
    LEVEL,
    NO_WATER,
    SLOPE,
)
from ipm_cli.physics.water.crests import lost_crests
from ipm_cli.physics.water.kernels import PlaneWater, Water
from ipm_cli.physics.water.open_sides import OVERFALL, beyond_open_sides

_DRY = 1e-6  # of the least depth that can matter; in thinner water u = q/h is damped
_BACKWATER = 0.03  # of the domain; a shorter reach of an open side's level is not worth a note


@dataclass(frozen=True)
class Equation(System):
    """Water with the parameters `gravity`, `bed`, `manning` and `rain`."""

    components, reconstructed, extra_given = 2, 4, 2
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
    in_data, in_shares = ("bed", "manning"), ("bed", "gravity")
    directions: ClassVar[tuple[str, ...]] = ("",)  # the endings of a vector's names
    least: ClassVar = dict.fromkeys(("depth", "manning", "rain"), (0, True)) | {
        "gravity": (0, False),
        "slope": (0, False),
    }

    @property
    def supply(self) -> Formula | None:
        return None if self.parameters["rain"].tree == 0 else self.parameters["rain"]

    @property
    def additions(self) -> list[Formula]:
        return [self.parameters["bed"], *super().additions]

    def with_ranges_found(self, spans: Spans, grid: Any, xi: Values, end: float) -> Spans:
        """Rain counts by its mean over the domain, and a patch of it as an inflow."""
        if not (self.supply and self.supply.names & {"x", "y", "t"}):
            return spans
        rates = Means(self.supply, grid, np.arange(grid.cells), xi, end).during(0.0, end)[0]
        mean = np.average(rates, 0, grid.sizes[: len(rates)]).max()
        return {**spans, "rain": (0.0, float(mean)), "spring": (0.0, float(rates.max() * grid.dx))}

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        largest = {name: max(map(abs, span)) for name, span in spans.items()}
        gravity, flow = (
            largest["gravity"],
            max(largest.get(n, 0) for n in ("inflow", "discharge", "spring")),
        )
        level = spans["surface"][1] - spans["bed"][0] if "surface" in spans else 0
        critical = (flow**2 / gravity) ** (1 / 3)
        depth = max(largest.get("depth", 0), level, critical, largest["rain"] * end) or 1.0
        speed = largest.get("velocity", flow / depth) + math.sqrt(gravity * depth)
        height = depth + 1e-3 * largest["bed"]
        found = {"depth": depth, "surface": height, "bed": height, "froude": 1.0}
        found |= {"velocity": speed, "speed": speed, "discharge": depth * speed}
        return {name: found[name.partition("_")[0]] for name in self.quantities}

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
        caution = 2.5 * (rough and setup.stages == 1)
        physics = self.physics(
            pad_columns(gravity),
            setup.grid.dx,
            dry,
            1e-14 * setup.sizes["depth"],
            rusanov,
            rough,
            bool(self.supply),
            caution,
        )
        return physics, np.stack([bed, gravity * manning**2], axis=1)

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        level = "surface" in given
        depth = np.maximum(average("surface") - data[:, 0], 0) if level else average("depth")

        def discharge(direction: str) -> Floats:
            if (name := f"velocity{direction}") in given:
                return depth * average(name) if level else average("depth", name)
            name = f"discharge{direction}"
            return (depth > 0) * (average(name) if name in given else 0.0)

        return [depth, *map(discharge, self.directions)]

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        if given == {"slope"}:
            return SLOPE, ["slope"]
        level = next((name for name in ("depth", "surface") if name in given), None)
        motion = next((name.partition("_")[0] for name in given - {level}), None)
        if level is None:
            return INFLOW if motion == "inflow" else DISCHARGE, [motion]
        flags = BY_SURFACE * (level == "surface") + BY_DISCHARGE * (motion == "discharge")
        parts = [name if (name := f"{motion}{end}") in given else None for end in self.directions]
        return (STATE if motion else LEVEL) + flags, [level, *parts]

    def outside(self, rim: Rim, xi: Values) -> Floats:
        return beyond_open_sides(self.parameters, rim, xi)

    def conveyance(self, slope: Formula, rim: Rim, xi: Values) -> Callable[[Floats], Floats]:
        """√S/n."""
        manning = cell_averages(self.parameters["manning"], rim.grid, rim.cells, xi)
        if not manning.all():
            problem = "without friction there, a river has no normal depth"
            raise slope.fault(problem, 'Give equation.manning, or use "outflow".')
        per_manning = pad_columns(1 / manning)[:, None]
        return lambda slopes: np.sqrt(slopes) * per_manning

    def guesses(self, key: str, rim: Rim, xi: Values, flow: Floats) -> Iterator[str]:
        """If a subcritical river has left at a guessed depth, whose backwater reaches h/S far."""
        given, gravity = self.outside(rim, xi).mean(axis=2), self.parameters["gravity"](xi).mean()
        conveyance = np.where(
            given[:, 0] < NO_WATER / 2, (given[:, 1:-2] * rim.normals).sum(axis=1), 0
        )
        manning = cell_averages(self.parameters["manning"], rim.grid, rim.cells, xi).mean(axis=1)
        spills, critical = conveyance > 1e-6 * OVERFALL, np.cbrt(flow**2 / gravity)
        with np.errstate(all="ignore"):
            depth, slope = (flow / conveyance) ** 0.6, (conveyance * manning) ** 2
            backs = (depth > critical) & (depth > _BACKWATER * slope * rim.grid.length)
        volumes = np.maximum(flow, 0) * rim.lengths * (conveyance > 0)
        held, spilt = (volumes * mask for mask in (backs & ~spills, spills & (manning > 0)))
        if held.sum() + spilt.sum() > 0.25 * np.abs(flow) @ rim.lengths:
            how = "spills freely, since the ground does not fall toward it"
            if held.sum() > spilt.sum():
                fitted = slope[held.argmax()]
                how = f"has the normal depth of a slope of {fitted:.2g}, fitted to the bed"
            yield (
                f"The water that leaves through {key} {how}. Levels upstream hang on that guess; "
                "give { slope = … } or { surface = … } there if you know better."
            )

    def warnings(self, setup: Setup, times: list[float], seen: Spans) -> list[str]:
        grid, xi, found = setup.grid, setup.xi, super().warnings(setup, times, seen)
        crests = lost_crests(self.parameters["bed"], grid, xi, seen["surface"][1], seen["depth"][1])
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
        return found

    def shares(
        self, lengths: Floats, quantities: Mapping[str, Floats], xi: Values
    ) -> Callable[[Floats], Floats]:
        """By h^(3/2), with h up to the level of critical flow, or the initial depth if more.

        So a river enters in its channel. The level comes from a table of Q = Σ length · √(g h³).
        """
        heights, nodes = quantities["bed"] - quantities["bed"].min(axis=0), len(quantities["bed"].T)
        root = np.sqrt(self.parameters["gravity"](xi))
        levels = np.geomspace(1e-6, 1e3, 128)[:, None] * (
            heights.max(axis=0) + 1e-9 * lengths.sum()
        )
        flows = [root * (lengths * np.maximum(up - heights, 0) ** 1.5).sum(axis=0) for up in levels]
        table, each = np.array(flows) ** (2 / 3), np.arange(nodes)
        segments = np.array(
            [table[:-1], np.diff(table, axis=0), levels[:-1], np.diff(levels, axis=0)]
        )

        def shares(inflow: Floats) -> Floats:
            wanted = np.maximum(np.abs(inflow) ** (2 / 3), table[0])
            row = (table[1:-1] < wanted).sum(axis=0)
            flow, more, level, higher = segments[:, row, each]
            level = level + (wanted - flow) / more * higher
            depth = np.maximum(level - heights, quantities["depth"])
            weights = depth * np.sqrt(depth)
            return weights / (lengths * weights).sum(axis=0)

        return shares

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        return [
            f"Where {formula.key} draws off more than the critical flow there, only that leaves."
            for outward, end in enumerate(ends)
            for name, formula in end.items()
            if len(end) == 1 and name in ("inflow", "discharge")
            if (spans[name][1] > 0 if outward and name == "discharge" else spans[name][0] < 0)
        ]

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
