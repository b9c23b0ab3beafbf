"""The form in which the shipped network sees an ECG, whatever device recorded it."""

from ecglib.record import ECG
from ecglib.signal.filters import band_pass, resample

RATE = 100


def standardise(ecg: ECG) -> ECG:
    """100 Hz, and only 0.5 to 40 Hz: the band that nearly every device keeps."""
    return band_pass(resample(ecg, RATE))
