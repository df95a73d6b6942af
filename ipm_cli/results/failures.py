"""A run's `failure` in words, for the terminal, the notes and the figures. This loads no solver."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ipm_cli.config import Config

Failure = dict[str, Any]  # as in a summary

_MOST_FALLBACK = 0.01
_RECOMPUTE = "Use --set scheme.realizability=recompute_moments, which cannot lose realizability"


def when(failure: Failure) -> str:
    """The step that failed, and the time that it would have reached."""
    return f"step {failure['step']}, t = {failure['time']:.6g}"


def where(failure: Failure) -> str:
    """Its cell."""
    place = ", ".join(f"{a} = {failure[a]:.6g}" for a in "xy" if failure.get(a) is not None)
    return f"cell {failure['cell']}, {place}"


def _against_a_filter(config: "Config") -> str:
    return (
        "Set entropy.regularization, for instance to 1e-7"
        + ', or use a filter such as "exp(-0.1*dt*i*(i + 1))" with entropy.delta_u > 0'
        * (not config.equation.module)
        + "."
    )


def explained(failure: Failure, config: "Config") -> tuple[str, str]:
    """The cause, and the remedy."""
    name, by_a_filter = failure.get("quantity"), config.has_unsafe_filter and failure["step"]
    if name and config.scheme.has_moments and not (config.solves_duals or config.limits_moments):
        ipm = "give entropy.formula and " * (
            config.equation.is_typed and not config.entropy.formula
        )
        return (
            f"The stochastic Galerkin polynomial gives an inadmissible {name} at a node.",
            "Use --set scheme.realizability=limit_moments, which draws it toward its mean. Or "
            f"{ipm}use IPM or collocation.",
        )
    if name:
        return (
            f"However short the step, {name} becomes inadmissible at a node.",
            "Check the flux, the source and the boundary values near this place and time.",
        )
    if failure["excess"] > 0:
        if by_a_filter and config.scheme.realizability != "none":
            return (
                "moments.filter has made the moments unrealizable.",
                _against_a_filter(config),
            )
        return (
            "No function within the bounds has the moments of a cell.",
            f"{_RECOMPUTE}, or try a smaller optimizer.tau or a larger entropy.delta_u.",
        )
    if by_a_filter:
        return (
            "No ansatz was found, and moments.filter can make moments unrealizable.",
            _against_a_filter(config),
        )
    remedy = "Raise optimizer.max_iterations, optimizer.tau or entropy.delta_u."
    if config.scheme.realizability == "modified_cfl":
        remedy = f"Raise scheme.gamma or entropy.delta_u. {_RECOMPUTE}."
    cause = "The moments are realizable, but no multipliers were found that meet the stopping test."
    return cause, remedy


def fallback_warnings(config: "Config", share: float) -> list[str]:
    """If cells have kept their node values too often, for lack of a usable ansatz."""
    text = (
        f"In {100 * share:.2g} % of their steps, uncertain cells found no usable ansatz and "
        "kept their node values, which is collocation."
    )
    text += " To close more of them, raise moments.elements."
    if config.has_unsafe_filter:
        text += (
            " If a run without moments.filter has fewer, the filter makes moments unrealizable. "
            + _against_a_filter(config)
        )
    return [text] * (share > (0 if config.has_unsafe_filter else _MOST_FALLBACK))
