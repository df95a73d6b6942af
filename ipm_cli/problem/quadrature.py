"""The rule and the basis that a config asks for, or the reason why there are none."""

import math

import numpy as np

from ipm_cli import limits
from ipm_cli.config import Config
from ipm_cli.errors import refuse
from ipm_cli.random_space import rules
from ipm_cli.random_space.basis import Basis, mode_count, multi_indices, orthonormality_error
from ipm_cli.random_space.laws import Law, Samples
from ipm_cli.random_space.space import Variables

_ORTHONORMAL = 1e-10


def basis_size(config: Config) -> int:
    """The number of moments; 0 for a sampling method."""
    if config.scheme.method != "ipm":
        return 0
    moments = config.moments
    modes = mode_count(len(config.random), moments.degree, moments.basis == "tensor")
    if modes > limits.MOMENTS:
        raise refuse(
            "moments.degree",
            moments.degree,
            f"that makes {modes:,} moments, over the limit of {limits.MOMENTS:,}",
            'Lower the degree, or use scheme.method = "monte_carlo".',
        )
    return modes


def node_counts(config: Config, variables: Variables) -> list[int]:
    """The nodes along each axis of the rule. Monte Carlo has one axis, its samples."""
    if config.scheme.method == "monte_carlo":
        return [config.scheme.samples]
    counts = [_points(config, *each) for each in zip(variables.names, variables.laws, strict=True)]
    if math.prod(counts) > limits.NODES:
        raise refuse(
            "moments.points",
            max(counts),
            f"that makes {math.prod(counts):,} nodes in all, over the limit of {limits.NODES:,}",
            'Use fewer points and a lower degree, or scheme.method = "monte_carlo".',
        )
    return counts


def _points(config: Config, name: str, law: Law) -> int:
    degree, asked = config.moments.degree, config.moments.points
    gauss, has_basis = config.moments.quadrature == "gauss", config.scheme.method == "ipm"
    needed = degree + 1 if gauss else 2 * degree + 1
    if has_basis and degree >= law.capacity:
        raise refuse(
            "moments.degree",
            degree,
            f"random.{name} has {law.capacity} distinct values, so only that many polynomials",
            f"Use a degree of at most {law.capacity - 1}.",
        )
    if not gauss and (not law.bounded or isinstance(law, Samples)):
        raise refuse(
            "moments.quadrature",
            "clenshaw_curtis",
            f"this rule needs a density on a bounded interval, which random.{name} does not have",
            'Use "gauss".',
        )
    if asked is None:
        usual = {1: 8 * (degree + 1), 2: 3 * (degree + 1), 3: 2 * degree + 1}
        asked = max(
            needed, int(min(usual.get(len(config.random), degree + 2), law.usual_points(degree)))
        )
    if has_basis and asked < needed:
        raise refuse(
            "moments.points",
            asked,
            f"degree {degree} needs at least {needed} nodes per variable with this rule",
            f"Set moments.points to {needed} or more, or lower moments.degree.",
        )
    # With a node on every measured value the rule is exact, and more nodes do not exist.
    return int(min(asked, law.capacity))


def build_rule(config: Config, variables: Variables) -> rules.Rule:
    """The nodes at which the finite-volume scheme runs."""
    counts = node_counts(config, variables)
    if config.scheme.method == "monte_carlo":
        return rules.sobol(variables.laws, counts[0], config.scheme.seed)
    each = zip(variables.names, variables.laws, counts, strict=True)
    return rules.tensor([_axis(config, *variable) for variable in each])


def _axis(config: Config, name: str, law: Law, count: int) -> rules.Axis:
    gauss = config.moments.quadrature == "gauss"
    try:
        with np.errstate(all="ignore"):
            axis = (rules.gauss if gauss else rules.clenshaw_curtis)(
                law, count, config.moments.degree
            )
        if np.isfinite(axis.nodes).all() and (axis.weights > 1e-280).all():
            return axis
    except np.linalg.LinAlgError:
        pass
    raise refuse(
        "moments.points",
        count,
        f"the {config.moments.quadrature} rule of random.{name} has weights that are not positive",
        "Use fewer points, or a less extreme distribution."
        if gauss
        else 'Use quadrature = "gauss".',
    )


def build_basis(config: Config, variables: Variables, rule: rules.Rule) -> Basis:
    """The basis, checked to be orthonormal on the rule."""
    degree = config.moments.degree
    recurrences = tuple(law.recurrence(degree + 1, degree) for law in variables.laws)
    for name, recurrence, axis in zip(variables.names, recurrences, rule.axes, strict=True):
        carried = degree
        while carried and orthonormality_error(recurrence, axis, carried) > _ORTHONORMAL:
            carried -= 1
        if carried < degree:
            raise refuse(
                "moments.degree",
                degree,
                f"the law of random.{name} cannot carry this degree in double precision",
                f"Use a degree of at most {carried}.",
            )
    modes = multi_indices(len(variables), degree, config.moments.basis == "tensor")
    return Basis(recurrences, np.array([law.frame for law in variables.laws]), modes)
