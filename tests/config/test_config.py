"""Valid configs: defaults, other spellings and encodings, overrides and the resolved text."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from ipm_cli.base.errors import InputError
from ipm_cli.config import canonical_key, load_config, parse_assignment, parse_config, parse_values

SMALLEST = """\
[equation]
kind = "advection"
velocity = "1 + 0.5*xi"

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
BASE = parse_config(SMALLEST)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(SMALLEST)
    return path


def test_defaults(file):
    config = load_config(file)
    assert (config.name, config.source) == ("case", file)
    assert config.equation.numerical_flux == "godunov"
    assert config.equation.parameters() == {"velocity": "1 + 0.5*xi"}
    assert dict(config.random["xi"]) == {"distribution": "uniform", "lower": -1, "upper": 1}
    assert (config.domain.boundary, config.time.cfl) == ("dirichlet", 1)
    assert (config.entropy.kind, config.entropy.delta_u) == ("bounded_barrier", 0)
    assert (config.moments.degree, config.moments.points) == (4, None)
    assert (config.scheme.method, config.scheme.realizability) == ("ipm", "recompute_moments")
    assert (config.optimizer.tau, config.output.path, config.sweep) == (None, None, {})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(file, encoding, line_end):
    text = f'# Größe\n{SMALLEST}[labels]\nu = "T in °C"\n'
    file.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_config(file).differences(BASE) == [("labels.u", "T in °C", "u")]


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[initial_condition]", '["Initial Condition"]'),
        ("[domain]", "[DOMAIN]"),
        ("x_min", "X-Min"),
        ("x_max", "xMax"),
        ('"piecewise_linear"', '" Piecewise-Linear "'),
        ("160", "160.0"),
        ("160", "1.6e2"),
        ("160", '"160"'),
        ("[12, 3]", '["12", " 3.0 "]'),
        ("x_max = 3", 'x_max = "sqrt(9)"'),
        ('"advection"', '"advection"\nnumerical_flux = "Upwind"'),
        ("[time]", '[random."ξ"]\nDistribution = "Uniform"\nlower = "−1"\nupper = 1\n[time]'),
    ],
)
def test_other_spellings_give_the_same_config(clean, typed):
    assert parse_config(SMALLEST.replace(clean, typed)).to_toml() == BASE.to_toml()


@pytest.mark.parametrize(
    ("key", "typed", "read"),
    [
        ("domain.x_max", "2*pi", 2 * math.pi),
        ("domain.left", "OutFlow", "outflow"),
        ("domain.left", "sin(t) + ξ", "sin(t) + ξ"),
        ("domain.cells", np.int64(7), 7),
        ("optimizer.tau", "Grid", "grid"),
        ("scheme.order", "2.0", 2),
        ("scheme.seed", 2**63 - 1, 2**63 - 1),
        ("output.times", (0.15, 0, 0.1, 0.1), [0.0, 0.1, 0.15]),
        ("output.quantiles", "95 %", [0.95]),
        ("output.thresholds", np.array([2, 1]), [1.0, 2.0]),
    ],
)
def test_values(key, typed, read):
    table, name = key.split(".")
    value = getattr(getattr(BASE.with_overrides({key: typed}), table), name)
    assert (value, type(value)) == (read, type(read))


def test_variables_keep_their_order_and_letter_case():
    law = 'distribution = "gamma"\nshape = 2\nscale = 1\n'
    config = parse_config(f"{SMALLEST}[random.Xi]\n{law}[random.A]\n{law}")
    assert list(config.random) == ["Xi", "A"]
    assert config.with_overrides({"random.a.shape": 3}).random["A"].shape == 3
    swapped = parse_config(f"{SMALLEST}[random.A]\n{law}[random.Xi]\n{law}")
    assert config.differences(swapped) == [("random", ["Xi", "A"], ["A", "Xi"])]


def test_resolved_text_runs_again_without_its_files(file):
    data = file.with_name("data.csv")
    data.write_text("x,u,v\n0,1,0.1\n1,0,0.30000000000000004\n")
    overrides = {
        "initial_condition.kind": "table",
        "initial_condition.file": "data.csv",
        "random.v": {"distribution": "samples", "file": "data.csv", "column": "v"},
        "sweep.optimizer.tau": [0.1, "grid"],
    }
    config = load_config(file, overrides)
    data.unlink()
    again = parse_config(config.to_toml())
    assert again.random["v"].values == [0.1, 0.30000000000000004]
    assert (again.to_toml(), again.differences(config)) == (config.to_toml(), [])
    assert pickle.loads(pickle.dumps(config)).with_overrides({"time.end": 1}).time.end == 1


def test_overriding_a_file_or_a_column_reads_the_table(file):
    file.with_name("v.csv").write_text("a,b\n1,2\n3,4\n")
    inline = load_config(file, {"random.xi": {"distribution": "samples", "values": [7]}})
    first = inline.with_overrides({"random.xi.file": "v.csv", "random.xi.column": "a"})
    second = first.with_overrides({"random.xi.column": "b"})
    assert (first.random["xi"].values, second.random["xi"].values) == ([1, 3], [2, 4])
    assert second.with_overrides({"random.xi.values": [5]}).random["xi"].values == [5]
    assert (second.source, second.name) == (file, "case")


def test_changing_a_kind_drops_only_the_keys_of_the_old_kind():
    config = BASE.with_overrides({"equation.numerical_flux": "rusanov"})
    burgers = config.with_overrides({"equation.kind": "burgers"})
    assert burgers.equation.settings() == {"kind": "burgers", "numerical_flux": "rusanov"}
    assert config.with_overrides({"time.end": 1}).equation.velocity == "1 + 0.5*xi"
    with pytest.raises(InputError, match='belongs to kind = "advection"'):
        config.with_overrides({"equation.kind": "burgers", "equation.velocity": 2})


def test_flat_tables_accept_keys_that_the_choice_ignores():
    ignored = {"entropy.k": 3, "scheme.limiter": "mc", "scheme.realizability": "modified_cfl"}
    config = BASE.with_overrides(ignored | {"scheme.method": "collocation", "scheme.order": 5})
    assert (config.entropy.k, config.scheme.gamma) == (3, None)


def test_overrides_of_the_default_variable():
    config = BASE.with_overrides({"time.end": 1})
    assert config.with_overrides({"random.ξ.lower": 0}).differences(config) == [
        ("random.xi.lower", 0, -1)
    ]
    normal = {"random.xi.distribution": "normal", "random.xi.mean": 0, "random.xi.std": 1}
    assert config.with_overrides(normal).random["xi"].lower is None


def test_a_later_override_wins_and_none_restores_the_default():
    config = BASE.with_overrides({"moments.degree": 1, "Moments.Degree": 2})
    assert config.moments.degree == 2
    assert config.with_overrides({"moments.degree": None}).moments.degree == 4


def test_sweep_keys_may_be_quoted_or_nested():
    sweep = '[sweep]\n"Optimizer.Tau" = [0.1]\nentropy.delta-u = [0, 1]\nrandom.XI.lower = 0'
    assert parse_config(SMALLEST + sweep).sweep == {
        "optimizer.tau": [0.1],
        "entropy.delta_u": [0, 1],
        "random.xi.lower": [0],
    }


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        (".5", 0.5),
        ("log_barrier", "log_barrier"),
        ('"a # b"', "a # b"),
        ("1 # b", "1 # b"),
        ("2024-01-01", "2024-01-01"),
        ("where(x == 1, 2, 3)", "where(x == 1, 2, 3)"),
        ('[1, "xi"]', [1, "xi"]),
        ("[min(xi, 0), 1.5]", ["min(xi, 0)", 1.5]),
    ],
)
def test_assignments(text, value):
    assert parse_assignment(f"Entropy.Delta-U = {text}") == ("entropy.delta_u", value)


def test_lists_of_values():
    assert parse_values("1e-1, grid,max(1, xi),[1, 2],'a,b',") == [
        0.1,
        "grid",
        "max(1, xi)",
        [1, 2],
        "a,b",
    ]


def test_canonical_keys():
    assert canonical_key("Initial Condition.X-Column") == "initial_condition.x_column"
    assert canonical_key("RANDOM.Vmax.STD") == "random.Vmax.std"


def test_loading_imports_no_slow_library(file):
    script = (
        "import sys; from ipm_cli.config import load_config; load_config(sys.argv[1]);"
        "print(sorted({'scipy', 'numba', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, file], text=True).strip() == "[]"
