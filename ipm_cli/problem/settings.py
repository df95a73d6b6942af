"""What the solver needs to know of a config, as plain values."""

from dataclasses import dataclass

from ipm_cli.config import Config
from ipm_cli.finite_volume.integrators import INTEGRATORS, Integrator
from ipm_cli.finite_volume.reconstruction import RECONSTRUCTIONS, Reconstruction


@dataclass(frozen=True)
class Settings:
    """The scheme in x and t, and the course of a run."""

    order: int
    limiter: str
    numerical_flux: str
    integrator_name: str
    cfl: float
    output_times: list[float]  # of the snapshots, from 0 to the end
    check_points: int
    checkpoint_seconds: float

    @property
    def end(self) -> float:
        """The last time."""
        return self.output_times[-1]

    @property
    def reconstruction(self) -> Reconstruction:
        """The spatial order's declared properties."""
        return RECONSTRUCTIONS[self.order]

    @property
    def integrator(self) -> Integrator:
        """The time integrator."""
        return INTEGRATORS[self.integrator_name]


def settings_of(config: Config) -> Settings:
    """With the usual time integrator for the order, unless one is named."""
    scheme, output = config.scheme, config.output
    return Settings(
        scheme.order,
        scheme.limiter,
        config.equation.numerical_flux,
        scheme.time_integrator or RECONSTRUCTIONS[scheme.order].usual_integrator,
        config.time.cfl,
        sorted({0.0, *output.times, config.time.end}),
        output.check_points,
        output.checkpoint_seconds,
    )
