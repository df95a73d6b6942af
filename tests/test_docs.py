"""The docs' examples run, and their pointers lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ENVIRONMENT, ROOT
from typer.testing import CliRunner

from ipm_cli.cli.app import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        *(
            f"docs/{n}.md"
            for n in ("tutorial", "commands", "results", "systems", "plane", "measures")
        ),
    ],
)
def test_examples_run_and_print_what_the_page_shows(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    page, printed = (ROOT / name).read_text(), None
    blocks = re.findall(r"^```(toml|sh|python|text)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert blocks
    for language, body in blocks:
        if language == "toml":
            (tmp_path / re.search(r"Save this as `(.*?)`", page)[1]).write_text(body)
        elif language == "sh":
            for line in body.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                done = CliRunner().invoke(app, arguments + ["--jobs=1"] * ("sweep" in arguments))
                assert (program, done.exit_code) == ("ipm", 0), done.output
        elif language == "python":
            printed = subprocess.check_output(
                [sys.executable, "-c", body], env=ENVIRONMENT, text=True
            )
        else:
            assert printed == body


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_in_the_code_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()
    for module, names in re.findall(r"`(\w+/\w+\.py)`: (`\w+`(?:, `\w+`)*)", text):
        source = (ROOT / "ipm_cli" / module).read_text()
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b|\b{name}( =|:)", source), (module, name)
