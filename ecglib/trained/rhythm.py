"""The features ``"rhythm"``: a row for each half minute of one lead."""

from itertools import cycle, pairwise
from typing import Any, NamedTuple

import numpy as np

from ecglib.features import neighbours
from ecglib.features.rhythm import beat_summary, irregularity, p_wave_steadiness
from ecglib.features.waveform import RATE, unit_height
from ecglib.models.deep.encoder import Encoder
from ecglib.record import ECG, Array

STRETCH = 30  # seconds of one lead for each answer about its rhythm
_FLAT = 0.5  # where a complex is about 1 tall
_TWICE = 0.7  # as a difference of logarithms


def rhythm_rows(ecg: ECG, beats: Array, *encoders: Encoder) -> tuple[Array, Array]:
    """The edges in seconds of equal stretches of a standardised ECG, and a row for each.

    A stretch is read in whichever of two leads has the steadier beats there. Several
    encoders take the stretches in turn.
    """
    n_stretches = max(round(ecg.duration / STRETCH), 1)
    edges = np.linspace(0, len(ecg.signal), n_stretches + 1, dtype=int)
    signal = ecg.pick(*dict.fromkeys(neighbours.two_leads(ecg))).signal
    rows = []
    for (start, stop), encoder in zip(pairwise(edges), cycle(encoders)):
        inside = beats[(beats >= start) & (beats < stop)] - start
        leads = [_Lead.of(lead, inside) for lead in unit_height(signal[start:stop]).T]
        lead = _clearer(leads[0], leads[-1])
        parts: list[Any] = [
            encoder.features(lead.signal[:, None]),
            irregularity(inside),
            [*lead.oddest_beats, lead.noise],
            p_wave_steadiness(lead.signal, inside),
        ]
        rows.append(np.concatenate(parts))
    return edges / RATE, np.array(rows)


class _Lead(NamedTuple):
    signal: Array
    oddest_beats: list[float]
    noise: float  # a logarithm

    @classmethod
    def of(cls, signal: Array, beats: Array) -> "_Lead":
        *_, second_oddest, oddest, noise = beat_summary(ECG(signal, RATE, "ECG"), beats)
        return cls(signal, [second_oddest, oddest], noise)


def _clearer(first: _Lead, second: _Lead) -> _Lead:
    """The first lead shows P waves best, so it is kept unless it is flat or much noisier."""
    is_flat = np.ptp(first.signal) < _FLAT
    is_much_noisier = second.noise < first.noise - _TWICE
    return second if is_flat or is_much_noisier else first
