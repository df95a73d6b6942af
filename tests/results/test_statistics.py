"""Quantiles, exceedance, Sobol indices, snapshots and export, against closed forms."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    BURGERS,
    METHODS,
    STILL,
    advection,
    expression,
    jump,
    law,
    normal,
    problem_of,
    samples,
    solution,
    uniform,
)
from scipy import stats
from support import solved

from ipm_cli.base.errors import InputError
from ipm_cli.results import distribution
from ipm_cli.results.export.formats import export_result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEVELS = [0.05, 0.5, 0.95]
TWO = {"a": uniform(), "b": uniform()}
# Wide bounds make the entropy ansatz nearly a polynomial, which these data are.
POLYNOMIAL = {"entropy.delta_u": 100.0}


def statistics(u, keys, *names, **random):
    run = solution(STILL, expression(u), keys, cells=1, **random)
    return [run.result.field(name)[0] for name in names]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("random", "u", "reference"),
    [
        ({"xi": uniform(2, 5)}, "xi", stats.uniform(2, 3)),
        ({"xi": normal(3, 0.5)}, "xi", stats.norm(3, 0.5)),
        ({"xi": {"distribution": "gamma", "shape": 9, "scale": 0.3}}, "xi", stats.gamma(9, 0, 0.3)),
        (TWO, "3 + a + b", stats.triang(0.5, 1, 4)),
        ({name: normal(1, 0.25) for name in "abcd"}, "a + b + c + d", stats.norm(4, 0.5)),
    ],
)
def test_quantiles_and_exceedance_are_those_of_the_law(random, u, reference, method):
    keys = METHODS[method] | POLYNOMIAL | {"scheme.samples": 32768}
    keys |= {"output.quantiles": LEVELS, "output.thresholds": [-1.0, 2.5, 4.0, 99.0]}
    quantiles, exceedance = statistics(u, keys, "quantiles", "exceedance", **random)
    assert reference.cdf(quantiles) == pytest.approx(LEVELS, abs=4e-3)
    assert exceedance == pytest.approx(reference.sf([-1, 2.5, 4, 99]), abs=4e-3)


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_of_samples_are_measured_values(method):
    keys = METHODS[method] | {"output.quantiles": LEVELS, "moments.degree": 3}
    (quantiles,) = statistics("xi", keys, "quantiles", xi=samples([1, 2, 2, 2, 4, 9]))
    assert quantiles == pytest.approx([1, 2, 9], abs=1e-6)


def test_a_rare_quantile_gets_enough_points():
    keys = POLYNOMIAL | {"output.quantiles": [0.9999]}
    assert statistics("xi", keys, "quantiles", xi=normal())[0] == pytest.approx(3.719, abs=2e-3)


@pytest.mark.parametrize("method", ["ipm", "collocation", "monte_carlo"])
def test_a_rare_high_state_leaves_the_band_within_the_bounds(method):
    keys = METHODS[method] | {"output.quantiles": [0.05, 0.95], "output.thresholds": [6.5]}
    mean, std, quantiles, exceedance = statistics(
        "where(xi > 0.8, 12, 1)", keys, "mean", "std", "quantiles", "exceedance"
    )
    assert mean - std < 1 <= quantiles[0] < quantiles[1] <= 12
    assert quantiles == pytest.approx([1, 12], abs=1e-6)
    assert exceedance == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_state_does_not_exceed_itself(method):
    keys = METHODS[method] | {"output.thresholds": [0.0, 0.7, 1.0], "domain.left": 1.0}
    run = solution(STILL, jump(0.7, 0), keys, cells=2)
    assert run.result.field("exceedance").tolist() == [[1, 0, 0], [0, 0, 0]]


LAWS = [
    uniform(),
    normal(),
    law("beta", alpha=0.5, beta=9, lower=-1, upper=3),
    law("gumbel", location=0, scale=0.5),
    law("discrete", values=[-1, 0.3, 2], probabilities=[0.5, 0.49, 0.01]),
    samples(np.random.default_rng(0).normal(size=300)),
]
SHAPES = ["{v} > {c}", "exp(3*{v})", "abs({v} - {c}) < 0.1", "max({v} - {c}, 0)", "sin(9*{v})^2"]


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.sampled_from(LAWS), st.sampled_from(SHAPES)), min_size=1, max_size=2),
    st.floats(-1, 2.5),
    st.sampled_from(["ipm", "collocation", "monte_carlo"]),
    st.integers(0, 6),
    st.sampled_from([None, 7, 20]),
)
def test_statistics_never_contradict_each_other(parts, place, method, degree, points):
    random = {name: table for name, (table, _) in zip("ab", parts, strict=False)}
    u = " + ".join(
        f"({s.format(v=v, c=f'({place} + x)')})" for v, (_, s) in zip("ab", parts, strict=False)
    )
    levels, c = (
        np.array([0.001, 0.01, 0.3, 0.5, 0.9, 0.99, 0.999]),
        np.array([1e-3, 0.1, 0.5, 0.9, 1.5, 30]),
    )
    keys = {"output": {"quantiles": levels, "thresholds": c, "check_points": 0}}
    keys |= {"moments.degree": degree, "moments.points": points} | METHODS[method]
    run = solution(STILL, expression(u), keys, cells=6, **random)
    mean, std, slack = run.mean[:, None], run.std[:, None], 1e-6
    quantiles, exceedance = run.result.field("quantiles"), run.result.field("exceedance")
    assert (run.nodes.min(axis=1) <= quantiles.T + slack).all()
    assert (run.nodes.max(axis=1) + slack >= quantiles.T).all()
    assert np.diff(quantiles).min() >= 0 >= np.diff(exceedance).max()
    assert (exceedance * c <= mean + slack).all()  # Markov
    assert (quantiles * (1 - levels) <= mean + slack).all()
    beyond = np.where(c > mean, exceedance, 1 - exceedance)
    assert (beyond * (c - mean) ** 2 <= std**2 * (1 + slack) + slack).all()  # Chebyshev
    for level, quantile in zip(levels, quantiles.T[..., None], strict=True):
        assert (exceedance[quantile < c] <= 1 - level + 2e-3).all()
        assert (exceedance[quantile > 1.001 * c] >= 1 - level - 2e-3).all()


@pytest.mark.parametrize(("degree", "most"), [(24, 0.27), (12, 0.3)])  # 12 warns of its error
def test_ahead_of_a_flood_front_no_quantile_leaps_to_the_far_bound(degree, most):
    keys = {"moments.degree": degree, "output": {"quantiles": [0.99], "thresholds": [0.9]}}
    run = solved("water_flood", keys)
    ahead = run.result.x > 240
    # The front that gets this far is √(M/(1 + M)) = 0.26 high.
    assert run.result.field("quantiles")[ahead].max() < most
    assert (0.9 * run.result.field("exceedance")[:, 0] <= run.mean + 1e-12).all()


@pytest.mark.parametrize(("level", "remedy"), [(-1, "between 0 and 1"), (95, "0.95")])
def test_a_level_that_is_no_probability_is_refused(level, remedy):
    with pytest.raises(InputError, match=f"output.quantiles.*{remedy}"):
        problem_of(STILL, jump(1, 0), {"output.quantiles": [level]})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("random", "u", "first", "total"),
    [
        (TWO, "0.2*a + 0.1*b", [0.8, 0.2], [0.8, 0.2]),
        (TWO, "a + a*b", [0.75, 0], [1, 0.25]),
        ({"a": normal(0, 2), "b": samples(range(-2, 3))}, "a + b", [2 / 3, 1 / 3], [2 / 3, 1 / 3]),
        (TWO | {"c": normal()}, "a + b*c", [0.5, 0, 0], [0.5, 0.5, 0.5]),
        (
            {name: uniform() for name in "abcde"},
            "2*a + b + 3*c*d",
            [1 / 2, 1 / 8, 0, 0, 0],
            [1 / 2, 1 / 8, 3 / 8, 3 / 8, 0],
        ),
    ],
)
def test_sobol_indices(random, u, first, total, method):
    keys = METHODS[method] | POLYNOMIAL | {"moments.degree": 2}
    found = statistics(u, keys, "sobol_first", "sobol_total", **random)
    tolerance = 0.01 if method == "monte_carlo" else 1e-4
    assert np.array(found) == pytest.approx(np.array([first, total]), abs=tolerance)


@pytest.mark.parametrize("method", ["ipm", "collocation", "monte_carlo"])
def test_sobol_indices_of_a_shock(method):
    """u = 1 where a + b > 0: E[u|a] is linear, with a third of the variance."""
    keys = METHODS[method] | {"moments.points": 40, "entropy.delta_u": 0.0}
    first, total = statistics("a + b > 1e-9", keys, "sobol_first", "sobol_total", **TWO)
    assert first == pytest.approx([1 / 3, 1 / 3], abs=0.02)
    assert total == pytest.approx([2 / 3, 2 / 3], abs=0.02)


def sobols_g(*a):
    names, parts = "abcdefgh"[: len(a)], 1 / 3 / (1 + np.array(a)) ** 2
    u = "*".join(f"(abs(4*{name} - 2) + {c})/(1 + {c})" for name, c in zip(names, a, strict=True))
    whole = np.prod(1 + parts)
    indices = np.array([parts, parts / (1 + parts) * whole]) / (whole - 1)
    return dict.fromkeys(names, uniform(0, 1)), u, indices


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("random", "u", "exact"),
    [
        (
            dict.fromkeys("abc", uniform(-np.pi, np.pi)),
            "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)",
            np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]),
        ),
        sobols_g(0, 1, 4.5, 9, 99, 99, 99, 99),
        sobols_g(0, 0.5, 3, 9),
    ],
)
def test_monte_carlos_sobol_indices_and_their_intervals(random, u, exact, seed):
    names = [f"sobol_{kind}{end}" for end in ("", "_low", "_high") for kind in ("first", "total")]
    keys = METHODS["monte_carlo"] | {"scheme.seed": seed}
    found, low, high = np.reshape(statistics(u, keys, *names, **random), (3, 2, -1))
    assert found == pytest.approx(exact, abs=0.03)
    assert ((low <= exact + 1e-4) & (exact - 1e-4 <= high) & (high - low < 0.15)).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("left", ["2", "2 + b"])
def test_a_variable_in_no_formula_has_indices_of_exactly_zero(left, method):
    random = {"y": uniform(), "a": uniform(), "z": normal(), "b": uniform()}
    keys = METHODS[method] | {"moments.degree": 2}
    run = solution(BURGERS, jump(left, 0, at="a/5"), keys, cells=10, end=0.3, **random)
    for name in ("sobol_first", "sobol_total"):
        indices = run.result.field(name)[run.std > 0.01]
        assert (indices[:, [0, 2]] == 0).all()
        assert indices[:, 1].max() > 0.05


def test_without_sobol_indices_the_same_samples_need_no_further_solves():
    keys = METHODS["monte_carlo"] | {"scheme.samples": 64}
    both = [
        solution(
            BURGERS,
            jump("3 + a/4", 0, at="b/5"),
            keys | {"output.sobol": wanted},
            a=normal(),
            b=uniform(),
        )
        for wanted in (True, False)
    ]
    assert [len(run.outcome.problem.points) for run in both] == [6 * 64, 64]
    assert ["sobol_first" in run.result.names for run in both] == [True, False]
    assert (both[0].nodes == both[1].nodes).all()


@pytest.mark.parametrize("method", METHODS)
def test_cells_without_variance_have_no_indices(method):
    run = solution(
        advection(1.0), expression("a + 2*b"), METHODS[method] | {"domain.left": 0.5}, **TWO
    )
    for name in ("sobol_first", "sobol_total"):
        indices = run.result.field(name)
        assert np.isnan(indices[:10]).all()
        assert indices[10:] == pytest.approx(np.tile([0.2, 0.8], (30, 1)), abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1, 2])
def test_a_snapshot_is_the_end_of_a_shorter_run(order, method):
    keys = METHODS[method] | {"scheme.order": order, "scheme.samples": 32}
    data, times = jump("2 + xi/2", 1), [0.123, 1 / 3]
    whole = solution(BURGERS, data, keys | {"output.times": times}).result
    assert whole.times.tolist() == [0, *times, 0.5]
    assert (whole.field("mean", 1) == solution(BURGERS, data, keys, end=0.123).mean).all()


def test_export_holds_every_statistic_in_full(tmp_path):
    keys = {"output": {"quantiles": [0.05, 0.95], "thresholds": [1.5], "times": [0.25]}}
    result = solution(BURGERS, jump("2 + a/2", 1, at="b/9"), keys, cells=20, **TWO).result
    export_result(result, result.snapshot_at(0.25), tmp_path / "table.csv")
    header, *rows = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert ",".join(header) == (
        "x,mean,std,quantile_0.05,quantile_0.95,exceedance_1.5,"
        "sobol_first_a,sobol_first_b,sobol_total_a,sobol_total_b"
    )
    names = ["mean", "std", "quantiles", "exceedance", "sobol_first", "sobol_total"]
    expected = np.column_stack([result.x, *(result.field(name, 1) for name in names)])
    np.testing.assert_array_equal([[float(v or "nan") for v in row] for row in rows], expected)
    assert rows[-1][-1] == ""
    with pytest.raises(InputError, match=r"--time = 0.3.*0, 0.25, 0.5"):
        result.snapshot_at(0.3)


@pytest.mark.parametrize("steps", [False, True])
def test_quantiles_of_equally_likely_values_are_numpys(steps):
    random, levels = np.random.default_rng(0), [1e-5, 0.05, 0.5, 0.77, 0.99999]
    values = random.lognormal(0, 3, (4, 1000))
    values[1, :600], values[2], values[3] = 0, 7, values[3].round()
    expected = np.quantile(values, levels, axis=1, method="inverted_cdf" if steps else "hazen")
    found = distribution.quantiles(values, np.full(1000, 1e-3), levels, steps)
    np.testing.assert_allclose(found, expected.T, rtol=1e-9)
