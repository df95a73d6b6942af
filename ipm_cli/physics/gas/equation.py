"""Euler's equations of an ideal gas, for U = (ρ, ρu, E) with p = (γ − 1)(E − ρu²/2).

In the plane ρv follows as a fourth component, and v as a fourth quantity.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.compiled.lanes import (
    pad_columns,
)
from ipm_cli.physics.equation import Average, Setup, Spans, System
from ipm_cli.physics.gas.kernels import FLUXES, Gas, PlaneGas


@dataclass(frozen=True)
class Equation(System):
    """A gas with the parameter `gamma`."""

    components = reconstructed = 3
    quantities: ClassVar[tuple[str, ...]] = (
        "density",
        "velocity",
        "pressure",
        "momentum",
        "energy",
        "mach",
        "speed",
    )
    remembers, is_a_gas_tube = False, True
    state: ClassVar[tuple[str, ...]] = quantities[:3]
    conserved_names: ClassVar[tuple[str, ...]] = ("density", "momentum", "energy")
    physics: ClassVar[type[Gas]] = Gas
    own_entropy = "-density*(log(pressure) - gamma*log(density))/(gamma - 1)"
    own_least: ClassVar = {"gamma": (1, False), "density": (0, False), "pressure": (0, False)}

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        density, pressure = (
            max(spans[name][1], spans.get(f"total_{name}", (0, 0))[1])
            for name in ("density", "pressure")
        )
        speed = max(map(abs, spans.get("velocity", [0])))
        speed += math.sqrt(spans["gamma"][1] * pressure / density)
        found = {
            "density": density,
            "pressure": pressure,
            "energy": density * speed**2,
            "mach": 1.0,
        }
        found |= {"velocity": speed, "speed": speed, "momentum": density * speed}
        return {name: found[name.partition("_")[0]] for name in self.quantities}

    def prepared(self, setup: Setup, time: float) -> tuple[Gas, Floats]:
        gamma = self.parameters["gamma"](setup.xi)
        physics = self.physics(pad_columns(gamma), FLUXES.index(setup.numerical_flux))
        return physics, np.zeros((len(setup.cells), 0, len(gamma)))

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        energy = average("pressure") / (self.parameters["gamma"](xi) - 1)
        momenta = []
        for name in self.state[1::2]:
            momenta.append(average("density", name) if name in given else 0 * energy)
            energy = energy + average("density", name, name) / 2 if name in given else energy
        return [average("density"), momenta[0], energy, *momenta[1:]]

    def definitions(self) -> dict[str, str]:
        ends = [name.removeprefix("velocity") for name in self.state[1::2]]
        squares = " + ".join(f"velocity{end}*velocity{end}" for end in ends)
        return {f"velocity{end}": f"momentum{end}/density" for end in ends} | {
            "pressure": f"(gamma - 1)*(energy - density*({squares})/2)",
            "speed": f"({squares})^0.5",
            "mach": "speed/sqrt(gamma*pressure/density)",
        }

    def flux_along(self, axis: str) -> list[str]:
        pushed = {f"momentum{axis}": "pressure", "energy": f"pressure*velocity{axis}"}
        return [f"{name}*velocity{axis} + {pushed.get(name, 0)}" for name in self.conserved_names]

    def notes(self, spans: Spans) -> list[str]:
        """Upwind fluxes damp at the speed of sound, however slow the flow is."""
        (low, high), tank = spans["pressure"], spans.get("total_pressure", (0, 0))[1]
        speed, density = max(map(abs, spans.get("velocity", [0]))), spans["density"][1]
        driven = 2 * (max(high, tank) - low) / density
        mach = math.sqrt(max(speed**2, driven) * density / (spans["gamma"][0] * low))
        return [
            f"The flow is at about Mach {mach:.1g}. Below Mach 0.1 the flux damps much of the "
            "motion, and of vortices most of all. Compare with a finer grid at scheme.order = 2."
        ] * bool((speed or tank) and mach < 0.1)


class InPlane(Equation):
    """The same in the plane."""

    components = reconstructed = 4
    state = ("density", "velocity_x", "pressure", "velocity_y")
    quantities = (*state, "momentum_x", "energy", "momentum_y", "mach", "speed")
    conserved_names = ("density", "momentum_x", "energy", "momentum_y")
    physics, is_a_gas_tube = PlaneGas, False
