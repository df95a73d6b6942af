"""Domains, rasters and boundaries in a config; and results in the plane as files."""

import numpy as np
import pytest
import tomli_w
import xarray
from flows import scalar
from marks import slow_except
from plane_cases import CERTAIN, GAS, WATER, field, varied
from planes import box, on_a_mesh, write_raster
from support import assert_resuming_changes_no_bit, ipm, ipm_json, ran, stop_after

import ipm_cli
from ipm_cli.base import arrays
from ipm_cli.base.compiled import threads
from ipm_cli.base.errors import InputError
from ipm_cli.grids import partition
from ipm_cli.solver.run import Controls, run

STILL = {"density": 1, "pressure": 1}
CORNER = (512_000.0, 5_403_000.0)


def terrain(folder, holes=True, **domain):
    """A lake over a raster of 7 × 5 pixels that are 2 wide."""
    heights = np.add.outer(10 * np.arange(5.0), np.arange(7.0)) / 100
    if holes:
        heights[2, 3] = heights[0] = heights[-1, -2:] = np.nan
    config = {
        "equation": WATER | {"bed": "dem(x, y)"},
        "data": {"dem": {"file": write_raster(folder / "dem.asc", heights, CORNER, 2.0)}},
        "initial_condition": {"kind": "expression", "surface": "1 + xi/9"},
        "domain": {"raster": "dem", "boundary": "wall", **domain},
        "time": {"end": 1},
        "scheme": {"method": "collocation"},
    }
    return config, heights


def written(config, folder):
    (folder / "a.toml").write_text(tomli_w.dumps(config))
    return "a.toml"


def test_a_rasters_pixels_are_the_cells_and_the_result_outlives_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK_VALUES", 1000)  # pieces that end within a row
    config, heights = terrain(tmp_path)
    ipm_cli.solve(ipm_cli.load_config(config)).save(tmp_path / "a.nc")
    (tmp_path / "dem.asc").unlink()
    result = ipm_cli.load_result(tmp_path / "a.nc")
    np.testing.assert_array_equal(result.x, CORNER[0] + 1 + 2 * np.arange(7))
    np.testing.assert_array_equal(result.y, CORNER[1] + 1 + 2 * np.arange(5))
    np.testing.assert_allclose(result.mean, 1 - heights, atol=1e-14)
    np.testing.assert_allclose(result.evaluate([0.9]), 1.1 - heights, atol=1e-13)
    assert result["surface"].evaluate([0.1, 0.2]).shape == (5, 7, 2)
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        assert data.depth_mean.dims == ("time", "y", "x")
        np.testing.assert_array_equal(data.depth_mean[-1], result.mean)
        assert {"surface_std", "discharge_x_mean", "discharge_y_std"} <= set(data)


def test_a_raster_serves_a_rectangle_that_it_covers_exactly_a_mesh_and_a_line(tmp_path):
    config, heights = terrain(tmp_path, holes=False)
    sides = {
        "x_min": CORNER[0],
        "x_max": CORNER[0] + 14,
        "y_min": CORNER[1],
        "y_max": CORNER[1] + 10,
    }
    same = ran(config | {"domain": sides | {"cells": [7, 5]}})
    np.testing.assert_allclose(same.mean, 1 - heights.ravel(), atol=1e-14)
    finer = config | {"domain": sides | {"cells": [20, 17], "boundary": "wall"}}
    moved = {"moved": lambda x, y: (x + CORNER[0], y + CORNER[1])}
    flat = box(WATER, {}, 1, (20, 17), (14, 10))
    for found in (
        ran(finer),
        ran(config | {"domain": on_a_mesh(flat, tmp_path, **moved)["domain"]}),
    ):
        x, y = (found.result.model.grid.centres - CORNER).T
        inner = (np.abs(x - 7) < 5) & (np.abs(y - 5) < 3)
        np.testing.assert_allclose(
            found.mean[inner], (1 - (x - 1) / 200 - (y - 1) / 20)[inner], atol=1e-8
        )
        assert found.summary["domain_mean"] == pytest.approx(1 - heights.mean(), rel=1e-4)
    line = {"x_min": CORNER[0] + 1, "x_max": CORNER[0] + 13, "cells": 3}
    found = ran(config | {"domain": line}, {"equation.bed": f"dem(x, {CORNER[1] + 3})"})
    np.testing.assert_allclose(found.mean, [0.89, 0.87, 0.85])


def test_nodata_is_never_a_height_and_its_rule_is_stated(tmp_path):
    config, _ = terrain(tmp_path)
    sides = {
        "x_min": CORNER[0],
        "x_max": CORNER[0] + 14,
        "y_min": CORNER[1],
        "y_max": CORNER[1] + 10,
    }
    with pytest.raises(InputError, match=r"equation\.bed.*data\.dem has no value at x = 512"):
        ran(config | {"domain": sides | {"cells": [7, 5]}})
    assert 'NODATA the rule is "wall"' in ran(config, {"domain.boundary": None}).summary["notes"][0]
    drained = ran(config, {"domain.nodata": {"depth": "dem(x, y)"}})
    assert drained.summary["domain_mean"] < 0.7 < ran(config).summary["domain_mean"]


@pytest.mark.parametrize("refine", [1, 2])
def test_a_side_with_a_rule_lies_inside_a_collar_of_nodata(tmp_path, refine):
    config, heights = terrain(tmp_path, False, top={"inflow": 1}, right={"surface": 1})
    plain = ran(config, {"domain.refine": refine})
    collared = np.pad(heights, 2, constant_values=np.nan)
    file = write_raster(tmp_path / "collar.asc", collared, np.subtract(CORNER, 4), 2.0)
    found = ran(config, {"data.dem.file": file, "domain.refine": refine})
    assert found.summary["balance"]["boundaries"]["top"] == pytest.approx(1)
    np.testing.assert_allclose(found.mean, plain.mean, rtol=1e-12)


@pytest.mark.parametrize("refine", [1, 2])
def test_a_stray_pixel_that_takes_a_side_is_a_warning(tmp_path, refine):
    config, heights = terrain(tmp_path, False, right={"inflow": 1})
    collared = np.pad(heights, 2, constant_values=np.nan)
    for stray in (np.nan, heights.max()):
        collared[4, -2] = stray
        file = write_raster(tmp_path / "collar.asc", collared, np.subtract(CORNER, 4), 2.0)
        said = ran(config, {"data.dem.file": file, "domain.refine": refine}).summary["warnings"]
        wanted = "domain.right holds only on a length of 2, where data reach that side, but just"
        assert (f"{wanted} inside they are 10 wide" in " ".join(said)) == np.isfinite(stray)


def test_a_checkpoint_notices_that_the_raster_has_changed(tmp_path):
    config, heights = terrain(tmp_path)
    run(ipm_cli.load_config(config), tmp_path / "a.nc", Controls(should_stop=stop_after(1)))
    write_raster(tmp_path / "dem.asc", heights * 1.01, CORNER, 2.0)
    with pytest.raises(InputError, match=r"data\.dem\.file"):
        run(ipm_cli.load_config(config), tmp_path / "a.nc", Controls(resume=True))


def test_boundaries_without_a_name_or_a_rule_or_misspelt_are_named(tmp_path):
    config = on_a_mesh(box(GAS, STILL, 0.01, (4, 3), left="wall", right="wall"), tmp_path)
    mesh = tmp_path / "mesh.su2"
    mesh.write_text(mesh.read_text().replace("NMARK= 4", "NMARK= 3").split("MARKER_TAG= top")[0])
    with pytest.raises(
        InputError, match=r'no rule for "bottom"; 4 unnamed edges, one at \(0\.\d+, 1\)'
    ):
        ran(config, {"domain.boundary": None})
    with pytest.raises(InputError, match=r'domain\.boundaries\.botom.*Did you mean "bottom"'):
        ran(config, {"domain.boundaries.botom": "wall"})
    assert (
        "4 unnamed edges"
        in ran(config, CERTAIN | {"domain.boundaries.Bottom": "wall"}).summary["notes"][0]
    )


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"domain.cells": 20}, r"needs two numbers. Write \[20, 20\]"),
        ({"domain.cells": [4, 4, 4]}, "not a pair"),
        ({"domain.cells": [20_000, 20_000]}, "over the limit"),
        ({"domain.cells": [10_000, 10_000], "moments.points": 1000}, r"domain\.cells.*GB"),
        ({"domain.y_max": None}, r"domain\.y_max: this key is missing"),
        ({"domain.y_max": -1}, "must be above y_min"),
        ({"domain.boundaries": {"a": "wall"}}, "a rectangle, which has no such key"),
        ({"domain": {"raster": "dem"}}, "no raster in data has this name"),
        ({"domain": {"mesh": "none.msh"}}, r'domain\.mesh = "none\.msh"'),
        ({"domain.boundary": "periodic", "domain.top": "wall"}, "give both bottom and top"),
        ({"domain.top": {"density": 1}}, r"domain\.top\.pressure: this key is missing"),
        ({"initial_condition.velocity": 1}, "in the plane. Use density, pressure, velocity_x"),
        ({"initial_condition.pressure": "y - 0.5"}, r"pressure is -0\.\d+ at x = .*, y = "),
        ({"random.Y": {"distribution": "uniform", "lower": 0, "upper": 1}}, "another meaning"),
        ({"scheme.order": 5}, "Use 1 or 2"),
        ({"equation": {"kind": "advection", "velocity": 1}}, "the plane needs two values"),
    ],
)
def test_a_bad_domain_is_refused_with_a_remedy(overrides, words):
    with pytest.raises(InputError, match=words):
        ran(box(GAS, STILL, 0.1), overrides)


def test_on_a_line_y_is_still_a_free_name_and_no_coordinate():
    config = scalar({"kind": "advection", "velocity": "y"}, "x*y", 0.1)
    named = {"random": {"y": {"distribution": "uniform", "lower": 1, "upper": 2}}}
    assert ran(config | named).summary["bounds"] == [0, 2]
    with pytest.raises(InputError, match="cannot depend on y"):
        ran(config)


def test_a_channel_is_periodic_along_x_between_two_walls():
    initial = STILL | {"density": "1 + (x < 0.25)", "velocity_x": 1}
    config = box(GAS, initial, 0.9, (40, 2), boundary="periodic", top="wall", bottom="wall")
    found = ran(config, CERTAIN | {"output.quantities": ["density", "momentum"]})
    assert found.result.quantities == ["density", "momentum_x", "momentum_y"]
    assert field(found, "momentum_x").mean() == pytest.approx(1.25)
    assert found.mean[:40].argmax() in (0, 1)


@pytest.mark.slow
def test_check_states_cells_extent_boundaries_and_memory(tmp_path):
    name = written(terrain(tmp_path, left={"inflow": 1})[0], tmp_path)
    record = ipm_json("check", name, cwd=tmp_path)
    assert (record["cells"], record["domain"]) == (25, "raster")
    assert record["extent"] == {"x": [512_000, 512_014], "y": [5_403_000, 5_403_010]}
    assert record["boundaries"]["left"] == {"rule": "inflow", "edges": 4, "length": 8}
    assert record["boundaries"]["nodata"]["edges"] == 7 + 4 + 3
    screen = ipm("check", name, cwd=tmp_path).stdout
    assert all(words in screen for words in ("25 cells", "512014", "left: inflow", " MB"))


@pytest.mark.slow
def test_sweeps_and_convergence_studies_work_in_the_plane(tmp_path):
    config = box(WATER, {"depth": "1 + (2 + xi)*cos(pi*x)*cos(2*pi*y)/99"}, 0.05, (8, 4), (1, 0.5))
    name = written(
        config | {"scheme": {"method": "collocation", "order": 2}, "moments": {"points": 4}},
        tmp_path,
    )
    levels = ipm_json("converge", name, "--cells", "10,20", cwd=tmp_path)["levels"]
    assert levels[-1]["order"] > 1.4
    cases = ipm_json(
        "sweep", name, "--vary", "domain.cells=[4,2],[6,3]", "--jobs", 2, cwd=tmp_path
    )["cases"]
    assert [case["domain_mean"] for case in cases] == pytest.approx([1, 1])
    name = written(terrain(tmp_path)[0], tmp_path)
    levels = ipm_json("converge", name, "--cells", "4,8", cwd=tmp_path)["levels"]
    assert [level["cells"] for level in levels] == [4, 8]


@pytest.mark.parametrize("number", slow_except(range(7), 0, 1, 2, 3, 5, 6))
def test_threads_tiles_and_resuming_change_no_bit(tmp_path, monkeypatch, number):
    config = ipm_cli.load_config(list(varied(tmp_path).values())[number])
    whole = run(config, tmp_path / "whole.nc", Controls(threads=1))
    monkeypatch.setattr(threads, "_LEAST_SHARE", 1)
    if not config.time.steady:  # implicit steps sweep each tile on its own
        monkeypatch.setattr(partition, "_FEWEST_TILES", 5)
        monkeypatch.setattr(partition, "_FEWEST_BLOCKS", 9)
    partition.share_of.cache_clear()
    assert_resuming_changes_no_bit(config, whole, (0, 1) if config.time.steady else (0, 1, 3))
