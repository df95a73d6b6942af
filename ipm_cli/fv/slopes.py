"""The values at the middles of a cell's sides, in the plane."""

from typing import Any

from ipm_cli.base.arrays import Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Rows, fma, item, local_rows, maximum, minimum, select
from ipm_cli.fv.reconstruction import edges_between, slope_size
from ipm_cli.grids.tiles import GRADIENT, TO_NEIGHBOUR, TO_SIDE
from ipm_cli.physics import system

Where = tuple[tuple[Rows, int], int]  # a cell's data with their stride, and the column
Near = tuple[Rows, Rows, Rows, Rows]  # the quantities beyond each side


@inlined
def _along(shape: Rows, column: int, x: Lanes, y: Lanes) -> tuple[Lanes, ...]:
    """The product of a gradient with one vector of each side."""
    return (
        fma(x, shape[0, column], y * shape[0, column + 1]),
        fma(x, shape[1, column], y * shape[1, column + 1]),
        fma(x, shape[2, column], y * shape[2, column + 1]),
        fma(x, shape[3, column], y * shape[3, column + 1]),
    )


@inlined
def _rise_and_fall(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    rise = maximum(maximum(maximum(a, b), maximum(c, d)), 0.0)
    return rise, -minimum(minimum(minimum(a, b), minimum(c, d)), 0.0)


@inlined
def _share(room: tuple[Lanes, Lanes], wanted: tuple[Lanes, Lanes]) -> Lanes:
    """min(1, room/wanted) over rise and fall, with one division."""
    up = (room[0] < wanted[0]) & (
        (room[1] >= wanted[1]) | (room[0] * wanted[1] < room[1] * wanted[0])
    )
    have, need = select(up, room[0], room[1]), select(up, wanted[0], wanted[1])
    return select(have < need, have / need, 1.0)


@inlined
def _limited_gradient(
    limiter: int, shape: Rows, leeway: Lanes, most: Lanes, differences: Any
) -> Any:
    """The increments to the four sides, and the share of the gradient in them, `most` at most.

    ρ is how much of the least-squares gradient's rise and fall the neighbours really have. On a
    line, the two differences would be ρ and 2 − ρ times their mean, and so they go to the limiter.
    That leaves linear data as they are. Last, no side may pass the neighbours (Barth and
    Jespersen, 1989) by more than `leeway` times their range. Linear data do, on skewed triangles.
    """
    (a, b, c, d), g, h = differences, GRADIENT, GRADIENT + 1
    x = fma(a, shape[0, g], b * shape[1, g]) + fma(c, shape[2, g], d * shape[3, g])
    y = fma(a, shape[0, h], b * shape[1, h]) + fma(c, shape[2, h], d * shape[3, h])
    room, steps = _rise_and_fall(a, b, c, d), _along(shape, TO_SIDE, x, y)
    rho = _share(room, _rise_and_fall(*_along(shape, TO_NEIGHBOUR, x, y)))
    kept = minimum(slope_size(limiter, rho, 2.0 - rho), most)
    extra = leeway * (room[0] + room[1])
    kept = minimum(kept, _share((room[0] + extra, room[1] + extra), _rise_and_fall(*steps)))
    return kept * steps[0], kept * steps[1], kept * steps[2], kept * steps[3], kept


@inlined
def _match(physics: Any, own: Rows, firsts: Any, before: Rows, after: Rows, where: Where) -> None:
    """Two opposite sides as a cell on a line, between two values of the first quantity."""
    count, ((data, row), column) = system.reconstructed(physics), where
    line = local_rows() + count
    for k in range(count):
        line[k] = own[k]
    line[-count], line[count] = firsts
    system.match_edges(physics, (before, line, after), count, data, row, column)


@inlined
def along_axis(
    physics: Any, limiter: int, cells: Any, before: Rows, after: Rows, where: Where
) -> None:
    """The line's edges, for the middle one of three pixels in a row."""
    behind, own, ahead = cells
    for k in range(system.reconstructed(physics)):
        before[k], after[k] = edges_between(limiter, behind[k], own[k], ahead[k])
    _match(physics, own, (behind[0], ahead[0]), before, after, where)


@inlined
def fill_pixel(
    physics: Any, limiter: int, own: Rows, near: Near, sides: Rows, stride: int, where: Where
) -> None:
    """sides ← a pixel's quantities at its four sides, each `stride` vectors after the last."""
    along_axis(physics, limiter, (near[0], own, near[2]), sides, sides + 2 * stride, where)
    along_axis(physics, limiter, (near[3], own, near[1]), sides + 3 * stride, sides + stride, where)


@inlined
def stencil_range(own: Rows, near: Near) -> tuple[Lanes, Lanes]:
    """The least and the greatest first quantity of a cell and its neighbours."""
    low = minimum(minimum(near[0][0], near[1][0]), minimum(near[2][0], near[3][0]))
    high = maximum(maximum(near[0][0], near[1][0]), maximum(near[2][0], near[3][0]))
    return minimum(low, own[0]), maximum(high, own[0])


@inlined
def fill_sides(
    physics: Any,
    limiter: int,
    shape: Rows,
    own: Rows,
    near: Near,
    sides: Rows,
    stride: int,
    shares: Rows,
    where: Where,
) -> None:
    """The same for a cell of any shape. `shares` caps each gradient's share, and then holds it."""
    low, high = stencil_range(own, near)
    leeway = system.leeway(physics, low, high)
    for k in range(system.reconstructed(physics)):
        u = own[k]
        if system.only_tilts(physics) and not system.tilt_reads(physics, k):
            sides[k] = sides[stride + k] = sides[2 * stride + k] = sides[3 * stride + k] = u
            continue
        differences = near[0][k] - u, near[1][k] - u, near[2][k] - u, near[3][k] - u
        a, b, c, d, shares[k] = _limited_gradient(limiter, shape, leeway, shares[k], differences)
        sides[k], sides[stride + k] = u + a, u + b
        sides[2 * stride + k], sides[3 * stride + k] = u + c, u + d
    if system.only_tilts(physics):
        for side in range(4):
            system.tilt(physics, sides + side * stride, own)
    else:
        _match(physics, own, (low, high), sides, sides + 2 * stride, where)
        _match(physics, own, (low, high), sides + stride, sides + 3 * stride, where)


@inlined
def sense_shocks(
    physics: Any, triangle: bool, own: Rows, near: Near, sensors: Rows, stride: int
) -> None:
    """alarms ← for each side, how surely a strong shock crosses it rather than lies along it."""
    a, b = system.shock(physics, own, near[0]), system.shock(physics, own, near[1])
    a = maximum(a, system.shock(physics, own, near[2]))
    b = maximum(b, system.shock(physics, own, near[3]))
    if triangle:
        a = b = maximum(a, b)
    sensors[0], sensors[stride], sensors[2 * stride], sensors[3 * stride] = b, a, b, a


@inlined
def neighbours(middles: Rows, size: int, around: Ints, member: int) -> Near:
    """Where the quantities of a cell's four neighbours lie."""
    return (
        middles + item(around, 4 * member) * size,
        middles + item(around, 4 * member + 1) * size,
        middles + item(around, 4 * member + 2) * size,
        middles + item(around, 4 * member + 3) * size,
    )
