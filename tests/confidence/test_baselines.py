import numpy as np
import pytest

from ecglib.confidence import baselines

RNG = np.random.default_rng(0)
P = RNG.dirichlet([0.5] * 3, 4000)
TRUTH = (RNG.random((4000, 1)) > P.cumsum(axis=1)).sum(axis=1)


def test_a_known_temperature_is_recovered():
    overconfident = baselines.with_temperature(P, 0.5)
    assert baselines.fit_temperature(overconfident, TRUTH) == pytest.approx(2, rel=0.05)


def test_conformal_sets_cover_the_truth_as_often_as_asked():
    sets = baselines.conformal_sets(P[:2000], TRUTH[:2000], P[2000:], 0.9)
    assert sets[np.arange(2000), TRUTH[2000:]].mean() == pytest.approx(0.9, abs=0.025)


def test_an_empty_set_is_the_least_trusted():
    assert baselines.set_uncertainty(np.array([[1, 0], [1, 1], [0, 0]], bool)).tolist() == [1, 2, 3]
