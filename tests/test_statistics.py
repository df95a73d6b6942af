"""Quantiles, exceedance, Sobol indices, snapshots and export, against closed forms."""

import csv

import numpy as np
import pytest
from problems import (
    BURGERS,
    METHODS,
    STILL,
    advection,
    expression,
    jump,
    normal,
    problem_of,
    samples,
    solution,
    uniform,
)
from scipy import stats

from ipm_cli.errors import InputError
from ipm_cli.results.export import export_snapshot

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
    ("random", "u", "law"),
    [
        ({"xi": uniform(2, 5)}, "xi", stats.uniform(2, 3)),
        ({"xi": normal(3, 0.5)}, "xi", stats.norm(3, 0.5)),
        ({"xi": {"distribution": "gamma", "shape": 9, "scale": 0.3}}, "xi", stats.gamma(9, 0, 0.3)),
        (TWO, "3 + a + b", stats.triang(0.5, 1, 4)),
        ({name: normal(1, 0.25) for name in "abcd"}, "a + b + c + d", stats.norm(4, 0.5)),
    ],
)
def test_quantiles_and_exceedance_are_those_of_the_law(random, u, law, method):
    keys = METHODS[method] | POLYNOMIAL | {"scheme.samples": 32768}
    keys |= {"output.quantiles": LEVELS, "output.thresholds": [-1.0, 2.5, 4.0, 99.0]}
    quantiles, exceedance = statistics(u, keys, "quantiles", "exceedance", **random)
    assert law.cdf(quantiles) == pytest.approx(LEVELS, abs=4e-3)
    assert exceedance == pytest.approx(law.sf([-1, 2.5, 4, 99]), abs=4e-3)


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
    export_snapshot(result, result.snapshot_at(0.25), tmp_path / "table.csv")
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
