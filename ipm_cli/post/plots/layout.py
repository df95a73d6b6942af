"""Where maps and their colour bars stand in a figure."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from ipm_cli.base.arrays import Floats
from ipm_cli.post.plots.regions import Window
from ipm_cli.post.plots.style import NARROW, Look, wrapped
from ipm_cli.post.plots.views import View

_CHANCES = (0, 0.01, 0.1, 0.25, 0.5, 1)  # the ticks of a stretched bar
_THINNEST = 50  # length over width; a thinner map would show nothing but its outline
_AREA, _LONGEST = 11.0, np.array([9.0, 6.0])  # of a map, in inches
_ON_A_PAGE = np.array([7.4, 5.0])  # the most in a report, where maps fill the width
_NARROWEST = 1.3  # the room for a title
_MARGINS = np.array([0.35, 0.45])  # around each map
_BAR, _BAR_ROOM = 0.14, 0.95  # a colour bar's thickness, without and with its words
_FOOT = 0.15  # Matplotlib lets the label of a bar below a map hang over the edge by less


def _columns(counts: Sequence[int], tile: Floats, usual: int) -> int:
    """Those that make the figure most like a page, and keep each group's maps in a rectangle.

    A result has `usual` maps in a group.
    """
    total, ends = sum(counts), [0, *accumulate(counts)]

    def fits(columns: int) -> bool:
        return len(counts) == 1 or all(
            start // columns == (stop - 1) // columns or start % columns == stop % columns == 0
            for start, stop in pairwise(ends)
        )

    def cost(columns: int) -> float:
        rows = math.ceil(total / columns)
        width, height = tile * (columns, rows)
        mixed = bool(usual % columns and columns % usual and usual < total)  # results share rows
        return abs(math.log(width / height / 1.6)) + 2 * (rows * columns / total - 1) + mixed

    return min(filter(fits, range(1, total + 1)), key=cost)


class MapLayout:
    """A figure with groups of empty maps, all of one part of the plane, in its proportions."""

    def __init__(self, views: Sequence[View], counts: Sequence[int]) -> None:
        self._words = views[0].words
        shown = np.array(
            [(v.region if isinstance(v.region, Window) else v.grid).extent for v in views]
        )
        self._limits = np.c_[shown[:, ::2].min(axis=0), shown[:, 1::2].max(axis=0)]
        lengths = np.ptp(self._limits, axis=1)
        shape = np.maximum(lengths, lengths.max() / _THINNEST)
        self._stretch = shape / lengths
        scale = min(math.sqrt(_AREA / shape.prod()), *(_LONGEST / shape))
        self._size = shape * (min(_ON_A_PAGE / shape) if NARROW.get() else scale)
        self._below = bool(self._size[1] < 1.8)  # an upright bar would be too short for its label
        tile = np.maximum(self._size, (_NARROWEST, 0)) + _MARGINS
        total, usual = sum(counts), max(1, counts[0] // len(views))
        side_by_side = 1 + int(total == 2 and tile[0] < 0.6 * _ON_A_PAGE[0])
        self._columns = columns = side_by_side if NARROW.get() else _columns(counts, tile, usual)
        rows = math.ceil(total / columns)
        width, height = tile * (columns, rows) + 0.9
        width += 0.085 * max(0, np.log10(np.abs(self._limits[1]).max() + 1) - 3)  # for northings
        if self._below:
            height += _BAR_ROOM * min(len(counts), rows)
        else:
            width += _BAR_ROOM * math.ceil(columns / max(counts))
        # Compressing would push thin maps onto their neighbours' bars and titles.
        thin = self._below or self._size[0] < _NARROWEST
        foot = _FOOT / height * self._below
        self._engine = ConstrainedLayoutEngine(rect=(0, foot, 1, 1 - foot), compress=not thin)
        self.figure = Figure((max(width, 5.5), height), layout=self._engine)
        self._maps = [self.figure.add_subplot(rows, columns, k + 1) for k in range(total)]
        self.groups = [self._maps[a:b] for a, b in pairwise([0, *accumulate(counts)])]

    def settle(self) -> Figure:
        """Tall maps grow with each pass of the layout, and the two of a drawing leave no room."""
        for _ in range(2 if self._size[1] > self._size[0] else 0):
            self._engine.execute(self.figure)
        return self.figure

    @property
    def note(self) -> str:
        """That the axes are not equal, if so."""
        axis = int(self._stretch.argmax())
        factor = self._stretch[axis]
        return f"{'xy'[axis]} is stretched {factor:.3g} times" if factor > 1.005 else ""

    def frame(self, axes: Axes, titles: Sequence[str]) -> None:
        """Give a map its limits and words. Only the outer maps have numbers on their axes."""
        axes.set(xlim=self._limits[0], ylim=self._limits[1])
        axes.set_aspect(self._stretch[1] / self._stretch[0])
        letters = max(16, int(12 * self._size[0]))
        axes.set_title("\n".join(wrapped(title, letters) for title in titles if title))
        axes.spines[:].set(visible=True, linewidth=0.6, color="0.4")
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
        digits = np.log10(np.abs(self._limits[0]).max() / min(1, np.ptp(self._limits[0])) + 1)
        rooms = 0.22 + 0.085 * max(3, digits), 0.4  # inches between ticks
        for axis, inches, room in zip((axes.xaxis, axes.yaxis), self._size, rooms, strict=True):
            bins, count = min(8, max(1, int(inches / room))), 1 + (inches > 0.75 * room)
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=count))
        place = self._maps.index(axes)
        left = place % self._columns == 0
        # Above a bar, a map without numbers would seem to have the bar's.
        block = next(g for g in self.groups if axes in g) if self._below else self._maps
        bottom = block.index(axes) + self._columns >= len(block)
        axes.tick_params(labelleft=left, labelbottom=bottom, labelsize=9)
        axes.set(xlabel=wrapped(self._words.x, letters) * bottom)
        axes.set(ylabel=wrapped(self._words.y or "y", max(12, int(12 * self._size[1]))) * left)

    def add_bar(self, maps: list[Axes], colours: ScalarMappable, label: str, beyond: str) -> None:
        """One colour bar for a group of maps."""
        tiles = np.array([min(len(maps), self._columns), math.ceil(len(maps) / self._columns)])
        width, height = tiles * self._size
        along, across = (width, height) if self._below else (height, width)
        length = min(along, 4.5)
        style: Look = {"shrink": length / along, "aspect": length / _BAR, "extend": beyond}
        style |= {"pad": 0.1 / max(across, 2), "fraction": 1.0}
        bar = self.figure.colorbar(
            colours, ax=maps, location="bottom" if self._below else "right", **style
        )
        bar.ax.ticklabel_format(axis="x" if self._below else "y", useOffset=False)
        if self._below:  # the long numbers of a nearly uniform field would touch
            low, high = bar.ax.get_xlim()
            digits = np.log10(1 + abs(high) / (high - low or 1))
            bar.locator = MaxNLocator(
                max(1, int(length / (0.55 + 0.09 * digits))), steps=[1, 2, 5, 10]
            )
        if isinstance(colours.norm, PowerNorm):
            bar.set_ticks(_CHANCES, labels=[f"{chance:g}" for chance in _CHANCES])
        bar.set_label(wrapped(label, int(14 * length)))
        bar.ax.tick_params(labelsize=9)
        bar.outline.set(linewidth=0.6)
        if self._below:  # one pass leaves the bar on the map's words
            self._engine.execute(self.figure)
