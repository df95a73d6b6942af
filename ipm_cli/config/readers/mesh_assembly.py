"""From what a mesh file lists, in any format, to a mesh that can be computed on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.seams import check_seams
from ipm_cli.grids.mesh import Mesh


@dataclass(frozen=True)
class Listing:
    """A file's contents. Every index is that of a point, but for a triangle's fourth, −1."""

    points: Floats  # (points, 2 or 3)
    corners: Ints
    edges: dict[str, Ints]
    point_label: Callable[[int], str]  # how a user finds one in the file
    cell_label: Callable[[int], str]
    notes: list[str]


def assemble(listing: Listing) -> tuple[Mesh, list[str]]:
    """The checked mesh, and notes."""
    for count, most, things in (
        (len(listing.corners), limits.MESH_CELLS, "cells"),
        (len(listing.edges), limits.BOUNDARIES, "boundaries"),
    ):
        if count > most:
            problem = f"{count:,} {things} exceed the limit of {most:,}"
            raise InputError(Fault(problem, f"Make a mesh with fewer {things}."))
    if not len(listing.corners):
        remedy = "In Gmsh, add a Physical Surface and mesh in two dimensions."
        raise InputError(Fault("the mesh has no triangles or quadrilaterals", remedy))
    points = _finite_points(listing)
    mesh = Mesh.of(np.ascontiguousarray(points[:, :2]), listing.corners, listing.edges)
    if points[:, 2:].any():
        mesh = replace(mesh, heights=points[:, 2].copy())
    mesh.check(listing.cell_label)
    mesh, notes = _with_outer_edges(mesh)
    return mesh, [*listing.notes, *notes, *check_seams(mesh, listing.cell_label)]


def _finite_points(listing: Listing) -> Floats:
    points = listing.points
    for point in np.flatnonzero(~(np.abs(points) < limits.COORDINATE).all(axis=1))[:1]:
        problem = f"{listing.point_label(point)} has a coordinate that is NaN or far too large"
        raise InputError(Fault(problem, "Correct it, or export the mesh again."))
    return points


def _with_outer_edges(mesh: Mesh) -> tuple[Mesh, list[str]]:
    """The mesh without the named edges that bound nothing, and a note on each such name."""
    outer = np.sort(mesh.edge_keys(*mesh.ends_of(mesh.rim)))
    owners = np.full(len(outer), -1)
    kept, notes = {}, []
    for boundary, (name, edges) in enumerate(mesh.edges.items()):
        keys = mesh.edge_keys(*edges.T)
        places = np.searchsorted(outer, keys) % len(outer)
        is_outer = outer[places] == keys
        for edge in np.flatnonzero(is_outer & (owners[places] >= 0))[:1]:
            x, y = mesh.points[edges[edge]].mean(axis=0)
            both = f'"{mesh.names[owners[places[edge]]]}" and "{name}"'
            problem = f"the edge at ({x:.10g}, {y:.10g}) belongs to both {both}"
            raise InputError(Fault(problem, "Put each curve in one boundary only."))
        owners[places[is_outer]] = boundary
        if not is_outer.any():
            why = "lies inside the domain or off its cells" if len(edges) else "has no edges"
            notes.append(f'"{name}" {why}, so it is no boundary and is dropped.')
            continue
        kept[name] = edges[is_outer]
        if not is_outer.all():
            notes.append(
                f'Of the {len(edges):,} edges of "{name}", those inside the domain or off its '
                f"cells are dropped: {np.count_nonzero(~is_outer):,}."
            )
    return replace(mesh, edges=kept) if notes else mesh, notes
