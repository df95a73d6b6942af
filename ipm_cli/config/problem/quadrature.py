"""The rule and the basis of a layout, and how well they suit the data."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import refuse
from ipm_cli.config import Config
from ipm_cli.config.problem.layout import Layout, Line, basis_shape, default_points, first_samples
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.profiles import USUAL_REACH, Profile, profile
from ipm_cli.probability import rules, sampling
from ipm_cli.probability.basis import Basis, multi_indices, orthonormality_error, polynomials
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.elements import Element, composite, elements_of
from ipm_cli.probability.ranges import Support

TRUSTED = 0.05  # the error in ξ, against the spread of the answer, above which a run warns
_ORTHONORMAL = 1e-10
_FEWEST_FOR_TRAPEZOID = 15


@dataclass(frozen=True)
class Quadrature:
    """A method in ξ. The scheme runs at `points`: the rule's, then those of the design."""

    rule: rules.Rule
    basis: Basis | None
    points: Floats
    support: Support
    design: sampling.PickFreeze | None = None
    warnings: tuple[str, ...] = ()
    elements: tuple[Element, ...] = ()  # if they have the polynomials, in place of `basis`
    adaptive: bool = False  # whether the rule is only the finest of several

    @property
    def modes(self) -> int:
        """The moments of a cell's component."""
        return len(self.basis) if self.basis else sum(len(each.basis) for each in self.elements)

    def alone_at(self, rule: rules.Rule) -> "Quadrature":
        """Plain solves at other points, beyond which no long tail is followed."""
        return Quadrature(rule, None, rule.points, replace(self.support, points=rule.points))


def build_quadrature(config: Config, model: Model, layout: Layout) -> Quadrature:
    """The nodes at which the finite-volume scheme runs. The basis is orthonormal on them."""
    variables, scheme = model.variables, config.scheme
    profiles = {
        axis: profile(model, config.time.span, axis)
        for axis in model.used
        if not isinstance(variables.laws[axis], Discrete)
        and (layout.lines or axis < len(config.random))  # a field's samples are plainly normal
    }
    if layout.lines:
        rule = rules.tensor(
            [_checked_axis(config, line, profiles.get(n)) for n, line in enumerate(layout.lines)]
        )
    else:
        rule = sample_points(config, model, first_samples(config))
    points = (
        layout.design.points(variables.laws, rule.points, scheme.seed)
        if layout.design
        else rule.points
    )
    # Where the variance does not settle, an end without a value is a pole, and is refused as one.
    opened = {axis for axis in layout.singular if profiles[axis].settles}
    opened |= {n for n, axis in enumerate(rule.axes) if axis.scored and n in profiles}
    opened -= {axis for axis in layout.singular if not profiles[axis].settles}
    opened |= {axis for axis, law in enumerate(variables.marginals) if not law.bounded}
    support = Support(variables, rule.points, frozenset(variables.symbols[n] for n in opened))
    basis: Basis | None = None
    elements: tuple[Element, ...] = ()
    if layout.modes and any(axis.cuts for axis in rule.axes):
        count, total, tensor, degrees, whole = basis_shape(config, layout.lines)
        elements = elements_of(
            rule, degrees, lambda caps: multi_indices(count, total, tensor, caps, whole)
        )
    elif layout.modes:
        basis = _basis(config, layout, rule)
    warnings = tuple(_misfits(config, model, rule, profiles))
    return Quadrature(
        rule, basis, points, support, layout.design, warnings, elements, scheme.adaptive
    )


def sample_points(config: Config, model: Model, count: int) -> rules.Rule:
    """The start of a sampling method's sequence."""
    laws, scheme = model.variables.laws, config.scheme
    if scheme.sequences:
        return sampling.sobol(laws, count, scheme.seed, scheme.sequences)
    return sampling.independent(laws, count, scheme.seed)


def finer_rule(config: Config, rule: rules.Rule, model: Model) -> str:
    """The setting that would give a better rule, as advice."""
    laws = [model.variables.laws[axis] for axis in model.used]
    if config.scheme.multilevel:
        return f"Lower scheme.standard_error (now {config.scheme.standard_error:g})"
    if not rule.axes:
        return f"Raise scheme.samples (now {len(rule):,})"
    if config.moments.quadrature == "gauss" and not all(law.bounded for law in laws):
        return "Leave out moments.quadrature, so that the rule suits the law's tails"
    most = max(len(axis.nodes) // (len(axis.cuts) + 1) for axis in rule.axes)
    return f"Raise moments.points (now {most})" + ', or use scheme.method = "monte_carlo"' * (
        len(laws) > 2 or bool(model.variables.copulas)
    )


def _misfits(
    config: Config, model: Model, rule: rules.Rule, profiles: dict[int, Profile]
) -> Iterator[str]:
    """What a few check points would miss: a rare event or a heavy tail that no node sees."""
    for axis, found in profiles.items():
        name, line = model.variables.names[axis], rule.axes[axis] if rule.axes else None
        nodes, weights = (
            (line.nodes, line.weights) if line else (rule.points[:, axis], rule.weights)
        )
        if not found.settles:
            yield (
                f"The variance of the data lies in the farthest tail of {name}, and may be "
                "infinite, so the mean and std depend on where the nodes end. Rely on quantiles, "
                f"or choose a bounded random.{name}.distribution."
            )
        elif not config.scheme.multilevel and (misfit := found.misfit(nodes, weights)) > TRUSTED:
            yield (
                f"The nodes of {name} miss the mean or std of the data by {misfit:.0%} of that "
                f"std. {finer_rule(config, rule, model)}."
            )


def _candidates(config: Config, line: Line, reach: rules.Reach) -> list[Callable[[], rules.Axis]]:
    """The rules for one variable, the best first."""
    law, points, degree = line.law, line.points, line.degree * (config.scheme.has_moments)
    if isinstance(law, Discrete) and line.counted:
        return [partial(rules.counted, law, line.scored)]
    if not line.scored:
        named = config.moments.quadrature == "clenshaw_curtis"
        return [partial(rules.clenshaw_curtis if named else rules.gauss, law, points, line.degree)]
    dense = points >= max(_FEWEST_FOR_TRAPEZOID, 2 * degree + 2) and not isinstance(law, Discrete)
    kinds = [rules.scored_trapezoid] * dense + [rules.scored_gauss]
    return [partial(kind, law, points, reach) for kind in kinds]


def _axis(config: Config, line: Line, reach: rules.Reach, with_basis: bool) -> rules.Axis | None:
    """A rule with positive weights, on which the basis is orthonormal if that is asked for."""
    for build in _candidates(config, line, reach):
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            axis = build()
            if not (np.isfinite(axis.nodes).all() and (axis.weights > 0).all()):
                continue
            if not with_basis:
                return axis
            recurrence = polynomials(line.law, axis, line.degree)
            if orthonormality_error(recurrence, axis, line.degree) <= _ORTHONORMAL:
                return axis
    return None


def _checked_axis(config: Config, line: Line, found: Profile | None) -> rules.Axis:
    moments, has_basis = config.moments, config.scheme.has_moments
    reach = found.reach if found else (-USUAL_REACH, USUAL_REACH)
    if line.elements > 1:
        return composite(line.law, line.elements, line.points, reach if line.scored else None)
    if axis := _axis(config, line, reach, has_basis):
        return axis
    named = moments.quadrature == "clenshaw_curtis"
    if has_basis and (_axis(config, line, reach, False) or not (named or moments.points)):
        for degree in reversed(range(line.degree)):
            lower = replace(
                line, degree=degree, points=default_points(config, line.name, line.law, degree)
            )
            if _axis(config, lower, reach, True):
                raise refuse(
                    "moments.degree",
                    moments.degree,
                    f"the law of random.{line.name} cannot carry this degree in double precision",
                    f"Use a degree of at most {degree}.",
                )
    raise refuse(
        "moments.points",
        line.points,
        f"the {moments.quadrature} rule of random.{line.name} has weights that are not positive",
        'Use quadrature = "gauss".'
        if named
        else "Use fewer points, or a less extreme distribution.",
    )


def _basis(config: Config, layout: Layout, rule: rules.Rule) -> Basis:
    each = list(zip(layout.lines, rule.axes, strict=True))
    return Basis(
        tuple(polynomials(line.law, axis, line.degree) for line, axis in each),
        np.array([(0.0, 1.0) if axis.scored else line.law.frame for line, axis in each]),
        multi_indices(*basis_shape(config, layout.lines)),
        tuple(axis.scored for axis in rule.axes),
    )
