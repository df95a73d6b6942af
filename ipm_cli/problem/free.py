"""A problem whose solution has no bounds that are known beforehand: a system, or a source."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.closures import Optimizer
from ipm_cli.closure.entropies import Entropy
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.data.initial_data import cell_averages
from ipm_cli.equations.system import Setup, Spans
from ipm_cli.errors import refuse
from ipm_cli.methods.ansatz import Ansatz
from ipm_cli.methods.methods import Bounds, Method, method_of
from ipm_cli.problem.base import Problem
from ipm_cli.problem.quadrature import Quadrature
from ipm_cli.problem.settings import Quantity, saved_quantities
from ipm_cli.problem.survey import admissible
from ipm_cli.random_space.rules import Rule
from ipm_cli.random_space.space import Values
from ipm_cli.ranks import Ranks

_TAU = 1e-10
_LEAST_TAU = 1e-14
_ROUND_OFF = 1e-11  # of a quantity's size, after many steps


@dataclass(frozen=True)
class FreeProblem(Problem):
    """Each dual problem is posed in its cell's own frame, so τ is relative to the cell's state."""

    spans: Spans
    bounds = None

    def checked(self) -> "FreeProblem":
        """This problem, unless its config asks for what needs fixed bounds."""
        scheme, entropy = self.config.scheme, self.config.entropy
        for key, value, refused, instead in (
            ("scheme.order", scheme.order, scheme.order > 2, "Use 1 or 2."),
            (
                "scheme.time_integrator",
                scheme.time_integrator,
                self.settings.integrator.history > 1,
                'Use "heun".',
            ),
            (
                "scheme.realizability",
                scheme.realizability,
                self.entropy and scheme.realizability != "recompute_moments",
                "Leave it out.",
            ),
            ("entropy.lower", entropy.lower, entropy.lower is not None, "Leave it out."),
            ("entropy.upper", entropy.upper, entropy.upper is not None, "Leave it out."),
        ):
            if refused:
                problem = "this needs a scalar law with no source, wall, or flux of x or t"
                raise refuse(key, value, problem, instead)
        if self.entropy and not _LEAST_TAU <= self.tau < 1:
            problem = "without fixed bounds, τ is relative to each cell's state"
            remedy = f"Use a number from {_LEAST_TAU:g} to below 1, or leave it out."
            raise refuse("optimizer.tau", self.config.optimizer.tau, problem, remedy)
        self.refuse_steps(self.speed, sum(self.step_counts))
        return self

    @cached_property
    def sizes(self) -> dict[str, float]:
        """A typical size of each quantity."""
        return self.model.equation.sizes(self.spans, self.settings.end)

    @cached_property
    def xi(self) -> Values:
        return self.model.variables.at(self.points)

    @property
    def entropy(self) -> Entropy | None:
        given = self.config.entropy
        if self.basis is None or given.kind == "quadratic":
            return None
        return Entropy(
            given.kind, 0.0, 1.0, given.k or 1 if given.kind == "bounded_barrier_power" else 1
        )

    @property
    def tau(self) -> float:
        tau = self.config.optimizer.tau
        if tau == "grid":
            return max(float(self.model.grid.cells) ** -(self.settings.order + 1) / 2, _LEAST_TAU)
        return float(tau or _TAU)

    @property
    def margin(self) -> float:
        """Δu, by which a barrier lies beyond the values so far."""
        return self.config.entropy.delta_u

    @cached_property
    def method(self) -> Method:
        optimizer = Optimizer(self.tau, self.config.optimizer.max_iterations)
        return method_of(self.rule, self.basis, self.entropy, optimizer)

    @cached_property
    def speed(self) -> float:
        return self.model.equation.wave_speed(self.spans, self._setup(np.arange(0)))

    @cached_property
    def quantities(self) -> list[Quantity]:
        noise = max(_ROUND_OFF, 10 * self.tau * bool(self.entropy))
        sizes, least = self.sizes, self.model.equation.least
        return saved_quantities(
            self.config, lambda n: (noise * sizes[n], sizes[n], least.get(n) == (0, False))
        )

    def ansatz(self, seen: Bounds) -> Ansatz:
        return self.method.nodal_ansatz(seen)

    def _setup(self, places: Ints) -> Setup:
        model, settings = self.model, self.settings
        scheme = settings.numerical_flux, len(settings.integrator.stages)
        return Setup(model.grid, places, model.periodic, self.xi, *scheme, self.sizes, settings.end)

    def prepared(self, places: Ints, time: float) -> tuple[Any, Floats]:
        """The equation's physics, and its data for the cells at these places."""
        physics, data = self.model.equation.prepared(self._setup(places), time)
        return physics, pad_columns(data)

    def started(self, ranks: Ranks) -> tuple[Problem, Floats]:
        own, ghosts = self.own_cells(ranks), self.settings.ghosts
        return self, ranks.together(
            lambda: self._initial(np.arange(own.start - ghosts, own.stop + ghosts))
        )

    def _initial(self, places: Ints) -> Floats:
        model, xi, grid = self.model, self.xi, self.model.grid
        cells = self._setup(places).cells

        def average(first: str, *others: str) -> Floats:
            product = reduce(
                lambda data, name: data.times(model.given[name]), others, model.given[first]
            )
            values, at = (
                cell_averages(product, grid, cells, xi),
                {"x": grid.position(cells + 0.5)[:, None]},
            )
            return (
                values
                if others
                else admissible(model, first, product.formulas[-1], values, at | xi)
            )

        data = self.prepared(places, 0.0)[1][..., : len(self.points)]
        return pad_columns(
            np.stack(model.equation.conserved(average, set(model.given), xi, data), axis=1)
        )

    def plain_at(self, rule: Rule) -> Problem:
        return replace(
            self, quadrature=Quadrature(rule, None, rule.points, self.quadrature.support)
        )

    def own_notes(self) -> list[str]:
        return self.model.equation.notes([end.values for end in self.model.boundaries], self.spans)
