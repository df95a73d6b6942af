"""Implicit steps, against explicit ones and against what is known of the flow."""

import numpy as np
import pytest
from plane_cases import WATER, wedge
from planes import box
from support import config_of, ran, solved, stop_after

from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run
from ipm_cli.solver.system import implicit

NODES = {"scheme.method": "collocation", "moments.points": 8, "output.check_points": 0}
MOMENTS = NODES | {"moments.degree": 2, "moments.points": 10}
METHODS = [NODES, MOMENTS | {"scheme.method": "ipm"}, MOMENTS | {"scheme.method": "galerkin"}]
COARSE_FOIL = NODES | {"domain.refine": 0.5}


def ramp(folder):
    tables = wedge(folder, 12)
    inflow = {"density": 1.4, "pressure": 1, "velocity_x": "2.3 + xi/3"}
    tables["domain"]["boundaries"]["left"] = inflow
    return tables


def river(_):
    water = WATER | {"bed": "-x/300 + 0.02*sin(x/9 + y/5)", "manning": "0.03 + xi/200"}
    ends = {"left": {"inflow": "20 + 2*xi"}, "right": {"depth": 0.6}}
    return box(water, {"depth": 1}, "steady", (25, 10), (100, 20), **ends)


@pytest.mark.parametrize("keys", METHODS, ids=lambda keys: keys["scheme.method"])
@pytest.mark.parametrize("case", [ramp, river])
def test_they_end_where_explicit_steps_do(case, keys, tmp_path, monkeypatch):
    tables, keys = case(tmp_path), keys | {"time.residual": 1e-8}
    found = ran(tables, keys)
    monkeypatch.setattr(SystemProblem, "is_implicit", False)
    plain = ran(tables, keys)
    assert found.outcome.status == plain.outcome.status == "ok"
    assert found.outcome.steps < plain.outcome.steps / 4
    np.testing.assert_allclose(found.nodes, plain.nodes, atol=1e-6)


def dry_channel():
    water = WATER | {"bed": "-0.004*x + 2*(abs(y - 32) > 8)", "manning": "0.03 + xi/200"}
    ends = {"left": {"inflow": "20 + 2*xi"}, "right": "outflow"}
    return box(water, {"depth": 0}, "steady", (20, 64), (60, 64), **ends)


def test_a_river_that_fills_a_dry_channel_between_dry_banks(monkeypatch):
    tables, keys = dry_channel(), NODES | {"time.max_steps": 5000}
    found = ran(tables, keys)
    monkeypatch.setattr(SystemProblem, "skips_dry_ground", False)
    np.testing.assert_array_equal(found.nodes, ran(tables, keys).nodes)
    monkeypatch.setattr(SystemProblem, "is_implicit", False)
    assert found.outcome.status == "ok"
    np.testing.assert_allclose(found.nodes, ran(tables, keys).nodes, atol=2e-3)


def test_local_steps_do_not_pile_water_up_at_a_front(monkeypatch):
    """The river ends 0.85 m deep, between banks of 2 m."""
    monkeypatch.setattr(SystemProblem, "is_implicit", False)
    found = ran(dry_channel(), NODES | {"time.max_steps": 20})
    assert 0 < found.result.of("depth").field("mean").max() < 2


def test_a_flow_along_x_ends_with_none_across_and_no_false_alarm():
    water = WATER | {"bed": "(0.2 + xi/50)*max(1 - (x - 10)^2/4, 0)"}
    ends = {"left": {"inflow": 6}, "right": {"surface": 2}}
    tables = box(water, {"surface": 2, "discharge_x": 4}, "steady", (100, 6), (25, 1.5), **ends)
    found = ran(tables, NODES | {"scheme.order": 2, "output.check_points": 8})
    assert found.outcome.warnings == []
    assert np.abs(found.result.of("discharge_y").field("mean")).max() < 1e-5


def test_explicit_steps_take_over_from_ones_that_go_astray(tmp_path, monkeypatch):
    expected = ran(ramp(tmp_path), NODES)
    solve = implicit.LinearSolver.solve

    def wrongly(self, state, data, new, tiles):
        solve(self, state, data, new, tiles)
        new[::7] *= 3

    monkeypatch.setattr(implicit.LinearSolver, "solve", wrongly)
    found = ran(ramp(tmp_path), NODES)
    assert found.outcome.status == "ok"
    np.testing.assert_allclose(found.nodes, expected.nodes, atol=1e-3)


@pytest.mark.parametrize("method", [{}, METHODS[1]], ids=["collocation", "ipm"])
def test_threads_and_a_resume_change_no_bit(method, tmp_path, monkeypatch):
    config, path = config_of("airfoil", COARSE_FOIL | method), tmp_path / "a.nc"
    whole = solved("airfoil", COARSE_FOIL | method)
    monkeypatch.setattr("ipm_cli.base.compiled.threads._LEAST_SHARE", 1)
    assert run(config, path, Controls(threads=2, should_stop=stop_after(4))).status == "interrupted"
    assert run(config, path, Controls(threads=2, resume=True)).steps == whole.outcome.steps
    np.testing.assert_array_equal(Snapshots(path).states(), whole.result.states())


def test_the_airfoils_forces_are_near_those_of_su2():
    """SU2 8.5 gives a lift of 0.333 and a drag of 0.0217 on this mesh."""
    at_one_angle = {"random.alpha": {"distribution": "uniform", "lower": 1.2, "upper": 1.3}}
    found = solved("airfoil", NODES | at_one_angle, errors=True)
    assert found.outcome.steps < 200
    assert found.summary["measures"]["lift"]["mean"] == pytest.approx(0.333, rel=0.02)
    assert found.summary["measures"]["drag"]["mean"] == pytest.approx(0.0217, rel=0.1)


POND = {"manning": "0.03 + xi/200"}
SPRING = {"inflow": {"spring": {"at": [50, 25], "rate": 0.01}}}


def pond(equation, depth, sides=None):
    config = box(
        {"kind": "shallow_water"} | POND | equation, {"depth": depth}, "steady", (24, 12), (100, 50)
    )
    config["domain"] |= {"boundary": "wall"} | (sides or {})
    return config | {"moments": {"points": 2}, "output": {"check_points": 0}}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("key", "words"), [("infiltration", "draining"), ("rain", "filling")])
def test_a_slow_source_is_not_hidden_by_the_first_waves(key, words, order):
    config = pond({key: 2e-8}, "where(x < 50, 1.6, 0.8)")
    keys = {"scheme.method": "collocation", "scheme.order": order, "time.residual": 1e-5}
    assert f"still {words}" in " ".join(ran(config, keys).outcome.warnings)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "config",
    [
        pond({"bed": "x/500"}, "1.2 - x/500", {"left": {"inflow": 2}, "right": {"inflow": -2}}),
        pond({"bed": "-x/100", "rain": 1e-5, "infiltration": 4e-6}, 0, {"right": "outflow"}),
        pond({"bed": "-x/100", "rain": 1e-5}, 0, {"right": {"slope": 0.01}}) | SPRING,
    ],
    ids=["pumps", "runoff", "local steps"],
)
def test_a_supply_that_leaves_again_is_steady(config, order):
    found = ran(config, {"scheme.method": "collocation", "scheme.order": order})
    assert found.outcome.status == "ok"
    assert "draws off" not in " ".join(n for n in found.outcome.notes if "left" in n)
    assert "not steady" not in " ".join(found.outcome.warnings)


def test_a_basin_that_is_still_filling_is_not_called_steady():
    plane = {"x_min": 0, "x_max": 1000, "y_min": 0, "y_max": 100, "cells": [40, 4]}
    ends = {"boundary": "wall", "left": {"inflow": "0.0002 + xi/1e5"}, "right": {"slope": 0.001}}
    config = {
        "equation": {"kind": "shallow_water", "bed": "x > 900", "manning": 0.03},
        "initial_condition": {"kind": "expression", "depth": "(x < 900)*(0.5 + 0.3*(x < 300))"},
        "domain": plane | ends,
        "time": {"end": "steady", "residual": 1e-5},
        "scheme": {"method": "collocation"},
        "moments": {"points": 2},
        "output": {"check_points": 0},
    }
    assert "100 % of the inflow does not leave" in " ".join(ran(config).outcome.warnings)
