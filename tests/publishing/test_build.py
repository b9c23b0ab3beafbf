import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing.chapters import sync_twin
from ecglib.publishing.results import write_results

BIN = Path(sys.executable).parent


def book(home, *arguments):
    return CliRunner().invoke(main, ["book", "--out", str(home / "_build"), *arguments])


def edit_twin(home, old, new):
    notebook = nbformat.read(home / "notebooks/tiny.ipynb", 4)
    notebook.cells[-1].source = notebook.cells[-1].source.replace(old, new)
    nbformat.write(notebook, home / "notebooks/tiny.ipynb")


def edit_script(home, old, new):
    script = home / "notebooks/tiny.py"
    script.write_text(script.read_text().replace(old, new))


def test_a_parameter_reaches_the_page_but_not_the_source(tiny_book):
    source = (tiny_book / "notebooks/tiny.py").read_text()
    result = book(tiny_book, "-p", "n_rules", "10")
    assert result.exit_code == 0, result.output
    assert Path(result.stdout.splitlines()[-1]).is_file()
    assert "share 42" in (tiny_book / "_build/html/notebooks/tiny.html").read_text()
    sync_twin("tiny")
    assert (tiny_book / "notebooks/tiny.py").read_text() == source


@pytest.mark.parametrize("simulated", [False, True])
def test_only_a_simulated_output_puts_a_bar_on_the_pages(tiny_book, simulated):
    edit_script(tiny_book, "print(", f'print("run-banner run-simulated" * {simulated}, ')
    assert book(tiny_book).exit_code == 0
    page = (tiny_book / "_build/html/book/start.html").read_text()
    assert ("built without the data sets" in page) == simulated


def test_a_book_of_many_pages_builds_with_several_jobs(tiny_book):
    # Sphinx only tries to work in parallel on more than five pages.
    with (tiny_book / "_toc.yml").open("a") as contents:
        for number in range(6):
            (tiny_book / f"book/page{number}.md").write_text(f"# Page {number}\n")
            contents.write(f"  - file: book/page{number}\n")
    result = book(tiny_book, "--jobs", "2")
    assert (result.exit_code, result.stderr) == (0, ""), result.output
    assert "Page 5" in (tiny_book / "_build/html/book/page5.html").read_text()


def test_a_failing_cell_fails_the_build(tiny_book):
    result = book(tiny_book, "-p", "n_rules", "0")
    assert result.exit_code == 1
    assert "tiny failed in cell 3: ZeroDivisionError" in result.output
    assert not (tiny_book / "_build/html").exists()


def test_a_sphinx_warning_fails_the_build(tiny_book):
    (tiny_book / "book/start.md").write_text("# Start\n{term}`undefined`\n")
    result = book(tiny_book)
    assert result.exit_code == 1
    assert "term not in glossary" in result.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "n_rule", "3"], "tiny: data, full, record, n_rules, task"),
        (["-p", "n_rules", "many"], "n_rules takes a value like 21"),
        (["-p", "full", "perhaps"], "full takes a value like False"),
        (["tinny"], "choose from tiny"),
    ],
)
def test_mistakes_are_rejected_with_the_valid_choices(tiny_book, arguments, message):
    result = book(tiny_book, *arguments)
    assert result.exit_code == 1
    assert message in result.output


def test_check_fails_the_build_on_drift(tiny_book):
    last_line = 'print(f"share {420 // n_rules}")'
    finish = (
        'from ecglib.publishing import Run\nRun("tiny", globals(), []).finish(share=420 / n_rules)'
    )
    edit_script(tiny_book, last_line, finish)
    write_results("tiny", "", {"headline": {"share": 21}, "provenance": {"data": {}}})
    result = book(tiny_book, "--full", "--check")
    assert result.exit_code == 1
    assert "tiny: share was 21, and is now 20" in result.output


def test_a_folder_of_other_files_is_not_replaced(tiny_book):
    (tiny_book / "_build/html").mkdir(parents=True)
    (tiny_book / "_build/html/mine.txt").write_text("mine")
    assert "is not a built book" in book(tiny_book).output
    assert (tiny_book / "_build/html/mine.txt").exists()


def test_papermill_runs_the_twin(tiny_book):
    sync_twin("tiny")
    command = [BIN / "papermill", "notebooks/tiny.ipynb", "out.ipynb", "-p", "n_rules", "10"]
    subprocess.run(command, cwd=tiny_book, check=True, capture_output=True)
    assert nbformat.read(tiny_book / "out.ipynb", 4).cells[-1].outputs[0].text == "share 42\n"


@pytest.mark.parametrize("failing", [False, True])
def test_plain_jupyter_book_runs_the_chapter(tiny_book, failing):
    edit_script(tiny_book, "= 21", "= 0" if failing else "= 7")
    sync_twin("tiny")
    command = [BIN / "jupyter-book", "build", ".", "--warningiserror"]
    result = subprocess.run(command, cwd=tiny_book, capture_output=True, text=True)
    assert bool(result.returncode) == failing, result.stderr
    if failing:
        assert "ZeroDivisionError" in result.stdout + result.stderr
    else:
        assert "share 60" in (tiny_book / "_build/html/notebooks/tiny.html").read_text()


def test_edits_travel_both_ways(tiny_book):
    sync_twin("tiny")
    edit_twin(tiny_book, "420", "840")
    sync_twin("tiny")
    assert "840 // n_rules" in (tiny_book / "notebooks/tiny.py").read_text()
    edit_script(tiny_book, "840", "999")
    sync_twin("tiny")
    assert "999 // n_rules" in (tiny_book / "notebooks/tiny.ipynb").read_text()


def test_conflicting_edits_are_both_kept(tiny_book):
    sync_twin("tiny")
    edit_twin(tiny_book, "420", "840")
    edit_script(tiny_book, "420", "999")
    with pytest.raises(ValueError, match="both edited"):
        sync_twin("tiny")
    assert "999" in (tiny_book / "notebooks/tiny.py").read_text()
    assert "840" in (tiny_book / "notebooks/tiny.ipynb").read_text()


def test_two_builds_into_one_folder_take_turns(tiny_book):
    command = [BIN / "ecglib", "book", "--out", tiny_book / "_build"]
    builds = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    output = "".join(build.communicate()[0] for build in builds)
    assert [build.returncode for build in builds] == [0, 0]
    assert output.count("Ran tiny") == 1
