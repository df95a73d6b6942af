"""The exact Riemann solver for gas, the errors that it supplies, and convergence to it."""

import numpy as np
import pytest
from flows import PRIMITIVE, tube
from system_cases import CERTAIN, TORO, solve

from ipm_cli.config import load_config
from ipm_cli.config.problem.model import build_model
from ipm_cli.studies.exact.errors import compare_with_exact
from ipm_cli.studies.exact.gas_riemann import Riemann, State
from ipm_cli.studies.exact.solution import exact_averages

SOD = TORO["Sod"]
VACUUM = ((1, -7, 0.4), (1, 7, 0.4), 0.05)
POINTS = np.array([[-0.9], [0.1], [0.8]])


def riemann(left, right, gamma=1.4):
    return Riemann(*(State(*np.array(side, float)[:, None]) for side in (left, right)), gamma)


def random_problems(count):
    """Over twelve decades of pressure and six of density, with some vacuums."""
    random = np.random.default_rng(0)

    def state():
        density, pressure = 10 ** random.uniform([[-3], [-6]], [[3], [6]], (2, count))
        return State(density, random.normal(0, 3, count) * np.sqrt(pressure / density), pressure)

    return Riemann(state(), state(), random.uniform(1.1, 3, count))


def conserved(state, gamma=1.4):
    rho, u, p = state
    return np.array([rho, rho * u, p / (gamma - 1) + rho * u**2 / 2])


def exact(config, overrides=None, quantity="density"):
    config = load_config(config, overrides)
    return exact_averages(build_model(config), config.time.end, POINTS, quantity=quantity)


@pytest.mark.parametrize(
    ("name", "star"),
    [
        ("Sod", (0.303130, 0.927453, 0.426319, 0.265574)),
        ("two fans", (0.00189387, 0, 0.0218521, 0.0218521)),
        ("blast", (460.894, 19.5975, 0.575062, 5.99924)),
        ("two shocks", (1691.65, 8.68977, 14.2823, 31.0426)),
    ],
)
def test_star_states(name, star):
    problem = riemann(*TORO[name][:2])
    densities = [problem.at(problem.contact + side).density for side in (-1e-9, 1e-9)]
    found = np.ravel([problem.star_pressure, problem.contact, *densities])
    assert found == pytest.approx(star, rel=5e-6)


@np.errstate(all="ignore")  # behind some of the fans is a vacuum
def test_shocks_meet_the_rankine_hugoniot_conditions_and_raise_the_entropy():
    problem = random_problems(2000)
    gamma, sides = problem.gamma, (problem.left, problem.right)
    for ahead, speed in zip(sides, problem.fronts, strict=True):
        shock = problem.star_pressure > ahead.pressure
        behind = problem.at((speed + problem.contact) / 2)
        fluxes = []
        for rho, u, p in (ahead, behind):
            w = u - speed
            fluxes.append(
                np.array([rho * w, rho * w**2 + p, gamma / (gamma - 1) * p / rho + w**2 / 2])
            )
        assert shock.sum() > 500
        assert fluxes[1][:, shock] == pytest.approx(fluxes[0][:, shock], rel=1e-8, abs=0)
        gain = behind.pressure / ahead.pressure * (ahead.density / behind.density) ** gamma
        assert (gain[shock] > 1).all()


def test_velocity_and_pressure_are_continuous_at_the_contact():
    problem = random_problems(2000)
    filled, (first, last) = problem.star_pressure > 0, problem.fronts
    left, right = (problem.at(np.nextafter(problem.contact, side)) for side in (-np.inf, np.inf))
    assert 100 < filled.sum() < 1900
    assert (abs(left.velocity - right.velocity) < 1e-12 * (last - first))[filled].all()
    assert left.pressure == pytest.approx(right.pressure, rel=1e-8, abs=0)


@pytest.mark.parametrize("gamma", [1.4, 5 / 3])
def test_a_vacuum_opens_between_two_isentropic_fans(gamma):
    problem, sound = riemann(*VACUUM[:2], gamma), np.sqrt(0.4 * gamma)
    edge = 7 - 2 * sound / (gamma - 1)
    inside = problem.at(np.linspace(-0.999, 0.999, 9)[:, None] * edge)
    assert not np.any([inside.density, inside.pressure])
    speed = np.linspace(1.001 * edge, 7 + sound, 50)[:, None]
    rho, u, p = problem.at(speed)
    c = np.sqrt(gamma * p / rho)
    assert u + c == pytest.approx(speed)
    assert u - 2 * c / (gamma - 1) == pytest.approx(edge)
    assert p / rho**gamma == pytest.approx(0.4)


@pytest.mark.parametrize("case", [*TORO.values(), VACUUM])
def test_averages_are_those_of_the_point_values(case):
    problem, edges = riemann(*case[:2]), np.linspace(-0.5, 0.5, 11)[:, None]
    x = (np.arange(200_000)[:, None] + 0.5) / 200_000 - 0.5
    sampled = conserved(problem.at(x / case[2])).reshape(3, 10, -1)
    found = np.array(problem.averages(edges, case[2]))[..., 0]
    assert (abs(found - sampled.mean(2)).max(1) < abs(sampled).max((1, 2)) / 20_000).all()


def test_a_vacuum_has_a_density_and_a_pressure_but_no_velocity():
    assert exact(tube(*VACUUM)).min() == exact(tube(*VACUUM), quantity="pressure").min() == 0
    assert exact(tube(*VACUUM), quantity="velocity") is None


@pytest.mark.parametrize(
    "name", ["density", "velocity", "pressure", "momentum", "energy", "mach", "speed"]
)
def test_every_quantity_starts_exact_and_converges(name):
    config = tube(("1 + 0.1*xi", -0.5, 1), (0.4, "-0.2*xi", "0.3 + 0.1*xi"), 0.15)
    config["equation"]["gamma"] = "1.4 + 0.2*xi"
    settings = {"scheme.method": "collocation", "moments.points": 8, "output.quantities": [name]}
    errors = []
    for cells in (50, 200):
        result = solve(config, settings | {"domain.cells": cells, "output.errors": False}).result
        start, end = (
            exact_averages(result.model, time, result.header.rule.points, quantity=name)
            for time in result.times
        )
        assert result.states(0) == pytest.approx(start, rel=1e-11, abs=1e-12)
        errors.append(abs(result.states() - end).mean())
    assert errors[1] < errors[0] / 4**0.5


@pytest.mark.slow
def test_reported_errors_match_a_second_computation():
    """Point values at midpoints in x and ξ, in place of the primitive and the adaptive rule."""
    solved = solve(tube(*SOD[:2], 0.2, cells=50), {"output.quantities": ["energy", "density"]})
    xi, x = (np.arange(400) + 0.5) / 200 - 1, (np.arange(2500)[:, None] + 0.5) / 2500
    points = conserved(riemann(*SOD[:2]).at((x - 0.5 - 0.05 * xi) / 0.2))
    density, _, energy = points.reshape(3, 50, 50, -1).mean(axis=2)
    other = solved.result.of("density")
    for result, cells, reported in (
        (solved.result, energy, solved.summary["errors"]),
        (other, density, compare_with_exact(other).errors._asdict()),
    ):
        values = result.ansatz.at(xi[:, None])(result.states())
        expected = {
            "mean_l1": abs(result.field("mean") - cells.mean(axis=1)).mean(),
            "std_l1": abs(result.field("std") - cells.std(axis=1)).mean(),
            "solution_l1": abs(values - cells).mean(),
        }
        assert reported == pytest.approx(expected, rel=2e-3)


def formulas(density, pressure="where(x < 0.5 + 0.05*xi, 1, 0.1)"):
    return {"initial_condition": {"kind": "expression", "density": density, "pressure": pressure}}


def lines(x, density, pressure):
    table = {"kind": "piecewise_linear", "x": x, "density": density, "pressure": pressure}
    return {"initial_condition": table}


AT = "0.5 + 0.05*xi"


@pytest.mark.parametrize(
    "overrides",
    [
        formulas("where(x < 0.5 + 0.05*xi, 1, 0.125)"),
        formulas("1 - 0.875*(x - 0.05*xi >= 0.5)"),
        lines([0.1, AT, AT, 2], [1, 1, 0.125, 0.125], [1, 1, 0.1, 0.1]),
        {"domain.boundary": "wall"},
        {"domain.boundary": "dirichlet"},
        {"domain.left": {"density": 1, "pressure": 1}, "domain.right": {"pressure": 0.1}},
    ],
)
def test_other_ways_to_pose_the_same_problem(overrides):
    assert exact(tube(*SOD), overrides) == pytest.approx(exact(tube(*SOD)), rel=1e-12)


@pytest.mark.parametrize(
    "overrides",
    [
        {"domain.boundary": "periodic"},
        {"domain.right": "wall", "time.end": 0.27},  # the shock has arrived at one ξ of three
        {"domain.left": "wall", "time.end": 0.5},
        {"domain.boundary": "dirichlet", "time.end": 0.27},
        {"domain.left": "wall", "initial_condition.velocity": [0.1, 0]},
        {"domain.left": {"density": 1, "pressure": 1}, "initial_condition.velocity": [0.1, 0]},
        {"domain.left": {"density": 1, "velocity": 0, "pressure": 2}},
        {"domain.right": {"pressure": 0.2}},
        {"domain.right": {"pressure": "0.1 + t"}},
        lines([0.4, 0.6], [1, 0.125], [1, 0.1]),
        lines([0.4, 0.4, 0.6, 0.6], [1, 2, 2, 1], [1]),
        lines([0.4, 0.4, 0.6, 0.6], [1, 2, 2, 2], [1, 1, 1, 2]),
        formulas("where(x < 0.5, 1, 0.125)"),
        formulas("where(x < 0.5 + 0.05*xi, 1, 0.125) + (abs(x - 0.2) < 1e-5)"),
        formulas("where(x < 0.5 + 0.05*xi, 1, 0.125) + (0.2 < x < 0.20001)"),
        formulas("where(x < 0.5 + 0.05*xi, 1, 0.125) + exp(-1e9*(x - 0.2)^2)"),
        formulas("1 + floor(3*x)", 1),
        formulas("survey(x)", 1)
        | {"data.survey": {"arguments": [0, 0.1, 0.2, 1], "values": [1, 2, 1, 1]}},
    ],
)
def test_no_exact_solution_where_it_would_not_be_the_true_one(overrides):
    assert exact(tube(*SOD), overrides) is None


def test_a_run_whose_shock_has_met_a_wall_reports_no_errors():
    assert solve(tube(*SOD[:2], 0.4, cells=20), {"domain.right": "wall"}).summary["errors"] is None


def test_a_jump_beyond_an_open_end_never_enters():
    found = exact(tube(*SOD, at="0.5 + xi"))
    assert found[:, [0, 2]] == pytest.approx(np.tile([0.125, 1], (100, 1)))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "flux"),
    [*((name, "hllc") for name in TORO), ("Sod", "hll"), ("Sod", "rusanov"), ("vacuum", "hllc")],
)
def test_the_solver_converges_and_stays_positive(name, flux, order):
    """A smeared contact limits the rate to 1/2 at order 1, and to 2/3 at order 2."""
    settings = CERTAIN | {"scheme.order": order, "equation.numerical_flux": flux}
    errors = []
    # On coarser grids, the heat that the first steps make in a vacuum still hides the rate.
    for cells in (800, 3200) if name == "vacuum" else (200, 800):
        solved = solve(tube(*(TORO | {"vacuum": VACUUM})[name], 0.5, cells=cells), settings)
        assert min(solved.summary["ranges"][q][0] for q in ("density", "pressure")) > 0
        errors.append([compare_with_exact(solved.result.of(q)) for q in PRIMITIVE[::2]])
    for coarse, fine in zip(*errors, strict=True):
        rate = np.log(coarse.errors.mean_l1 / fine.errors.mean_l1) / np.log(4)
        assert rate > 0.9 * order / (order + 1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", TORO)
def test_ipm_stays_positive_and_its_mean_improves(name, order):
    runs = [solve(tube(*TORO[name], cells=n), {"scheme.order": order}).summary for n in (25, 100)]
    assert min(run["ranges"][q][0] for run in runs for q in ("density", "pressure")) > 0
    assert runs[1]["errors"]["mean_l1"] < runs[0]["errors"]["mean_l1"]
