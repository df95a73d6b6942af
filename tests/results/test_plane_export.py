"""Exports and result files in the plane, read back by other programs' libraries."""

import csv
import sys

import meshio
import numpy as np
import pytest
import rasterio
import xarray
from planes import FOUR_NODES, box, on_a_mesh, write_raster
from typer.testing import CliRunner

from ipm_cli import load_config
from ipm_cli.cli.app import app
from ipm_cli.solver.run import Controls, run

CORNER = (512000.0, 5403000.0)
UTM = rasterio.crs.CRS.from_epsg(32632)
OUTSIDE = np.zeros((4, 6), bool)  # from south to north
OUTSIDE[0, :2] = OUTSIDE[2, 3] = True


def depth(x, y):
    """The mean at the start, from the domain's corner."""
    return 2 + 0.01 * x + 0.03 * y


def water(x0=0.0, y0=0.0):
    start = {"depth": f"2 + 0.01*(x - {x0}) + 0.03*(y - {y0}) + 0.3*a"}
    return box({"kind": "shallow_water"}, start, 0.01, (6, 4), (60, 20)) | FOUR_NODES


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    dem = write_raster(folder / "dem.asc", np.where(OUTSIDE, np.nan, 0), CORNER, 10)
    (folder / "dem.prj").write_text(UTM.to_wkt())
    domain = {"data": {"dem": {"file": dem}}, "domain": {"raster": "dem", "boundary": "wall"}}
    line = {"x_min": 0, "x_max": 1, "cells": 4, "boundary": "wall"}
    level = {"kind": "expression", "depth": "2 + a"}
    configs = {
        "rectangle": water,
        "raster": lambda: water(*CORNER) | domain,
        "mixed": lambda: on_a_mesh(water(), folder),
        "triangles": lambda: on_a_mesh(water(), folder, triangles=1),
        "line": lambda: water() | {"domain": line, "initial_condition": level},
    }
    for name, config in configs.items():
        run(load_config(config()), folder / f"{name}.nc", Controls())
    return folder


@pytest.fixture
def export(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def export(name, output, *options, status=0):
        words = ["export", str(folder / f"{name}.nc"), "-o", output, "--time", "0", *options]
        done = CliRunner().invoke(app, words)
        assert done.exit_code == status, done.output
        return " ".join(done.output.split())

    return export


@pytest.mark.parametrize(("name", "cells"), [("raster", 21), ("triangles", 48)])
def test_a_table_has_a_row_per_cell_with_x_and_y(export, tmp_path, name, cells):
    export(name, "out.csv")
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:4] == ["x", "y", "depth_mean", "depth_std"] and len(rows) == cells
    x, y, mean = np.array([list(row.values())[:3] for row in rows], float).T
    x0, y0 = CORNER if name == "raster" else (0, 0)
    np.testing.assert_allclose(mean, depth(x - x0, y - y0))


@pytest.mark.parametrize(("name", "area"), [("raster", 2100), ("rectangle", 1200), ("mixed", 1200)])
def test_vtk_and_meshio_read_the_cells_and_their_values(export, name, area):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    export(name, "out.vtu")
    mesh, areas, centroids = meshio.read("out.vtu"), [], []
    points = mesh.points[:, :2] - (CORNER if name == "raster" else 0)
    for corners in (points[cell] for block in mesh.cells for cell in block.data):
        following = np.roll(corners, -1, axis=0)
        twice = corners[:, 0] * following[:, 1] - corners[:, 1] * following[:, 0]
        areas.append(twice.sum() / 2)
        centroids.append(twice @ (corners + following) / (3 * twice.sum()))
    assert min(areas) > 0 and sum(areas) == pytest.approx(area)
    assert len({block.type for block in mesh.cells}) == 1 + (name == "mixed")
    truth = depth(*np.transpose(centroids))
    np.testing.assert_allclose(np.concatenate(mesh.cell_data["depth_mean"]), truth)
    assert {"depth_exceedance_0.3", "depth_sobol_total_b", "surface_std"} < set(mesh.cell_data)

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName("out.vtu")
    reader.Update()
    grid = reader.GetOutput()
    np.testing.assert_allclose(vtk_to_numpy(grid.GetCellData().GetArray("depth_mean")), truth)
    assert grid.GetNumberOfCells() == len(truth)


@pytest.mark.parametrize("output", ["out.asc", "out.tif"])
@pytest.mark.parametrize("name", ["raster", "rectangle"])
def test_gdal_finds_each_pixel_in_its_place(export, name, output):
    said, (x0, y0) = export(name, output), CORNER if name == "raster" else (0, 0)
    with rasterio.open(output) as file:
        values = file.read(1, masked=True)
        x, y = np.reshape(file.xy(*np.indices(values.shape).reshape(2, -1)), (2, *values.shape))
        assert file.crs == (UTM if name == "raster" else None)
    assert y[0, 0] > y[-1, 0]
    np.testing.assert_array_equal(np.ma.getmaskarray(values), OUTSIDE[::-1] & (name == "raster"))
    assert np.abs(values - depth(x - x0, y - y0)).max() < 1e-6
    assert ("dx and dy" in said) == (name == "rectangle" and output == "out.asc")


def test_bands_are_named_and_one_field_can_be_chosen(export):
    export("raster", "all.tif", "--quantity", "surface")
    with rasterio.open("all.tif") as file:
        assert file.descriptions[:2] == ("surface_mean", "surface_std")
        np.testing.assert_allclose(file.read(2, masked=True).compressed(), 0.3 / 3**0.5)
    said = export("raster", "one.asc")
    assert "t = 0: depth_mean" in said and "depth_exceedance_0.3" in said
    for output, field in (("one.asc", "exceedance_0.3"), ("one.tif", "depth_exceedance_0.3")):
        export("raster", output, "--field", field)
        with rasterio.open(output) as file:
            np.testing.assert_allclose(file.read(masked=True).compressed(), [1] * 21)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mixed out.asc", "on a mesh has no such format"),
        ("line out.vtu", "ends in .csv."),
        ("raster out.png", ".asc or .tif"),
        ("raster out.asc --field median", "mean, std, exceedance_0.3"),
        ("raster out.asc --quantity speed", "output.quantities"),
        ("raster out.vtu --field mean", "Leave it out"),
    ],
)
def test_what_cannot_be_written_is_refused(export, tmp_path, words, message):
    assert message in export(*words.split(), status=2)
    assert not list(tmp_path.iterdir())


def test_a_geotiff_asks_for_the_extra(export, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "ipm-cli[gis]" in export("raster", "out.tif", status=2)
    assert "Saved" in export("raster", "out.asc")


@pytest.mark.parametrize("ending", [".csv", ".vtu", ".asc", ".tif"])
def test_only_an_earlier_export_is_replaced(export, folder, tmp_path, ending):
    for _ in range(2):
        export("raster", f"out{ending}")
    own = tmp_path / f"own{ending}"
    if ending == ".tif":
        with rasterio.open(folder / "dem.asc") as dem:
            profile = dem.meta | {"driver": "GTiff"}
            with rasterio.open(own, "w", **profile) as file:
                file.write(dem.read())
    elif ending == ".vtu":
        meshio.write_points_cells(own, np.eye(3), [("triangle", [[0, 1, 2]])])
    else:
        own.write_bytes((folder / "dem.asc").read_bytes())
    before = own.read_bytes()
    assert "not an earlier export" in export("raster", own.name, status=2)
    assert own.read_bytes() == before


def test_the_projection_of_another_file_is_kept(export, tmp_path):
    (tmp_path / "roads.prj").write_text('LOCAL_CS["site"]')
    assert "another coordinate system" in export("raster", "roads.asc", status=2)
    assert not (tmp_path / "roads.asc").exists()
    assert "will apply roads.prj" in export("rectangle", "roads.asc")
    assert (tmp_path / "roads.prj").read_text() == 'LOCAL_CS["site"]'


@pytest.mark.parametrize("name", ["triangles", "mixed"])
def test_xugrid_opens_a_mesh_result(folder, name):
    import xugrid

    mean = xugrid.open_dataset(folder / f"{name}.nc")["depth_mean"].isel(time=0)
    assert mean.ugrid.grid.area.sum() == pytest.approx(1200)
    np.testing.assert_allclose(mean.values, depth(*mean.ugrid.grid.centroids.T))


def test_xarray_opens_a_raster_result_with_nan_outside(folder):
    with xarray.open_dataset(folder / "raster.nc") as result:
        mean = result["depth_mean"].isel(time=0).load()
    truth = depth(*np.meshgrid(mean.x - CORNER[0], mean.y - CORNER[1]))
    np.testing.assert_allclose(mean, np.where(OUTSIDE, np.nan, truth))


def test_a_new_export_is_not_shown_with_the_overviews_of_the_old(export, tmp_path):
    export("raster", "out.tif", "--field", "depth_std")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(tmp_path / "out.tif", "r+") as file:
        file.build_overviews([2])
    assert (tmp_path / "out.tif.ovr").exists()
    export("raster", "out.tif", "--field", "depth_mean")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert np.nanmin(file.read(1, out_shape=(2, 3))) > 2
