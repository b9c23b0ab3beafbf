import numpy as np

from ecglib.models.deep.dense import NoisyMLP

X = np.random.default_rng(0).normal(size=(600, 3))


def test_it_learns_a_boundary_that_no_line_can():
    y = np.where(X[:, 0] * X[:, 1] > 0, "same", "other")
    assert NoisyMLP((32,), 0.05, 60, 32).fit(X[:500], y[:500]).score(X[500:], y[500:]) > 0.85


def test_an_unknown_label_teaches_nothing():
    y = (X[:, :2] > 0).astype(float)
    y[::3, 1] = y[1::3, 1] = np.nan  # counted as 0, these would outvote the rest
    model = NoisyMLP((16,), 0.05, 30, 32).fit(X, y)
    assert ((model.predict_proba(X) > 0.5) == (X[:, :2] > 0)).mean(axis=0).min() > 0.9
    np.testing.assert_allclose(
        model.only([False, True]).predict_proba(X), model.predict_proba(X)[:, 1:], atol=1e-6
    )


def test_a_feature_that_never_varied_does_not_swamp_the_others():
    model = NoisyMLP((16,), 0.05, 20, 32).fit(X * [1, 1, 0], X[:, 0] > 0)
    assert model.score(X * [1, 1, 0] + [0, 0, 1], X[:, 0] > 0) > 0.85
