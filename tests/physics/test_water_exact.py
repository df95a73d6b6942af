"""Shallow water against the closed forms of SWASHES (Delestre and others, 2013)."""

import numpy as np
import pytest
from system_cases import CERTAIN, solve
from water_cases import BUMP, CASES, LAKE, Case, G, channel, dam, dam_break

SMOOTH = ("subcritical bump", "MacDonald, subcritical")


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_depth_and_discharge_converge(name, order):
    """Near the scheme's order where the flow is smooth; jumps and shores allow 1/2 to 1."""
    case, steady = CASES[name], "bump" in name or "MacDonald" in name
    fewest = 200 if not steady else 100 if "shock" in name else 50  # 50 do not yet resolve its jump
    runs = [case.run(cells, order) for cells in (fewest, 4 * fewest)]
    coarse, fine = map(case.errors, runs)
    assert (np.log(coarse / fine) / np.log(4) > (0.75 * order if name in SMOOTH else 0.5)).all()
    assert (fine < [0.02, 0.05] if order == 1 else fine < [0.002, 0.01]).all()
    assert all(run.summary["ranges"]["depth"][0] >= 0 for run in runs)


@pytest.mark.parametrize("order", [1, 2])
def test_ripples_die_out_in_nearly_critical_flow_down_a_slope(order):
    """At Manning's normal depth, with the Froude number of the ends of MacDonald's channel."""
    depth = float(np.cbrt(4 / G / 0.985**2))
    equation = {"bed": f"-{4 * 0.033**2 / depth ** (10 / 3)}*x", "manning": 0.033}
    initial = {"depth": f"{depth} + 0.01*sin(1.7*x)*(20 < x < 80)", "discharge": 2}
    config = channel(100, 200, initial, equation, left={"inflow": 2}, right={"depth": depth})
    assert np.ptp(solve(config, CERTAIN | {"scheme.order": order}).mean[20:80]) < 1e-4


@pytest.mark.parametrize("order", [1, 2])
def test_a_film_of_1e_33_acts_as_dry_ground(order):
    dry, film = (CASES[name].run(100, order) for name in ("Ritter", "Ritter onto 1e-33"))
    assert film.summary["steps"] == dry.summary["steps"]
    assert film.mean == pytest.approx(dry.mean, abs=1e-15)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["Stoker", "Ritter", "Thacker"])
def test_walls_keep_the_volume(name, order):
    depth = CASES[name].run(100, order).result.field("mean", slice(None))
    assert depth[-1].sum() == pytest.approx(depth[0].sum(), rel=1e-13)


@pytest.mark.parametrize("order", [1, 2])
def test_a_lake_around_an_emerged_bump_stays_at_rest(order):
    solved = LAKE.run(100, order)
    assert np.abs(solved.summary["ranges"]["discharge"]).max() < 1e-14
    assert solved.mean == pytest.approx(solved.result.field("mean", 0), abs=1e-14)
    depth = LAKE.averages(100)[0]
    shore = (depth > 0) & ((np.roll(depth, 1) == 0) | (np.roll(depth, -1) == 0))
    assert solved.mean[~shore] == pytest.approx(depth[~shore], abs=1e-7)  # 64 midpoints' error


@pytest.mark.parametrize("order", [1, 2])
def test_ipm_keeps_a_lake_at_rest_around_a_bump_that_may_emerge(order):
    settings = {"equation.bed": f"0.5*exp(xi)*{BUMP}", "scheme.order": order, "time.end": 20}
    solved = solve(LAKE.config, settings)
    crest = solved.result.states()[40]
    assert crest.min() == 0 < crest.max()
    assert np.abs(solved.summary["ranges"]["discharge"]).max() < 1e-14
    assert solved.result.states() == pytest.approx(solved.result.states(0), abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("low", [0.001, 0.0])
def test_ipm_converges_for_a_dam_of_uncertain_height(low, order):
    config, xi = dam("0.005 + 0.001*xi", low), (np.arange(64) + 0.5) / 32 - 1
    cases = [Case(config, lambda x, v=v: dam_break(x, 0.005 + 0.001 * v, low)) for v in xi]
    errors = []
    for cells in (200, 800):
        solved = solve(config, {"domain.cells": cells, "scheme.order": order})
        depth = np.array([case.averages(cells)[0] for case in cases])
        assert solved.summary["ranges"]["depth"][0] >= 0
        assert solved.mean.mean() == pytest.approx((0.005 + low) / 2, rel=1e-13)
        errors.append(
            [abs(solved.mean - depth.mean(0)).mean(), abs(solved.std - depth.std(0)).mean()]
        )
    assert (np.divide(*errors) > 4**0.5).all()
