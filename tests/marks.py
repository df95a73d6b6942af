"""Parameters that the default selection leaves out."""

import pytest


def slow_case(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(cases, *quick):
    return [case if case in quick else slow_case(case) for case in cases]


def slow_if_adaptive(names):
    """The adaptive method has kernels of its own for each equation, on a line and in the plane.

    The default selection pays only for those of a scalar on a line between fixed bounds.
    """
    return [slow_case(name) if name == "adaptive" else name for name in names]
