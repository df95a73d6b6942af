"""What lies beyond each end of the domain."""

from dataclasses import dataclass

from ipm_cli.formulas import Formula


@dataclass(frozen=True)
class Boundary:
    """One end. A Dirichlet end holds `value`, or the initial value there if that is None."""

    kind: str  # "dirichlet", "periodic" or "outflow"
    value: Formula | None = None

    @property
    def varies(self) -> bool:
        """Whether the value depends on time."""
        return self.value is not None and "t" in self.value.names
