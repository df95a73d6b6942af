"""Elements in ξ."""

import numpy as np
import pytest
from flows import channel, nodes, scalar, tube
from planes import box
from problems import uniform
from scipy import stats
from support import ran, solved

import ipm_cli
from ipm_cli.base.errors import InputError

BLAST = tube((1, 0, 1000), (1, 0, 0.01), 0.012, cells=200) | {
    "equation": {"kind": "euler", "numerical_flux": "rusanov"},
    "output": {"errors": False},
}
METHODS = [{}, {"entropy.kind": "quadratic"}, {"scheme.method": "collocation"}]
STILL = {"kind": "advection", "velocity": 0}


def distance(run, other, name):
    return np.abs(run.result.field(name) - other.result.field(name)).mean()


@pytest.mark.usefixtures("no_grid_check")
def test_elements_mend_the_blast_and_are_the_default():
    fine = ran(BLAST, {"scheme.method": "collocation", "moments.points": 200})
    whole = ran(BLAST, {"moments.degree": 4, "moments.points": 20})
    parted = ran(BLAST, {"moments.degree": 2, "moments.elements": 8})
    unasked = ran(BLAST)
    assert len(parted.result.header.rule) == 48
    assert distance(whole, fine, "std") > 0.2
    assert max(distance(parted, fine, "std"), distance(unasked, fine, "std")) < 0.012
    assert "moments.elements" in whole.summary["warnings"][0]
    assert not unasked.summary["warnings"]


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("name", ["scalar", "water", "plane"])
def test_each_element_is_the_method_on_its_own_part_of_the_law(name, method):
    hump = "1 + (0.3 + 0.2*xi)*exp(-9*(x - 0.5 - xi/5)^2)"
    config = {
        "scalar": scalar({"kind": "burgers"}, hump, 0.1, cells=20)
        | {"entropy": {"lower": 0, "upper": 2}},
        "water": channel({"bed": "sin(x + 3*xi)/9"}, {"surface": hump}, 0.1, cells=20, x_max=2),
        "plane": box(
            {"kind": "euler", "gamma": "1.4 + xi/9"},
            {"density": 1, "pressure": f"{hump} + y"},
            0.1,
            (6, 5),
        ),
    }[name]
    end = config["time"]["end"]
    settings = method | {
        "moments.degree": 2,
        "moments.points": 5,
        "output.times": np.linspace(0, end, 21),
    }
    whole = ran(config, settings | {"moments.elements": 2})
    for part, law in ((slice(0, 5), uniform(-1, 0)), (slice(5, 10), uniform(0, 1))):
        alone = ran(config | {"random": {"xi": law}}, settings)
        np.testing.assert_allclose(whole.nodes[:, part], alone.nodes, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_shock_gains_from_elements_and_keeps_its_bounds(order):
    settings = {"moments.degree": 2, "moments.points": 6, "scheme.order": order, "domain.cells": 40}
    one, six = (solved(overrides=settings | {"moments.elements": n}, errors=True) for n in (1, 6))
    assert six.summary["xi_error"] < one.summary["xi_error"] / 10
    fine = solved(overrides=settings | {"scheme.method": "collocation", "moments.points": 200})
    assert distance(six, fine, "std") < distance(one, fine, "std") / 10
    assert 3 <= six.summary["u_min"] < six.summary["u_max"] <= 12
    assert six.summary["newton_iterations"] > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ({"distribution": "normal", "mean": 1, "std": 2}, stats.norm(1, 2)),
        (
            {"distribution": "lognormal", "mean": np.exp(0.5), "std": stats.lognorm(1).std()},
            stats.lognorm(1),
        ),
        ({"distribution": "beta", "alpha": 2, "beta": 5, "lower": 0, "upper": 1}, stats.beta(2, 5)),
        (
            {"distribution": "triangular", "lower": 0, "mode": 1, "upper": 3},
            stats.triang(1 / 3, 0, 3),
        ),
        ({"distribution": "gumbel", "location": 0, "scale": 1}, stats.gumbel_r()),
        ({"distribution": "samples", "values": np.linspace(0, 1, 1001) ** 2}, stats.beta(0.5, 1)),
    ],
)
def test_statistics_follow_for_every_kind_of_law(law, exact, method):
    levels = [0.1, 0.5, 0.9]
    settings = {"moments": {"elements": 8, "degree": 4, "points": 6}, "output.quantiles": levels}
    run = ran(scalar(STILL, "k", 1, cells=1) | {"random": {"k": law}}, settings | method)
    weights = run.result.header.rule.weights.reshape(8, 6).sum(axis=1)
    np.testing.assert_allclose(weights, 1 / 8, rtol=0.01)
    assert (run.mean[0], run.std[0]) == pytest.approx((exact.mean(), exact.std()), rel=3e-3)
    np.testing.assert_allclose(
        run.result.field("quantiles")[0], exact.ppf(levels), atol=0.01 * exact.std()
    )


@pytest.mark.parametrize("method", METHODS)
def test_degree_points_and_elements_may_differ_by_variable(method):
    config = scalar(STILL, "(a > 0) + b", 1, cells=2) | {"random": {"a": uniform(), "b": uniform()}}
    settings = {
        "moments": {"elements": [4, 1], "degree": [0, 3], "points": [2, 5]},
        "entropy.delta_u": 50,
    }
    result = ran(config, settings | method).result
    assert [len(axis.z) for axis in result.header.rule.axes] == [8, 5]
    np.testing.assert_allclose(result.field("sobol_first"), [[3 / 7, 4 / 7]] * 2, atol=1e-6)
    found = ipm_cli.solve(ipm_cli.load_config(config, settings | method)).evaluate([0.7, 0.3])
    np.testing.assert_allclose(found, 1.3, atol=1e-5)


def test_a_list_of_degrees_needs_no_elements():
    config = scalar(STILL, "a + b^3", 1, cells=1) | {"random": {"a": uniform(), "b": uniform()}}
    run = ran(config, {"moments.degree": [1, 3], "entropy.kind": "quadratic"})
    assert run.result.header.basis.degrees == [1, 3]
    assert run.std[0] ** 2 == pytest.approx(1 / 3 + 1 / 7)


def test_a_lake_over_an_uncertain_bed_stays_at_rest():
    run = ran(channel({"bed": "(0.9 + 0.4*xi)*sin(x + xi)^2"}, {"surface": 1}, 3))
    assert "elements" in run.outcome.problem.method.title
    assert np.abs(nodes(run, "discharge")).max() < 1e-13


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"moments.elements": [2, 2]}, "one for each of: xi"),
        ({"moments.elements": 0}, "too small"),
        (
            {"moments.elements": 2, "moments.quadrature": "clenshaw_curtis"},
            "share their outer nodes",
        ),
        ({"moments.elements": 2, "scheme.realizability": "none"}, "Algorithm 2"),
        ({"moments.elements": 2, "moments.points": 3}, "at least 5 nodes"),
    ],
)
def test_what_elements_cannot_do_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        solved(overrides=overrides)
