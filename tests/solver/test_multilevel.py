"""`scheme.method = "multilevel"`, and `solve_at`."""

import numpy as np
import pytest
from flows import channel, scalar
from input_cases import NO_CHECKS, at_rest, field
from problems import advection, normal, uniform
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as saltelli
from scipy import stats
from support import assert_resuming_changes_no_bit, ran

import ipm_cli
from ipm_cli.solver.run import Controls, run

LEVELS = {"scheme.method": "multilevel"}


def front():
    """It comes from the left at an uncertain speed, with an uncertain height."""
    config = scalar(advection("a"), 0, 0.8, cells=1600, boundary="outflow", left="2 + b")
    config["random"] = {"a": uniform(0.5, 1), "b": normal(0, 0.2)}
    config["measure"] = {
        "total": {"value": "u", "over": "domain", "thresholds": [1.4]},
        "arrival": {"value": "u > 1 + b/2", "at": 0.5, "in_time": "first"},
    }
    return config | {"output": {"quantiles": [0.1, 0.5, 0.9], "thresholds": [1]}}


@pytest.mark.parametrize("sampling", ["sobol", "random"])
def test_it_reaches_its_aim_with_few_samples_on_the_finest_grid(sampling):
    done = ran(front(), LEVELS | NO_CHECKS | {"scheme.sampling": sampling})
    levels, (total, arrival) = done.summary["multilevel"], done.summary["measures"].values()
    assert levels["cells"][-1] == 1600
    assert levels["samples"][-1] == len(done.result.header.rule) < 200
    assert levels["standard_error"] <= 0.02
    std = 0.8 * np.sqrt((0.75**2 + 1 / 48) * 4.04 - 1.5**2)
    assert total["mean"] == pytest.approx(1.2, abs=3 * 0.02 * std)
    assert total["std"] == pytest.approx(std, rel=0.05)
    a = np.linspace(0.5, 1, 2001)
    assert total["exceedance"][0] == pytest.approx(stats.norm(2, 0.2).sf(1.75 / a).mean(), abs=0.05)
    assert total["sobol_first"][0] == pytest.approx(0.64 * 4 / 48 / std**2, abs=0.06)
    assert total["sobol_first_low"][0] < 0.64 * 4 / 48 / std**2 < total["sobol_first_high"][0]
    assert arrival["probability"] == pytest.approx(0.75, abs=0.04)
    assert arrival["mean"] == pytest.approx(0.5 * np.log(1.6) / 0.375, rel=0.02)
    assert arrival["quantiles"] == pytest.approx([0.5 / 0.95, 0.5 / 0.75, np.inf], rel=0.02)
    reached = stats.uniform(0.4, 0.4).sf(done.result.x)
    assert np.abs(done.mean - 2 * reached).mean() < 0.03
    chance = done.result.field("exceedance")[:, 0]
    assert 0 <= chance.min() < chance.max() <= 1
    assert np.abs(chance - reached).mean() < 0.02
    assert (np.diff(done.result.field("quantiles")) >= 0).all()


def test_where_coarser_grids_tell_nothing_it_samples_plainly_and_says_so():
    config = at_rest("k(x)", 64, field=field("gaussian", 0.004))
    config["measure"] = {"ripple": {"value": "u*sin(64*pi*x)", "over": "domain"}}
    done = ran(config, LEVELS | NO_CHECKS | {"scheme.standard_error": 0.05})
    assert done.summary["multilevel"]["cells"] == [64]
    assert done.summary["multilevel"]["samples"][0] >= 400
    assert "Levels do not pay" in str(done.summary["notes"])


def test_threads_and_resuming_change_no_bit(tmp_path):
    config = channel(
        {"manning": "0.1*exp(k(x)/9)"}, {"depth": "1 + (x < 5)*(1 + xi/9)"}, 1, cells=1200
    )
    config |= {"field": field(length=2), "output": {"thresholds": {"depth": [1.5]}}}
    config = ipm_cli.load_config(config, LEVELS | {"scheme.standard_error": 0.05})
    whole = run(config, tmp_path / "b.nc", Controls(threads=1))
    assert len(whole.multilevel["cells"]) > 1
    assert_resuming_changes_no_bit(config, whole, (0, 3))


def test_salib_finds_the_indices_of_ishigamis_function():
    names, formula = list("abc"), "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
    config = ipm_cli.load_config(
        at_rest(formula, random=dict.fromkeys(names, uniform(-np.pi, np.pi)))
    )
    problem = {"num_vars": 3, "names": config.variables, "bounds": [[-np.pi, np.pi]] * 3}
    inputs = saltelli.sample(problem, 1024, seed=0)
    found = analysis.analyze(problem, ipm_cli.solve_at(config, inputs)["total"], seed=0)
    assert found["S1"] == pytest.approx([0.3139, 0.4424, 0], abs=0.03)
    assert found["ST"] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.03)


def test_solve_at_gives_a_row_for_each_input():
    config = front() | {"correlation": {"a": {"b": 0.5}}}
    config["measure"] |= {
        "last": {"value": "u"},
        "at": {"value": "u", "at": 0.1, "in_time": "series"},
    }
    config = ipm_cli.load_config(config, {"domain.cells": 400})
    found = ipm_cli.solve_at(config, {"b": [0, 1, -0.5], "a": [0.5, 0.8, 1]})
    assert found["total"] == pytest.approx([0.8, 1.92, 1.2], rel=1e-6)
    assert found["arrival"] == pytest.approx([np.inf, 0.625, 0.5], rel=0.01)
    assert (found["last"].shape, found["at"].shape) == ((3, 400), (3, 501))
    assert ipm_cli.solve_at(config, [0.8, 1])["total"] == pytest.approx(1.92, rel=1e-6)
    for inputs, words in (([0.2, 0], "a lies in"), ([[1, 2, 3]], "one value for each of: a, b")):
        with pytest.raises(ValueError, match=words):
            ipm_cli.solve_at(config, inputs)
