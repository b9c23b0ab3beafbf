import io
import json

import numpy as np
import pandas as pd
import pytest

from ecglib.evaluation.predictions import (
    Predictions,
    describe_ecgs,
    load_predictions,
    predictions_path,
    save_predictions,
)
from ecglib.publishing.handover import read_index

RNG = np.random.default_rng(0)
ECGS = pd.DataFrame({"label": RNG.choice(["a", "b"], 400)}, pd.RangeIndex(7, 407, name="id"))
LOGITS = 3 * RNG.normal(size=(2, 1, 400, 2)) + 0.2 * RNG.normal(size=(2, 5, 400, 2))


def test_a_file_keeps_the_answers_their_spread_and_the_refusals(tmp_path):
    logits, distance = LOGITS.copy(), np.exp(10 * RNG.normal(size=(2, 400)))
    logits[:, :, 0] = np.nan
    save_predictions({"test": Predictions("ab", ECGS, logits, {"d": distance})}, tmp_path / "a.npz")
    found = load_predictions(tmp_path / "a.npz")["test"]
    np.testing.assert_allclose(found.logits.mean(axis=1), logits.mean(axis=1), atol=0.03)
    assert np.nanmean(found.logits.var(axis=1)) == pytest.approx(0.8 * 0.2**2, rel=0.08)
    np.testing.assert_allclose(found.measures["d"], distance, rtol=0.005)
    assert found.ecgs["label"].to_dict() == ECGS["label"].to_dict()


def test_a_damaged_or_later_file_is_named(tmp_path):
    about = np.frombuffer(json.dumps({"format_version": 9}).encode(), np.uint8)
    np.savez(later := io.BytesIO(), about=about)
    for content, cause in [(later.getvalue(), "format 9"), (later.getvalue()[:50], "not a usable")]:
        (tmp_path / "a.npz").write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            load_predictions(tmp_path / "a.npz")


def test_neither_an_exact_age_nor_a_patients_number_is_published():
    table = pd.DataFrame(
        {"patient": [900, 900, 901], "age": [49, 50, 70], "sex": "male"}, [4, 2, 9]
    )
    described = describe_ecgs(table)
    assert described["patient"].tolist() == [2, 2, 9]
    assert described["age"].tolist() == ["under 50", "50 to 69", "70 and over"]


def test_the_books_files_are_all_listed_and_stay_under_30_mb():
    files = set(predictions_path("index").parent.rglob("*.npz"))
    assert files == set(map(predictions_path, read_index()))
    assert sum(file.stat().st_size for file in files) < 30e6


def test_no_patient_is_in_both_the_validation_and_the_test_set():
    parts = load_predictions("vranken_uncertainty/diagnosis-single")
    assert set(parts["validation"].ecgs["patient"]).isdisjoint(parts["test"].ecgs["patient"])
