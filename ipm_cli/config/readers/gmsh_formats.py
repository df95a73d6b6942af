"""Nodes and elements, as the formats 2.2 and 4.1 of Gmsh lay them out."""

from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.gmsh_sections import INT, REAL, SIZE, BinaryStream, Stream, TextStream
from ipm_cli.config.readers.number_rows import is_whole

_NODES_OF_TYPE = {15: 1, 1: 2, 2: 3, 3: 4}  # point, line, triangle, quadrilateral
_SOLIDS = (4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31)


class Elements(NamedTuple):
    """A row for each. Lines and format 2.2's cells are repeated for each group they are in."""

    tags: Ints
    sizes: Ints  # how many nodes each has
    groups: Ints  # 0 stands for no physical group
    nodes: Ints  # (elements, 4) tags, filled up with the first


def _size(kind: int, where: str) -> int:
    if kind in _SOLIDS:
        raise InputError(Fault(f"{where} is a 3-D element", "Make a 2-D mesh, with gmsh -2."))
    if kind not in _NODES_OF_TYPE:
        problem = f"{where} has type {kind}, which is of higher order or unknown"
        raise InputError(Fault(problem, "Set Mesh.ElementOrder = 1, and mesh again."))
    return _NODES_OF_TYPE[kind]


def _gather(numbers: Ints, first: Ints, sizes: Ints) -> Ints:
    columns = np.arange(4)
    return numbers[first[:, None] + columns * (columns < sizes[:, None])]


def nodes_22(stream: Stream) -> tuple[Ints, Floats]:
    """The tags and the coordinates."""
    if isinstance(stream, BinaryStream):
        table = stream.take(np.dtype([("tag", INT), ("at", REAL, 3)]), stream.count_line())
        return table["tag"].astype(int), table["at"]
    assert isinstance(stream, TextStream)
    rows = stream.rows
    rows.refuse_rows(rows.widths[:1] != 1, "the count of the nodes must stand alone")
    is_node = (rows.widths == 4) & is_whole(rows.values[rows.starts])
    rows.refuse_rows(~is_node & (rows.starts > 0), "a node is its number, x, y and z")
    table = stream.take(REAL, 4 * stream.one(SIZE)).reshape(-1, 4)
    return table[:, 0].astype(int), table[:, 1:]


def text_elements_22(stream: TextStream) -> Elements:
    """Each line is: tag, type, the number of labels, the labels (the group first), the nodes."""
    count, rows = stream.one(SIZE), stream.rows
    starts, widths = rows.starts[1:], rows.widths[1:]
    if count != len(starts):
        raise stream.fault(f"{count:,} elements are announced, but {len(starts):,} follow")
    rows.refuse_rows(np.r_[False, widths < 4], "the element is incomplete")
    numbers = rows.whole()
    kinds, labels, sizes = numbers[starts + 1], numbers[starts + 2], np.zeros(count, int)
    for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
        sizes[kinds == kind] = _size(kind, f"the element on line {rows.lines[first + 1]}")
    is_wrong = (labels < 0) | (widths != 3 + labels + sizes)
    rows.refuse_rows(np.r_[False, is_wrong], "the element has too few or too many nodes")
    groups = np.abs(numbers[starts + 3]) * (labels > 0)
    return Elements(numbers[starts], sizes, groups, _gather(numbers, starts + 3 + labels, sizes))


def binary_elements_22(stream: BinaryStream) -> Elements:
    """Blocks of type, count and number of labels; then each element's tag, labels and nodes."""
    count = stream.count_line()
    numbers = stream.take(INT, (len(stream.data) - stream.at) // INT.itemsize).astype(int)
    # Gmsh gives each element a block of its own, so this loop does as little as it can.
    view, heads, at, end = numbers.data, [], 0, len(numbers)
    while at + 3 < end:
        kind, members, labels = view[at], view[at + 1], view[at + 2]
        size = _NODES_OF_TYPE.get(kind) or _size(kind, f"element {view[at + 3]}")
        if members < 0 or labels < 0:
            break
        heads.append(at)
        at += 3 + members * (1 + labels + size)
    counts = numbers[np.array(heads, int) + 1]
    if at != end or counts.sum() != count:
        raise stream.fault(f"the blocks do not hold the {count:,} elements announced")
    head = np.repeat(np.array(heads, int), counts)
    sizes = np.select([numbers[head] == k for k in _NODES_OF_TYPE], list(_NODES_OF_TYPE.values()))
    extra, rank = numbers[head + 2], np.arange(count) - np.repeat(counts.cumsum() - counts, counts)
    starts = head + 3 + rank * (1 + extra + sizes)
    groups = np.abs(numbers[starts + 1]) * (extra > 0)
    return Elements(numbers[starts], sizes, groups, _gather(numbers, starts + 1 + extra, sizes))


def curve_groups_41(stream: Stream) -> dict[int, list[int]]:
    """The physical groups of each curve, from $Entities."""
    points, curves, _, _ = stream.take(SIZE, 4)
    for _ in range(points):
        stream.take(INT, 1), stream.take(REAL, 3), stream.take(INT, stream.one(SIZE))
    found = {}
    for _ in range(curves):
        tag, _box = stream.one(INT), stream.take(REAL, 6)
        # A minus sign only says that the curve runs backwards in the group.
        found[tag] = sorted({abs(int(group)) for group in stream.take(INT, stream.one(SIZE))})
        stream.take(INT, stream.one(SIZE))  # its ends
    return found


def nodes_41(stream: Stream) -> tuple[Ints, Floats]:
    """The tags and the coordinates."""
    tags, points = [np.empty(0, int)], [np.empty((0, 3))]
    blocks, total, _, _ = stream.take(SIZE, 4)
    for _ in range(blocks):
        dimension, _, is_parametric = (stream.one(INT) for _ in range(3))
        count, width = stream.one(SIZE), 3 + dimension * bool(is_parametric)
        tags.append(stream.take(SIZE, count))
        points.append(stream.take(REAL, count * width).reshape(count, width)[:, :3])
    if sum(map(len, tags)) != total:
        raise stream.fault(f"the blocks do not hold the {total:,} nodes announced")
    return np.concatenate(tags), np.concatenate(points)


def elements_41(stream: Stream, curve_groups: dict[int, list[int]]) -> Elements:
    """Blocks of dimension, entity, type and count; then each element's tag and nodes."""
    none = np.empty(0, int)
    parts = [Elements(none, none, none, none.reshape(0, 4))]
    blocks, total, _, _ = map(int, stream.take(SIZE, 4))
    for _ in range(blocks):
        _, entity, kind = (stream.one(INT) for _ in range(3))
        count = stream.one(SIZE)
        size = _size(kind, f"an element of entity {entity}")
        table = stream.take(SIZE, count * (1 + size)).reshape(count, 1 + size)
        nodes, total = table[:, [*range(1, 1 + size), *[1] * (4 - size)]], total - count
        for group in curve_groups.get(entity, []) if size == 2 else [0]:
            parts.append(Elements(table[:, 0], np.full(count, size), np.full(count, group), nodes))
    if total:
        raise stream.fault("the blocks do not hold as many elements as are announced")
    return Elements(*map(np.concatenate, zip(*parts, strict=True)))
