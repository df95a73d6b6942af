"""A scalar's typed entropy. Its ansatz u_ME = (s′)⁻¹ is found once, as a table.

The table is of monotone cubics (Fritsch and Carlson, 1980), on equal parts of each octave of |Λ|.
So it is itself the ansatz of a convex entropy, and the formula's to about 1e-8 of u₊ − u₋.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.entropies import CUSTOM, PARTS, TABLE, Barrier, Entropy

_FARTHEST = 1e6  # times u₊ − u₋, to which an ansatz without a barrier may go
_OCTAVES = 60
_FINER = 24  # more octaves toward Λ = 0, where s″ nearly vanishes there


class AnsatzTable:
    """In v = (u − u₋)/(u₊ − u₋) and a dimensionless Λ, which is 0 where s″ is least."""

    def __init__(
        self, formula: Formula, bounds: tuple[float, float], data: tuple[float, float]
    ) -> None:
        """Refuses a formula that is not strictly convex over the range of the `data`."""
        self.formula, self.bounds, self.data = formula, bounds, data
        self.width = bounds[1] - bounds[0]
        value = formula.at(lower=bounds[0], upper=bounds[1])
        slope = value.derivative("u")
        self._formulas = value, slope, slope.derivative("u")
        inside = np.linspace(*data, 1025)[1:-1]
        curvature = self.derivative(2, inside)
        flat = curvature == 0
        for u in inside[~self._is_convex(inside) | (flat & (flat.sum() > 2))][:1]:
            raise self._fault(u)
        self._centre = float(inside[curvature.argmin()])
        self.domain = self._end(-1), self._end(1)
        slack = 1e-13 * max(map(abs, bounds))
        for end, beyond in zip(
            self.domain, (self.domain[0] - data[0], data[1] - self.domain[1]), strict=True
        ):
            if beyond > slack:
                raise self._fault(
                    end + math.copysign(min(beyond, 1e-6 * self.width), end - self._centre)
                )
        self.offset, quartiles = (
            float(self.derivative(1, self._centre)),
            self.derivative(1, inside[[255, 767]]),
        )
        self.unit = float(np.ptp(quartiles) / 2 or curvature.max() * self.width)
        self._first = 2.0 ** (-_FINER * (curvature.min() * self.width < 1e-3 * self.unit))

    def derivative(self, order: int, u: Any) -> Floats:
        """s, s′ or s″."""
        return self._formulas[order].unchecked({"u": np.asarray(u, dtype=float)})

    def _is_convex(self, u: Any) -> np.ndarray:
        finite = np.isfinite(self.derivative(0, u)) & np.isfinite(self.derivative(1, u))
        return finite & (self.derivative(2, u) >= 0)

    def _fault(self, u: float) -> InputError:
        curvature = float(self.derivative(2, u))
        problem = f"the entropy is not strictly convex at u = {u:.6g}, where s″ = {curvature:.3g}"
        if not np.isfinite(self.derivative(0, u) + self.derivative(1, u)):
            problem = f"the entropy has no value or slope at u = {u:.6g}"
        remedy = (
            f"It must have s″ > 0 over the data, from {self.data[0]:.6g} to {self.data[1]:.6g}."
        )
        return self.formula.fault(problem, remedy)

    def _end(self, way: int) -> float:
        """The last u at which s is convex, with an s′ that has passed no pole."""
        distances = np.r_[np.linspace(0, 1, 513), np.geomspace(1, _FARTHEST, 200)[1:]]
        u = self._centre + way * self.width * distances
        for _ in range(12):
            slopes = way * self.derivative(1, u)
            with np.errstate(invalid="ignore"):
                falls = np.diff(slopes, prepend=slopes[0]) < -1e-3 * np.abs(slopes) - 1e-9 * abs(
                    slopes[0]
                )
            if (good := self._is_convex(u) & ~falls).all():
                break
            u = np.linspace(u[good.argmin() - 1], u[good.argmin()], 65)
        return float(u[-1] if good.all() else u[0])

    def _inverted(self, states: Floats) -> Floats:
        """u(Λ), by bisection."""
        wanted, (low, high) = (
            self.offset + self.unit * states,
            np.outer(self.domain, np.ones(states.size)),
        )
        for _ in range(54 + math.ceil(math.log2(max((high[0] - low[0]) / self.width, 1)))):
            middle = 0.5 * (low + high)
            above = self.derivative(1, middle) > wanted
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.asarray(np.where(low == self.domain[0], low, high))

    @cached_property
    def barrier(self) -> Barrier:
        """For compiled code."""
        ends = np.abs(self.derivative(1, self.domain) - self.offset).max() / self.unit / self._first
        octaves = min(math.ceil(math.log2(ends + 2)), _OCTAVES - int(math.log2(self._first)))
        octave, part = np.divmod(np.arange(octaves * PARTS + 1), PARTS)
        sizes = self._first * (2.0**octave * (1 + part / PARTS) - 1)
        table = np.zeros((2, len(sizes), 4))
        for sign, own in zip((-1, 1), table, strict=True):
            u = self._inverted(sign * sizes)
            with np.errstate(all="ignore"):
                slopes = np.nan_to_num(self.unit / self.width / self.derivative(2, u), posinf=1e300)
            own[:, 0], lengths = (u - self.bounds[0]) / self.width, np.diff(sizes)
            rise = np.maximum(sign * np.diff(own[:, 0]), 0)
            a, b = (
                np.clip(part, 0, 3 * rise / lengths) * lengths for part in (slopes[:-1], slopes[1:])
            )
            own[:-1, 1:] = sign * np.c_[a, 3 * rise - 2 * a - b, a + b - 2 * rise]
        least, most = (np.array(self.domain) - self.bounds[0]) / self.width
        return Barrier(TABLE, 1, table, self._first, least, most, bool(sizes[-1] > 1e6))


@dataclass(frozen=True)
class TabulatedEntropy(Entropy):
    """Only the formula's own barriers confine its ansatz."""

    table: AnsatzTable = field(kw_only=True)

    @staticmethod
    def of(formula: Formula, bounds: tuple[float, float], data: tuple[float, float]) -> Entropy:
        """Data that are all one value have one ansatz under any entropy."""
        if bounds[0] == bounds[1]:
            return Entropy("bounded_barrier", *bounds)
        return TabulatedEntropy(CUSTOM, *bounds, table=AnsatzTable(formula, bounds, data))

    @property
    def domain(self) -> tuple[float, float]:
        return self.table.domain

    @property
    def is_infinite(self) -> bool:
        """Whether s still grows within a hair of an end of its domain."""
        ends, table = np.array(self.domain), self.table
        near = table.derivative(0, ends + np.array([1e-8, -1e-8]) * table.width)
        return bool(
            (
                np.abs(table.derivative(0, ends) - near)
                > 1e-2
                * (
                    np.abs(near - table.derivative(0, np.mean(table.data)))
                    + table.unit * table.width
                )
            ).any()
        )

    @property
    def barrier(self) -> Barrier:
        return self.table.barrier

    @property
    def formula(self) -> Formula:
        return self.table.formula.at(lower=self.lower, upper=self.upper)

    @property
    def multiplier_scale(self) -> float:
        return self.table.unit

    @property
    def multiplier_offset(self) -> float:
        return self.table.offset

    def values(self, states: Floats) -> Floats:
        return np.clip(self.lower + self.width * self.fractions(states), *self.domain)

    def edge_slopes(self, states: Floats, edges: Callable[[Floats], Floats]) -> Floats:
        return 1 / self.table.derivative(2, np.clip(edges(self.values(states)), *self.domain))


class ScaledTable(TabulatedEntropy):
    """The same for values that are scaled to v already."""

    @property
    def domain(self) -> tuple[float, float]:
        return self.barrier.least, self.barrier.most
