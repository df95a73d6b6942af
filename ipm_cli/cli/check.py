"""`ipm check`"""

from ipm_cli.cli.options import Assignments, ConfigPath, read_config
from ipm_cli.cli.session import session


def check(config_path: ConfigPath, assignments: Assignments = None) -> None:
    """Validate a config; show its bounds, steps and memory without solving.

    Example: `ipm check burgers_ic1.toml --set scheme.order=2`
    """
    with session() as (screen, ranks):
        config = read_config(config_path, assignments)

        from ipm_cli.cli.reports import problem_facts
        from ipm_cli.problem.start import prepare

        problem, _ = prepare(config, ranks)
        times, counts = problem.output_times, problem.step_counts
        dt = max((end - start) / n for start, end, n in zip(times, times[1:], counts, strict=False))
        facts = [
            *problem_facts(problem),
            ("wave speed", f"{problem.speed:.6g}"),
            ("Δt", f"{'at most ' * (len(counts) > 1)}{dt:.6g}"),
            (
                "steps",
                f"{sum(counts):,}" + ", or more if the solution overshoots" * problem.galerkin,
            ),
            *([("τ", f"{problem.tau:.3g}")] if problem.entropy else []),
            ("memory", f"about {problem.memory_bytes / 1e6:,.0f} MB"),
        ]
        screen.facts(f"{config.name}: valid", facts)
        for note in problem.notes:
            screen.note(note)
        sets = [word for assignment in assignments or [] for word in ("--set", assignment)]
        screen.suggest("sweep" if config.sweep else "run", config_path, *sets)
