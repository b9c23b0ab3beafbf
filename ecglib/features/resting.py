"""Ours: what a reader would measure on a standardised twelve-lead ECG, as one row with no gaps.

Saved models depend on these numbers, and on their order. A better feature goes into a new function,
under a new name. Logarithms and ``arcsinh`` keep a wild measurement from outweighing the rest.
"""

import numpy as np

from ecglib.features.measurements import common_boundaries, measure_lead
from ecglib.features.waveform import RATE
from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal import averaging
from ecglib.signal.medians import median
from ecglib.signal.p_waves import p_boundaries
from ecglib.signal.waves import lead_boundaries

# III, aVL and aVF from I and II. They show the lower and the side wall, as no stored lead does.
_OTHER_LIMB_LEADS = np.array([[-1, 1], [1, -0.5], [-0.5, 1]])
_N_LEADS = 11
_N_FOR_EACH_LEAD = 12
_N_TIMES = 10
_IS_A_DURATION = np.array([0, 0, 0, 1, 1, 0, 0, 0], bool)  # of Holst's eight measurements
_USUAL_PR = 0.16  # seconds, which stands in where no P wave is found
_USUAL_P = 0.1

# A beat's window for `early_beats`, in samples at 100 Hz, and the parts of it.
_WINDOW = np.arange(-28, 14)
_P = slice(0, 21)
_QRS = slice(21, None)
_MOST_SHIFT = 2
_N_EARLIEST = 2
_FEWEST_BEATS = 4


def wave_summary(ecg: ECG, beats: Array) -> Array:
    """The usual beat's intervals, and its waves in each lead. All zeros if it has no whole beat."""
    nothing = np.zeros(_N_TIMES + _N_LEADS * _N_FOR_EACH_LEAD)
    if len(beats) < 2:
        return nothing
    average = averaging.average_beats(ecg, beats)[0]
    marks = lead_boundaries(average)
    if np.isnan(marks).all(axis=0).any():
        return nothing
    onset, offset, t_end = common_boundaries(marks)
    p_onset, p_offset = p_boundaries(average, marks)

    signal = zero_gaps(average.ecg.signal)
    signal = np.hstack([signal, signal[:, :2] @ _OTHER_LIMB_LEADS.T])
    signal -= signal[onset - 2 : onset + 1].mean(axis=0)
    holsts = np.array([measure_lead(lead, onset, offset, t_end) for lead in signal.T])
    before = signal[max(onset - 110, 0) : onset]  # where the P wave is
    sizes = [
        np.where(_IS_A_DURATION, holsts / 100, holsts),
        signal[offset + 5],
        signal[onset:offset].mean(axis=0),
        before.max(axis=0),
        before.min(axis=0),
    ]

    has_p_wave = not np.isnan(p_onset)
    pr = (onset - p_onset) / averaging.RATE if has_p_wave else _USUAL_PR
    qt = (t_end - onset) / averaging.RATE
    seconds = [
        pr,
        (p_offset - p_onset) / averaging.RATE if has_p_wave else _USUAL_P,
        (offset - onset) / averaging.RATE,
        qt,
        qt / average.next_beat ** (1 / 3),
        average.next_beat,
    ]
    times = [
        *np.log(np.clip(seconds, 0.02, 3)),
        np.tanh((pr - 0.2) / 0.02),  # which side of the limit for first-degree block
        has_p_wave,
        len(average.members) / len(beats),
        1,  # it could be measured
    ]
    return np.concatenate([times, np.arcsinh(5 * np.column_stack(sizes)).ravel()])


def early_beats(ecg: ECG, beats: Array) -> Array:
    """The two earliest beats: how early, the pause after each, and how odd its P and its QRS are.

    An early beat with an odd P wave and an ordinary QRS complex came from the atria.
    """
    if len(beats) < _FEWEST_BEATS:
        return np.zeros(5 * _N_EARLIEST)
    intervals = np.log((np.diff(beats) / RATE).clip(0.2, 3))
    usual = median(intervals)
    previous = np.append(usual, intervals[:-1])
    following = np.append(intervals[1:], usual)

    signal = zero_gaps(ecg.signal)
    shifts = np.arange(-_MOST_SHIFT, _MOST_SHIFT + 1)
    windows = signal.take(beats[1:, None, None] + shifts[:, None] + _WINDOW, axis=0, mode="clip")
    earliest = np.argsort(intervals - (previous + following) / 2)[:_N_EARLIEST]
    columns = [
        np.arcsinh(10 * (intervals - usual)),
        np.arcsinh(10 * (intervals - previous)),
        np.arcsinh(10 * (intervals - following)),
        _oddness(windows[:, :, _P]),
        _oddness(windows[:, :, _QRS]),
    ]
    return np.column_stack(columns)[earliest].ravel()


def _oddness(waves: Array) -> Array:
    """Each beat's distance from the median beat, as the logarithm of a ratio to the usual one.

    ``waves`` is (beats, shifts, samples, leads), and each beat takes its best shift.
    """
    waves = waves - waves.mean(axis=2, keepdims=True)
    usual = median(waves[:, _MOST_SHIFT])
    distances = np.linalg.norm(waves - usual, axis=(2, 3)).min(axis=1) + 0.05
    return np.log(distances / median(distances))
