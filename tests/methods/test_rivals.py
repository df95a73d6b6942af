"""Filters, the regularized closure and the limited polynomial, against plain NumPy versions."""

import numpy as np
import pytest
from flows import channel, scalar, tube
from plain_rivals import STRIP, Burgers, Sod, heat, l2, lasso
from planes import box
from support import assert_resuming_changes_no_bit, config_of, invoke, ran, solved
from typed_cases import GAS, GAS_ENTROPY, WATER, WATER_ENTROPY, typed

import ipm_cli
from ipm_cli.config import load_config
from ipm_cli.solver.run import Controls, run

GALERKIN = {"scheme.method": "galerkin"}
LIMITED = GALERKIN | {"scheme.realizability": "limit_moments"}
L2 = {"moments.filter": "1/(1 + 1e-4*i^2*(i + 1)^2)"}
HEAT = {"moments.filter": "exp(-0.3*dt*i*(i + 1))"}
LASSO = {"moments.filter": "lasso"}
ETA = {"entropy.regularization": 1e-3}
QUIET = {"output.check_points": 0, "output.errors": False}
SHOCK = QUIET | {"domain.cells": 40, "time.max_dt": 0.003, "entropy.delta_u": 0.1}
SHOCK |= {"optimizer.tau": 1e-11}
TUBE = QUIET | {"time.max_dt": 0.004, "equation.numerical_flux": "rusanov"}
TUBE |= {"moments": {"degree": 3, "points": 12}}
SOD = tube((1, 0, 1), (0.125, 0, 0.1), 0.12, cells=40)

SCALAR_RIVALS = {
    "L2": (GALERKIN | L2, {"dual": False, "damp": l2(1e-4)}),
    "Lasso": (GALERKIN | LASSO, {"dual": False, "damp": lasso}),
    "limited": (LIMITED, {"dual": False, "limited": True}),
    "filtered IPM": (HEAT, {"damp": heat(0.3)}),
    "regularized": (ETA, {"eta": 1e-3}),
    "regularized Lasso": (ETA | LASSO, {"eta": 1e-3, "damp": lasso}),
}
GAS_RIVALS = {
    "limited": (LIMITED, {"dual": False, "limited": True}),
    "limited Lasso": (LIMITED | LASSO, {"dual": False, "limited": True, "damp": lasso}),
    "filtered IPM": (HEAT, {"damp": heat(0.3)}),
    "regularized Lasso": (ETA | LASSO, {"eta": 1e-3, "damp": lasso}),
}


def nodes_of(done, name):
    return done.result.of(name).field("node_values")


@pytest.mark.parametrize("name", SCALAR_RIVALS)
def test_burgers_against_the_plain_version(name):
    keys, plain = SCALAR_RIVALS[name]
    done = solved("burgers_ic1", SHOCK | keys)
    expected = Burgers(4, 40, **plain).solve(40, 50, 0.003)[:, 0]
    assert done.nodes == pytest.approx(expected, abs=1e-6)
    assert done.outcome.mass_drift < 1e-8
    other = solved("burgers_ic1", SHOCK | {"scheme.method": keys.get("scheme.method")})
    assert np.abs(other.nodes - expected).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", SCALAR_RIVALS)
def test_a_scalar_in_the_plane_has_the_same_rivals(name):
    keys, plain = SCALAR_RIVALS[name]
    done = solved("burgers_ic1", SHOCK | keys | STRIP)
    expected = Burgers(4, 40, **plain).solve(40, 50, 0.003)[:, 0]
    assert done.nodes == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", GAS_RIVALS)
def test_sods_tube_against_the_plain_version(name):
    keys, plain = GAS_RIVALS[name]
    done = ran(SOD, TUBE | keys | {"output.quantities": ["density", "momentum", "energy"]})
    found = np.stack([nodes_of(done, n) for n in ("density", "momentum", "energy")], axis=1)
    assert found == pytest.approx(Sod(3, 12, **plain).solve(40, 30, 0.004), abs=1e-6)
    assert done.summary["mass_drift"] < 1e-13
    assert done.summary["fallback_share"] == 0


@pytest.mark.parametrize("keys", [LIMITED | LASSO, ETA | HEAT], ids=["limited", "regularized"])
def test_typed_gas_and_water_have_the_rivals_of_the_built_in_ones(keys):
    jump = "x < 0.5 + 0.05*xi"
    initial = {"rho": f"where({jump}, 1, 0.125)", "m": 0, "E": f"where({jump}, 2.5, 0.25)"}
    own = ran(typed(GAS, initial, 0.12, 40, f"{GAS_ENTROPY}/0.4"), TUBE | keys)
    assert nodes_of(own, "rho") == pytest.approx(
        nodes_of(ran(SOD, TUBE | keys), "density"), abs=1e-6
    )
    keys = TUBE | keys | {"time.max_dt": 0.002}
    config = typed(WATER, {"h": f"where({jump}, 2, 1)", "q": 0}, 0.06, 40, WATER_ENTROPY)
    water = channel({}, {"depth": f"where({jump}, 2, 1)"}, 0.06, x_max=1, cells=40)
    config["domain"]["boundary"] = "wall"
    assert nodes_of(ran(config, keys), "q") == pytest.approx(
        nodes_of(ran(water, keys | {"output.quantities": ["discharge"]}), "discharge"), abs=1e-5
    )


@pytest.mark.parametrize("name", SCALAR_RIVALS)
def test_each_element_is_a_problem_of_its_own(name):
    keys = SHOCK | {"moments": {"degree": 3, "points": 8}} | SCALAR_RIVALS[name][0]
    both = solved("burgers_ic1", keys | {"moments.elements": 2})
    half = solved("burgers_ic1", keys | {"random.xi.upper": 0})
    assert both.nodes[:, :8] == pytest.approx(half.nodes, abs=1e-6)


@pytest.mark.parametrize("keys", [L2, LASSO], ids=["formula", "lasso"])
def test_with_two_variables_each_gives_a_factor(keys):
    uniform = {"distribution": "uniform", "lower": -1, "upper": 1}

    def moments(u, *names):
        config = scalar({"kind": "advection", "velocity": 0}, u, 1, cells=1)
        config["random"] = dict.fromkeys(names, uniform)
        rule = {"moments": {"degree": 3, "points": 12, "basis": "tensor"}}
        done = ran(config, rule | GALERKIN | keys | QUIET)
        assert done.outcome.steps == 1
        return done.result.field("moments")[0], done.result.header.basis.multi_index.T

    (a, _), (b, _) = moments("exp(2*a)", "a"), moments("1/(2 + b)", "b")
    both, (i, j) = moments("exp(2*a)/(2 + b)", "a", "b")
    assert both == pytest.approx(a[i] * b[j], abs=1e-12)


@pytest.mark.parametrize("keys", [LIMITED | LASSO, ETA | L2], ids=["limited", "regularized"])
def test_a_lake_over_an_uncertain_bed_stays_at_rest(keys):
    lake = channel({"bed": "(0.3 + 0.2*xi)*exp(-(x - 5)^2)"}, {"surface": 1}, 2)
    done = ran(
        lake,
        {"moments": {"degree": 3, "points": 8}}
        | keys
        | QUIET
        | {"output.quantities": ["velocity"]},
    )
    assert np.abs(done.summary["ranges"]["velocity"]).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("keys", [LIMITED | LASSO, ETA | HEAT], ids=["limited", "regularized"])
def test_a_tube_in_the_plane_is_that_on_a_line(keys):
    jump = "x < 0.5 + 0.05*xi"
    initial = {"density": f"where({jump}, 1, 0.125)", "pressure": f"where({jump}, 1, 0.1)"}
    keys = TUBE | keys | {"moments.elements": 2}
    plane = ran(box({"kind": "euler"}, initial, 0.12, (40, 2), (1, 10)), keys)
    assert plane.std[:40] == pytest.approx(ran(SOD, keys).std, abs=1e-4)
    assert plane.summary["mass_drift"] < 1e-12


@pytest.mark.parametrize("elements", [1, 2])
def test_a_filter_that_makes_moments_unrealizable_is_named_with_its_remedy(elements):
    keys = SHOCK | {"entropy.delta_u": 0, "moments.elements": elements, "moments.filter": "i < 2"}
    done = solved("burgers_ic1", keys, errors=True)
    assert done.summary["status"] == "realizability_lost"
    assert "moments.filter has made" in done.summary["notes"][-1]
    with pytest.raises(RuntimeError, match=r"entropy\.regularization"):
        ipm_cli.solve(config_of("burgers_ic1", keys))
    cured = solved("burgers_ic1", keys | {"entropy.regularization": 1e-7})
    assert cured.outcome.status == "ok"


def test_a_system_says_when_its_cells_kept_their_node_values():
    strong = tube((1, 0, 1000), (1, 0, 0.01), 0.012, cells=40)
    rule = QUIET | {"moments": {"degree": 4, "points": 20}}
    starved = ran(strong, rule | {"optimizer.max_iterations": 1, "optimizer.tau": 1e-14})
    plain = ran(strong, rule | {"scheme.method": "collocation"})
    assert starved.summary["fallback_share"] > 0.5
    assert plain.summary["fallback_share"] is None
    assert "which is collocation" in starved.summary["warnings"][0]
    assert starved.result.summary["fallback_share"] == starved.summary["fallback_share"]
    filtered = ran(strong, rule | {"moments.filter": "i < 2"})
    assert "entropy.regularization" in filtered.summary["warnings"][0]
    assert filtered.summary["ranges"]["pressure"][0] > 0


def test_galerkins_failure_names_the_limiter(tmp_path):
    (tmp_path / "a.toml").write_text(config_of("sod_tube", GALERKIN).to_toml())
    said = invoke("run", tmp_path / "a.toml", "-o", tmp_path / "a.nc", status=3).output
    assert said.count("limit_moments") == 1


def test_galerkin_is_the_quadratic_entropy():
    assert not config_of(overrides=GALERKIN).differences(
        config_of(overrides={"entropy.kind": "quadratic"})
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheme.realizability": "limit_moments"}, "galerkin"),
        ({"moments.filter": "1/(1 + xi)"}, "no variable"),
        ({"moments.filter": "laso"}, "lasso"),
        ({"moments.filter": "1/(i - 2)"}, "infinite at i = 2"),
        ({"moments.filter": "1 - dt", "time.end": "steady"}, "no dt"),
        ({"entropy.regularization": -1}, "out of range"),
    ],
)
def test_mistakes_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        solved("burgers_ic1", keys)


def test_a_filter_that_amplifies_is_warned_of():
    done = solved("burgers_ic1", SHOCK | GALERKIN | {"moments.filter": "1 + 1e-4*i"})
    assert "1.0001 at i = 1" in done.outcome.warnings[0]


def test_random_sampling_is_numpys_sequence_and_solves_each_point():
    keys = SHOCK | {"scheme": {"method": "monte_carlo", "sampling": "random", "seed": 3}}
    done = solved("burgers_ic1", keys | {"scheme.samples": 24})
    xi = 2 * np.random.default_rng(3).random(24) - 1
    plain = Burgers(0, 1, dual=None)
    plain.xi = xi
    assert done.result.header.rule.points[:, 0] == pytest.approx(xi)
    assert done.mean == pytest.approx(plain.solve(40, 50, 0.003)[:, 0].mean(axis=1), abs=1e-10)


@pytest.mark.usefixtures("single_steps")
@pytest.mark.parametrize("example", ["burgers_ic1", "sod_tube"])
@pytest.mark.parametrize("keys", [LIMITED | LASSO, ETA | HEAT], ids=["limited", "regularized"])
def test_threads_and_resuming_change_no_bit(example, keys, tmp_path):
    keys = keys | {"moments.degree": 3, "scheme.order": 2, "domain.cells": 60}
    config = load_config(
        config_of(example).source, keys | {"output.diagnostics": True, "output.times": [0.01]}
    )
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    assert_resuming_changes_no_bit(config, whole, [5, 11])


@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_filter_has_its_whole_strength_at_every_order(order):
    still = {"equation": {"kind": "advection", "velocity": 1.0}, "time.end": 1.0}
    still |= {"initial_condition": {"kind": "expression", "u": "2 + xi"}, "domain.cells": 12}
    still |= {"domain.boundary": "periodic", "moments.filter": "exp(-dt*i)", "scheme.order": order}
    found = solved("burgers_ic1", still | GALERKIN | {"output.errors": False})
    np.testing.assert_allclose(found.std, np.exp(-1) / np.sqrt(3), rtol=1e-10)
    assert "Weaken moments.filter" in found.outcome.warnings[0]
    with pytest.raises(ValueError, match="would weaken"):
        solved("burgers_ic1", still | {"scheme.time_integrator": "ssp_multistep"})


def test_sobol_intervals_of_random_samples_cover_the_truth():
    laws = {name: {"distribution": "uniform", "lower": -1, "upper": 1} for name in "ab"}
    keys = {"random": laws, "initial_condition": {"kind": "expression", "u": "a + 2*b"}}
    keys |= {"scheme": {"method": "monte_carlo", "sampling": "random", "samples": 256}}
    keys |= QUIET | {"domain.cells": 1, "time.end": 1e-3, "moments": {}}
    covered = 0
    for seed in range(20):
        result = solved("burgers_ic1", keys | {"scheme.seed": seed}).result
        covered += (
            result.field("sobol_first_low")[0, 0] < 0.2 < result.field("sobol_first_high")[0, 0]
        )
    assert covered >= 17
