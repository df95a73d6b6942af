"""The minimum level of each cell, whose rule must also resolve all that acts on the cell."""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks, distinct_runs
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, pad_columns, padded
from ipm_cli.base.formulas import Formula
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.problem import Problem
from ipm_cli.methods.adaptive import indicator
from ipm_cli.methods.adaptive.levels import QuadratureLevels, finest_in
from ipm_cli.methods.adaptive.pools import Sources


def _marks(rules: QuadratureLevels, values: Floats, scales: Floats) -> Ints:
    marks = np.zeros(len(values), dtype=np.int64)
    indicator.of_functions(
        rules, values, scales + 1e-300, marks, aligned_zeros(values.shape[1] + LANES)
    )
    return marks


def _own_size(values: Floats) -> Floats:
    return np.maximum(np.abs(values).min(axis=1), 0.1 * np.abs(values).max(axis=1))


def sources_of(problem: Problem, places: Ints, time: float, dt: float) -> Sources:
    """The equation's data for some rows. Row 0 of the table stands for what ξ does not change."""
    table, entries, factors = [np.ones((1, padded(len(problem.points))))], [], []
    for part in chunks(len(places), table[0].size // 2):
        data = problem.cell_data(places[part], time, dt)
        certain = (data == data[..., :1]).all(axis=2)
        entries.append(np.zeros(certain.shape, dtype=np.int64))
        factors.append(np.where(certain, data[..., 0], 1.0))
        for kind in np.flatnonzero(~certain.all(axis=0)):
            values = data[~certain[:, kind], kind]
            firsts, runs = distinct_runs(values)
            entries[-1][~certain[:, kind], kind] = sum(map(len, table)) + runs
            table.append(values[firsts])
    return Sources(pad_columns(np.vstack(table)), np.vstack(entries), np.vstack(factors))


def of_data(problem: Problem, rules: QuadratureLevels, sources: Sources, ranks: Ranks) -> Ints:
    """For each row. A bed counts against the water's depth, and other data against themselves."""
    sizes = _own_size(sources.table)
    if sources.entries.shape[1] and problem.model.equation.offset(sources.entries) is not None:
        sizes[sources.entries[:, 0]] = 0.1 * next(iter(problem.sizes.values()))
    (spread,) = ranks.greatest(indicator.spread_of(sources.table, sizes))
    tolerance = indicator.tolerance_at(spread, problem.config.scheme.tolerance)
    marks = _marks(rules, sources.table, tolerance * sizes)
    return np.bitwise_or.reduce(marks[sources.entries], axis=1)


def finest_in_all(problem: Problem, rules: QuadratureLevels, formulas: list[Formula]) -> int:
    """The top index in every variable of some formulas."""
    names = frozenset().union(*(formula.names for formula in formulas))
    variables = problem.model.variables
    return int(finest_in(rules, np.isin(range(len(variables)), variables.behind(names))))


def of_formulas(problem: Problem, rules: QuadratureLevels, span: tuple[float, float]) -> int:
    """For all rows: the flux over a `span` of u, the sources, and what else is no cell's data."""
    model, marks = problem.model, 0
    xi = model.variables.at(problem.points)
    at = model.grid.samples(32) | {"u": np.linspace(*span, 7)[:, None, None]}
    at["t"] = np.linspace(0, problem.config.time.span, 7)[:, None, None, None]
    at = {name: values for name, values in at.items() if name not in xi}
    own = [model.equation.parameters[n] for n in model.equation.in_data]
    formulas = [f for f in model.equation.formulas if f not in own]
    # The samples may miss a pulse, but not the factor that gives its strength.
    formulas += [b for f in formulas for _, b in f.separated({"x", "y", "t"}, {"u", *xi})]
    for formula in (f for f in formulas if f.names & xi.keys()):
        values = formula.unchecked(xi | {name: at[name] for name in formula.names & at.keys()})
        values = pad_columns(
            np.nan_to_num(values.reshape(-1, len(problem.points)), posinf=0, neginf=0)
        )
        sizes = np.maximum(_own_size(values), 0.1 * np.abs(values).max())
        sizes *= indicator.tolerance_at(
            indicator.spread_of(values, sizes), problem.config.scheme.tolerance
        )
        marks |= int(np.bitwise_or.reduce(_marks(rules, values, sizes)))
        # A jump or a pulse that moves with ξ could pass between the samples.
        moving = [branch for branch in formula.branches() if branch.names & (at.keys() - {"u"})]
        marks |= finest_in_all(problem, rules, moving)
    return marks


def of_table(problem: Problem, rules: QuadratureLevels, table: Floats) -> Ints:
    """For each side of a boundary with fixed values, which a cell reads at the nearest nodes."""
    shape = [len(axis.z) for axis in problem.rule.axes]
    values = table[..., : len(problem.rule)].reshape(len(table), -1, *shape)
    varies = [
        np.ptp(values, axis=2 + v).reshape(len(table), -1).any(axis=1) for v in range(len(shape))
    ]
    return finest_in(rules, np.column_stack(varies))
