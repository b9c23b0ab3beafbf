import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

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


@pytest.mark.parametrize("n_samples", [1, 2, 300, 1000, 1001, 5000])
def test_the_band_pass_is_scipys_to_the_last_bit(n_samples):
    noise = np.random.default_rng(0).normal(size=(n_samples, 2))
    sections = [
        butter(2, 0.5, "highpass", fs=500, output="sos"),
        butter(4, 40, fs=500, output="sos"),
    ]
    expected = sosfiltfilt(np.vstack(sections), noise, 0, "even", min(n_samples - 1, 1000))
    np.testing.assert_array_equal(band_pass(ECG(noise, 500, ["I", "II"])).signal, expected)


@pytest.mark.parametrize(
    ("fs", "up", "down"), [(500, 1, 5), (360, 5, 18), (20, 5, 1), (100.01, 1, 1)]
)
def test_resampling_is_scipys_to_the_last_bit(fs, up, down):
    noise = np.random.default_rng(0).normal(size=(900, 2))
    result = resample(ECG(noise, fs, ["I", "II"]), 100)
    assert result.fs == 100
    np.testing.assert_array_equal(result.signal, resample_poly(noise, up, down, padtype="edge"))
