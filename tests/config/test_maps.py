"""Rasters on a domain: coordinate systems, side files, classes, windows and larger cells."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from gis_cases import (
    SOUTH,
    UTM,
    WEST,
    centres,
    converted,
    flood,
    in_cells,
    loaded,
    moved,
    rectangle,
    said,
    write_raster,
    write_shapes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from support import ran

from ipm_cli.base.errors import InputError
from ipm_cli.config.loading import rasters, terrain

X, Y = centres((20, 30))
SLOPE = 100 + 0.004 * (X - WEST) + 0.001 * (Y - SOUTH)
BED = {"bed": "dem(x, y)"}


@pytest.fixture
def dem(tmp_path):
    return {"dem": write_raster(tmp_path / "dem.tif", SLOPE)}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 999),
    ending=st.sampled_from([".tif", ".asc"]),
    kind=st.sampled_from(["int16", "uint16", "int32", "float32", "float64"]),
    hole=st.sampled_from(["nodata", "key", "mask", "alpha"]),
    flags=st.lists(st.booleans(), min_size=3, max_size=3),
)
def test_a_raster_reads_back_the_same_in_any_spelling(
    tmp_path_factory, seed, ending, kind, hole, flags
):
    is_scaled, has_world_file, is_part = flags
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("raster") / f"dem{ending}"
    counts, known = rng.integers(1000, 2000, (20, 30)), rng.random((20, 30)) > 0.1
    hole = "nodata" if ending == ".asc" and hole != "key" else hole
    bands = [np.where(known, counts, 7), *[known * 255] * (hole == "alpha")]
    options = {"nodata": 7} if hole == "nodata" else {}
    if has_world_file and ending == ".tif":
        options |= {"profile": "baseline", "tfw": "yes"}
    data = write_raster(path, np.array(bands, kind), **options)
    with rasterio.open(path, "r+") as file:
        if hole == "mask":
            file.write_mask(known[::-1])
        if hole == "alpha":
            file.colorinterp = ColorInterp.gray, ColorInterp.alpha
        if is_scaled and ending == ".tif":
            file.scales, file.offsets = [0.25] * file.count, [3] * file.count
    if is_scaled and ending == ".asc":
        band = "<PAMRasterBand band='1'><Offset>3</Offset><Scale>0.25</Scale></PAMRasterBand>"
        Path(f"{path}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    data |= {"nodata": 7} if hole == "key" else {}
    config = loaded(flood({"dem": data}, rectangle(100, 50, [2, 2]) if is_part else None, **BED))
    expected = np.where(known, counts * 0.25 + 3 if is_scaled else counts, np.nan)
    found = config.data["dem"].contents
    np.testing.assert_array_equal(found.values, expected[:8, :13] if is_part else expected)
    assert (found.lattice.x.x_min, found.lattice.y.x_min, found.lattice.x.dx) == (WEST, SOUTH, 10)
    assert rasterio.CRS.from_wkt(config.placed.crs).to_epsg() == 25832


def test_the_prj_beside_a_world_file_counts(tmp_path):
    data = write_raster(tmp_path / "a.tif", SLOPE, crs=None, profile="baseline", tfw="yes")
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(2263).to_wkt(version="WKT1_ESRI"))
    assert "feet" in said(flood({"dem": data}))[1][0]
    assert not said(flood({"dem": data}, gravity=32.17))[1]


def in_another_system(path, crs, size, count):
    """The slope, on pixels of that system."""
    corner = np.array(converted(WEST + 150, SOUTH + 100, UTM, crs)) - size * count / 2
    x, y = converted(*centres((count, count), size, corner), crs, UTM)
    return write_raster(path, 100 + 0.004 * (x - WEST) + 0.001 * (y - SOUTH), size, corner, crs)


SYSTEMS = [("EPSG:23032", 7), ("EPSG:4326", 1e-4), ("EPSG:25833", 20), ("EPSG:31467", 7)]


@pytest.mark.parametrize(("crs", "size"), SYSTEMS)
@pytest.mark.parametrize("domain", [None, rectangle(300, 200, [30, 20], crs=UTM)])
def test_a_raster_of_another_system_lies_where_it_should(tmp_path, dem, crs, size, domain):
    data = dem | {"other": in_another_system(tmp_path / "other.tif", crs, size, 90)}
    config = flood(data, domain, bed="other(x, y)")
    assert in_cells(config, "bed")[1] == pytest.approx(SLOPE.ravel(), abs=0.004)  # a metre
    assert "other.tif is reprojected from" in said(config)[0]


@pytest.mark.parametrize("cell_size", [None, 4, 30])
def test_a_terrain_in_degrees_runs_in_the_zone_that_is_suggested(tmp_path, cell_size):
    data = {"dem": in_another_system(tmp_path / "dem.tif", "EPSG:4326", 1e-4, 60)}
    with pytest.raises(InputError, match=r'degrees.*domain.crs = "EPSG:32632"'):
        loaded(flood(data))
    domain = {"raster": "dem", "crs": "EPSG:32632"} | (
        {"cell_size": cell_size} if cell_size else {}
    )
    grid, bed = in_cells(flood(data, domain, **BED), "bed")
    x, y = (grid.centres - [WEST, SOUTH]).T
    assert np.median(np.abs(bed - (100 + 0.004 * x + 0.001 * y))) < 1e-6
    assert grid.sizes.sum() == pytest.approx(60**2 * 7.09 * 11.12, rel=0.06)


def test_a_system_that_cannot_serve_is_refused(dem, monkeypatch):
    for crs, message in (("EPSG:4326", "degrees.*32632"), ("EPSG:1", "not known")):
        with pytest.raises(InputError, match=f"domain.crs.*{message}"):
            loaded(flood(dem, {"raster": "dem", "crs": crs}))
    with pytest.raises(InputError, match=r"x from 500000 .* the domain has x from 0"):
        loaded(flood(dem, rectangle(1, 1, [2, 2]) | {"x_min": 0, "x_max": 9}, **BED))
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"\[gis\]"):
        loaded(flood(dem, {"raster": "dem", "crs": "EPSG:2056"}))


@pytest.mark.parametrize("crs", [UTM, "EPSG:32633"])
def test_classes_stay_classes(tmp_path, dem, crs):
    corner = np.array(converted(WEST, SOUTH, UTM, crs)) - 115
    codes = np.random.default_rng(0).choice([11, 41], (20, 24)).astype("u1")
    data = dem | {"cover": write_raster(tmp_path / "cover.tif", codes, 25, corner, crs)}
    between = "where(cover(x, y) < 12, 0, where(cover(x, y) > 40, 0, 1))"
    assert not in_cells(flood(data, manning=between), "manning")[1].any()
    data["cover"]["classes"] = False
    assert in_cells(flood(data, manning=between), "manning")[1].mean() > 0.3


@pytest.mark.parametrize("domain", [{"cell_size": 20}, {}, rectangle(300, 200, [7, 11])])
def test_a_class_has_its_exact_share_of_a_cell(tmp_path, dem, domain):
    codes = np.ones((101, 151), "u1")
    codes[40:43] = 7
    data = dem | {"use": write_raster(tmp_path / "c.tif", codes, 2, (WEST - 1, SOUTH - 1))}
    domain = domain if "cells" in domain else domain | {"raster": "dem"}
    config = flood(data, domain, "1 + (use(x, y) == 7)*(1 + xi/9)")
    config["measure"] = {
        n: {"value": v, "over": "domain"}
        for n, v in (("road", "use(x, y) == 7"), ("volume", "depth"))
    }
    found = ran(config).outcome.measures
    assert (found["road"]["mean"], found["volume"]["mean"]) == pytest.approx((1800, 61_800))


@pytest.mark.parametrize("mark", [0, -9999.9, -8888, -1000, -99, 9999, 255])
def test_an_undeclared_collar_is_a_warning_that_a_key_ends(tmp_path, mark):
    values = np.where(X - WEST + Y - SOUTH < 60, mark, SLOPE)
    data = write_raster(tmp_path / "dem.tif", values)
    (warning,) = said(flood({"dem": data}))[1]
    assert f"{mark:g} is read as data in 15 pixels" in warning
    assert not said(flood({"dem": data | {"nodata": []}}))[1]
    assert in_cells(flood({"dem": data | {"nodata": mark}}), "bed")[0].cells == 585


def test_a_true_zero_is_no_collar(tmp_path):
    for values in (np.maximum(SLOPE - 100.5, 0), 3.0 * (X > WEST + 200), SLOPE - SLOPE.min() - 99):
        assert not said(flood({"dem": write_raster(tmp_path / "dem.tif", values)}))[1]


def test_the_rims_of_two_clipped_rasters_may_differ(tmp_path):
    def clipped(name, size, shape, value):
        x, y = centres(shape, size)
        inside = np.hypot(x - WEST - 150, y - SOUTH - 100) < 95
        return write_raster(tmp_path / name, np.where(inside, value, np.nan), size)

    data = {"dem": clipped("a.tif", 10, (20, 30), 1.5), "n": clipped("b.tif", 25, (8, 12), 0.03)}
    found = ran(flood(data, manning="n(x, y)"))
    assert any("take that of its nearest pixel" in note for note in found.outcome.notes)
    data["dem"] = write_raster(tmp_path / "c.tif", SLOPE)
    with pytest.raises(InputError, match=r"data.n has no value at x = 500\d\d\d.*y = 5600\d\d\d"):
        in_cells(flood(data, manning="n(x, y)"), "manning")


@pytest.mark.parametrize("size", [2, 3, 5, 7.5, 24])
def test_a_larger_cell_has_the_mean_of_its_pixels(tmp_path, size):
    survey = np.random.default_rng(0).random((53, 77))
    survey[10:30, 20:41] = np.nan
    data = {name: write_raster(tmp_path / f"{name}.tif", survey, 1) for name in ("dem", "n")}
    config = flood(data, {"raster": "dem", "cell_size": size}, manning="n(x, y)", **BED)
    halves, each = survey.repeat(2, 0).repeat(2, 1), int(2 * size)
    rows, columns = np.array(halves.shape) // each
    blocks = halves[: rows * each, : columns * each].reshape(rows, each, columns, each)
    counts = (~np.isnan(blocks)).sum(axis=(1, 3))
    inside = counts >= each**2 / 2
    grid, bed = in_cells(config, "bed")
    assert grid.extent == (WEST, WEST + columns * size, SOUTH, SOUTH + rows * size)
    assert bed == pytest.approx(np.nansum(blocks, axis=(1, 3))[inside] / counts[inside], abs=1e-9)
    assert in_cells(config, "manning")[1] == pytest.approx(bed, abs=1e-9)


def test_a_hillside_on_larger_cells_has_no_crests(tmp_path):
    x, y = centres((40, 40), 1, (0, 0))
    data = {"dem": write_raster(tmp_path / "dem.tif", np.tanh((x + 0.6 * y - 30) / 2) + y / 9, 1)}
    config = flood(data, {"raster": "dem", "cell_size": 2}, "0.001 + xi/1e4", **BED)
    assert not ran(config).outcome.warnings


def test_a_levee_that_larger_cells_lose_is_a_warning(tmp_path):
    survey = np.zeros((20, 100))
    survey[:, 52] = 2
    data = {"dem": write_raster(tmp_path / "dem.tif", survey, 1)}
    config = flood(data, {"raster": "dem", "cell_size": 5}, f"(x < {WEST + 50})*(1 + xi/9)", **BED)
    assert "has a crest" in " ".join(ran(config, {"time.end": 5}).outcome.warnings)


@pytest.mark.parametrize("keys", [{}, {"cell_size": 20}])
def test_only_cells_within_the_polygons_count(tmp_path, dem, keys):
    basin = moved(shapely.Point(160, 90).buffer(75) - shapely.box(140, 80, 180, 100))
    data = dem | {"basin": write_shapes(tmp_path / "basin.gpkg", [basin], "EPSG:4326")}
    grid, bed = in_cells(flood(data, {"raster": "dem", "within": "basin", **keys}, **BED), "bed")
    size = keys.get("cell_size", 10)
    x, y = centres((200 // size, 300 // size), size)
    inside = shapely.contains_xy(basin, x, y)
    assert grid.centres.tolist() == np.c_[x[inside], y[inside]].tolist()
    assert bed == pytest.approx(100 + (grid.centres - [WEST, SOUTH]) @ [0.004, 0.001])
    assert len(grid.border("nodata")[0]) == len(grid.rim)


def test_a_catchment_beyond_the_terrain_is_a_warning(tmp_path, dem):
    data = dem | {"basin": write_shapes(tmp_path / "b.gpkg", [moved(shapely.box(200, 0, 400, 50))])}
    assert "cover 50 %" in said(flood(data, {"raster": "dem", "within": "basin"}))[1][0]


def test_of_a_huge_tile_only_a_window_is_read(tmp_path):
    path, side = tmp_path / "tile.tif", 32_000
    to_map = rasterio.Affine(1, 0, WEST - 9000, 0, -1, SOUTH + 9000)
    options = {"tiled": True, "sparse_ok": True, "nodata": -9999, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", side, side, 1, UTM, to_map, **options) as file:
        file.write(np.full((400, 400), 7.5, "f4"), 1, window=((8700, 9100), (8900, 9300)))
    data = {"dem": {"file": str(path)}}
    data["site"] = write_shapes(tmp_path / "site.gpkg", [moved(shapely.box(0, 0, 200, 100))])
    tracemalloc.start()
    for domain in (rectangle(200, 100, [20, 10]), {"raster": "dem", "within": "site"}):
        assert set(in_cells(flood(data, domain, **BED), "bed")[1]) == {7.5}
    with pytest.raises(InputError, match=r"32,000 × 32,000 .*cell_size"):
        loaded(flood(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_too_many_cells_are_refused_before_all_are_read(tmp_path, monkeypatch):
    data = {"dem": write_raster(tmp_path / "dem.tif", SLOPE, nodata=-9999)}
    monkeypatch.setattr(terrain, "machine_bytes", lambda: 100 * terrain.BYTES_PER_CELL)
    with pytest.raises(InputError, match="more memory"):
        loaded(flood(data))


def test_a_raster_far_finer_than_the_cells_is_held_coarser(tmp_path, monkeypatch):
    x = centres((200, 300), 1)[0]
    data = {"dem": write_raster(tmp_path / "dem.tif", (x - WEST) / 7, 1)}
    monkeypatch.setattr(rasters, "BUDGET", 5000)
    config = flood(data, rectangle(300, 200, [6, 4]), **BED)
    assert loaded(config).data["dem"].contents.values.size < 5000
    grid, bed = in_cells(config, "bed")
    assert bed == pytest.approx((grid.centres[:, 0] - WEST) / 7, abs=0.02)


def test_a_raster_that_is_read_elsewhere_is_kept_whole(dem):
    domain = {"x_min": 0, "x_max": 20, "y_min": 0, "y_max": 20, "cells": [2, 2]}
    config = flood(dem, domain, bed=f"dem(x + {WEST + 200}, y + {SOUTH + 100})")
    assert in_cells(config, "bed")[1] == pytest.approx(SLOPE[10:12, 20:22].ravel())
