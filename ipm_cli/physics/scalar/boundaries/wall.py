"""The wall of a scalar law."""

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import splat
from ipm_cli.physics.boundaries import Side, Wall
from ipm_cli.physics.scalar.kernels import ScalarLaw


class NoFlux(Wall):
    """A scalar has no velocity to mirror, so the flux itself is set to 0."""

    @staticmethod
    @inlined
    def impose_flux(law: ScalarLaw, side: Side) -> None:
        side.flux[0] = side.flux[1] = splat(0.0)
