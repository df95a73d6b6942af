"""Flows in the plane with exact solutions. The tests and the validation page share them."""

import math

import numpy as np
from planes import box, on_a_mesh, write_raster

from ipm_cli.base.formulas import Formula

CERTAIN = {"scheme.method": "collocation", "moments.points": 1, "output.check_points": 0}
GAS, WATER = {"kind": "euler"}, {"kind": "shallow_water"}
WEDGE = {"angle": 39.3139, "pressure": 1.70658, "density": 1.45843}  # Mach 2 on 10°


def field(run, quantity, name="mean"):
    """At the last time, with a row per cell."""
    return run.result.of(quantity).field(name)


def vortex(cells, time=1.0):
    """An isentropic vortex that drifts with the velocity (1, 0.5), and its density at `time`."""

    def state(t):
        x, y = f"(x - 4.5 - {t})", f"(y - 4.75 - {t}/2)"
        swirl = f"2.5/pi*exp((1 - {x}^2 - {y}^2)/2)"
        heat = f"(1 - ({swirl})^2/7)"
        return {
            "density": f"{heat}^2.5",
            "pressure": f"{heat}^3.5",
            "velocity_x": f"1 - {y}*{swirl}",
            "velocity_y": f"0.5 + {x}*{swirl}",
        }

    config = box(GAS, state(0), time, (cells, cells), (10, 10), boundary="dirichlet")
    return config, state(time)["density"]


def wedge(folder, cells, end="steady"):
    """Mach 2 over a ramp of 10° that begins at x = 0.25."""
    state = {"density": 1.4, "pressure": 1, "velocity_x": 2}
    sides = {"left": state, "top": state, "right": "outflow", "bottom": "wall"}

    def ramp(x, y):
        return x, y + (1 - y) * np.maximum(x - 0.25, 0) * math.tan(math.radians(10))

    config = box(GAS, state, end, (5 * cells // 4, cells), (1.25, 1), **sides)
    return on_a_mesh(config, folder, moved=ramp, triangles=1)


def wedge_shock(run):
    """The shock's angle, and the pressure and density ratios behind it."""
    (x, y), p = run.result.model.grid.centres.T, field(run, "pressure")
    behind = (x > 0.8) & (np.abs(np.degrees(np.arctan2(y, x - 0.25)) - 22) < 6)
    ratio = p[behind].mean()
    within = (np.abs(p - (1 + ratio) / 2) < 0.2 * (ratio - 1)) & (x > 0.45) & (x < 1.15)
    angle = math.degrees(math.atan(np.polyfit(x[within], y[within], 1)[0]))
    return {
        "angle": angle,
        "pressure": ratio,
        "density": field(run, "density")[behind].mean() / 1.4,
    }


def bowl(cells, periods=1.0, swing="0.5"):
    """Thacker's (1981) plane surface that circles in a paraboloid; and its depth at the end."""
    omega, bed = math.sqrt(2 * 9.81 * 0.1), "0.1*((x - 2)^2 + (y - 2)^2 - 1)"
    end = periods * 2 * math.pi / omega

    def surface(t):
        tilt = f"2*(x - 2)*{math.cos(omega * t)!r} + 2*(y - 2)*{math.sin(omega * t)!r}"
        return f"0.1*({swing})*({tilt} - ({swing}))"

    initial = {"surface": surface(0), "velocity_y": f"({swing})*{omega!r}"}
    config = box(WATER | {"bed": bed}, initial, end, (cells, cells), (4, 4))
    return config, f"max({surface(end)} - {bed}, 0)"


def error(run, quantity, exact):
    """The mean distance of a quantity's node values from a formula at the cells' centres."""

    grid, rule = run.result.model.grid, run.result.header.rule
    at = grid.places(np.arange(grid.cells)) | {"xi": rule.points[:, 0]}
    distance = np.abs(field(run, quantity, "node_values") - Formula.parse(exact)(at))
    return np.average(distance @ rule.weights, weights=grid.sizes)


def varied(folder):
    """A case of each kind of grid, rule and clock, for what must give the same bits."""
    few = {"moments": {"degree": 2, "points": 5}, "output": {"check_points": 4}}
    terrain = np.add.outer(0.1 * np.abs(np.arange(9) - 4), -0.05 * np.arange(13))
    terrain[3:5, 6:8] = terrain[-1] = terrain[:2, :2] = np.nan
    blast = {"density": 1, "pressure": "where(x + y/2 < 0.5 + xi/9, 9, 1)"}
    right = {"pressure": "1 + y*sin(20*t + xi)/2"}
    flood = {
        "equation": WATER | {"bed": "dem(x, y)", "manning": "0.03 + xi/99", "rain": "(x < 9*t)/99"},
        "data": {"dem": {"file": write_raster(folder / "dem.asc", terrain)}},
        "initial_condition": {"kind": "expression", "surface": -0.3},
        "domain": {"raster": "dem", "left": {"inflow": "1 + sin(t + xi)"}, "right": "outflow"},
        "time": {"end": 3},
    }
    study = flood | {
        "equation": flood["equation"] | {"infiltration": "(2 + xi)/(999 + 1e5*infiltrated)"},
        "domain": flood["domain"] | {"right": {"wave": "sin(3*t + xi)/9"}},
        "inflow": {
            "creek": {"at": [6, 2], "radius": 2.5, "rate": "(1 + xi/2)*(t > 0.3)"},
            "pump": {"at": [7.5, 1.5], "rate": -0.5},
        },
        "measure": {
            "passed": {"value": "flow", "across": [[2, 0], [11, 9]], "in_time": "integral"},
            "soaked": {"value": "infiltrated", "in_time": "max"},
        },
    }
    (folder / "wedge").mkdir()
    steady = wedge(folder / "wedge", 8)
    steady["domain"]["boundaries"]["left"] = {
        "density": 1.4,
        "pressure": 1,
        "velocity_x": "2 + xi/9",
    }
    cases = {
        "gas on a mesh": on_a_mesh(box(GAS, blast, 0.05, right=right), folder)
        | {"scheme": {"order": 2}},
        "flood on a raster": flood,
        "sampled flood": flood | {"scheme": {"method": "monte_carlo", "samples": 9, "order": 2}},
        "flood study": study | {"scheme": {"method": "collocation", "order": 2}},
        "multilevel flood": box(
            WATER | {"manning": "0.1*exp(k(x, y))"}, {"depth": "1 + (x < 0.5)"}, 0.1, (64, 64)
        )
        | {
            "field": {"k": {"std": 0.3, "length": 0.5}},
            "scheme": {"method": "multilevel", "standard_error": 0.1},
        },
        "periodic scalar": box(
            {"kind": "burgers"}, {"u": "sin(6*x + xi)*y"}, 0.4, (9, 2), boundary="periodic"
        ),
        "steady wedge": steady | {"time": {"end": "steady", "residual": 1e-3}},
    }
    return {name: few | case for name, case in cases.items()}
