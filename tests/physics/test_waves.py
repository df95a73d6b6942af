"""The boundary `{ wave = … }` lets a wave in, and lets out what comes back."""

import numpy as np
import pytest
from flows import EVERY_METHOD, ORDERS, WATER, G, channel, nodes, xi_of
from marks import slow_if_adaptive
from planes import box, on_a_mesh
from support import ran

NODES = {"scheme.method": "collocation", "moments.points": 3, "output.check_points": 0}


def tank(folder, domain, height, end):
    """A hump runs 100 m to a wall in 32 s, and is back after as many more."""
    left = {"wave": f"{height}*(1 + xi/4)*exp(-((t - 15)/5)^2)"}
    if domain == "line":
        return channel({"bed": -1}, {"surface": 0}, end, x_max=100, cells=200, left=left)
    plane = box(WATER | {"bed": 7}, {"depth": 1}, end, (200, 2), (100, 1), left=left)
    return on_a_mesh(plane, folder) if domain == "mesh" else plane


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("height", [0.01, 0.1, -0.1])
@pytest.mark.parametrize("domain", ["line", "rectangle", "mesh"])
def test_it_enters_at_its_height_and_under_3_percent_comes_back(tmp_path, domain, height, order):
    at = [0.1] if domain == "line" else [0.1, 0.3]
    crest = {"value": "abs(depth - 1)*(t < 30)", "at": at, "in_time": "max"}
    done = ran(tank(tmp_path, domain, height, 110) | {"measure": {"crest": crest}}, NODES | order)
    wanted = abs(height) * (1 + xi_of(done) / 4)
    assert done.result.measure("crest").field("node_values")[0] == pytest.approx(wanted, rel=0.01)
    assert (np.abs(nodes(done, "depth") - 1).max(axis=0) < 0.01 * wanted).all()


@pytest.mark.parametrize("method", slow_if_adaptive(EVERY_METHOD))
def test_every_method_takes_in_the_volume_of_a_long_wave(tmp_path, method):
    done = ran(tank(tmp_path, "line", 1e-3, 35), EVERY_METHOD[method] | {"output.check_points": 0})
    wanted = np.sqrt(G) * 1e-3 * 5 * np.sqrt(np.pi)
    assert done.summary["balance"]["boundaries"]["left"] == pytest.approx(wanted, rel=2e-3)


def test_no_wave_leaves_a_current_and_a_shore_as_they_are():
    sides = {"left": {"wave": 0}, "right": {"wave": 0}}
    river = ran(channel({}, {"depth": "2 + xi", "velocity": 1.5}, 20, **sides), NODES)
    assert nodes(river, "discharge")[0] == pytest.approx(1.5 * (2 + xi_of(river)), rel=1e-12)
    shore = ran(box(WATER | {"bed": "y - 0.5"}, {"surface": "xi/9"}, 2, **sides), NODES)
    assert np.abs(shore.summary["ranges"]["discharge_x"]).max() < 1e-12
