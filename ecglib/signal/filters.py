"""Filters and resampling that do not move waves in time."""

import functools
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import signal as scipy_signal

from ecglib.record import ECG, Array, zero_gaps


def band_pass(ecg: ECG, low: float = 0.5, high: float | None = 40.0) -> ECG:
    """Remove baseline wander and, unless ``high`` is None, mains hum. Gaps stay gaps.

    A Butterworth filter runs forwards and then backwards, so the phase is linear (zero).
    """
    if not 0 < low < (high or np.inf) or max(low, high or 0) >= ecg.fs / 2:
        raise ValueError(f"Cannot pass {low} to {high} Hz at a sampling rate of {ecg.fs:g} Hz.")
    # Mirrored ends: the default would pivot on the last sample, which may be the tip of a QRS.
    padding = min(len(ecg.signal) - 1, round(ecg.fs / low))
    leads = _bridged(ecg.signal).T
    filtered = np.hstack([leads[:, padding:0:-1], leads, leads[:, -2 : -padding - 2 : -1]])
    # As SciPy's sosfiltfilt, which would work out the filter's first state anew for each ECG.
    sections, at_rest = _butterworth(low, high, ecg.fs)
    for _direction in ("forwards", "backwards"):
        filtered, _ = scipy_signal.sosfilt(sections, filtered, zi=at_rest * filtered[:, :1])
        filtered = filtered[:, ::-1]
    filtered = filtered[:, padding : padding + len(ecg.signal)].T
    return replace(ecg, signal=np.where(np.isnan(ecg.signal), np.nan, filtered))


def resample(ecg: ECG, fs: float) -> ECG:
    """The same recording at another rate, by band-limited interpolation. Gaps stay gaps."""
    if fs == ecg.fs:
        return ecg
    up, down = Fraction(fs / ecg.fs).limit_denominator(1000).as_integer_ratio()
    if up == down:  # the rates differ by less than a thousandth
        return replace(ecg, fs=fs)
    taps = _against_aliasing(max(up, down))
    signal = scipy_signal.resample_poly(_bridged(ecg.signal), up, down, window=taps, padtype="edge")
    gaps = np.isnan(ecg.signal)
    if gaps.any():
        signal[gaps[np.arange(len(signal)) * down // up]] = np.nan
    return replace(ecg, signal=signal, fs=fs)


@functools.cache
def _butterworth(low: float, high: float | None, fs: float) -> tuple[Array, Array]:
    """Its sections, and their state after a long time at 1 mV."""
    parts = [scipy_signal.butter(2, low, "highpass", fs=fs, output="sos")]
    if high:
        parts.append(scipy_signal.butter(4, high, fs=fs, output="sos"))
    sections = np.vstack(parts)
    return sections, scipy_signal.sosfilt_zi(sections)[:, None]


@functools.cache
def _against_aliasing(factor: int) -> Array:
    """The low-pass filter that ``resample_poly`` would design for each ECG."""
    return scipy_signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))


def _bridged(signal: Array) -> Array:
    """Straight lines across gaps, which would otherwise spread through the whole lead."""
    gaps = np.isnan(signal)
    if not gaps.any():
        return signal
    bridged = zero_gaps(signal)
    time = np.arange(len(signal))
    for lead in np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
        known = ~gaps[:, lead]
        bridged[:, lead] = np.interp(time, time[known], signal[known, lead])
    return bridged
