"""A run reads as a finished notebook, and can be read by a program."""

import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing.chapters import sync_twin
from ecglib.publishing.quotes import Quote
from ecglib.publishing.results import encode_table, read_notebook

EXPERIMENT = """import pandas as pd
from ecglib import charts
from ecglib.publishing.run import Run

run = Run("tiny", globals(), [])

# %% tags=["display", "summary", "remove-input"]
run.summary("We found {share; .0f %}, or {shares; all; share; .1f}.")

# %% tags=["experiment"]
share = 420 / n_rules
run.keep("shares", pd.DataFrame({"share": [share]}, pd.Index(["all"], name="group")))

# %% tags=["display", "hide-input"]
run.chart("shares", lambda t: charts.dots(t, "share", "group"), caption="A fifth.")

# %%
run.finish(share=share)
"""


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.fixture
def recorded(tiny_book, commit):
    edit(tiny_book / "notebooks/tiny.py", 'print(f"share {420 // n_rules}")\n', EXPERIMENT)
    (tiny_book / "book/reference.yml").write_text("- [{chapter: tiny}]")
    commit()
    assert command("reference").exit_code == 0
    sync_twin("tiny")
    return tiny_book


def papermill(home, notebook, *arguments):
    program = Path(sys.executable).with_name("papermill")
    subprocess.run(
        [program, notebook, "out.ipynb", *arguments], cwd=home, check=True, capture_output=True
    )
    cells = nbformat.read(home / "out.ipynb", 4).cells
    return [output.data for cell in cells for output in cell.get("outputs", []) if "data" in output]


def test_papermill_puts_the_runs_own_figures_first(recorded):
    banner, summary, chart, _ = papermill(recorded, "notebooks/tiny.ipynb", "-p", "n_rules", "10")
    assert (
        summary["text/markdown"]
        == "We found **42%** [recorded: 20%], or **42.0** [recorded: 20.0]."
    )
    assert "n_rules = 10" in banner["text/html"] and "code differs" not in banner["text/html"]
    assert "<td>42</td><td>20</td>" in banner["text/html"]
    assert chart["text/html"].index("This run") < chart["text/html"].index("Reference run")
    assert chart["text/html"].count('src="data:image/png') == 2  # for an untrusted notebook
    results = read_notebook(recorded / "out.ipynb")
    assert (results["headline"], results["parameters"]["n_rules"]) == ({"share": 42}, 10)
    assert results["tables"]["shares"].loc["all", "share"] == 42


def test_an_edited_copy_of_the_notebook_says_that_its_code_differs(recorded):
    (recorded / "copy.ipynb").write_text((recorded / "notebooks/tiny.ipynb").read_text())
    edit(recorded / "copy.ipynb", "420 /", "840 /")
    assert "The code differs" in papermill(recorded, "copy.ipynb")[0]["text/html"]


def test_after_an_edit_the_page_opens_on_this_run_and_says_why(recorded):
    def page():
        assert command("book", "--out", recorded / "out").exit_code == 0
        return (recorded / "out/html/notebooks/tiny.html").read_text(encoding="utf-8")

    edit(recorded / "notebooks/tiny.py", "A fifth.", "One in five.")
    reworded = page()
    assert "We found 20%, or 20.0." in reworded and "code differs" not in reworded
    assert reworded.index(">Reference run<") < reworded.index(">This run: ")
    edit(recorded / "notebooks/tiny.py", "420 /", "840 /")
    edited = page()
    assert "<strong>40%</strong> [recorded: 20%]" in edited and "The code differs" in edited
    assert edited.index(">This run: ") < edited.index(">Reference run<")


def test_a_sweep_gives_a_row_for_each_combination_and_renders_nothing(recorded, tmp_path):
    file = tmp_path / "sweep.csv"
    result = command(
        "sweep", "tiny", "-p", "n_rules", "10,0", "-p", "task", 'a,"b,c"', "--csv", file
    )
    table = pd.read_csv(file)
    assert table[["n_rules", "task"]].to_numpy().tolist() == [
        [10, "a"],
        [10, "b,c"],
        [0, "a"],
        [0, "b,c"],
    ]
    assert table["share"][:2].tolist() == [42, 42]
    assert table["failure"][2:].str.contains("ZeroDivisionError").all() and result.exit_code == 1
    assert result.stdout.split()[:2] == ["n_rules", "task"]
    assert "n_rules takes a value like" in command("sweep", "tiny", "-p", "n_rules", "2,x").stderr


def test_a_notebook_that_did_not_finish_is_named(tiny_book):
    sync_twin("tiny")
    with pytest.raises(ValueError, match="holds no results"):
        read_notebook(tiny_book / "notebooks/tiny.ipynb")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gap; .1f", "0.0"),
        ("gap; +.2f", "−0.04"),
        ("errors; a; 2; error %; .0f % with interval", "4% (3 to 6)"),
        ("errors; a; 2;\n error %; .1f", "4.2"),
        ("errors; b; 2; error %; .1f", None),
    ],
)
def test_a_quote(text, expected):
    table = pd.DataFrame({"row": ["a"], "n": 2, "error %": 4.2, "low": 3.1, "high": 5.9})
    run = {
        "headline": {"gap": -0.04},
        "tables": {"errors": encode_table(table.set_index(["row", "n"]))},
    }
    assert Quote.parse(text).text(run) == expected
