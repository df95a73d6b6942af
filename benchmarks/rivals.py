"""What a user would run instead: PyClaw or ANUGA at every node, or IPM in plain NumPy."""

import contextlib
import logging
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from cases import solved

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.ranks import Ranks
from ipm_cli.config import Config
from ipm_cli.config.problem.build import build_problem
from ipm_cli.grids.mesh import Mesh
from ipm_cli.results.stored import Snapshots

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import plain_ipm


def _pyclaw(
    config: Config, riemann_solver: str, initial: Floats, **data: Any
) -> tuple[Floats, float]:
    """A first-order Fortran run from each of (nodes, components, cells). Only stepping is timed."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it opens a log file
        from clawpack import pyclaw, riemann
    logging.disable(logging.INFO)
    problem = build_problem(config, Ranks())
    grid, seconds, finals = problem.model.grid, 0.0, []
    for values in initial:
        solver = pyclaw.ClawSolver1D(getattr(riemann, riemann_solver))
        solver.order, solver.cfl_max, solver.cfl_desired = 1, 1 + 1e-9, config.time.cfl
        solver.dt_variable = not problem.model.is_paper_case  # as ipm's steps are
        solver.dt = solver.dt_initial = config.time.end / sum(problem.step_counts)
        solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
        domain = pyclaw.Domain(pyclaw.Dimension(grid.x_min, grid.x_max, grid.cells, name="x"))
        state = pyclaw.State(domain, len(values))
        state.q[:], state.problem_data = values, data
        solution = pyclaw.Solution(state, domain)
        solver.setup(solution)
        began = perf_counter()
        solver.evolve_to_time(solution, config.time.end)
        seconds += perf_counter() - began
        finals.append(solution.q[0].copy())
    return np.transpose(finals), seconds


def pyclaw_seconds(config: Config) -> float:
    """For Burgers' equation or a gas, once per node, and checked against collocation."""
    outcome, result = solved(config.with_overrides({"scheme.method": "collocation"}))
    if outcome.problem.model.is_paper_case:
        finals, seconds = _pyclaw(config, "burgers_1D", result.states(0).T[:, None], efix=True)
        np.testing.assert_allclose(finals, result.states(), atol=1e-6)
        return seconds
    density, pressure = (result.of(name).states(0).T for name in ("density", "pressure"))
    at_rest = np.stack([density, 0 * density, pressure / 0.4], axis=1)
    finals, seconds = _pyclaw(config, "euler_hlle_1D", at_rest, gamma=1.4)
    assert np.abs(finals - result.states()).mean() < 2e-4  # its signal speeds are Einfeldt's
    return seconds


def anuga_depths(mesh: Mesh, depths: Floats, end: float, manning: float) -> tuple[Floats, float]:
    """The depth from ANUGA's DE1 scheme between walls, and the seconds of its stepping."""
    import anuga

    domain = anuga.Domain(mesh.points, mesh.corners[:, :3].tolist())
    domain.set_flow_algorithm("DE1")
    domain.set_store(False)
    domain.g = 9.81
    for name, values in (
        ("elevation", 0 * depths),
        ("stage", depths),
        ("friction", manning + 0 * depths),
    ):
        domain.set_quantity(name, values, location="centroids")
    domain.set_boundary({"exterior": anuga.Reflective_boundary(domain)})
    began = perf_counter()
    for _ in domain.evolve(yieldstep=end, finaltime=end):
        pass
    return domain.quantities["stage"].centroid_values.copy(), perf_counter() - began


def anuga_seconds(result: Snapshots, nodes: Ints) -> float:
    """Once for each of some nodes of a result on a mesh, and checked against it."""
    given = result.config.time.span, float(result.config.equation.manning)
    each = (anuga_depths(result.model.grid, start, *given) for start in result.states(0).T[nodes])
    depths, seconds = map(np.array, zip(*each, strict=True))
    assert np.abs(depths.T - result.states()[:, nodes]).mean() < 1e-3
    return float(seconds.sum())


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
