"""The table [domain]: a line, a rectangle, a raster or a mesh, and the rules at its boundaries."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.validation.containers import by_name, pair_or, table_or
from ipm_cli.config.validation.equations import AT_A_BOUNDARY
from ipm_cli.config.validation.section import Section, Valid, rising
from ipm_cli.config.validation.values import choice, count, formula, number, rule_or, text

SIDES = ("left", "right", "bottom", "top", "nodata")
_AT_AN_END = formula("t", "x", "y")
_RULE = table_or(AT_A_BOUNDARY, _AT_AN_END, rule_or(_AT_AN_END), checked_later=True)
Rule = float | str | dict[str, float | str]
_Side = Annotated[Rule | None, _RULE]
_Edge = Annotated[float | None, number()]
# The keys that each shape needs, and those that it may have besides `boundary`
_SHAPES = {
    "line": (("x_min", "x_max", "cells"), SIDES[:2]),
    "rectangle": (("x_min", "x_max", "y_min", "y_max", "cells"), (*SIDES[:4], "crs")),
    "raster": (("raster",), (*SIDES, "cell_size", "within", "crs")),
    "mesh": (("mesh",), ("boundaries", "crs")),
}


def shape_of(table: Mapping[str, Any]) -> str:
    """Which kind of domain the keys of a raw or a valid table ask for."""
    given = {key for key, value in table.items() if value is not None}
    if given & {"mesh", "raster"}:
        return "mesh" if "mesh" in given else "raster"
    flat = given & {"y_min", "y_max"} or isinstance(table.get("cells"), list)
    return "rectangle" if flat else "line"


class Domain(Section):
    """A line of equal cells; or in [the plane](plane.md), a rectangle, a raster or a mesh."""

    x_min: _Edge = Field(None, description="The left end. Required for a line or a rectangle.")
    x_max: _Edge = Field(None, description="The right end. Likewise.")
    y_min: _Edge = Field(None, description="The bottom of a rectangle.")
    y_max: _Edge = Field(None, description="Its top.")
    cells: Annotated[int | list[int] | None, pair_or(count(1, limits.CELLS))] = Field(
        None, description="The number of cells on a line; `[nx, ny]` for a rectangle."
    )
    raster: Annotated[str | None, text()] = Field(
        None, description="The name of a raster in `data`, whose pixels are the cells."
    )
    cell_size: Annotated[float | None, number(above=0)] = Field(
        None,
        description="The width of [square cells](files.md#the-domain) on a raster. "
        "Left out: its pixels.",
    )
    within: Annotated[str | None, text()] = Field(
        None, description="The name of polygons in `data`. Only cells whose centre is inside count."
    )
    crs: Annotated[str | None, text()] = Field(
        None,
        description="The [coordinate system](files.md#coordinate-systems), into which all data are "
        "reprojected. Left out: that of the raster.",
    )
    mesh: Annotated[str | None, text(path=True)] = Field(
        None, description="A Gmsh or SU2 file, relative to the config."
    )
    refine: Annotated[float, number(above=0, most=1024)] = Field(
        1.0,
        description="A factor on the number of cells along each direction, for "
        "[any kind of domain](accuracy.md#finer-and-coarser-grids).",
    )
    boundary: Annotated[str, choice("dirichlet", "periodic", "outflow", "wall")] = Field(
        "dirichlet",
        description="The rule wherever no other is given. `dirichlet` holds the initial value.",
    )
    left: _Side = Field(None, description="The left end's own [rule or value](systems.md#ends).")
    right: _Side = Field(None, description="The right end's own rule or value.")
    bottom: _Side = Field(None, description="Likewise, in the plane.")
    top: _Side = Field(None, description="Likewise.")
    nodata: _Side = Field(
        None,
        description="The rule where a raster's cells meet NODATA. Left out: `outflow` if "
        "`boundary` is that, and otherwise `wall`.",
    )
    boundaries: Annotated[dict[str, Rule] | None, by_name(_RULE)] = Field(
        None, description="The rule for each named boundary of a mesh."
    )

    unwritten = ("refine",)

    @property
    def shape(self) -> str:
        """`line`, `rectangle`, `raster` or `mesh`."""
        return shape_of(dict(self))

    @property
    def geometry(self) -> dict[str, Any]:
        """The keys that say where its cells lie, before any refinement."""
        rules = (*SIDES, "boundary", "boundaries", "refine")
        return {key: value for key, value in self if key not in rules}

    @property
    def tiny(self) -> dict[str, int] | None:
        """The overrides for a copy on a few cells, where that changes nothing else."""
        return {"domain.cells": 4, "domain.refine": 1} if self.shape == "line" else None

    @classmethod
    def rules(cls, valid: Valid) -> dict[str, Rule]:
        """Those that are given, by their keys within the table."""
        named = {f"boundaries.{n}": rule for n, rule in (valid.get("boundaries") or {}).items()}
        return {side: valid[side] for side in SIDES if valid.get(side) is not None} | named

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from rising(valid, "x_min", "x_max")
        yield from rising(valid, "y_min", "y_max")
        # A key whose value is unsound is not in `valid`, but still tells the shape.
        shape = shape_of(dict.fromkeys(cls.model_fields, 0) | dict(valid))
        needed, allowed = _SHAPES[shape]
        for key, value in valid.items():
            if value is None and key in needed:
                yield Fault("this key is missing", f"Add it, as {cls.reader(key).wanted}.", key)
            elif value is not None and key not in (*needed, *allowed, "boundary", "refine"):
                remedy = f"Remove it. A {shape} takes {', '.join((*needed, *allowed))}."
                yield Fault(f"the domain is a {shape}, which has no such key", remedy, key)
        if shape == "rectangle" and isinstance(cells := valid.get("cells"), int):
            remedy = f"Write [{cells}, {cells}], or other numbers along x and y."
            yield Fault("a rectangle needs two numbers", remedy, "cells", cells)
        elif isinstance(cells := valid.get("cells"), list) and math.prod(cells) > limits.CELLS:
            yield Fault(f"this is over the limit of {limits.CELLS:,}", "Use fewer.", "cells", cells)
        if shape == "mesh" and (factor := valid.get("refine", 1)) > 1 and math.log2(factor) % 1:
            problem = "a mesh is refined by splitting each cell into four"
            yield Fault(problem, "Use 2, 4 or 8.", "refine", factor)
        if valid.get("boundary") == "periodic":
            yield from _periodic_faults(shape, cls.rules(valid))

    @classmethod
    def opened(cls, valid: Valid, files: DataFiles) -> Any:
        return valid.get("mesh") and files.mesh(valid["mesh"])


def _periodic_faults(shape: str, rules: dict[str, Rule]) -> Iterator[Fault]:
    if shape == "mesh":
        remedy = "Use a rectangle, or another rule."
        yield Fault("a mesh has no opposite sides to join", remedy, "boundary", "periodic")
    for pair in (SIDES[:2], SIDES[2:4]):
        named = [side for side in pair if side in rules]
        for side in named if shape == "line" or len(named) == 1 else ():
            remedy = f'Remove {side}, or set boundary = "dirichlet"'
            remedy += f", or give both {' and '.join(pair)} a rule" * (shape != "line")
            yield Fault("a periodic domain has no ends", remedy + ".", side, rules[side])
