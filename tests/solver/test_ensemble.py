"""Samples in groups: their values, their checkpoints and their failures."""

import tracemalloc

import numpy as np
import pytest
from flows import channel, scalar
from planes import box, on_a_mesh
from support import ran, same_results, stop_after

from ipm_cli.config import load_config
from ipm_cli.config.problem.groups import sequence_groups
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.ensemble.group import GroupSolver
from ipm_cli.solver.run import Controls, run

TAIL = {"random": {"xi": {"distribution": "lognormal", "mean": 1, "std": 0.4}}}
TWO = {"random": {n: {"distribution": "uniform", "lower": 0, "upper": 1} for n in ("xi", "n")}}
DAM = {"depth": "where(x < 0.5, 1 + xi, 0.2)"}
MEASURES = {
    "peak": {"value": "depth", "in_time": "max"},
    "course": {"value": "depth", "at": 0.7, "in_time": "series"},
    "rise": {"value": "depth > 0.6", "at": 0.7, "in_time": "first"},
}
LINE = {"x_min": 0, "x_max": 1, "cells": 30}
WATER = channel({"kind": "shallow_water"}, DAM, 0.1, **LINE) | {"measure": MEASURES}
PROBLEMS = {
    "scalar": scalar({"kind": "burgers"}, "(1 + xi)*sin(6*x)", 0.2, **LINE),
    "scalar with a tail": scalar({"kind": "burgers"}, "xi*sin(6*x)", 0.2, **LINE) | TAIL,
    "water with a tail": WATER | TAIL,
    "water with two": WATER | TWO | {"equation": {"kind": "shallow_water", "manning": "n/10"}},
    "plane": box({"kind": "shallow_water"}, DAM, 0.1) | TAIL,
}


def samples(count, **more):
    return {"scheme.method": "monte_carlo", "scheme.samples": count, "output.errors": False, **more}


@pytest.fixture
def solved_groups(monkeypatch):
    found, solve = [], GroupSolver.solve
    monkeypatch.setattr(GroupSolver, "solve", lambda s, g: found.append(g.number) or solve(s, g))
    return found


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_sample_depends_on_no_later_one_and_on_no_thread(name):
    many = ran(PROBLEMS[name], samples(100), threads=2)
    assert np.array_equal(many.nodes, ran(PROBLEMS[name], samples(100)).nodes)
    for count in (3, 21, 64):
        assert np.array_equal(ran(PROBLEMS[name], samples(count)).nodes, many.nodes[:, :count])


def test_groups_are_small_on_a_large_grid():
    assert [len(group) for group in sequence_groups(60, 5000)] == [8, 8, 16, 16, 16]


def test_a_sample_is_a_run_of_its_own_at_that_point():
    fixed = {"time.max_dt": 1e-3, "output.check_points": 0}
    found = ran(WATER | TAIL, samples(40) | fixed)
    points, volumes = found.result.header.rule.points[:, 0], found.nodes.mean(axis=0)
    assert found.summary["balance"]["final"] == pytest.approx(volumes.mean(), rel=1e-12)
    for column in (0, 12, 39):
        law = {"random": {"xi": {"distribution": "discrete", "values": [points[column]]}}}
        alone = ran(WATER | law, {"scheme.method": "collocation"} | fixed)
        assert found.nodes[:, column] == pytest.approx(alone.mean, abs=1e-12)
        for name in MEASURES:
            values = (r.result.measure(name).field("node_values") for r in (found, alone))
            assert next(values)[:, column] == pytest.approx(next(values)[:, 0], abs=1e-12)


def test_a_resume_repeats_only_unfinished_groups(tmp_path, solved_groups):
    config = load_config(PROBLEMS["water with two"], samples(40, **{"output.check_points": 0}))
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    groups, seen = sorted(solved_groups), []
    for steps, held in ((2, 8), (int(2.5 * whole.steps), 16)):
        stop = Controls(
            threads=1, resume=True, should_stop=stop_after(steps), on_progress=seen.append
        )
        checkpoint = Snapshots(run(config, tmp_path / "a.nc", stop).output)
        assert (checkpoint.status, len(checkpoint.header.rule)) == ("interrupted", held)
        assert f"of {held} samples, and not of the 40" in checkpoint.warnings[-1]
    assert seen[-1].samples[1] == 6 * 40
    solved_groups.clear()
    resumed = run(config, tmp_path / "a.nc", Controls(threads=2, resume=True))
    assert sorted(solved_groups) == groups[2:]
    assert same_results(whole.output, resumed.output)
    assert (resumed.steps, resumed.node_updates) == (whole.steps, whole.node_updates)


def rarely_failing():
    """Of the first 64 samples, the least alone drains to where the source has no value."""
    drained = {"kind": "advection", "velocity": 1, "source": "-1 - sqrt(u)*1e-9"}
    law = {"random": {"xi": {"distribution": "uniform", "lower": 0, "upper": 64}}}
    return (
        scalar(drained, "xi", 1, **LINE, boundary="periodic") | law | {"scheme": {"scrambles": 1}}
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_a_group_that_fails_is_named_and_the_others_are_kept(tmp_path, threads, solved_groups):
    config = load_config(rarely_failing(), samples(64))
    outcome = run(config, tmp_path / "a.nc", Controls(threads=threads))
    assert outcome.status == "realizability_lost"
    assert outcome.failure.xi["xi"] < 1
    assert f"1 of the 4 groups of samples, at xi = {outcome.failure.xi['xi']:.6g}" in str(
        outcome.warnings
    )
    held = (len(Snapshots(tmp_path / name).header.rule) for name in ("a.nc", "a.checkpoint.nc"))
    assert sum(held) == 64
    solved_groups.clear()
    assert run(config, tmp_path / "a.nc", Controls(resume=True)).failure == outcome.failure
    assert len(solved_groups) == 1


def test_a_sample_that_blows_up_is_named_and_the_others_are_kept(tmp_path):
    tables = rarely_failing() | {
        "equation": {"kind": "burgers", "source": "where(xi > 63, u^2, 0)"}
    }
    with pytest.raises(ValueError, match=r"1 of the 4 groups of samples, the first at xi = 63\."):
        run(
            load_config(tables, samples(64) | {"domain.cells": 1, "time.end": 0.1}),
            tmp_path / "a.nc",
            Controls(),
        )
    assert len(Snapshots(tmp_path / "a.checkpoint.nc").header.rule) >= 32


def test_a_peak_that_a_search_misses_widens_the_bounds_of_its_group(tmp_path):
    hill = {"u": "(2 + xi)*exp(-((x - 0.5)^2 + (y - 0.5)^2)*200)"}
    tables = box(
        {"kind": "advection", "velocity": [1, 0]}, hill, 0.01, (30, 30), boundary="outflow"
    )
    assert ran(on_a_mesh(tables, tmp_path), samples(20)).outcome.status == "ok"


def test_a_sample_that_only_fills_a_group_cannot_make_it_fail():
    failed = ran(rarely_failing(), samples(64))
    every = ran(rarely_failing(), samples(64) | {"time.end": 1e-6}).result.header.rule.points[:, 0]
    count = int(np.flatnonzero(every == failed.outcome.failure.xi["xi"])[0])
    assert count % 8
    assert ran(rarely_failing(), samples(count)).outcome.status == "ok"


def test_groups_that_have_not_settled_go_on_with_more_steps(tmp_path):
    tables = scalar(
        {"kind": "advection", "velocity": "1.1 + xi"},
        0,
        "steady",
        **LINE,
        left="2 + xi",
        boundary="outflow",
    )
    few = load_config(tables, samples(32) | {"time.max_steps": 5})
    assert run(few, tmp_path / "a.nc", Controls()).status == "not_converged"
    assert len(Snapshots(tmp_path / "a.nc").header.rule) == 32
    outcome = run(load_config(tables, samples(32)), tmp_path / "a.nc", Controls(resume=True))
    assert outcome.domain_mean == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_no_array_holds_all_samples(tmp_path):
    def peak(count):
        config = load_config(
            box({"kind": "shallow_water"}, DAM, 1e-3, (64, 64)),
            samples(count, **{"output.quantities": ["depth"]}),
        )
        tracemalloc.start()
        run(config, tmp_path / f"{count}.nc", Controls(threads=1))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(8)
    assert peak(1024) < 1.3 * peak(256)


def test_what_the_disk_cannot_hold_is_refused_before_any_solve(solved_groups):
    huge = samples(10**6) | {"domain.cells": 10**6, "output.times": [0.05]}
    with pytest.raises(ValueError, match=r"Fewer scheme\.samples"):
        ran(WATER, huge)
    assert solved_groups == []
