"""The rule and the basis that a config asks for, or the reason why there are none."""

import math
from contextlib import suppress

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
    for name, law in zip(variables.names, variables.laws, strict=True):
        _check_request(config, name, law)
    counts = [_points(config, law, config.moments.degree) for law in variables.laws]
    if math.prod(counts) > limits.NODES:
        raise refuse(
            "moments.points",
            max(counts),
            f"that makes {math.prod(counts):,} nodes in all, over the limit of {limits.NODES:,}",
            'Use fewer points and a lower degree, or scheme.method = "monte_carlo".',
        )
    return counts


def _fewest_points(config: Config, degree: int) -> int:
    return degree + 1 if config.moments.quadrature == "gauss" else 2 * degree + 1


def _points(config: Config, law: Law, degree: int) -> int:
    usual = {1: 8 * (degree + 1), 2: 3 * (degree + 1), 3: 2 * degree + 1}
    unasked = min(usual.get(len(config.random), degree + 2), law.usual_points(degree))
    count = config.moments.points or max(_fewest_points(config, degree), unasked)
    # With a node on every measured value the rule is exact, and more nodes do not exist.
    return int(min(count, law.capacity))


def _check_request(config: Config, name: str, law: Law) -> None:
    degree, asked = config.moments.degree, config.moments.points
    gauss, has_basis = config.moments.quadrature == "gauss", config.scheme.method == "ipm"
    needed = _fewest_points(config, degree)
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
    if has_basis and asked and asked < needed:
        raise refuse(
            "moments.points",
            asked,
            f"degree {degree} needs at least {needed} nodes per variable with this rule",
            f"Set moments.points to {needed} or more, or lower moments.degree.",
        )


def build_rule(config: Config, variables: Variables) -> rules.Rule:
    """The nodes at which the finite-volume scheme runs. The basis is orthonormal on them."""
    if config.scheme.method == "monte_carlo":
        return rules.sobol(variables.laws, config.scheme.samples, config.scheme.seed)
    each = zip(variables.names, variables.laws, strict=True)
    return rules.tensor([_checked_axis(config, name, law) for name, law in each])


def _axis(config: Config, law: Law, degree: int) -> rules.Axis | None:
    """The rule for one variable at a degree, unless it has a weight that is not positive."""
    rule = rules.gauss if config.moments.quadrature == "gauss" else rules.clenshaw_curtis
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        axis = rule(law, _points(config, law, degree), degree)
        if np.isfinite(axis.nodes).all() and (axis.weights > 1e-280).all():
            return axis
    return None


def _carries(law: Law, axis: rules.Axis, degree: int) -> bool:
    return orthonormality_error(law.recurrence(degree + 1, degree), axis, degree) <= _ORTHONORMAL


def _checked_axis(config: Config, name: str, law: Law) -> rules.Axis:
    moments, has_basis = config.moments, config.scheme.method == "ipm"
    axis, gauss = _axis(config, law, moments.degree), moments.quadrature == "gauss"
    if axis and (not has_basis or _carries(law, axis, moments.degree)):
        return axis
    if axis or (gauss and has_basis and not moments.points):
        for degree in reversed(range(moments.degree)):
            if (axis := _axis(config, law, degree)) and _carries(law, axis, degree):
                raise refuse(
                    "moments.degree",
                    moments.degree,
                    f"the law of random.{name} cannot carry this degree in double precision",
                    f"Use a degree of at most {degree}.",
                )
    raise refuse(
        "moments.points",
        _points(config, law, moments.degree),
        f"the {moments.quadrature} rule of random.{name} has weights that are not positive",
        "Use fewer points, or a less extreme distribution."
        if gauss
        else 'Use quadrature = "gauss".',
    )


def build_basis(config: Config, variables: Variables) -> Basis:
    """The orthonormal polynomials of the variables, up to the degree asked for."""
    degree = config.moments.degree
    recurrences = tuple(law.recurrence(degree + 1, degree) for law in variables.laws)
    modes = multi_indices(len(variables), degree, config.moments.basis == "tensor")
    return Basis(recurrences, np.array([law.frame for law in variables.laws]), modes)
