"""Stretches that a person must look at. Each rule gives (start, end) rows in seconds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from ecglib.features.waveform import RATE
from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal.filters import band_pass

KINDS = ("ventricular_run", "pause", "fast", "slow", "dropped_beat", "paced")
PAUSE, FAST, SLOW, SUSTAINED = 3.0, 150, 40, 8.0  # seconds, beats a minute twice, seconds
RUN_BEATS, RUN_RATE = 5, 100
_OSCILLATION = 2.5  # seconds
_SPIKE = 0.25  # mV
_DROPPED = 1.7  # usual intervals
_CAUTION = 5 / 3  # times the weight that ordinary beats have when they are named


def with_caution(ventricular: Array, ordinary: Array) -> Array:
    """Each beat's chance of V if ordinary beats weigh more. No vote corrects a false alert."""
    return ventricular / (1 + (_CAUTION - 1) * ordinary)


def ventricular_runs(
    times: Array, chances: Array, n_beats: int = RUN_BEATS, rate: float = RUN_RATE
) -> Array:
    """Beats in a row at over 100 a minute, that are each more likely ventricular than not.

    One of them may be doubtful, since fast beats overlap and blur each other.
    """
    if len(times) < n_beats:
        return spans()
    run, each = sliding_window_view(times, n_beats), np.sort(sliding_window_view(chances, n_beats))
    fast = (np.diff(run).mean(axis=1) < 60 / rate) & (np.diff(run).max(axis=1) < 85 / rate)
    found = run[fast & (each[:, 1] > 0.5) & (each[:, 0] > 0.1)]
    return spans(found[:, 0] - 0.1, found[:, -1] + 0.2)


def with_repeats(filtered: ECG, times: Array, chances: Array) -> tuple[Array, Array]:
    """The beats and their chances, with any copies of a ventricular pair that lie beside it.

    In a run, wide beats merge into each other, and the detector loses some.
    """
    is_pair = (chances[1:] > 0.5) & (chances[:-1] > 0.5) & (np.diff(times) < 1.1)
    signal, found = zero_gaps(filtered.signal), []
    for beat in np.rint(np.union1d(times[1:][is_pair], times[:-1][is_pair]) * RATE).astype(int):
        if not 16 <= beat < len(signal) - 16:
            continue
        first = max(beat - 130, 0)
        windows = sliding_window_view(signal[first : beat + 130], 29, axis=0)
        windows = (windows - windows.mean(axis=2, keepdims=True)).reshape(len(windows), -1)
        model = windows[beat - 14 - first]
        likeness = 2 * windows @ model / ((windows**2).sum(axis=1) + model @ model + 1e-9)
        found += list((first + 14 + find_peaks(likeness, height=0.65, distance=22)[0]) / RATE)
    chances = chances.copy()
    for time in found:
        nearest = np.abs(times - time).argmin()
        if abs(times[nearest] - time) > 0.2:
            times, chances = np.append(times, time), np.append(chances, 1.0)
        elif chances[nearest] > 0.05:
            chances[nearest] = 1.0
    return np.sort(times), chances[np.argsort(times)]


def oscillations(filtered: ECG) -> Array:
    """Flutter or fibrillation: large slow waves with no baseline between them, in every lead."""
    size = round(_OSCILLATION * RATE)

    def mean(values: Array) -> Array:
        return (
            uniform_filter1d(values, size, axis=0)[size // 2 : len(values) - size // 2 : 10] + 1e-9
        )

    if len(filtered.signal) <= size:
        return spans()
    wide = zero_gaps(band_pass(filtered, 1.2, None).signal)
    power = mean(wide * wide)
    peakedness = mean(np.square(wide * wide)) / power**2
    waving = (peakedness < 2.8) & (power > 0.07**2)
    needed = np.maximum(0.7 * (power > 0.03**2).sum(axis=1), 1)
    if not (waving.sum(axis=1) >= needed).any():  # as nearly always, which saves a filter
        return spans()
    slow = zero_gaps(band_pass(filtered, 1.8, 9).signal)
    found = np.flatnonzero((waving & (mean(slow * slow) > 0.6 * power)).sum(axis=1) >= needed)
    found = found[4:][found[4:] - found[:-4] == 4] / 10  # for half a second more
    return spans(found, found + _OSCILLATION)


def pauses(ecg: ECG, filtered: ECG, times: Array) -> Array:
    """No beat for three seconds, where the signal is not missing, stuck or moving much."""
    edges = np.concatenate([[0], times, [ecg.duration]])
    gaps = np.flatnonzero(np.diff(edges) >= PAUSE)
    around = np.rint(times[:, None] * RATE).astype(int) + np.arange(-8, 9)
    if not len(gaps):
        return spans()
    complexes = zero_gaps(filtered.signal).take(around, axis=0, mode="clip")
    heights = (
        np.median(np.ptp(complexes, axis=1), axis=0) if len(times) else np.full(len(ecg.leads), 0.5)
    )
    found = []
    for start, end in zip(edges[gaps], edges[gaps + 1], strict=True):
        raw, middle = (
            ecg.crop(start + 0.7, end - 0.3).signal,
            filtered.crop(start + 0.7, end - 0.3).signal,
        )
        stuck = ~(maximum_filter1d(np.abs(np.diff(raw, axis=0)), round(ecg.fs), axis=0) > 0)
        sound = ~np.isnan(ecg.crop(start, end).signal).any(axis=0) & ~stuck.any(axis=0)
        # Over a tenth of a second, so that slow drift is not taken for a missed beat.
        swings = np.ptp(sliding_window_view(zero_gaps(middle), 10, axis=0), axis=2).max(axis=0)
        if (sound & (swings < 0.45 * heights) & (heights >= 0.5 * heights.max())).any():
            found.append((start, end))
    return np.reshape(found, (-1, 2))


def dropped_beats(filtered: ECG, times: Array, intervals: Array) -> Array:
    """A gap of about two intervals in a steady rhythm, with no early beat before it or within it.

    ``intervals`` are as for :func:`sustained_rates`.
    """
    found = []
    gaps = np.diff(times)
    usual = median_filter(gaps, 9, mode="mirror") if len(gaps) > 2 else gaps
    for gap in np.flatnonzero((intervals >= _DROPPED * usual) & (gaps < PAUSE)):
        near = gaps[max(gap - 4, 0) : gap + 5] / usual[gap]
        others = near[near < _DROPPED]
        is_steady = len(others) > 1 and np.mean(np.abs(others - 1) < 0.15) >= 0.8
        follows_an_early_beat = gap > 0 and gaps[gap - 1] < 0.85 * usual[gap]
        start, end = times[gap], times[gap + 1]
        if is_steady and not follows_an_early_beat and not _hides_a_beat(filtered, start, end):
            found.append((start, end))
    return np.reshape(found, (-1, 2))


def _hides_a_beat(filtered: ECG, start: float, end: float) -> bool:
    """Whether anything between two beats is nearly as steep as they are."""
    first, last = round(start * RATE), round(end * RATE)
    signal = zero_gaps(filtered.signal[max(first - 8, 0) : last + 9])
    slopes = np.linalg.norm(np.diff(signal, axis=0), axis=1)
    return bool(slopes[24:-24].max(initial=0) > 0.4 * min(slopes[:16].max(), slopes[-16:].max()))


def outside(rows: Array, others: Array) -> Array:
    """Those of the spans that overlap none of the others."""
    overlaps = (rows[:, None, 0] < others[:, 1]) & (rows[:, None, 1] > others[:, 0])
    return rows[~overlaps.any(axis=1)]


def within(times: Array, rows: Array) -> Array:
    """Whether each moment lies in one of these spans, which are in order and do not overlap."""
    return np.asarray(np.searchsorted(rows.ravel(), times, side="right") % 2 == 1)


def sustained_rates(times: Array, intervals: Array, duration: float) -> tuple[Array, Array]:
    """Eight seconds, or most of a shorter recording, at over 150 and at under 40 a minute.

    ``intervals`` lie between the ``times``, and are NaN where they cannot be trusted.
    """
    ends = np.searchsorted(times, times + min(SUSTAINED, 0.6 * duration))
    starts, ends = np.flatnonzero(ends < len(times)), ends[ends < len(times)]

    def share(marked: Array) -> Array:
        running = np.append(0, np.cumsum(marked))
        return (running[ends] - running[starts]) / (ends - starts)

    rate, sound = (
        60 * (ends - starts) / (times[ends] - times[starts]),
        share(np.isnan(intervals)) == 0,
    )
    fast = sound & (rate > FAST)
    slow = sound & (rate < SLOW) & (share(intervals > 60 / SLOW) >= 0.5)  # or it is one pause
    return spans(times[starts[fast]], times[ends[fast]]), spans(
        times[starts[slow]], times[ends[slow]]
    )


def pacing_spikes(ecg: ECG, times: Array) -> Array:
    """Runs of beats that each follow a spike of a few milliseconds, always by the same delay."""
    if ecg.fs < 240 or len(times) < RUN_BEATS:  # too slow a rate to tell a spike from an R wave
        return spans()
    step, reach = (
        max(round(0.004 * ecg.fs), 1),
        np.arange(round(-0.3 * ecg.fs), round(0.01 * ecg.fs)),
    )
    places = np.rint(times[:, None] * ecg.fs).astype(int) + reach
    windows = zero_gaps(ecg.signal.T.take(places, 1, mode="clip"))
    rise, fall = (
        windows[..., step:-step] - side
        for side in (windows[..., : -2 * step], windows[..., 2 * step :])
    )
    # How far a sample stands out from both sides, beyond the same at three times the distance.
    spikes = np.maximum(np.minimum(rise, fall), -np.maximum(rise, fall)).clip(0)
    lead = spikes.max(axis=2).mean(axis=1).argmax()
    at, tallest = spikes[lead].argmax(axis=1), spikes[lead].max(axis=1)
    if np.sum(tallest > _SPIKE) < RUN_BEATS:
        return spans()
    beside = (at[:, None] + step * np.array([-2, 1, 4])).clip(0, len(reach) - 1)
    left, top, right = np.take_along_axis(windows[lead], beside, axis=1).T
    narrow = tallest > 0.7 * np.minimum(np.abs(top - left), np.abs(top - right))
    clear = (tallest > _SPIKE) & narrow & (tallest > 8 * np.quantile(spikes[lead], 0.9, axis=1))
    clear &= reach[at + step] < -0.025 * ecg.fs  # or the spike is the beat itself
    steady = np.ptp(sliding_window_view(at, RUN_BEATS), axis=1) <= 0.03 * ecg.fs
    found = sliding_window_view(times, RUN_BEATS)[
        steady & sliding_window_view(clear, RUN_BEATS).all(axis=1)
    ]
    return spans(found[:, 0] - 0.3, found[:, -1] + 0.3)


def spans(starts: ArrayLike = (), ends: ArrayLike = ()) -> Array:
    """As (start, end) rows."""
    return np.column_stack([starts, ends])


def joined(rows: Array, gap: float = 1.0) -> Array:
    """In order, with those merged that overlap or lie within ``gap`` seconds."""
    merged: list[list[float]] = []
    for start, end in sorted(rows.tolist()):
        if merged and start <= merged[-1][1] + gap:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.reshape(merged, (-1, 2))
