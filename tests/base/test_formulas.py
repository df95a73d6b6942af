"""Formulas: values and derivatives against independent truth, and refusal of everything else."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipm_cli.base import limits
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import FUNCTIONS
from ipm_cli.base.formulas.stack import Stack

POINTS = np.array([0.13, 0.42, 0.77])
NAMED_AS_IN_MATH = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh erf floor ceil"
TRUTH = {f"{name}(x)": getattr(math, name) for name in NAMED_AS_IN_MATH.split()} | {
    "abs(x - 0.5)": lambda x: abs(x - 0.5),
    "sign(x - 0.5)": lambda x: math.copysign(1, x - 0.5),
    "min(x, 1 - x, 0.3)": lambda x: min(x, 1 - x, 0.3),
    "max(x^2, 0.5*x)": lambda x: max(x * x, x / 2),
    "mod(-3, x)": lambda x: -3 % x,
    "3*x % 1": lambda x: 3 * x % 1,
    "where(x > 0.5, sqrt(x - 0.5), -x)": lambda x: math.sqrt(x - 0.5) if x > 0.5 else -x,
    "x^x": lambda x: x**x,
    "(x - 1)^3": lambda x: (x - 1) ** 3,
    "x²/(x² + 0.5*(1 − x)²)": lambda x: x * x / (x * x + 0.5 * (1 - x) ** 2),
    "x*(0.2 < x <= 0.42)": lambda x: x * (0.2 < x <= 0.42),
    "x < 0.2 or not x < 0.5 and x != 1": lambda x: float(x < 0.2 or x >= 0.5),
    "Ln(X) + arctan(π*x)": lambda x: math.log(x) + math.atan(math.pi * x),
}


def test_every_function_has_a_truth():
    assert all(any(text.startswith(f"{name}(") for text in TRUTH) for name in FUNCTIONS)


@pytest.mark.parametrize("text", TRUTH)
def test_value_and_derivative(text):
    formula, truth, step = Formula.parse(text), TRUTH[text], 1e-6
    assert formula({"x": POINTS}) == pytest.approx([float(truth(x)) for x in POINTS], rel=1e-14)
    points = POINTS + 0.003  # off the jump at 0.42
    slopes = [(truth(x + step) - truth(x - step)) / (2 * step) for x in points]
    assert formula.derivative("x")({"x": points}) == pytest.approx(slopes, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1 + 2*3^2", 19),
        ("1/2", 0.5),
        ("2⁴", 16),
        ("5×10⁻³", 0.005),
        ("2¹⁰", 1024),
        (" 1 +\n 2 ", 3),
    ],
)
def test_precedence_and_typography(text, value):
    assert Formula.parse(text)({}) == pytest.approx(value, rel=1e-15)


def test_names_are_canonical():
    assert Formula.parse("ξ₁ + XI2 + pi*sin(x)").names == {"xi1", "xi2", "x"}


def test_values_broadcast_even_if_unused():
    values = Formula.parse("2*a")({"a": np.array([1.0, 2.0]), "b": np.zeros((3, 1))})
    assert values.tolist() == [[2, 4]] * 3


def test_substitution():
    shifted = Formula.parse("x^2").substitute({"x": Formula.parse("x - t")})
    assert shifted({"x": 5.0, "t": 2.0}) == 9


def test_branches_change_at_kinks_and_jumps_only():
    branches = Formula.parse("abs(x - 1) + where(x < 2, sin(x), 0)").branches()
    x = np.arange(0.25, 3, 0.5)
    changes = np.any([np.diff(branch({"x": x})) != 0 for branch in branches], axis=0)
    assert (x[:-1][changes] + 0.25).tolist() == [1, 2]


def test_nan_is_refused_with_its_key_and_place():
    with pytest.raises(InputError, match=r'flux = "log\(u\)": the value is NaN at u = -2'):
        Formula.parse("log(u)", "flux")({"u": np.array([1.0, -2.0])})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", "2*x"),
        ("0,5", "with a point"),
        ("sine(x)", 'Did you mean "sin"?'),
        ("where(x, 1)", "takes 3 arguments"),
        ("x.real", "not allowed"),
        ("__import__('os')", "not allowed"),
        ("[x for x in t]", "not allowed"),
        ("1j", "not allowed"),
        ("1 # 2", "comment"),
        ("1e999", "infinite"),
        ("9**9**9", "infinite"),
        ("", "not a formula"),
        ("-" * (limits.FORMULA_DEPTH + 1) + "1", "nests"),
        ("-" * (limits.FORMULA_LENGTH - 1) + "1", "nests"),
        ("(" * 1000 + "1" + ")" * 1000, "nested"),
        ("1" * (limits.FORMULA_LENGTH + 1), "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError) as caught:
        Formula.parse(text, "key")({})
    assert words in str(caught.value)
    assert caught.value.faults[0].key == "key"


ATOMS = st.sampled_from(["x", "ξ", "0", "-1", "2.5", "1e308", "pi", "True", "''", "()"])
OPERATORS = st.sampled_from([*"+-*/^%<>,@.", "**", "//", "==", " and ", " or not ", " in "])
NEAR_FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({}{}{})".format, inner, OPERATORS, inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(list(FUNCTIONS)),
            st.lists(inner, max_size=3).map(",".join),
        )
    ),
    max_leaves=6,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.text(st.characters(), max_size=20) | NEAR_FORMULAS)
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        formula = Formula.parse(text, "key")
        value = formula(dict.fromkeys(formula.names, POINTS))
    except InputError as error:
        assert [fault.key for fault in error.faults] == ["key"]
    else:
        assert value.dtype == np.float64
        assert np.isfinite(value).all()


def test_a_stack_gives_each_formula_its_own_value_and_names_the_one_without():
    sources = ["1 + 2*x", 3.0, "4 + 5*x", "x^2", "sin(x) + 1", "x^3", "1 + 2*x", "log(x - 1)"]
    formulas, at = [Formula.parse(s, "u") for s in sources], {"x": np.array([1.5, 2.0, 7.0])}
    np.testing.assert_allclose(Stack(formulas)(at), [formula(at) for formula in formulas], 1e-15)
    with pytest.raises(InputError, match=r"log\(x - 1\).*x = 0.5"):
        Stack(formulas)({"x": np.array([2.0, 0.5])})
