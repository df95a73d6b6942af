"""What must hold of a system's formulas, tested at some states."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula, algebra
from ipm_cli.base.formulas.operations import Tree, evaluate
from ipm_cli.physics.equation import Formulas

_COMPLEX = 1e-3  # of the largest eigenvalue; round-off splits a repeated one by nearly so much
_ASYMMETRY = 1e-6
_DIRECTIONS = 8


class States(NamedTuple):
    """Flat arrays of the unknowns, the place, the time and ξ, and how a user spells each name."""

    values: Values
    spelling: Mapping[str, str]

    def of(self, trees: Any) -> Floats:
        """The values of a tree or of nested lists of them, with the states along the first axis."""
        if isinstance(trees, Sequence) and not isinstance(trees, str):
            return np.stack([self.of(tree) for tree in trees], axis=1)
        return np.broadcast_to(evaluate(trees, self.values), next(iter(self.values.values())).shape)

    def only(self, which: np.ndarray) -> "States":
        """Some of them."""
        return self._replace(values={name: values[which] for name, values in self.values.items()})

    def place(self, index: int) -> str:
        """One, in words."""
        return ", ".join(f"{n} = {self.values[key][index]:.6g}" for key, n in self.spelling.items())


def trees_of(formulas: Sequence[Formula]) -> list[Tree]:
    """Theirs."""
    return [formula.tree for formula in formulas]


def as_one(formulas: Sequence[Formula]) -> Formula:
    """For an error that blames a whole list."""
    sources: Any = [formula.source for formula in formulas]
    return Formula(0.0, formulas[0].key.partition("[")[0], sources)


def is_admissible(formulas: Formulas, states: States) -> np.ndarray:
    """Whether each has a flux, and its positive quantities."""
    fit = np.isfinite(states.of([trees_of(flux) for flux in formulas.fluxes])).all(axis=(1, 2))
    return np.all([fit, *(states.of(f.tree) > 0 for f in formulas.positive.values())], axis=0)


def _jacobians(formulas: Formulas, states: States) -> Floats:
    """(directions, states, n, n): along x, and in the plane along others too."""
    each = [states.of(algebra.jacobian(trees_of(f), formulas.unknowns)) for f in formulas.fluxes]
    angles = np.pi * np.arange(_DIRECTIONS if each[1:] else 1) / _DIRECTIONS
    return np.tensordot(np.c_[np.cos(angles), np.sin(angles)][:, : len(each)], each, 1)


def _first(wrong: np.ndarray) -> list[int]:
    return np.flatnonzero(wrong)[:1].tolist()


def _value_faults(formulas: Formulas, states: States) -> Iterator[InputError]:
    for name, formula in formulas.positive.items():
        for i in _first(~((values := states.of(formula.tree)) > 0)):
            remedy = "Change the data, or take the name out of equation.positive."
            yield formula.fault(f"{name} is {values[i]:.6g} at {states.place(i)}", remedy)
    others = filter(None, (formulas.wave_speed, formulas.entropy))
    for formula in (*(f for flux in formulas.fluxes for f in flux), *formulas.source, *others):
        for i in _first(~np.isfinite(states.of(formula.tree))):
            remedy = "Change the formula or the data, so that it stays finite."
            yield formula.fault(f"this has no value at {states.place(i)}", remedy)


def _wave_faults(formulas: Formulas, states: States, matrices: Floats) -> Iterator[InputError]:
    whole, given = as_one(formulas.fluxes[0]), formulas.wave_speed
    known: Any = np.isfinite(matrices).all(axis=(0, 2, 3))
    for i in _first(~known & (given is None)):
        remedy = "Smooth the flux there, or give equation.wave_speed."
        yield whole.fault(f"the flux has no finite slope at {states.place(i)}", remedy)
    speeds = np.linalg.eigvals(np.where(known[:, None, None], matrices, 0))
    largest = np.abs(speeds).max(axis=(0, 2))
    for i in _first(np.abs(speeds.imag).max(axis=(0, 2)) > _COMPLEX * largest):
        worst = speeds[:, i].flat[np.abs(speeds[:, i].imag).argmax()]
        yield whole.fault(
            f"the system is not hyperbolic at {states.place(i)}: the flux's Jacobian has the "
            f"eigenvalues {worst.real:.4g} ± {abs(worst.imag):.4g}i",
            "Check the signs in the flux, and the range of the data.",
        )
    if given:
        for i in _first((values := states.of(given.tree)) < (1 - 1e-4) * largest):
            yield given.fault(
                f"this is {values[i]:.6g} at {states.place(i)}, where a wave has the speed "
                f"{largest[i]:.6g}",
                "Raise it, or leave it out to have it found from the flux.",
            )


def _entropy_faults(formulas: Formulas, states: States, matrices: Floats) -> Iterator[InputError]:
    """s″ is positive definite and s″F′ is symmetric (Godunov, 1961; Friedrichs and Lax, 1971)."""
    if not (entropy := formulas.entropy):
        return
    (gradient,) = algebra.jacobian([entropy.tree], formulas.unknowns)
    hessians = states.of(algebra.jacobian(gradient, formulas.unknowns))
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.einsum("sii->si", hessians))  # so that the units do not count
        scaled = np.nan_to_num(
            hessians / sizes[:, None] / sizes[..., None], nan=-1, posinf=-1, neginf=-1
        )
    for i in _first(np.linalg.eigvalsh(scaled)[:, 0] <= 1e-14):
        remedy = "Check its sign: it is the mathematical entropy, which falls, as an energy does."
        yield entropy.fault(f"the entropy is not strictly convex at {states.place(i)}", remedy)
        return
    products = np.nan_to_num(hessians @ matrices / sizes[:, None] / sizes[..., None])
    asymmetry = np.abs(products - products.swapaxes(2, 3)).max(axis=(0, 2, 3))
    for i in _first(asymmetry > _ASYMMETRY * np.abs(products).max(axis=(0, 2, 3))):
        yield entropy.fault(
            f"this is no entropy of the flux: s″F′ is not symmetric at {states.place(i)}",
            'Check both formulas. Without an entropy, use scheme.method = "collocation".',
        )


def faults(formulas: Formulas, states: States) -> Iterator[InputError]:
    """All that is wrong at these states. A fault may bring on those after it."""
    yield from _value_faults(formulas, states)
    states = states.only(is_admissible(formulas, states))
    matrices = _jacobians(formulas, states)
    yield from _wave_faults(formulas, states, matrices)
    yield from _entropy_faults(formulas, states, matrices)


def fan_averages(formulas: Formulas, a: States, b: States) -> States:
    """(A + B)/2 − (F(B) − F(A))/2α, the mean over the waves between two states along each axis.

    Data at rest would hide many a mistake, which shows as soon as they move.
    """
    b = a._replace(values=a.values | {name: b.values[name] for name in formulas.unknowns})
    with np.errstate(all="ignore"):
        both = np.nan_to_num([_jacobians(formulas, each) for each in (a, b)], posinf=0, neginf=0)
        speeds = np.abs(np.linalg.eigvals(both)).max(axis=(0, 1, 3))[:, None]
        mean = (a.of(formulas.unknowns) + b.of(formulas.unknowns)) / 2
        fluxes = map(trees_of, formulas.fluxes)
        found = np.vstack([mean - (b.of(f) - a.of(f)) / (2 * speeds) for f in fluxes])
    values = {name: np.tile(own, len(formulas.fluxes)) for name, own in a.values.items()}
    states = a._replace(values=values | dict(zip(formulas.unknowns, found.T, strict=True)))
    return states.only(np.isfinite(found).all(axis=1) & is_admissible(formulas, states))
