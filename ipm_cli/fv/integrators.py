"""Strong-stability-preserving time integrators, as convex combinations of forward Euler steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Stage(NamedTuple):
    """u ← keep · u_old + (1 − keep) · (u + length · Δt L(u)).

    u_old is the state at the start of the step `lag` steps ago. The result stands for the time
    t + `time` · Δt.
    """

    keep: float = 0.0
    length: float = 1.0
    lag: int = 0
    time: float = 1.0


@dataclass(frozen=True)
class Integrator:
    """The stages of one step. `starter` takes the first steps of a multistep method."""

    order: int
    stages: tuple[Stage, ...]
    starter: tuple[Stage, ...] = ()

    @cached_property
    def ssp_constant(self) -> float:
        """The largest step, as a multiple of the largest forward Euler step."""
        return 1 / max(stage.length for stage in self.stages)

    @cached_property
    def history(self) -> int:
        """How many steps' starting states must be kept."""
        return 1 + max(stage.lag for stage in self.stages)

    @cached_property
    def most_stages(self) -> int:
        """The most stages in any one step."""
        return max(len(self.stages), len(self.starter))

    def stages_after(self, equal_steps: int) -> tuple[Stage, ...]:
        """The stages of a step that follows `equal_steps` steps of its own size."""
        return self.stages if equal_steps >= self.history - 1 else self.starter


_HEUN = (Stage(), Stage(keep=1 / 2))

INTEGRATORS = {
    "euler": Integrator(1, (Stage(),)),
    "heun": Integrator(2, _HEUN),
    # α = (8/9, 0, 0, 1/9), β = (4/3, 0, 0, 0): Section 5.2 of the paper
    "ssp_multistep": Integrator(2, (Stage(keep=1 / 9, length=3 / 2, lag=3),), starter=_HEUN),
    # SSPRK(4,2), as in Ketcheson (2008): three times Heun's step for twice its stages
    "ssp_rk42": Integrator(
        2, (*(Stage(length=1 / 3, time=k / 3) for k in (1, 2, 3)), Stage(keep=1 / 4, length=1 / 3))
    ),
    # Shu and Osher (1988)
    "ssp_rk3": Integrator(3, (Stage(), Stage(keep=3 / 4, time=1 / 2), Stage(keep=1 / 3))),
}
