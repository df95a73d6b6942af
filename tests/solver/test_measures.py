"""Measures against closed forms, against snapshots of every step, and through a resume."""

import math
import re

import adaptive_cases
import numpy as np
import plane_cases
import pytest
import xarray
from flows import SOD, VARIED, channel, scalar, tube
from marks import slow_if_adaptive
from measure_cases import ARRIVAL, every_kind, front
from planes import box
from problems import uniform
from scipy.integrate import quad
from support import assert_resuming_changes_no_bit, ipm, ipm_json, ran

import ipm_cli
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.config import load_config
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.results.file_format import FIELDS, UNPREFIXED
from ipm_cli.solver.run import Controls, run

METHODS = {
    "ipm": {"moments.degree": 10},
    "elements": {"moments.elements": 8, "moments.degree": 2},
    "collocation": {"scheme.method": "collocation"},
    "adaptive": {"scheme.method": "adaptive", "scheme.tolerance": 1e-4},
    "monte_carlo": {"scheme.method": "monte_carlo", "scheme.samples": 256, "scheme.scrambles": 1},
}


@pytest.mark.parametrize("method", METHODS)
def test_an_arrival_at_an_uncertain_speed(method):
    found = ran(front(0.7, arrival=ARRIVAL), METHODS[method]).summary["measures"]["arrival"]
    mean = 0.3 * math.log(3)
    assert found["probability"] == 1
    assert found["mean"] == pytest.approx(mean, rel=2e-3)
    assert found["std"] == pytest.approx(math.sqrt(0.12 - mean**2), rel=5e-3)
    assert found["quantiles"] == pytest.approx([0.3 / 1.25, 0.3 / 0.6], rel=5e-3)
    assert found["exceedance"] == pytest.approx([0.7, 0], abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_arrival_that_may_not_come_has_a_probability(method):
    never, everywhere = ARRIVAL | {"value": "u > 2"}, {"value": "u > 0.5", "in_time": "first"}
    done = ran(front(0.375, arrival=ARRIVAL, never=never, map=everywhere), METHODS[method])
    found, mean = done.summary["measures"]["arrival"], 0.3 * math.log(1.5 / 0.8) / 0.7
    assert found["probability"] == pytest.approx(0.7, abs=5e-3)
    assert found["mean"] == pytest.approx(mean, rel=5e-3)
    assert found["std"] == pytest.approx(math.sqrt(0.09 / 1.2 - mean**2), rel=0.02)
    assert found["quantiles"] == pytest.approx([0.3 / 1.25, math.inf], rel=5e-3)
    assert found["exceedance"] == pytest.approx([0.7, 0.3], abs=5e-3)
    assert done.summary["measures"]["never"]["probability"] == 0
    assert any("arrival.thresholds reach beyond time.end" in w for w in done.summary["warnings"])

    expected = np.clip(1.5 - (done.result.x - 0.2) / 0.375, 0, 1)
    assert done.result.measure("map").field("probability") == pytest.approx(expected, abs=0.01)
    for measure in map(done.result.measure, done.result.measures):
        assert not any(np.isnan(measure.field(name)).any() for name in measure.names)


@pytest.mark.parametrize("method", METHODS)
def test_the_mean_of_the_peak_is_not_the_peak_of_the_mean(method):
    gauge = {"value": "u", "at": 0.6}
    measures = {kind: gauge | {"in_time": kind} for kind in ("max", "series", "integral")}
    config = front(1.4, **measures)
    config["initial_condition"]["u"] = "exp(-((x - 0.25)/0.08)^2)"
    done = ran(
        config,
        METHODS[method] | {"domain.cells": 300, "moments.degree": 20 if method == "ipm" else 4},
    )
    found, series, area = (
        done.summary["measures"],
        done.result.measure("series"),
        0.08 * math.sqrt(math.pi),
    )
    assert found["max"]["mean"] == pytest.approx(1, abs=0.02)
    assert found["integral"]["mean"] == pytest.approx(area * math.log(3), rel=3e-3)
    x = 0.6 + 1 / 600
    exact = [
        quad(lambda c, t=t: math.exp(-(((x - 0.25 - c * t) / 0.08) ** 2)), 0.5, 1.5)[0]
        for t in series.times
    ]
    assert series.field("mean") == pytest.approx(exact, abs=5e-3)
    assert max(exact) < 0.55


@pytest.mark.parametrize("method", METHODS)
def test_a_total_grows_by_what_flows_in(method):
    total = {"total": {"value": "u", "over": "domain"}}
    config = front(0.3, **total) | {"initial_condition": {"kind": "expression", "u": "x < 0.2"}}
    found = ran(config, METHODS[method]).summary["measures"]["total"]
    assert found["mean"] == pytest.approx(0.5, rel=1e-5)
    assert found["std"] == pytest.approx(0.3 / math.sqrt(12), rel=1e-3)


def test_totals_and_sobol_indices_of_rain_in_a_basin():
    config = box({"kind": "shallow_water", "rain": "0.1*a"}, {"depth": "b + x/9"}, 2.0, size=(2, 1))
    volume = {"value": "depth", "over": "domain"}
    measures = {
        "volume": volume,
        "stored": volume | {"in_time": "integral"},
        "priced": volume | {"value": "price*depth", "in_time": "min"},
        "area": {"value": "x*nx + y*ny", "over": "right"},
    }
    random = {"a": uniform(0, 1), "b": uniform(1, 1.1), "price": uniform(1, 2)}
    more = {"random": random, "measure": measures, "scheme": {"method": "collocation"}}
    done = ran(config | more, {"moments.points": 3})
    found = done.summary["measures"]
    assert found["volume"]["mean"] == pytest.approx(2 * (1.05 + 1 / 9 + 0.1), rel=1e-12)
    assert found["volume"]["std"] == pytest.approx(2 * math.sqrt(0.05 / 12), rel=1e-10)
    assert found["volume"]["sobol_first"] == pytest.approx([0.8, 0.2, 0])
    assert found["stored"]["mean"] == pytest.approx(4 * (1.05 + 1 / 9 + 0.05), rel=1e-12)
    assert found["stored"]["sobol_total"] == pytest.approx([0.5, 0.5, 0])
    assert found["priced"]["mean"] == pytest.approx(3 * (1.05 + 1 / 9), rel=1e-12)
    assert found["priced"]["sobol_first"][2] > 0.9
    assert (found["area"]["mean"], found["area"]["std"]) == pytest.approx((2, 0))


@pytest.mark.slow
def test_the_force_on_a_wedge(tmp_path):
    force = {f"force_{a}": {"value": f"(pressure - 1)*n{a}", "over": "bottom"} for a in "xy"}
    exact = (plane_cases.WEDGE["pressure"] - 1) * np.array([math.tan(math.radians(10)), -1])

    def error(cells):
        config = plane_cases.wedge(tmp_path, cells) | {"measure": force}
        found = ran(config, plane_cases.CERTAIN | {"time.residual": 1e-4}).summary["measures"]
        return np.abs([found[name]["mean"] for name in force] / exact - 1).max()

    coarse, fine = error(32), error(64)
    assert fine < min(0.02, 0.6 * coarse)  # the shock's foot takes a few cells to form


@pytest.mark.parametrize("method", slow_if_adaptive(["ipm", "collocation", "adaptive"]))
@pytest.mark.parametrize("case", ["gas", "water", "source"])
def test_each_kind_is_that_of_snapshots_at_every_step(case, method):
    end = {"gas": 0.02, "water": 0.1, "source": 0.02}[case]
    config = every_kind(VARIED[case] | {"time": {"end": end}})
    config["domain"] = config["domain"] | {"cells": 11 if case == "source" else 23}
    offered, times = load_config(config).offered, np.linspace(0, end, 13)
    output = {"output.times": times[1:-1].tolist(), "output.quantities": list(offered)}
    done = ran(config, output | {"scheme.method": method})
    assert done.outcome.steps == 12
    result, dx = done.result, done.result.model.grid.dx
    first, last = (result.of(offered[k]).field("node_values", slice(None)) for k in (0, -1))
    t, gauge = times[:, None, None], result.model.grid.cell_at(result.model.middle["x"])
    margins = t * (1 + first**2) - end

    def crossing(g):
        index = np.maximum((g > 0).argmax(axis=0), 1)
        a, b = (np.take_along_axis(g, index[None] - k, 0)[0] for k in (1, 0))
        return np.where((g > 0).any(axis=0), times[index] - times[1] * b / (b - a), np.inf)

    places = {
        "gauge": (lambda v: v[:, [gauge]], result.model.middle["x"]),
        "all": (lambda v: dx * v.sum(axis=1, keepdims=True), result.x[:, None]),
        "end": (lambda v: v[:, :1], 0),
        "map": (lambda v: v, result.x[:, None]),
    }
    for place, (taken, x) in places.items():
        expected = {
            "final": taken(last + x)[-1],
            "max": taken(last).max(axis=0),
            "min": taken(first).min(axis=0),
            "integral": np.trapezoid(taken(first**2), times, axis=0),
            "first": crossing(margins.max(1, keepdims=True) if place == "all" else taken(margins)),
        } | ({} if place == "map" else {"series": taken(first * t)[::2, 0]})
        for kind, values in expected.items():
            found = result.measure(f"{place}_{kind}").field("node_values")
            np.testing.assert_allclose(found, values, 1e-10, 1e-13, err_msg=f"{place}_{kind}")


@pytest.mark.slow
@pytest.mark.parametrize("only", ["gauge", ""])
@pytest.mark.usefixtures("single_steps")
def test_resuming_changes_no_bit(tmp_path, only):
    cases = {
        "burgers": scalar({"kind": "burgers"}, "1 + x*xi", 1, cells=23),
        "water": VARIED["water"],
    }
    cases["adaptive"] = cases["burgers"] | {"scheme": {"method": "adaptive", "order": 2}}
    cases["plane"] = next(iter(plane_cases.varied(tmp_path).values()))
    (tmp_path / "more").mkdir()
    cases["adaptive plane"] = adaptive_cases.varied(tmp_path / "more")["adaptive flood"]
    for name, tables in cases.items():
        tables = every_kind(tables)
        tables["measure"] = {n: m for n, m in tables["measure"].items() if n.startswith(only)}
        (tmp_path / name).mkdir()
        whole = run(config := load_config(tables), tmp_path / name / "whole.nc", Controls())
        assert_resuming_changes_no_bit(config, whole, [0, 1, 2])


def test_measures_change_no_bit_of_the_solution():
    config = scalar({"kind": "burgers"}, "1 + x*xi", 1) | {"scheme": {"method": "adaptive"}}
    assert np.array_equal(ran(config).nodes, ran(every_kind(config)).nodes)


def test_the_steps_that_one_call_takes_are_all_seen():
    config = every_kind(scalar({"kind": "burgers"}, "1 + x*xi", 1, cells=30))
    adaptive, plain = (
        ran(config, {"scheme.method": method, "moments.points": 8, "scheme.order": 5}).result
        for method in ("adaptive", "collocation")
    )
    for name in plain.measures:
        found, expected = (r.measure(name).field("node_values") for r in (adaptive, plain))
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12, err_msg=name)


def test_a_measure_that_the_nodes_do_not_resolve_is_doubted():
    config = front(
        0.01, wavy={"value": "u*sin(40*c)", "at": 0.1}, plain={"value": "u*c", "at": 0.1}
    )
    done = ran(config, {"scheme.method": "collocation", "moments.points": 8})
    assert done.summary["xi_error"] < 0.01
    assert done.summary["measures"]["plain"]["xi_error"] < 0.01
    assert [w for w in done.summary["warnings"] if "measure wavy" in w] == done.summary["warnings"]
    assert done.summary["measures"]["wavy"]["xi_error"] > 0.5


def test_a_threshold_beyond_the_outermost_node_is_warned_of_and_makes_no_false_peak(tmp_path):
    config = front(0.01, own={"value": "c", "at": 0.1, "thresholds": [0.97, 0.5, 1.5]})
    keys = {"random.c": uniform(0, 1), "scheme.method": "collocation", "moments.points": 5}
    (warning,) = run(load_config(config, keys), tmp_path / "a.nc", Controls()).warnings
    assert re.match(r"P\(own > 0.97\) is given as 0, .* about 0.030\. Raise", warning)
    figure = Plot([tmp_path / "a.nc"], measure="own").figure()
    shares = figure.axes[0].patches[0].get_data().values
    assert shares == pytest.approx(0.906 / 41, rel=0.05)  # the outer Gauss nodes are at ±0.906


def test_round_off_in_a_lake_at_rest_is_not_doubted():
    measures = {"flow": {"value": "discharge", "at": 5, "in_time": "max"}}
    lake = channel({"bed": "0.3*(1 + xi/2)*sin(x)"}, {"surface": 1}, 5) | {"measure": measures}
    done = ran(lake)
    assert (done.summary["warnings"], done.summary["measures"]["flow"]["xi_error"]) == ([], 0)


def test_a_series_has_a_fixed_length_and_warns_of_a_peak_that_it_misses():
    pulse = {"value": "u*(abs(t - 0.35) < 0.01)", "at": 0.1, "in_time": "series", "samples": 6}
    done = ran(front(0.5, pulse=pulse), METHODS["collocation"])
    assert done.result.measure("pulse").times == pytest.approx(np.arange(6) / 10)
    assert "Raise measure.pulse.samples" in done.summary["warnings"][0]


def test_a_peak_that_the_run_may_not_have_seen_is_noted():
    peaks = {name: {"value": "u", "at": 0.5, "in_time": name} for name in ("max", "min")}
    notes = ran(front(0.2, **peaks), METHODS["collocation"]).summary["notes"]
    assert [note.split(" is ")[0] for note in notes] == ["With probability 1, max"]


def test_a_formula_that_fails_later_costs_only_its_measure():
    lost = {"value": "sqrt(0.2 - t)*u", "at": 0.1, "in_time": "max"}
    done = ran(front(0.3, lost=lost, kept=ARRIVAL), METHODS["collocation"])
    assert done.result.measures == list(done.summary["measures"]) == ["kept"]
    assert re.match(r"measure.lost is left out, .* at t = 0.20", done.summary["warnings"][0])


def test_a_table_may_share_a_name_with_a_quantity_and_take_one():
    data = {"depth": {"arguments": [0, 4], "values": [0, 40]}}
    damage = {"damage": {"value": "depth(depth)", "over": "domain"}}
    done = ran(channel({}, {"depth": "2 + xi"}, 0.1) | {"data": data, "measure": damage})
    assert done.summary["measures"]["damage"]["mean"] == pytest.approx(200)


@pytest.mark.parametrize("point", [[0, 0], [1, 0.35], [0.5, 0.5], [1, 1]])
def test_a_gauge_may_lie_on_a_boundary_or_a_face(point):
    config = box({"kind": "shallow_water"}, {"depth": "1 + x + y"}, 1e-9)
    done = ran(config | {"measure": {"g": {"value": "depth", "at": point}}}, plane_cases.CERTAIN)
    assert done.summary["measures"]["g"]["mean"] == pytest.approx(1 + sum(point), abs=0.092)


@pytest.mark.parametrize(
    "condition", ["x > 0", "x >= 0", "not x > 0", "x > -1 and x <= 1", "x < -1 or x == 1", "x"]
)
def test_a_margin_is_positive_just_where_its_condition_holds(condition):
    formula, at = Formula.parse(condition), {"x": np.arange(-4, 5) / 2}
    assert np.array_equal(formula.margin()(at) > 0, formula(at) != 0)


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("a", {"at": 1.5}, "measure.a.at = 1.5: this is in no cell of the domain"),
        ("a", {"at": [0.5, 0.5]}, "a line takes one value"),
        ("a", {"at": 0.5, "over": "domain"}, "at is given too"),
        ("a", {"over": "rigth"}, 'Did you mean "right"'),
        ("a", {"in_time": "series"}, "a series needs a place"),
        ("a", {"in_time": "peak"}, "not one of the choices"),
        ("a", {"value": "presure"}, 'Did you mean "pressure"'),
        ("a", {"value": "pressure*nx"}, "only a boundary or a section has a normal"),
        ("a", {"value": "speed"}, "Rename random.speed"),
        ("a", {"value": "1/velocity", "in_time": "max"}, "the value is infinite at velocity = 0"),
        ("pressure", {}, "a quantity has this name"),
        ("a b/c", {}, "cannot name the variables"),
        ("𠮷" * 59 + "abc", {}, "takes 239 bytes"),
    ],
)
def test_bad_measures_are_refused(name, table, words):
    config = tube(*SOD, 0.01) | {"random": {"xi": uniform(), "speed": uniform()}}
    with pytest.raises(InputError, match=re.escape(words)):
        ran(config | {"measure": {name: {"value": "density"} | table}}, plane_cases.CERTAIN)


@pytest.mark.parametrize("method", ["collocation", "ipm"])
@pytest.mark.parametrize(
    ("level", "plain", "raised"),
    [(3e5, "u - 3e5", "u"), (3e5, "u*u/6e5 - 1.5e5", "u*u/6e5"), (0, "1e-3*u", "1e-3*u + 3e5")],
)
def test_an_offset_changes_no_sobol_index(method, level, plain, raised):
    u = f"{level} + {1e-3 if level else 1}*(2 + a/2 + b*sin(2*pi*x))"
    config = scalar({"kind": "advection", "velocity": 1}, u, 0.05, cells=20) | adaptive_cases.TWO
    config["measure"] = {"one": {"value": plain, "at": 0.3}, "two": {"value": raised, "at": 0.3}}
    one, two = ran(config, {"scheme.method": method}).summary["measures"].values()
    assert one["sobol_total"] == pytest.approx([0.2, 0.8], abs=0.05)
    assert two["sobol_total"] == pytest.approx(one["sobol_total"], abs=1e-5)


def test_a_small_spread_on_a_large_offset_gets_its_digits(tmp_path):
    config = scalar({"kind": "advection", "velocity": 1}, "7e6 + 0.002*(1 + xi)", 0.05, cells=9)
    config["measure"] = {"g": {"value": "u", "at": 0.3, "thresholds": [7000000.003]}}
    (tmp_path / "a.toml").write_text(load_config(config).to_toml())
    for words in (("run", "a.toml", "-o", "a.nc"), ("info", "a.nc")):
        shown = ipm(*words, cwd=tmp_path).stdout
        for text in ("[7000000.0001, 7000000.0039]", "mean 7000000.002", "P(> 7000000.003) = 0.2"):
            assert text in shown


def test_the_longest_name_fits_with_every_ending():
    name = "𠮷" * 59 + "ab"
    config = scalar({"kind": "burgers"}, "2 + a + b*x", 0.01, cells=5) | adaptive_cases.TWO
    config["measure"] = {name: {"value": "u", "at": 0.5, "thresholds": [2]}}
    stored = ran(config, {"scheme": {"method": "monte_carlo", "samples": 32}}).result.measure(name)
    assert max(map(len, stored.names)) == max(map(len, FIELDS.keys() - UNPREFIXED))


def test_a_steady_run_has_only_final_measures():
    peak = {"peak": {"value": "density", "in_time": "max"}}
    with pytest.raises(InputError, match="a steady run has no course in time"):
        load_config(tube(*SOD, "steady") | {"measure": peak})


@pytest.mark.slow
def test_the_command_the_file_and_python_agree(tmp_path):
    series, peak = {"value": "u", "at": 0.5, "in_time": "series"}, {"value": "u", "in_time": "max"}
    config = front(0.375, arrival=ARRIVAL, gauge=series, peak=peak | {"thresholds": [0.5]})
    (tmp_path / "a.toml").write_text(load_config(config, METHODS["collocation"]).to_toml())
    record = ipm_json("run", "a.toml", "-o", "a.nc", cwd=tmp_path)["measures"]
    assert list(record) == ["arrival"]
    assert record["arrival"]["quantiles"][1] is None
    assert "comes with probability 0.7" in ipm("run", "a.toml", "-o", "a.nc", cwd=tmp_path).stdout

    result = ipm_cli.load_result(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert float(data["arrival_mean"]) == record["arrival"]["mean"] == result["arrival"].mean
        assert data["gauge_quantiles"].dims == ("gauge_time", "level")
        assert data["peak_exceedance"].dims == ("x", "peak_threshold")
        assert np.array_equal(data["peak_std"], result.measures["peak"].std)
    assert result["arrival"].evaluate([0.6, 1.0]) == pytest.approx([math.inf, 0.3], rel=2e-3)


@pytest.mark.parametrize(("points", "warns"), [(5, True), (24, False)])
def test_an_arrival_at_a_lone_node_warns(points, warns):
    late = {"late": {"value": "t > 1.7 - xi", "at": 0.5, "in_time": "first"}}
    config = tube((1, 0, 1), (1, 0, 1), 1, at=0.5, cells=8) | {"measure": late}
    warnings = ran(config, METHODS["collocation"] | {"moments.points": points}).outcome.warnings
    assert any("comes at too few nodes" in warning for warning in warnings) == warns


def test_a_map_of_arrivals_counts_the_cells_with_too_few_nodes():
    late = {"late": {"value": "t > 1 + x - xi", "in_time": "first"}}
    config = tube((1, 0, 1), (1, 0, 1), 1, at=0.5, cells=8) | {"measure": late}
    run = ran(config, METHODS["collocation"] | {"moments.points": 8})
    nodes = (run.result.header.rule.points[:, 0] > run.result.x[:, None]).sum(axis=1)
    assert f"In {np.isin(nodes, (1, 2)).sum()} cells at the edge" in " ".join(run.outcome.notes)
