"""Collocation and Monte Carlo, and u(ξ) from the result of every method."""

import numpy as np
import pytest
from problems import (
    BURGERS,
    METHODS,
    ONE_NODE,
    STILL,
    advection,
    expression,
    jump,
    l1,
    normal,
    samples,
    solution,
    tables,
    uniform,
)
from support import config_of

import ipm_cli
from ipm_cli.base.errors import InputError
from ipm_cli.results.result import Result

WAVE = expression("2 + sin(pi*x + xi/4)")
PERIODIC = {"domain.boundary": "periodic"}


@pytest.mark.parametrize("method", ["collocation", "monte_carlo"])
@pytest.mark.parametrize("order", [1, 2, 5])
def test_each_node_is_a_deterministic_run(order, method):
    keys = {"scheme.order": order, "entropy": {"lower": 0.0, "upper": 3.0}}
    sizes = {"scheme.samples": 3, "moments.points": 3}
    run = solution(BURGERS, jump("2 + xi", 0), keys | METHODS[method] | sizes, cells=16)
    for values, xi in zip(run.nodes.T, run.outcome.problem.xi["xi"], strict=True):
        alone = solution(BURGERS, jump(2 + float(xi), 0), keys | ONE_NODE, cells=16)
        assert values == pytest.approx(alone.mean, abs=1e-13)
    weights = run.outcome.problem.rule.weights
    assert run.mean == pytest.approx(run.nodes @ weights, abs=1e-14)
    assert run.std**2 == pytest.approx(run.nodes**2 @ weights - run.mean**2, abs=1e-13)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 7, 100, 1000])
def test_monte_carlo_is_fixed_by_its_seed(count):
    def sampled(seed):
        keys = {"scheme": {"method": "monte_carlo", "samples": count, "seed": seed}}
        keys["output.quantiles"] = [0.5]
        return solution(STILL, expression("a + b"), keys, cells=2, a=uniform(), b=normal(3, 1))

    first = sampled(2**63 - 1)
    assert first.nodes.shape == (2, count)
    assert (first.nodes == sampled(2**63 - 1).nodes).all()
    assert (first.nodes != sampled(1).nodes).all()
    assert first.mean == pytest.approx(3, abs=5 / count**0.8)


def test_all_methods_agree_on_a_smooth_problem():
    keys = PERIODIC | {"entropy.delta_u": 0.5, "moments.degree": 6, "time.cfl": 0.5}
    runs = {m: solution(advection("1 + xi/4"), WAVE, keys | METHODS[m]) for m in METHODS}
    reference = runs.pop("collocation")
    for method, run in runs.items():
        tolerance = 1e-4 if method == "monte_carlo" else 1e-6
        assert l1(run.mean, reference.mean) + l1(run.std, reference.std) < tolerance


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_result_gives_u_at_any_xi(method, tmp_path):
    keys = METHODS[method] | PERIODIC | {"entropy.delta_u": 0.5}
    ipm_cli.solve(config_of(overrides=tables(advection(1.0), WAVE, keys))).save(tmp_path / "a.nc")
    result, xi = ipm_cli.load_result(tmp_path / "a.nc"), np.array([-1, -0.3, 0.77, 1])
    exact = 2 + np.sinc(0.025) * np.sin(np.pi * (result.x[:, None] - 0.5) + xi / 4)
    assert result.evaluate(xi) == pytest.approx(exact, abs=5e-4)
    for one in (0.77, [0.77], {"ξ": 0.77}):
        assert result.evaluate(one) == pytest.approx(result.evaluate(xi)[:, 2], abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_evaluate_gives_back_the_nodes_of_mixed_laws(method):
    random = {"a": normal(2, 0.1), "b": samples([0.1, 0.2, 0.4]), "c": uniform()}
    keys = METHODS[method] | {"moments.degree": 2, "scheme.samples": 50}
    run = solution(BURGERS, jump("a", "b", at="c/9"), keys, cells=10, end=0.2, **random)
    result, points = Result(run.result), run.outcome.problem.rule.points
    assert result.evaluate(points) == pytest.approx(run.nodes, abs=1e-8)
    by_name = dict(zip("cba", points[7, ::-1], strict=True))
    assert result.evaluate(by_name) == pytest.approx(run.nodes[:, 7], abs=1e-8)
    for bad, message in (([2, 0.2], "a, b, c"), ([2, 0.2, 1.5], r"c lies in \[-1, 1\]")):
        with pytest.raises(InputError, match=message):
            result.evaluate(bad)


@pytest.mark.parametrize("method", ["ipm", "collocation", "monte_carlo"])
def test_u_keeps_the_bounds_between_the_nodes(method):
    run = solution(BURGERS, jump(12, 3, at="xi/4"), METHODS[method], end=0.05)
    values = Result(run.result).evaluate(np.linspace(-1, 1, 501))
    assert 3 <= values.min() < values.max() <= 12
