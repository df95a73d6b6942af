"""What the package assumes of Numba: one compilation for every config, and a cache that is safe."""

import ast
import math
import re
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest
from support import CONFIGS, ENVIRONMENT, ROOT, ipm, solved

from ipm_cli.base.compiled.cache import watched_files
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.closure.dual_solver import solve_cells
from ipm_cli.fv.scalar_update import advance_and_project
from ipm_cli.physics import system


@pytest.mark.slow
def test_no_config_compiles_a_kernel_again():
    settings = numba.config.OPT, numba.config.LOOP_VECTORIZE
    solved("burgers_ic1")
    versions = len(solve_cells.signatures)  # other tests may have loaded those of systems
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
        ("burgers_ic1", {"domain.cells": 9, "moments.elements": 2}),
    ]:
        solved(example, overrides)
    assert (len(solve_cells.signatures), len(advance_and_project.signatures)) == (versions, 1)
    assert settings == (numba.config.OPT, numba.config.LOOP_VECTORIZE)


def test_no_part_returns_its_own_local_rows():
    """That would compile, and work until the compiler reuses their room."""
    trees = (ast.parse(path.read_text()) for path in watched_files())
    for function in (n for t in trees for n in ast.walk(t) if isinstance(n, ast.FunctionDef)):
        own, returned = {"local_rows()"}, set()
        for node in ast.walk(function):
            if isinstance(node, ast.Assign):
                names, values = (getattr(n, "elts", [n]) for n in (node.targets[0], node.value))
                each = zip(map(ast.unparse, names), map(ast.unparse, values), strict=False)
                own |= {name for name, value in each if value == "local_rows()"}
            elif isinstance(node, ast.Return) and node.value:
                returned |= set(map(ast.unparse, getattr(node.value, "elts", [node.value])))
        assert not own & returned, function.name


@kernel
def _with_builtins(start, stop, step, a, b):
    forms = 0
    for i in range(start, stop, step):
        forms = 31 * forms + i
    for i in range(start, stop):
        for k in range(i):
            forms += k
    return forms, i if start < stop else 0, min(a, b), max(a, b), min(start, a), int(-1.5 * stop)


@pytest.mark.parametrize("ends", [(0, 0, 1), (-2, 7, 3), (5, 2, 1), (5, -3, -2), (1, 4, -1)])
@pytest.mark.parametrize("pair", [(0.5, -2.0), (math.nan, 1.0), (1.0, math.nan)])
def test_compiled_builtins_are_pythons(ends, pair):
    np.testing.assert_equal(_with_builtins(*ends, *pair), _with_builtins.py_func(*ends, *pair))


def test_a_missing_version_is_named_with_its_remedy():
    Mud = namedtuple("Mud", "viscosity")
    with pytest.raises(TypeError, match=r"Add one, with `@to_frame.version\(Mud\)`"):
        numba.njit(lambda mud: system.to_frame(mud, 0, 0))(Mud(1.0))


PART = """
from ipm_cli.base.compiled.jit import inlined
@inlined
def answer():
    return {}
"""
WHOLE = """
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.toy.part import answer
@kernel
def ask():
    return answer()
print(ask(), sum(ask.stats.cache_hits.values()))
"""


NO_ROOM = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""
OTHER_NUMBA = "import numba.core.caching as c; del c.CompileResultCacheImpl"


@pytest.fixture
def toy(tmp_path):
    """Runs a kernel whose inlined part returns a number. Gives it, the cache hits and warnings."""
    package = tmp_path / "ipm_cli"
    shutil.copytree(ROOT / "ipm_cli", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "toy").mkdir()
    (package / "toy/whole.py").write_text(WHOLE)

    def run(number, before=""):
        (package / "toy/part.py").write_text(PART.format(number))
        command = [sys.executable, "-B", "-c", f"{before}\nimport ipm_cli.toy.whole"]
        env = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return *map(int, done.stdout.split()), done.stderr

    return run


@pytest.mark.slow
def test_the_cache_sees_a_change_in_another_file_even_after_a_failed_save(toy, tmp_path):
    assert [toy(1), toy(1)] == [(1, 0, ""), (1, 1, "")]
    answer, hits, warning = toy(2, NO_ROOM)
    assert (answer, hits) == (2, 0)
    assert "NUMBA_CACHE_DIR" in warning
    assert toy(2) == (2, 0, "")
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


@pytest.mark.slow
def test_the_cache_sees_a_constant_at_any_depth(toy, tmp_path):
    (folder := tmp_path / "ipm_cli/toy/deep").mkdir()
    for size in (3, 4):
        (folder / "sizes.py").write_text(f"SIZE = {size}")
        assert toy("SIZE\nfrom ipm_cli.toy.deep.sizes import SIZE") == (size, 0, "")


def imported_by(node):
    """The package's files that some code imports when it runs, with their parents."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "a relative import"
        for alias in node.names:
            parts = [*getattr(node, "module", "").split("."), *alias.name.split(".")]
            for place in (ROOT.joinpath(*parts[: n + 1]) for n in range(len(parts))):
                yield from filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py")))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_by(child)


def test_the_cache_watches_all_that_the_module_of_a_kernel_imports():
    compiles = re.compile(r"^\s*(import|from) numba|jit import .*\b(?!on_compilation)\w+$", re.M)
    reached = [path for path in ROOT.glob("ipm_cli/**/*.py") if compiles.search(path.read_text())]
    for path in reached:
        reached += set(imported_by(ast.parse(path.read_text()))) - set(reached)
    assert {ROOT / "ipm_cli/grids/tiles.py", ROOT / "ipm_cli/base/arrays.py"} <= set(reached)
    assert not set(reached) - set(watched_files())


@pytest.mark.slow
def test_damaged_code_is_compiled_again(toy, tmp_path):
    toy(1)
    (file,) = tmp_path.glob("cache/*/*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    answer, hits, warning = toy(1)
    assert (answer, hits) == (1, 0)
    assert "damaged" in warning
    assert toy(1) == (1, 1, "")


def test_a_numba_with_other_private_names_costs_only_the_cache(toy):
    answer, hits, warning = toy(1, OTHER_NUMBA)
    assert (answer, hits) == (1, 0)
    assert "cannot be cached" in warning


def test_numba_without_its_compiler_is_refused_by_name(tmp_path):
    env = {"NUMBA_DISABLE_JIT": "1"}
    done = ipm("run", CONFIGS / "burgers_ic1.toml", cwd=tmp_path, env=env, status=2)
    assert 'NUMBA_DISABLE_JIT = "1"' in done.stderr
