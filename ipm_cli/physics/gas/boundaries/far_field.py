"""A whole state of the gas."""

from ipm_cli.physics.boundaries import GivenState
from ipm_cli.physics.gas.boundaries import entering_gas


class FarField(GivenState):
    """One at rest is easily mistaken for a tank."""

    def misuse(self, steady: bool) -> tuple[str, str] | None:
        given, state = self.boundary.values, self.sides.state
        if steady and given and all(given[n].tree == 0 for n in state[1::2] if n in given):
            problem = "gas enters from a far field at rest, far below its pressure."
            return entering_gas(state, problem)
        return None
