import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.datasets import make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ecglib.models.folds import patient_folds
from ecglib.models.lda import RegularisedLDA

X, Y = make_classification(
    210, 12, n_informative=6, n_redundant=0, n_classes=7, n_clusters_per_class=1, random_state=0
)
X = X * np.arange(1, 13) + 50


def direct(train, y, test, alpha):
    """Bayes' rule with Gaussian densities, written out."""
    train, test = ((values - train.mean(axis=0)) / train.std(axis=0) for values in (train, test))
    means = np.array([train[y == k].mean(axis=0) for k in range(7)])
    shrunk = (1 - alpha) * np.cov((train - means[y]).T, bias=True) + alpha * np.eye(12)
    joint = np.column_stack(
        [np.mean(y == k) * multivariate_normal(means[k], shrunk).pdf(test) for k in range(7)]
    )
    return joint / joint.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("alpha", [0, 0.05, 0.5, 1])
def test_probabilities_match_a_direct_computation(alpha):
    model = RegularisedLDA(alpha).fit(X[:150], Y[:150])
    np.testing.assert_allclose(
        model.predict_proba(X[150:]), direct(X[:150], Y[:150], X[150:], alpha), atol=1e-9
    )


def test_without_shrinkage_it_is_scikit_learns():
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(X, Y).predict_proba(X)
    np.testing.assert_allclose(RegularisedLDA().fit(X, Y).predict_proba(X), expected, atol=1e-8)


def test_the_search_equals_refitting_every_fold():
    beats = np.repeat(X, 2, axis=0) + np.random.default_rng(0).normal(0, 3, (420, 12))
    y, records, alphas = np.repeat(Y, 2), np.repeat(np.arange(210), 2), [0, 0.3, 1]
    patients, trusted = records // 2, records % 3 > 0
    model = RegularisedLDA(alphas, n_folds=4).fit(beats, y, records, patients, trusted)
    folds = patient_folds(y, patients, 4, seed=0)
    for alpha, accuracy in zip(alphas, model.accuracies_, strict=True):
        p = np.empty((420, 7))
        for k in range(4):
            p[folds == k] = direct(beats[folds != k], y[folds != k], beats[folds == k], alpha)
        right = p.reshape(210, 2, 7).mean(axis=1).argmax(axis=1) == Y
        assert accuracy == pytest.approx(right[trusted[::2]].mean())
    assert model.shrinkage_ == alphas[model.accuracies_.argmax()]


def test_a_missing_value_stands_for_the_training_mean():
    model = RegularisedLDA(0.1).fit(X, Y)
    rows = np.array([[np.nan, *X[0, 1:]], [X[:, 0].mean(), *X[0, 1:]]])
    np.testing.assert_allclose(*model.predict_proba(rows))


def test_folds_keep_patients_whole_and_classes_even():
    patients, labels = np.repeat(np.arange(60), 3), np.repeat([0] * 50 + [1] * 10, 3)
    folds = patient_folds(labels, patients, 10, seed=0)
    assert (pd.Series(folds).groupby(patients).nunique() == 1).all()
    assert pd.crosstab(folds, labels).to_numpy().tolist() == [[15, 3]] * 10
