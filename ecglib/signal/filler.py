"""What devices put before and after the ECG: calibration pulses, and padding."""

from dataclasses import replace

import numpy as np

from ecglib.record import ECG, Array, zero_gaps

_LONGEST_PADDING = 1.5  # seconds
_SHORTEST_PADDING = 0.1
_SHORTEST_ECG = 2
_PULSE_HEIGHTS = (0.45, 2.2)  # mV: half, once and twice the usual 1 mV
_PULSE_SECONDS = (0.03, 1)


def calibration_pulses(ecg: ECG) -> list[tuple[int, int]]:
    """The first and last sample of each square pulse of 0.5 to 2 mV, in the first lead with any."""
    for lead in ecg.signal.T[:2]:
        pulses = _square_pulses(zero_gaps(lead), ecg.fs)
        if pulses:
            return pulses
    return []


def without_filler(ecg: ECG, is_start: bool = True, is_end: bool = True) -> tuple[ECG, int]:
    """The ECG proper, and how many samples were cut from its start.

    Pulses that open or close a recording are cut off. One in the middle becomes a gap.
    """
    ecg, start = _without_pulses(ecg, is_start, is_end)
    if is_end and len(ecg.leads) > 2:  # some files end with all their leads at one value
        tail = ecg.signal[-round(_LONGEST_PADDING * ecg.fs) :]
        differing = np.flatnonzero(np.ptp(tail, axis=1) != 0)
        if len(differing) and len(tail) - differing[-1] >= _SHORTEST_PADDING * ecg.fs:
            ecg = replace(ecg, signal=ecg.signal[: differing[-1] + 1 - len(tail)])
    return ecg, start


def _without_pulses(ecg: ECG, is_start: bool, is_end: bool) -> tuple[ECG, int]:
    pulses = calibration_pulses(ecg)
    if not pulses:
        return ecg, 0
    signal = ecg.signal.copy()
    start = 0
    stop = len(signal)
    for first, last in pulses:
        signal[first : last + 1] = np.nan
        if is_start and _is_quiet(ecg.signal[start:first]):
            start = last + 1
    for first, last in reversed(pulses):
        if is_end and first >= start and _is_quiet(ecg.signal[last + 1 : stop]):
            stop = first
    # A flat stretch beside a pulse belongs to it.
    if start > 0:
        start += _n_constant(signal[start:stop])
    if stop < len(signal):
        stop -= _n_constant(signal[start:stop][::-1])
    if stop - start < _SHORTEST_ECG * round(ecg.fs):  # nothing but pulses
        return replace(ecg, signal=signal), 0
    return replace(ecg, signal=signal[start:stop]), start


def _square_pulses(lead: Array, fs: float) -> list[tuple[int, int]]:
    edge = int(np.ceil(0.014 * fs))  # samples that a filtered edge may take
    rest = round(0.04 * fs)  # that must be level on each side
    steps = np.concatenate([lead[edge:] - lead[:-edge], np.zeros(edge + 1)])
    steep = np.flatnonzero(np.abs(steps) > 0.42)
    if len(steep) < 2:
        return []
    # Each edge, from its last level sample to the first of the new level.
    breaks = np.flatnonzero(np.diff(steep) > edge)
    begins = steep[np.append(0, breaks + 1)]
    ends = steep[np.append(breaks, -1)] + edge
    jumps = lead[ends] - lead[begins]
    heights = np.abs(jumps[1:])
    seconds = (begins[1:] - ends[:-1]) / fs
    comes_back = np.abs(jumps[:-1] + jumps[1:]) < 0.15 * heights
    fits = _between(heights, *_PULSE_HEIGHTS) & _between(seconds, *_PULSE_SECONDS)

    pulses: list[tuple[int, int]] = []
    for i in np.flatnonzero(comes_back & fits):
        first = int(begins[i])
        last = int(ends[i + 1])
        before = lead[max(first - rest, 0) : first + 1]
        top = lead[ends[i] : begins[i + 1] + 1]
        after = lead[last : last + rest]
        is_square = all(np.ptp(level) < 0.12 * abs(jumps[i]) for level in (before, top, after))
        if is_square and (not pulses or first > pulses[-1][1]):
            pulses.append((first, last))
    return pulses


def _between(values: Array, low: float, high: float) -> Array:
    return (values > low) & (values < high)


def _is_quiet(signal: Array) -> bool:
    return not len(signal) or np.ptp(zero_gaps(signal), axis=0).max() < 0.15


def _n_constant(signal: Array) -> int:
    return int((signal != signal[:1]).any(axis=1).argmax()) if len(signal) else 0
