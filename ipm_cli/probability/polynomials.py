"""Orthonormal polynomials of one variable, and the Gauss rule that belongs to them."""

from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats

_LEAST_WEIGHT = 1e-280


@dataclass(frozen=True)
class Recurrence:
    """The polynomials with φ₀ = 1 and b[k] φₖ₊₁(z) = (z − a[k]) φₖ(z) − b[k−1] φₖ₋₁(z).

    With n values of a and n − 1 of b it defines φ₀ … φₙ₋₁ and the n-point Gauss rule.
    """

    a: Floats
    b: Floats

    def values(self, z: Floats, degree: int) -> Floats:
        """φ₀ … φ_degree at the points z, one row per point."""
        phi = np.ones((degree + 1, len(z)))
        for k in range(degree):
            previous = self.b[k - 1] * phi[k - 1] if k else 0.0
            phi[k + 1] = ((z - self.a[k]) * phi[k] - previous) / self.b[k]
        return phi.T

    def gauss_rule(self) -> tuple[Floats, Floats]:
        """Nodes and weights, from the eigenvectors of the Jacobi matrix (Golub and Welsch).

        The eigenvector of node z is √w φₖ(z). Reading w from its largest entry, not its first,
        keeps the tiny weights in the tails accurate to their own size.
        """
        count = len(self.a)
        nodes, vectors = np.linalg.eigh(np.diag(self.a) + np.diag(self.b, -1))
        largest, each = np.abs(vectors).argmax(axis=0), np.arange(count)
        with np.errstate(all="ignore"):
            weights = (vectors[largest, each] / self.values(nodes, count - 1)[each, largest]) ** 2
        # Hundreds of nodes reach so far into an open tail that their weights underflow.
        weights = np.fmax(weights, _LEAST_WEIGHT)
        return nodes, weights / weights.sum()


def jacobi(count: int, alpha: float, beta: float) -> Recurrence:
    """For the density ∝ (1 + z)^(alpha−1) (1 − z)^(beta−1) on [−1, 1]."""
    k = np.arange(1, count)
    s = 2 * k + alpha + beta - 2
    a = (alpha - beta) * (alpha + beta - 2) / (s * (s + 2))
    # The last factor is 1 for k = 1, also where its formula reads 0/0.
    last = np.divide(s - k, s - 1, out=np.ones(count - 1), where=k > 1)
    b_squared = 4 * k * (k + alpha - 1) * (k + beta - 1) / (s**2 * (s + 1)) * last
    return Recurrence(np.r_[(alpha - beta) / (alpha + beta), a], np.sqrt(b_squared))


@dataclass(frozen=True)
class Tabulated(Recurrence):
    """The polynomials of a discrete law by their values at its atoms, with straight lines between.

    Near the full degree the recurrence loses its digits, and swings wildly between the atoms.
    """

    atoms: Floats
    table: Floats  # one row per polynomial

    def values(self, z: Floats, degree: int) -> Floats:
        return np.column_stack([np.interp(z, self.atoms, row) for row in self.table[: degree + 1]])


def tabulated(count: int, atoms: Floats, weights: Floats) -> Tabulated:
    """For a discrete law: Gram–Schmidt on 1, z, z², …, done twice to stay orthogonal."""
    vectors = np.zeros((count, len(atoms)))
    vectors[0] = np.sqrt(weights / weights.sum())
    b = np.zeros(count - 1)
    for k in range(count - 1):
        vector = atoms * vectors[k]
        for _ in range(2):
            vector -= (vectors[: k + 1] @ vector) @ vectors[: k + 1]
        b[k] = np.linalg.norm(vector)
        vectors[k + 1] = vector / b[k]
    return Tabulated(vectors**2 @ atoms, b, atoms, vectors / np.maximum(vectors[0], 1e-160))


def lanczos(count: int, atoms: Floats, weights: Floats) -> Recurrence:
    """The polynomials of a discrete law that stands in for a density."""
    found = tabulated(count, atoms, weights)
    return Recurrence(found.a, found.b)


def legendre_rule(count: int, start: float, end: float) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes on [start, end], with weights that sum to 1."""
    nodes, weights = jacobi(count, 1.0, 1.0).gauss_rule()
    return start + (end - start) * (nodes + 1) / 2, weights
