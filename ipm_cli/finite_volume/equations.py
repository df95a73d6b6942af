"""The equations u_t + f(u, ξ)_x = 0. Each is a formula, so a user's own is as fast as these."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.formulas import Formula
from ipm_cli.random_space.ranges import Support, search
from ipm_cli.random_space.space import Values

# f in terms of u and the keys of the equation's config table
FLUXES = {
    "burgers": "u^2/2",
    "advection": "velocity*u",
    "traffic": "v_max*u*(1 - u/u_max)",
    "buckley_leverett": "u^2/(u^2 + mobility_ratio*(1 - u)^2)",
    "custom": "flux",
}


@dataclass(frozen=True)
class Equation:
    """A flux f(u, ξ), with the parameters that were put into it."""

    flux: Formula
    parameters: tuple[Formula, ...] = ()

    @staticmethod
    def named(kind: str, parameters: Mapping[str, Formula]) -> "Equation":
        """One of `FLUXES`. Errors blame the parameter if there is just one."""
        tree = Formula.parse(FLUXES[kind]).substitute(parameters).tree
        parts = tuple(parameters.values())
        key, source = (
            (parts[0].key, parts[0].source) if len(parts) == 1 else ("equation.kind", kind)
        )
        return Equation(Formula(tree, key, source), parts)

    @cached_property
    def slope(self) -> Formula:
        """f′ = ∂f/∂u, the speed of a wave."""
        return self.flux.derivative("u")

    def largest_speed(self, support: Support, lower: float, upper: float) -> float:
        """max |f′| over [lower, upper] and ξ. Refuses a flux for which there is none."""
        for parameter in self.parameters:
            if "u" not in parameter.names:
                search(parameter, support.box(parameter.names))
        box = {"u": (lower, upper)} | support.box(self.flux.names)
        size = search(self.flux, box, densest=["u"])
        slopes = search(self._checked_slope, box, densest=["u"])
        speed = max(-slopes.low, slopes.high)
        noise = 1e-12 * max(-size.low, size.high)
        self._refuse_jumps(support, lower, upper, speed, noise)
        return speed

    def _checked_slope(self, values: Values) -> Floats:
        slope = self.slope.unchecked(values)
        if not np.isfinite(slope).all():
            u = values["u"][np.isfinite(slope).argmin()]
            raise self.flux.fault(
                f"the flux has no finite slope at u = {u:.6g}, so no time step is stable",
                "Keep the data and entropy.delta_u away from that value, or smooth the flux there.",
            )
        return slope

    def _refuse_jumps(
        self, support: Support, lower: float, upper: float, speed: float, noise: float
    ) -> None:
        """A chord steeper than every tangent shows a jump, which f′ does not."""
        u = np.linspace(lower, upper, 4097)[:, None]
        points = support.rule.points[:: -(-len(support.rule) // 8)]
        rise = np.abs(np.diff(self.flux(support.variables.at(points) | {"u": u}), axis=0))
        steep = (rise > 1.001 * speed * np.diff(u, axis=0) + noise).any(axis=1)
        if steep.any():
            raise self.flux.fault(
                f"the flux jumps near u = {u[steep.argmax(), 0]:.4g}",
                "Make it continuous in u between the bounds.",
            )
