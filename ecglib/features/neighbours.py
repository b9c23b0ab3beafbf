"""Ours: each beat among the same patient's other beats.

Saved models depend on these numbers, and on their order. A better feature goes into a new function,
under a new name. Logarithms and ``arcsinh`` keep every feature near the range -1 to 1.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecglib.features.rhythm import (
    centred,
    magnitude,
)
from ecglib.features.waveform import RATE
from ecglib.record import CHEST_LEADS, ECG, Array, zero_gaps
from ecglib.signal.medians import median, quantile

# A beat's window, in samples at 100 Hz, and the parts of it.
_BEFORE = 32
_AFTER = 42
_MOST_SHIFT = 4  # to align it with the usual beat
_P = slice(2, 25)
_QRS = slice(24, 44)
_T = slice(44, None)
_BASELINE = slice(20, 25)  # just before the complex

# A row is each lead's shape, which leads these are, each lead's comparisons, and the timing.
_N_SHAPE = 32
_N_COMPARISONS = 52
N_OWN = 2 * _N_SHAPE + 4  # the first columns, which have no regard to timing

_INTERVALS = (0.15, 3)  # seconds: beyond these, a beat was invented or missed
_JITTER = 0.02  # of a log interval: a sample or two, which says nothing of the rhythm
_MEDIAN = 0.5
# Two beats from one place in the atria differ by about this much.
_P_WAVE_SPREAD = 0.015  # mV, as a root mean square
_TIMING_SPREAD = 0.1  # of a log interval


class _Timing(NamedTuple):
    """For each beat."""

    interval: Array  # the logarithm of the seconds since the last beat
    lateness: Array  # the same, minus its median among the five beats on each side


class _LeadFeatures(NamedTuple):
    shape: Array
    comparisons: Array


def two_leads(ecg: ECG) -> tuple[str, str]:
    """Lead II and V1 where they are there, or else the first two. One lead serves as both."""
    first = next((lead for lead in ("II", "MLII") if lead in ecg.leads), ecg.leads[0])
    others = [lead for lead in ecg.leads if lead != first] or [first]
    second = "V1" if "V1" in others else others[0]
    return first, second


def beat_context(ecg: ECG, beats: Array) -> Array:
    """Each beat's shape and timing beside its neighbours', in a short, standardised ECG."""
    timing = _timing_of(beats)
    first_name, second_name = two_leads(ecg)
    is_one_lead = first_name == second_name
    first = _in_one_lead(ecg.lead(first_name), beats, timing)
    second = first if is_one_lead else _in_one_lead(ecg.lead(second_name), beats, timing)
    which_leads = [
        first_name in ("II", "MLII"),
        first_name == "I",
        second_name == "V1",
        set(CHEST_LEADS) <= set(ecg.leads),
    ]
    whole_recording = [np.log(len(beats)), is_one_lead]
    columns = [
        first.shape,
        second.shape,
        np.tile(which_leads, (len(beats), 1)),
        first.comparisons,
        second.comparisons,
        _timing_features(timing.interval),
        np.tile(whole_recording, (len(beats), 1)),
    ]
    return np.hstack(columns, dtype=np.float32)


def first_lead_only(rows: Array) -> Array:
    """The rows that :func:`beat_context` would give for the first of their two leads alone."""
    alone = np.array(rows)
    for start, width in [(0, _N_SHAPE), (N_OWN, _N_COMPARISONS)]:
        alone[:, start + width : start + 2 * width] = alone[:, start : start + width]
    alone[:, N_OWN - 2 : N_OWN] = 0  # it has no V1, nor the other chest leads
    alone[:, -1] = 1  # it is one lead
    return alone


def qrs_shapes(ecg: ECG, beats: Array) -> Array:
    """Each complex in two leads, as a row of length 1 at most: the product of two is a cosine."""
    rows = _in_two_leads(ecg, beats, np.arange(-10, 12))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-6)


def p_waves_and_timing(ecg: ECG, beats: Array) -> Array:
    """A row for each beat, scaled so that beats of one origin lie about 1 apart."""
    waves = _in_two_leads(ecg, beats, np.arange(_P.start, _P.stop) - _BEFORE)
    waves /= _P_WAVE_SPREAD * np.sqrt(waves.shape[1])
    timing = np.zeros((len(beats), 4))
    if len(beats) > 1:
        interval, lateness = _timing_of(beats)
        pause_after = np.diff(interval, append=interval[-1])
        below_the_longer_ones = interval - _nearby(interval, reach=10, share=0.8)
        timing = np.column_stack([interval, lateness, pause_after, below_the_longer_ones])
    return np.hstack([waves, timing / _TIMING_SPREAD], dtype=np.float32)


def _in_two_leads(ecg: ECG, beats: Array, offsets: Array) -> Array:
    """A row for each beat, of these samples in one lead and then the other, each about its mean."""
    leads = zero_gaps(ecg.pick(*dict.fromkeys(two_leads(ecg))).signal)
    in_each_lead = centred(leads.T.take(beats[:, None] + offsets, axis=1, mode="clip"))
    return np.hstack(list(in_each_lead), dtype=np.float32)


def _timing_of(beats: Array) -> _Timing:
    interval = np.log((np.diff(beats) / RATE).clip(*_INTERVALS))
    interval = np.append(median(interval), interval)  # the first beat has none of its own
    return _Timing(interval, lateness=interval - _nearby(interval, reach=5, share=_MEDIAN))


def _timing_features(interval: Array) -> Array:
    near = _nearby(interval, reach=5, share=_MEDIAN)
    nine_in_a_row = sliding_window_view(np.pad(interval, (4, 4), mode="median"), 9)
    previous = nine_in_a_row[:, 3]
    following = nine_in_a_row[:, 5]

    # Where early beats are frequent the median is one of them, and a higher quantile is not.
    usual_intervals = [
        _nearby(interval, reach=10, share=0.8),
        _nearby(interval, reach=40, share=_MEDIAN),
        _nearby(interval, reach=40, share=0.8),
        *(quantile(interval, share) for share in (0.1, 0.5, 0.75, 0.95)),
    ]
    changes = np.abs(np.diff(interval, prepend=interval[0]))
    usual_changes = [_nearby(changes, reach, q) for reach in (5, 30) for q in (0.25, _MEDIAN)]
    # In an irregular rhythm, it takes a larger change to be a surprise.
    ordinary_change = _nearby(changes, reach=30, share=0.25) + _JITTER
    surprises = [(interval - other) / ordinary_change for other in (near, previous, following)]
    position = np.arange(len(interval))
    return np.column_stack(
        [
            np.arcsinh(5 * (nine_in_a_row - near[:, None])),
            interval,
            near,
            *(interval - usual for usual in usual_intervals),
            *(np.log(change + _JITTER) for change in usual_changes),
            *(np.arcsinh(surprise) / 4 for surprise in surprises),
            position == 0,
            position == position[-1],
        ]
    )


def _in_one_lead(lead: Array, beats: Array, timing: _Timing) -> _LeadFeatures:
    """Each beat's shape, and how it compares with the usual beat and with those beside it."""
    near = timing.interval - timing.lateness
    on_time = timing.interval >= np.minimum(quantile(timing.interval, 0.6), near + 0.05)
    windows = _aligned_windows(zero_gaps(lead), beats, on_time)
    usual = median(windows[on_time])
    height = np.ptp(usual[_QRS]) + 0.1  # mV, so that a flat lead is not magnified
    windows = windows / height
    usual = usual / height

    p_wave = _Wave(windows[:, _P], usual[_P])
    qrs = _Wave(windows[:, _QRS], usual[_QRS])
    t_wave = _Wave(windows[:, _T], usual[_T])
    width = np.log(qrs.size / magnitude(np.diff(qrs.own)))  # a wide complex is slow for its size
    comparisons = [
        np.arcsinh(3 * _difference_from(usual, windows)),
        *p_wave.comparisons(timing),
        *qrs.comparisons(timing),
        np.append(1, qrs.likeness[:-1]),  # of the beat before
        np.append(qrs.likeness[1:], 1),  # of the beat after
        width,
        width - median(width[on_time]),
        width - quantile(width, 0.1),
        *t_wave.comparisons(timing),
        np.log(magnitude(np.diff(windows[:, _T], 2))),  # noise, since a T wave is smooth
        np.full(len(beats), np.log(height)),
    ]

    # Averaged with the beats that are like it, a beat loses its noise and keeps its shape.
    smooth = qrs.similarity @ windows / qrs.n_similar[:, None]
    smooth /= np.ptp(smooth[:, _QRS], axis=1, keepdims=True) + 0.05
    # Every sample of the complex, and every fourth of the slower waves.
    shape = np.hstack([smooth[:, 10:22:4], smooth[:, 23:47], smooth[:, 48:68:4]])
    return _LeadFeatures(shape, np.column_stack(comparisons))


def _aligned_windows(lead: Array, beats: Array, on_time: Array) -> Array:
    """Each beat levelled, and shifted to match the usual complex as well as it can."""
    offsets = np.arange(-_BEFORE - _MOST_SHIFT, _AFTER + _MOST_SHIFT)
    wide = lead.take(beats[:, None] + offsets, mode="clip")
    at_each_shift = sliding_window_view(wide, _BEFORE + _AFTER, axis=1)
    unshifted = at_each_shift[on_time, _MOST_SHIFT]
    usual_qrs = centred(median(unshifted)[_QRS])
    best_shift = (at_each_shift[:, :, _QRS] @ usual_qrs).argmax(axis=1)
    windows = at_each_shift[np.arange(len(beats)), best_shift]
    return windows - windows[:, _BASELINE].mean(axis=1, keepdims=True)


def _difference_from(usual: Array, windows: Array) -> Array:
    """At every other sample of the complex, and over each 60 ms of the T wave."""
    polarity = np.sign(usual[_QRS].max() + usual[_QRS].min())
    difference = polarity * (windows - usual)
    t_wave = difference[:, _T].reshape(len(windows), -1, 6).mean(axis=2)
    return np.hstack([difference[:, _QRS][:, ::2], t_wave])


class _Wave:
    """One wave of every beat, beside that of the usual beat."""

    def __init__(self, waves: Array, usual: Array):
        self.own = centred(waves)
        self.usual = centred(usual)
        self.size = magnitude(self.own)
        self.likeness = self.own @ self.usual / (self.size * magnitude(self.usual))
        self.similarity = _similarity(self.own, self.size)
        self.n_similar = self.similarity.sum(axis=1)

    def comparisons(self, timing: _Timing) -> list[Array]:
        distance = magnitude(self.own - self.usual)
        from_next = np.log(magnitude(np.diff(self.own, axis=0)))
        # Beats of one origin share a shape, and their timing tells more than one beat's can.
        interval_of_similar = self.similarity @ timing.interval / self.n_similar
        return [
            self.likeness,
            _nearby(self.likeness, reach=7, share=_MEDIAN),
            np.log(self.size / magnitude(self.usual)),
            np.log(distance),
            np.log(distance / _nearby(distance, reach=7, share=0.4)),
            np.append(from_next[0], from_next),  # from the beat before
            np.append(from_next, from_next[-1]),
            self.n_similar / len(self.own),
            5 * (self.similarity @ timing.lateness) / self.n_similar,
            5 * (interval_of_similar - timing.interval.mean()),
        ]


def _similarity(waves: Array, size: Array) -> Array:
    """From 0 to 1 for each pair of beats. It is the largest array here, so it is made in place."""
    squared_distances = (-2 * waves) @ waves.T
    squared_distances += size**2
    squared_distances += size[:, None] ** 2
    # The closest pairs are beats of one kind, so their distance is the noise.
    noise = quantile(squared_distances[:, ::4].ravel(), 0.15)
    squared_distances /= -2 * noise - 0.04 * size[:, None] ** 2
    return np.exp(squared_distances, out=squared_distances)


def _nearby(values: Array, reach: int, share: float) -> Array:
    """For each value, a quantile of it and of ``reach`` others on each side."""
    windows = values[_window_places(len(values), reach)]
    return np.sort(windows, axis=1)[:, round(2 * reach * share)]


@functools.lru_cache(maxsize=256)
def _window_places(n_values: int, reach: int) -> Array:
    """A row for each place, with its neighbours. Past either end they are mirrored."""
    return sliding_window_view(np.pad(np.arange(n_values), reach, mode="symmetric"), 2 * reach + 1)
