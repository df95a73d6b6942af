"""Figures, studies and screens of gas, water and a scalar with a source."""

import csv
import json

import numpy as np
import pytest
from support import CONFIGS, config_of, sets, words_of
from typer.testing import CliRunner

from ipm_cli import load_config, load_result
from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.post.plots.kinds import KINDS, Plot
from ipm_cli.post.plots.views import open_views
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.convergence import converge

SOD = CONFIGS / "sod_tube.toml"
SMALL = {"domain.cells": 20, "moments.degree": 3, "scheme.order": 1, "output.check_points": 8}
LAKE = SMALL | {
    "equation.bed": "level*(x + 500)/1000",
    "initial_condition": {"kind": "expression", "surface": 7.0},
    "domain.right": "wall",
}
DECAY = {
    "equation": {"kind": "advection", "velocity": 1, "source": "-(1 + xi/2)*u"},
    "initial_condition": {"kind": "expression", "u": "2 + sin(2*pi*x)"},
    "domain": {"x_min": 0, "x_max": 1, "cells": 20, "boundary": "periodic"},
    "time": {"end": 0.5},
}
RUNS = {
    "gas": lambda: config_of("sod_tube", SMALL),
    "turned": lambda: config_of("sod_tube", SMALL | {"output.quantities": ["pressure", "density"]}),
    "dam": lambda: config_of("dam_break", SMALL | {"output.thresholds.surface": [2]}),
    "lake": lambda: config_of("dam_break", LAKE),
    "coarse_lake": lambda: config_of("dam_break", LAKE | {"domain.cells": 10}),
    "decay": lambda: load_config(DECAY),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")

    def result(name):
        file = folder / f"{name}.nc"
        if not file.exists():
            run(RUNS[name](), file, Controls())
        return file

    return result


@pytest.fixture
def draw(path):
    return lambda names, *kind, **named: Plot(
        list(map(path, names.split())), *kind, **named
    ).figure()


def invoke(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), env={"COLUMNS": "80"})
    assert done.exit_code == status, done.output
    return done


def lines(axes, label):
    return [line.get_ydata() for line in axes.lines if line.get_label() == label]


def words(figure):
    labels = [axes.get_xlabel() + " " + axes.get_ylabel() for axes in figure.axes]
    legend = [text.get_text() for each in figure.legends for text in each.texts]
    return " ".join([words_of(figure), *labels, *legend]).replace("\n", " ")


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.source == "run"])
def test_every_kind_names_its_quantity_and_draws_no_bounds(draw, kind):
    text = words(draw("dam", kind, quantity="surface"))
    assert "water level (m)" in text
    assert "depth" not in text
    assert "bounds" not in text


def test_a_source_leaves_no_bounds_to_draw(draw, path):
    top, _ = draw("decay").axes
    (line,) = top.lines
    np.testing.assert_array_equal(line.get_ydata(), load_result(path("decay")).mean)


@pytest.mark.parametrize(("typed", "name"), [(None, "density"), ("Pressure", "pressure")])
def test_an_overlay_shows_one_quantity_whatever_each_result_saved_first(draw, path, typed, name):
    expected = load_result(path("gas"))[name]
    top, bottom = draw("gas turned", quantity=typed).axes
    for index in (0, 1):
        np.testing.assert_array_equal(top.lines[index].get_ydata(), expected.mean)
        np.testing.assert_array_equal(bottom.lines[index].get_ydata(), expected.std)


@pytest.mark.parametrize(("name", "star"), [("pressure", 0.303130), ("velocity", 0.927453)])
def test_the_exact_line_is_of_the_quantity_shown(draw, name, star):
    for figure in (draw("gas", quantity=name), draw("gas", xi=[0.5], quantity=name)):
        (exact,) = lines(figure.axes[0], "exact")
        assert exact[13] == pytest.approx(star, rel=1e-5)


def test_each_quantity_has_its_own_thresholds(draw):
    assert "depth (m) > 0.1" in words(draw("dam", "exceedance"))
    assert "water level (m) > 2" in words(draw("dam", "exceedance", quantity="surface"))
    with pytest.raises(InputError, match=r"for density\. Use --quantity pressure"):
        draw("gas", "exceedance")


@pytest.mark.parametrize("kind", ["mean", "quantiles"])
def test_the_mean_bed_and_its_spread_lie_under_the_surface(draw, kind):
    axes, ramp = draw("lake", kind, quantity="surface").axes[0], np.linspace(0.025, 0.975, 20)
    assert lines(axes, "bed") == [pytest.approx(5 * ramp)]
    (band,) = (each for each in axes.collections if each.get_label().startswith("bed"))
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx((5 + 3**-0.5) * ramp[-1])
    assert "bed" not in words(draw("lake", kind, quantity="depth"))
    assert "bed ±" not in words(draw("dam", kind, quantity="surface"))


def test_the_bed_is_drawn_at_the_same_xi_as_the_water(draw):
    (axes,) = draw("lake", xi=[4.5, 0.03], quantity="surface").axes
    assert lines(axes, "bed") == [pytest.approx(4.5 * np.linspace(0.025, 0.975, 20))]
    over_level, over_roughness = draw("lake", x=10, quantity="surface").axes
    assert lines(over_level, "bed")[0][[0, -1]] == pytest.approx([4 * 0.525, 6 * 0.525])
    assert lines(over_roughness, "bed")[0] == pytest.approx(5 * 0.525)


@pytest.mark.parametrize(("names", "beds"), [("lake coarse_lake", 1), ("lake dam", 2)])
def test_an_overlay_draws_each_distinct_bed_once(draw, names, beds):
    top, _ = draw(names, quantity="surface").axes
    assert sum(line.get_label().startswith("bed") for line in top.lines) == beds


def test_round_off_on_a_lake_does_not_fill_the_axis(draw):
    _, bottom = draw("lake", quantity="surface").axes
    assert bottom.lines[0].get_ydata().max() < 1e-3 * bottom.get_ylim()[1]


def test_results_with_other_tables_are_other_problems(tmp_path):
    paths = []
    for index, top in enumerate((1, 1, 2)):
        (tmp_path / "profile.csv").write_text(f"x,u\n0,0\n3,{top}\n")
        start = {"kind": "expression", "u": "profile(x) + xi"}
        keys = {"data.profile.file": str(tmp_path / "profile.csv"), "initial_condition": start}
        paths.append(tmp_path / f"{index}.nc")
        run(config_of(overrides=SMALL | keys), paths[-1], Controls())
    first, same, other = open_views(paths)
    assert (first.same_problem(same), first.same_problem(other)) == (True, False)


def test_figures_of_two_quantities_do_not_replace_each_other(path):
    for options in ([], ["--quantity", "surface"], ["--kind", "surface"]):
        invoke("plot", path("dam"), *options)
    saved = {file.name for file in path("dam").parent.glob("dam*.png")}
    assert saved == {"dam.png", "dam_surface_mean.png", "dam_surface.png"}


def test_a_quantity_that_is_not_saved_is_refused_with_a_remedy_that_works(path, tmp_path):
    said = invoke("plot", path("gas"), "--quantity", "presure", status=2).stderr
    assert '--quantity = "presure"' in said
    assert "density, velocity, pressure" in said
    assert "Plot them apart" in invoke("plot", path("gas"), path("dam"), status=2).stderr
    said = invoke("plot", path("gas"), "--quantity", "mach", status=2).stderr
    invoke("run", SOD, *sets(SMALL), *said.strip(".\n").split()[-2:], "-o", tmp_path / "r.nc")
    invoke("plot", tmp_path / "r.nc", "--quantity", "mach")


@pytest.mark.parametrize("study", [["sweep", "--tau", "1e-8"], ["converge", "--cells", 8]])
def test_a_study_refuses_an_unknown_quantity_before_it_runs(tmp_path, study):
    said = invoke(*study, SOD, "--quantity", "depth", "-o", tmp_path, status=2).stderr
    assert "density, velocity, pressure" in said
    assert not list(tmp_path.iterdir())


def test_a_sweep_measures_every_quantity(tmp_path):
    dam = (CONFIGS / "dam_break.toml", *sets(SMALL), "--vary", "time.end=55,60,-1")
    options = ("--quantity", "discharge", "--jobs", 1, "-o", tmp_path)
    screen = invoke("sweep", *dam, *options, status=2).stdout
    *rows, invalid = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert (invalid["status"], invalid["discharge_max"]) == ("invalid", "")
    for name in ("depth", "surface", "discharge"):
        results = [load_result(row["output"])[name] for row in rows]
        means, stds = [r.mean.mean() for r in results], [r.std.max() for r in results]
        assert [float(row[f"{name}_domain_mean"]) for row in rows] == pytest.approx(means)
        assert [float(row[f"{name}_largest_std"]) for row in rows] == pytest.approx(stds)
        (axes,) = Plot([tmp_path], quantity=name).figure().axes
        assert axes.lines[1].get_ydata()[1:] == pytest.approx(stds)
    assert f"{means[0]:.4g}" in screen
    assert "mean discharge" in (tmp_path / "sweep.md").read_text()
    assert Plot([tmp_path]).figure().axes[0].get_ylabel() == "discharge (m²/s)"


def test_a_wide_sweep_breaks_no_name_or_number(tmp_path):
    varied = ("--vary", "equation.numerical_flux=hllc", "--vary", "optimizer.max_iterations=99")
    screen = invoke("sweep", SOD, *sets(SMALL), *varied, "--jobs", 1, "-o", tmp_path).stdout
    (case,) = json.loads((tmp_path / "sweep.json").read_text())["cases"]
    figures = case["domain_mean"], case["errors"]["mean_l1"], case["errors"]["std_l1"]
    assert {"density", "seconds", *(f"{value:.4g}" for value in figures)} <= set(screen.split())


def test_a_sweep_in_which_every_case_fails_can_be_drawn(tmp_path):
    galerkin = ("--set", "entropy.kind=quadratic", "--vary", "moments.degree=2,4", "--jobs", 1)
    invoke("sweep", SOD, *galerkin, "--quantity", "pressure", "-o", tmp_path)
    (axes,) = Plot([tmp_path]).figure().axes
    assert [text.get_text() for text in axes.texts] == ["realizability lost in step 0"] * 2


def test_converge_measures_every_quantity_against_a_finer_grid(tmp_path):
    dam = (CONFIGS / "dam_break.toml", *sets(SMALL), "--cells", "10,20", "-o", tmp_path)
    record = json.loads(invoke("converge", *dam, "--quantity", "discharge", "--json").stdout)
    assert record["levels"] == record["quantities"]["discharge"]["levels"]
    coarse, fine = (load_result(tmp_path / f"cells_{cells}.nc") for cells in (20, 80))
    for name in ("depth", "discharge"):
        error = np.abs(coarse[name].mean - fine[name].mean.reshape(20, 4).mean(axis=1)).sum() * 50
        assert record["quantities"][name]["levels"][1]["mean_l1"] == pytest.approx(error)
        for kind in ("convergence", "work-precision"):
            figure = Plot([tmp_path], kind, quantity=name).figure()
            assert figure.axes[0].lines[0].get_ydata()[1] == pytest.approx(error)
            assert name in words_of(figure)


def test_converge_has_exact_errors_for_every_quantity_of_a_tube(tmp_path):
    record = converge(RUNS["gas"](), [20, 40], tmp_path, Controls())
    assert (record["reference"], record["quantity"]) == ("exact", "density")
    for name in ("density", "velocity", "pressure"):
        found, exact = Plot([tmp_path / "cells_40.nc"], quantity=name).figure().axes[0].lines
        error = np.abs(found.get_ydata() - exact.get_ydata()).mean()
        assert record["quantities"][name]["levels"][1]["mean_l1"] == pytest.approx(error, rel=0.02)


@pytest.mark.slow
def test_converge_finds_first_order_with_a_source(tmp_path):
    record = converge(load_config(DECAY), [40, 80, 160], tmp_path, Controls())
    assert record["levels"][1]["order"] == pytest.approx(1, abs=0.15)


def test_a_study_that_names_no_quantities_is_of_u(tmp_path):
    level = {"cells": 10, "mean_l1": 0.5, "std_l1": 0.1, "order": None, "solver_seconds": 1.0}
    record = {"format_version": 1, "study": "converge", "reference": "exact", "levels": [level]}
    (tmp_path / "converge.json").write_text(json.dumps(record))
    assert list(Plot([tmp_path]).figure().axes[0].lines[0].get_ydata()) == [0.5]
    with pytest.raises(InputError, match="Use one of: u"):
        Plot([tmp_path], quantity="depth").figure()


def test_export_has_columns_for_every_quantity(path, tmp_path):
    invoke("export", path("gas"), "-o", tmp_path / "gas.csv")
    rows = list(csv.DictReader((tmp_path / "gas.csv").read_text().splitlines()))
    result = load_result(path("gas"))
    for name in result.quantities:
        assert [float(row[f"{name}_std"]) for row in rows] == result[name].std.tolist()
    assert [name for name in rows[0] if "exceedance" in name] == ["pressure_exceedance_0.2"]


def test_check_names_the_quantities_and_no_bounds():
    record = json.loads(invoke("check", SOD, "--json").stdout)
    assert (record["bounds"], record["quantities"]) == (None, ["density", "velocity", "pressure"])
    assert record["wave_speed"] == pytest.approx(1.4**0.5)
    screen = invoke("check", SOD).stdout
    assert "density, velocity, pressure" in screen
    assert "bounds" not in screen


def test_a_run_shows_the_range_of_every_quantity(tmp_path):
    command = ("run", SOD, *sets(SMALL), "-o", tmp_path / "r.nc")
    ranges, screen = (
        json.loads(invoke(*command, "--json").stdout)["ranges"],
        invoke(*command, "--verbose").stdout,
    )
    assert list(ranges) == ["density", "velocity", "pressure"]
    for name, (low, high) in ranges.items():
        (row,) = (row for row in screen.splitlines() if f"{name} seen" in row)
        assert f"[{low:.8g}, {high:.8g}]" in row


def test_a_galerkin_failure_says_where_at_which_xi_and_what_to_use(tmp_path):
    command = ("run", SOD, "--set", "entropy.kind=quadratic", "-o", tmp_path / "r.nc")
    done = invoke(*command, "--json", status=3)
    failure = json.loads(done.stdout)["failure"]
    assert 0.45 < failure["x"] < 0.55
    place = f"x = {failure['x']:.6g}", f"xi = {failure['xi']['xi']:.6g}"
    for part in (*place, f"inadmissible {failure['quantity']}", "IPM", "collocation"):
        assert part in done.stderr
