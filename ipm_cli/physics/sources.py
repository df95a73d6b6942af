"""Source terms: the right-hand sides of an equation, which act on each cell after its fluxes."""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import constant, inlined, switch
from ipm_cli.base.compiled.lanes import Lanes, Rows, splat
from ipm_cli.base.discovery import beside, classes_in
from ipm_cli.base.formulas import Formula

INLETS = "inflow."  # begins the key of each one's rate, and names the term that they share
SOIL_STATE = "depth", "infiltrated"  # of which infiltration may be a formula


class Inlet(NamedTuple):
    """An inflow on its cells. Each gains `density` times the rate, as a depth per time."""

    name: str
    rate: Formula
    cells: Ints
    density: Floats
    inside: float  # the share of its area that lies in the domain


class Cell(NamedTuple):
    """One vector of nodes of a cell, near the end of a forward Euler step."""

    new: Rows  # the conserved components, which a term changes
    old: Rows  # the quantities before the step
    data: Rows  # the equation's own
    dt: Lanes
    per_width: float  # 1 on a line
    column: int
    fields: Rows  # the term's own, averaged over the cell and the step
    row: int  # the vectors from one to the next, so the y of a vector is `fields[row]`


class SourceTerm:
    """An equation's terms are the subclasses in its folder `sources`."""

    name: ClassVar[str]  # its key in [equation], and its line in the balance
    least: ClassVar[dict[str, tuple[float, bool]]] = {}  # as for the equation's own data
    adds_mass: ClassVar[bool] = False  # whether it changes the first component
    acts_last: ClassVar[bool] = False  # as an implicit term must, to see all the others
    is_split: ClassVar[bool] = False  # whether a run in time solves it apart from the fluxes
    wets: ClassVar[bool] = True  # whether its fields can put water on dry ground

    def __init__(self, parameters: Mapping[str, Formula]) -> None:
        """A vector has a formula along x, and in the plane another along y."""
        self.formulas = [parameters[n] for n in (self.name, f"{self.name}_y") if n in parameters]

    @property
    def is_active(self) -> bool:
        """Whether this problem has it."""
        return any(formula.tree != 0 for formula in self.formulas)

    @property
    def fields(self) -> list[Formula]:
        """The formulas of place, time and ξ that it reads. The steps follow their pulses."""
        return self.formulas

    @staticmethod
    @inlined
    def apply(physics: Any, cell: Cell) -> Lanes:
        """Change the new state. Returns a limit on the step: a wave speed times `per_width`."""
        return splat(0.0)


@cache
def terms_of(physics: type) -> tuple[type[SourceTerm], ...]:
    """Those of a class of physics, in the order in which they act. That is also their number."""
    found = classes_in(beside(physics, "sources"), SourceTerm)
    return tuple(sorted(found, key=lambda term: term.acts_last))


apply_source = switch(lambda physics: [term.apply for term in terms_of(physics) or [SourceTerm]])
term_count = constant(lambda physics: len(terms_of(physics)))
# A bit for each term
adds_mass = constant(lambda p: sum(term.adds_mass << k for k, term in enumerate(terms_of(p))))
