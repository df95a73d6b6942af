"""The cells and boundaries of a config, and all that a problem does otherwise in the plane."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import GOLDEN, Floats, Ints
from ipm_cli.base.errors import Fault, InputError, refuse, suggestion
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.machine import machine_bytes
from ipm_cli.base.ranks import Ranks
from ipm_cli.base.text import spelled, variable_name
from ipm_cli.config import Config
from ipm_cli.config.loading.terrain import BYTES_PER_CELL, BYTES_PER_PIXEL
from ipm_cli.config.validation.domain import SIDES
from ipm_cli.grids.data.fields import SAMPLES, Field
from ipm_cli.grids.data.initial_data import Expression
from ipm_cli.grids.levels import refined
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import UNNAMED
from ipm_cli.grids.partition import Share, share_of
from ipm_cli.grids.plane import Plane
from ipm_cli.grids.raster import Lattice, Pixels, Window
from ipm_cli.physics.boundaries import Boundary

Parse = Callable[..., Formula]

_SHORT_SIDE = 0.1  # of a raster's side; a boundary on less of it may be a chance of the outline
_RAGGED, _RIM_ROWS = 0.7, 3  # a side is ragged under this share of the width so many rows in
_HIGH = "top", "right"


def _line(axis: str, low: Any, high: Any, cells: Any) -> Grid:
    grid = Grid(low, high, cells)
    if not 1e-14 * max(abs(low), abs(high), 1e-100) < grid.dx < 1e100:
        raise refuse(
            f"domain.{axis}_max",
            high,
            f"cells of width {grid.dx:.3g} from {axis} = {low:g} on are beyond double precision",
            f"Measure {axis} from a nearer origin or in other units, or use fewer cells.",
        )
    return grid


def _without_collar(inside: np.ndarray, ruled: Collection[str]) -> Window:
    """A side that has a rule lies at the outermost pixels with data."""

    def part(axis: int, low: str, high: str) -> slice:
        has_data = np.flatnonzero(inside.any(axis=1 - axis)).tolist()
        stop = has_data[-1] + 1 if high in ruled else inside.shape[axis]
        return slice(has_data[0] * (low in ruled), stop)

    return part(0, "bottom", "top"), part(1, "left", "right")


def _plane(config: Config) -> Plane:
    domain = config.domain
    if domain.mesh:
        return domain.contents
    joined = [domain.boundary == "periodic" and rule is None for rule in (domain.left, domain.top)]
    if domain.raster:
        own = config.data[variable_name(domain.raster, config.data)].contents
        cells = config.placed.cells or own
        inside = ~np.isnan(cells.values)
        _refuse_size(inside.sum(), "domain.raster", domain.raster)
        window = _without_collar(inside, _side_rules(config))
        lattice, inside = cells.lattice, inside[window]
        lattice = lattice if inside.shape == lattice.shape else lattice.cropped(window)
        return Pixels(lattice, None if inside.all() else inside, (joined[0], joined[1]))
    assert isinstance(domain.cells, list)
    x = _line("x", domain.x_min, domain.x_max, domain.cells[0])
    y = _line("y", domain.y_min, domain.y_max, domain.cells[1])
    _refuse_size(x.cells * y.cells, "domain.cells", domain.cells)
    return Pixels(Lattice(x, y, config.placed.crs), None, (joined[0], joined[1]))


def _refuse_size(cells: float, key: str, value: Any) -> None:
    if (needed := BYTES_PER_CELL * cells) > machine_bytes():
        have = f"this machine has {machine_bytes() / 1e9:.1f} GB"
        problem = f"so many need over {needed / 1e9:,.0f} GB, and {have}"
        raise refuse(key, value, problem, "Use fewer cells.")


def _boundary(config: Config, key: str, rule: Any, parse: Parse, **place: float) -> Boundary:
    if rule in ("outflow", "wall") and rule not in map(canonical_name, config.random):
        return Boundary(rule)
    if isinstance(rule, dict):
        values = {name: parse(value, f"{key}.{name}") for name, value in rule.items()}
    else:
        values = {"u": parse(rule, key)}
    return Boundary("dirichlet", {name: value.at(**place) for name, value in values.items()})


def _mesh_rules(config: Config, plane: Plane) -> dict[str, tuple[str, Any]]:
    """The key and the rule of each boundary that has one. Any other needs `domain.boundary`."""
    known = [name for n, name in enumerate(plane.names) if len(plane.sides_of(n))]
    named, rules, faults = [name for name in known if name != UNNAMED], {}, []
    for typed, rule in (config.domain.boundaries or {}).items():
        name, key = typed if typed in named else spelled(typed, named), f"domain.boundaries.{typed}"
        if name in rules:
            faults.append(Fault("this is given twice", "Keep one of the two.", key))
        elif name not in named:
            remedy = suggestion(typed, named) if named else "Name its boundaries in the mesher."
            faults.append(Fault(f"{config.domain.mesh} has no such boundary", remedy, key))
        rules[name] = key, rule
    lacking = [_describe_boundary(plane, name) for name in known if name not in rules]
    if lacking and not faults and "boundary" not in config.domain.model_fields_set:
        remedy = (
            'Give each a rule such as "wall" there, or set domain.boundary for all that remain.'
        )
        faults.append(
            Fault(f"there is no rule for {'; '.join(lacking)}", remedy, "domain.boundaries")
        )
    if faults:
        raise InputError(*faults)
    return rules


def _describe_boundary(plane: Plane, name: str) -> str:
    """For a message: its name, or where the edges without one lie."""
    if name != UNNAMED:
        return f'"{name}"'
    sides = plane.sides_of(plane.names.index(name))
    x, y = plane.measure_sides(sides[:1])[0][0]
    return f"{len(sides):,} unnamed edge{'s' * (len(sides) > 1)}, one at ({x:.6g}, {y:.6g})"


def _side_rules(config: Config) -> dict[str, tuple[str, Any]]:
    given = config.domain.rules(dict(config.domain))
    return {side: (f"domain.{side}", rule) for side, rule in given.items()}


def _refuse_ranks(grid: Any, ranks: Ranks, least: int) -> None:
    if ranks.size > 1 and grid.cells < ranks.size * least:
        problem = f"each of the {ranks.size} ranks needs at least {least}"
        raise refuse("domain.cells", grid.cells, problem, "Use fewer ranks.")


class Domain(ABC):
    """A `grid`, with what depends on its kind."""

    system: str  # the class in each equation's module
    may_be_bounded: bool  # whether the paper's stepper can run on it
    shares_step_limit: bool  # between directions, so that a step is short for each of them
    has_local_steps: bool  # for a steady run
    has_dry_ground = False  # whether it may, so that its work is uneven
    samples: int  # the points that show a formula's range

    def __init__(self, given: Any, factor: float) -> None:
        """`given` is the grid before `domain.refine`."""
        if factor > 1:
            _refuse_size(given.cells * factor ** len(given.axes), "domain.refine", factor)
        self.given, self.grid = given, refined(given, factor)

    @abstractmethod
    def boundaries(self, config: Config, parse: Parse) -> tuple[Boundary, ...]:
        """One for each of the grid's `names`."""

    @abstractmethod
    def rows(self, ranks: Ranks, ghosts: int) -> Ints:
        """The cell of each row on this rank."""

    @abstractmethod
    def scattered(self, count: int) -> Ints:
        """At least about `count` cells from all over it, or all."""

    @property
    def count(self) -> int:
        """The cells by which a study names the grid: those along x, or all of a mesh."""
        return int(self.grid.lattice.x.cells if isinstance(self.grid, Pixels) else self.grid.cells)

    def finer(self, config: Config, least: float) -> tuple[str, float]:
        """The setting for at least so many times the cells along each direction, and its factor."""
        table = config.domain
        if table.cells and table.refine == 1:
            along = np.ravel(table.cells)
            unit = 10 ** max(int(math.log10(least * along.max())) - 1, 0)
            factor = unit * math.ceil(least * along.max() / unit) / along.max()
            cells = np.rint(factor * np.array(table.cells)).astype(int).tolist()
            return f"domain.cells = {cells}", float(factor)
        wanted = least * table.refine
        wanted = 2 ** math.ceil(math.log2(wanted)) if table.mesh else math.ceil(wanted)
        return f"domain.refine = {wanted:g}", wanted / table.refine

    def with_count(self, config: Config, count: Any) -> dict[str, Any]:
        """The overrides for about such a `count`. A rectangle keeps its proportions."""
        own = config.domain.cells
        if isinstance(own, list) and isinstance(count, int | float):
            count = [count, max(1, round(count * own[1] / own[0]))]
        if own:
            return {"domain.cells": count, "domain.refine": None}
        if not isinstance(count, int | float) or count < 1:
            raise refuse("--cells", count, "this is no number of cells", "Or use --refine 0.5,1,2.")
        if config.domain.mesh:
            factor = math.sqrt(count / self.given.cells)
            return {"domain.refine": 2 ** round(math.log2(factor)) if factor > 0.9 else factor}
        return {"domain.refine": count / self.given.lattice.x.cells}

    def spread(self, data: Any) -> Any:
        """Initial data that are given along x, on all cells."""
        return data

    def bytes_per_cell(self, ranks: Ranks) -> int:
        """What one rank holds of the grid."""
        return 0

    def edges(self, boundary: Boundary) -> Floats:
        """The lengths of a boundary's sides. An end has none."""
        return np.zeros(0)

    def notes(self, config: Config, boundaries: Sequence[Boundary]) -> Iterator[str]:
        """On rules that the user may not expect."""
        return iter(())

    def warnings(self, config: Config, boundaries: Sequence[Boundary]) -> Iterator[str]:
        """On rules that are unlikely to hold where they were meant to."""
        return iter(())


class _Line(Domain):
    system, samples = "Equation", 257
    may_be_bounded, shares_step_limit, has_local_steps = True, False, False

    def boundaries(self, config: Config, parse: Parse) -> tuple[Boundary, ...]:
        rules, usual = _side_rules(config), Boundary(config.domain.boundary)
        each = zip(SIDES, self.grid.extent, strict=False)
        return tuple(
            _boundary(config, *rules[s], parse, x=x) if s in rules else usual for s, x in each
        )

    def rows(self, ranks: Ranks, ghosts: int) -> Ints:
        _refuse_ranks(self.grid, ranks, ghosts)  # as many own cells as its neighbours read
        own = ranks.share(self.grid.cells)
        return np.arange(own.start - ghosts, own.stop + ghosts)

    def scattered(self, count: int) -> Ints:
        return np.arange(0, self.grid.cells, -(-self.grid.cells // count))


class _Plane(Domain):
    system, samples = "InPlane", SAMPLES
    may_be_bounded, shares_step_limit, has_local_steps = False, True, True

    def boundaries(self, config: Config, parse: Parse) -> tuple[Boundary, ...]:
        domain, usual, grid, found = config.domain, Boundary(config.domain.boundary), self.grid, []
        rules = _mesh_rules(config, grid) if domain.mesh else _side_rules(config)
        for number, name in enumerate(grid.names):
            boundary = _boundary(config, *rules[name], parse) if name in rules else usual
            if domain.raster and name == "nodata" and name not in rules and usual.kind != "outflow":
                boundary = Boundary("wall")
            if not len(sides := grid.sides_of(number)):
                if name in rules and name != "nodata":  # a coarser level may lose a side
                    remedy = "Give it to a side that has data, or to domain.nodata."
                    raise refuse(*rules[name], "this side of the raster is all NODATA", remedy)
                boundary = Boundary("periodic")  # which has no sides either
            found.append(replace(boundary, name=name, own=name in rules, at=grid.places_on(sides)))
        return tuple(found)

    def rows(self, ranks: Ranks, ghosts: int) -> Ints:
        _refuse_ranks(self.grid, ranks, 1)
        return self.share(ranks).cells

    def share(self, ranks: Ranks) -> Share:
        """This rank's."""
        return share_of(self.grid, ranks.rank, ranks.size, self.has_dry_ground)

    def scattered(self, count: int) -> Ints:
        # A stride could stay in one column.
        return np.unique((GOLDEN * np.arange(4 * count) % 1 * self.grid.cells).astype(int))

    def spread(self, data: Any) -> Field:
        return Field(self.grid, data.as_formula(), None if isinstance(data, Expression) else data)

    def bytes_per_cell(self, ranks: Ranks) -> int:
        own = 200 + (150 if self.grid.alike else 500) // ranks.size  # all cells, and its tiles
        empty = math.prod(self.grid.lattice.shape) / self.grid.cells - 1 if self.grid.alike else 0
        return own + int(BYTES_PER_PIXEL * empty)

    def edges(self, boundary: Boundary) -> Floats:
        return self.grid.border(boundary.name)[3]

    def notes(self, config: Config, boundaries: Sequence[Boundary]) -> Iterator[str]:
        domain = config.domain
        others = [b for b in boundaries if not b.own and b.kind != "periodic"]
        if domain.mesh and others and (others[1:] or others[0].name == UNNAMED):
            listed = "; ".join(_describe_boundary(self.grid, b.name) for b in others)
            yield f'domain.boundary = "{domain.boundary}" is the rule for {listed}.'
        beyond = f"NODATA or the outline of data.{domain.within}" if domain.within else "NODATA"
        for name, length, further_in, whole in self._ruled_sides(config, boundaries):
            if _RAGGED * further_in <= length < _SHORT_SIDE * whole:
                yield (
                    f"domain.{name} holds where data reach that side, on a length of "
                    f"{length:.6g} out of {whole:.6g}. `ipm check --plot` shows it."
                )
        typed = domain.boundary if "boundary" in domain.model_fields_set else None
        for kind in (b.kind for b in others if domain.raster and b.name == "nodata"):
            if kind != typed:
                yield f'Where cells meet {beyond} the rule is "{kind}"; domain.nodata sets another.'

    def warnings(self, config: Config, boundaries: Sequence[Boundary]) -> Iterator[str]:
        for name, length, further_in, _ in self._ruled_sides(config, boundaries):
            if length < _RAGGED * further_in:
                yield (
                    f"domain.{name} holds only on a length of {length:.6g}, where data reach that "
                    f"side, but just inside they are {further_in:.6g} wide. Cut the ragged edge "
                    "off with domain.within. `ipm check --plot` shows it."
                )

    def _ruled_sides(
        self, config: Config, boundaries: Sequence[Boundary]
    ) -> Iterator[tuple[str, float, float, float]]:
        """A raster's: the name, and the width of the data there, a few rows in, and at most."""
        grid, depth = self.grid, math.ceil(_RIM_ROWS * config.domain.refine)
        if not isinstance(grid, Pixels) or grid.inside is None:
            return
        for name in (b.name for b in boundaries if b.own and b.name != "nodata"):
            along_y = name in ("left", "right")
            rows = (grid.inside.T if along_y else grid.inside)[:: -1 if name in _HIGH else 1]
            widths = rows[: depth + 1].sum(axis=1) * grid.spacing[along_y]
            yield name, widths[0], widths.max(), rows.shape[1] * grid.spacing[along_y]


def domain_of(config: Config) -> Domain:
    """A line or the plane."""
    table = config.domain
    if config.planar:
        found = _Plane(_plane(config), table.refine)
        found.has_dry_ground = config.equation.on_a_bed
        return found
    return _Line(_line("x", table.x_min, table.x_max, table.cells), table.refine)
