import pickle

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ecglib import detect_beats
from ecglib.datasets.simulate import simulate_ecg
from ecglib.features.hermite import beat_features
from ecglib.models.online import OnlineClassifier
from ecglib.models.tsk import TSKClassifier

RECORD = simulate_ecg("NNNVNN" * 25, 360)
LEAD = RECORD.ecg.lead("V2")


@pytest.fixture(scope="module")
def model():
    pipeline = make_pipeline(StandardScaler(), TSKClassifier(n_rules=2, ridge=1))
    return pipeline.fit(beat_features(LEAD, detect_beats(RECORD.ecg.pick("V2"))), RECORD.symbols)


def stream(online, lead, chunk):
    beats = [b for i in range(0, len(lead), chunk) for b in online.push(lead[i : i + chunk])]
    return beats + online.finish()


@pytest.mark.parametrize("chunk", [1, 37, 1000, 100_000])
def test_any_chunk_size_gives_the_labels_of_the_whole_recording(model, chunk):
    lead = LEAD[: RECORD.beats[23] + 100]
    samples, labels, doubts = zip(*stream(OnlineClassifier(model, 360), lead, chunk), strict=True)
    features = beat_features(lead, np.array(samples))
    assert list(labels) == model.predict(features).tolist() == RECORD.symbols[:24].tolist()
    np.testing.assert_allclose(doubts, model[-1].uncertainty(model[0].transform(features)))


def test_labels_come_within_a_second_and_memory_does_not_grow(model):
    online, waits, sizes = OnlineClassifier(model, 360), [], []
    for stop in range(18, len(LEAD), 18):
        waits += [(stop - beat.sample) / 360 for beat in online.push(LEAD[stop - 18 : stop])]
        if stop % 7200 == 0:
            sizes.append(len(pickle.dumps(online)))
    assert len(waits) >= len(RECORD.beats) - 1
    assert max(waits) <= 1
    assert max(sizes) - min(sizes) < 100


def test_low_outputs_and_gaps_are_rejected(model):
    strict = stream(OnlineClassifier(model, 360, reject_below=5), LEAD[:3000], 500)
    assert {beat.label for beat in strict} == {"?"}
    lead = LEAD[: RECORD.beats[5] + 100].copy()
    lead[RECORD.beats[4] + 35] = np.nan
    assert "".join(b.label for b in stream(OnlineClassifier(model, 360), lead, 500)) == "NNNV?N"
