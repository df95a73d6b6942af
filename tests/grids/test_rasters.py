"""Rasters from ESRI ASCII and GeoTIFF files, and the geometry of pixels."""

import os
import sys
import warnings

import numpy as np
import pytest
import rasterio
from gis_cases import flood, loaded
from rasterio.crs import CRS
from rasterio.transform import Affine

from ipm_cli.base import limits
from ipm_cli.base.errors import InputError
from ipm_cli.config.readers.files import kind_of
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice, Pixels, Raster

GRID = """\
ncols 3
nrows 2
xllcorner 1000
yllcorner 2000
cellsize 10
NODATA_value -9999
1.5 2 3
4 -9999 6.25
"""
SOUTH_FIRST = [[4, np.nan, 6.25], [1.5, 2, 3]]
LATTICE = Lattice(Grid(1000, 1030, 3), Grid(2000, 2020, 2))
NORTH_UP = Affine(10, 0, 1000, 0, -10, 2020)
PIXELS = np.array([[1.5, 2, 3], [4, -9999, 6.25]])
LEAST = float(np.finfo("float32").min)


def read_raster(path):
    """As the terrain of a flood, with all that is said about it."""
    config = loaded(flood({"dem": {"file": str(path)}}))
    remarks = config.remarks
    return config.data["dem"].contents, [*config.file_notes, *remarks.notes, *remarks.warnings]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "bed.asc").write_bytes(text.encode(encoding))
        return read_raster(tmp_path / "bed.asc")

    return write_and_read


@pytest.fixture
def write(tmp_path):
    def with_rasterio(values=PIXELS, name="bed.tif", mask=None, band=None, **options):
        bands = values.reshape(-1, *values.shape[-2:])
        profile = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        profile |= {"transform": NORTH_UP, "nodata": -9999, "dtype": values.dtype} | options
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(tmp_path / name, "w", **profile) as file,
        ):
            file.write(bands)
            if mask is not None:
                file.write_mask(mask)
            for key, value in (band or {}).items():
                setattr(file, key, [value])
        return tmp_path / name

    return with_rasterio


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.upper(),
        "\ufeff" + GRID.replace("\n", "\r\n"),
        GRID.replace(" ", " \t").replace("\n", " \n\n"),
        GRID.replace("corner 1000", "center 1005").replace("corner 2000", "center 2005"),
        GRID.replace("cellsize 10", "dx 10\ndy 10"),
        GRID.replace(".", ","),
        GRID.replace("2 3\n4", "2\n3 4").replace(" 6.25\n", "\n6.25"),
        GRID.replace("-9999", "nan"),
        GRID.replace("1.5 2 3\n4 -9999", "1.5 2 3 4 -9999.0"),
        GRID.replace("value -9999", "value -3.4e38").replace("-9999", repr(LEAST)),
        GRID.replace("value -9999", f"value {LEAST}").replace("-9999", "-3.40282e+038"),
        GRID.replace("value -9999", "value -99.9").replace("-9999", "-99.90000152587890625"),
    ],
)
def test_every_spelling_of_a_grid_gives_the_same_raster(read, text):
    raster, notes = read(text)
    assert (raster.lattice, notes) == (LATTICE, [])
    np.testing.assert_array_equal(raster.values, SOUTH_FIRST)


def test_a_grid_in_utf16_is_read(read):
    np.testing.assert_array_equal(read(GRID, "utf-16")[0].values, SOUTH_FIRST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NODATA_value -9999\n", "", "line 7: -9999 looks like NODATA"),
        ("6.25", "-32768", "line 8: -32768 looks like NODATA"),
        ("6.25", "-3.4e38", "line 8: .* looks like NODATA"),
        ("6.25", "inf", "line 8: inf"),
        ("6.25", "6.25m", 'line 8: "6.25m" is not a number'),
        ("6.25", "6_25", "line 8: .* not a number"),
        ("6.25", "6,25", "line 8: .* both commas and points"),
        (" 6.25", "", "line 8: the row does not have ncols"),
        ("6.25", "6.25\n7 8", "line 9: the row does not have ncols"),
        ("1.5 2 3\n4 -9999 6.25", "", "ends after 0 pixels"),
        ("1.5 2 3\n4 -9999 6.25", "-9999 " * 6, "every pixel .* is NODATA"),
        ("ncols 3\nnrows 2", "ncols 1000000\nnrows 1000000", "more memory"),
        ("ncols 3", "ncols 3.5", "line 1: .* not a whole number"),
        ("nrows 2", "nrows 2\nnrows 2", "line 3: nrows must be given once"),
        ("cellsize 10", "cellsize 0", "line 5: cellsize must be positive"),
        ("cellsize 10", "cellsise 10", 'line 5: .* mean "cellsize"'),
        ("cellsize 10", "dx 10", "lacks cellsize or dy"),
        ("cellsize 10", "cellsize 10\nxllcenter 5", "both xllcorner and xllcenter"),
        ("xllcorner 1000", "xllcorner nan", "cannot be placed"),
        ("ncols 3", "x,y,z", "neither a GeoTIFF nor"),
        (GRID, "", "empty"),
    ],
)
def test_a_faulty_grid_is_refused(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(GRID.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("6.25", "-999", "-999 is read as data in 1 pixel"),
        ("6.25", "NaN", "read as NODATA"),
        ("ncols 3\nnrows 2", "ncols 2\nnrows 3", "swapped"),
        ("1.5 2 3\n4 -9999 6.25", "1,500 2 3\n4 5 6", "thousands"),
    ],
)
def test_a_doubtful_grid_gets_a_note(read, old, new, note):
    (found,) = read(GRID.replace(old, new))[1]
    assert note in found


def placed(x, y, size):
    return GRID.replace("1000", str(x)).replace("2000", str(y)).replace("ze 10", f"ze {size}")


@pytest.mark.parametrize("size", [0.000833333333, 0.00027778, 9.259259e-05, 0.00833, 1 / 240])
def test_arc_seconds_are_refused_without_a_crs(read, size):
    with pytest.raises(InputError, match="degrees"):
        read(placed(-71.5, 46.25, size))


@pytest.mark.parametrize(
    ("x", "y", "size", "doubts"),
    [(0, 0, 0.01, 0), (0, -0.001, 0.001, 0), (5, 40, 1, 0), (0, 0, 1 / 120, 1), (8, 47, 0.001, 1)],
)
def test_small_domains_are_not_taken_for_degrees(read, x, y, size, doubts):
    raster, notes = read(placed(x, y, size))
    assert raster.lattice.x.dx == pytest.approx(size)
    assert ["degrees" in note for note in notes] == [True] * doubts


def test_a_raster_is_known_by_its_suffix_or_its_first_bytes(tmp_path):
    (tmp_path / "grid.txt").write_text(GRID, "utf-8-sig")
    (tmp_path / "table.txt").write_text("dx,dy\n1,2\n")
    names = ["grid.txt", "missing.TIF", "table.txt", "missing.csv", "."]
    assert [kind_of(tmp_path / name) for name in names] == ["raster"] * 2 + ["table"] * 3


def test_what_is_no_ordinary_file_is_refused_without_waiting(tmp_path, read, monkeypatch):
    os.mkfifo(tmp_path / "pipe.asc")
    (tmp_path / "a.tif").mkdir()
    for name, message in {"pipe.asc": "pipe", "a.tif": "folder", "no.tif": "no such file"}.items():
        with pytest.raises(InputError, match=message):
            read_raster(tmp_path / name)
    monkeypatch.setattr(limits, "GRID_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(GRID)


def test_a_fault_deep_in_a_large_grid_is_found_on_its_line(read):
    header = "ncols 300\nnrows 500\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    with pytest.raises(InputError, match='line 505: "x"'):
        read(header + ("1.25 " * 300 + "\n") * 499 + "1 x")


@pytest.mark.parametrize("name", ["bed.tif", "bed.asc"])
def test_a_slope_written_by_gdal_has_its_heights_in_their_places(write, name, monkeypatch):
    to_map = Affine(2, 0, 500_000, 0, -3, 5_000_090)
    x, y = np.meshgrid(np.arange(500_001.0, 500_080, 2), np.arange(5_000_088.5, 5e6, -3))
    path = write((x - 500_000) + 10 * (y - 5_000_000), name, transform=to_map, crs="EPSG:32632")
    if name == "bed.asc":
        monkeypatch.setitem(sys.modules, "rasterio", None)
    raster, notes = read_raster(path)
    assert (notes, CRS.from_wkt(raster.lattice.crs).to_epsg()) == ([], 32632)
    assert raster.bilinear(500_012.3, 5_000_045.6) == pytest.approx(468.3)
    assert raster.stepwise(500_000.1, 5_000_089.9) == 886


@pytest.mark.parametrize("name", ["bed.tif", "bed.asc"])
def test_the_crs_tells_degrees_and_feet(write, name):
    assert "feet" in read_raster(write(name=name, crs="EPSG:2263"))[1][0]
    assert "Mercator" in read_raster(write(name=name, crs="EPSG:3857"))[1][0]
    for crs in ("EPSG:4326", "EPSG:4326+5773"):
        with pytest.raises(InputError, match="degrees"):
            read_raster(write(name=name, crs=crs))


def test_a_prj_that_is_not_wkt_is_not_passed_over_silently(tmp_path, read):
    (tmp_path / "bed.prj").write_text("Projection UTM\nZone 32\n")
    assert "ignored" in read(GRID)[1][0]
    (tmp_path / "bed.prj").write_text("Projection    GEOGRAPHIC\nUnits DD\n")
    with pytest.raises(InputError, match="degrees"):
        read(GRID)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "deflate", "tiled": True, "bigtiff": "yes", "endianness": "big"},
        {"values": PIXELS[::-1], "transform": Affine(10, 0, 1000, 0, 10, 2000)},
        {"values": PIXELS[:, ::-1], "transform": Affine(-10, 0, 1030, 0, -10, 2020)},
        {"values": np.where(PIXELS < 0, LEAST, PIXELS).astype("f4"), "nodata": -3.4e38},
        {"values": np.where(PIXELS < 0, np.nan, PIXELS), "nodata": None},
        {"nodata": None, "mask": PIXELS > 0},
        {"mask": np.ones((2, 3), bool)},
        {
            "values": np.array([[2, 4, 8], [12, 255, 21]], "u1"),
            "nodata": 255,
            "band": {"scales": 0.25, "offsets": 1},
        },
    ],
)
def test_every_kind_of_geotiff_gives_the_same_raster(write, options):
    raster, notes = read_raster(write(**options))
    assert (raster.lattice, notes) == (LATTICE, [])
    np.testing.assert_array_equal(raster.values, SOUTH_FIRST)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": Affine(10, 1, 1000, 1, -10, 2020)}, "rotated"),
        ({"transform": None}, "not georeferenced"),
        ({"values": np.ones((3, 2, 3))}, "3 bands"),
        ({"values": PIXELS.astype(complex)}, "complex"),
        ({"nodata": None, "band": {"scales": 0.1}}, "row 2, column 2: -9999 looks like NODATA"),
        ({"values": np.full((2, 3), -9999.0)}, "every pixel"),
    ],
)
def test_an_unusable_geotiff_is_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        read_raster(write(**options))


def test_a_huge_geotiff_is_refused_before_it_is_read(write, monkeypatch):
    monkeypatch.setattr(limits, "RASTER_PIXELS", 5)
    with pytest.raises(InputError, match="3 × 2 pixels exceed"):
        read_raster(write())


def test_a_truncated_geotiff_is_refused_quietly(write, capfd):
    path = write(np.arange(600.0).reshape(20, 30), crs="EPSG:32632")
    data = path.read_bytes()
    for size in (4, 8, 100, 300, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(InputError):
            read_raster(path)
    assert capfd.readouterr() == ("", "")


def test_without_rasterio_the_extra_is_named(write, monkeypatch):
    path = write()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"\[gis\]"):
        read_raster(path)


def test_a_raster_has_values_up_to_its_edges_and_none_in_nodata():
    raster = Raster(LATTICE, np.array(SOUTH_FIRST))
    x, y = np.array([[1000, 2000], [1030, 2020], [1015, 2005], [999, 2005], [1005, 2021]]).T
    for look_up in (raster.stepwise, raster.bilinear):
        np.testing.assert_array_equal(look_up(x, y), [4, 3, np.nan, np.nan, np.nan])
    assert raster.bilinear(1005, 2010) == (4 + 1.5) / 2
    assert raster.bilinear(1009, 2005) == 4
    assert raster.bilinear(1010, 2010) == pytest.approx((4 + 1.5 + 2) / 3)


def test_pixels_meet_their_neighbours_and_the_boundaries():
    pixels = Pixels(LATTICE, ~np.isnan(SOUTH_FIRST))
    lengths = [pixels.measure_sides(pixels.sides_of(b))[2].sum() for b in range(5)]
    assert lengths == [20, 20, 30, 20, 30]
    assert pixels.sizes.tolist() == [100] * 5
    assert pixels.centres[1].tolist() == [1025, 2005]
    assert pixels.across[0].tolist() == [-1, -5, 4 * 2, -4]
    points = [(1000, 2000), (1015, 2015), (1015, 2005), (1031, 2005)]
    assert [pixels.cell_at(*point) for point in points] == [0, 3, None, None]
    assert Pixels(LATTICE, periodic=(True, False)).across[0].tolist() == [-1, 7, 12, 9]


def test_every_unit_but_the_metre_gets_a_note(write):
    assert "kilomet" in read_raster(write(crs="+proj=utm +zone=32 +units=km"))[1][0]
    assert "yard" in read_raster(write(crs="EPSG:24370"))[1][0]
    assert "in cm" in read_raster(write(crs="EPSG:32632", band={"units": "cm"}))[1][0]
    for metres in ("EPSG:27572", "EPSG:8857", "EPSG:32632+5773"):  # with grads; WKT 2; compound
        assert read_raster(write(crs=metres, band={"units": "m"}))[1] == []


@pytest.mark.parametrize("order", [1, -1])
def test_nodata_matches_in_single_precision_as_in_gdal(read, order):
    declared, written = ("-9999.900390625", "-9999.9")[::order]
    text = GRID.replace("value -9999", f"value {declared}").replace("4 -9999", f"4 {written}")
    np.testing.assert_array_equal(read(text)[0].values, SOUTH_FIRST)
