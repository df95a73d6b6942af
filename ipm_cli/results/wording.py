"""A measure's figures in words, for the terminal and the report. This loads no solver."""

import math
from typing import Any


def figure(value: float | None) -> str:
    """To five digits. Only a time that never comes is infinite, or null in JSON."""
    return "never" if value is None or value == math.inf else f"{value:.5g}"


def measure_lines(record: dict[str, Any]) -> list[str]:
    """Of an entry of `measures` in a run's summary."""
    probability, lines = record.get("probability", 1), []
    if probability == 0:
        return ["never, at any node"]
    lines.append(f"mean {figure(record['mean'])}, std {record['std']:.3g}")
    if probability < 1:
        lines = [f"comes with probability {probability:.3g}", f"if so, {lines[0]}"]
    for key, entries, form in (
        ("levels", "quantiles", lambda level, v: f"{100 * level:.6g} %: {figure(v)}"),
        ("thresholds", "exceedance", lambda c, p: f"P(> {c:g}) = {p:.3g}"),
        ("variables", "sobol_total", lambda name, s: f"{name} {s:.2f}"),
    ):
        if entries in record:
            text = ", ".join(map(form, record[key], record[entries]))
            lines.append("total Sobol: " * (key == "variables") + text)
    return lines
