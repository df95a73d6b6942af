"""The memory and cores that this process may use, within a container's or a batch job's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROCESS = Path("/proc/self")


def machine_bytes() -> float:
    """The machine's memory, or the least limit of a control group; infinite if unknown."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _control_groups("memory"):
        sizes += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(size for size in sizes if size > 0)


def available_cores() -> int:
    """The cores that this process may run on, or fewer if a quota would keep no more busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores or 1]
    for group in _control_groups("cpu"):
        match _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        ):
            case [quota, period] if quota > 0 and period > 0:
                counts.append(math.ceil(quota / period))
    return min(counts)


def _numbers(path: Path) -> list[int]:
    """The numbers in a file; none if it is missing or says "max"."""
    try:
        return [int(word) for word in path.read_bytes().split()]
    except (OSError, ValueError):
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of all above them, whose limits bind it too."""
    for _, controllers, group in (line.split(":", 2) for line in _lines("cgroup")):
        if controllers and controller not in controllers.split(","):  # version 2 names none
            continue
        for root, folder in _mounts(controller if controllers else None):
            yield folder
            # A container sees only its own part of the tree, mounted as if it were the whole.
            if Path(group).is_relative_to(root) and ".." not in Path(group).parts:
                below = Path(group).relative_to(root).parts
                yield from (folder.joinpath(*below[: depth + 1]) for depth in range(len(below)))


def _mounts(controller: str | None) -> Iterator[tuple[str, Path]]:
    """Which group is mounted where: for a controller of version 1, or else for version 2."""
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, *_, options = source.split(" ")
        if (kind == "cgroup" and controller in options.split(",")) or (
            kind == "cgroup2" and controller is None
        ):
            root, folder = (field.replace(r"\040", " ") for field in mount.split(" ")[3:5])
            yield root, Path(folder)


def _lines(name: str) -> list[str]:
    try:
        return [os.fsdecode(line) for line in (_PROCESS / name).read_bytes().splitlines()]
    except OSError:  # not Linux
        return []
