import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor

from ecglib.models.deep.dense import NoisyMLP
from ecglib.models.second_look import SecondLook
from ecglib.trained.files import load_model, save_model
from ecglib.trained.model import Model

X = np.random.default_rng(0).normal(size=(400, 3))
Y = np.column_stack([X[:, 0] > 0, X[:, 1] * X[:, 2] > 0])


@pytest.fixture(scope="module")
def fitted():
    head = NoisyMLP((), epochs=2).fit(X, Y)
    first = head.predict_proba(X)
    inputs = np.column_stack([X, first[:, 1]])
    # Leaves this large make trees of several sizes and depths.
    trees = GradientBoostingRegressor(init="zero", max_depth=5, min_samples_leaf=40, random_state=0)
    trees.fit(inputs, Y[:, 1])
    look = SecondLook([head], 1, float(np.median(first[:, 1]))).with_trees(trees)
    return look, first, trees.predict(inputs)


def test_only_the_suspected_cases_of_one_label_get_the_trees_opinion(fitted):
    look, first, opinion = fitted
    wanted, suspect = first.copy(), first[:, 1] > look.above
    wanted[suspect, 1] = ((first[:, 1] + opinion) / 2).clip(look.above, 1)[suspect]
    assert np.abs(wanted - first).max() > 0.1
    np.testing.assert_allclose(look.predict_proba(X), wanted, atol=1e-9)
    np.testing.assert_allclose(look.predict_proba(X[~suspect]), first[~suspect], atol=1e-6)


def test_it_answers_the_same_from_a_file(fitted, tmp_path):
    model = Model("mine", "trees", "hermite", ["a", "b"], [fitted[0]], multilabel=True)
    save_model(model, tmp_path / "mine.json")
    opened = load_model(tmp_path / "mine.json")
    np.testing.assert_array_equal(opened.probabilities(X), model.probabilities(X))


def test_trees_with_a_starting_value_are_refused():
    with pytest.raises(ValueError, match="zero"):
        SecondLook().with_trees(GradientBoostingRegressor(n_estimators=2).fit(X, X[:, 0]))
