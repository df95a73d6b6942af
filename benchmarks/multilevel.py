"""Multilevel sampling against Monte Carlo on the valley, with a random field of roughness.

    python benchmarks/multilevel.py [CELLS [STANDARD_ERROR]]

Monte Carlo takes a few hundred samples of another seed, and its time is scaled to the same error.
The distance between the two means checks the errors that both state.
"""

import sys
from time import perf_counter

import numpy as np
from peers import INFLOW, SPRING, valley

import ipm_cli
from ipm_cli.config import Config
from ipm_cli.probability.fields import Covariance, Samples
from ipm_cli.results.result import Result

SAMPLES = 256
ROUGH = {
    "random": None,
    "scheme.method": "multilevel",
    "equation.rain": None,
    "initial_condition.depth": 0,
    "inflow.spring": {"at": list(SPRING), "rate": INFLOW},
    "field.rough": {"std": 0.3, "length": 150},
    "equation.manning": "0.04*exp(rough(x, y))",
    "measure": {"peak": {"value": "depth", "in_time": "max", "thresholds": [0.3]}},
    "output": {"check_points": 0, "quantities": ["depth"]},
    "moments": None,
}


def timed(config: Config, **keys: object) -> tuple[float, Result]:
    """The whole of `solve`, on all cores."""
    began = perf_counter()
    result = ipm_cli.solve(config.with_overrides({f"scheme.{k}": v for k, v in keys.items()}))
    return perf_counter() - began, result


def size(values: np.ndarray) -> float:
    """In L²."""
    return float(np.sqrt(np.nanmean(values**2)))


def compare(cells: int, aim: float) -> None:
    """At equal error in the mean map of peak depth, and in that of exceedance."""
    config = valley(cells).with_overrides(ROUGH)
    timed(config, method="monte_carlo", samples=8)
    fast, found = timed(config, standard_error=aim)
    slow, plain = timed(config, method="monte_carlo", samples=SAMPLES, seed=1, sampling="random")
    levels, ours, theirs = found.multilevel, found["peak"], plain["peak"]
    print(f"multilevel: {fast:.1f} s, {levels}\nMonte Carlo: {slow:.1f} s for {SAMPLES} samples")
    chance = theirs.exceedance
    unsure = (chance > 0) & (chance < 1)
    for name, scatter, where in (
        ("mean", theirs.std, ...),
        ("exceedance", np.sqrt(chance * (1 - chance)), unsure),
    ):
        low, high = ours.interval(name)
        own, other = size((high - low)[where]) / 2 / 2.365, size(scatter[where]) / np.sqrt(SAMPLES)
        apart = size((getattr(ours, name) - getattr(theirs, name))[where]) / np.hypot(own, other)
        gain = slow * (other / own) ** 2 / fast
        print(
            f"{name}: standard error {own / size(scatter[where]):.3f} of the std; "
            f"{gain:.1f} times as fast; apart by {apart:.2f} standard errors"
        )


def one_sample() -> None:
    """Of a field on 10⁶ cells, at their centres."""
    field = Samples(Covariance("exponential", 1.0, 20.0, ((0, 1000), (0, 1000))), "a", 1.0)
    at = np.meshgrid(*[np.arange(1000) + 0.5] * 2)
    field(at, [0.1])
    began = perf_counter()
    field(at, [0.2])
    print(f"a sample on 10⁶ cells: {perf_counter() - began:.2f} s")


if __name__ == "__main__":
    one_sample()
    compare(int(sys.argv[1]) if sys.argv[1:] else 200, float(sys.argv[2]) if sys.argv[2:] else 0.02)
