"""What the figures of sweeps and convergence studies show."""

import json

import numpy as np
import pytest
from support import CONFIGS, config_of
from typer.testing import CliRunner

from ipm_cli.base.errors import InputError
from ipm_cli.cli.app import app
from ipm_cli.post.plots.kinds import Plot
from ipm_cli.solver.run import Controls
from ipm_cli.studies.sweep import plan_cases, run_sweep


def swept(folder, varied):
    config = config_of("table1", {"time.end": 0.03})
    return run_sweep(plan_cases(config, varied, folder), Controls(), jobs=1)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    arguments = ("converge", CONFIGS / "sine.toml", "--cells", "20,40,80", "-o", folder)
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    return folder, json.loads(done.stdout)["levels"]


@pytest.mark.parametrize(
    ("kind", "across"), [("convergence", "cells"), ("work-precision", "solver_seconds")]
)
def test_converge_saves_figures_of_its_errors(study, kind, across):
    folder, levels = study
    assert (folder / f"{kind}.png").read_bytes().startswith(b"\x89PNG")
    figure = Plot([folder / "converge.csv"], kind).figure()
    for axes, error in zip(figure.axes, ("mean_l1", "std_l1"), strict=True):
        expected = [[level[across], level[error]] for level in levels]
        np.testing.assert_array_equal(axes.lines[0].get_xydata(), expected)
        assert axes.get_yscale() == "log"


def test_the_guide_has_the_slope_that_it_names(study):
    axes = Plot([study[0]]).figure().axes[0]
    assert np.polyfit(*np.log(axes.lines[1].get_data()), 1)[0] == pytest.approx(-2)
    assert axes.texts[0].get_text().strip() == "order 2"


def test_two_keys_make_a_grid_of_outcomes(tmp_path):
    cases = swept(tmp_path, {"entropy.delta_u": [0.1, 1e-5], "optimizer.tau": [1e-3, 1e-4, 1e-5]})
    axes = Plot([tmp_path / "sweep.md"]).figure().axes[0]
    texts = {text.get_position(): text.get_text() for text in axes.texts}
    assert texts[2, 0] == f"✓\n{cases[2]['errors']['solution_l1']:.3g}"
    assert texts[0, 1] == str(cases[3]["failure"]["step"])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("τ", "Δu")


def test_one_key_makes_curves_that_leave_out_failed_cases(tmp_path):
    finished, failed = swept(tmp_path, {"entropy.delta_u": [0.1, 1e-5]})
    (axes,) = Plot([tmp_path]).figure().axes
    expected = [[1e-5, np.nan], [0.1, finished["errors"]["mean_l1"]]]
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), expected)
    assert axes.texts[0].get_text() == f"realizability lost in step {failed['failure']['step']}"


def test_words_are_swept_in_their_own_order(tmp_path):
    swept(tmp_path, {"entropy.kind": ["quadratic", "no $such$", "log_barrier"]})
    (axes,) = Plot([tmp_path]).figure().axes
    ticks = [label.get_text() for label in axes.get_xticklabels()]
    assert ticks == ["quadratic", "no $such$", "log_barrier"]
    assert axes.texts[0].get_text() == "invalid"


def test_refusals(study, tmp_path):
    folder, _ = study
    for paths, options, message in (
        ([folder], {"x": 1.0}, "does not apply to the kind convergence"),
        ([folder], {"kind": "mean"}, "Use one of: convergence, work-precision"),
        ([folder, folder / "cells_20.nc"], {}, "Plot them apart"),
        ([tmp_path], {}, "no whole sweep.json or converge.json"),
    ):
        with pytest.raises(InputError, match=message):
            Plot(paths, **options)
