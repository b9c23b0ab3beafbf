"""A run reads as a finished notebook, and can be read by a program."""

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


def test_an_unedited_page_opens_on_the_reference_run(recorded):
    assert command("book", "--out", recorded / "out").exit_code == 0
    page = (recorded / "out/html/notebooks/tiny.html").read_text(encoding="utf-8")
    assert "We found 20%, or 20.0." in page and "has been edited" not in page
    assert page.index(">Reference run<") < page.index(">This run: ")


def test_a_sweep_gives_a_row_for_each_combination_and_renders_nothing(tiny_book, commit, tmp_path):
    edit(tiny_book / "notebooks/tiny.py", 'print(f"share {420 // n_rules}")\n', EXPERIMENT)
    commit()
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
