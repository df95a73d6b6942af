"""`ipm check`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ipm_cli.base.errors import refuse
from ipm_cli.cli.inputs import read_config, show_tables
from ipm_cli.cli.options import AsJson, Assignments, ConfigPath
from ipm_cli.cli.progress import progress_bar
from ipm_cli.cli.session import session

if TYPE_CHECKING:
    from ipm_cli.config.problem.problem import Problem

_PLOT = "Draw a map of the set-up, or on a line samples of the inputs: PNG, PDF or SVG."
_SAMPLES = "Draw so many samples of the uncertain inputs, in place of that map."
_MOST_SAMPLES = 12


def _record(problem: "Problem") -> dict[str, Any]:
    from ipm_cli.cli.facts import domain_record
    from ipm_cli.config.readers.projections import name_of
    from ipm_cli.solver.destination import disk_bytes

    config, times, counts = problem.config, problem.settings.output_times, problem.step_counts
    return {
        "status": "ok",
        "method": config.scheme.method,
        "entropy": config.entropy.kind if problem.quadrature.modes else None,
        "realizability": config.scheme.realizability if problem.entropy else None,
        "order": config.scheme.order,
        "numerical_flux": config.equation.numerical_flux,
        "time_integrator": problem.settings.integrator_name,
        "limiter": config.scheme.limiter if config.scheme.order == 2 else None,
        "cells": problem.model.grid.cells,
        **domain_record(problem),
        "moments": problem.quadrature.modes or None,
        "elements": [len(axis.cuts) + 1 for axis in problem.rule.axes] or None,
        "nodes": len(problem.rule),
        "sobol_nodes": len(problem.points) - len(problem.rule),
        "quantities": [quantity.name for quantity in problem.quantities],
        "measures": {name: table.meaning for name, table in config.measure.items()},
        "bounds": problem.bounds and list(problem.bounds),
        "wave_speed": problem.speed,
        "dt": max(
            ((b - a) / n for a, b, n in zip(times, times[1:], counts, strict=False)), default=None
        ),
        "steps": sum(counts) or None,
        "tau": problem.tau if problem.entropy else None,
        "memory_bytes": problem.memory_bytes,
        "tables": [table.outline() for table in config.data_tables],
        "maps": list(config.remarks.outlines.values()),
        "crs": name_of(config.placed.crs) if config.placed.crs else None,
        "start": config.time.start,
        "disk_bytes": disk_bytes(problem),
    }


def check(
    config_path: ConfigPath,
    assignments: Assignments = None,
    as_json: AsJson = False,
    plot: Annotated[Path | None, typer.Option("--plot", metavar="FILE", help=_PLOT)] = None,
    samples: Annotated[int | None, typer.Option("--samples", metavar="N", help=_SAMPLES)] = None,
) -> None:
    """Validate a config; show its files, bounds, steps and memory without solving.

    Example: `ipm check burgers_ic1.toml --set scheme.order=2`
    """
    with session(as_json) as (screen, ranks):
        if samples is not None and not 1 <= samples <= _MOST_SAMPLES:
            raise refuse("--samples", samples, "that cannot be drawn", f"Use 1 to {_MOST_SAMPLES}.")
        with progress_bar(screen):
            config = read_config(config_path, assignments, ranks, {})
            table_notes = show_tables(screen, config, with_maps=True)

            from ipm_cli.cli.facts import problem_facts
            from ipm_cli.config.problem.build import prepare
            from ipm_cli.config.problem.notes import notes_on, on_size, warnings_on
            from ipm_cli.studies.records import strict_json

            problem, _ = prepare(config, ranks)
            record = _record(problem)
            if plot := plot or (Path(f"{config.name}_inputs.png") if samples else None):
                from ipm_cli.post.plots.setup import save_setup

                save_setup(problem, plot, samples)

        overshoot = ", or more if the solution overshoots" * (not problem.method.keeps_bounds)
        if not problem.model.is_paper_case:
            overshoot = ", at the speed of the data; the step follows the solution"
        steps = [("steps", f"until the residual is {config.time.residual:g} of the first")]
        if record["steps"]:
            steps = [
                ("Δt", f"{'at most ' * (len(problem.step_counts) > 1)}{record['dt']:.6g}"),
                ("steps", f"{record['steps']:,}{overshoot}"),
            ]
        facts = [
            *problem_facts(problem),
            *([("saves", ", ".join(record["quantities"]))] if config.saved != ["u"] else []),
            ("wave speed", f"{problem.speed:.6g}"),
            *steps,
            *(
                [("dates", " to ".join(map(config.time.date_at, (0, config.time.span))))]
                if config.time.origin
                else []
            ),
            *([("τ", f"{problem.tau:.3g}")] if problem.entropy else []),
            ("memory", f"about {problem.memory_bytes / 1e6:,.0f} MB"),
            *((name, table.meaning) for name, table in config.measures_as_typed.items()),
        ]
        screen.facts(f"{config.name}: valid", facts)
        warnings = [*on_size(problem), *warnings_on(problem)]
        notes = list(dict.fromkeys([*notes_on(problem), *warnings, *table_notes]))
        screen.json(strict_json(record | {"notes": notes}))
        screen.notes(notes, warnings)
        if plot:
            screen.line("Saved", plot)
        sets = [word for assignment in assignments or [] for word in ("--set", assignment)]
        screen.suggest("sweep" if config.sweep else "run", config_path, *sets)
