import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.linear_model import LogisticRegression

from ecglib.confidence.beats import pool_beats
from ecglib.confidence.clusters import ClusterErrorEstimate


class ReadsTheOutput:
    classes_ = np.array([0, 1])

    def predict_proba(self, X):
        return np.column_stack([1 - X[:, 1], X[:, 1]])


@pytest.mark.parametrize(("root", "limits"), [(True, [0.196, 0.98]), (False, [0.2, 0.5])])
def test_equations_1_to_4_on_paper(root, limits):
    # Centres at -1 and 1. Errors 0.1, 0.3, 0.2 and 0.2 in the first, and 0.5 in the second.
    train = np.array([[-1.0, 0], [1, 0]])
    validation = np.array([[-1, 0.1], [-1, 0.7], [-1, 0.2], [-1, 0.8], [1, 0.5]])
    estimate = ClusterErrorEstimate(ReadsTheOutput(), 2, 1, root=root, embed=lambda X: X[:, :1])
    estimate.fit(train, validation, [0, 1, 0, 1, 1])
    # At 0.5 the squared distances are 2.25 and 0.25, so the weights are as 1 to e².
    expected = [np.mean(limits), (limits[0] + np.e**2 * limits[1]) / (1 + np.e**2)]
    np.testing.assert_allclose(estimate.uncertainty(np.array([[0, 0], [0.5, 0]])), expected)


def test_it_wraps_a_multiclass_model_and_flags_the_confused_region():
    X, y = make_blobs(900, centers=[[0, 0], [0.5, 0], [9, 9]], random_state=0)
    y = np.array(list("abc"))[y]
    model = LogisticRegression().fit(X[:600], y[:600])
    estimate = ClusterErrorEstimate(model, n_clusters=40, temperature=0.1).fit(
        X[:600], X[600:], y[600:]
    )
    assert 1 < len(estimate.sizes_) < 15
    assert estimate.sizes_.min() >= 20
    confused, clear = estimate.uncertainty([[0, 0], [9, 9]])
    assert confused > 20 * clear
    with pytest.raises(ValueError, match="from 5 validation cases"):
        estimate.fit(X, X[:5], y[:5])


def test_beats_are_pooled_by_record():
    probabilities = np.array([[0.2, 0.8], [0.9, 0.1], [0.4, 0.6], [0.9, 0.1]])
    records, means, disagreement = pool_beats(probabilities, [7, 3, 7, 3])
    assert records.tolist() == [3, 7]
    np.testing.assert_allclose(means, [[0.9, 0.1], [0.3, 0.7]])
    np.testing.assert_allclose(disagreement, [0, 0.1])
