import numpy as np

from ecglib.confidence.saliency import doubt_map, embedding
from ecglib.models.deep.classifier import DeepClassifier, Preset
from ecglib.models.deep.network import Architecture
from ecglib.models.deep.training import Schedule


def test_doubt_points_at_a_faint_copy_of_the_other_classs_sign():
    rng = np.random.default_rng(0)
    X, y = rng.normal(0, 0.05, (128, 200, 1)), np.arange(128) % 2
    for row in np.flatnonzero(y):
        X[row, rng.integers(20, 170) + np.arange(6)] += 1
    preset = Preset(
        Architecture((8, 8), (8, 8), (1, 1), 1, 2, 16, 0, max_pool=True), Schedule(10, 32, 0.01, 1)
    )
    model = DeepClassifier(preset).fit(X, y)
    for place in (50, 150):
        faint = X[0].copy()
        faint[place : place + 6] += 0.25
        assert model.predict(faint[None]) == 0
        heat = doubt_map([model], faint)
        assert abs(heat.argmax() * 200 / len(heat) - place) < 20
    features = embedding(model, X)
    nearer = np.linalg.norm(features - features[1], axis=1) < np.linalg.norm(
        features - features[0], axis=1
    )
    assert np.mean(nearer == y) > 0.9
