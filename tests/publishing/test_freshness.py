"""A stale page is worse than a slow one."""

import re
import shutil
import threading
from pathlib import Path

import pytest
from click.testing import CliRunner

from ecglib import reach
from ecglib.cli import main
from ecglib.publishing.execution import BuildError, side_by_side
from ecglib.publishing.freshness import page_stamp, page_stamps, recording_stamp
from ecglib.publishing.results import read_results, results_path, write_results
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


def use_a_copy_of_the_package(tmp_path, monkeypatch):
    root = shutil.copytree(reach.ROOT, tmp_path / "ecglib")
    monkeypatch.setattr(reach, "ROOT", root)
    return root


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


def test_a_chapter_has_the_same_stamp_alone_and_among_others(chapter):
    shutil.copy(chapter, other := chapter.with_stem("other"))
    edit(other, "hermite.coefficients, load_mitdb", "load_mitdb, hermite.coefficients")
    plan = {"tiny": {}, "other": {"n_rules": 3}}
    assert page_stamps(plan) == {name: page_stamp(name, plan[name]) for name in plan}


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
        ("features/hermite.py", "np.hstack", False),
        ("models/tsk.py", "np.vstack", False),
    ],
)
def test_the_library_code_that_it_reaches_counts(
    chapter, tmp_path, monkeypatch, module, old, counts
):
    before = page_stamp("tiny", {}), recording_stamp(chapter.read_bytes())
    root = use_a_copy_of_the_package(tmp_path, monkeypatch)
    edit(root / module, old, "np.other")
    assert (page_stamp("tiny", {}) != before[0]) == counts
    assert (recording_stamp(chapter.read_bytes()) != before[1]) == counts


def test_an_error_message_changes_the_page_but_not_the_recording(chapter, tmp_path, monkeypatch):
    page, recording = page_stamp("tiny", {}), recording_stamp(chapter.read_bytes())
    root = use_a_copy_of_the_package(tmp_path, monkeypatch)
    edit(root / "record.py", "A lead is named twice", "Two leads share a name")
    assert page_stamp("tiny", {}) != page
    assert recording_stamp(chapter.read_bytes()) == recording


CELLS = """# %%
from ecglib import charts
table = measure(limit)
run.figure("a", table, lambda t: charts.dots(t, mark=0.5), caption="Words")
if_full("b", measure, caption="Passed on")

# %% tags=["display"]
shown = published("drawn_only")
shown["x"] = 1
run.chart("a", draw, caption="More words", paper=shown)
"""


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("mark=0.5", "mark=0.6", False),
        ("Words", "Other words", False),
        ("More words", "Fewer", False),
        ("Passed on", "Handed over", False),
        ('if_full("b"', 'if_full("c"', True),
        ('"x"] = 1', '"y"] = 2', False),
        ("# %%\n", "# %% [markdown]\n# Prose\n\n# %%\n# A comment\n", False),
        ("measure(limit)", "measure(limit + 1)", True),
        ('"a", table', '"a", table[:3]', True),
        # A display cell that does more than display.
        ('shown["x"] = 1', "limit = 1", True),
        ('shown["x"] = 1', 'table["x"] = 1', True),
        ('shown["x"] = 1', "Model.fit = None", True),
        ('shown["x"] = 1', "np.random.seed(1)", True),
        ('shown["x"] = 1', "run.keep('b', shown)", True),
    ],
)
def test_only_what_can_move_a_result_makes_a_recording_stale(old, new, counts):
    assert old in CELLS
    before, after = (recording_stamp(text.encode()) for text in (CELLS, CELLS.replace(old, new)))
    assert (before != after) == counts


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("book/published/linh_table_1.csv", True),
        ("book/published/drawn_only.csv", False),
        ("notebooks/helper.py", True),
        ("labels.csv", True),
    ],
)
def test_the_files_behind_a_recording_count(tiny_book, file, counts):
    reading = 'import helper\nlimit = helper.x, published(f"linh_table_{n}"), open("labels.csv")\n'
    source = CELLS.replace("table = measure", f"{reading}table = measure").encode()
    (tiny_book / "book/published").mkdir()
    stamps = []
    for content in ("# A source\nx = 1", "# Reworded\nx = 1", "x = 2"):
        (tiny_book / file).write_text(content)
        stamps.append(recording_stamp(source))
    assert stamps[0] == stamps[1]
    assert (stamps[1] != stamps[2]) == counts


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


@pytest.fixture
def recorded(tiny_book, commit):
    edit(tiny_book / "notebooks/tiny.py", "\nprint(", f"{KEEP}print(")
    (tiny_book / "book/reference.yml").write_text("- [{chapter: tiny}]")
    shutil.copytree(
        reach.ROOT, tiny_book / "ecglib", ignore=shutil.ignore_patterns("__pycache__", "*.npz")
    )
    (tiny_book / ".gitignore").write_text("__pycache__")
    commit()
    assert command("reference").exit_code == command("reference", "--check").exit_code == 0
    return read_results("tiny")


@pytest.mark.parametrize(
    ("old", "new", "refusal"),
    [
        ("[420 / n_rules]", "[2 * 210 / n_rules]", ""),
        ("[420 / n_rules]", "[421 / n_rules]", "a quick run gives other tables: shares"),
        ('"full": 10', '"full": 20', "its full sizes have changed"),
    ],
)
def test_a_refactor_is_renewed_and_a_change_is_not(tiny_book, commit, recorded, old, new, refusal):
    edit(tiny_book / "notebooks/tiny.py", old, new)
    commit()
    assert refusal in command("reference", "--renew").stderr
    assert command("reference", "--check").exit_code == bool(refusal)
    now = read_results("tiny")
    assert ("renewed" in now["provenance"]) == (not refusal)
    assert now["tables"] == recorded["tables"]
    assert now["provenance"]["commit"] == recorded["provenance"]["commit"]


@pytest.mark.parametrize(
    ("is_code_kept", "new", "refusal"),
    [
        (True, "[2 * 210 / n_rules]", ""),
        (True, "[421 / n_rules]", "a quick run gives other tables"),
        (False, "[421 / n_rules]", "this checkout lacks its commit, 1234567"),
    ],
)
def test_after_a_rebase_only_the_same_code_stands_in_for_the_recorded_commit(
    tiny_book, commit, recorded, is_code_kept, new, refusal
):
    edit(results_path("tiny"), recorded["provenance"]["commit"], "1234567890" * 4)
    if is_code_kept:
        commit()
    edit(tiny_book / "notebooks/tiny.py", "[420 / n_rules]", new)
    commit()
    assert refusal in command("reference", "--renew").stderr
    assert command("reference", "--check").exit_code == bool(refusal)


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


def test_a_run_that_rewrites_what_it_rests_on_ends_current(tiny_book, commit, monkeypatch):
    rewrite = 'pathlib.Path("weights.txt").write_text("new")\n'
    edit(tiny_book / "notebooks/tiny.py", "\nprint(", f"{FINISH}{rewrite}print(")
    (tiny_book / "weights.txt").write_text("old")
    (tiny_book / "book/reference.yml").write_text("- [{chapter: tiny}]")
    commit()
    monkeypatch.chdir(tiny_book)
    assert command("reference").stdout.count("Ran tiny") == 2
    assert command("reference", "--check").exit_code == 0


def test_tasks_overlap_and_none_starts_after_a_failure():
    meeting, done = threading.Barrier(2, timeout=10), []
    side_by_side([meeting.wait] * 2, jobs=2)

    def fail():
        raise BuildError("first")

    with pytest.raises(BuildError, match="first"):
        side_by_side([fail, lambda: done.append(1)], jobs=1)
    assert done == []


def test_notes_spare_the_analysis_and_hide_no_edit(chapter, tmp_path, monkeypatch):
    package = use_a_copy_of_the_package(tmp_path, monkeypatch)
    helper, notes = chapter.with_name("mine.py"), tmp_path / "notes"
    uses = "import mine\nfrom ecglib.trained.files import shipped\nmine.LIMIT, shipped\nprint("
    edit(chapter, "print(", uses)
    edits = [
        lambda: None,
        lambda: helper.write_text("LIMIT = 1\n"),
        lambda: helper.write_text("LIMIT = 2\n"),
        lambda: edit(package / "datasets/annotated.py", '"paced": "102', '"paced": "101'),
        lambda: (package / "pretrained/rhythm.json").write_text("{}"),
        lambda: edit(chapter, "hermite.coefficients", "hermite.qrs_windows"),
    ]
    stamps = set()
    for change in edits:
        change()
        stamps.add(stamp := page_stamp("tiny", {}, notes))
        assert stamp == page_stamp("tiny", {})
    assert len(stamps) == len(edits)

    (notes / "tiny.reach").write_text("[1, ")
    assert page_stamp("tiny", {}, notes) == stamp
    monkeypatch.delattr(reach.Library, "of_script")
    assert page_stamp("tiny", {}, notes) == stamp
