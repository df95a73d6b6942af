"""The inflows on one rank: what they ask of their cells in a step, and what each has brought."""

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.data.means import Means
from ipm_cli.solver.subdomain import Subdomain


class Inlets:
    """The kernels book all inflows together, and this shares that out among their `accounts`."""

    def __init__(self, problem: SystemProblem, subdomain: Subdomain) -> None:
        inlets, grid, span = (
            problem.model.equation.inlets,
            problem.model.grid,
            problem.config.time.span,
        )
        own, self._weights = subdomain.places[subdomain.inner], problem.rule.weights
        found = np.flatnonzero(np.isin(own, np.concatenate([inlet.cells for inlet in inlets])))
        self.rows, self._ranks = found + subdomain.inner.start, subdomain.ranks
        self._density = np.zeros((len(inlets), len(found)))
        for density, inlet in zip(self._density, inlets, strict=True):
            place = np.searchsorted(inlet.cells, own[found]).clip(max=len(inlet.cells) - 1)
            density[:] = inlet.density[place] * (inlet.cells[place] == own[found])
        self._means = [Means(inlet.rate, grid, np.arange(1), problem.xi, span) for inlet in inlets]
        self._varying = [k for k, inlet in enumerate(inlets) if "t" in inlet.rate.names]
        self._rates = np.zeros((len(inlets), len(problem.points)))
        self._booked = np.zeros((len(inlets), len(subdomain.places)))
        self.accounts = {inlet.name: row for inlet, row in zip(inlets, self._booked, strict=True)}
        self._average(range(len(inlets)), 0.0, 0.0)

    def _average(self, which: range | list[int], start: float, stop: float) -> None:
        for k in which:
            self._rates[k] = self._ranks.together(lambda: self._means[k].during(start, stop)[0])  # noqa: B023
        rates = self._rates[:, : len(self._weights)]
        self._asked = self._density * (rates @ self._weights)[:, None]
        drawn = self._density * (np.maximum(-rates, 0) @ self._weights)[:, None]
        claims = np.where(drawn.any(axis=0), drawn, self._density)
        self._claims = claims / claims.sum(axis=0)

    def during(self, start: float, stop: float) -> Floats:
        """The mean depth per time that all together add to each of the `rows`."""
        if self._varying:
            self._average(self._varying, start, stop)
        return pad_columns((self._density[..., None] * self._rates[:, None]).sum(axis=0))

    def book(self, gains: Floats, dt: float) -> None:
        """What a cell could not give is lacking from those that draw on it, by their rates."""
        lacking = gains - dt * self._asked.sum(axis=0)
        self._booked[:, self.rows] += dt * self._asked + self._claims * lacking
