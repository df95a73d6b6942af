"""Which settings have an effect, given the others."""

from ipm_cli.config.loading.config import Config


def idle_keys(config: Config) -> list[str]:
    """The dotted keys that the config's method, order and clock ignore."""
    scheme, kind = config.scheme, config.entropy.kind
    intrusive, sampled = scheme.has_moments, scheme.sampled
    dual = config.solves_duals
    modified = intrusive and scheme.realizability == "modified_cfl"
    counts = {
        "moments.degree": intrusive or not (sampled or config.moments.points),
        "moments.basis": intrusive,
        "moments.quadrature": not sampled,
        "moments.points": not sampled,
        "moments.elements": not sampled,
        "scheme.tolerance": scheme.adaptive,
        "entropy.kind": intrusive or kind in ("physical", "custom"),
        "entropy.formula": kind == "custom" or not dual,
        "entropy.k": intrusive and kind == "bounded_barrier_power",
        "entropy.delta_u": not config.equation.module,
        "scheme.limiter": scheme.order == 2,
        "scheme.realizability": dual or modified or config.limits_moments,
        "scheme.sampling": sampled,
        "moments.filter": intrusive,
        "entropy.regularization": dual,
        "output.diagnostics": not sampled,
        "scheme.gamma": modified,
        "scheme.zeta": modified and dual,
        "scheme.scrambles": sampled and scheme.sampling == "sobol",
        "scheme.standard_error": scheme.multilevel,
        "scheme.samples": sampled and not scheme.multilevel,
        "scheme.seed": sampled,
        "optimizer.tau": dual,
        "optimizer.max_iterations": dual,
        "time.max_dt": not config.time.steady,
        "time.residual": config.time.steady,
        "time.max_steps": config.time.steady,
    }
    return [dotted for dotted, counted in counts.items() if not counted]
