"""From a config to its problem."""

from contextlib import suppress
from typing import Any

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError, blaming
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import Config
from ipm_cli.config.problem.data_ranges import data_ranges_of
from ipm_cli.config.problem.layout import defaults_for, lay_out
from ipm_cli.config.problem.measures import refuse_long_names
from ipm_cli.config.problem.memory import estimate_bytes
from ipm_cli.config.problem.model import build_model
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.profiles import singular_variables
from ipm_cli.config.problem.quadrature import build_quadrature
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.config.problem.waves import data_range


def build_problem(config: Config, ranks: Ranks) -> Problem:
    """The problem of a config. Whatever is too large is refused before it is allocated."""
    refuse_long_names(config)
    model = build_model(config)
    singular = singular_variables(model, config.time.span)

    def built(config: Config, *choices: str) -> Problem:
        layout = lay_out(config, model, singular)
        memory = estimate_bytes(config, model, layout, ranks)
        quadrature = build_quadrature(config, model, layout)
        parts, support = (config, model, quadrature, memory, choices), quadrature.support
        data: Any = data_range(model, support, config.time.span) if model.keeps_bounds else None
        if model.is_paper_case:
            return ScalarProblem(*parts, data).checked()
        return SystemProblem(
            *parts, data, data_ranges_of(model, support, config.time.span)
        ).checked()

    try:
        chosen, note = defaults_for(config, model, singular)
        return built(config.with_overrides(chosen) if chosen else config, *filter(None, [note]))
    except InputError as error:
        # A few Gauss nodes end sooner, so formulas that fail far out in a tail may hold on them.
        unnamed = "quadrature" not in config.moments.model_fields_set
        if unnamed and not all(law.bounded for law in model.variables.laws):
            note = f'moments.quadrature is "gauss", since "auto" is refused: {error.faults[0]}'
            with suppress(InputError):
                return built(config.with_overrides({"moments.quadrature": "gauss"}), note)
        raise


def prepare(config: Config, ranks: Ranks) -> tuple[Problem, Floats]:
    """The problem, and this rank's initial node values with rows for its neighbours' cells.

    Those of a sampling method are of its first samples.
    """
    with blaming(config.source):
        problem = ranks.together(lambda: build_problem(config, ranks))
        if config.scheme.sampled:
            return problem, problem.thinned.started(ranks)[1]
        return problem.started(ranks)
