"""The README cannot compute its figures as the book does, so they are checked here."""

import pytest

from ecglib.publishing.results import read_results
from ecglib.storage import book_home

QUOTED = [
    ("linh_hermite_tsk", "{test_error:.1f}% errors on the paper's test"),
    ("linh_hermite_tsk", "{new_patient_error:.0f}% at the paper's mix"),
    ("linh_hermite_tsk", "{new_patient_natural_error:.0f}% at the natural mix"),
    ("de_chazal_lda", "{paper_size_accuracy:.0f}% right at the paper's size"),
    ("holst_error_estimate", "from {paper_size_error:.1f}% to {paper_size_surest_error:.1f}%"),
    ("holst_error_estimate", "better, at {paper_size_extreme_error:.1f}%"),
    ("referral", "{median_accepted:.0f}% ({accepted_low:.0f} to {accepted_high:.0f}%"),
    ("referral", "over {n_splits} splits"),
    ("referral", "wrong {all_comers_error:.0f}% of the time"),
    ("shipped_models", "accepts {diagnosis_accepted:.0f}%, and {diagnosis_risk:.1f}%"),
    ("shipped_models", "decides {AF_decided:.0f}% of all ECGs, and calls {AF_missed:.1f}%"),
    ("other_hospital", "accepts {accepted:.0f}%, and {risk:.1f}% are wrong"),
]


@pytest.mark.parametrize(("chapter", "words"), QUOTED)
def test_a_figure_is_the_recorded_one(chapter, words):
    readme = (book_home() / "README.md").read_text(encoding="utf-8")
    assert words.format(**read_results(chapter)["headline"]) in readme
