"""Deciding which peaks of the QRS envelope are beats, looking only half a second ahead."""

from typing import NamedTuple

import numpy as np

from ecglib.compiling import compiled
from ecglib.record import Array

LOOK_BACK = 1.0  # seconds of envelope that a decision reads
LOOK_AHEAD = 0.55
REFRACTORY = 0.2  # seconds in which a heart cannot beat again
_FAST = 0.45  # seconds: in a rhythm this fast, every other beat may have been missed
_MEMORY = 8  # beats
_SMALLEST = 0.006  # mV of envelope; a complex of about 0.05 mV
_CLEAR = 2.5  # times the floor: beats that average this establish a rhythm
_LAST_BEAT = 0  # places in Memory.counters
_COUNT = 1
_REACH = 0.06  # seconds on each side of a peak in which its sharpness is measured


class Settings(NamedTuple):
    """The detector's constants, tuned on training records and on hard cases made from them.

    Thresholds are fractions of the way from the noise floor to the height of recent beats.
    """

    low_hz: float = 8.8
    high_hz: float = 31.0
    smoothing: float = 0.13  # seconds
    threshold: float = 0.22
    early_threshold: float = 0.6  # within the T wave of the last beat
    overdue_threshold: float = 0.12  # once the next beat is due
    extra_threshold: float = 0.56  # for a peak that splits one ordinary interval in two
    t_wave: float = 0.31  # seconds after a beat
    shadow: float = 0.41  # a peak this much lower than the next one is its P wave, or noise
    shadow_length: float = 0.33  # seconds
    contrast: float = 1.5  # a beat is at least this many times the floor
    first_contrast: float = 3.1  # the same, while no rhythm is established
    patience: float = 2.0  # seconds in which the expected height halves during a pause
    shortest: float = 0.16  # seconds between two beats of a fast rhythm
    blunt: float = 0.45  # a peak this much less sharp than the last beat may be its T wave
    latest_t: float = 0.39  # seconds after a beat, at 60 beats a minute


# Features that a saved model was trained on must never change, and so nor may their detector.
FORMAT_1 = Settings(
    low_hz=8.8,
    high_hz=31.0,
    smoothing=0.16,
    threshold=0.2,
    early_threshold=0.4,
    overdue_threshold=0.12,
    extra_threshold=0.48,
    t_wave=0.38,
    shadow=0.5,
    shadow_length=0.33,
    contrast=1.5,
    first_contrast=3.0,
    patience=2.0,
    shortest=0.2,
    blunt=0,
)


class Memory(NamedTuple):
    """What the detector carries from one chunk to the next."""

    heights: Array  # of the last beats in each lead
    intervals: Array
    level: Array  # the typical height in each lead
    weights: Array
    counters: Array
    clarity: Array  # a running mean of the beats' contrast
    sharpness: Array  # of the last beat in each lead


def new_memory(n_leads: int, rate: float) -> Memory:
    """The state before the first sample."""
    heights = np.zeros((n_leads, _MEMORY))
    intervals = np.full(_MEMORY, 0.8 * rate)
    level, sharpness = np.zeros((2, n_leads))
    counters = np.zeros(2, np.int64)
    return Memory(
        heights=heights,
        intervals=intervals,
        level=level,
        weights=np.ones(n_leads),
        counters=counters,
        clarity=np.zeros(1),
        sharpness=sharpness,
    )


@compiled(nogil=True, error_model="numpy")
def pick_beats(
    envelope: Array,
    slopes: Array,
    start: int,
    stop: int,
    offset: int,
    rate: float,
    memory: Memory,
    settings: Settings,
) -> Array:
    """Beats among envelope samples start to stop. ``offset`` is the time of sample 0."""
    _, intervals, level, weights, counters, clarity, last_sharpness = memory
    sharpness = np.empty(len(level))
    beats = np.empty(max(stop - start, 0), np.int64)
    n_beats = 0
    last_sample = envelope.shape[1] - 1
    floors = np.empty(len(level))
    usual_rr = _ranked(intervals, _MEMORY, 0.65)
    shortest = _shortest_gap(memory, usual_rr, rate, settings)
    resume = counters[_LAST_BEAT] - offset + shortest if counters[_COUNT] else start
    t = max(start, resume) - 1
    while t < stop - 1:
        t += 1
        # Is it a peak at all?
        height = _mix(envelope, weights, t)
        if t < last_sample and height <= _mix(envelope, weights, t + 1):
            continue
        if t > 0 and height < _mix(envelope, weights, t - 1):
            continue
        # In a pause we expect less and less, in case the beats have become smaller.
        gap = offset + t - counters[_LAST_BEAT]
        pause = max(gap - 1.5 * usual_rr, 0.0)
        fading = 0.5 ** (pause / (settings.patience * rate)) if pause else 1.0
        if _is_negligible(envelope, t, level, 0.1 * fading):
            continue

        # Does it stand out from the noise?
        first = max(t - int(LOOK_BACK * rate), 0)
        last = min(t + int(LOOK_AHEAD * rate), last_sample)
        _weigh_leads(envelope, first, last, level, counters[_COUNT] == 0, weights, floors)
        height = _mix(envelope, weights, t)
        if _highest(envelope, weights, t, min(t + shortest, last))[0] > height:
            continue
        floor = _dot(weights, floors)
        expected = fading * _dot(weights, level)
        if gap > 3 * rate:
            clarity[0] = 0
        # Peaks of pure noise barely clear the floor, so they never establish a rhythm.
        established = clarity[0] > _CLEAR
        if height < floor * (settings.contrast if established else settings.first_contrast):
            continue

        # Is it tall enough, for its place in the rhythm?
        threshold = settings.threshold
        rival, rival_at = _highest(envelope, weights, min(t + int(REFRACTORY * rate), last), last)
        if counters[_COUNT] and gap < settings.t_wave * rate:
            threshold = settings.early_threshold
        elif counters[_COUNT] and gap > 0.85 * usual_rr and rival < 2 * height:
            threshold = settings.overdue_threshold
        if established and rival > height and gap + rival_at - t < 1.2 * usual_rr:
            threshold = max(threshold, settings.extra_threshold)
        shadow = _highest(envelope, weights, t, min(t + int(settings.shadow_length * rate), last))[
            0
        ]
        if height - floor < threshold * (expected - floor):
            continue
        if height < settings.shadow * shadow and height < 0.8 * expected:
            continue

        # Is it the last beat's T wave?
        _sharpness(slopes, t, int(_REACH * rate), sharpness)
        sharp = _dot(weights, sharpness)
        last_sharp = _dot(weights, last_sharpness)
        if (
            counters[_COUNT]
            and gap < settings.latest_t * max(usual_rr * rate, rate**2 * 0.8) ** 0.5
            and sharp < settings.blunt * last_sharp
        ):
            continue

        # It is a beat.
        last_sharpness[:] = sharpness
        clarity[0] += 0.25 * (min(height / floor, 3 * _CLEAR) - clarity[0])
        _remember(memory, envelope[:, t], offset + t)
        usual_rr = _ranked(intervals, _MEMORY, 0.65)
        shortest = _shortest_gap(memory, usual_rr, rate, settings)
        beats[n_beats] = t
        n_beats += 1
        t += shortest - 1
    return beats[:n_beats]


@compiled(inline="always")
def _shortest_gap(memory: Memory, usual_rr: float, rate: float, settings: Settings) -> int:
    count = memory.counters[_COUNT]
    if count < _MEMORY:  # the usual interval is not known yet
        usual_rr = memory.intervals[count - 1] if count > 1 else 0.0
    return int((settings.shortest if usual_rr < _FAST * rate else REFRACTORY) * rate)


@compiled(inline="always")
def _sharpness(slopes: Array, t: int, reach: int, sharpness: Array) -> None:
    """The third difference, which is small in a T wave however tall it is."""
    for lead in range(len(sharpness)):
        slope = slopes[lead]
        total = 0.0
        for i in range(max(t - reach, 1), min(t + reach + 1, len(slope) - 1)):
            total += (slope[i + 1] - 2 * slope[i] + slope[i - 1]) ** 2
        sharpness[lead] = np.sqrt(total)


@compiled(inline="always")
def _mix(envelope: Array, weights: Array, t: int) -> float:
    total = 0.0
    for lead in range(len(weights)):
        total += weights[lead] * envelope[lead, np.uint64(t)]
    return total


@compiled(inline="always")
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled(inline="always")
def _highest(envelope: Array, weights: Array, first: int, last: int) -> tuple[float, int]:
    best = 0.0
    where = first
    for t in range(first, last + 1):
        height = _mix(envelope, weights, t)
        if height > best:
            best = height
            where = t
    return best, where


@compiled(inline="always")
def _is_negligible(envelope: Array, t: int, level: Array, fraction: float) -> bool:
    visible = 0
    for lead in range(len(level)):
        visible += envelope[lead, t] > max(_SMALLEST, fraction * level[lead])
    return visible == 0


@compiled(fastmath=True, error_model="numpy")
def _weigh_leads(
    envelope: Array, first: int, last: int, level: Array, cold: bool, weights: Array, floors: Array
) -> None:
    """Weigh each lead by its beats' height over its noise power, as a matched filter would."""
    for lead in range(len(level)):
        nearby = envelope[lead, first : last + 1]
        total = np.float32(0)
        peak = np.float32(0)
        for i in range(len(nearby)):
            total += nearby[i]
            peak = max(peak, nearby[i])
        # The mean of what lies below the mean: nearly a median, at a fraction of the cost.
        mean = total / np.float32(len(nearby))
        quiet = np.float32(0)
        n_quiet = np.float32(1e-6)
        for i in range(len(nearby)):
            is_quiet = np.float32(nearby[i] <= mean)
            quiet += is_quiet * nearby[i]
            n_quiet += is_quiet
        floors[lead] = quiet / n_quiet
        if cold:
            level[lead] = max(level[lead], peak)
        # A lead that has just gone dead is quiet too: its nearby peak tells them apart.
        noise = floors[lead] + 0.03 * level[lead] + 0.001
        weights[lead] = (min(level[lead] + _SMALLEST, peak) + 1e-9) / noise**2


@compiled(inline="always")
def _remember(memory: Memory, heights: Array, time: int) -> None:
    count = memory.counters[_COUNT]
    if count:
        memory.intervals[count % _MEMORY] = time - memory.counters[_LAST_BEAT]
    for lead in range(len(heights)):
        memory.heights[lead, count % _MEMORY] = heights[lead]
        # Below the median, so that tall ectopic beats in bigeminy do not hide the others.
        memory.level[lead] = _ranked(memory.heights[lead], min(count + 1, _MEMORY), 0.4)
    memory.counters[_LAST_BEAT] = time
    memory.counters[_COUNT] = count + 1


@compiled(inline="always")
def _ranked(values: Array, n: int, quantile: float) -> float:
    """A quantile of the first few values, without sorting or allocating."""
    best = -np.inf
    for i in range(n):
        below = 0
        for k in range(n):
            below += values[k] < values[i]
        if below <= int(quantile * n):
            best = max(best, values[i])
    return best


@compiled(nogil=True)
def largest_deflections(signal: Array, centres: Array, reach: int) -> Array:
    """Near each centre, the sample farthest from the local baseline; -1 inside a gap."""
    peaks = np.full(len(centres), -1)
    last = len(signal) - 1
    energy = np.empty(2 * reach + 1)
    for beat, centre in enumerate(centres):
        first = max(centre - reach, 0)
        stop = min(centre + reach, last) + 1
        energy[:] = 0
        for lead in range(signal.shape[1]):
            before = signal[max(centre - 2 * reach, 0), lead]
            after = signal[min(centre + 2 * reach, last), lead]
            before = after if np.isnan(before) else before
            baseline = before if np.isnan(after) else (before + after) / 2
            for i in range(first, stop):
                square = (signal[i, lead] - baseline) ** 2
                energy[i - first] += 0.0 if np.isnan(square) else square
        if energy.max() > 0:
            peaks[beat] = first + energy.argmax()
    return peaks
