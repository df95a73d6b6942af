"""The kinds of figure as maps over x and y."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.post.plots import colours
from ipm_cli.post.plots.cells import Panel, map_panels
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.dry import dry_cells, dry_note
from ipm_cli.post.plots.naming import COMES, level_label, point_label, variable_label
from ipm_cli.post.plots.overlay import least_spread
from ipm_cli.post.plots.profiles import check_sobol, exceedance_labels, quantiles_of
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.views import View

Fields = list[tuple[str, Scale, Floats]]  # a title, a scale, and a value per cell that is shown


def wet_maps(views: Sequence[View], fields: Callable[[View], Fields], *blanks: str) -> Figure:
    """Maps of each result's fields, blank where it is dry, and for the reasons in `blanks`."""
    panels, any_dry = [], False
    for view in views:
        found, dry = fields(view), dry_cells(view)
        panels += [Panel(view, np.where(dry, np.nan, u), scale, title) for title, scale, u in found]
        any_dry |= bool(dry.any())
    reasons = [dry_note(views)] * any_dry + list(blanks)
    return map_panels(panels, [f"blank where {', or '.join(reasons)}"] * bool(reasons))


def chance(label: str) -> Scale:
    """For a probability."""
    return Scale(label, colours.SHARE, 0.0, 1.0, stretched=True)


def _own_scale(views: Sequence[View], label: str) -> Scale:
    """For values of the quantity itself."""
    name, least = views[0].reads, least_spread(views)
    if name == "depth":
        return Scale(label, colours.WATER, least=least)
    # The sign of a level only tells on which side of the datum it lies.
    return Scale(label, least=least, signed=name != "surface")


def moment_scales(views: Sequence[View]) -> dict[str, Scale]:
    """For the mean, the standard deviation and any probability of arrival, by field."""
    subject, least = views[0].subject, least_spread(views)
    scales = {
        "mean": _own_scale(views, f"mean of {subject}"),
        "std": Scale(f"standard deviation of {subject}", colours.SPREAD, low=0.0, least=least),
    }
    return scales | ({"probability": chance(COMES)} if views[0].arrives else {})


def field_maps(views: Sequence[View], scales: dict[str, Scale]) -> Figure:
    """The stored fields of these names."""
    return wet_maps(views, lambda view: [("", s, view.field(name)) for name, s in scales.items()])


def mean_and_std(views: Sequence[View], _: Request) -> Figure:
    """The mean and the standard deviation."""
    return field_maps(views, moment_scales(views))


def quantiles(views: Sequence[View], _: Request) -> Figure:
    """Each quantile."""
    scale = _own_scale(views, views[0].subject)

    def fields(view: View) -> Fields:
        levels, values = quantiles_of(view)
        each = zip(levels, values.T, strict=True)
        return [(f"{level_label(level)} quantile", scale, u) for level, u in each]

    return wet_maps(views, fields)


def exceedance(views: Sequence[View], _: Request) -> Figure:
    """P(u > c) for each stored threshold c."""
    scale = chance("probability")

    def fields(view: View) -> Fields:
        each = zip(exceedance_labels(view), view.field("exceedance").T, strict=True)
        return [(label, scale, values) for label, values in each]

    return wet_maps(views, fields)


def sobol(views: Sequence[View], _: Request) -> Figure:
    """The first-order and the total index of each variable."""

    def fields(view: View) -> Fields:
        check_sobol(view)
        of = f" of {view.quantity.name}" * (not view.quantity.alone)
        return [
            (variable_label(name), Scale(f"{order} Sobol index{of}", colours.SHARE, 0, 1), values)
            for order, field in (("first-order", "sobol_first"), ("total", "sobol_total"))
            for name, values in zip(view.variables.groups, view.field(field).T, strict=True)
        ]

    return wet_maps(views, fields, f"{views[0].subject} has no variance")


def at_xi(views: Sequence[View], request: Request) -> Figure:
    """u at fixed values of the random variables, blank where it is dry at those."""
    points, scale, panels = request.points(views), _own_scale(views, views[0].subject), []
    for view in views:
        for point, values in zip(points, view.values(points).T, strict=True):
            shown = np.where(dry_cells(view, point), np.nan, values)
            title = point_label(view.variables.names, view.variables.physical(point))
            panels.append(Panel(view, shown, scale, title))
    any_dry = any(np.isnan(panel.values).any() for panel in panels)
    return map_panels(panels, [f"blank where {dry_note(views, 'at that ξ')}"] * any_dry)
