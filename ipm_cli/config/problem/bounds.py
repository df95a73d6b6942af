"""The bounds u₋ and u₊ of a scalar law with a maximum principle."""

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.base.text import interval
from ipm_cli.config import Config
from ipm_cli.methods.methods import Bounds
from ipm_cli.probability.ranges import Range

_EPSILON = float(np.finfo(float).eps)
_LARGEST_DATA = 1e100  # squares and products of the data must not overflow


def bounds_of(config: Config, data: Range) -> Bounds:
    """Those that are set, or else Δu beyond the range of the data."""
    given = config.entropy
    return (
        data.low - given.delta_u if given.lower is None else given.lower,
        data.high + given.delta_u if given.upper is None else given.upper,
    )


def round_off(bounds: Bounds) -> float:
    """The size below which differences in u mean nothing."""
    return 8 * _EPSILON * max(map(abs, bounds))


def holds(data: Range, found: Range, bounds: Bounds) -> bool:
    """Whether the range of the data holds what was found, up to round-off."""
    slack = 64 * round_off(bounds)
    return data.low - slack <= found.low and found.high <= data.high + slack


def widened(config: Config, bounds: Bounds, data: Range) -> Config:
    """With bounds that hold further data too."""
    ends = {"lower": min(bounds[0], data.low), "upper": max(bounds[1], data.high)}
    return config.model_copy(update={"entropy": config.entropy.model_copy(update=ends)})


def check_bounds(bounds: Bounds, data: Range) -> float:
    """Refuse bounds that do not hold the data, or are of an absurd size. Returns that size."""
    size = max(*map(abs, bounds), abs(data.low), abs(data.high))
    if size > _LARGEST_DATA or 0 < size < 1 / _LARGEST_DATA:
        raise refuse(
            "initial_condition",
            None,
            f"with entropy.delta_u the data reach {size:.3g}, beyond what can be squared",
            "Choose units in which u is nearer to 1.",
        )
    lower, upper = bounds
    for key, bound, excess in (
        ("lower", lower, lower - data.low),
        ("upper", upper, data.high - upper),
    ):
        if excess > round_off(bounds):
            raise refuse(
                f"entropy.{key}",
                bound,
                f"the data range over [{data.low:.12g}, {data.high:.12g}]",
                "The bounds must hold the data. Move this one outward, or leave it out.",
            )
    return size


def within(
    bounds: Bounds, formula: Formula | None, times: Floats | float, values: Floats
) -> Floats:
    """Boundary values less their round-off. Any that really leave the bounds are refused."""
    inside = np.clip(values, *bounds)
    outside = np.abs(values - inside) > 64 * round_off(bounds)
    if formula and outside.any():
        raise formula.fault(
            f"at t = {np.broadcast_to(times, values.shape)[outside].min():.6g} the value "
            f"leaves the bounds {interval(*bounds)}, in a peak too narrow "
            "to be found beforehand",
            "Set entropy.lower and entropy.upper so that they hold it.",
        )
    return inside
