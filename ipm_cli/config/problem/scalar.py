"""A scalar problem that keeps the bounds of its data: bounds, tolerance and wave speed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.errors import refuse
from ipm_cli.base.text import interval
from ipm_cli.closure.closures import Optimizer
from ipm_cli.closure.entropies import Entropy
from ipm_cli.closure.tabulated import TabulatedEntropy
from ipm_cli.config.problem.bounds import bounds_of, check_bounds, holds, round_off, widened, within
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quadrature import Quadrature
from ipm_cli.config.problem.quantities import Quantity, saved_quantities
from ipm_cli.config.problem.waves import Waves, data_range, find_waves
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.methods.methods import Bounds, Method
from ipm_cli.physics.scalar.convexity import Jumps, jumps_of
from ipm_cli.probability.ranges import Range
from ipm_cli.probability.rules import Rule

_RUNAWAY = 1000  # times the wave speed of the data, and so times the expected steps
_NEGLIGIBLE = 1e-3  # the probability in a tail whose values do not set the default τ


@dataclass(frozen=True)
class ScalarProblem(Problem):
    """The paper's setting. `data` is the range of the initial and boundary data."""

    data: Range
    known_speed: float | None = None

    @cached_property
    def waves(self) -> Waves:
        """The flux at the points."""
        model, end = self.model, self.config.time.span
        if self.known_speed is not None:
            return Waves(model.equation, model.variables.at(self.points), self.known_speed)
        return find_waves(model, self.quadrature.support, self.points, self.bounds, end)

    @property
    def xi(self) -> Values:
        """The random variables at the points."""
        return self.waves.xi

    @cached_property
    def method(self) -> Method:
        """The method in ξ."""
        scheme, most = self.config.scheme, self.config.optimizer.max_iterations
        optimizer = Optimizer(self.tau, most, self.gamma, scheme.zeta, self.slack)
        recompute = scheme.realizability == "recompute_moments"
        return self._method_with(optimizer, recompute)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """u₋ and u₊."""
        return bounds_of(self.config, self.data)

    @property
    def jumps(self) -> Jumps:
        """Those at which a slope could make a false shock."""
        return jumps_of(self.data.low, self.data.high, self.model.grid)

    @property
    def round_off(self) -> float:
        """The size below which differences in u mean nothing."""
        return round_off(self.bounds)

    @cached_property
    def entropy(self) -> Entropy | None:
        """The barrier entropy, if the method has one."""
        if not (self.quadrature.modes and self.config.solves_duals):  # its check has no modes
            return None
        given, (lower, upper) = self.config.entropy, self.bounds
        if self.model.entropy:
            return TabulatedEntropy.of(self.model.entropy, self.bounds, self.typed_range)
        return Entropy(
            given.kind, lower, upper, given.power, margin=max(upper - self.data.high, 0.0)
        )

    @property
    def typed_range(self) -> Bounds:
        """Over which a typed entropy must be convex: that of the data, unless they are constant."""
        return (self.data.low, self.data.high) if self.data.low < self.data.high else self.bounds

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

    @cached_property
    def _usual_width(self) -> float:
        """u₊ − u₋, or less where far nodes stretch it: ten times the range without them."""
        width, support = self.bounds[1] - self.bounds[0], self.quadrature.support
        if not (self.data.cut and any(axis.scored for axis in self.rule.axes)):
            return width
        usual = data_range(self.model, support.without_tails(_NEGLIGIBLE), self.config.time.span)
        return min(width, 10 * (usual.high - usual.low) or width)

    @property
    def tau(self) -> float:
        """The tolerance of the dual problem. One that the user did not type stays attainable."""
        typed = isinstance(self.config.optimizer.tau, float)
        return self.wanted_tau if typed else max(self.wanted_tau, 8 * self.round_off)

    @property
    def noise(self) -> float:
        """The size below which differences in the solution mean nothing."""
        matched = max(10 * self.tau, self.slack) if self.entropy else 0
        return max(1e3 * self.round_off, matched)

    @cached_property
    def speed(self) -> float:
        """max |f′| over the bounds and ξ."""
        return self.waves.speed

    @cached_property
    def quantities(self) -> list[Quantity]:
        lower, upper = self.bounds
        return saved_quantities(
            self.config, lambda _: (self.noise, max(upper - lower, 1e11 * self.round_off))
        )

    @property
    def sizes(self) -> dict[str, float]:
        return {"u": self.quantities[0].size}

    def ansatz(self, seen: Bounds) -> Ansatz:
        return self.method.ansatz(self.bounds)

    def refuse_steps(self, speed: float, steps: float) -> None:
        if speed > _RUNAWAY * self.speed > 0 or (speed > self.speed and steps > limits.STEPS):
            raise refuse(
                "entropy.kind",
                self.config.entropy.kind,
                f"the {'ansatz' if self.entropy else 'Galerkin solution'} overshoots so far that "
                f"its wave speed is {speed:.3g}, "
                f"against {self.speed:.3g} for the data",
                'Use "bounded_barrier", or fewer moments.points, which reach less far into a tail.',
            )
        super().refuse_steps(speed, steps)

    def checked(self) -> "ScalarProblem":
        """This problem, unless its bounds, τ or steps cannot work."""
        _check(self)
        self.refuse_steps(self.speed, sum(self.step_counts))
        return self

    def _initial(self, places: Ints) -> Floats:
        cells, xi = places.clip(0, self.model.grid.cells - 1), self.model.variables.at(self.points)
        return pad_columns(
            self.model.initial.fill(np.empty((len(cells), len(self.points))), cells, xi)
        )

    def _widened(self, found: Range) -> Problem:
        problem = self
        if not holds(self.data, found, self.bounds):
            problem = replace(
                self, config=self._config_for(found), data=self.data | found, known_speed=None
            ).checked()
        _refuse_data_on_a_bound(problem, found)
        return problem

    def within_bounds(self, side: int, times: Floats | float, values: Floats) -> Floats:
        """Boundary values less their round-off. Any that really leave the bounds are refused."""
        formula = self.model.boundaries[side].value
        return within(self.bounds, formula, times, values)

    def _alone_at(self, rule: Rule) -> Problem:
        quadrature = self.quadrature.alone_at(rule)
        data = data_range(self.model, quadrature.support, self.config.time.span)
        config = widened(self.config, bounds_of(self.config, data), data)
        return ScalarProblem(config, self.model, quadrature, 0, (), data).checked()

    def _with_thresholds_at(self, rule: Rule) -> Problem:
        support, data, speed = self.quadrature.support, self.data, None
        if not support.holds(rule.points):
            support = replace(support, points=np.vstack([support.points, rule.points]))
            data |= data_range(self.model, support, self.config.time.span)
        elif not self.waves.confined:
            speed = self.speed
        config = widened(self.config, self.bounds, data)
        quadrature = Quadrature(rule, None, rule.points, support)
        return ScalarProblem(config, self.model, quadrature, 0, (), data, speed).checked()


def _check(problem: ScalarProblem) -> None:
    config, (lower, upper) = problem.config, problem.bounds
    if problem.entropy and not problem.basis and config.scheme.realizability != "recompute_moments":
        remedy = "Leave out this key or moments.elements."
        raise refuse(
            "scheme.realizability", config.scheme.realizability, "elements use Algorithm 2", remedy
        )
    if config.has_filter and problem.settings.integrator.history > 1:
        reason = "this blends in older moments, which would weaken moments.filter"
        raise refuse("scheme.time_integrator", config.scheme.time_integrator, reason, 'Use "heun".')
    size = check_bounds(problem.bounds, problem.data)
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


def _refuse_data_on_a_bound(problem: ScalarProblem, found: Range) -> None:
    entropy, model = problem.entropy, problem.model
    if not entropy or not entropy.width or not (problem.gamma or entropy.is_infinite):
        return
    for side, boundary in enumerate(model.boundaries):
        if boundary.kind == "dirichlet":
            values = model.boundary_values(side, 0.0, problem.xi)
            found |= Range(values.min(), values.max())
    if min(found.low - entropy.domain[0], entropy.domain[1] - found.high) > problem.round_off:
        return
    if entropy.is_infinite:
        reason, other = (
            f"the {'entropy' if model.entropy else 'log barrier'} is infinite",
            'entropy.kind = "bounded_barrier"',
        )
    else:
        reason = "the exact multipliers are infinite, so no γ bounds the ratio of Theorem 1"
        other = 'scheme.realizability = "recompute_moments"'
    raise refuse(
        "entropy.delta_u",
        problem.config.entropy.delta_u,
        f"the data lie on a bound of {interval(entropy.lower, entropy.upper)}, where {reason}",
        f"Use delta_u > 0 (bounds beyond the data), or {other}.",
    )
