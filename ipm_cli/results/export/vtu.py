"""Fields of the cells as an unstructured grid in VTK's XML format, which ParaView opens."""

import base64
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.storage import refuse_to_replace, replacing
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Pixels

_OPENING = b'<?xml version="1.0"?>\n<!-- ipm export -->\n'
_TRIANGLE, _QUADRILATERAL = 5, 9  # VTK's numbers
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def _points_and_corners(grid: Mesh | Pixels) -> tuple[Floats, Ints]:
    """As a mesh has them. Pixels share their corners, so that filters see one surface."""
    if isinstance(grid, Mesh):
        return grid.points, grid.corners
    x, y = grid.lattice.x.edges(), grid.lattice.y.edges()
    row, column = np.divmod(grid.pixels[:, None], len(x) - 1)
    corners = row * len(x) + column + np.array([0, 1, len(x) + 1, len(x)])
    used, numbers = np.unique(corners, return_inverse=True)
    return np.c_[x[used % len(x)], y[used // len(x)]], numbers.reshape(corners.shape)


def _array(name: str, values: np.ndarray, kind: str = "Float64", more: str = "") -> str:
    data = values.astype(_TYPES[kind]).tobytes()
    text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    tag = f'DataArray Name={quoteattr(name)} type="{kind}" format="binary"{more}'
    return f"<{tag}>{text}</DataArray>"


def _lines(grid: Mesh | Pixels, fields: Mapping[str, Floats], time: float | None) -> Iterator[str]:
    points, corners = _points_and_corners(grid)
    counts = np.where(corners[:, 3] == corners[:, 0], 3, 4)
    yield (
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64"><UnstructuredGrid>'
    )
    if time is not None:  # ParaView plays a series of files at these times
        stamp = _array("TimeValue", np.array([time]), more=' NumberOfTuples="1"')
        yield f"<FieldData>{stamp}</FieldData>"
    yield f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(corners)}"><Points>'
    yield _array("Points", np.c_[points, np.zeros(len(points))], more=' NumberOfComponents="3"')
    yield "</Points><Cells>"
    yield _array("connectivity", corners[np.arange(4) < counts[:, None]], "Int64")
    yield _array("offsets", counts.cumsum(), "Int64")
    yield _array("types", np.where(counts == 3, _TRIANGLE, _QUADRILATERAL), "UInt8")
    yield f"</Cells><CellData Scalars={quoteattr(next(iter(fields)))}>"
    yield from (_array(name, values) for name, values in fields.items())
    yield "</CellData></Piece></UnstructuredGrid></VTKFile>"


def write_vtu(
    path: Path, grid: Mesh | Pixels, fields: Mapping[str, Floats], time: float | None
) -> None:
    """With the cells in the result's order."""
    refuse_to_replace(path, re.escape(_OPENING), "an earlier export")
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(_OPENING)
        file.writelines(f"{line}\n".encode() for line in _lines(grid, fields, time))
