"""Variants, errors against collocation, and the figure that compares them."""

import json

import numpy as np
import pytest
from plain_rivals import Burgers
from support import CONFIGS, config_of, invoke, sets

from ipm_cli import load_result
from ipm_cli.config import parse_config
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.solver.run import Controls
from ipm_cli.studies import reference
from ipm_cli.studies.sweep import plan_cases, run_sweep

SMALL = {"domain.cells": 40, "time.max_dt": 0.003}


def swept(example, keys, folder, **controls):
    config = config_of(example, keys)
    return run_sweep(plan_cases(config, config.sweep, folder), Controls(**controls), jobs=1)


def test_errors_are_against_one_converged_reference(tmp_path, monkeypatch):
    runs, run = [], reference.run
    monkeypatch.setattr(reference, "run", lambda *a: runs.append(a[0].moments.points) or run(*a))
    keys = SMALL | {
        "sweep.variant": ["ipm", "galerkin", "collocation"],
        "sweep.moments.degree": [4],
    }
    keys |= {"variant.collocation.sweep.moments.points": [3, 9]}
    cases = swept("compare_burgers", keys, tmp_path)
    assert [list(case["parameters"].values()) for case in cases] == [
        ["ipm", 4],
        ["galerkin", 4],
        ["collocation", 3],
        ["collocation", 9],
    ]
    assert [case["stored_per_cell"] for case in cases] == [5, 5, 3, 9]
    assert runs == sorted(runs) == [40 * 2**k for k in range(len(runs))]
    assert len(list(tmp_path.glob("references/*.nc"))) == 1
    fine = Burgers(0, 400, dual=None)
    u = fine.solve(40, 50, 0.003)[:, 0]
    std = np.sqrt((u - (u @ fine.weights)[:, None]) ** 2 @ fine.weights)
    for case in cases:
        result = load_result(case["output"])
        expected = (
            np.abs(result.mean - u @ fine.weights),
            np.abs(result.std - std),
            np.abs(result.evaluate(fine.xi) - u) @ fine.weights,
        )
        assert list(case["errors"].values()) == pytest.approx(
            3 * np.mean(expected, axis=1), rel=0.03
        )
    count = len(runs)
    again = swept("compare_burgers", keys, tmp_path, resume=True)
    assert [case["errors"] for case in again] == [case["errors"] for case in cases]
    assert len(runs) == count
    overlay = Plot([tmp_path / case["output"] for case in cases[:3]], x=2.1).figure()
    labels = [text.get_text() for text in overlay.legends[0].get_texts()]
    assert labels[:3] == ["ipm, degree = 4", "galerkin, degree = 4", "collocation, points = 3"]


def test_a_run_says_if_its_reference_has_not_settled_or_took_other_steps(tmp_path, monkeypatch):
    keys = {"output.reference": "collocation", "entropy.delta_u": 2, "domain.cells": 40}
    words = "run", CONFIGS / "burgers_ic1.toml", *sets(keys), "-o", tmp_path / "a.nc", "--json"
    summary = json.loads(invoke(*words).stdout)
    assert "time.max_dt" in summary["notes"][-1]
    assert load_result(tmp_path / "a.reference.nc").status == "ok"
    assert (
        json.loads(invoke("info", tmp_path / "a.nc", "--json").stdout)["errors"]
        == summary["errors"]
    )
    monkeypatch.setattr(reference, "_MOST_NODES", (4, 4))
    assert "reference's own" in json.loads(invoke(*words).stdout)["warnings"][-1]


def test_failed_cases_are_marked_in_every_panel(tmp_path):
    keys = {"sweep.moments.degree": [2, 4]}
    cases = swept(
        "compare_sod", keys | {"sweep.variant": ["galerkin_limited", "galerkin"]}, tmp_path
    )
    assert [case["status"] for case in cases] == ["ok"] * 2 + ["realizability_lost"] * 2
    figure = Plot([tmp_path], quantity="pressure").figure()
    errors = [case["quantities"]["pressure"]["errors"]["std_l1"] for case in cases[:2]]
    seconds = [case["solver_seconds"] for case in cases]
    for axes, x in zip(figure.axes[3:], ([2, 4] * 2, seconds, [9, 15] * 2), strict=True):
        curve, _, marks = axes.lines
        assert curve.get_xydata().T.tolist() == [x[:2], errors]
        assert (marks.get_marker(), list(marks.get_xdata())) == ("x", x[2:])
    assert figure.legends[0].get_texts()[1].get_text() == "galerkin (2 of 2 failed)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "rival", "gain"),
    [("compare_burgers", "galerkin", 3.5), ("compare_sod", "galerkin_limited", 5)],
)
def test_in_the_shipped_sweeps_ipm_beats_galerkin_at_equal_degree(example, rival, gain, tmp_path):
    cases = swept(example, {"sweep.moments.degree": [4, 8]}, tmp_path)
    by_name = {tuple(case["parameters"].values()): case for case in cases}
    for degree in (4, 8):
        own, theirs = (by_name[name, degree]["errors"]["std_l1"] for name in ("ipm", rival))
        assert theirs > gain * own
    assert {case["steps"] for case in cases if case["status"] == "ok"} == {200}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep.variant": ["galerkn"]}, 'Did you mean "galerkin"'),
        ({"variant.ipm.moments.degre": 3}, 'variant.ipm."moments.degre": there is no such key'),
        ({"variant.ipm": 3}, "must be a table"),
        ({"variant.ipm.sweep.scheme.seed": []}, "the list is empty"),
    ],
)
def test_mistakes_in_variants_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        config_of("compare_burgers", keys)


def test_variants_survive_being_stored():
    config = config_of("compare_sod")
    assert parse_config(config.to_toml()).variant == config.variant


def test_table_1_is_one_table_and_its_failures_are_told_alike_everywhere(tmp_path):
    said = invoke(
        "sweep",
        CONFIGS / "table1.toml",
        "--tau=0.01,1e-5",
        "--delta-u=0.1,1e-5",
        "--jobs=1",
        "-o",
        tmp_path,
    )
    assert said.stdout.count("╭") == 1
    case = next(
        c for c in json.loads((tmp_path / "sweep.json").read_text())["cases"] if c["failure"]
    )
    failure = case["failure"]
    when = f"step {failure['step']}, t = {failure['time']:.6g}"
    assert json.loads(invoke("info", case["output"], "--json").stdout)["failure"] == failure
    assert when in invoke("info", case["output"]).stdout
    figure = Plot([tmp_path / case["output"]], zoom=[1, 2]).figure()
    assert when in figure.get_suptitle()
    for axes in figure.axes:
        assert [list(n.get_xdata()) for n in axes.lines if "failed" in n.get_label()] == [
            [failure["x"]] * 2
        ]
        assert axes.get_xlim() == (1, 2)
    row = next(
        n for n in (tmp_path / "sweep.md").read_text().splitlines()[6:] if "✓" not in n and "–" in n
    )
    assert row.count("–") == 5
