"""What a reader of a chapter can count on."""

import ast
import builtins
import re
import symtable

import pytest

from ecglib.publishing.chapters import chapter_names, chapter_path, read_chapter
from ecglib.publishing.edits import parse_cell
from ecglib.publishing.quotes import IN_PROSE, Quote
from ecglib.publishing.results import recorded_run
from ecglib.storage import book_home

PAPERS = ["linh_hermite_tsk", "de_chazal_lda", "holst_error_estimate", "vranken_uncertainty"]
WALK_THROUGHS = ["ecg_data", "beat_detection", "wave_measurements", *PAPERS]
HIDDEN = {"hide-input", "remove-input"}


def code_of(name):
    cells = [cell for cell in read_chapter(name).cells if cell.cell_type == "code"]
    return [(cell.source, set(cell.metadata.get("tags", []))) for cell in cells]


def names_in(code):
    """The globals that it binds, and those that it reads."""
    tables = [top := symtable.symtable(code, "cell", "exec")]
    for table in tables:
        tables += table.get_children()
    bound = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    symbols = [symbol for table in tables for symbol in table.get_symbols()]
    return bound, {s.get_name() for s in symbols if s.is_global() and s.is_referenced()}


def prose_of(name):
    return "\n".join(c.source for c in read_chapter(name).cells if c.cell_type == "markdown")


@pytest.mark.parametrize("name", PAPERS)
def test_a_third_of_the_code_is_in_view_and_three_exercises_follow(name):
    cells = code_of(name)
    in_view = sum(
        len(code.splitlines()) for code, tags in cells if not tags & {*HIDDEN, "solution"}
    )
    assert in_view > sum(len(code.splitlines()) for code, _ in cells) / 3
    assert sum("solution" in tags for _, tags in cells) == 3


@pytest.mark.parametrize("name", WALK_THROUGHS)
def test_a_visible_cell_uses_only_names_that_the_reader_has_met(name):
    met = set(dir(builtins))
    for code, tags in code_of(name):
        if tags & HIDDEN:
            continue
        own, read = names_in(code)
        assert read - met - own == set(), code
        if "solution" not in tags:  # which may stay folded away
            met |= own


@pytest.mark.parametrize("name", WALK_THROUGHS)
def test_display_cells_are_out_of_view_and_no_other_cell_draws(name):
    for code, tags in code_of(name):
        draws = re.search(r"\b(charts\.\w+|run\.(table|chart|say|summary|opening))\(", code)
        assert "display" in tags or "solution" in tags or not draws, code
        assert "display" not in tags or tags & HIDDEN, code


@pytest.mark.parametrize("name", chapter_names())
def test_only_the_table_of_sizes_knows_whether_a_run_is_full(name):
    assert not any("full" in names_in(code)[1] for code, _ in code_of(name))


@pytest.mark.parametrize("name", chapter_names())
def test_the_prose_is_markdown_that_jupyter_can_show(name):
    source = chapter_path(name).read_text(encoding="utf-8")
    assert re.findall(r"\{[\w:]+\}+`|:::|\$\$ \(", source) == []
    numbers = re.findall(r"\\tag\{(\d+)\}", prose_of(name))
    assert numbers == [str(n + 1) for n in range(len(numbers))]


@pytest.mark.parametrize("name", chapter_names())
def test_a_citation_has_the_author_and_year_of_its_entry(name):
    bibliography = (book_home() / "book/references.bib").read_text(encoding="utf-8")
    entries = {entry.split("{")[1].split(",")[0]: entry for entry in bibliography.split("\n@")}
    source = chapter_path(name).read_text(encoding="utf-8")
    for text, key in re.findall(r"\[([^\]]+)\]\(\.\./book/bibliography\.md#(\w+)\)", source):
        assert f"year = {{{re.search(r'[0-9]{4}', text)[0]}}}" in entries[key]
        authors = re.search(r"author = (.*)", entries[key])[1]
        assert ("et al." in text) == (authors.count(" and ") > 1), text


@pytest.mark.parametrize("name", chapter_names())
def test_every_quoted_number_is_recorded(name):
    for node in (node for code, _ in code_of(name) for node in ast.walk(parse_cell(code))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("run.say", "run.summary"):
            for text in IN_PROSE.findall(node.args[0].value):
                quote = Quote.parse(text)
                assert quote.text(recorded_run(quote.chapter or name, quote.variant)), text
