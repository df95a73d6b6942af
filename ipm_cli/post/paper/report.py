"""The findings as Markdown."""

from collections.abc import Mapping, Sequence

from ipm_cli.post.paper.findings import MUCH, NONE, SMALL, Claim, Findings
from ipm_cli.post.paper.measures import DEFINITIONS
from ipm_cli.studies.records import Sheet, markdown, shown

_OPENING = (
    "# Reproduction of the paper\n\n"
    "J. Kusch, G. W. Alldredge and M. Frank, *Maximum-principle-satisfying second-order "
    "Intrusive Polynomial Moment scheme*. `ipm reproduce` measured every number below. "
    "A claim holds if all its criteria are met. The runs are in `results/`."
)
_WORDS = (
    "The paper judges its figures in words, so the criteria are this tool's reading of them. "
    f'"Much" is a factor of {MUCH} or more, and "about" is within that factor. An oscillation '
    f"counts as none up to {NONE:g}, as little up to {SMALL:g}, and as heavy beyond that."
)


def tally(claims: Sequence[Claim]) -> str:
    """How many claims hold."""
    return f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold"


def _differences(claims: Sequence[Claim]) -> str:
    lines = [
        f"- {claim.statement} (Section {claim.section}). Measured {check.quantity}: "
        f"{shown(check.value)}, where the claim needs {check.criterion}."
        for claim in claims
        if not (check := claim.deciding).passed
    ]
    return f"**{tally(claims)}.**" + (" These do not:\n\n" + "\n".join(lines) if lines else "")


def _claim_sheet(claims: Sequence[Claim]) -> Sheet:
    rows = []
    for claim in claims:
        lead = [claim.section, claim.statement, claim.verdict]
        for check in claim.checks:
            met = "yes" if check.passed else "no"
            rows.append([*lead, check.quantity, check.value, check.criterion, met])
            lead = [""] * len(lead)
    return Sheet(["section", "claim", "verdict", "quantity", "measured", "criterion", "met"], rows)


def report(found: Mapping[str, Findings]) -> str:
    """The report on the experiments, which are given by title."""
    blocks = [_OPENING, _differences([c for findings in found.values() for c in findings.claims])]
    for title, findings in found.items():
        blocks += [f"## {title}", markdown(_claim_sheet(findings.claims))]
        for caption, sheet in findings.tables.items():
            blocks += [f"{caption}:", markdown(sheet)]
        blocks += findings.notes
        for path, caption in findings.pictures:
            blocks += [f"![{caption}]({path.name})", caption]
    terms = "\n".join(f"- **{term}**: {meaning}." for term, meaning in DEFINITIONS.items())
    blocks += ["## Criteria", _WORDS, terms]
    return "\n\n".join(block.rstrip() for block in blocks) + "\n"
