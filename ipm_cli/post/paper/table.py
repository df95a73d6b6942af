"""Table 1: how soon Algorithm 1 loses realizability (Sections 3 and 4.3)."""

import itertools

import numpy as np

from ipm_cli.post.paper.findings import Check, Claim, Findings
from ipm_cli.post.paper.lab import Lab
from ipm_cli.solver.outcome import Outcome
from ipm_cli.studies.records import Sheet

# The steps until the crash as the paper prints them, by Δu and τ; None is a run that finished.
TAUS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
PUBLISHED = {
    1e-1: (None, None, None, None, None),
    1e-3: (3, 3, 12, None, None),
    1e-5: (None, 9, 6, 8, 19),
}

_WHY = (
    "The steps need not match. One step of Algorithm 1 leaves the moments within τ of the "
    "realizable set, so whether and when they leave it depends on where inside the tolerance "
    "the optimizer stops, which the paper does not fix. Here a run ends as soon as a Newton "
    "iterate proves that the dual problem is unbounded, and a linear program confirms it."
)


def _cases(lab: Lab, strategy: str) -> list[Outcome]:
    return [
        lab.attempt(
            "table1",
            f"{strategy}, Δu = {delta_u:g}, τ = {tau:g}",
            {"scheme.realizability": strategy, "entropy.delta_u": delta_u, "optimizer.tau": tau},
        )
        for delta_u, tau in itertools.product(PUBLISHED, TAUS)
    ]


def _sheet(measured: list[int | None], published: list[int | None]) -> Sheet:
    entries = iter(
        f"{'✓' if own is None else own} ({'✓' if theirs is None else theirs})"
        for own, theirs in zip(measured, published, strict=True)
    )
    rows = [[f"{delta_u:.0e}", *itertools.islice(entries, len(TAUS))] for delta_u in PUBLISHED]
    return Sheet(["Δu ╲ τ", *(f"{tau:.0e}" for tau in TAUS)], rows)


def table1(lab: Lab) -> Findings:
    """The 15 cases without a strategy, and again with recomputed moments."""
    naive, repaired = _cases(lab, "none"), _cases(lab, "recompute_moments")
    measured = [outcome.failure.step if outcome.failure else None for outcome in naive]
    published = [step for row in PUBLISHED.values() for step in row]
    crashed = np.reshape([step is not None for step in measured], (len(PUBLISHED), len(TAUS)))
    by_margin, by_tau = crashed.sum(axis=1).tolist(), crashed.sum(axis=0).tolist()
    proven = sum(outcome.status == "realizability_lost" for outcome in naive)
    pairs = list(zip(measured, published, strict=True))
    alike = sum((own is None) == (theirs is None) for own, theirs in pairs)
    finished = sum(outcome.status == "ok" for outcome in repaired)
    claims = [
        Claim(
            "3",
            "Algorithm 1 can lose realizability",
            [
                Check("crashes", sum(by_margin), ">", 0),
                Check("crashes proven not realizable", proven, "=", sum(by_margin), "all"),
            ],
        ),
        Claim(
            "3",
            "Tighter bounds make a crash more likely",
            [Check("crashes at the least Δu", by_margin[-1], ">", by_margin[0], "greatest Δu")],
        ),
        Claim(
            "3",
            "A tighter tolerance makes a crash less likely",
            [Check("crashes at the least τ", by_tau[-1], "<", by_tau[0], "greatest τ")],
        ),
        Claim(
            "3",
            "The cases end as printed in Table 1",
            [
                Check("cases that crash or finish as printed", alike, "=", len(pairs), "all"),
                Check("entries as printed", sum(a == b for a, b in pairs), "=", len(pairs), "all"),
            ],
        ),
        Claim(
            "4.3",
            "Recomputed moments stay realizable at any τ",
            [Check("cases that finish", finished, "=", len(repaired), "all")],
        ),
    ]
    title = "The step of the crash or ✓ for a finished run, with Table 1 in parentheses"
    return Findings(claims, tables={title: _sheet(measured, published)}, notes=[_WHY])
