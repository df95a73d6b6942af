"""Many formulas at once. Those that differ only in their numbers are evaluated together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.formulas.formula import Formula
from ipm_cli.base.formulas.operations import Call, Tree, evaluate, fold


def _pattern(tree: Tree) -> tuple[Any, Tree, list[float]]:
    """What such formulas share; the tree with the names #0, #1, … for its numbers; and those."""
    numbers: list[float] = []

    def leaf(value: Any) -> tuple[Any, Tree]:
        if isinstance(value, float):
            numbers.append(value)
            value = f"#{len(numbers) - 1}"
        return value, value

    def call(node: Call, parts: list[Any]) -> tuple[Any, Tree]:
        keys, trees = zip(*parts, strict=True)
        return (node.operation, *keys), Call(node.operation, trees)

    key, general = fold(tree, leaf, call)
    return key, general, numbers


class Stack:
    """Gives a row for each formula, and a column for each value of the names."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._formulas = formulas
        groups: dict[Any, tuple[Tree, list[list[float]]]] = {}
        for row, formula in enumerate(formulas):
            key, tree, numbers = _pattern(formula.tree)
            groups.setdefault(key, (tree, []))[1].append([row, *numbers])
        self._groups = []
        for tree, table in groups.values():
            rows, *columns = np.array(table).T
            same = {
                f"#{n}": c[0] if (c == c[0]).all() else c[:, None] for n, c in enumerate(columns)
            }
            self._groups.append((rows.astype(int), tree, same))

    def __call__(self, values: Mapping[str, Any], checked: bool = True) -> Floats:
        """If `checked`, the first formula that is NaN or infinite is refused."""
        found = np.empty((len(self._formulas), max(map(np.size, values.values()), default=1)))
        for rows, tree, numbers in self._groups:
            found[rows] = evaluate(tree, dict(values) | numbers)
        if checked and not np.isfinite(found).all():
            self._formulas[int(np.isfinite(found).all(axis=1).argmin())](values)
        return found
