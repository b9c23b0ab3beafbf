import doctest
import re

from ecglib.storage import book_home

PAGE = book_home() / "book" / "api.md"


def test_every_entry_has_an_example():
    entries = PAGE.read_text("utf-8").split(".. auto")[1:]
    assert entries and all(re.search(r"\n   >>> ", entry) for entry in entries)


def test_the_examples_run():
    outcome = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 50 and not outcome.failed
