"""Rasters and shapes as GIS tools write them, and floods that read them."""

import json
import warnings

import numpy as np
import pyogrio
import rasterio
import shapely
from pyproj import Transformer

from ipm_cli.config import load_config
from ipm_cli.config.problem.model import build_model
from ipm_cli.grids.data.fields import cell_averages

UTM = "EPSG:25832"
WEST, SOUTH = 500_000, 5_600_000


def write_raster(path, values, size=10, corner=(WEST, SOUTH), crs=UTM, **options):
    """`values` has the southern row first."""
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])[:, ::-1]
    count, rows, columns = bands.shape
    to_map = rasterio.Affine(size, 0, corner[0], 0, -size, corner[1] + rows * size)
    profile = {"count": count, "height": rows, "width": columns, "dtype": bands.dtype}
    with rasterio.open(path, "w", crs=crs, transform=to_map, **profile, **options) as file:
        file.write(bands)
    return {"file": str(path)}


def centres(shape, size=10, corner=(WEST, SOUTH)):
    rows, columns = (size * (np.arange(count) + 0.5) for count in shape)
    return np.meshgrid(corner[0] + columns, corner[1] + rows)


def moved(shape, east=WEST, north=SOUTH):
    return shapely.transform(shape, lambda points: points + np.array([east, north]))


def converted(x, y, source, target):
    return Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def write_shapes(path, shapes, crs=UTM, source=UTM, layer=None, **attributes):
    """In the format of the ending; the shapes are given in the system `source`."""
    shapes = np.array(shapes, dtype=object)
    if crs and crs != source:
        shapes = shapely.transform(shapes, lambda p: np.column_stack(converted(*p.T, source, crs)))
    columns = [np.array(values) for values in attributes.values()]
    kind = "Unknown" if path.suffix != ".shp" else shapes[0].geom_type
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            path,
            shapely.to_wkb(shapes),
            columns,
            list(attributes),
            layer=layer,
            geometry_type=kind,
            crs=crs,
        )
    return {"file": str(path)}


def write_geojson(path, shapes, **properties):
    """Without a coordinate system."""
    features = [
        {
            "type": "Feature",
            "geometry": shape and shapely.geometry.mapping(shape),
            "properties": {name: values[n] for name, values in properties.items()},
        }
        for n, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"file": str(path)}


def write_mesh(path, z=lambda x, y: 0 * x, count=8):
    """Crooked triangles and quadrilaterals over the plot, in Gmsh's format 2.2."""
    x, y = np.meshgrid(np.linspace(0, 100, count + 1), np.linspace(0, 50, count + 1))
    x[1:-1, 1:-1] += np.random.default_rng(0).uniform(-1, 1, (count - 1, count - 1)) * 20 / count
    points = zip(x.ravel() + WEST, y.ravel() + SOUTH, z(x, y).ravel(), strict=True)
    nodes = [f"{n} {a:.17g} {b:.17g} {c:.17g}" for n, (a, b, c) in enumerate(points, 1)]
    cells = []
    for a in (1 + i + (count + 1) * j for i in range(count) for j in range(count)):
        b, c, d = a + 1, a + count + 2, a + count + 1
        cells += [f"3 0 {a} {b} {c} {d}"] if a % 2 else [f"2 0 {a} {b} {c}", f"2 0 {a} {c} {d}"]
    parts = {"Nodes": nodes, "Elements": [f"{n} {cell}" for n, cell in enumerate(cells, 1)]}
    text = (
        f"${key}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{key}\n" for key, rows in parts.items()
    )
    path.write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(text))
    return {"mesh": str(path)}


def flood(data, domain=None, depth="1 + xi/10", **equation):
    return {
        "equation": {"kind": "shallow_water", **equation},
        "data": data,
        "initial_condition": {"kind": "expression", "depth": depth},
        "domain": {"boundary": "wall", **(domain or {"raster": "dem"})},
        "time": {"end": 1},
        "scheme": {"method": "collocation"},
        "moments": {"points": 2},
        "output": {"check_points": 0},
    }


def rectangle(width, height, cells, **keys):
    ends = {"x_min": WEST, "x_max": WEST + width, "y_min": SOUTH, "y_max": SOUTH + height}
    return ends | {"cells": cells, **keys}


def loaded(config, overrides=None):
    with warnings.catch_warnings(action="ignore"):
        return load_config(config, overrides)


def in_cells(config, name):
    """The grid, and a parameter's mean in each cell."""
    model = build_model(loaded(config))
    cells, xi = np.arange(model.grid.cells), {"xi": np.zeros(1)}
    return model.grid, cell_averages(model.equation.parameters[name], model.grid, cells, xi)[:, 0]


def said(config):
    config = loaded(config)
    return " ".join([*config.file_notes, *config.remarks.notes]), config.remarks.warnings
