"""[correlation], against closed forms and SciPy."""

import numpy as np
import pytest
from flows import EVERY_METHOD
from input_cases import NO_CHECKS, SAMPLED, at_rest
from problems import law, normal, samples, uniform
from scipy import stats
from support import invoke, ran

import ipm_cli
from ipm_cli.base.errors import InputError

RHO = 2 * np.sin(np.pi * 0.6 / 6)
PAIR = {"random": {"a": normal(1, 0.5), "b": normal(2, 0.3)}, "correlation": {"a": {"b": 0.6}}}
METHODS = EVERY_METHOD | {
    "multilevel": {"scheme.method": "multilevel", "scheme.standard_error": 0.002}
}


@pytest.mark.parametrize("method", METHODS)
def test_a_sum_and_a_product_of_normal_variables(method):
    joint, is_sampled = RHO * 0.15, method in ("monte_carlo", "multilevel")
    product = 0.25 * 4 + 0.09 + 4 * joint + 0.25 * 0.09 + joint**2
    for u, mean, variance in (("a + b", 3, 0.34 + 2 * joint), ("a*b", 2 + joint, product)):
        total = ran(at_rest(u, **PAIR), METHODS[method] | NO_CHECKS).summary["measures"]["total"]
        assert total["mean"] == pytest.approx(mean, rel=3e-3 if is_sampled else 1e-6)
        assert total["std"] == pytest.approx(np.sqrt(variance), rel=0.03 if is_sampled else 2e-3)


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_uniform_variables_have_their_rank_correlation_as_their_covariance(method):
    pair = {"random": {"a": uniform(0, 1), "b": uniform(0, 1)}, "correlation": {"b": {"a": -0.7}}}
    done = ran(at_rest("a*b", **pair), METHODS[method])
    assert done.mean == pytest.approx(0.25 - 0.7 / 12, rel=1e-4)
    assert 0 <= done.summary["u_min"] < done.summary["u_max"] <= 1


def test_samples_keep_every_law_and_have_the_rank_correlations():
    laws = {
        "a": (law("gumbel", location=100, scale=20), stats.gumbel_r(100, 20)),
        "b": (law("beta", alpha=2, beta=5, lower=0, upper=1), stats.beta(2, 5)),
        "c": (law("weibull", shape=1.5, scale=3), stats.weibull_min(1.5, 0, 3)),
        "d": (samples(np.arange(500)), stats.randint(0, 500)),
    }
    pairs = {"a": {"b": 0.6, "d": -0.3}, "c": {"b": 0.4}}
    config = at_rest(
        "a + b + c + d", random={n: each[0] for n, each in laws.items()}, correlation=pairs
    )
    result = ran(config, SAMPLED | NO_CHECKS | {"scheme.samples": 4096}).result
    with result.file.opened() as file:
        nodes = file["nodes"][:]
    wanted = [[1, 0.6, 0, -0.3], [0.6, 1, 0.4, 0], [0, 0.4, 1, 0], [-0.3, 0, 0, 1]]
    assert stats.spearmanr(nodes).statistic == pytest.approx(np.array(wanted), abs=0.01)
    for values, (_, theirs) in zip(nodes.T, laws.values(), strict=True):
        assert stats.kstest(values, theirs.cdf).statistic < 0.01
    assert result.field("node_values")[0] == pytest.approx(nodes.sum(axis=1))


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_evaluate_takes_the_variables_own_values(method):
    pair = {"random": {"a": law("lognormal", mean=1, std=0.3), "b": normal(2, 0.3)}}
    config = ipm_cli.load_config(at_rest("a + 2*b", **PAIR | pair), METHODS[method])
    result = ipm_cli.solve(config)
    assert result.evaluate([[0.8, 1.7], [1.3, 2.1]])[0] == pytest.approx([4.2, 5.5], rel=2e-3)
    assert result["total"].evaluate({"b": 2.2, "a": 1}) == pytest.approx(5.4, rel=2e-3)


@pytest.mark.parametrize("method", ["collocation", "monte_carlo"])
def test_a_correlated_group_has_one_sobol_index(method, tmp_path, monkeypatch):
    three = PAIR | {"random": {"a": normal(1, 0.5), "c": uniform(), "b": normal(2, 0.3)}}
    done = ran(at_rest("a + b + c", **three), METHODS[method] | NO_CHECKS)
    total, variance = done.summary["measures"]["total"], 0.34 + 2 * RHO * 0.15
    assert total["variables"] == ["a+b", "c"]
    for kind in ("sobol_first", "sobol_total"):
        assert total[kind] == pytest.approx(
            np.array([variance, 1 / 3]) / (variance + 1 / 3), abs=0.01
        )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.nc").write_bytes(done.result.file.content)
    assert "sobol_total_a+b" in invoke("export", "a.nc").output
    invoke("report", "a.nc")
    assert "a and b, correlated" in (tmp_path / "a.html").read_text(encoding="utf-8")
    invoke("plot", "a.nc", "--kind", "over-xi")


def test_a_pair_can_be_set_either_way_round():
    config = ipm_cli.load_config(at_rest("a + b", **PAIR), {"correlation.b.a": 0.2})
    assert config.correlation == {"a": {"b": 0.2}}
    assert not ipm_cli.load_config(at_rest("a + b", **PAIR), {"correlation": None}).correlation


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ({"a": {"b": 0.9, "c": 0.9, "d": 0.1}}, "together: a.b = 0.9, a.c = 0.9, and 0 for b.c"),
        ({"a": {"b": 0.8, "c": 0.8}, "c": {"b": -0.8}}, "a.b = 0.8, a.c = 0.8, b.c = -0.8"),
        ({"a": {"b": 1}}, "one variable fixes the other"),
        ({"a": {"b": 1.5}}, "correlation.a.b"),
        ({"a": {"b": 0.5}, "b": {"a": 0.4}}, "another value too"),
        ({"a": {"e": 0.5}}, r"no table \[random.e\]"),
        ({"a": {"a": 0.5}}, "no pair"),
        ({"a": 0.5}, "no pair"),
    ],
)
def test_what_no_variables_can_have_is_refused(pairs, words):
    with pytest.raises(InputError, match=words):
        ipm_cli.load_config(
            at_rest("a", random=dict.fromkeys("abcd", uniform()), correlation=pairs)
        )
