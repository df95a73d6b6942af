"""The compiled flux program against NumPy, and derivatives against differences."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from time import sleep

import numba
import numpy as np
import pytest
from flows import scalar
from problems import custom, expression, solution
from support import ran

from ipm_cli.base.compiled import elementary, program
from ipm_cli.base.compiled.lanes import LANES, pad_columns, rows
from ipm_cli.base.compiled.program import Program, sweep
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import OPERATIONS, Call, calls, evaluate

# Each is continuous for u in [0.1, 0.9], so that it may be a flux.
FLUXES = [
    "u + xi - u*u/(2 + u) + 1/u - xi/u",
    "u^3 + u^8 + u^9 + u^-2 + u^2.5 + u^(2 + xi) + 2^u + u^u + u^1",
    "(u - 0.5)*(u < 0.5) + (u - 0.3)*(0.3 <= u) + u*(u == u) + u*(u != u) + u*(u != 2)",
    "where(u > 0.5, u^2, 0.25) + where(xi > 0, u, -u) + where(u < 0, log(-u), 0)",
    "min(u, 0.5 + xi/4) + max(u, 1 - u) + abs(u - 0.4) + sqrt(u)",
    "mod(u, 2) + mod(-u, 1.5) + mod(u, -3) + mod(7, u + 5)",
    "sign(u - 0.5)*(u - 0.5)^2 + floor(-u)*u + ceil(u)*u^2",
    "exp(u) + log(u) + log10(u) + sin(u) + cos(u) + tan(u)",
    "asin(u) + acos(u/2) + atan(u) + sinh(u) + cosh(u) + tanh(u) + erf(u)",
    "u",
    "2*xi",
]


@numba.njit
def exp_and_log(table):
    for i in range(table.shape[1] // LANES):
        rows(table[0])[i] = elementary.exp(rows(table[0])[i])
        rows(table[1])[i] = elementary.log(rows(table[1])[i])


def test_the_vector_exp_and_log_are_good_to_round_off():
    powers = np.r_[np.linspace(-300, 300, 3997), np.linspace(-1e-3, 1e-3, 99)]
    table = pad_columns(np.array([powers, np.exp(powers)]))
    exp_and_log(table)
    np.testing.assert_allclose(table, [np.exp(powers), np.log(np.exp(powers))], rtol=1e-15)


def test_every_operation_is_tried():
    used = {call.operation for flux in FLUXES for call in calls(Formula.parse(flux).tree)}
    assert used == set(OPERATIONS)


@pytest.mark.parametrize("flux", FLUXES)
def test_a_step_of_rusanovs_scheme_is_that_of_numpy(flux):
    """Its change in one short step shows both f and f′ at every cell's value."""
    keys = {"scheme.method": "collocation", "moments.points": 11}
    keys |= {"equation.numerical_flux": "rusanov", "domain.boundary": "outflow"}
    keys |= {"entropy.delta_u": 0.01}
    found = solution(custom(flux), expression("0.503 + 0.38*x"), keys, cells=30, end=1e-6)
    start, xi = found.result.states(0), found.outcome.problem.xi
    u, formula = np.vstack([start[0], start, start[-1]]), Formula.parse(flux)
    f = formula(xi | {"u": u})
    between = np.linspace(u[:-1], u[1:], 2001)
    alpha = np.abs(formula.derivative("u")(xi | {"u": between})).max(axis=0)
    faces = (f[1:] + f[:-1] - alpha * np.diff(u, axis=0)) / 2
    assert found.outcome.steps == 1
    assert (start - found.nodes) / 15e-6 == pytest.approx(np.diff(faces, axis=0), abs=1e-6)


@pytest.mark.parametrize("flux", FLUXES)
def test_slopes_are_the_limits_of_differences(flux):
    formula, u, xi = Formula.parse(flux), np.linspace(0.111, 0.888, 30), 0.3
    difference = (formula({"u": u + 1e-6, "xi": xi}) - formula({"u": u - 1e-6, "xi": xi})) / 2e-6
    assert formula.derivative("u")({"u": u, "xi": xi}) == pytest.approx(difference, abs=1e-6)


SIZES = [0, 5e-324, 2.0**-1023, 1e-310, 1e-200, 0.1, 0.3, 0.5, 1, 2, 3, 8, 49, 710, 1e17, 1e200]
SPECIAL = [np.nan, *(s * v for v in (*SIZES, 2.0**1023, 1.7e308, np.inf) for s in (1.0, -1.0))]
EXACT = [*"+-*/<", "<=", "==", "!=", "where", "min", "max", "abs", "sqrt", "mod", "sign"]
EXACT += ["floor", "ceil"]


@numba.njit
def run_on(address, constants, u, result):
    for i in range(len(u) // LANES):
        sweep(address, rows(u) + i, 1, 1, constants, i, rows(result) + i)


def compiled(tree, values):
    code, u = Program({"u"}), pad_columns(values["u"])
    address = code.loop(tree)
    run_on(address, code.shared_constants(values, len(values["u"])), u, result := u.copy())
    return result[: len(values["u"])]


def test_threads_take_turns_at_making_machine_code(monkeypatch):
    """Two at once would each make an engine, and one of those would free its code."""
    engine, inside, at_once = program._engine, [], []

    def slow_engine():
        inside.append(0)
        sleep(0.02)
        at_once.append(len(inside))
        inside.pop()
        return engine()

    monkeypatch.setattr(program, "_engine", slow_engine)
    tree = Call("*", ("u", 0.918273))
    with ThreadPoolExecutor(4) as pool:
        addresses = set(pool.map(lambda _: Program({"u"}).loop(tree), range(4)))
    assert len(addresses) == 1
    assert at_once == [1, 1, 1]


def assert_agrees(tree, values, exact):
    found = compiled(tree, values)
    wanted = np.broadcast_to(evaluate(tree, values), found.shape)
    tolerances = (0, 0) if exact else (1e-15, 1e-323)
    np.testing.assert_allclose(found, wanted, *tolerances, err_msg=str(tree))
    return found, wanted


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_agrees_with_numpy_on_special_values(name):
    """With u in each place, beside values of the nodes and beside plain numbers."""
    count, random = len(OPERATIONS[name].partials), np.random.default_rng(1)
    numbers = [*SPECIAL, *random.normal(size=20), *np.arange(4, 12) / 10, 4.0, 5.0, 6.0, 7.0]
    columns = np.array([*product(numbers, repeat=count)]).T
    for place in range(count):
        names = tuple("u" if n == place else "abc"[n] for n in range(count))
        cases = [(names, dict(zip(names, columns, strict=True)))]
        for number in map(float, numbers):
            cases.append(
                (tuple(n if n == "u" else number for n in names), {"u": np.array(numbers)})
            )
        for arguments, values in cases:
            found, wanted = assert_agrees(Call(name, arguments), values, name in EXACT)
            if name not in ("min", "max"):  # between 0 and −0, NumPy's choice depends on the CPU
                assert (np.signbit(found) == np.signbit(wanted))[wanted == 0].all()


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_random_trees_agree_with_numpy(seed):
    """A jump would magnify any rounding, so only the root may be an operation that is not exact."""
    random = np.random.default_rng(seed)
    numbers = [*SPECIAL, *np.arange(-20, 21) / 10]
    values = {name: random.choice(numbers, 200) for name in ("u", "xi")}

    def grown(depth, names=EXACT):
        if depth == 0 or random.random() < 0.15:
            return ["u", "u", "xi", float(random.choice(numbers))][random.integers(4)]
        name = str(random.choice(names))
        call = Call(name, tuple(grown(depth - 1) for _ in OPERATIONS[name].partials))
        return Call("+", (call, 0.0)) if name in ("min", "max") else call  # no −0, as above

    for _ in range(300):
        assert_agrees(grown(5), values, exact=True)
        assert_agrees(grown(4, list(OPERATIONS)), values, exact=False)


def test_a_source_without_a_value_ends_the_run():
    config = scalar(
        {"kind": "burgers", "source": "-2 + min(log(u), 0)*0.01"}, "1 + xi/9", 1, cells=8
    )
    assert ran(config, {"scheme.method": "collocation"}).outcome.status != "ok"
