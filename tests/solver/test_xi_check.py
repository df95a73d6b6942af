"""`xi_error`, the warnings, and errors against the exact solution that have converged."""

import numpy as np
import pytest
import soak
import xarray
from problems import (
    BURGERS,
    METHODS,
    STILL,
    advection,
    expression,
    jump,
    normal,
    solution,
    uniform,
)
from support import CONFIGS, config_of, ipm, ipm_json, solved

import ipm_cli
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.exact import errors

UNIT = {name: uniform(0, 1) for name in "abc"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("burgers_ic1", {}),
        ("burgers_ic1", {"moments.degree": 1}),
        ("burgers_ic1", METHODS["collocation"] | {"moments.points": 9}),
        ("burgers_ic1", METHODS["collocation"] | {"initial_condition.u": ["9 + 3*(xi > 0.3)", 3]}),
        ("traffic_queue", {"moments.degree": 4}),
        ("water_flood", {"moments.degree": 12}),
        ("pollutant_front", {"moments.degree": 6}),
    ],
)
def test_it_is_within_a_factor_two_of_thousands_of_plain_solves(name, keys):
    keys = keys | {"output": {}}
    checked = solved(name, keys)
    sampled = {"scheme.method": "monte_carlo", "scheme.samples": 2048, "output.sobol": False}
    truth = soak.distances(checked, solved(name, keys | sampled))["xi_error"]
    assert truth / 2 < checked.outcome.xi_error < 2 * truth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_random_config_is_right_or_has_warned(seed):
    kind, fault, ratio = soak.verdict(soak.random_overrides(seed))
    assert kind in ("right", "warned"), fault
    assert ratio is None or 0.5 < ratio < 2


def test_the_soak_catches_a_wrong_answer_that_is_not_warned_of():
    unchecked = {"moments.degree": 1, "output.check_points": 0, "random": {"xi": uniform()}}
    assert soak.verdict(unchecked)[0] == "failed"
    assert soak.verdict(unchecked | {"output.check_points": 16})[0] == "warned"


@pytest.mark.slow
def test_it_is_on_screen_in_the_json_in_the_file_and_in_python(tmp_path):
    arguments = "run", CONFIGS / "burgers_ic1.toml", "--set", "moments.degree=1", "-o", "a.nc"
    summary, screen = ipm_json(*arguments, cwd=tmp_path), ipm(*arguments, cwd=tmp_path)
    assert f"{summary['xi_error']:.2g} (error in ξ" in screen.stdout
    (warning,) = summary["warnings"]
    assert "Raise moments.degree (now 1)" in warning
    assert warning in summary["notes"]
    assert f"Warning: {warning}" in screen.stderr
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert (data.attrs["xi_error"], data.attrs["warnings"]) == (summary["xi_error"], warning)
    result = ipm_cli.load_result(tmp_path / "a.nc")
    assert (result.xi_error, result.warnings) == (summary["xi_error"], [warning])
    with pytest.warns(UserWarning, match="xi_error is"):
        ipm_cli.solve(result._snapshots.config)


@pytest.mark.parametrize(
    ("keys", "setting", "cure"),
    [
        ({"moments.degree": 1}, "moments.degree", 8),
        ({"optimizer.tau": 0.3}, "optimizer.tau", 1e-6),
        (METHODS["collocation"] | {"moments.points": 4}, "moments.points", 60),
        (METHODS["monte_carlo"] | {"scheme.samples": 64}, "scheme.samples", 512),
    ],
)
def test_the_warning_names_a_setting_that_ends_it(keys, setting, cure):
    assert f" {setting} (now" in solved(overrides=keys).outcome.warnings[-1]
    assert solved(overrides=keys | {setting: cure}).outcome.warnings == []


@pytest.mark.parametrize("method", METHODS)
def test_it_is_zero_where_nothing_varies_and_absent_unasked(method):
    keys = METHODS[method] | {"domain.left": 1.0}
    assert solution(BURGERS, jump(2, 1), keys).outcome.xi_error == 0
    assert solution(advection(9), expression("xi"), keys).outcome.xi_error == 0  # all has left
    unchecked = solution(BURGERS, jump(2, "xi"), keys | {"output.check_points": 0})
    assert unchecked.outcome.xi_error is unchecked.result.xi_error is None


def test_for_samples_it_is_the_standard_error_over_the_std():
    assert solved(overrides=METHODS["monte_carlo"]).outcome.xi_error == 1 / 32


@pytest.mark.parametrize("count", [1, 2, 100])
def test_any_number_of_points_leaves_the_result_as_it_is(count):
    checked, unchecked = (solved(overrides={"output.check_points": n}) for n in (count, 0))
    assert 0 < checked.outcome.xi_error < 0.2
    assert (checked.nodes == unchecked.nodes).all()


@pytest.mark.usefixtures("single_steps")
def test_a_signal_during_the_check_keeps_the_finished_result(tmp_path):
    calls = iter(range(1000))
    outcome = run(config_of(), tmp_path / "a.nc", Controls(should_stop=lambda: next(calls) > 100))
    assert (outcome.status, outcome.steps, outcome.xi_error) == ("ok", 96, None)
    assert "interrupted" in ipm_cli.load_result(tmp_path / "a.nc").warnings[0]


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_rare_event_that_no_node_sees_is_warned_of(method):
    found = solution(STILL, expression("where(a > 0.995, 99, 1) + b + c"), METHODS[method], **UNIT)
    assert found.mean == pytest.approx(2)  # and not 2.49
    assert "The nodes of a miss" in found.outcome.warnings[0]


def test_a_threshold_along_a_plateau_is_warned_of():
    keys = {"moments.degree": 16, "entropy.delta_u": 1.0, "output.thresholds": [0.0005, 0.5]}
    found = solution(STILL, expression("max(xi, 0)"), keys, cells=1)
    assert found.outcome.xi_error < 0.02
    assert found.result.field("exceedance")[0, 0] > 0.6  # and not 0.5
    assert [text[:13] for text in found.outcome.warnings] == ["P(u > 0.0005)"]


def test_ishigamis_function_at_the_default_degree_is_warned_of():
    random = dict.fromkeys("abc", uniform(-np.pi, np.pi))
    data = expression("sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)")
    assert "moments.degree" in solution(STILL, data, cells=1, **random).outcome.warnings[0]


@pytest.mark.parametrize("method", ["ipm", "collocation"])
@pytest.mark.parametrize("rest", ["0*b + 0*c", "b - c", "0"])
def test_errors_see_a_jump_in_xi_that_the_runs_rule_misplaces(rest, method):
    data = expression(f"where(a > 0.9, 12, 1) + {rest}")
    found = solution(STILL, data, METHODS[method], cells=2, errors=True, **UNIT)
    reported = found.summary["errors"]
    assert reported["mean_l1"] == pytest.approx(2 * abs(found.mean[0] - 2.1), rel=0.02)
    assert reported["solution_l1"] > 0.5


def test_errors_follow_a_heavy_tail():
    keys = METHODS["monte_carlo"] | {"scheme.samples": 256}
    found = solution(STILL, expression("exp(2*xi)"), keys, cells=1, errors=True, xi=normal())
    exact = np.exp(2), np.sqrt(np.exp(8) - np.exp(4))
    expected = 2 * np.abs([found.mean[0], found.std[0]] - np.array(exact))
    assert list(found.summary["errors"].values())[:2] == pytest.approx(expected, rel=0.02)


def test_errors_that_do_not_converge_are_left_out_with_the_reason(monkeypatch):
    monkeypatch.setattr(errors, "_MOST_POINTS", 4096)
    data = expression("where(a > 0.9, 12, 1) + b + c")
    summary = solution(STILL, data, cells=1, errors=True, **UNIT).summary
    assert summary["errors"] is None
    assert any("left out: rules of up to 4,096 points differ" in note for note in summary["notes"])


def test_errors_can_be_turned_off():
    assert solved(overrides={"output.errors": False}, errors=True).summary["errors"] is None
