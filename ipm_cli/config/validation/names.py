"""The names that an equation gives to its quantities, which all other tables ask it for."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain

from ipm_cli.base.errors import InputError
from ipm_cli.base.formulas import Formula, canonical_name
from ipm_cli.base.formulas.lookups import Callee, Definition

HEIGHT = "z"  # of a mesh


@dataclass(frozen=True)
class Names:
    """The defaults are those of a scalar law."""

    state: tuple[tuple[str, ...], ...] = (("u",),)  # one of each is needed to give a state
    motion: tuple[str, ...] = ()  # 0 unless one of them is given
    quantities: tuple[str, ...] = ("u",)  # the first is conserved
    usual: tuple[str, ...] = ("u",)  # those that are saved unasked
    vectors: tuple[str, ...] = ()  # those with two components in the plane
    # Besides a whole state, the keys of each rule in the equation's folder `boundaries`
    boundary_keys: tuple[tuple[str, ...], ...] = ()
    unknowns: tuple[str, ...] = ("u",)  # of which its own formulas are functions
    definitions: Mapping[str, float | str] = field(default_factory=dict)
    typed: tuple[str, ...] = ()  # the quantities, if the user has named them

    def named(self, quantities: Iterable[str], planar: bool) -> tuple[str, ...]:
        """Some of its quantities, as they are called on a line or in the plane."""
        ends = {name: ("_x", "_y") for name in self.vectors if planar}
        return tuple(name + end for name in quantities for end in ends.get(name, ("",)))

    @property
    def given(self) -> tuple[str, ...]:
        """The quantities by which a state can be given."""
        return tuple(n for n in self.quantities if n in chain(*self.state, self.motion))

    def leaves_free(self, name: str, others: Iterable[str]) -> bool:
        """Whether neither these nor the user's `others` have taken a name."""
        return name not in map(canonical_name, (*self.quantities, *self.definitions, *others))

    def with_definitions(
        self, tables: Mapping[str, Callee], state: Iterable[str] = ()
    ) -> dict[str, Callee]:
        """All that a formula may call or name, if compiled code gives it the unknowns and `state`.

        A faulty definition stands for an unknown, so that only its own key reports the fault.
        """
        known = frozenset(map(canonical_name, (*self.unknowns, *state)))
        found: dict[str, Callee] = {
            name: table if isinstance(table, Definition) else replace(table, state=known)
            for name, table in tables.items()
        }
        for name, text in self.definitions.items():
            definition = Definition(next(iter(sorted(known))))
            with suppress(InputError):
                formula = Formula.parse(text, tables=found)
                if not formula.names & {*map(canonical_name, self.definitions)}:
                    definition = Definition(formula.tree)
            found[canonical_name(name)] = definition
        return found
