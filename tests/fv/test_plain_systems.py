"""The compiled solver for gas and water against a plain NumPy one, at every node."""

import numpy as np
import pytest
from flows import PRIMITIVE, tube
from plain_systems import PlainGas, PlainIPM, PlainWater, SteepGas
from system_cases import TORO, solve
from water_cases import channel

CELLS, STEPS, DEGREE, POINTS = 40, 50, 4, 12
PLAIN = PlainIPM(DEGREE, POINTS)
EDGES = np.linspace(0, 1, CELLS + 1)[:, None]
LEFT_SHARE = np.clip((0.5 + 0.05 * PLAIN.xi - EDGES[:-1]) * CELLS, 0, 1)


def compiled(config, names, order, flux, method, **scheme):
    """Node values after equal steps, which snapshots closer than the step limit enforce."""
    settings = {
        "domain.cells": CELLS,
        "moments": {"degree": DEGREE, "points": POINTS},
        "scheme": {"order": order, "method": method, **scheme},
        "equation.numerical_flux": flux,
        "output.times": np.linspace(0, config["time"]["end"], STEPS + 1).tolist(),
        "output.errors": False,
    }
    solved = solve(config, settings)
    assert solved.summary["steps"] == STEPS
    return np.array([solved.result.of(name).states() for name in names])


def distances(config, system, values, order, flux):
    """From the plain IPM to the compiled IPM and to collocation: the largest, at any node."""
    dt, boundary = config["time"]["end"] / STEPS, config["domain"]["boundary"]
    plain, names = PLAIN.solve(system, values, STEPS, dt, 1 / CELLS, order, boundary), PRIMITIVE
    if isinstance(system, PlainGas):
        plain = system.primitive(plain)
    else:
        names = ("depth", "discharge")
    return [
        np.abs(compiled(config, names, order, flux, method) - plain).max()
        for method in ("ipm", "collocation")
    ]


def two_states(left, right, end, gamma, boundary, order, flux):
    gas, config = PlainGas(gamma, flux), tube(left, right, end)
    config["equation"]["gamma"], config["domain"]["boundary"] = gamma, boundary
    a, b = (gas.conserved(*side)[:, None, None] for side in (left, right))
    return distances(config, gas, b + LEFT_SHARE * (a - b), order, flux)


def sod(order, flux):
    return two_states(*TORO["Sod"][:2], 0.2, 1.4, "outflow", order, flux)


def gas_between_walls(order, flux):
    return two_states((1, 0.5, 1), (0.5, 0.3, 0.4), 0.25, 5 / 3, "wall", order, flux)


def supersonic_ring(order, flux):
    return two_states((1, -2, 1), (0.6, -2.2, 0.5), 0.12, 1.3, "periodic", order, flux)


def dam_between_walls(order, flux):
    initial = {"depth": "where(x < 0.5 + 0.05*xi, 1, 0.3)", "velocity": 0.4}
    depth, water = 0.3 + 0.7 * LEFT_SHARE, PlainWater(9.81, flux, 0.0)
    return distances(channel(1, 0.12, initial), water, np.array([depth, 0.4 * depth]), order, flux)


def rain_on_a_rough_bed(order, flux):
    """The bed is no polynomial of ξ, so its place in the entropy matters."""
    equation = {
        "gravity": 2.0,
        "bed": "0.2*sin(2*pi*x + 2*xi)",
        "manning": "0.3 + 0.1*xi",
        "rain": "0.2 + 0.1*xi",
    }
    config = channel(1, 0.2, {"surface": 1, "discharge": "0.5 + 0.2*xi"}, equation)
    config["domain"]["boundary"], xi = "periodic", PLAIN.xi
    bed = -0.2 * np.diff(np.cos(2 * np.pi * EDGES + 2 * xi), axis=0) * CELLS / (2 * np.pi)
    water = PlainWater(2.0, flux, bed, 0.3 + 0.1 * xi, 0.2 + 0.1 * xi)
    return distances(config, water, np.array([1 - bed, 0.5 + 0.2 * xi + 0 * bed]), order, flux)


COMPARISONS = [
    *((sod, flux) for flux in ("hllc", "hll", "rusanov")),
    (gas_between_walls, "hllc"),
    (supersonic_ring, "hllc"),
    (supersonic_ring, "hll"),
    (dam_between_walls, "hll"),
    (rain_on_a_rough_bed, "hll"),
    (rain_on_a_rough_bed, "rusanov"),
]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("case", "flux"), COMPARISONS)
def test_the_kernels_agree_with_plain_numpy(case, flux, order):
    to_ipm, to_collocation = case(order, flux)
    assert to_ipm < 1e-7
    assert to_collocation > 1e-5  # so a solver that never closed a cell would be caught


def test_steep_edges_of_a_blast_are_limited_as_in_plain_numpy():
    left, right, end = (1, 0, 1), (0.05, 0, 1e-3), 0.1
    gas, step = SteepGas(1.4, "hllc"), (end / STEPS, 1 / CELLS)
    a, b = (gas.conserved(*side)[:, None, None] for side in (left, right))
    state = b + LEFT_SHARE * (a - b)
    for _ in range(STEPS):
        state = (state + gas.euler_step(gas.euler_step(state, *step), *step)) / 2
    found = compiled(tube(left, right, end), PRIMITIVE, 2, "hllc", "collocation", limiter="mc")
    assert np.abs(found - gas.primitive(state)).max() < 1e-7
