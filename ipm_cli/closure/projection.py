"""Between node values and moments, by the plain sums."""

from ipm_cli.arrays import Floats, Ints
from ipm_cli.compiled.jit import inlined, kernel
from ipm_cli.compiled.lanes import LANES, Rows, fma, maximum, minimum, rows, select, splat, total


@inlined
def moment(projector: Floats, values: Rows, mode: int) -> float:
    """⟨u φ_mode⟩, where `projector[mode, k]` is wₖ φ_mode(ξₖ).

    The first value is taken out of the sum, so that a certain state has exactly one moment.
    """
    vectors = projector.shape[1] // LANES
    weights, reference, sums = rows(projector) + mode * vectors, values[0, 0], splat(0.0)
    for i in range(vectors):
        sums = fma(values[i] - reference, weights[i], sums)
    return total(sums) + (reference if mode == 0 else 0.0)


@kernel
def project(projector: Floats, nodes: Floats, moments: Floats, cells: Ints) -> None:
    """moments ← ⟨u φ⟩ in the listed cells."""
    for cell in cells:
        values = rows(nodes) + cell * (nodes.shape[1] // LANES)
        for mode in range(moments.shape[1]):
            moments[cell, mode] = moment(projector, values, mode)


@kernel
def sum_series(phi: Floats, moments: Floats, nodes: Floats, cells: Ints) -> None:
    """nodes ← uᵀφ in the listed cells, where `phi[mode, k]` is φ_mode(ξₖ)."""
    vectors = nodes.shape[1] // LANES
    for cell in cells:
        for i in range(vectors):
            value = splat(0.0)
            for mode in range(moments.shape[1]):
                value = fma(rows(phi)[mode * vectors + i], moments[cell, mode], value)
            rows(nodes)[cell * vectors + i] = value


@kernel
def copy_nodes(values: Floats, nodes: Floats, cells: Ints, lower: float, upper: float) -> None:
    """nodes ← values in the listed cells, where round-off alone may not cross a bound.

    A flux such as u^1.5 has no value at −1e-17. Any larger excess is left as it is, to be seen.
    """
    vectors, slack = nodes.shape[1] // LANES, 1e-12 * max(abs(lower), abs(upper))
    for cell in cells:
        for i in range(cell * vectors, (cell + 1) * vectors):
            value = rows(values)[i]
            inside = minimum(maximum(value, lower), upper)
            rows(values)[i] = rows(nodes)[i] = select(abs(value - inside) <= slack, inside, value)
