import numpy as np
import pytest

from ecglib import ECG
from ecglib.signal.filters import band_pass, resample

TIME = np.arange(10_000) / 500


def sine(hz):
    return np.sin(2 * np.pi * hz * TIME)


def test_the_band_passes_with_no_delay_and_the_rest_does_not():
    filtered = band_pass(ECG(sine(10) + sine(0.1) + 0.3 * sine(60) + 2, 500, "I"))
    np.testing.assert_allclose(filtered.lead("I")[2000:-2000], sine(10)[2000:-2000], atol=0.02)


def test_resampling_keeps_the_timing():
    fine = resample(ECG(sine(10)[::5], 100, "I"), 500)
    np.testing.assert_allclose(fine.lead("I")[200:-200], sine(10)[200:-200], atol=0.01)


def test_a_gap_stays_a_gap_and_does_not_spread():
    signal = sine(10)
    signal[1000:1500] = np.nan
    result = resample(band_pass(ECG(signal, 500, "I")), 100).lead("I")
    assert np.flatnonzero(np.isnan(result)).tolist() == list(range(200, 300))


def test_an_impossible_band_is_refused():
    with pytest.raises(ValueError, match="rate of 50 Hz"):
        band_pass(ECG(sine(1), 50, "I"))
