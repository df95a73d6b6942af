"""Figures of `output.diagnostics`: the total entropy, and the dual problems."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.post.plots import colours
from ipm_cli.post.plots.cells import Panel, map_panels
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.dates import show_dates
from ipm_cli.post.plots.naming import subscript
from ipm_cli.post.plots.overlay import caption, span_domain
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import finish, log_scale, look, new_figure, wrapped
from ipm_cli.post.plots.views import View

_MOST_MODES = 8
_LABELS = {
    "newton_steps": "Newton steps in the last time step",
    "hessian_condition": "condition of the Hessian",
}

Fields = list[tuple[str, str, Floats]]  # what is shown, which of those it is, and a value per cell


def _lacking(view: View, kind: str) -> InputError:
    config, remedy = view.result.config, "Run it again with --set output.diagnostics=true."
    if config.scheme.sampled or not (config.scheme.has_moments or kind == "entropy"):
        remedy = "Use a result of IPM or Galerkin, with output.diagnostics = true."
    elif config.output.diagnostics:
        remedy = "The run has ended before its first step. `ipm info` tells why."
    fault = Fault("the result does not hold this", remedy, "--kind", kind)
    return InputError(fault, file=view.result.path)


def entropy(views: Sequence[View], _: Request) -> Figure:
    """The total entropy over time."""
    figure, (axes,) = new_figure()
    for index, view in enumerate(views):
        if (history := view.result.entropy_history()) is None:
            raise _lacking(view, "entropy")
        axes.plot(*history, label=view.label, **look(index))
    steady = views[0].result.config.time.steady
    axes.set(xlabel="step" if steady else views[0].time_label, ylabel="total entropy, ∫⟨s⟩ dx")
    show_dates(axes.xaxis, [view.result.config.time for view in views])
    axes.ticklabel_format(axis="y", useOffset=False)
    return finish(figure, caption(views, timed=False))


def _multipliers(view: View) -> Fields:
    if not (found := view.result.multipliers(view.snapshot)):
        raise _lacking(view, "multipliers")
    return [
        (
            "multipliers" + f" of {name}" * (name != "u"),
            f"λ{subscript(str(mode))}",
            column[view.cells],
        )
        for name, values in found.items()
        for mode, column in enumerate(values.T[:_MOST_MODES])
    ]


def _notes(views: Sequence[View]) -> list[str]:
    most = max(
        v.shape[1] for view in views for v in view.result.multipliers(view.snapshot).values()
    )
    notes = [f"the first {_MOST_MODES} of {most} modes"] * (most > _MOST_MODES)
    has_elements = any(axis.cuts for view in views for axis in view.result.header.rule.axes)
    return notes + ["modes are numbered element by element"] * has_elements


def multipliers(views: Sequence[View], _: Request) -> Figure:
    """A panel for each result and conserved quantity, with a curve for each mode."""
    fields = list(map(_multipliers, views))
    names = list(dict.fromkeys(name for own in fields for name, _, _ in own))
    figure, panels = new_figure(
        len(names) * len(views), len(views), 3.2 if not names[1:] else 2.1, sharex=True
    )
    for column, (view, own) in enumerate(zip(views, fields, strict=True)):
        for name, mode, values in own:
            axes = panels[names.index(name) * len(views) + column]
            axes.plot(*view.along(values), label=mode, **look(len(axes.lines)))
            axes.set_ylabel(wrapped(name, 26))
        panels[column].set_title(wrapped(view.label))
        panels[column - len(views)].set_xlabel(view.abscissa)
    span_domain(panels[0], views)
    return finish(figure, [*caption(views), *_notes(views)])


def multiplier_maps(views: Sequence[View], _: Request) -> Figure:
    """Those of the first conserved quantity, each on a scale of its own."""
    panels = []
    for view in views:
        own = _multipliers(view)
        shown = ((mode, values) for name, mode, values in own if name == own[0][0])
        panels += [Panel(view, values, Scale(mode, signed=True)) for mode, values in shown]
    return map_panels(panels, [own[0][0], *_notes(views)])


def _field(view: View, name: str) -> Floats:
    if name not in view.names:
        raise _lacking(view, name.replace("_", "-"))
    return view.field(name)


def profiles(name: str, views: Sequence[View], _: Request) -> Figure:
    """The Newton steps or the Hessian's condition over x."""
    figure, (axes,) = new_figure()
    for index, view in enumerate(views):
        axes.plot(
            *view.along(_field(view, name)), label=view.label, drawstyle="steps-mid", **look(index)
        )
    if name == "hessian_condition":
        log_scale(axes, "y", [1.0, *(np.nanmax(view.field(name), initial=1.0) for view in views)])
    else:
        axes.locator_params("y", integer=True)
    axes.set(xlabel=views[0].abscissa, ylabel=_LABELS[name])
    span_domain(axes, views)
    return finish(figure, caption(views))


def maps(name: str, views: Sequence[View], _: Request) -> Figure:
    """The same over x and y."""
    is_wide = name == "hessian_condition"
    scale = Scale("log₁₀ of the " * is_wide + _LABELS[name], colours.SPREAD, 0.0)
    fields = (np.log10(_field(view, name)) if is_wide else _field(view, name) for view in views)
    return map_panels(
        [Panel(view, field, scale) for view, field in zip(views, fields, strict=True)]
    )
