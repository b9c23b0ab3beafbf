"""A stale page is worse than a slow one."""

import re
import shutil
import threading
from pathlib import Path

import pytest
from click.testing import CliRunner

from ecglib.cli import main
from ecglib.publishing import freshness
from ecglib.publishing.execution import BuildError, side_by_side
from ecglib.publishing.freshness import page_digest, shared_digest
from ecglib.publishing.results import read_results, write_results
from ecglib.storage import data_home

FINISH = """
import pathlib
from ecglib.publishing.run import Run
assert not pathlib.Path(f"stop {task}").exists()
Run("tiny", globals(), [], ["task"]).finish(share=420 / n_rules)
"""


def edit(file, old, new):
    text = file.read_text(encoding="utf-8")
    assert old in text
    file.write_text(text.replace(old, new), encoding="utf-8")


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def page_stamp(chapter, parameters):
    return page_digest(chapter, parameters, shared_digest())


def test_only_what_is_stale_runs_and_the_pages_follow_every_edit(tiny_book):
    first, other = (tiny_book / f"notebooks/{name}.py" for name in ("tiny", "other"))
    shutil.copy(first, other)
    edit(tiny_book / "_toc.yml", "tiny\n", "tiny\n  - file: notebooks/other\n")

    def build(*arguments):
        result = command("book", "--out", tiny_book / "out", *arguments)
        assert (result.exit_code, result.stderr) == (0, ""), result.output
        assert Path(result.stdout.splitlines()[-1]).is_file()
        steps = [line.split() for line in result.stdout.splitlines()]
        return sorted(words[1] for words in steps if words[0] in ("Ran", "Rendering"))

    def page(name):
        return (tiny_book / f"out/html/{name}.html").read_text(encoding="utf-8")

    assert build("--jobs", "2") == ["other", "the", "tiny"]
    assert build() == []
    edit(first, "# # Tiny", "# # Tiny\n# New words.")
    edit(tiny_book / "book/start.md", "# Start", "# Begin")
    assert build() == ["the"]
    assert all(text in page("notebooks/tiny") for text in ("New words.", "share 20"))
    assert "Begin" in page("notebooks/other")  # in its menu
    edit(other, "420", "840")
    assert build() == ["other", "the"]
    assert "share 40" in page("notebooks/other")
    assert build("--force") == ["other", "the", "tiny"]


def test_parameters_and_the_files_that_they_name_count(tiny_book, tmp_path):
    stamps = [page_stamp("tiny", {}), page_stamp("tiny", {"n_rules": 3})]
    assert stamps[0] == page_stamp("tiny", {"n_rules": 21})
    (tmp_path / "ecgs").mkdir()
    for name in ("a.hea", "a.dat", "a.dat"):
        with (tmp_path / "ecgs" / name).open("a") as file:
            file.write("more")
        stamps += [page_stamp("tiny", {"task": str(tmp_path / p)}) for p in ("ecgs", "ecgs/a")]
    assert len(set(stamps)) == len(stamps)


def test_the_data_counts(tiny_book):
    stamps = [page_stamp("tiny", {})]
    for name in ("mitdb/100.atr", "mitdb/100.dat", "ludb/1.avf"):
        (data_home() / name).parent.mkdir(parents=True, exist_ok=True)
        (data_home() / name).write_text("samples")
        stamps.append(page_stamp("tiny", {}))
    assert len(set(stamps)) == 4


def test_recorded_results_and_published_tables_count(tiny_book):
    stamps = [page_stamp("tiny", {})]
    for value in (1, 2):
        write_results("tiny", "", {"headline": {"share": value}})
        stamps.append(page_stamp("tiny", {}))
    (tiny_book / "book/published").mkdir()
    (tiny_book / "book/published/a.csv").write_text("a,b")
    assert len({*stamps, page_stamp("tiny", {})}) == 4


def test_the_library_counts(tiny_book, tmp_path, monkeypatch):
    root = shutil.copytree(freshness._LIBRARY / "models", tmp_path / "ecglib")
    monkeypatch.setattr(freshness, "_LIBRARY", root)
    before = page_stamp("tiny", {})
    edit(root / "tsk.py", "np.vstack", "np.other")
    assert page_stamp("tiny", {}) != before


def test_a_page_follows_a_helper_module_and_any_file_that_it_read(tiny_book, tmp_path):
    helper, labels = tiny_book / "notebooks/helper.py", tmp_path / "labels.csv"
    helper.write_text("SCALE = 1")
    labels.write_text("2")
    reading = f"import helper\nn_rules = helper.SCALE * int(open({str(labels)!r}).read())\nprint("
    edit(tiny_book / "notebooks/tiny.py", "print(", reading)

    def share():
        assert command("book", "--out", tiny_book / "out").exit_code == 0
        page = (tiny_book / "out/html/notebooks/tiny.html").read_text(encoding="utf-8")
        return int(re.search(r"share (\d+)", page)[1])

    assert share() == 210
    assert "0 of 1 chapters" in command("book", "--out", tiny_book / "out").stdout
    helper.write_text("SCALE = 10")
    assert share() == 21
    labels.write_text("21")
    assert share() == 2


KEEP = """
import pandas as pd
from ecglib.publishing.run import Run
run = Run("tiny", globals(), [])
size = run.sizes(draws={"quick": 2, "full": 10})
run.keep("shares", pd.DataFrame({"share": [420 / n_rules] * size.draws}))
run.finish(share=420 / n_rules)
"""


def test_a_recording_is_checked_by_running_it_again(tiny_book, commit):
    edit(tiny_book / "notebooks/tiny.py", 'n_rules}")\n', f'n_rules}}")\n{KEEP}')
    (tiny_book / "book/reference.yml").write_text("- [{chapter: tiny}]")
    commit()
    assert command("reference").exit_code == 0
    edit(tiny_book / "notebooks/tiny.py", "share=420", "share=2 * 210")
    commit()
    assert command("reference", "--check").stderr == ""
    edit(tiny_book / "notebooks/tiny.py", "share=2 *", "share=3 *")
    commit()
    assert "share was 20.0, and is now 30.0" in command("reference", "--check").stderr


def test_a_stopped_reference_goes_on_where_it_was(tiny_book, commit, monkeypatch, tmp_path):
    edit(tiny_book / "notebooks/tiny.py", "\nprint(", f"{FINISH}print(")
    (tiny_book / "book/reference.yml").write_text(
        "- [{chapter: tiny, task: b}]\n- [{chapter: tiny}]"
    )
    commit()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stop a").touch()
    assert command("reference").exit_code == 1
    (tmp_path / "stop a").unlink()
    lines = command("reference").stdout.splitlines()
    assert lines[:2] == ["current  tiny task=b", "to do    tiny (not recorded)"]
    assert sum(line.startswith("Ran") for line in lines) == 1
    assert read_results("tiny")["headline"] == {"share": 20}
    assert command("reference").stdout.count("\n") == 2
    edit(tiny_book / "notebooks/tiny.py", "420 /", "840 /")
    assert command("reference", "--list").stdout.count("to do") == 2


def test_tasks_overlap_and_none_starts_after_a_failure():
    meeting, done = threading.Barrier(2, timeout=10), []
    side_by_side([meeting.wait] * 2, jobs=2)

    def fail():
        raise BuildError("first")

    with pytest.raises(BuildError, match="first"):
        side_by_side([fail, lambda: done.append(1)], jobs=1)
    assert done == []
