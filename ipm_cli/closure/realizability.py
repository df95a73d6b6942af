"""Whether any function within the bounds has given moments: a small linear program."""

import numpy as np

from ipm_cli.base.arrays import Floats

_ROUND_OFF = 1e-13


def provable_excess(lower: float, upper: float) -> float:
    """A distance, in units of upper − lower, that `distance_outside` is sure to detect."""
    return 1e-9 + 10 * _ROUND_OFF * max(abs(lower), abs(upper)) / (upper - lower or 1.0)


def distance_outside(moments: Floats, projector: Floats, lower: float, upper: float) -> float:
    """A proven lower bound on the distance from the moments to the realizable set; 0 if none.

    In units of v = (u − u₋)/(u₊ − u₋), every realizable m obeys yᵀm ≤ Σₖ max(0, wₖ yᵀφ(ξₖ)) for
    every y. The program looks for a y that breaks this. Its excess is then summed again here,
    so the proof does not rest on the program's tolerances.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    modes, nodes = projector.shape
    width = upper - lower
    target = (moments - lower * np.eye(modes)[0]) / width
    program = linprog(
        np.r_[-target, np.ones(nodes)],
        A_ub=sparse.hstack([projector.T, -sparse.identity(nodes)]),
        b_ub=np.zeros(nodes),
        bounds=[(-1e3, 1e3)] * modes + [(0, None)] * nodes,
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
    )
    if not program.success or not program.x[:modes].any():
        return 0.0
    y = program.x[:modes] / np.linalg.norm(program.x[:modes])
    excess = width * float(y @ target - np.maximum(y @ projector, 0).sum())
    return excess if excess > _ROUND_OFF * max(abs(lower), abs(upper)) else 0.0


def nearest_distance(moments: Floats, projector: Floats, lower: float, upper: float) -> float:
    """The distance itself, by bounded least squares over the node values. This is no proof."""
    from scipy.optimize import lsq_linear

    size = np.abs(moments).max() or 1.0
    found = lsq_linear(projector, moments / size, (lower / size, upper / size), "bvls", tol=1e-14)
    return float(size * np.linalg.norm(found.fun))
