"""Time-coherent averages: beats of one shape are aligned and averaged, so that noise cancels."""

from dataclasses import dataclass, field

import numpy as np

from ecglib.compiling import compiled
from ecglib.record import ECG, Array, zero_gaps
from ecglib.signal.beats import detect_beats
from ecglib.signal.filters import band_pass, resample
from ecglib.signal.medians import median
from ecglib.signal.peaks import Settings

RATE = 500
BEFORE = 150  # samples on each side of the beat
AFTER = 350
_QRS_REACH = 45  # samples on each side by which shapes are compared
_MOST_SHIFT = 24  # samples, to align two beats
_SAME_SHAPE = 0.9  # correlation


class UnmeasurableError(ValueError):
    """The ECG does not show what was to be measured. The message says why."""


@dataclass(frozen=True, eq=False)
class AverageBeat:
    """The mean of the beats of one shape.

    Args:
        ecg: One second at 500 Hz, with the beat at 0.3 s. NaN where no beat was recorded.
        members: Which of the detected beats went into it.
        times: Where each of those lies once aligned, in seconds.
        next_beat: Typical seconds until the following beat.
        source: The whole recording as it was averaged, at 500 Hz and without baseline wander.
    """

    ecg: ECG
    members: Array
    times: Array
    next_beat: float
    source: ECG | None = field(default=None, repr=False)


def dominant_beat(ecg: ECG, settings: Settings | None = None) -> AverageBeat:
    """The average of the commonest beat shape."""
    averages = average_beats(ecg, detect_beats(ecg, settings))
    if not averages:
        raise UnmeasurableError("no beats found")
    return averages[0]


def average_beats(ecg: ECG, beats: Array) -> list[AverageBeat]:
    """An average for each beat shape in a short recording, the commonest first."""
    if not len(beats):
        return []
    source = resample(band_pass(ecg, 0.5, None), RATE)
    margin = AFTER + _MOST_SHIFT + 5
    unrecorded = np.full((margin, len(ecg.leads)), np.nan)
    padded = np.vstack([unrecorded, source.signal, unrecorded])
    centres = np.rint(beats * RATE / ecg.fs).astype(np.int64) + margin
    groups, centres = _group_by_shape(zero_gaps(padded), centres)
    intervals = np.diff(centres) / RATE
    following = np.append(intervals, median(intervals) if len(intervals) else 1.0)
    averages = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        mean = ECG(_mean(padded, centres, members), RATE, ecg.leads, ecg.age, ecg.sex)
        times = (centres[members] - margin) / RATE
        next_beat = float(median(following[members]))
        averages.append(AverageBeat(mean, members, times, next_beat, source))
    # In bigeminy the shapes tie. The ectopic one is followed by the longer pause.
    return sorted(averages, key=lambda average: -len(average.members) / average.next_beat**0.5)


@compiled(fastmath=True)
def _group_by_shape(signal: Array, centres: Array) -> tuple[Array, Array]:
    """Each beat joins the earlier beat that it matches best, at the shift where it does."""
    n_leads = signal.shape[1]
    flat = signal.ravel()
    groups = np.arange(len(centres))
    aligned = centres.copy()
    length = 2 * _QRS_REACH * n_leads
    # Middle beats lead the groups, since those at the edges may be cut short.
    order = np.argsort(np.abs(np.arange(len(centres)) - len(centres) / 2), kind="mergesort")
    for turn, beat in enumerate(order):
        best = _SAME_SHAPE
        for leader in order[:turn]:
            if groups[leader] != leader:
                continue
            model = signal[centres[leader] - _QRS_REACH : centres[leader] + _QRS_REACH]
            model = (model - model.sum(axis=0) / len(model)).ravel()
            top = -np.inf
            top_shift = 0
            for shift in range(-_MOST_SHIFT, _MOST_SHIFT + 1):
                candidate = flat[(centres[beat] + shift - _QRS_REACH) * n_leads :][:length]
                product = 0.0
                for i in range(length):
                    product += model[i] * candidate[i]
                if product > top:
                    top = product
                    top_shift = shift
            centre = centres[beat] + top_shift
            window = signal[centre - _QRS_REACH : centre + _QRS_REACH]
            power = (window**2).sum() - (window.sum(axis=0) ** 2).sum() / len(window)
            correlation = top / (np.sqrt(max(power, 0.0) * (model**2).sum()) + 1e-12)
            if correlation > best:
                best = correlation
                groups[beat] = leader
                aligned[beat] = centre
    return groups, aligned


@compiled()
def _mean(signal: Array, centres: Array, members: Array) -> Array:
    """Each beat is levelled at its complex, so that those cut short leave no step in the mean."""
    n_leads = signal.shape[1]
    total = np.zeros((BEFORE + AFTER, n_leads))
    count = np.zeros((BEFORE + AFTER, n_leads))
    for beat in members:
        window = signal[centres[beat] - BEFORE : centres[beat] + AFTER]
        if beat + 1 < len(centres):  # an early next beat is no part of this one
            window = window[: BEFORE + max(centres[beat + 1] - centres[beat] - 30, 60)]
        for lead in range(n_leads):
            level = np.nanmean(window[BEFORE - 50 : BEFORE + 50, lead])
            for t in range(len(window)):
                value = window[t, lead] - level
                if not np.isnan(value):
                    total[t, lead] += value
                    count[t, lead] += 1
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
