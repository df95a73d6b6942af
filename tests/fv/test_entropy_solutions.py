"""Orders 2 and 5 on fluxes that are not convex, against Osher's formula; and their orders."""

import numpy as np
import pytest
import soak_scalars
from flows import scalar
from problems import METHODS, ONE_NODE, custom, jump
from soak_scalars import LIMITERS, in_a_strip, osher
from support import ROOT, ipm, ran, solved

SCHEMES = [{"scheme.order": 2, "scheme.limiter": name} for name in LIMITERS]
FIFTH = {"scheme.order": 5}


def quartic(u):
    return (u**2 - 1) * (u**2 - 4) / 2


def error(keys, cells=201, plane=False, **equation):
    """Of a jump in the middle of a cell, which holds a fan between two shocks."""
    config = scalar(custom("(u^2 - 1)*(u^2 - 4)/2") | equation, 0, 0.5, x_min=-1, cells=cells)
    config["initial_condition"], config["domain"]["boundary"] = jump(2, -2), "outflow"
    found = ran(in_a_strip(config, "x") if plane else config, keys).mean[:cells]
    x = (2 * np.arange(cells) + 1) / cells - 1
    return np.abs(found - osher(quartic, 2, -2, x / 0.5)).mean()


@pytest.mark.parametrize("scheme", [*SCHEMES, FIFTH])
@pytest.mark.parametrize("method", [ONE_NODE, {"scheme.method": "adaptive"}])
def test_no_false_shock(scheme, method):
    assert error(scheme | method) < 0.03  # the false one is off by 1


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("setting", [{"plane": True}, {"source": "0*x"}])
def test_none_without_fixed_bounds(scheme, setting):
    assert error(scheme | ONE_NODE, **setting) < 0.03


def test_the_flank_of_a_shock_with_a_fan_is_not_steepened():
    def distance(cells):
        config = scalar(custom("u^3"), 0, 0.07, x_min=-1, cells=cells, boundary="outflow")
        found = ran(config | {"initial_condition": jump(2, -2)}, SCHEMES[3] | ONE_NODE)
        return np.abs(found.mean - osher(lambda u: u**3, 2, -2, found.result.x / 0.07)).mean()

    assert distance(1601) < distance(201) / 5  # first order would give 8


@pytest.mark.parametrize(("scheme", "order"), [(SCHEMES[1], 1.9), (FIFTH, 4.5)])
def test_a_smooth_wave_through_an_inflection_keeps_its_order(scheme, order):
    config = scalar(custom("u^3/3 + u"), "sin(2*pi*x)", 0.02)
    keys = scheme | ONE_NODE | {"entropy.delta_u": 0.1, "time.cfl": 0.5}
    a, b, c = (ran(config, keys | {"domain.cells": n}).mean for n in (80, 160, 320))
    coarse, fine = (np.abs(u - v.reshape(-1, 2).mean(axis=1)).mean() for u, v in ((a, b), (b, c)))
    assert coarse / fine > 2**order


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 6])
def test_random_fluxes_against_oshers_formula(seed):
    assert soak_scalars.verdict(seed) is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_the_remedies_in_the_notes_bring_out_order_5(method):
    keys = METHODS[method] | FIFTH
    notes = " ".join(solved("sine", keys).outcome.notes)
    assert "entropy.delta_u = 0.1" in notes
    assert "time.cfl to 0.2" in notes
    keys |= {"entropy.delta_u": 0.1, "time.cfl": 0.2}
    runs = [solved("sine", keys | {"domain.cells": n}, errors=True) for n in (80, 160)]
    coarse, fine = (run.summary["errors"]["mean_l1"] for run in runs)
    assert coarse / fine > 2**4.8
    assert not any("rder 5" in note for note in runs[0].outcome.notes)


@pytest.mark.slow
def test_converge_names_them_too(tmp_path):
    done = ipm(
        "converge",
        ROOT / "configs/sine.toml",
        "--cells",
        "10,20",
        "--set",
        "scheme.order=5",
        cwd=tmp_path,
    )
    assert "entropy.delta_u" in done.stdout + done.stderr
