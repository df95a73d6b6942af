"""`equation.infiltration`, against the closed forms of the three usual models."""

import numpy as np
import pytest
import shapely
from flows import ORDERS, WATER, channel, nodes, xi_of
from gis_cases import write_geojson
from planes import box, on_a_mesh
from problems import METHODS
from scipy.special import lambertw
from support import ran

from ipm_cli.base.errors import InputError

KEPT = {"output": {"check_points": 0, "quantities": ["depth", "infiltrated"]}, "moments.points": 6}
NODES = KEPT | METHODS["collocation"]
K, HOUR = "1e-5*(1 + xi/2)", 3600


def green_ampt(k, t, suction=0.05):
    """The root of F − S ln(1 + F/S) = kt."""
    return -suction * (1 + lambertw(-np.exp(-1 - k * t / suction), -1).real)


MODELS = {
    "constant": (K, lambda k, t: k * t),
    "Horton": (
        f"{K} + (4e-5 - {K})*exp(-t/900)",
        lambda k, t: k * t + (4e-5 - k) * 900 * (1 - np.exp(-t / 900)),
    ),
    "Green–Ampt": (f"{K}*(1 + 0.05/max(infiltrated, 1e-4))", green_ampt),
    "leaky bed": (f"{K}*50*depth", lambda k, t: 0.5 * (1 - np.exp(-50 * k * t))),
}


def ponds(folder, rate, depth=0.5, **equation):
    equation |= {"infiltration": rate}
    plane = box(WATER | equation, {"depth": depth}, HOUR, (4, 3), (4000, 3000))
    line = channel(equation, {"depth": depth}, HOUR, x_max=4000, cells=4)
    return {"line": line, "rectangle": plane, "mesh": on_a_mesh(plane, folder)}


@pytest.mark.parametrize("domain", ["line", "rectangle", "mesh"])
@pytest.mark.parametrize("model", MODELS)
def test_a_pond_follows_the_closed_form_in_steps_of_minutes(tmp_path, model, domain):
    rate, exact = MODELS[model]
    done = ran(ponds(tmp_path, rate)[domain], NODES)
    wanted = exact(1e-5 * (1 + xi_of(done) / 2), HOUR)
    assert done.outcome.steps < 100
    assert nodes(done, "infiltrated")[1] == pytest.approx(wanted, rel=2e-4)
    assert nodes(done, "depth") + nodes(done, "infiltrated") == pytest.approx(0.5, rel=1e-12)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("method", ["ipm", "galerkin", "monte_carlo"])
def test_the_other_methods_give_the_same_mean(tmp_path, method, order):
    done = ran(ponds(tmp_path, MODELS["Green–Ampt"][0])["line"], KEPT | METHODS[method] | order)
    xi, weights = np.polynomial.legendre.leggauss(20)
    wanted = green_ampt(1e-5 * (1 + xi / 2), HOUR) @ weights / 2
    assert done.result.of("infiltrated").field("mean") == pytest.approx(wanted, rel=1e-3)
    assert done.mean == pytest.approx(0.5 - wanted, rel=1e-3)


@pytest.mark.parametrize("order", ORDERS)
def test_rain_soaks_in_until_it_ponds(tmp_path, order):
    """Mein and Larson (1973): that is when F = S k/(r − k). The curve then goes on from there."""
    rain, config = 4e-5, ponds(tmp_path, MODELS["Green–Ampt"][0], 0, rain=4e-5)["rectangle"]
    done = ran(config, NODES | order)
    assert done.outcome.steps < 20
    k = 1e-5 * (1 + xi_of(done) / 2)
    first = 0.05 * k / (rain - k)
    shift = (first - 0.05 * np.log1p(first / 0.05)) / k - first / rain
    assert nodes(done, "infiltrated")[0] == pytest.approx(green_ampt(k, HOUR + shift), rel=5e-4)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("rate", "left"),
    [
        ("where(infiltrated < 0.018, 1, 4e-6)", 6e-6 * 1800),
        ("1e-3*depth", 0.01 * (1 - np.exp(-3.6))),
    ],
)
def test_rain_on_dry_ground_ponds_as_it_should_in_long_steps(tmp_path, order, rate, left):
    done = ran(ponds(tmp_path, rate, 0, rain=1e-5)["rectangle"], NODES | order)
    assert done.mean == pytest.approx(left, rel=5e-4)


def test_rain_that_soaks_in_at_first_runs_off_later():
    """The ground is full after 500 s, and the slope's runoff is steady long before the end."""
    soil = {"rain": 1e-4, "infiltration": "where(infiltrated < 0.05, 1, 0)"}
    config = channel(soil | {"bed": "-x/20", "manning": 0.03}, {"depth": 0}, HOUR, x_max=100)
    done = ran(config, NODES | {"scheme.order": 2, "domain.cells": 20, "domain.right": "outflow"})
    kinematic = (0.03 * 1e-4 * done.result.x / np.sqrt(0.05)) ** 0.6
    assert done.mean[2:-2] == pytest.approx(kinematic[2:-2], rel=0.05)


@pytest.mark.parametrize("order", ORDERS)
def test_it_takes_no_more_than_a_cell_holds(order):
    config = channel({"infiltration": "0.05 + xi/50"}, {"depth": "0.2*(x < 3)"}, 20)
    done = ran(
        config | {"measure": {"lost": {"value": "infiltrated", "over": "domain"}}}, NODES | order
    )
    assert done.summary["ranges"]["depth"][0] == 0 == nodes(done, "depth").max()
    assert done.result.measure("lost").field("node_values") == pytest.approx(0.6, rel=1e-12)
    assert done.summary["balance"]["sources"] == pytest.approx({"infiltration": -0.6})
    assert nodes(done, "infiltrated")[-1].max() == 0  # the water never came so far


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("domain", ["line", "rectangle", "mesh"])
def test_nothing_runs_off_ground_that_takes_all_the_rain(tmp_path, domain, order):
    hill = {"bed": "-0.05*x", "manning": 0.03, "rain": "4e-6*(1 + sin(t/500))/2"}
    done = ran(ponds(tmp_path, K, 0, **hill)[domain], NODES | order)
    fallen = 2e-6 * (HOUR + 500 * (1 - np.cos(HOUR / 500)))
    assert nodes(done, "infiltrated") == pytest.approx(fallen, rel=1e-7)
    assert done.summary["mass_drift"] < 1e-12 * done.summary["balance"]["sources"]["rain"]


@pytest.mark.parametrize("form", ["{}*(1 - roofs(x, y))", "where(roofs(x, y) > 0.5, 0, {})"])
def test_roofs_that_cut_cells_leave_the_open_ground_as_it_is(tmp_path, form):
    roofs = [shapely.box(100, 100, 900, 900), shapely.box(1500, 500, 3300, 2100)]
    data = {"data": {"roofs": write_geojson(tmp_path / "roofs.geojson", roofs)}}
    config = ponds(tmp_path, form.format(MODELS["Green–Ampt"][0]))["rectangle"]
    done = ran(config | data, NODES)
    wanted = green_ampt(1e-5 * (1 + xi_of(done) / 2), HOUR) * (12e6 - shapely.area(roofs).sum())
    assert 1e6 * nodes(done, "infiltrated").sum(axis=0) == pytest.approx(wanted, rel=2e-4)


def test_a_steady_river_loses_along_its_way():
    ends = {"left": {"inflow": 1}, "right": {"slope": 0.002}}
    bed = {"bed": "-0.002*x", "manning": 0.03, "infiltration": "1e-3*(1 + xi/2)"}
    config = channel(bed, {"depth": 0.5}, "steady", x_max=400, **ends)
    config["measure"] = {"out": {"value": "flow", "over": "right"}}
    done = ran(config, METHODS["collocation"] | {"moments.points": 4, "output.check_points": 0})
    wanted = 1 - 0.4 * (1 + xi_of(done) / 2)
    assert done.result.measure("out").field("node_values")[0] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "keys", "words"),
    [
        ("-1e-5", {}, "infiltration"),
        ("1e-5/infiltrated", {}, "infinite or no number.*max\\(infiltrated"),
        ("1e-5*(depth - 1)", {}, "negative"),
        ("1e-5*velocity", {}, "velocity"),
        ("1e-5/(1 + infiltrated)", {"scheme.method": "adaptive"}, "keeps no infiltrated"),
        ("1e-5/(1 + infiltrated)", {"time.end": "steady"}, "a steady run keeps no"),
    ],
)
def test_what_it_cannot_do_is_refused(tmp_path, rate, keys, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        ran(ponds(tmp_path, rate)["line"], METHODS["collocation"] | keys)


def test_without_it_a_variable_may_be_named_infiltrated():
    config = channel({}, {"depth": "infiltrated"}, 1) | {
        "measure": {"a": {"value": "infiltrated", "at": 1}}
    }
    config["random"] = {"infiltrated": {"distribution": "uniform", "lower": 1, "upper": 2}}
    assert ran(config, METHODS["collocation"]).summary["measures"]["a"]["mean"] == pytest.approx(
        1.5
    )
