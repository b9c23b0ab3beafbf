"""One pass over a recording of any length: its beats and its faults, five minutes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS, describe_beats, find_beats
from ecglib.features.neighbours import beat_context
from ecglib.features.waveform import RATE, standardise
from ecglib.io.recording import Recording
from ecglib.record import ECG, INDEPENDENT_LEADS, TWELVE_LEADS, Array
from ecglib.signal.filler import without_filler
from ecglib.signal.peaks import Settings
from ecglib.signal.quality import find_faults

PIECE, _MARGIN, _WINDOW = 300, 10, 10  # seconds
_SHORTEST_RESTING = 5


@dataclass(frozen=True)
class Piece:
    """Up to five minutes of a recording, with a margin on each side.

    Args:
        ecg: The signal as it was read.
        filtered: The same, standardised.
        offset: The time of their first sample, in seconds from the start of the recording.
        beats: Their places in ``filtered``.
        own: For each beat, whether it belongs to this piece and not to a neighbour.
        windows: The edges of stretches of about ten seconds that leave out the margins.
        faults: What :func:`~ecglib.signal.quality.find_faults` found in each.
    """

    ecg: ECG
    filtered: ECG
    offset: float
    beats: Array
    own: Array
    windows: Array
    faults: list[list[tuple[str, str]]]

    @property
    def times(self) -> Array:
        """Of its own beats, in seconds from the start of the recording."""
        return self.offset + self.beats[self.own] / RATE

    def is_faulty(self, seconds: Array) -> Array:
        """Whether each moment, counted from ``offset``, lies in a stretch with a fault."""
        return np.array(list(map(bool, self.faults)))[np.digitize(seconds, self.windows[1:-1])]

    @property
    def features(self) -> pd.DataFrame | None:
        """The features ``"beats"`` of its own beats, or None if there are too few."""
        if len(self.beats) < FEWEST_BEATS:
            return None
        return describe_beats(self.filtered, self.beats)[self.own]

    @cached_property
    def context(self) -> Array | None:
        """The features ``"context"`` of all its beats, or None if there are too few."""
        return beat_context(self.filtered, self.beats) if len(self.beats) >= FEWEST_BEATS else None


def scan(recording: Recording, settings: Settings | None = None) -> Iterator[Piece]:
    """The pieces in order. The margins are there so that no beat is lost at a join."""
    n_pieces, margin = int(np.ceil(recording.duration / PIECE)), round(_MARGIN * recording.fs)
    edges = np.linspace(0, recording.n_samples, n_pieces + 1, dtype=int).tolist()
    last_beat = -np.inf
    for start, stop in pairwise(edges):
        first, last = max(start - margin, 0), stop + margin
        raw = twelve_at_most(recording, first, last)
        ecg, skipped = without_filler(raw, first == 0, last >= recording.n_samples)
        filtered, first = standardise(ecg), first + skipped
        beats = find_beats(filtered, settings)

        begin, end = max(start - first, 0) / ecg.fs, min((stop - first) / ecg.fs, ecg.duration)
        windows = np.linspace(begin, end, max(round((end - begin) / _WINDOW), 1) + 1)
        faults = [find_faults(ecg.crop(*w), filtered.crop(*w)) for w in pairwise(windows)]
        # Two pieces may place a beat on their join a sample apart.
        times = first / ecg.fs + beats / RATE
        own = (times > max(last_beat + 0.1, start / ecg.fs - 0.1)) & (beats / RATE < end)
        last_beat = times[own].max(initial=last_beat)
        yield Piece(ecg, filtered, first / ecg.fs, beats, own, windows, faults)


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


def twelve_at_most(recording: Recording, start: int = 0, stop: int | None = None) -> ECG:
    """Between two sample numbers, without any leads beyond the usual twelve."""
    ecg = recording.ecg(start, stop)
    return ecg.pick(*TWELVE_LEADS) if is_twelve_lead(recording) else ecg


def usable_part(recording: Recording) -> ECG:
    """All of a short recording, as :func:`scan` sees it."""
    return without_filler(twelve_at_most(recording.without_padding()[0]))[0]
