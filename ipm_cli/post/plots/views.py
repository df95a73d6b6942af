"""A result at one time, and the values of it and of the exact solution that figures show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.errors import blaming, refuse
from ipm_cli.base.text import interval
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.config.validation.settings import Labels
from ipm_cli.grids.line import Grid
from ipm_cli.post.plots.naming import place_label, result_labels
from ipm_cli.post.plots.regions import Cut, Window, extent_label, is_map
from ipm_cli.probability.variables import Variables
from ipm_cli.results.file_format import units_in
from ipm_cli.results.statistics import Statistics
from ipm_cli.results.stored import Snapshots, chosen_snapshot, snapshot_label
from ipm_cli.studies.exact.errors import may_be_compared
from ipm_cli.studies.exact.solution import exact_averages, values_per_point
from ipm_cli.studies.quantities import chosen_quantity

_PHYSICS = (
    "equation.",
    "random",
    "field.",
    "correlation.",
    "inflow.",
    "initial_condition.",
    "domain.",
    "data.",
)
_GROUND = (
    "equation.bed",
    "random",
    "field.",
    "correlation.",
    "domain.x_",
    "domain.y_",
    "domain.mesh",
    "data.",
)
_CHARACTERISTICS = 1024  # about as many as an exact solution follows for each ξ
_DISCRETISATION = ("equation.numerical_flux", "domain.cells")

Place = tuple[float, ...]  # x, or x and y


def along(grid: Grid, values: Floats) -> tuple[Floats, Floats]:
    """The points of a line through cell values. A lone cell is drawn from edge to edge."""
    if grid.cells == 1:
        return grid.edges(), np.repeat(values, 2, axis=0)
    return grid.centres, values


@dataclass(frozen=True)
class View:
    """One snapshot of a result, under the label that it has in a legend.

    In the plane, a `region` narrows it: its fields then have rows for those cells only.
    """

    result: Snapshots
    label: str
    snapshot: int = -1
    region: Cut | Window | None = None
    remark: str = ""  # a line for the caption
    embedded: bool = False  # in a report, which has the title and the errors already

    is_over_time = False  # whether its profiles are

    @property
    def time(self) -> float:
        """The time of the snapshot."""
        return float(self.result.times[self.snapshot])

    @property
    def when(self) -> str:
        """The time in the user's words, or how far a steady run has come."""
        return snapshot_label(self.result, self.snapshot, self.words.t)

    @property
    def failure(self) -> dict[str, Any] | None:
        """What has stopped the run, if a cell has."""
        return self.result.summary.get("failure")

    @property
    def grid(self) -> Any:
        """A `Grid` or a `Plane`."""
        return self.result.model.grid

    @property
    def mapped(self) -> bool:
        """Whether its fields are maps, and not profiles."""
        return is_map(self.grid, self.region)

    @property
    def cells(self) -> Ints:
        """Those that are shown."""
        return self.region.cells if self.region else np.arange(self.grid.cells)

    @property
    def span(self) -> tuple[float, float]:
        """The ends of a profile."""
        return self.region.span if isinstance(self.region, Cut) else self.grid.extent

    @property
    def time_label(self) -> str:
        """That of an axis of time."""
        start = self.result.config.time.date_at(0)
        return f"time, from {start}" if start else self.words.t

    @property
    def abscissa(self) -> str:
        """The name and unit of the position along a profile."""
        if not isinstance(self.region, Cut):
            return self.words.x
        if axis := self.region.coordinate:
            return getattr(self.words, axis) or axis
        unit = units_in(self.words.x)
        return "distance along the cut" + f" ({unit})" * bool(unit)

    def along(self, values: Floats) -> tuple[Floats, Floats]:
        """The points of a profile through the values of the cells that are shown."""
        if isinstance(self.region, Cut):
            return self.region.along(values)
        return along(self.grid, values)

    @property
    def variables(self) -> Variables:
        """The random variables."""
        return self.result.model.variables

    @property
    def words(self) -> Labels:
        """The user's names for the axes."""
        return self.result.config.labels

    @property
    def quantity(self) -> Quantity:
        """What is shown."""
        return self.result.quantity

    @property
    def subject(self) -> str:
        """The name and unit of the quantity."""
        return self.quantity.label

    @property
    def names(self) -> list[str]:
        """Those of the stored fields."""
        return self.result.names

    @property
    def reads(self) -> str:
        """The quantity of the equation whose values the cells show, if there is one."""
        return self.quantity.name

    @property
    def meaning(self) -> str:
        """A measure's, in words."""
        return ""

    @property
    def arrives(self) -> bool:
        """Whether it is a time of arrival, which is infinite if that never comes."""
        return "probability" in self.names

    @property
    def seen(self) -> tuple[float, float]:
        """The range of the values."""
        return self.result.header.bounds

    @property
    def comparable(self) -> bool:
        """Whether to look for an exact solution."""
        return not self.embedded and may_be_compared(self.result)

    @property
    def bounds(self) -> tuple[float, ...]:
        """u₋ and u₊, or nothing where no bounds are fixed."""
        return self.result.header.bounds if self.result.model.is_paper_case else ()

    def field(self, name: str) -> Floats:
        """A stored field."""
        return self._shown(self.result.field(name, self.snapshot))

    def _shown(self, values: Floats) -> Floats:
        return values[self.cells] if self.region else values

    def states(self) -> Floats:
        """As the result's ansatz takes them."""
        return self.field(self.result.ansatz.field)

    def centre_of(self, cell: int) -> Place:
        """x, or x and y."""
        return tuple(np.atleast_1d(self.grid.centres[cell]).tolist())

    def cell_at(self, *place: float) -> int:
        """The cell that holds x, or (x, y). On a line, an edge belongs to the cell on its right."""
        grid, x = self.grid, place[0]
        if len(place) == 2:
            if not np.isfinite(place).all() or (cell := grid.cell_at(*place)) is None:
                problem = f"this is in no cell of the domain, {extent_label(grid)}"
                with blaming(self.result.path):
                    raise refuse("--x, --y", place_label(place), problem, "Give a point inside it.")
            return cell
        if (cell := grid.cell_at(x)) is None:
            problem = f"the domain is {interval(grid.x_min, grid.x_max)}"
            with blaming(self.result.path):
                raise refuse("--x", x, problem, "Give a position inside it.")
        return cell

    def values(self, points: Floats, cells: slice | int = slice(None)) -> Floats:
        """u at the points: one row per cell, or a flat array for one cell."""
        states = self.states()[cells]
        values = self.result.ansatz.at(points)(np.atleast_2d(states))
        return values[0] if states.ndim == 1 else values

    def _statistics(self, levels: Sequence[float] = ()) -> Statistics:
        return Statistics(self.result.ansatz, self.variables.laws, self.result.header.rule, levels)

    def spread_out(self, cell: int) -> tuple[Floats, Floats]:
        """Many values of u in one cell, and their weights."""
        values, weights = self._statistics().spread_out(self.states()[cell, None])
        return values[0], weights

    def continued(self, cell: int) -> Floats:
        """The values of `spread_out`, before they are held within those of the nodes."""
        return self._statistics().continued(self.states()[cell, None])[0]

    def quantiles(self, levels: Sequence[float], cells: np.ndarray) -> Floats:
        """Computed afresh, for the cells that are marked."""
        return self._statistics(levels)(self.states()[cells])["quantiles"]

    def exact(
        self, points: Floats, cells: slice | int = slice(None), grid: Grid | None = None
    ) -> Floats | None:
        """The exact cell averages in the shape of `values`, if a formula applies."""
        model, pieces = self.result.model, []
        if not self.comparable:
            return None
        corners = values_per_point(model, points)
        for part in chunks(len(points), (grid or self.grid).cells + corners + _CHARACTERISTICS):
            piece = exact_averages(model, self.time, points[part], grid, self.result.quantity.name)
            if piece is None:
                return None
            pieces.append(piece[cells].copy())  # a view would keep every cell in memory
        return np.concatenate(pieces, axis=-1)

    def same_problem(self, other: "View") -> bool:
        """Whether the two have the same exact solution."""
        return self._agrees(other, _PHYSICS) and self.time == other.time

    def same_bed(self, other: "View") -> bool:
        """Whether the two have the same ground."""
        return self._agrees(other, _GROUND)

    def _agrees(self, other: "View", tables: tuple[str, ...]) -> bool:
        keys = (key for key, _, _ in self.result.config.differences(other.result.config))
        return not any(key.startswith(tables) and key not in _DISCRETISATION for key in keys)


AnyView = TypeVar("AnyView", bound=View)


def check_same_dimensions(first: Snapshots, other: Snapshots) -> None:
    """Refuse to overlay a line and a plane."""
    if first.model.grid.axes != other.model.grid.axes:
        problem = f"one of this and {first.path} is on a line, and the other in the plane"
        raise refuse("RESULT", str(other.path), problem, "Plot them apart.")


def _one_quantity(paths: Sequence[Path], typed: str | None) -> list[Snapshots]:
    """The same quantity of every result, by default the first one's first."""
    results: list[Snapshots] = []
    for first in map(Snapshots, paths):
        if results:
            check_same_dimensions(results[0], first)
        with blaming(first.path):
            name = chosen_quantity(typed, first.quantities, first.config.offered)
        if results and (name := results[0].quantity.name) not in first.quantities:
            problem = f"this holds {', '.join(first.quantities)}, and {paths[0]} shows {name}"
            remedy = "Plot them apart, or give a --quantity that both hold."
            raise refuse("RESULT", str(first.path), problem, remedy)
        results.append(first if name == first.quantities[0] else first.of(name))
    return results


def open_views(
    paths: Sequence[Path], time: float | None = None, quantity: str | None = None
) -> list[View]:
    """Each result at a time, by default its last, labelled by what sets it apart."""
    results = _one_quantity(paths, quantity)
    return labelled([View(result, "", chosen_snapshot(result, time)) for result in results])


def labelled(views: list[AnyView]) -> list[AnyView]:
    """Each by the settings that set it apart, and by its time if the times differ."""
    results = [view.result for view in views]
    labels = result_labels([r.config for r in results], [r.path for r in results])
    views = [replace(view, label=label) for view, label in zip(views, labels, strict=True)]
    if simultaneous(views) or not views[0].when:
        return views
    return [replace(view, label=f"{view.label} ({view.when})") for view in views]


def simultaneous(views: Sequence[View]) -> bool:
    """Whether all show one time. Steady states do, however many steps each took."""
    return len({v.when if v.result.config.time.steady else v.time for v in views}) == 1
