"""Limiters and time integrators on their own, against the properties that define them."""

import math

import pytest

from ipm_cli.fv.integrators import INTEGRATORS
from ipm_cli.fv.limiters import LIMITERS


@pytest.mark.parametrize("name", LIMITERS)
def test_a_limiter_lies_in_swebys_region_of_second_order(name):
    """So it keeps the slope of a straight line, and has none at an extremum."""
    for small in (0.0, 0.01, 1.0, 1.5, 2.9, 3.0):
        assert small - 1e-14 <= LIMITERS[name](small, 3.0) <= min(2 * small, 3.0) + 1e-14


@pytest.mark.parametrize("name", INTEGRATORS)
def test_an_integrator_has_its_order_when_the_rate_depends_on_time(name):
    integrator = INTEGRATORS[name]

    def error(steps):
        """For u′ = u cos t."""
        dt, states = 1 / steps, [1.0]
        for step in range(steps):
            u, time = states[-1], 0.0
            for stage in integrator.stages_after(step):
                u += stage.length * dt * u * math.cos((step + time) * dt)
                u, time = stage.keep * states[-1 - stage.lag] + (1 - stage.keep) * u, stage.time
            states.append(u)
        return abs(states[-1] - math.exp(math.sin(1)))

    assert math.log2(error(200) / error(400)) == pytest.approx(integrator.order, abs=0.1)
