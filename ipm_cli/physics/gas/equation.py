"""Euler's equations of an ideal gas, for U = (ρ, ρu, E) with p = (γ − 1)(E − ρu²/2).

In the plane ρv follows as a fourth component, and v as a fourth quantity.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Values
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
    pad_columns,
    padded,
    rows,
    select,
    splat,
    sqrt,
    total,
)
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.physics import system
from ipm_cli.physics.equation import Average, Setup, Spans, System
from ipm_cli.physics.system import PART, STATE, WALL, Framed, hll

_STRONG = 1.5  # the least ratio of pressures across a strong shock
_FLUXES = ("hllc", "hll", "rusanov")
_HLLC, _, _RUSANOV = range(3)
_OUTLET, _RESERVOIR = PART, PART + 1
_LEAST, _MOST = 1e-12, 1e4  # an ansatz's density, over the cell's mean


class Gas(NamedTuple):
    """The physics."""

    gamma: Floats
    flux: int


class PlaneGas(Gas):
    """The same in the plane."""

    __slots__ = ()


@dataclass(frozen=True)
class Equation(System):
    """A gas with the parameter `gamma`."""

    components = reconstructed = 3
    quantities: ClassVar[tuple[str, ...]] = (
        "density",
        "velocity",
        "pressure",
        "momentum",
        "energy",
        "mach",
        "speed",
    )
    remembers, is_a_gas_tube = False, True
    state: ClassVar[tuple[str, ...]] = quantities[:3]
    conserved_names: ClassVar[tuple[str, ...]] = ("density", "momentum", "energy")
    physics: ClassVar[type[Gas]] = Gas
    least: ClassVar = {"gamma": (1, False)} | dict.fromkeys(
        ("density", "pressure", "total_density", "total_pressure"), (0, False)
    )

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        density, pressure = (
            max(spans[name][1], spans.get(f"total_{name}", (0, 0))[1])
            for name in ("density", "pressure")
        )
        speed = max(map(abs, spans.get("velocity", [0])))
        speed += math.sqrt(spans["gamma"][1] * pressure / density)
        found = {
            "density": density,
            "pressure": pressure,
            "energy": density * speed**2,
            "mach": 1.0,
        }
        found |= {"velocity": speed, "speed": speed, "momentum": density * speed}
        return {name: found[name.partition("_")[0]] for name in self.quantities}

    def prepared(self, setup: Setup, time: float) -> tuple[Gas, Floats]:
        gamma = self.parameters["gamma"](setup.xi)
        physics = self.physics(pad_columns(gamma), _FLUXES.index(setup.numerical_flux))
        return physics, np.zeros((len(setup.cells), 0, len(gamma)))

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        energy = average("pressure") / (self.parameters["gamma"](xi) - 1)
        momenta = []
        for name in self.state[1::2]:
            momenta.append(average("density", name) if name in given else 0 * energy)
            energy = energy + average("density", name, name) / 2 if name in given else energy
        return [average("density"), momenta[0], energy, *momenta[1:]]

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        if "total_pressure" in given:
            return _RESERVOIR, ["total_density", None, "total_pressure"]
        return (_OUTLET, ["pressure"]) if given == {"pressure"} else super().rule(given)

    def notes(self, ends: Iterable[Mapping[str, Formula]], spans: Spans) -> list[str]:
        """Upwind fluxes damp at the speed of sound, however slow the flow is."""
        (low, high), tank = spans["pressure"], spans.get("total_pressure", (0, 0))[1]
        speed, density = max(map(abs, spans.get("velocity", [0]))), spans["density"][1]
        driven = 2 * (max(high, tank) - low) / density
        mach = math.sqrt(max(speed**2, driven) * density / (spans["gamma"][0] * low))
        return [
            f"The flow is at about Mach {mach:.1g}. Below Mach 0.1 the flux damps much of the "
            "motion, and of vortices most of all. Compare with a finer grid at scheme.order = 2."
        ] * bool((speed or tank) and mach < 0.1)

    def misuse(self, given: Mapping[str, Formula], steady: bool) -> tuple[str, str] | None:
        motion = self.state[1::2]
        outward = " + ".join(f"{name}*n{axis}" for name, axis in zip(motion, "xy", strict=False))
        entering = f"mach*max(-({outward}), 0)/max(speed, 1e-300)"
        remedy = "For an inlet from a tank, give { total_pressure = …, total_density = … }."
        if given.keys() == {"pressure"}:
            return entering, f"gas enters through this outlet, with no density of its own. {remedy}"
        if steady and "density" in given and all(given[n].tree == 0 for n in motion if n in given):
            return (
                entering,
                f"gas enters from a far field at rest, far below its pressure. {remedy}",
            )
        return None


class InPlane(Equation):
    """The same in the plane."""

    components = reconstructed = 4
    state = ("density", "velocity_x", "pressure", "velocity_y")
    quantities = (*state, "momentum_x", "energy", "momentum_y", "mach", "speed")
    conserved_names = ("density", "momentum_x", "energy", "momentum_y")
    physics, is_a_gas_tube = PlaneGas, False


system.planar.version(PlaneGas)(lambda physics: True)
system.reconstructed.version(Gas)(lambda physics: 3 + system.planar(physics))
system.kinds.version(Gas)(lambda physics, count: 0)
components.version(Gas)(lambda gas: 3 + system.planar(gas))


@system.to_primitive.version(Gas)
def _to_primitive(gas: Gas, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    gamma, density, momentum, energy = rows(gas.gamma)[column], u[0], u[row], u[2 * row]
    volume = 1.0 / density
    velocity = momentum * volume
    heat, speed = energy - 0.5 * momentum * velocity, abs(velocity)
    if system.planar(gas):
        out[3 * row], out[6 * row] = u[3 * row] * volume, u[3 * row]
        heat -= 0.5 * u[3 * row] * out[3 * row]
        speed = sqrt(velocity * velocity + out[3 * row] * out[3 * row])
    pressure = (gamma - 1.0) * heat
    sound = sqrt(gamma * pressure * volume)
    conserved, derived = out + components(gas) * row, out + system.basic(gas) * row
    out[0], out[row], out[2 * row] = density, velocity, pressure
    conserved[0], conserved[row], derived[0], derived[row] = momentum, energy, speed / sound, speed
    return system.admitted(speed + sound, minimum(density, pressure))


@system.is_admissible.version(Gas)
def _is_admissible(gas: Gas, u: Rows, data: Rows, column: int) -> Mask:
    heat = u[0] * u[2]
    return (
        (u[0] > 0.0) & (0.5 * (u[1] * u[1] + u[3] * u[3]) < (1 - 1e-15) * heat) & (heat < math.inf)
    )


@inlined
def _limit_edges(cell: Any, at: int, most: Lanes) -> None:
    west, middle, east = cell
    west[at] = minimum(maximum(west[at], middle[at] - most), middle[at] + most)
    east[at] = minimum(maximum(east[at], middle[at] - most), middle[at] + most)


@system.match_edges.version(Gas)
def _match_edges(gas: Gas, cell: Any, slot: int, row: int, column: int) -> None:
    """With these limits the cell is a mean of its edges and of an admissible state.

    Then a short step stays admissible (Zhang and Shu, 2010). Resolved flow does not meet them.
    """
    density, pressure = cell[1][0], cell[1][2 * row]
    _limit_edges(cell, 0, 0.5 * density)
    squared = pressure / ((rows(gas.gamma)[column] - 1.0) * density)
    most = sqrt(0.5 * squared if system.planar(gas) else squared)
    _limit_edges(cell, row, most)
    if system.planar(gas):
        _limit_edges(cell, 3 * row, most)
    _limit_edges(cell, 2 * row, 0.5 * pressure)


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
    s_a, s_b = minimum(a[1] - c_a, b[1] - c_b), maximum(a[1] + c_a, b[1] + c_b)
    m_a, m_b = a[0] * (s_a - a[1]), b[0] * (s_b - b[1])
    contact = (b[2] - a[2] + m_a * a[1] - m_b * b[1]) / (m_a - m_b)
    on_left = contact >= 0.0
    density, u = select(on_left, a[0], b[0]), select(on_left, a[1], b[1])
    p, v = select(on_left, a[2], b[2]), select(on_left, a[3], b[3])
    wave = select(on_left, s_a, s_b)
    state, flux = _conserved_and_flux(gas, gamma, (density, u, p, v))
    share = (wave - u) * (1.0 / (wave - contact))  # the star density over this side's
    energy = share * (state[2] + density * (contact - u) * contact) + p * (contact - u) * (
        1.0 / (wave - contact)
    )
    star, crossing = share * density, select(on_left, minimum(s_a, 0.0), maximum(s_b, 0.0))
    return (
        flux[0] + crossing * (star - state[0]),
        flux[1] + crossing * (star * contact - state[1]),
        flux[2] + crossing * (energy - state[2]),
        flux[3] + crossing * (star * v - state[3]),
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
    gas: Gas,
    left: Rows,
    right: Rows,
    data: Rows,
    shock_sensor: Lanes,
    out: Rows,
    row: int,
    column: int,
) -> Any:
    """Where a shock crosses a face, HLLC would let it break up (Quirk, 1994), so HLL takes over."""
    gamma, count = rows(gas.gamma)[column], components(gas)
    a = left[0], left[row], left[2 * row], left[(count - 1) * row]
    b = right[0], right[row], right[2 * row], right[(count - 1) * row]
    c_a, c_b = sqrt(gamma * a[2] / a[0]), sqrt(gamma * b[2] / b[0])
    slow, fast = system.wave_speeds(gas.flux == _RUSANOV, a[1], c_a, b[1], c_b)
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
    out[(count - 1) * row] = f[3]  # on a line, the next statement overwrites this
    out[0], out[row], out[2 * row] = f[0], f[1], f[2]
    for k in range(count):
        out[(count + k) * row] = out[k * row]
    return maximum(-slow, fast)


@system.shock.version(Gas)
def _shock(gas: Gas, own: Rows, other: Rows) -> Lanes:
    """It rises with the ratio of the two pressures, from `_STRONG` on, and is 1 at a half more."""
    low, high = minimum(own[2], other[2]), maximum(own[2], other[2])
    if not bits(high > _STRONG * low):
        return splat(0.0)
    return select(high > _STRONG * low, minimum(2.0 * (high / low - _STRONG), 1.0), 0.0)


@system.outer_state.version(Gas)
def _outer_state(
    gas: Gas, rule: int, outward: float, given: Rows, inner: Rows, out: Rows, row: int, column: int
) -> None:
    if rule == WALL:
        out[row] = -inner[row]
    elif rule == STATE:
        for k in range(components(gas)):
            out[k * row] = given[k * row]
    elif rule == _OUTLET:
        # The entropy and the leaving wave's Riemann invariant stay. Supersonic flow feels only a
        # pressure above that behind a standing shock, and then by the Rankine–Hugoniot conditions.
        gamma, density, u, p = rows(gas.gamma)[column], inner[0], inner[row], inner[2 * row]
        sound = sqrt(gamma * p / density)
        ahead = (gamma + 1.0) * given[0] + (gamma - 1.0) * p  # 2ρw², for a shock of speed w
        shock = (outward * u >= sound) & (ahead > 2.0 * density * u * u)
        pressure = select((outward * u < sound) | shock, given[0], p)
        compressed = density * ahead / ((gamma - 1.0) * given[0] + (gamma + 1.0) * p)
        outer = select(shock, compressed, density * exp(log(pressure / p) / gamma))
        change = 2.0 * (sound - sqrt(gamma * pressure / outer)) / (gamma - 1.0)
        change = select(shock, (p - pressure) * sqrt(2.0 / (density * ahead)), change)
        out[0], out[row], out[2 * row] = outer, u + outward * change, pressure
    elif rule == _RESERVOIR:
        # It has expanded from rest to the speed inside, at most to Mach 1, and enters head-on.
        gamma, leaving = rows(gas.gamma)[column], outward * inner[row]
        squared = gamma * given[2 * row] / given[0]
        speed = minimum(maximum(-leaving, 0.0), sqrt(2.0 * squared / (gamma + 1.0)))
        cooling = 1.0 - 0.5 * (gamma - 1.0) * speed * speed / squared
        thinning = exp(log(cooling) / (gamma - 1.0))
        out[0], out[2 * row] = given[0] * thinning, given[2 * row] * thinning * cooling
        out[row] = outward * maximum(leaving, -speed)
        if system.planar(gas):
            out[3 * row] = splat(0.0)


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
            maximum(heat, 0.5 * squares / u[i] - u[2 * row + i]),
        )
    out[0] = splat(math.sqrt(greatest(density) * greatest(heat)))
    out[0, 0], out[0, 2] = -greatest(density), -greatest(heat)


@inlined
def _shift(u: Rows, row: int, momentum: int, drift: float) -> None:
    """Add a velocity along one direction to a state."""
    before = u[momentum * row]
    u[momentum * row] = before + drift * u[0]
    u[2 * row] += 0.5 * drift * (before + u[momentum * row])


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
        heat += cell.weights[i] * (rows(gas.gamma)[i] - 1.0) * scaled[2 * row + i]
    pressure = cell.frame[0, 2] = total(heat)
    impedance = cell.frame[0, 4] = math.sqrt(density) * math.sqrt(pressure)
    for k in range(count):
        factor = 1 / (impedance if k % 2 else pressure if k else density)
        for i in range(k * row, (k + 1) * row):
            scaled[i] *= factor
    return pressure > 0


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
        usable &= 0.5 * squares < (1 - _LEAST) * u[2 * row + i] * u[i]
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
