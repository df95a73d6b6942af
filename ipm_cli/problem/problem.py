"""A model with its discretisation: bounds, tolerance and time steps."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ipm_cli import limits
from ipm_cli.closure.entropies import Entropy
from ipm_cli.config import Config
from ipm_cli.errors import refuse
from ipm_cli.finite_volume.initial_data import formula_range
from ipm_cli.finite_volume.integrators import INTEGRATORS, Integrator
from ipm_cli.finite_volume.reconstruction import RECONSTRUCTIONS, Reconstruction
from ipm_cli.finite_volume.turning_points import turning_points
from ipm_cli.problem.memory import estimate_bytes
from ipm_cli.problem.model import Model, build_model
from ipm_cli.problem.quadrature import basis_size, build_basis, build_rule, node_counts
from ipm_cli.random_space.basis import Basis
from ipm_cli.random_space.ranges import Range, Support
from ipm_cli.random_space.rules import Rule
from ipm_cli.random_space.space import Values
from ipm_cli.ranks import Ranks

_EPSILON = float(np.finfo(float).eps)
_COARSE_TAU = 1e-4
_LARGEST_DATA = 1e100  # squares and products of the data must not overflow


def fewest_steps(duration: float, limit: float) -> int:
    """The fewest equal steps within the limit. Round-off never adds one."""
    return max(1, math.ceil(min(duration / limit, 1e300) * (1 - 1e-12)))


def integrator_name(config: Config) -> str:
    """The time integrator asked for, or the usual one for the order."""
    return config.scheme.time_integrator or RECONSTRUCTIONS[config.scheme.order].usual_integrator


@dataclass(frozen=True)
class Problem:
    """Everything that is fixed before the first step. A sampling method has no basis."""

    config: Config
    model: Model
    rule: Rule
    basis: Basis | None
    data: Range
    memory_bytes: int

    @cached_property
    def xi(self) -> Values:
        """The random variables at the nodes."""
        return self.model.variables.at(self.rule.points)

    @property
    def support(self) -> Support:
        """Where the random variables lie."""
        return Support(self.model.variables, self.rule)

    @property
    def reconstruction(self) -> Reconstruction:
        """The spatial order's declared properties."""
        return RECONSTRUCTIONS[self.config.scheme.order]

    @property
    def integrator(self) -> Integrator:
        """The time integrator."""
        return INTEGRATORS[integrator_name(self.config)]

    @property
    def galerkin(self) -> bool:
        """Whether this is stochastic Galerkin, whose solution has no bounds."""
        return self.basis is not None and self.config.entropy.kind == "quadratic"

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
        if self.basis is None or self.galerkin:
            return None
        given, (lower, upper) = self.config.entropy, self.bounds
        k = given.k if given.kind == "bounded_barrier_power" and given.k else 1
        return Entropy(given.kind, lower, upper, k, margin=max(upper - self.data.high, 0.0))

    @property
    def gamma(self) -> float | None:
        """γ of the modified CFL condition, if that is in use."""
        scheme = self.config.scheme
        return scheme.gamma if self.basis and scheme.realizability == "modified_cfl" else None

    @property
    def _wanted_tau(self) -> float:
        tau, order, grid = self.config.optimizer.tau, self.config.scheme.order, self.model.grid
        if tau == "grid":
            return min(grid.dx, 1e40) ** (order + 1)
        if tau is None:
            relative = min(1e-10, 0.01 * float(grid.cells) ** -(order + 1))
            return max(relative, 1e-11) * (self.bounds[1] - self.bounds[0])
        return float(tau)

    @property
    def tau(self) -> float:
        """The tolerance of the dual problem. One that the user did not type stays attainable."""
        typed = isinstance(self.config.optimizer.tau, float)
        return self._wanted_tau if typed else max(self._wanted_tau, 8 * self.round_off)

    @cached_property
    def speed(self) -> float:
        """max |f′| over the bounds and ξ."""
        return self.model.equation.largest_speed(self.support, *self.bounds)

    def step_limit(self, speed: float) -> float:
        """The largest Δt at a wave speed: the product of what each part of the scheme allows."""
        courant = self.reconstruction.courant * self.integrator.ssp_constant / (self.gamma or 1)
        return self.config.time.cfl * courant * self.model.grid.dx / speed if speed else math.inf

    @cached_property
    def output_times(self) -> list[float]:
        """The times of the snapshots, from 0 to the end."""
        return sorted({0.0, *self.config.output.times, self.config.time.end})

    @cached_property
    def step_counts(self) -> list[int]:
        """The steps between each output time and the next."""
        limit = max(self.step_limit(self.speed), 1e-300)
        return [fewest_steps(end - start, limit) for start, end in pairwise(self.output_times)]

    @property
    def notes(self) -> list[str]:
        """What was decided on the user's behalf."""
        notes, given = [], self.config.entropy
        if self.data.cut and None in (given.lower, given.upper):
            notes.append("The data are unbounded in ξ, so the bounds are taken over the nodes.")
        box = self.support.box(self.model.equation.flux.names)
        laws = dict(zip(self.model.variables.symbols, self.model.variables.laws, strict=True))
        if any(not laws[name].bounded for name in box):
            notes.append("The flux has an unbounded variable; its speed is taken over the nodes.")
        if self.entropy and self.entropy.width and self.tau > self._wanted_tau:
            notes.append(f"τ is {self.tau:.2g}, since {self._wanted_tau:.2g} is below round-off.")
        if self.entropy and 0 < _COARSE_TAU * self.entropy.width < self.tau:
            notes.append(
                f"optimizer.tau is over {_COARSE_TAU:g} of u₊ − u₋, and each step may err by as "
                "much. Left out, it follows the data."
            )
        scheme, slope = self.config.scheme, self.model.equation.slope
        steepens = (scheme.order, scheme.limiter) == (2, "superbee")
        if steepens and turning_points(slope, self.xi, *self.bounds).size:
            notes.append(
                "The flux is not convex, and superbee may converge to a wrong shock on it. "
                "Compare with another limiter."
            )
        points = self.config.moments.points or 0
        for name, axis in zip(self.model.variables.names, self.rule.axes, strict=False):
            if len(axis.nodes) < points:
                notes.append(f"{name} has {len(axis.nodes)} distinct values; each is a node.")
        return notes

    def with_data(self, data: Range) -> "Problem":
        """This problem for another range of data, checked again."""
        return _checked(replace(self, data=data))


def build_problem(config: Config, ranks: Ranks) -> Problem:
    """The problem of a config. Whatever is too large is refused before it is allocated."""
    model = build_model(config)
    modes, counts = basis_size(config), node_counts(config, model.variables)
    integrator = INTEGRATORS[integrator_name(config)]
    memory = estimate_bytes(config, counts, modes, integrator, ranks)
    rule = build_rule(config, model.variables)
    basis = build_basis(config, model.variables) if modes else None
    support = Support(model.variables, rule)
    data = model.initial.value_range(support)
    for boundary in model.boundaries:
        if boundary.value:
            data |= formula_range(boundary.value, support, t=(0.0, config.time.end))
    return _checked(Problem(config, model, rule, basis, data, memory))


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
