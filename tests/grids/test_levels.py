"""Finer and coarser grids, and the maps between them."""

import numpy as np
import pytest
from flows import scalar
from planes import box, write_mesh, write_raster
from support import config_of, ran

import ipm_cli
from ipm_cli.config import load_config
from ipm_cli.config.problem.model import build_model
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.levels import Transfer, centres_of, refined
from ipm_cli.grids.line import Grid

WATER = {"kind": "shallow_water"}
PLAIN = {"scheme.method": "collocation", "moments.points": 2, "output.check_points": 0}


def on(domain, equation=WATER, **data):
    tables = box(equation, {"depth": "1 + xi/10"}, 0.1) | {"domain": domain | {"boundary": "wall"}}
    return tables | {"data": {name: {"file": file} for name, file in data.items()}}


def ramp(folder, **options):
    def moved(x, y):
        return x, y + (1 - y) * 0.2 * np.maximum(x - 1, 0)

    path = write_mesh(folder / "a.su2", (32, 16), (2, 1), moved=moved, jitter=0, **options)
    return load_config(on({"mesh": path})).domain.contents


def lengths(mesh):
    return [mesh.border(name)[3].sum() for name in mesh.edges]


@pytest.mark.parametrize("factor", [0.25, 0.5, 0.7, 2, 4])
@pytest.mark.parametrize("triangles", [0, 0.5, 1])
def test_a_mesh_keeps_its_area_its_corners_and_its_boundaries(tmp_path, triangles, factor):
    mesh = ramp(tmp_path, triangles=triangles)
    level = refined(mesh, factor)
    level.check(str)
    assert level.cells == pytest.approx(factor**2 * mesh.cells, rel=0.2)
    assert level.sizes.sum() == pytest.approx(1.9, rel=1e-12)
    assert lengths(level) == pytest.approx(lengths(mesh), rel=1e-12)
    assert not len(level.border("")[0])
    assert level.dx > 0.3 * mesh.dx / factor


def test_joining_quadrilaterals_undoes_splitting_them():
    mesh = config_of("airfoil").domain.contents
    back = refined(refined(mesh, 2), 0.5)
    assert np.sort(back.sizes) == pytest.approx(np.sort(mesh.sizes), rel=1e-9)
    assert len(refined(mesh, 0.5).border("airfoil")[0]) == 52


@pytest.mark.parametrize("factor", [0.5, 0.37])
def test_a_linear_function_is_restricted_exactly(tmp_path, factor):
    ground = np.zeros((21, 30))
    ground[:4, :7] = ground[10, 10] = np.nan
    raster = on({"raster": "g"}, g=write_raster(tmp_path / "g.asc", ground))
    planes = raster, box(WATER, {"depth": 1}, 1, (21, 30))
    grids = Grid(0, 1, 51), ramp(tmp_path), *(build_model(load_config(p)).grid for p in planes)
    for fine in grids:
        coarse = refined(fine, factor)
        values = [
            1 + centres_of(grid) @ [[2.0], [3.0]][: len(grid.axes)] for grid in (fine, coarse)
        ]
        assert Transfer(fine, coarse).restrict(values[0]) == pytest.approx(values[1], abs=1e-9)
        assert coarse.sizes.sum() == pytest.approx(fine.sizes.sum(), rel=0.03)


def beds(folder, ground, factor):
    raster = write_raster(folder / "g.asc", ground)
    tables = on({"raster": "g", "refine": factor}, WATER | {"bed": "g(x, y)"}, g=raster)
    model = build_model(load_config(tables))
    bed, grid = model.equation.parameters["bed"], model.grid
    return grid, cell_averages(bed, grid, np.arange(grid.cells), {"xi": np.zeros(1)})[:, 0]


@pytest.mark.parametrize("factor", [0.5, 0.6, 2, 3])
def test_a_plane_stays_one_on_any_level_of_a_raster(tmp_path, factor):
    y, x = np.mgrid[0.5:10, 0.5:15]
    grid, bed = beds(tmp_path, 5 + 0.1 * x - 0.03 * y, factor)
    assert bed == pytest.approx(5 + grid.centres @ [0.1, -0.03], abs=1e-6)


def test_a_finer_raster_keeps_a_levee_and_classes(tmp_path):
    levee = np.tile([0.1, 0.1, 2.5, 0.1, 0.1], (4, 1))
    assert set(beds(tmp_path, levee, 4)[1].round(9)) == {0.1, 2.5}
    assert set(beds(tmp_path, np.tile([11.0, 21, 41, 90], (4, 1)), 2)[1]) == {11, 21, 41, 90}


def test_nodata_within_the_domain_is_still_refused(tmp_path):
    holed = np.ones((8, 8))
    holed[4, 4] = np.nan
    files = {
        n: write_raster(tmp_path / f"{n}.asc", v)
        for n, v in (("g", 0 * holed[[0] * 8]), ("n", holed))
    }
    with pytest.raises(ValueError, match="has no value"):
        ran(on({"raster": "g", "refine": 2}, WATER | {"manning": "n(x, y)/30"}, **files), PLAIN)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_result_on_another_level_of_a_mesh_opens_alone(tmp_path, factor):
    path = write_mesh(tmp_path / "a.su2", (10, 10))
    result = ipm_cli.solve(load_config(on({"mesh": path, "refine": factor}), PLAIN))
    result.save(tmp_path / "a.nc")
    (tmp_path / "a.su2").unlink()
    stored = ipm_cli.load_result(tmp_path / "a.nc")._snapshots
    assert np.array_equal(stored.model.grid.centres, np.c_[result.x, result.y])


def test_refining_a_line_is_giving_it_more_cells():
    tables = scalar({"kind": "burgers"}, "sin(6*x) + xi/5", 0.3, cells=20)
    found = (
        ran(tables, PLAIN | keys).mean for keys in ({"domain.refine": 3}, {"domain.cells": 60})
    )
    assert np.array_equal(*found)


def test_a_mesh_is_refined_by_powers_of_two():
    with pytest.raises(ValueError, match="Use 2, 4 or 8"):
        config_of("airfoil", {"domain.refine": 3})
