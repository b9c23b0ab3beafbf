"""What was released keeps working. The files here were written by that release, once."""

import inspect
import json
import shutil
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from ecglib._moved import MOVED

from ecglib.cli import main
from ecglib.datasets.simulate import simulate_ecg
from ecglib.evaluation.predictions import load_predictions
from ecglib.interpret import interpret
from ecglib.interpret.batch import interpret_files
from ecglib.models.deep import training
from ecglib.publishing.chapters import default_parameters
from ecglib.publishing.results import decode_table, read_results, results_path
from ecglib.trained.files import load_model, save_model

HERE = Path(__file__).parent
SURFACES = {
    commit: json.loads((HERE / f"surface_{commit}.json").read_text())
    for commit in ("31514c5", "682d481")
}


def accepts_old_calls(function, released):
    """``released`` lists the arguments in order, with = after each that had a default."""
    old = released.split()
    now = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    needed = [p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in now]
    return (
        [p.name for p in now[: len(old)]] == [name.strip("*=") for name in old]
        and not any(
            is_needed and name[-1] == "=" for is_needed, name in zip(needed, old, strict=False)
        )
        and not any(needed[len(old) :])
    )


def breaks(commit, module):
    for name, arguments in SURFACES[commit]["modules"][module].items():
        try:
            found = reduce(getattr, name.split("."), import_module(module))
        except AttributeError:
            yield f"{name} is gone"
        else:
            if arguments is not None and not accepts_old_calls(found, arguments):
                yield f"{name} has other arguments"


@pytest.mark.parametrize(
    ("commit", "module"),
    [(commit, module) for commit, surface in SURFACES.items() for module in surface["modules"]],
)
def test_functions_classes_and_arguments(commit, module):
    assert import_module(module)
    assert list(breaks(commit, module)) == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda log_p, labels, focus: 0,
        lambda targets, log_p, focus: 0,
        lambda log_p, targets, focus, weights: 0,
    ],
)
def test_a_rename_is_caught(monkeypatch, changed):
    monkeypatch.delattr(training, "best_device")
    monkeypatch.setattr(training, "focal_loss", changed)
    found = list(breaks("31514c5", "ecglib.models.training"))
    assert found == ["best_device is gone", "focal_loss has other arguments"]


def test_an_old_name_is_the_same_module_in_a_new_process():
    code = "import ecglib.run, ecglib.publishing.run as new; from ecglib import results\n"
    code += "assert ecglib.run is new and results.__name__ == 'ecglib.publishing.results'"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert set(MOVED) <= set(SURFACES["31514c5"]["modules"])


@pytest.mark.parametrize("commit", SURFACES)
def test_flags_and_chapter_parameters(commit):
    for command, flags in SURFACES[commit]["flags"].items():
        now = {flag for option in main.commands[command].params for flag in option.opts}
        assert set(flags.split()) <= now
    for chapter, parameters in SURFACES[commit]["chapters"].items():
        assert set(parameters.split()) <= set(default_parameters(chapter))


@pytest.mark.parametrize("commit", SURFACES)
def test_json_keys(commit, tmp_path):
    main(["simulate", str(tmp_path / "a.csv")], standalone_mode=False)
    (result,) = interpret_files([tmp_path / "a.csv"])
    found = {"result": result, "statement": result["statements"][0]}
    found |= {finding["task"]: finding for finding in result["findings"]}
    for part, keys in SURFACES[commit]["json"].items():
        assert set(keys.split()) <= set(found[part])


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
