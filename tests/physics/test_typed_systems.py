"""Systems that are typed as formulas, against the built-in ones and exact solutions."""

import math

import numpy as np
import pytest
from planes import box, on_a_mesh
from scipy.linalg import expm
from support import assert_resuming_changes_no_bit, config_of, ran, solved
from typed_cases import (
    GAS,
    GAS_ENTROPY,
    PLANE_WATER,
    WATER,
    WATER_ENTROPY,
    arz_density,
    p_system_volume,
    plain_mhd,
    typed,
)

from ipm_cli.config import load_config
from ipm_cli.solver.run import Controls, run

JUMP = "x < 0.5 + 0.05*xi"
SOD = {"rho": f"where({JUMP}, 1, 0.125)", "m": 0, "E": f"where({JUMP}, 2.5, 0.25)"}
SOUND = {"kind": "system", "unknowns": ["p", "u"], "flux": ["c^2*u", "p"], "vectors": ["u"]}
SOUND |= {"define": {"c": "1 + 0.2*xi"}}
SOUND_ENERGY = "(p^2/c^2 + u^2)/2"


def nodes_of(done, name):
    return done.result.of(name).field("node_values")


def xi_of(done):
    return done.result.header.rule.points[:, 0]


@pytest.mark.parametrize("flux", ["rusanov", "hll"])
@pytest.mark.parametrize("entropy", [None, GAS_ENTROPY, "quadratic"])
def test_typed_gas_is_the_built_in_one(entropy, flux):
    smooth = {"rho": "1 + 0.1*xi*sin(9*x)", "m": 0, "E": "2.5 + x"}
    initial = smooth if entropy == "quadratic" else SOD
    config = typed(GAS, initial, 0.4, entropy=entropy and GAS_ENTROPY, left="wall")
    keys = {"time.max_dt": 0.002, "equation.numerical_flux": flux}
    keys |= {"entropy": {"kind": "quadratic"}} if entropy == "quadratic" else {}
    own = ran(config, keys | {"output.quantities": ["rho", "p"]})
    config |= {"equation": {"kind": "euler"}, "entropy": {}}
    data = {"kind": "expression", "density": initial["rho"], "pressure": f"0.4*({initial['E']})"}
    theirs = ran(config | {"initial_condition": data}, keys)
    for name, other in (("rho", "density"), ("p", "pressure")):
        assert nodes_of(own, name) == pytest.approx(nodes_of(theirs, other), abs=1e-7)
        assert own.summary["ranges"][name] == pytest.approx(theirs.summary["ranges"][other])


@pytest.mark.parametrize("entropy", [None, WATER_ENTROPY])
def test_typed_water_is_the_built_in_one(entropy):
    depth = f"where({JUMP}, 2, 1)"
    config = typed(WATER, {"h": depth, "q": 0}, 0.2, entropy=entropy, boundary="wall")
    own = ran(config, {"time.max_dt": 0.001})
    config |= {"equation": {"kind": "shallow_water", "numerical_flux": "rusanov"}, "entropy": {}}
    config["initial_condition"] = {"kind": "expression", "depth": depth}
    theirs = ran(config, {"time.max_dt": 0.001})
    assert nodes_of(own, "q") == pytest.approx(nodes_of(theirs, "discharge"), abs=1e-7)
    assert own.summary["balance"]["final"] == pytest.approx(1.5, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["rectangle", "mesh"])
@pytest.mark.parametrize(("order", "method"), [(1, "collocation"), (1, "ipm"), (2, "collocation")])
def test_typed_water_in_the_plane(order, method, shape, tmp_path):
    hump = "1 + (0.3 + 0.1*xi)*exp(-((x - 0.4)^2 + (y - 0.3)^2)/0.05)"
    keys = {"time.max_dt": 0.001, "scheme": {"method": method, "order": order}}
    keys |= {"moments": {"degree": 2, "points": 6}, "equation.numerical_flux": "rusanov"}

    def discharge(equation, initial, name, more):
        config = box(equation, initial, 0.2, (20, 16), (1, 0.8))
        return nodes_of(
            ran(on_a_mesh(config, tmp_path) if shape == "mesh" else config, keys | more), name
        )

    energy = {"entropy.formula": "(qx^2 + qy^2)/(2*h) + p"}
    own = discharge(PLANE_WATER, {"h": hump, "qx": 0, "qy": 0}, "qy", energy)
    theirs = discharge({"kind": "shallow_water"}, {"depth": hump}, "discharge_y", {})
    assert np.abs(theirs).max() > 0.1
    assert own == pytest.approx(theirs, abs=1e-7 if order == 1 else 0.005)  # of q, and not of u


@pytest.mark.parametrize("entropy", [None, SOUND_ENERGY])
def test_sound_of_an_uncertain_speed_converges_at_second_order(entropy):
    def error(cells):
        initial = {"p": "sin(2*pi*x)", "u": 0}
        config = typed(SOUND, initial, 0.3, cells, entropy, boundary="periodic")
        done = ran(config, {"scheme.order": 2, "scheme.limiter": "mc", "moments.degree": 6})
        x, c = done.result.x[:, None], 1 + 0.2 * xi_of(done)
        exact = np.sin(2 * np.pi * x) * np.cos(2 * np.pi * c * 0.3) * np.sinc(1 / cells)
        return np.abs(nodes_of(done, "p") - exact).mean()

    coarse, fine = error(50), error(100)
    assert fine < min(coarse / 3.2, 1e-3)


@pytest.mark.parametrize("entropy", [None, SOUND_ENERGY])
def test_a_pulse_is_reflected_and_passed_on_by_a_layer(entropy):
    equation = SOUND | {"define": {"c": "where(x < 0.5, 1, 2 + 0.2*xi)"}, "numerical_flux": "hll"}
    pulse = "exp(-((x - 0.3)/0.04)^2)"
    config = typed(equation, {"p": pulse, "u": pulse}, 0.33, 800, entropy)
    done = ran(config, {"scheme.order": 2, "scheme.limiter": "mc"})
    # The fluxes c²u and p are continuous at the layer.
    c, p = 2 + 0.2 * xi_of(done), nodes_of(done, "p")
    assert p[430:].max(axis=0) == pytest.approx(2 / (1 + c), rel=0.03)
    assert p[:390].min(axis=0) == pytest.approx((1 - c) / (1 + c), rel=0.04)


@pytest.mark.parametrize("method", ["collocation", "ipm", "monte_carlo"])
def test_a_short_pulse_of_a_coefficient_has_its_whole_effect(method):
    define = {"a": "0.1 + (200 + 40*xi)*(0.3 < t < 0.301)", "moving": "a*f"}
    equation = {
        "kind": "system",
        "unknowns": ["f", "g"],
        "flux": ["moving", "-a*g"],
        "define": define,
    }
    bump = "exp(-((x - 0.5)/0.04)^2)/(0.04*sqrt(pi))"
    config = typed(
        equation, {"f": bump, "g": bump}, 1, 200, "(1 + t)*f^2 + g^2", boundary="periodic"
    )
    config["measure"] = {
        "centre": {"value": "x*f", "over": "domain"},
        "way": {"value": "moving/a", "over": "domain", "in_time": "min"},
    }
    found = ran(
        config, {"scheme": {"method": method, "order": 2, "samples": 32, "scrambles": 1}}
    ).summary["measures"]
    assert found["centre"]["mean"] == pytest.approx(0.8, abs=2e-3)
    assert found["centre"]["std"] == pytest.approx(0.04 / math.sqrt(3), rel=0.05)
    assert found["way"]["mean"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(
    "matrix", [[[0, 40], [-40, 0]], [[-1e7, 1e7], [1e7, -1e7]], [[6, 0], [1, -2]]], ids=str
)
def test_a_source_that_turns_is_stiff_or_grows_is_solved_within_long_steps(matrix):
    source = [f"({a})*f + ({b})*g" for a, b in matrix]
    equation = {"kind": "system", "unknowns": ["f", "g"], "flux": [0, 0], "source": source}
    done = ran(typed(equation, {"f": "1 + 0.1*xi", "g": 0.5}, 1, cells=4))
    exact = expm(np.array(matrix, float)) @ [1 + 0.1 * xi_of(done), 0.5 + 0 * xi_of(done)]
    assert np.array([nodes_of(done, n)[0] for n in "fg"]) == pytest.approx(
        exact, rel=2e-3, abs=2e-3
    )
    balance = done.summary["balance"]
    assert balance["final"] - balance["initial"] == pytest.approx(
        balance["sources"]["source"], abs=1e-9
    )
    assert done.outcome.steps <= 5


def test_a_relaxation_that_is_faster_than_the_steps_is_warned_of_with_its_remedy():
    equation = {"kind": "system", "unknowns": ["a", "b"], "flux": ["b", "a"]}
    equation["source"] = [0, "-(5000 + 1000*xi)*b"]
    config = typed(equation, {"a": "cos(2*pi*x)", "b": 0}, 0.1, 50, boundary="periodic")
    assert "time.max_dt = 8e-05." in ran(config, {"scheme.order": 2}).outcome.warnings[0]
    done = ran(config, {"scheme.order": 2, "time.max_dt": 8e-5})
    diffusive = 2 * np.pi * np.sin(2 * np.pi * done.result.x[12]) / (5000 + 1000 * xi_of(done))
    assert not done.outcome.warnings
    assert nodes_of(done, "b")[12] == pytest.approx(diffusive, rel=0.05)


@pytest.mark.parametrize(
    ("speed", "warned"), [("1 + (x > 0.403)*(1 + t)", True), ("2 + tanh(30*(x - 0.4))", False)]
)
def test_a_jump_of_a_coefficient_is_warned_of_and_a_steep_rise_is_not(speed, warned):
    config = typed(SOUND | {"define": {"c": speed}}, {"p": "1 + xi", "u": 0}, 0.01, 40)
    found = ran(config).outcome.warnings
    assert ["jumps near x = 0.403." in warning for warning in found] == [True] * warned


def test_a_steady_state_with_a_source():
    equation = {"kind": "system", "unknowns": ["f", "g"], "flux": ["f", "2*g"]}
    equation["source"] = ["-(2 + xi)*f", "(2 + xi)*f"]
    config = typed(equation, {"f": 1, "g": 0}, "steady", cells=400, left={"f": 1, "g": 0})
    done = ran(config)
    decayed = np.exp(-done.result.x[:, None] * (2 + xi_of(done)))
    assert nodes_of(done, "f") == pytest.approx(decayed, abs=0.01)
    assert nodes_of(done, "g") == pytest.approx((1 - decayed) / 2, abs=0.01)


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_the_p_system_has_its_fan_and_its_shock(method):
    done = solved("p_system", {"scheme.method": method})
    exact = np.array([p_system_volume(done.result.x / 0.3, 0.5, 1, g) for g in xi_of(done)]).T
    assert np.abs(nodes_of(done, "v") - exact).mean() < 1.5e-3
    pushed = 0.3 * (0.5 ** -xi_of(done) - 1)  # the momentum, by the pressures at the ends
    assert 2 * nodes_of(done, "u").mean(axis=0) == pytest.approx(pushed, rel=2e-3)
    assert not done.outcome.warnings


@pytest.mark.slow
def test_traffic_has_its_shock_and_its_contact():
    def error(cells):
        done = solved("arz_traffic", {"domain.cells": cells})
        exact = [arz_density(done.result.x / 1.2, (0.5, 0.6), (0.4, v)) for v in xi_of(done)]
        assert not done.outcome.warnings
        return np.abs(nodes_of(done, "rho") - np.transpose(exact)).mean()

    # A contact converges at order 2/3 under a scheme of second order.
    coarse, fine = error(200), error(1600)
    assert fine < min(coarse / 3.5, 4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "error"), [("collocation", 3e-4), ("ipm", 1e-3)])
def test_brio_and_wus_tube_against_a_plain_solver(method, error):
    done = solved("mhd_tube", {"scheme.method": method, "domain.cells": 200})
    for node in (0, 8):
        plain = plain_mhd(xi_of(done)[node], 200, 0.1)
        for name, row in (("rho", 0), ("By", 3)):
            assert np.abs(nodes_of(done, name)[:, node] - plain[row]).mean() < error


def test_the_total_entropy_of_ipm_never_rises():
    initial = {"h": "1.5 + 0.5*sin(2*pi*x + 2*xi)", "q": "1 + xi"}
    config = typed(WATER, initial, 0.4, 60, WATER_ENTROPY, boundary="periodic")
    done = ran(config, {"output.times": list(np.arange(1, 200) / 500)})
    h, q = (done.result.of(name).field("node_values", slice(None)) for name in "hq")
    total = (q**2 / (2 * h) + 9.81 * h**2 / 2).mean(axis=1) @ done.result.header.rule.weights
    assert done.outcome.steps == 200
    assert (np.diff(total) < 0).all()
    assert done.summary["fallback_share"] == 0


@pytest.mark.parametrize("entropy", [None, GAS_ENTROPY])
@pytest.mark.parametrize("limiter", ["minmod", "superbee"])
def test_two_fans_leave_a_near_vacuum_that_stays_positive(limiter, entropy):
    initial = {"rho": 1, "m": "sign(x - 0.5)*(5 + xi)", "E": "1 + (5 + xi)^2/2"}
    keys = {"scheme.order": 2, "scheme.limiter": limiter, "output.quantities": ["rho", "p", "v"]}
    summary = ran(typed(GAS, initial, 0.06, 200, entropy), keys).summary
    assert summary["status"] == "ok"
    assert 0 < summary["ranges"]["rho"][0] < 0.005
    assert summary["ranges"]["p"][0] > 0
    assert summary["ranges"]["v"][1] < 7


def test_a_run_that_cannot_go_on_names_the_cell_the_node_and_the_quantity():
    equation = {"kind": "system", "unknowns": ["f", "g"], "flux": ["g", "f"], "positive": ["gap"]}
    equation["define"] = {"gap": "1.2 - f"}
    initial = {"f": 1, "g": "(0.2 + 0.2*xi)*sign(0.5 - x)"}
    failure = ran(typed(equation, initial, 0.3)).summary["failure"]
    assert (failure["quantity"], failure["x"]) == ("gap", pytest.approx(0.5, abs=0.02))
    assert failure["xi"]["xi"] > 0.9


def test_a_wave_speed_that_proves_too_small_later_is_warned_of():
    equation = {"kind": "system", "unknowns": ["f", "g"], "flux": ["f^2/2", "g"], "source": [1, 0]}
    config = typed(equation | {"wave_speed": 1.5}, {"f": "1 + 0.1*xi", "g": 0}, 1, cells=8)
    assert "equation.wave_speed" in ran(config).outcome.warnings[0]


@pytest.mark.slow
@pytest.mark.usefixtures("single_steps")
def test_threads_and_resuming_change_no_bit(tmp_path):
    equation = WATER | {"source": [0, "-(1 + sin(20*t))*q*abs(q)"], "define": {"w": "h*(1 + t)"}}
    config = typed(equation, {"h": f"where({JUMP}, 2, 1)", "q": 0}, 0.05, 600, WATER_ENTROPY)
    keys = {"scheme.order": 2, "moments.elements": 2, "output.quantities": ["h", "w"]}
    config = load_config(config, keys)
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    assert_resuming_changes_no_bit(config, whole, [7, 40])


def test_an_edited_formula_compiles_no_kernel():
    from ipm_cli.base.compiled.jit import on_compilation

    solved("p_system", {"domain.cells": 20})
    compiled = []
    with on_compilation(lambda: compiled.append(1)):
        keys = {"equation.define.p": "exp(-g*v)", "entropy.formula": "u^2/2 + p/g"}
        assert solved("p_system", keys | {"domain.cells": 20}).outcome.status == "ok"
    assert not compiled
    assert config_of("p_system", keys).equation.define == {"p": "exp(-g*v)"}
