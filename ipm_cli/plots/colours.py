"""The colour scales of maps. None has white, which stands for no value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from ipm_cli.arrays import Floats

Colours = tuple[str, float]  # a colour map's name, and the share of it that is left off as too pale
PLAIN: Colours = ("viridis", 0.0)
WATER: Colours = ("Blues", 0.25)
SPREAD: Colours = ("magma_r", 0.06)
SHARE: Colours = ("YlOrRd", 0.12)
_DIVERGING: Colours = ("coolwarm", 0.0)
_UNDERSHOOT = 0.01  # of the range; so little on the other side of 0 does not make values signed


@dataclass(frozen=True)
class Scale:
    """A colour bar. An end that is None follows the values, but the two stay `least` apart."""

    label: str
    colours: Colours = PLAIN
    low: float | None = None
    high: float | None = None
    least: float = 0.0
    signed: bool = False  # whether values of both signs get diverging colours about 0

    def fitted(self, fields: Sequence[Floats]) -> tuple[ScalarMappable, str]:
        """The colours for these values, and the ends of the bar beyond which some lie."""
        known = np.concatenate([field[np.isfinite(field)] for field in fields])
        smallest, largest = (known.min(), known.max()) if known.size else (0.0, 1.0)
        low = smallest if self.low is None else self.low
        high = max(largest, low + self.least) if self.high is None else self.high
        name, pale = self.colours
        if self.signed and min(-low, high) > _UNDERSHOOT * (high - low):
            (name, pale), high = _DIVERGING, max(-low, high)
            low = -high
        if high <= low:
            high = low + (0.1 * abs(low) or 1.0)
        slack = 1e-6 * (high - low)
        beyond = int(smallest < low - slack) + 2 * int(largest > high + slack)
        shades = ListedColormap(colormaps[name](np.linspace(pale, 1, 256)))
        return ScalarMappable(Normalize(low, high), shades), ("neither", "min", "max", "both")[
            beyond
        ]
