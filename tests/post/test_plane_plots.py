"""What the figures of results in the plane, and of steady runs, show."""

from itertools import combinations

import numpy as np
import pytest
from planes import FOUR_NODES, box, on_a_mesh, write_raster
from support import in_process, words_of
from typer.testing import CliRunner

from ipm_cli import load_config
from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice, Pixels
from ipm_cli.post.plots import profiles
from ipm_cli.post.plots.kinds import KINDS, Plot
from ipm_cli.post.plots.regions import Cut, Window
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

COMMON = FOUR_NODES | {
    "labels": {"x": "east (m)", "depth": "depth (m)"},
}
# A lake at rest against a beach, around a hole. Its level of 3.5 ± 0.3 never covers column 4.
BED = np.tile(np.arange(8.0), (4, 1))
BED[1, 1] = np.nan
WET = BED < 3.5
WATER = {"kind": "shallow_water"}
SLOPE = box(WATER, {"depth": "2 + x + 3*y + 0.3*a", "velocity_x": "x - 0.4"}, 0.001, (6, 4))
STEADY = {"time.end": "steady", "time.max_steps": 12}
LINE = {
    "domain": {"x_min": 0, "x_max": 1, "cells": 8, "boundary": "wall"},
    "initial_condition": {"kind": "expression", "depth": "2 + x + 0.3*a"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    lake = box(WATER | {"bed": "dem(x, y)"}, {"surface": "3.5 + 0.3*a"}, 0.01) | {
        "data": {"dem": {"file": write_raster(folder / "dem.asc", BED)}},
        "domain": {"raster": "dem", "boundary": "wall"},
    }
    runs = {
        "lake": (lake, {}),
        "surface": (lake, {"output": {"quantities": ["surface"], "check_points": 0}}),
        "speed": (lake, {"output": {"quantities": ["speed"], "check_points": 0}}),
        "settled": (lake, STEADY | {"time.residual": 1}),
        "slope": (SLOPE, {"output.check_points": 8}),
        "mesh": (on_a_mesh(SLOPE, folder), {"output.check_points": 8}),
        "unsettled": (SLOPE, STEADY),
        "line": (SLOPE | LINE, STEADY),
    }
    for name, (config, overrides) in runs.items():
        run(load_config(config | COMMON, overrides), folder / f"{name}.nc", Controls())
    return folder


@pytest.fixture
def draw(folder):
    return lambda names, *options, **named: Plot(
        [folder / f"{name}.nc" for name in names.split()], *options, **named
    ).figure()


def images(figure):
    return [image.get_array().filled(np.nan) for axes in figure.axes for image in axes.images]


def test_maps_show_mean_and_std_south_first_with_units_and_equal_axes(draw):
    figure = draw("slope", time=0)
    (mean, std), axes = images(figure), figure.axes[0]
    x, y = np.meshgrid((np.arange(6) + 0.5) / 6, (np.arange(4) + 0.5) / 4)
    np.testing.assert_allclose(mean, 2 + x + 3 * y)
    np.testing.assert_allclose(std, 0.3 / 3**0.5)
    assert (axes.images[0].origin, axes.get_aspect()) == ("lower", 1)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("east (m)", "y")
    assert figure.axes[2].get_ylabel() == "mean of depth (m)"


def test_each_cell_of_a_mesh_has_its_own_value(draw):
    (cells,) = draw("mesh", xi=[0.5, 0], time=0).axes[0].collections
    for outline, value in zip(cells.get_paths(), cells.get_array(), strict=True):
        x, y = np.unique(outline.vertices, axis=0).mean(axis=0)
        assert value == pytest.approx(2.15 + x + 3 * y, abs=0.06)


@pytest.mark.parametrize(
    ("name", "kind", "quantity"),
    [
        *(("lake", kind, None) for kind in ("mean", "quantiles", "exceedance", "sobol", "over-x")),
        ("lake", "mean", "discharge_x"),
        ("surface", "mean", None),
        ("speed", "mean", None),
    ],
)
def test_dry_and_outside_cells_are_blank_but_still_water_is_not(draw, name, kind, quantity):
    figure = draw(name, kind, quantity=quantity)
    assert images(figure) and "blank where dry" in words_of(figure)
    for image in images(figure):
        np.testing.assert_array_equal(np.isfinite(image), WET)


def test_a_hole_has_an_outline(draw):
    points = draw("lake").axes[0].lines[0].get_xydata().tolist()
    assert all(corner in points for corner in ([1, 1], [2, 1], [2, 2], [1, 2], [8, 4]))
    assert [3, 2] not in points


def test_scales_are_shared_follow_the_zoom_and_suit_the_values(draw):
    def limits(figure):
        return [image.get_clim() for axes in figure.axes for image in axes.images]

    first, second, *_ = limits(draw("lake slope", time=0))
    assert first == second == pytest.approx((0.5, 2 + 11 / 12 + 21 / 8))
    zoomed = draw("lake", zoom=[2, 4, 0, 1])
    assert limits(zoomed)[0] == pytest.approx((0.5, 1.5)) and zoomed.axes[0].get_xlim() == (2, 4)
    assert limits(draw("lake", "exceedance")) == [(0, 1)]
    low, high = limits(draw("slope", quantity="discharge_x"))[0]
    assert low == -high


def test_only_a_very_thin_map_is_stretched_and_says_so(draw):
    assert draw("slope", zoom=[0, 1, 0, 0.025]).axes[0].get_aspect() == 1
    assert "y is stretched 20 times" in words_of(draw("slope", zoom=[0, 1, 0, 0.001]))


def test_a_cut_has_gaps_and_the_bed(draw):
    top, bottom = draw("lake", quantity="surface", cut=[5, 1.5, -1, 1.5]).axes
    surface, bed = top.lines
    np.testing.assert_allclose(bed.get_xdata(), [0, 0.5, 1.5, 2.5, 3, np.nan, 4, 4.5, 5])
    np.testing.assert_allclose(bed.get_ydata(), [4, 4, 3, 2, 2, np.nan, 0, 0, 0])
    np.testing.assert_allclose(surface.get_ydata(), np.maximum(bed.get_ydata(), 3.5))
    assert (bottom.get_xlabel(), top.get_xlim()) == ("distance along the cut (m)", (0, 6))


@pytest.mark.parametrize("ends", [(0, 0, 1, 1), (0, 0.5, 1, 0.5), (1, 1, 1, 0), (0.1, 1, 0.7, 0)])
def test_a_cut_covers_its_line_once_even_along_faces(folder, ends):
    corner = np.array([512000.1, 5403000.7])
    far = Pixels(Lattice(*(Grid(start, start + 1, 10) for start in corner)))
    for grid, shift in ((Snapshots(folder / "mesh.nc").model.grid, 0), (far, np.tile(corner, 2))):
        cut = Cut.through(grid, np.add(ends, shift))
        assert (np.diff(cut.positions) > 0).all()
        assert cut.positions[[0, -1]] == pytest.approx(cut.span, abs=1e-7)


def test_a_window_within_one_triangle_shows_no_other(folder):
    mesh = Snapshots(folder / "mesh.nc").model.grid
    for cell, (x, y) in enumerate(mesh.centres):
        assert Window.onto(mesh, [x, x + 1e-3, y, y + 1e-3]).cells.tolist() == [cell]


@pytest.mark.parametrize(("x", "y", "bed"), [(2.5, 3.5, 2), (0, 0, 0), (3, 4, 2), (2, 1.5, 2)])
def test_a_point_may_lie_on_a_face_or_a_boundary(draw, x, y, bed):
    a, depth = draw("lake", x=x, y=y).axes[0].lines[0].get_data()
    np.testing.assert_allclose(depth[400], 3.5 - bed + 0.3 * a[400])


@pytest.mark.parametrize(
    "kind", [n for n, kind in KINDS.items() if kind.source == "run" and "--time" in kind.options]
)
def test_every_kind_overlays_a_mesh_and_a_rectangle(draw, kind):
    cut = {"cut": [-0.1, 0, 1, 0.8]} if "--cut" in KINDS[kind].options else {}
    title = draw("mesh slope", kind, **cut).get_suptitle()
    assert "t = 0.001" in title and ("from (-0.1, 0) to (1, 0.8)" if cut else "y = ") in title


def test_steps_are_not_shown_as_times(draw, folder):
    assert draw("settled").get_suptitle().startswith("steady state")
    for name in ("unsettled", "line"):
        title = draw(name).get_suptitle()
        assert "not converged at step 12" in title and "t =" not in title
        (axes,) = draw(name, "residual").axes
        history = Snapshots(folder / f"{name}.nc").residuals()
        np.testing.assert_array_equal(axes.lines[0].get_data(), history)
        assert axes.get_yscale() == "log"


@pytest.fixture
def command(folder, monkeypatch):
    monkeypatch.chdir(folder)

    def command(words, status=0):
        done = CliRunner().invoke(app, words.split())
        assert done.exit_code == status, done.output
        return " ".join(done.output.split())

    return command


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lake.nc --x 1.5 --y 1.5", '(1.5, 1.5)": this is in no cell'),
        ("lake.nc --x inf --y 1", "in no cell"),
        ("lake.nc --x 1", "both --x and --y"),
        ("lake.nc --y 1", "both --x and --y"),
        ("lake.nc --cut 0,0,1", "four finite numbers"),
        ("lake.nc --cut 0,0,a,1", "like --cut"),
        ("lake.nc --cut 1,1,1,1", "ends are the same"),
        ("lake.nc --cut 0,9,5,9", "crosses no cell"),
        ("lake.nc --cut 0,0,1e308,1", "too far"),
        ("lake.nc --zoom 2,1,0,1", "x0 < x1"),
        ("lake.nc --zoom 1,2,1,2", "shows no cell"),
        ("lake.nc --zoom 0,1,0,1 --cut 0,0,1,1", "a cut is a profile"),
        ("lake.nc --kind distribution --cut 0,0,1,1", "use one of the kinds mean"),
        ("lake.nc --kind map", "maps over x and y"),
        ("lake.nc --kind residual", "not steady"),
        ("lake.nc line.nc", "Plot them apart"),
        ("settled.nc --time 1", "no times"),
        ("line.nc --kind map", "no times"),
        *((f"line.nc {o}", "on a line") for o in ("--y 1", "--cut 0,0,1,1")),
        ("line.nc --zoom 0,1,0,1", "no part of the line"),
    ],
)
def test_what_cannot_be_drawn_is_refused(command, words, message):
    assert message in command(f"plot {words}", status=2)


def test_quantiles_that_would_take_minutes_are_refused(command, monkeypatch):
    monkeypatch.setattr(profiles, "_MOST_QUANTILE_CELLS", 10)
    assert "output.quantiles" in command("plot slope.nc --kind quantiles", status=2)


def test_a_cut_keeps_the_map_and_vector_files_hold_the_cells_as_an_image(command, folder):
    assert "lake_cut.png" in command("plot lake.nc --cut 0,0,8,4")
    command("plot mesh.nc -o mesh.svg")
    assert (folder / "mesh.svg").read_text().count("<image") == 4  # two maps and their bars


@pytest.mark.slow
def test_studies_in_the_plane_are_drawn(command, folder):
    sweep = {"sweep": {"domain.cells": [[3, 2], [6, 4]]}}
    (folder / "study.toml").write_text(load_config(SLOPE | COMMON | sweep).to_toml())
    command("sweep study.toml --jobs 1 -o sweep")
    (axes,) = Plot([folder / "sweep"]).figure().axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["[3, 2]", "[6, 4]"]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 4)
    command("converge study.toml --cells 3,6 -o converge")
    assert list(Plot([folder / "converge"]).figure().axes[0].lines[0].get_xdata()) == [3, 6]


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 4, 8, 30])
@pytest.mark.parametrize("thresholds", [[2.5], [2.5, 3], [2.5, 3, 3.5]])
def test_the_words_of_long_maps_are_neither_cut_off_nor_covered(tmp_path, length, thresholds):
    config = box(WATER, {"depth": "2 + y + 0.3*a"}, 0.001, (6, 4), (length, 1)) | COMMON
    keys = {"output.thresholds": {"depth": thresholds}}
    run(load_config(config, keys), tmp_path / "a.nc", Controls())
    for kind in ("exceedance", "mean"):
        figure = Plot([tmp_path / "a.nc"], kind).figure()
        figure.draw_without_rendering()
        boxes = [axes.get_tightbbox().padded(-1) for axes in figure.axes]
        assert all(figure.bbox.contains(*corner) for each in boxes for corner in each.corners())
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("name", "side"), [("slope", "top"), ("slope", "left"), ("lake", "nodata")]
)
def test_a_cut_along_a_boundary_shows_and_exports_its_cells_in_order(folder, draw, name, side):
    x, mean = draw(name, cut=side, time=0).axes[0].lines[0].get_data()
    path = folder / f"{side}.csv"
    in_process("export", folder / f"{name}.nc", "--cut", side, "--time", "0", "-o", path)
    table = np.genfromtxt(path, delimiter=",", names=True)
    steps = np.hypot(np.diff(table["x"]), np.diff(table["y"]))
    if side == "nodata":  # around the hole, on beds of 0, 1, 2 and 1
        assert sorted(table["depth_mean"]) == pytest.approx([1.5, 2.5, 2.5, 3.5])
        assert steps == pytest.approx(steps[0])
        return
    along, start, rise = ("x", 2 + 3 * 7 / 8, 1) if side == "top" else ("y", 2 + 1 / 12, 3)
    np.testing.assert_allclose(mean[1:-1], start + rise * x[1:-1])
    np.testing.assert_allclose(table["depth_mean"], start + rise * table[along])
    assert sorted(x[[0, -1]]) == [0, 1]
    assert steps == pytest.approx(1 / len(table))


def test_a_cut_along_no_boundary_lists_those_there_are(draw):
    with pytest.raises(InputError, match=r"--cut.*one of: bottom, right, top, left\."):
        draw("slope", cut="wing")


def test_the_words_of_tall_maps_do_not_overlap(tmp_path):
    config = box(WATER, {"depth": "2 + a"}, 0.001, (3, 8)) | COMMON
    keys = {"domain.y_min": 5652000, "domain.y_max": 5652003, "labels.title": "A river"}
    run(load_config(config, keys), tmp_path / "a.nc", Controls())
    figure = Plot([tmp_path / "a.nc"], "sobol").figure()
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert not any(axes.get_tightbbox().overlaps(t.get_window_extent()) for t in figure.texts)
