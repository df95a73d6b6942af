"""Where a figure looks, in x and in ξ, and what is used when the user does not say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError, blaming, refuse
from ipm_cli.post.plots.views import Place, View
from ipm_cli.probability.law import Law

_TAIL = 1e-3  # the probability left out at an open end of an axis


@dataclass(frozen=True)
class Request:
    """The options --x, --xi and --y, and --time where it is a place along a series."""

    x: float | None = None
    xi: Sequence[float] | None = None
    y: float | None = None
    time: float | None = None

    def position(self, views: Sequence[View]) -> Place:
        """--x and any --y, or else the place where the first result is least certain."""
        if self.time is not None:
            return (self.time,)
        given = {name: at for name, at in (("--x", self.x), ("--y", self.y)) if at is not None}
        if not given:
            return views[0].centre_of(int(np.nan_to_num(views[0].field("std")).argmax()))
        if len(given) < len(views[0].grid.axes):
            problem = "a point in the plane has two coordinates"
            remedy = "Give both --x and --y, or --cut x0,y0,x1,y1 for a profile."
            raise refuse(*given.popitem(), problem, remedy)
        return tuple(given.values())

    def points(self, views: Sequence[View]) -> Floats:
        """--xi as points, one row each, or else the point of the medians."""
        names = shared_names(views)
        if self.xi is None:
            return views[0].variables.medians[None]
        if len(self.xi) % len(names):
            remedy = f"Give the values in groups of {len(names)}: {', '.join(names)}."
            raise self._refusal(f"these are not whole points of {len(names)} variables", remedy)
        return views[0].variables.coordinates(
            _checked(views, np.reshape(self.xi, (-1, len(names))))
        )

    def anchor(self, views: Sequence[View], free: int) -> Floats:
        """The values at which variables are held. --xi sets all but the first `free` of them."""
        names, point = shared_names(views), views[0].variables.physical(views[0].variables.medians)
        if self.xi is None:
            return point
        if len(names) == max(free, 1):
            raise self._refusal("every variable is on an axis here", "Leave --xi out.")
        if len(self.xi) != len(names) - free:
            remedy = f"Give one value for each of: {', '.join(names[free:])}."
            raise self._refusal("these do not match the variables that are held", remedy)
        point[free:] = self.xi
        return _checked(views, point[None])[0]

    def _refusal(self, problem: str, remedy: str) -> InputError:
        return refuse("--xi", list(self.xi or []), problem, remedy)


def shared_names(views: Sequence[View]) -> tuple[str, ...]:
    """The random variables, which must be the same in all the results."""
    first = views[0].variables
    for view in views:
        with blaming(view.result.path):
            view.variables.refuse_evaluation("--kind")
        is_alike = view.result.config.correlation == views[0].result.config.correlation
        if view.variables.symbols != first.symbols or not is_alike:
            problem = f"{views[0].result.path} has other variables ({', '.join(first.names)})"
            remedy = "Plot the two apart, or use a kind that has no ξ, such as mean."
            with blaming(view.result.path):
                raise refuse("random", list(view.variables.names), problem, remedy)
    return first.names


def axis_values(law: Law, count: int) -> Floats:
    """Evenly spaced values over a variable's range, without the far tails of an open one."""
    tails = law.quantile(np.array([_TAIL, 1 - _TAIL]))
    lower, upper = np.where(np.isfinite(law.support), law.support, tails)
    if lower == upper:  # samples that are all alike
        lower, upper = lower - law.frame[1], upper + law.frame[1]
    return np.linspace(lower, upper, count)


def _checked(views: Sequence[View], points: Floats) -> Floats:
    for view in views:
        with blaming(view.result.path):
            view.variables.check_points(points, "--xi")
    return points
