"""Ways to run a problem from a test: in this process, or as the user's command."""

import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from typer.testing import CliRunner

from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.cli.app import app
from ipm_cli.closure.closures import EntropyClosure, Optimizer
from ipm_cli.closure.entropies import Entropy
from ipm_cli.config import load_config
from ipm_cli.probability.basis import Basis, multi_indices
from ipm_cli.probability.laws import Uniform
from ipm_cli.probability.rules import gauss, tensor
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.summary import summarise

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "ipm_cli"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "COLUMNS": "80"}


def config_of(example="burgers_ic1", overrides=None):
    """A shipped config with overrides. A dict value replaces a whole table."""
    return load_config(CONFIGS / f"{example}.toml", overrides)


class Solved(NamedTuple):
    outcome: object
    result: Snapshots
    summary: dict | None

    @property
    def mean(self):
        return self.result.field("mean")

    @property
    def std(self):
        return self.result.field("std")

    @property
    def nodes(self):
        """u at the run's own nodes, one row per cell."""
        return self.result.ansatz.on_rule(self.result.header.rule)(self.result.states())


def _solved(config, errors, controls):
    with tempfile.TemporaryDirectory() as folder:
        outcome = run(config, Path(folder, "result.nc"), Controls(**{"threads": 1} | controls))
        result = Snapshots(outcome.output) if outcome.output else None
        return Solved(outcome, result, summarise(outcome) if errors else None)


def solved(example="burgers_ic1", overrides=None, errors=False, **controls):
    """Run in this process. With `errors`, `summary` is the JSON object of `ipm run`."""
    return _solved(config_of(example, overrides), errors, controls)


def ran(tables, overrides=None, **controls):
    """Run a config that is given as a dict; with its `summary`."""
    return _solved(load_config(tables, overrides), True, controls)


def stop_after(steps):
    """A `should_stop` that lets this many steps pass."""
    calls = itertools.count()
    return lambda: next(calls) >= steps


def ipm(*arguments, cwd, launcher=(), status=0, env=None, **options):
    """Run the command, and check its exit status and that it printed no traceback."""
    done = subprocess.run(
        [*launcher, *COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def in_process(*arguments):
    """Run the command in this process and folder; it must succeed."""
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output


def blocks_of(page):
    """The language and the text of each fenced block of a page."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def words_of(figure):
    """Its title, and its caption."""
    remarks = [figure.get_supxlabel(), *(each.get_title().get_text() for each in figure.legends)]
    return " ".join(filter(None, [figure.get_suptitle(), *remarks])).replace("\n", " ")


def ipm_json(*arguments, **options):
    """The command's JSON object, which must be strict and alone on standard output."""

    def refuse_constant(name):
        raise AssertionError(f"{name} is not JSON")

    return json.loads(ipm(*arguments, "--json", **options).stdout, parse_constant=refuse_constant)


def sets(overrides):
    """Overrides as --set flags."""
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def closure_of(
    values_at, degree, points, entropy=("bounded_barrier", 0.0, 1.0), tau=1e-9, law=None
):
    """A closure of one variable whose cells hold the moments of the rows of `values_at(nodes)`."""
    law = law or Uniform(-1.0, 1.0)
    rule = tensor([gauss(law, points, degree)])
    recurrence = law.recurrence(degree + 1, degree)
    basis = Basis((recurrence,), np.array([law.frame]), multi_indices(1, degree, tensor=False))
    nodes = pad_columns(values_at(rule.points[:, 0]))
    closure = EntropyClosure(nodes, basis, rule, Entropy(*entropy), Optimizer(tau))
    closure.project(np.arange(len(nodes)))
    return closure


def same_results(first, second):
    """Whether two files hold the same attributes, and the same bits in every variable."""
    import xarray

    with xarray.open_dataset(first) as one, xarray.open_dataset(second) as other:
        for data in (one, other):  # only the command adds these
            data.attrs.pop("errors", None)
        return one.identical(other)


def assert_resuming_changes_no_bit(config, whole, stops):
    """Stop after each number of steps on three threads, and finish on two."""
    output = whole.output.with_name("a.nc")
    for steps in stops:
        stop = Controls(threads=3, resume=True, should_stop=stop_after(steps))
        assert run(config, output, stop).status == "interrupted"
    resumed = run(config, output, Controls(threads=2, resume=True))
    for name in ("status", "steps", "ranges", "newton_iterations", "node_updates", "mass_drift"):
        assert getattr(resumed, name) == getattr(whole, name), name
    assert same_results(whole.output, resumed.output)


def invoke(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == status, done.output
    return done
