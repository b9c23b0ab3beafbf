"""The built book in headless Chromium, from file://, with the network cut."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from ecglib.charts.figures import NOTHING_TO_DRAW
from ecglib.cli import main
from ecglib.datasets.example import write_csv, write_example
from ecglib.datasets.simulate import simulate_ecg
from ecglib.publishing.chapters import chapter_names
from ecglib.publishing.results import decode_table, read_notebook, recorded_run
from ecglib.storage import book_home

pytestmark = pytest.mark.built_book
HTML = book_home() / os.environ.get("BOOK_BUILD", "_build") / "html"
PAGES = [f"notebooks/{name}" for name in chapter_names()]
PAGES += [
    file.relative_to(book_home()).with_suffix("").as_posix()
    for file in sorted((book_home() / "book").rglob("*.md"))
]
# Not Playwright's :visible, which skips an undrawn chart because it has no height.
ALL_DRAWN = """[...document.querySelectorAll(".ecg-chart")].every(
    (c) => !c.checkVisibility() || c.dataset.drawn?.endsWith(` ${c.clientWidth}`))"""

NO_EQUATION_IS_CUT = """[...document.querySelectorAll("div.math, div.math > mjx-container")].every(
    (box) => box.scrollWidth <= 1.005 * box.clientWidth)"""

OPEN_EVERYTHING = """
    document.querySelectorAll("article details").forEach((d) => { d.open = true; });
    document.querySelectorAll("[role=tabpanel]").forEach((panel) => { panel.hidden = false; });"""


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "Install Chromium, or set CHROMIUM to its path."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a page with all its charts drawn, and fails the test on any error or web request."""
    context, problems = browser.new_context(offline=True), []

    def open_page(name, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda m: m.type == "error" and problems.append(m.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda r: r.url.startswith("http") and problems.append(r.url))
        page.goto((HTML / f"{name}.html").as_uri())
        page.wait_for_function(ALL_DRAWN, timeout=90_000)
        return page

    yield open_page
    context.close()
    assert problems == []


def test_no_page_exceeds_three_megabytes():
    assert max(page.stat().st_size for page in HTML.rglob("*.html")) < 3_000_000


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole_and_fits_a_phone(visit, name):
    page = visit(name, width=390)
    expect(page.locator(".math:not(:has(mjx-container))")).to_have_count(0, timeout=30_000)
    assert page.locator("mjx-merror").count() == 0
    page.wait_for_function(NO_EQUATION_IS_CUT, timeout=10_000)
    assert "(not recorded)" not in page.locator("article").inner_text()

    # As it is first seen.
    assert page.locator("article").inner_text().count("The tabs named") <= 1
    assert NOTHING_TO_DRAW not in page.locator("article").inner_text()
    for table in page.locator("article table:visible").all():
        assert table.locator("tbody tr").count() <= 20, table.inner_text()
    opens_on_this_run = page.locator("[role=tab][aria-selected=true]:visible", has_text="This run")
    assert (
        not opens_on_this_run.count() or "The code differs" in page.locator("article").inner_text()
    )

    assert page.locator(".ecg-chart, .ecg-table").count() or not name.startswith("notebooks")
    for part in (".ecg-chart", ".ecg-table"):
        assert page.locator(part).count() == page.locator(f"figure:has(figcaption) {part}").count()
    for caption in page.locator(".ecg-figure:not(.unnumbered) > figcaption").all_text_contents():
        assert re.match(r"(Figure|Table) \d+\. .{20}", caption), caption
    assert page.locator(".ecg-chart:not([aria-label]), img:not([alt])").count() == 0

    page.evaluate(OPEN_EVERYTHING)
    page.wait_for_function(ALL_DRAWN, timeout=90_000)
    assert page.locator(".ecg-chart:not(:has(svg .role-mark > *))").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("name", [name for name in chapter_names() if name != "your_ecg"])
def test_no_interval_leaves_its_possible_range(name):
    """In this build's quick run, where intervals are widest, and in the recorded one."""
    tables = read_notebook(HTML.parent / "executed" / f"{name}.ipynb")["tables"]
    recorded = map(decode_table, recorded_run(name)["tables"].values())
    for table in [*tables.values(), *recorded]:
        table = table[~table.index.astype(str).str.contains("gain")] if table.index.name else table
        heading = ""
        for column in table.select_dtypes("number"):
            heading = heading if column in ("low", "high") else column
            is_share = re.search("%|AUROC|ROC area|ECE", heading)
            if is_share and not re.search("minus|gain|extra", heading):
                most = 100 if "%" in heading else 1
                assert table[column].dropna().between(0, most + 1e-9).all(), (heading, table)


def test_there_is_one_search_bar(visit):
    page = visit("book/introduction")
    assert page.locator(".search-button:visible, .search-button-field:visible").count() == 1


def test_icons_are_drawn_once_and_not_looked_for_in_charts(visit):
    page = visit("book/introduction")
    expect(page.locator("svg.svg-inline--fa:visible").first).to_be_visible()
    assert page.evaluate("FontAwesome.config.observeMutations") is False


def test_charts_still_fit_after_a_brief_resize(visit):
    page = visit("notebooks/beat_detection")
    page.screenshot(full_page=True)  # which resizes the window, and at once puts it back
    too_wide = "charts => charts.filter(chart => chart.scrollWidth > chart.clientWidth).length"
    page.wait_for_function(f"!({too_wide})([...document.querySelectorAll('.ecg-chart')])")


def test_a_tab_shows_this_run(visit):
    figure = visit("notebooks/ecg_data").locator(".ecg-tabs").first
    figure.get_by_role("tab", name="This run").click()
    assert [p.is_visible() for p in figure.locator("[role=tabpanel]").all()] == [False, True]


def test_traces_have_tooltips_zoom_and_a_dark_theme(visit):
    page = visit("notebooks/ecg_data")
    chart = page.locator(".ecg-chart").first
    chart.locator(".mark-symbol path").nth(300).hover(force=True)
    expect(page.locator("#vg-tooltip-element")).to_contain_text("mV")
    trace = chart.locator(".mark-line path")
    before = trace.get_attribute("d")
    page.keyboard.down("Shift")
    page.mouse.wheel(0, -400)
    expect(trace).not_to_have_attribute("d", before)
    label = chart.locator(".role-axis-title text").first
    light = label.get_attribute("fill")
    page.evaluate("document.documentElement.dataset.theme = 'dark'")
    expect(label).not_to_have_attribute("fill", light)


def test_a_report_fits_a_phone_and_prints_true_to_scale_on_one_sheet(visit, tmp_path):
    write_example(tmp_path / "a.csv")
    main(["interpret", str(tmp_path / "a.csv"), "--report", str(tmp_path)], standalone_mode=False)
    page = visit(tmp_path / "a", width=390)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    pixels = 96 / 25.4  # in a millimetre
    width, height = 297 - 2 * 10, 210 - 2 * 10  # landscape A4, within its margins
    page.set_viewport_size({"width": round(width * pixels), "height": round(height * pixels)})
    page.emulate_media(media="print")
    sheet = page.locator(".ecg-sheet svg").first
    box = sheet.bounding_box()
    assert box["x"] + box["width"] <= width * pixels and box["y"] + box["height"] <= height * pixels
    sizes = "paths => paths.map(path => path.getBoundingClientRect().width)"
    seconds = [size / pixels / 25 for size in sheet.locator(".trace").evaluate_all(sizes)]
    assert seconds == pytest.approx([2.5] * 12 + [10], abs=0.05)


def test_the_referral_threshold_can_be_dragged(visit):
    chart = (
        visit("notebooks/vranken_uncertainty").locator(".ecg-chart:has(input[name=referred])").first
    )
    before = chart.locator("svg").text_content()
    chart.locator("input").fill("0")
    expect(chart.locator("svg")).not_to_have_text(before)


def test_a_downloaded_notebook_has_no_link_to_a_file_of_the_book():
    text = (HTML / "_sources/notebooks/comparison.ipynb").read_text(encoding="utf-8")
    assert re.findall(r"\]\((?:\.\./|\w+\.ipynb)[^)]*", text) == []
    assert (
        "[AUROC](#AUROC)" in text and "### AUROC" in text and "Guo" in text.split("### guo2017")[1]
    )


def test_a_report_with_many_alerts_prints_on_few_sheets(visit, tmp_path):
    ecg = simulate_ecg("N" * 12, 250).ecg.pick("II", "V1")
    quiet = ecg.signal[-1] + np.random.default_rng(0).normal(0, 0.01, (1000, 2))
    paused = replace(ecg, signal=np.vstack([ecg.signal, quiet] * 12))
    write_csv(paused, tmp_path / "a.csv", "Simulated")
    main(["interpret", str(tmp_path / "a.csv"), "--report", str(tmp_path)], standalone_mode=False)
    page = visit(tmp_path / "a")
    assert page.locator(".ecg-places figure").count() > 8
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) <= 3
