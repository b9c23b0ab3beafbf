"""The QRS envelope: how much each lead moves in the QRS band, whatever its polarity."""

import functools

import numpy as np
from scipy.signal import firwin
from scipy.signal.windows import hann

from ecglib.compiling import compiled
from ecglib.record import Array


def decimation(fs: float) -> int:
    """Samples to average into one, so that the envelope's rate is 100 to 200 Hz."""
    return max(1, int(fs / 100))


@functools.cache
def envelope_filters(rate: float, band: tuple[float, float], width: float) -> tuple[Array, Array]:
    """Taps of the band-pass, to be applied to first differences, and of the smoothing window."""
    taps = firwin(2 * round(0.1 * rate) + 1, band, pass_zero=False, fs=rate)
    # Integrated taps undo the differencing. Without their mean, they ignore any offset.
    on_differences = np.cumsum(taps - taps.mean())[::-1]
    window = hann(2 * round(width * rate / 2) + 3)[1:-1]
    return on_differences.astype(np.float32), (window / window.sum()).astype(np.float32)


@compiled(nogil=True)
def slopes_of(signal: Array, factor: int) -> Array:
    """Differences at the envelope's rate. A gap is "no change", or its edges would be beats."""
    slopes = np.empty((signal.shape[1], len(signal) // factor), np.float32)
    for lead, slope in enumerate(slopes):
        previous = np.nan
        for i in range(len(slope)):
            total = 0.0
            for k in range(factor):
                total += signal[np.uint64(i * factor + k), lead]
            change = total - previous
            slope[i] = 0.0 if np.isnan(change) else change * (1 / factor)
            previous = total
    return slopes


@compiled(nogil=True)
def envelope_of(slopes: Array, band_pass: Array, window: Array) -> Array:
    """The envelope, from those differences."""
    envelope = np.empty_like(slopes)
    n = slopes.shape[1]
    for lead, slope in enumerate(slopes):
        passed = _correlate(slope, band_pass)
        power = _correlate(passed * passed, window)
        for i in range(n):
            envelope[lead, i] = np.sqrt(power[i])
    return envelope


@compiled(nogil=True)
def _correlate(values: Array, taps: Array) -> Array:
    """Tap by tap, which vectorises and rounds alike wherever the signal was cut into chunks."""
    n = len(values)
    half = len(taps) // 2
    padded = np.zeros(n + 2 * half, np.float32)
    for i in range(n):
        padded[np.uint64(half + i)] = values[i]
    result = np.zeros(n, np.float32)
    for k in range(len(taps)):
        tap = taps[k]
        shifted = padded[k : k + n]
        for i in range(n):
            result[i] += tap * shifted[i]
    return result
