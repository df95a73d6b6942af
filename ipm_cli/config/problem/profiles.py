"""How the data vary along one random variable, which tells how far a rule must reach."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import canonical_name
from ipm_cli.config.problem.model import Model
from ipm_cli.grids.data.averaging import averages, panels
from ipm_cli.grids.data.fields import field_of
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.laws import Seed
from ipm_cli.probability.rules import Axis, Reach, scored_trapezoid

USUAL_REACH = 4.5  # 3 in a million lie beyond
_FARTHEST_REACH = 7.0
_LEFT_OUT = 1e-3  # of the variance, at each end
_WINDOWS = 8
_POINTS = 257


def _along(model: Model, axis: int, values: Floats) -> dict[str, Floats]:
    """The other variables are held off their medians, where a product may vanish."""
    anchor = np.concatenate([law.quantile(np.array([0.7])) for law in model.variables.laws])
    points = np.tile(anchor, (len(values), 1))
    points[:, axis] = values
    return model.variables.at(points)


def _data(model: Model, end: float, axis: int, values: Floats) -> list[Floats]:
    """The initial and boundary data that vary: averages over a few windows, one row each."""
    xi, behind = _along(model, axis, values), model.variables.behind
    fractions, data = np.linspace(0, 1, _WINDOWS + 1)[:, None], []
    # Of the equation's own formulas, those count that add to the answer: a bed, rain or a source.
    added = model.equation.additions
    in_space = [
        *model.given.values(),
        *(field_of(f, model.grid) for f in added if "t" not in f.names),
    ]
    in_time = [f.at(**end.middle) for end in model.boundaries for f in end.values.values()]
    in_time += [f.at(**model.middle) for f in added if "t" in f.names]
    data += [field.windows(_WINDOWS, xi) for field in in_space if axis in behind(field.names)]
    for formula in (formula for formula in in_time if axis in behind(formula.names)):
        edges = end * fractions
        size = np.abs(formula(xi | {"t": edges})).max(axis=0)
        found = panels(formula, "t", edges[:-1], edges[1:], xi, size, 2, tolerance=1e-4)
        data.append(averages(found, _WINDOWS, len(values)))
    return data


def singular_variables(model: Model, end: float) -> tuple[int, ...]:
    """Those at an end of whose interval a formula has no value, though it has just inside."""

    def has_values(axis: int, values: Floats) -> bool:
        with suppress(InputError):
            _data(model, end, axis, values)
            xi = _along(model, axis, values)
            state = {canonical_name(name): data.typical(xi) for name, data in model.given.items()}
            at = state | xi | model.middle | {"t": end / 2}
            for formula in (f for f in model.equation.formulas if f.names <= at.keys()):
                formula(at)
            return True
        return False

    return tuple(
        axis
        for axis, law in enumerate(model.variables.laws)
        if axis in model.used
        and law.bounded
        and not isinstance(law, Discrete | Seed)
        and not has_values(axis, np.array(law.support))
        and has_values(axis, law.quantile(np.array([1e-9, 1 - 1e-9])))
    )


@dataclass(frozen=True)
class Profile:
    """The data on a rule that is finer, and reaches farther, than any that a run uses."""

    line: Axis
    data: list[Floats]

    @property
    def _shares(self) -> list[Floats]:
        """Each node's share of the variance of each of the data."""
        weights = self.line.weights
        parts = [((u - (u @ weights)[:, None]) ** 2).sum(axis=0) * weights for u in self.data]
        return [part / part.sum() for part in parts]

    @property
    def settles(self) -> bool:
        """Whether the variance lies within the farthest reach. If not, it may be infinite."""
        return all(share @ (np.abs(self.line.z) > _FARTHEST_REACH) < 0.02 for share in self._shares)

    @property
    def reach(self) -> Reach:
        """The normal scores beyond which neither probability nor variance counts."""
        low = high = USUAL_REACH
        for share in self._shares if self.settles else ():
            ends = np.interp([_LEFT_OUT, 1 - _LEFT_OUT], np.cumsum(share) - share / 2, self.line.z)
            # Whole quarters, so that round-off cannot move a node.
            below, above = np.ceil(4 * ends * [-1, 1]) / 4
            low, high = max(low, below), max(high, above)
        return -min(low, _FARTHEST_REACH), min(high, _FARTHEST_REACH)

    def misfit(self, nodes: Floats, weights: Floats) -> float:
        """The error of a rule in the mean or the deviation of the data, in standard deviations."""
        worst = 0.0
        for fine in self.data:
            coarse = np.array([np.interp(nodes, self.line.nodes, row) for row in fine])
            true, found = _mean_and_std(fine, self.line.weights), _mean_and_std(coarse, weights)
            worst = max(worst, np.abs(found - true).sum(axis=1).max() / true[1].sum())
        return worst


def _mean_and_std(values: Floats, weights: Floats) -> Floats:
    mean = values @ weights
    return np.array([mean, np.sqrt((values - mean[:, None]) ** 2 @ weights)])


def profile(model: Model, end: float, axis: int) -> Profile:
    """Along a variable with a density, as far into its tails as the data have values."""
    for reach in (8.5, 7.6, 6.0, USUAL_REACH):
        line = scored_trapezoid(model.variables.laws[axis], _POINTS, (-reach, reach))
        with suppress(InputError):  # a fault within the run's own reach is reported later
            data = _data(model, end, axis, line.nodes)
            sizes = [np.abs(u).max() for u in data]
            each = zip(data, sizes, strict=True)
            return Profile(line, [u / s for u, s in each if np.ptp(u, axis=1).max() > 1e-9 * s])
    return Profile(line, [])
