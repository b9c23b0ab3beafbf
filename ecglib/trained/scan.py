"""One pass over a recording of any length: its beats, their features, and its faults."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS, describe_beats, find_beats
from ecglib.features.waveform import RATE, standardise
from ecglib.io.recording import Recording
from ecglib.record import ECG, INDEPENDENT_LEADS, TWELVE_LEADS, Array
from ecglib.signal.quality import find_faults

PIECE, _MARGIN, _WINDOW = 300, 10, 10  # seconds
_SHORTEST_RESTING, _LONGEST_FILLER = 5, 1.5  # seconds


@dataclass(frozen=True)
class Piece:
    """Up to five minutes of a recording.

    Args:
        ecg: The signal as it was read.
        times: Of its beats, in seconds from the start of the recording.
        features: A row for each beat, or None if there are too few.
        faults: What :func:`~ecglib.signal.quality.find_faults` found in each ten seconds.
        in_fault: For each beat, whether it lies in such a stretch.
    """

    ecg: ECG
    times: Array
    features: pd.DataFrame | None
    faults: list[list[tuple[str, str]]]
    in_fault: Array


def scan(recording: Recording) -> Iterator[Piece]:
    """The pieces in order. Each is read with a margin, so that no beat is lost at a join."""
    n_pieces, margin = int(np.ceil(recording.duration / PIECE)), round(_MARGIN * recording.fs)
    edges = np.linspace(0, recording.n_samples, n_pieces + 1, dtype=int).tolist()
    last_beat = -np.inf
    for start, stop in pairwise(edges):
        first = max(start - margin, 0)
        ecg = usable_part(recording, first, stop + margin)
        filtered = standardise(ecg)
        beats = find_beats(filtered)
        features = describe_beats(filtered, beats) if len(beats) >= FEWEST_BEATS else None

        begin, end = (start - first) / ecg.fs, min((stop - first) / ecg.fs, ecg.duration)
        windows = np.linspace(begin, end, max(round((end - begin) / _WINDOW), 1) + 1)
        faults = [find_faults(ecg.crop(*w), filtered.crop(*w)) for w in pairwise(windows)]
        # Two pieces may place a beat on their join a sample apart.
        times = first / ecg.fs + beats / RATE
        own = (times > max(last_beat + 0.1, start / ecg.fs - 0.1)) & (beats / RATE < end)
        last_beat = times[own].max(initial=last_beat)
        in_fault = np.array(list(map(bool, faults)))[np.digitize(beats[own] / RATE, windows[1:-1])]
        yield Piece(ecg, times[own], None if features is None else features[own], faults, in_fault)


def is_twelve_lead(recording: Recording) -> bool:
    """Whether all the usual leads are there, stored or derived."""
    return set(TWELVE_LEADS) <= set(recording.leads)


def why_not_resting(recording: Recording) -> str:
    """Why the twelve-lead tasks do not apply to it, or nothing if they do."""
    if not is_twelve_lead(recording):
        has = " ".join(recording.leads)
        hint = " (name them with --leads)" if len(recording.leads) >= 8 else ""
        return f"needs leads {' '.join(INDEPENDENT_LEADS)}, and this has {has}{hint}"
    if not _SHORTEST_RESTING <= recording.duration <= PIECE:
        lengths = f"{_SHORTEST_RESTING} s to {PIECE // 60} min"
        return f"needs a resting ECG of {lengths}, and this lasts {recording.duration:,.1f} s"
    return ""


def usable_part(recording: Recording, start: int = 0, stop: int | None = None) -> ECG:
    """No more than twelve leads, and not the calibration pulse or the zeros that end some files."""
    ecg = recording.ecg(start, stop)
    ecg = ecg.pick(*TWELVE_LEADS) if is_twelve_lead(recording) else ecg
    if stop is not None and stop < recording.n_samples:
        return ecg
    tail = ecg.signal[-round(_LONGEST_FILLER * ecg.fs) :]
    differing = np.flatnonzero(np.ptp(tail, axis=1) != 0)
    if len(ecg.leads) < 3 or not len(differing) or len(tail) - differing[-1] < 0.1 * ecg.fs:
        return ecg
    return replace(ecg, signal=ecg.signal[: differing[-1] + 1 - len(tail)])
