"""Writes the mesh of `airfoil` and the maps of `valley_flood` beside this script."""

import json
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def airfoil_mesh(around: int = 104, outward: int = 24, radius: float = 25.0) -> str:
    """Quadrilaterals in rings about a NACA 0012 of chord 1, as an SU2 file.

    Joukowski's map takes the outline to a near circle, where rings are easy to draw.
    """
    angles = 2 * np.pi * np.arange(around) / around
    x = (1 + np.cos(angles)) / 2
    half = 0.6 * (0.2969 * np.sqrt(x) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
    nose = 0.008  # half the radius of the leading edge
    middle, scale = (1 + nose) / 2, (1 - nose) / 2
    z = (x + 1j * np.sign(np.sin(angles)) * half - middle) / scale
    circle = z + np.sqrt(z - 1) * np.sqrt(z + 1)
    steps = np.linspace(0, 1, outward + 1)[:, None]
    rings = circle * (4 * radius) ** (0.2 * steps + 0.8 * steps**2.5)
    points = (middle + scale * (rings + 1 / rings) / 2).ravel()

    number = np.arange(len(points)).reshape(outward + 1, around)
    following = np.roll(number, -1, axis=1)
    cells = np.stack([number[:-1], number[1:], following[1:], following[:-1]], -1).reshape(-1, 4)
    lines = ["NDIME= 2", f"NELEM= {len(cells)}", *("9 {} {} {} {}".format(*c) for c in cells)]
    lines += [f"NPOIN= {len(points)}", *(f"{p.real:.6f} {p.imag:.6f}" for p in points), "NMARK= 2"]
    for name, ring in (("airfoil", 0), ("farfield", -1)):
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {around}"]
        lines += [f"3 {a} {b}" for a, b in zip(number[ring], following[ring], strict=True)]
    return "\n".join(lines) + "\n"


def valley_raster(columns: int = 120, rows: int = 60, size: float = 10.0) -> str:
    """A winding river with a flood plain between two hillsides, as an ESRI ASCII grid."""
    x, y = np.meshgrid((np.arange(columns) + 0.5) * size, (np.arange(rows)[::-1] + 0.5) * size)
    from_river = np.abs(y - 300 - 60 * np.sin(2 * np.pi * x / 600) * np.sin(np.pi * x / 1200))
    beyond_plain = np.maximum(np.abs(y - 300) - 70 - 110 * np.exp(-(((x - 700) / 260) ** 2)), 0)
    channel = -1.5 * np.exp(-((from_river / 22) ** 2))
    hummocks = 0.12 * np.sin(x / 47) * np.sin(y / 31) + 1.2 * np.exp(
        -((x - 760) ** 2 + (y - 190) ** 2) / 2500
    )
    heights = 104 - 0.003 * x + channel + 0.004 * from_river + 0.05 * beyond_plain + hummocks
    heights[beyond_plain > 130] = -9999
    header = f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize {size:g}\n"
    body = (" ".join(f"{round(height, 2):g}" for height in row) for row in heights)
    return header + "NODATA_value -9999\n" + "\n".join(body) + "\n"


def valley_houses() -> str:
    """Two bent rows of houses on the southern flood plain, and one on the northern, as GeoJSON."""
    rows = [(520 + 45 * k, 215 - 9 * k + 1.5 * k**2, 0.15 * k - 0.3) for k in range(6)]
    rows += [(500 + 50 * k, 160 - 8 * k + 1.5 * k**2, 0.1 * k - 0.2) for k in range(7)]
    rows += [(640 + 50 * k, 425 + 4 * k, 0.1) for k in range(4)]
    outline, features = np.array([-13 - 10j, 13 - 10j, 13 + 10j, -13 + 10j, -13 - 10j]), []
    for x, y, angle in rows:
        ring = [[round(z.real, 1), round(z.imag, 1)] for z in x + 1j * y + outline * 1j**angle]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append(json.dumps({"type": "Feature", "properties": {}, "geometry": geometry}))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


if __name__ == "__main__":
    (HERE / "airfoil.su2").write_text(airfoil_mesh())
    (HERE / "valley.asc").write_text(valley_raster())
    (HERE / "valley_houses.geojson").write_text(valley_houses())
