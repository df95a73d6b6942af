"""Random catchments, coasts, channels and ducts, held to what physics demands of any solution.

    python tests/soak_physics.py [COUNT] [FIRST_SEED]

Each must keep its balance and its bounds. It must give the same answer when it is mirrored, turned,
shifted in datum, given in other units or split into two runs; and nearly the same with half the
step, with its open end far away, and in ANUGA if that is installed. A config depends on its seed
alone, so `python tests/soak_physics.py 1 SEED` repeats and prints one.
"""

import math
import random
import sys
import tempfile
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from planes import write_mesh
from soak_loop import soak
from support import ran, stop_after

from ipm_cli.config import load_config
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

G, CELLS, ACROSS = 9.81, 40, 4
# The powers of length and of time in each value. The unit of mass stays.
UNITS = {"bed": (1, 0), "surface": (1, 0), "depth": (1, 0), "rain": (1, -1), "gravity": (1, -2)}
UNITS |= {"manning": (-1 / 3, 1), "velocity": (1, -1), "discharge": (2, -1), "inflow": (2, -1)}
UNITS |= {"slope": (0, 0), "density": (-3, 0), "pressure": (-1, -2), "gamma": (0, 0)}
UNITS |= {"total_density": (-3, 0), "total_pressure": (-1, -2)}


@dataclass(frozen=True)
class Case:
    """Formulas of X along the flow and Y across it, both from 0 to 1, and of T up to 1."""

    length: float
    end: float
    equation: dict
    initial: dict
    upper: object
    lower: object
    size: float  # of the change that it makes, as a mean over the domain
    given: float = 0.0  # what enters, as such a mean
    head: float = math.inf  # the highest that is supplied
    shape: str = "line"
    scheme: dict = field(default_factory=dict)

    @property
    def water(self):
        return "bed" in self.equation


@dataclass(frozen=True)
class Frame:
    """How a case is written down."""

    mirrored: bool = False
    turned: bool = False
    datum: float = 0.0
    metre: float = 1.0
    second: float = 1.0
    longer: int = 1
    cfl: float = 1.0


def tables_of(case, frame, folder):
    along, across = "yx" if frame.turned else "xy"
    length, plane = case.length * frame.metre, case.shape != "line"
    width, place = length * ACROSS / CELLS, f"{along}/{length}"
    names = {"X": f"(1 - {place})" if frame.mirrored else f"({place})"}
    names |= {"Y": f"({across}/{width})" if plane else "0.5", "T": f"(t/{case.end * frame.second})"}

    def written(values):
        if not isinstance(values, dict):
            return values
        found = {}
        for key, value in values.items():
            lengths, times = UNITS[key]
            factor = frame.metre**lengths * frame.second**times
            factor *= width if key == "inflow" and plane else 1
            if key in ("velocity", "discharge"):
                factor, key = factor * (1 - 2 * frame.mirrored), key + f"_{along}" * plane
            shift = frame.datum * (key in ("bed", "surface"))
            found[key] = f"({str(value).translate(str.maketrans(names))})*{factor} + {shift}"
        return found

    sides = ("bottom", "top") if frame.turned else ("left", "right")
    ends = map(written, (case.lower, case.upper) if frame.mirrored else (case.upper, case.lower))
    rules, cells = dict(zip(sides, ends, strict=True)), CELLS * frame.longer
    domain = {f"{along}_min": 0, f"{along}_max": length * frame.longer, "cells": cells} | rules
    if case.shape == "mesh":
        mesh = write_mesh(
            Path(folder, "mesh.su2"), (cells, ACROSS), (length * frame.longer, width), 1
        )
        domain = {"mesh": mesh, "boundaries": rules}
    elif plane:
        counts = [ACROSS, cells] if frame.turned else [cells, ACROSS]
        domain |= {f"{across}_min": 0, f"{across}_max": width, "cells": counts}
    return {
        "equation": {"kind": "shallow_water" if case.water else "euler"} | written(case.equation),
        "initial_condition": {"kind": "expression"} | written(case.initial),
        "domain": domain | {"boundary": "wall"},
        "time": {"end": case.end * frame.second, "cfl": frame.cfl},
        "scheme": {"method": "collocation"} | case.scheme,
        "moments": {"points": 1},
        "output": {"check_points": 0, "errors": False},
    }


def ground(rng, fall, bumps):
    """It falls by so much from X = 0 to 1, and has bumps of this height."""
    ranges = (0, bumps), (8, 40), (0, 3), (0, 6)
    waves = ("{}*sin({}*X + {}*Y + {})".format(*(rng.uniform(*r) for r in ranges)) for _ in "ab")
    return f"{fall}*(1 - X) + {' + '.join(waves)}"


def catchment(rng):
    length, slope = 10 ** rng.uniform(2, 3.3), 10 ** rng.uniform(-2.3, -1)
    n, rate, start = rng.uniform(0.02, 0.1), 10 ** rng.uniform(-5.5, -4.3), rng.choice([0, 0.3])
    end = (n * length / slope**0.5) ** 0.6 / rate**0.4 * rng.uniform(0.7, 2)
    bed = ground(rng, slope * length, slope * length * rng.choice([0, 0.01, 0.04]))
    equation = {"bed": bed, "manning": n, "rain": f"{rate}*(T > {start})*(T < 0.8)", "gravity": G}
    total, ends = rate * end * (0.8 - start), ["outflow", "outflow", "wall", {"slope": slope}]
    rules = rng.choice(["wall", "outflow"]), rng.choice(ends)
    return Case(length, end, equation, {"depth": 0}, *rules, total, total)


def channel(rng):
    slope, n, depth = 10 ** rng.uniform(-3.3, -1.5), rng.uniform(0.02, 0.05), rng.uniform(0.2, 2)
    length, flow = rng.uniform(1.5, 12) * depth / slope, depth ** (5 / 3) * slope**0.5 / n
    end, bumps = length * depth / flow * rng.uniform(0.7, 2), depth * rng.choice([0, 0.05, 0.2])
    equation = {"bed": ground(rng, slope * length, bumps), "manning": n, "gravity": G}
    initial = rng.choice(
        [{"depth": 0}, {"depth": 0.01 * depth}, {"depth": depth, "discharge": flow}]
    )
    upper = rng.choice(
        [{"inflow": f"{flow}*(1 + 0.5*sin(2*pi*T))"}, {"inflow": f"{flow}*2*(T > 0.5)"}]
    )
    lower = ["outflow"] * 4 + [{"slope": slope}] * 2 + [{"depth": depth}, {"surface": 2 * depth}]
    head = slope * length + 2 * bumps + 2.5 * depth + 2 * flow**2 / (G * depth**2)
    given = flow * end / length
    return Case(length, end, equation, initial, upper, rng.choice(lower), depth, given, head)


def coast(rng):
    depth, height = 10 ** rng.uniform(0, 2), rng.uniform(0.02, 0.15)
    length, rise = depth * rng.uniform(100, 1000), height * depth
    bed = ground(rng, depth * rng.choice([0.3, 1.3]), depth * rng.choice([0, 0.03])) + f" - {depth}"
    bed = bed.replace("X", "min(X, 1)")  # ground that went on falling would reflect the wave
    equation = {"bed": bed, "manning": rng.choice([0, 0.02, 0.04]), "gravity": G}
    initial = {"surface": f"{rise}*exp(-((X - 0.55)/0.1)^2)"}
    lower = rng.choice(["outflow"] * 3 + ["wall", {"surface": 0}, {"surface": 0, "velocity": 0}])
    end = length / math.sqrt(G * depth) * rng.choice([1, 3, 10])
    return Case(
        length, end, equation, initial, "wall", lower, 0.18 * rise, head=2 * rise
    )  # with run-up


def duct(rng):
    mach, ratio = rng.choice([0, 0.3, 0.7, 2]), rng.uniform(0.3, 3)
    state = {"density": 1.4, "velocity": mach, "pressure": 1}
    initial = state | {"pressure": f"1 + {ratio - 1}*exp(-((X - 0.4)/0.1)^2 - Y^2)"}
    tank = {"total_pressure": rng.uniform(1.1, 3), "total_density": 2}
    upper = rng.choice([state, state, "outflow", *([tank, "wall"] if mach < 1 else [])])
    back = {"pressure": rng.choice([0.7, 1, "1 + 0.3*sin(9*T)", 8 if mach > 1 else 1.2])}
    lower = rng.choice([back, back, state, "outflow", "wall"])
    return Case(1, rng.uniform(0.3, 1), {"gamma": 1.4}, initial, upper, lower, 1.4)


def random_case(seed):
    rng = random.Random(seed)
    scheme = rng.choice(
        [{"order": 1}] * 3
        + [{"order": 2, "limiter": name} for name in ("minmod", "mc", "superbee")]
    )
    case = (catchment, channel, coast, duct)[seed % 4](rng)
    return replace(case, shape=rng.choice(["line", "line", "rectangle", "mesh"]), scheme=scheme)


def first_quantity(case, frame, result):
    """In the case's own units and order, over its own length."""
    values = result.field("mean") / frame.metre ** (1 if case.water else -3)
    if case.shape == "mesh":
        return values
    values = (
        values.reshape(-1, ACROSS).T if frame.turned else values.reshape(-1, CELLS * frame.longer)
    )
    return (values[:, ::-1] if frame.mirrored else values)[:, :CELLS].ravel()


def in_anuga(case, result):
    """The depths at the end, between walls."""
    import anuga

    mesh, equation = result.model.grid, result.model.equation
    domain = anuga.Domain(mesh.points, mesh.corners[:, :3].tolist())
    domain.set_flow_algorithm("DE1")
    domain.set_store(False)
    domain.g, stage = G, result.of("surface").field("mean", 0)
    bed = stage - result.field("mean", 0)
    for name, values in (
        ("elevation", bed),
        ("stage", stage),
        ("friction", 0 * bed + case.equation["manning"]),
    ):
        domain.set_quantity(name, values, location="centroids")
    domain.set_boundary({"exterior": anuga.Reflective_boundary(domain)})
    if "rain" in case.equation:
        anuga.Rate_operator(domain, rate=lambda t: float(equation.parameters["rain"]({"t": t})))
    domain.set_evolve_max_timestep(case.end / 500)
    for _ in domain.evolve(yieldstep=case.end, finaltime=case.end):
        pass
    return domain.quantities["stage"].centroid_values - bed


def breaches(case, done):
    """Of the balance and the bounds."""
    balance, area = done.summary["balance"], done.result.model.grid.sizes.sum()
    moved = [*balance["sources"].values(), *balance["boundaries"].values()]
    scale = max(balance["initial"], balance["final"], *map(abs, moved))
    if abs(balance["final"] - balance["initial"] - sum(moved)) > 1e-9 * scale:
        yield f"the balance does not close: {balance}"
    if not case.water:
        return
    given = balance["sources"].get("rain", 0) + balance["boundaries"]["left"] * (
        case.upper != "outflow"
    )
    if abs(given - case.given * area) > 1e-7 * scale:
        yield f"{given} has entered, and not {case.given * area}"
    sea = "surface" in case.initial
    for side, rule in (("left", case.upper), ("right", case.lower)):
        if rule == "outflow" and balance["boundaries"][side] > sea * 0.2 * case.size * area:
            yield f"the open {side} side has fed the domain"
    if sea and balance["final"] < balance["initial"] - 2 * case.size * area:
        yield "the sea has drained"
    wet = done.mean > 0.05 * case.size
    if done.result.of("surface").field("mean").max(where=wet, initial=-math.inf) > case.head:
        yield "the level is above the highest head"


def faults(case, folder):
    plain = Frame()
    done = ran(tables := tables_of(case, plain, folder))
    if done.summary["status"] != "ok":
        yield f"{done.summary['status']}: {done.summary['failure']}"
        return
    yield from breaches(case, done)
    own, sizes = first_quantity(case, plain, done.result), done.result.model.grid.sizes

    def distance(other):
        return np.average(np.abs(other - own), weights=sizes) / case.size

    config, output = load_config(tables), Path(folder, "split.nc")
    run(config, output, Controls(threads=1, should_stop=stop_after(done.outcome.steps // 2)))
    resumed = run(config, output, Controls(threads=1, resume=True))
    if (
        Snapshots(output).field("mean") != done.mean
    ).any() or resumed.balance != done.outcome.balance:
        yield "it differs when split into two runs"
    closed = case.shape == "mesh" and case.water and case.upper == case.lower == "wall"
    if closed and find_spec("anuga") and (found := distance(in_anuga(case, done.result))) > 0.5:
        yield f"it differs by {found:.2g} from ANUGA"

    frames = {"in other units": (Frame(metre=4, second=0.5), 1e-3)}
    # At first order a wave loses less of its height the nearer the step is to its limit.
    waves = "surface" in case.initial and case.scheme["order"] == 1
    frames |= {"with half the step": (Frame(cfl=0.5), 0.5 if waves else 0.15)}
    if case.water:
        frames |= {"shifted in datum": (Frame(datum=250), 1e-3)}
    if case.shape != "mesh":
        frames |= {"mirrored": (Frame(mirrored=True), 1e-3)}
        if case.lower == "outflow":
            frames |= {"with its end far away": (Frame(longer=3), 0.15)}
    if case.shape == "rectangle":
        frames |= {"turned": (Frame(turned=True), 1e-3)}
    for name, (frame, allowed) in frames.items():
        other = first_quantity(case, frame, ran(tables_of(case, frame, folder)).result)
        if (found := distance(other)) > allowed:
            yield f"it differs by {found:.2g} {name}"


def verdict(seed, show=False):
    """All that is wrong with a seed's solution."""
    with tempfile.TemporaryDirectory() as folder:
        if show:
            print(load_config(tables_of(random_case(seed), Frame(), folder)).to_toml())
        return list(faults(random_case(seed), folder))


def in_words(seed, show=False):
    found, case = verdict(seed, show), random_case(seed)
    return found and f"{'; '.join(found)} ({case.shape}, {case.scheme})"


if __name__ == "__main__":
    sys.exit(soak(in_words, *map(int, sys.argv[1:])))
