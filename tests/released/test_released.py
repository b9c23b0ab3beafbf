"""What was released keeps working. The files here were written by that release, once."""

import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation.predictions import load_predictions
from ecglib.interpret import interpret
from ecglib.publishing.results import decode_table, read_results, results_path
from ecglib.trained.files import load_model, save_model

HERE = Path(__file__).parent
LATEST = HERE / "384ad47"
FINDINGS = ["diagnosis", "structure", "anterior_infarction", "superclass"]


def test_what_the_docs_showed_is_still_there():
    for path in (HERE / "documented.txt").read_text().split():
        assert callable(pkgutil.resolve_name(f"ecglib.{path}"))


def test_the_files_of_384ad47_open_whole(tmp_path, monkeypatch):
    expected = json.loads((LATEST / "expected.json").read_text())
    for name, part in load_predictions(LATEST / "predictions.npz").items():
        was = expected["predictions"][name]
        assert list(part.logits.shape) == was["shape"]
        assert part.logits.mean() == pytest.approx(was["mean logit"])
        assert part.logits[0, 0, 0].tolist() == pytest.approx(was["first"])

    models = [load_model(LATEST / f"{task}.json") for task in [*FINDINGS, "statements"]]
    for case in expected["cases"]:
        result = interpret(simulate_ecg(**case["simulate"]).ecg.crop(0, 10), models)
        stated = {each["name"]: each["probability"] for each in result.statements}
        assert stated == pytest.approx(case["statements"], abs=1e-4)
        now = {finding["task"]: finding for finding in result.findings}
        assert {was["task"] for was in case["findings"]} == set(FINDINGS)
        for was in case["findings"]:
            for key, value in was.items():
                assert now[was["task"]][key] == pytest.approx(value, abs=1e-4), (was["task"], key)

    monkeypatch.setenv("ECGLIB_BOOK", str(tmp_path))
    results_path("mine").parent.mkdir(parents=True)
    shutil.copy(LATEST / "results.json", results_path("mine"))
    assert read_results("mine") == json.loads((LATEST / "results.json").read_bytes())


def test_a_results_file_opens_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGLIB_BOOK", str(tmp_path))
    results_path("mine").parent.mkdir(parents=True)
    shutil.copy(HERE / "results.json", results_path("mine"))
    results = read_results("mine")
    assert results == json.loads((HERE / "results.json").read_text(encoding="utf-8"))
    outcome = decode_table(results["tables"]["outcome"])
    assert outcome.loc["accepted %", "value"] == results["headline"]["accepted"]


def test_a_file_of_predictions_opens_whole():
    found = load_predictions(HERE / "predictions.npz")["test"]
    assert (list(found.classes), found.notes) == (["a", "b"], {"data": "made up"})
    assert found.ecgs["patient"].to_dict() == {4: 4, 7: 4, 9: 9}
    assert found.ecgs["age"].isna().tolist() == [False, True, False]
    assert found.measures["distance"].tolist() == [[0.5, 8, 64]]
    logits = np.array([[[[2, -1], [0, 1], [np.nan] * 2], [[3, -1], [-1, 2], [np.nan] * 2]]])
    np.testing.assert_allclose(found.logits, logits, atol=0.05)
    np.testing.assert_allclose(found.log_variances, np.nan_to_num(logits) / 2, atol=0.05)


@pytest.mark.parametrize("case", json.loads((HERE / "answers.json").read_text()))
def test_saved_models_give_the_answers_that_they_gave(case, tmp_path):
    """One for each kind of feature, trained on simulated ECGs, from the signal to the decision."""
    for file in (HERE / "models").glob("*.json"):
        save_model(load_model(file), tmp_path / file.name)
    for folder in (HERE / "models", tmp_path):
        models = [load_model(file) for file in folder.glob("*.json")]
        result = interpret(simulate_ecg(**case["simulate"]).ecg.crop(0, 10), models)
        now = {finding["task"]: finding for finding in result.findings}
        for was in case["findings"]:
            for key, value in was.items():
                assert now[was["task"]][key] == pytest.approx(value, abs=1e-4), (was["task"], key)
