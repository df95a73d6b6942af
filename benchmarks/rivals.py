"""What a user would run instead: PyClaw at every node, or IPM in plain NumPy."""

import contextlib
import logging
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from cases import solved

from ipm_cli.config import Config
from ipm_cli.problem.start import prepare
from ipm_cli.ranks import Ranks

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import plain_ipm


def pyclaw_seconds(config: Config) -> float:
    """One first-order Fortran run per node, with ipm's grid and steps. Only stepping is timed."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it opens a log file
        from clawpack import pyclaw, riemann
    logging.disable(logging.INFO)

    problem, nodes = prepare(config, Ranks())
    grid, seconds, finals = problem.model.grid, 0.0, []
    for initial in nodes[1:-1, : len(problem.rule)].T:
        solver = pyclaw.ClawSolver1D(riemann.burgers_1D)
        solver.order, solver.dt_variable, solver.cfl_max = 1, False, 1 + 1e-9
        solver.dt = solver.dt_initial = config.time.end / sum(problem.step_counts)
        solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
        domain = pyclaw.Domain(pyclaw.Dimension(grid.x_min, grid.x_max, grid.cells, name="x"))
        state = pyclaw.State(domain, 1)
        state.q[0], state.problem_data["efix"] = initial, True
        solution = pyclaw.Solution(state, domain)
        solver.setup(solution)
        began = perf_counter()
        solver.evolve_to_time(solution, config.time.end)
        seconds += perf_counter() - began
        finals.append(solution.q[0].copy())

    _, collocation = solved(config.with_overrides({"scheme.method": "collocation"}))
    np.testing.assert_allclose(np.transpose(finals), collocation.states(), atol=1e-6)
    return seconds


def numpy_seconds(config: Config) -> float:
    """The tests' plain solver on the periodic second-order Burgers case."""
    outcome, result = solved(config)
    problem, grid = outcome.problem, outcome.problem.model.grid
    closure = plain_ipm.PlainClosure(
        config.moments.degree, len(problem.rule), *problem.bounds, problem.tau
    )
    values = plain_ipm.sine_averages(grid.cells, closure.xi)
    ratio = config.time.end / outcome.steps / grid.dx
    began = perf_counter()
    moments = plain_ipm.solve(closure, values, outcome.steps, ratio, order=2, periodic=True)
    seconds = perf_counter() - began
    np.testing.assert_allclose(moments, result.field("moments"), atol=1e-6)
    return seconds
