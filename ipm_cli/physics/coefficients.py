"""A formula of the state whose dependence on place and time is gathered in coefficients."""

from collections.abc import Set
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Values
from ipm_cli.base.compiled.program import NORMAL
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Call
from ipm_cli.grids.data.means import Means, unevenness
from ipm_cli.grids.plane import SIDES
from ipm_cli.physics.equation import Setup

TIME = "time in steps"  # from the middle of the step; a name that no variable can have
_NARROW = 1.5
_STATE = frozenset({"u", *NORMAL})


class Averaged:
    """`formula` is Σ a·b(u), and reads each a by name, as its mean over the names `along`.

    With `rising`, an a that varies in time is a line in `TIME`, which a stiff source can follow.
    The `label` tells its names from another's. With `whole`, it is not multiplied out.
    """

    def __init__(
        self,
        formula: Formula,
        along: Set[str],
        rising: bool = False,
        state: Set[str] = _STATE,
        label: str = "",
        whole: bool = False,
    ) -> None:
        self.formula, self.coefficients = formula.with_coefficients(along, state, label, whole)
        # Within a b, the mean is what acts only if the coefficient is nearly constant.
        self.linear = not any(b.names & along for _, b in formula.separated(along, state))
        self._rising = [n for n, a in self.coefficients.items() if rising and "t" in a.names]
        for name in self._rising:
            line = Call("+", (name, Call("*", (f"rise of {name}", TIME))))
            self.formula = self.formula.substitute({name: replace(formula, tree=line)})
        self.slope = self.formula.derivative("u")
        self._means: dict[Any, dict[str, Means]] = {}

    def known(self, setup: Setup, time: float, points: Values | None = None) -> Values:
        """All that the formula reads during a step: in the cells, or at some points."""
        shape = (points or {"x": setup.cells[:, None]})["x"].shape[:-1]
        key = setup.end, *(each.tobytes() for each in (setup.places, *setup.xi.values()))
        if not (means := self._means.get(key)):
            flat = points and {axis: places.reshape(-1, 1) for axis, places in points.items()}
            where = setup.grid, setup.cells, setup.xi, setup.span, flat
            means = {name: Means(a, *where) for name, a in self.coefficients.items()}
            if setup.dt:  # so more steps will follow
                self._means[key] = means
        found = setup.xi | (points or {})
        for name, own in means.items():
            pair = own.during(time, min(time + setup.dt, setup.span), name in self._rising)
            for part, values in zip((name, f"rise of {name}"), pair, strict=True):
                found[part] = values.reshape(*shape, -1) if len(values) > 1 else values[0]
        return found

    def at(self, values: Values) -> Values:
        """What `known` adds, at one instant."""
        found = {name: a.unchecked(values) for name, a in self.coefficients.items()}
        return found | {f"rise of {name}": np.zeros(1) for name in found}

    def narrow(self, setup: Setup) -> list[str]:
        """The coefficients that fill only a part of the cells in which they act."""
        grid, axes = setup.grid, set(setup.grid.axes)
        return [
            name
            for name, a in self.coefficients.items()
            if any(
                shape.names & axes and unevenness(shape, grid, setup.xi, setup.span) > _NARROW
                for _, shape in a.separated({"t"}, axes)
            )
        ]


def face_places(setup: Setup, each: bool) -> Values:
    """Each row's west face on a line. In the plane its sides, if `each` needs its own constants."""
    if "y" not in setup.grid.axes:
        return {"x": setup.grid.position(setup.faces)[:, None]}
    if not each:
        return {"x": np.zeros((1, 1, 1))}
    return setup.grid.places_on(SIDES * setup.cells[:, None] + np.arange(SIDES))
