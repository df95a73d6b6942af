"""What a user should know about a problem before it is solved."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ipm_cli.finite_volume.turning_points import turning_points

if TYPE_CHECKING:
    from ipm_cli.problem.problem import Problem

COARSE_TAU = 1e-4  # of u₊ − u₋


def notes_on(problem: "Problem") -> list[str]:
    """What was decided on the user's behalf, and which settings may mislead."""
    return [*_on_bounds(problem), *_on_scheme(problem), *_on_rule(problem)]


def _on_bounds(problem: "Problem") -> Iterator[str]:
    given = problem.config.entropy
    if problem.data.cut and None in (given.lower, given.upper):
        yield "The data have a long tail in ξ, so the bounds are taken over the nodes."
    if problem.waves.confined:
        yield (
            "The flux has no value or slope at some u within the bounds. Each node takes it over "
            "its own data, by its limit where needed, and as constant beyond."
        )
    elif problem.model.equation.flux.names & problem.quadrature.support.open:
        yield "The flux has a variable with a long tail; its speed is taken over the nodes."


def _on_scheme(problem: "Problem") -> Iterator[str]:
    entropy, scheme = problem.entropy, problem.config.scheme
    if entropy and entropy.width and problem.tau > problem.wanted_tau:
        yield f"τ is {problem.tau:.2g}, since {problem.wanted_tau:.2g} is below round-off."
    if entropy and 0 < COARSE_TAU * entropy.width < problem.tau:
        yield (
            f"optimizer.tau is over {COARSE_TAU:g} of u₊ − u₋, and each step may err by as "
            "much. Left out, it follows the data."
        )
    steepens = (scheme.order, scheme.limiter) == (2, "superbee")
    if steepens and turning_points(problem.waves.equation.slope, problem.xi, *problem.bounds).size:
        yield (
            "The flux is not convex, and superbee may converge to a wrong shock on it. "
            "Compare with another limiter."
        )


def _on_rule(problem: "Problem") -> Iterator[str]:
    config, rule = problem.config, problem.rule
    rarest = min((min(level, 1 - level) for level in config.output.quantiles), default=1.0)
    for index, axis in enumerate(rule.axes):
        name, count = problem.model.variables.names[index], len(axis.nodes)
        degree = problem.basis.degrees[index] if problem.basis else None
        if axis.counted and degree is not None and degree != config.moments.degree:
            yield f"{name} has {count} distinct values; each is a node, and its degree is {degree}."
        elif axis.counted and config.moments.points not in (None, count):
            yield f"{name} has {count} distinct values; each is a node."
        if index in problem.model.used and not axis.counted:
            beyond = max(axis.weights[0], axis.weights[-1]) / 2
            if rarest < beyond:
                yield (
                    f"About {beyond:.1g} of {name} lies beyond its outermost node. No quantile "
                    "passes the values at the nodes, so rarer ones may fall short."
                )
