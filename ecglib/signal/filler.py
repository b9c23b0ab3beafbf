"""What devices put before and after the ECG: calibration pulses, and padding."""

from dataclasses import replace

import numpy as np

from ecglib.record import ECG, Array

_LONGEST_PADDING = 1.5  # seconds


def calibration_pulses(ecg: ECG) -> list[tuple[int, int]]:
    """The first and last sample of each square pulse of 0.5 to 2 mV, in the first lead with any."""
    for lead in ecg.signal.T[:2]:
        if pulses := _square_pulses(np.nan_to_num(lead), ecg.fs):
            return pulses
    return []


def without_filler(ecg: ECG, is_start: bool = True, is_end: bool = True) -> tuple[ECG, int]:
    """The ECG proper, and how many samples were cut from its start.

    Pulses that open or close a recording are cut off. One in the middle becomes a gap.
    """
    start, stop, second = 0, len(ecg.signal), round(ecg.fs)
    if pulses := calibration_pulses(ecg):
        signal = ecg.signal.copy()
        for first, last in pulses:
            signal[first : last + 1] = np.nan
            if is_start and _is_quiet(ecg.signal[start:first]):
                start = last + 1
        for first, last in reversed(pulses):
            if is_end and first >= start and _is_quiet(ecg.signal[last + 1 : stop]):
                stop = first
        start += _n_constant(signal[start:stop]) * bool(start)
        stop -= _n_constant(signal[start:stop][::-1]) * (stop < len(signal))
        if stop - start < 2 * second:  # nothing but pulses
            start, stop = 0, len(signal)
        ecg = replace(ecg, signal=signal[start:stop])
    # Some files end with all their leads at one value.
    tail = ecg.signal[-round(_LONGEST_PADDING * ecg.fs) :]
    differing = np.flatnonzero(np.ptp(tail, axis=1) != 0)
    if (
        is_end
        and len(ecg.leads) > 2
        and len(differing)
        and len(tail) - differing[-1] >= 0.1 * ecg.fs
    ):
        ecg = replace(ecg, signal=ecg.signal[: differing[-1] + 1 - len(tail)])
    return ecg, start


def _square_pulses(lead: Array, fs: float) -> list[tuple[int, int]]:
    edge, rest = int(np.ceil(0.014 * fs)), round(0.04 * fs)
    steps = np.concatenate([lead[edge:] - lead[:-edge], np.zeros(edge + 1)])
    steep = np.flatnonzero(np.abs(steps) > 0.42)
    if len(steep) < 2:
        return []
    # Each edge, from its last level sample to the first of the new level.
    breaks = np.flatnonzero(np.diff(steep) > edge)
    begins, ends = steep[np.append(0, breaks + 1)], steep[np.append(breaks, -1)] + edge
    jumps, lengths = lead[ends] - lead[begins], (begins[1:] - ends[:-1]) / fs
    matched = (np.abs(jumps[:-1] + jumps[1:]) < 0.15 * np.abs(jumps[1:])) & (
        np.abs(jumps[1:]) > 0.45
    )
    pulses: list[tuple[int, int]] = []
    for i in np.flatnonzero(matched & (np.abs(jumps[1:]) < 2.2) & (lengths > 0.03) & (lengths < 1)):
        first, last = int(begins[i]), int(ends[i + 1])
        levels = (
            lead[max(first - rest, 0) : first + 1],
            lead[ends[i] : begins[i + 1] + 1],
            lead[last : last + rest],
        )
        is_square = all(np.ptp(level) < 0.12 * abs(jumps[i]) for level in levels)
        if is_square and (not pulses or first > pulses[-1][1]):
            pulses.append((first, last))
    return pulses


def _is_quiet(signal: Array) -> bool:
    return not len(signal) or np.ptp(np.nan_to_num(signal), axis=0).max() < 0.15


def _n_constant(signal: Array) -> int:
    return int((signal != signal[:1]).any(axis=1).argmax()) if len(signal) else 0
