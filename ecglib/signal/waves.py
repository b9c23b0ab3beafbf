"""Where each P wave and QRS complex starts and ends, and where the T wave ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from ecglib.record import ECG, Array
from ecglib.signal.averaging import BEFORE, RATE, AverageBeat, average_beats
from ecglib.signal.beats import detect_beats
from ecglib.signal.p_waves import p_boundaries

BOUNDARIES = ["qrs_onset", "qrs_offset", "t_end"]
P_BOUNDARIES = ["p_onset", "p_offset"]
BOUNDARY_WORDS = {
    "p_onset": "P onset",
    "p_offset": "P offset",
    "qrs_onset": "QRS onset",
    "qrs_offset": "QRS offset",
    "t_end": "T end",
}
_BLOCK = 30  # beats that may share an average
_CONTEXT = 2  # seconds of signal kept on each side of a block, for the filter
_SMALLEST_QRS = 0.03  # mV
_SMALLEST_T = 0.02
_SPIKE_TAIL = 8  # samples
_LONGEST_HALF = 80  # samples from the peak of a complex to either end
_EARLIER, _LATER = -1, 1


class Edge(NamedTuple):
    """How one end of the QRS complex is found. Times are samples at 500 Hz."""

    smoothing: float
    curvature: float  # its weight beside the slope, so that a wave's tip does not seem quiet
    threshold: float  # fraction of the way from the noise floor to the peak activity
    quiet: int  # how long the activity must stay below it
    lead_threshold: float  # the same fraction for one lead alone
    lead_share: float  # how far a lead's own estimate moves it from the common one
    lead_reach: int
    shift: float  # outwards


class TEnd(NamedTuple):
    """How the end of the T wave is found."""

    smoothing: float
    latest_peak: float  # seconds after the beat, at 60 beats a minute
    descent: int  # the steepest point is at most this long after the peak
    reach: int  # from there to the far corner of the trapezium
    lead_share: float
    doubtful: float  # mV: a wave this small is placed halfway to the usual QT interval
    shift: float


# Tuned on the LUDB records of the group "tuning".
ONSET = Edge(
    smoothing=3.0,
    curvature=2.0,
    threshold=0.09,
    quiet=5,
    lead_threshold=0.06,
    lead_share=0.75,
    lead_reach=18,
    shift=2.5,
)
OFFSET = Edge(
    smoothing=3.6,
    curvature=3.0,
    threshold=0.08,
    quiet=5,
    lead_threshold=0.053,
    lead_share=0.75,
    lead_reach=10,
    shift=-1.5,
)
T_END = TEnd(
    smoothing=4.0, latest_peak=0.42, descent=60, reach=35, lead_share=1.0, doubtful=0.04, shift=1.0
)


def delineate(ecg: ECG) -> pd.DataFrame:
    """A row per beat and lead: ``beat``, ``lead``, ``qrs_onset``, ``qrs_offset``, ``t_end``,
    ``p_onset`` and ``p_offset``.

    ``beat`` numbers the result of ``detect_beats``. Boundaries are in samples, and NaN where a
    wave is absent, inside a gap or outside the recording. They are found on the average of
    neighbouring beats of the same shape, so they do not follow changes from one beat to the next.
    A P wave needs two such beats, and has the same boundaries in every lead.
    """
    beats = detect_beats(ecg)
    names = BOUNDARIES + P_BOUNDARIES
    marks = np.full((len(beats), len(ecg.leads), len(names)), np.nan)
    context = round(_CONTEXT * ecg.fs)
    blocks = np.array_split(np.arange(len(beats)), len(beats) // _BLOCK + 1)
    for block in filter(len, blocks):
        start = max(beats[block[0]] - context, 0)
        part = replace(ecg, signal=ecg.signal[start : beats[block[-1]] + context])
        for average in average_beats(part, beats[block] - start):
            found = lead_boundaries(average)
            p_wave = np.where(np.isnan(found[:, :1]), np.nan, p_boundaries(average, found))
            from_beat = (np.hstack([found, p_wave]) - BEFORE) / RATE
            seconds = from_beat + average.times[:, None, None]
            marks[block[average.members]] = np.rint(start + seconds * ecg.fs)
    inside = (marks >= 0) & (marks < len(ecg.signal))
    values = ecg.signal[np.where(inside, marks, 0).astype(int), np.arange(len(ecg.leads))[:, None]]
    marks[~inside | np.isnan(values)] = np.nan
    numbers = np.repeat(np.arange(len(beats)), len(ecg.leads))
    boundaries = dict(zip(names, marks.reshape(-1, len(names)).T, strict=True))
    return pd.DataFrame({"beat": numbers, "lead": [*ecg.leads] * len(beats), **boundaries})


def lead_boundaries(average: AverageBeat) -> Array:
    """Each lead's QRS onset, QRS offset and T end, in the average beat's samples, or NaN."""
    signal = _filled(average.ecg.signal)
    onset, onsets = _edge(signal, _EARLIER, ONSET)
    offset, offsets = _edge(signal, _LATER, OFFSET)
    onsets = np.maximum(onsets, _after_pacing_spike(signal, onset))
    onsets = np.where(onsets < offsets, onsets, np.nan)
    marks = np.column_stack([onsets, offsets, _t_ends(signal, onset, offset, average.next_beat)])
    marks[np.ptp(signal[onset : offset + 1], axis=0) < _SMALLEST_QRS] = np.nan
    # A boundary needs recorded signal on both sides of it.
    for step in (-3, 3):
        near = (np.nan_to_num(marks) + step).astype(int).clip(0, len(signal) - 1)
        marks[np.isnan(np.take_along_axis(average.ecg.signal.T, near, axis=1))] = np.nan
    return marks


def _filled(signal: Array) -> Array:
    """What was not recorded continues the nearest sample that was."""
    if not np.isnan(signal).any():
        return signal
    return pd.DataFrame(signal).ffill().bfill().fillna(0).to_numpy()


def _edge(signal: Array, direction: int, edge: Edge) -> tuple[int, Array]:
    """Walk outwards from the beat until the signal stays quiet: all leads together, then each."""
    outwards = signal[: 2 * BEFORE + 1][::direction]
    smooth = gaussian_filter1d(outwards, edge.smoothing, axis=0)
    slope = np.gradient(smooth, axis=0)
    power = slope**2 + (edge.curvature * np.gradient(slope, axis=0)) ** 2
    together = _relative(np.sqrt(power.sum(axis=1)))
    in_each_lead = _relative(np.sqrt(power))

    is_active = together[BEFORE : BEFORE + _LONGEST_HALF + edge.quiet] > edge.threshold
    n_active_ahead = np.convolve(is_active, np.ones(edge.quiet), "valid")
    steepest = int(together[BEFORE : BEFORE + 35].argmax())
    common = BEFORE + steepest + int(n_active_ahead[steepest:].argmin())

    first = max(common - edge.lead_reach, BEFORE)
    nearby = in_each_lead[first : common + edge.lead_reach // 2 + 1] > edge.lead_threshold
    last_active = first + (nearby * np.arange(1, len(nearby) + 1)[:, None]).max(axis=0)
    each = common + edge.lead_share * (last_active - common) + edge.shift
    return BEFORE + direction * (common - BEFORE), BEFORE + direction * (each - BEFORE)


def _relative(activity: Array) -> Array:
    """0 at the noise floor, which is the lower quartile round the beat, and 1 at its peak."""
    around = activity[BEFORE - 90 : BEFORE + 90]
    floor = np.sort(around, axis=0)[len(around) // 4]
    peak = activity[BEFORE - 40 : BEFORE + 40].max(axis=0)
    return (activity - floor) / (peak - floor + 1e-9)


def _after_pacing_spike(signal: Array, onset: int) -> int:
    """A paced complex starts after its spike, which is far sharper than any wave. 0 if none."""
    sharpness = np.linalg.norm(np.diff(signal[onset - 5 : BEFORE + 40], 2, axis=0), axis=1)
    spike = int(sharpness[:19].argmax())  # only one that could have been taken for the onset
    is_spike = sharpness[spike] > 0.05 + 3 * sharpness[spike + _SPIKE_TAIL :].max()
    return onset - 4 + spike + _SPIKE_TAIL if is_spike else 0


def _t_ends(signal: Array, onset: int, offset: int, next_beat: float) -> Array:
    """The corner at which the T wave's last limb meets the baseline.

    It is the point that gives the largest trapezium between the steepest part of that limb and a
    point well after the wave (Vázquez-Seisdedos et al. 2011).
    """
    first = offset + 20
    last = min(BEFORE + round(RATE * (next_beat - 0.1)), len(signal) - 1)
    # The T wave comes sooner at a faster rate, and must not be confused with the next P wave.
    seconds_to_peak = min(T_END.latest_peak * next_beat**0.5, 0.55 * next_beat, 0.55)
    latest_peak = min(BEFORE + round(RATE * seconds_to_peak), last - 10)
    if latest_peak <= first:
        return np.full(signal.shape[1], np.nan)
    wave = gaussian_filter1d(signal, T_END.smoothing, axis=0) - signal[onset]
    peak = first + int(np.linalg.norm(wave[first:latest_peak], axis=1).argmax())
    descent = wave[peak : min(peak + T_END.descent, last - 5)]
    steepest = peak + int(np.linalg.norm(np.diff(descent, axis=0), axis=1).argmax())

    limb = wave[steepest : min(steepest + T_END.reach, last)] - wave[steepest]
    fall_together = np.linalg.norm(limb, axis=1, keepdims=True)
    fall_in_each = np.abs(limb)
    common = _corner(fall_together)
    # A lead with a small T wave has little to say about its end.
    size = fall_together.max()
    sizes = fall_in_each.max(axis=0)
    share = T_END.lead_share * sizes / (sizes + 0.15 * size + 1e-9)
    ends = steepest + common + share * (_corner(fall_in_each) - common) + T_END.shift
    usual_end = offset + RATE * 0.32 * min(next_beat, 1.2) ** 0.5
    ends += (usual_end - ends) * T_END.doubtful / (T_END.doubtful + size)
    is_absent = np.ptp(wave[first : steepest + len(limb)], axis=0) < _SMALLEST_T
    return np.where(is_absent, np.nan, ends)


def _corner(falls: Array) -> Array:
    """In each column, the sample that gives the largest trapezium."""
    parallel_sides = 2 * len(falls) - np.arange(len(falls))
    return (falls * parallel_sides[:, None]).argmax(axis=0)
