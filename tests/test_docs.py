"""The docs' examples run, and their pointers lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
import typer
from marks import slow_except
from support import CONFIGS, ENVIRONMENT, ROOT, blocks_of, in_process

from ipm_cli.cli.app import app
from ipm_cli.config.validation.equations import Equation

pytestmark = pytest.mark.ci

PAGES = [
    page
    for folder in (".", "docs", "benchmarks", "ipm_cli", "ipm_cli/*")
    for page in sorted(ROOT.glob(f"{folder}/*.md"))
]
FILES = "toml", "csv", "geo"
ONE_CORE = {"sweep": ["--jobs=1"], "run": ["--threads=1"], "converge": ["--threads=1"]}
# The gallery runs with the examples, `py` blocks with the scripts, and `bash` blocks under MPI or
# in .ci/run.
RUN_HERE = [page for page in PAGES if page.name != "examples.md" and "```sh" in page.read_text()]


@pytest.mark.parametrize(
    "page", slow_except(RUN_HERE, ROOT / "README.md"), ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "configs").symlink_to(CONFIGS)  # the README's first steps are taken in a clone
    names, printed = iter(re.findall(r"Save this as `(.*?)`", page.read_text())), None
    for language, body in blocks_of(page):
        if language in FILES:
            (tmp_path / next(names)).write_text(body)
        elif language == "sh":
            for program, *words in (shlex.split(n, comments=True) for n in body.splitlines()):
                if program == "gmsh":
                    script = Path(sys.executable).with_name(program)
                    subprocess.run([sys.executable, script, *words], check=True)
                else:
                    assert program == "ipm"
                    in_process(*words, *ONE_CORE.get(words[0], []))
        elif language == "python":
            printed = subprocess.check_output(
                [sys.executable, "-c", body], env=ENVIRONMENT, text=True
            )
        elif language == "text":
            assert printed == body


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_the_tests(page):
    languages = {language for language, _ in blocks_of(page)}
    allowed = {"bash"} if page.name in ("README.md", "long-runs.md") else set()
    allowed |= {"py"} if page == ROOT / "ipm_cli" / "README.md" else set()
    if "sh" in languages:
        allowed |= {*FILES, "sh", "python", "text"}
    assert languages <= allowed


def test_every_command_that_is_mentioned_has_its_options():
    commands, seen = typer.main.get_command(app).commands, set()
    for page in (*PAGES, *CONFIGS.glob("*.toml")):
        text = page.read_text()
        for name, rest in re.findall(
            r"(?:^|`|#   +|(?:-n \d|pmix) )ipm ([a-z]+)([^`\n]*)", text, re.M
        ):
            known = {option for each in commands[name].params for option in each.opts}
            assert set(re.findall(r"[ \[](--?[a-z][\w-]*)", rest)) <= known, (page.name, rest)
            seen.add(name)
    assert seen == set(commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_in_the_code_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
    for module, names in re.findall(r"`([\w/]+/\w+\.py)`: (`\w+`(?:, `\w+`)*)", text):
        source = (ROOT / "ipm_cli" / module).read_text()
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b|\b{name}( =|:)", source), (module, name)


def test_each_layer_asks_for_the_kind_of_grid_in_its_own_places():
    owners = ("config/validation/", "config/problem/domains", "grids/", "results/space")
    owners += ("solver/subdomain", "results/export/formats", "results/export/vtu")
    owners += ("config/loading/", "config/problem/callees", "results/export/rasters")
    owners += ("post/plots/regions", "post/plots/cells", "post/plots/setup", "post/plots/inputs")
    asks = re.compile(
        r"(config|like)\.planar|(isinstance|type)\([^()]*\b(Grid|Plane|Pixels|Mesh|grid)\)"
        r"|grid\.axes\) [=<>!]|domain\.(shape [=!]=|mesh and|raster and)"
    )
    sources = {str(p.relative_to(ROOT / "ipm_cli")): p for p in (ROOT / "ipm_cli").rglob("*.py")}
    asking = {name for name, path in sources.items() if asks.search(path.read_text())}
    assert {name for name in asking if not name.startswith(owners)} == set()
    assert "config/problem/domains.py" in asking


def test_only_the_config_knows_equations_and_methods_by_name():
    tables = (table.model_fields["kind"].default for table in get_args(Equation))
    names = "|".join([*tables, "ipm", "collocation", "monte_carlo", "adaptive"])
    asks = re.compile(rf'(==|!=| in) \(?"({names})"')
    for path in (ROOT / "ipm_cli").rglob("*.py"):
        assert path.parent.name in ("validation", "loading") or not asks.search(path.read_text()), (
            path
        )
