from dataclasses import replace

import numpy as np

from ecglib import detect_beats
from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.samples import beat_samples
from ecglib.signal.filters import band_pass


def test_the_features_are_the_filtered_signal_at_the_papers_times():
    ecg = replace(simulate_ecg("NNN", fs=400).ecg, age=61, sex="female")
    features = beat_samples(ecg)
    filtered = band_pass(ecg).pick("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
    beat, lead = detect_beats(filtered)[1], filtered.lead("V1")
    expected = [*lead[beat - 60 : beat + 60 : 5], *lead[beat + 60 : beat + 240 : 20]]
    assert features.shape == (3, 266)
    np.testing.assert_allclose(features[1, 66:99], expected, atol=1e-6)
    assert features[1, -2:].tolist() == [61, 1]


def test_a_beat_cut_short_is_left_out_and_an_unknown_age_is_nan():
    ecg = simulate_ecg("NNN").ecg
    features = beat_samples(ecg.crop(0, ecg.duration - 0.3))
    assert len(features) == 2
    assert np.isnan(features[:, -2:]).all()
