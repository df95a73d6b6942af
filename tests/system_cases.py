"""Toro's gas problems, and a way to run a system that must reach its end."""

from support import ran

CERTAIN = {"scheme.method": "collocation", "moments.points": 1, "moments.degree": 0}

# Left ρ, u, p; right ρ, u, p; the end time. From Toro's book on Riemann solvers, Chapter 4.
TORO = {
    "Sod": ((1, 0, 1), (0.125, 0, 0.1), 0.25),
    "two fans": ((1, -2, 0.4), (1, 2, 0.4), 0.15),
    "blast": ((1, 0, 1000), (1, 0, 0.01), 0.012),
    "two shocks": ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.095), 0.035),
}


def solve(config, overrides=None):
    """On one thread, and without the check solves."""
    solved = ran(config, {"output.check_points": 0} | (overrides or {}), threads=1)
    assert solved.outcome.status == "ok", solved.outcome.failure
    return solved
