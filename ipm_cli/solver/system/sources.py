"""A system's source terms on one rank: their fields in each step, and what they have added."""

from collections.abc import Iterable

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, flat_view
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, item, padded, rows, shifted
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.data.means import Means
from ipm_cli.physics.sources import INLETS, SourceTerm, terms_of
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, Subdomain
from ipm_cli.solver.system.inlets import Inlets

ACCOUNT = "added_by_"  # before a term's name, in a checkpoint


@kernel
def _copy_columns(source: Floats, target: Floats, columns: Ints) -> None:
    """Those that are listed in rising order. Most come in runs, which are copied by vectors."""
    for account in range(len(source)):
        n, old, new = 0, rows(source[account]), rows(target[account])
        while n < len(columns):
            column = item(columns, n)
            if n + LANES <= len(columns) and item(columns, n + LANES - 1) == column + LANES - 1:
                shifted(new, column)[0], n = shifted(old, column)[0], n + LANES
            else:
                new[0, column], n = old[0, column], n + 1


class Sources:
    """`terms`, `fields` and `added` are those of a `Stage`."""

    def __init__(self, problem: SystemProblem, subdomain: Subdomain) -> None:
        equation, grid, self._part = problem.model.equation, problem.model.grid, subdomain
        self._grid, self._nodes, self._end = grid, len(problem.points), problem.config.time.span
        self.added = np.zeros((2, equation.accounts, len(subdomain.places)))
        self._flat, self._dt = list(map(flat_view, self.added)), 0.0
        self.split: SourceTerm | None = None  # which the stages leave out
        self.accounts: dict[str, Floats] = {}  # of each term that adds mass: its row of `added`
        self.first_fields: dict[str, int] = {}
        kinds, first = terms_of(equation.physics), 0
        self.terms = np.full((len(kinds), 2), -1)
        for term in equation.sources:
            if term.adds_mass:
                self.accounts[term.name] = self.added[0, len(self.accounts) + 1]
            if term.is_split and not problem.settings.steady:
                self.split = term
            elif not (term is equation.soil and problem.keeps_infiltrated):
                self.terms[kinds.index(type(term))] = first, len(self.accounts)
            self.first_fields[term.name], first = first, first + len(term.fields)
        self._inlets = Inlets(problem, subdomain) if equation.inlets else None
        if self._inlets:
            self._of_inlets = self.added[:, 1 + list(self.accounts).index(INLETS)]
            del self.accounts[INLETS]
            self.accounts |= self._inlets.accounts
        cells = subdomain.places.clip(0, grid.cells - 1)
        self._means = subdomain.ranks.together(
            lambda: [Means(f, grid, cells, problem.xi, self._end) for f in equation.fields]
        )
        self._wetting = np.flatnonzero(
            [term.wets for term in equation.sources for _ in term.fields]
        )
        self._varying = [k for k, formula in enumerate(equation.fields) if "t" in formula.names]
        self._varies, self._interval = bool(equation.courses), (0.0, 0.0)
        first_means = self._averaged(range(len(self._means)))
        is_placed = self._inlets or any(f.names & set(grid.axes) for f in equation.fields)
        count = len(cells) if is_placed or problem.withholds_rain else min(len(self._means), 1)
        self._fields = aligned_zeros(count, len(self._means), padded(self._nodes))
        self._uniform = dict.fromkeys(first_means, np.zeros((1, 1)))  # the value that each has
        # The own rows on which they have poured water. It is a new array as it grows.
        self.wetted = self._inlets.rows if self._inlets else np.arange(0)
        self._fill(first_means, are_first=True)

    def _averaged(self, which: Iterable[int]) -> dict[int, Floats]:
        return self._part.ranks.together(
            lambda: {k: self._means[k].during(*self._interval)[0] for k in which}
        )

    def _fill(self, means: dict[int, Floats], are_first: bool = False) -> None:
        """The first leave rows of 0 unwritten, which then take no memory."""
        for k, mean in means.items():
            if len(mean) == 1 and np.array_equal(mean, self._uniform[k]):
                continue
            self._uniform[k] = mean[: len(mean) == 1]
            may_wet = k in self._wetting and len(self.wetted) < self._part.count
            is_sparse = are_first and len(mean) > 1
            acts = mean.any(axis=1) if may_wet or is_sparse else np.True_
            some = acts if is_sparse else slice(None)
            self._fields[some, k, : self._nodes] = mean[some]
            self._fields[some, k, self._nodes :] = mean[some, -1:]
            if may_wet:
                is_wetted = np.broadcast_to(acts, len(self._part.places)).copy()
                is_wetted[self.wetted] = True
                self.wetted = np.flatnonzero(is_wetted[self._part.inner]) + self._part.inner.start
        if inlets := self._inlets:
            self._fields[inlets.rows, self.first_fields[INLETS]] = inlets.during(*self._interval)

    def fields(self, step: Step) -> Floats:
        """Their means over each cell and a step."""
        if self._varies and (interval := step.interval(self._end)) != self._interval:
            self._interval = interval
            self._fill(self._averaged(self._varying))
        return self._fields

    def accept(self, dt: float) -> None:
        """Note that a step stands."""
        self._dt = dt
        if inlets := self._inlets:
            now, before = self._of_inlets[:, inlets.rows]
            inlets.book(now - before, dt)

    def copy_accounts(self, source: int, cells: Ints | None) -> None:
        """From now (0) to the step's start, or back from there (1); in some rows, or in all."""
        if cells is None:
            self._flat[1 - source][:] = self._flat[source]
        else:
            _copy_columns(self.added[source], self.added[1 - source], cells)

    @property
    def booked(self) -> Floats:
        """All that the terms and the boundaries have added to each row."""
        return self.added[0].sum(axis=0)

    def rates(self) -> list[float]:
        """The mass per time that the terms have brought in the last step, and that taken away."""
        if not self._dt:
            return [0.0, 0.0]
        changes = (self.added[0, 1:] - self.added[1, 1:]) / self._dt
        return [self.total(np.maximum(way * changes, 0).sum(axis=0)) for way in (1, -1)]

    def arrays(self) -> Arrays:
        """For a checkpoint."""
        shared = {ACCOUNT + "all inflows": self._of_inlets[0]} if self._inlets else {}
        return (
            {"added": self.added[0, 0]}
            | shared
            | {ACCOUNT + n: row for n, row in self.accounts.items()}
        )

    def total(self, row: Floats) -> float:
        """The integral of an account over all cells."""
        part = self._part
        terms = row[part.inner] * self._grid.sizes[part.places[part.inner]]
        return float(part.ranks.exact_sum(terms[None], part.total)[0])
