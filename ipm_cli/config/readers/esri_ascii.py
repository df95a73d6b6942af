"""ESRI ASCII grids: a header of keys and values, then the pixels, the northern row first."""

import math
import re
from pathlib import Path

import numpy as np

from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.config.readers.georeference import REPROJECT, axis, check_size
from ipm_cli.config.readers.large_files import letters, plain_text, quoted, read_bytes
from ipm_cli.config.readers.nodata import blank_nodata
from ipm_cli.config.readers.number_rows import NumberRows, parse_rows
from ipm_cli.config.readers.text import printable, read_text
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice, Raster

_PLACES = ("xllcorner", "yllcorner", "xllcenter", "yllcenter")
_KEYS = ("ncols", "nrows", *_PLACES, "cellsize", "dx", "dy", "nodata_value")
_START = re.compile(rf"\s*({'|'.join(_KEYS)})[ \t]+[-+.\d]".encode(), re.I)
_ENTRY = re.compile(rb"\s*(?!nan\b|inf\b)([a-z]\w*)([^\n]*)", re.I)

Header = dict[str, float]


def is_ascii_grid(head: bytes) -> bool:
    """Whether a file begins as such a grid does."""
    return _START.match(letters(head)) is not None


def read_ascii_grid(path: Path) -> tuple[Raster, list[str]]:
    """The raster, with the coordinate system of a .prj file beside it, and doubts."""
    text = plain_text(read_bytes(path))
    header, end = _header(text)
    x, y = _axis(header, "x", "ncols"), _axis(header, "y", "nrows")
    check_size(x.cells, y.cells)
    body, notes = _with_decimal_points(text, end)
    rows = parse_rows(body, _line(text, end))
    notes += _check_shape(rows, x.cells, y.cells)
    nodata = header.get("nodata_value")
    if np.isnan(rows.values).any() and not (nodata is not None and math.isnan(nodata)):
        notes.append('Pixels that say "nan" are read as NODATA.')
    notes += blank_nodata(rows.values, nodata, lambda index: f"line {rows.line_of(index)}")
    crs, doubts = _coordinate_system(path)
    values = rows.values.reshape(y.cells, x.cells)[::-1].copy()
    return Raster(Lattice(x, y, crs), values), notes + doubts


def _line(text: bytes, at: int) -> int:
    return text.count(b"\n", 0, at) + 1


def _header(text: bytes) -> tuple[Header, int]:
    """The entries, and where they end."""
    header: Header = {}
    end = 0
    while entry := _ENTRY.match(text, end):
        key, end = entry[1][:40].decode().lower(), entry.end()
        line = _line(text, end)
        if key not in _KEYS:
            raise InputError(Fault(f'line {line}: "{key}" is no key', suggestion(key, _KEYS)))
        values = parse_rows(entry[2].replace(b",", b"."), line).values
        if key in header or len(values) != 1:
            problem = f"line {line}: {key} must be given once, with one number"
            raise InputError(Fault(problem, "Correct the header."))
        header[key] = value = float(values[0])
        if key in ("ncols", "nrows") and not (entry[2].strip().isdigit() or _is_count(entry[2])):
            problem = f"line {line}: {key} is {quoted(entry[2].strip())}, not a whole number"
            raise InputError(Fault(problem, "Write it with digits only."))
        if key not in (*_PLACES, "nodata_value") and not 0 < value < math.inf:
            raise InputError(Fault(f"line {line}: {key} must be positive", "Correct the header."))
    return header, end


def _is_count(word: bytes) -> bool:
    """Whether it is whole, like 20.0 or 2.0e+01. But 1.000 may be a thousand."""
    return float(word.replace(b",", b".")).is_integer() and not re.search(rb"[.,]000\s*$", word)


def _one_of(header: Header, *keys: str) -> str:
    given = [key for key in keys if key in header]
    if len(given) != 1:
        problem = f"has both {' and '.join(given)}" if given else f"lacks {' or '.join(keys)}"
        raise InputError(Fault(f"the header {problem}", "Correct the header."))
    return given[0]


def _axis(header: Header, name: str, count: str) -> Grid:
    pixels = int(header[_one_of(header, count)])
    step = header[_one_of(header, "cellsize", f"d{name}")]
    place = _one_of(header, f"{name}llcorner", f"{name}llcenter")
    check_size(pixels, 1)
    return axis(header[place] - step / 2 * place.endswith("center"), step, pixels)


def _with_decimal_points(text: bytes, start: int) -> tuple[bytes, list[str]]:
    """The pixels' text with points for decimal commas, and a note if that is a guess."""
    body = text[start:]
    if b"," not in body:
        return body, []
    if b"." in body:
        line = _line(text, start + max(body.find(b","), body.find(b".")))
        remedy = "Use one decimal mark, no marks between thousands, and spaces between pixels."
        raise InputError(Fault(f"line {line}: the pixels have both commas and points", remedy))
    is_sure = b"," in text[:start] or re.search(rb",(?!\d{3}\b)|\b0,", body)
    note = "Commas are read as decimal marks, though they may stand between thousands."
    return body.replace(b",", b"."), [] if is_sure else [note]


def _check_shape(rows: NumberRows, columns: int, count: int) -> list[str]:
    """Rows may be wrapped over lines, but if most lines are one row each, then all must be."""
    if 2 * np.count_nonzero(rows.widths == columns) > len(rows.widths):
        rows.refuse_rows(rows.widths != columns, f"the row does not have ncols = {columns} pixels")
    if len(rows.values) != columns * count:
        end = f"line {rows.lines[-1]}: " if len(rows.lines) else ""
        problem = f"the file ends after {len(rows.values):,} pixels, not {columns:,} × {count:,}"
        raise InputError(Fault(end + problem, "Check ncols and nrows, or export it again."))
    if columns != count and (rows.widths == count).all():
        return [
            f"Every line has nrows = {count} pixels: check that ncols and nrows are not swapped."
        ]
    return []


def _coordinate_system(path: Path) -> tuple[str, list[str]]:
    for file in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if not file.is_file():
            continue
        try:
            text = printable(read_text(file)).strip()
        except InputError as error:
            problem = f"the .prj file beside it: {error.faults[0].problem}"
            raise InputError(Fault(problem, "Export it again, or remove it.")) from None
        if re.fullmatch(r"\w+\s*\[.*\]", text, re.S) and text.count("[") == text.count("]"):
            return text, []
        if re.match(r"projection\s+geographic", text, re.I):  # as ArcInfo wrote it
            raise InputError(Fault("the .prj file gives the coordinates as degrees", REPROJECT))
        return "", ["The .prj file is not well-known text and is ignored, so check the units."]
    return "", []
