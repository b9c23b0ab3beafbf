"""Where the P wave starts and ends. It is small, so it is sought in the median of many beats."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ecglib.record import ECG, Array
from ecglib.signal.averaging import BEFORE, RATE, AverageBeat
from ecglib.signal.medians import median, quantile

# Times are samples at 500 Hz. Tuned on the LUDB records of the group "tuning".
_REACH = 260  # before the QRS onset, which allows for a PR interval of about 480 ms
_SMOOTHING = 5
_HALF_WIDTH = 30  # of a typical P wave
_LONGEST_HALF = 75
_THRESHOLD = 0.25  # of the way from the stillest moment to the steepest
_FALLEN = 0.7
_QUIET = 7  # how long the leads must stay below that
_ONSET_SHIFT = 6  # inwards, since smoothing widens the wave
_OFFSET_SHIFT = 12
_SMALLEST = 0.022  # mV, as a root mean square over the leads: a fainter wave has no clear start
_LEAST_AGREEMENT = 0.6  # of a typical beat with the others, as a correlation
_U_WAVE_LEADS = ("V2", "V3", "V4", "V5")  # where a U wave can be taller than the P wave


def p_boundaries(average: AverageBeat, marks: Array) -> tuple[float, float]:
    """The P wave's onset and offset in the average beat's samples, from all leads together.

    They may be negative. Both are NaN if no wave keeps a steady distance from the beats.
    """
    if average.source is None:
        raise ValueError("A P wave is sought in single beats, so the average needs its source.")
    onsets, _, t_ends = (column[~np.isnan(column)] for column in marks.T)
    if not len(onsets):
        return np.nan, np.nan
    qrs_onset = round(quantile(onsets, 0.2)) - 3
    beats = _before_each_beat(average.source, average.times + (qrs_onset - BEFORE) / RATE)
    if len(beats) < 2:
        return np.nan, np.nan
    wave = median(beats)
    t_end = median(t_ends) if len(t_ends) else BEFORE + 150
    last_t_end = round(_REACH + t_end - qrs_onset - RATE * _usual_interval(average))
    first = int(np.clip(last_t_end, 0, _REACH - 80))

    peak, height = _tallest_bump(wave, first)
    if peak == first + _HALF_WIDTH:  # it lies on the T wave before, and has no start to be seen
        return np.nan, np.nan
    if (
        height < _SMALLEST
        or _agreement(beats[:, peak - _HALF_WIDTH : peak + _HALF_WIDTH]) < _LEAST_AGREEMENT
    ):
        return np.nan, np.nan
    onset = peak - _samples_to_rest(wave[peak::-1][:_LONGEST_HALF]) + _ONSET_SHIFT
    offset = peak + _samples_to_rest(wave[peak:][:_LONGEST_HALF]) - _OFFSET_SHIFT
    return onset - _REACH + qrs_onset, max(offset, peak + 5) - _REACH + qrs_onset


def _before_each_beat(ecg: ECG, qrs_onsets: Array) -> Array:
    """As (beats, samples, leads), each levelled at its end. Beats with a gap are left out."""
    signal = ecg.signal * [0.4 if lead in _U_WAVE_LEADS else 1.0 for lead in ecg.leads]
    if (gaps := np.isnan(signal)).any():
        signal = signal[:, gaps.mean(axis=0) < 0.5]
    ends = np.rint(qrs_onsets * RATE).astype(int)
    ends = ends[(ends >= _REACH) & (ends < len(signal))]
    beats = signal[ends[:, None] + np.arange(-_REACH, 1)]
    beats = gaussian_filter1d(beats[~np.isnan(beats).any(axis=(1, 2))], _SMOOTHING, axis=1)
    return beats - beats[:, -60:].mean(axis=1, keepdims=True)


def _usual_interval(average: AverageBeat) -> float:
    gaps = np.diff(average.times)
    return float(min(median(gaps), average.next_beat))


def _tallest_bump(wave: Array, first: int) -> tuple[int, float]:
    """A bump stands out from the points on both sides of it, which a slope does not."""
    centres = np.arange(first + _HALF_WIDTH, _REACH - 12)
    left = wave[centres] - wave[centres - _HALF_WIDTH]
    right = wave[centres] - wave[np.minimum(centres + _HALF_WIDTH, _REACH)]
    heights = np.sqrt((left * right).mean(axis=1).clip(0))
    return int(centres[heights.argmax()]), float(heights.max(initial=0))


def _agreement(beats: Array) -> float:
    """The median correlation of a beat with the mean of the others, without their slopes."""
    levelled = beats - np.linspace(beats[:, 0], beats[:, -1], beats.shape[1], axis=1)
    each = levelled.reshape(len(beats), -1)
    others = each.sum(axis=0) - each
    sizes = np.linalg.norm(each, axis=1) * np.linalg.norm(others, axis=1)
    return float(median((each * others).sum(axis=1) / (sizes + 1e-12)))


def _samples_to_rest(outwards: Array) -> int:
    """From the wave's peak to where all the leads stay nearly still."""
    activity = np.linalg.norm(np.gradient(outwards, axis=0), axis=1)
    ahead = maximum_filter1d(activity, _QUIET)
    steepest = int(activity[:_HALF_WIDTH].argmax())
    floor = ahead[steepest:].min()
    is_quiet = ahead[steepest:] <= floor + _THRESHOLD * (activity[steepest] - floor).clip(0)
    # A notch near the top is still too, but the wave has not yet come down there.
    fall = np.linalg.norm(outwards - outwards[0], axis=1)
    has_fallen = fall[steepest:] >= _FALLEN * fall[: _HALF_WIDTH + 15].max()
    at_rest = is_quiet & has_fallen
    return steepest + int((at_rest if at_rest.any() else is_quiet).argmax())
