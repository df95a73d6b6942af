"""`output.diagnostics`: the total entropy after each step, and the dual problems of a snapshot.

    entropy              ∫ ⟨s(u)⟩ dx
    multipliers          λ = ⟨∇s(u) φ⟩
    hessian_condition    that of H = ⟨(s″)⁻¹ ⊗ φφᵀ⟩, in units that make ⟨(s″)⁻¹⟩ the identity

All follow from the node values and the formula of s. Only a scalar's multipliers are the solver's,
since u(Λ) may round to a bound.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.formulas import Formula, algebra, canonical_name
from ipm_cli.base.formulas.operations import Tree, evaluate
from ipm_cli.closure.entropies import CUSTOM, Entropy
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.probability.elements import Element
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.stepper import Step, Stepper
from ipm_cli.solver.subdomain import Arrays

_BED = "bed of the cell"  # a name that no variable can have
_SINGULAR = 1e16  # round-off hides any greater condition


class Diagnostics(Observer):
    """It costs a pass in NumPy over all nodes after each step."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._problem, self._part = stepper, stepper.problem, stepper.subdomain
        problem, equation = stepper.problem, stepper.problem.model.equation
        self._is_system = bool(problem.config.equation.module)
        self._names = list(equation.conserved_names) if self._is_system else ["u"]
        self._unknowns = list(map(canonical_name, self._names))
        self._rows = np.r_[self._part.inner]
        self._read = self._names + ["bed"] * problem.config.equation.on_a_bed
        self._elements = problem.quadrature.elements
        if problem.basis:
            self._elements = (Element(np.arange(len(problem.rule)), problem.rule, problem.basis),)
        self._last, self._before = np.zeros((2, len(self._part.places)), dtype=np.int64)
        self.times: list[float] = []  # from 0 on
        self.entropies: list[float] = []

    @property
    def room(self) -> int:
        return 1

    def after_step(self, step: Step | None, time: float) -> None:
        so_far = sum((d.cell_iterations for d in self._stepper.dual_closures()), 0 * self._last)
        self._last[:], self._before[:] = so_far - self._before, so_far
        cells = self._part.places[self._rows]
        terms = self._of(self._entropy(self._stepper.scalar_bounds()), self._nodes(), cells, time)
        means = (terms * self._problem.rule.weights).sum(axis=1)
        total = self._part.ranks.exact_sum(
            (means * self._problem.model.grid.sizes[cells])[None], self._part.total
        )
        self.times.append(time)
        self.entropies.append(float(total[0]))

    def start(self) -> None:
        self.after_step(None, 0.0)

    def arrays(self, per_cell: bool) -> Arrays:
        return {"last_newton_steps": self._last} if per_cell else {}

    def totals(self) -> dict[str, Any]:
        return {"entropy": [list(self.times), list(self.entropies)]}

    def restore(self, totals: dict[str, Any]) -> None:
        self.times, self.entropies = totals["entropy"]

    def _nodes(self) -> Floats:
        """(own cells, components and any bed, nodes)."""
        probe = self._stepper.probe(self._rows, self._read)
        probe.keep()
        nodes = probe.drained()[..., : len(self._problem.rule)]
        if not self._is_system:  # a barrier's formula reads 0 · ∞ on the bound itself
            lower, upper = self._stepper.scalar_bounds()
            hair = 2.3e-16 * max(abs(lower), abs(upper))
            nodes = np.where(np.abs(nodes - lower) < hair, lower + hair, nodes)
            nodes = np.where(np.abs(nodes - upper) < hair, upper - hair, nodes)
        return nodes

    def _barrier(self, bounds: tuple[float, float]) -> Entropy:
        given, own = self._problem.config.entropy, self._problem.entropy
        return replace(
            own or Entropy(given.kind, 0, 1, given.power), lower=bounds[0], upper=bounds[1]
        )

    @cached_property
    def _squares(self) -> Tree:
        return algebra.total(algebra.filled("a*a/2", a=name) for name in self._unknowns)

    @cached_property
    def _of_the_system(self) -> Tree:
        """The squares are no entropy of it, and serve only if it has no other."""
        equation = self._problem.model.equation
        if equation.own_entropy and not equation.entropy:
            known = {**equation.parameters, "bed": Formula(_BED, "", "")}
            equation = replace(
                equation, entropy=Formula.parse(equation.own_entropy).substitute(known)
            )
        return equation.as_formulas().entropy.tree if equation.entropy else self._squares

    def _entropy(self, bounds: tuple[float, float]) -> Tree:
        kind, typed = self._problem.config.entropy.kind, self._problem.model.entropy
        if self._is_system:
            return self._of_the_system
        if kind == CUSTOM and typed:
            return typed.at(lower=bounds[0], upper=bounds[1]).tree
        return self._squares if kind == "quadratic" else self._barrier(bounds).formula.tree

    def _of(self, trees: Any, nodes: Floats, cells: Ints, time: float) -> Floats:
        """A tree, or nested lists of them along the last axes, at the nodes of some cells."""
        if isinstance(trees, list):
            return np.stack([self._of(tree, nodes, cells, time) for tree in trees], axis=2)
        problem, known = (
            self._problem,
            dict(zip([*self._unknowns, _BED], nodes.swapaxes(0, 1), strict=False)),
        )
        known |= problem.xi | problem.model.grid.places(cells) | {"t": np.array(time)}
        return np.broadcast_to(evaluate(trees, known), nodes[:, 0].shape)

    def fields(self) -> Arrays:
        """What `described` needs, with a row for each of this rank's; nothing without moments."""
        if not self._elements:
            return {}
        own = self._nodes()
        nodes, duals = np.zeros((len(self._last), *own.shape[1:])), self._stepper.dual_closures()
        nodes[self._rows], found = own, {"newton_steps": self._last}
        if duals and not self._is_system:
            found["multipliers"] = np.hstack([dual.multipliers for dual in duals])
        return found | {"nodes": nodes}

    @property
    def stored(self) -> list[tuple[Quantity, list[str]]]:
        """The fields that it adds to a snapshot."""
        if not self._elements:
            return []
        each = [Quantity(name, "", [], alone=not self._is_system) for name in self._names]
        has_them = self._problem.model.is_paper_case and self._problem.basis
        own = Quantity("u", "", [], alone=True), ["newton_steps", "hessian_condition"]
        return [own] + [(quantity, ["multipliers"]) for quantity in each if not has_them]

    def described(
        self, fields: Arrays, rows: slice, bounds: tuple[float, float]
    ) -> list[tuple[Quantity, Arrays]]:
        """The `stored` fields of some cells of any rank."""
        entropy = self._entropy(bounds) if self._problem.entropy else self._squares
        (gradient,) = algebra.jacobian([entropy], self._unknowns)
        at = fields["nodes"], np.r_[rows], self.times[-1]
        states, curvatures = (
            self._of(t, *at) for t in (gradient, algebra.jacobian(gradient, self._unknowns))
        )
        multipliers, conditions, first = [], [], 0
        for nodes, rule, basis in self._elements:
            phi = basis.on_grid(rule.axes)
            with np.errstate(all="ignore"):
                found = np.einsum("cna,n,ni->aci", states[:, nodes], rule.weights, phi)
            if "multipliers" in fields:
                own = self._barrier(bounds).to_paper(
                    fields["multipliers"][:, first : first + len(basis)]
                )
                found[0] = np.where(own[:, 1:].any(axis=1, keepdims=True), own, found[0])
            multipliers.append(found)
            conditions.append(_condition(curvatures[:, nodes], rule.weights, phi))
            first += len(basis)
        own_fields = {
            "newton_steps": fields["newton_steps"],
            "hessian_condition": np.max(conditions, axis=0),
        }
        each = [own_fields, *({"multipliers": m} for m in np.concatenate(multipliers, axis=2))]
        return [(quantity, found) for (quantity, _), found in zip(self.stored, each, strict=False)]


def _condition(curvatures: Floats, weights: Floats, phi: Floats) -> Floats:
    """From s″ as (cells, nodes, components, components); NaN where that is not convex."""
    count, modes = curvatures.shape[2], phi.shape[1]
    known: Any = np.isfinite(curvatures).all(axis=(1, 2, 3))
    known[known] = (np.linalg.det(curvatures[known]) > 0).all(axis=1)
    slopes = np.linalg.inv(curvatures[known])
    sizes = np.sqrt(np.einsum("cnaa,n->ca", slopes, weights))[:, None]
    slopes /= sizes[..., None] * sizes[:, :, None]
    values, vectors = np.linalg.eigh(np.einsum("cnab,n->cab", slopes, weights))
    unit = (vectors / np.sqrt(np.maximum(values, 1 / _SINGULAR))[:, None])[:, None]
    slopes = unit.swapaxes(2, 3) @ slopes @ unit
    hessians = np.einsum("cnab,nij->caibj", slopes, np.einsum("n,ni,nj->nij", weights, phi, phi))
    ends = np.linalg.eigvalsh(hessians.reshape(-1, count * modes, count * modes))
    found = np.full(len(known), np.nan)
    found[known] = ends[:, -1] / np.maximum(ends[:, 0], ends[:, -1] / _SINGULAR)
    return found
