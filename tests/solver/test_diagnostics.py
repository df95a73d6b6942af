"""The entropy, the multipliers, the Newton steps and the Hessian that a run can save."""

import numpy as np
import pytest
import xarray
from flows import channel, tube
from plain_rivals import STRIP, Burgers, Sod
from planes import box
from scipy.special import xlogy
from support import invoke, ran, solved
from typed_cases import WATER, WATER_ENTROPY, typed

from ipm_cli.results.result import Result

ON = {"output.diagnostics": True, "output.check_points": 0, "output.errors": False}
SHOCK = ON | {"domain.cells": 40, "time.max_dt": 0.003, "entropy.delta_u": 0.1}
SHOCK |= {"optimizer.tau": 1e-11}
TUBE = ON | {"time.max_dt": 0.004, "equation.numerical_flux": "rusanov"}
TUBE |= {"moments": {"degree": 3, "points": 12}}
SOD = tube((1, 0, 1), (0.125, 0, 0.1), 0.12, cells=40)


def test_those_of_a_scalar_are_the_plain_solvers():
    done, plain = solved("burgers_ic1", SHOCK), Burgers(4, 40)
    plain.solve(40, 50, 0.003)
    u = np.array(plain.history)[:, :, 0]
    total = (xlogy(u - 2.9, u - 2.9) + xlogy(12.1 - u, 12.1 - u)).sum(axis=1) @ plain.weights
    times, entropy = done.result.entropy_history()
    assert times == pytest.approx(0.003 * np.arange(51))
    assert entropy == pytest.approx(total * 3 / 40)
    assert Result(done.result).multipliers == pytest.approx(plain.multipliers[:, 0], abs=1e-6)
    assert Result(done.result).moments == pytest.approx(plain.project(u[-1]), abs=1e-8)
    hessians = [plain.hessian(plain.ansatz(m @ plain.phi.T)[1]) for m in plain.multipliers]
    assert done.result.field("hessian_condition") == pytest.approx(
        np.linalg.cond(hessians), rel=1e-5
    )


def test_those_of_a_gas_are_the_plain_solvers():
    done, plain = ran(SOD, TUBE), Sod(3, 12)
    plain.solve(40, 30, 0.004)
    each = (-u[:, 0] * np.log(plain.pressure(u) / u[:, 0] ** 1.4) / 0.4 for u in plain.history)
    assert done.result.entropy_history()[1] == pytest.approx(
        [s.mean(0) @ plain.weights for s in each]
    )
    found = np.stack(list(done.result.multipliers(-1).values()), axis=1)
    assert found == pytest.approx(plain.multipliers, abs=1e-6)
    condition = done.result.field("hessian_condition")
    assert condition[0] == pytest.approx(1, abs=1e-4)
    assert condition.max() > 2
    in_other_units = tube((1e3, 0, 1e5), (125, 0, 1e4), 0.012, cells=40)
    other = ran(in_other_units, TUBE | {"time.max_dt": 0.0004})
    assert other.result.field("hessian_condition") == pytest.approx(condition, rel=1e-5)


@pytest.mark.parametrize("keys", [{}, {"moments.elements": 2}], ids=["whole", "elements"])
@pytest.mark.parametrize("system", [False, True])
def test_the_newton_steps_of_all_cells_and_steps_add_up(system, keys):
    keys = keys | {"time.end": 0.009, "output.times": [0.003, 0.006], "domain.boundary": "outflow"}
    done = ran(SOD, TUBE | keys) if system else solved("burgers_ic1", SHOCK | keys)
    steps = done.result.field("newton_steps", slice(None))
    before = (
        ran(SOD, TUBE | keys | {"time.end": 0.003, "output.times": []})
        if system
        else solved("burgers_ic1", SHOCK | keys | {"time.end": 0.003, "output.times": []})
    )
    assert done.outcome.steps == 3
    assert steps[2:].sum() == done.outcome.newton_iterations - before.outcome.newton_iterations > 0


@pytest.mark.parametrize(
    "keys", [{"moments.elements": 2}, pytest.param(STRIP, marks=pytest.mark.slow)]
)
def test_a_scalars_multipliers_give_its_node_values(keys):
    done = solved("burgers_ic1", SHOCK | {"moments.points": 10, "time.end": 0.003} | keys)
    phi = Burgers(4, 10).phi
    states = np.hstack(
        [
            m @ phi.T
            for m in np.split(
                done.result.multipliers(-1)["u"], keys.get("moments.elements", 1), axis=1
            )
        ]
    )
    assert 2.9 + 9.2 / (1 + np.exp(-states)) == pytest.approx(done.nodes, abs=1e-7)


@pytest.mark.parametrize("method", ["ipm", "galerkin", "collocation"])
def test_the_energy_of_water_falls_and_is_that_of_its_typed_twin(method):
    depth, keys = "1.5 + 0.5*sin(2*pi*x + xi)", TUBE | {"scheme.method": method}
    keys |= {"time.max_dt": 0.002}
    water = channel({}, {"depth": depth}, 0.2, x_max=1, cells=40, boundary="periodic")
    twin = typed(WATER, {"h": depth, "q": 0}, 0.2, 40, WATER_ENTROPY, boundary="periodic")
    own, theirs = (ran(config, keys).result.entropy_history()[1] for config in (water, twin))
    assert own[0] == pytest.approx(9.81 * (1.5**2 + 0.125) / 2, rel=1e-3)
    assert (np.diff(own) < 0).all()
    assert own == pytest.approx(theirs)


@pytest.mark.parametrize("kind", ["log_barrier", "bounded_barrier_power", "bounded_barrier"])
def test_each_entropy_falls_on_a_periodic_line_and_has_the_slope_that_is_stored(kind):
    keys = SHOCK | {"domain.boundary": "periodic", "entropy.kind": kind, "entropy.k": 2}
    done = solved("burgers_ic1", keys)
    assert (np.diff(done.result.entropy_history()[1]) < 0).all()
    slope = done.result.header.entropy.formula.derivative("u")({"u": done.nodes})
    assert done.result.field("multipliers") @ Burgers(4, 40).phi.T == pytest.approx(slope, abs=1e-6)


def test_they_change_no_answer_and_are_absent_when_off(tmp_path):
    on, off = (solved("burgers_ic1", SHOCK | {"output.diagnostics": b}) for b in (True, False))
    assert np.array_equal(on.nodes, off.nodes)
    for name, done in (("on", on), ("off", off)):
        Result(done.result).save(tmp_path / f"{name}.nc")
    with (
        xarray.open_dataset(tmp_path / "on.nc") as a,
        xarray.open_dataset(tmp_path / "off.nc") as b,
    ):
        assert set(a.variables) - set(b.variables) == {
            "t",
            "entropy",
            "newton_steps",
            "hessian_condition",
        }
        assert len(a["entropy"]) == on.outcome.steps
    said = invoke("plot", tmp_path / "off.nc", "--kind", "entropy", status=2).output
    assert "output.diagnostics=true" in said


@pytest.mark.parametrize("planar", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_has_its_plot_also_where_water_is_dry(planar, tmp_path):
    initial = {"depth": "where(x < 0.4, 1 + 0.2*xi, 0)"}
    config = channel({}, initial, 0.02, x_max=1)
    config = box({"kind": "shallow_water"}, initial, 0.02, (12, 8), (1, 1)) if planar else config
    done = ran(config, ON | {"moments.degree": 2})
    assert np.isfinite(done.result.entropy_history()[1]).all()
    assert np.isnan(done.result.field("hessian_condition")[-1])
    Result(done.result).save(tmp_path / "a.nc")
    for kind in ("entropy", "multipliers", "newton-steps", "hessian-condition"):
        invoke("plot", tmp_path / "a.nc", "--kind", kind)
        assert (tmp_path / f"a_{kind}.png").stat().st_size > 5000
