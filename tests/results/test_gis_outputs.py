"""What a flood on a map leaves behind: its result, its exports, its dates and its set-up."""

import csv
import json
from datetime import datetime

import netCDF4
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import tomli_w
import xarray
from gis_cases import (
    SOUTH,
    UTM,
    WEST,
    centres,
    flood,
    loaded,
    moved,
    write_mesh,
    write_raster,
    write_shapes,
)
from support import invoke, stop_after

from ipm_cli import load_result
from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.build import build_problem
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.post.plots.setup import setup_figure
from ipm_cli.solver.destination import disk_bytes
from ipm_cli.solver.run import Controls, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    x, y = centres((10, 20), 5)
    (folder / "rain.csv").write_text("Datum;mm/h\n13.06.2007 23:58;36\n14.06.2007 00:02;0\n")
    data = {
        "dem": write_raster(folder / "dem.tif", (x - WEST + y - SOUTH) / 1e3, 5),
        "houses": write_shapes(folder / "houses.gpkg", [moved(shapely.box(40, 10, 60, 30))]),
        "storm": {"file": "rain.csv", "between": "previous"},
    }
    equation = {"bed": "dem(x, y) + 3*houses(x, y)", "rain": "storm(t)/3.6e6"}
    config = flood(data, depth="(1 - houses(x, y))*(1 + xi/9)/9", **equation) | {
        "time": {"start": datetime(2007, 6, 13, 23, 58), "end": datetime(2007, 6, 14, 0, 2)},
        "output": {
            "times": [datetime(2007, 6, 14)],
            "quantiles": [0.5],
            "thresholds": {"depth": [0.1]},
        },
        "measure": {
            "peak": {"value": "depth", "in_time": "max"},
            "mill": {"value": "depth", "in_time": "series", "at": [WEST + 20, SOUTH + 20]},
        },
        "labels": {"t": "time (s since the breach)"},
    }
    (folder / "raster.toml").write_text(tomli_w.dumps(config))
    run(loaded(folder / "raster.toml"), folder / "raster.nc", Controls())
    config["domain"] = write_mesh(folder / "plot.msh") | {"boundary": "wall"}
    config["time"], config["output"] = {"end": 1}, {"check_points": 0}
    del config["data"]["storm"], config["equation"]["rain"]
    run(loaded(config), folder / "mesh.nc", Controls())
    return folder


@pytest.mark.parametrize("name", ["raster", "mesh"])
def test_a_result_is_compressed_and_names_its_system(folder, name):
    with netCDF4.Dataset(folder / f"{name}.nc") as file:
        assert file["depth_mean"].filters()["zlib"]
        assert file[file["peak_mean"].grid_mapping].grid_mapping_name == "transverse_mercator"
        assert rasterio.CRS.from_wkt(file["crs"].crs_wkt).to_epsg() == 25832


def test_xarray_reads_dates_only_where_there_are_some(folder):
    with xarray.open_dataset(folder / "raster.nc") as data:
        assert str(data["time"].values[1]).startswith("2007-06-14T00:00:00")
        assert str(data["mill_time"].values[-1]).startswith("2007-06-14T00:02:00")
    with xarray.open_dataset(folder / "mesh.nc") as data:
        assert (data["time"].values.tolist(), data["time"].units) == ([0, 1], "s")


@pytest.mark.parametrize("name", ["raster", "mesh"])
def test_a_gis_gets_every_map_in_its_place(folder, name):
    result, point = load_result(folder / f"{name}.nc"), (WEST + 81, SOUTH + 22)
    grid = result._snapshots.model.grid
    peak = result["peak"].mean.ravel()
    for _ in range(2):  # an export replaces an earlier one
        for ending in ("tif", "gpkg"):
            invoke("export", folder / f"{name}.nc", "-o", folder / f"{name}.{ending}")
    with rasterio.open(folder / f"{name}.tif") as file:
        bands = dict(zip(file.descriptions, next(file.sample([point])), strict=True))
        assert file.crs == UTM
    assert bands["peak_mean"] == peak[grid.cell_at(*point)]
    about, _, outlines, columns = pyogrio.raw.read(folder / f"{name}.gpkg")
    assert (about["crs"], about["fields"].tolist()) == (UTM, list(bands))
    assert shapely.area(shapely.from_wkb(outlines)) == pytest.approx(grid.sizes)
    assert columns[list(bands).index("peak_mean")].tolist() == peak.tolist()
    more = {"depth_quantile_0.5", "depth_exceedance_0.1", "depth_mean_error", "peak_mean_error"}
    assert name == "mesh" or more <= bands.keys()


def test_an_export_spares_a_geopackage_of_the_user(folder):
    output = invoke("export", folder / "raster.nc", "-o", folder / "houses.gpkg", status=2)
    assert "not an earlier export" in " ".join(output.output.split())


def test_exports_plots_and_the_report_show_dates(folder):
    result = folder / "raster.nc"
    invoke("export", result, "--measure", "mill", "-o", folder / "mill.csv")
    *_, last = csv.DictReader((folder / "mill.csv").read_text().splitlines())
    assert (last["time"], last["date"]) == ("240.0", "2007-06-14 00:02:00")
    invoke("export", result, "--time", "2007-06-14", "-o", folder / "midnight.tif")
    with rasterio.open(folder / "midnight.tif") as file:
        assert file.tags()["DATE"] == "2007-06-14 00:00"
    assert "2007-06-14 00:02" in Plot([result]).figure().get_suptitle()
    figure = Plot([result], measure="mill").figure()
    figure.draw_without_rendering()
    ticks = {round(t.get_position()[0]): t.get_text() for t in figure.axes[-1].get_xticklabels()}
    assert (ticks[60], ticks[120]) == ("23:59", "00:00")
    invoke("report", result, "-o", folder / "report.html")
    assert "2007-06-14 00:02, from 2007-06-13 23:58" in (folder / "report.html").read_text()


def test_check_shows_each_file_and_draws_the_set_up(folder):
    config = folder / "raster.toml"
    shown = " ".join(invoke("check", config, "--plot", folder / "map.png").output.split())
    for words in ("20 × 10 pixels of 5", "polygons, 1 of 1", "from 2007-06-13 23:58 to"):
        assert words in shown
    assert (folder / "map.png").read_bytes().startswith(b"\x89PNG")
    dem, houses = json.loads(invoke("check", config, "--json").stdout)["maps"]
    assert (dem["extent"], houses["kind"]) == ([WEST, WEST + 100, SOUTH, SOUTH + 50], "polygons")
    figure = setup_figure(build_problem(loaded(config), Ranks()))
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["houses", "wall: bottom, right, top, left", "gauge"]


def test_a_corridor_takes_the_room_of_its_cells(tmp_path):
    row, column = np.indices((700, 700))
    values = np.where(abs(row - column) < 2, column / 1e3, np.nan).astype("f4")
    config = loaded(flood({"dem": write_raster(tmp_path / "a.tif", values)}, bed="dem(x, y)"))
    run(config, tmp_path / "a.nc", Controls())
    assert (tmp_path / "a.nc").stat().st_size < min(
        1.5e6, disk_bytes(build_problem(config, Ranks()))
    )
    found = load_result(tmp_path / "a.nc")
    np.testing.assert_allclose(found["surface"].mean - found.mean, values, atol=1e-12)


def test_a_changed_raster_is_named_when_it_stops_a_resume(tmp_path):
    config = flood({"dem": write_raster(tmp_path / "a.tif", np.eye(9) / 9, 1)}, bed="dem(x, y)")
    config["domain"]["cell_size"] = 2
    run(loaded(config), tmp_path / "a.nc", Controls(should_stop=stop_after(1)))
    write_raster(tmp_path / "a.tif", np.eye(9) / 8, 1)
    with pytest.raises(InputError, match=r'a\.tif": its contents are not those'):
        run(loaded(config), tmp_path / "a.nc", Controls(resume=True))
    write_raster(tmp_path / "a.tif", np.eye(9) / 9, 1)
    assert run(loaded(config), tmp_path / "a.nc", Controls(resume=True)).status == "ok"


def test_a_resumed_sweep_solves_again_if_a_map_has_changed(tmp_path):
    def volumes(height):
        data = {"dem": write_raster(tmp_path / "a.tif", np.full((3, 3), height))}
        (tmp_path / "a.toml").write_text(tomli_w.dumps(flood(data, depth="dem(x, y) + xi/9")))
        flags = "--vary", "time.end=1,2", "--resume", "--jobs", 1, "--json", "-o", tmp_path / "out"
        said = invoke("sweep", tmp_path / "a.toml", *flags).stdout
        return [
            case["balance"]["initial"] for case in json.loads(said)["cases"]
        ], "earlier." in said

    assert volumes(1.5) == (pytest.approx([1350] * 2), False)
    assert volumes(1.5) == (pytest.approx([1350] * 2), True)
    assert volumes(2.5) == (pytest.approx([2250] * 2), False)
