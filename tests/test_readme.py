"""The README cannot compute its figures as the book does, so they are checked here."""

import pytest

from ecglib.publishing import quotes
from ecglib.publishing.results import recorded_run
from ecglib.storage import book_home

QUOTED = [
    "makes {@linh_hermite_tsk; test_error; .1f %} errors on patients that it has met",
    "On new patients it makes {@linh_hermite_tsk; new_patient_error; .0f %}",
    "wrong on {@referral; error_if_accepted; .1f %} of ECGs",
    "wrong on {@referral; all_comers_error; .0f %} when",
    "doubt catches {@untaught_disease; saved; softmax: doubt; stopped %; .0f %}",
    "ECGs catches {@untaught_disease; saved; model of normal; stopped %; .0f %}",
    "missed {@other_hospital; broken; few missed; site; worst error %; .0f %} at another site",
    "calls {@shipped_models; normals_cleared; .0f %} of normal ECGs",
    "right in {@shipped_models; right_if_normal; .0f %} of those calls",
]


def recorded(found):
    quote = quotes.Quote.parse(found[1])
    return quote.text(recorded_run(quote.chapter, quote.variant))


@pytest.mark.parametrize("words", QUOTED)
def test_a_figure_is_the_recorded_one(words):
    readme = (book_home() / "README.md").read_text(encoding="utf-8")
    assert quotes.IN_PROSE.sub(recorded, words) in readme
