"""Tables of [data.NAME], called from formulas."""

import numpy as np
import pytest
from flows import channel, nodes, scalar, xi_of
from support import ran

from ipm_cli.base.errors import InputError
from ipm_cli.config import load_config, parse_config


@pytest.fixture
def table(tmp_path):
    def write(text, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(text)
        return {"file": str(path), **keys}

    return write


def test_a_hydrograph_brings_its_volume_and_its_end_is_noted(table):
    flood = table("gauge,t,q\nA,0,0\nA,1,0\nA,1.001,40\nA,1.003,0.1\n", columns=["t", "q"])
    config = channel({}, {"depth": 1}, 2, left={"inflow": "(1 + xi/4)*flood(t)"})
    found = ran(config | {"data": {"flood": flood}})
    assert found.mean.sum() * 0.2 == pytest.approx(10 + 0.02 + 0.0401 + 0.0997, rel=1e-12)
    assert any("data.flood" in note and "1.003" in note for note in found.outcome.notes)


def test_a_surveyed_bed_is_averaged_over_the_cells(table):
    survey = table("x;z\n10;0\n5,1;0\n5,05;2\n5;0\n0;0\n")
    config = channel({"bed": "(1 + xi/2)*survey(x)"}, {"surface": 3}, 1)
    found = ran(config | {"data": {"survey": survey}})
    assert 0.2 * (3 - nodes(found, "depth")).sum(axis=0) == pytest.approx(0.1 + xi_of(found) / 20)
    assert not any("data.survey" in note for note in found.outcome.notes)


def test_a_measured_flux_is_the_formula_that_it_tabulates(table):
    def solve(flux):
        config = scalar({"kind": "custom", "flux": flux}, "0.5 + 0.4*sin(2*pi*x + xi)", 0.3)
        return ran(config | {"data": {"flow": table("u,f\n0,0\n0.25,0.25\n1,0\n")}}).mean

    assert solve("flow(u)") == pytest.approx(solve("min(u, (1 - u)/3)"), abs=1e-6)


def test_a_stored_config_needs_no_file(table):
    data = {"level": table("0,1\n10,2\n")}
    config = load_config(channel({}, {"depth": "level(x)"}, 1) | {"data": data})
    assert np.array_equal(parse_config(config.to_toml()).data["level"].values, [1, 2])


@pytest.mark.parametrize(
    ("text", "keys", "formula", "words"),
    [
        ("x,h\n0,1\n9,2\n4,1\n", {}, "level(x)", "line 4"),
        ("x,h\n0,1\n9,\n", {}, "level(x)", "line 3"),
        ("x,h\n0,1\n9,2\n", {"columns": ["x", "z"]}, "level(x)", "z"),
        ("x,h\n0,1\n9,2\n", {}, "levl(x)", 'mean "level"'),
        ("x,h\n0,1\n9,2\n", {}, "level", r"level\("),
        ("x,h\n0,1\n9,2\n", {}, "level(x, x)", "argument"),
    ],
)
def test_a_bad_table_or_call_is_named(table, text, keys, formula, words):
    with pytest.raises(InputError, match=words):
        load_config(channel({}, {"depth": formula}, 1) | {"data": {"level": table(text, **keys)}})


def test_a_table_with_an_uncertain_factor_has_its_exact_averages():
    data = {"data": {"hill": {"arguments": [0, 0.3, 1], "values": [0, 3, 0]}}}
    config = scalar({"kind": "burgers"}, "xi - hill(x)/(2 + xi)", 1e-3, cells=2) | data
    found = ran(config, {"scheme.method": "collocation", "moments.points": 3})
    xi, hill = found.result.header.rule.points.T, np.array([[1.5 - 15 / 28], [15 / 28]]) * 2
    np.testing.assert_allclose(found.result.states(0), xi - hill / (2 + xi), atol=1e-11)
