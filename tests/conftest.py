import compileall
import gc
import os
from pathlib import Path
from unittest.mock import patch

import pytest

# As the command does
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000)

# As installing does. Where Python may not write bytecode, each launch would compile the source.
compileall.compile_dir(Path(__file__).parent.parent / "ipm_cli", quiet=2)


@pytest.fixture
def stage_by_stage(monkeypatch):
    """Python calls each kernel, as it does for threads and ranks."""
    target = "ipm_cli.solver.scalar.stepper.ScalarStepper._compiled_loop"
    monkeypatch.setattr(target, lambda _: None)


@pytest.fixture
def single_steps():
    """The compiled loop returns after each step, so that a run can stop at any."""
    with patch("ipm_cli.solver.scalar.stepper._MOST_STEPS", 1):
        yield


@pytest.fixture
def no_grid_check(monkeypatch):
    """For tests of other warnings, on grids that are too coarse for their answers."""
    monkeypatch.setattr("ipm_cli.solver.checks.verdict.Checks.on_the_grid", lambda _: None)
