"""The colour scales of maps. None has white, which stands for no value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, PowerNorm

from ipm_cli.base.arrays import Floats

Colours = tuple[str, float]  # a colour map's name, and the share of it that is left off as too pale
PLAIN: Colours = ("viridis", 0.0)
WATER: Colours = ("Blues", 0.25)
SPREAD: Colours = ("magma_r", 0.06)
SHARE: Colours = ("YlOrRd", 0.12)
_DIVERGING: Colours = ("coolwarm", 0.0)
_NO_CHANCE = 0.92, 0.92, 0.92, 1.0  # so that the least of colours means some chance
_UNDERSHOOT = 0.01  # of the range; so little on the other side of 0 does not make values signed


def _extremes(fields: Sequence[Floats]) -> tuple[float, float]:
    known = np.concatenate([field[np.isfinite(field)] for field in fields])
    return (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)


@dataclass(frozen=True)
class Scale:
    """A colour bar. An end that is None follows the values, but the two stay `least` apart."""

    label: str
    colours: Colours = PLAIN
    low: float | None = None
    high: float | None = None
    least: float = 0.0
    signed: bool = False  # whether values of both signs get diverging colours about 0
    stretched: bool = False  # whether the low end gets more of the colours, as a square root does

    def _ends(self, smallest: float, largest: float) -> tuple[float, float]:
        low = smallest if self.low is None else self.low
        return low, max(largest, low + self.least) if self.high is None else self.high

    def spanning(self, fields: Sequence[Floats]) -> "Scale":
        """With its ends fixed by these values, so that several figures can share it."""
        low, high = self._ends(*_extremes(fields))
        return replace(self, low=low, high=high)

    def fitted(self, fields: Sequence[Floats]) -> tuple[ScalarMappable, str]:
        """The colours for these values, and the ends of the bar beyond which some lie."""
        smallest, largest = _extremes(fields)
        low, high = self._ends(smallest, largest)
        name, pale = self.colours
        if self.signed and min(-low, high) > _UNDERSHOOT * (high - low):
            (name, pale), high = _DIVERGING, max(-low, high)
            low = -high
        if high <= low:
            high = low + (0.1 * abs(low) or 1.0)
        slack = 1e-6 * (high - low)
        beyond = int(smallest < low - slack) + 2 * int(largest > high + slack)
        table = colormaps[name](np.linspace(pale, 1, 256))
        if self.stretched:
            table[0] = _NO_CHANCE
        shades = ListedColormap(table)
        norm = PowerNorm(0.5, low, high) if self.stretched else Normalize(low, high)
        return ScalarMappable(norm, shades), ("neither", "min", "max", "both")[beyond]
