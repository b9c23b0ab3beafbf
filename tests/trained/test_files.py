import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from ecglib.models.deep.dense import NoisyMLP
from ecglib.models.langevin import LangevinMLP
from ecglib.models.lda import SHRINKAGES, RegularisedLDA
from ecglib.models.tsk import TSKClassifier
from ecglib.trained.files import PRETRAINED, load_model, save_model, shipped
from ecglib.trained.fitting import linear_head
from ecglib.trained.model import OUTSIDE, Model

RNG = np.random.default_rng(0)
Y = np.resize(["a", "b", "ç"], 90)
X = RNG.normal(size=(90, 4)) + 2 * (Y[:, None] == ["a", "b", "ç", ""])


def model_of(estimator):
    return Model("mine", "test", "hermite", ["a", "b", "ç"], [estimator], 0.25, about={"n": 90})


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
@pytest.mark.parametrize(
    "estimator",
    [
        RegularisedLDA(SHRINKAGES, 3),
        make_pipeline(StandardScaler(), TSKClassifier(2)),
        make_pipeline(StandardScaler(), LangevinMLP(max_epochs=5)),
        make_pipeline(StandardScaler(), MLPClassifier([5], max_iter=5)),
        linear_head(X, Y),
    ],
)
def test_a_saved_model_answers_exactly_as_before(tmp_path, estimator):
    model = model_of(estimator.fit(X, Y.astype(object)))
    files = save_model(model, tmp_path / "mine.json")
    loaded = load_model(tmp_path / "mine.json")
    np.testing.assert_array_equal(loaded.probabilities(X), model.probabilities(X))
    assert (loaded.task, loaded.threshold, loaded.about) == ("mine", 0.25, {"n": 90})
    assert set(files) == set(tmp_path.iterdir())


@pytest.mark.parametrize(("version", "n_models"), [(1, 5), (2, 2)])
def test_models_stored_in_each_format_still_open(version, n_models):
    """The files were written once, from simulated rows, and must never be written again."""
    folder = Path(__file__).with_name(f"format_{version}")
    expected = json.loads((folder / "expected.json").read_text())
    for name, probabilities in expected["probabilities"].items():
        found = load_model(folder / f"{name}.json").probabilities(np.array(expected["rows"]))
        np.testing.assert_allclose(found, probabilities, atol=1e-6)
    assert len(expected["probabilities"]) == n_models


def test_format_2_keeps_its_kinds_of_answer():
    folder = Path(__file__).with_name("format_2")
    stated, single = (load_model(folder / f"{name}.json") for name in ("stated", "single"))
    assert stated.decisions(np.array([0.05, 0.5, 0.95])).tolist() == ["absent", "refer", "present"]
    assert single.answers(np.array([[0.6, 0.9, 0.1]]))[0].tolist() == ["b"]


def test_a_look_alike_caps_its_rival_alone_and_is_saved(tmp_path):
    head = NoisyMLP((8,), epochs=1).fit(X, Y[:, None] == ["a", "b", "ç"])
    head.weights_[-2:] = np.zeros((3, 8)), np.log([9, 9, 1 / 3])  # 0.9, 0.9 and 0.25
    model = Model("mine", "test", "hermite", ["a", "b"], [head], multilabel=True, rivalled="b")
    again = load_model(save_model(model, tmp_path / "mine.json")[0])
    assert again.probabilities(X[:1])[0] == pytest.approx([0.9, 0.75])
    with pytest.raises(ValueError, match="rivalled must name a class"):
        replace(model, rivalled="ç")


def test_a_floor_raises_its_own_answers_doubt_and_is_saved(tmp_path):
    single = load_model(Path(__file__).with_name("format_2") / "single.json")
    again = load_model(save_model(replace(single, floors={"a": 0.056}), tmp_path / "m.json")[0])
    doubts = again.answers(np.array([[0.98, 0, 0], [0, 0.98, 0], [0.01, 0, 0]]))[1]
    assert doubts == pytest.approx([0.076, 0.02, 1])


def test_an_unsupported_estimator_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ValueError, match="A SVC cannot be saved"):
        save_model(model_of(SVC().fit(X, Y)), tmp_path / "mine.json")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda j, a: a.unlink(), "should be beside it"),
        (lambda j, a: a.write_bytes(a.read_bytes()[:-9]), "is damaged"),
        (lambda j, a: j.write_text(j.read_text()[:99]), "not a usable model"),
        (lambda j, a: j.write_text("{}"), "lacks 'format_version'"),
        (lambda j, a: j.write_text('{"format_version": 9}'), "has format 9"),
        (lambda j, a: j.write_text(j.read_text().replace("Pipeline", "Popen")), "'Popen'"),
    ],
)
def test_a_spoilt_model_names_the_cause(tmp_path, spoil, message):
    spoil(*save_model(model_of(linear_head(X, Y)), tmp_path / "mine.json"))
    with pytest.raises(ValueError, match=message):
        load_model(tmp_path / "mine.json")


def test_the_shipped_models_are_small_and_share_one_network():
    assert {file.suffix for file in PRETRAINED.iterdir()} == {".json", ".npz"}
    assert sum(file.stat().st_size for file in PRETRAINED.iterdir()) < 15_000_000
    assert 0 < shipped("beats").threshold <= 0.5
    assert (
        len({shipped(task).encoder for task in ("statements", "scp_statements", "electrodes")}) == 1
    )


def test_what_belongs_to_no_class_is_never_confident():
    head = linear_head(X, np.where(Y == "ç", OUTSIDE, Y), strength=0.1)
    model = Model("mine", "test", "hermite", ["a", "b"], [head])
    said, uncertainty = model.answers(model.probabilities(4 * np.eye(4)[:3]))
    assert list(said[:2]) == ["a", "b"]
    assert uncertainty[:2].max() < 0.05 and uncertainty[2] == 1


def test_confidence_that_rests_on_a_common_class_is_withdrawn():
    model = replace(model_of(linear_head(X, Y)), prevalence=[0.9, 0.05, 0.05])
    said, uncertainty = model.answers(np.array([[0.99, 0.01, 0], [0.999, 0.001, 0]]))
    assert list(said) == ["a", "a"]
    np.testing.assert_allclose(uncertainty, [0.2 / 1.3, 0.001])


def test_multiple_labels_are_only_right_together():
    heads = [linear_head(X, name == Y) for name in "ab"]
    model = Model("mine", "test", "hermite", ["a", "b"], heads, multilabel=True)
    said, uncertainty = model.answers(np.array([[0.9, 0.8], [0.1, 0.4]]))
    assert list(said) == ["a+b", "b"]
    np.testing.assert_allclose(uncertainty, [1 - 0.9 * 0.8, 1 - 0.9 * 0.4])
