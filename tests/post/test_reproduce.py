"""The reproduction of the paper: its verdicts follow from measurements, and can fail."""

import math
import re
import signal
import subprocess
import time

import numpy as np
import pytest
from support import COMMAND, ENVIRONMENT
from typer.testing import CliRunner

from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.post.paper import lab as lab_module
from ipm_cli.post.paper import measures
from ipm_cli.post.paper.experiments import EXPERIMENTS, chosen, reproduce
from ipm_cli.post.paper.findings import Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab
from ipm_cli.post.paper.report import report
from ipm_cli.solver.run import Controls


@pytest.fixture
def findings(tmp_path, monkeypatch):
    """One experiment's findings. Figures are drawn but not rendered, which takes the most time."""
    monkeypatch.setattr(lab_module, "save_figure", lambda figure, path: None)
    return lambda name, common=(): reproduce(chosen([name]), Lab(tmp_path, common=dict(common)))[1][
        0
    ]


def differing(found):
    return [claim.statement for claim in found.claims if not claim.holds]


@pytest.mark.parametrize(
    ("name", "common", "figures", "holding"),
    [
        ("entropies", {}, "2 3 4", ["flatter around", "flatter sₖ", "fits the shock best"]),
        ("one_shock", {}, "5 6", ["data's range", "oscillates", "is best"]),
        ("two_shocks", {}, "7 7b", ["data's range", "oscillates little"]),
        ("three_states", {"domain.cells": 200, "moments.degree": 2}, "8", []),
        ("convergence", {}, "9a 9b", ["at first order", "at second order"]),
        ("strategies", {}, "10 11 12", ["1 + 1e-7", "more accurate", "deviation", "slowest"]),
    ],
)
def test_each_experiment_gives_its_figures_and_confirms_the_main_claims(
    findings, name, common, figures, holding
):
    found = findings(name, common)
    assert [path.name for path, _ in found.pictures] == [f"figure_{n}.png" for n in figures.split()]
    assert all(math.isfinite(check.value) for claim in found.claims for check in claim.checks)
    for words in holding:
        assert [claim.holds for claim in found.claims if words in claim.statement] == [True]


def test_table_1_stands_beside_the_published_one(findings):
    found = findings("table1")
    ((_, rows),) = found.tables.values()
    assert [re.findall(r"\((.*?)\)", " ".join(row)) for row in rows[1:]] == [
        ["3", "3", "12", "✓", "✓"],
        ["✓", "9", "6", "8", "19"],
    ]
    assert rows[0][-1] == "✓ (✓)" and re.fullmatch(r"\d+ \(19\)", rows[2][-1])
    assert differing(found) == ["The cases end as printed in Table 1"]


def test_a_verdict_turns_when_the_measurement_does(findings):
    assert differing(findings("galerkin", {"entropy.kind": "bounded_barrier"})) == [
        "Galerkin oscillates heavily and leaves the data's range"
    ]


def test_a_run_that_stops_is_a_finding(findings):
    found = findings("galerkin", {"scheme.realizability": "none", "optimizer.tau": 0.1})
    assert differing(found) == ["Stochastic Galerkin against IPM: every run finishes"]
    assert "realizability_lost" in found.claims[0].deciding.quantity


def test_the_measures_on_a_known_function(tmp_path):
    overrides = {
        "initial_condition": {"kind": "expression", "u": "xi**2"},
        "entropy.kind": "quadratic",
        "moments": {"degree": 2, "points": 9, "quadrature": "clenshaw_curtis"},
        "domain.cells": 1,
    }
    lab = Lab(tmp_path)
    parabola = lab.solve("burgers_ic1", "parabola", overrides, snapshot=0)
    flat = lab.solve("burgers_ic1", "flat", overrides | {"moments.degree": 0}, snapshot=0)
    assert measures.oscillation(parabola, 0) == pytest.approx(1)
    expected = [0, 4 / (9 * math.sqrt(3))]  # E|ξ² − 1/3|
    np.testing.assert_allclose(measures.errors_at([parabola, flat], 0), expected, atol=1e-5)


def test_the_report_says_what_differs():
    good, bad = Check("size", 1.0, "<", 2), Check("gap", 3.0, "≤", 2, "theirs")
    claims = [
        Claim("1", "Good", [good]),
        Claim("2", "Bad", [good, bad]),
        Claim("3", "Unknown", [Check("ratio", math.nan, ">", 0)]),
    ]
    text = report({"Trial": Findings(claims)})
    assert "**1 of 3 claims hold.**" in text
    assert "- Bad (Section 2). Measured gap: 3, where the claim needs ≤ 2 (theirs)." in text
    assert re.findall(r"\| (\w+) \| (holds|DIFFERS) \|", text) == [
        ("Good", "holds"),
        ("Bad", "DIFFERS"),
        ("Unknown", "DIFFERS"),
    ]


def test_names():
    assert chosen([]) == list(EXPERIMENTS.values())
    assert chosen(["Two-Shocks", "table 1"]) == [EXPERIMENTS["table1"], EXPERIMENTS["two_shocks"]]
    with pytest.raises(InputError, match='Did you mean "strategies"'):
        chosen(["strategy"])


@pytest.mark.parametrize("name", ["galerkin", "convergence"])
@pytest.mark.usefixtures("single_steps")
def test_a_stop_within_a_run_leaves_no_checkpoint(tmp_path, name):
    seen = []
    controls = Controls(should_stop=lambda: bool(seen), on_progress=seen.append)
    with pytest.raises(KeyboardInterrupt):
        reproduce(chosen([name]), Lab(tmp_path, controls))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner(env={"COLUMNS": "80"}).invoke(app, ["reproduce", "galerkin"])
    *table, _, saved = done.stdout.splitlines()
    assert max(map(len, table)) <= 80 and "1 of 1 claims hold" in done.stdout
    assert saved.startswith("Saved: outputs/paper/report.md")
    folder = tmp_path / "outputs" / "paper"
    (picture,) = re.findall(r"\]\((.*)\)", (folder / "report.md").read_text(encoding="utf-8"))
    assert (folder / picture).read_bytes().startswith(b"\x89PNG")
    shown = CliRunner().invoke(app, ["reproduce", "--help"]).stdout
    assert [name for name in EXPERIMENTS if name not in shown] == []


@pytest.mark.slow
def test_ctrl_c_exits_with_130(tmp_path):
    command = [*COMMAND, "reproduce", "three_states", "-o", tmp_path]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "results").exists():
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        messages = process.communicate(timeout=200)[1]
    assert process.returncode == 130 and "Traceback" not in messages
    assert not (tmp_path / "report.md").exists()
