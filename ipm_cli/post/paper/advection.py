"""The experiments on the advection equation (Sections 7.3 and 7.4)."""

from typing import Any

import numpy as np

from ipm_cli.post.paper.findings import MUCH, Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab, Run
from ipm_cli.post.paper.measures import errors, errors_at
from ipm_cli.post.plots import convergence as figures
from ipm_cli.post.plots.profiles import mean_and_std, over_x
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.sections import over_xi
from ipm_cli.studies.convergence import level_sheet

_CELLS = (40, 80, 160, 320, 640)
_SHARE_OF_ORDER = 0.9  # that an observed order must reach
_FRONT = 2.6
_GAMMAS = {"1.5": 1.5, "1.1": 1.1, "1 + 1e-7": 1 + 1e-7}
_PUBLISHED_DISTANCE = 1e-3


def _logs(record: dict[str, Any], key: str) -> list[float]:
    return [np.log(level[key]) for level in record["levels"]]


def convergence(lab: Lab) -> Findings:
    """Errors and times of both orders on a sine wave."""
    records = {
        # At cfl = 1 the first-order scheme would shift the data exactly.
        "first order": lab.study("sine", "order 1", {"scheme.order": 1, "time.cfl": 0.5}, _CELLS),
        "second order": lab.study("sine", "order 2", {}, _CELLS),
    }
    claims = [
        Claim(
            "7.3",
            f"The mean converges at {label}",
            [
                Check(
                    "order fitted to all grids",
                    -np.polyfit(_logs(record, "cells"), _logs(record, "mean_l1"), 1)[0],
                    "≥",
                    _SHARE_OF_ORDER * order,
                )
            ],
        )
        for order, (label, record) in enumerate(records.items(), start=1)
    ]
    first, second = records.values()
    goal = first["levels"][-1]
    needed = np.interp(
        np.log(goal["mean_l1"]),
        _logs(second, "mean_l1")[::-1],
        _logs(second, "solver_seconds")[::-1],
    )
    quantity = f"its time to an error of {goal['mean_l1']:.2g}, over the first order's"
    ratio = float(np.exp(needed)) / goal["solver_seconds"]
    claims.append(Claim("7.3", "Second order saves time", [Check(quantity, ratio, "<", 1)]))
    pictures = [
        lab.picture("9a", figures.convergence(records), "Errors under refinement."),
        lab.picture("9b", figures.work_precision(records), "Errors against solver time."),
    ]
    tables = {label.capitalize(): level_sheet(record) for label, record in records.items()}
    note = (
        "Between the two finest grids the second-order scheme shows order "
        f"{second['levels'][-1]['order']:.2f}. The runs are very short, so a busy machine can "
        "change the verdict on time."
    )
    return Findings(claims, pictures, tables, [note])


def _smearing(run: Run) -> list[float]:
    """The L1 error over x at the slowest and at the fastest velocity."""
    view, ends = run.view, np.array([[-1.0], [1.0]])
    return (np.abs(view.values(ends) - view.exact(ends)).sum(axis=0) * view.grid.dx).tolist()


def strategies(lab: Lab) -> Findings:
    """Recomputed moments at both orders, and the modified CFL condition."""
    example = "uncertain_advection"
    first = lab.solve(example, "first order", {})
    second = lab.solve(example, "second order", {"scheme.order": 2})
    modified = [
        lab.solve(
            example,
            f"first order, γ = {text}",
            {
                "scheme.realizability": "modified_cfl",
                "scheme.gamma": gamma,
                "entropy.delta_u": 1e-7,
            },
        )
        for text, gamma in _GAMMAS.items()
    ]
    first_error, second_error, loose_error = errors_at([first, second, modified[0]], _FRONT)
    nodes = first.view.result.header.rule.points
    distance = np.abs(modified[-1].view.values(nodes) - first.view.values(nodes)).max()
    coarse, sharp = errors(first), errors(second)
    (slow, fast), (slow_second, _) = _smearing(first), _smearing(second)
    at = f"error at x = {_FRONT}"
    claims = [
        Claim(
            "7.4",
            "γ = 1.5 smears the solution much more",
            [
                Check(
                    f"{at}, over that with recomputed moments", loose_error / first_error, "≥", MUCH
                )
            ],
        ),
        Claim(
            "7.4",
            "γ = 1 + 1e-7 runs, and is within about 1e-3 of recomputed moments",
            [
                Check(
                    "greatest distance at any node of any cell",
                    distance,
                    "<",
                    2 * _PUBLISHED_DISTANCE,
                    "twice the published figure",
                )
            ],
        ),
        Claim(
            "7.4",
            "Second order is much more accurate",
            [Check(f"{at}, first order over second", first_error / second_error, "≥", MUCH)],
        ),
        Claim(
            "7.4",
            "Second order improves the mean, and the deviation much",
            [
                Check("its error of the mean", sharp.mean_l1, "<", coarse.mean_l1, "first order"),
                Check(
                    "error of the deviation, first over second",
                    coarse.std_l1 / sharp.std_l1,
                    "≥",
                    MUCH,
                ),
            ],
        ),
        Claim(
            "7.4",
            "The slowest front smears much more, but less at second order",
            [
                Check("L1 error at ξ = −1 over that at ξ = 1", slow / fast, "≥", MUCH),
                Check("L1 error at ξ = −1, second order", slow_second, "<", slow, "first order"),
            ],
        ),
    ]
    orders = [first.view, second.view]
    pictures = [
        lab.picture(
            "10",
            over_xi(orders + [run.view for run in modified], Request(_FRONT)),
            "Recomputed moments at both orders, and the modified CFL condition for three γ.",
        ),
        lab.picture("11", mean_and_std(orders, Request()), "Mean and standard deviation."),
        lab.picture("12", over_x(orders, Request(xi=(-1, 0, 1))), "Both orders at three ξ."),
    ]
    return Findings(claims, pictures)
