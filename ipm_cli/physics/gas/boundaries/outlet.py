"""`{ pressure = … }`: gas leaves against a back pressure."""

from ipm_cli.base.compiled.elementary import exp, log
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import rows, select, sqrt
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.gas.boundaries import entering_gas
from ipm_cli.physics.gas.kernels import DENSITY, PRESSURE, VELOCITY, Gas


class Outlet(BoundaryRule):
    """The entropy and the leaving wave's Riemann invariant stay.

    Supersonic flow feels only a pressure above that behind a standing shock, and then by the
    Rankine–Hugoniot conditions.
    """

    name, keys = "outlet", ({"pressure"},)

    def misuse(self, steady: bool) -> tuple[str, str]:
        problem = "gas enters through this outlet, with no density of its own."
        return entering_gas(self.sides.state, problem)

    @staticmethod
    @inlined
    def outer_state(gas: Gas, side: Side) -> None:
        gamma, back, outward = rows(gas.gamma)[side.column], side.given[0], side.outward
        density, u, p = side.inner[DENSITY], side.inner[VELOCITY], side.inner[PRESSURE]
        sound = sqrt(gamma * p / density)
        ahead = (gamma + 1.0) * back + (gamma - 1.0) * p  # 2ρw², for a shock of speed w
        shock = (outward * u >= sound) & (ahead > 2.0 * density * u * u)
        pressure = select((outward * u < sound) | shock, back, p)
        compressed = density * ahead / ((gamma - 1.0) * back + (gamma + 1.0) * p)
        beyond = select(shock, compressed, density * exp(log(pressure / p) / gamma))
        change = 2.0 * (sound - sqrt(gamma * pressure / beyond)) / (gamma - 1.0)
        change = select(shock, (p - pressure) * sqrt(2.0 / (density * ahead)), change)
        side.outer[DENSITY], side.outer[PRESSURE] = beyond, pressure
        side.outer[VELOCITY] = u + outward * change
