"""The compiled half of a gas: its flux and its closure."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.elementary import exp, log
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    greatest,
    maximum,
    minimum,
    padded,
    rows,
    select,
    splat,
    sqrt,
    total,
)
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.physics import system
from ipm_cli.physics.system import Framed, hll

DENSITY, VELOCITY, PRESSURE, TANGENTIAL = range(4)  # the places of the quantities
MACH, SPEED = range(2)  # after the basic ones
MOMENTUM, ENERGY, SIDEWAYS = range(1, 4)  # the components that follow the density

_STRONG = 1.5  # the least ratio of pressures across a strong shock
FLUXES = ("hllc", "hll", "rusanov")
_HLLC, _, _RUSANOV = range(3)
_LEAST, _MOST = 1e-12, 1e4  # an ansatz's density, over the cell's mean


class Gas(NamedTuple):
    """The physics."""

    gamma: Floats
    flux: int


class PlaneGas(Gas):
    """The same in the plane."""

    __slots__ = ()


system.planar.version(PlaneGas)(lambda physics: True)
system.reconstructed.version(Gas)(lambda physics: 3 + system.planar(physics))
system.kinds.version(Gas)(lambda physics, count: 0)
components.version(Gas)(lambda gas: 3 + system.planar(gas))


@system.to_primitive.version(Gas)
def _to_primitive(gas: Gas, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    density, momentum, energy = u[DENSITY], u[MOMENTUM * row], u[ENERGY * row]
    gamma, volume = rows(gas.gamma)[column], 1.0 / density
    # The components after the density follow the primitive quantities.
    conserved, derived = out + (components(gas) - 1) * row, out + system.basic(gas) * row
    velocity = momentum * volume
    heat, speed = energy - 0.5 * momentum * velocity, abs(velocity)
    if system.planar(gas):
        sideways = conserved[SIDEWAYS * row] = u[SIDEWAYS * row]
        along = out[TANGENTIAL * row] = sideways * volume
        heat -= 0.5 * sideways * along
        speed = sqrt(velocity * velocity + along * along)
    pressure = (gamma - 1.0) * heat
    sound = sqrt(gamma * pressure * volume)
    out[DENSITY], out[VELOCITY * row], out[PRESSURE * row] = density, velocity, pressure
    conserved[MOMENTUM * row], conserved[ENERGY * row] = momentum, energy
    derived[MACH], derived[SPEED * row] = speed / sound, speed
    return system.admitted(speed + sound, minimum(density, pressure))


@system.is_admissible.version(Gas)
def _is_admissible(gas: Gas, u: Rows, data: Rows, column: int) -> Mask:
    product, squares = u[DENSITY] * u[ENERGY], u[MOMENTUM] * u[MOMENTUM] + u[SIDEWAYS] * u[SIDEWAYS]
    return (u[DENSITY] > 0.0) & (0.5 * squares < (1 - 1e-15) * product) & (product < math.inf)


@inlined
def _limit_edges(cell: Any, at: int, most: Lanes) -> None:
    west, middle, east = cell
    west[at] = minimum(maximum(west[at], middle[at] - most), middle[at] + most)
    east[at] = minimum(maximum(east[at], middle[at] - most), middle[at] + most)


@system.match_edges.version(Gas)
def _match_edges(gas: Gas, cell: Any, slot: int, data: Rows, row: int, column: int) -> None:
    """With these limits the cell is a mean of its edges and of an admissible state.

    Then a short step stays admissible (Zhang and Shu, 2010). Resolved flow does not meet them.
    """
    density, pressure = cell[1][DENSITY], cell[1][PRESSURE]
    _limit_edges(cell, DENSITY, 0.5 * density)
    squared = pressure / ((rows(gas.gamma)[column] - 1.0) * density)
    most = sqrt(0.5 * squared if system.planar(gas) else squared)
    _limit_edges(cell, VELOCITY, most)
    if system.planar(gas):
        _limit_edges(cell, TANGENTIAL, most)
    _limit_edges(cell, PRESSURE, 0.5 * pressure)


@inlined
def _conserved_and_flux(gas: Gas, gamma: Lanes, state: Any) -> tuple[Any, Any]:
    density, u, p, v = state
    momentum = density * u
    energy = p * (1.0 / (gamma - 1.0)) + 0.5 * momentum * u
    if system.planar(gas):
        energy += 0.5 * density * v * v
    flux = momentum, momentum * u + p, (energy + p) * u, momentum * v
    return (density, momentum, energy, density * v), flux


@inlined
def _hllc(gas: Gas, gamma: Lanes, a: Any, b: Any, c_a: Lanes, c_b: Lanes) -> Any:
    """Toro, Spruce and Speares (1994): by the state on the face's side of the contact."""
    s_a, s_b = (
        minimum(a[VELOCITY] - c_a, b[VELOCITY] - c_b),
        maximum(a[VELOCITY] + c_a, b[VELOCITY] + c_b),
    )
    m_a, m_b = a[DENSITY] * (s_a - a[VELOCITY]), b[DENSITY] * (s_b - b[VELOCITY])
    contact = (b[PRESSURE] - a[PRESSURE] + m_a * a[VELOCITY] - m_b * b[VELOCITY]) / (m_a - m_b)
    on_left = contact >= 0.0
    density, u = select(on_left, a[DENSITY], b[DENSITY]), select(on_left, a[VELOCITY], b[VELOCITY])
    p, v = select(on_left, a[PRESSURE], b[PRESSURE]), select(on_left, a[TANGENTIAL], b[TANGENTIAL])
    wave = select(on_left, s_a, s_b)
    state, flux = _conserved_and_flux(gas, gamma, (density, u, p, v))
    share = (wave - u) * (1.0 / (wave - contact))  # the star density over this side's
    energy = share * (state[ENERGY] + density * (contact - u) * contact) + p * (contact - u) * (
        1.0 / (wave - contact)
    )
    star, crossing = share * density, select(on_left, minimum(s_a, 0.0), maximum(s_b, 0.0))
    return (
        flux[DENSITY] + crossing * (star - state[DENSITY]),
        flux[MOMENTUM] + crossing * (star * contact - state[MOMENTUM]),
        flux[ENERGY] + crossing * (energy - state[ENERGY]),
        flux[SIDEWAYS] + crossing * (star * v - state[SIDEWAYS]),
    )


@inlined
def _blended(f: Any, g: Any, share: Lanes) -> Any:
    return (
        f[0] + share * (g[0] - f[0]),
        f[1] + share * (g[1] - f[1]),
        f[2] + share * (g[2] - f[2]),
        f[3] + share * (g[3] - f[3]),
    )


@system.face_flux.version(Gas)
def _face_flux(
    gas: Gas, left: Rows, right: Rows, data: Rows, shock_sensor: Lanes, out: Rows, column: int
) -> Any:
    """Where a shock crosses a face, HLLC would let it break up (Quirk, 1994), so HLL takes over."""
    gamma, count = rows(gas.gamma)[column], components(gas)
    a = left[DENSITY], left[VELOCITY], left[PRESSURE], left[count - 1]
    b = right[DENSITY], right[VELOCITY], right[PRESSURE], right[count - 1]
    c_a, c_b = sqrt(gamma * a[PRESSURE] / a[DENSITY]), sqrt(gamma * b[PRESSURE] / b[DENSITY])
    slow, fast = system.wave_speeds(gas.flux == _RUSANOV, a[VELOCITY], c_a, b[VELOCITY], c_b)
    sharp = gas.flux == _HLLC
    f = _hllc(gas, gamma, a, b, c_a, c_b) if sharp else a
    if not sharp or bits(shock_sensor > 0.0):
        (a, f_a), (b, f_b) = _conserved_and_flux(gas, gamma, a), _conserved_and_flux(gas, gamma, b)
        g = (
            hll(slow, fast, a[0], b[0], f_a[0], f_b[0]),
            hll(slow, fast, a[1], b[1], f_a[1], f_b[1]),
            hll(slow, fast, a[2], b[2], f_a[2], f_b[2]),
            hll(slow, fast, a[3], b[3], f_a[3], f_b[3]),
        )
        f = _blended(f, g, shock_sensor) if sharp else g
    out[count - 1] = f[SIDEWAYS]  # on a line, the next statement overwrites this
    out[DENSITY], out[MOMENTUM], out[ENERGY] = f[DENSITY], f[MOMENTUM], f[ENERGY]
    for k in range(count):
        out[count + k] = out[k]
    return maximum(-slow, fast)


@system.shock.version(Gas)
def _shock(gas: Gas, own: Rows, other: Rows) -> Lanes:
    """It rises with the ratio of the two pressures, from `_STRONG` on, and is 1 at a half more."""
    low, high = minimum(own[PRESSURE], other[PRESSURE]), maximum(own[PRESSURE], other[PRESSURE])
    if not bits(high > _STRONG * low):
        return splat(0.0)
    return select(high > _STRONG * low, minimum(2.0 * (high / low - _STRONG), 1.0), 0.0)


@system.scales.version(Gas)
def _scales(gas: Gas, u: Rows, row: int, column: int, unit: float, out: Rows) -> None:
    """The cell's least density and heat, so that what is missed cannot make either negative."""
    density = heat = splat(-math.inf)
    for i in range(row):
        squares = splat(0.0)
        for k in range(1, components(gas), 2):
            squares += u[k * row + i] * u[k * row + i]
        density, heat = (
            maximum(density, -u[i]),
            maximum(heat, 0.5 * squares / u[i] - u[ENERGY * row + i]),
        )
    out[0] = splat(math.sqrt(greatest(density) * greatest(heat)))
    out[0, 0], out[0, 2] = -greatest(density), -greatest(heat)


@inlined
def _shift(u: Rows, row: int, momentum: int, drift: float) -> None:
    """Add a velocity along one direction to a state."""
    before = u[momentum * row]
    u[momentum * row] = before + drift * u[0]
    u[ENERGY * row] += 0.5 * drift * (before + u[momentum * row])


@system.to_frame.version(Gas)
def _to_frame(gas: Gas, cell: Framed, row: int) -> bool:
    """Units in which the mean state is at rest with ρ = p = 1, whatever its Mach number."""
    scaled, count, heat = cell.scaled, components(gas), splat(0.0)
    density = cell.frame[0, 0] = system.mean(cell, 0, row)
    for i in range(count * row):
        scaled[i] = cell.state[i]
    for k in range(1, count, 2):
        drift = cell.frame[0, k] = system.mean(cell, k, row) / density
        for i in range(row):
            _shift(scaled + i, row, k, -drift)
    for i in range(row):
        heat += cell.weights[i] * (rows(gas.gamma)[i] - 1.0) * scaled[ENERGY * row + i]
    pressure = cell.frame[0, 2] = total(heat)
    impedance = cell.frame[0, 4] = math.sqrt(density) * math.sqrt(pressure)
    for k in range(count):
        factor = 1 / (impedance if k % 2 else pressure if k else density)
        for i in range(k * row, (k + 1) * row):
            scaled[i] *= factor
    return pressure > 0


@system.changes_to_frame.version(Gas)
def _changes_to_frame(gas: Gas, cell: Framed, row: int, changes: Rows) -> float:
    for k in range(1, components(gas), 2):
        _shift(changes, 1, k, -cell.frame[0, k])
    for k in range(components(gas)):
        changes[k] /= cell.frame[0, 4 if k % 2 else k]
    return cell.frame[0, 0]


@system.from_frame.version(Gas)
def _from_frame(gas: Gas, cell: Framed, row: int) -> bool:
    """An ansatz is of no use if it is lost in round-off at a node, or piles up at a rare one."""
    scaled, u, count, usable = cell.scaled, cell.state, components(gas), splat(0.0) == 0.0
    for i in range(row):
        for k in range(count):
            u[k * row + i] = cell.frame[0, 4 if k % 2 else k] * scaled[k * row + i]
        squares = splat(0.0)
        for k in range(1, count, 2):
            _shift(u + i, row, k, cell.frame[0, k])
            squares += u[k * row + i] * u[k * row + i]
        usable &= (scaled[i] > _LEAST) & (scaled[i] < _MOST)
        usable &= 0.5 * squares < (1 - _LEAST) * u[ENERGY * row + i] * u[i]
    return not bits(~usable)


@ansatz.version(Gas)
def _ansatz(gas: Gas, states: Rows, count: int, values: Rows, slopes: Rows) -> None:
    """For the entropy −ρ ln(p/ρ^γ)/(γ − 1), with Λ counted from that of ρ = p = 1 at rest.

    With β = ρ/p = 1 − Λ₃: u = Λ₂/β and ln ρ = Λ₁ + Λ₂u/2 − ln β/(γ − 1). NaN unless β > 0.
    """
    n = padded(count)
    for k in range(count):
        lost, beta = 1 / (gas.gamma[k] - 1), 1.0 - states[2 * n + k]
        temperature = 1.0 / beta
        u = states[n + k] * temperature
        exponent, squares, v = states[k] + 0.5 * states[n + k] * u, u * u, splat(0.0)
        if system.planar(gas):
            v = states[3 * n + k] * temperature
            exponent, squares = exponent + 0.5 * states[3 * n + k] * v, squares + v * v
        density = exp(exponent - lost * log(beta))
        p, momentum = density * temperature, density * u
        energy = lost * p + 0.5 * density * squares
        enthalpy = (1 + lost) * temperature + 0.5 * squares
        values[k], values[n + k], values[2 * n + k] = density, momentum, energy
        slopes[k], slopes[n + k], slopes[2 * n + k] = density, momentum, momentum * u + p
        slopes[3 * n + k], slopes[4 * n + k] = energy, momentum * enthalpy
        slopes[5 * n + k] = density * enthalpy * enthalpy - (1 + lost) * p * temperature
        if system.planar(gas):
            values[3 * n + k] = slopes[6 * n + k] = sideways = density * v
            slopes[7 * n + k], slopes[8 * n + k] = sideways * u, sideways * enthalpy
            slopes[9 * n + k] = sideways * v + p
