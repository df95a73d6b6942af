"""The states of some cells over several steps, which become quantities all at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats, Ints

Rows = Ints | slice  # those of a slice must be drained before the next step
# From states (steps · rows, components, nodes) and their data, the same with the wanted quantities
ToPrimitive = Callable[[Floats, Floats], Floats]


def scalar_values(names: list[str]) -> ToPrimitive:
    """For a state that is its one quantity."""
    return lambda states, _: states.reshape(len(states), 1, states.shape[-1])[:, : len(names)]


class Probe(ABC):
    """Keeping a step must cost next to nothing, so all work waits until it is drained."""

    @abstractmethod
    def keep(self) -> None:
        """Note the present state."""

    @abstractmethod
    def drained(self) -> Floats:
        """The quantities since the last call: (steps · rows, quantities, padded nodes)."""


class EvenProbe(Probe):
    """For cells that all have the run's own nodes."""

    def __init__(
        self, nodes: Callable[[], Floats], rows: Rows, data: Floats, primitives: ToPrimitive
    ) -> None:
        self._nodes, self.rows, self._data, self._primitives = nodes, rows, data, primitives
        self._kept: list[Floats] = []

    def keep(self) -> None:
        rows = self.rows
        self._kept.append(
            self._nodes()[rows] if type(rows) is slice else self._nodes().take(rows, 0)
        )

    def add(self, states: Floats) -> None:
        """Note the `rows` after each of some steps."""
        self._kept.append(states.reshape(-1, *states.shape[2:]))

    def drained(self) -> Floats:
        kept, self._kept = self._kept, []
        return self._primitives(np.concatenate(kept) if kept[1:] else kept[0], self._data)


class JoinedProbes(Probe):
    """The quantities of several probes of the same rows, one after another."""

    def __init__(self, *probes: Probe) -> None:
        self._probes = probes

    def keep(self) -> None:
        for probe in self._probes:
            probe.keep()

    def drained(self) -> Floats:
        return np.concatenate([probe.drained() for probe in self._probes], axis=1)
