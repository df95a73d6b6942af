"""The limiters on their own, against the properties that define them."""

import pytest

from ipm_cli.fv.limiters import LIMITERS


@pytest.mark.parametrize("name", LIMITERS)
def test_a_limiter_lies_in_swebys_region_of_second_order(name):
    """So it keeps the slope of a straight line, and has none at an extremum."""
    for small in (0.0, 0.01, 1.0, 1.5, 2.9, 3.0):
        assert small - 1e-14 <= LIMITERS[name](small, 3.0) <= min(2 * small, 3.0) + 1e-14
