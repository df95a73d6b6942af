"""The measure `flow`, and the `balance` of a run."""

import numpy as np
import pytest
from flows import ORDERS, SOD, channel, scalar, tube
from marks import slow_if_adaptive
from planes import box, on_a_mesh
from problems import BURGERS, METHODS, advection, uniform
from support import assert_resuming_changes_no_bit, ipm, ipm_json, ran

from ipm_cli.base.errors import InputError
from ipm_cli.config import load_config
from ipm_cli.solver.run import Controls, run

RAIN = {"bed": "-0.01*x", "manning": "0.03 + xi/100", "rain": "1e-3*(t < 3)"}
FLOOD = {"left": {"inflow": "(1 + xi/2)*(abs(t - 2) < 1)"}, "right": "outflow"}


def flows(*kinds, sides=("left", "right")):
    tables = {f"{s}_{k}": {"value": "flow", "over": s, "in_time": k} for s in sides for k in kinds}
    return {"measure": tables}


def cases(folder):
    """Each with what enters on the left."""
    plane = box({"kind": "shallow_water"} | RAIN, {"depth": 0}, 9, (8, 3), (10, 4), **FLOOD)
    pulse = {"boundary": "outflow", "left": "1 + (1 + xi/2)*(abs(t - 0.3) < 0.01)", "cells": 20}
    return {
        "channel": (channel(RAIN, {"depth": 0.1}, 9, cells=20, **FLOOD), 2),
        "rectangle": (plane, 2),
        "mesh": (on_a_mesh(plane, folder), 2),
        "gas": (tube(*SOD, 0.6, cells=20, left="wall"), 0),
        "bounded": (scalar(advection(2), 1, 1, **pulse), 2.04),
        "source": (scalar(advection(2) | {"source": "-u"}, 1, 1, **pulse), 2.04),
    }


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", slow_if_adaptive(["ipm", "collocation", "adaptive"]))
@pytest.mark.parametrize("case", ["channel", "rectangle", "mesh", "gas", "bounded", "source"])
def test_the_balance_closes_and_has_the_integrals_of_the_flows(case, method, order, tmp_path):
    config, entering = cases(tmp_path)[case]
    config = config if method == "adaptive" else config | flows("integral")
    if case in ("bounded", "source"):  # IPM keeps a scalar's mass to τ in each step
        order = order | {"optimizer.tau": 1e-12}
    done = ran(config, order | {"scheme.method": method, "output.check_points": 0})
    balance, sizes = done.summary["balance"], done.result.model.grid.sizes
    moved = sum(balance["sources"].values()) + sum(balance["boundaries"].values())
    assert balance["final"] == pytest.approx(done.mean @ sizes, rel=1e-12)
    assert balance["final"] == pytest.approx(balance["initial"] + moved, rel=1e-9)
    assert balance["boundaries"]["left"] == pytest.approx(
        entering, abs=1e-4 if method == "adaptive" else 1e-9
    )
    assert balance["boundaries"]["right"] < 0
    if "rain" in config["equation"]:
        assert balance["sources"] == pytest.approx({"rain": 3e-3 * sizes.sum()}, rel=1e-9)
    for name, measure in done.summary["measures"].items():
        total = balance["boundaries"][name.partition("_")[0]]
        assert measure["mean"] == pytest.approx(-total, abs=1e-12)


@pytest.mark.parametrize("source", [{}, {"source": "0*x"}])
def test_the_flow_at_every_node_and_time(source):
    config = scalar(BURGERS | source, "2 + xi", 0.1, boundary="dirichlet", cells=10)
    done = ran(config | flows("series", "final"), METHODS["collocation"] | ORDERS[1])
    flux = (2 + done.result.header.rule.points[:, 0]) ** 2 / 2
    for side, sign in (("left", -1), ("right", 1)):
        for kind in ("series", "final"):
            values = done.result.measure(f"{side}_{kind}").field("node_values")
            assert values == pytest.approx(np.broadcast_to(sign * flux, values.shape))


@pytest.mark.parametrize("case", ["rectangle", "bounded"])
def test_resuming_changes_no_flow(case, tmp_path):
    config = load_config(cases(tmp_path)[case][0] | flows("integral", "final", "max"), ORDERS[1])
    assert_resuming_changes_no_bit(config, run(config, tmp_path / "whole.nc", Controls()), (2, 7))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measure.left_max.over": "domain"}, "only a boundary or a section has a flow"),
        ({"scheme.method": "adaptive"}, "adaptive method keeps no flow"),
    ],
)
def test_a_flow_that_is_not_kept_is_refused(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        ran(cases(tmp_path)["channel"][0] | flows("max"), keys)


def test_a_variable_named_flow_keeps_its_meaning():
    config = scalar(BURGERS, "flow", 0.1, boundary="outflow") | {"random": {"flow": uniform(1, 2)}}
    found = ran(config | flows("final"), METHODS["collocation"]).summary["measures"]
    assert found["left_final"]["mean"] == pytest.approx(1.5)


@pytest.mark.slow
def test_the_summary_the_info_and_the_report_show_the_balance(tmp_path):
    (tmp_path / "a.toml").write_text(load_config(cases(tmp_path)["channel"][0]).to_toml())
    shown = ipm("run", "a.toml", "-o", "a.nc", cwd=tmp_path).stdout
    ipm("report", "a.nc", "-o", "a.html", cwd=tmp_path)
    for text in (
        shown,
        ipm("info", "a.nc", cwd=tmp_path).stdout,
        (tmp_path / "a.html").read_text(),
    ):
        assert "in through left" in text
        assert "+0.03" in text
    assert ipm_json("info", "a.nc", cwd=tmp_path)["balance"]["initial"] == pytest.approx(1)
