"""How each entropy reconstructs a shock from its moments, with no time step (Section 6)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.post.paper.findings import MUCH, NONE, Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab, Run
from ipm_cli.post.paper.measures import errors_at, oscillation
from ipm_cli.post.plots.style import EXACT, finish, look, new_figure

# The paper gives no states for these figures, so they are those of its Burgers case.
_LOW, _MIDDLE, _HIGH = 3.0, 7.5, 12.0
_X = 0.0  # any place in the one cell


def _shock(
    lab: Lab, label: str, kind: str, delta_u: float, k: int | None = None, start: float = _MIDDLE
) -> Run:
    """The ansatz of degree 10 for a jump at ξ = 0 from `start` to the greatest state."""
    overrides = {
        "initial_condition": {"kind": "expression", "u": f"where(xi < 0, {start}, {_HIGH})"},
        "entropy": {"kind": kind, "lower": _LOW - delta_u, "upper": _HIGH + delta_u},
        "entropy.k": k,
        "moments.degree": 10,
        "domain.cells": 1,
    }
    return lab.solve("burgers_ic1", label, overrides, snapshot=0)


def _density(run: Run, u: Floats) -> Floats:
    """s(u), scaled to 1 at the greatest state. No factor on s changes the ansatz."""
    entropy = run.outcome.problem.entropy
    assert entropy, "these runs use barrier entropies"
    return entropy.density(u) / entropy.density(np.array(_HIGH))


def _figure(runs: Sequence[Run], title: str, densities: bool = True) -> Figure:
    figure, panels = new_figure(1 + densities)
    first = runs[0].view
    nodes = first.result.header.rule.points
    u, xi = np.linspace(_LOW, _HIGH, 401), np.linspace(nodes.min(), nodes.max(), 2000)[:, None]
    for index, run in enumerate(runs):
        panels[-1].plot(xi, run.view.values(xi, 0), label=run.view.label, **look(index))
        if densities:
            panels[0].plot(u, _density(run, u), **look(index))
    panels[0].set(xlabel="u", ylabel=f"s(u), scaled to 1 at u = {_HIGH:g}", xmargin=0.02)
    panels[-1].plot(xi, np.where(xi < 0, _MIDDLE, _HIGH), label="exact", **EXACT)
    panels[-1].set(xlabel="ξ", ylabel="u", xlim=(-1, 1))
    return finish(figure, [title])


def _two_entropies(lab: Lab) -> Findings:
    kinds = {"bounded barrier": "bounded_barrier", "log barrier": "log_barrier"}
    bounded, log = runs = [_shock(lab, label, kind, 0.1) for label, kind in kinds.items()]
    whole = [_shock(lab, f"whole, {label}", kind, 0.1, start=_LOW) for label, kind in kinds.items()]
    halfway = np.array((_MIDDLE + _HIGH) / 2)
    heights = [float(_density(run, halfway)) for run in runs]
    bounded_error, log_error = errors_at(runs, _X)
    claims = [
        Claim(
            "6",
            "The log barrier is flatter around the midpoint",
            [Check(f"its scaled s({halfway:g})", heights[1], "<", heights[0], "bounded barrier")],
        ),
        Claim(
            "6",
            "At Δu = 0.1 the bounded barrier fits a shock much better",
            [Check("log barrier's error over its own", log_error / bounded_error, "≥", MUCH)],
        ),
        Claim(
            "6",
            "At Δu = 0.1 only the log barrier oscillates",
            [
                Check("oscillation, bounded barrier", oscillation(bounded, _X), "≤", NONE),
                Check("oscillation, log barrier", oscillation(log, _X), ">", NONE),
            ],
        ),
    ]
    note = (
        "The paper does not say which shock its Figures 2 and 3 show. It discusses oscillations "
        f"around the midpoint, so the shock here runs from {_MIDDLE:g} to {_HIGH:g}, as in its "
        f"Figure 4. The choice matters: from {_LOW:g} to {_HIGH:g} the error is "
        "{:.3g} with the bounded barrier and {:.3g} with the log barrier, against "
        "{:.3g} and {:.3g} here."
    ).format(*errors_at(whole, _X), bounded_error, log_error)
    caption = "The two entropies, and the shock that each reconstructs."
    picture = lab.picture("2", _figure(runs, "Δu = 0.1, degree 10"), caption)
    return Findings(claims, [picture], notes=[note])


def _rising(name: str, runs: Sequence[Run]) -> list[Check]:
    """Each run oscillates more than the one before it."""
    sizes = [oscillation(run, _X) for run in runs]
    return [
        Check(f"{name}, {runs[i].view.label}", sizes[i], ">", sizes[i - 1], runs[i - 1].view.label)
        for i in range(1, len(runs))
    ]


def entropies(lab: Lab) -> Findings:
    """The two entropies, the family sₖ, and the log barrier for several Δu."""
    first = _two_entropies(lab)
    powers = [_shock(lab, f"k = {k}", "bounded_barrier_power", 0.1, k) for k in (1, 2, 3)]
    logs = [_shock(lab, f"log barrier, Δu = {d:g}", "log_barrier", d) for d in (0.5, 0.1, 0.001)]
    tight = _shock(lab, "bounded barrier, Δu = 0", "bounded_barrier", 0.0)
    tight_error, *log_errors = errors_at([tight, *logs], _X)
    claims = [
        Claim("6", "The flatter sₖ is, the more it oscillates", _rising("oscillation", powers)),
        Claim("6", "The log barrier oscillates more as Δu falls", _rising("oscillation", logs)),
        Claim(
            "6",
            "The bounded barrier at Δu = 0 fits the shock best",
            [Check("its error", tight_error, "<", min(log_errors), "best log barrier")],
        ),
    ]
    pictures = [
        lab.picture(
            "3", _figure(powers, "Δu = 0.1, degree 10"), "The family sₖ and its reconstructions."
        ),
        lab.picture(
            "4",
            _figure([tight, *logs], "degree 10", densities=False),
            "A shock from the midpoint to the greatest state, for several Δu.",
        ),
    ]
    return Findings(first.claims + claims, first.pictures + pictures, notes=first.notes)
