"""Points from a CSV file, as if it were a file of shapes."""

from pathlib import Path

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.extras import gis_library
from ipm_cli.config.readers.headers import column_names, find_header, matches, top_of
from ipm_cli.config.readers.projections import GEOGRAPHIC
from ipm_cli.config.readers.shape_files import Features, ShapeFile
from ipm_cli.config.readers.tables import data_rows, lines_of, numbers_in
from ipm_cli.config.readers.text import read_text

_IN_LENGTHS = ("x y", "easting northing", "east north", "e n", "point_x point_y", "xcoord ycoord")
_IN_DEGREES = ("lon lat", "long lat", "lng lat", "longitude latitude")


def _coordinates(present: list[str]) -> list[str]:
    for pair in map(str.split, (*_IN_LENGTHS, *_IN_DEGREES, "x")):
        if all(matches(name, present) for name in pair):
            return pair
    has = f"its columns are {', '.join(present[:12])}" if present else "it has no header"
    problem = f"no columns are named x and y, easting and northing, or lon and lat; {has}"
    raise InputError(Fault(problem, 'Name them, as in columns = ["X_UTM", "Y_UTM"].'))


def open_points(
    path: Path, columns: list[str] | None, mark: str | None
) -> tuple[ShapeFile, list[str]]:
    """With every other column as an attribute, and notes. A lone x has y = 0."""
    lines = lines_of(read_text(path), limits.TABLE_ROWS)
    present = column_names(top_of(lines))
    columns = columns or _coordinates(present)
    header = find_header(lines, {f"columns[{k}]": name for k, name in enumerate(columns[:2])})
    rows, _ = data_rows(lines, header, limits.TABLE_ROWS)
    (x, *others), notes = numbers_in(rows, header, header.positions, mark)
    y = others[0] if others else [0.0] * len(x)
    attributes = {
        name: [cells[at] if cells[at:] else "" for _, cells in rows]
        for at, name in enumerate(header.cells)
        if name and at not in header.positions
    }
    numbers = np.arange(1, len(x) + 1)
    held = Features(gis_library("shapely").points(x, y), numbers, attributes)
    crs = GEOGRAPHIC * (" ".join(columns).lower() in _IN_DEGREES)
    extent = min(x), max(x), min(y), max(y)
    file = ShapeFile(path, None, crs, len(x), extent, list(attributes), held)
    return file, [*header.notes, *notes]
