from dataclasses import replace

import numpy as np
import pytest

from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.context import rhythm_features, shape_features


def test_prematurity_does_not_depend_on_the_heart_rate():
    beats = np.cumsum([100] * 20 + [60, 140] + [100] * 20)
    slow, fast = rhythm_features(beats, 100), rhythm_features(beats, 200)
    np.testing.assert_allclose(slow, fast, atol=1e-9)
    assert slow.loc[20, "before / after"] == pytest.approx(np.log(60 / 140))


@pytest.mark.parametrize("usual", "NL")
def test_the_odd_beat_stands_out_whatever_the_usual_shape(usual):
    record = simulate_ecg(usual * 15 + "V" + usual * 15)
    ecg = record.ecg.pick("I", "V1")
    features = shape_features(ecg, record.beats)
    assert features["1: QRS oddness"].idxmax() == features["1: QRS likeness"].idxmin() == 15
    flipped = shape_features(replace(ecg, signal=-ecg.signal), record.beats)
    np.testing.assert_allclose(flipped["1: QRS likeness"], features["1: QRS likeness"])
