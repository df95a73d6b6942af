"""Measures of every kind, to add to any config."""

from flows import scalar
from problems import uniform

from ipm_cli.config import load_config
from ipm_cli.config.problem.model import build_model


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


def front(end, **measures):
    """u = ½ starts at x = 0.2 and travels at a speed that is uniform on [0.5, 1.5]."""
    law, u = {"kind": "advection", "velocity": "c"}, "0.5 - 0.5*tanh((x - 0.2)/0.1)"
    return scalar(law, u, end, cells=201, boundary="dirichlet") | {
        "random": {"c": uniform(0.5, 1.5)},
        "scheme": {"order": 2, "limiter": "mc"},
        "output": {"quantiles": [0.25, 0.9]},
        "measure": measures,
    }


ARRIVAL = {"value": "u > 0.5", "at": 0.5, "in_time": "first", "thresholds": [0.25, 5]}
