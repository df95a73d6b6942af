"""The cells and the boundaries that a config describes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.config import Config
from ipm_cli.config.domain import SIDES
from ipm_cli.data.boundaries import Boundary
from ipm_cli.errors import Fault, InputError, refuse, suggestion
from ipm_cli.formulas import Formula, canonical_name
from ipm_cli.formulas.lookups import Callee, Lookup, Terrain
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import UNNAMED
from ipm_cli.grids.plane import Plane
from ipm_cli.grids.raster import Lattice, Pixels
from ipm_cli.machine import machine_bytes
from ipm_cli.spelling import spelled, variable_name

_BYTES_PER_CELL = 500  # that any run needs; checked before the grid is laid out
Parse = Callable[..., Formula]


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


def grid_of(config: Config) -> Grid | Plane:
    """The cells."""
    domain = config.domain
    if domain.mesh:
        return domain.contents
    if not config.planar:
        return _line("x", domain.x_min, domain.x_max, domain.cells)
    joined = [domain.boundary == "periodic" and rule is None for rule in (domain.left, domain.top)]
    if domain.raster:
        raster = config.data[variable_name(domain.raster, config.data)].contents
        inside = ~np.isnan(raster.values)
        return Pixels(raster.lattice, None if inside.all() else inside, (joined[0], joined[1]))
    assert isinstance(domain.cells, list)
    x = _line("x", domain.x_min, domain.x_max, domain.cells[0])
    y = _line("y", domain.y_min, domain.y_max, domain.cells[1])
    if (needed := _BYTES_PER_CELL * x.cells * y.cells) > machine_bytes():
        have = f"this machine has {machine_bytes() / 1e9:.1f} GB"
        problem = f"so many need over {needed / 1e9:,.0f} GB, and {have}"
        raise refuse("domain.cells", domain.cells, problem, "Use fewer cells.")
    systems = (data.contents.lattice.crs for data in config.data.values() if data.contents)
    return Pixels(Lattice(x, y, next(filter(None, systems), "")), None, (joined[0], joined[1]))


def tables_of(config: Config, grid: Any) -> dict[str, Callee]:
    """What formulas may call. Where a raster's pixels are cells, each has its pixel's value."""
    found: dict[str, Callee] = {}
    for name, data in config.data.items():
        if raster := data.contents:
            own = isinstance(grid, Pixels) and raster.lattice.lines_up_with(grid.lattice)
            values = raster.stepwise if own else raster.bilinear
            found[canonical_name(name)] = Terrain(name, values, raster.lattice.x.dx)
        else:
            found[canonical_name(name)] = Lookup.of(name, data.arguments, data.values)
    return found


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
    lacking = [describe_boundary(plane, name) for name in known if name not in rules]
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


def describe_boundary(plane: Plane, name: str) -> str:
    """For a message: its name, or where the edges without one lie."""
    if name != UNNAMED:
        return f'"{name}"'
    sides = plane.sides_of(plane.names.index(name))
    x, y = plane.measure_sides(sides[:1])[0][0]
    return f"{len(sides):,} unnamed edge{'s' * (len(sides) > 1)}, one at ({x:.6g}, {y:.6g})"


def boundaries_of(config: Config, grid: Any, parse: Parse) -> tuple[Boundary, ...]:
    """The two ends of a line, or one for each of a plane's `names`."""
    domain, usual = config.domain, Boundary(config.domain.boundary)
    rules = {s: (f"domain.{s}", rule) for s in SIDES if (rule := getattr(domain, s)) is not None}
    if not config.planar:
        each = zip(SIDES, grid.extent, strict=False)
        return tuple(
            _boundary(config, *rules[s], parse, x=x) if s in rules else usual for s, x in each
        )
    rules = _mesh_rules(config, grid) if domain.mesh else rules
    found = []
    for number, name in enumerate(grid.names):
        boundary = _boundary(config, *rules[name], parse) if name in rules else usual
        if domain.raster and name == "nodata" and name not in rules and usual.kind != "outflow":
            boundary = Boundary("wall")
        if not len(sides := grid.sides_of(number)):
            if name in rules and name != "nodata":
                remedy = "Give it to a side that has data, or to domain.nodata."
                raise refuse(*rules[name], "this side of the raster is all NODATA", remedy)
            boundary = Boundary("periodic")  # which has no sides either
        found.append(replace(boundary, name=name, own=name in rules, at=grid.places_on(sides)))
    return tuple(found)
