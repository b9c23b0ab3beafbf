"""A QRS complex as a few Hermite coefficients, and a beat's timing (Linh et al. 2003)."""

import functools
from collections.abc import Callable

import numpy as np

from ecglib.record import Array

RATE = 360
HALF_WINDOW = 45  # samples at that rate on each side of the peak, and zeros added to each end
RR_HISTORY = 10
WIDTH = 8.0  # samples: the highest of 15 functions then fills about half of the padded window
_RESTING_RR = 0.8


def hermite_functions(time: Array, n_functions: int, width: float) -> Array:
    """The orthonormal functions of eq. 2, as (time, n_functions).

    The recursion of eq. 3 is applied to the normalised functions, so that nothing overflows.
    """
    if n_functions < 1 or width <= 0:
        raise ValueError(f"Need n_functions >= 1 and width > 0, not {n_functions} and {width}.")
    x = np.asarray(time) / width
    basis = [np.zeros_like(x), np.exp(-(x**2) / 2) / np.sqrt(width * np.sqrt(np.pi))]
    for n in range(1, n_functions):
        basis.append(np.sqrt(2 / n) * x * basis[-1] - np.sqrt((n - 1) / n) * basis[-2])
    return np.column_stack(basis[1:])


def qrs_windows(lead: Array, beats: Array, fs: float = RATE, normalise: bool = True) -> Array:
    """91 points round each beat, levelled, scaled to [-1, 1] and padded with zeros to 181.

    Other rates are interpolated to 360 Hz. Past the record's edge its last value continues. A
    flat window gives zeros, and one that touches a gap gives NaN.

    Departure: the level is subtracted before padding, not after, or the padding would be a step.
    """
    offsets = np.arange(-HALF_WINDOW, HALF_WINDOW + 1) * (fs / RATE)
    whole = np.floor(offsets).astype(int)
    positions = np.asarray(beats, dtype=int)[:, None] + whole
    windows = lead.take(positions, mode="clip")
    if fs != RATE:
        windows += (offsets - whole) * (lead.take(positions + 1, mode="clip") - windows)
    windows -= (windows[:, :1] + windows[:, -1:]) / 2
    if normalise:
        peak = np.abs(windows).max(axis=1, keepdims=True)
        windows /= np.where(peak > 0, peak, 1)
    return np.pad(windows, [(0, 0), (HALF_WINDOW, HALF_WINDOW)])


def coefficients(windows: Array, n_functions: int = 15, width: float = WIDTH) -> Array:
    """The least-squares coefficients of each window (eq. 4). The width is in samples."""
    _, inverse = _basis(hermite_functions, windows.shape[-1], n_functions, width)
    return windows @ inverse.T


def rr_features(beats: Array, fs: float) -> Array:
    """Seconds since the last beat, and the mean of the last ten such intervals.

    Only the past is used. The first beat has no past, and gets 0.8 s for both.
    """
    later = np.arange(1, len(beats))
    n_intervals = np.minimum(later, RR_HISTORY)
    features = np.full((len(beats), 2), _RESTING_RR)
    features[1:, 0] = np.diff(beats) / fs
    features[1:, 1] = (beats[later] - beats[later - n_intervals]) / n_intervals / fs
    return features


def beat_features(
    lead: Array, beats: Array, fs: float = RATE, n_functions: int = 15, width: float = WIDTH
) -> Array:
    """The paper's feature vector for each beat: the coefficients, then the two RR features."""
    shape = coefficients(qrs_windows(lead, beats, fs), n_functions, width)
    return np.hstack([shape, rr_features(np.asarray(beats), fs)])


@functools.cache
def _basis(
    functions: Callable[..., Array], length: int, n_functions: int, width: float
) -> tuple[Array, Array]:
    """With its pseudo-inverse. ``functions`` is an argument so that a patched one is not missed."""
    basis = functions(np.arange(length) - length // 2, n_functions, width)
    return basis, np.linalg.pinv(basis)
