"""A flood beside itzi, and an airfoil beside SU2. Use a machine that is otherwise idle.

    python benchmarks/peers.py [SECTION]...

`itzi` needs ITZI_PYTHON, a Python 3.12 with `itzi-core` 0.8. `su2` needs SU2_CFD, the path of that
program. AIRFOIL_MESH may name another mesh than the example's, with the same two boundaries.
`earlier` needs EARLIER_IPM, a checkout of the release to compare with.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from cases import QUIET, config_of, in_turns, launch, planes, print_rows, solved, timer
from speed import Row, on_ranks, side_by_side

from ipm_cli.base.examples import example_path
from ipm_cli.config import Config, load_config

SIDE, INFLOW, HOUR = 2000, 100, 3600
SPRING, GAUGE = (52.5, 1002.5), (1001, 1001)
_FOLDER = tempfile.TemporaryDirectory()


def terrain(cells: int) -> np.ndarray:
    """A rippled valley that falls toward the east, with the southern row first."""
    y, x = (np.mgrid[:cells, :cells] + 0.5) * SIDE / cells
    return 0.004 * np.abs(y - SIDE / 2) - 0.002 * x + 0.3 * np.sin(x / 37) * np.cos(y / 53)


def valley(cells: int = 400, **overrides: object) -> Config:
    """A spring in one pixel floods it for an hour, with eight values of Manning's n."""
    width = SIDE / cells
    file = planes.write_raster(Path(_FOLDER.name, f"{cells}.asc"), terrain(cells), size=width)
    pixel = "*".join(
        f"(floor({a}/{width}) == {at // width})" for a, at in zip("xy", SPRING, strict=True)
    )
    water = {
        "bed": "terrain(x, y)",
        "manning": "0.04 + xi/200",
        "rain": f"{INFLOW / width**2}*{pixel}",
    }
    tables = planes.box({"kind": "shallow_water"} | water, {"depth": pixel}, HOUR) | {
        "data": {"terrain": {"file": file}},
        "domain": {"raster": "terrain", "boundary": "wall"},
        "measure": {"gauge": {"value": "depth", "at": list(GAUGE)}},
    }
    keys = {"scheme.method": "collocation", "moments.points": 8, "output.quantities": ["depth"]}
    return load_config(
        tables, keys | QUIET | {k.replace("__", "."): v for k, v in overrides.items()}
    )


def airfoil() -> tuple[Path, Config]:
    """Its mesh, and the example on that."""
    mesh = Path(
        os.environ.get("AIRFOIL_MESH") or example_path("airfoil").with_suffix(".su2")
    ).resolve()
    return mesh, load_config(example_path("airfoil"), QUIET | {"domain.mesh": str(mesh)})


def itzi() -> Iterator[Row]:
    """Per member. Both codes must find the same depth at the gauge."""
    config, width, file = valley(), SIDE / 400, Path(_FOLDER.name, "valley.npz")
    inflow, depths = np.zeros((400, 400)), []
    inflow[int(SPRING[1] // width), int(SPRING[0] // width)] = INFLOW / width**2
    np.savez(file, ground=terrain(400), inflow=inflow)

    def theirs() -> float:
        command = [os.environ["ITZI_PYTHON"], Path(__file__).with_name("itzi_valley.py"), file]
        seconds, depth = map(float, subprocess.check_output(command).split()[-2:])
        depths.append(depth)
        return seconds

    def ours() -> float:
        outcome, result = solved(config)
        assert abs(result.measure("gauge").field("mean")[0] - depths[-1]) < 0.03
        return outcome.solver_seconds / 8

    yield "the valley, per member: itzi / ipm", *in_turns(2, theirs, ours), "s"


def members() -> Iterator[Row]:
    """On 200² cells."""
    each = valley(200), valley(200, moments__points=1), valley(200, scheme__order=2)
    eight, one, second = in_turns(3, *map(timer, each))
    yield "the valley on 200² cells: one member / eight", one, eight, "s"
    yield "the same at order 2 / at order 1", second, eight, "s"


def cores() -> Iterator[Row]:
    """Two threads and two ranks, beside two separate runs at once."""
    config = valley(time__end=HOUR / 3)
    timers = partial(side_by_side, config), timer(config, 2), partial(on_ranks, config, 2)
    apart, threads, ranks = in_turns(3, *timers)
    yield "the valley for 20 minutes: two separate runs, halved / two threads", apart, threads, "s"
    yield "the same / two ranks", apart, ranks, "s"


def large() -> Iterator[Row]:
    """Four million cells, for the flood's first minutes."""
    found = launch(valley(2000, time__end=300), threads=2)
    yield (
        "the valley on 2000² cells: `ipm run` / its solve",
        found["wall"],
        found["solver_seconds"],
        "s",
    )
    yield "its memory / one copy of its state", found["bytes"] / 1e9, 2000**2 * 192 / 1e9, "GB"


def _su2(mesh: Path, angle: float, iterations: int) -> tuple[float, np.ndarray]:
    """The seconds of a run with the settings of SU2's quick start, and its history of forces."""
    flow = {"SOLVER": "EULER", "MACH_NUMBER": 0.8, "AOA": angle, "REF_AREA": 1}
    marks = {f"MARKER_{kind}": "(airfoil)" for kind in ("EULER", "MONITORING")}
    marks |= {"MARKER_FAR": "(farfield)", "MESH_FILENAME": mesh}
    scheme = {"CONV_NUM_METHOD_FLOW": "JST", "NUM_METHOD_GRAD": "WEIGHTED_LEAST_SQUARES"}
    steps = {"TIME_DISCRE_FLOW": "EULER_IMPLICIT", "CFL_NUMBER": 1000, "ITER": iterations}
    linear = {"LINEAR_SOLVER_PREC": "ILU", "LINEAR_SOLVER_ITER": 10, "LINEAR_SOLVER_ERROR": 1e-10}
    grids = {"MGLEVEL": 3, "MGCYCLE": "W_CYCLE", "MG_PRE_SMOOTH": "(1,2,3,3)"}
    grids |= {f"MG_DAMP_{way}": 1 for way in ("RESTRICTION", "PROLONGATION")}
    grids |= {f"MG_{when}_SMOOTH": "(0,0,0,0)" for when in ("POST", "CORRECTION")}
    output = {
        "HISTORY_OUTPUT": "(AERO_COEFF)",
        "OUTPUT_FILES": "(RESTART)",
        "CONV_RESIDUAL_MINVAL": -8,
    }
    keys = flow | marks | scheme | steps | linear | grids | output
    Path(_FOLDER.name, "su2.cfg").write_text("".join(f"{k}= {v}\n" for k, v in keys.items()))
    began = perf_counter()
    subprocess.run(
        [os.environ["SU2_CFD"], "su2.cfg"], cwd=_FOLDER.name, capture_output=True, check=True
    )
    seconds = perf_counter() - began
    history = np.genfromtxt(Path(_FOLDER.name, "history.csv"), delimiter=",", names=True)
    return seconds, np.c_[history["CL"], history["CD"]]


def su2() -> Iterator[Row]:
    """Eight angles, each until lift and drag stay within 0.1 %. Whole processes are timed."""
    mesh, config = airfoil()
    settled = solved(config.with_overrides({"time.residual": 1e-6}))[1]

    def forces(residual: float) -> np.ndarray:
        result = solved(config.with_overrides({"time.residual": residual}))[1]
        return np.array(
            [
                result.measure(n).field("node_values") / settled.measure(n).field("node_values")
                for n in ("lift", "drag")
            ]
        )

    enough = next(r for r in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5) if np.abs(forces(r) - 1).max() < 1e-3)
    angles, counts = settled.header.rule.points[:, 0], []
    for angle in angles:
        history = _su2(mesh, angle, 1000)[1]
        counts.append(
            int(np.flatnonzero(np.abs(history / history[-1] - 1).max(axis=1) > 1e-3)[-1]) + 2
        )
    theirs, ours = in_turns(
        2,
        lambda: sum(_su2(mesh, *each)[0] for each in zip(angles, counts, strict=True)),
        lambda: launch(config.with_overrides({"time.residual": enough}))["wall"],
    )
    yield f"`{mesh.name}` at eight angles: SU2 / ipm", theirs, ours, "s"


def earlier() -> Iterator[Row]:
    """The same configs in another release. The rain starts on a film, so that its steps follow."""
    releases = {"PYTHONPATH": os.environ["EARLIER_IPM"]}, {}

    def seconds(config: Config, env: dict[str, str]) -> float:
        return launch(config, env=env)["solver_seconds"]

    def first_run(env: dict[str, str]) -> float:
        with tempfile.TemporaryDirectory() as cache:
            return launch(config_of("A"), env=env | {"NUMBA_CACHE_DIR": cache})["wall"]

    rain = valley(equation__rain=50 / 3.6e6, initial_condition__depth=1e-3, time__end=HOUR / 3)
    by_ipm = {"scheme.method": "ipm", "scheme.limiter": "minmod", "moments.points": 16}
    for what, config, repeats in (
        ("B", config_of("B", QUIET), 7),
        ("the valley under rain for 20 minutes", rain, 3),
        ("the airfoil by IPM", airfoil()[1].with_overrides(by_ipm), 1),
    ):
        times = in_turns(repeats, *(partial(seconds, config, env) for env in releases))
        yield f"{what}: earlier / now", *times, "s"
    times = in_turns(3, *(partial(first_run, env) for env in releases))
    yield "A, the first run: earlier / now", *times, "s"


if __name__ == "__main__":
    print_rows({f.__name__: f for f in (itzi, members, cores, large, su2, earlier)}, sys.argv[1:])
