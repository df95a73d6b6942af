"""Gas and water in the cases that break solvers, and their statistics."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from flows import ORDERS, PRIMITIVE, SOD, VARIED, channel, nodes, tube, xi_of
from problems import METHODS, ONE_NODE, normal, uniform
from soak_systems import random_config
from support import assert_resuming_changes_no_bit, ran, stop_after

import ipm_cli
from ipm_cli.base.compiled import threads
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.errors import InputError
from ipm_cli.config.problem.model import build_model
from ipm_cli.config.validation.equations import Euler, ShallowWater
from ipm_cli.solver.run import Controls, run

BLAST = (1.0, 0.0, 1000.0), (1.0, 0.0, 0.01)
SAFE = [METHODS[name] for name in ("ipm", "collocation", "monte_carlo")]


def is_positive(run):
    ranges = run.summary["ranges"]
    return run.outcome.status == "ok" and ranges["density"][0] > 0 and ranges["pressure"][0] > 0


@pytest.mark.parametrize("order", ORDERS)
def test_sod_in_pascals_is_the_scaled_result(order):
    density, pressure = 1.2, 101325.0
    speed = math.sqrt(pressure / density)
    scaled = [(r * density, 0.0, p * pressure) for r, _, p in SOD]
    plain, real = ran(tube(*SOD, 0.14), order), ran(tube(*scaled, 0.14 / speed), order)
    for name, unit in zip(PRIMITIVE, (density, speed, pressure), strict=True):
        assert nodes(real, name) / unit == pytest.approx(nodes(plain, name), abs=1e-7)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("flux", ["hllc", "hll", "rusanov"])
@pytest.mark.parametrize(
    "config",
    [
        tube((1, 5.9, 1), (0.125, 5.9, 0.1), 0.06, at="0.2 + 0.05*xi"),
        tube((1, "-7 + xi", 0.4), (1, 7, 0.4), 0.05),
        tube((1.4, "3 + xi/9", 1), (1.4, "3 + xi/9", 1), 0.15, left="wall"),
        tube((1, 0, 1e9), (1e-3, 0, 1), 1e-6),
        tube((1, 0.5, 1), (1, 2, 1e-3), 0.3, at="0.5 + 0.3*xi", boundary="wall")
        | {"scheme": {"limiter": "superbee"}},
    ],
    ids=["mach 5", "vacuum", "leaving a wall", "ratios 1e3 and 1e9", "cold gas between walls"],
)
def test_hard_gas_flows_stay_positive_and_keep_their_mass(config, flux, order):
    found = ran(config, order | {"equation.numerical_flux": flux, "domain.cells": 60})
    assert is_positive(found)
    assert found.outcome.mass_drift < 1e-8


def test_an_ansatz_of_thin_gas_does_not_throttle_the_step():
    config = random_config(194)  # unchecked, its wave speed grows ten thousand times
    plain = ran(config, METHODS["collocation"])
    found = ran(config, should_stop=stop_after(20 * plain.outcome.steps))
    assert is_positive(found)


def test_galerkin_says_where_it_fails_and_agrees_where_it_does_not():
    failed = ran(tube(*SOD, 0.14), METHODS["galerkin"])
    failure = failed.summary["failure"]
    assert (failed.outcome.status, failure["step"]) == ("realizability_lost", 0)
    assert failure["quantity"] in ("density", "pressure")
    assert 0.45 < failure["x"] < 0.55
    assert -1 < failure["xi"]["xi"] < 1

    smooth = tube(("1 + 0.1*xi", 0, 1), SOD[1], 0.14, at=0.5)
    galerkin, sampled = (ran(smooth, METHODS[name]) for name in ("galerkin", "collocation"))
    assert np.abs(galerkin.std - sampled.std).mean() < 1e-3 * sampled.std.mean()


@pytest.mark.parametrize("method", SAFE)
def test_quantiles_and_exceedance_are_of_admissible_states(method):
    output = {"quantiles": [0.001, 0.999], "thresholds": {"density": [0], "pressure": [0]}}
    found = ran(tube(*BLAST, 0.012), method | {"output": output})
    for name in ("density", "pressure"):
        saved = found.result.of(name)
        assert saved.field("quantiles").min() > 0
        assert saved.field("exceedance") == pytest.approx(1)
        assert saved.ansatz.at(np.linspace(-1, 1, 201)[:, None])(saved.states()).min() > 0


def test_each_quantity_follows_from_the_state():
    gas = ran(tube(*SOD, 0.1), {"output.quantities": list(Euler().quantities)})
    density, u, p = (nodes(gas, name) for name in PRIMITIVE)
    assert nodes(gas, "momentum") == pytest.approx(density * u)
    assert nodes(gas, "energy") == pytest.approx(p / 0.4 + density * u**2 / 2)
    assert nodes(gas, "mach") == pytest.approx(abs(u) / np.sqrt(1.4 * p / density))

    config = channel({"bed": "x/99"}, {"depth": "where(x > 5, 2 + xi/2, 1)"}, 0.5)
    water = ran(config, {"output.quantities": list(ShallowWater().quantities)})
    depth, u = nodes(water, "depth"), nodes(water, "velocity")
    assert nodes(water, "surface") == pytest.approx(depth + water.result.x[:, None] / 99)
    assert nodes(water, "discharge") == pytest.approx(depth * u)
    assert nodes(water, "speed") == pytest.approx(abs(u))
    assert nodes(water, "froude") == pytest.approx(abs(u) / np.sqrt(9.81 * depth))


@pytest.mark.parametrize("case", ["gas", "water"])
def test_the_config_offers_what_the_equation_has(case):
    config = ipm_cli.load_config(VARIED[case])
    assert set(config.equation.quantities) <= set(build_model(config).equation.quantities)


def test_sobol_indices_and_evaluate_are_per_quantity():
    state = "2 + a", 0, "3 + b + a/2"
    config = tube(state, state, 0.1, at=0.5) | {"random": {"a": uniform(), "b": uniform()}}
    found = ran(config, {"domain.cells": 4, "scheme.method": "collocation"})
    assert found.result.field("sobol_first")[0] == pytest.approx([1, 0], abs=1e-9)
    assert found.result.of("pressure").field("sobol_total")[0] == pytest.approx([0.2, 0.8])

    result = ipm_cli.solve(ipm_cli.load_config(config, {"domain.cells": 4, "moments.degree": 6}))
    assert result.mean == pytest.approx(2)
    assert result["pressure"].std == pytest.approx(math.sqrt(1.25 / 3), rel=1e-5)
    assert result["pressure"].evaluate({"a": 0.4, "b": -0.3}) == pytest.approx(2.9, rel=1e-3)
    with pytest.raises(InputError, match=r"output\.quantities"):
        result["mach"]


@pytest.mark.parametrize("method", SAFE[:2])
def test_xi_error_is_that_of_the_worst_quantity(method):
    config = tube(*BLAST, 0.012) | {"moments": {"degree": 3, "points": 5}}
    found = ran(config, method)
    plain = ran(config, METHODS["monte_carlo"] | {"scheme.samples": 256})
    errors = []
    for name in PRIMITIVE:
        saved, truth = found.result.of(name), nodes(plain, name)
        between = saved.ansatz.at(plain.result.header.rule.points)(saved.states())
        errors.append(np.abs(between - truth).sum() / np.abs(truth.T - truth.mean(axis=1)).sum())
    assert found.outcome.xi_error == pytest.approx(max(errors), rel=0.3)
    assert found.outcome.warnings


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "method", [{"moments.degree": degree} for degree in (0, 9)] + list(METHODS.values())[1:]
)
def test_a_lake_with_islands_and_films_stays_at_rest(method, order):
    island = "(1 + 0.6*xi)*exp(-(x - 3)^2) + 0.1*sin(9*xi*x)"
    config = channel({"bed": f"where(x < 8, {island}, 1 - 1e-9*(1 + xi))"}, {"surface": 1}, 5)
    found = ran(config, method | order)
    assert max(map(abs, found.summary["ranges"]["discharge"])) < 1e-12
    wet = nodes(found, "depth") > 0
    assert not wet.all()
    assert nodes(found, "surface")[wet] == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", SAFE)
def test_water_falls_down_a_tall_step_at_about_free_fall(method, order):
    config = channel({"bed": "where(x < 5, 2 + xi/2, 0)"}, {"depth": "0.1*(x < 5)"}, 6)
    found = ran(config, method | order | {"output.quantities": ["depth", "speed"]})
    fastest = 1.5 * math.sqrt(2 * 9.81 * 2.6)  # the last film at the lip exceeds free fall
    assert found.summary["ranges"]["depth"][0] >= 0
    assert found.summary["ranges"]["speed"][1] < fastest
    assert found.outcome.steps < 2 * 6 * fastest / 0.2
    assert found.mean[25:].sum() > 0.5
    assert found.mean.sum() * 0.2 == pytest.approx(0.5, abs=1e-13)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", SAFE[:2])
def test_rain_on_steep_dry_ground_runs_off_as_manning_says(method, order):
    slope = {"bed": "-0.5*x", "manning": 0.03, "rain": "1e-4*(1 + 0.3*xi)*(t < 60.01)"}
    closed = ran(channel(slope, {"depth": 0}, 70), method | order)
    assert closed.mean.mean() == pytest.approx(60.01e-4, rel=1e-12)

    found = ran(channel(slope, {"depth": 0}, 60, cells=100, right="outflow"), method | order)
    discharge = 1e-4 * np.outer(found.result.x, 1 + 0.3 * xi_of(found))
    depth = (0.03 * discharge / math.sqrt(0.5)) ** 0.6
    assert nodes(found, "depth")[20:] == pytest.approx(depth[20:], rel=0.03)
    assert found.summary["ranges"]["depth"][1] < 1.1 * depth.max()
    assert found.outcome.steps < 1000


@pytest.mark.parametrize("order", ORDERS)
def test_a_near_critical_river_is_uniform_from_end_to_end(order):
    depth = 0.749042  # that of uniform flow, at a Froude number of 0.985
    initial = {"depth": f"{depth} + 0.01*sin(1.7*x)*(20 < x < 80)", "discharge": 2}
    ends = {"x_max": 100, "cells": 100, "left": {"inflow": 2}, "right": "outflow"}
    config = channel({"bed": "-0.011413*x", "manning": 0.033}, initial, 200, **ends)
    found = ran(config, order | ONE_NODE)
    assert found.mean == pytest.approx(depth, abs=0.0114 if order == ORDERS[0] else 1e-3)


@pytest.mark.usefixtures("no_grid_check")
def test_cells_that_are_always_dry_have_blank_sobol_indices():
    config = channel({"manning": "0.03 + b/99"}, {"depth": "(1 + a/9)*(x < 2)"}, 0.3)
    found = ran(config | {"random": {"a": uniform(), "b": uniform()}})
    first = found.result.field("sobol_first")
    assert np.isnan(first[found.mean == 0]).all()
    assert first[0] == pytest.approx([1, 0], abs=1e-6)
    assert (found.mean == 0).any()
    assert not found.outcome.warnings


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (
            tube((1, 0, 1), ("0.1 + 0.2*xi", 0, 1), 1),
            r"0.2\*xi.: density is -0.1 at x = .*, xi = -1",
        ),
        (tube((1, 0, 0), (1, 0, 1), 1), r"pressure is 0 at x = "),
        (tube(("1 + xi", 0, 1), SOD[1], 1) | {"random": {"xi": normal(0, 0.3)}}, "takes a cut"),
        (tube(*SOD, 1, right={"pressure": "0.5 - t"}), r"right.pressure.*is -0.5 at t = 1"),
        (tube(*SOD, 1) | {"equation": {"kind": "euler", "gamma": "1.2 + xi/4"}}, "gamma is 0.95"),
        (channel({}, {"depth": "xi + x"}, 1), r"depth is -1 at x = 0, xi = -1"),
        (channel({"manning": "xi/9"}, {"depth": 1}, 1), "manning is -0.11"),
        (channel({"rain": "sin(t)"}, {"depth": 1}, 4), r"rain is -0.75.* at t = 4"),
        (channel({}, {"depth": 1, "surface": 1}, 1), "Keep one of the two"),
        (channel({}, {"u": 1}, 1), "no such quantity"),
        (channel({}, {"depth": 1}, 1, left=2), "not a rule for a system"),
        (channel({}, {"depth": 1}, 1, left={"pressure": 1}), r"\{ inflow = … \}"),
        (tube(*SOD, 1) | {"output": {"thresholds": [1]}}, r"\{ density = \[1.0\] \}"),
        (tube(*SOD, 1) | {"output": {"quantities": ["froude"]}}, "no such quantity"),
        (tube(*SOD, 1) | {"entropy": {"kind": "log_barrier"}}, 'Use "physical"'),
        (tube(*SOD, 1) | {"scheme": {"order": 5}}, "Use 1 or 2"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_the_run(config, words):
    with pytest.raises(InputError, match=words):
        ran(config)


@pytest.mark.parametrize("case", VARIED)
def test_threads_and_resuming_change_no_bit(tmp_path, monkeypatch, case):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1)
    config = ipm_cli.load_config(VARIED[case], {"output.times": [0.03]})
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    assert_resuming_changes_no_bit(config, whole, (0, 1, 3, 5))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("case", ["gas", "water"])
def test_a_plateau_gets_the_bits_that_each_of_its_cells_would(case, order):
    """A call for a single cell has no cell before it to copy."""
    config = {
        "gas": tube(*SOD, 0.05, cells=70, left="wall"),
        "water": channel(
            {"manning": 0.03, "rain": "0.1*(x > 7)"},
            {"depth": "1 + xi*(x < 3)/2", "velocity": 1},
            0.3,
        ),
    }[case]
    keys = {"scheme.method": "collocation", "scheme.order": order, "output.check_points": 0}
    together = ran(config, keys)

    def one_by_one(_, work, cells, cost):
        return [work(cells[k : k + 1], 0) for k in range(max(len(cells), 1))]

    with patch.object(Team, "share", one_by_one):
        alone = ran(config, keys)
    assert np.array_equal(together.nodes, alone.nodes)
    assert together.outcome.mass_drift == alone.outcome.mass_drift
