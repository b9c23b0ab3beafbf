"""One pass over a recording of any length: its beats and its faults, five minutes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib.features.beats import FEWEST_BEATS, describe_beats, find_beats
from ecglib.features.neighbours import beat_context
from ecglib.features.waveform import RATE, standardise
from ecglib.io.recording import Recording
from ecglib.record import ECG, INDEPENDENT_LEADS, TWELVE_LEADS, Array
from ecglib.signal.filler import without_filler
from ecglib.signal.peaks import Settings
from ecglib.signal.quality import Faults, find_faults, sound_leads

PIECE, _MARGIN, _WINDOW = 300, 10, 10  # seconds
_SHORTEST_RESTING = 5
_JOIN = 0.1


@dataclass(frozen=True)
class Piece:
    """Up to five minutes of a recording, with a margin on each side.

    Args:
        ecg: The signal as it was read.
        filtered: The same, standardised.
        sound: That without the leads that are mostly faulty, unless all are. It gives the beats.
        offset: The time of their first sample, in seconds from the start of the recording.
        beats: Their places in ``filtered``.
        own: For each beat, whether it belongs to this piece and not to a neighbour.
        windows: The edges of stretches of about ten seconds that leave out the margins.
        faults: What :func:`~ecglib.signal.quality.find_faults` found in each.
    """

    ecg: ECG
    filtered: ECG
    sound: ECG
    offset: float
    beats: Array
    own: Array
    windows: Array
    faults: list[Faults]

    @property
    def times(self) -> Array:
        """Of its own beats, in seconds from the start of the recording."""
        return self.offset + self.beats[self.own] / RATE

    def faulty_share(self, seconds: Array) -> Array:
        """Of the ``sound`` leads, at each moment. Those count from ``offset``."""
        leads = set(self.sound.leads)
        shares = [len(leads & {lead for _, lead in faults}) / len(leads) for faults in self.faults]
        return np.array(shares)[np.digitize(seconds, self.windows[1:-1])]

    @property
    def features(self) -> pd.DataFrame | None:
        """The features ``"beats"`` of its own beats, or None if there are too few."""
        if len(self.beats) < FEWEST_BEATS:
            return None
        return describe_beats(self.sound, self.beats)[self.own]

    @cached_property
    def context(self) -> Array | None:
        """The features ``"context"`` of all its beats, or None if there are too few."""
        return beat_context(self.sound, self.beats) if len(self.beats) >= FEWEST_BEATS else None


class Excerpt(NamedTuple):
    """What is read for one piece. The sample numbers are the recording's."""

    ecg: ECG
    first: int  # of the margin before it
    start: int
    stop: int
    is_last: bool


def excerpts(recording: Recording) -> Iterator[Excerpt]:
    """In order. The margins are there so that no beat is lost at a join."""
    n_pieces = int(np.ceil(recording.duration / PIECE))
    margin = round(_MARGIN * recording.fs)
    edges = np.linspace(0, recording.n_samples, n_pieces + 1, dtype=int).tolist()
    for start, stop in pairwise(edges):
        first = max(start - margin, 0)
        ecg = twelve_at_most(recording, first, stop + margin)
        yield Excerpt(ecg, first, start, stop, is_last=stop + margin >= recording.n_samples)


def scan(excerpt: Excerpt, settings: Settings | None = None) -> Piece:
    """A beat on the join of two pieces may belong to both: see :func:`is_new`."""
    ecg, skipped = without_filler(excerpt.ecg, excerpt.first == 0, excerpt.is_last)
    offset = (excerpt.first + skipped) / ecg.fs
    filtered = standardise(ecg)
    begin = max(excerpt.start - excerpt.first - skipped, 0) / ecg.fs
    end = min((excerpt.stop - excerpt.first - skipped) / ecg.fs, ecg.duration)
    windows = np.linspace(begin, end, max(round((end - begin) / _WINDOW), 1) + 1)
    faults = [find_faults(ecg.crop(*w), filtered.crop(*w)) for w in pairwise(windows)]
    leads = sound_leads(ecg.leads, faults)
    sound = filtered.pick(*leads) if 0 < len(leads) < len(ecg.leads) else filtered
    beats = find_beats(sound, settings)
    own = (beats / RATE > begin - _JOIN) & (beats / RATE < end)
    return Piece(ecg, filtered, sound, offset, beats, own, windows, faults)


def is_new(times: Array, last_beat: float) -> Array:
    """Which beats the piece before did not have. Two pieces may place one a sample apart."""
    return times > last_beat + _JOIN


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
