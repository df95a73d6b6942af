"""SU2 meshes: lines of KEY= value, some of which head rows of numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.large_files import name_from, plain_text, quoted
from ipm_cli.config.readers.mesh_assembly import Listing
from ipm_cli.config.readers.number_rows import DAMAGED, NumberRows, parse_rows

_CELLS = {5: 3, 9: 4}  # VTK's types, and their numbers of points
_EDGES = {3: 2}
_SINGLE = ("NDIME", "NELEM", "NPOIN", "NMARK", "NZONE")
_COMMENT = re.compile(rb"%(?<!\S%)[^\n]*")  # within a marker's name, it is a letter


@dataclass(frozen=True)
class _Section:
    key: str
    value: bytes
    line: int
    body: bytes

    def fault(self, problem: str, remedy: str = DAMAGED) -> InputError:
        return InputError(Fault(f"line {self.line}: {problem}", remedy))

    def count(self) -> int:
        """The value. NPOIN may have a second, which counts the points of one partition."""
        if found := re.fullmatch(rb"(\d{1,18})(\s+\d+)?", self.value):
            return int(found[1])
        raise self.fault(f"{self.key} is {quoted(self.value)}, not a count")

    def rows(self) -> NumberRows:
        rows = parse_rows(self.body, self.line)
        if len(rows.lines) != self.count():
            raise self.fault(f"{self.key} is {self.count():,}, but {len(rows.lines):,} rows follow")
        return rows


def parse_su2(data: bytes) -> Listing:
    """What the file lists. Sections that are not about the mesh, such as FFD boxes, are skipped."""
    sections = list(_sections(_COMMENT.sub(b"", plain_text(data))))
    single = _single_sections(sections)
    points, cells = single["NPOIN"].rows(), single["NELEM"].rows()
    if not len(cells.lines):
        remedy = "In Gmsh, add a Physical Surface: only the cells of one are saved."
        raise single["NELEM"].fault("the mesh has no cells", remedy)
    points.refuse_rows(~np.isin(points.widths, (2, 3, 4)), "a point is x, y and perhaps its index")
    count, notes = len(points.lines), []
    indexed = np.flatnonzero(points.widths == 3)
    for row in indexed[points.values[points.starts[indexed] + 2] != indexed][:1]:
        notes.append(
            f"The third number on line {points.lines[row]} is not the point's index. "
            "It is ignored: points count from 0 in the order of the file."
        )
    return Listing(
        points.values[points.starts[:, None] + np.arange(2)],
        _elements(cells, _CELLS, count, "a triangle (5) or a quadrilateral (9)"),
        _markers(sections, single.get("NMARK"), count),
        lambda point: f"the point on line {points.lines[point]}",
        lambda cell: f"the cell on line {cells.lines[cell]}",
        notes,
    )


def _sections(text: bytes) -> Iterator[_Section]:
    entries = list(re.finditer(rb"=([^\n]*)", text))
    starts = [text.rfind(b"\n", 0, entry.start()) + 1 for entry in entries] + [len(text)]
    line = 1 + text.count(b"\n", 0, starts[0])
    for entry, start, stop in zip(entries, starts, starts[1:], strict=False):
        key = text[start : entry.start()].strip().upper().decode("ascii", "replace")
        yield _Section(key, entry[1].strip(), line, text[entry.end() : stop])
        line += text.count(b"\n", start, stop)


def _single_sections(sections: list[_Section]) -> dict[str, _Section]:
    found: dict[str, _Section] = {}
    for section in (section for section in sections if section.key in _SINGLE):
        if section.key in found or (section.key == "NZONE" and section.count() != 1):
            raise section.fault("the file holds several zones", "Save one zone by itself.")
        if section.key == "NDIME" and section.count() != 2:
            raise section.fault(f"the mesh is {section.count()}-D", "Make a 2-D mesh.")
        found[section.key] = section
    for key in ("NDIME", "NELEM", "NPOIN"):
        if key not in found:
            remedy = f"{DAMAGED} In Gmsh, the mesh needs a Physical Surface."
            raise InputError(Fault(f"there is no line {key}=", remedy))
    return found


def _elements(rows: NumberRows, types: dict[int, int], points: int, expected: str) -> Ints:
    """The points of each, filled up with −1."""
    numbers = rows.whole()
    sizes = np.select([numbers[rows.starts] == kind for kind in types], list(types.values()))
    rows.refuse_rows(sizes == 0, f"the element is not {expected}", "Make a 2-D mesh of order 1.")
    rows.refuse_rows(~np.isin(rows.widths - sizes, (1, 2)), "too few or too many points are listed")
    columns = np.arange(max(types.values()))
    is_used = columns < sizes[:, None]
    found = numbers[rows.starts[:, None] + 1 + columns * is_used]
    outside = ((found < 0) | (found >= points)).any(axis=1)
    rows.refuse_rows(outside, f"a point's index is not one of 0 to {points - 1}")
    return np.where(is_used, found, -1)


def _markers(sections: list[_Section], total: _Section | None, points: int) -> dict[str, Ints]:
    parts: dict[str, list[Ints]] = {}
    markers = (section for section in sections if section.key in ("MARKER_TAG", "MARKER_ELEMS"))
    for tag in markers:
        edges, name = next(markers, tag), name_from(tag.value, tag.line).strip("\"'")
        if (tag.key, edges.key) != ("MARKER_TAG", "MARKER_ELEMS") or not name:
            raise tag.fault("a marker is MARKER_TAG= with a name, and then MARKER_ELEMS=")
        if name == "SEND_RECEIVE":
            raise InputError(Fault("the mesh is periodic or partitioned", "Export a plain one."))
        parts.setdefault(name, []).append(_elements(edges.rows(), _EDGES, points, "a line (3)"))
    count = sum(map(len, parts.values()))
    if total and total.count() != count:
        raise total.fault(f"NMARK is {total.count():,}, but the file has {count:,} markers")
    return {name: np.concatenate(edges) for name, edges in parts.items()}
