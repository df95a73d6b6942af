"""How a team shares out cells."""

import numpy as np
import pytest

from ipm_cli.base.compiled import threads


@pytest.mark.parametrize("count", [1, 2, 3, 1000])
def test_parts_follow_the_threads_speeds_and_hold_each_cell_once(count, monkeypatch):
    def timed(work, part, member):  # the second thread is three times as slow as the others
        return work(part, member), len(part) * (3.0 if member == 1 else 1.0)

    monkeypatch.setattr(threads, "_timed", timed)
    team, cells = threads.Team(3), np.arange(count)
    for _ in range(30):
        parts = team.share(lambda part, _: part, cells, 10**7)
        assert all(map(len, parts))
        np.testing.assert_array_equal(np.concatenate(parts), cells)
    team.dismiss()
    assert list(map(len, parts)) == pytest.approx(np.array([3, 1, 3])[:count] * count / 7, abs=1)
