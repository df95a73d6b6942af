"""Where a run's time goes: its phases, and the compiled kernels' share of its steps."""

import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

from numba.core.dispatcher import Dispatcher

from ipm_cli.config import Config
from ipm_cli.config.problem.problem import Problem
from ipm_cli.solver import run as solver
from ipm_cli.solver.record import Record
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.scalar import stepper
from ipm_cli.solver.simulation import Simulation
from ipm_cli.studies.summary import summarise

_BY_ADDRESS = {name: getattr(stepper, name) for name in ("advance_and_project", "solve_cells")}

_PHASES = [
    (solver, "build_problem", "preparing"),
    (Problem, "started", "preparing"),
    (solver, "checked", "check"),
    (Recorder, "snapshot", "statistics"),
    (Record, "conclude", "statistics"),
    (Record, "write", "writing"),
]


def timed(function: Callable[..., Any], seconds: Any, key: str) -> Callable[..., Any]:
    """The same function, which adds its time to a count."""

    def wrapped(*arguments: Any, **named: Any) -> Any:
        began = perf_counter()
        found = function(*arguments, **named)
        seconds[key] += perf_counter() - began
        return found

    return wrapped


def phases(config: Config) -> Any:
    """The seconds of each on one thread, and the number of steps."""
    seconds: Any = Counter()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
        for owner, name, key in _PHASES:
            patches.enter_context(
                patch.object(owner, name, timed(getattr(owner, name), seconds, key))
            )
        outcome = solver.run(config, Path(folder, "result.nc"), solver.Controls(threads=1))
        timed(summarise, seconds, "errors")(outcome)
    return seconds + Counter(solve=outcome.solver_seconds, steps=outcome.steps)


def within_steps(config: Config) -> Any:
    """The seconds of an average step in the calls of each kernel, and in Python outside them."""
    stepping: Any = Counter()
    calls: Any = defaultdict(float)
    step = Simulation.step_toward

    def counted(simulation: Simulation, until: float) -> Any:
        calls.update(dict.fromkeys(calls, 0.0))
        before = simulation.clock.solver_seconds
        found = step(simulation, until)
        whole = simulation.clock.solver_seconds - before
        stepping.update(calls, Python=whole - sum(calls.values()))
        return found

    with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
        for module in [m for name, m in sys.modules.items() if name.startswith("ipm_cli.")]:
            for name, found in list(vars(module).items()):
                if isinstance(found, Dispatcher) and found.targetoptions.get("nogil"):
                    patches.enter_context(patch.object(module, name, timed(found, calls, name)))
        for name, called_by_address in _BY_ADDRESS.items():
            patches.enter_context(patch.object(stepper, name, called_by_address))
        patches.enter_context(patch.object(Simulation, "step_toward", counted))
        steps = solver.run(config, Path(folder, "result.nc"), solver.Controls(threads=1)).steps
    return Counter({name: seconds / steps for name, seconds in stepping.items() if seconds})
