"""ESRI ASCII grids: a header of keys and values, then the pixels, the northern row first."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.config.readers.georeference import axis, check_size
from ipm_cli.config.readers.large_files import HEAD_BYTES, letters, plain_text, quoted, read_bytes
from ipm_cli.config.readers.number_rows import NumberRows, parse_rows
from ipm_cli.config.readers.raster_files import STRIP_PIXELS, RasterFile, Strip
from ipm_cli.config.readers.side_files import aux_beside, prj_beside
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice, Window

_PLACES = ("xllcorner", "yllcorner", "xllcenter", "yllcenter")
_KEYS = ("ncols", "nrows", *_PLACES, "cellsize", "dx", "dy", "nodata_value")
_START = re.compile(rf"\s*({'|'.join(_KEYS)})[ \t]+[-+.\d]".encode(), re.I)
_ENTRY = re.compile(rb"\s*(?!nan\b|inf\b)([a-z]\w*)([^\n]*)", re.I)
_ROW = re.compile(rb"\n[ \t]*\S")

Header = dict[str, float]


def is_ascii_grid(head: bytes) -> bool:
    """Whether a file begins as such a grid does."""
    return _START.match(letters(head)) is not None


@dataclass
class AsciiGrid(RasterFile):
    """If each row has a line of its own, only the lines of a window are turned into numbers."""

    path: Path = field(kw_only=True)

    def _raw(self, window: Window) -> Iterator[Strip]:
        text, (count, width) = plain_text(read_bytes(self.path)), self.lattice.shape
        text, notes = _with_decimal_points(text, end := _header(text)[1])
        starts = [found.start() + 1 for found in _ROW.finditer(text, end)]
        rows, height = window[0], max(1, STRIP_PIXELS // width)
        if len(starts) == count and len(text[starts[0] : [*starts, None][1]].split()) == width:
            starts.append(len(text))
            for start in range(rows.start, rows.stop, height):
                first, last = starts[count - min(start + height, rows.stop)], starts[count - start]
                found = parse_rows(text[first:last], _line(text, first))
                found.refuse_rows(found.widths != width, _short_row(width))
                yield self._strip(found, slice(None), window[1], notes)
        else:
            check_size(width, count)
            found = parse_rows(text[end:], _line(text, end))
            yield self._strip(found, *window, notes + _check_shape(found, width, count))

    def _strip(self, found: NumberRows, rows: slice, columns: slice, notes: list[str]) -> Strip:
        count, width = len(found.values) // self.lattice.x.cells, self.lattice.x.cells
        values = found.values.reshape(count, width)[::-1][rows, columns]
        if np.isnan(values).any() and not (self.nodata is not None and math.isnan(self.nodata)):
            notes = [*notes, 'Pixels that say "nan" are read as NODATA.']
        self.notes += [note for note in notes if note not in self.notes]

        def place(index: int) -> str:
            row, column = divmod(index, values.shape[1])
            row, column = count - 1 - row - (rows.start or 0), column + columns.start
            return f"line {found.line_of(row * width + column)}"

        return values, place


def open_ascii_grid(path: Path) -> AsciiGrid:
    """From its header and its side files."""
    header = _header(plain_text(read_bytes(path, HEAD_BYTES)))[0]
    x, y = _axis(header, "x", "ncols"), _axis(header, "y", "nrows")
    (crs, notes), band = prj_beside(path), aux_beside(path)
    lattice = Lattice(x, y, band.pop("crs", "") or crs)
    band["nodata"] = header.get("nodata_value", band.get("nodata"))
    return AsciiGrid(lattice, **band, notes=notes, path=path)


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
    """The text with points for the pixels' decimal commas, and a note if that is a guess."""
    comma, point = text.find(b",", start), text.find(b".", start)
    if comma < 0:
        return text, []
    if point >= 0:
        problem = f"line {_line(text, max(comma, point))}: the pixels have both commas and points"
        remedy = "Use one decimal mark, no marks between thousands, and spaces between pixels."
        raise InputError(Fault(problem, remedy))
    is_sure = b"," in text[:start] or re.search(rb",(?!\d{3}\b)|\b0,", text)
    note = "Commas are read as decimal marks, though they may stand between thousands."
    return text.replace(b",", b"."), [] if is_sure else [note]


def _short_row(columns: int) -> str:
    return f"the row does not have ncols = {columns} pixels"


def _check_shape(rows: NumberRows, columns: int, count: int) -> list[str]:
    """Rows may be wrapped over lines, but if most lines are one row each, then all must be."""
    if 2 * np.count_nonzero(rows.widths == columns) > len(rows.widths):
        rows.refuse_rows(rows.widths != columns, _short_row(columns))
    if len(rows.values) != columns * count:
        end = f"line {rows.lines[-1]}: " if len(rows.lines) else ""
        problem = f"the file ends after {len(rows.values):,} pixels, not {columns:,} × {count:,}"
        raise InputError(Fault(end + problem, "Check ncols and nrows, or export it again."))
    if columns != count and (rows.widths == count).all():
        return [
            f"Every line has nrows = {count} pixels: check that ncols and nrows are not swapped."
        ]
    return []
