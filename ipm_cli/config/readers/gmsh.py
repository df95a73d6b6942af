"""Gmsh meshes in the formats 2.2 and 4.1, as text or binary.

meshio does not serve here. Of a curve's physical groups it numbers only the first, it fails when
only some entities are in a group, it allocates what a header claims, it prints, and it keeps
neither lines nor element numbers by which a message could point to a fault.
"""

import re

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers import gmsh_formats as formats
from ipm_cli.config.readers.gmsh_formats import Elements
from ipm_cli.config.readers.gmsh_sections import (
    BinaryStream,
    Section,
    Stream,
    TextStream,
    split_sections,
)
from ipm_cli.config.readers.large_files import name_from, plain_text, quoted
from ipm_cli.config.readers.mesh_assembly import Listing
from ipm_cli.config.readers.number_rows import DAMAGED

_BINARY = re.compile(rb"\$MeshFormat\s+\S+[ \t]+1\s")
_PARTITION = re.compile(r"_part\{[\d,]+\}_physical\{-?(\d+)\}_dim\{1\}")  # format 2.2 names them so
_NO_BOUNDARY = re.compile(r"_part\{(\d+,|\d+\}_physical\{0\})")
_SAVE = "Save it from Gmsh as text in format 4.1 or 2.2."


def parse_gmsh(data: bytes) -> Listing:
    """What the file lists. The boundaries are its physical curves."""
    is_binary = _BINARY.search(data) is not None
    sections = split_sections(data if is_binary else plain_text(data))
    tags, points, elements = _contents(sections, is_binary)
    nodes = _indices(tags, elements)
    cells = np.flatnonzero(elements.sizes > 2)
    if _version(sections, is_binary) != b"4.1":
        cells = _without_repeats(cells, elements)
    corners = nodes[cells]
    corners[elements.sizes[cells] == 3, 3] = -1
    edges, notes = _boundaries(_curve_names(sections), elements, nodes)
    return Listing(
        points,
        corners,
        edges,
        lambda point: f"node {tags[point]}",
        lambda cell: f"element {elements.tags[cells[cell]]}",
        notes,
    )


def _version(sections: dict[str, Section], is_binary: bool) -> bytes:
    header = sections.get("MeshFormat", (b"", 0))[0]
    version = b"".join(header.split()[:1])
    if version not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError(Fault(f"Gmsh's format {quoted(version)} is not supported", _SAVE))
    if is_binary and header.split()[2:] != [b"8", b"\1\0\0\0"]:
        raise InputError(Fault("the binary numbers are not 64-bit and little-endian", _SAVE))
    return version


def _contents(sections: dict[str, Section], is_binary: bool) -> tuple[Ints, Floats, Elements]:
    def stream(name: str) -> Stream:
        if name not in sections:
            remedy = f"Mesh a Physical Surface before saving. {_SAVE}"
            raise InputError(Fault(f"there is no section ${name}", remedy))
        return BinaryStream(name, sections[name][0]) if is_binary else TextStream(sections[name])

    is_41 = _version(sections, is_binary) == b"4.1"
    if "PartitionedEntities" in sections:
        raise InputError(Fault("the mesh is partitioned", "Save it without partitions."))
    if "ParametricNodes" in sections:
        remedy = "Set Mesh.SaveParametric = 0, or save it in format 4.1."
        raise InputError(Fault("the nodes are parametric", remedy))
    nodes, listed = stream("Nodes"), stream("Elements")
    tags, points = formats.nodes_41(nodes) if is_41 else formats.nodes_22(nodes)
    nodes.finish()
    if is_41:
        groups = formats.curve_groups_41(stream("Entities")) if "Entities" in sections else {}
        elements = formats.elements_41(listed, groups)
        listed.finish()
        return tags, points, elements
    if isinstance(listed, TextStream):
        return tags, points, formats.text_elements_22(listed)
    assert isinstance(listed, BinaryStream)
    return tags, points, formats.binary_elements_22(listed)


def _indices(tags: Ints, elements: Elements) -> Ints:
    """The elements' nodes as places in the file's list, whose tags may have gaps and any order."""
    if not len(tags):
        raise InputError(Fault("the mesh has no nodes", "Mesh a Physical Surface before saving."))
    order = np.argsort(tags, kind="stable")
    rising = tags[order]
    for tag in rising[1:][rising[1:] == rising[:-1]][:1]:
        raise InputError(Fault(f"node {tag} is listed twice", DAMAGED))
    has_gaps = int(rising[-1]) - int(rising[0]) >= len(tags)
    places = np.searchsorted(rising, elements.nodes) if has_gaps else elements.nodes - rising[0]
    places = places.clip(0, len(tags) - 1)
    for row, column in np.argwhere(rising[places] != elements.nodes)[:1]:
        problem = f"element {elements.tags[row]} has node {elements.nodes[row, column]}"
        raise InputError(Fault(f"{problem}, which is not listed", DAMAGED))
    return order[places]


def _without_repeats(cells: Ints, elements: Elements) -> Ints:
    """Format 2.2 lists a cell again for each time that a physical surface names it."""
    nodes = elements.nodes[cells]
    nodes[elements.sizes[cells] == 3, 3] = -1
    nodes.sort(axis=1)  # a group may hold the surface reversed
    order = np.lexsort(nodes.T)
    earlier, later = order[:-1], order[1:]
    return np.delete(cells, later[(nodes[earlier] == nodes[later]).all(axis=1)])


def _curve_names(sections: dict[str, Section]) -> dict[int, str]:
    text, first_line = sections.get("PhysicalNames", (b"", 0))
    names = {}
    for line, row in enumerate(text.split(b"\n"), first_line):
        if entry := re.fullmatch(rb'(\d)\s+-?(\d{1,18})\s+"(.*)"', row.strip()):
            if entry[1] == b"1" and entry[3]:
                names[int(entry[2])] = name_from(entry[3], line)
        elif row.strip() and not row.strip().isdigit():
            problem = f"line {line}: this is not a dimension, a number and a name in quotes"
            raise InputError(Fault(problem, DAMAGED))
    return names


def _boundaries(
    names: dict[int, str], elements: Elements, nodes: Ints
) -> tuple[dict[str, Ints], list[str]]:
    # The seams between partitions, and the parts of curves that were in no group
    unwanted = [0, *(g for g, name in names.items() if _NO_BOUNDARY.match(name))]
    lines = np.flatnonzero((elements.sizes == 2) & ~np.isin(elements.groups, unwanted))
    lines = lines[np.argsort(elements.groups[lines], kind="stable")]
    groups, firsts = np.unique(elements.groups[lines], return_index=True)
    parts: dict[str, list[Ints]] = {}
    for group, members in zip(groups, np.split(lines, firsts)[1:], strict=True):
        name = names.get(group, str(group))
        if partition := _PARTITION.fullmatch(name):
            name = names.get(int(partition[1]), partition[1])
        parts.setdefault(name, []).append(nodes[members, :2])
    notes = [
        f'The physical curve "{name}" has no edges and is dropped. '
        "Mesh.SaveAll has this effect in format 2.2."
        for name in names.values()
        if name not in parts and not _PARTITION.fullmatch(name)
    ]
    return {name: np.concatenate(edges) for name, edges in parts.items()}, notes
