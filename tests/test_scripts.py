"""What the docs tell a maintainer to run or to write, each on its smallest case."""

import dataclasses
import math
import re
import runpy
import subprocess
import sys

import gis_cases
import numpy as np
import pytest
import shapely
from scipy import stats
from support import CONFIGS, ENVIRONMENT, ROOT, blocks_of

from ipm_cli.probability.laws import ContinuousLaw

pytestmark = pytest.mark.slow

LIMITER, LAW = (body for _, body in blocks_of(ROOT / "ipm_cli" / "README.md"))
RUN_HERE = {
    "tests/soak.py",
    "tests/soak_systems.py",
    "tests/soak_scalars.py",
    "tests/soak_physics.py",
    "docs/generate_validation.py",
}
RUN_HERE |= {f"benchmarks/{name}.py" for name in ("speed", "adaptive", "plane", "formulas")}
RUN_HERE |= {"benchmarks/corpus.py", "benchmarks/checks.py", "benchmarks/peers.py"}
RUN_HERE |= {"benchmarks/floods.py", "benchmarks/multilevel.py"}


def python(*words, cwd=ROOT, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.check_output(command, cwd=cwd, env=ENVIRONMENT | environment, text=True)


def test_no_script_escapes_the_tests():
    files = *(ROOT / "docs").glob("*.md"), ROOT / "ipm_cli" / "README.md"
    pages = "".join(page.read_text() for page in files)
    named = set(re.findall(r"`(?:python )?((?:benchmarks/|docs/|tests/soak)\w*\.py)", pages))
    assert named == RUN_HERE | {"docs/generate_reference.py"}  # which has a test of its own


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("soak", ", 0 failed"),
        ("soak_systems", "0 of 2"),
        ("soak_scalars", "0 of 2"),
        ("soak_physics", "0 of 2"),
    ],
)
def test_the_soaks(script, words):
    assert words in python(f"tests/{script}.py", 2)


def test_the_validation_page_has_the_present_errors(tmp_path):
    python("docs/generate_validation.py", tmp_path)
    assert (tmp_path / "validation.md").read_text() == (ROOT / "docs/validation.md").read_text()
    assert len(list(tmp_path.glob("images/*.png"))) == 2


def test_a_section_of_the_speed_benchmark():
    assert re.search(r"\| Newton step .* ns \| \d", python("benchmarks/speed.py", "newton"))


def test_the_benchmarks_find_the_phases_and_the_kernels_of_a_run():
    program = """
import cases, phases
for split in (phases.phases, phases.within_steps):
    print(*+split(cases.config_of("A")))
"""
    found = set(python("-c", program, cwd=ROOT / "benchmarks").split())
    assert found >= {"solve", "check", "statistics", "writing", "errors", "take_steps", "Python"}


def test_some_problems_of_the_corpus(tmp_path):
    only = "--seeds", 7, "--only", "wave", "shock", "dam_break", "--figure", tmp_path / "a.png"
    last = python("benchmarks/corpus.py", *only).splitlines()[-1]
    runs, _, near, hidden, _ = map(float, re.findall(r"[\d.]+", last))
    assert runs == 30
    assert near >= 85
    assert hidden <= 2


def test_a_section_of_the_checks_benchmark():
    assert re.search(r"\| a sweep .* s \| \d", python("benchmarks/checks.py", "sweep"))


def test_a_problem_of_the_adaptive_benchmark():
    printed = python("benchmarks/adaptive.py", "hump")
    assert float(re.search(r"([\d.]+) times fewer node updates", printed)[1]) > 3


def test_the_typed_cases_of_the_benchmark_are_the_built_in_ones():
    program = """
from cases import solved
from formulas import pairs
for _, *both in pairs():
    a, b = (solved(c.with_overrides({"domain.cells": 40}))[1].field("mean") for c in both)
    print(abs(a - b).mean() / abs(b).mean())
"""
    differences = python("-c", program, cwd=ROOT / "benchmarks").split()
    assert [float(d) < 0.005 for d in differences] == [True] * 5


def test_the_valley_of_the_benchmark_gets_the_water_of_its_spring():
    program = (
        "import peers; print(peers.solved(peers.valley(40))[1].field('mean').mean() * 2000**2)"
    )
    assert float(python("-c", program, cwd=ROOT / "benchmarks")) == pytest.approx(360_000 + 50**2)


def test_the_multilevel_benchmark_agrees_with_monte_carlo():
    printed = python("benchmarks/multilevel.py", 50, 0.1)
    assert [float(n) < 3 for n in re.findall(r"apart by ([\d.]+)", printed)] == [True, True]


def test_the_flood_benchmark_reads_its_files(tmp_path):
    """On a plane that falls to the north, in place of the survey."""
    (folder := tmp_path / "merewether").mkdir()
    corner, square = (382250, 6354265), shapely.box(382260, 6354290, 382264, 6354294)
    ground = np.add.outer(-0.02 * np.arange(140), np.zeros(24))
    gis_cases.write_raster(folder / "terrain_1m.tif", ground, 1, corner, None)
    for name in ("houses", "road"):
        gis_cases.write_geojson(folder / f"{name}.geojson", [square])
    (folder / "observations.csv").write_text("id,x,y,observed\n0,382262,6354350,0\n")
    program = f"""
import floods, pathlib
text = floods.MEREWETHER.replace("6354600", "6354390").replace(', right = "outflow"', "")
result, _ = floods._solved(text, pathlib.Path({str(folder)!r}), domain__cell_size=2, time__end=300)
print(result["lower"].mean)
"""
    assert float(python("-c", program, cwd=ROOT / "benchmarks")) == pytest.approx(19.7, rel=1e-3)


def test_the_airfoil_benchmark(tmp_path):
    mesh = runpy.run_path(CONFIGS / "generate_inputs.py")["airfoil_mesh"](16, 4)
    (tmp_path / "wing.su2").write_text(mesh)
    printed = python("benchmarks/plane.py", "airfoil", tmp_path / "wing.su2")
    assert [row.split(" | ")[1] for row in printed.splitlines()[2:]] == ["8", "16"]


def test_the_limiter_of_the_maintainers_page_is_bounded_and_of_second_order(tmp_path):
    program = f"""
from ipm_cli.fv.limiters import LIMITERS
LIMITERS |= {{{LIMITER}}}
import ipm_cli, numpy as np
for cells in (40, 80):
    scheme = {{"method": "collocation", "order": 2, "limiter": "van_albada"}}
    keys = {{"scheme": scheme, "domain.cells": cells, "output.errors": False}}
    result = ipm_cli.solve(ipm_cli.load_config({str(CONFIGS / "sine.toml")!r}, keys))
    u = result.evaluate([0.0])
    print(abs(u - np.sin(np.pi * (result.x - 0.1))).mean(), abs(u).max())
"""
    printed = python("-c", program, NUMBA_CACHE_DIR=str(tmp_path))
    errors, largest = np.loadtxt(printed.splitlines()).T
    assert np.log2(errors[0] / errors[1]) > 1.6
    assert largest.max() <= 1


def test_the_law_of_the_maintainers_page_is_rayleighs():
    names = {"dataclass": dataclasses.dataclass, "ContinuousLaw": ContinuousLaw}
    names |= {"math": math, "np": np, "Floats": np.ndarray}
    exec(LAW, names)
    law, levels, theirs = names["Rayleigh"](2.0), np.linspace(0.01, 0.99, 9), stats.rayleigh(0, 2)
    assert law.quantile(levels) == pytest.approx(theirs.ppf(levels))
    assert law._exceeded_with(levels) == pytest.approx(theirs.isf(levels))
    assert law._sides(theirs.ppf(levels)) == pytest.approx(np.array([levels, 1 - levels]))
