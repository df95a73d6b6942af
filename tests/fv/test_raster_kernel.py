"""The raster kernel against the general one, and skipped dry ground against a full sweep."""

import numpy as np
import pytest
from plane_cases import CERTAIN, GAS, WATER
from planes import box, on_a_mesh, write_raster
from support import ran

from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.solver.system import schemes, stepper

NODES = {"scheme.method": "collocation", "moments.points": 10, "output.check_points": 0}
IPM = {"moments.degree": 2, "moments.points": 6, "output.check_points": 0}
SAVED = {"output.quantities": ["depth", "discharge_x", "discharge_y", "froude"]}


def town(folder):
    """A flood between houses, some one pixel wide, with an inlet, an outlet and a shower."""
    y, x = np.mgrid[:37, :53]
    ground = -0.02 * x + 0.2 * np.sin(x / 3) * np.cos(y / 4)
    ground[np.random.default_rng(2).random(ground.shape) < 0.06] = np.nan
    ground[14:19, 30:34] = np.nan
    water = {"bed": "g(x, y)", "manning": "0.03 + xi/100", "rain": "1e-3*(x > 40)*(y < 9)*(t > 2)"}
    rules = {"boundary": "wall", "left": {"inflow": "9 + xi"}, "right": "outflow"}
    return box(WATER | water, {"depth": "((x - 20)^2 + (y - 18)^2 < 25)*(2 + xi/3)"}, 4) | {
        "data": {"g": {"file": write_raster(folder / "g.asc", ground)}},
        "domain": {"raster": "g"} | rules,
    }


def blast(_):
    hot = "1 + (30 + 5*xi)*((x - 0.9)^2 + (y - 0.15)^2 < 0.01)"
    ends = {"boundary": "periodic", "bottom": "wall", "top": "outflow"}
    return box(
        GAS, {"density": 1, "pressure": hot, "velocity_x": 1}, 0.06, (35, 19), (1, 0.4), **ends
    )


def assert_same(a, b, tolerance):
    assert a.outcome.status == b.outcome.status == "ok"
    assert a.outcome.steps == b.outcome.steps
    for name in a.result.quantities:
        values = (run.result.of(name).field("node_values") for run in (a, b))
        np.testing.assert_allclose(*values, rtol=tolerance, atol=tolerance)
        np.testing.assert_allclose(*(run.summary["ranges"][name] for run in (a, b)), atol=tolerance)
    flows = (list(run.summary["balance"]["boundaries"].values()) for run in (a, b))
    np.testing.assert_allclose(*flows, atol=tolerance)
    assert max(abs(run.summary["mass_drift"]) for run in (a, b)) < 1e-9


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("keys", [NODES, CERTAIN], ids=["nodes", "one member"])
@pytest.mark.parametrize("case", [town, blast])
def test_it_gives_what_the_general_kernel_does(case, keys, order, tmp_path, monkeypatch):
    tables, keys = case(tmp_path), keys | {"scheme.order": order}
    found = ran(tables, keys)
    monkeypatch.setattr(stepper, "scheme_for", lambda *_: schemes.ByFaces)
    assert_same(found, ran(tables, keys), 1e-7)


@pytest.mark.parametrize(
    "keys", [NODES, IPM | {"scheme.order": 2}, CERTAIN], ids=["nodes", "ipm", "one"]
)
@pytest.mark.parametrize("grid", ["rectangle", "mesh"])
def test_skipping_dry_ground_changes_no_bit(grid, keys, tmp_path, monkeypatch):
    water = {
        "bed": "abs(y - 30)/10 - x/50",
        "manning": 0.03,
        "rain": "0.01*(x > 90)*(y > 55)*(t > 3)",
    }
    tables = box(
        WATER | water, {"depth": "(x < 9)*(abs(y - 30) < 5)*(2 + xi/2)"}, 6, (100, 64), (100, 64)
    )
    tables = on_a_mesh(tables, tmp_path) if grid == "mesh" else tables
    tables["measure"] = {
        "peak": {"value": "surface", "in_time": "max"},
        "arrival": {"value": "depth > 0.1", "in_time": "first"},
        "duration": {"value": "depth > 0.1", "in_time": "integral"},
        "volume": {"value": "depth", "over": "domain", "in_time": "series"},
        "far": {"value": "surface", "at": [60, 3], "in_time": "integral"},
    }
    monkeypatch.setattr("ipm_cli.solver.measures.observer._BATCH_VALUES", 1)
    awake, wake = [], schemes.InThePlane.wake
    monkeypatch.setattr(
        schemes.InThePlane, "wake", lambda s, *a: (wake(s, *a), awake.append(len(s.cells)))
    )
    found = ran(tables, keys | SAVED)
    assert awake[0] < awake[-1] < found.result.model.grid.cells * 0.6
    monkeypatch.setattr(SystemProblem, "skips_dry_ground", False)
    plain = ran(tables, keys | SAVED)
    assert_same(found, plain, 0)
    assert found.summary["balance"] == plain.summary["balance"]
    for name in tables["measure"]:
        values = (run.result.measure(name).field("node_values") for run in (found, plain))
        np.testing.assert_array_equal(*values)


@pytest.mark.parametrize("seed", range(24))
def test_it_does_so_on_small_and_thin_rectangles_too(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    bump = "1 + (x + 2*y > 1.3)*(1 + xi/4) + x*y"
    water = WATER | {"bed": "sin(7*x + 3*y)", "manning": 0.03}, {"surface": f"{bump} - 1.5"}
    equation, initial = water if seed % 2 else (GAS, {"density": bump, "pressure": bump})
    rules = {"boundary": "periodic"}
    for pair in (("left", "right"), ("bottom", "top")):
        kinds = [("wall", "outflow", initial)[k] for k in rng.integers(3, size=2)]
        rules |= dict(zip(pair, kinds, strict=True)) if rng.random() < 0.6 else {}
    cells = rng.choice([1, 2, 3, 6, 9, 22, 35], 2).tolist()
    tables = box(equation, initial | {"velocity_y": 0.3}, 0.05, cells, **rules)
    keys = (NODES, CERTAIN)[seed // 2 % 2] | {"scheme.order": 1 + seed // 4 % 2}
    found = ran(tables, keys)
    monkeypatch.setattr(stepper, "scheme_for", lambda *_: schemes.ByFaces)
    assert_same(found, ran(tables, keys), 1e-8)
