"""Laws, rules and bases, against SciPy's distributions and closed forms."""

import math

import numpy as np
import pytest
from problems import STILL, expression, normal, problem_of, samples, solution, uniform
from scipy import stats

from ipm_cli.base.errors import InputError
from ipm_cli.probability import rules
from ipm_cli.probability.basis import mode_count, multi_indices


def beta(alpha, beta, lower=0.0, upper=1.0):
    return {"distribution": "beta", "alpha": alpha, "beta": beta, "lower": lower, "upper": upper}


def triangular(lower, mode, upper):
    return {"distribution": "triangular", "lower": lower, "mode": mode, "upper": upper}


def gamma(shape, scale):
    return {"distribution": "gamma", "shape": shape, "scale": scale}


def lognormal(mean, std):
    return {"distribution": "lognormal", "mean": mean, "std": std}


MEASURED = np.random.default_rng(1).normal(5.0, 2.0, 400)
BOUNDED = {
    "uniform": (uniform(2, 5), stats.uniform(2, 3)),
    "beta": (beta(2, 5, 1, 4), stats.beta(2, 5, 1, 3)),
    "arcsine": (beta(0.5, 0.5), stats.beta(0.5, 0.5)),
    "lopsided beta": (beta(0.3, 1.7), stats.beta(0.3, 1.7)),
    "narrow beta": (beta(200, 300), stats.beta(200, 300)),
    "triangular": (triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
    "ramp down": (triangular(0, 0, 1), stats.triang(0)),
    "ramp up": (triangular(0, 1, 1), stats.triang(1)),
    "loguniform": ({"distribution": "loguniform", "lower": 1, "upper": 9}, stats.loguniform(1, 9)),
    "cut normal": (normal(2, 1, lower=1, upper=5), stats.truncnorm(-1, 3, 2, 1)),
    "normal's tail": (normal(lower=8, upper=9), stats.truncnorm(8, 9)),
    "normal cut far out": (normal(1, 0.01, lower=0, upper=2), stats.norm(1, 0.01)),
}
UNBOUNDED = {
    "normal": (normal(10, 0.1), stats.norm(10, 0.1)),
    "weibull": ({"distribution": "weibull", "shape": 2, "scale": 3}, stats.weibull_min(2, scale=3)),
    "gumbel": ({"distribution": "gumbel", "location": 5, "scale": 2}, stats.gumbel_r(5, 2)),
    "half normal": (normal(lower=0), stats.halfnorm()),
    "gamma": (gamma(3, 2), stats.gamma(3, scale=2)),
    "steep gamma": (gamma(0.5, 1), stats.gamma(0.5)),
    "lognormal": (
        lognormal(math.exp(0.005), math.exp(0.005) * math.expm1(0.01) ** 0.5),
        stats.lognorm(0.1),
    ),
}
LAWS = BOUNDED | UNBOUNDED


GAUSS = {"moments.quadrature": "gauss"}


def space(keys=None, **random):
    """Rule and basis in the variables themselves; test_tails.py has those in the score."""
    keys = keys or {}
    return problem_of(
        STILL, expression(1.0), keys if "moments" in keys else GAUSS | keys, cells=1, **random
    )


def gram_error(problem):
    phi = problem.basis.on_grid(problem.rule.axes)
    return np.abs(phi.T * problem.rule.weights @ phi - np.eye(len(problem.basis))).max()


@pytest.mark.parametrize("name", LAWS)
def test_rule_and_quantiles_are_those_of_the_law(name):
    table, reference = LAWS[name]
    problem = space(xi=table)
    law, nodes, weights = problem.model.variables.laws[0], problem.xi["xi"], problem.rule.weights
    z = (nodes - reference.mean()) / reference.std()
    expected = [1, 0, 1, reference.stats("s"), reference.stats("k") + 3]
    # SciPy's own higher moments of a far tail are good to about six digits.
    assert [weights @ z**k for k in range(5)] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    levels = np.array([1e-6, 0.05, 0.3, 0.5, 0.95, 1 - 1e-6])
    assert law.quantile(levels) == pytest.approx(reference.ppf(levels), rel=1e-9)
    scores = stats.norm.ppf(levels)
    assert law.from_score(scores) == pytest.approx(reference.ppf(levels), rel=1e-9)
    assert law.score(reference.ppf(levels[1:-1])) == pytest.approx(scores[1:-1], abs=1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_fine_rule_integrates_a_step(name):
    table, reference = LAWS[name]
    axis = rules.fine(space(xi=table).model.variables.laws[0], 512)
    assert axis.weights @ (axis.nodes > reference.ppf(0.7)) == pytest.approx(0.3, abs=2e-3)
    assert axis.weights @ axis.nodes == pytest.approx(reference.mean(), abs=1e-6 * reference.std())


@pytest.mark.parametrize("name", LAWS)
def test_basis_is_orthonormal_at_degree_20(name):
    """On the run's rule, and by a trapezoidal rule that knows only SciPy's quantiles."""
    table, reference = LAWS[name]
    problem = space({"moments.degree": 20}, xi=table)
    assert gram_error(problem) < 1e-10
    if name.startswith(("triangular", "normal's", "cut")):  # split at the kink, if there is one
        unit, weights = np.polynomial.legendre.leggauss(80)
        ends = np.array([table["lower"], table.get("mode", reference.median()), table["upper"]])
        half = np.diff(ends)[:, None] / 2
        points = (ends[:-1, None] + half * (unit + 1)).ravel()
        weights = (half * weights).ravel() * reference.pdf(points)
    else:
        score, step = np.arange(-300, 401) / 20, 1 / 20
        tail = stats.norm.sf(np.abs(score))
        points = np.where(score < 0, reference.ppf(tail), reference.isf(tail))
        weights = step * stats.norm.pdf(score)
    phi = problem.basis(points[:, None]) * np.sqrt(weights)[:, None]
    assert np.abs(phi.T @ phi - np.eye(21)).max() < 1e-10


def test_measured_samples_carry_degree_20():
    problem = space({"moments.degree": 20}, xi=samples(MEASURED))
    phi = problem.basis(MEASURED[:, None])
    assert np.abs(phi.T @ phi / len(MEASURED) - np.eye(21)).max() < 1e-10


@pytest.mark.parametrize("points", [30, 100])
@pytest.mark.parametrize("table", [*(table for table, _ in BOUNDED.values()), samples(MEASURED)])
def test_bounded_laws_with_many_nodes(table, points):
    problem = space({"moments.points": points, "moments.degree": 12}, xi=table)
    lower, upper = problem.model.variables.laws[0].support
    assert len(problem.rule) == points
    assert lower <= problem.rule.points.min() < problem.rule.points.max() <= upper
    assert problem.rule.weights.min() > 0
    assert gram_error(problem) < 1e-10


@pytest.mark.parametrize("points", [129, 500])
def test_long_gauss_rules(points):
    problem = space({"moments.points": points}, xi=uniform(0, 1))
    assert problem.rule.weights.sum() == pytest.approx(1, abs=1e-14)
    assert problem.rule.weights @ problem.xi["xi"] ** 2 == pytest.approx(1 / 3, abs=1e-14)


@pytest.mark.parametrize("degree", [6, 13, 20])
def test_a_narrow_normal_far_from_zero(degree):
    keys = GAUSS | {"moments.degree": degree}
    run = solution(STILL, expression("xi"), keys, cells=2, xi=normal(10, 0.1))
    assert run.mean == pytest.approx(10, abs=1e-7)
    assert run.std == pytest.approx(0.1, abs=1e-7)


def test_cuts_are_in_the_variables_own_units():
    run = solution(STILL, expression("xi"), cells=1, xi=normal(2, 1, lower=1, upper=5))
    assert run.mean == pytest.approx(2.282786, abs=1e-6)
    assert run.outcome.problem.bounds == (1, 5)


def test_lognormal_is_given_by_its_own_mean_and_std():
    run = solution(STILL, expression("xi"), cells=1, xi=lognormal(500, 270))
    assert (run.mean[0], run.std[0]) == pytest.approx((500, 270), rel=1e-4)
    law = run.result.model.variables.laws[0]
    mu, above = np.log(law.quantile(stats.norm.cdf([0, 1])))
    assert (mu, above - mu) == pytest.approx((6.08667, 0.505848), rel=1e-6)


def test_three_samples_carry_three_polynomials():
    run = solution(STILL, expression("xi"), {"moments.degree": 2}, cells=1, xi=samples([1, 2, 3]))
    assert (run.mean[0], run.std[0] ** 2) == pytest.approx((2, 2 / 3), abs=1e-7)
    assert space({"moments.degree": 3}, xi=samples([1, 2, 3])).basis.degrees == [2]


def test_one_sample_is_a_certain_value():
    run = solution(STILL, expression("xi"), {"moments.degree": 0}, cells=1, xi=samples([4, 4]))
    assert (run.mean[0], run.std[0]) == (4, 0)


@pytest.mark.parametrize("table", [lognormal(1, 3), samples([*range(300), 1e7])])
def test_a_law_that_cannot_carry_the_degree_names_one_that_it_can(table):
    with pytest.raises(InputError, match=r"moments.degree = 20.*random.xi cannot carry") as refusal:
        space({"moments.degree": 20}, xi=table)
    degree = int(str(refusal.value).rstrip(".").split()[-1])
    assert gram_error(space({"moments.degree": degree}, xi=table)) < 1e-10


def test_three_clenshaw_curtis_nodes_are_simpsons_rule():
    keys = {"moments": {"quadrature": "clenshaw_curtis", "points": 3, "degree": 1}}
    rule = space(keys, xi=uniform(0.9, 1.1)).rule
    assert rule.points[:, 0] == pytest.approx([0.9, 1.0, 1.1], abs=1e-15)
    assert rule.weights == pytest.approx([1 / 6, 2 / 3, 1 / 6], abs=1e-15)


@pytest.mark.parametrize("name", ["uniform", "arcsine", "cut normal"])
def test_clenshaw_curtis_is_exact_below_its_number_of_nodes(name):
    table, reference = BOUNDED[name]
    problem = space({"moments": {"quadrature": "clenshaw_curtis", "points": 9}}, xi=table)
    assert problem.rule.weights @ problem.xi["xi"] ** 8 == pytest.approx(reference.moment(8))
    assert gram_error(problem) < 1e-12


@pytest.mark.parametrize(
    ("moments", "table", "message"),
    [
        ({}, uniform(2, 1), r"random\.xi\.(lower|upper)"),
        ({"points": 4}, uniform(), "moments.points = 4.*at least 5"),
        ({"points": 8, "quadrature": "clenshaw_curtis"}, uniform(), "at least 9"),
        ({"quadrature": "clenshaw_curtis"}, normal(), 'bounded interval.*Use "gauss"'),
        ({"quadrature": "clenshaw_curtis"}, beta(200, 300), 'not positive.*"gauss"'),
    ],
)
def test_refusals(moments, table, message):
    with pytest.raises(InputError, match=message):
        space({"moments": moments}, xi=table)


@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("variables", [1, 2, 3, 5])
def test_modes_are_complete_and_rise_in_degree(variables, tensor):
    modes = multi_indices(variables, 3, tensor)
    wanted = {m for m in np.ndindex(*[4] * variables) if tensor or sum(m) <= 3}
    assert set(map(tuple, modes)) == wanted
    assert len(modes) == len(wanted) == mode_count(variables, 3, tensor)
    assert (np.diff(modes.sum(axis=1)) >= 0).all()


@pytest.mark.parametrize("basis", ["total_degree", "tensor"])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_mixed_laws(count, basis):
    names = ["beta", "normal", "triangular", "gamma", "uniform"][:count]
    random = {name: LAWS[name][0] for name in names}
    keys = {"moments": {"degree": 2, "basis": basis}, "entropy.delta_u": 1.0} | GAUSS
    run = solution(STILL, expression(" + ".join(names)), keys, cells=1, **random)
    means, stds = np.array([(LAWS[n][1].mean(), LAWS[n][1].std()) for n in names]).T
    assert gram_error(run.outcome.problem) < 1e-12
    expected = np.zeros(len(run.outcome.problem.basis))
    expected[: count + 1] = means.sum(), *stds  # positive, as the leading coefficients are
    assert run.result.field("moments")[0] == pytest.approx(expected, abs=1e-6)
