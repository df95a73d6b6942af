"""Runs to a steady state."""

import numpy as np
import pytest
import tomli_w
import xarray
from flows import channel, scalar
from plane_cases import CERTAIN, GAS, WATER, WEDGE, field, wedge, wedge_shock
from planes import box
from support import ipm, ipm_json, ran

import ipm_cli
from ipm_cli.base.errors import InputError

FEW = {"moments.degree": 3, "moments.points": 8, "output.check_points": 8}


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_the_wedge_settles_at_its_oblique_shock(order, tmp_path):
    run = ran(wedge(tmp_path, 48), CERTAIN | {"scheme.order": order, "time.residual": 1e-4})
    assert run.outcome.status == "ok"
    assert wedge_shock(run) == pytest.approx(WEDGE, rel=0.02)
    steps, residuals = run.result.residuals()
    assert (steps[0], steps[-1], residuals[0]) == (1, run.outcome.steps, 1)
    assert residuals[-1] == run.summary["residual"] <= 1e-4 < residuals[-2]


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_local_steps_end_where_time_does_and_sooner(method, tmp_path):
    def solved(end):
        config = wedge(tmp_path, 10, end)
        config["domain"]["boundaries"]["left"] = {
            "density": 1.4,
            "pressure": 1,
            "velocity_x": "2.2 + xi/9",
        }
        return ran(config, FEW | {"scheme.method": method})

    steady, late = solved("steady"), solved(4.0)
    assert steady.outcome.steps < late.outcome.steps / 2
    assert steady.summary["xi_error"] < 0.02
    np.testing.assert_allclose(steady.mean, late.mean, atol=2e-5)
    np.testing.assert_allclose(steady.std, late.std, atol=2e-5)


@pytest.mark.parametrize("sides", [{}, {"left": {"inflow": 0}}])
def test_a_closed_basin_keeps_its_water(sides):
    config = box(WATER | {"bed": "x/2"}, {"depth": "1 + (x < 0.3)*(1 + xi/2)"}, "steady", (10, 2))
    config["domain"] |= sides
    run = ran(config, FEW)
    level = run.result.of("surface")
    np.testing.assert_allclose(level.field("mean"), 1.55, atol=1e-4)
    np.testing.assert_allclose(level.field("std"), 0.15 / np.sqrt(3), atol=1e-4)


def test_a_pond_that_no_boundary_holds_is_not_given_a_level_in_silence():
    bowl = WATER | {"bed": "((x - 50)^2 + (y - 50)^2)/600", "manning": 0.08}
    config = box(bowl, {"surface": "1 + 0.5*(x < 50)"}, "steady", (27, 25), (100, 100))
    keys = CERTAIN | {"domain.boundary": "dirichlet", "time.residual": 1e-4}
    assert "its level is arbitrary" in " ".join(ran(config, keys).outcome.warnings)


def test_a_river_on_a_line_finds_its_normal_depth():
    equation = {"bed": "-0.002*x", "manning": "0.03 + xi/200"}
    config = channel(
        equation, {"depth": 0}, "steady", x_max=500, left={"inflow": 2}, right="outflow"
    )
    run = ran(config, FEW | {"scheme.order": 2})
    manning = 0.03 + run.result.header.rule.points[:, 0] / 200
    normal = np.tile((manning * 2 / np.sqrt(0.002)) ** 0.6, (50, 1))
    np.testing.assert_allclose(field(run, "depth", "node_values"), normal, rtol=3e-3)


def test_scalar_laws_settle_on_a_line_and_in_the_plane():
    decay = {"kind": "advection", "velocity": 1, "source": "-(1 + xi/2)*u"}
    run = ran(scalar(decay, 0, "steady", boundary="outflow", left=1), FEW | {"scheme.order": 2})
    x = run.result.x
    np.testing.assert_allclose(run.mean, np.exp(-x) * np.sinh(x / 2) / (x / 2), atol=6e-3)
    plain = ran(scalar({"kind": "burgers"}, 1, "steady", boundary="outflow", left="2 + xi/2"), FEW)
    assert plain.summary["bounds"] == [1, 2.5]
    np.testing.assert_allclose(plain.mean, 2, atol=1e-3)
    slanted = {"kind": "advection", "velocity": [1, "1 + xi/2"]}
    exact = "x*(1 + xi/2) - y"
    flat = ran(
        box(slanted, {"u": 0}, "steady", (20, 20), boundary="outflow", left=exact, bottom=exact),
        FEW,
    )
    x, y = flat.result.model.grid.centres.T
    np.testing.assert_allclose(flat.mean, x - y, atol=0.03)


def test_data_that_are_steady_already_end_at_once():
    run = ran(box(WATER | {"bed": "sin(5*x*y + xi)/3"}, {"surface": 1}, "steady"), FEW)
    assert (run.outcome.status, run.outcome.steps) == ("ok", 1)


@pytest.mark.slow
def test_a_run_that_does_not_settle_says_so_and_spares_an_earlier_result(tmp_path):
    rising = box(WATER | {"rain": "1e-3*(2 + xi)"}, {"depth": 1}, "steady", (4, 3))
    (tmp_path / "a.toml").write_text(tomli_w.dumps(rising | {"scheme": {"method": "collocation"}}))
    ipm("run", "a.toml", "--set", "equation.rain=0", cwd=tmp_path)
    summary = ipm_json("run", "a.toml", cwd=tmp_path, status=3)
    assert summary["status"] == "not_converged"
    assert "may not be steady" in summary["warnings"][0]
    assert ipm_cli.load_result(tmp_path / "outputs/a.nc").status == "ok"
    with xarray.open_dataset(tmp_path / summary["output"]) as data:
        assert data.status == "not_converged"
        assert data.residual[-1] == summary["residual"] > 0.5
    with pytest.raises(RuntimeError, match=r"time\.max_steps is reached") as raised:
        ipm_cli.solve(ipm_cli.load_config(rising, {"time.max_steps": 7}))
    assert raised.value.result.time == 7


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"domain.right": {"pressure": "1 + t"}}, "cannot depend on t"),
        ({"output.times": [1]}, "a steady run has no times"),
        ({"time.end": "stedy"}, '"steady" is allowed too'),
    ],
)
def test_time_has_no_place_in_a_steady_config(overrides, words):
    with pytest.raises(InputError, match=words):
        ipm_cli.load_config(box(GAS, {"density": 1, "pressure": 1}, "steady"), overrides)
