"""The README cannot compute its figures as the book does, so they are checked here."""

import pytest

from ecglib.publishing.results import decode_table, read_results
from ecglib.storage import book_home

QUOTED = [
    ("linh_hermite_tsk", "{test_error:.1f}% errors on the paper's test"),
    ("linh_hermite_tsk", "{new_patient_error:.0f}% at the paper's mix"),
    ("linh_hermite_tsk", "{new_patient_natural_error:.0f}% at the natural mix"),
    ("de_chazal_lda", "{paper_size_accuracy:.0f}% right at the paper's size"),
    ("holst_error_estimate", "from {paper_size_error:.1f}% to {paper_size_surest_error:.1f}%"),
    ("holst_error_estimate", "better, at {paper_size_extreme_error:.1f}%"),
    ("referral", "accepts {accepted:.0f}%, and {error_if_accepted:.1f}% of those"),
    ("referral", "wrong {all_comers_error:.0f}% of the time"),
    ("comparison", "a deep network refers {long_qt_referred:.0%}"),
    ("comparison", "measurement stops {long_qt_stopped_by_ruler:.1%}"),
    ("shipped_models", "clears {normals_cleared:.0f}% of the normal"),
    ("shipped_models", "{right_if_normal:.0f}% of its calls of normal"),
    ("shipped_models", "AUROC of {all_statements_auroc:.3f} over all 71"),
    ("shipped_models", "decides {AF_decided:.0f}% of all ECGs, and calls {AF_missed:.1f}%"),
]


@pytest.mark.parametrize(("chapter", "words"), QUOTED)
def test_a_figure_is_the_recorded_one(chapter, words):
    readme = (book_home() / "README.md").read_text(encoding="utf-8")
    assert words.format(**read_results(chapter)["headline"]) in readme


def test_so_are_the_figures_from_tables():
    readme = (book_home() / "README.md").read_text(encoding="utf-8")
    causes = decode_table(read_results("other_hospital")["tables"]["causes"])["ECGs"]
    assert f"{causes.drop('no disagreement').sum():.0f} of {causes.sum():.0f} such" in readme
    disputes = decode_table(read_results("vranken_uncertainty")["tables"]["disputes"])["AUROC"]
    assert f"an AUROC of {disputes['all ECGs', 'softmax']:.2f}" in readme
    assert f"that is {disputes['with a finding', 'softmax']:.2f}" in readme
