"""A system's source terms on one rank: their fields in each step, and what they have added."""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, flat_view
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import aligned_zeros, pad_columns, padded
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.data.means import Means
from ipm_cli.physics.sources import SourceTerm, terms_of
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, Subdomain

ACCOUNT = "added_by_"  # before a term's name, in a checkpoint


@kernel
def _copy_columns(source: Floats, target: Floats, columns: Ints) -> None:
    for account in range(len(source)):
        for column in columns:
            target[account, column] = source[account, column]


class Sources:
    """`terms`, `fields` and `added` are those of a `Stage`."""

    def __init__(self, problem: SystemProblem, subdomain: Subdomain) -> None:
        equation, grid, self._part = problem.model.equation, problem.model.grid, subdomain
        self._grid, self._nodes, self._end = grid, len(problem.points), problem.config.time.span
        self.added = np.zeros((2, equation.accounts, len(subdomain.places)))
        self._flat = list(map(flat_view, self.added))
        self.split: SourceTerm | None = None  # which the stages leave out
        self.accounts: dict[str, Floats] = {}  # of each term that adds mass: its row of `added`
        kinds, first = terms_of(equation.physics), 0
        self.terms = np.full((len(kinds), 2), -1)
        for term in equation.sources:
            if term.adds_mass:
                self.accounts[term.name] = self.added[0, len(self.accounts) + 1]
            if term.is_split and not problem.settings.steady:
                self.split = term
            else:
                self.terms[kinds.index(type(term))] = first, len(self.accounts)
            first += len(term.fields)
        cells = subdomain.places.clip(0, grid.cells - 1)
        self._means = subdomain.ranks.together(
            lambda: [Means(f, grid, cells, problem.xi, self._end) for f in equation.fields]
        )
        self._varies = any("t" in formula.names for formula in equation.fields)
        self._interval = 0.0, 0.0
        self._fields = self._averaged(*self._interval)

    def _averaged(self, start: float, stop: float) -> Floats:
        if not self._means:
            return aligned_zeros(0, 0, padded(self._nodes))
        each = self._part.ranks.together(lambda: [m.during(start, stop)[0] for m in self._means])
        shape = max(map(len, each)), self._nodes
        return pad_columns(np.stack([np.broadcast_to(mean, shape) for mean in each], axis=1))

    def fields(self, step: Step) -> Floats:
        """Their means over each cell and a step."""
        if self._varies and (interval := step.interval(self._end)) != self._interval:
            self._fields, self._interval = self._averaged(*interval), interval
        return self._fields

    def copy_accounts(self, source: int, rows: Ints | None) -> None:
        """From now (0) to the step's start, or back from there (1); in some rows, or in all."""
        if rows is None:
            self._flat[1 - source][:] = self._flat[source]
        else:
            _copy_columns(self.added[source], self.added[1 - source], rows)

    @property
    def booked(self) -> Floats:
        """All that the terms and the boundaries have added to each row."""
        return self.added[0].sum(axis=0)

    def arrays(self) -> Arrays:
        """For a checkpoint."""
        return {"added": self.added[0, 0]} | {ACCOUNT + n: row for n, row in self.accounts.items()}

    def total(self, row: Floats) -> float:
        """The integral of an account over all cells."""
        part = self._part
        terms = row[part.inner] * self._grid.sizes[part.places[part.inner]]
        return float(part.ranks.exact_sum(terms[None], part.total)[0])
