"""Meshes from Gmsh and SU2 files."""

from pathlib import Path

import numpy as np

from ipm_cli.grids.mesh import Mesh


def read_mesh(path: Path) -> tuple[Mesh, list[str]]:
    """The mesh, and doubts about its reading."""
    lines, edges = iter(path.read_text().split("\n")), {}
    for line in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        if key == "MARKER_TAG":
            name = value
        elif key in ("NELEM", "NPOIN", "MARKER_ELEMS"):
            rows = [next(lines).split() for _ in range(int(value))]
            if key == "NELEM":
                corners = np.array([r[1:5] if r[0] == "9" else [*r[1:4], -1] for r in rows], int)
            elif key == "NPOIN":
                points = np.array([r[:2] for r in rows], float)
            else:
                edges[name] = np.array([r[1:3] for r in rows], int)
    return Mesh.of(points, corners, edges), []
