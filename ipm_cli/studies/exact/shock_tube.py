"""Exact cell values of a gas whose initial data are a Riemann problem."""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.config.problem.model import Model
from ipm_cli.grids.line import Grid
from ipm_cli.physics.boundaries import Boundary
from ipm_cli.studies.exact.gas_riemann import Riemann, State
from ipm_cli.studies.exact.jumps import single_jump


def tube_values(
    model: Model, grid: Grid, cells: Ints, xi: Values, time: float, quantity: str
) -> Floats | None:
    """The quantity of each cell's exact average (ρ, ρu, E), which is what the scheme approximates.

    None if the solution on the whole line is not that of the model, or the quantity has no value.
    """
    gamma = model.equation.parameters["gamma"](xi)
    jump = None if model.periodic else single_jump(list(model.given.values()), xi)
    if jump is None:
        return None
    at_rest = {"velocity": np.zeros_like(gamma)}
    left, right = (
        State(**at_rest | dict(zip(model.given, side, strict=True)))
        for side in (jump.left, jump.right)
    )
    if np.min([left.density, left.pressure, right.density, right.pressure, gamma - 1]) <= 0:
        return None  # this far into a tail there is no gas
    riemann = Riemann(left, right, gamma)
    first, last = (jump.position + time * speed for speed in riemann.fronts)
    reached = (first < grid.x_min).any(), (last > grid.x_max).any()
    for end, state, is_reached in zip(model.boundaries, (left, right), reached, strict=True):
        if end.kind != "outflow" and (is_reached or not _keeps(end, state, xi)):
            return None
    edges, west = grid.edges_of(cells)
    averages = riemann.averages(grid.position(edges[:, None] + 0.0) - jump.position, time)
    return _quantity(quantity, gamma, *(values[west] for values in averages))


def _keeps(end: Boundary, state: State, xi: Values) -> bool:
    """Whether a steady end sends no wave into this state."""
    held = {name: formula(xi) for name, formula in end.values.items()}
    if end.kind == "wall" or "density" in held:  # a whole state is at rest unless it says more
        held.setdefault("velocity", np.zeros(1))
    each = ((v, getattr(state, name, np.nan)) for name, v in held.items())  # a tank has none
    return all(np.allclose(given, own, rtol=1e-12, atol=0) for given, own in each)


def _quantity(
    name: str, gamma: Floats, density: Floats, momentum: Floats, energy: Floats
) -> Floats | None:
    """None for the velocity of a vacuum, and for what is made of it."""
    filled = density > 0
    velocity = momentum / np.where(filled, density, 1)
    pressure = (gamma - 1) * (energy - momentum * velocity / 2)
    found = {"density": density, "momentum": momentum, "energy": energy, "pressure": pressure}
    if name in found:
        return found[name]
    if not filled.all():
        return None
    if name == "mach":
        return abs(velocity) / np.sqrt(gamma * pressure / density) if (pressure > 0).all() else None
    return {"velocity": velocity, "speed": abs(velocity)}[name]
