"""The patterns that read PTB-XL's reports, on sentences written for this test."""

import pytest

from ecglib.datasets.reports import named_in


@pytest.mark.parametrize(
    ("report", "codes"),
    [
        ("Sinusrhythmus SVES  AV-Block I", {"PAC", "1AVB"}),
        ("premature atrial contraction(s). sinus rhythm.", {"PAC"}),
        ("ST segments are depressed in V5,6.", {"STD_"}),
        ("sinusrytm st-sänkning", {"STD_"}),
        ("no infarct and first degree av block", {"1AVB"}),
        ("av-block ii", set()),
        ("2:1 av block 1:1 at times", set()),
        ("premature ventricular contraction(s)", set()),
        ("no st depression.", set()),
        ("keine sves", set()),
        ("st segments are not depressed", set()),
        ("first degree av block has resolved", set()),
    ],
)
def test_a_finding_counts_unless_it_is_denied(report, codes):
    assert named_in(report) == codes
