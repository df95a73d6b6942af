"""The memory that a run will need, against what the machine has."""

import math

from ipm_cli.base.compiled.lanes import LANES, padded
from ipm_cli.base.errors import refuse
from ipm_cli.base.machine import machine_bytes
from ipm_cli.base.ranks import Ranks
from ipm_cli.closure.transforms import plan, tensor_size
from ipm_cli.config import Config
from ipm_cli.config.problem.groups import COMPARED_NODES, group_size
from ipm_cli.config.problem.layout import Layout
from ipm_cli.config.problem.model import Model
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.settings import settings_of, solves_implicitly
from ipm_cli.fv.scalar_fluxes import block_rows

_INTERPRETER = 250 * 2**20  # Python with its libraries, and the pieces of a snapshot


def estimate_bytes(config: Config, model: Model, layout: Layout, ranks: Ranks) -> int:
    """The peak memory of the ranks on this machine. Refuses a run that cannot fit."""
    integrator = settings_of(config, model).integrator
    elements = math.prod(line.elements for line in layout.lines)
    nodes, modes = padded(layout.nodes), layout.modes * elements
    if config.scheme.sampled:
        nodes = min(nodes, group_size(model.grid.cells))
    if config.scheme.adaptive:  # what it needs beyond its coarsest rule is not known
        nodes = min(nodes, 4 * LANES)
    per_cell = nodes + (modes or nodes) * (1 + integrator.history) + 14
    shared = nodes * (24 * block_rows(nodes) + 4 * layout.modes + 2 * len(model.variables))
    if config.solves_duals:
        per_cell += modes * (4 + integrator.most_stages)
        sizes = zip(*((line.degree, line.points) for line in layout.lines), strict=True)
        shared += 3 * LANES * tensor_size(plan(*sizes))
    # A check solves half its points at once, and compares three copies of a quantity at its points.
    points = min(padded(config.output.check_points // 2), group_size(model.grid.cells))
    compared = 3 * min(points if modes else layout.nodes, COMPARED_NODES) * config.output.grid_check
    if model.is_paper_case:
        per_cell += max(points * (2 + integrator.history), compared * bool(points))
    else:  # two or three copies of the nodes and the equation's data; the checks come afterwards
        parts, copies = model.equation.components, 2 + (integrator.most_stages > 1)
        running = (
            parts * (per_cell + 3 * nodes) + 3 * nodes if modes else (parts * copies + 2) * nodes
        )
        implicit = (5 * parts**2 // 2 + 5 * parts) * solves_implicitly(config, model, nodes)
        running, points = running + implicit * nodes, points * (1 + implicit // (parts * copies))
        checking = (parts + 2) * nodes + max((parts * copies + 2) * points, compared * bool(points))
        per_cell = (
            max(running, checking + 3 * parts * modes)
            + 2 * nodes
            + 16
            + 2 * model.equation.accounts
        )
        shared *= parts**2
    if modes and elements > 1:  # each has its own copies
        per_cell += 3 * elements * padded(layout.nodes // elements) * model.equation.components
    for table in (measure.table for measure in model.measures):
        rows = 4 * (nodes + points)
        per_cell += rows * (table.at is None and table.across is None)
        shared += rows * table.samples * (table.shape == "series")
    cells = model.grid.cells
    state = 8 * per_cell * cells // ranks.size
    state += cells * model.domain.bytes_per_cell(ranks)
    state += sum(each.nbytes for each in config.placed.maps.values())
    needed = ranks.on_this_machine * (state + 8 * shared + _INTERPRETER)
    if needed > machine_bytes():
        by_cells = state > 8 * shared
        key = f"domain.{'cells' if config.domain.cells else config.domain.shape}"
        key = key if by_cells else "moments.degree"
        raise refuse(
            key,
            getattr(config.domain if by_cells else config.moments, key.partition(".")[2]),
            f"with {min(layout.nodes, nodes):,} nodes at once the run needs about "
            f"{needed / 1e9:,.1f} GB, and this machine has {machine_bytes() / 1e9:.1f} GB",
            "Use fewer cells, nodes or moments, or spread the run over machines with mpiexec.",
        )
    return needed


def groups_that_fit(problem: Problem, ranks: Ranks) -> int:
    """How many solves on the whole grid each rank can hold at once."""
    shared = problem.memory_bytes / ranks.on_this_machine - _INTERPRETER
    room = 0.8 * machine_bytes() / ranks.on_this_machine - _INTERPRETER
    return int(max(room, 0) // max(shared * ranks.size, 1))
