"""The measures at given inputs, for programs that choose those themselves."""

import tempfile
import warnings
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.errors import AccuracyWarning, blaming, refuse
from ipm_cli.base.machine import available_cores
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import Config
from ipm_cli.config.problem.build import build_problem
from ipm_cli.config.problem.groups import FIRST_SAMPLES
from ipm_cli.config.problem.problem import Problem
from ipm_cli.results.failures import explained, when, where
from ipm_cli.results.space import space_of
from ipm_cli.solver.ensemble.ensemble import Ensemble
from ipm_cli.solver.ensemble.solutions import Solutions, key_of
from ipm_cli.solver.outcome import Failure
from ipm_cli.solver.run import UnsolvedError

_PLAIN = dict.fromkeys(("correlation", "moments", "output", "sweep")) | {
    "scheme.method": "monte_carlo",
    "scheme.samples": FIRST_SAMPLES,
    "scheme.realizability": None,
    "output.sobol": False,
}


def solve_at(config: Config, inputs: Any) -> dict[str, Any]:
    """Each measure of a config from `load_config`, by a plain solve at each row of `inputs`.

    A row has a value for each of `config.variables`; a dict or a data frame may name its columns.
    A measure comes with a row for each too. One row alone gives it without that axis.
    Raises `ValueError` for bad input, and `RuntimeError` if a solve fails.
    """
    if not isinstance(config, Config):
        raise TypeError(f"solve_at takes what load_config returns, not {type(config).__name__}")
    if not config.measure:
        raise refuse("measure", None, "the config has none", "Add a table [measure.NAME].")
    with blaming(config.source), ExitStack() as resources:
        problem = build_problem(config.with_overrides(_PLAIN), Ranks())
        points = problem.model.variables.values_from(inputs, "inputs")
        if not len(points):
            raise refuse("inputs", None, "the table is empty", "Give a row for each solve.")
        folder = resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        team = Team(available_cores())
        resources.callback(team.dismiss)
        ensemble = resources.enter_context(closing(Ensemble(Path(folder, "a.nc"), Ranks(), team)))
        solutions = ensemble.evaluate(
            np.atleast_2d(points), problem, lambda _: True, is_thorough=True
        )
        _heed(problem, solutions)
        found = {name: _values(problem, solutions, name) for name in config.measure}
    return found if points.ndim == 2 else {name: values[0] for name, values in found.items()}


def _heed(problem: Problem, solutions: Solutions) -> None:
    for _, refusal in sorted(solutions.refusals.items()):
        raise refusal
    texts = list(problem.config.remarks.warnings)
    for _, (_, found, stop) in sorted(solutions.reports.items()):
        if isinstance(stop, Failure):
            words = asdict(stop)
            why = " ".join(explained(words, problem.config))
            raise UnsolvedError(f"{stop.status}: at {when(words)}, in {where(words)}. {why}")
        if found.shortfall:
            raise UnsolvedError(f"not_converged: {found.shortfall}")
        texts += found.warnings
        texts += [
            f"measure.{name} is NaN or infinite in some solve." for name in found.undefined_at
        ]
    for text in dict.fromkeys(texts):
        warnings.warn(text, AccuracyWarning, stacklevel=3)


def _values(problem: Problem, solutions: Solutions, name: str) -> Floats:
    values, shape = solutions.read(key_of(name, "node_values")), problem.config.measure[name].shape
    if shape == "field":
        values = space_of(problem.model.grid).shaped(values)
    return values[0] if shape == "number" else np.moveaxis(values, -1, 0)
