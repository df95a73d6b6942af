"""A config's problem, ready for its first step."""

from ipm_cli.arrays import Floats
from ipm_cli.config import Config
from ipm_cli.errors import blaming
from ipm_cli.problem.base import Problem
from ipm_cli.problem.problem import build_problem
from ipm_cli.ranks import Ranks


def prepare(config: Config, ranks: Ranks) -> tuple[Problem, Floats]:
    """The problem, and this rank's initial node values with rows for its neighbours' cells."""
    with blaming(config.source):
        return ranks.together(lambda: build_problem(config, ranks)).started(ranks)
