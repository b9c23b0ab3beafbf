import numpy as np
import pytest

from ecglib import ECG, detect_beats
from ecglib.datasets.simulate import simulate_ecg
from ecglib.datasets.variations import excerpt, with_noise
from ecglib.evaluation.detection import detection_errors

RECORD = simulate_ecg("NNNNNNNVNN" * 4, 250, 65, noise=0.01)


@pytest.mark.parametrize(
    "vary",
    [
        lambda steps, rng: excerpt(RECORD, 5, 20),
        lambda steps, rng: steps.with_run(RECORD, "N", rng),
        lambda steps, rng: steps.other_view(RECORD, rng),
        lambda steps, rng: steps.with_atrial_rhythm(RECORD, rng),
        lambda steps, rng: steps.with_passing_block(RECORD, rng),
    ],
)
def test_the_annotations_follow_the_beats(vary, variations):
    varied = vary(variations, np.random.default_rng(1))
    assert not np.array_equal(varied.ecg.signal, RECORD.ecg.signal)
    _, missed, false = detection_errors(varied, detect_beats(varied.ecg))
    ventricular = varied.samples[varied.symbols == "V"]  # a new axis may hide these
    assert len(np.setdiff1d(missed, ventricular)) + len(false) <= 1


def test_a_passing_block_changes_only_the_beats_that_it_names(variations):
    varied = variations.with_passing_block(RECORD, np.random.default_rng(1))
    changed = (varied.ecg.signal != RECORD.ecg.signal).any(axis=1)[RECORD.samples + 10]
    assert changed.any() and np.array_equal(changed, varied.symbols == "B")


@pytest.mark.parametrize("decibels", [0, 12])
def test_noise_has_the_stated_ratio(decibels):
    rng = np.random.default_rng(0)
    ecg = ECG(np.tile(2.0 * (np.arange(100) == 50), 60)[:, None], 100, ["II"])
    noisy = with_noise(ecg, ECG(rng.normal(size=(9000, 1)), 100, ["n"]), decibels, rng)
    ratio = (2**2 / 8) / (noisy.signal - ecg.signal).var()
    assert 10 * np.log10(ratio) == pytest.approx(decibels, abs=0.2)
