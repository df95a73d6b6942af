"""Values at the two edges of a cell, from the cell averages around it, node by node."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    copysign,
    fma,
    maximum,
    minimum,
    rows,
    select,
)
from ipm_cli.fv.limiters import LIMITERS

_LOBATTO_END_WEIGHT = 1 / 12  # of the four-point rule, which is exact for WENO5's polynomials


@dataclass(frozen=True)
class Reconstruction:
    """`courant` is the largest max|f′| Δt/Δx at which a forward Euler step keeps the bounds."""

    ghosts: int
    courant: float
    usual_integrator: str


RECONSTRUCTIONS = {
    1: Reconstruction(1, 1.0, "euler"),  # Theorem 1 of the paper
    2: Reconstruction(2, 1 / 2, "ssp_multistep"),  # Theorem 2
    5: Reconstruction(3, _LOBATTO_END_WEIGHT, "ssp_rk3"),  # Zhang and Shu (2010)
}


def _switch(first: Callable[..., Any], *others: Callable[..., Any]) -> Any:
    """A compiled function whose first argument picks one of these by its place."""
    own = inlined(first)
    if not others:
        return inlined(lambda _, small, large: own(small, large))
    rest = _switch(*others)
    return inlined(lambda n, small, large: rest(n - 1, small, large) if n else own(small, large))


slope_size = _switch(*LIMITERS.values())


@inlined
def limited_slope(limiter: int, a: Lanes, b: Lanes) -> Lanes:
    """Δx times the slope, from the differences a and b to the two neighbours.

    It is 0 at an extremum and at most 2 min(|a|, |b|), so edges lie between cell averages.
    """
    median = maximum(minimum(a, b), minimum(maximum(a, b), 0.0))
    return copysign(slope_size(limiter, abs(median), maximum(abs(a), abs(b))), median)


@inlined
def edges_between(limiter: int, behind: Lanes, u: Lanes, ahead: Lanes) -> tuple[Lanes, Lanes]:
    """The edges of a cell toward its two neighbours."""
    half = 0.5 * limited_slope(limiter, u - behind, ahead - u)
    return u - half, u + half


@inlined
def linear_edges(limiter: int, u: Rows, row: int) -> tuple[Lanes, Lanes]:
    """The west and east edge of the cell at `u[0]`, whose neighbours lie `row` vectors away."""
    return edges_between(limiter, u[-row], u[0], u[row])


@inlined
def stencil_range(u: Rows, row: int) -> tuple[Lanes, Lanes]:
    """The least and the greatest value of a cell and its two neighbours."""
    return minimum(minimum(u[-row], u[row]), u[0]), maximum(maximum(u[-row], u[row]), u[0])


@kernel
def fill_linear_edges(limiter: int, values: Floats, west: Floats, east: Floats) -> None:
    """`linear_edges` for every row of `values` but the first and the last."""
    row = values.shape[1] // LANES
    for i in range((len(values) - 2) * row):
        rows(west)[i], rows(east)[i] = linear_edges(limiter, rows(values) + (row + i), row)


@inlined
def _roughness(curvature: Lanes, slope: Lanes) -> Lanes:
    """(ε + β)² for Jiang and Shu's smoothness indicator β, with ε = 1e-6."""
    beta = fma(13 / 12 * curvature, curvature, fma(0.25 * slope, slope, 1e-6))
    return beta * beta


@inlined
def _weno_offset(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    """WENO5's edge value less the cell's average, from four differences toward that edge."""
    behind = 0.1 / _roughness(b - a, 3.0 * b - a)
    centred = 0.6 / _roughness(c - b, b + c)
    ahead = 0.3 / _roughness(d - c, 3.0 * c - d)
    weighted = behind * (5.0 * b - 2.0 * a) + centred * (b + 2.0 * c) + ahead * (4.0 * c - d)
    return weighted / (6.0 * (behind + centred + ahead))


@inlined
def weno_edges(u: Rows, row: int, unit: float, lower: float, upper: float) -> tuple[Lanes, Lanes]:
    """WENO5 edges, scaled toward the average until they and the cell's interior keep the bounds.

    Jiang and Shu (1996) with the limiter of Zhang and Shu (2010). `unit` is the size of the data.
    """
    scale = 1 / unit
    a, b = (u[-row] - u[-2 * row]) * scale, (u[0] - u[-row]) * scale
    c, d = (u[row] - u[0]) * scale, (u[2 * row] - u[row]) * scale
    west, east = -unit * _weno_offset(d, c, b, a), unit * _weno_offset(a, b, c, d)
    interior = -_LOBATTO_END_WEIGHT / (1 - 2 * _LOBATTO_END_WEIGHT) * (west + east)
    rise = maximum(maximum(west, east), interior)
    fall = -minimum(minimum(west, east), interior)
    theta = select(rise > 0.0, minimum((upper - u[0]) / rise, 1.0), 1.0)
    theta = select(fall > 0.0, minimum((u[0] - lower) / fall, theta), theta)
    return fma(theta, west, u[0]), fma(theta, east, u[0])
