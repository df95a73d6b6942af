"""Exact solutions against closed forms, and against the scheme on a fine grid."""

import numpy as np
import pytest
from problems import (
    BURGERS,
    METHODS,
    TRAFFIC,
    advection,
    averaged,
    custom,
    expression,
    jump,
    l1,
    lines,
    model_of,
    normal,
    solution,
    uniform,
)
from scipy.optimize import newton
from support import solved

from ipm_cli.studies.exact.errors import estimated_errors
from ipm_cli.studies.exact.solution import exact_averages

XI = np.array([-1.0, -0.3, 0.0, 0.6, 1.0])
PERIODIC, OUTFLOW = {"domain.boundary": "periodic"}, {"domain.boundary": "outflow"}
PROFILE = {"kind": "table", "x_values": [-1.2, -0.3, 0, 0, 0.9], "u_values": [0, 1, 0.4, 0.8, 0.1]}
PROFILE |= {"shift": "0.3*xi", "scale": "0.8 + 0.2*xi"}
BUMP = expression("0.2 + 0.7*exp(-9*(x - xi/4)^2)")


def exact(equation, initial, keys=None, time=0.5, cells=40):
    return exact_averages(model_of(equation, initial, keys, cells=cells), time, XI[:, None])


@pytest.mark.parametrize("cells", [1, 7, 40])
@pytest.mark.parametrize("time", [0.0, 0.5, 2.0, 7.3])
def test_a_periodic_shift(time, cells):
    found = exact(advection("xi"), expression("sin(pi*x + xi)"), PERIODIC, time, cells)
    edges = np.linspace(-1, 1, cells + 1)[:, None]
    primitive = -np.cos(np.pi * (edges - XI * time) + XI) / np.pi
    assert found == pytest.approx(np.diff(primitive, axis=0) * cells / 2, abs=1e-11)


@pytest.mark.parametrize(
    ("equation", "initial", "keys", "u"),
    [
        (advection("xi"), expression("x"), {}, lambda x: np.clip(x - XI / 2, -1, 1)),
        (advection(1), expression(0), {"domain.left": "xi"}, lambda x: XI * (x < -0.5)),
        (advection(-1), expression(0), {"domain.left": "xi"}, lambda x: 0 * x * XI),
        (BURGERS, jump(-1, 1, "xi/4"), {}, lambda x: np.clip(2 * x - XI / 2, -1, 1)),
        (BURGERS, jump("2 + xi", 0), {}, lambda x: (2 + XI) * (x < (2 + XI) / 4)),
        (BURGERS, expression(0), {"domain.left": 2}, lambda x: 2.0 * (x + 0 * XI < -0.5)),
        (TRAFFIC, jump(1, 0), {}, lambda x: np.clip(0.5 - x + 0 * XI, 0, 1)),
        (
            TRAFFIC,
            jump("0.5 + xi/4", 1),
            {},
            lambda x: np.where(x < -0.25 - XI / 8, 0.5 + XI / 4, 1),
        ),
        (custom("exp(u)"), jump(-1, 0), {}, lambda x: np.log(np.clip(2 * x + 0 * XI, 1 / np.e, 1))),
    ],
)
def test_closed_forms(equation, initial, keys, u):
    expected = averaged(lambda x: u(x[:, None]), 40, per_cell=2000)
    assert exact(equation, initial, keys) == pytest.approx(expected, abs=1e-7)


def test_a_smooth_periodic_wave_follows_its_characteristics():
    def wave(x):
        def start(y):
            return 3 + np.sin(np.pi * y + XI) / 2

        return newton(lambda u: u - start(x[:, None] - 0.3 * u), np.full((len(x), 5), 3.0))

    found = exact(BURGERS, expression("3 + sin(pi*x + xi)/2"), PERIODIC, 0.3)
    assert found == pytest.approx(averaged(wave, 40), abs=1e-7)


@pytest.mark.parametrize(
    ("equation", "initial", "keys", "end"),
    [
        (BURGERS, expression("xi/2 + sin(pi*x)"), PERIODIC, 2.5),
        (TRAFFIC, lines([-1, "xi/2", 1], [0.1, 1, 0.6]), PERIODIC, 3.0),
        (BURGERS, BUMP, {}, 3.0),
        (BURGERS, BUMP, OUTFLOW, 3.0),
        (custom("-u^2/2"), BUMP, OUTFLOW, 3.0),
        (custom("xi*u^2"), BUMP, {}, 1.5),
        (custom("u^1.5"), jump(0, "1 + xi/2"), {"domain.left": 1}, 1.2),
        (BURGERS, jump(-1, "1 + xi/2"), {}, 2.0),
        (BURGERS, jump("2 + xi/2", 1), OUTFLOW, 1.0),
        (BURGERS, expression("1 + xi/2"), {"domain.left": 0.2, "domain.right": 3}, 1.5),
        (TRAFFIC, expression("0.3 + xi/9"), {"domain.right": 1, "domain.left": "outflow"}, 2.0),
        (TRAFFIC, expression(0.9), {"domain.right": "0.2 + xi/9"}, 4.0),
        (TRAFFIC, PROFILE, {}, 0.7),
        (BURGERS, PROFILE, OUTFLOW, 2.0),
        (advection("xi"), PROFILE, PERIODIC, 1.3),
        (advection("xi"), PROFILE, OUTFLOW, 1.3),
        (advection("xi"), BUMP, {"domain.left": 1, "domain.right": 0}, 1.3),
    ],
)
def test_the_scheme_converges_to_it(equation, initial, keys, end):
    keys = keys | METHODS["collocation"] | {"moments.points": 4}
    keys |= {"scheme.order": 2, "scheme.limiter": "mc", "scheme.time_integrator": "heun"}
    errors = []
    for cells in (50, 250):
        run = solution(equation, initial, keys, cells=cells, end=end)
        found = exact_averages(run.result.model, end, run.outcome.problem.rule.points)
        errors.append(l1(run.nodes, found))
    # The slowest is a jump under advection, which converges like Δx^(2/3).
    assert errors[1] < min(errors[0] / 2.5 + 1e-9, 0.02)


@pytest.mark.parametrize(
    ("equation", "initial", "keys", "time"),
    [
        ({"kind": "buckley_leverett", "mobility_ratio": 1}, jump(1, 0), {}, 0.2),
        (custom("u^3"), jump(1, "xi"), {}, 0.2),
        (advection(1), expression(0), {"domain.left": "t"}, 0.5),
        # An outflow end never lets the outer state in.
        (BURGERS, jump(2, 1, at=-1), OUTFLOW, 0.5),
        # A shock leaves through the inflow end; on the whole line it would come back later.
        (BURGERS, lines([-0.9, -0.9, -0.5, -0.5], [1, -3, -3, 0]), {}, 1.5),
        # The end holds a state that cannot enter at first, but can once the trough has left.
        (BURGERS, jump(-3, 0, at=-0.5), {"domain.left": 1}, 1.5),
    ],
)
def test_there_is_none_where_no_formula_applies(equation, initial, keys, time):
    assert exact(equation, initial, keys, time) is None


def test_random_problems_have_the_right_solution_or_none():
    rng, answered = np.random.default_rng(0), 0
    for _ in range(14):
        x, u = np.sort(rng.uniform(-1.1, 1.1, 4)).tolist(), rng.uniform(-1, 1, 6).tolist()
        ends = [[None, "outflow", value][rng.integers(3)] for value in u[4:]]
        keys = {"domain.left": ends[0], "domain.right": ends[1], "moments.points": 2}
        run = solution(
            custom("xi*u^2"), lines(x, u[:4]), keys | METHODS["collocation"], cells=240, end=1.5
        )
        found = exact_averages(run.result.model, 1.5, run.outcome.problem.rule.points)
        if found is not None:
            answered += 1
            assert l1(run.nodes, found) < 0.03, (x, u, ends)
    assert answered >= 6


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_errors_are_the_distances_to_the_exact_statistics(method):
    """Upwinding at half the limit damps a sine by a known factor, and keeps its phase."""
    keys = METHODS[method] | PERIODIC | {"time.cfl": 0.5, "entropy.delta_u": 50.0}
    data = expression("(20 + a + b)*sin(pi*x)")
    run = solution(advection(1), data, keys, cells=20, errors=True, a=uniform(), b=normal())
    lost = (1 - np.cos(np.pi / 20) ** 10) * l1(averaged(lambda x: np.cos(np.pi * x), 20), 0)
    expected = {"mean_l1": 20 * lost, "std_l1": (4 / 3) ** 0.5 * lost, "solution_l1": 20 * lost}
    assert run.summary["errors"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_errors_on_a_subset_of_many_cells_are_those_on_all_and_say_so(boundary):
    keys = {"domain.cells": 5000, "domain.boundary": boundary, "time.end": 0.02}
    done = solved(
        overrides=keys | {"scheme.method": "collocation", "moments.points": 8}, errors=True
    )
    whole = estimated_errors(done.result, quick=False)
    assert whole.cells == 5000
    assert done.summary["errors"] == pytest.approx(whole.errors._asdict(), rel=0.02)
    assert sum("of the 5,000 cells" in note for note in done.summary["notes"]) == 1
