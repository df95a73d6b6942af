"""Choosing and naming a snapshot. The `time` of a steady run counts steps, and is no time."""

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.results.result import Snapshots


def chosen_snapshot(result: Snapshots, time: float | None) -> int:
    """The snapshot that --time means, by default the last."""
    if time and result.config.time.steady:
        remedy = "Leave it out for the last state, or give 0 for the first."
        with blaming(result.path):
            raise refuse("--time", time, "a steady run has no times", remedy)
    return result.snapshot_at(time)


def when(result: Snapshots, snapshot: int, name: str = "t", digits: int = 6) -> str:
    """Such as "t = 0.5", "step 120" or "steady state"."""
    time = result.times[snapshot]
    if not result.config.time.steady:
        return f"{name} = {time:.{digits}g}"
    return "steady state" if time and result.status == "ok" else f"step {time:,.0f}"
