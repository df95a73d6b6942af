"""The quantities and measures that a result holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ipm_cli.base.text import UNIT
from ipm_cli.config import Config


@dataclass(frozen=True)
class Quantity:
    """One that a result holds. Below `noise`, differences in it mean nothing."""

    name: str
    label: str
    thresholds: list[float]
    noise: float = 0.0
    size: float = 0.0
    positive: bool = False  # in every admissible state
    alone: bool = False  # whether it is the u of a scalar law

    @property
    def prefix(self) -> str:
        """Of its fields' names. A scalar's have none."""
        return "" if self.alone else f"{self.name}_"


def saved_quantities(
    config: Config, traits: Callable[[str], tuple[Any, ...]] = lambda _: ()
) -> list[Quantity]:
    """Those that a config asks for. `traits` gives the fields from `noise` on."""
    given = config.output.thresholds
    thresholds = given if isinstance(given, dict) else {"u": given}
    found = [
        Quantity(
            name,
            config.labels.of(name) or name,
            thresholds.get(name, []),
            *traits(name),
        )
        for name in config.saved
    ]
    return [replace(quantity, alone=not config.equation.module) for quantity in found]


def measured_quantity(config: Config, name: str) -> Quantity:
    """A measure's. Without a label it takes the unit of what it reads, where that is plain."""
    table, source = config.measure[name], ""
    if table.kind.is_a_time:
        source = config.labels.t
    elif table.value in config.offered and not table.is_an_integral and table.kind.keeps_unit:
        source = config.labels.of(str(table.value))
    unit = UNIT.search(source)
    return Quantity(name, table.label or name + (unit[0] if unit else ""), table.thresholds)
