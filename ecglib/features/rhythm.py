"""Ours: what the beats of a short, standardised ECG have in common, and how even their rhythm is.

Saved models depend on these numbers, and on their order. A better feature goes into a new function,
under a new name.
"""

import numpy as np

from ecglib.features.waveform import RATE
from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal.medians import median, quantile

_INTERVALS = (0.2, 3)  # seconds: beyond these, a beat was invented or missed
_FEWEST_BEATS = 5  # that can show a pattern
_JITTER = 0.02  # of a log interval: a sample or two, which says nothing of the rhythm
_NOISE = 0.02  # mV

# A beat's window for `beat_summary`, in samples at 100 Hz, and the parts of it.
_WINDOW = np.arange(-10, 31)
_BASELINE = slice(0, 3)
_QRS = slice(3, 19)
_ST = 20
_T = slice(30, None)
_COMPARED = slice(3, 29)
_MOST_SHIFT = 3
_BEFORE_QRS = np.arange(-26, -6)  # where a P wave would be


def irregularity(beats: Array) -> Array:
    """How far the intervals are from any pattern. Ectopic beats have one, and AF has none."""
    intervals = np.zeros(_FEWEST_BEATS - 1)  # as logarithms, so that a change is a ratio
    if len(beats) >= _FEWEST_BEATS:
        intervals = np.log((np.diff(beats) / RATE).clip(*_INTERVALS))
    usual = median(intervals)
    from_usual = np.abs(intervals - usual)
    changes = np.diff(intervals)
    # In bigeminy an interval matches the last but one, and in trigeminy the last but two.
    from_earlier = [np.abs(intervals[lag:] - intervals[:-lag]) for lag in (1, 2, 3)]
    # A pattern repeats its pairs of intervals.
    pairs = np.column_stack([intervals[1:], intervals[:-1]])
    between_pairs = np.abs(pairs[:, None] - pairs).max(axis=2) + np.eye(len(pairs))

    spreads = [*from_earlier, from_usual, between_pairs.min(axis=1)]
    levels = [quantile(spread, share) for spread in spreads for share in (0.25, 0.5, 0.8)]
    extremes = np.maximum([usual - intervals.min(), intervals.max() - usual, changes.max()], 0)
    sizes = np.log(np.append(levels, extremes) + _JITTER)
    shares_that_match = [
        np.mean(np.abs(changes) < 0.03),
        np.mean(from_usual < 0.05),
        np.mean(between_pairs < 0.05),
    ]
    # Positive if the rate drifts, as it does with breathing.
    persistence = changes[1:] @ changes[:-1] / (changes @ changes + 1e-4)
    return np.array([*sizes, *shares_that_match, persistence, usual, np.log(len(intervals))])


def beat_summary(ecg: ECG, beats: Array) -> Array:
    """The median beat's amplitudes in each lead, then how unlike it the two oddest beats are, and
    last how unlike it a typical beat is, which is the noise."""
    if not len(beats):
        beats = np.array([len(ecg.signal) // 2])
    windows = zero_gaps(ecg.signal).take(beats[:, None] + _WINDOW, axis=0, mode="clip")
    windows -= windows[:, _BASELINE].mean(axis=1, keepdims=True)
    usual = median(windows)
    amplitudes = [
        usual[_QRS].max(axis=0),
        usual[_QRS].min(axis=0),
        usual[_QRS].mean(axis=0),
        usual[_ST],
        usual[_T].mean(axis=0),
    ]

    at_each_shift = []
    for shift in range(-_MOST_SHIFT, _MOST_SHIFT + 1):
        shifted = windows[:, _COMPARED.start + shift : _COMPARED.stop + shift]
        at_each_shift.append(np.linalg.norm(shifted - usual[_COMPARED], axis=(1, 2)))
    distances = np.min(at_each_shift, axis=0)
    is_whole = (beats >= 10) & (beats < len(ecg.signal) - 12)  # or it is odd for being cut short
    two_oddest = np.sort(np.append(distances[is_whole], [0, 0]))[-2:]
    size = np.linalg.norm(usual[_COMPARED]) + 0.1
    oddness = np.append(two_oddest, median(distances)) / size
    return np.concatenate([np.arcsinh(2 * np.ravel(amplitudes)), np.log(oddness + 0.03)])


def p_wave_steadiness(lead: Array, beats: Array) -> Array:
    """How alike the stretches before the complexes are, and how large their median and its rest."""
    chosen = np.array([0])
    if len(beats) > 2:  # after a long interval, the P wave is clear of the last T wave
        intervals = np.diff(beats)
        chosen = beats[1:][intervals >= median(intervals)]
    stretches = lead.take(np.add.outer(chosen, _BEFORE_QRS), mode="clip")
    slopes = np.linspace(stretches[:, 0], stretches[:, -1], len(_BEFORE_QRS), axis=1)
    stretches = centred(stretches - slopes)
    usual = median(stretches)
    likeness = stretches @ usual / (magnitude(stretches) * magnitude(usual))
    sizes = np.log([magnitude(usual), median(magnitude(stretches - usual))])
    return np.array([quantile(likeness, 0.25), quantile(likeness, 0.5), *sizes])


def centred(waves: Array) -> Array:
    """Each without its mean."""
    return waves - waves.mean(axis=-1, keepdims=True)


def magnitude(waves: Array) -> Array:
    """The length of each as a vector. It is never below the noise, so it is safe to divide by."""
    return np.sqrt((waves**2).sum(axis=-1) + _NOISE**2)
