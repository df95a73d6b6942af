"""What Newton's method asks of an entropy. Each kind of entropy has its own version."""

from typing import Any

from ipm_cli.base.compiled.jit import generic
from ipm_cli.base.compiled.lanes import Rows


@generic
def components(entropy: Any) -> int:
    """The number of conserved components."""
    return 1


@generic
def is_barrier(entropy: Any) -> bool:
    """Whether it is a scalar's, whose ansatz may saturate at the ends of its `domain`."""
    return False


@generic
def is_symmetric(entropy: Any) -> bool:
    """About the middle of the bounds."""
    return False


@generic
def domain(entropy: Any) -> tuple[float, float]:
    """Of a scalar's, in v."""
    return 0.0, 1.0


@generic
def may_drift(entropy: Any) -> bool:
    """Whether it needs multipliers of any size."""
    return False


@generic
def ansatz(entropy: Any, states: Rows, count: int, values: Rows, slopes: Rows) -> None:
    """U(Λ) and the lower triangle of ∂U/∂Λ, row by row, at `count` vectors of dual states Λ.

    Each component or entry begins `padded(count)` vectors after the one before. Whatever
    else the entropy needs at each node follows the states.
    """
