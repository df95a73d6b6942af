"""What lies beyond each boundary of the domain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ipm_cli.base.arrays import Floats
from ipm_cli.base.formulas import Formula


@dataclass(frozen=True)
class Boundary:
    """An end, or a part of the outline. A Dirichlet one holds `values` or the initial state."""

    kind: str  # "dirichlet", "periodic", "outflow" or "wall"
    values: Mapping[str, Formula] = field(default_factory=dict)
    # In the plane:
    name: str = ""
    own: bool = False  # whether the config gives it a rule of its own
    at: Mapping[str, Floats] = field(default_factory=dict)  # the middles of its sides

    @property
    def middle(self) -> dict[str, float]:
        """The coordinates of one side."""
        return {axis: float(places[len(places) // 2, 0]) for axis, places in self.at.items()}

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The range of each coordinate."""
        return {
            axis: (float(places.min()), float(places.max())) for axis, places in self.at.items()
        }

    @property
    def value(self) -> Formula | None:
        """That of a scalar."""
        return self.values.get("u")

    @cached_property
    def varies(self) -> bool:
        """Whether a value depends on time."""
        return any("t" in formula.names for formula in self.values.values())
