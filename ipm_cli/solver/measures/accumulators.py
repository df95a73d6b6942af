"""What is kept of a measure's course, at every node."""

import math

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import LANES, bits, local_rows, maximum, minimum, rows, select

# A row holds the answer; then the latest value, or the time of an extreme; then for `first` the
# greatest margin. A series has its greatest value for an answer, and its least for the third.
MAX, MIN, INTEGRAL, FIRST, SERIES, SUM = range(6)  # the last is the integral of means over steps
KINDS = {"max": MAX, "min": MIN, "integral": INTEGRAL, "first": FIRST, "series": SERIES}
BEGINNINGS = {
    MAX: [-math.inf, 0.0],
    MIN: [math.inf, 0.0],
    INTEGRAL: [0.0, 0.0],
    FIRST: [math.inf, -1.0, -math.inf],
    SERIES: [-math.inf, 0.0, math.inf],
}


@kernel
def accumulate(kind: int, times: Floats, values: Floats, held: Floats) -> float:
    """Take in the values (steps, rows, nodes) at all `times` but the first, which is the latest's.

    Between two steps a value is taken as linear. Returns the time of a NaN, or else infinity.
    """
    width, read = held.shape[2] // LANES, local_rows()
    for step in range(len(values)):
        start, dt = times[step], times[step + 1] - times[step]
        for row in range(len(held)):
            for i in range(width):
                for lane in range(LANES):  # they may have any strides
                    read[0, lane] = values[step, row, i * LANES + lane]
                own, value = rows(held[row]) + i, read[0]
                if bits(~(abs(value) < math.inf)):
                    return times[step + 1]
                if kind <= MIN:
                    further = value < own[0] if kind == MIN else value > own[0]
                    if bits(further):
                        own[0] = select(further, value, own[0])
                        own[width] = select(further, times[step + 1], own[width])
                elif kind == INTEGRAL:
                    own[0] += 0.5 * dt * (own[width] + value)
                elif kind == SUM:
                    own[0] += dt * value
                elif kind == FIRST:
                    arrives = (value > 0.0) & (own[2 * width] <= 0.0)
                    if bits(arrives):
                        share = own[width] / (own[width] - value)
                        own[0] = select(arrives, start + dt * share, own[0])
                    own[2 * width] = maximum(own[2 * width], value)
                else:
                    own[0] = maximum(own[0], value)
                    own[2 * width] = minimum(own[2 * width], value)
                if kind >= INTEGRAL:
                    own[width] = value
    return math.inf


def resample(times: Floats, latest: Floats, values: Floats, wanted: Floats, series: Floats) -> None:
    """series ← straight lines from the `latest` row through `values`, at the `wanted` times."""
    part = slice(*wanted.searchsorted((times[0], times[-1]), "right"))
    if part.start == part.stop:
        return
    after, values = np.searchsorted(times, wanted[part]), np.vstack([latest, values])
    left = (times[after] - wanted[part]) / (times[after] - times[after - 1])
    series[part] = values[after] + left[:, None] * (values[after - 1] - values[after])
