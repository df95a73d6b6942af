"""A result's figures in words, for the terminal and the report. This loads no solver."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from ipm_cli.base.text import resolved

SHAPES = {"number": "one number", "series": "a series", "field": "a value in every cell"}
_ENDINGS = {
    "realizability_lost": "FAILED, realizability lost",
    "optimizer_failed": "FAILED, optimizer gave up",
    "not_converged": "UNFINISHED, not converged",
}
_LONGEST_LIST = 8
_ROUND_OFF = 1e-9


def ending(status: str) -> str:
    """Of a run that did not finish."""
    return _ENDINGS.get(status, "UNFINISHED, checkpoint")


def setting(value: Any) -> str:
    """A value of the config, with only the ends of a long list."""
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_nested(item)}" for key, item in value.items())
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"[{_nested(value[0])}, …, {_nested(value[-1])}] ({len(value):,} values)"
    if isinstance(value, list):
        return f"[{', '.join(map(_nested, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _nested(value: Any) -> str:
    return f"{{{setting(value)}}}" if isinstance(value, dict) else setting(value)


def law_words(table: dict[str, Any]) -> str:
    """A table [random.NAME]."""
    parameters = {key: value for key, value in table.items() if key != "distribution"}
    return f"{table['distribution']}: {setting(parameters)}"


def range_title(name: str, ranges: dict[str, Any], steady: bool) -> str:
    """The only quantity of a scalar law needs no name."""
    return f"{'values' if list(ranges) == ['u'] else name} seen" + " while settling" * steady


def errors_words(errors: dict[str, float], quantity: str, reference: str = "exact") -> str:
    """Those against `output.reference`, which are of the first quantity."""
    text = "mean {mean_l1:.4g}, std {std_l1:.4g}, solution {solution_l1:.4g}".format(**errors)
    return (
        f"{quantity}: " * (quantity != "u")
        + text
        + f", against {reference}" * (reference != "exact")
    )


def fallback_words(share: float) -> str:
    """The share of closures that found no usable ansatz."""
    return f"{100 * share:.2g} % of the steps of uncertain cells"


def figure(value: float | None, spread: float = 0.0) -> str:
    """To five digits, or those that its spread needs.

    Only a time that never comes is infinite, or null in JSON.
    """
    return "never" if value is None or value == math.inf else resolved(value, spread, 5)


def rough(value: float) -> str:
    """To three digits, but with all of them before the point up to a million."""
    return f"{value:.0f}" if 999 <= abs(value) < 1e6 else f"{value:.3g}"


def with_error(value: float, error: float | None, spread: float = 0.0) -> str:
    """Such as "0.311 ± 0.025": two digits of the error, and the value to the same place."""
    if error is None or not math.isfinite(error) or value is None or not math.isfinite(value):
        return figure(value, spread)
    if error <= _ROUND_OFF * abs(value):
        return f"{value:.10g} ± {error:.1g}"
    place = math.floor(math.log10(float(f"{error:.2g}"))) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -4 <= power < 7:
        return " ± ".join(f"{round(n, -place) + 0.0:.{max(-place, 0)}f}" for n in (value, error))
    scaled = (
        f"{round(n / 10**power, power - place) + 0.0:.{power - place}f}" for n in (value, error)
    )
    return f"({' ± '.join(scaled)})e{power:+03}"


def sampling_error(record: dict[str, Any]) -> float:
    """How far the interval of a measure's mean reaches; 0 without samples."""
    if record.get("mean_high") is None or not math.isfinite(record["mean"]):
        return 0.0
    return max(record["mean"] - record["mean_low"], record["mean_high"] - record["mean"])


def _mean_error(record: dict[str, Any]) -> float | None:
    """Without the grid's check, samples still have their own."""
    known = record.get("mean_error")
    return (sampling_error(record) or None) if known is None else known


def interval_words(low: float | None, high: float | None, spread: float) -> str:
    """A confidence interval. JSON has null for an end that the samples cannot tell."""
    words = (
        resolved(end, spread, 3) if end is not None and math.isfinite(end) else "?"
        for end in (low, high)
    )
    return "({} to {})".format(*words)


def measure_lines(record: dict[str, Any]) -> list[str]:
    """Of an entry of `measures` in a run's summary."""
    probability, lines = record.get("probability", 1), []
    if probability == 0:
        return ["never, at any node"]
    std = record["std"]
    mean = with_error(record["mean"], _mean_error(record), std)
    lines.append(f"mean {mean}{' (unsure)' * record.get('unsure', False)}, std {rough(std)}")
    if probability < 1:
        lines = [f"comes with probability {probability:.3g}", f"if so, {lines[0]}"]
    for key, entries, form in (
        ("levels", "quantiles", lambda level, v: f"{100 * level:.6g} %: {figure(v, std)}"),
        ("thresholds", "exceedance", lambda c, p: f"P(> {resolved(c, std)}) = {p:.3g}"),
        ("variables", "sobol_total", lambda name, s: f"{name} {s:.2f}"),
    ):
        if entries in record:
            each = list(map(form, record[key], record[entries]))
            if f"{entries}_low" in record:
                ends = zip(record[f"{entries}_low"], record[f"{entries}_high"], strict=True)
                spread = std if entries == "quantiles" else 1.0
                each = [
                    f"{t} {interval_words(*pair, spread)}"
                    for t, pair in zip(each, ends, strict=True)
                ]
            text = ("\n" if f"{entries}_low" in record else ", ").join(each)
            lines.append("total Sobol: " * (key == "variables") + text)
    return lines


def gauge_table(gauges: Any, records: dict[str, Any]) -> list[list[str]]:
    """A header, and a row for each gauge that has an entry in a summary's `measures`."""
    rows = []
    for gauge in (gauge for gauge in gauges.each if gauge.measure in records):
        record = records[gauge.measure]
        std, comes = record["std"], record.get("probability", 1)
        mean = with_error(record["mean"], _mean_error(record), std) if comes else "never"
        row = {"gauge": gauge.name} | ({"comes": f"{comes:.3g}"} if "probability" in record else {})
        row |= {"mean": mean + " ?" * record.get("unsure", False), "std": rough(std)}
        for level, value in zip(record.get("levels", ()), record.get("quantiles", ()), strict=True):
            row[f"{100 * level:.6g} %"] = figure(value, std)
        for c, p in zip(record.get("thresholds", ()), record.get("exceedance", ()), strict=True):
            row[f"P(> {c:.12g})"] = f"{p:.3g}"
        if gauges.attribute:
            is_known = gauge.given is not None
            row[f"{gauges.attribute} "] = f"{gauge.given:.12g}" if is_known else ""
            row["mean − that"] = (
                f"{record['mean'] - gauge.given:+.3g}" if comes and is_known else ""
            )
        rows.append(row)
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def gauge_remarks(gauges: Any, records: dict[str, Any]) -> str:
    """What belongs under their table."""
    own = [(records[each.measure], each.given) for each in gauges.each if each.measure in records]
    words = ["? marks an unsure error bar."] * any(record.get("unsure") for record, _ in own)
    own = [(record, given) for record, given in own if given is not None]
    if own and all(record.get("probability", 1) for record, _ in own):
        rms = math.sqrt(sum((record["mean"] - given) ** 2 for record, given in own) / len(own))
        words.append(f"The RMS difference from {gauges.attribute} is {rms:.3g}.")
    return " ".join(words)


def columns_words(rows: Sequence[Sequence[str]], room: float = math.inf) -> str:
    """As lines, with names on the left and numbers flush right. What has no room goes below."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    fit = max(1, sum(first + end <= room for end in accumulate(width + 2 for width in widths)))
    if fit < len(widths):
        parts = [row[: fit + 1] for row in rows], [[row[0], *row[fit + 1 :]] for row in rows]
        return "\n".join(columns_words(part, room) for part in parts)
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, numbers, widths)]) for name, *numbers in rows
    )


def levels_words(levels: dict[str, Any]) -> str:
    """What `multilevel` has spent and gained."""
    each = zip(levels["cells"], levels["samples"], levels["work"], strict=True)
    rows = [
        (f"{cells:,} cells", f"{n:,} samples", f"{100 * w:.0f} % of the work")
        for cells, n, w in each
    ]
    gain = f"\nabout {levels['gain']:.2g} times less work than on the finest grid alone"
    return columns_words(rows) + gain * bool(rows[1:])


def balance_rows(balance: dict[str, Any]) -> list[tuple[str, str]]:
    """The mean volumes at the start and the end, and between them what has come and gone."""
    moved = {f"by {name}": total for name, total in balance["sources"].items()} | {
        f"{'in' if total > 0 else 'out'} through {name}": total
        for name, total in balance["boundaries"].items()
        if abs(total) > 1e-12 * max(balance["initial"], balance["final"])
    }
    rows = [(name, f"{total:+.6g}") for name, total in moved.items()]
    return [
        ("at the start", f"{balance['initial']:.6g}"),
        *rows,
        ("at the end", f"{balance['final']:.6g}"),
    ]


def balance_words(balance: dict[str, Any]) -> str:
    """Those rows as lines, with the numbers in a column."""
    return columns_words(balance_rows(balance))


def balance_line(balance: dict[str, Any]) -> str:
    """Those rows in one sentence."""
    return ", ".join(f"{volume} {name}" for name, volume in balance_rows(balance))
