"""A stale page is worse than a slow one."""

import shutil
import threading
from pathlib import Path

import pytest
from click.testing import CliRunner

from ecglib import reach
from ecglib.cli import main
from ecglib.publishing.execution import BuildError, side_by_side
from ecglib.publishing.freshness import page_stamp, recording_stamp
from ecglib.publishing.results import read_results, write_results
from ecglib.storage import data_home

USES = """
from ecglib.datasets.annotated import load_mitdb
from ecglib.features import hermite
hermite.coefficients, load_mitdb
"""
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


@pytest.fixture
def chapter(tiny_book):
    edit(file := tiny_book / "notebooks/tiny.py", "\nprint(", f"{USES}print(")
    return file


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


def test_parameters_and_the_files_that_they_name_count(chapter, tmp_path):
    stamps = [page_stamp("tiny", {}), page_stamp("tiny", {"n_rules": 3})]
    assert stamps[0] == page_stamp("tiny", {"n_rules": 21})
    (tmp_path / "ecgs").mkdir()
    for name in ("a.hea", "a.dat", "a.dat"):
        with (tmp_path / "ecgs" / name).open("a") as file:
            file.write("more")
        stamps += [page_stamp("tiny", {"task": str(tmp_path / p)}) for p in ("ecgs", "ecgs/a")]
    assert len(set(stamps)) == len(stamps)


def test_its_own_data_counts_and_no_other(chapter):
    stamps = [page_stamp("tiny", {})]
    for name in ("mitdb/100.atr", "mitdb/100.dat", "ludb/1.avf"):
        (data_home() / name).parent.mkdir(parents=True, exist_ok=True)
        (data_home() / name).write_text("samples")
        stamps.append(page_stamp("tiny", {}))
    assert len(set(stamps)) == 3 and stamps[2] == stamps[3]


def test_recorded_results_and_published_tables_count(chapter, tiny_book):
    stamps = [page_stamp("tiny", {})]
    for value in (1, 2):
        write_results("tiny", "", {"headline": {"share": value}})
        stamps.append(page_stamp("tiny", {}))
    (tiny_book / "book/published").mkdir()
    (tiny_book / "book/published/a.csv").write_text("a,b")
    assert len({*stamps, page_stamp("tiny", {})}) == 4


@pytest.mark.parametrize(
    ("module", "old", "counts"),
    [
        ("features/hermite.py", "np.linalg.pinv", True),
        ("record.py", "np.isinf", True),
        ("features/hermite.py", "np.vstack", False),
        ("models/tsk.py", "np.vstack", False),
    ],
)
def test_the_library_code_that_it_reaches_counts(
    chapter, tmp_path, monkeypatch, module, old, counts
):
    before = page_stamp("tiny", {}), recording_stamp(chapter.read_bytes())
    root = shutil.copytree(Path(reach.__file__).parent, tmp_path / "ecglib")
    edit(root / module, old, "np.other")
    monkeypatch.setattr(reach, "LIBRARY", reach.Library(root))
    assert (page_stamp("tiny", {}) != before[0]) == counts
    assert (recording_stamp(chapter.read_bytes()) != before[1]) == counts


def test_words_do_not_make_a_recording_stale():
    script = b"say('a')\nrun.figure(table, caption='a')  # a"
    assert recording_stamp(script) == recording_stamp(script.replace(b"'a'", b"'b'"))
    assert recording_stamp(script) != recording_stamp(script.replace(b"table", b"other"))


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
    assert lines[:2] == ["current  tiny task=b", "stale    tiny (not recorded)"]
    assert sum(line.startswith("Ran") for line in lines) == 1
    assert read_results("tiny")["headline"] == {"share": 20}
    assert command("reference").stdout.count("\n") == 2
    edit(tiny_book / "notebooks/tiny.py", "420 /", "840 /")
    assert command("reference", "--list").stdout.count("(other code)") == 2


def test_tasks_overlap_and_none_starts_after_a_failure():
    meeting, done = threading.Barrier(2, timeout=10), []
    side_by_side([meeting.wait] * 2, jobs=2)

    def fail():
        raise BuildError("first")

    with pytest.raises(BuildError, match="first"):
        side_by_side([fail, lambda: done.append(1)], jobs=1)
    assert done == []
