"""The intervals of samples hold the truth about 95 times in 100."""

import numpy as np
import pytest
from input_cases import SAMPLED, at_rest
from problems import uniform
from scipy import stats
from support import ran

from ipm_cli.methods.ansatz import NearestSample
from ipm_cli.probability import sampling
from ipm_cli.probability.laws import Normal, Uniform
from ipm_cli.results import multilevel
from ipm_cli.results.intervals import Batches
from ipm_cli.results.measure_statistics import MeasureStatistics
from ipm_cli.results.statistics import Statistics

LEVELS, TRIALS = [0.1, 0.5, 0.95], 400


def coverage(fields, name, truth):
    return ((fields[f"{name}_low"] <= truth) & (truth <= fields[f"{name}_high"])).mean(axis=0)


def assert_covered(fields, law, thresholds, most=0.995):
    """With 400 trials, 95 % lies between 91.7 and 98.3 % nearly always. Counts get a floor."""
    assert 0.91 <= coverage(fields, "mean", law.mean()) <= most
    assert coverage(fields, "exceedance", law.sf(thresholds)).min() >= 0.91
    assert coverage(fields, "quantiles", law.ppf(LEVELS)).min() >= 0.91


@pytest.mark.parametrize(("dimensions", "scrambles"), [(1, 8), (3, 8), (30, 8), (3, 0)])
def test_of_monte_carlo(dimensions, scrambles):
    laws, law = [Normal(0, 1)] * dimensions, stats.lognorm(0.5)
    rules = [
        sampling.sobol(laws, 512, seed, scrambles)
        if scrambles
        else sampling.independent(laws, 512, seed)
        for seed in range(TRIALS)
    ]
    values = np.exp([rule.points.sum(axis=1) / np.sqrt(dimensions) / 2 for rule in rules])
    ansatz, thresholds = NearestSample(rules[0].points), [1.1, 2.5]
    batches = Batches.of(512, scrambles)
    fields = Statistics(ansatz, laws, rules[0], LEVELS, thresholds, batches=batches)(values)
    assert_covered(fields, law, thresholds)
    for name in ("mean", "exceedance"):  # and they are no wider than they need be
        truth = law.mean() if name == "mean" else law.sf(thresholds)
        error = np.sqrt(((fields[name] - truth) ** 2).mean(axis=0))
        assert ((fields[f"{name}_high"] - fields[f"{name}_low"]).mean(axis=0) < 7 * error).all()


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_of_multilevel(noise):
    """Each row is a trial. Coarser levels are biased, and blur the finest."""
    z, a, b = np.random.default_rng(0).standard_normal((3, TRIALS, 2048))
    levels = [
        np.exp(0.4 * (z + noise * (a + 2 * b))),
        0.3 + np.exp(0.45 * (z + noise * a)),
        np.exp(z / 2),
    ]
    found, law, thresholds = None, stats.lognorm(0.5), [1.1, 2.0]
    for values, count, shared in zip(levels, (2048, 256, 64), (256, 64, 64), strict=True):
        found = multilevel.estimate(values[:, :count], found, shared, np.inf, True)
    fields = multilevel.statistics(levels[-1][:, :64], found, thresholds, LEVELS, np.inf)
    assert_covered(fields, law, thresholds)
    assert fields["mean"].mean() == pytest.approx(law.mean(), abs=0.006)
    assert fields["std"].mean() == pytest.approx(law.std(), rel=0.02)
    assert fields["exceedance"].mean(axis=0) == pytest.approx(law.sf(thresholds), abs=0.006)
    assert (np.diff(fields["quantiles"]) > 0).all()


def test_of_a_rare_event_that_the_finest_samples_miss():
    z = np.random.default_rng(0).standard_normal((TRIALS, 2048))
    coarse = multilevel.estimate((z > 2.1) * 1.0, None, 32, np.inf, False)
    fine = (z[:, :32] > 2.2) * 1.0
    fields = multilevel.statistics(
        fine, multilevel.estimate(fine, coarse, 32, np.inf, False), [], [], np.inf
    )
    assert coverage(fields, "mean", stats.norm.sf(2.2)) > 0.8
    assert np.median(fields["std"]) == pytest.approx(np.sqrt(stats.norm.sf(2.2)), rel=0.2)


@pytest.mark.parametrize("count", [256, 1024])
def test_of_an_arrival_that_may_not_come(count):
    laws = [Uniform(0, 1)]
    rules = [sampling.sobol(laws, count, seed, 8) for seed in range(TRIALS)]
    times = np.array([rule.points[:, 0] for rule in rules])
    plain = Statistics(NearestSample(rules[0].points), laws, rules[0], batches=Batches.of(count, 8))
    nodes = {"node_values": np.where(times < 0.595, times, np.inf), "margins": 0.595 - times}
    fields = MeasureStatistics(plain, 0.595)(nodes)
    assert min(coverage(fields, "mean", 0.2975), coverage(fields, "probability", 0.595)) >= 0.91


def test_a_run_stores_them_and_they_give_its_mean_error():
    config = at_rest("exp(a)", random={"a": uniform(0, 1)}, output={"quantiles": [0.5, 0.9999]})
    config["measure"]["total"]["thresholds"] = [2, 9]
    total = ran(config, SAMPLED).summary["measures"]["total"]
    assert total["mean_low"] < np.e - 1 < total["mean_high"]
    assert total["mean_error"] == pytest.approx(total["mean_high"] - total["mean"], rel=1e-6)
    assert total["mean_error"] < 0.1 * total["std"] / np.sqrt(1024)
    assert total["exceedance_low"][0] < 1 - np.log(2) < total["exceedance_high"][0]
    assert total["exceedance_high"][1] == pytest.approx(3.84 / 1024, rel=0.01)
    assert total["quantiles_low"][0] < np.exp(0.5) < total["quantiles_high"][0]
    assert total["quantiles_high"][1] == np.inf
