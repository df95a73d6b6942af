"""A model with its discretisation: all that is fixed before the first step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.compiled.lanes import aligned_zeros, padded
from ipm_cli.base.errors import InputError, refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.base.ranks import Ranks
from ipm_cli.closure.closures import Optimizer
from ipm_cli.closure.entropies import Entropy
from ipm_cli.config import Config
from ipm_cli.config.problem.bounds import holds, widened
from ipm_cli.config.problem.groups import FIRST_SAMPLES
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.quadrature import Quadrature, sample_points
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.config.problem.settings import Settings, settings_of, solves_implicitly
from ipm_cli.config.problem.timeline import Timeline, timeline_of
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.methods.elementwise import Elementwise
from ipm_cli.methods.methods import Adaptive, Bounds, Method, method_of
from ipm_cli.physics.boundaries import BoundaryRule
from ipm_cli.physics.equation import Spans
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.ranges import Range
from ipm_cli.probability.rules import Rule
from ipm_cli.probability.sampling import PickFreeze

_SLACK = 2e-7  # of u₊ − u₋
_WATCHED_NODES = 32
_SLACK_FROM = 6  # degree
_MOST_UNSETTLED = 1e-5  # or a loose residual would hide a real spread


def fewest_steps(duration: float, limit: float) -> int:
    """The fewest equal steps within the limit. Round-off never adds one."""
    return max(1, math.ceil(min(duration / limit, 1e300) * (1 - 1e-12)))


@dataclass(frozen=True)
class Problem(ABC):
    """What problems with and without fixed bounds share. A sampling method has no basis."""

    config: Config
    model: Model
    quadrature: Quadrature
    memory_bytes: int
    choices: tuple[str, ...]  # notes on settings that were left out

    @property
    def rule(self) -> Rule:
        """The nodes and weights of every expectation."""
        return self.quadrature.rule

    @property
    def basis(self) -> Basis | None:
        """The polynomials of an intrusive method, unless each element has its own."""
        return self.quadrature.basis

    @cached_property
    def points(self) -> Floats:
        """Every point at which the scheme runs, the rule's first."""
        return self.quadrature.points

    @cached_property
    def settings(self) -> Settings:
        """The scheme in x and t."""
        return settings_of(self.config, self.model)

    @property
    @abstractmethod
    def xi(self) -> Values:
        """What formulas read at the points."""

    @property
    @abstractmethod
    def bounds(self) -> Bounds | None:
        """u₋ and u₊, if they are known beforehand."""

    @property
    @abstractmethod
    def entropy(self) -> Entropy | None:
        """That of the dual problem, if the method has one."""

    @property
    @abstractmethod
    def tau(self) -> float:
        """The tolerance of the dual problem."""

    @property
    def gamma(self) -> float | None:
        """γ of the modified CFL condition, if that is in use."""
        return None

    @property
    def unsettled(self) -> float:
        """The share of its size by which a steady state is uncertain only for having stopped."""
        return min(3 * self.config.time.residual, _MOST_UNSETTLED) * self.settings.steady

    @property
    def local_steps(self) -> bool:
        """Whether each cell takes a step of its own length."""
        return False

    @property
    def is_implicit(self) -> bool:
        """Whether it takes implicit steps toward a steady state."""
        is_plain = not (self.quadrature.adaptive or self.quadrature.elements)
        return is_plain and solves_implicitly(self.config, self.model, len(self.points))

    @property
    def boundary_rules(self) -> Sequence[BoundaryRule]:
        """One for each boundary, but none in the paper's case, whose stepper has its own."""
        return ()

    def cell_data(self, places: Ints, time: float, dt: float) -> Floats:
        """What the equation holds for the cells at these places: (rows, kinds, padded nodes)."""
        return np.zeros((len(places), 0, padded(len(self.points))))

    @property
    @abstractmethod
    def method(self) -> Method:
        """The method in ξ."""

    @property
    def slack(self) -> float:
        """Near a bound, at a high degree, the last digits of τ cost minutes and change no error."""
        config = self.config
        high = np.max(config.moments.degree) >= _SLACK_FROM and not config.closes_a_system
        free = config.optimizer.tau is None and config.scheme.realizability == "recompute_moments"
        counted = any(axis.counted for axis in self.rule.axes)  # there the ansatz can be exact
        return _SLACK * self._usual_width if high and free and not counted else 0.0

    @property
    def _usual_width(self) -> float:
        """The unit of the dual problem."""
        return 1.0

    def _method_with(self, optimizer: Optimizer, recompute: bool = True) -> Method:
        config, given = self.config, self.config.moments.filter
        method = partial(
            method_of,
            entropy=self.entropy,
            optimizer=replace(optimizer, regularization=config.entropy.regularization),
            recompute=recompute,
            filter=None if given is None else Formula.parse(given, "moments.filter"),
            limited=config.limits_moments,
        )
        if self.quadrature.elements:
            return Elementwise.of(self.rule, self.quadrature.elements, method)
        if self.quadrature.adaptive:
            return Adaptive(self.rule)
        return method(self.rule, self.basis)

    @property
    @abstractmethod
    def speed(self) -> float:
        """The largest wave speed of the data."""

    @property
    @abstractmethod
    def quantities(self) -> list[Quantity]:
        """Those that are saved."""

    @property
    @abstractmethod
    def sizes(self) -> dict[str, float]:
        """A typical size of each quantity, saved or not."""

    @abstractmethod
    def ansatz(self, seen: Bounds) -> Ansatz:
        """A quantity at any ξ from its stored state; `seen` is its range so far."""

    @abstractmethod
    def _initial(self, places: Ints) -> Floats:
        """The padded node values of the rows at some places."""

    @abstractmethod
    def _widened(self, found: Range) -> "Problem":
        """With bounds that hold these initial values: the search may have stepped over a spike."""

    def _config_for(self, found: Range) -> Config:
        """The bounds of plain solves only set their steps, so those that are given yield too."""
        return (
            self.config
            if self.rule.axes or not self.bounds
            else widened(self.config, self.bounds, found)
        )

    def initial_rows(self, places: Ints) -> Floats:
        """`_initial`, of a problem that is `started`. An average leaves the bounds by round-off."""
        nodes = self._initial(places)
        return nodes.clip(*self.bounds, out=nodes) if self.bounds else nodes

    def started(self, ranks: Ranks) -> tuple["Problem", Floats]:
        """The problem once its initial data are known, and this rank's rows of those.

        The adaptive method gets none, since it reads them a piece at a time.
        """
        places, kept = (
            self.model.domain.rows(ranks, self.settings.ghosts),
            not self.quadrature.adaptive,
        )
        first = ranks.together(lambda: self._initial(places[:1]))
        nodes, ends = (
            aligned_zeros(len(places) * kept, *first.shape[1:]),
            [first.min(), first.max()],
        )

        def fill() -> None:
            for part in chunks(len(places) * bool(kept or self.bounds), first.size // 8):
                found = self._initial(places[part])
                if kept and found.view(np.int64).any():  # unwritten zeros take no memory
                    nodes[part] = found
                ends[:] = min(ends[0], found.min()), max(ends[1], found.max())

        ranks.together(fill)
        found = np.array(ranks.everyones(ends))
        problem = self._widened(Range(float(found.min()), float(found.max())))
        return problem, nodes.clip(*problem.bounds, out=nodes) if problem.bounds else nodes

    def plain_at(self, rule: Rule) -> "Problem":
        """The deterministic scheme at other points.

        Those of a sampling method get thresholds and speeds that no other sample has a part in.
        """
        if not self.config.scheme.sampled:
            return self._with_thresholds_at(rule)
        if (first := self.thinned).quadrature.support.holds(rule.points):
            return first._with_thresholds_at(rule)
        return self._alone_at(rule)

    @abstractmethod
    def _with_thresholds_at(self, rule: Rule) -> "Problem":
        """With this problem's, and with its steps if they hold there."""

    @abstractmethod
    def _alone_at(self, rule: Rule) -> "Problem":
        """With the ranges of the data found anew. Long tails end at these points."""

    @cached_property
    def thinned(self) -> "Problem":
        """For all that needs only typical values: with the first of a sampling method's points."""
        if not self.config.scheme.sampled:
            return self
        rule = sample_points(self.config, self.model, FIRST_SAMPLES)
        with suppress(InputError):  # at a point beyond the few that are asked for
            return self._alone_at(rule)
        return self

    def with_samples(self, points: Floats) -> "Problem":
        """For the statistics of only these."""
        rule = Rule(points, np.full(len(points), 1 / len(points)))
        return replace(
            self, quadrature=replace(self.quadrature, rule=rule, points=points, design=None)
        )

    def with_sequence(self, count: int, design: PickFreeze | None = None) -> "Problem":
        """With so many of a sampling method's points, and any further ones for Sobol indices."""
        rule, seed = sample_points(self.config, self.model, count), self.config.scheme.seed
        points = (
            design.points(self.model.variables.laws, rule.points, seed) if design else rule.points
        )
        return replace(
            self, quadrature=replace(self.quadrature, rule=rule, points=points, design=design)
        )

    def with_range(self, seen: Spans) -> "Problem":
        """With bounds that hold all that its samples have come to."""
        if not self.bounds or holds(Range(*self.bounds), found := Range(*seen["u"]), self.bounds):
            return self
        return replace(self, config=widened(self.config, self.bounds, found))

    def own_notes(self) -> list[str]:
        """Those of its equation and its boundary rules."""
        return []

    @property
    def courant(self) -> float:
        """The largest speed · Δt/Δx: the product of what each part of the scheme allows."""
        settings = self.settings
        allowed = settings.reconstruction.courant * settings.integrator.ssp_constant
        return settings.cfl * (allowed / (self.gamma or 1))

    @cached_property
    def reach(self) -> float:
        """How far a wave may go in a step."""
        return self.courant * self.model.grid.dx

    def step_limit(self, speed: float) -> float:
        """The largest Δt at a wave speed."""
        return min(self.reach / speed if speed else math.inf, self.settings.max_dt)

    @cached_property
    def timeline(self) -> Timeline:
        """Where the equation's data make the steps end."""
        model = self.model
        if not (courses := model.equation.courses):
            return Timeline()
        # Means over the step serve the other nodes, and the check in ξ then takes the same steps.
        points = self.quadrature.support.points
        points = points[:: -(-len(points) // _WATCHED_NODES)]
        xi = model.variables.at(points if model.equation.linear_in_data else self.points)
        return timeline_of(courses, model.domain, xi, self.settings.end)

    def warnings(self, seen: Spans, last: Callable[[], Floats]) -> list[str]:
        """On the data, after a run that has `seen` these ranges and ends with these cell means."""
        return []

    def faults_at(self, cells: Ints, nodes: Floats, time: float, dt: float) -> list[str]:
        """Warnings on what the user has typed, from the states that some cells have come to."""
        return []

    @cached_property
    def step_counts(self) -> list[int]:
        """The steps between each output time and the next, at the speed of the data."""
        if self.settings.steady:
            return []
        limit = max(self.step_limit(self.speed), 1e-300)
        return [fewest_steps(b - a, limit) for a, b in pairwise(self.settings.output_times)]

    def refuse_steps(self, speed: float, steps: float) -> None:
        """Refuse a wave speed that makes too many steps in all."""
        if (least := self.config.time.span / self.settings.max_dt) > limits.STEPS:
            problem = f"that takes {least:.3g} steps, over the limit of {limits.STEPS:,}"
            raise refuse("time.max_dt", self.settings.max_dt, problem, "Raise it, or leave it out.")
        if steps > limits.STEPS:
            raise refuse(
                "time.end",
                self.config.time.end,
                f"at the wave speed {speed:.3g} that takes {steps:.3g} steps, "
                f"over the limit of {limits.STEPS:,}",
                "Check the units of the flux, or use a shorter time, fewer cells or a larger "
                "time.cfl.",
            )
