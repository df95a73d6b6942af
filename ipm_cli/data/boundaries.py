"""What lies beyond each end of the domain."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ipm_cli.formulas import Formula


@dataclass(frozen=True)
class Boundary:
    """One end. A Dirichlet end holds `values`, or the initial state there if there are none."""

    kind: str  # "dirichlet", "periodic", "outflow" or "wall"
    values: Mapping[str, Formula] = field(default_factory=dict)

    @property
    def value(self) -> Formula | None:
        """That of a scalar."""
        return self.values.get("u")

    @property
    def varies(self) -> bool:
        """Whether a value depends on time."""
        return any("t" in formula.names for formula in self.values.values())
