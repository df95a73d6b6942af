"""A model with its discretisation: bounds, tolerance and time steps."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ipm_cli import limits
from ipm_cli.arrays import Floats
from ipm_cli.closure.closures import Optimizer
from ipm_cli.closure.entropies import Entropy
from ipm_cli.config import Config
from ipm_cli.errors import InputError, refuse
from ipm_cli.methods.methods import Method, method_of
from ipm_cli.problem.layout import degree_for_decades, lay_out
from ipm_cli.problem.memory import estimate_bytes
from ipm_cli.problem.model import Model, build_model
from ipm_cli.problem.notes import notes_on
from ipm_cli.problem.profiles import singular_variables
from ipm_cli.problem.quadrature import Quadrature, build_quadrature
from ipm_cli.problem.settings import Settings, settings_of
from ipm_cli.problem.waves import Waves, data_range, find_waves
from ipm_cli.random_space.basis import Basis
from ipm_cli.random_space.ranges import Range
from ipm_cli.random_space.rules import Rule
from ipm_cli.random_space.space import Values
from ipm_cli.ranks import Ranks

_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE = 1e-3  # the probability in a tail whose values do not set the default τ
_LARGEST_DATA = 1e100  # squares and products of the data must not overflow


def fewest_steps(duration: float, limit: float) -> int:
    """The fewest equal steps within the limit. Round-off never adds one."""
    return max(1, math.ceil(min(duration / limit, 1e300) * (1 - 1e-12)))


@dataclass(frozen=True)
class Problem:
    """Everything that is fixed before the first step. A sampling method has no basis."""

    config: Config
    model: Model
    quadrature: Quadrature
    data: Range
    memory_bytes: int
    choices: tuple[str, ...] = ()  # notes on settings that were left out
    known_speed: float | None = None

    @property
    def rule(self) -> Rule:
        """The nodes and weights of every expectation."""
        return self.quadrature.rule

    @property
    def basis(self) -> Basis | None:
        """The polynomials of an intrusive method."""
        return self.quadrature.basis

    @property
    def points(self) -> Floats:
        """Every point at which the scheme runs, the rule's first."""
        return self.quadrature.points

    @property
    def thresholds(self) -> list[float]:
        """The values whose exceedance is saved."""
        return self.config.output.thresholds

    @cached_property
    def waves(self) -> Waves:
        """The flux at the points."""
        model, end = self.model, self.config.time.end
        if self.known_speed is not None:
            return Waves(model.equation, model.variables.at(self.points), self.known_speed)
        return find_waves(model, self.quadrature.support, self.points, self.bounds, end)

    @property
    def xi(self) -> Values:
        """The random variables at the points."""
        return self.waves.xi

    @cached_property
    def settings(self) -> Settings:
        """The scheme in x and t."""
        return settings_of(self.config)

    @cached_property
    def method(self) -> Method:
        """The method in ξ."""
        scheme, most = self.config.scheme, self.config.optimizer.max_iterations
        optimizer = Optimizer(self.tau, most, self.gamma, scheme.zeta)
        recompute = scheme.realizability == "recompute_moments"
        return method_of(self.rule, self.basis, self.entropy, optimizer, recompute)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """u₋ and u₊."""
        given = self.config.entropy
        return (
            self.data.low - given.delta_u if given.lower is None else given.lower,
            self.data.high + given.delta_u if given.upper is None else given.upper,
        )

    @property
    def round_off(self) -> float:
        """The size below which differences in u mean nothing."""
        return 8 * _EPSILON * max(map(abs, self.bounds))

    @cached_property
    def entropy(self) -> Entropy | None:
        """The barrier entropy, if the method has one."""
        if self.basis is None or self.config.entropy.kind == "quadratic":
            return None
        given, (lower, upper) = self.config.entropy, self.bounds
        k = given.k if given.kind == "bounded_barrier_power" and given.k else 1
        return Entropy(given.kind, lower, upper, k, margin=max(upper - self.data.high, 0.0))

    @property
    def gamma(self) -> float | None:
        """γ of the modified CFL condition, if that is in use."""
        scheme = self.config.scheme
        return scheme.gamma if self.basis and scheme.realizability == "modified_cfl" else None

    @cached_property
    def wanted_tau(self) -> float:
        """The tolerance that the config asks for."""
        tau, order, grid = self.config.optimizer.tau, self.config.scheme.order, self.model.grid
        if tau == "grid":
            return min(grid.dx, 1e40) ** (order + 1)
        if tau is None:
            relative = min(1e-10, 0.01 * float(grid.cells) ** -(order + 1))
            return max(relative, 1e-11) * self._usual_width
        return float(tau)

    @property
    def _usual_width(self) -> float:
        """u₊ − u₋, or less where far nodes stretch it: ten times the range without them."""
        width, support = self.bounds[1] - self.bounds[0], self.quadrature.support
        if not (self.data.cut and any(axis.scored for axis in self.rule.axes)):
            return width
        usual = data_range(self.model, support.without_tails(_NEGLIGIBLE), self.config.time.end)
        return min(width, 10 * (usual.high - usual.low) or width)

    @property
    def tau(self) -> float:
        """The tolerance of the dual problem. One that the user did not type stays attainable."""
        typed = isinstance(self.config.optimizer.tau, float)
        return self.wanted_tau if typed else max(self.wanted_tau, 8 * self.round_off)

    @property
    def noise(self) -> float:
        """The size below which differences in the solution mean nothing."""
        return max(1e3 * self.round_off, 10 * self.tau if self.entropy else 0)

    @property
    def speed(self) -> float:
        """max |f′| over the bounds and ξ."""
        return self.waves.speed

    def step_limit(self, speed: float) -> float:
        """The largest Δt at a wave speed: the product of what each part of the scheme allows."""
        courant = (
            self.settings.reconstruction.courant
            * self.settings.integrator.ssp_constant
            / (self.gamma or 1)
        )
        return self.config.time.cfl * courant * self.model.grid.dx / speed if speed else math.inf

    @cached_property
    def step_counts(self) -> list[int]:
        """The steps between each output time and the next."""
        limit = max(self.step_limit(self.speed), 1e-300)
        return [
            fewest_steps(end - start, limit) for start, end in pairwise(self.settings.output_times)
        ]

    @cached_property
    def notes(self) -> list[str]:
        """What was decided on the user's behalf."""
        return [*self.choices, *notes_on(self)]

    def with_data(self, data: Range) -> "Problem":
        """This problem for another range of data, checked again."""
        return _checked(replace(self, data=data, known_speed=None))

    def plain_at(self, rule: Rule) -> "Problem":
        """The deterministic scheme at other points, with these steps if they hold there."""
        support, data, speed = self.quadrature.support, self.data, None
        if not support.holds(rule.points):
            support = replace(support, points=np.vstack([support.points, rule.points]))
            data |= data_range(self.model, support, self.config.time.end)
        elif not self.waves.confined:
            speed = self.speed
        ends = {"lower": min(self.bounds[0], data.low), "upper": max(self.bounds[1], data.high)}
        config = self.config.model_copy(
            update={"entropy": self.config.entropy.model_copy(update=ends)}
        )
        quadrature = Quadrature(rule, None, rule.points, support)
        return _checked(Problem(config, self.model, quadrature, data, 0, known_speed=speed))


def build_problem(config: Config, ranks: Ranks) -> Problem:
    """The problem of a config. Whatever is too large is refused before it is allocated."""
    model = build_model(config)
    singular = singular_variables(model, config.time.end)

    def built(config: Config, *choices: str) -> Problem:
        layout = lay_out(config, model, singular)
        memory = estimate_bytes(config, layout, settings_of(config).integrator, ranks)
        quadrature = build_quadrature(config, model, layout)
        data = data_range(model, quadrature.support, config.time.end)
        return _checked(Problem(config, model, quadrature, data, memory, choices))

    try:
        if degree := degree_for_decades(config, model, singular):
            note = (
                f"An input spans decades, so moments.degree is {degree}. Values below a millionth "
                "of the std are still rough; collocation gives them."
            )
            return built(config.with_overrides({"moments.degree": degree}), note)
        return built(config)
    except InputError as error:
        # A few Gauss nodes end sooner, so formulas that fail far out in a tail may hold on them.
        unnamed = "quadrature" not in config.moments.model_fields_set
        if unnamed and not all(law.bounded for law in model.variables.laws):
            note = f'moments.quadrature is "gauss", since "auto" is refused: {error.faults[0]}'
            with suppress(InputError):
                return built(config.with_overrides({"moments.quadrature": "gauss"}), note)
        raise


def _checked(problem: Problem) -> Problem:
    config, data, (lower, upper) = problem.config, problem.data, problem.bounds
    size = max(abs(lower), abs(upper), abs(data.low), abs(data.high))
    if size > _LARGEST_DATA or 0 < size < 1 / _LARGEST_DATA:
        raise refuse(
            "initial_condition",
            None,
            f"with entropy.delta_u the data reach {size:.3g}, beyond what can be squared",
            "Choose units in which u is nearer to 1.",
        )
    for key, bound, excess in (
        ("lower", lower, lower - data.low),
        ("upper", upper, data.high - upper),
    ):
        if excess > problem.round_off:
            raise refuse(
                f"entropy.{key}",
                bound,
                f"the data range over [{data.low:.12g}, {data.high:.12g}]",
                "The bounds must hold the data. Move this one outward, or leave it out.",
            )
    if problem.entropy and problem.tau < problem.round_off:
        raise refuse(
            "optimizer.tau",
            problem.tau,
            f"this is below the round-off in values as large as {size:.3g}",
            f"Use at least {1.1 * problem.round_off:.1e}, or leave it out.",
        )
    if problem.entropy and 0 < problem.entropy.width < problem.tau:
        raise refuse(
            "optimizer.tau",
            config.optimizer.tau,
            f"τ = {problem.tau:.3g} exceeds u₊ − u₋ = {upper - lower:.3g}, so any state would pass",
            "τ is in the units of u. Leave it out, and it follows the data.",
        )
    if (steps := sum(problem.step_counts)) > limits.STEPS:
        raise refuse(
            "time.end",
            config.time.end,
            f"at the wave speed {problem.speed:.3g} that takes {steps:.3g} steps, "
            f"over the limit of {limits.STEPS:,}",
            "Check the units of the flux, or use a shorter time, fewer cells or a larger time.cfl.",
        )
    return problem
