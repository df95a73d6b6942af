"""Polygons in formulas, and the z of a mesh."""

import sys
import zipfile

import numpy as np
import pytest
import shapely
from gis_cases import (
    SOUTH,
    WEST,
    flood,
    in_cells,
    loaded,
    moved,
    rectangle,
    said,
    write_geojson,
    write_mesh,
    write_shapes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ran

from ipm_cli import load_result, solve
from ipm_cli.base.errors import InputError

COURT = shapely.Point(31, 22).buffer(14) - shapely.box(26, 18, 33, 27)
SHEDS = shapely.MultiPolygon([shapely.box(61, 3, 62.5, 4), shapely.Point(80, 30).buffer(9, 1)])
HOUSES = [moved(COURT), moved(SHEDS)]
AREA = COURT.area + SHEDS.area
PLOT = rectangle(100, 50, [20, 10], crs="EPSG:25832")


@pytest.fixture
def houses(tmp_path):
    return {"houses": write_shapes(tmp_path / "houses.gpkg", HOUSES, height=[3.0, 7.0])}


@pytest.mark.parametrize("ending", [".geojson", ".gpkg", ".shp", ".zip"])
@pytest.mark.parametrize("crs", ["EPSG:25832", "EPSG:4326", "EPSG:3857"])
def test_every_format_and_system_gives_the_same_areas(tmp_path, ending, crs):
    data = write_shapes(tmp_path / f"h{ending.replace('zip', 'shp')}", HOUSES, crs, Höhe=[3, 7])
    if ending == ".zip":
        with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
            for file in tmp_path.glob("h.*"):
                archive.write(file, "folder/" * (crs == "EPSG:4326") + file.name)
        data = {"file": str(tmp_path / "all.zip")}
    data |= {"attribute": "höhe", "outside": 1}
    grid, means = in_cells(flood({"h": data}, PLOT, manning="h(x, y)"), "manning")
    assert means @ grid.sizes == pytest.approx(5000 + 2 * COURT.area + 6 * SHEDS.area, rel=1e-7)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), count=st.integers(1, 12), on_a_mesh=st.booleans())
def test_each_cell_has_its_exact_share_on_any_grid(tmp_path_factory, seed, count, on_a_mesh):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("shapes")
    # Corners at multiples of 2.5 fall on the edges and corners of cells.
    corners = rng.integers(-2, [42, 22], (5, 4, 2)) * 2.5 + [WEST, SOUTH]
    hulls = [h for h in shapely.convex_hull(shapely.multipoints(corners)) if h.area]
    data = {
        n: write_geojson(folder / f"{n}.json", h) for n, h in (("a", hulls[:2]), ("b", hulls[2:]))
    }
    domain = (
        write_mesh(folder / "m.msh", count=count) if on_a_mesh else PLOT | {"cells": [count, 5]}
    )
    config = flood(data, domain, manning="where(a(x, y) > 0.5, 1 - b(x, y), 0)")
    grid, shares = in_cells(config, "manning")
    region = shapely.union_all(hulls[:2]) - shapely.union_all(hulls[2:])
    inside = shapely.intersection(shapely.polygons(grid.outlines(np.arange(grid.cells))), region)
    assert shares == pytest.approx(shapely.area(inside) / grid.sizes, abs=1e-7)


def test_a_lake_in_polygons_has_its_volume_whatever_lies_outside(houses):
    start = {"kind": "expression", "surface": "(102 + xi)*houses(x, y)"}
    found = ran(flood(houses, PLOT, bed=100) | {"initial_condition": start})
    assert found.summary["balance"]["initial"] == pytest.approx(2 * AREA)


def test_in_the_bed_a_cell_is_house_or_street(houses):
    houses["houses"]["attribute"] = "height"
    grid, bed = in_cells(flood(houses, PLOT, bed="(1 + xi)*houses(x, y)"), "bed")
    court, sheds = (shapely.contains_xy(shape, *grid.centres.T) for shape in HOUSES)
    assert bed.tolist() == (3.0 * court + 7 * sheds).tolist()


@pytest.mark.parametrize("method", ["collocation", "ipm", "monte_carlo"])
def test_rain_data_and_measures_hold_the_true_area(houses, method):
    config = flood(houses, PLOT, "1 + houses(x, y)*(1 + xi/9)", rain="houses(x, y)/100")
    config["measure"] = {
        "volume": {"value": "depth", "over": "domain"},
        "roofs": {"value": "where(houses(x, y) > 0.5, 2 + 0*depth, 0)", "over": "domain"},
        "share": {"value": "houses(x, y)"},
    }
    found = solve(loaded(config, {"scheme.method": method, "moments.points": None}))
    exact = 1e-4 if method == "monte_carlo" else 1e-9
    assert found["volume"].mean == pytest.approx(5000 + 1.01 * AREA, rel=exact)
    assert found["roofs"].mean == pytest.approx(2 * AREA)
    assert 25 * found["share"].mean.sum() == pytest.approx(AREA)


@pytest.mark.filterwarnings("ignore::ipm_cli.base.errors.AccuracyWarning")
def test_a_result_with_shapes_needs_no_file(tmp_path, houses):
    config = flood(houses, PLOT, bed="3*houses(x, y)", manning="0.02*houses(x, y)")
    config["measure"] = {"on": {"value": f"depth*houses(x, y)*(x < {WEST + 50})", "over": "domain"}}
    solve(fresh := loaded(config, {"output.check_points": 4})).save(tmp_path / "result.nc")
    (tmp_path / "houses.gpkg").unlink()
    again = load_result(tmp_path / "result.nc")
    assert not again._snapshots.config.differences(fresh)
    assert abs(again["on"].mean - COURT.area) < 0.3 * COURT.area
    assert again["on"].mean_error > 0


@pytest.mark.parametrize(("width", "is_lost"), [(1, True), (8, False)])
def test_a_wall_thinner_than_a_cell_is_a_warning(tmp_path, width, is_lost):
    wall = moved(shapely.LineString([(40, -5), (62, 55)]).buffer(width / 2))
    data = {"wall": write_shapes(tmp_path / "wall.gpkg", [wall, *HOUSES])}
    config = flood(data, PLOT, bed="3*wall(x, y)") | {
        "initial_condition": {"kind": "expression", "surface": 1}
    }
    assert ["narrower than a cell" in w for w in ran(config).outcome.warnings] == [True] * is_lost


@pytest.mark.parametrize(
    ("height", "x", "warned"), [(3, 81, True), (-3, 81, False), (3, 56, False)]
)
def test_a_gauge_on_a_roof_is_a_warning(houses, height, x, warned):
    config = flood(houses, PLOT, bed=f"{height}*houses(x, y)")
    config["measure"] = {"school": {"value": "depth", "at": [WEST + x, SOUTH + 31]}}
    assert any("school lies on top" in w for w in ran(config).outcome.warnings) == warned


def test_what_is_made_of_odd_features_is_said(tmp_path):
    bow = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    shapes = [
        bow,
        None,
        shapely.Point(1, 1),
        shapely.box(20, 0, 30, 10),
        shapely.box(25, 0, 35, 10),
    ]
    data = write_geojson(tmp_path / "a.geojson", shapes, h=[1, None, None, "2,5", 4])
    domain = {"x_min": 0, "x_max": 50, "y_min": 0, "y_max": 10, "cells": [3, 2]}
    config = flood({"a": data | {"attribute": "h"}}, domain, manning="a(x, y)")
    grid, means = in_cells(config, "manning")
    assert means @ grid.sizes == pytest.approx(50 + 2.5 * 50 + 4 * 100)
    for words in ("crosses itself", "no shape", "Only its polygons", "4 and 5 overlap"):
        assert words in said(config)[0]


def test_faulty_shapes_are_refused_with_their_remedy(tmp_path, houses, monkeypatch):
    two = write_shapes(tmp_path / "two.gpkg", HOUSES, layer="old")
    write_shapes(tmp_path / "two.gpkg", HOUSES, layer="new")
    write_shapes(tmp_path / "lone.shp", HOUSES)
    (tmp_path / "lone.shx").unlink()
    (tmp_path / "cut.geojson").write_text('{"type": "FeatureCollection",\n"features": [')
    (tmp_path / "cut.gpkg").write_bytes((tmp_path / "two.gpkg").read_bytes()[:5000])
    line = write_shapes(tmp_path / "line.gpkg", [HOUSES[0].exterior])
    endless = shapely.box(WEST, SOUTH, np.inf, SOUTH + 5)
    for data, message in (
        (two, r"h\.layer: the file has several layers.*old, new"),
        (houses["houses"] | {"attribute": "hight"}, 'no such attribute.*"height"'),
        (write_geojson(tmp_path / "a.json", HOUSES, h=[1, None]) | {"attribute": "h"}, "feature 2"),
        ({"file": str(tmp_path / "lone.shp")}, r"lone\.shx is missing"),
        ({"file": str(tmp_path / "lone.dbf")}, r"Name the \.shp"),
        ({"file": str(tmp_path / "cut.geojson")}, "line 2: this is not valid JSON"),
        ({"file": str(tmp_path / "cut.gpkg")}, "cannot be decoded"),
        (write_geojson(tmp_path / "b.json", [HOUSES[0], endless]), "feature 2 has a coordinate"),
        (line, "lines, which enclose no area"),
        (write_shapes(tmp_path / "far.gpkg", [COURT]), "the domain has x from 49"),
    ):
        with pytest.raises(InputError, match=message):
            loaded(flood({"h": data}, PLOT, bed="h(x, y)"))
    assert (
        loaded(flood({"h": two | {"layer": "New"}, "l": line}, PLOT)).data["l"].contents.kind
        == "lines"
    )
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"\[gis\]"):
        loaded(flood(houses, PLOT))


@pytest.mark.parametrize("refine", [1, 2, 0.5])
def test_the_z_of_a_mesh_is_the_bed(tmp_path, refine):
    domain = write_mesh(tmp_path / "m.msh", lambda x, y: 5 + x / 50 - y / 20) | {"refine": refine}
    grid, bed = in_cells(flood({}, domain), "bed")
    assert bed == pytest.approx(5 + (grid.centres - [WEST, SOUTH]) @ [0.02, -0.05], abs=1e-6)
    assert in_cells(flood({}, domain, bed="Z + 1"), "bed")[1] == pytest.approx(bed + 1)
    assert "is ignored" in said(flood({}, domain, bed=0))[0]


def test_a_draped_mesh_keeps_a_lake_at_rest_and_is_stored(tmp_path):
    domain = write_mesh(tmp_path / "m.msh", lambda x, y: np.sin(x / 20) * np.cos(y / 9))
    config = flood({}, domain) | {"initial_condition": {"kind": "expression", "surface": 2}}
    solve(fresh := loaded(config, {"output.check_points": 4})).save(tmp_path / "r.nc")
    found = load_result(tmp_path / "r.nc")
    assert found["surface"].mean == pytest.approx(2)
    assert np.ptp(found.mean) > 1
    assert not found._snapshots.config.differences(fresh)
