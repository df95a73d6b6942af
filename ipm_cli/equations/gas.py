"""Euler's equations of an ideal gas, for U = (ρ, ρu, E) with p = (γ − 1)(E − ρu²/2)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.closure.ansatz import ansatz, components
from ipm_cli.compiled.elementary import exp, log
from ipm_cli.compiled.jit import inlined
from ipm_cli.compiled.lanes import (
    Lanes,
    Rows,
    bits,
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
from ipm_cli.equations import system
from ipm_cli.equations.system import PART, STATE, WALL, Average, Framed, Setup, Spans, hll
from ipm_cli.random_space.space import Values

_FLUXES = ("hllc", "hll", "rusanov")
_HLLC, _, _RUSANOV = range(3)
_LEAST, _MOST = 1e-12, 1e4  # an ansatz's density, over the cell's mean


class Gas(NamedTuple):
    """The physics."""

    gamma: Floats
    flux: int


@dataclass(frozen=True)
class Equation(system.System):
    """A gas with the parameter `gamma`."""

    components = reconstructed = 3
    quantities = ("density", "velocity", "pressure", "momentum", "energy", "mach", "speed")
    least: ClassVar = {"density": (0, False), "pressure": (0, False), "gamma": (1, False)}

    def sizes(self, spans: Spans, end: float) -> dict[str, float]:
        density, pressure = spans["density"][1], spans["pressure"][1]
        speed = max(map(abs, spans.get("velocity", [0])))
        speed += math.sqrt(spans["gamma"][1] * pressure / density)
        found = density, speed, pressure, density * speed, density * speed**2, 1.0, speed
        return dict(zip(self.quantities, found, strict=True))

    def prepared(self, setup: Setup, time: float) -> tuple[Gas, Floats]:
        gamma = self.parameters["gamma"](setup.xi)
        physics = Gas(pad_columns(gamma), _FLUXES.index(setup.numerical_flux))
        return physics, np.zeros((len(setup.cells), 0, len(gamma)))

    def conserved(
        self, average: Average, given: set[str], xi: Values, data: Floats
    ) -> list[Floats]:
        energy = average("pressure") / (self.parameters["gamma"](xi) - 1)
        if "velocity" not in given:
            return [average("density"), 0 * energy, energy]
        kinetic = average("density", "velocity", "velocity") / 2
        return [average("density"), average("density", "velocity"), energy + kinetic]

    def rule(self, given: set[str]) -> tuple[int, list[str | None]]:
        return (PART, ["pressure"]) if given == {"pressure"} else super().rule(given)


@system.measure.version(Gas)
def _measure(gas: Gas, u: Rows, data: Rows, out: Rows, row: int, column: int) -> Lanes:
    gamma, density, momentum, energy = rows(gas.gamma)[column], u[0], u[row], u[2 * row]
    volume = 1.0 / density
    velocity = momentum * volume
    pressure = (gamma - 1.0) * (energy - 0.5 * momentum * velocity)
    sound = sqrt(gamma * pressure * volume)
    out[0], out[row], out[2 * row], out[3 * row] = density, velocity, pressure, momentum
    out[4 * row], out[5 * row], out[6 * row] = energy, abs(velocity) / sound, abs(velocity)
    return system.admitted(abs(velocity) + sound, minimum(density, pressure))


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
    _limit_edges(cell, row, sqrt(pressure / ((rows(gas.gamma)[column] - 1.0) * density)))
    _limit_edges(cell, 2 * row, 0.5 * pressure)


@inlined
def _conserved_and_flux(gamma: Lanes, density: Lanes, u: Lanes, p: Lanes) -> tuple[Any, Any]:
    momentum = density * u
    energy = p / (gamma - 1.0) + 0.5 * momentum * u
    return (density, momentum, energy), (momentum, momentum * u + p, (energy + p) * u)


@system.face_flux.version(Gas)
def _face_flux(
    gas: Gas, left: Rows, right: Rows, data: Rows, out: Rows, row: int, column: int
) -> Lanes:
    gamma = rows(gas.gamma)[column]
    r_a, u_a, p_a, r_b, u_b, p_b = (
        left[0],
        left[row],
        left[2 * row],
        right[0],
        right[row],
        right[2 * row],
    )
    c_a, c_b = sqrt(gamma * p_a / r_a), sqrt(gamma * p_b / r_b)
    slow, fast = system.wave_speeds(gas.flux == _RUSANOV, u_a, c_a, u_b, c_b)
    if gas.flux == _HLLC:
        # Toro, Spruce and Speares (1994): the state on the face's side of the contact
        s_a, s_b = minimum(u_a - c_a, u_b - c_b), maximum(u_a + c_a, u_b + c_b)
        m_a, m_b = r_a * (s_a - u_a), r_b * (s_b - u_b)
        contact = (p_b - p_a + m_a * u_a - m_b * u_b) / (m_a - m_b)
        on_left = contact >= 0.0
        density, u, p = (
            select(on_left, r_a, r_b),
            select(on_left, u_a, u_b),
            select(on_left, p_a, p_b),
        )
        mass, wave = select(on_left, m_a, m_b), select(on_left, s_a, s_b)
        state, flux = _conserved_and_flux(gamma, density, u, p)
        star = mass / (wave - contact)
        specific = state[2] / density + (contact - u) * (contact + p / mass)
        crossing = select(on_left, slow, fast)
        out[0] = flux[0] + crossing * (star - state[0])
        out[row] = flux[1] + crossing * (star * contact - state[1])
        out[2 * row] = flux[2] + crossing * (star * specific - state[2])
    else:
        a, f_a = _conserved_and_flux(gamma, r_a, u_a, p_a)
        b, f_b = _conserved_and_flux(gamma, r_b, u_b, p_b)
        out[0] = hll(slow, fast, a[0], b[0], f_a[0], f_b[0])
        out[row] = hll(slow, fast, a[1], b[1], f_a[1], f_b[1])
        out[2 * row] = hll(slow, fast, a[2], b[2], f_a[2], f_b[2])
    for k in range(3):
        out[(3 + k) * row] = out[k * row]
    return maximum(-slow, fast)


@system.outer_state.version(Gas)
def _outer_state(
    gas: Gas, rule: int, outward: float, given: Rows, inner: Rows, out: Rows, row: int, column: int
) -> None:
    if rule == WALL:
        out[row] = -inner[row]
    elif rule == STATE:
        out[0], out[row], out[2 * row] = given[0], given[row], given[2 * row]
    elif rule == PART:
        # The entropy and the leaving wave's Riemann invariant stay. Supersonic flow just leaves.
        gamma, density, u, p = rows(gas.gamma)[column], inner[0], inner[row], inner[2 * row]
        sound = sqrt(gamma * p / density)
        pressure = select(outward * u < sound, given[0], p)
        density = density * exp(log(pressure / p) / gamma)
        change = 2.0 * (sound - sqrt(gamma * pressure / density)) / (gamma - 1.0)
        out[0], out[row], out[2 * row] = density, u + outward * change, pressure


@system.to_frame.version(Gas)
def _to_frame(gas: Gas, cell: Framed, row: int) -> bool:
    """Units in which the mean state is at rest with ρ = p = 1, whatever its Mach number."""
    u, mass, momentum, heat = cell.state, splat(0.0), splat(0.0), splat(0.0)
    for i in range(row):
        mass += cell.weights[i] * u[i]
        momentum += cell.weights[i] * u[row + i]
    density = total(mass)
    drift = total(momentum) / density
    for i in range(row):
        cell.scaled[row + i] = relative = u[row + i] - drift * u[i]
        cell.scaled[2 * row + i] = u[2 * row + i] - 0.5 * drift * (u[row + i] + relative)
        heat += cell.weights[i] * (rows(gas.gamma)[i] - 1.0) * cell.scaled[2 * row + i]
    pressure = total(heat)
    impedance = math.sqrt(density) * math.sqrt(pressure)
    for i in range(row):
        cell.scaled[i] = u[i] * (1 / density)
        cell.scaled[row + i] *= 1 / impedance
        cell.scaled[2 * row + i] *= 1 / pressure
    cell.frame[0, 0], cell.frame[0, 1], cell.frame[0, 2], cell.frame[0, 3] = (
        density,
        drift,
        pressure,
        impedance,
    )
    return pressure > 0


@system.from_frame.version(Gas)
def _from_frame(gas: Gas, cell: Framed, row: int) -> bool:
    """An ansatz is of no use if it is lost in round-off at a node, or piles up at a rare one."""
    drift, scaled, u, usable = cell.frame[0, 1], cell.scaled, cell.state, splat(0.0) == 0.0
    for i in range(row):
        u[i], relative = cell.frame[0, 0] * scaled[i], cell.frame[0, 3] * scaled[row + i]
        u[row + i] = momentum = relative + drift * u[i]
        energy = cell.frame[0, 2] * scaled[2 * row + i] + 0.5 * drift * (momentum + relative)
        u[2 * row + i] = energy
        usable &= (scaled[i] > _LEAST) & (scaled[i] < _MOST)
        usable &= 0.5 * momentum * momentum < (1 - _LEAST) * energy * u[i]
    return not bits(~usable)


@components.version(Gas)
def _components(gas: Gas) -> int:
    return 3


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
        density = exp(states[k] + 0.5 * states[n + k] * u - lost * log(beta))
        p, momentum = density * temperature, density * u
        energy = lost * p + 0.5 * momentum * u
        enthalpy = (1 + lost) * temperature + 0.5 * u * u
        values[k], values[n + k], values[2 * n + k] = density, momentum, energy
        slopes[k], slopes[n + k], slopes[2 * n + k] = density, momentum, momentum * u + p
        slopes[3 * n + k], slopes[4 * n + k] = energy, momentum * enthalpy
        slopes[5 * n + k] = density * enthalpy * enthalpy - (1 + lost) * p * temperature
