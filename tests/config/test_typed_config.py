"""Mistakes in a typed system are caught before the run, and its names work wherever names do."""

import json

import numpy as np
import pytest
import xarray
from support import CONFIGS, invoke
from typed_cases import GAS, GAS_ENTROPY, PLANE_WATER, typed

from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula, algebra
from ipm_cli.base.formulas.operations import evaluate
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import load_config, parse_config
from ipm_cli.config.problem.build import prepare
from ipm_cli.config.problem.notes import remedy_in_xi

TUBE = typed(GAS, {"rho": "1 - 0.8*(x > 0.5)", "m": 0, "E": "2.5 - (2 + xi/9)*(x > 0.5)"}, 0.1)
IPM = {"scheme.method": "ipm"}


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        (
            {"equation.flux": ["m", "m*v - p", "(E - p)*v"], "equation.define.p": "E*rho"},
            "equation.flux",
            "not hyperbolic at rho = 1, m = 0, E = 2.5",
        ),
        ({"equation.wave_speed": "sqrt(1.4*p/rho)"}, "equation.wave_speed", "a wave has the speed"),
        (
            IPM | {"entropy.formula": f"-({GAS_ENTROPY})"},
            "entropy.formula",
            "not strictly convex at",
        ),
        (
            IPM | {"entropy.formula": "rho^2 + m^2 + E^2"},
            "entropy.formula",
            "no entropy of the flux",
        ),
        (
            IPM | {"entropy.formula": "-rho*log(p/rho^1.5)"},
            "entropy.formula",
            "no entropy of the flux",
        ),
        (IPM, "entropy.formula", '"collocation"'),
        ({"entropy.kind": "custom"}, "entropy.formula", "needs this key"),
        ({"entropy.kind": "log_barrier"}, "entropy.kind", '"custom"'),
        ({"scheme.method": "adaptive"}, "scheme.method", "no typed system"),
        ({"equation.unknowns": ["rho", "m", "E", "e"]}, "equation.unknowns", "used twice"),
        ({"equation.define.Rho": "1"}, "equation.define", "used twice"),
        ({"equation.define.xi": "1"}, "equation.define", "random.xi"),
        ({"equation.define.t": "1"}, "equation.define", "another meaning"),
        ({"equation.define.v": "p/rho"}, "equation.define.v", "not defined before"),
        ({"equation.define.v": "m/rh"}, "equation.define.v", '"rho"'),
        ({"equation.flux": ["m", "p"]}, "equation.flux", "there are 3 unknowns"),
        ({"equation.source": [0]}, "equation.source", "there are 3 unknowns"),
        ({"equation.source": [0, "1/m", 0]}, "equation.source[1]", "no value at rho = 1, m = 0"),
        ({"equation.flux_y": [0, 0, 0]}, "equation.flux_y", "no second direction"),
        ({"equation.positive": ["pp"]}, "equation.positive", '"p"'),
        ({"equation.vectors": [["m", "E"]]}, "equation.vectors", "one on a line"),
        ({"equation.vectors": None, "domain.left": "wall"}, "equation.vectors", "what it reflects"),
        ({"initial_condition.m": 3}, "equation.define.p", "p is -0.8 at rho = 1, m = 3"),
        ({"initial_condition.m": None}, "initial_condition.m", "missing"),
        ({"initial_condition.m": "v"}, "initial_condition.m", "cannot depend on"),
        ({"initial_condition.pressure": 1}, "initial_condition.pressure", "rho, m, E"),
        ({"domain.left": {"rho": 1, "m": 0}}, "domain.left.E", "missing"),
        ({"domain.left": {"rho": 1, "m": "40*t", "E": 2}}, "equation.define.p", "p is -"),
        ({"output.quantities": ["pressure"]}, "output.quantities", "no such quantity"),
    ],
)
def test_a_mistake_is_named_before_the_run(keys, key, words):
    with pytest.raises(InputError) as refusal:
        prepare(load_config(TUBE, keys), Ranks())
    assert any(f.key == key and words in str(f) for f in refusal.value.faults), str(refusal.value)


def test_a_mistyped_kind_does_not_fault_the_names_of_the_unknowns():
    with pytest.raises(InputError) as refusal:
        load_config(TUBE, {"equation.kind": "sytsem", "output.quantities": ["rho"]})
    assert [fault.key for fault in refusal.value.faults] == ["equation.kind"]


def test_the_plane_needs_its_second_flux_and_is_tested_in_every_direction():
    config = typed(PLANE_WATER, {"h": 1, "qx": 0, "qy": 0}, 1, [3, 3], y_min=0, y_max=1)
    with pytest.raises(InputError, match="flux_y"):
        load_config(config, {"equation.flux_y": None})
    with pytest.raises(InputError, match="not hyperbolic"):
        prepare(load_config(config, {"equation.flux_y": ["qy", 0, "-p"]}), Ranks())


@pytest.mark.parametrize("size", range(1, 9))
def test_the_speeds_from_a_jacobian_hold_its_eigenvalues_closely(size):
    rng, each = np.random.default_rng(size), range(size)
    vectors, wanted = rng.normal(size=(300, size, size)), 3 + rng.normal(size=(300, size))
    wanted[:100, -1] = wanted[:100, 0]
    vectors += 3 * np.eye(size)
    matrices = vectors * wanted[:, None] @ np.linalg.inv(vectors)
    trees = algebra.spectrum([[f"a{i}{j}" for j in each] for i in each])
    entries = {f"a{i}{j}": matrices[:, i, j] for i in each for j in each}
    middle, half = (evaluate(tree, entries) for tree in trees)
    for excess in (middle + half - wanted.max(axis=1), wanted.min(axis=1) - middle + half):
        assert -1e-3 < excess.min() <= excess.max() < 0.1
        assert np.median(excess) < 1e-5


def test_a_table_may_give_the_pressure_and_the_config_survives_a_round_trip():
    keys = {"data.law": {"arguments": [0, 1, 3], "values": [0, 0.4, 1.2]}, "labels.e": "energy (J)"}
    config = load_config(TUBE, keys | {"equation.define.p": "law(E - m*v/2)"})
    assert not config.differences(parse_config(config.to_toml()))
    problem = prepare(config, Ranks())[0]
    assert problem.quantities[2].label == "energy (J)"
    pressure: Formula = problem.model.equation.defined["p"]
    assert pressure({"rho": 1.0, "m": 1.0, "e": 2.5}) == pytest.approx(0.8)


def test_its_quantities_reach_measures_files_figures_exports_sweeps_and_the_report(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    config = CONFIGS / "p_system.toml"
    keys = "domain.cells=40", 'measure.peak={ value = "P", at = 0.2, in_time = "max" }'
    keys = [word for key in (*keys, "output.thresholds={ u = [0.3] }") for word in ("--set", key)]
    summary = json.loads(invoke("run", config, *keys, "-o", "a.nc", "--json").stdout)
    with xarray.open_dataset("a.nc") as data:
        assert {"u_mean", "v_std", "p_quantiles", "u_exceedance"} <= set(data)
        behind = data.p_mean.values[-1, 24]
        assert summary["measures"]["peak"]["mean"] == pytest.approx(behind, rel=0.02)
    invoke("plot", "a.nc", "--quantity", "u", "--kind", "quantiles")
    invoke("report", "a.nc")
    invoke("export", "a.nc", "--quantity", "u", "-o", "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("x,u_mean,u_std")
    invoke(
        "sweep", config, *keys, "--vary", "equation.define.p=v^(-g),1/v^g", "--jobs", 1, "-o", "s"
    )
    assert "peak" in (tmp_path / "s/sweep.csv").read_text()


def test_a_sweep_names_no_column_twice_and_advises_no_method_that_is_refused(tmp_path):
    keys = ["domain.cells=40", "moments.elements=2", "moments.degree=1", "moments.points=3"]
    options = [word for key in keys for word in ("--set", key)] + ["--vary", "scheme.order=1"]
    invoke("sweep", CONFIGS / "p_system.toml", *options, "--jobs", "1", "-o", tmp_path)
    header = (tmp_path / "sweep.csv").read_text().partition("\n")[0].split(",")
    assert len(set(header)) == len(header)
    assert {"u_min", "quantity.u_min"} <= set(header)
    remedy = remedy_in_xi(prepare(load_config(CONFIGS / "p_system.toml"), Ranks())[0], 1.0, True)
    assert "adaptive" not in remedy
    assert "uncertain entropy" in remedy
