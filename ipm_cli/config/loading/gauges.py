"""A measure at a file of points is one measure for each point in the domain."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.errors import refuse
from ipm_cli.base.extras import gis_library
from ipm_cli.base.text import variable_name
from ipm_cli.config.loading.remarks import Remarks
from ipm_cli.config.readers.files import StoredMaps
from ipm_cli.config.validation.domain import Domain
from ipm_cli.config.validation.measures import LONGEST_NAME, Measure

_MOST_NAMED = 8


class Gauge(NamedTuple):
    """Its name in the file, that of its measure, and the file's `attribute` for it."""

    name: str
    measure: str
    given: float | None


class Gauges(NamedTuple):
    """A table [measure.NAME] as it was typed, and its points."""

    table: Measure
    attribute: str | None
    each: list[Gauge]


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _holds(domain: Domain, placed: StoredMaps, point: list[float]) -> bool:
    if domain.mesh:
        return domain.contents.cell_at(*point) is not None
    if domain.raster:
        cells: Any = placed.cells or placed.maps[variable_name(domain.raster, placed.maps)]
        column, row = cells.lattice.x.cell_at(point[0]), cells.lattice.y.cell_at(point[1])
        return None not in (column, row) and not np.isnan(cells.values[row, column])
    ends: Any = (domain.x_min, domain.x_max), (domain.y_min, domain.y_max)
    return all(low <= value <= high for value, (low, high) in zip(point, ends, strict=False))


def _inside(
    key: str, table: Measure, fields: dict[str, Any], placed: StoredMaps, remarks: Remarks
) -> list[tuple[str, list[float], float]]:
    """The name, the place and the value of each point that lies in a cell."""
    data, domain = fields["data"][variable_name(str(table.at), fields["data"])], fields["domain"]
    shapes = data.contents
    points = gis_library("shapely").get_coordinates(shapes.geometries)
    if shapes.kind != "points" or len(points) != len(shapes.binaries):
        has = "features of several points" if shapes.kind == "points" else shapes.kind
        raise refuse(key, table.at, f"{data.file} has {has}", "Name a file of single points.")
    places = points[:, : 1 + (domain.shape != "line")].tolist()
    every = list(zip(shapes.names, places, shapes.values.tolist(), strict=True))
    holds = [_holds(domain, placed, place) for place in places]
    if not any(holds):
        first = ", ".join(f"{value:.10g}" for value in places[0])
        problem = f"no point of {data.file} is in a cell of the domain; the first is ({first})"
        raise refuse(key, table.at, problem, "Check its columns, and its system with the key crs.")
    if lost := [name for name, is_in in zip(shapes.names, holds, strict=True) if not is_in]:
        note = (
            f"{data.file} has {len(lost):,} of its points in no cell of the domain: {_some(lost)}."
        )
        remarks.notes.extend({note} - {*remarks.notes})
    return [point for point, is_in in zip(every, holds, strict=True) if is_in]


def spread_out(fields: dict[str, Any], placed: StoredMaps, remarks: Remarks) -> dict[str, Gauges]:
    """Put the measures NAME_POINT in the place of each such table in `fields`."""
    typed, found, measures = fields["measure"], {}, dict[str, Measure]()
    for name, table in typed.items():
        if not isinstance(table.at, str):
            measures[name] = table
            continue
        key = f"measure.{name}.at"
        attribute = fields["data"][variable_name(table.at, fields["data"])].attribute
        if table.observed and not attribute:
            remedy = f"Set data.{table.at}.attribute to the column of observations."
            raise refuse(f"measure.{name}.observed", True, "the gauges have none", remedy)
        found[name] = Gauges(table, attribute if table.observed else None, [])
        for point, place, value in _inside(key, table, fields, placed, remarks):
            own = "_".join([name, *re.findall(r"[\w-]+", point)])[:LONGEST_NAME]
            if own in measures or own in typed:
                problem = f'the point "{point}" would give a second measure named {own}'
                remedy = (
                    f"Rename one, or set data.{table.at}.names to a column that tells them apart."
                )
                raise refuse(key, table.at, problem, remedy)
            label = table.label and f"{point}: {table.label}"
            measures[own] = table.model_copy(
                update={"at": place, "label": label, "observed": False}
            )
            found[name].each.append(
                Gauge(point, own, value if table.observed and value == value else None)
            )
        if len(measures) > limits.MEASURES:
            problem = (
                f"that makes {len(measures):,} measures, over the limit of {limits.MEASURES:,}"
            )
            raise refuse(key, table.at, problem, "Measure every cell in place of so many gauges.")
    fields["measure"] = measures
    return found


def folded(remarks: Iterable[str], gauges: Mapping[str, Gauges]) -> list[str]:
    """Of those that differ only in their gauge and their numbers, the first stands for all."""
    owners = {each.measure: (name, each.name) for name, own in gauges.items() for each in own.each}
    alike: dict[Any, list[tuple[str, str]]] = {}
    for number, text in enumerate(remarks):
        named = set(re.findall(r"[\w-]+", text)) & owners.keys()
        if len(named) == 1:
            table, point = owners[measure := named.pop()]
            pattern = re.sub(r"[-+]?\d[\d.e+-]*", "", text.replace(measure, ""))
            alike.setdefault((table, pattern), []).append((text, point))
        else:
            alike[number] = [(text, "")]
    return [
        text + f" The like holds at {_some([point for _, point in others])}." * bool(others)
        for (text, _), *others in alike.values()
    ]
