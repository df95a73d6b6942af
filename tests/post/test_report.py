"""The page of `ipm report`, as text and in a browser."""

import importlib.util
import os
import re
import shutil

import numpy as np
import pytest
from problems import uniform
from support import ROOT, config_of, invoke

from ipm_cli.post.plots.views import View
from ipm_cli.post.report import facts
from ipm_cli.post.report.pictures import frames
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.run import Controls, run

pytestmark = pytest.mark.ci

FIXTURES = ROOT / "tests" / "fixtures"
WORDS = r'</script></title><img src=x> "{{ 7*7 }}" $\bad{$ &amp; ' + "w" * 90
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """u = a + 2b + t everywhere, at more times than a page shows."""
    overrides = {
        "equation": {"kind": "advection", "velocity": 0, "source": 1},
        "random": {"a": uniform(0, 1), "b": uniform(0, 1)},
        "initial_condition": {"kind": "expression", "u": "a + 2*b"},
        "domain.cells": 8,
        "time.end": 4,
        "scheme.method": "collocation",
        "moments": {"points": 8},
        "output.times": (np.arange(1, 40) / 10).tolist(),
        "labels": {"title": WORDS, "u": r"<b>$\bad{$"},
        "measure": {
            "last": {"value": "u", "at": 1, "thresholds": [5.5], "label": "<i>$x_$"},
            "never": {"value": "u > 99", "in_time": "first"},
            "lost": {"value": "sqrt(2 - t)", "at": 1, "in_time": "max"},
        },
    }
    path = tmp_path_factory.mktemp("report") / "a.nc"
    run(config_of(overrides=overrides), path, Controls())
    assert "measure.lost is left out" in invoke("report", path).stderr
    return path


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not (program and importlib.util.find_spec("playwright")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs playwright, and chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET.split())


@pytest.mark.slow
def test_the_page_works_in_a_browser(result, browser):
    page, address = (
        browser.new_page(viewport={"width": 360, "height": 740}),
        result.with_suffix(".html").as_uri(),
    )
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(address)
    assert page.title() == page.inner_text("h1") == WORDS
    assert page.locator("b, i, img:not([src^='data:'])").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert "measure.lost is left out" in page.inner_text("header [role=alert]")

    shown = page.locator("#fields img:visible")
    last = shown.get_attribute("src")
    assert page.inner_text("output") == "t = 4"
    page.locator("input[type=range]").press("Home")
    assert page.inner_text("output") == "t = 0"
    assert shown.get_attribute("src") != last
    page.emulate_media(media="print")
    assert shown.is_visible() and not page.is_visible("input")
    assert ([url for url in requests if not url.startswith("data:")], errors) == ([address], [])


def test_the_numbers_on_the_page(result):
    page = result.with_suffix(".html").read_text(encoding="utf-8")
    text = " ".join(re.sub(r"<[^>]*>", " ", page).split())
    assert re.search(r"Mean 5\.50* ± \S+ Standard deviation 0\.645", text)
    assert float(re.search(r"more than 5.5 (\S+) %", text)[1]) == pytest.approx(50, abs=0.2)
    assert "a uniform: lower = 0, upper = 1 0.05 0.5 0.95" in text
    assert "never, at any node" in text
    assert "shows 12 of the 41 saved times" in text
    assert text.count("a 0.20 / 0.20 b 0.80 / 0.80") == 2
    assert "default-src 'none'" in page


@pytest.mark.parametrize("name", ["line", "mesh"])
def test_all_times_share_their_scales(result, name):
    stored = Snapshots(result if name == "line" else FIXTURES / "version_2" / "mesh.nc")
    figures = list(frames("mean", [View(stored, "", k, embedded=True) for k in (0, -1)]))
    # A colour bar is an axes too.
    first, last = ([axes.get_ylim() for axes in figure.axes] for figure in figures)
    assert first == last
    low, high = first[0 if name == "line" else 2]
    means = stored.field("mean", slice(None))
    assert low <= means.min() < means.max() <= high


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("version_1/monte_carlo.nc", "of format 1"),
        ("version_2/mesh.checkpoint.nc", "This run did not finish"),
    ],
)
def test_warnings_stand_at_the_top(tmp_path, name, words):
    invoke("report", FIXTURES / name, "-o", f"{tmp_path}/")
    (page,) = tmp_path.iterdir()
    assert words in page.read_text(encoding="utf-8").partition("</header>")[0]


def test_only_an_earlier_report_is_replaced(result, tmp_path):
    other, mine = FIXTURES / "result_v1.nc", tmp_path / "mine.html"
    mine.write_text("<!DOCTYPE html>\n<p>mine")
    assert "not an earlier report" in invoke("report", other, "-o", mine, status=2).stderr
    assert "ends in .html" in invoke("report", other, "-o", tmp_path / "a.pdf", status=2).stderr
    assert mine.read_text().endswith("mine")
    shutil.copy(result.with_suffix(".html"), mine)
    invoke("report", other, "-o", mine)
    assert "result_v1.nc" in mine.read_text(encoding="utf-8")


def test_a_long_table_is_cut_short_in_the_config(tmp_path):
    data = {"long": {"arguments": list(range(5000)), "values": [1] * 5000}}
    config = config_of(overrides={"domain.cells": 4, "data": data, "output.check_points": 0})
    text, shortened = facts.config_text(
        Snapshots(run(config, tmp_path / "a.nc", Controls()).output)
    )
    assert shortened
    assert len(text) < 10_000
    assert "[scheme]" in text


@pytest.mark.parametrize(("points", "is_held"), [(3, True), (12, False)])
def test_a_quantile_beyond_the_nodes_is_given_as_a_bound(tmp_path, points, is_held):
    """u = a, and the outermost of three Gauss points are 0.113 and 0.887."""
    overrides = {
        "random": {"a": uniform(0, 1)},
        "initial_condition": {"kind": "expression", "u": "a"},
        "domain.cells": 8,
        "scheme.method": "collocation",
        "moments": {"points": points},
        "measure": {"one": {"value": "u", "at": 1}, "map": {"value": "u", "thresholds": [0.9]}},
    }
    done = run(config_of(overrides=overrides), tmp_path / "a.nc", Controls())
    rows = facts.answer(Snapshots(tmp_path / "a.nc").measure("one"))
    low, median, high = (words for name, words in rows if name.endswith("quantile"))
    assert (low.startswith("at most 0.11"), high.startswith("at least 0.88")) == (is_held, is_held)
    assert float(median) == pytest.approx(0.5, abs=1e-3)
    assert any("0 or 1 in measure.map" in note for note in done.notes) == is_held
