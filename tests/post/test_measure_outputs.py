"""Measures in figures, exports and studies, against a front whose arrival is known."""

import csv
import json
import math
import re

import meshio
import numpy as np
import pytest
import rasterio
from measure_cases import ARRIVAL, front
from planes import box
from problems import uniform
from support import words_of
from typer.testing import CliRunner

from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.config import load_config
from ipm_cli.post.plots.kinds import MEASURE_KINDS, Plot
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

LONG = "é-" * 32
LINE = front(
    0.375,
    arrival=ARRIVAL | {"thresholds": [0.25]},
    never=ARRIVAL | {"value": "u > 2"},
    gauge={"value": "u", "at": 0.5, "in_time": "series", "samples": 16, "thresholds": [0.5]},
    reach={"value": "u > 0.5", "in_time": "first", "thresholds": [0.2]},
    domain={"value": "u*k", "over": "domain", "label": "$cost_$"},
    **{LONG: {"value": "u", "at": 0.1}},
) | {"random": {"c": uniform(0.5, 1.5), "k": uniform(1, 2)}}
QUICK = {"scheme.method": "collocation", "moments.points": [16, 2], "output.check_points": 8}
PLANE = box({"kind": "shallow_water", "bed": "-x"}, {"depth": "(x < 0.2)*0.1*(2 + xi)"}, 0.1) | {
    "measure": {
        "peak": {"value": "depth", "in_time": "max", "thresholds": [0.15]},
        "wet": {"value": "depth > 0.01", "in_time": "first"},
    }
}


def invoke(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), env={"COLUMNS": "300"})
    assert done.exit_code == status, done.output
    return done


def table(path):
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def numbers(column):
    return np.array(column, float)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures")
    for name, config in {
        "line": load_config(LINE, QUICK),
        "longer": load_config(LINE, QUICK | {"time.end": 0.5, "measure.gauge.in_time": "max"}),
        "plane": load_config(PLANE, QUICK | {"moments.points": 4}),
    }.items():
        (folder / f"{name}.toml").write_text(config.to_toml(), encoding="utf-8")
        run(config, folder / f"{name}.nc", Controls())
    return folder


@pytest.fixture
def draw(folder):
    return lambda names, measure, kind=None, **options: Plot(
        [folder / f"{name}.nc" for name in names.split()], kind, measure=measure, **options
    ).figure()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_an_arrival_has_a_distribution_with_a_share_of_never(draw):
    figure = draw("line", "arrival")
    left, right = figure.axes
    assert left.patches[0].get_data().values.sum() == pytest.approx(0.7, abs=0.01)
    t, below = right.lines[0].get_data()
    assert np.interp([0.25, 0.3, 1], t, below) == pytest.approx([0.3, 0.5, 0.7], abs=0.01)
    assert re.fullmatch(
        r"P\(> 0.25\) = 0.(7|69).* never, .* 0.(3|29).*", " ".join(legend(figure)[1:])
    )
    t, above = draw("line", "arrival", "exceedance").axes[0].lines[0].get_data()
    assert np.interp([0.25, 1], t, above) == pytest.approx([0.7, 0.3], abs=0.01)
    assert sum("never" in text for text in legend(draw("line longer", "arrival"))) == 2


def test_a_series_is_drawn_over_time(folder, draw):
    gauge, (axes,) = Snapshots(folder / "line.nc").measure("gauge"), draw("line", "gauge").axes
    np.testing.assert_array_equal(axes.lines[0].get_data(), [gauge.times, gauge.field("mean")])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == set(gauge.field("quantiles").ravel())
    u, below = draw("line", "gauge", time=0.3).axes[1].lines[0].get_data()
    assert np.interp(0.5, u, below) == pytest.approx(0.5, abs=0.01)
    u = draw("line", "gauge", xi=[1, 1]).axes[0].lines[0].get_ydata()
    assert u == pytest.approx(0.5 - 0.5 * np.tanh((0.3 - gauge.times) / 0.1), abs=0.005)


def test_sobol_bars_are_the_stored_indices(folder, draw):
    stored = Snapshots(folder / "line.nc").summary["measures"]["domain"]
    (axes,) = draw("line", "domain", "sobol").axes
    assert [bar.get_width() for bar in axes.patches] == stored["sobol_first"] + stored[
        "sobol_total"
    ]


def test_a_profile_of_arrivals_is_blank_where_none_comes(draw):
    (x, mean), (_, std), (_, comes) = (a.lines[0].get_data() for a in draw("line", "reach").axes)
    assert comes == pytest.approx(np.clip(1.5 - (x - 0.2) / 0.375, 0, 1), abs=0.02)
    assert np.array_equal(np.isfinite(mean), comes > 0)
    assert np.array_equal(np.isfinite(std), comes > 0)


def test_a_map_of_the_peak_is_blank_only_where_no_water_ever_was(folder, draw):
    result = Snapshots(folder / "plane.nc")
    peak, image = result.measure("peak"), draw("plane", "peak", "exceedance").axes[0].images[0]
    shown, highest = image.get_array().filled(np.nan).ravel(), peak.field("node_values").max(axis=1)
    assert np.array_equal(np.isnan(shown), highest <= 1e-6 * highest.max())
    assert np.array_equal(shown[~np.isnan(shown)], peak.field("exceedance")[~np.isnan(shown), 0])
    assert shown[0] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "name"), [("number", "arrival"), ("series", "gauge"), ("field", "reach")]
)
def test_every_kind_of_a_shape_names_its_measure(draw, shape, name):
    for kind in MEASURE_KINDS[shape]:
        assert "at x = 0.5" in (title := words_of(draw("line", name, kind))) or "each cell" in title


@pytest.mark.parametrize(
    ("names", "measure", "options", "words"),
    [
        ("line", "arival", {}, 'Did you mean "arrival"'),
        ("line", "arrival", {"kind": "mean"}, "which is one number. Use one of: distribution"),
        ("line", "reach", {"kind": "map"}, "cannot show the measure reach"),
        ("line", "reach", {"time": 0}, "covers the whole run"),
        ("line", "gauge", {"x": 0.5}, "does not apply to the kind quantiles of the measure gauge"),
        ("line", "gauge", {"time": 9}, "runs from 0 to 0.375"),
        ("line", "gauge", {"quantity": "u"}, "--measure is given too"),
        ("line", "never", {}, "never comes"),
        ("line longer", "gauge", {}, "here it is one number"),
        ("plane", "wet", {"kind": "exceedance"}, "--set measure.wet.thresholds="),
        ("plane", "peak", {"kind": "sobol"}, "one random variable"),
    ],
)
def test_figures_that_make_no_sense_are_refused(draw, names, measure, options, words):
    with pytest.raises(InputError, match=words):
        draw(names, measure, **options)


def test_the_command_names_the_figure_after_the_measure(folder):
    invoke("plot", folder / "line.nc", "--measure", "domain")
    assert (folder / "line_domain_distribution.png").read_bytes().startswith(b"\x89PNG")


def test_an_export_holds_the_measures_of_cells_and_names_the_others(folder):
    path, reach = folder / "line.nc", Snapshots(folder / "line.nc").measure("reach")
    assert "left out: arrival (one number)" in invoke("export", path).stderr
    columns = table(folder / "line.csv")
    assert list(columns)[:3] == ["x", "mean", "std"]
    assert np.array_equal(numbers(columns["reach_mean"]), reach.field("mean"))
    assert columns["reach_mean"][-1] == "inf"
    assert "cover the whole run" in invoke("export", path, "--time", 0).stderr
    assert "reach_mean" not in table(folder / "line.csv")


def test_one_measure_is_exported_alone_and_replaces_only_an_export(folder):
    path, out = folder / "line.nc", folder / "one.csv"
    for name in (LONG, LONG, "reach", "gauge", "arrival"):
        invoke("export", path, "--measure", name, "-o", out)
        assert all(c.startswith(name) or c in ("x", "time") for c in table(out))
    assert numbers(table(out)["arrival_probability"]) == pytest.approx([0.7], abs=0.01)
    invoke("export", path, "--measure", "gauge")
    assert numbers(table(folder / "line_gauge.csv")["time"]) == pytest.approx(np.arange(16) / 40)
    out.write_text("time,mean,std\n")
    for options, words in (
        (["-o", out], "not an earlier export"),
        (["-o", folder / "a.vtu"], "only a CSV file holds"),
        (["--field", "mean"], "this is for rasters"),
        (["--time", 0], "covers the whole run"),
        (["--quantity", "u"], "--measure is given too"),
    ):
        assert words in invoke("export", path, "--measure", "gauge", *options, status=2).stderr


def test_never_is_no_value_for_a_viewer(folder):
    path = folder / "plane.nc"
    mean = Snapshots(path).measure("wet").field("mean")
    expected = np.where(np.isinf(mean), np.nan, mean)
    assert 0 < np.isinf(mean).mean() < 1
    for name, options in (("a.asc", ["--measure", "wet"]), ("a.tif", ["--field", "wet_mean"])):
        assert "never comes" in invoke("export", path, "-o", folder / name, *options).stderr
        with rasterio.open(folder / name) as file:
            found = file.read(1, masked=True).filled(np.nan)[::-1].ravel()
        np.testing.assert_allclose(found, expected, 1e-6)
    invoke("export", path, "-o", folder / "a.vtu")
    np.testing.assert_array_equal(meshio.read(folder / "a.vtu").cell_data["wet_mean"][0], expected)


@pytest.mark.slow
def test_a_sweep_has_columns_and_curves_of_its_measures(folder):
    out = folder / "sweep"
    command = (
        "sweep",
        folder / "line.toml",
        "--vary",
        "time.end=0.1,0.375,-1",
        "--jobs=1",
        "-o",
        out,
    )
    assert "arrival_mean" in invoke(*command, status=2).stdout
    columns = table(out / "sweep.csv")
    assert columns["arrival_mean"][::2] == ("inf", "")
    assert float(columns["arrival_exceedance_0.25"][1]) == pytest.approx(0.7, abs=0.01)
    assert {"domain_mean", "measure.domain_mean", "arrival_sobol_total_k"} < set(columns)
    assert "| never |" in (out / "sweep.md").read_text()
    mean, _, comes, _ = (
        a.lines[0].get_ydata() for a in Plot([out], measure="arrival").figure().axes
    )
    np.testing.assert_array_equal(mean, [math.nan, math.nan, float(columns["arrival_mean"][1])])
    assert comes[1:] == pytest.approx([0, 0.7], abs=0.01)
    with pytest.raises(InputError, match=r"plot the \.nc results"):
        Plot([out], measure="gauge").figure()

    invoke(*command, "--resume", status=2)  # JSON has no infinity
    assert table(out / "sweep.csv") == columns
    record = json.loads((out / "sweep.json").read_text())
    for part in (record, *record["cases"]):
        part.pop("measure_labels", None) or part.pop("measures")
    (out / "sweep.json").write_text(json.dumps(record))
    assert Plot([out]).figure().axes[0].get_xlabel() == "time.end"
    with pytest.raises(InputError, match="holds no such measure"):
        Plot([out], measure="arrival").figure()


def test_a_convergence_study_has_them_too(folder):
    out = folder / "converge"
    options = ("--cells", "11,33", "--set", "output.errors=false", "-o", out, "--json")
    record = json.loads(invoke("converge", folder / "line.toml", *options).stdout)
    means, columns = (
        [v["measures"]["arrival"]["mean"] for v in record["levels"]],
        table(out / "converge.csv"),
    )
    assert list(columns)[:6] == [
        "cells",
        "mean_l1",
        "order",
        "std_l1",
        "solver_seconds",
        "arrival_mean",
    ]
    assert numbers(columns["arrival_mean"]).tolist() == means
    curve, reference = Plot([out], measure="arrival").figure().axes[0].lines
    np.testing.assert_array_equal(curve.get_data(), [[11, 33], means])
    assert reference.get_ydata()[0] == pytest.approx(0.3 * math.log(1.5 / 0.8) / 0.7, rel=0.01)
