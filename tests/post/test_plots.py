"""What the figures of results show."""

import warnings

import matplotlib
import numpy as np
import pytest
from support import config_of
from typer.testing import CliRunner

from ipm_cli import load_result
from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.post.plots.kinds import KINDS, Plot
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

SMALL = {"domain.cells": 30}
TWO = {
    "random": {name: {"distribution": "uniform", "lower": -1, "upper": 1} for name in "ab"},
    "initial_condition.x": [1.5, 1.5],
    "initial_condition.u": ["0.2*a + 0.1*b", 0],
    "equation": {"kind": "advection", "velocity": 0},
    "entropy.kind": "quadratic",
}
PLAIN = {"initial_condition.x": [0, 1], "initial_condition.u": ["5 + xi", "5 + xi"]}
WORDS = {"title": r"$5 or $\bad{ [red]", "x": "$x$ [km]", "u": "$ per_$", "t": "t [$h$]"}
RUNS = {
    "ipm": {"output.times": [0.05, 0.1], "output.thresholds": [5, 10]},
    "log": {"entropy.kind": "log_barrier", "entropy.delta_u": 0.5, "output.quantiles": [0.1, 0.9]},
    "galerkin": {"entropy.kind": "quadratic"},
    "collocation": {"scheme.method": "collocation"},
    "monte_carlo": {"scheme.method": "monte_carlo", "scheme.samples": 64},
    "two": TWO,
    "one_cell": {"domain.cells": 1},
    "constant": {"initial_condition.u": [3, 3]},
    "normal": {"random.xi": {"distribution": "normal", "mean": 0, "std": 0.3}},
    "samples": PLAIN
    | {
        "random.xi": {"distribution": "samples", "values": [1, 2, 3]},
        "moments": {"degree": 1},
    },
    "_words": {"labels": WORDS},
    "failed": {
        "domain.cells": 160,
        "entropy": {"kind": "log_barrier", "delta_u": 1e-5},
        "scheme.realizability": "none",
        "optimizer.tau": 0.1,
    },
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")

    def result(name):
        file = folder / f"{name}.nc"
        if not file.exists():
            run(config_of(overrides=SMALL | RUNS[name]), file, Controls())
        return file

    return result


@pytest.fixture
def draw(path):
    return lambda names, *options, **named: Plot(
        [path(name) for name in names.split()], *options, **named
    ).figure()


def lines(axes, label):
    return [line.get_xydata().T for line in axes.lines if line.get_label() == label]


def legend(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def shock_average(x, xi, dx=0.1):
    """The exact cell average at t = 0.15, when the shock stands at 2.125 + 0.2 ξ."""
    return 3 + 9 * np.clip((2.125 + 0.2 * xi - x) / dx + 0.5, 0, 1)


def test_the_default_shows_mean_std_exact_solution_and_bounds(draw, path):
    result, figure = load_result(path("ipm")), draw("ipm")
    top, bottom = figure.axes
    np.testing.assert_array_equal(top.lines[0].get_xydata().T, [result.x, result.mean])
    np.testing.assert_array_equal(bottom.lines[0].get_ydata(), result.std)
    exact = shock_average(result.x[:, None], np.linspace(-1, 1, 20001))
    np.testing.assert_allclose(lines(top, "exact")[0][1], exact.mean(axis=1), atol=1e-3)
    np.testing.assert_allclose(lines(bottom, "exact")[0][1], exact.std(axis=1), atol=1e-3)
    assert [y[0] for _, y in lines(top, "bounds")] == [3, 12]
    assert legend(figure) == ["IPM, bounded barrier", "exact", "bounds"]


def test_time_chooses_the_snapshot(draw, path):
    figure = draw("ipm", time=0.05)
    expected = Snapshots(path("ipm")).field("mean", 1)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), expected)
    assert figure.get_suptitle() == "t = 0.05"


def test_x_alone_shows_u_over_xi_in_the_cell_right_of_an_edge(draw, path):
    (axes,) = draw("ipm", x=2.1).axes
    xi, u = axes.lines[0].get_data()
    np.testing.assert_allclose(u, load_result(path("ipm")).evaluate(xi)[21], atol=1e-9)
    np.testing.assert_allclose(lines(axes, "exact")[0][1], shock_average(2.15, xi), atol=1e-8)
    assert (xi[0], xi[-1], axes.get_xlabel()) == (-1, 1, "ξ")


def test_xi_alone_shows_a_curve_over_x_for_each_value(draw, path):
    (axes,) = draw("ipm", xi=[-0.5, 1]).axes
    result = load_result(path("ipm"))
    for label, xi, (x, exact) in zip(
        ("ξ = −0.5", "ξ = 1"), (-0.5, 1), lines(axes, "exact"), strict=True
    ):
        np.testing.assert_allclose(lines(axes, label)[0][1], result.evaluate(xi), atol=1e-9)
        np.testing.assert_allclose(exact, shock_average(x, xi), atol=1e-8)


def test_several_variables_come_in_groups_and_are_held(draw):
    (axes,) = draw("two", xi=[1, 0, 0, 1]).axes
    assert lines(axes, "a = 1, b = 0")[0][1][0] == pytest.approx(0.2)
    assert lines(axes, "a = 0, b = 1")[0][1][0] == pytest.approx(0.1)
    over_a, over_b = (axes.lines[0].get_data() for axes in draw("two", x=1, xi=[1, -1]).axes)
    np.testing.assert_allclose(over_a[1], 0.2 * over_a[0] - 0.1, atol=1e-12)
    np.testing.assert_allclose(over_b[1], 0.2 + 0.1 * over_b[0], atol=1e-12)


def test_the_surface_has_the_first_variable_across(draw):
    exact, solved, _ = draw("two", "surface", x=1).axes
    for axes in (exact, solved):
        (mesh,) = axes.collections
        expected = mesh.get_coordinates() @ [0.2, 0.1]
        np.testing.assert_allclose(mesh.get_array(), expected, atol=1e-12)
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "b")


def test_sobol_indices_are_blank_without_variance(draw):
    for axes in draw("two", "sobol").axes:
        for name, share in (("a", 0.8), ("b", 0.2)):
            ((x, index),) = lines(axes, name)
            np.testing.assert_allclose(index[x < 1.4], share)
            assert np.isnan(index[x > 1.6]).all()


@pytest.mark.parametrize(
    ("name", "band", "bounds"),
    [("ipm", "5 % to 95 %", (3, 12)), ("log", "10 % to 90 %", (2.5, 12.5))],
)
def test_bands_use_stored_levels_and_stay_in_the_bounds(draw, name, band, bounds):
    (axes,) = draw(name, "quantiles").axes
    x, u = axes.collections[0].get_paths()[0].vertices.T
    assert axes.collections[0].get_label() == band
    assert bounds[0] <= u.min() and u.max() <= bounds[1]
    assert np.ptp(u[np.isclose(x, 2.15)]) > 7


def test_exceedance_is_drawn_beside_the_exact_one(draw, path):
    (axes,) = draw("ipm", "exceedance").axes
    stored = Snapshots(path("ipm")).field("exceedance")
    np.testing.assert_array_equal(lines(axes, "u > 10")[0][1], stored[:, 1])
    x, exact = lines(axes, "exact")[1]
    expected = (shock_average(x[:, None], np.linspace(-1, 1, 4001)) > 10).mean(axis=1)
    np.testing.assert_allclose(exact, expected, atol=1e-3)


def test_the_distribution_of_three_samples(draw):
    histogram, cumulative = draw("samples", "distribution", x=1).axes
    shares = histogram.patches[0].get_data().values
    np.testing.assert_allclose(shares[shares > 0], [1 / 3] * 3, atol=1e-3)
    u, probability = lines(cumulative, "exact")[0]
    assert probability[u < 7.5].max() == pytest.approx(2 / 3, abs=1e-3)


def test_maps_hold_every_snapshot(draw, path):
    for axes, name in zip(draw("ipm", "map").axes, ("mean", "std"), strict=False):
        (mesh,) = axes.collections
        stored = Snapshots(path("ipm")).field(name, slice(None))
        np.testing.assert_array_equal(mesh.get_array(), stored)
        assert axes.get_ylim() == (0, 0.15)


def test_overlays_are_labelled_by_what_differs_and_told_apart_without_colour(draw):
    figure = draw("ipm log galerkin monte_carlo", x=2.1)
    assert legend(figure)[:2] == ["IPM, bounded barrier, Δu = 0", "IPM, log barrier, Δu = 0.5"]
    assert legend(figure)[2:5] == ["stochastic Galerkin", "Monte Carlo, samples = 64", "exact"]
    assert [line.get_linestyle() for line in figure.axes[0].lines[:2]] == ["-", "--"]
    assert legend(draw("ipm _words"))[:2] == ["ipm.nc", "_words.nc"]


def test_each_problem_of_an_overlay_has_its_own_exact_solution(draw):
    figure = draw("ipm constant")
    exact = [line for line in figure.axes[0].lines if line.get_label().startswith("exact")]
    assert [line.get_ydata()[0] for line in exact] == pytest.approx([12, 3])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("collocation", "over-xi"),
        ("collocation", "quantiles"),
        ("monte_carlo", "over-x"),
        ("monte_carlo", "distribution"),
        ("one_cell", "mean"),
        ("constant", "over-xi"),
        ("constant", "distribution"),
        ("normal", "over-xi"),
    ],
)
def test_every_method_and_odd_case_gives_a_visible_line(draw, name, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        axes = draw(name, kind).axes[-1]
    points = axes.lines[0].get_xydata()
    assert np.isfinite(points).all() and np.ptp(points, axis=0).any()
    assert min(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) > 0.1


def test_runs_that_did_not_finish_say_so(draw, tmp_path):
    assert "FAILED, realizability lost" in draw("failed").get_suptitle()
    stopped = run(config_of(overrides=SMALL), tmp_path / "a.nc", Controls(should_stop=lambda: True))
    assert "UNFINISHED" in Plot([stopped.output]).figure().get_suptitle()


def test_users_text_stays_text_whatever_their_matplotlibrc(path, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        svg = Plot([path("_words")], x=2).save(tmp_path / "words.svg").read_text()
        assert matplotlib.rcParams["text.usetex"]
    for text in (WORDS["u"], f"{WORDS['title']}, $x$ [km] = 2.05, t [$h$] = 0.15"):
        assert f"<!-- {text} -->" in svg
    assert "DejaVuSans-Oblique" not in svg  # the font of mathtext


@pytest.mark.parametrize(
    ("word", "kind"), [("Over_Xi", "over-xi"), ("over ξ", "over-xi"), ("X-T", "map")]
)
def test_kinds_may_be_spelled_freely(path, word, kind):
    assert Plot([path("ipm")], word).kind == kind


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("ipm", {"kind": "surfcae"}, 'Did you mean "surface"'),
        ("ipm", {"kind": "mean", "x": 2.0}, "--x = 2.0: this does not apply to the kind mean"),
        ("ipm", {"kind": "map", "time": 0.1}, "--time = 0.1: this does not apply"),
        ("ipm", {"kind": "sweep"}, "output of `ipm sweep`"),
        ("ipm", {"x": 3.5}, r"--x = 3.5: the domain is \[0, 3\]"),
        ("ipm", {"x": np.nan}, "--x = nan: the domain is"),
        ("ipm", {"xi": [0, 2]}, r"--xi = 2.0: xi lies in \[-1, 1\]"),
        ("ipm", {"x": 1, "xi": [0]}, "every variable is on an axis"),
        ("ipm", {"time": 0.07}, "no snapshot at this time"),
        ("ipm", {"kind": "surface"}, "needs two random variables"),
        ("ipm", {"kind": "sobol"}, "two or more"),
        ("log", {"kind": "exceedance"}, "no output.thresholds"),
        ("log", {"kind": "map"}, "output.times"),
        ("two", {"xi": [0, 0, 0]}, "groups of 2: a, b"),
        ("two", {"x": 1, "xi": [0]}, "one value for each of: a, b"),
        ("ipm two", {"x": 1}, "has other variables"),
    ],
)
def test_refusals_name_the_option(draw, names, options, message):
    with pytest.raises(InputError, match=message):
        draw(names, **options)


def test_the_ending_chooses_the_format(path, tmp_path):
    plot = Plot([path("constant")], "over-x")
    assert plot.save(tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    assert plot.default_output == path("constant").with_name("constant_over-x.png")
    with pytest.raises(InputError, match=r"\.png, \.pdf, \.svg"):
        plot.save(path("constant"))


def test_the_command(path):
    def plot(*words):
        return CliRunner(env={"COLUMNS": "250"}).invoke(app, ["plot", str(path("ipm")), *words])

    saved = path("ipm").with_name("ipm_over-x.png")
    assert f"Saved: {saved}" in plot("--xi", "-1,0").stdout
    assert saved.read_bytes().startswith(b"\x89PNG")
    refused = plot("--xi", "0,a")
    assert refused.exit_code == 2 and "not a list of numbers" in refused.output
    shown = plot("--help").stdout
    assert [kind for kind in KINDS if kind not in shown] == []
