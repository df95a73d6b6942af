"""The groups in which samples are solved. A group's samples share their steps."""

from ipm_cli.base.compiled.lanes import LANES

# A group has so many values on its grid, so that Python's share of a step stays small.
_VALUES, _LEAST, _MOST = 2**16, 2 * LANES, 1024
PILOT = 32  # the samples on each level from which `multilevel` makes its plan
COMPARED_NODES = 32  # the most of a run's own that are solved on other grids
FIRST_SAMPLES = 32  # from which the ranges of bounded data are taken, however many there are


def group_size(cells: int) -> int:
    """The most samples of a group on so many cells: a power of 2."""
    return min(max(1 << (_VALUES // cells).bit_length() >> 1, _LEAST), _MOST)


def even_groups(first: int, stop: int, cells: int) -> list[range]:
    """For some points, as large as they may be."""
    size = group_size(cells)
    return [range(start, min(start + size, stop)) for start in range(first, stop, size)]


def sequence_groups(samples: int, cells: int) -> list[range]:
    """For the start of an endless sequence. They double in size, so that few samples cost little.

    The last may reach beyond the samples. It is solved whole, so that more samples change none.
    """
    groups = [range(LANES)]
    while (start := groups[-1].stop) < samples:
        groups.append(range(start, start + min(start, group_size(cells))))
    return groups
