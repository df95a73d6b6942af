"""The files of one run: whether they can be written, and what becomes of those they replace."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ipm_cli.base.errors import InputError, refuse
from ipm_cli.base.storage import beside, ensure_writable, only_writer, refuse_to_replace
from ipm_cli.config import Config
from ipm_cli.config.problem.problem import Problem
from ipm_cli.results.file_format import SIGNATURE, try_creating
from ipm_cli.results.inputs import input_bytes
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.checkpoint import changes

EARLIER_CHECKPOINT = ".checkpoint.earlier.nc"
_MOST_KEYS = 3
_HEADER_BYTES = 2**20


@contextmanager
def claimed(output: Path) -> Iterator[bool]:
    """Refuse an output that cannot be written or that another run holds. Yields if it is locked."""
    if output.suffix.lower() != ".nc":
        refuse_to_replace(output, SIGNATURE, "a result")
    if output.suffix.lower() == ".csv":
        raise refuse(
            "output", str(output), "a result is NetCDF", "End it in .nc; see `ipm export`."
        )
    ensure_writable(output)
    ensure_writable(beside(output, EARLIER_CHECKPOINT))  # the longest of its names
    try_creating(output)
    with only_writer(beside(output, ".nc")) as locked:  # `a` and `a.nc` share a checkpoint
        yield locked


def disk_bytes(problem: Problem) -> int:
    """What saving a run takes. Its snapshots wait on disk, so they count twice."""
    wanted, basis = problem.config.output, problem.basis
    columns = 2 + (2 * len(basis) if basis else len(problem.rule))
    columns = sum(columns + len(wanted.quantiles) + len(q.thresholds) for q in problem.quantities)
    needed = 16 * columns * problem.model.grid.cells * len(problem.settings.output_times)
    for table in problem.config.measure.values():
        rows = {"field": problem.model.grid.cells, "series": table.samples}.get(table.shape, 1)
        needed += 16 * rows * len(problem.rule) * (1 + (table.kind.is_a_time))
    if problem.method.sampled:  # each group's values wait for the others
        fields = sum(2 * (table.shape == "field") for table in problem.config.measure.values())
        fields += len(problem.quantities) * len(problem.settings.output_times)
        needed += 8 * fields * problem.model.grid.cells * len(problem.points)
    return needed + input_bytes(problem.config) + _HEADER_BYTES


def ensure_room(output: Path, problem: Problem) -> None:
    """Refuse a run that could not be saved."""
    needed, usage = disk_bytes(problem), shutil.disk_usage(output.resolve().parent)
    if usage.total and needed > usage.free:  # some network file systems tell no size
        raise refuse(
            "output",
            str(output),
            f"saving takes about {needed / 1e6:,.0f} MB, and {usage.free / 1e6:,.0f} MB are free",
            "Free some space, choose another path with -o, or list fewer output.times."
            + " Fewer scheme.samples or output.quantities need less too." * problem.method.sampled,
        )


def what_differs(output: Path, config: Config) -> str:
    """How the file at `output` is not just an earlier result of this config; empty if it is."""
    if not (output.is_file() and output.stat().st_size):
        return ""
    try:
        keys = [fault.key for fault in changes(Snapshots(output), config)]
    except InputError:
        return "is not a result that this ipm can read"
    listed = ", ".join(keys[:_MOST_KEYS]) + ", …" * (len(keys) > _MOST_KEYS)
    return f"has other settings ({listed})" if keys else ""


def path_for_failure(output: Path) -> Path:
    """The output path, unless it holds anything but the remains of another failed run."""
    try:
        free = not output.exists() or Snapshots(output).status not in ("ok", "interrupted")
    except InputError:
        free = False
    return output if free else beside(output, ".failed.nc")
