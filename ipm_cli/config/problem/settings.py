"""What the solver needs to know of a config, as plain values."""

import math
from dataclasses import dataclass
from functools import cached_property

from ipm_cli.config import Config
from ipm_cli.config.problem.model import Model
from ipm_cli.fv.integrators import INTEGRATORS, Integrator
from ipm_cli.fv.reconstruction import RECONSTRUCTIONS, Reconstruction
from ipm_cli.fv.system_line import GHOSTS
from ipm_cli.physics.boundaries import rule_for

_MOST_IMPLICIT = 10**7  # nodes of all cells, whose matrix then takes up to 5 GB


@dataclass(frozen=True)
class Settings:
    """The scheme in x and t, and the course of a run."""

    order: int
    limiter: str
    numerical_flux: str
    integrator_name: str
    cfl: float
    max_dt: float
    ghosts: int  # cells beyond each end of a rank's own
    output_times: list[float]  # of the snapshots, from 0 to the end; infinite if that is steady
    check_points: int
    checkpoint_seconds: float

    @cached_property
    def end(self) -> float:
        """The last time."""
        return self.output_times[-1]

    @cached_property
    def steady(self) -> bool:
        """Whether the run goes on until nothing changes."""
        return self.end == math.inf

    @cached_property
    def reconstruction(self) -> Reconstruction:
        """The spatial order's declared properties."""
        return RECONSTRUCTIONS[self.order]

    @cached_property
    def integrator(self) -> Integrator:
        """The time integrator."""
        return INTEGRATORS[self.integrator_name]


def settings_of(config: Config, model: Model) -> Settings:
    """With the usual time integrator for the order, unless one is named."""
    scheme, output, bounded = config.scheme, config.output, model.is_paper_case
    usual = RECONSTRUCTIONS[scheme.order]
    integrator = usual.usual_integrator
    # A multistep method would start again whenever the step follows the wave speeds.
    if scheme.order == 2 and not bounded:
        # Where two directions share the step limit, minmod's error hides that of a longer step.
        longer = model.domain.shares_step_limit and scheme.limiter == "minmod"
        integrator = "ssp_rk42" if longer and not config.time.steady else "heun"
    return Settings(
        scheme.order,
        scheme.limiter,
        config.equation.numerical_flux,
        config.named_integrator or integrator,
        config.time.cfl,
        math.inf if config.time.steady else config.time.max_dt or math.inf,
        usual.ghosts if bounded else GHOSTS,
        sorted({0.0, *output.times, math.inf if config.time.steady else config.time.span}),
        output.check_points,
        output.checkpoint_seconds,
    )


def has_local_steps(config: Config, model: Model) -> bool:
    """They lose the mass, so a boundary must set the state. A given flow alone does not."""
    if not (config.time.steady and model.domain.has_local_steps):
        return False
    ends = [boundary for boundary in model.boundaries if boundary.kind != "periodic"]
    is_closed = all(rule_for(model.equation.physics, end).fixes_flow for end in ends)
    return not is_closed and any(end.kind == "dirichlet" for end in ends)


def solves_implicitly(config: Config, model: Model, nodes: int) -> bool:
    """A closure that moves moments would make the steady state depend on the step's length."""
    is_built_in = bool(config.equation.module) and not config.equation.is_typed
    moves = (
        config.has_filter
        or config.limits_moments
        or (config.solves_duals and config.entropy.regularization)
    )
    fits = model.grid.cells * nodes <= _MOST_IMPLICIT
    return has_local_steps(config, model) and is_built_in and fits and not moves
