import shutil
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

from ecglib.datasets.catalogue import MissingDataError
from ecglib.publishing.drift import find_drift
from ecglib.publishing.results import read_results, results_path
from ecglib.publishing.run import Run

TABLE = pd.DataFrame({"error": [1.25, np.nan], "n": [3, 4]}, pd.Index(["N", "V"], name="type"))
RECORDING = {"full": True, "record": True}
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="recording needs git")


def record(table, **parameters):
    run = Run("tiny", {**RECORDING, **parameters}, needs=[], variants=["task"])
    run.keep("errors", table)
    run.finish(error=table["error"].max())


@needs_git
def test_a_later_run_is_shown_beside_the_paper_and_the_recorded_one(tiny_book, monkeypatch):
    record(TABLE)
    later = Run("tiny", {"data": "simulated"}, needs=[])
    pd.testing.assert_frame_equal(later.reference("errors"), TABLE)
    monkeypatch.setenv("ECGLIB_BUILDING", "1")
    later = Run("tiny", {"data": "simulated"}, needs=[])
    later.keep("errors", TABLE + 1)
    page = later.table("errors", "<A> finding", paper=TABLE + 2).data
    reference, own = page.split('role="tabpanel" hidden')
    assert "1.25" in reference and "2.25" in own and "3.25" in reference
    assert "&lt;A&gt; finding" in reference and "finding" not in own
    assert "simulated ECGs, so it is no result" in own
    assert 'download="tiny-errors-reference-run.csv"' in reference
    assert 'download="tiny-errors-this-run-simulated.csv"' in own
    assert quote('type,error,n,"error, paper"') in own
    assert "simulated ECGs" in later._repr_html_()
    later.finish(error=9)
    assert read_results("tiny")["headline"] == {"error": 1.25}
    assert len(read_results("tiny")["provenance"]["commit"]) == 40


@needs_git
@pytest.mark.parametrize(
    ("parameters", "records", "error", "message"),
    [
        ({}, 0, 1.3, None),
        ({}, 0, 1.4, "error was 1.25, and is now 1.4 (tolerance 0.1)"),
        ({}, 0, np.nan, "is now None"),
        ({}, 5, 1.25, "it was recorded on"),
        ({"n_rules": 3}, 0, 1.25, "no recorded run"),
        ({"task": "b"}, 0, 1.25, "no recorded run"),
        ({"data": "simulated"}, 0, 1.25, "no recorded run"),
    ],
)
def test_drift_is_judged_against_the_tolerance(tiny_book, parameters, records, error, message):
    record(TABLE)
    (tiny_book / "book/tolerances.yml").write_text("tiny: {'err*': 0.1}")
    later = Run("tiny", {"full": True, **parameters}, needs=[], variants=["task"])
    if records:
        later.uses("other", records=records)
    lines = find_drift("tiny", later.finish(error=error).metadata["run"])
    assert message in lines[0] if message else lines == []


@needs_git
def test_variants_are_recorded_side_by_side(tiny_book):
    record(TABLE + 1, task="b")
    record(TABLE)
    tables = Run("tiny", {}, needs=[]).across_variants("errors")
    assert {name: t["error"].max() for name, t in tables.items()} == {"": 1.25, "task=b": 2.25}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"data": "simulated"}, "on real data"),
        ({"full": False}, "--full"),
        ({"n_rules": 3}, "default of n_rules"),
        ({"data": "fake"}, "choose from auto, real, simulated"),
        ({"record": "false"}, "True or False"),
    ],
)
def test_only_the_reference_run_can_be_recorded(tiny_book, parameters, message):
    with pytest.raises(ValueError, match=message):
        record(TABLE, **parameters)


@needs_git
def test_uncommitted_code_cannot_be_recorded(tiny_book):
    with (tiny_book / "notebooks/tiny.py").open("a") as script:
        script.write("x = 1\n")
    with pytest.raises(ValueError, match="Commit these changes"):
        record(TABLE)


def test_missing_data_is_simulated_only_if_the_choice_was_left_open(tiny_book):
    assert not Run("tiny", {}, needs=["mitdb"]).real
    with pytest.raises(MissingDataError, match="ecglib fetch mitdb"):
        Run("tiny", {"data": "real"}, needs=["mitdb"])


@pytest.mark.parametrize(
    ("text", "message"), [("{", "not a results file"), ('{"format_version": 9}', "format 9")]
)
def test_a_foreign_results_file_is_named(tiny_book, text, message):
    results_path("tiny").parent.mkdir()
    results_path("tiny").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_results("tiny")
