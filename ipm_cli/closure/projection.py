"""Between node values and moments, by the plain sums."""

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Rows,
    fma,
    greatest,
    maximum,
    minimum,
    rows,
    select,
    splat,
    total,
)


@shared
def project_rows(projector: Floats, values: Rows, count: int, moments: Rows) -> None:
    """⟨u φ⟩ of `count` rows of node values, one after another; `projector[i, k]` is wₖ φᵢ(ξₖ).

    A row's first value is taken out of its sums, so that a certain state has exactly one moment.
    """
    modes, vectors = len(projector), projector.shape[1] // LANES
    for cell in range(count):
        u = values + cell * vectors
        reference = u[0, 0]
        for mode in range(0, modes, 5):  # five sums at a time; spare ones repeat the last mode
            b, c = min(mode + 1, modes - 1), min(mode + 2, modes - 1)
            d, e = min(mode + 3, modes - 1), min(mode + 4, modes - 1)
            sum_a = sum_b = sum_c = sum_d = sum_e = splat(0.0)
            for i in range(vectors):
                value, weights = u[i] - reference, rows(projector) + i
                sum_a = fma(value, weights[mode * vectors], sum_a)
                sum_b = fma(value, weights[b * vectors], sum_b)
                sum_c = fma(value, weights[c * vectors], sum_c)
                sum_d = fma(value, weights[d * vectors], sum_d)
                sum_e = fma(value, weights[e * vectors], sum_e)
            at = cell * modes
            moments[0, at + mode], moments[0, at + b] = total(sum_a), total(sum_b)
            moments[0, at + c], moments[0, at + d] = total(sum_c), total(sum_d)
            moments[0, at + e] = total(sum_e)
        moments[0, cell * modes] += reference


@kernel
def project(projector: Floats, nodes: Floats, moments: Floats, cells: Ints) -> None:
    """moments ← ⟨u φ⟩ in the listed cells."""
    for cell in cells:
        project_rows(projector, rows(nodes[cell]), 1, rows(moments[cell]))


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


@kernel
def limit_series(moments: Floats, nodes: Floats, cells: Ints, lower: float, upper: float) -> None:
    """Draw each listed cell's series toward its mean, just until its nodes lie within the bounds.

    This is the limiter of Zhang and Shu, as Schlachter and Schneider (2018) use it in ξ.
    """
    vectors = nodes.shape[1] // LANES
    for cell in cells:
        values, mean = rows(nodes[cell]), moments[cell, 0]
        least = most = values[0]
        for i in range(vectors):
            least, most = minimum(least, values[i]), maximum(most, values[i])
        low, high = -greatest(-least), greatest(most)
        if low < lower or high > upper:
            below = (mean - lower) / (mean - low) if low < min(lower, mean) else 1.0
            above = (upper - mean) / (high - mean) if high > max(upper, mean) else 1.0
            share = max(min(below, above), 0.0)
            for mode in range(1, moments.shape[1]):
                moments[cell, mode] *= share
            for i in range(vectors):  # only round-off passes a bound now
                values[i] = minimum(maximum(fma(values[i] - mean, share, mean), lower), upper)
