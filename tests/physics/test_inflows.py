"""[inflow.NAME] brings exactly its volume, and takes only what is there."""

import numpy as np
import pytest
import shapely
from flows import EVERY_METHOD, ORDERS, WATER, channel, nodes, normal_depth, xi_of
from gis_cases import write_geojson
from marks import slow_if_adaptive
from planes import box, on_a_mesh, write_raster
from problems import ONE_NODE
from support import ran

from ipm_cli.base.errors import InputError
from ipm_cli.config import load_config
from ipm_cli.config.problem.model import build_model

QUIET = {"output.check_points": 0}
FOUR = QUIET | {"scheme.method": "collocation", "moments.points": 4}
PULSE = "(2 + xi)*(abs(t - 1.3) < 0.25)"


def domains(folder, depth=0):
    plane = box(WATER | {"manning": 0.03}, {"depth": depth}, 2, (12, 8), (12, 8))
    line = channel({"manning": 0.03}, {"depth": depth}, 2, cells=20)
    return {"line": line, "rectangle": plane, "mesh": on_a_mesh(plane, folder)}


def volumes(done):
    return done.result.model.grid.sizes @ nodes(done, "depth")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("domain", ["line", "rectangle", "mesh"])
def test_each_brings_its_volume_onto_dry_ground_at_every_node(tmp_path, domain, order):
    at = [3.3] if domain == "line" else [3.3, 4.1]
    inflows = {"point": {"at": at, "rate": PULSE}, "disc": {"at": at, "radius": 2, "rate": "t/4"}}
    done = ran(domains(tmp_path)[domain] | {"inflow": inflows}, FOUR | order)
    assert volumes(done) == pytest.approx((2 + xi_of(done)) / 2 + 0.5, rel=1e-11)
    assert done.summary["balance"]["sources"] == pytest.approx({"point": 1, "disc": 0.5})
    assert done.summary["ranges"]["depth"][0] == 0
    assert "less water" not in str(done.summary["notes"])


@pytest.mark.parametrize("method", slow_if_adaptive(EVERY_METHOD))
@pytest.mark.parametrize("domain", ["line", "mesh"])
def test_every_method_has_inflows_and_infiltration_in_its_balance(tmp_path, domain, method):
    at = [3.3] if domain == "line" else [3.3, 4.1]
    inflows = {"creek": {"at": at, "rate": "0.2 + xi/10"}, "pump": {"at": at, "rate": -0.05}}
    loss = {"equation.infiltration": "(1 + xi/2)/100"}
    config = domains(tmp_path, 1)[domain] | {"inflow": inflows}
    done = ran(config, EVERY_METHOD[method] | QUIET | loss)
    balance, area = done.summary["balance"], done.result.model.grid.sizes.sum()
    wanted = {"creek": 0.4, "pump": -0.1, "infiltration": -0.02 * area}
    assert balance["sources"] == pytest.approx(wanted, rel=1e-3 if "carlo" in method else 1e-9)
    assert done.mean @ done.result.model.grid.sizes == pytest.approx(
        area + sum(balance["sources"].values()), rel=1e-9
    )


@pytest.mark.parametrize("domain", ["rectangle", "mesh"])
def test_each_cell_gets_its_share_of_a_circle_and_of_polygons(tmp_path, domain):
    pond = shapely.Polygon([(1.2, 0.4), (7.7, 1.1), (3.1, 6.6)])
    disc = shapely.Point(11, 4.1).buffer(2.5, 2000)  # partly outside
    config = domains(tmp_path)[domain] | {
        "data": {"pond": write_geojson(tmp_path / "pond.geojson", [pond])},
        "inflow": {
            "a": {"over": "pond", "rate": 1},
            "b": {"at": [11, 4.1], "radius": 2.5, "rate": 1},
        },
    }
    model = build_model(load_config(config))
    cells = shapely.polygons(model.grid.outlines(np.arange(model.grid.cells)))
    for inlet, shape in zip(model.equation.inlets, (pond, disc), strict=True):
        areas, found = shapely.area(shapely.intersection(cells, shape)), np.zeros(len(cells))
        found[inlet.cells] = inlet.density * model.grid.sizes[inlet.cells]
        assert found == pytest.approx(areas / areas.sum(), abs=1e-7)
    notes = " ".join(ran(config, ONE_NODE | QUIET).summary["notes"])
    assert "Only 75 % of the area of inflow.b" in notes
    assert "inflow.a" not in notes


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("domain", ["line", "rectangle"])
def test_a_pump_takes_only_what_is_there_and_the_run_says_so(tmp_path, domain, order):
    config = domains(tmp_path, "0.01*(2 + xi)")[domain]
    config["inflow"] = {
        "pump": {"at": [5] if domain == "line" else [5, 4], "radius": 99, "rate": -9}
    }
    done = ran(config, FOUR | order | {"time.max_dt": 0.05})  # Heun's step takes at most half
    balance = done.summary["balance"]
    assert volumes(done) == pytest.approx(np.zeros(4), abs=1e-9)
    assert done.summary["ranges"]["depth"][0] >= 0
    assert balance["sources"]["pump"] == pytest.approx(-balance["initial"])
    assert f"is {-balance['initial']:.4g}, and its rate asks for -18." in str(done.summary["notes"])


@pytest.mark.parametrize("end", [3000, "steady"])
def test_a_spring_feeds_a_river_at_its_normal_depth(end):
    slope = {"bed": "-0.002*x", "manning": 0.03}
    config = channel(slope, {"depth": 0.1}, end, x_max=500, cells=100, right={"slope": 0.002})
    config["inflow"] = {"spring": {"at": 20, "radius": 10, "rate": "1 + xi/2"}}
    done = ran(config, FOUR | {"scheme.order": 2})
    wanted = normal_depth(1 + xi_of(done) / 2, 0.002, 0.03)
    assert nodes(done, "depth")[60] == pytest.approx(wanted, rel=2e-3)
    assert not done.summary["warnings"]


@pytest.mark.parametrize(
    ("inflow", "words"),
    [
        ({"at": [20, 1]}, "inflow.a.at.*in no cell of the domain"),
        ({"at": [0.5, 0.5]}, "in no cell.*does not fill"),
        ({"at": [0.5, 0.5], "radius": 0.4}, "in no cell"),
        ({"over": "far"}, "inflow.a.over.*in no cell"),
        ({"over": "line"}, "its file has lines"),
        ({"over": "dem"}, "no file of shapes"),
        ({"at": [3]}, "needs two values"),
        ({}, "Add at, or over"),
        ({"at": [3, 3], "over": "far"}, "Keep one of the two"),
        ({"at": [3, 3], "rate": "x"}, "inflow.a.rate"),
    ],
)
def test_a_bad_one_is_refused(tmp_path, inflow, words):
    terrain = np.zeros((6, 6))
    terrain[:2, :2] = np.nan
    data = {
        "dem": {"file": write_raster(tmp_path / "dem.asc", terrain)},
        "far": write_geojson(tmp_path / "a.geojson", [shapely.box(0.2, 0.2, 1.5, 1.5)]),
        "line": write_geojson(tmp_path / "b.geojson", [shapely.LineString([(3, 3), (4, 4)])]),
    }
    config = box(WATER, {"depth": 0}, 1) | {"domain": {"raster": "dem"}, "data": data}
    with pytest.raises(InputError, match=f"(?s){words}"):
        ran(config | {"inflow": {"a": {"rate": 1} | inflow}})
