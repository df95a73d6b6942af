"""The measures of a config, each with its formula and its cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.errors import refuse, suggestion
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.text import spelled
from ipm_cli.config import Config
from ipm_cli.config.problem.domains import Domain
from ipm_cli.config.problem.places import cell_at, outside, shapes_named
from ipm_cli.config.validation.measures import FLOW, NORMALS, Measure
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.grids.data.overlay import Cellwise
from ipm_cli.grids.levels import linear_weights
from ipm_cli.grids.sections import Section, section_of, segments_through


@dataclass(frozen=True)
class Terms:
    """The cells in which a value is taken, what it reads of their place, and their weights."""

    cells: Ints
    at: dict[str, Floats]  # a column each
    weights: Floats


@dataclass(frozen=True)
class Measurement:
    """`value` is the formula that is followed. A condition has become its margin."""

    name: str
    table: Measure
    value: Formula
    grid: Any
    listed: Terms | None  # unless it reads every cell
    boundary: int | None = None  # whose `flow` it reads
    columns: Values = field(default_factory=dict)  # what it reads of maps, for every cell
    shares: Floats | None = None  # on a section: of each side's outward flow, in each term's `flow`

    @property
    def reads_flow(self) -> bool:
        """Whether it needs the scheme's flux."""
        return self.boundary is not None or self.shares is not None

    @cached_property
    def terms(self) -> Terms:
        """All of them."""
        cells = np.arange(0 if self.listed else self.grid.cells)
        return self.listed or Terms(cells, self.grid.places(cells) | self.columns, self.grid.sizes)

    @property
    def extent(self) -> float:
        """The length or area over which it is integrated, or else 1."""
        return float(self.terms.weights.sum()) if self.table.is_an_integral else 1.0


def _at_a_gauge(key: str, point: list[float], grid: Any) -> Terms:
    cell = cell_at(key, point, grid)
    at = {axis: np.array([[value]]) for axis, value in zip(grid.axes, point, strict=True)}
    return Terms(np.array([cell]), at, np.ones(1))


def _with_normals(
    grid: Any, cells: Ints, middles: Floats, normals: Floats, lengths: Floats
) -> Terms:
    columns = np.hstack([middles, normals]).T[..., None]
    names = (*grid.axes, *NORMALS[: len(grid.axes)])
    return Terms(cells, dict(zip(names, columns, strict=True)), lengths)


def on_a_boundary(grid: Any, name: str) -> Terms:
    """The cells along it, with its outward normal."""
    return _with_normals(grid, *grid.border(name))


def _section(config: Config, key: str, across: list[list[float]] | str, domain: Domain) -> Section:
    """On a coarser grid that misses it, it has one piece without length."""
    if isinstance(across, str):
        segments = shapes_named(config, key, across, "lines").segments
    else:
        segments = segments_through(across)
    if len(segments) and len((found := section_of(domain.grid, segments)).cells):
        return found
    if not (len(segments) and len((found := section_of(domain.given, segments)).cells)):
        shown = across if len(across) > 1 or isinstance(across, str) else across[0][0]
        raise outside(key, shown, domain.given, "Give a section that crosses it.")
    found = Section._make(part[:1] for part in found)
    return found._replace(cells=domain.grid.locate(found.middles)[0], lengths=np.zeros(1))


def _at_the_sides(grid: Any, terms: Terms) -> Terms:
    """From the cells along a boundary to the boundary itself, along their gradients.

    At an airfoil's nose, the pressure half a cell away would add a seventh to the drag.
    A triangle keeps its value, since a gradient from its two neighbours does more harm than good.
    """
    offsets = np.hstack([terms.at[axis] for axis in grid.axes]) - grid.centres[terms.cells]
    corners = grid.outlines(terms.cells)
    offsets *= (corners[:, 0] != corners[:, 3]).any(axis=1, keepdims=True)
    cells, weights = linear_weights(grid, terms.cells, offsets)
    at = {name: column.repeat(cells.shape[1], axis=0) for name, column in terms.at.items()}
    return Terms(cells.ravel(), at, (weights * terms.weights[:, None]).ravel())


def _over(key: str, typed: str, grid: Any) -> Terms | None:
    """None for the whole domain, unless a boundary is named so."""
    known = [name for name in grid.names if name and len(grid.border(name)[0])]
    name = typed if typed in known else spelled(typed, ["domain", *known])
    if name not in known:
        if name == "domain":
            return None
        raise refuse(key, typed, "there is no such boundary", suggestion(typed, ["domain", *known]))
    return on_a_boundary(grid, name)


def _reads_flow(config: Config, value: Formula, has_normal: bool) -> bool:
    own = value.names - set(map(canonical_name, config.random))
    for names, what in ((NORMALS, "a normal"), ((FLOW,), "a flow")):
        if own.intersection(names) and not has_normal:
            remedy = "Add over, with a boundary's name, or across."
            raise value.fault(f"only a boundary or a section has {what}", remedy)
    if FLOW in own and config.scheme.adaptive:
        remedy = 'Use scheme.method = "collocation". The mean totals are in the balance of any run.'
        raise value.fault("the adaptive method keeps no flow at each node", remedy)
    return FLOW in own


def _flow_boundary(config: Config, value: Formula, grid: Any, over: str) -> int:
    name = over if over in grid.names else spelled(over, grid.names)
    if (
        config.domain.boundary == "periodic"
        and name in ("left", "right")
        and not config.domain.left
    ):
        raise value.fault("periodic ends are no boundary", "Measure the flux at a gauge.")
    return grid.names.index(name)


def _varies_within_cells(formula: Formula) -> bool:
    """By a map whose value at a cell's centre may be far from its mean."""
    return any(sheet.jumps or isinstance(sheet.values, Cellwise) for sheet, _ in formula.rasters())


def _with_shares(value: Formula, grid: Any, is_condition: bool) -> tuple[Formula, Values]:
    """With a name for each factor that such a map gives, and its mean in each cell.

    A condition holds in a cell or does not, and so is read at the centre.
    """
    cells, axes, columns = np.arange(grid.cells), set(grid.axes), {}
    value, factors = value.with_coefficients(axes, value.names - axes, "map", is_condition)
    for name, factor in factors.items():
        if not _varies_within_cells(factor):
            value = value.substitute({name: factor})
        elif is_condition:
            columns[name] = factor(grid.places(cells))
        else:
            columns[name] = cell_averages(factor, grid, cells, {"": np.zeros(1)})
    return value, columns


def refuse_long_names(config: Config) -> None:
    """Those that a result could not hold. The config allows them, so that stored ones open."""
    most = limits.MEASURE_NAME_BYTES
    for name in config.measure:
        if (size := len(name.encode())) > most:
            problem = f"this name takes {size} bytes in UTF-8, and a result has room for {most}"
            remedy = "Shorten it, and put the long name into its label."
            raise refuse(f"measure.{name}", None, problem, remedy)


def measurements_of(
    config: Config, domain: Domain, parse: Callable[..., Formula]
) -> tuple[Measurement, ...]:
    """In the config's order."""
    grid = domain.grid
    # A name that depends on the time is written out, since steps are measured long after they end.
    names = (canonical_name(name) for name in config.offered)
    found, plain = (
        [],
        [n for n in names if not (config.equation.is_typed and "t" in parse(n).names)],
    )
    for name, table in config.measure.items():
        key, terms, boundary, shares = f"measure.{name}", None, None, None
        if table.at is not None:
            terms = _at_a_gauge(f"{key}.at", table.at, grid)
        elif table.over is not None:
            terms = _over(f"{key}.over", table.over, grid)
        elif table.across is not None:
            *pieces, shares = _section(config, f"{key}.across", table.across, domain)
            terms = _with_normals(grid, *pieces)
        value = parse(
            table.value, f"measure.{config.table_of(name)}.value", plain=(*plain, *NORMALS, FLOW)
        )
        value = value.margin() if table.kind.is_a_time else value
        if not _reads_flow(config, value, bool(terms and table.is_an_integral)):
            shares = None
        elif table.over:
            boundary = _flow_boundary(config, value, grid, table.over)
        if terms and table.over and boundary is None and config.reads_at_the_sides:
            terms = terms if value.branches() else _at_the_sides(grid, terms)
        columns: Values = {}
        if not terms and _varies_within_cells(value):
            value, columns = _with_shares(value, grid, table.kind.is_a_time)
        found.append(Measurement(name, table, value, grid, terms, boundary, columns, shares))
    return tuple(found)
