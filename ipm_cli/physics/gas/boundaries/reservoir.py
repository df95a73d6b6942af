"""`{ total_pressure = …, total_density = … }`: gas enters from a tank."""

from typing import ClassVar

from ipm_cli.base.compiled.elementary import exp, log
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import maximum, minimum, rows, splat, sqrt
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.gas.kernels import DENSITY, PRESSURE, TANGENTIAL, VELOCITY, Gas


class Reservoir(BoundaryRule):
    """It has expanded from rest to the speed inside, at most to Mach 1, and enters head-on."""

    name, keys = "reservoir", ({"total_density", "total_pressure"},)
    least: ClassVar = dict.fromkeys(keys[0], (0, False))

    def slots(self) -> list[str | float]:
        return ["total_density", 0.0, "total_pressure"]

    @staticmethod
    @inlined
    def outer_state(gas: Gas, side: Side) -> None:
        gamma, leaving = rows(gas.gamma)[side.column], side.outward * side.inner[VELOCITY]
        density, pressure, outer = side.given[DENSITY], side.given[PRESSURE], side.outer
        squared = gamma * pressure / density
        speed = minimum(maximum(-leaving, 0.0), sqrt(2.0 * squared / (gamma + 1.0)))
        cooling = 1.0 - 0.5 * (gamma - 1.0) * speed * speed / squared
        thinning = exp(log(cooling) / (gamma - 1.0))
        outer[DENSITY], outer[PRESSURE] = density * thinning, pressure * thinning * cooling
        outer[VELOCITY] = side.outward * maximum(leaving, -speed)
        if system.planar(gas):
            outer[TANGENTIAL] = splat(0.0)
