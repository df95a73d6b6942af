"""Seeded problems for `corpus.py`. Each family draws its data, its gauges and its terrain."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from planes import write_mesh, write_raster

Tables = dict[str, Any]
Draw = Callable[[float, float], float]  # a number between two


class Family(NamedTuple):
    """`factors` are the values of `domain.refine` for its runs, and last that for its reference."""

    kind: str
    tables: Callable[[Draw, Path], Tables]
    factors: tuple[float, ...]
    elements: int = 2  # in ξ, with four nodes each, for the reference


def _tables(
    equation: Tables, initial: Tables, domain: Tables, end: Any, **measures: Tables
) -> Tables:
    return {
        "equation": equation,
        "initial_condition": {"kind": "expression"} | initial,
        "domain": domain,
        "time": {"end": end} | ({"residual": 1e-4, "cfl": 0.5} if end == "steady" else {}),
        "measure": measures,
    }


def _line(length: float, cells: int = 100, **rules: Any) -> Tables:
    return {"x_min": 0, "x_max": length, "cells": cells} | rules


def _water(**keys: Any) -> Tables:
    return {"kind": "shallow_water"} | keys


def wave(draw: Draw, _: Path) -> Tables:
    """A periodic wave at an uncertain speed."""
    return _tables(
        {"kind": "advection", "velocity": f"1 + {draw(0.02, 0.2)}*xi"},
        {"u": f"{draw(1, 3)} + sin(2*pi*x) + {draw(0, 0.5)}*cos(4*pi*x)"},
        _line(1, boundary="periodic"),
        draw(0.3, 1.5),
        gauge={"value": "u", "at": draw(0, 1)},
        crest={"value": "u", "at": draw(0, 1), "in_time": "max"},
        energy={"value": "u^2", "over": "domain"},
    )


def plume(draw: Draw, _: Path) -> Tables:
    """A pulse that decays on its way to a gauge."""
    gauge = draw(0.5, 0.7)
    return _tables(
        {
            "kind": "advection",
            "velocity": f"1 + {draw(0, 0.1)}*xi",
            "source": f"-{draw(0.2, 1)}*(1 + xi/2)*u",
        },
        {"u": f"exp(-((x - 0.2)/{draw(0.03, 0.08)})^2)"},
        _line(1, boundary="outflow"),
        0.65,
        peak={"value": "u", "at": gauge, "in_time": "max"},
        dose={"value": "u", "at": gauge, "in_time": "integral"},
        arrival={"value": "u > 0.1", "at": gauge, "in_time": "first"},
    )


def shock(draw: Draw, _: Path) -> Tables:
    """A ramp that steepens, in an uncertain place and of an uncertain height."""
    shift, top = f"{draw(0, 0.15)}*xi", f"{draw(2, 3)}*(1 + {draw(0.02, 0.15)}*xi)"
    return _tables(
        {"kind": "burgers"},
        {
            "kind": "piecewise_linear",
            "x": [f"0.3 + {shift}", f"0.7 + {shift}"],
            "u": [top, draw(0, 0.5)],
        },
        _line(2),
        0.55,
        gauge={"value": "u", "at": draw(1.1, 1.4)},
        arrival={"value": "u > 1.2", "at": draw(0.85, 0.95), "in_time": "first"},
        passed={"value": "u^2/2", "at": draw(0.8, 1.2), "in_time": "integral"},
    )


def tube(draw: Draw, _: Path) -> Tables:
    """A shock tube."""
    at = f"0.5 + {draw(0, 0.05)}*xi"
    return _tables(
        {"kind": "euler"},
        {
            "kind": "piecewise_linear",
            "x": [at, at],
            "density": [1, draw(0.1, 0.5)],
            "velocity": [draw(0, 0.3), 0],
            "pressure": [f"1 + {draw(0.03, 0.2)}*xi", draw(0.05, 0.3)],
        },
        _line(1, boundary="outflow"),
        0.18,
        fan={"value": "pressure", "at": draw(0.33, 0.45)},
        contact={"value": "density", "at": draw(0.6, 0.72)},
        kinetic={"value": "density*velocity^2/2", "over": "domain"},
    )


def dam_break(draw: Draw, _: Path) -> Tables:
    """Onto a dry, rough and wavy bed."""
    gauge = draw(520, 620)
    return _tables(
        _water(
            bed=f"-0.002*x + {draw(0, 0.3)}*sin(x/{draw(20, 50)})",
            manning=f"0.03 + {draw(0.002, 0.01)}*xi",
        ),
        {"depth": f"where(x < 400, {draw(3, 6)}*(1 + {draw(0, 0.1)}*xi), 0)"},
        _line(1000, boundary="wall"),
        80,
        peak={"value": "depth", "at": gauge, "in_time": "max"},
        arrival={"value": "depth > 0.1", "at": gauge, "in_time": "first"},
        beyond={"value": "where(x > 500, depth, 0)", "over": "domain"},
    )


def hillslope(draw: Draw, _: Path) -> Tables:
    """A shower on a dry slope."""
    rain = f"where(t < 300, {draw(2, 6)}e-5*(1 + {draw(0.05, 0.3)}*xi), 0)"
    return _tables(
        _water(bed=f"-{draw(0.005, 0.03)}*x + 0.02*sin(x/9)", manning=draw(0.02, 0.05), rain=rain),
        {"depth": 0},
        _line(100, 50, left="wall", right="outflow"),
        450,
        peak={"value": "flow", "over": "right", "in_time": "max"},
        runoff={"value": "flow", "over": "right", "in_time": "integral"},
        film={"value": "depth", "at": draw(30, 90)},
    )


def river(draw: Draw, _: Path) -> Tables:
    """A steady backwater over a sill."""
    bed = f"0.002*(200 - x) + {draw(0.1, 0.3)}*exp(-((x - 100)/{draw(10, 25)})^2)"
    return _tables(
        _water(bed=bed, manning=f"0.03 + {draw(0.001, 0.008)}*xi"),
        {"surface": 1.4, "discharge": 1},
        _line(200, 50, left={"inflow": draw(0.8, 1.5)}, right={"slope": draw(0.0005, 0.001)}),
        "steady",
        upstream={"value": "depth", "at": draw(10, 60)},
        sill={"value": "velocity", "at": draw(90, 110)},
        volume={"value": "depth", "over": "domain"},
    )


def blob(draw: Draw, _: Path) -> Tables:
    """A hill that drifts across a periodic square."""
    return _tables(
        {"kind": "advection", "velocity": [f"1 + {draw(0.03, 0.2)}*xi", draw(0, 1)]},
        {"u": f"{draw(0, 1)} + (sin(pi*x)*sin(pi*y))^4"},
        _line(1) | {"y_min": 0, "y_max": 1, "cells": [48, 48], "boundary": "periodic"},
        draw(0.2, 0.35),
        gauge={"value": "u", "at": [draw(0.6, 0.9), draw(0.5, 0.7)]},
        crest={"value": "u", "at": [draw(0.6, 0.7), draw(0.5, 0.6)], "in_time": "max"},
        energy={"value": "u^2", "over": "domain"},
    )


def basin(draw: Draw, folder: Path) -> Tables:
    """A column of water that collapses, on triangles and quadrilaterals."""
    mesh = write_mesh(folder / "basin.su2", (30, 30), (100, 100), triangles=draw(0, 1))
    column = f"((x - 40)^2 + (y - 45)^2 < {draw(12, 20)}^2)"
    column += f"*{draw(1, 2)}*(1 + {draw(0.05, 0.2)}*xi)"
    return _tables(
        _water(manning=0.02),
        {"depth": f"1 + {column}"},
        {"mesh": str(mesh), "boundary": "wall"},
        9,
        peak={"value": "depth", "at": [draw(60, 70), draw(40, 60)], "in_time": "max"},
        energy={"value": "depth*speed^2/2", "over": "domain"},
        thrust={"value": "depth^2", "over": "left", "in_time": "max"},
    )


def wedge(draw: Draw, folder: Path) -> Tables:
    """Steady supersonic flow over a ramp."""
    slope = draw(0.1, 0.2)
    mesh = write_mesh(
        folder / "wedge.su2", (36, 18), (2, 1), triangles=1.0,
        moved=lambda x, y: (x, y + (1 - y) * slope * np.maximum(x - 0.5, 0)),
    )  # fmt: skip
    return _tables(
        {"kind": "euler"},
        {
            "density": 1.4,
            "pressure": 1,
            "velocity_x": f"{draw(2.3, 3)} + {draw(0.1, 0.3)}*xi",
            "velocity_y": 0,
        },
        {
            "mesh": str(mesh),
            "boundary": "dirichlet",
            "boundaries": {"bottom": "wall", "right": "outflow"},
        },
        "steady",
        drag={"value": "(pressure - 1)*nx", "over": "bottom"},
        behind={"value": "density", "at": [draw(1.3, 1.8), 0.38]},
        excess={"value": "pressure - 1", "over": "domain"},
    ) | {"time": {"end": "steady", "residual": 1e-3}}


def valley(draw: Draw, folder: Path, rain: bool = False) -> Tables:
    """A flood on a raster with a ragged rim and a hole."""
    y, x = 10 * np.mgrid[0.5:30, 0.5:61]
    across = np.abs(y - 150 - draw(10, 30) * np.sin(x / 110))
    ground = -0.003 * x + 1e-4 * across**2 + draw(0.03, 0.15) * np.sin(x / 23) * np.cos(y / 31)
    ground[(across > 115) | (np.hypot(x - 280, y - 200) < 18)] = np.nan
    write_raster(folder / "ground.asc", ground, size=10)
    gauge, inflow = (
        [draw(330, 400), draw(140, 160)],
        {"inflow": f"{draw(40, 80)}*(1 + {draw(0.05, 0.3)}*xi)"},
    )
    falls = {"rain": f"{draw(3, 8)}e-5*(1 + {draw(0.05, 0.3)}*xi)"} if rain else {}
    return _tables(
        _water(bed="ground(x, y)", manning=0.035, **falls),
        {"depth": 0},
        {"raster": "ground", "boundary": "wall", "right": "outflow"}
        | ({} if rain else {"left": inflow}),
        900 if rain else 600,
        peak={"value": "depth", "at": gauge, "in_time": "max"},
        arrival={"value": f"depth > {0.02 if rain else 0.1}", "at": gauge, "in_time": "first"},
        stored={"value": "where(x < 300, depth, 0)", "over": "domain"},
    ) | {"data": {"ground": {"file": str(folder / "ground.asc")}}}


def catchment(draw: Draw, folder: Path) -> Tables:
    """Rain on that raster."""
    return valley(draw, folder, rain=True)


_ON_A_LINE, _IN_THE_PLANE = (0.3, 0.5, 1, 2.5, 4, 24), (0.5, 1, 4)
FAMILIES = [
    Family("smooth", wave, _ON_A_LINE, 8),
    Family("smooth", plume, _ON_A_LINE, 4),
    Family("shocks", shock, _ON_A_LINE, 32),
    Family("shocks", tube, _ON_A_LINE, 16),
    Family("wetting", dam_break, _ON_A_LINE, 4),
    Family("rain", hillslope, _ON_A_LINE, 4),
    Family("steady", river, (0.3, 0.5, 1, 2, 10)),
    Family("smooth", blob, (0.5, 1, 1.5, 6)),
    Family("shocks", basin, (0.5, 1, 2, 8)),
    Family("steady", wedge, _IN_THE_PLANE),
    Family("wetting", valley, _IN_THE_PLANE),
    Family("rain", catchment, _IN_THE_PLANE),
]
