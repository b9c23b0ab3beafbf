"""After an edit or a parameter, every route gives the same before, after and verdict."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing.baseline import changes
from ecglib.publishing.build import verdicts_in_a_line
from ecglib.publishing.chapters import sync_twin
from ecglib.publishing.results import read_notebook
from ecglib.publishing.sweep import sweep

EXPERIMENT = """import numpy as np
import pandas as pd
from ecglib import charts
from ecglib.publishing import Run

run = Run("tiny", globals(), [])
size = run.sizes(luck={"quick": 100, "full": 0})

# %% tags=["display", "summary", "remove-input"]
run.summary("We found {share; .0f %}.")

# %% tags=["experiment"]
shares = 420 / n_rules + size.luck * np.arange(3)
run.keep("shares", pd.DataFrame({"share": [shares.mean()]}, ["all"]))

# %% tags=["display", "hide-input"]
run.chart("shares", lambda t: charts.dots(t, "share", "row"), caption="A fifth.")

# %%
run.score("share", shares, "higher")
run.finish()
"""


def command(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    return done.output


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def papermill(home, notebook, *arguments):
    program = [Path(sys.executable).with_name("papermill"), notebook, "out.ipynb", *arguments]
    return subprocess.run(program, cwd=home, capture_output=True, text=True)


def shown(file):
    cells = nbformat.read(file, 4).cells
    return [out.data for cell in cells for out in cell.get("outputs", []) if "data" in out]


@pytest.fixture
def book(tiny_book, commit):
    edit(tiny_book / "notebooks/tiny.py", 'print(f"share {420 // n_rules}")\n', EXPERIMENT)
    (tiny_book / "book/reference.yml").write_text("- [{chapter: tiny}]")
    commit()
    sync_twin("tiny")
    return tiny_book


def test_an_edit_is_judged_against_the_unedited_quick_run_by_every_route(book):
    command("reference")
    (book / "unsaved.ipynb").write_text((book / "notebooks/tiny.ipynb").read_text())
    edit(book / "unsaved.ipynb", "420 /", "840 /")
    edit(book / "notebooks/tiny.py", "420 /", "840 /")
    assert "better in share\nRendering" in command("book", "--out", book / "out")
    page = (book / "out/html/notebooks/tiny.html").read_text(encoding="utf-8")
    assert "<td>120.0</td><td>140.0</td>" in page and "better" in page
    assert page.index(">After<") < page.index(">Before<") and ">Reference run<" not in page
    assert "A fifth.</figcaption>" not in page and "We found 140" not in page

    edit(book / "notebooks/tiny.py", "840 /", "420 /")
    assert papermill(book, "unsaved.ipynb").returncode == 0
    banner, summary, chart, _ = shown(book / "out.ipynb")
    assert "has been edited" in banner["text/html"] and "<td>140.0</td>" in banner["text/html"]
    assert "the book's own run" in summary["text/markdown"] and "20%" in summary["text/markdown"]
    assert chart["text/html"].count('src="data:image/png') == 2  # for an untrusted notebook
    results = read_notebook(book / "out.ipynb")
    assert (results["baseline"], results["changes"]["share"]["value"]) == ({"share": 120}, 20)
    assert results["tables"]["shares"].loc["all", "share"] == 140

    table = sweep("tiny", {"n_rules": [42, 0]})
    assert table.loc[0, ["share before", "share", "share verdict"]].tolist() == [120, 110, "worse"]
    assert "ZeroDivisionError" in table["failure"][1]

    unedited = command("book", "--out", book / "out")
    assert "Ran tiny" in unedited and "Verdict" not in unedited


def test_the_edited_run_draws_before_and_after_while_the_baseline_still_runs(book, commit):
    meeting = f"""import os, pathlib, time
drawn = pathlib.Path({str(book / "drawn")!r})
if "ECGLIB_BASELINE" not in os.environ:
    drawn.touch()
for _ in range(600):
    time.sleep(0 if drawn.exists() else 0.1)
drawn.stat()
run.score("""
    edit(book / "notebooks/tiny.py", "run.score(", meeting)
    commit()
    assert sweep("tiny", {"n_rules": [42]}).loc[0, "share verdict"] == "worse"


def test_a_new_chapter_keeps_its_words_and_imports_the_readers_module(book):
    (book / "notebooks/mine.py").write_text("")
    (book / "copy.ipynb").write_text((book / "notebooks/tiny.ipynb").read_text())
    assert papermill(book, "copy.ipynb").returncode == 0
    _, summary, chart, _ = shown(book / "out.ipynb")
    assert summary["text/markdown"] == "We found 120%." and "A fifth." in chart["text/html"]
    edit(book / "copy.ipynb", "run.finish()", "import mine")
    assert papermill(book, "copy.ipynb").returncode == 0


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (["n_rule", "3"], "The valid ones: data, full, record, n_rules"),
        (["n_rules", "x"], "like 21"),
    ],
)
def test_papermill_stops_at_a_wrong_parameter(book, parameter, message):
    done = papermill(book, "notebooks/tiny.ipynb", "-p", *parameter)
    assert done.returncode and message in done.stderr


@pytest.mark.parametrize(
    ("gains", "better", "verdict"),
    [
        ([1, 1.1, 0.9], "higher", "better"),
        ([1, 1.1, 0.9], "lower", "worse"),
        ([1, -1, 2], "higher", "no clear change"),
        ([0, 0, 0], "higher", "no clear change"),
        ([1, 1.01], "higher", "no clear change"),  # two draws give no interval
    ],
)
def test_the_verdict_is_of_the_paired_differences(gains, better, verdict):
    before = 100.0 * np.arange(len(gains))[:, None]
    after = {"values": before + np.array(gains)[:, None], "better": better}
    assert changes({"a": {"values": before}}, {"a": after})["a"]["verdict"] == verdict


def test_the_verdicts_in_a_line_name_every_harm():
    verdicts = {"auroc": "no clear change", "ece": "worse", "brier": "worse", "f1": "better"}
    line = verdicts_in_a_line({name: {"verdict": verdict} for name, verdict in verdicts.items()})
    assert line == "better in f1; worse in ece, brier; no clear change in 1 of 4 figures"
