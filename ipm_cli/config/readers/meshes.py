"""Meshes from Gmsh and SU2 files. The contents decide which a file is."""

import re
from pathlib import Path

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.gmsh import parse_gmsh
from ipm_cli.config.readers.large_files import letters, read_bytes
from ipm_cli.config.readers.mesh_assembly import assemble
from ipm_cli.config.readers.su2 import parse_su2
from ipm_cli.grids.mesh import Mesh

_HEAD_BYTES = 2**16  # room for comments at the top


def read_mesh(path: Path) -> tuple[Mesh, list[str]]:
    """The mesh, and doubts about its reading."""
    head = letters(read_bytes(path, _HEAD_BYTES))
    if b"$MeshFormat" in head:
        return assemble(parse_gmsh(read_bytes(path)))
    if re.search(rb"\b(NDIME|NELEM|NPOIN|NMARK)[ \t]*=", head, re.I):
        return assemble(parse_su2(read_bytes(path)))
    remedy = "Save the mesh from Gmsh as .msh or .su2; gmsh -2 meshes a .geo file."
    raise InputError(Fault("this is neither a Gmsh mesh nor an SU2 mesh", remedy))
