"""Problems whose answer is a formula of the inputs, since nothing moves."""

from flows import scalar
from planes import box
from problems import advection

NO_CHECKS = {"output.check_points": 0, "output.errors": False}
SAMPLED = {"scheme.method": "monte_carlo"}


def at_rest(u, cells=4, **tables):
    """With the measure `total`, the integral of u over [0, 1]."""
    config = scalar(advection(0), u, 1, cells=cells, boundary="outflow")
    return config | {"measure": {"total": {"value": "u", "over": "domain"}}} | tables


def flat(u, cells, **tables):
    """The same on the unit square."""
    config = box(advection([0, 0]), {"u": u}, 1, (cells, cells), boundary="outflow")
    return config | {"measure": {"total": {"value": "u", "over": "domain"}}} | tables


def field(kernel="exponential", length=0.2, std=2, **keys):
    return {"k": {"kernel": kernel, "length": length, "std": std, **keys}}
