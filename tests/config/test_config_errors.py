"""Bad configs: every fault at once, each with its key and a remedy, and never a traceback."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import solved

from ipm_cli.base import limits
from ipm_cli.base.errors import InputError
from ipm_cli.config import load_config, parse_assignment, parse_config, parse_values
from ipm_cli.config.validation.keys import SECTIONS, keys_of

TEXT = """\
[equation]
kind = "burgers"
[initial_condition]
kind = "piecewise_linear"
x = [0.5, 1.5]
u = [12, 3]
[domain]
x_min = 0
x_max = 3
cells = 160
[time]
end = 0.15
"""
BASE = parse_config(TEXT)
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}
MODIFIED_CFL = {"scheme.realizability": "modified_cfl", "scheme.gamma": 1.1}


def refusal(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    assert all(fault.remedy for fault in caught.value.faults)
    return caught.value


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("domain.cels", 1, 'Did you mean "cells"?'),
        ("scheme.tau", 1, 'Did you mean "optimizer.tau"?'),
        ("cells", 1, 'Did you mean "domain.cells"?'),
        ("entropie", {"kind": "quadratic"}, 'Did you mean "entropy"?'),
        ("entropy.kind", "log_barier", 'Did you mean "log_barrier"?'),
        ("equation.kind", "burger", 'Did you mean "burgers"?'),
        ("equation.kind", None, "Use one of: burgers, advection"),
        ("domain.cells", None, "missing"),
        ("domain.cells", 1.5, "not a whole number"),
        ("domain.cells", True, "true or false"),
        ("domain.cells", "1.000", "decimals or thousands"),
        ("domain.cells", 0, "from 1 to"),
        ("domain.cells", limits.CELLS + 1, "over the limit"),
        ("domain.cells.x", 1, "not a table"),
        ("moments.degree", limits.DEGREE + 1, "over the limit"),
        ("moments.points", limits.POINTS + 1, "over the limit"),
        ("scheme.samples", limits.NODES + 1, "over the limit"),
        ("output.times", [0] * (limits.SNAPSHOTS + 1), "over the limit"),
        ("domain.x_max", 0, "above x_min"),
        ("domain.x_max", "xi", "not a number"),
        ("domain.left", "outflw", '"outflow"'),
        ("domain.left", "symmetry", "a plane of symmetry"),
        ("domain.left", "u", "cannot depend on u"),
        ("domain.left", "xii*t", 'Did you mean "xi"?'),
        ("domain.left", "9**9**9", "infinite"),
        ("time", 3, "must be a table"),
        ("time.end", float("nan"), "NaN"),
        ("time.end", "inf", "infinite"),
        ("time.end", "0,15", "with a point"),
        ("time.cfl", 1.01, "at most 1"),
        ("scheme.order", 3, "1, 2, 5"),
        ("scheme.gamma", 1, "above 1"),
        ("optimizer.tau", 0, "above 0"),
        ("output.times", 0.2, "after time.end"),
        ("output.quantiles", "0.05,0.95", "in brackets"),
        ("output.path", "", "not a path"),
        ("initial_condition.u", [1], "length is 1"),
        ("initial_condition.x", [], "empty"),
        ("random.xi.upper", -2, "above lower"),
        ("random.t", UNIFORM, "another meaning"),
        ("random.Lambda", UNIFORM, "another meaning"),
        ("random.in-flow", UNIFORM, "letters, digits"),
        ("random", UNIFORM, "[random.xi]"),
        ("random", {f"v{i}": UNIFORM for i in range(limits.VARIABLES + 1)}, "over the limit"),
    ],
)
def test_a_bad_value_is_blamed(key, value, words):
    (fault,) = refusal(BASE.with_overrides, {key: value}).faults
    assert fault.key == key
    assert words in str(fault)


@pytest.mark.parametrize(
    ("overrides", "key", "words"),
    [
        ({"output.quantiles": [0.5, 95]}, "output.quantiles[1]", "Did you mean 0.95?"),
        ({"output.quantiles": [-1]}, "output.quantiles[0]", "between 0 and 1"),
        ({"initial_condition.x": [2, 1]}, "initial_condition.x[1]", "left to right"),
        ({"domain.boundary": "periodic", "domain.left": 0}, "domain.left", "no ends"),
        ({"domain.x_min": -1e308, "domain.x_max": 1e308}, "domain.x_max", "overflows"),
        ({"entropy.kind": "bounded_barrier_power"}, "entropy.k", "needs this key"),
        ({"scheme.realizability": "modified_cfl"}, "scheme.gamma", "needs this key"),
        (MODIFIED_CFL | {"scheme.order": 5}, "scheme.order", "no theorem"),
        (
            MODIFIED_CFL | {"entropy": {"kind": "bounded_barrier_power", "k": 2}},
            "entropy.k",
            "midpoint",
        ),
        ({"equation": {"kind": "traffic", "u_max": "1 - 1"}}, "equation.u_max", "above 0"),
        ({"random.xi.distribution": "triangular", "random.xi.mode": 2}, "random.xi.mode", "peak"),
        ({"random": {"a": UNIFORM, "A": UNIFORM}}, "random.A", "letter case"),
        ({"random.xi.distribution": "samples"}, "random.xi.file", "missing"),
        (
            {"random.xi": {"distribution": "samples", "file": "a.csv", "values": [1]}},
            "random.xi.file",
            "also given",
        ),
        ({"sweep.optimizer.tao": [1]}, 'sweep."optimizer.tao"', 'Did you mean "tau"?'),
        ({"sweep.tau": [1]}, 'sweep."tau"', 'Did you mean "optimizer.tau"?'),
        ({"sweep.random.a.lower": [1]}, 'sweep."random.a.lower"', "random.xi"),
        ({"sweep.time.end": []}, 'sweep."time.end"', "empty"),
        ({"sweep.time.end": range(101), "sweep.time.cfl": range(100)}, "sweep", "limit"),
    ],
)
def test_keys_that_do_not_fit_together(overrides, key, words):
    (fault,) = refusal(BASE.with_overrides, overrides).faults
    assert fault.key == key
    assert words in str(fault)


def test_all_faults_come_at_once(tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text(TEXT.replace("x_min = 0", "x_min = 4\nX_MIN = 4"))
    overrides = {
        "initial_condition.u": ["eta", "1 +"],
        "random.xi": {"distribution": "samples", "file": "gone.csv", "colum": "v"},
        "domain.cells": "many",
        "time.cfl": 2,
        "output.times": [1],
    }
    error = refusal(load_config, path, overrides)
    assert error.file == path
    assert sorted(fault.key for fault in error.faults) == [
        "domain.cells",
        "domain.x_max",
        "domain.x_min",
        "initial_condition.u[0]",
        "initial_condition.u[1]",
        "output.times",
        "random.xi.colum",
        "random.xi.file",
        "time.cfl",
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("cfl = half", "in quotes"),
        ("cfl = 0,5", "with a point"),
        ("cfl = .5", "each side"),
        ("cfl = “1”", "straight quotes"),
        ("cfl =\u00a01", "invisible"),
        ('cfl = "C:\\data"', "with /"),
        ("end = 2", "twice"),
        ("cfl = [1,", "bracket"),
    ],
)
def test_a_syntax_error_shows_its_line(line, words):
    (fault,) = refusal(parse_config, f"{TEXT}{line}\n").faults
    assert (fault.key, fault.value) == ("line 13", line)
    assert words in str(fault)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0\0", "not a text file"),
        (b"\xff\xfea", "not a text file"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nested"),
        (b"a." * 500 + b"a = 1", "nested"),
        (b"a = " + b"9" * 5000, "digits"),
        (b"a = 0x" + b"f" * 5000, "digits"),
        ('[labels]\nx = "Länge"'.encode("cp1252"), "line 2 is not UTF-8"),
        (b"", "time.end: this key is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_config(tmp_path, contents, words):
    path = tmp_path / "odd.toml"
    path.write_bytes(contents)
    assert words in str(refusal(load_config, path))


def test_paths_that_cannot_be_read(tmp_path):
    with (tmp_path / "large.toml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "larger than the limit" in str(refusal(load_config, tmp_path / "large.toml"))
    assert 'Did you mean "large.toml"?' in str(refusal(load_config, tmp_path / "Large"))
    assert "folder" in str(refusal(load_config, tmp_path))


@pytest.mark.parametrize("text", ["cells", "=3", "cells="])
def test_a_bad_assignment(text):
    assert "KEY=VALUE" in str(refusal(parse_assignment, text))


@pytest.mark.parametrize("text", ["", "1,,2"])
def test_a_missing_value_in_a_list(text):
    assert "missing" in str(refusal(parse_values, text))


KEYS = [
    f"{table}{'.xi' * (table == 'random')}.{key}" for table in SECTIONS for key in keys_of(table)
]
WORDS = ["samples", "table", "custom", "normal", "periodic", "xi", "u", "grid", "."]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from([*KEYS, *SECTIONS, "sweep"]), VALUES, max_size=3))
def test_any_override_is_refused_or_survives_a_round_trip(overrides):
    try:
        text = BASE.with_overrides(overrides).to_toml()
    except InputError as error:
        assert all(fault.key and fault.remedy for fault in error.faults)
    else:
        assert parse_config(text).to_toml() == text


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("2*Ksta", 'no variable "Ksta". Did you mean "K_sat"?'),
        ("Sine(x)", 'no function "Sine". Did you mean "sin"?'),
        ("log(K_sat - 5)", "NaN at K_sat = "),
    ],
)
def test_messages_keep_the_case_of_names(formula, words):
    variable = {"distribution": "uniform", "lower": 0, "upper": 1}
    overrides = {
        "random": {"K_sat": variable},
        "initial_condition": {"kind": "expression", "u": formula},
    }
    with pytest.raises(InputError) as caught:
        solved(overrides=overrides)
    assert words in str(caught.value)
