"""Entropies that are typed as formulas, against the built-in ones and closed forms."""

import numpy as np
import pytest
from flows import channel, scalar
from support import ran, solved
from typed_cases import typed

from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.tabulated import TabulatedEntropy

BOUNDED = "(u - lower)*log(u - lower) + (upper - u)*log(upper - u)"
LOG = "-log(u - lower) - log(upper - u)"
MODIFIED = {"scheme.realizability": "modified_cfl", "scheme.gamma": 1.2, "entropy.delta_u": 0.1}


@pytest.mark.parametrize(
    ("formula", "inverse", "domain"),
    [
        (BOUNDED, lambda s: 3 + 9 / (1 + np.exp(-s)), (3, 12)),
        ("u*log(u) - u", np.exp, (0, None)),
        ("cosh(u/5)", lambda s: 5 * np.arcsinh(5 * s), (None, None)),
        ("1/(u - 1)^2 + 0*u", lambda s: 1 + np.cbrt(-2 / s), (1, None)),
    ],
)
def test_the_ansatz_is_the_inverse_of_the_slope(formula, inverse, domain):
    entropy = TabulatedEntropy.of(Formula.parse(formula), (3.0, 12.0), (3.0, 12.0))
    slopes = entropy.table.derivative(1, np.linspace(3.0001, 11.9999, 5001))
    states = (slopes - entropy.multiplier_offset) / entropy.multiplier_scale
    assert entropy.values(states) == pytest.approx(inverse(slopes), abs=1e-8 * (12 - 3))
    for found, end in zip(entropy.domain, domain, strict=True):
        assert abs(found) > 1e3 if end is None else found == pytest.approx(end, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "kind", "keys"),
    [
        (BOUNDED, "bounded_barrier", {}),
        (BOUNDED, "bounded_barrier", {"scheme.order": 2, "moments.elements": 2}),
        (BOUNDED, "bounded_barrier", MODIFIED),
        (BOUNDED, "bounded_barrier", MODIFIED | {"scheme.order": 2}),
        (LOG, "log_barrier", {"entropy.delta_u": 0.5}),
        ("u^2/2", "quadratic", {}),
    ],
)
def test_a_typed_entropy_is_the_built_in_one(formula, kind, keys):
    keys = keys | {"optimizer.tau": 1e-10, "domain.cells": 60}
    own = solved(overrides=keys | {"entropy.kind": "custom", "entropy.formula": formula})
    theirs = solved(overrides=keys | {"entropy.kind": kind})
    assert own.outcome.steps == theirs.outcome.steps
    assert own.nodes == pytest.approx(theirs.nodes, abs=2e-4)
    assert own.mean == pytest.approx(theirs.mean, abs=2e-6)
    if kind == "bounded_barrier":
        lower, upper = own.outcome.problem.bounds
        assert lower <= own.outcome.extremes[0] <= own.outcome.extremes[1] <= upper
    else:  # the stored multipliers are the paper's
        assert own.result.states() == pytest.approx(theirs.result.states(), abs=1e-4)


def test_algorithm_1_loses_realizability_as_with_the_built_in_barrier():
    keys = {"entropy.delta_u": 1e-3, "optimizer.tau": 1e-2}
    own = solved("table1", keys | {"entropy.kind": "custom", "entropy.formula": LOG})
    assert own.outcome.status == solved("table1", keys).outcome.status == "realizability_lost"


def test_only_its_own_barrier_confines_the_ansatz():
    done = solved(overrides={"entropy": {"formula": "u*log(u) - u"}})
    assert 0 < done.outcome.extremes[0] < 3 < 12 < done.outcome.extremes[1]
    assert not done.outcome.problem.method.keeps_bounds
    assert done.mean.sum() == pytest.approx(solved().mean.sum(), rel=1e-6)


@pytest.mark.parametrize(("formula", "kind"), [(BOUNDED, "bounded_barrier"), ("u^2", "quadratic")])
def test_a_scalar_with_a_source(formula, kind):
    config = scalar({"kind": "burgers", "source": "-u"}, "2 + (x < 0.4 + 0.1*xi)", 0.1, cells=40)
    own, theirs = (ran(config, {"entropy": e}) for e in ({"formula": formula}, {"kind": kind}))
    assert own.nodes == pytest.approx(theirs.nodes, abs=2e-4)


@pytest.mark.slow
def test_the_built_in_gas_takes_a_typed_entropy():
    jump = "x < 0.5 + 0.05*xi"
    initial = {"density": f"where({jump}, 1e3, 125)", "pressure": f"where({jump}, 1e8, 1e7)"}
    config = typed({"kind": "euler"}, initial, 5e-4, entropy="-density*log(pressure/density^gamma)")
    theirs, harten = {"entropy": {}}, {"entropy.formula": "-density*(pressure/density^1.4)^0.2"}
    own, built_in, other = (ran(config, keys).nodes for keys in ({}, theirs, harten))
    assert own == pytest.approx(built_in, rel=1e-7)
    assert 0.01 < np.abs(other - built_in).max() < 30


@pytest.mark.slow
def test_a_lake_stays_at_rest_under_a_typed_entropy():
    config = channel({"bed": "(0.5 + 0.2*sin(3*xi))*exp(-(x - 5)^2)"}, {"surface": 1}, 2, x_max=10)
    formula = "depth*speed^2/2 + gravity*depth*(depth/2 + bed)"
    done = ran(config, {"entropy.formula": formula, "moments": {"degree": 1, "points": 8}})
    assert done.result.of("surface").field("node_values") == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("-u^2", "not strictly convex at u = 3.0"),
        ("(u - 7)^3", "not strictly convex"),
        ("abs(u - 7)", "not strictly convex"),
        ("-log(u - 5)", "no value or slope at u = 3"),
        (LOG, "the entropy is infinite"),
        ("u^2*(2 + xi)", 'no variable "xi"'),
    ],
)
def test_a_bad_entropy_is_refused_with_its_place(formula, words):
    with pytest.raises(InputError, match=words):
        solved(overrides={"entropy": {"formula": formula}})
