"""The adaptive method, against collocation on its finest rule."""

import re

import numpy as np
import pytest
from adaptive_cases import TWO, hump, random_problem, uncertain_diaphragm, uncertain_states, varied
from flows import channel, scalar, tube
from marks import slow_case, slow_except
from plane_cases import GAS, WATER, wedge
from planes import box, on_a_mesh
from problems import uniform
from support import assert_resuming_changes_no_bit, ran

import ipm_cli
from ipm_cli.base.compiled import threads
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.build import prepare
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.adaptive import layout
from ipm_cli.solver.run import Controls, run
from ipm_cli.solver.simulation import Simulation

QUIET = {"output.check_points": 0, "output.errors": False}
ADAPTIVE = QUIET | {"scheme.method": "adaptive"}


def both(config, settings):
    """By the adaptive method, and on its finest rule."""
    return (
        ran(config, settings | ADAPTIVE | {"scheme.method": m}) for m in ("adaptive", "collocation")
    )


def distance(run, other, quantity=None):
    """The largest difference in mean or std."""
    one, two = (each.result.of(quantity or run.result.quantities[0]) for each in (run, other))
    return max(np.abs(one.field(name) - two.field(name)).max() for name in ("mean", "std"))


@pytest.mark.parametrize(
    ("config", "points", "saving"),
    [
        (hump(2000, "a"), 64, 5),
        (hump(400), 32, 8),
        slow_case(uncertain_states(300), 24, 8),
        slow_case(uncertain_diaphragm(400), 64, 1.5),
    ],
)
def test_it_is_within_its_tolerance_on_far_fewer_nodes(config, points, saving):
    adaptive, finest = both(config, {"moments.points": points})
    assert max(distance(adaptive, finest, name) for name in finest.result.quantities) < 1e-3
    assert adaptive.summary["node_updates"] * saving < finest.summary["node_updates"]
    assert adaptive.summary["mass_drift"] < 1e-13


@pytest.mark.parametrize(
    ("equation", "u"),
    [
        ({"kind": "burgers"}, "max(0.25, min(1, 1 - 3*(x - 0.2 - 0.07*xi)))"),
        ({"kind": "advection", "velocity": "0.8 + 0.3*xi"}, "where(abs(x - 0.3) < 0.1, 1, 0)"),
    ],
)
def test_kinks_and_spreading_jumps_in_xi_stay_within_the_tolerance(equation, u):
    config = scalar(equation, u, 0.45, cells=1000, boundary="outflow")
    assert distance(*both(config, {"moments.points": 64})) < 1e-3


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_error_falls_with_the_tolerance_and_the_bounds_hold(order):
    config, settings = (
        hump(600 if order < 5 else 150, "a"),
        {"moments.points": 64, "scheme.order": order},
    )
    finest, errors = ran(config, settings | QUIET | {"scheme.method": "collocation"}), []
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        found = ran(config, settings | ADAPTIVE | {"scheme.tolerance": tolerance})
        errors.append(distance(found, finest))
        lower, upper = found.summary["bounds"]
        assert lower <= min(found.summary["u_min"], found.nodes.min())
        assert upper >= max(found.summary["u_max"], found.nodes.max())
        assert errors[-1] < 2 * tolerance
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_random_problem_agrees_with_the_finest_rule_and_conserves(seed, tmp_path):
    config = random_problem(seed, tmp_path)
    times = np.linspace(0, config["time"]["end"], 9)
    adaptive, finest = both(config, {"output.times": times})
    assert adaptive.outcome.status == "ok"
    assert distance(adaptive, finest) < 1e-3
    assert adaptive.summary["mass_drift"] < 1e-13
    assert adaptive.summary["u_min"] >= 0 or "u" in adaptive.result.quantities
    assert adaptive.outcome.steps < 1.2 * finest.outcome.steps


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "name", slow_except(["scalar", "gas", "water", "plane gas", "plane water"], "scalar")
)
def test_a_closed_domain_keeps_its_mean_to_round_off(name, order, tmp_path):
    inside = "abs(x - 0.3) < 0.1 + a/30"
    gas = {"density": f"where({inside}, 1, 0.2)", "pressure": f"where({inside}, 9 + b, 0.1)"}
    water, bed = {"surface": f"where({inside}, 0.6 + b/9, 0.1)"}, {"bed": "(0.3 + b/20)*x^2"}
    config = {
        "scalar": scalar({"kind": "burgers"}, f"where({inside}, 1, 0)", 0.6, cells=200),
        "gas": scalar(GAS, 0, 0.1, cells=200)
        | {"initial_condition": {"kind": "expression", **gas}},
        "water": channel(bed, water, 0.3, x_max=1, cells=200),
        "plane gas": box(GAS, gas, 0.05, (60, 3), (1, 0.1), boundary="periodic"),
        "plane water": on_a_mesh(box(WATER | bed, water, 0.1, (40, 3), (1, 0.1)), tmp_path),
    }[name]
    kept = {
        "gas": ["density", "momentum", "energy"],
        "plane gas": ["density", "momentum_x", "energy"],
    }
    settings = {"moments.points": 12, "scheme.order": order, "output.quantities": kept.get(name)}
    result = ran(config | TWO, ADAPTIVE | settings).result
    assert len(np.unique(result.field("points_used"), axis=0)) > 1
    for quantity in kept.get(name, result.quantities[:1]):
        first, last = result.of(quantity).field("mean", slice(None)) @ result.model.grid.sizes
        assert last == pytest.approx(first, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("planar", [False, True])
def test_a_lake_with_a_shore_stays_at_rest_over_an_uncertain_bed(planar, order):
    bed = {"bed": "(1.2 + 0.2*a)*exp(-(x - 7 - b/4)^2) + 0.1*exp(b)*(x < 2)"}
    config = channel(bed, {"surface": "1 + a/9"}, 5, cells=150)
    if planar:
        config = box(WATER | bed, {"surface": "1 + a/9"}, 2, (60, 3), (10, 1))
    found = ran(config | TWO, ADAPTIVE | {"moments.points": 16, "scheme.order": order})
    assert len(np.unique(found.result.field("points_used"), axis=0)) > 2
    assert np.abs(list(found.summary["ranges"].values())[2:]).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("left", "right", "end"),
    [
        ((1, 0, "1000 + 100*a"), ("1 + b/9", 0, 0.01), 0.012),
        ((1, "-7 + a", 0.4), (1, "7 + b", 0.4), 0.05),
    ],
)
def test_a_blast_and_a_vacuum_stay_positive(left, right, end, order):
    adaptive, finest = both(
        tube(left, right, end, at=0.5, cells=150) | TWO,
        {"moments.points": 12, "scheme.order": order},
    )
    assert min(adaptive.summary["ranges"][name][0] for name in ("density", "pressure")) > 0
    assert distance(adaptive, finest) < 1e-3 * finest.mean.max()


@pytest.mark.slow
def test_a_cell_spends_nodes_only_on_the_variables_that_reach_it():
    u = "1 + a*(x < 0.1)/2 + b*(abs(x - 0.6) < 0.05)/2"
    config = scalar({"kind": "burgers"}, u, 0.1, cells=800, boundary="outflow")
    found = ran(
        config | {"random": dict.fromkeys("abc", uniform())}, ADAPTIVE | {"moments.points": 12}
    )
    points, x = found.result.field("points_used"), found.result.x
    assert (points[:, 2] == 1).all()
    assert (points[x < 0.35, 1] == 1).all()
    assert (points[x > 0.35, 0] == 1).all()
    assert points[np.abs(x - 0.2).argmin(), 0] == 12
    assert (points[np.abs(x - 0.45) < 0.03] == 1).all()
    assert found.result.field("mean_nodes").sum() * found.outcome.steps == pytest.approx(
        found.summary["node_updates"], abs=0.01
    )


@pytest.mark.slow
def test_levels_fall_again_behind_a_wave_and_memory_follows_them():
    config = scalar(
        {"kind": "burgers"},
        "where(x < 0.8 + a/9 + b/20, 2, 1)",
        0.4,
        cells=2000,
        boundary="outflow",
    )
    problem, rows = prepare(
        ipm_cli.load_config(config | TWO, ADAPTIVE | {"moments.points": 32}), Ranks()
    )
    simulation, held = Simulation(problem, rows, Ranks(), Team()), []
    simulation.start()
    for until in (0.01, 0.4):
        while not simulation.reached(until):
            simulation.step_toward(until)
        held.append(simulation.stepper.cells.pools.states[0].size)
    assert rows.size == 0
    assert held[0] < 0.6 * 2000 * 32**2
    assert held[1] < 3 * 2000 * 8


@pytest.mark.slow
def test_levels_that_outgrow_the_machine_end_the_run(monkeypatch):
    monkeypatch.setattr(layout, "machine_bytes", lambda: 10**6)
    ran(hump(400), ADAPTIVE | {"moments.points": 32, "time.end": 0.001})
    with pytest.raises(MemoryError):
        ran(hump(400), ADAPTIVE | {"moments.points": 32})


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_a_steady_run_settles(order, tmp_path):
    config = wedge(tmp_path, 12)
    config["domain"]["boundaries"]["left"] = {
        "density": 1.4,
        "pressure": 1,
        "velocity_x": "2.4 + xi/3",
    }
    adaptive, finest = both(config, {"moments.points": 24, "scheme.order": order})
    assert adaptive.outcome.status == "ok"
    assert distance(adaptive, finest) < 1e-3 * order**2


@pytest.mark.slow
def test_the_check_sees_the_finest_rule_and_says_what_to_raise():
    found = ran(uncertain_diaphragm(800), {"scheme.method": "adaptive", "moments.points": 4})
    assert "Raise moments.points" in found.summary["warnings"][0]


PULSE = "(1 + b/4)*exp(-((x - 0.45 - a/10)/0.08)^2)"
DRIFT = {"kind": "advection", "velocity": 1}
FAINT = {
    "sound": (GAS, {"density": 0.9, "pressure": f"8e4 + 0.02*{PULSE}"}, 4e-4),
    "sound in air of uncertain density": (
        GAS,
        {"density": "0.9 + a/20", "pressure": f"8e4 + 0.02*{PULSE}"},
        4e-4,
    ),
    "swell": (WATER, {"depth": f"3000 + 0.001*{PULSE}"}, 1e-3),
    "ripple in a bed": (WATER | {"bed": f"1e-6*{PULSE}"}, {"surface": 50, "velocity": 2}, 0.01),
    "trace on a slope": (DRIFT, {"u": f"500*x + 1e-5*{PULSE}"}, 0.2),
    "source": (DRIFT | {"source": f"1e-5*{PULSE}"}, {"u": "500*x"}, 0.2),
    "speed": (DRIFT | {"velocity": "1 + 1e-7*(a + b)"}, {"u": "sin(6*x)"}, 0.2),
}


def faint(equation, initial, end):
    config = scalar(equation, 0, end, cells=80, boundary="outflow") | TWO
    return config | {"initial_condition": {"kind": "expression", **initial}}


@pytest.mark.parametrize("name", slow_except(FAINT, "trace on a slope", "speed"))
def test_a_faint_uncertainty_is_kept_and_still_saves_nodes(name):
    adaptive, finest = both(faint(*FAINT[name]), {})
    for quantity in finest.result.quantities:
        spread = finest.result.of(quantity).field("std").max()
        assert distance(adaptive, finest, quantity) <= 0.01 * spread, quantity
    assert 2 * adaptive.summary["node_updates"] < finest.summary["node_updates"]


def test_where_more_points_would_change_nothing_the_advice_is_another_and_helps():
    config = faint(DRIFT, {"u": f"a/2 + 1e-4*{PULSE}"}, 0.1)
    config["measure"] = {"trace": {"value": "u - a/2", "at": 0.55}}
    keys = {"scheme.method": "adaptive", "output.errors": False}
    (warning,) = ran(config, keys).summary["warnings"]
    assert "moments.points" not in warning
    advised = float(re.search(r"Lower scheme.tolerance \(now 0.001\) to (\S+)\.$", warning)[1])
    assert not ran(config, keys | {"scheme.tolerance": advised}).summary["warnings"]


@pytest.mark.parametrize("number", slow_except(range(9), 0, 1, 7, 8))
def test_threads_and_resuming_change_no_bit(tmp_path, monkeypatch, number):
    config = ipm_cli.load_config(list(varied(tmp_path).values())[number])
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1)
    assert_resuming_changes_no_bit(config, whole, (0, 1, 5, 7))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive gas", "adaptive flood"])
def test_the_figure_of_levels_shows_the_stored_nodes(tmp_path, name):
    run(ipm_cli.load_config(varied(tmp_path)[name]), path := tmp_path / "levels.nc", Controls())
    used, axes = Snapshots(path).field("points_used"), Plot([path], "levels").figure().axes[0]
    assert used.min() < used.max()
    if name == "adaptive gas":
        assert axes.get_title() == "adaptive"
        np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], used.T)
    else:
        assert (axes.images or axes.collections)[0].get_clim() == (0, used.max())


def test_other_methods_have_no_figure_of_levels(tmp_path):
    config = ipm_cli.load_config(hump(20), {"scheme.method": "collocation"})
    run(config, path := tmp_path / "fixed.nc", Controls())
    with pytest.raises(ValueError, match="has the same nodes"):
        Plot([path], "levels").figure()
