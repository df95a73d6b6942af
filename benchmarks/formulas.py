"""Typed systems and entropies against the built-in ones, as ratios of solver times.

python benchmarks/formulas.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command does, before NumPy loads

from collections.abc import Iterator

from cases import QUIET, config_of, in_turns, timer, tube

from ipm_cli.config import Config

BARRIER = "(u - lower)*log(u - lower) + (upper - u)*log(upper - u)"
JUMP = "where(x < 0.3 + 0.05*xi, 1, 0.3)"
TYPED_GAS = {
    "equation": {
        "kind": "system",
        "unknowns": ["rho", "m", "E"],
        "define": {"v": "m/rho", "p": "0.4*(E - m*v/2)"},
        "flux": ["m", "m*v + p", "(E + p)*v"],
        "positive": ["rho", "p"],
    },
    "entropy": {"formula": "-rho*(log(p) - 1.4*log(rho))"},
    "initial_condition": {"kind": "expression", "rho": JUMP, "m": 0, "E": f"2.5*{JUMP}"},
    "output": {},
}


def pairs() -> Iterator[tuple[str, Config, Config]]:
    """A title, the typed case and the built-in one."""
    for method, order in (("collocation", 1), ("collocation", 2), ("ipm", 1)):
        keys = {"equation.numerical_flux": "rusanov", "scheme.order": order}
        gas = tube(method).with_overrides(keys)
        yield f"case E by {method}, order {order}", gas.with_overrides(TYPED_GAS | QUIET), gas
    for case in "BD":
        typed = config_of(case, QUIET | {"entropy.kind": "custom", "entropy.formula": BARRIER})
        yield f"case {case}, the bounded barrier", typed, config_of(case, QUIET)


if __name__ == "__main__":
    for title, *both in pairs():
        own, built_in = in_turns(3, *map(timer, both))
        print(f"{title}: {own:.3g} s against {built_in:.3g} s, {own / built_in:.2f}", flush=True)
