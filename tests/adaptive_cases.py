"""Problems for the adaptive method. The tests and the benchmark share them."""

import numpy as np
import plane_cases
from flows import SOD, VARIED, scalar, tube
from planes import box, on_a_mesh
from problems import uniform

TWO = {"random": {"a": uniform(), "b": uniform()}}


def hump(cells, second="b"):
    """Burgers: a hump of uncertain height on an uncertain level steepens into a shock."""
    u = f"1 + 0.05*a + (0.9 + 0.1*{second})*exp(-60*(x - 0.3)^2) + 0.02*sin(7*x)"
    variables = {"random": {name: uniform() for name in ("a", second)}}
    return scalar({"kind": "burgers"}, u, 0.3, cells=cells, boundary="outflow") | variables


def uncertain_states(cells):
    """Sod's tube with the left pressure and the right density known to 10 %."""
    left, right = (1, 0, "1 + 0.1*a"), ("0.125*(1 + 0.1*b)", 0, 0.1)
    return tube(left, right, 0.2, at=0.5, cells=cells) | TWO


def uncertain_diaphragm(cells):
    """Sod's tube, in which every wave is a jump in ξ."""
    return tube(*SOD, 0.2, cells=cells)


def random_problem(seed, folder):
    """A scalar law, gas or water on any grid, with ξ in its data, ends, bed or source."""
    random = np.random.default_rng(seed)
    kind, planar = ("scalar", "gas", "water")[seed % 3], seed // 3 % 2

    def pick(*options):
        return options[random.integers(len(options))]

    def around(value, share=0.15):
        v = pick("a", "b")
        shape = pick("0", v, v, f"{v}^2", f"sin(3*{v})", f"({v} > 0.3)", "a*b")
        return f"({value}*(1 + {share}*{shape}))"

    where = f"x + y/3 < {around(0.5)}" if planar else f"x < {around(0.4)}"
    bump = f"exp(-30*(x - {around(0.6)})^2)" + "*cos(y)" * planar
    pulse = pick("1", "(1 + 0.2*sin(20*t))", f"(1 + 0.3*(t > {around(0.05)}))")
    if kind == "scalar":
        speed = [around(0.8), "0.3"] if planar else around(0.8)
        equation = pick({"kind": "burgers"}, {"kind": "advection", "velocity": speed})
        equation |= pick({}, {}, {"source": f"{around(0.5)}*{bump} - {around(0.3)}*u"})
        initial = {"u": f"where({where}, {around(1)}, 0.3) + 0.3*{bump}"}
        left, end = pick("outflow", f"{around(1)}*{pulse}"), 0.3
    elif kind == "gas":
        equation = {"kind": "euler", "gamma": around(1.4, 0.05)}
        initial = {
            "density": f"where({where}, 1, {around(0.3)})",
            "pressure": f"where({where}, {around(1)}, 0.2)",
        }
        left, end = pick("wall", "outflow", {"pressure": f"{around(1.1)}*{pulse}"}), 0.15
    else:
        equation = {
            "kind": "shallow_water",
            "bed": f"{around(0.3)}*{bump}",
            "manning": around(0.03),
        }
        equation["rain"] = pick(0, f"{around(0.1)}*{pulse}")
        initial = {"surface": f"where({where}, {around(0.7)}, {pick(0, 0.2, 0.4)})"}
        left, end = pick("wall", {"inflow": f"{around(0.3)}*{pulse}"}, {"depth": around(0.7)}), 0.12
    domain = {"boundary": pick("outflow", "dirichlet"), "left": left}
    if planar:
        config = box(equation, initial, end, (20, 6), (1, 0.3), **domain)
        config = on_a_mesh(config, folder) if pick(False, True) else config
    else:
        config = scalar(equation, 0, end, cells=120, **domain)
        config["initial_condition"] = {"kind": "expression", **initial}
    normal = {"distribution": "normal", "mean": 0, "std": 0.3, "lower": -1, "upper": 1}
    return config | {
        "random": {"a": uniform(), "b": pick(uniform(), normal)},
        "moments": pick({"points": 12}, {"points": [16, 6]}, {"points": 4, "elements": 3}),
        "scheme": {"order": pick(1, 2)},
        "output": {"check_points": 0, "errors": False},
    }


def varied(folder):
    """Cases of elements and of the adaptive method, for what must give the same bits."""
    adaptive = {"scheme": {"method": "adaptive", "order": 2}, "moments": {"points": 12}}
    inflow = scalar(
        {"kind": "burgers"},
        "0.2*xi",
        0.5,
        cells=41,
        boundary="outflow",
        left="1 + sin(9*t + 4*xi)/2",
    )
    waves = scalar({"kind": "burgers"}, "sin(2*pi*x) + a/2 + b/9", 0.4, cells=47) | TWO
    planes, parted = (
        plane_cases.varied(folder),
        {"moments": {"elements": 3, "degree": 1, "points": 3}},
    )
    cases = {
        "adaptive waves": waves | adaptive,
        "adaptive inflow": inflow | adaptive | {"moments": {"points": 32}},
        "adaptive gas": uncertain_states(61) | adaptive,
        "adaptive water": VARIED["water"] | adaptive | {"moments": {"points": 24}},
        "adaptive flood": planes["flood on a raster"]
        | {"scheme": {"method": "adaptive"}, "moments": {"points": 24}},
        "adaptive wedge": planes["steady wedge"] | adaptive | {"moments": {"points": 24}},
        "adaptive sound": tube((1, 0, "1 + 1e-7*sin(3*a + b)"), (1, 0, 1), 0.2, at=0.3, cells=43)
        | TWO
        | adaptive,
        "scalar elements": waves | parted | {"scheme": {"order": 2}},
        "steady elements": planes["steady wedge"] | parted,
    }
    return {name: case | {"output": {"check_points": 0}} for name, case in cases.items()}
