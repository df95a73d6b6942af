"""Small configs in the plane, and meshes for them."""

from itertools import pairwise

import numpy as np
from problems import uniform

FOUR_NODES = {
    "random": {"a": uniform(), "b": uniform()},
    "scheme": {"method": "collocation"},
    "moments": {"degree": 1, "points": 2},
    "output": {"check_points": 0, "thresholds": {"depth": [0.3]}},
}


def box(equation, initial, end, cells=(12, 10), size=(1.0, 1.0), **domain):
    """A rectangle from the origin, between walls unless `domain` says otherwise."""
    sides = {"x_min": 0, "x_max": size[0], "y_min": 0, "y_max": size[1], "cells": list(cells)}
    return {
        "equation": equation,
        "initial_condition": {"kind": "expression", **initial},
        "domain": sides | {"boundary": "wall", **domain},
        "time": {"end": end},
    }


def write_mesh(path, cells, size=(1.0, 1.0), triangles=0.5, jitter=0.2, moved=lambda x, y: (x, y)):
    """An SU2 file of a rectangle: jittered quadrilaterals, a share of which is cut in two.

    Cells run either way round. `moved` maps the points elsewhere.
    """
    (nx, ny), random = cells, np.random.default_rng(1)
    i, j = np.meshgrid(np.arange(nx + 1.0), np.arange(ny + 1.0))
    i[:, 1:-1] += jitter * random.uniform(-1, 1, i[:, 1:-1].shape)
    j[1:-1] += jitter * random.uniform(-1, 1, j[1:-1].shape)
    x, y = moved(i.ravel() * size[0] / nx, j.ravel() * size[1] / ny)
    number, rows = np.arange(i.size).reshape(i.shape), []
    for corners in np.c_[
        number[:-1, :-1].ravel(),
        number[:-1, 1:].ravel(),
        number[1:, 1:].ravel(),
        number[1:, :-1].ravel(),
    ].tolist():
        a, b, c, d = np.roll(corners[:: random.choice([1, -1])], random.integers(4))
        cut = random.random() < triangles
        rows += [f"5 {a} {b} {c}", f"5 {a} {c} {d}"] if cut else [f"9 {a} {b} {c} {d}"]
    lines = ["NDIME= 2", f"NELEM= {len(rows)}", *rows, f"NPOIN= {len(x)}"]
    lines += [*(f"{a:.17g} {b:.17g}" for a, b in zip(x, y, strict=True)), "NMARK= 4"]
    sides = {"left": number[:, 0], "right": number[:, -1], "bottom": number[0], "top": number[-1]}
    for name, points in sides.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(points) - 1}"]
        lines += [f"3 {a} {b}" for a, b in pairwise(points)]
    path.write_text("\n".join(lines) + "\n")
    return str(path)


def on_a_mesh(config, folder, **options):
    """A config from `box` on such a mesh of the same rectangle."""
    domain = config["domain"]
    size = domain["x_max"], domain["y_max"]
    rules = {side: domain[side] for side in ("left", "right", "bottom", "top") if side in domain}
    mesh = write_mesh(folder / "mesh.su2", domain["cells"], size, **options)
    return config | {"domain": {"mesh": mesh, "boundary": domain["boundary"], "boundaries": rules}}


def write_raster(path, values, corner=(0.0, 0.0), size=1.0):
    """An ESRI ASCII grid of rows from south to north. NaN is NODATA."""
    header = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {corner[0]}\n"
    header += f"yllcorner {corner[1]}\ncellsize {size}\nNODATA_value -9999"
    np.savetxt(path, np.nan_to_num(values[::-1], nan=-9999), "%.17g", header=header, comments="")
    return str(path)
