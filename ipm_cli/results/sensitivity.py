"""Sobol indices: Var E[u|ξᵢ]/Var u (first order) and E Var[u|ξ₋ᵢ]/Var u (total).

ξᵢ is a group of variables that is independent of all others.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.basis import Basis, mode_count, multi_indices
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law
from ipm_cli.probability.laws import Seed
from ipm_cli.probability.sampling import PickFreeze

_CONFIDENCE_95 = 1.96  # standard errors


def on_tensor_rule(
    values: Floats, weights: Sequence[Floats], groups: Sequence[Sequence[int]], used: Sequence[int]
) -> dict[str, Floats]:
    """By the rule's own sums, for cells that have a variance. Only the `used` groups have any."""
    joint = reduce(np.kron, weights)
    centred = values - (values @ joint)[:, None]
    variance = centred**2 @ joint
    centred = centred.reshape(len(values), *map(len, weights))
    first, total = np.zeros((2, len(values), len(groups)))
    for group in used:
        rest = [axis for axis in range(len(weights)) if axis not in groups[group]]
        own, others = (
            reduce(np.kron, [np.ones(1), *(weights[axis] for axis in axes)])
            for axes in (groups[group], rest)
        )
        table = centred.transpose(0, *(axis + 1 for axis in (*rest, *groups[group])))
        table = table.reshape(len(values), len(others), len(own))
        first[:, group] = (others @ table) ** 2 @ own / variance
        total[:, group] = (table - (table @ own)[..., None]) ** 2 @ own @ others / variance
    return {"sobol_first": first, "sobol_total": total}


class PickFreezeIndices:
    """From the sets of a design at `points`, with the ends of 95 % confidence intervals.

    With A_B for A with ξᵢ from B, and V = Σ (A − B)² + (A_B − B_A)², the indices are
    2 Σ (A − A_B)(B_A − B)/V and Σ ((A − A_B)² + (B_A − B)²)/V (Azzini, Mara and Rosati, 2021).
    On Sobol points a quadratic fitted to u is a control variate, since its indices are known.
    At 1024 samples the estimators of `scipy.stats.sobol_indices` err several times as much.
    The intervals are the delta method's for independent samples, so for Sobol points they are wide.
    """

    def __init__(self, design: PickFreeze, points: Floats, laws: Sequence[Law]) -> None:
        self._design, self._samples = design, len(points) // design.blocks
        self._axes = [axis for group in design.used for axis in design.groups[group]]
        used = points[:, self._axes]
        atoms = [Discrete(line[: self._samples]) for line in used.T]
        enough = self._samples >= 8 * mode_count(len(atoms), 2, False)
        # The error in the marginals of independent samples would go unseen.
        enough &= bool(design.scrambles) and design.blocks > 1
        caps = [
            int(min(2 * (enough and laws[axis] != Seed()), law.capacity - 1))
            for axis, law in zip(self._axes, atoms, strict=True)
        ]
        self._modes = multi_indices(len(atoms), 2, False, caps)
        recurrences = tuple(
            law.recurrence(cap + 1, cap) for law, cap in zip(atoms, caps, strict=True)
        )
        self._phi = Basis(
            recurrences, np.reshape([law.frame for law in atoms], (-1, 2)), self._modes
        )(used)
        self._inverse = np.linalg.pinv(self._phi.T @ self._phi, hermitian=True)

    def _terms(self, values: Floats, place: int) -> Floats:
        """Each sample's share of four times the first-order, the total and the whole variance."""
        sets = values.reshape(len(values), self._design.blocks, self._samples)
        a, b, a_b, b_a = (sets[:, block] for block in (0, 1, 2 + 2 * place, 3 + 2 * place))
        here, there = a - a_b, b_a - b
        return np.array([2 * here * there, here**2 + there**2, (a - b) ** 2 + (a_b - b_a) ** 2])

    def __call__(self, values: Floats) -> dict[str, Floats]:
        """For cells that have a variance."""
        design, degrees = self._design, self._modes.sum(axis=1)
        indices, margins = np.zeros((2, 2, len(values), len(design.groups)))
        indices[:, :, list(design.used)] = 1.0  # stands if there is just one
        coefficients = (values - values[:, :1]) @ self._phi @ self._inverse
        fitted = coefficients @ self._phi.T
        for place, group in enumerate(design.used if design.blocks > 1 else ()):
            own = self._modes[:, np.isin(self._axes, design.groups[group])].sum(axis=1)
            known = (
                np.array([(own > 0) & (own == degrees), own > 0, degrees > 0]) @ coefficients.T**2
            )
            terms = self._terms(values, place) - self._terms(fitted, place) + 4 * known[..., None]
            with np.errstate(all="ignore"):  # a handful of samples may show no variance
                whole = terms[2].sum(axis=1)
                indices[..., group] = ratio = terms[:2].sum(axis=2) / whole
                residuals = terms[:2] - ratio[..., None] * terms[2]
                margins[..., group] = _CONFIDENCE_95 * np.sqrt((residuals**2).sum(axis=2)) / whole
        # The control variate knows only the samples' own marginals, whose variances err by so much.
        shares, marginals = indices.clip(0, 1), 6 * math.sqrt(design.scrambles) / self._samples
        margins = np.hypot(margins, marginals * shares * (1 - shares))
        return {
            f"sobol_{kind}{end}": index + sign * margin
            for end, sign in (("", 0), ("_low", -1), ("_high", 1))
            for kind, index, margin in zip(("first", "total"), indices, margins, strict=True)
        }
