"""Measures `across` a section, and at many gauges."""

import numpy as np
import pytest
import shapely
from flows import ORDERS, SOD, WATER, channel, scalar, tube, xi_of
from gis_cases import (
    SOUTH,
    WEST,
    converted,
    flood,
    moved,
    write_geojson,
    write_raster,
    write_shapes,
)
from planes import box, on_a_mesh
from problems import BURGERS, METHODS
from support import invoke, ran

from ipm_cli import load_result
from ipm_cli.base.errors import InputError
from ipm_cli.config import load_config

NODES = {"scheme.method": "collocation", "moments.points": 3, "output.check_points": 0}


def at_nodes(done, name):
    return done.result.measure(name).field("node_values")[0]


def planar(config, folder, is_mesh):
    return on_a_mesh(config, folder) if is_mesh else config


@pytest.mark.parametrize("is_mesh", [False, True])
def test_a_uniform_flow_is_exact_along_any_line(tmp_path, is_mesh):
    state = {"depth": "2 + xi", "velocity_x": 0.7, "velocity_y": -0.4}
    sides = dict.fromkeys(("left", "right", "bottom", "top"), state)
    config = planar(box(WATER, state, 0.1, (12, 10), (12, 10), **sides), tmp_path, is_mesh)
    lines = {
        "oblique": ([[1.3, 0.7], [9.1, 8.2]], (7.8, 7.5)),
        "bent": ([[1.3, 0.7], [1.3, 9], [1.3, 9], [11, 3.3], [9.1, 8.2]], (7.8, 7.5)),
        "on_edges": ([[3, 8], [3, 2], [7, 2]], (4, -6)),
        "corners": ([[0, 0], [10, 10]], (10, 10)),
        "beyond": ([[-50, 4.5], [50, 4.5]], (12, 0)),
        "rim": ([[12, 0], [12, 10]], (0, 10)),
        "short": ([[5.4, 5.4], [5.5, 5.6]], (0.1, 0.2)),
    }
    measures = {name: {"value": "flow", "across": points} for name, (points, _) in lines.items()}
    measures["plain"] = {"value": "discharge_x*nx + discharge_y*ny", "across": lines["bent"][0]}
    measures["length"] = {"value": 1, "across": lines["beyond"][0]}
    done = ran(config | {"measure": measures}, NODES)
    for name, (_, (dx, dy)) in (lines | {"plain": lines["bent"]}).items():
        assert at_nodes(done, name) == pytest.approx((2 + xi_of(done)) * (0.7 * dy + 0.4 * dx)), (
            name
        )
    assert at_nodes(done, "length") == pytest.approx(12)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", ["collocation", "ipm"])
@pytest.mark.parametrize("domain", ["line", "rectangle", "mesh"])
def test_what_has_passed_is_what_lies_beyond(tmp_path, domain, method, order):
    """Also where the section cuts cells, if their water counts by area."""
    dam = {"depth": "where(x < 3, 1 + xi/4, 0.1)"}
    config, across = box(WATER, dam, 2, (12, 6), (12, 6)), [[4.3, -1], [4.3, 2.2], [6.9, 4], [5, 7]]
    config = planar(config, tmp_path, domain == "mesh")
    if domain == "line":
        config, across = channel({}, dam, 2, x_max=12, cells=12), 4.3
    config["measure"] = {"passed": {"value": "flow", "across": across, "in_time": "integral"}}
    done = ran(
        config, NODES | METHODS[method] | order | {"scheme.method": method, "moments.points": 6}
    )
    grid = done.result.model.grid
    if domain == "line":
        beyond = (grid.edges()[1:] - 4.3).clip(0, 1)
    else:
        cells = shapely.polygons(grid.outlines(np.arange(grid.cells)))
        right = shapely.Polygon([*across, [13, 7], [13, -1]])
        beyond = shapely.area(shapely.intersection(cells, right))
    assert done.summary["measures"]["passed"]["mean"] == pytest.approx(
        beyond @ (done.mean - 0.1), rel=1e-9
    )


def test_flow_in_a_formula_is_per_length_and_a_threshold_on_it_warns():
    state, line = {"depth": "2 + xi", "velocity_x": 0.7}, [[5, 0], [5, 10]]
    config = box(WATER, state, 0.1, (12, 10), (12, 10), left=state, right=state)
    values = {"a": "flow/depth", "b": "flow*(flow > 0)", "c": "flow > 9"}
    measures = {name: {"value": value, "across": line} for name, value in values.items()}
    done = ran(config | {"measure": measures}, NODES)
    assert at_nodes(done, "a") == pytest.approx(7)
    assert [warning[:18] for warning in done.summary["warnings"]] == ["measure.c compares"]


def test_gas_has_sections_too():
    config = tube(*SOD, 0.1, at=0.5)
    config["measure"] = {"passed": {"value": "flow", "across": 0.5, "in_time": "integral"}}
    done = ran(config, NODES)
    assert at_nodes(done, "passed") == pytest.approx((done.mean[50:] - 0.125).sum() / 100)


def study(folder, data, measures):
    """A tilted lake at rest, with a hole in its terrain."""
    terrain = np.add.outer(np.zeros(5), np.arange(10.0)) / 100
    terrain[2, 7] = -9999
    dem = write_raster(folder / "dem.tif", terrain, nodata=-9999)
    config = flood({"dem": dem} | data, bed="dem(x, y)") | {"measure": measures}
    return config | {"initial_condition": {"kind": "expression", "surface": "1 + xi/10"}}


def test_a_line_of_a_file_in_another_system(tmp_path):
    line = moved(shapely.LineString([(75, -20), (75, 70)]))
    data = {"weir": write_shapes(tmp_path / "weir.gpkg", [line], "EPSG:4326")}
    done = ran(study(tmp_path, data, {"area": {"value": "depth", "across": "weir"}}))
    assert done.summary["measures"]["area"]["mean"] == pytest.approx(40 * 0.93, rel=1e-3)


@pytest.mark.parametrize(
    ("across", "words"),
    [
        ([[0, 0], [9, 9]], "measure.a.across.*in no cell of the domain"),
        ([[WEST + 72, SOUTH + 22], [WEST + 78, SOUTH + 28]], "does not fill"),
        ([[WEST, SOUTH]], "two different points"),
        ("dem", "is a raster, and no file of shapes"),
        ("pond", "its file has polygons"),
    ],
)
def test_a_bad_section_is_refused(tmp_path, across, words):
    data = {"pond": write_shapes(tmp_path / "pond.gpkg", [moved(shapely.box(0, 0, 9, 9))])}
    with pytest.raises(InputError, match=f"(?s){words}"):
        ran(study(tmp_path, data, {"a": {"value": "flow", "across": across}}))


def test_the_papers_stepper_refuses_a_flow_across():
    config = scalar(BURGERS, "1 + x", 0.1) | {"measure": {"a": {"value": "flow", "across": 0.5}}}
    with pytest.raises(InputError, match="Write out its flux"):
        ran(config)


NAMES = ["Mill Lane", "Brücke 2", "hole", "far"]
X, Y = WEST + np.array([15.0, 55, 75, 900]), SOUTH + np.array([5.0, 45, 25, 5])


def points(folder, kind):
    seen, file = [1.0, 0.91, 1, 1], folder / f"marks.{kind.split()[0]}"
    if not kind.startswith("csv"):
        return write_shapes(file, shapely.points(X, Y), "EPSG:4326", Station=NAMES, seen=seen)
    header, keys, (x, y) = "ID,Easting (m),Northing (m),seen", {}, (X, Y)
    if kind == "csv in degrees":
        header, (x, y) = "name,longitude,latitude,seen", converted(X, Y, "EPSG:25832", "EPSG:4326")
    if kind == "csv in German":
        header, keys = "Ort,Rechts,Hoch,seen", {"columns": ["Rechts", "Hoch"], "names": "ort"}
    text = "\n".join([header, *map("{},{},{},{}".format, NAMES, x, y, seen)])
    file.write_text(text.replace(",", ";").replace(".", ",") if keys else text, encoding="utf-8")
    return {"file": str(file)} | keys


@pytest.mark.parametrize("kind", ["csv", "csv in degrees", "csv in German", "gpkg", "shp"])
def test_a_file_of_points_gives_a_measure_for_each(tmp_path, kind):
    marks = points(tmp_path, kind) | {"attribute": "seen"}
    config = study(tmp_path, {"marks": marks}, {"peak": {"value": "depth", "at": "marks"}})
    done = ran(config)
    means = {name: record["mean"] for name, record in done.summary["measures"].items()}
    assert means == pytest.approx({"peak_Mill_Lane": 0.99, "peak_Brücke_2": 0.95})
    assert "2 of its points in no cell of the domain: hole, far" in str(done.summary["notes"])
    assert not done.result.config.differences(load_config(config))


def test_the_screen_and_the_report_have_their_table(tmp_path, monkeypatch):
    marks = points(tmp_path, "csv") | {"attribute": "seen"}
    measures = {
        "peak": {
            "value": "depth",
            "at": "marks",
            "in_time": "max",
            "thresholds": [1],
            "observed": True,
        }
    }
    measures["course"] = {"value": "depth", "at": "marks", "in_time": "series"}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(
        load_config(study(tmp_path, {"marks": marks}, measures)).to_toml()
    )
    screen = invoke("run", "a.toml").output
    (tmp_path / "marks.csv").unlink()
    invoke("report", "outputs/a.nc", "-o", "a.html")
    for text in (screen, (tmp_path / "a.html").read_text(encoding="utf-8")):
        assert all(words in text for words in ("Mill Lane", "-0.01", "+0.04", "0.0292"))
    invoke("export", "outputs/a.nc", "--measure", "peak", "-o", "a.csv")
    table = np.genfromtxt("a.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert (table["gauge"].tolist(), table["observed"].tolist()) == (NAMES[:2], [1, 0.91])
    assert [*table["x"], *table["mean"]] == pytest.approx([*X[:2], 0.99, 0.95])
    assert load_result("outputs/a.nc")["course_Mill_Lane"].mean == pytest.approx(0.99)


def test_one_warning_stands_for_many_gauges(tmp_path):
    (tmp_path / "a.csv").write_text("x\n" + "\n".join(map(str, range(11))))
    config = channel({}, {"depth": "2 + xi"}, 1) | {
        "data": {"posts": {"file": str(tmp_path / "a.csv")}}
    }
    config["measure"] = {"h": {"value": "abs(depth - 2)", "at": "posts"}}
    (warning,) = ran(config, METHODS["collocation"] | {"moments.points": 3}).summary["warnings"]
    assert "measure h_1 is" in warning
    assert warning.endswith("The like holds at 2, 3, 4, 5, 6, 7, 8, 9 and 2 more.")


def test_a_name_with_a_combining_accent_is_the_one_that_is_typed(tmp_path):
    (tmp_path / "a.csv").write_text("name,x\nMu\u0308hle,2.5\n", encoding="utf-8")
    config = channel({}, {"surface": 1}, 1, cells=10)
    config |= {"data": {"posts": {"file": str(tmp_path / "a.csv")}}}
    config |= {"measure": {"h": {"value": "depth", "at": "posts"}}}
    assert list(load_config(config).measure) == ["h_Mühle"]


def test_gauges_on_a_line(tmp_path):
    (tmp_path / "a.csv").write_text("x\n2.5\n7.5\n")
    config = channel({"bed": "x/100"}, {"surface": 1}, 1, cells=10)
    config |= {"data": {"posts": {"file": str(tmp_path / "a.csv")}}}
    done = ran(config | {"measure": {"h": {"value": "depth", "at": "posts"}}}, NODES)
    assert [at_nodes(done, f"h_{k}")[0] for k in (1, 2)] == pytest.approx([0.975, 0.925])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,x,y\na,1,1", r"no point of .* the first is \(1, 1\)"),
        (f"name,x,y\na,{WEST},{SOUTH}\na,{WEST},{SOUTH}", "second measure named h_a"),
        ("name,u,v\na,1,1", "its columns are name, u, v"),
        (f"name,x,y\na,{WEST},{SOUTH}\nb,{WEST},", "line 3: column 3 is empty"),
        ("x,y\n" + f"{WEST},{SOUTH}\n" * 201, "over the limit"),
    ],
)
def test_a_bad_file_of_points_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    data = {"marks": {"file": str(tmp_path / "a.csv")}}
    with pytest.raises(InputError, match=f"(?s){words}"):
        load_config(study(tmp_path, data, {"h": {"value": "depth", "at": "marks"}}))


def test_polygons_are_no_gauges(tmp_path):
    data = {"a": write_geojson(tmp_path / "a.geojson", [moved(shapely.box(0, 0, 9, 9))])}
    with pytest.raises(InputError, match="has polygons"):
        load_config(study(tmp_path, data, {"h": {"value": "depth", "at": "a"}}))
