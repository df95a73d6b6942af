"""Where the scheme for a typed system is wrong by more than the grid suggests."""

from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.formulas import algebra
from ipm_cli.base.formulas.operations import Tree
from ipm_cli.physics.equation import Formulas
from ipm_cli.physics.typed.checks import States, trees_of

_HALVINGS = 14
_JUMP = 0.01  # of a coefficient's size


def splitting_warnings(formulas: Formulas, states: States, dt: float) -> list[str]:
    """Splitting multiplies the diffusion of a relaxation at the rate k by (kΔt/2) coth(kΔt/2)."""
    if not (formulas.source and states.values["t"].size):
        return []

    def slopes(trees: list[Tree]) -> Floats:
        found = states.of(algebra.jacobian(trees, formulas.unknowns))
        return np.nan_to_num(found, posinf=0, neginf=0)

    rate = np.abs(np.linalg.eigvals(slopes(trees_of(formulas.source)))).max()
    if rate * dt <= 1 or not any(slopes(trees_of(flux)).any() for flux in formulas.fluxes):
        return []
    return [
        f"equation.source acts at the rate {rate:.3g}, which is fast against steps of {dt:.3g}. It "
        "is solved apart from the flux, so what the two do together, such as a diffusion, is off. "
        f"Set time.max_dt = {0.5 / rate:.1g}."
    ]


def jump_warnings(coefficients: Callable[[Values], Floats], a: Values, b: Values) -> list[str]:
    """A change between the points a and b is a jump if it outlasts many halvings of the way."""
    at_a, at_b = coefficients(a), coefficients(b)
    size = np.abs(at_a).max(axis=(*range(at_a.ndim - 2), -1))[:, None] + 1e-300

    def change(first: Floats, second: Floats) -> Floats:
        return np.nan_to_num(np.abs(first - second) / size).max(axis=(-2, -1))[..., None]

    whole = change(at_a, at_b)
    for _ in range(_HALVINGS):
        middle = {axis: (a[axis] + b[axis]) / 2 for axis in a}
        at_middle = coefficients(middle)
        early = change(at_a, at_middle) > change(at_middle, at_b)
        a = {axis: np.where(early, a[axis], middle[axis]) for axis in a}
        b = {axis: np.where(early, middle[axis], b[axis]) for axis in a}
        at_a = np.where(early[..., None], at_a, at_middle)
        at_b = np.where(early[..., None], at_middle, at_b)
    left = change(at_a, at_b)
    if not (jumps := left * (left > np.maximum(_JUMP, 0.25 * whole))).any():
        return []
    place = ", ".join(f"{axis} = {round(a[axis].flat[jumps.argmax()], 4) + 0:g}" for axis in a)
    return [
        f"A coefficient of the flux jumps near {place}. The cells beside a jump can be far off on "
        "any grid, though those farther away converge. Smooth the jump over several cells, or "
        "read no value there."
    ]
