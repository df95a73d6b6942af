"""Measures of every kind, to add to any config."""

from ipm_cli.config import load_config
from ipm_cli.problem.model import build_model


def every_kind(tables):
    """The tables with each reduction at a gauge, over the domain and a boundary, and everywhere."""
    config = load_config(tables)
    first, last = config.offered[0], config.offered[-1]
    model = build_model(config)
    point = list(model.middle.values())
    places = {"gauge": {"at": point}, "all": {"over": "domain"}, "end": {"over": "left"}, "map": {}}
    values = {
        "final": f"{last} + x",
        "series": f"{first}*t",
        "max": last,
        "min": first,
        "integral": f"{first}^2",
        "first": f"t*(1 + {first}^2) > {config.time.span}",
    }
    measures = {
        f"{place}_{kind}": {"value": value, "in_time": kind, "samples": 7, **where}
        for place, where in places.items()
        for kind, value in values.items()
        if (place, kind) != ("map", "series") and (kind == "final" or not config.time.steady)
    }
    return tables | {"measure": measures}
