"""What the package assumes of Numba: one compilation for every config, and a cache that is safe."""

import shutil
import subprocess
import sys

import numba
from support import ENVIRONMENT, ROOT, solved

from ipm_cli.closure.dual_solver import solve_cells
from ipm_cli.solver.advance import advance_and_project


def test_no_config_compiles_a_kernel_again():
    settings = numba.config.OPT, numba.config.LOOP_VECTORIZE
    for example, overrides in [
        ("burgers_ic1", {"domain.cells": 1, "moments": {"degree": 0, "points": 1}}),
        (
            "burgers_ic1",
            {"equation": {"kind": "custom", "flux": "exp(u/9)", "numerical_flux": "rusanov"}},
        ),
        ("sine", {"scheme.order": 5, "entropy.kind": "quadratic"}),
        ("sine", {"scheme.method": "collocation"}),
        (
            "table1",
            {
                "scheme": {"order": 2, "realizability": "modified_cfl", "gamma": 2},
                "domain.cells": 9,
            },
        ),
        ("three_states", {"domain.cells": 9}),
    ]:
        solved(example, overrides)
    assert len(solve_cells.signatures) == len(advance_and_project.signatures) == 1
    assert settings == (numba.config.OPT, numba.config.LOOP_VECTORIZE)


PART = """
from ipm_cli.compiled.jit import inlined
@inlined
def answer():
    return {}
"""
WHOLE = """
from ipm_cli.compiled.jit import kernel
from ipm_cli.toy.part import answer
@kernel
def ask():
    return answer()
print(ask(), sum(ask.stats.cache_hits.values()))
"""


def test_the_cache_sees_a_change_in_another_file(tmp_path):
    package = tmp_path / "ipm_cli"
    shutil.copytree(ROOT / "ipm_cli", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "toy").mkdir()
    (package / "toy/whole.py").write_text(WHOLE)

    def answer_and_hits(number):
        (package / "toy/part.py").write_text(PART.format(number))
        command = [sys.executable, "-B", "-m", "ipm_cli.toy.whole"]
        return subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True).split()

    assert [answer_and_hits(n) for n in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
