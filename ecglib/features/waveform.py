"""The form in which the shipped network sees an ECG, whatever device recorded it."""

import numpy as np

from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal.filters import band_pass, resample
from ecglib.signal.medians import quantile

RATE = 100


def standardise(ecg: ECG) -> ECG:
    """100 Hz, and only 0.5 to 40 Hz: the band that nearly every device keeps."""
    return band_pass(resample(ecg, RATE))


def unit_height(signal: Array) -> Array:
    """Each lead scaled so that its complexes are about 1 tall, with gaps as zeros."""
    signal = zero_gaps(signal)
    seconds = signal[: len(signal) // RATE * RATE].reshape(-1, RATE, *signal.shape[1:])
    spans = np.ptp(np.moveaxis(seconds, 1, -1).copy(), axis=-1)  # the last axis is the fast one
    return (signal / (quantile(spans, 0.6) + 0.05)).clip(-3, 3)
