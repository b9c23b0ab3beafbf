import numpy as np
import pytest
from sklearn.datasets import make_circles
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.tsk import TSKClassifier


def two_bars():
    """Long, thin and close together: spheres cut across them."""
    side = np.repeat([0, 1], 300)
    return np.random.default_rng(0).normal(size=(600, 2)) * [3, 0.1] + np.outer(side, [0, 2]), side


def test_gustafson_kessel_finds_long_clusters_that_c_means_misses():
    points, side = two_bars()
    ellipses, spheres = (
        GustafsonKessel(2).fit(points),
        GustafsonKessel(2, max_condition=1).fit(points),
    )
    assert adjusted_rand_score(side, ellipses.transform(points).argmax(axis=1)) == 1
    assert adjusted_rand_score(side, spheres.transform(points).argmax(axis=1)) < 0.1
    for covariance in ellipses.covariances_:
        np.testing.assert_allclose(np.sqrt(np.diag(covariance)), [3, 0.1], rtol=0.25)


def test_distances_and_memberships_are_equations_7_and_8():
    points = np.random.default_rng(1).normal(size=(50, 3)) * [1, 2, 3]
    model = GustafsonKessel(3, fuzziness=1.7).fit(points)
    d2 = np.array(
        [
            (points[0] - c) @ (np.linalg.det(F) ** (1 / 3) * np.linalg.inv(F)) @ (points[0] - c)
            for c, F in zip(model.centres_, model.covariances_, strict=True)
        ]
    )
    np.testing.assert_allclose(model.squared_distances(points[:1])[0], d2)
    expected = [1 / np.sum(np.sqrt(d / d2) ** (2 / 0.7)) for d in d2]
    np.testing.assert_allclose(model.transform(points[:1])[0], expected)


def test_singular_clusters_stay_stable():
    points, side = two_bars()
    flat = np.column_stack([points, points[:, 0], np.zeros(600)])
    assert TSKClassifier(4).fit(flat, side).score(flat, side) == 1
    repeated = np.repeat(np.eye(3), 5, axis=0)
    np.testing.assert_allclose(GustafsonKessel(5).fit_transform(repeated).max(axis=1), 1)


def test_one_rule_is_linear_regression():
    points, side = two_bars()
    expected = LinearRegression().fit(points, np.eye(2)[side]).predict(points)
    model = TSKClassifier(1).fit(points, side)
    np.testing.assert_allclose(model.outputs(points), expected, atol=1e-10)
    np.testing.assert_allclose(model.uncertainty(points), 1 - expected.max(axis=1), atol=1e-10)


def test_more_rules_bend_the_boundary():
    X, y = make_circles(600, noise=0.05, factor=0.4, random_state=0)
    one, many = (TSKClassifier(n).fit(X[:300], y[:300]).score(X[300:], y[300:]) for n in (1, 8))
    assert one < 0.7
    assert many > 0.97


def test_no_rules_is_refused():
    with pytest.raises(ValueError, match="n_rules"):
        TSKClassifier(0).fit(*two_bars())
